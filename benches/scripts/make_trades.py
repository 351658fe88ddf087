"""Write one synthetic day of US equity trades, for throughput benchmarks.

    python make_trades.py --rows 5000000 --format taq  --out EQY_US_ALL_TRADE_20240110
    python make_trades.py --rows 5000000 --format wrds --out trades.csv --jumps jumps.csv

taq   NYSE Daily TAQ trade layout: 15 pipe-separated columns, a header, times as
      HHMMSSnnnnnnnnn, four-position sale conditions, and an END trailer holding
      the date and row count. The rows carry no date.
wrds  DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,TR_SCOND,SIZE,PRICE,TR_CORR, with the
      hour not zero-padded and the sale condition trimmed.

Both hold exactly --rows trades, sorted by symbol and then time, in exchange
local time. The same --rows, --symbols and --seed give the same trades in both
layouts (for a given numpy version). Memory use does not grow with the file.

Model: lognormal activity over symbols; U-shaped arrivals and variance; sweeps
of trades microseconds apart; a diffusion plus 0.3 jumps per symbol, rounded to
a one-cent bid or offer. 2% of rows fall outside 09:30-16:00. Late and derivatively
priced prints are off the market and corrected prints far off, so a reader that
skips a filter gets visibly different statistics. Venue and condition shares
roughly follow the sample trades of the R package highfrequency; the other parameters are not fitted.
Thin and cheap symbols have many zero returns, as on the real tape, so this
file is no use for measuring the size of a test.
"""

import argparse
import contextlib
from statistics import NormalDist
from typing import BinaryIO

import numpy as np
import polars as pl

NS = 10**9
PRE, OPEN, CLOSE, POST = (s * NS for s in (14400, 34200, 57600, 72000))
BATCH_ROWS = 500_000
TAQ_HEADER = (
    "Time|Exchange|Symbol|Sale Condition|Trade Volume|Trade Price|"
    "Trade Stop Stock Indicator|Trade Correction Indicator|Sequence Number|Trade Id|"
    "Source of Trade|Trade Reporting Facility|Participant Timestamp|"
    "Trade Reporting Facility TRF Timestamp|Trade Through Exempt Indicator"
)
WRDS_HEADER = "DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,TR_SCOND,SIZE,PRICE,TR_CORR"
VENUES = {
    "D": 307,
    "T": 171,
    "N": 145,
    "K": 90,
    "P": 79,
    "Z": 70,
    "B": 55,
    "Y": 42,
    "V": 22,
    "J": 9,
    "X": 5,
    "A": 4,
    "M": 1,
}
# Share of in-hours rows per 10,000. The first four are regular trades, the next six off-market.
CONDITIONS = {
    "    ": 3370,
    "   I": 2610,
    " F  ": 2040,
    " F I": 1916,
    " 4 B": 40,
    " 4 I": 10,
    " 7 V": 4,
    "N   ": 5,
    "  Z ": 3,
    "C  I": 2,
    "  T ": 0,
    "  TI": 0,
    " O  ": 0,
    " 6  ": 0,
}
FORM_T, FORM_T_ODD, OPENING, CLOSING = 10, 11, 12, 13
ODD_LOT = np.array([c[3] == "I" for c in CONDITIONS])
# Index + len(CONDITIONS) is the UTP spelling, which has "@" where CTA has a blank.
SPELLINGS = [*CONDITIONS, *("@" + c[1:] if c[0] == " " else c for c in CONDITIONS)]

DAY = np.linspace(0, 1, 391)
CLOCK = np.cumsum(1 + 3 * np.exp(-DAY / 0.06) + 2 * np.exp((DAY - 1) / 0.04))
CLOCK = (CLOCK - CLOCK[0]) / (CLOCK[-1] - CLOCK[0])  # share of the day's activity so far


def pick(rng: np.random.Generator, shares: dict[str, int], n: int) -> np.ndarray:
    p = np.array(list(shares.values()), float)
    return rng.choice(len(p), n, p=p / p.sum())


