//! Reads each kind of setting from text, the same way for a flag, a variable and the file.

use std::fmt::Display;
use std::net::{SocketAddr, ToSocketAddrs};
use std::num::{NonZeroU16, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::de::{Deserialize, Deserializer, Error};
use toml::Value;

use crate::alert::Severity;
use crate::clean::Cleaning;
use crate::detect::Alpha;
use crate::event::Detector;
use crate::feed::SymbolFilter;
use crate::feed::file::BarStamp;
use crate::feed::file::table::{ColumnChoice, Decimal, FORMATS, Format, TimeFormat, parse_date};
use crate::feed::live::{KINDS, Kind, Price};
use crate::market::{BarLength, Calendar, Hours, Symbol, parse_duration};
use crate::sink::remote::{SINK_KINDS, SinkKind};

const MOST_THREADS: usize = 256;

/// A value that can be written as text. The error quotes it and says what is accepted.
pub trait Setting: Sized {
    fn read(text: &str) -> Result<Self, String>;
}

/// For `deserialize_with`: numbers, dates and lists are read as the text that a flag would have.
pub fn from_file<'de, D: Deserializer<'de>, T: Setting>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    fn text(value: &Value) -> String {
        match value {
            Value::String(text) => text.clone(),
            Value::Datetime(date) => date.to_string(),
            Value::Array(items) => items.iter().map(text).collect::<Vec<_>>().join(","),
            other => other.to_string(),
        }
    }
    T::read(&text(&Value::deserialize(deserializer)?)).map(Some).map_err(D::Error::custom)
}

pub fn one_of<T, const N: usize>(text: &str, choices: [(&str, T); N]) -> Result<T, String> {
    let names = choices.each_ref().map(|(name, _)| *name).join(", ");
    let chosen = choices.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
    chosen.map(|(_, value)| value).ok_or_else(|| format!("{text:?} is not one of {names}"))
}

fn message(error: impl Display) -> String {
    error.to_string()
}

macro_rules! parsed_settings {
    ($($type:ty),*) => {$(
        impl Setting for $type {
            fn read(text: &str) -> Result<Self, String> {
                text.parse().map_err(message)
            }
        }
    )*};
}

parsed_settings!(Alpha, BarLength, ColumnChoice, Hours, PathBuf, Symbol, SymbolFilter, TimeFormat);

impl Setting for bool {
    fn read(text: &str) -> Result<Self, String> {
        one_of(text, [("true", true), ("false", false), ("1", true), ("0", false)])
    }
}

impl Setting for BarStamp {
    fn read(text: &str) -> Result<Self, String> {
        one_of(text, [("start", Self::Start), ("end", Self::End)])
    }
}

impl Setting for &'static Format {
    fn read(text: &str) -> Result<Self, String> {
        // How a table is packed always shows, so those names only say that it is no vendor's.
        let name = match text.trim().to_lowercase().as_str() {
            "polygon" => "massive",
            "dbn" => "databento",
            "csv" | "tsv" | "json" | "jsonl" | "parquet" | "bars" | "ohlc" => "table",
            _ => text,
        };
        one_of(name, FORMATS.map(|format| (format.name, format)))
    }
}

impl Setting for Decimal {
    fn read(text: &str) -> Result<Self, String> {
        one_of(text, [("point", Self::Point), ("comma", Self::Comma)])
    }
}

impl Setting for Calendar {
    fn read(text: &str) -> Result<Self, String> {
        one_of(text, [("nyse", Self::nyse()), ("fx", Self::fx()), ("24x7", Self::always_open())])
    }
}

impl Setting for Cleaning {
    fn read(text: &str) -> Result<Self, String> {
        one_of(text, [("standard", Self::Standard), ("none", Self::None)])
    }
}

impl Setting for Detector {
    fn read(text: &str) -> Result<Self, String> {
        one_of(
            text,
            [Self::Calibrated, Self::Abd, Self::Lm].map(|detector| (detector.name(), detector)),
        )
    }
}

impl Setting for Duration {
    fn read(text: &str) -> Result<Self, String> {
        parse_duration(text)
            .ok_or_else(|| format!("{text:?} is not a length of time such as 90s, 30m or 2h"))
    }
}

