//! The currency ticks and bars of HistData and Dukascopy.

use std::path::Path;

use jiff::tz::TimeZone;

use super::Format;
use crate::feed::file::names;
use crate::feed::file::table::detect::sample::Kind;
use crate::market::{Calendar, Symbol};

pub static HISTDATA: Format = Format {
    calendar: |_| Calendar::fx(),
    // Five hours behind UTC all year; the database's names have the sign reversed.
    zone: || TimeZone::get("Etc/GMT+5").ok(),
    symbol_in: pair_in,
    missing_header: |sample| {
        let time = sample.first(0);
        let has_no_volume = sample.values(sample.width.checked_sub(1)?).all(|volume| volume == "0");
        let is_compact =
            sample.kind(0) == Kind::Moment && time.find(' ') == Some(8) && !time.contains(':');
        match (sample.width, time.len()) {
            (4, 18) if is_compact => Some("time,bid,ask"),
            (6, 15) if is_compact && has_no_volume => Some("time,open,high,low,close"),
            _ => None,
        }
    },
    ..Format::plain("histdata", "HistData")
};

pub static DUKASCOPY: Format = Format {
    calendar: |_| Calendar::fx(),
    zone: || Some(TimeZone::UTC),
    symbol_in: pair_in,
    has_header: |names, _| {
        names.has("gmttime localtime") && (names.has("askvolume") || names.key(0) == "gmttime")
    },
    ..Format::plain("dukascopy", "Dukascopy")
};

/// The pair in `DAT_ASCII_EURUSD_T_202001.csv` or `EURUSD_Ticks_03.12.2012.csv`.
fn pair_in(path: &Path) -> Option<Symbol> {
    let name = path.file_name()?.to_str()?.to_uppercase();
    let mut words = name.split(|c: char| !c.is_ascii_alphabetic());
    let pair = words.find(|word| {
        word.len() == 6 && (names::is_currency(&word[..3]) || names::is_currency(&word[3..]))
    });
    pair.and_then(|pair| pair.parse().ok()).or_else(|| names::symbol_in(path))
}
