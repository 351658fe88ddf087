from datetime import UTC, datetime

import jumpwatch
import numpy as np
import pandas as pd
import polars as pl
import pytest
from conftest import events_of


def by_id(events):
    return {event["id"]: event for event in events if "id" in event}


@pytest.mark.parametrize("form", ["aware", "naive", "nanoseconds", "numpy", "pandas", "polars"])
def test_ticks_give_the_events_of_a_replay(trades, form):
    path, frame = trades
    monitor, events = jumpwatch.Monitor(calendar="nyse", move="0.5%/5m"), []
    naive = frame["time"].dt.tz_localize(None)
    times = {"aware": frame["time"], "naive": naive, "numpy": naive.to_numpy()}
    times["nanoseconds"] = frame["time"].dt.as_unit("ns").astype("int64")
    if form in times:
        for tick in zip(frame["symbol"], times[form], frame["price"], strict=True):
            events += monitor.tick(*tick)
    else:
        rows = frame if form == "pandas" else pl.from_pandas(frame.assign(time=naive))
        for start in range(0, len(frame), 5000):
            events += monitor.ticks(rows[start : start + 5000])
    assert by_id(events + monitor.finish()) == by_id(events_of("replay", path, "--calendar=nyse", "--move=0.5%/5m"))


def wiggles(symbols, seconds, level):
    time = pd.Timestamp("2024-07-10 15:00Z") + pd.to_timedelta(np.repeat(seconds, len(symbols)), unit="s")
    price = level * (1 + 1e-4 * np.sin(np.repeat(seconds, len(symbols)) ** 2))
    return {"symbol": list(symbols) * len(seconds), "time": time, "price": price}


def test_a_restored_monitor_is_warm_and_the_clock_brings_the_cojump():
    before = jumpwatch.Monitor()
    before.ticks(wiggles("ABCD", np.arange(1830), 100))
    monitor = jumpwatch.Monitor(saved=before.save())
    monitor.gap("D")
    monitor.ticks(wiggles("ABCD", np.arange(1830, 1850), 101))
    events = monitor.advance(datetime(2024, 7, 10, 15, 32, tzinfo=UTC))
    assert [event["symbols"] for event in events if event["type"] == "cojump"] == [["A", "B", "C"]]


def test_bad_prices_are_counted_and_bad_times_refused():
    monitor, time = jumpwatch.Monitor(calendar="nyse"), datetime(2024, 7, 10, 11)
    assert monitor.tick("A", time, float("nan")) == monitor.quote("A", time, 101, 100) == []
    assert monitor.advance(time) == []
    assert monitor.dropped == {"bad_price": 1, "crossed": 1}
    for bad in [1_720_623_600, 1.7e18, "11:00", pd.NaT, np.datetime64("NaT"), 10**30, datetime(2024, 11, 3, 1, 30)]:
        with pytest.raises(ValueError, match="time"):
            monitor.tick("A", bad, 100)
    for act, words in [
        (lambda: monitor.tick("", time, 100), "symbol"),
        (lambda: monitor.gap("A", "lunch"), "outage"),
        (lambda: monitor.ticks({"symbol": ["A"], "price": [1.0]}), "no column 'time'"),
        (lambda: monitor.ticks({"symbol": ["A"], "time": [1_720_623_600], "price": [1.0]}), "nanoseconds"),
        (lambda: jumpwatch.Monitor(saved=b"other"), "not a saved universe"),
        (lambda: jumpwatch.Monitor(state="s.db"), "only for the command"),
    ]:
        with pytest.raises(ValueError, match=words):
            act()
