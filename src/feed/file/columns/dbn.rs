//! Databento's binary encoding.

use std::io::{self, Cursor, Read};
use std::sync::Arc;

use arrow_array::builder::{Float64Builder, StringBuilder, UInt64Builder};
use arrow_array::{Array, ArrayRef};
use dbn::decode::{DbnDecoder, DbnMetadata, DecodeRecordRef};
use dbn::{
    BboMsg, CbboMsg, Cmbp1Msg, MboMsg, Mbp1Msg, Mbp10Msg, OhlcvMsg, PitSymbolMap, Record,
    RecordRef, Schema, SymbolIndex, TradeMsg, UNDEF_PRICE, UNDEF_TIMESTAMP,
};

use super::{Batch, SendPiece};
use crate::feed::file::bytes::Reader;
use crate::feed::file::convert::{Converter, Job, Piece};
use crate::feed::file::table::STATISTICS;

pub const CONVERTER: Converter = Converter {
    format: Some("databento"),
    ..Converter::of_columns("DBN", |head, _| matches!(head, [b'D', b'B', b'N', 1..=9, ..]), read)
};

const BATCH_ROWS: usize = 4096;

/// Fails where the bytes end within a record, which the decoder would take for the end.
struct Whole {
    reader: Reader,
    /// Of the metadata or of the current record.
    bytes_left: usize,
}

impl Whole {
    fn new(mut reader: Reader) -> io::Result<Self> {
        let mut start = [[0; 4]; 2];
        reader.read_exact(start.as_flattened_mut())?;
        let bytes_left = 8 + u32::from_le_bytes(start[1]) as usize;
        Ok(Self { reader: Box::new(Cursor::new(start.concat()).chain(reader)), bytes_left })
    }
}

impl Read for Whole {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer).map_err(io::Error::other)?;
        if count == 0 && !buffer.is_empty() && self.bytes_left > 0 {
            return Err(io::Error::other("it ends within a record"));
        }
        // A record starts with its length in words of four bytes.
        while self.bytes_left < count {
            self.bytes_left += 4 * usize::from(buffer[self.bytes_left].max(1));
        }
        self.bytes_left -= count;
        Ok(count)
    }
}

/// A record's action, and its price, bid and ask in billionths; of a bar, its close, open and volume.
fn prices_of(record: RecordRef<'_>) -> Option<(u8, [i64; 3])> {
    let alone = |price| [price, UNDEF_PRICE, UNDEF_PRICE];
    macro_rules! with_book {
        ($type:ty, $action:expr) => {
            record
                .try_get::<$type>()
                .ok()
                .map(|it| ($action(it), [it.price, it.levels[0].bid_px, it.levels[0].ask_px]))
        };
    }
    (record.try_get::<TradeMsg>().ok().map(|it| (it.action as u8, alone(it.price))))
        .or_else(|| record.try_get::<MboMsg>().ok().map(|it| (it.action as u8, alone(it.price))))
        .or_else(|| {
            record
                .try_get::<OhlcvMsg>()
                .ok()
                .map(|it| (b'T', [it.close, it.open, it.volume as i64]))
        })
        .or_else(|| with_book!(Mbp1Msg, |it: &Mbp1Msg| it.action as u8))
        .or_else(|| with_book!(Mbp10Msg, |it: &Mbp10Msg| it.action as u8))
        .or_else(|| with_book!(Cmbp1Msg, |it: &Cmbp1Msg| it.action as u8))
        .or_else(|| with_book!(BboMsg, |_| b'N'))
        .or_else(|| with_book!(CbboMsg, |_| b'N'))
}

#[derive(Default)]
struct Builders {
    /// The time, the publisher and the instrument.
    numbers: [UInt64Builder; 3],
    /// The symbol and the action.
    texts: [StringBuilder; 2],
    prices: [Float64Builder; 3],
}

impl Builders {
    fn take(&mut self, prices: usize) -> Piece {
        let numbers = self.numbers.iter_mut().map(|it| Arc::new(it.finish()) as ArrayRef);
        let texts = self.texts.iter_mut().map(|it| Arc::new(it.finish()) as ArrayRef);
        let prices = self
            .prices
            .each_mut()
            .map(|it| Arc::new(it.finish()) as ArrayRef)
            .into_iter()
            .take(prices);
        let columns: Vec<ArrayRef> = numbers.chain(texts).chain(prices).collect();
        Piece::Columns(Batch {
            rows: columns[0].len(),
            columns: columns.into_iter().map(Some).collect(),
        })
    }
}

fn read(job: Job, send: &mut SendPiece<'_>) -> io::Result<()> {
    let mut decoder = DbnDecoder::new(Whole::new(job.reader)?).map_err(io::Error::other)?;
    let (schema, dated) = (decoder.metadata().schema, decoder.metadata().symbol_map().ok());
    let names: &[&str] = match schema {
        Some(Schema::Statistics) => {
            return Err(io::Error::new(io::ErrorKind::Unsupported, STATISTICS));
        }
        Some(Schema::Trades | Schema::Mbo) => &["price"],
        Some(schema) if schema.as_str().starts_with("ohlcv") => &["close", "open", "volume"],
        _ => &["price", "bid_px", "ask_px"],
    };
    send(Piece::Lines(
        format!("ts_event,publisher_id,instrument_id,symbol,action,{}\n", names.join(",")).into(),
    ))?;

    // A live recording names its instruments as it goes.
    let (mut live, mut rows, mut digits) =
        (PitSymbolMap::new(), Builders::default(), itoa::Buffer::new());
    let mut read_batch = |rows: &mut Builders| -> dbn::Result<bool> {
        while rows.numbers[0].values_slice().len() < BATCH_ROWS {
            let Some(record) = decoder.decode_record_ref()? else { return Ok(false) };
            live.on_record(record)?;
            let Some((action, prices)) = prices_of(record) else { continue };
            let header = record.header();
            // A sampled quote's event time is that of the last trade.
            let is_sampled = action == b'N' && (record.has::<BboMsg>() || record.has::<CbboMsg>());
            let time = if is_sampled || header.ts_event == UNDEF_TIMESTAMP {
                record.raw_index_ts()
            } else {
                header.ts_event
            };
            let numbers = [time, header.publisher_id.into(), header.instrument_id.into()];
            rows.numbers.iter_mut().zip(numbers).for_each(|(column, it)| column.append_value(it));
            let symbol = live.get_for_rec(&record).or_else(|| dated.as_ref()?.get_for_rec(&record));
            rows.texts[0].append_value(
                symbol.map_or_else(|| digits.format(header.instrument_id), String::as_str),
            );
            rows.texts[1].append_value(if action == b'T' { "T" } else { "N" });
            for (column, price) in rows.prices.iter_mut().zip(prices) {
                column.append_option((price != UNDEF_PRICE).then(|| price as f64 / 1e9));
            }
        }
        Ok(true)
    };
    loop {
        // The rows before a fault are sent first.
        let has_more = read_batch(&mut rows);
        send(rows.take(names.len()))?;
        if !has_more.map_err(io::Error::other)? {
            return Ok(());
        }
    }
}
