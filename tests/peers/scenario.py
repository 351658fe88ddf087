"""Runs a scenario of tests/cli/daemon/scenarios through the Python package, and prints its events and alerts.

The arguments are the muted symbols, if any, and the parts. Each part has a monitor of its own, which goes on from
the one before. The clock follows the earlier of the last two ticks.
"""

import csv
import json
import sys
from datetime import UTC, datetime, timedelta

import jumpwatch

LATENESS = timedelta(seconds=20)


def show(events):
    for event in events:
        print(json.dumps(event))


muted, *parts = sys.argv[1:]
saved = None
for part in parts:
    monitor = jumpwatch.Monitor(config="files.toml", saved=saved, alerts=True)
    if muted:
        monitor.mute(muted, datetime(2200, 1, 1, tzinfo=UTC))
    symbols = set()
    before = None
    with open(part) as file:
        for row in csv.DictReader(file):
            time = datetime.fromisoformat(row["time"])
            if row["symbol"] not in symbols:
                symbols.add(row["symbol"])
                show(monitor.gap(row["symbol"], "restart"))
            show(monitor.tick(row["symbol"], time, float(row["price"])))
            show(monitor.advance(min(time, before or time) - LATENESS))
            before = time
    saved = monitor.save()
