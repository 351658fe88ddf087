"""Frames to Arrow and back. Only this module loads pandas and pyarrow, which the command does not need."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

RETURN_NAMES = {"return", "returns", "logreturn", "ret"}
TIME_NAMES = {"time", "timestamp", "dt"}


def is_polars(data: object) -> bool:
    polars = sys.modules.get("polars")
    return polars is not None and isinstance(data, polars.DataFrame | polars.LazyFrame | polars.Series)


def frame_of(rows: pa.RecordBatch, as_polars: bool) -> Any:
    if as_polars:
        return sys.modules["polars"].from_arrow(rows)
    frame = rows.to_pandas(date_as_object=False, types_mapper={pa.bool_(): pd.BooleanDtype()}.get)
    # A mask with a missing value cannot index a frame, so only the columns that can have one keep that type.
    return frame.astype({name: bool for name in ("escalates", "stale") if name in frame and frame[name].notna().all()})


def with_keys(rows: pa.RecordBatch, keys: Mapping[str, str]) -> pa.RecordBatch:
    """Fills the gaps in the columns of these names, as a missing key would drop its row from a `groupby`."""
    named = zip(rows.schema.names, rows.columns, strict=True)
    columns = [column.fill_null(keys[name]) if name in keys else column for name, column in named]
    return pa.RecordBatch.from_arrays(columns, schema=rows.schema)


@contextmanager
def _as_value_error() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OverflowError) as cause:
        raise ValueError(f"the frame cannot be read: {'; '.join(map(str, cause.args))}") from cause


def table_of(data: Any, series_name: str) -> pa.Table:
    """A series becomes the column `series_name`, and an index that means something becomes columns."""
    with _as_value_error():
        if is_polars(data):
            data = data.to_frame(series_name) if hasattr(data, "to_frame") else data.lazy().collect()
        elif isinstance(data, pd.Series | pd.DataFrame):
            frame = data.to_frame(series_name) if isinstance(data, pd.Series) else data
            return pa.Table.from_pandas(_flat(frame), preserve_index=False, nthreads=1)
        elif not isinstance(data, dict) and not hasattr(data, "__arrow_c_stream__"):
            raise ValueError(f"a {type(data).__name__} is neither a path nor a pandas, polars or Arrow table")
        return pa.table(data)


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.columns.nlevels == 2:
        # Fields and symbols, as a download of several tickers has them.
        fields = {str(name).lower() for name in frame.columns.get_level_values(0)}
        stacked = frame.stack(1 if fields & {"close", "price", "bid"} else 0, future_stack=True)
        frame = pd.DataFrame(stacked.dropna(how="all")).rename_axis([*frame.index.names, "symbol"])
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    names = [_name_of(level) for level in levels]
    kept = {name: level for name, level in zip(names, levels, strict=True) if name and name not in frame.columns}
    return frame.reset_index(drop=True).rename(columns=str).assign(**kept)


def _name_of(level: "pd.Index[Any]") -> str | None:
    if isinstance(level, pd.DatetimeIndex) and str(level.name).lower() not in TIME_NAMES:
        return "time" if level.name is None or (level != level.normalize()).any() else str(level.name)
    if level.name is None:
        return "symbol" if level.inferred_type == "string" and not level.is_unique else None
    return str(level.name)


def returns_of(data: Any) -> pa.Table:
    """The table that `jumpwatch analyze` would read."""
    if not is_polars(data) and not isinstance(data, pd.Series | pd.DataFrame | pa.Table | dict):
        return _returns_of_array(data)
    table = table_of(data, "return")
    names = {name.lower().replace("_", "").replace(" ", ""): name for name in table.column_names}
    if not names.keys() & RETURN_NAMES:
        table = _stacked(table)
    time = next((table[names[name]] for name in names if name in TIME_NAMES), None)
    if time is not None and getattr(time.type, "tz", None) and not names.keys() & {"day", "date"}:
        # Arrow's times are in UTC, and a day is one of the market. A bar that ends at midnight is its day's last.
        before = pc.subtract(time, pa.scalar(1, pa.duration(time.type.unit)))
        table = table.append_column("local_date", pc.local_timestamp(before).cast(pa.date32()))
    return table


def _returns_of_array(data: Any) -> pa.Table:
    try:
        returns = np.asarray(data, dtype=float)
    except (TypeError, ValueError) as cause:
        raise ValueError(f"the returns are not an array of numbers: {cause}") from cause
    if returns.ndim == 1:
        return pa.table({"return": returns})
    if returns.ndim == 2:
        return pa.table({"day": np.arange(len(returns)).repeat(returns.shape[1]), "return": returns.ravel()})
    raise ValueError(f"the returns have {returns.ndim} dimensions; give one day, or a row for each day")


def _stacked(table: pa.Table) -> pa.Table:
    """A column for each symbol as one column. Prices are left as they are, to be refused."""
    symbols = [field.name for field in table.schema if pa.types.is_floating(field.type)]
    if not symbols or any((pc.max(pc.abs(table[name])).as_py() or 0) >= 1 for name in symbols):
        return table
    keys = table.drop_columns(symbols)
    if "symbol" in keys.column_names:
        return table
    parts = [keys.append_column("return", table[name].cast(pa.float64())) for name in symbols]
    labels = [pa.repeat(name, len(table)) for name in symbols]
    return pa.concat_tables(part.append_column("symbol", label) for part, label in zip(parts, labels, strict=True))


def ticks_of(data: Any) -> tuple[list[pa.RecordBatch], bool]:
    """The columns that a monitor takes, and whether the times are instants."""
    table = table_of(data, "price")
    prices = ["bid", "ask"] if "price" not in table.column_names and "bid" in table.column_names else ["price"]
    for name in ["symbol", "time", *prices]:
        if name not in table.column_names:
            raise ValueError(f"the ticks have no column {name!r}; give symbol, time, and price or bid and ask")
    for name in ["symbol", "time"]:
        if table[name].null_count:
            raise ValueError(f"a tick has no {name}")
    kind = table["time"].type
    if len(table) and not pa.types.is_timestamp(kind) and not pa.types.is_integer(kind):
        raise ValueError(f"the times are of type {kind}; give datetimes, or whole nanoseconds since 1970")
    with _as_value_error():
        time = table["time"].cast(pa.timestamp("ns", getattr(kind, "tz", None))).cast(pa.int64())
        columns = [table["symbol"].cast(pa.string()), time]
        columns += [table[name].cast(pa.float64()).fill_null(float("nan")) for name in prices]
    rows = pa.table(columns, names=["symbol", "time", *prices]).to_batches(max_chunksize=1 << 18)
    return rows, not pa.types.is_timestamp(kind) or kind.tz is not None
