"""Writes the calendars' tables beside this script. Run it once a year, after raising the versions and the years.

It needs Cargo, and `pip install exchange_calendars==4.13.4`.
"""

import shutil
import subprocess
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import exchange_calendars

HERE = Path(__file__).parent
EXCHANGE_HOURS = "1.3.0"
CLOSED = "closed"

Sessions = dict[date, str]


@dataclass
class Market:
    """`hours` has the usual hours of continuous trading, each by the first date on which they held."""

    source: str
    zone: str
    years: tuple[int, int]
    hours: dict[str, str]

    def dates(self) -> list[date]:
        first, last = date(self.years[0], 1, 1), date(self.years[1], 12, 31)
        return [first + timedelta(days) for days in range((last - first).days + 1)]

    def usual_hours(self, day: date) -> str:
        return [hours for start, hours in self.hours.items() if start <= day.isoformat()][-1]


ALWAYS = "1970-01-01"
STOCKS = {
    "us-extended": Market(
        "XNYS",
        "America/New_York",
        (2000, 2030),
        {
            ALWAYS: "04:00-09:30,09:30-16:00,16:00-20:00",
            "2026-12-07": "21:00-04:00,04:00-09:30,09:30-16:00,16:00-20:00",
        },
    ),
    "lse": Market(
        "XLON", "Europe/London", (2000, 2030), {ALWAYS: "08:00-16:30", "2016-03-21": "08:00-12:00,12:03-16:30"}
    ),
    "xetra": Market("XETR", "Europe/Berlin", (2000, 2030), {ALWAYS: "09:00-13:00,13:03-17:30"}),
    "euronext": Market("XPAR", "Europe/Paris", (2000, 2030), {ALWAYS: "09:00-17:30"}),
    "tokyo": Market(
        "XTKS",
        "Asia/Tokyo",
        (2000, 2030),
        {
            ALWAYS: "09:00-11:00,12:30-15:00",
            "2011-11-21": "09:00-11:30,12:30-15:00",
            "2024-11-05": "09:00-11:30,12:30-15:30",
        },
    ),
    "hkex": Market(
        "XHKG",
        "Asia/Hong_Kong",
        (2000, 2030),
        {
            ALWAYS: "10:00-12:30,14:30-16:00",
            "2011-03-07": "09:30-12:00,13:30-16:00",
            "2012-03-05": "09:30-12:00,13:00-16:00",
        },
    ),
    "shanghai": Market(
        "XSHG",
        "Asia/Shanghai",
        (2000, 2026),
        {ALWAYS: "09:30-11:30,13:00-15:00", "2018-08-20": "09:30-11:30,13:00-14:57"},
    ),
    "nse": Market("XBOM", "Asia/Kolkata", (2010, 2026), {ALWAYS: "09:15-15:30"}),
    "asx": Market("XASX", "Australia/Sydney", (2000, 2030), {ALWAYS: "10:00-16:00"}),
    "tsx": Market("XTSE", "America/Toronto", (2000, 2030), {ALWAYS: "09:30-16:00"}),
}
# The product groups close at different times on holidays. A calendar is open while any of them is.
FUTURES = {
    "cme": Market(
        "globex_equity_index globex_interest_rates globex_fx globex_energy",
        "America/Chicago",
        (2010, 2027),
        {ALWAYS: "17:00-16:30", "2012-11-19": "17:00-16:15", "2015-09-21": "17:00-16:00"},
    ),
    "cme-grains": Market(
        "globex_grains",
        "America/Chicago",
        (2010, 2027),
        {
            ALWAYS: "18:00-07:15,09:30-13:15",
            "2012-05-21": "17:00-14:00",
            "2013-04-08": "19:00-07:45,08:30-13:15",
            "2015-07-06": "19:00-07:45,08:30-13:20",
        },
    ),
}


def until(hours: str, close: str) -> str:
    if hours.endswith("16:00,16:00-20:00"):
        # After an early close in New York, late trading goes on until 17:00.
        return hours if close == "16:00" else hours.replace("16:00,16:00-20:00", f"{close},{close}-17:00")
    periods = [period.split("-") for period in hours.split(",")]
    return ",".join(f"{start}-{min(end, close)}" for start, end in periods if start < close)


def from_exchange_calendars(market: Market) -> Sessions:
    days = market.dates()
    calendar = exchange_calendars.get_calendar(market.source, start=days[0], end=days[-1])
    closes = calendar.closes.dt.tz_convert(market.zone).dt.strftime("%H:%M")
    return {day.date(): until(market.usual_hours(day.date()), close) for day, close in closes.items()}


def from_exchange_hours(project: str, market: Market, names: str) -> Sessions:
    """A session has the date on which it ends."""
    zone = ZoneInfo(market.zone)
    span = [datetime(year, 1, 1, tzinfo=zone) for year in (market.years[0], market.years[1] + 1)]
    command = ["cargo", "run", "--quiet", "--release", "--", *(f"{it.timestamp():.0f}" for it in span), *names.split()]
    lines = subprocess.run(command, cwd=project, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    merged: list[list[int]] = []
    for start, end in sorted([int(second) for second in line.split()[1:]] for line in lines):
        if merged and start <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], end)
        else:
            merged.append([start, end])
    periods = defaultdict(list)
    for period in merged:
        opens, closes = (datetime.fromtimestamp(second, zone) for second in period)
        periods[closes.date()].append(f"{opens:%H:%M}-{closes:%H:%M}")
    return {day: ",".join(hours) for day, hours in periods.items()}


def write(name: str, market: Market, sessions: Sessions, credit: str) -> None:
    lines = [f"# Written by renew.py from {credit}.", f"zone {market.zone}", "years {}-{}".format(*market.years)]
    lines += [f"from {start} {hours}" for start, hours in market.hours.items()]
    for day in market.dates():
        hours, usual = sessions.get(day, CLOSED), market.usual_hours(day) if day.weekday() < 5 else CLOSED
        if hours != usual:
            lines.append(f"{day} {hours}")
    (HERE / f"{name}.txt").write_text("\n".join(lines) + "\n")


def main() -> None:
    package = f"exchange_calendars {exchange_calendars.__version__} (Apache-2.0)"
    crate = f"exchange-hours {EXCHANGE_HOURS} (MIT-0)"
    with tempfile.TemporaryDirectory() as project:
        subprocess.run(["cargo", "init", "--quiet", "--name", "trading-times"], cwd=project, check=True)
        subprocess.run(["cargo", "add", "-q", "chrono", f"exchange-hours@={EXCHANGE_HOURS}"], cwd=project, check=True)
        shutil.copy(HERE / "trading_times.rs", Path(project, "src", "main.rs"))
        for name, market in STOCKS.items():
            sessions, credit = from_exchange_calendars(market), package
            if name == "nse":
                # The package has only Bombay's exchange, and lacks the hour of trading at Diwali.
                extra = from_exchange_hours(project, market, "nse_india")
                short = {day: hours for day, hours in extra.items() if not hours.startswith("09:")}
                sessions, credit = short | sessions, f"{package} and {crate}"
            write(name, market, sessions, credit)
        for name, market in FUTURES.items():
            sessions = from_exchange_hours(project, market, market.source)
            write(name, market, {day: hours for day, hours in sessions.items() if day.weekday() < 5}, crate)


if __name__ == "__main__":
    main()
