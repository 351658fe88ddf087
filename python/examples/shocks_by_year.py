"""From a frame of prices to a plot of its shocks and of the jumps' share of the variance by year.

Run it as `python shocks_by_year.py plot.png`. It simulates three years of minute prices; put your own in their place.
"""

import sys

import jumpwatch
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd


def simulated_prices() -> pd.DataFrame:
    """A stock that jumps on one day in 25 at first, and four times as often in its last year."""
    random = np.random.default_rng(1)
    opens = pd.bdate_range("2021-01-04", "2023-12-29") + pd.Timedelta("9h30m")
    times = opens.repeat(391) + pd.to_timedelta(np.tile(np.arange(391), len(opens)), unit="min")
    has_jump = random.random(len(times)) < np.where(times.year == 2023, 0.16, 0.04) / 391
    returns = random.normal(0, 5e-4, len(times)) + has_jump * random.normal(0, 0.012, len(times))
    return pd.DataFrame({"symbol": "SIM", "price": 100 * np.exp(returns.cumsum())}, index=times)


result = jumpwatch.replay(simulated_prices(), calendar="nyse", shock_days=20)
days, shocks = result.days, result.shocks

variance = days.groupby(days["date"].dt.year)[["jump_rv_5m", "rv_5m"]].sum()
share = 100 * variance["jump_rv_5m"] / variance["rv_5m"]
print(share.round(1).rename("jump share, %").to_string())

figure, (prices, years) = plt.subplots(1, 2, figsize=(11, 3.6), width_ratios=[3, 1], layout="constrained")
prices.plot(days["date"], days["close"], color="grey", linewidth=1)
prices.scatter(shocks["time"], shocks["price_after"], c=np.where(shocks["return"] > 0, "teal", "crimson"), zorder=2)
prices.set_title("Moves that come at most once in 20 days")
years.bar(share.index.astype(str), share, color="grey")
years.set_title("Jumps' share of the variance, %")
figure.savefig(sys.argv[1])
