"""Compares shocks with three percentage rules on files of real prices, for docs/comparisons.md.

python plain_rule.py JUMPWATCH "390m spy.csv --calendar nyse" "24h btc.csv"

Each input starts with the length of its session, which is the window of the rule for a day.
"""

import json
import subprocess
import sys
from collections import defaultdict
from typing import Any

# The stretches are those of `jumpwatch study shocks`.
LEARNING_DAYS = 10
STRETCH_DAYS = 60
LEAST_STRETCH_DAYS = 26


def json_lines(command: list[str]) -> list[dict[str, Any]]:
    output = subprocess.run([*command, "--json"], capture_output=True, check=True).stdout
    return [json.loads(line) for line in output.splitlines()]


def rules_by_day(events: list[dict[str, Any]]) -> list[list[set[str]]]:
    """For each instrument, the rules that it passed on each of its days."""
    days: dict[str, list[set[str]]] = defaultdict(list)
    passed: dict[str, set[str]] = defaultdict(set)
    for event in events:
        if event["type"] == "move":
            passed[event["symbol"]].add(event["rule"])
        elif event["type"] == "day":
            days[event["symbol"]].append(passed.pop(event["symbol"], set()))
    return list(days.values())


def compare(jumpwatch: str, session: str, *arguments: str) -> str:
    rules = ["1%/5m", "2%/1h", f"5%/{session}"]
    flags = [flag for rule in rules for flag in ("--move", rule)]
    instruments = rules_by_day(json_lines([jumpwatch, "replay", *arguments, *flags]))
    days = [day for own in instruments for day in own]
    stretches = [
        set().union(*own[start : start + STRETCH_DAYS])
        for own in instruments
        for start in range(LEARNING_DAYS, len(own) - LEAST_STRETCH_DAYS + 1, STRETCH_DAYS)
    ]
    # A rule that reports any move of a stretch also reports the largest.
    told_by_rules = [sum(rule in stretch for stretch in stretches) / len(stretches) for rule in rules]

    study = json_lines([jumpwatch, "study", "shocks", *arguments])[0]["counts"]
    told_by_shocks = [told / all for told, all in zip(study["told_at_20_days"], study["stretches"], strict=True)]
    cells = [
        " ".join(arguments),
        f"{len(days):,}",
        f"{sum(map(bool, days)) / len(days):.1%}",
        ", ".join(f"{share:.0%}" for share in told_by_rules),
        f"{study['days_with_a_shock'][1] / study['instrument_days']:.1%}",
        ", ".join(f"{share:.0%}" for share in told_by_shocks),
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    for line in sys.argv[2:]:
        print(compare(sys.argv[1], *line.split()))
