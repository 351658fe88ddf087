//! Instants, and instants as a market's wall clock shows them.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use jiff::fmt::temporal::Pieces;
use jiff::tz::{Offset, TimeZone};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A length of time in nanoseconds.
pub(crate) type Nanos = i64;

pub(crate) const MILLISECOND: Nanos = 1_000_000;
pub(crate) const SECOND: Nanos = 1_000 * MILLISECOND;
pub(crate) const MINUTE: Nanos = 60 * SECOND;
pub(crate) const HOUR: Nanos = 60 * MINUTE;
pub(crate) const DAY: Nanos = 24 * HOUR;

pub(crate) fn nanos(duration: Duration) -> Nanos {
    duration.as_nanos().try_into().unwrap_or(Nanos::MAX)
}

/// The years in which a session can lie. They leave room on both sides within `i64` nanoseconds.
pub(crate) const YEARS: RangeInclusive<i16> = 1970..=2200;

/// An instant, in nanoseconds since 1970-01-01T00:00:00Z. It serialises as that number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Timestamp(i64);

impl Timestamp {
    pub(crate) const MIN: Self = Self(i64::MIN);
    pub(crate) const MAX: Self = Self(i64::MAX);

    /// The instant `nanos` nanoseconds after the Unix epoch.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// Nanoseconds since the Unix epoch.
    pub const fn as_nanos(self) -> i64 {
        self.0
    }

    /// This instant on the clocks of `zone`.
    pub fn in_zone(self, zone: &TimeZone) -> LocalTime {
        LocalTime { instant: self, offset: zone.to_offset(self.into()) }
    }

    /// The host's clock. Only the edges read it, and they tell the core.
    #[cfg(feature = "files")]
    pub(crate) fn wall() -> Self {
        jiff::Timestamp::now().into()
    }

    pub(crate) fn plus(self, span: Nanos) -> Self {
        Self(self.0.saturating_add(span))
    }

    /// The first multiple of `step` that is no earlier.
    pub(crate) fn rounded_up(self, step: Nanos) -> Self {
        self.plus((-self.as_nanos()).rem_euclid(step))
    }

    /// The time between two instants, whichever is the later. A host's clock may be set back, and a wait must end all the same.
    pub(crate) fn distance_to(self, other: Self) -> Nanos {
        self.since(other).saturating_abs()
    }

    pub(crate) fn since(self, earlier: Self) -> Nanos {
        self.0.saturating_sub(earlier.0)
    }
}

impl From<Timestamp> for jiff::Timestamp {
    fn from(time: Timestamp) -> Self {
        Self::from_nanosecond(time.0.into()).expect("jiff's range holds every i64 of nanoseconds")
    }
}

/// Saturates outside the years 1677 to 2262.
impl From<jiff::Timestamp> for Timestamp {
    fn from(time: jiff::Timestamp) -> Self {
        Self(time.as_nanosecond().clamp(i64::MIN.into(), i64::MAX.into()) as i64)
    }
}

/// RFC 3339, in UTC.
impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        jiff::Timestamp::from(*self).fmt(f)
    }
}

/// An instant with the UTC offset of its market. It prints and serialises as RFC 3339.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LocalTime {
    instant: Timestamp,
    offset: Offset,
}

impl LocalTime {
    /// The instant, without its offset.
    pub fn instant(self) -> Timestamp {
        self.instant
    }

    /// The date and time on the market's clocks.
    pub fn civil(self) -> jiff::civil::DateTime {
        self.offset.to_datetime(self.instant.into())
    }

    /// Another instant, on the same clock.
    pub(crate) fn at(self, instant: Timestamp) -> Self {
        Self { instant, ..self }
    }

    /// The market's clock as seconds since 1970, as if it were in UTC.
    pub(crate) fn wall_seconds(self) -> i64 {
        self.instant.0.div_euclid(SECOND) + i64::from(self.offset.seconds())
    }

    /// The date of the instant before, so that a bar that ends at midnight is its day's last.
    pub(crate) fn date_before(self) -> jiff::civil::Date {
        self.at(self.instant.plus(-1)).civil().date()
    }

    #[cfg(feature = "cli")]
    pub(crate) fn offset(self) -> Offset {
        self.offset
    }

    pub(crate) fn offset_seconds(self) -> i32 {
        self.offset.seconds()
    }

    /// As in `-04:00`.
    pub(crate) fn offset_text(self) -> String {
        let minutes = self.offset.seconds() / 60;
        format!(
            "{}{:02}:{:02}",
            if minutes < 0 { '-' } else { '+' },
            minutes.abs() / 60,
            minutes.abs() % 60
        )
    }
}

impl<'de> Deserialize<'de> for LocalTime {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let instant = text.parse::<jiff::Timestamp>().map_err(serde::de::Error::custom)?.into();
        let offset = Pieces::parse(&text).ok().and_then(|pieces| pieces.to_numeric_offset());
        Ok(Self { instant, offset: offset.unwrap_or(Offset::UTC) })
    }
}

impl fmt::Display for LocalTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        jiff::Timestamp::from(self.instant).display_with_offset(self.offset).fmt(f)
    }
}

impl Serialize for LocalTime {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
pub(crate) fn at(rfc3339: &str) -> Timestamp {
    rfc3339.parse::<jiff::Timestamp>().unwrap().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn local_times_carry_the_offset_of_their_season() {
        let new_york = TimeZone::get("America/New_York").unwrap();
        let show = |text| at(text).in_zone(&new_york).to_string();
        assert_eq!(show("2024-03-20T18:01:00Z"), "2024-03-20T14:01:00-04:00");
        assert_eq!(show("2018-01-02T14:30:00.125Z"), "2018-01-02T09:30:00.125-05:00");
    }
}
