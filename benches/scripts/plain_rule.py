"""Compares shocks with plain percentage rules on files of real prices, for docs/comparisons.md.

python plain_rule.py JUMPWATCH "spy.csv --calendar nyse" btc.csv
"""

import json
import subprocess
import sys
from collections import defaultdict
from typing import Any

STRETCH = 20
command, *inputs = sys.argv[1:]


def events_of(arguments: str) -> list[dict[str, Any]]:
    flags = ["--json", "--shock-days", "20", "--move", "1%/5m", "--move", "3%/5m"]
    lines = subprocess.run([command, "replay", *arguments.split(), *flags], capture_output=True, check=True).stdout
    return [json.loads(line) for line in lines.splitlines()]


for arguments in inputs:
    days: dict[str, list[dict[str, Any]]] = defaultdict(list)
    # What has reported on each symbol since its last day ended.
    reported: dict[str, set[str]] = defaultdict(set)
    for event in events_of(arguments):
        if event["type"] in ("shock", "move"):
            reported[event["symbol"]].add(event.get("rule", "shock"))
        elif event["type"] == "day":
            days[event["symbol"]].append(
                {"size": abs(event["largest_move"] or 0), "by": reported.pop(event["symbol"], set())}
            )
    every = [day for own in days.values() for day in own]
    stretches = [
        own[start : start + STRETCH] for own in days.values() for start in range(0, len(own) - STRETCH + 1, STRETCH)
    ]
    largest = [max(stretch, key=lambda day: day["size"]) for stretch in stretches]
    shares = [
        f"{name} {sum(name in day['by'] for day in every) / len(every):.1%}, "
        f"{sum(name in day['by'] for day in largest) / len(largest):.0%}"
        for name in ("1%/5m", "3%/5m", "shock")
    ]
    print(f"{arguments}: {len(every)} days; share of all days, and of the largest in {STRETCH}: {'; '.join(shares)}")
