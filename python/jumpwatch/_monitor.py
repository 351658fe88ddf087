"""The monitor of a feed of your own."""

import json
import operator
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, TypeAlias

from . import _native
from ._keywords import keywords_of
from ._results import Event
from ._side_tables import frames_as_files

Time: TypeAlias = datetime | int
"""A datetime, which without a zone is on the market's clocks, or whole nanoseconds since 1970 in UTC."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# A smaller count is of seconds, milliseconds or microseconds: as nanoseconds it is before March 1973.
_LEAST_NANOSECONDS = 10**17


class Monitor:
    """Takes the ticks of any symbols as they come, and gives the events that they cause.

    Each method returns the new events. A bar closes with its symbol's next tick. Call `advance` every second or so, to
    close the bars of quiet symbols and to get the co-jumps and market shocks.

    Args:
        saved: What `save` gave, to go on from. Give the same settings again.
        spacing: For prices that come at regular times, such as the closes of bars: the time between two.
        alerts: Whether the events are followed by what each sink of ``config=`` would get, with the type "alert".
            No sink is contacted.
        **settings: The flags of `jumpwatch run` for the market and for detection, such as ``calendar="nyse"``.
    """

    def __init__(
        self,
        *,
        saved: bytes | None = None,
        spacing: str | timedelta | None = None,
        alerts: bool = False,
        **settings: Any,
    ) -> None:
        with frames_as_files(settings) as with_paths:
            self._pipeline = _native.Pipeline(keywords_of({"spacing": spacing, **with_paths}), saved, alerts)
        self._untold: list[Event] = []

    def tick(self, symbol: str, time: Time, price: float) -> list[Event]:
        """Takes a trade. One that cannot be used is counted in `dropped`."""
        return self._events(self._pipeline.tick(symbol, _nanoseconds(time), price, None))

    def quote(self, symbol: str, time: Time, bid: float, ask: float) -> list[Event]:
        """Takes a quote, whose middle is the price."""
        return self._events(self._pipeline.tick(symbol, _nanoseconds(time), bid, ask))

    def ticks(self, frame: Any) -> list[Event]:
        """Takes a frame, or a dict of arrays, with the columns `symbol`, `time`, and `price` or `bid` and `ask`.

        After an error, the rows before it have been taken, and their events come with the next call.
        """
        from ._frames import ticks_of

        batches, is_utc = ticks_of(frame)
        for rows in batches:
            _nanoseconds(rows["time"][0].as_py())
            self._untold = self._events(self._pipeline.ticks(rows, is_utc))
        return self._events(None)

    def gap(self, symbol: str, cause: Literal["outage", "halt", "restart", "roll"] = "outage") -> list[Event]:
        """Says that prices of `symbol` are missing, so that the move to its next is a gap and no jump."""
        return self._events(self._pipeline.gap(symbol, cause))

    def advance(self, time: Time) -> list[Event]:
        """Says that no tick before `time` will come, which closes the bars and days that ended before it."""
        return self._events(self._pipeline.advance(_nanoseconds(time)))

    def mute(self, symbols: str, until: Time) -> None:
        """Holds back the alerts of these names or patterns, as in "A,B*", until `advance` has reached a time."""
        self._pipeline.mute(symbols, _nanoseconds(until))

    def finish(self) -> list[Event]:
        """Closes every open bar and day as far as it got. Later days can follow."""
        return self._events(self._pipeline.finish())

    def estimates(self, symbol: str) -> dict[str, float | None]:
        """The rolling `rv`, `bipower`, `threshold`, `preaveraged` and `local` of `symbol`, as of its last closed bar.

        Each is a variance per session, and None until it has enough bars.

        Raises:
            ValueError: If the monitor has had no tick of `symbol`.
        """
        estimates = self._pipeline.estimates(symbol)
        if estimates is None:
            raise ValueError(f"the monitor has had no tick of {symbol!r}")
        return dict(estimates)

    def save(self) -> bytes:
        """Every symbol's state, which this and every later version can go on from."""
        return self._pipeline.save()

    @property
    def dropped(self) -> dict[str, int]:
        """The ticks that were not used, by reason."""
        return dict(self._pipeline.dropped())

    def _events(self, text: str | None) -> list[Event]:
        events, self._untold = self._untold, []
        return events + json.loads(text) if text else events


def _nanoseconds(time: Any) -> tuple[int, bool]:
    """Since 1970, and whether that is in UTC."""
    if not isinstance(time, datetime) and hasattr(time, "astype") and time.dtype.kind == "M":
        count, is_utc = int(time.astype("datetime64[ns]").astype("int64")), False
    elif isinstance(time, datetime) and time == time:  # noqa: PLR0124, since pandas' NaT is a datetime that differs from itself
        is_utc = time.utcoffset() is not None
        since = (time if is_utc else time.replace(tzinfo=UTC)) - _EPOCH
        count = since // timedelta(microseconds=1) * 1000 + getattr(time, "nanosecond", 0)
    elif hasattr(time, "__index__"):
        count, is_utc = operator.index(time), True
    else:
        raise ValueError(f"{time!r} is not a time; give a datetime, or whole nanoseconds since 1970")
    if not _LEAST_NANOSECONDS <= count < 2**63:
        raise ValueError(f"{time!r} is not a time from 1974 to 2261; a number has to be of nanoseconds")
    return count, is_utc