def universe(rng: np.random.Generator, symbols: int, rows: int) -> tuple[list[tuple[str, str]], np.ndarray]:
    """Sorted (root, suffix) pairs and each one's row count."""
    roots: set[str] = set()
    while len(roots) < symbols:
        length = rng.choice([1, 2, 3, 4], p=[0.005, 0.03, 0.45, 0.515])
        roots.add("".join(chr(65 + c) for c in rng.integers(0, 26, length)))
    names = [(r, str(rng.choice(["", "A", "B", "PRA"], p=[0.96, 0.01, 0.01, 0.02]))) for r in sorted(roots)]
    z = np.array([NormalDist().inv_cdf((i + 0.5) / symbols) for i in range(symbols)])
    weight = rng.permutation(np.exp(1.8 * z))
    return names, 1 + rng.multinomial(rows - symbols, weight / weight.sum())


def one_symbol(rng: np.random.Generator, n: int, utp: bool) -> tuple[dict[str, np.ndarray], list[tuple[int, float]]]:
    """n trades in time order, and the (time, log size) of each planted jump."""
    t = OPEN + (np.interp(rng.random(n), CLOCK, DAY) * (CLOSE - OPEN)).astype(np.int64)
    out = rng.random(n)
    t = np.where(out < 0.01, rng.integers(PRE, OPEN, n), t)
    t = np.where(out > 0.99, rng.integers(CLOSE + 1, POST, n), t)
    leader = np.maximum.accumulate(np.where(rng.random(n) < 0.4, 0, np.arange(n)))
    t = np.sort(t[leader] + rng.integers(0, 50_000, n) * (rng.random(n) < 0.9))

    sigma = 0.018 * rng.lognormal(0, 0.4)
    clock = np.interp(t, OPEN + DAY * (CLOSE - OPEN), CLOCK) + 0.05 * (t - PRE) / (POST - PRE)
    x = sigma * np.cumsum(np.sqrt(np.diff(clock, prepend=clock[0])) * rng.standard_normal(n))
    jumps = sorted(
        (int(rng.integers(OPEN, CLOSE)), sigma * rng.uniform(0.4, 1.2) * rng.choice([-1, 1]))
        for _ in range(rng.poisson(0.3))
    )
    for when, size in jumps:
        x += size * (t >= when)

    cond = pick(rng, CONDITIONS, n)
    inside = (t >= OPEN) & (t <= CLOSE)
    cond[~inside] = rng.choice([FORM_T, FORM_T_ODD], n)[~inside]
    if inside.any():
        cond[inside.argmax()] = OPENING
    if t[-1] > CLOSE:
        cond[(t > CLOSE).argmax()] = CLOSING
    corr = rng.choice([0, 8, 10], n, p=[0.9999, 0.00005, 0.00005])
    x += rng.standard_normal(n) * (0.005 * ((cond >= 4) & (cond < FORM_T)) + 0.05 * (corr != 0))
    value = np.clip(rng.lognormal(np.log(4000), 1), 200, 200_000) * np.exp(x)
    cents = np.maximum(1, np.floor(value).astype(np.int64) + rng.integers(0, 2, n))
    size = np.where(ODD_LOT[cond], rng.integers(1, 100, n), 100 * rng.geometric(0.6, n))
    size[cond >= OPENING] *= 200
    return {
        "t": t,
        "ex": pick(rng, VENUES, n),
        "cond": cond + utp * len(CONDITIONS),
        "size": size,
        "cents": cents,
        "corr": corr,
        "id": np.arange(1, n + 1),
        "utp": np.full(n, utp),
        "delay": rng.integers(20_000, 900_000, n),
    }, jumps


def padded(expr: pl.Expr, width: int) -> pl.Expr:
    return expr.cast(pl.String).str.zfill(width)


def lookup(column: str, values: list[str]) -> pl.Expr:
    return pl.lit(pl.Series(values)).gather(pl.col(column))


