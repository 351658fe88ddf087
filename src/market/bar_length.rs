//! The length of a bar.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize};

use super::{Nanos, SECOND};

/// The length of a bar: whole seconds, from one second to four hours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct BarLength(u32);

/// A bar length that cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{found:?} is not a bar length; give whole seconds from 1s to 4h, such as 5s, 1m or 15m")]
pub struct BarLengthError {
    found: String,
}

impl BarLength {
    pub(crate) const ONE_SECOND: Self = Self(1);
    /// Five seconds, the finest grid of the daily tests.
    pub const FIVE_SECONDS: Self = Self(5);
    /// One minute.
    pub const ONE_MINUTE: Self = Self::minutes(1);
    /// Five minutes.
    pub const FIVE_MINUTES: Self = Self::minutes(5);
    /// Fifteen minutes.
    pub const FIFTEEN_MINUTES: Self = Self::minutes(15);

    const LONGEST: u32 = 4 * 3600;

    /// # Errors
    /// If `seconds` is zero or over four hours.
    pub fn from_seconds(seconds: u32) -> Result<Self, BarLengthError> {
        if (1..=Self::LONGEST).contains(&seconds) {
            Ok(Self(seconds))
        } else {
            Err(BarLengthError { found: format!("{seconds}s") })
        }
    }

    pub(crate) const fn minutes(minutes: u32) -> Self {
        Self(60 * minutes)
    }

    /// The length in seconds.
    pub const fn seconds(self) -> u32 {
        self.0
    }

    pub(crate) const fn nanos(self) -> Nanos {
        self.0 as Nanos * SECOND
    }

    /// The shortest bar from this length on that prices `spacing` apart can make.
    pub(crate) fn in_whole(self, spacing: Option<Self>) -> Self {
        spacing.map_or(self, |spacing| Self(self.0.next_multiple_of(spacing.0)))
    }

    /// How many bars of length `finer` make up this one, if they do so exactly.
    pub(crate) fn in_units_of(self, finer: Self) -> Option<u32> {
        self.0.is_multiple_of(finer.0).then_some(self.0 / finer.0)
    }
}

/// Reads `90s`, `5m`, `5 min`, `1h30m`, `30d` and the like.
pub(crate) fn parse_duration(text: &str) -> Option<Duration> {
    let span: jiff::Span = text.trim().parse().ok()?;
    span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok()?.try_into().ok()
}

impl FromStr for BarLength {
    type Err = BarLengthError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        parse_duration(text)
            .filter(|duration| duration.subsec_nanos() == 0)
            .and_then(|duration| Self::from_seconds(duration.as_secs().try_into().ok()?).ok())
            .ok_or_else(|| BarLengthError { found: text.to_owned() })
    }
}

impl<'de> Deserialize<'de> for BarLength {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_seconds(u32::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

impl fmt::Display for BarLength {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            seconds if seconds.is_multiple_of(3600) => write!(f, "{}h", seconds / 3600),
            seconds if seconds.is_multiple_of(60) => write!(f, "{}m", seconds / 60),
            seconds => write!(f, "{seconds}s"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_need_a_unit_and_whole_seconds() {
        for (text, seconds) in [("5s", 5), ("1m", 60), ("5min", 300), ("1h30m", 5400)] {
            assert_eq!(text.parse::<BarLength>().unwrap().seconds(), seconds);
        }
        for text in ["", "5", "0s", "-1m", "500ms", "1.5s", "5h", "soon"] {
            assert!(text.parse::<BarLength>().is_err(), "{text:?}");
        }
    }
}
