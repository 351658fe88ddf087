//! The blobs of the store, all little-endian. They are part of its format.

use std::borrow::Cow;

use rusqlite::Row;

use super::StoreError;
use crate::event::GapCause;
use crate::market::{BarLength, Symbol, Timestamp};
use crate::monitor::{Closes, Entry, Page};

/// A kind, a time, a price, and a count of ticks or the number of a cause.
const ENTRY_BYTES: usize = 1 + 8 + 8 + 4;

/// The symbol and the date of a value, which its checksum covers too.
pub type Key<'a> = (&'a str, &'a str);

pub fn checksum((symbol, date): Key<'_>, bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    [symbol.as_bytes(), date.as_bytes(), bytes].iter().for_each(|part| hasher.update(part));
    hasher.finalize()
}

pub fn with_checksum(key: Key<'_>, mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(checksum(key, &bytes).to_le_bytes());
    bytes
}

/// What comes before the checksum of `blob`, if that is right.
pub fn verified<'a>(key: Key<'_>, blob: &'a [u8]) -> Result<&'a [u8], StoreError> {
    match blob.split_last_chunk() {
        Some((bytes, sum)) if checksum(key, bytes).to_le_bytes() == *sum => Ok(bytes),
        _ => Err(damaged()),
    }
}

/// A blob from before format 5 has no checksum, and so is a whole number of `unit`s long.
fn checked<'a>(key: Key<'_>, blob: &'a [u8], unit: usize) -> Result<&'a [u8], StoreError> {
    if blob.len().is_multiple_of(unit) { Ok(blob) } else { verified(key, blob) }
}

pub fn checked_entries<'a>(key: Key<'_>, blob: &'a [u8]) -> Result<&'a [u8], StoreError> {
    checked(key, blob, ENTRY_BYTES)
}

/// Of one grid, or of several.
pub fn checked_returns<'a>(key: Key<'_>, blob: &'a [u8]) -> Result<&'a [u8], StoreError> {
    checked(key, blob, size_of::<f64>())
}

/// The JSON of a `text` of formats 5 to 7, which has its checksum on a line of its own.
pub fn checked_json<'a>(key: Key<'_>, text: &'a str) -> Result<&'a str, StoreError> {
    match text.split_once('\n') {
        Some((json, sum)) if sum.parse() == Ok(checksum(key, json.as_bytes())) => Ok(json),
        Some(_) => Err(damaged()),
        None => Ok(text),
    }
}

/// A column's bytes, whatever has become of its type.
pub fn bytes<'a>(row: &'a Row<'_>, column: usize) -> &'a [u8] {
    row.get_ref(column).ok().and_then(|value| value.as_bytes().ok()).unwrap_or(b"?")
}

pub fn text<'a>(row: &'a Row<'_>, column: usize) -> Cow<'a, str> {
    String::from_utf8_lossy(bytes(row, column))
}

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

pub fn put_entries(entries: &[Entry], out: &mut Vec<u8>) {
    for entry in entries {
        let (kind, time, price, number) = match *entry {
            Entry::Price(time, price, ticks) => (0u8, time.as_nanos(), price, ticks),
            Entry::Gap(cause) => (1, 0, 0.0, cause.number().into()),
            Entry::Clock(now) => (2, now.as_nanos(), 0.0, 0),
            Entry::Ended => (3, 0, 0.0, 0),
            Entry::Open(time, price) => (4, time.as_nanos(), price, 0),
        };
        out.push(kind);
        out.extend(time.to_le_bytes());
        out.extend(price.to_le_bytes());
        out.extend(number.to_le_bytes());
    }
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
    let key = (symbol.as_str(), &*page.date.to_string());
    [key.0, key.1].iter().for_each(|part| put_sized(part.as_bytes(), out));
    let length = ENTRY_BYTES * page.entries.len();
    out.extend(((length + size_of::<u32>()) as u32).to_le_bytes());
    put_entries(&page.entries, out);
    out.extend(checksum(key, &out[out.len() - length..]).to_le_bytes());
}

/// Takes the next page off a checkpoint, with its entries still encoded and not checked.
pub fn take_page<'a>(bytes: &mut &'a [u8]) -> Result<([Cow<'a, str>; 2], &'a [u8]), StoreError> {
    let key = [take_sized(bytes)?, take_sized(bytes)?].map(String::from_utf8_lossy);
    Ok((key, take_sized(bytes)?))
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

pub fn from_closes(Closes { bar, prices }: &Closes) -> Vec<u8> {
    let prices = prices.iter().flat_map(|price| price.to_le_bytes());
    bar.seconds().to_le_bytes().into_iter().chain(prices).collect()
}

pub fn to_closes(mut bytes: &[u8]) -> Result<Closes, StoreError> {
    let bar =
        BarLength::from_seconds(u32::from_le_bytes(take(&mut bytes)?)).map_err(|_| damaged())?;
    Ok(Closes {
        bar,
        prices: bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn from_entries(entries: &[Entry]) -> Vec<u8> {
        let mut out = Vec::new();
        put_entries(entries, &mut out);
        out
    }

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

    #[test]
    fn any_flipped_bit_and_another_day_are_found_by_the_checksum() {
        let (key, entries) =
            (("A", "2024-07-10"), from_entries(&[Entry::Clock(Timestamp::from_nanos(9))]));
        let blob = with_checksum(key, entries.clone());
        assert!([&blob, &entries].iter().all(|it| checked_entries(key, it).unwrap() == entries));
        assert!(checked_entries(("A", "2024-07-11"), &blob).is_err());
        for bit in 0..8 * blob.len() {
            let mut flipped = blob.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(checked_entries(key, &flipped).is_err());
        }
    }
}
