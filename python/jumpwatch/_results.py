"""What `replay`, `analyze` and `empirical` give."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeAlias, TypeVar

from . import _native

Frame = TypeVar("Frame")

Event: TypeAlias = dict[str, Any]
"""An event as `--json` writes it, with its kind under ``"type"``."""


class _Results(Generic[Frame]):
    notes: list[str]
    """What was assumed about the input."""
    warnings: list[str]
    """What looks wrong with it."""

    def __init__(self, results: _native.Results, as_polars: bool, notes: list[str], warnings: list[str]) -> None:
        self._results, self._as_polars, self.notes, self.warnings = results, as_polars, notes, warnings
        # These stand in the columns of their names where the input had none.
        self._keys: dict[str, str] = {}

    def _frame(self, name: str) -> Frame:
        from ._frames import frame_of, with_keys

        frame: Frame = frame_of(with_keys(self._results.table(name), self._keys), self._as_polars)
        return frame

    @property
    def parameters(self) -> dict[str, str]:
        """Every parameter of the tests. Pass them as `parameters` to repeat the run."""
        return self._results.parameters()


class _WithReport(_Results[Frame]):
    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes the HTML report, one file that needs no network."""
        Path(path).write_bytes(self._results.report().encode())


class _Tables(_Results[Frame]):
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

    @cached_property
    def rules(self) -> Frame:
        """A row for each of Dumitru and Urga's combinations of tests, symbol and day."""
        return self._frame("rules")

    @cached_property
    def signature(self) -> Frame:
        """A row for each symbol, day and bar length, with realized variance and each classic test's decision."""
        return self._frame("signature")

    @cached_property
    def pooled(self) -> Frame:
        """A row for each symbol, span and test. It needs ``pool="month"`` or another span."""
        return self._frame("pooled")


class Replay(_Tables[Frame], _WithReport[Frame]):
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
        """A row for each bar, with its return and its LM and ABD statistics and thresholds.

        With ``rolling=True`` it also has the rolling estimators.
        """
        return self._frame("bars")

    @cached_property
    def events(self) -> list[Event]:
        """Every event in order, gaps and plain rules' moves among them."""
        return list(json.loads(self._results.events()))

    @cached_property
    def summary(self) -> Event:
        """The counts of rows, of dropped rows by reason, and of events."""
        return dict(json.loads(self._results.events(last=1))[0])

    def __repr__(self) -> str:
        names = ("ticks", "instruments", "days", "shocks", "jumps")
        return f"Replay({', '.join(f'{name}={self.summary[name]}' for name in names)})"


class Analysis(_Tables[Frame]):
    """The results of `analyze`."""

    def _named(self, name: object) -> "Analysis[Frame]":
        """Gives returns without a symbol the `name` of their series, and a day without a label the number 0."""
        self._keys = {"symbol": name if isinstance(name, str) and name else "series", "day": "0"}
        return self

    def __repr__(self) -> str:
        days, tests = (self._results.table(name).num_rows for name in ("measures", "tests"))
        return f"Analysis(days={days}, tests={tests})"


class Empirical(_WithReport[Frame]):
    """The results of `empirical`."""

    @cached_property
    def figures(self) -> Frame:
        """A row for each `table`, `symbol`, `row` and `column`, with its `value` and any `published` one."""
        return self._frame("empirical")

    @cached_property
    def tables(self) -> dict[str, Frame]:
        """The same figures with a frame for each table, such as "jump_days", as far as the prices give them."""
        import pyarrow.compute as pc

        from ._frames import frame_of

        rows = self._results.table("empirical")
        names = pc.unique(rows["table"]).to_pylist()
        of_table = {name: rows.filter(pc.equal(rows["table"], name)).drop_columns("table") for name in names}
        return {name: frame_of(own, self._as_polars) for name, own in of_table.items()}

    def __repr__(self) -> str:
        return f"Empirical(tables={list(self.tables)})"
