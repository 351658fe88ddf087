import logging
import os
import signal
import subprocess
import sys
import threading
import time
from datetime import timedelta

import jumpwatch
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from conftest import ROOT, SAMPLE, command, events_of

TABLES = ["shocks", "market", "jumps", "days", "tests", "measures", "rules", "signature", "factors", "bars"]

FORMS = {
    "pandas": lambda frame: frame,
    "index": lambda frame: frame.set_index("time").rename_axis(None),
    "two indexes": lambda frame: frame.set_index(["symbol", "time"]),
    "no zone": lambda frame: frame.assign(time=frame["time"].dt.tz_localize(None)),
    "categories": lambda frame: frame.astype({"symbol": "category", "price": "Float64"}),
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": lambda frame: pa.Table.from_batches(pa.table(frame).to_batches(1000)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_frame_gives_the_commands_events(trades, form):
    path, frame = trades
    result = jumpwatch.replay(FORMS[form](frame), calendar="nyse", alpha=0.05, bar=timedelta(seconds=30))
    assert result.events == events_of("replay", path, "--calendar=nyse", "--alpha=0.05", "--bar=30s")
    assert isinstance(result.jumps, pl.DataFrame if form in ("polars", "lazy") else pd.DataFrame)
    assert len(result.jumps) >= result.summary["jumps"] > 0


def test_quotes_and_bars_give_the_commands_events(trades, tmp_path):
    frame = trades[1]
    quotes = frame.assign(bid=frame["price"] - 0.01, ask=frame["price"] + 0.01).drop(columns="price")
    by_symbol = frame.set_index("time").groupby("symbol")["price"]
    bars = by_symbol.resample("1min").ohlc().dropna().reset_index().sort_values("time", kind="stable")
    for rows in [quotes, bars]:
        rows.to_csv(tmp_path / "rows.csv", index=False)
        expected = events_of("replay", tmp_path / "rows.csv", "--calendar=nyse")
        assert jumpwatch.replay(rows, calendar="nyse").events == expected
    assert jumpwatch.replay(bars.set_index(["time", "symbol"]).unstack(), calendar="nyse").events == expected


def test_a_series_is_named_after_its_name(trades):
    frame = trades[1]
    prices = frame[frame["symbol"] == "SIM1"].set_index("time")["price"].rename("ACME")
    assert list(jumpwatch.replay(prices, calendar="nyse").days["symbol"]) == ["ACME"] * 3


def test_the_frames_are_the_commands_files_and_pandas_reads_those_as_they_are(trades, tmp_path):
    result = jumpwatch.replay(trades[0], calendar="nyse", shock_days=1)
    for format in ["csv", "parquet"]:
        command("replay", trades[0], "--calendar=nyse", "--shock-days=1", "--out", tmp_path, "--out-format", format)
    for name in TABLES:
        frame, typed = getattr(result, name), pl.read_parquet(tmp_path / f"{name}.parquet")
        assert pl.from_pandas(frame).cast(typed.schema).equals(typed), name
        times = [column for column in frame if column.endswith("_utc")]
        text = pd.read_csv(tmp_path / f"{name}.csv", parse_dates=times)
        assert list(text) == list(frame)
        for column in [*times, *frame.select_dtypes("number")]:
            assert text[column].dropna().tolist() == frame[column].dropna().tolist(), (name, column)
    assert str(result.bars["time"].dt.tz) == "America/New_York"
    assert result.bars["time"].dt.strftime("%H:%M").min() == "09:31"
    assert len(result.shocks[~result.shocks["escalates"]]) > 0


def test_the_report_is_the_commands(tmp_path):
    jumpwatch.replay(SAMPLE).report(tmp_path / "own.html")
    command("replay", SAMPLE, "--out", tmp_path)
    assert (tmp_path / "own.html").read_bytes() == (tmp_path / "report.html").read_bytes()


def test_a_result_is_repeated_from_its_parameters():
    first = jumpwatch.replay(SAMPLE, parameters={"aj_k": 3, "grids": ["30s", timedelta(minutes=2)], "lm_window": None})
    assert first.events == events_of("replay", SAMPLE, "--set=aj_k=3", "--set=grids=30s,2m")
    assert first.events == jumpwatch.replay(SAMPLE, parameters=first.parameters).events


def test_what_was_assumed_is_logged_and_what_looks_wrong_is_a_warning(caplog, capfd):
    with caplog.at_level(logging.INFO), pytest.warns(jumpwatch.JumpwatchWarning, match="matches .TYPO") as caught:
        result = jumpwatch.replay(SAMPLE, symbols=["SIM1", "TYPO"])
    assert caplog.messages == result.notes and "America/New_York" in result.notes[0]
    assert caught[0].filename == __file__ and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("setting", [{"calendar": "moon"}, {"alpha": 5}, {"bar": 60}, {"set": "aj_k=1"}, {"tz": "EST"}])
def test_a_wrong_setting_has_the_commands_message(setting):
    [(name, value)] = setting.items()
    with pytest.raises(ValueError) as raised:
        jumpwatch.replay(SAMPLE, **setting)
    keyword, cause = str(raised.value).split(": ", 1)
    assert keyword == name
    assert command("replay", SAMPLE, f"--{name}={value}").stderr.splitlines()[0].endswith(f">': {cause}")


@pytest.mark.filterwarnings("ignore::jumpwatch.JumpwatchWarning")
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda frame: "missing.csv", "cannot open missing.csv"),
        (lambda frame: frame[:0], "no rows"),
        (lambda frame: pd.DataFrame(), "is empty"),
        (lambda frame: frame.drop(columns="symbol"), "--symbol"),
        (lambda frame: frame.drop(columns="time"), "time"),
        (lambda frame: frame.assign(price=np.nan), "price|no usable tick"),
        (lambda frame: frame.assign(price=-1.0), "no usable tick"),
        (lambda frame: frame.assign(price=[{}, 1] * (len(frame) // 2)), "cannot be read"),
        (lambda frame: 7, "neither a path nor"),
        (lambda frame: [], "neither a path nor"),
    ],
)
def test_bad_input_is_a_value_error(trades, spoil, words):
    with pytest.raises(ValueError, match=words):
        jumpwatch.replay(spoil(trades[1][:1000]), calendar="nyse")


def test_the_commands_variables_are_not_obeyed(monkeypatch, tmp_path):
    expected = jumpwatch.replay(SAMPLE).events
    monkeypatch.setenv("JUMPWATCH_STATE", str(tmp_path / "desk.db"))
    monkeypatch.setenv("JUMPWATCH_BAR", "5m")
    assert jumpwatch.replay(SAMPLE).events == expected
    assert not list(tmp_path.iterdir())
    monkeypatch.setenv("JUMPWATCH_ALPHA", "no number")
    assert jumpwatch.Monitor().finish() == []


def test_an_unknown_keyword_is_named_with_the_likely_one():
    with pytest.raises(ValueError, match="'calender'.*'calendar'"):
        jumpwatch.replay(SAMPLE, calender="nyse")
    with pytest.raises(ValueError, match="notify is only for the command"):
        jumpwatch.replay(SAMPLE, notify=True)


@pytest.mark.parametrize("sort", [False, True])
def test_other_threads_run_meanwhile_and_ctrl_c_stops_an_endless_input(tmp_path, sort):
    os.mkfifo(tmp_path / "endless.csv")

    def write():
        # It needs the GIL, and the replay cannot get on without it.
        with pytest.raises(BrokenPipeError), open(tmp_path / "endless.csv", "w") as pipe:
            pipe.write("time,symbol,price\n")
            for second in range(1_720_000_000, 1_730_000_000):
                pipe.write(f"{second},A,{100 + second % 7 / 100}\n")
                if second == 1_720_200_000:
                    os.kill(os.getpid(), signal.SIGINT)
                    time.sleep(0.1)

    writer = threading.Thread(target=write)
    writer.start()
    with pytest.raises(KeyboardInterrupt):
        jumpwatch.replay(tmp_path / "endless.csv", sort=sort)
    writer.join()


def test_the_command_has_its_exit_status_and_loads_no_frames():
    assert command("--version").stdout == f"jumpwatch {jumpwatch.__version__}\n"
    assert command("replay", "missing.csv").returncode == 2
    subprocess.run([sys.executable, "-c", "import jumpwatch, sys; assert 'pandas' not in sys.modules"], check=True)


def test_the_example_finds_the_year_with_the_most_jumps(tmp_path):
    example = [sys.executable, ROOT / "python/examples/shocks_by_year.py", tmp_path / "plot.png"]
    printed = subprocess.run(example, check=True, capture_output=True, text=True).stdout
    shares = {year: float(share) for year, share in map(str.split, printed.splitlines()[1:])}
    assert max(shares, key=shares.get) == "2023" and (tmp_path / "plot.png").stat().st_size > 10_000
    assert printed in (ROOT / "docs/python.md").read_text()