impl Setting for Date {
    fn read(text: &str) -> Result<Self, String> {
        parse_date(text.trim().as_bytes()).map_err(|problem| format!("{text:?} {problem}"))
    }
}

/// Dates, separated by commas.
#[derive(Clone, Debug, Default)]
pub struct Dates(pub Vec<Date>);

impl Setting for Dates {
    fn read(text: &str) -> Result<Self, String> {
        text.split(',')
            .filter(|date| !date.trim().is_empty())
            .map(Date::read)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

/// A number of threads.
impl Setting for NonZeroUsize {
    fn read(text: &str) -> Result<Self, String> {
        let threads =
            text.trim().parse::<Self>().ok().filter(|threads| threads.get() <= MOST_THREADS);
        threads.ok_or_else(|| format!("{text:?} is not a number from 1 to {MOST_THREADS}"))
    }
}

impl Setting for TimeZone {
    fn read(text: &str) -> Result<Self, String> {
        // The database has EST, but as a fixed offset that would be an hour off all summer.
        let is_place =
            text.contains('/') || ["UTC", "GMT"].iter().any(|name| name.eq_ignore_ascii_case(text));
        Self::get(text).ok().filter(|_| is_place).ok_or_else(|| {
            format!("{text:?} is not a time zone; name a place, such as America/New_York or Europe/London, or UTC")
        })
    }
}

impl Setting for &'static Kind {
    fn read(text: &str) -> Result<Self, String> {
        let name = if text.eq_ignore_ascii_case("polygon") { "massive" } else { text };
        one_of(name, KINDS.each_ref().map(|kind| (kind.name, kind)))
    }
}

impl Setting for Price {
    fn read(text: &str) -> Result<Self, String> {
        one_of(text, [("trade", Self::Trade), ("mid", Self::Mid)])
    }
}

impl Setting for SocketAddr {
    fn read(text: &str) -> Result<Self, String> {
        let address = text.trim().to_socket_addrs().ok().and_then(|mut addresses| addresses.next());
        address.ok_or_else(|| format!("{text:?} is not an address such as 127.0.0.1:9184"))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Count(pub usize);

impl Setting for Count {
    fn read(text: &str) -> Result<Self, String> {
        text.trim().parse().map(Self).map_err(|_| format!("{text:?} is not a whole number"))
    }
}

/// A number from 1 to `MOST`.
#[derive(Clone, Copy, Debug)]
pub struct UpTo<const MOST: u16>(pub NonZeroU16);

pub type Partitions = UpTo<1024>;
/// JetStream's own limit.
pub type Replicas = UpTo<5>;

impl<const MOST: u16> Setting for UpTo<MOST> {
    fn read(text: &str) -> Result<Self, String> {
        let count = text.trim().parse::<NonZeroU16>().ok().filter(|count| count.get() <= MOST);
        count.map(Self).ok_or_else(|| format!("{text:?} is not a number from 1 to {MOST}"))
    }
}

/// At least a day, so that `30m` cannot be taken for months, nor the open recording be removed.
#[derive(Clone, Copy, Debug)]
pub struct Retention(pub Duration);

impl Setting for Retention {
    fn read(text: &str) -> Result<Self, String> {
        let age = parse_duration(text).filter(|age| *age >= Duration::from_secs(86_400));
        age.map(Self).ok_or_else(|| format!("{text:?} is not a day or more, such as 90d"))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogFormat {
    Text,
    Json,
}

impl Setting for LogFormat {
    fn read(text: &str) -> Result<Self, String> {
        one_of(text, [("text", Self::Text), ("json", Self::Json)])
    }
}

impl Setting for &'static SinkKind {
    fn read(text: &str) -> Result<Self, String> {
        one_of(text, SINK_KINDS.each_ref().map(|kind| (kind.name, kind)))
    }
}

impl Setting for Severity {
    fn read(text: &str) -> Result<Self, String> {
        one_of(
            text,
            [Self::Info, Self::Warning, Self::Critical].map(|severity| (severity.name(), severity)),
        )
    }
}
