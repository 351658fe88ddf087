import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "tests/data/sample-taq.csv.gz"
COMMAND = Path(sys.executable).with_name("jumpwatch")


def command(*arguments):
    return subprocess.run([COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False)


def events_of(*arguments):
    ran = command(*arguments, "--json")
    assert ran.returncode == 0, ran.stderr
    return [json.loads(line) for line in ran.stdout.splitlines()]


@pytest.fixture(scope="session")
def trades(tmp_path_factory):
    """Three simulated days of two stocks, around the change to summer time, as a file and as a frame."""
    path = tmp_path_factory.mktemp("trades") / "trades.csv"
    ran = command(
        "simulate",
        "--start=2024-03-07",
        "--days=3",
        "--instruments=2",
        "--jump-rate=2",
        "--irregular",
        "--interval=3s",
        "--ticks",
        path,
    )
    assert ran.returncode == 0, ran.stderr
    rows = pd.read_csv(path)
    time = pd.to_datetime(rows["DATE"] + " " + rows["TIME_M"]).dt.tz_localize("America/New_York")
    frame = pd.DataFrame({"time": time, "symbol": rows["SYM_ROOT"], "price": rows["PRICE"]})
    frame.to_csv(path, index=False)
    return path, frame
