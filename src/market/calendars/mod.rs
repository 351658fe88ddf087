//! The exchanges whose days and hours are a table. `renew.py` writes the tables.
//!
//! A table has its zone, the years that it covers, the usual hours `from` each date on, and then
//! every date that is not as usual, with its hours or `closed`. Usually a market trades on weekdays.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::OnceLock;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::Hours;
use super::calendar::is_weekday;

macro_rules! exchanges {
    ($($name:literal),*) => {
        [$(Exchange { name: $name, text: include_str!(concat!($name, ".txt")), table: OnceLock::new() }),*]
    };
}

pub(super) static EXCHANGES: [Exchange; 12] = exchanges![
    "us-extended",
    "cme",
    "cme-grains",
    "lse",
    "xetra",
    "euronext",
    "tokyo",
    "hkex",
    "shanghai",
    "nse",
    "asx",
    "tsx"
];

pub(super) struct Exchange {
    pub name: &'static str,
    text: &'static str,
    table: OnceLock<Table>,
}

pub(super) struct Table {
    pub zone: TimeZone,
    pub years: RangeInclusive<i16>,
    /// Oldest first.
    pub usual: Vec<(Date, Hours)>,
    /// `None` where it is shut.
    unusual: BTreeMap<Date, Option<Hours>>,
}

impl Exchange {
    pub fn table(&self) -> &Table {
        self.table.get_or_init(|| Table::read(self.text).expect("a test reads every table"))
    }
}

impl PartialEq for Exchange {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Exchange {}

impl std::fmt::Debug for Exchange {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name)
    }
}

impl Table {
    fn read(text: &str) -> Option<Self> {
        let mut lines = text.lines().filter(|line| !line.starts_with('#'));
        let zone = TimeZone::get(lines.next()?.strip_prefix("zone ")?).ok()?;
        let (first, last) = lines.next()?.strip_prefix("years ")?.split_once('-')?;
        let (mut usual, mut unusual) = (Vec::new(), BTreeMap::new());
        for line in lines {
            match line.split(' ').collect::<Vec<_>>()[..] {
                ["from", date, hours] => usual.push((date.parse().ok()?, hours.parse().ok()?)),
                [date, "closed"] => _ = unusual.insert(date.parse().ok()?, None),
                [date, hours] => _ = unusual.insert(date.parse().ok()?, Some(hours.parse().ok()?)),
                _ => return None,
            }
        }
        Some(Self { zone, years: first.parse().ok()?..=last.parse().ok()?, usual, unusual })
    }

    pub fn usual_hours(&self, date: Date) -> &Hours {
        &self.usual.iter().rfind(|(from, _)| *from <= date).unwrap_or(&self.usual[0]).1
    }

    pub fn hours_on(&self, date: Date) -> Option<&Hours> {
        let usual = || is_weekday(date).then(|| self.usual_hours(date));
        self.unusual.get(&date).map_or_else(usual, Option::as_ref)
    }
}
