//! The vendors' layouts. To add one, write its file and list it in [`FORMATS`].

mod binance;
mod databento;
mod forex;
mod lean;
mod lobster;
mod massive;
mod taq;
mod tardis;

use std::path::Path;

use jiff::tz::TimeZone;

use super::detect::sample::Sample;
use super::{Hints, Layout, Names};
use crate::feed::file::names;
use crate::market::{Calendar, Nanos, Symbol};

/// The first that knows a table gets it.
pub static FORMATS: [&Format; 12] = [
    &taq::DAILY,
    &taq::WRDS,
    &taq::HIGHFREQUENCY,
    &lobster::FORMAT,
    &lean::FORMAT,
    &binance::FORMAT,
    &tardis::FORMAT,
    &databento::FORMAT,
    &massive::FORMAT,
    &forex::HISTDATA,
    &forex::DUKASCOPY,
    &TABLE,
];

pub static TABLE: Format = Format::plain("table", "plain table");

/// What a vendor's tables have that their header does not say.
#[derive(Debug)]
pub struct Format {
    /// For `--format`.
    pub name: &'static str,
    pub title: &'static str,
    /// The market of a symbol.
    pub calendar: fn(&str) -> Calendar,
    /// Of times without an offset, if not the calendar's.
    pub zone: fn() -> Option<TimeZone>,
    pub symbol_in: fn(&Path) -> Option<Symbol>,
    pub has_trailer: bool,
    pub(super) has_suffix_after_blank: bool,
    /// Whether all rows of a symbol are one series, whatever their venue.
    pub(super) has_one_price: bool,
    /// The unit in which its times count from midnight.
    pub(super) time_unit: Option<Nanos>,
    pub(super) has_header: fn(&Names, &Sample<'_>) -> bool,
    /// The names for rows that come without any, if they are this vendor's.
    pub(super) missing_header: fn(&Sample<'_>) -> Option<&'static str>,
    /// Changes what the general rules have found.
    pub(super) adjust: fn(&mut Layout, &Sample<'_>, &Hints),
}

impl Format {
    const fn plain(name: &'static str, title: &'static str) -> Self {
        Self {
            name,
            title,
            calendar: |_| Calendar::always_open(),
            zone: || None,
            symbol_in: names::symbol_in,
            has_trailer: false,
            has_suffix_after_blank: false,
            has_one_price: false,
            time_unit: None,
            has_header: |_, _| false,
            missing_header: |_| None,
            adjust: |_, _, _| {},
        }
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        FORMATS.into_iter().find(|format| format.name == name)
    }

    pub fn is_general(&self) -> bool {
        self == &TABLE
    }
}

impl PartialEq for Format {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

/// By the root of a symbol such as `ESZ6` or `ES.c.0`. CME's coins trade through the weekend.
fn cme_calendar(symbol: &str) -> Calendar {
    let root = symbol.split(['.', '-', ' ']).next().unwrap_or_default();
    let before_year = root.trim_end_matches(|c: char| c.is_ascii_digit());
    let before_month = before_year.get(..before_year.len().saturating_sub(1));
    let name = match before_month.filter(|_| before_year != root).unwrap_or(root) {
        "ZC" | "ZS" | "ZW" | "ZM" | "ZL" | "ZO" | "KE" => "cme-grains",
        "BTC" | "MBT" | "BFF" | "ETH" | "MET" | "SOL" | "MSL" | "XRP" | "MXP" => "24x7",
        _ => "cme",
    };
    Calendar::named(name).expect("these are built in")
}

/// The file's name up to the first of `marks`.
fn name_before(path: &Path, marks: &[&str]) -> Option<Symbol> {
    let name = path.file_name()?.to_str()?;
    let end = marks.iter().filter_map(|mark| name.find(mark)).min();
    end.and_then(|end| name[..end].parse().ok()).or_else(|| names::symbol_in(path))
}
