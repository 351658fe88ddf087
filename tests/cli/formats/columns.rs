//! Typed columns, in each type that data frames give them.

use std::sync::Arc;

use arrow_array::types::Int32Type;
use arrow_array::*;
use arrow_ipc::writer::{FileWriter, StreamWriter};
use parquet::arrow::ArrowWriter;

use super::{Comparison, Trade, trades};
use crate::support::*;

fn batch<const N: usize>(columns: [(&str, ArrayRef); N]) -> RecordBatch {
    RecordBatch::try_from_iter(columns).unwrap()
}

fn column<A: Array + From<Vec<T>> + 'static, T>(
    trades: &[Trade],
    cell: impl Fn(&Trade) -> T,
) -> ArrayRef {
    Arc::new(A::from(trades.iter().map(cell).collect()))
}

fn instants(trades: &[Trade]) -> ArrayRef {
    Arc::new(
        TimestampNanosecondArray::from_iter_values(trades.iter().map(Trade::nanos))
            .with_timezone("Asia/Tokyo"),
    )
}

pub fn table_of(trades: &[Trade]) -> RecordBatch {
    let symbols = column::<StringArray, _>(trades, |_| "SIM1");
    batch([
        ("time", instants(trades)),
        ("symbol", symbols),
        ("price", column::<Float64Array, _>(trades, Trade::price)),
    ])
}

pub fn feather(table: &RecordBatch) -> Vec<u8> {
    let mut writer = FileWriter::try_new(Vec::new(), &table.schema()).unwrap();
    writer.write(table).unwrap();
    writer.into_inner().unwrap()
}

fn stream(table: &RecordBatch) -> Vec<u8> {
    let mut writer = StreamWriter::try_new(Vec::new(), &table.schema()).unwrap();
    writer.write(table).unwrap();
    writer.into_inner().unwrap()
}

fn parquet(table: &RecordBatch) -> Vec<u8> {
    let mut writer = ArrowWriter::try_new(Vec::new(), table.schema(), None).unwrap();
    writer.write(table).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn every_type_of_column_gives_the_events_of_the_text() {
    let all = &trades();
    let same = Comparison::of_trades(all);
    let local_millis = |t: &Trade| t.nanos() / 1_000_000 - 4 * 3_600_000;
    let categories: DictionaryArray<Int32Type> = all.iter().map(|_| "SIM1").collect();
    let cents = Decimal128Array::from_iter_values(all.iter().map(|t| t.cents.into()));
    for table in [
        table_of(all),
        batch([
            ("Ticker", Arc::new(categories)),
            ("Unused", column::<BinaryArray, _>(all, |_| &b"\xff,\n"[..])),
            ("Price", Arc::new(cents.with_precision_and_scale(12, 2).unwrap())),
            ("Timestamp", column::<TimestampMillisecondArray, _>(all, local_millis)),
        ]),
        batch([
            ("date", column::<Date32Array, _>(all, |t| (local_millis(t) / 86_400_000) as i32)),
            (
                "time",
                column::<Time64MicrosecondArray, _>(all, |t| local_millis(t) % 86_400_000 * 1000),
            ),
            ("symbol", column::<StringViewArray, _>(all, |_| "SIM1")),
            ("price", column::<Float32Array, _>(all, |t| t.price() as f32)),
        ]),
        batch([
            ("time", column::<Int64Array, _>(all, |t| t.nanos() / 1000)),
            ("symbol", column::<LargeStringArray, _>(all, |_| "SIM1")),
            ("price", column::<StringArray, _>(all, |t| t.price().to_string())),
        ]),
    ] {
        for write in [feather, stream, parquet] {
            same.check("table --calendar nyse", write(&table));
        }
    }
}

#[test]
fn a_missing_price_is_counted_and_no_zero() {
    let (all, desk) = (&trades(), Desk::new());
    let prices = column::<Float64Array, _>(all, |t| match t.id {
        3000 => None,
        3001 => Some(f64::NAN),
        _ => Some(t.price()),
    });
    for write in [feather, parquet] {
        desk.write("A", write(&batch([("time", instants(all)), ("price", prices.clone())])));
        let ran = desk.run("replay A --calendar nyse --clean none --json").ok();
        assert_eq!(ran.summary()["ticks"], all.len() - 2);
        assert!(!ran.stderr.contains("below zero"), "{}", ran.stderr);
    }
}

/// Unpacked, the unused column would take 3 GB.
#[test]
#[ignore = "needs prlimit"]
fn a_column_that_is_not_needed_is_not_unpacked() {
    let all = &trades()[..3000];
    let keys = Int32Array::from(vec![0; all.len()]);
    let notes = DictionaryArray::new(keys, Arc::new(StringArray::from(vec!["x".repeat(1 << 20)])));
    let prices = column::<Float64Array, _>(all, Trade::price);
    let table = batch([("time", instants(all)), ("notes", Arc::new(notes)), ("price", prices)]);
    for write in [feather, parquet] {
        let desk = Desk::new();
        desk.write("A", write(&table));
        let mut command = assert_cmd::Command::new("prlimit");
        command.args([
            "--data=300000000",
            env!("CARGO_BIN_EXE_jumpwatch"),
            "replay",
            "--json",
            "--threads=1",
        ]);
        assert_eq!(Ran::of(command.arg(desk.path("A"))).ok().summary()["rows"], all.len());
    }
}

#[test]
fn a_parquet_schema_of_any_depth_is_refused_without_a_crash() {
    // In Thrift's compact protocol: version 1, and a list of 50,001 structs.
    let mut footer = vec![0x15, 0x02, 0x19, 0xfc, 0xd1, 0x86, 0x03];
    // Each is an optional group named "a" with one child, but for the last, which is a double.
    footer.extend([0x35, 0x02, 0x18, 0x01, b'a', 0x15, 0x02, 0x00].repeat(50_000));
    footer.extend([0x15, 0x0a, 0x25, 0x02, 0x18, 0x01, b'a', 0x00]);
    // There are no rows and no row groups.
    footer.extend([0x16, 0x00, 0x19, 0x0c, 0x00]);
    let length = (footer.len() as u32).to_le_bytes();
    let file = [b"PAR1", &footer[..], &length, b"PAR1"].concat();
    Desk::new()
        .write("deep.parquet", file)
        .run("replay deep.parquet")
        .ends(2, "nested over 64 deep");
}
