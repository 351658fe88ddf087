"""Prints the sessions that the exchange_calendars package has for a market, from one year to another."""

import sys

import exchange_calendars


def main(market: str, first_year: str, last_year: str) -> None:
    calendar = exchange_calendars.get_calendar(market, start=f"{first_year}-01-01", end=f"{last_year}-12-31")
    calendar.schedule.to_csv(sys.stdout, index_label="date", date_format="%Y-%m-%dT%H:%M:%SZ")


if __name__ == "__main__":
    main(*sys.argv[1:])
