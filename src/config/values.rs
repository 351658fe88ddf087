//! The values that only flags and the config have.

use std::net::{SocketAddr, ToSocketAddrs};
use std::num::{NonZeroU16, NonZeroUsize};
use std::time::Duration;

use jiff::civil::{Time, Weekday};
use serde::de::{Deserialize, Deserializer, Error};
use toml::Value;

use crate::alert::{Direction, Severity};
use crate::feed::file::BarStamp;
use crate::feed::file::table::{Decimal, FORMATS, Format};
use crate::feed::live::{KINDS, Kind, Price};
use crate::market::parse_duration;
use crate::output::{LogFormat, TableFormat};
use crate::settings::{Setting, ValueError, one_of};
use crate::sink::{SINK_KINDS, SinkKind};

const MOST_THREADS: usize = 256;

pub fn as_flag(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Datetime(date) => date.to_string(),
        Value::Array(items) => items.iter().map(as_flag).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}

/// For `deserialize_with`: numbers, dates and lists are read as the text that a flag would have.
pub fn from_file<'de, D: Deserializer<'de>, T: Setting>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    T::read(&as_flag(&Value::deserialize(deserializer)?)).map(Some).map_err(D::Error::custom)
}

impl Setting for bool {
    fn read(text: &str) -> Result<Self, ValueError> {
        one_of(text, [("true", true), ("false", false), ("1", true), ("0", false)])
    }
}

impl Setting for String {
    fn read(text: &str) -> Result<Self, ValueError> {
        Ok(text.trim().to_owned())
    }
}

impl Setting for Direction {
    fn read(text: &str) -> Result<Self, ValueError> {
        one_of(text, [("down", Self::Down), ("up", Self::Up), ("against", Self::Against)])
    }
}

impl Setting for Time {
    fn read(text: &str) -> Result<Self, ValueError> {
        let read = |form| Self::strptime(form, text.trim()).ok();
        let time = ["%H:%M", "%H:%M:%S"].into_iter().find_map(read);
        time.ok_or_else(|| ValueError::unexpected(text, "a time of day such as 07:30 or 18:00"))
    }
}

/// Days of the week, as in `mon-fri` or `sat,sun`.
#[derive(Clone, Debug)]
pub struct Weekdays(pub Vec<Weekday>);

impl Setting for Weekdays {
    fn read(text: &str) -> Result<Self, ValueError> {
        const NAMES: [&str; 7] =
            ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
        let refusal =
            || ValueError::unexpected(text, "days of the week, such as mon-fri or sat,sun");
        let day = |name: &str| {
            let name = name.trim().to_lowercase();
            let is_meant = |(full, _): &(&str, _)| name.len() >= 2 && full.starts_with(&name);
            let mut week = NAMES.into_iter().zip(Weekday::Monday.cycle_forward());
            week.find(is_meant).map(|(_, day)| day).ok_or_else(refusal)
        };
        let mut days = Vec::new();
        for span in text.split([',', ';']) {
            let (first, last) = span.split_once(['-', '–']).unwrap_or((span, span));
            let (first, last) = (day(first)?, day(last)?);
            days.extend(first.cycle_forward().take(1 + last.since(first) as usize));
        }
        Ok(Self(days))
    }
}

impl Setting for BarStamp {
    fn read(text: &str) -> Result<Self, ValueError> {
        one_of(text, [("start", Self::Start), ("end", Self::End)])
    }
}

impl Setting for &'static Format {
    fn read(text: &str) -> Result<Self, ValueError> {
        // How a table is packed always shows, so those names only say that it is no vendor's.
        let name = match text.trim().to_lowercase().as_str() {
            "polygon" => "massive",
            "dbn" => "databento",
            "csv" | "tsv" | "json" | "jsonl" | "parquet" | "feather" | "bars" | "ohlc" => "table",
            _ => text,
        };
        one_of(name, FORMATS.map(|format| (format.name, format)))
    }
}

impl Setting for Decimal {
    fn read(text: &str) -> Result<Self, ValueError> {
        one_of(
            text,
            [("point", Self::Point), ("comma", Self::Comma), ("32nds", Self::THIRTY_SECONDS)],
        )
    }
}

/// A number of threads.
impl Setting for NonZeroUsize {
    fn read(text: &str) -> Result<Self, ValueError> {
        let threads =
            text.trim().parse::<Self>().ok().filter(|threads| threads.get() <= MOST_THREADS);
        threads.ok_or_else(|| {
            ValueError::unexpected(text, format!("a number from 1 to {MOST_THREADS}"))
        })
    }
}

impl Setting for &'static Kind {
    fn read(text: &str) -> Result<Self, ValueError> {
        let name = if text.eq_ignore_ascii_case("polygon") { "massive" } else { text };
        one_of(name, KINDS.each_ref().map(|kind| (kind.name, kind)))
    }
}

impl Setting for Price {
    fn read(text: &str) -> Result<Self, ValueError> {
        one_of(text, [("trade", Self::Trade), ("mid", Self::Mid)])
    }
}

impl Setting for SocketAddr {
    fn read(text: &str) -> Result<Self, ValueError> {
        let address = text.trim().to_socket_addrs().ok().and_then(|mut addresses| addresses.next());
        address.ok_or_else(|| ValueError::unexpected(text, "an address such as 127.0.0.1:9184"))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Count(pub usize);

impl Setting for Count {
    fn read(text: &str) -> Result<Self, ValueError> {
        text.trim().parse().map(Self).map_err(|_| ValueError::unexpected(text, "a whole number"))
    }
}

/// A number from 1 to `MOST`.
#[derive(Clone, Copy, Debug)]
pub struct UpTo<const MOST: u16>(pub NonZeroU16);

pub type Partitions = UpTo<1024>;
/// JetStream's own limit.
pub type Replicas = UpTo<5>;

impl<const MOST: u16> Setting for UpTo<MOST> {
    fn read(text: &str) -> Result<Self, ValueError> {
        let count = text.trim().parse::<NonZeroU16>().ok().filter(|count| count.get() <= MOST);
        count
            .map(Self)
            .ok_or_else(|| ValueError::unexpected(text, format!("a number from 1 to {MOST}")))
    }
}

/// At least a day, so that `30m` cannot be taken for months, nor the open recording be removed.
#[derive(Clone, Copy, Debug)]
pub struct Retention(pub Duration);

impl Setting for Retention {
    fn read(text: &str) -> Result<Self, ValueError> {
        let age = parse_duration(text).filter(|age| *age >= Duration::from_secs(86_400));
        age.map(Self).ok_or_else(|| ValueError::unexpected(text, "a day or more, such as 90d"))
    }
}

impl Setting for TableFormat {
    fn read(text: &str) -> Result<Self, ValueError> {
        one_of(text, [Self::Csv, Self::Parquet].map(|format| (format.extension(), format)))
    }
}

impl Setting for LogFormat {
    fn read(text: &str) -> Result<Self, ValueError> {
        one_of(text, [("text", Self::Text), ("json", Self::Json)])
    }
}

impl Setting for &'static SinkKind {
    fn read(text: &str) -> Result<Self, ValueError> {
        one_of(text, SINK_KINDS.each_ref().map(|kind| (kind.name, kind)))
    }
}

impl Setting for Severity {
    fn read(text: &str) -> Result<Self, ValueError> {
        one_of(
            text,
            [Self::Info, Self::Warning, Self::Critical].map(|severity| (severity.name(), severity)),
        )
    }
}
