//! Reads a setting from text, the same way for a flag, a variable, the config and a recording.

use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;

use jiff::tz::TimeZone;

use crate::clean::Cleaning;
use crate::detect::assessment::LM_PERIODIC;
use crate::detect::pool::SpanLength;
use crate::detect::{Alpha, Parameters};
use crate::event::Detector;
use crate::market::{BarLength, Calendar, Hours, Symbol, SymbolFilter, parse_duration};
use crate::monitor::{MoveDirection, MoveRule};

/// A value that can be written as text.
pub trait Setting: Sized {
    fn read(text: &str) -> Result<Self, ValueError>;
}

/// Why a text is no value of its setting. The message quotes the text, and says what is accepted.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ValueError {
    /// The text is not of the form that the setting takes.
    #[error("{found:?} is not {expected}")]
    Unexpected {
        /// The text.
        found: String,
        /// That form, in words.
        expected: String,
    },
    /// The value's own type has refused the text.
    #[error(transparent)]
    Refused(Box<dyn Error + Send + Sync>),
}

impl ValueError {
    pub(crate) fn unexpected(found: &str, expected: impl Into<String>) -> Self {
        Self::Unexpected { found: found.to_owned(), expected: expected.into() }
    }
}

pub fn one_of<T, const N: usize>(text: &str, choices: [(&str, T); N]) -> Result<T, ValueError> {
    let names = choices.each_ref().map(|(name, _)| *name).join(", ");
    let chosen = choices.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim()));
    chosen
        .map(|(_, value)| value)
        .ok_or_else(|| ValueError::unexpected(text, format!("one of {names}")))
}

macro_rules! parsed_settings {
    ($($type:ty),*) => {$(
        impl Setting for $type {
            fn read(text: &str) -> Result<Self, ValueError> {
                text.parse::<Self>().map_err(|cause| ValueError::Refused(cause.into()))
            }
        }
    )*};
}

pub(crate) use parsed_settings;

parsed_settings!(Alpha, BarLength, Hours, PathBuf, Symbol, SymbolFilter);

/// Values that are separated by commas.
#[derive(Clone, Debug)]
pub struct List<T>(pub Vec<T>);

impl<T: Setting> Setting for List<T> {
    fn read(text: &str) -> Result<Self, ValueError> {
        let items = text.split(',').filter(|item| !item.trim().is_empty());
        items.map(T::read).collect::<Result<_, _>>().map(Self)
    }
}

/// Parameters as in `aj_k=3,grids=30s,2m`, checked.
#[derive(Clone, Debug, Default)]
pub struct Assignments(pub Vec<(String, String)>);

impl Setting for Assignments {
    fn read(text: &str) -> Result<Self, ValueError> {
        let mut all = Vec::<(String, String)>::new();
        for part in text.split(',') {
            match (part.split_once('='), all.last_mut()) {
                (Some((name, value)), _) => {
                    all.push((name.trim().to_owned(), value.trim().to_owned()))
                }
                (None, Some((_, list))) => *list = format!("{list},{part}"),
                (None, None) => {
                    return Err(ValueError::unexpected(text, "a name and a value, such as aj_k=3"));
                }
            }
        }
        Parameters::of(all.iter().map(|(name, value)| (&**name, &**value)))
            .map_err(|cause| ValueError::Refused(cause.into()))?;
        Ok(Self(all))
    }
}

/// Those of `parameters` that differ from their defaults, as [`Assignments`] reads them.
pub fn changed_parameters(parameters: &Parameters) -> Option<String> {
    let all =
        Vec::from_iter(parameters.changed().iter().map(|(name, value)| format!("{name}={value}")));
    (!all.is_empty()).then(|| all.join(","))
}

/// Whether the one test that runs only on request is asked for.
#[derive(Clone, Copy, Debug)]
pub struct ExtraTests(pub bool);

impl Setting for ExtraTests {
    fn read(text: &str) -> Result<Self, ValueError> {
        let is_asked = one_of(text, [(LM_PERIODIC, true), ("", false)]);
        is_asked
            .map(Self)
            .map_err(|_| ValueError::unexpected(text, "lm_periodic; the other tests always run"))
    }
}

impl Setting for f64 {
    fn read(text: &str) -> Result<Self, ValueError> {
        let number = text.trim().parse().ok().filter(|number: &Self| number.is_finite());
        number.ok_or_else(|| ValueError::unexpected(text, "a number such as 5 or 2.5"))
    }
}

impl Setting for Calendar {
    fn read(text: &str) -> Result<Self, ValueError> {
        let names = || Self::known_names().collect::<Vec<_>>().join(", ");
        Self::named(text).ok_or_else(|| ValueError::unexpected(text, format!("one of {}", names())))
    }
}

impl Setting for Cleaning {
    fn read(text: &str) -> Result<Self, ValueError> {
        one_of(text, [("standard", Self::Standard), ("none", Self::None)])
    }
}

impl Setting for Detector {
    fn read(text: &str) -> Result<Self, ValueError> {
        one_of(text, [Self::Calibrated, Self::Abd, Self::Lm].map(|it| (it.name(), it)))
    }
}

/// The reader of files takes dates in all the forms that tables have, and without it there is only the standard one.
#[cfg(not(feature = "files"))]
impl Setting for jiff::civil::Date {
    fn read(text: &str) -> Result<Self, ValueError> {
        text.trim().parse().map_err(|_| ValueError::unexpected(text, "a date such as 2024-03-20"))
    }
}

impl Setting for Duration {
    fn read(text: &str) -> Result<Self, ValueError> {
        parse_duration(text)
            .ok_or_else(|| ValueError::unexpected(text, "a length of time such as 90s, 30m or 2h"))
    }
}

impl Setting for TimeZone {
    fn read(text: &str) -> Result<Self, ValueError> {
        // The database has EST, but as a fixed offset that would be an hour off all summer.
        let is_place =
            text.contains('/') || ["UTC", "GMT"].iter().any(|name| name.eq_ignore_ascii_case(text));
        let expected =
            "a time zone; name a place, such as America/New_York or Europe/London, or UTC";
        Self::get(text)
            .ok()
            .filter(|_| is_place)
            .ok_or_else(|| ValueError::unexpected(text, expected))
    }
}

impl Setting for MoveDirection {
    fn read(text: &str) -> Result<Self, ValueError> {
        one_of(text, [("down", Self::Down), ("up", Self::Up)])
    }
}

impl Setting for MoveRule {
    fn read(text: &str) -> Result<Self, ValueError> {
        let read = || {
            let (percent, rest) = text.split_once("%/")?;
            let percent = percent.trim().parse().ok()?;
            let (span, direction) = match rest.split_once('/') {
                Some((span, direction)) => (span, Some(MoveDirection::read(direction).ok()?)),
                None => (rest, None),
            };
            let rule = match span.trim().eq_ignore_ascii_case("close") {
                true => Self::since_close(text.trim(), percent),
                false => Self::new(text.trim(), percent, parse_duration(span)?),
            };
            Some(Self { direction, ..rule })
        };
        read().ok_or_else(|| {
            ValueError::unexpected(text, "a rule such as 3%/5m, 5%/close or 10%/7d/down")
        })
    }
}

impl Setting for SpanLength {
    fn read(text: &str) -> Result<Self, ValueError> {
        one_of(text, Self::ALL.map(|length| (length.name(), length)))
    }
}
