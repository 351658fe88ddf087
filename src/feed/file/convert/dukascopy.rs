//! Dukascopy's hourly tick files, `SYMBOL/YYYY/MM/DD/HHh_ticks.bi5`, with months counted from 00.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

use jiff::civil::Date;
use lzma_rust2::LzmaReader;

use super::{Converter, Job};
use crate::feed::file::names::is_currency;
use crate::feed::file::pipe::Out;
use crate::market::Symbol;

pub const CONVERTER: Converter = Converter {
    format: Some("dukascopy"),
    date: |_, path| place(path).map(|(_, date)| date),
    symbol: |path| place(path).map(|(symbol, _)| symbol),
    ..Converter::new("bi5", |head, _| head.starts_with(b"\x5d\0\0"), write)
};

const MOST_MEMORY_KIB: u32 = 256 * 1024;

fn place(path: &Path) -> Option<(Symbol, Date)> {
    let path = std::path::absolute(path).ok()?;
    let mut folders = path.iter().rev().skip(1).map(|folder| folder.to_str());
    let mut next = || folders.next().flatten();
    let (day, month, year) =
        (next()?.parse().ok()?, next()?.parse::<i8>().ok()?, next()?.parse().ok()?);
    Some((next()?.parse().ok()?, Date::new(year, month.checked_add(1)?, day).ok()?))
}

/// The file does not say where its decimal point is. No return depends on it.
fn decimals(symbol: &str) -> u8 {
    let is_pair = symbol
        .split_at_checked(3)
        .is_some_and(|(base, quote)| is_currency(base) && is_currency(quote));
    if is_pair && !["JPY", "HUF", "RUB"].iter().any(|small| symbol.ends_with(small)) {
        5
    } else {
        3
    }
}

fn write(job: Job, out: &mut Out) -> io::Result<()> {
    let name = job.path.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    let hour =
        name.find("h_ticks").and_then(|end| name.get(end.checked_sub(2)?..end)?.parse::<u8>().ok());
    let hour = hour.ok_or_else(|| {
        io::Error::other("only its name tells its hour; name it as 13h_ticks.bi5")
    })?;
    let decimals = place(&job.path).map_or(5, |(symbol, _)| decimals(symbol.as_str()));
    let mut records = BufReader::new(LzmaReader::new_mem_limit(
        BufReader::new(job.reader),
        MOST_MEMORY_KIB,
        None,
    )?);
    writeln!(out, "time,bid,ask")?;
    while !records.fill_buf()?.is_empty() {
        let mut record = [[0; 4]; 5];
        records.read_exact(record.as_flattened_mut())?;
        let [millis, ask, bid, ..] = record.map(u32::from_be_bytes);
        let (minute, second) = (millis / 60_000, millis / 1000 % 60);
        writeln!(
            out,
            "{hour}:{minute:02}:{second:02}.{:03},{bid}e-{decimals},{ask}e-{decimals}",
            millis % 1000
        )?;
    }
    Ok(())
}
