"""Batch baseline: trades file in, jump statistics per symbol and day out.

    python polars_baseline.py TRADES --stats stats.csv --flags flags.csv

Reads either layout of make_trades.py, uncompressed; each symbol's rows must be
in time order. POLARS_MAX_THREADS sets the thread count. Polars reduces the
file to one row per symbol and minute; numpy does the rest on a dense matrix.

Kept    09:30:00 <= time <= 16:00:00, price > 0, correction 0, and a sale
        condition made only of "@", "E", "F", "I" and blanks. All venues.
Grid    Point 0, and any point before the first trade, is the first trade.
        Other points are the last row with time <= the point.
BNS     Ratio statistic with the max adjustment (Dumitru-Urga eq. 6). Empty if BV = 0.
LM      |r| over the bipower volatility of the K-1 returns before it, within the
        day; K = 100 at 1 minute and 20 at 5; Gumbel threshold at 5% a day. Bars
        whose window has zero bipower variation are not tested.
"""

import argparse
import math
import os

import numpy as np
import polars as pl

OPEN_MINUTE, MINUTES = 570, 390
WINDOWS = {1: 100, 5: 20}  # bar length in minutes -> K
ALPHA = 0.05
MU_43 = 2 ** (2 / 3) * math.gamma(7 / 6) / math.gamma(1 / 2)
THETA = math.pi**2 / 4 + math.pi - 5


def minute_bars(path: str) -> pl.DataFrame:
    """First and last kept price per (date, symbol, bar). Bar b ends b minutes after the open."""
    with open(path, "rb") as f:
        taq = f.readline().startswith(b"Time|")
        f.seek(max(0, os.path.getsize(path) - 200))
        trailer = f.read().splitlines()[-1].split(b"|")
    if taq:
        lf = pl.scan_csv(
            path,
            separator="|",
            quote_char=None,
            comment_prefix="END",
            infer_schema=False,
            schema_overrides={"Time": pl.Int64, "Trade Price": pl.Float64, "Trade Correction Indicator": pl.Int8},
        )
        t, keys = pl.col("Time"), ["Symbol"]
        cond, price, corr = map(pl.col, ["Sale Condition", "Trade Price", "Trade Correction Indicator"])
        hhmm = t // 10**11
        bar = hhmm // 100 * 60 + hhmm % 100 - OPEN_MINUTE + (t % 10**11 > 0)
        in_hours = t.is_between(930 * 10**11, 1600 * 10**11)
        date = pl.lit(int(trailer[1]) if trailer[0] == b"END" else 0)
        symbol = pl.col("Symbol")
    else:
        lf = pl.scan_csv(
            path,
            quote_char=None,
            infer_schema=False,
            schema_overrides={"DATE": pl.Int32, "PRICE": pl.Float64, "TR_CORR": pl.Int8},
        )
        lf = lf.with_columns(
            t=pl.col("TIME_M").str.to_time("%H:%M:%S%.f", cache=False).cast(pl.Int64) - OPEN_MINUTE * 60 * 10**9
        )
        t, keys = pl.col("t"), ["DATE", "SYM_ROOT", "SYM_SUFFIX"]
        cond, price, corr = map(pl.col, ["TR_SCOND", "PRICE", "TR_CORR"])
        bar = (t + (60 * 10**9 - 1)) // (60 * 10**9)
        in_hours = t.is_between(0, MINUTES * 60 * 10**9)
        date = pl.col("DATE")
        symbol = pl.concat_str("SYM_ROOT", "SYM_SUFFIX", separator=" ", ignore_nulls=True)
    regular = ~cond.str.contains("[^@EFI ]").fill_null(False)
    return (
        lf.filter(in_hours & regular & (corr == 0) & (price > 0))
        .group_by(*keys, bar=bar)
        .agg(first=price.first(), last=price.last(), trades=pl.len())
        .select("bar", "first", "last", "trades", date=date, symbol=symbol)
        .collect(engine="streaming")
    )


def price_grid(bars: pl.DataFrame) -> tuple[pl.DataFrame, np.ndarray]:
    """One row per (date, symbol), and the matching matrix of log prices at each minute."""
    days = (
        bars.group_by("date", "symbol")
        .agg(pl.col("trades").sum(), open=pl.col("first").get(pl.col("bar").arg_min()))
        .sort("date", "symbol")
        .with_row_index("row")
    )
    bars = bars.join(days.select("date", "symbol", "row"), on=["date", "symbol"])
    grid = np.full((days.height, MINUTES + 1), np.nan)
    grid[bars["row"].to_numpy(), bars["bar"].to_numpy()] = bars["last"].to_numpy()
    # Several trades at 09:30:00 sharp: point 0 is the first, but an empty next bar carries the last.
    grid[:, 1] = np.where(np.isnan(grid[:, 1]), grid[:, 0], grid[:, 1])
    grid[:, 0] = days["open"].to_numpy()
    source = np.maximum.accumulate(np.where(np.isnan(grid), 0, np.arange(MINUTES + 1)), axis=1)
    return days.select("date", "symbol", "trades"), np.log(np.take_along_axis(grid, source, axis=1))


def jump_tests(days: pl.DataFrame, log_price: np.ndarray, minutes: int, k: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    r = np.diff(log_price[:, ::minutes])
    n, a = r.shape[1], np.abs(r)
    pairs = a[:, 1:] * a[:, :-1]
    rv, bv = (r * r).sum(1), math.pi / 2 * pairs.sum(1)
    tq = n * n / (n - 2) / MU_43**3 * ((pairs[:, 1:] * a[:, :-2]) ** (4 / 3)).sum(1)
    total = np.pad(pairs.cumsum(1), ((0, 0), (1, 0)))
    spot = math.pi / 2 * (total[:, k - 2 : -1] - total[:, : n - k + 1]) / (k - 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        bns = (1 - bv / rv) / np.sqrt(THETA / n * np.maximum(1, tq / bv**2))
        z = np.where(spot > 0, r[:, k - 1 :] / np.sqrt(spot), 0)
    s = math.sqrt(2 * math.log(n))
    critical = s - (math.log(math.pi) + math.log(math.log(n))) / (2 * s) - math.log(-math.log(1 - ALPHA)) / s
    flagged = np.abs(z) > critical
    row, col = np.nonzero(flagged)
    stats = days.with_columns(
        minutes=minutes, rv=rv, bv=bv, tq=tq, bns_z=pl.Series(bns, nan_to_null=True), lm_flags=flagged.sum(1)
    )
    bar_end = pl.Series((OPEN_MINUTE + (col + k) * minutes) * 60 * 10**9).cast(pl.Time)
    flags = (
        days[row]
        .drop("trades")
        .with_columns(minutes=minutes, bar_end=bar_end, log_return=r[row, col + k - 1], z=z[row, col])
    )
    return stats, flags


def main() -> None:
    ap = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    ap.add_argument("trades")
    ap.add_argument("--stats", help="CSV output: one row per date, symbol and bar length")
    ap.add_argument("--flags", help="CSV output: one row per Lee-Mykland flag")
    args = ap.parse_args()
    days, log_price = price_grid(minute_bars(args.trades))
    stats, flags = map(pl.concat, zip(*(jump_tests(days, log_price, m, k) for m, k in WINDOWS.items()), strict=True))
    if args.stats:
        stats.write_csv(args.stats)
    if args.flags:
        flags.write_csv(args.flags, time_format="%H:%M")
    print(f"{days.height} symbol-days, {days['trades'].sum()} trades kept, {flags.height} LM flags")


if __name__ == "__main__":
    main()
