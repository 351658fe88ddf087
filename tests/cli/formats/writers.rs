//! Binary formats, from the libraries of those who define them.

use std::io::{Cursor, Write};
use std::sync::Arc;

use dbn::encode::{DbnEncoder, EncodeRecord};
use parquet::data_type::{ByteArrayType, DoubleType, Int64Type};
use parquet::file::writer::SerializedFileWriter;

use super::Trade;

pub fn zip(members: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in members {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub fn dbn(trades: &[Trade]) -> Vec<u8> {
    let day = dbn::RecordHeader::new::<dbn::TradeMsg>(0, 1, 7, trades[0].nanos() as u64)
        .ts_event()
        .unwrap()
        .date();
    let interval = dbn::MappingInterval {
        start_date: day,
        end_date: day.next_day().unwrap(),
        symbol: "7".into(),
    };
    let metadata = dbn::Metadata::builder()
        .dataset("XNAS.ITCH")
        .schema(Some(dbn::Schema::Trades))
        .start(0)
        .stype_in(Some(dbn::SType::RawSymbol))
        .stype_out(dbn::SType::InstrumentId)
        .mappings(vec![dbn::SymbolMapping { raw_symbol: "SIM1".into(), intervals: vec![interval] }])
        .build();
    let mut bytes = Vec::new();
    let mut encoder = DbnEncoder::new(&mut bytes, &metadata).unwrap();
    for trade in trades {
        let time = trade.nanos() as u64;
        let hd = dbn::RecordHeader::new::<dbn::TradeMsg>(dbn::rtype::MBP_0, 1, 7, time);
        let record = dbn::TradeMsg {
            hd,
            price: trade.cents * 10_000_000,
            action: b'T' as _,
            ts_recv: time + 900,
            ..Default::default()
        };
        encoder.encode_record(&record).unwrap();
    }
    bytes
}

/// With instants and floats, or with New York's clock and decimals.
pub fn parquet(trades: &[Trade], is_utc: bool) -> Vec<u8> {
    let price = if is_utc { "DOUBLE price" } else { "INT64 price (DECIMAL(18,2))" };
    let schema = format!(
        "message ticks {{ REQUIRED INT64 time (TIMESTAMP(NANOS,{is_utc})); OPTIONAL BINARY symbol (STRING); REQUIRED {price}; }}"
    );
    let schema = Arc::new(parquet::schema::parser::parse_message_type(&schema).unwrap());
    let mut file = SerializedFileWriter::new(Vec::new(), schema, Default::default()).unwrap();
    for trades in trades.chunks(3000) {
        let mut group = file.next_row_group().unwrap();
        let times: Vec<i64> =
            trades.iter().map(|t| t.nanos() - i64::from(!is_utc) * 4 * 3_600_000_000_000).collect();
        for index in 0..3 {
            let mut column = group.next_column().unwrap().unwrap();
            match index {
                0 => column.typed::<Int64Type>().write_batch(&times, None, None),
                1 => column.typed::<ByteArrayType>().write_batch(
                    &vec!["SIM1".into(); trades.len()],
                    Some(&vec![1; trades.len()]),
                    None,
                ),
                _ if is_utc => column.typed::<DoubleType>().write_batch(
                    &trades.iter().map(Trade::price).collect::<Vec<_>>(),
                    None,
                    None,
                ),
                _ => column.typed::<Int64Type>().write_batch(
                    &trades.iter().map(|t| t.cents).collect::<Vec<_>>(),
                    None,
                    None,
                ),
            }
            .unwrap();
            column.close().unwrap();
        }
        group.close().unwrap();
    }
    file.into_inner().unwrap()
}

/// One hour of Dukascopy's quotes, in thousandths.
pub fn bi5(trades: &[Trade]) -> Vec<u8> {
    let options = lzma_rust2::LzmaOptions::with_preset(1);
    let mut writer = lzma_rust2::LzmaWriter::new_use_header(
        Vec::new(),
        &options,
        Some(20 * trades.len() as u64),
    )
    .unwrap();
    for trade in trades {
        let record = [
            trade.nanos() / 1_000_000 % 3_600_000,
            10 * trade.cents + 10,
            10 * trade.cents - 10,
            0,
            0,
        ];
        writer.write_all(record.map(|field| (field as u32).to_be_bytes()).as_flattened()).unwrap();
    }
    writer.finish().unwrap()
}