def taq_time(t: pl.Expr) -> pl.Expr:
    s = t // NS
    return padded((s // 3600 * 10_000 + s // 60 % 60 * 100 + s % 60) * NS + t % NS, 15)


def write_batch(
    f: BinaryIO, batch: list[dict[str, np.ndarray]], names: list[tuple[str, str]], args: argparse.Namespace
) -> None:
    df = pl.DataFrame({k: np.concatenate([b[k] for b in batch]) for k in batch[0]})
    t, ex = pl.col("t"), lookup("ex", list(VENUES))
    price = pl.format("{}.{}", pl.col("cents") // 100, padded(pl.col("cents") % 100, 2))
    corr, size = padded(pl.col("corr"), 2), pl.col("size")
    if args.format == "taq":
        trf = ex == "D"
        columns = [
            taq_time(t),
            ex,
            lookup("sym", [f"{r} {s}".strip() for r, s in names]),
            lookup("cond", SPELLINGS),
            size,
            price,
            pl.when(~pl.col("utp")).then(pl.lit("N")),
            corr,
            (t - PRE) // 10**7 + pl.col("id"),
            pl.col("id"),
            pl.when("utp").then(pl.lit("N")).otherwise(pl.lit("C")),
            pl.when(trf).then(pl.lit("T")),
            taq_time(t - pl.col("delay")),
            pl.when(trf).then(taq_time(t - pl.col("delay") // 2)),
            (pl.col("cond") % len(CONDITIONS)).is_between(2, 6).cast(pl.UInt8),
        ]
    else:
        s = t // NS
        columns = [
            pl.lit(args.date),
            pl.format("{}:{}:{}.{}", s // 3600, padded(s // 60 % 60, 2), padded(s % 60, 2), padded(t % NS, 9)),
            ex,
            lookup("sym", [r for r, _ in names]),
            lookup("sym", [s for _, s in names]),
            lookup("cond", [c.strip() for c in SPELLINGS]),
            size,
            price,
            corr,
        ]
    df.select(c.alias(f"c{i}") for i, c in enumerate(columns)).write_csv(
        f, separator="|" if args.format == "taq" else ",", include_header=False, quote_style="never"
    )


def main() -> None:
    ap = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    ap.add_argument("--rows", type=int, required=True)
    ap.add_argument("--out", required=True)
    ap.add_argument("--format", choices=["taq", "wrds"], default="taq")
    ap.add_argument("--symbols", type=int, help="default: one per 5,000 rows, at most 10,000")
    ap.add_argument("--seed", type=int, default=1)
    ap.add_argument("--date", default="20240110", help="YYYYMMDD")
    ap.add_argument("--jumps", help="also write the planted jumps to this CSV file")
    args = ap.parse_args()
    symbols = min(10_000, max(1, args.rows // 5000)) if args.symbols is None else args.symbols
    if not 1 <= symbols <= min(args.rows, 100_000):
        ap.error("--symbols must be between 1 and the smaller of --rows and 100,000")

    rng = np.random.default_rng(args.seed)
    names, counts = universe(rng, symbols, args.rows)
    with (
        open(args.out, "wb", buffering=0) as f,
        open(args.jumps, "w") if args.jumps else contextlib.nullcontext() as planted,
    ):
        f.write((TAQ_HEADER if args.format == "taq" else WRDS_HEADER).encode() + b"\n")
        if planted:
            planted.write("symbol,seconds_after_midnight,log_size\n")
        batch, pending = [], 0
        for i, ((root, suffix), n) in enumerate(zip(names, counts, strict=True)):
            trades, jumps = one_symbol(rng, n, utp=len(root) == 4)
            batch.append({**trades, "sym": np.full(n, i)})
            pending += n
            if planted:
                symbol = f"{root} {suffix}".strip()
                planted.writelines(f"{symbol},{when / NS:.9f},{size:.6f}\n" for when, size in jumps)
            if pending >= BATCH_ROWS or i == symbols - 1:
                write_batch(f, batch, names, args)
                batch, pending = [], 0
        if args.format == "taq":
            f.write(f"END|{args.date}|{args.rows}{'|' * 12}\n".encode())


if __name__ == "__main__":
    main()
