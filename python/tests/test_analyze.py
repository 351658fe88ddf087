import json

import jumpwatch
import numpy as np
import pandas as pd
import polars as pl
import pytest
from conftest import ROOT, events_of

DAYS = np.random.default_rng(1).normal(0, 1e-3, (3, 78))


def statistics(analysis):
    return np.array(analysis.tests["statistic"], dtype=float)


def test_the_measures_are_those_of_numpy():
    measures = jumpwatch.analyze(DAYS, bar="5m").measures
    assert np.allclose(measures["rv"], (DAYS**2).sum(axis=1), rtol=1e-12, atol=0)
    assert np.allclose(measures["downside_rv"], (DAYS.clip(max=0) ** 2).sum(axis=1), rtol=1e-12, atol=0)


def test_an_array_a_list_and_a_series_give_the_commands_tests(tmp_path):
    pd.DataFrame({"return": DAYS[0]}).to_csv(tmp_path / "r.csv", index=False)
    [day] = events_of("analyze", tmp_path / "r.csv", "--bar=5m", "--set=aj_p=5")
    expected = np.array([test["statistic"] for test in day["tests"]], dtype=float)
    for returns in [DAYS[0], list(DAYS[0]), pd.Series(DAYS[0]), pl.Series(DAYS[0]), tmp_path / "r.csv"]:
        analysis = jumpwatch.analyze(returns, bar="5m", parameters={"aj_p": 5})
        np.testing.assert_array_equal(statistics(analysis), expected)
        assert isinstance(analysis.rules, pl.DataFrame) == isinstance(returns, pl.Series)


def test_days_are_those_of_the_market_though_they_cross_midnight_in_utc():
    starts = pd.date_range("2024-03-04 10:05", periods=3, tz="Australia/Sydney")
    times = pd.DatetimeIndex([start + pd.Timedelta(minutes=5 * bar) for start in starts for bar in range(78)])
    series = pd.Series(DAYS.ravel(), index=times)
    for returns, symbols in [(series, 1), (pd.DataFrame({"A": series, "B": -series}), 2)]:
        measures = jumpwatch.analyze(returns).measures
        assert list(measures["day"]) == ["2024-03-04", "2024-03-05", "2024-03-06"] * symbols
        assert set(measures["n"]) == {78} and set(measures["bar_seconds"]) == {300}


def test_the_time_of_day_factors_are_those_of_the_vectors():
    vectors = ROOT / "tests/vectors/periodicity"
    analysis = jumpwatch.analyze(pd.read_csv(vectors / "u_shape.csv").dropna(), bar="5m")
    expected = json.loads((vectors / "u_shape.json").read_text())
    assert np.allclose(analysis.factors["factor"], expected["factors"], rtol=1e-9)
    causal = next(day for day in expected["causal"] if day.get("statistic") is not None)
    day = analysis.tests.query("test == 'lm_periodic'").iloc[causal["day"]]
    assert day["statistic"] == pytest.approx(causal["statistic"], rel=1e-9)
    assert day["at_bar"] == causal["bar"] + 1


@pytest.mark.parametrize(
    ("returns", "words"),
    [
        ([0.1, np.nan, 0.1], "the frame:2"),
        (pd.Series([0.1, None]), "the frame:2"),
        ([0.1, np.inf], "the frame:2"),
        ([], "no rows"),
        (["a"], "not an array of numbers"),
        (np.zeros((2, 2, 2)), "3 dimensions"),
        (pd.DataFrame({"price": [100.0, 101.0]}), "no column named return"),
    ],
)
def test_bad_returns_are_a_value_error(returns, words):
    with pytest.raises(ValueError, match=words):
        jumpwatch.analyze(returns, bar="1m")


def test_returns_in_percent_get_a_warning():
    with pytest.warns(jumpwatch.JumpwatchWarning, match="in percent"):
        jumpwatch.analyze(100 * DAYS, bar="5m")


def closes_over_nights(days=30):
    """Five-minute closes of a stock that moves by 1% overnight, and its returns within the days."""
    random = np.random.default_rng(2)
    returns = random.normal(0, 1e-3, (days, 78))
    returns[:, 0] = random.normal(0, 1e-2, days)
    starts = pd.bdate_range("2024-04-01 09:35", periods=days, tz="America/New_York", normalize=False)
    times = pd.DatetimeIndex([start + pd.Timedelta(minutes=5 * bar) for start in starts for bar in range(78)])
    return pd.Series(100 * np.exp(returns.cumsum()), index=times, name="XYZ"), returns[:, 1:]


def test_a_difference_of_all_prices_is_read_and_its_nights_are_named():
    closes, within = closes_over_nights()
    with pytest.warns(jumpwatch.JumpwatchWarning, match="overnight"):
        jumpwatch.analyze(np.log(closes).diff())
    dropped = jumpwatch.analyze(np.log(closes).diff(), overnight="drop")
    by_day = jumpwatch.analyze(np.log(closes).groupby(closes.index.date).diff())
    for analysis in [dropped, by_day]:
        assert analysis.warnings == []
        assert np.allclose(analysis.measures["rv"], (within**2).sum(axis=1), rtol=1e-9, atol=0)


def test_the_tables_of_an_analysis_and_a_replay_merge_by_symbol_and_date():
    closes, _ = closes_over_nights()
    days = jumpwatch.replay(closes, calendar="nyse").days
    measures = jumpwatch.analyze(np.log(closes).diff(), overnight="drop").measures
    merged = days.merge(measures, on=["symbol", "date"])
    assert len(merged) == 30
    assert np.allclose(merged["medrv_5m"], merged["medrv"], rtol=1e-9, atol=0)


def test_returns_without_a_name_or_a_day_can_be_grouped():
    tests = jumpwatch.analyze(DAYS[0], bar="5m").tests
    assert tests.groupby(["symbol", "day"]).size().to_dict() == {("series", "0"): len(tests)}


def test_days_are_pooled_and_the_leader_may_be_a_frame():
    closes, _ = closes_over_nights()
    returns = np.log(closes).diff()
    analysis = jumpwatch.analyze(returns, pool="month", overnight="drop", leader=returns.to_frame("return"))
    finite = analysis.pooled.query("test == 'finite_activity'")
    assert finite[["span", "days", "n"]].values.tolist() == [["2024-04", 22, 22 * 77], ["2024-05", 8, 8 * 77]]
    assert analysis.tests.query("test == 'cross_excitation_paper'")["statistic"].notna().any()


def test_sessions_that_midnight_cuts_in_two_get_a_warning():
    sundays = pd.date_range("2024-04-07 17:05", periods=2, freq="7D", tz="America/New_York")
    times = pd.DatetimeIndex([time for start in sundays for time in pd.date_range(start, periods=5 * 288, freq="5min")])
    with pytest.warns(jumpwatch.JumpwatchWarning, match="cut at midnight"):
        jumpwatch.analyze(pd.Series(np.random.default_rng(3).normal(0, 1e-4, len(times)), index=times))
