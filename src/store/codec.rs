//! The blobs of the store, all little-endian. They are part of its format.

use jiff::civil::Date;

use super::StoreError;
use crate::event::GapCause;
use crate::market::{BarLength, Symbol, Timestamp};
use crate::monitor::{Entry, Page};

/// A kind, a time, a price, and a count of ticks or the number of a cause.
const ENTRY_BYTES: usize = 1 + 8 + 8 + 4;

pub fn damaged() -> StoreError {
    StoreError::Damaged("a stored value has the wrong form".to_owned())
}

/// A symbol or a date from its column.
pub fn parse<T: std::str::FromStr>(text: &str) -> Result<T, StoreError> {
    text.parse().map_err(|_| damaged())
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], StoreError> {
    let (first, rest) = bytes.split_first_chunk().ok_or_else(damaged)?;
    *bytes = rest;
    Ok(*first)
}

fn put_sized(part: &[u8], out: &mut Vec<u8>) {
    out.extend((part.len() as u32).to_le_bytes());
    out.extend(part);
}

fn take_sized<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8], StoreError> {
    let length = u32::from_le_bytes(take(bytes)?) as usize;
    bytes.split_off(..length).ok_or_else(damaged)
}

pub fn from_entries(entries: &[Entry]) -> Vec<u8> {
    let mut out = Vec::with_capacity(entries.len() * ENTRY_BYTES);
    for entry in entries {
        let (kind, time, price, number) = match *entry {
            Entry::Price(time, price, ticks) => (0u8, time.as_nanos(), price, ticks),
            Entry::Gap(cause) => (1, 0, 0.0, cause.number().into()),
            Entry::Clock(now) => (2, now.as_nanos(), 0.0, 0),
            Entry::Ended => (3, 0, 0.0, 0),
            Entry::Open(time, price) => (4, time.as_nanos(), price, 0),
        };
        out.extend(
            [kind]
                .into_iter()
                .chain(time.to_le_bytes())
                .chain(price.to_le_bytes())
                .chain(number.to_le_bytes()),
        );
    }
    out
}

pub fn to_entries(mut bytes: &[u8]) -> Result<Vec<Entry>, StoreError> {
    let mut entries = Vec::with_capacity(bytes.len() / ENTRY_BYTES);
    while !bytes.is_empty() {
        let ([kind], time) =
            (take(&mut bytes)?, Timestamp::from_nanos(i64::from_le_bytes(take(&mut bytes)?)));
        let (price, number) =
            (f64::from_le_bytes(take(&mut bytes)?), u32::from_le_bytes(take(&mut bytes)?));
        entries.push(match kind {
            0 => Entry::Price(time, price, number),
            1 => Entry::Gap(*GapCause::ALL.get(number as usize).ok_or_else(damaged)?),
            2 => Entry::Clock(time),
            3 => Entry::Ended,
            4 => Entry::Open(time, price),
            _ => return Err(damaged()),
        });
    }
    Ok(entries)
}

/// Appends a page to a checkpoint: its symbol, date and entries, each after its length.
pub fn put_page(symbol: &Symbol, page: &Page, out: &mut Vec<u8>) {
    put_sized(symbol.as_str().as_bytes(), out);
    put_sized(page.date.to_string().as_bytes(), out);
    put_sized(&from_entries(&page.entries), out);
}

/// Takes the next page off a checkpoint, with its entries still encoded.
pub fn take_page<'a>(bytes: &mut &'a [u8]) -> Result<(&'a str, Date, &'a [u8]), StoreError> {
    let mut text = || str::from_utf8(take_sized(bytes)?).map_err(|_| damaged());
    let (symbol, date) = (text()?, text()?.parse().map_err(|_| damaged())?);
    Ok((symbol, date, take_sized(bytes)?))
}

pub fn from_returns(returns: &[f64]) -> Vec<u8> {
    returns.iter().flat_map(|r| r.to_le_bytes()).collect()
}

pub fn to_returns(bytes: &[u8]) -> Result<Vec<f64>, StoreError> {
    let (whole, rest) = bytes.as_chunks();
    let returns: Vec<f64> = whole.iter().copied().map(f64::from_le_bytes).collect();
    if rest.is_empty() && returns.iter().all(|r| r.is_finite()) {
        Ok(returns)
    } else {
        Err(damaged())
    }
}

pub fn from_grids(grids: &[(BarLength, Vec<f64>)]) -> Vec<u8> {
    let mut out = Vec::new();
    for (bar, returns) in grids {
        out.extend(bar.seconds().to_le_bytes());
        put_sized(&from_returns(returns), &mut out);
    }
    out
}

pub fn to_grids(mut bytes: &[u8]) -> Result<Vec<(BarLength, Vec<f64>)>, StoreError> {
    let mut grids = Vec::new();
    while !bytes.is_empty() {
        let bar = BarLength::from_seconds(u32::from_le_bytes(take(&mut bytes)?))
            .map_err(|_| damaged())?;
        grids.push((bar, to_returns(take_sized(&mut bytes)?)?));
    }
    Ok(grids)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_have_the_bytes_of_format_one() {
        let entries =
            [Entry::Price(Timestamp::from_nanos(258), 1.0, 7), Entry::Gap(GapCause::Restart)];
        let price = [0, 2, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xf0, 0x3f, 7, 0, 0, 0];
        let bytes = [&price[..], &[1], &[0; 16], &[4, 0, 0, 0]].concat();
        assert_eq!(from_entries(&entries), bytes);
        assert_eq!(to_entries(&bytes).unwrap(), entries);
        assert!(to_entries(&bytes[1..]).is_err());
    }
}
