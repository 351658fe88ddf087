import jumpwatch
import numpy as np
import pandas as pd
import polars as pl
import pytest
from conftest import events_of

ESTIMATORS = ["rv", "bipower", "threshold", "preaveraged", "local"]


def test_the_empirical_frames_have_the_commands_figures(trades, tmp_path):
    path, frame = trades
    expected = events_of("study", "empirical", path, "--calendar=nyse")
    result = jumpwatch.empirical(frame, calendar="nyse")
    values = np.array([figure["value"] for figure in expected], dtype=float)
    np.testing.assert_array_equal(result.figures["value"], values)
    assert result.tables["jump_days"].query("row == 'bns' and column == '5m'")["published"].tolist() == [0.253] * 2
    result.report(tmp_path / "page.html")
    assert "Figure 8" in (tmp_path / "page.html").read_text(encoding="utf-8")
    of_polars = jumpwatch.empirical(pl.from_pandas(frame), calendar="nyse", sampling="ticks:3")
    assert "ticks:3" in of_polars.tables["activity_by_sampling"]["column"]


def test_a_monitors_estimates_are_those_of_the_bars(trades):
    _, frame = trades
    symbol = frame["symbol"][0]
    bars = jumpwatch.replay(frame, calendar="nyse", rolling=True).bars.query("symbol == @symbol").reset_index()
    assert bars["rv"][100] == pytest.approx(390 / 30 * (bars["return"][71:101] ** 2).sum(), rel=1e-9)

    monitor = jumpwatch.Monitor(calendar="nyse")
    with pytest.raises(ValueError, match="no tick"):
        monitor.estimates(symbol)
    monitor.ticks(frame[frame["time"] <= bars["time"][100]])
    monitor.advance(bars["time"][100] + pd.Timedelta("1ms"))
    assert monitor.estimates(symbol) == pytest.approx(bars.loc[100, ESTIMATORS].to_dict(), rel=1e-9)


def test_releases_actions_and_positions_may_be_frames(trades):
    _, frame = trades
    jump = jumpwatch.replay(frame, calendar="nyse").jumps.query("type == 'jump'").iloc[0]
    releases = pd.DataFrame({"time": [jump["time"] - pd.Timedelta("1min")], "name": ["CPI, core"]})
    actions = pd.DataFrame({"date": pd.to_datetime(["2024-03-08"]), "symbol": [jump["symbol"]], "dividend": [0.5]})
    positions = pd.DataFrame({"symbol": [jump["symbol"]], "quantity": [100]})
    for kind in [pd.DataFrame, pl.from_pandas]:
        tables = {"releases": kind(releases), "actions": kind(actions), "positions": kind(positions)}
        result = jumpwatch.replay(frame, calendar="nyse", **tables)
        assert result.jumps.query("type == 'jump'").iloc[0]["release"] == "CPI, core"
        assert [event["dividend"] for event in result.events if event["type"] == "action"] == [0.5]
        jumpwatch.Monitor(calendar="nyse", **tables)
    with pytest.raises(ValueError, match="the frame of releases"):
        jumpwatch.replay(frame, calendar="nyse", releases=positions)
