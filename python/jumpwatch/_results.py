"""What `replay` and `analyze` give."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeAlias, TypeVar

from . import _native

Frame = TypeVar("Frame")

Event: TypeAlias = dict[str, Any]
"""An event as `--json` writes it, with its kind under ``"type"``."""


class _Tables(Generic[Frame]):
    notes: list[str]
    """What was assumed about the input."""
    warnings: list[str]
    """What looks wrong with it."""

    def __init__(self, results: _native.Results, as_polars: bool, notes: list[str], warnings: list[str]) -> None:
        self._results, self._as_polars, self.notes, self.warnings = results, as_polars, notes, warnings

    def _frame(self, name: str) -> Frame:
        from ._frames import frame_of

        frame: Frame = frame_of(self._results.table(name), self._as_polars)
        return frame

    @cached_property
    def tests(self) -> Frame:
        """A row for each test, grid, symbol and day, with its statistic, p-value and decision."""
        return self._frame("tests")

    @cached_property
    def measures(self) -> Frame:
        """A row for each grid, symbol and day, with realized variance, bipower variation and the other estimates."""
        return self._frame("measures")

    @cached_property
    def factors(self) -> Frame:
        """The time-of-day factors of `lm_periodic`, a row for each bar. A replay needs ``tests="lm_periodic"``."""
        return self._frame("factors")

    @property
    def parameters(self) -> dict[str, str]:
        """Every parameter of the tests. Pass them as `parameters` to repeat the run."""
        return self._results.parameters()


class Replay(_Tables[Frame]):
    """The results of `replay`. The frames have the columns of the files of `--out`."""

    @cached_property
    def shocks(self) -> Frame:
        """A row for each move that was rare for its instrument."""
        return self._frame("shocks")

    @cached_property
    def market(self) -> Frame:
        """A row for each market shock and co-jump, told apart by `type`."""
        return self._frame("market")

    @cached_property
    def jumps(self) -> Frame:
        """A row for each jump, burst and textbook flag, told apart by `type`."""
        return self._frame("jumps")

    @cached_property
    def days(self) -> Frame:
        """A row for each symbol and day, with its verdict and the parts of its variance."""
        return self._frame("days")

    @cached_property
    def bars(self) -> Frame:
        """A row for each bar, with its return and its LM and ABD statistics and thresholds."""
        return self._frame("bars")

    @cached_property
    def events(self) -> list[Event]:
        """Every event in order, gaps and plain rules' moves among them."""
        return list(json.loads(self._results.events()))

    @cached_property
    def summary(self) -> Event:
        """The counts of rows, of dropped rows by reason, and of events."""
        return dict(json.loads(self._results.events(last=1))[0])

    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes the HTML report, one file that needs no network."""
        Path(path).write_bytes(self._results.report().encode())

    def __repr__(self) -> str:
        names = ("ticks", "instruments", "days", "shocks", "jumps")
        return f"Replay({', '.join(f'{name}={self.summary[name]}' for name in names)})"


class Analysis(_Tables[Frame]):
    """The results of `analyze`."""

    @cached_property
    def rules(self) -> Frame:
        """A row for each of Dumitru and Urga's combinations of tests, symbol and day."""
        return self._frame("rules")

    def __repr__(self) -> str:
        days, tests = (self._results.table(name).num_rows for name in ("measures", "tests"))
        return f"Analysis(days={days}, tests={tests})"
