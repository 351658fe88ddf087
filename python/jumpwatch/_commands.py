"""`replay`, `analyze` and `empirical`."""

from __future__ import annotations

import logging
import os
import warnings
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypeVar, overload

from . import _native
from ._keywords import keywords_of
from ._results import Analysis, Empirical, Replay
from ._side_tables import frames_as_files

if TYPE_CHECKING:
    import numpy.typing as npt
    import pandas as pd
    import polars as pl

Path: TypeAlias = str | os.PathLike[str]
Results = TypeVar("Results", Replay[Any], Analysis[Any], Empirical[Any])

_log = logging.getLogger("jumpwatch")


class JumpwatchWarning(UserWarning):
    """Something about the input is allowed, but is seldom what was meant."""


@overload
def replay(prices: pl.DataFrame | pl.LazyFrame, /, **settings: Any) -> Replay[pl.DataFrame]: ...
@overload
def replay(
    prices: Path | Sequence[Path] | pd.DataFrame | pd.Series[Any], /, **settings: Any
) -> Replay[pd.DataFrame]: ...
def replay(
    prices: Any,
    /,
    *,
    calendar: str | None = None,
    tz: object = None,
    symbol: str | None = None,
    bar: str | timedelta | None = None,
    alpha: float | None = None,
    shock_days: float | None = None,
    parameters: Mapping[str, object] | None = None,
    **settings: Any,
) -> Replay[Any]:
    """Finds the shocks and jumps in ticks, quotes or bars, and runs every daily test, as `jumpwatch replay` does.

    Args:
        prices: A file or folder, a list of them, or a pandas, polars or Arrow table. Its columns are recognised as a
            file's are, and a pandas index of times counts as one.
        calendar: When the market trades, such as "nyse". By default it is always open.
        tz: The zone of times that have none. By default it is the calendar's.
        symbol: The name of the instrument, where no column has it.
        bar: The bar of the jump detector, such as "5m". By default it is a minute.
        alpha: The level of the tests. By default it is 0.01.
        shock_days: Moves are shocks if they come at most once in so many days. By default 5.
        parameters: Those of the tests, as in ``{"aj_k": 3}``. `jumpwatch replay --help` lists them.
        **settings: Any other flag, such as ``tests="lm_periodic"``, ``sort=True`` or ``from_="2024-03-01"``.

    Returns:
        Frames of polars for polars, and otherwise of pandas. What was assumed is in `notes`, and in the log
        "jumpwatch" at level INFO. What looks wrong is also a `JumpwatchWarning`.

    Raises:
        ValueError: If the input or a setting cannot be used.
    """
    settings |= {"calendar": calendar, "tz": tz, "symbol": symbol, "bar": bar, "alpha": alpha}
    settings |= {"shock_days": shock_days, "parameters": parameters}
    paths, table = _paths_or_table(prices, settings)
    return _run("replay", settings, paths, table, Replay, prices)


@overload
def empirical(prices: pl.DataFrame | pl.LazyFrame, /, **settings: Any) -> Empirical[pl.DataFrame]: ...
@overload
def empirical(
    prices: Path | Sequence[Path] | pd.DataFrame | pd.Series[Any], /, **settings: Any
) -> Empirical[pd.DataFrame]: ...
def empirical(prices: Any, /, **settings: Any) -> Empirical[Any]:
    """Gives each paper's empirical tables for these prices, as `jumpwatch study empirical` does.

    Args:
        prices: What `replay` takes.
        **settings: The flags of the command, such as ``calendar="nyse"``, ``sampling="ticks:10"`` or
            ``parameters={"stale_zeros": 1}``. By default `alpha` is 0.05, as in the papers.

    Raises:
        ValueError: If the input or a setting cannot be used.
    """
    paths, table = _paths_or_table(prices, settings)
    return _run("empirical", settings, paths, table, Empirical, prices)


def _paths_or_table(prices: Any, settings: dict[str, Any]) -> tuple[list[Path], object]:
    """The files that `prices` names, or else its table. The name of a series becomes the symbol in the `settings`."""
    from ._frames import table_of

    several = prices if isinstance(prices, list | tuple) else [prices]
    paths = [path for path in several if isinstance(path, str | os.PathLike)]
    if paths and len(paths) == len(several):
        return paths, None
    if settings.get("symbol") is None and isinstance(name := getattr(prices, "name", None), str):
        settings["symbol"] = name
    return [], table_of(prices, "price")


@overload
def analyze(returns: pl.DataFrame | pl.LazyFrame | pl.Series, /, **settings: Any) -> Analysis[pl.DataFrame]: ...
@overload
def analyze(returns: Path | pd.DataFrame | npt.ArrayLike, /, **settings: Any) -> Analysis[pd.DataFrame]: ...
def analyze(
    returns: Any,
    /,
    *,
    bar: str | timedelta | None = None,
    alpha: float | None = None,
    parameters: Mapping[str, object] | None = None,
    **settings: Any,
) -> Analysis[Any]:
    """Runs every estimator and test on log returns as they are given, as `jumpwatch analyze` does.

    Args:
        returns: Fractions, without overnight returns. An array or a list is one day, and a two-dimensional array has a
            row for each day. A series is parted into days by its index of times. A frame or a file has a column
            `return`, and perhaps `symbol`, and `day` or `time`; or a frame has a column for each symbol.
        bar: The time between returns, such as "5m". By default it is that of the times, or a minute.
        alpha: The level of the tests. By default it is 0.01.
        parameters: Those of the tests, as in ``{"lm_window": 270}``. `jumpwatch analyze --help` lists them.
        **settings: Any other flag, such as ``pool="quarter"``, ``overnight="drop"`` or ``leader="SPY"``.

    Raises:
        ValueError: If a return within a day is missing or not finite, or a setting cannot be used.
    """
    from ._frames import returns_of

    paths = [returns] if isinstance(returns, str | os.PathLike) else []
    settings |= {"bar": bar, "alpha": alpha, "parameters": parameters}
    analysis = _run("analyze", settings, paths, None if paths else returns_of(returns), Analysis, returns)
    return analysis._named(None if paths else getattr(returns, "name", None))


def _run(
    command: Literal["replay", "analyze", "empirical"],
    settings: Mapping[str, object],
    paths: Sequence[Path],
    table: object,
    kind: type[Results],
    given: object,
) -> Results:
    """Runs a command. Its frames are of polars if the input that was `given` is."""
    from ._frames import is_polars

    notes: list[str] = []
    doubts: list[str] = []

    def tell(new_notes: list[str], new_doubts: list[str]) -> None:
        notes.extend(new_notes)
        doubts.extend(new_doubts)
        for note in notes:
            _log.info("%s", note)
        for doubt in doubts:
            warnings.warn(doubt, JumpwatchWarning, stacklevel=4)

    inputs = [os.path.expanduser(path) for path in paths]
    with frames_as_files(settings) as with_paths:
        results = _native.run(command, keywords_of(with_paths), inputs, table, tell)
    return kind(results, is_polars(given), notes, doubts)
