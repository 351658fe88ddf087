//! Databento's binary encoding.

use std::io::{self, Cursor, Read, Write};

use dbn::decode::{DbnDecoder, DbnMetadata, DecodeRecordRef};
use dbn::{
    BboMsg, CbboMsg, Cmbp1Msg, MboMsg, Mbp1Msg, Mbp10Msg, OhlcvMsg, PitSymbolMap, Record,
    RecordRef, Schema, SymbolIndex, TradeMsg, UNDEF_PRICE, UNDEF_TIMESTAMP,
};

use super::{Converter, Job, push_field};
use crate::feed::file::bytes::Reader;
use crate::feed::file::pipe::Out;

pub const CONVERTER: Converter = Converter {
    format: Some("databento"),
    ..Converter::new("DBN", |head, _| matches!(head, [b'D', b'B', b'N', 1..=9, ..]), write)
};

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

/// A record's action, and its price, bid and ask in billionths; of a bar, its close and open.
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
            record.try_get::<OhlcvMsg>().ok().map(|it| (b'T', [it.close, it.open, UNDEF_PRICE]))
        })
        .or_else(|| with_book!(Mbp1Msg, |it: &Mbp1Msg| it.action as u8))
        .or_else(|| with_book!(Mbp10Msg, |it: &Mbp10Msg| it.action as u8))
        .or_else(|| with_book!(Cmbp1Msg, |it: &Cmbp1Msg| it.action as u8))
        .or_else(|| with_book!(BboMsg, |_| b'N'))
        .or_else(|| with_book!(CbboMsg, |_| b'N'))
}

fn write(job: Job, out: &mut Out) -> io::Result<()> {
    let mut decoder = DbnDecoder::new(Whole::new(job.reader)?).map_err(io::Error::other)?;
    let (schema, dated) = (decoder.metadata().schema, decoder.metadata().symbol_map().ok());
    let has_bars = schema.is_some_and(|schema| schema.as_str().starts_with("ohlcv"));
    let has_book = !has_bars && !matches!(schema, Some(Schema::Trades | Schema::Mbo));
    let names: &[&str] = match (has_bars, has_book) {
        (true, _) => &["close", "open"],
        (_, true) => &["price", "bid_px", "ask_px"],
        _ => &["price"],
    };
    writeln!(out, "ts_event,instrument_id,symbol,action,{}", names.join(","))?;

    // A live recording names its instruments as it goes.
    let (mut live, mut line, mut digits) = (PitSymbolMap::new(), Vec::new(), itoa::Buffer::new());
    while let Some(record) = decoder.decode_record_ref().map_err(io::Error::other)? {
        live.on_record(record).map_err(io::Error::other)?;
        let Some((action, prices)) = prices_of(record) else { continue };
        let header = record.header();
        // A sampled quote's event time is that of the last trade.
        let is_sampled = action == b'N' && (record.has::<BboMsg>() || record.has::<CbboMsg>());
        let time = if is_sampled || header.ts_event == UNDEF_TIMESTAMP {
            record.raw_index_ts()
        } else {
            header.ts_event
        };
        line.clear();
        for number in [time, header.instrument_id.into()] {
            line.extend(digits.format(number).bytes().chain([b',']));
        }
        let symbol = live.get_for_rec(&record).or_else(|| dated.as_ref()?.get_for_rec(&record));
        push_field(
            &mut line,
            symbol.map_or(digits.format(header.instrument_id), String::as_str).as_bytes(),
        );
        line.extend([b',', if action.is_ascii_alphabetic() { action } else { b'N' }]);
        for price in &prices[..names.len()] {
            line.push(b',');
            if *price != UNDEF_PRICE {
                line.extend(digits.format(*price).bytes().chain(*b"e-9"));
            }
        }
        line.push(b'\n');
        out.write_all(&line)?;
    }
    Ok(())
}
