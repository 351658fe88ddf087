"""Writes the trades of a Daily TAQ file as one plain table, both as CSV and as Parquet.

python plain_table.py EQY_US_ALL_TRADE_20240110 plain
"""

import sys
from datetime import datetime

import polars as pl

source, name = sys.argv[1:]
packed = pl.col("Time").cast(pl.Int64)
clock = packed // 10**9
nanoseconds = (clock // 10_000 * 3600 + clock // 100 % 100 * 60 + clock % 100) * 10**9 + packed % 10**9
midnight = pl.lit(datetime.strptime(source[-8:], "%Y%m%d"), pl.Datetime("ns")).dt.replace_time_zone("America/New_York")
trades = pl.read_csv(source, separator="|", comment_prefix="END", infer_schema=False, quote_char=None).select(
    time=(midnight + pl.duration(nanoseconds=nanoseconds)).dt.convert_time_zone("UTC"),
    symbol="Symbol",
    price=pl.col("Trade Price").cast(pl.Float64),
    size=pl.col("Trade Volume").cast(pl.Int64),
)
trades.write_parquet(f"{name}.parquet")
trades.write_csv(f"{name}.csv", datetime_format="%Y-%m-%dT%H:%M:%S%.9fZ")
