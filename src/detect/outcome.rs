//! What a test says.

use std::fmt;

use serde::{Deserialize, Serialize, Serializer};

use super::Alpha;
use crate::estimate::finite;

/// The result of one test. Its figures are never NaN or infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// `None` where the statistic is undefined.
    pub statistic: Option<f64>,
    /// Present whenever the statistic is.
    pub p_value: Option<f64>,
    /// The raw ratio that the statistic standardises, such as AJ's S, for the tests that have one.
    pub ratio: Option<f64>,
    /// The standard error of that ratio under the null.
    pub standard_error: Option<f64>,
    /// Why the figures, if there are any, cannot be trusted to decide.
    pub undecided: Option<Undecided>,
}

/// What a test does with its null hypothesis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Decision {
    /// The data speak against it.
    Reject,
    /// They do not, which is no proof that it holds.
    Keep,
    /// The test cannot tell.
    Undecided,
}

/// Why a test does not decide. It prints and serialises as prose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Undecided {
    /// The series is too short, or changes too seldom.
    TooFewReturns {
        /// The returns in the series.
        have: usize,
        /// The least that would do.
        need: usize,
    },
    /// The history is too short.
    TooFewDays {
        /// The usable days so far.
        have: usize,
        /// The least that would do.
        need: usize,
    },
    /// Most days cannot enter the history, so waiting for more of them will not help.
    DaysLeftOut {
        /// The days that lacked bars or price changes.
        skipped: usize,
        /// All days so far.
        seen: usize,
    },
    /// Each day of a pool is too short by itself, so a longer span will not help.
    DaysTooShort {
        /// The returns of the latest day.
        have: usize,
        /// The least that a day needs.
        need: usize,
    },
    /// A pool has too few whole days.
    SpanTooShort {
        /// The pool's days that have every bar.
        have: usize,
        /// The least that would do.
        need: usize,
    },
    /// The input has no bars as short as the test's.
    NoGrid,
    /// A test between two series was given only one.
    NoSecondSeries,
    /// Too few price changes lie next to each other to measure the variance by.
    Flat,
    /// Over 20% of the returns are zero, or over 5% of the bars had no tick.
    Stale,
    /// More returns are zero than a test of the fine structure bears.
    ZeroReturns,
    /// Microstructure noise dominates.
    Noise,
    /// A variance estimate is not positive, as after a bad print that reverses at once.
    NotPositive,
    /// The history has too few jumps to say anything about them.
    TooFewJumps,
    /// The returns are too large or too small to compute with.
    OutOfRange,
    /// The session has not the usual number of bars, as on a half day.
    OtherLength,
}

impl Outcome {
    const EMPTY: Self =
        Self { statistic: None, p_value: None, ratio: None, standard_error: None, undecided: None };

    /// The outcome of a statistic whose p-value is `tail` of it.
    pub(crate) fn of(statistic: Result<f64, Undecided>, tail: impl FnOnce(f64) -> f64) -> Self {
        match statistic {
            Ok(statistic) if statistic.is_finite() => {
                let p_value = Some(tail(statistic));
                Self { statistic: Some(statistic), p_value, ..Self::EMPTY }
            }
            Ok(_) => Undecided::OutOfRange.into(),
            Err(reason) => reason.into(),
        }
    }

    /// The outcome of a `ratio` that the null puts at `under_null`.
    pub(crate) fn of_ratio(
        ratio: f64,
        under_null: f64,
        standard_error: f64,
        tail: impl FnOnce(f64) -> f64,
    ) -> Self {
        Self::of(Ok((ratio - under_null) / standard_error), tail).with_ratio(ratio, standard_error)
    }

    /// Where the null puts the ratio of an outcome that [`of_ratio`](Self::of_ratio) has made.
    pub(crate) fn ratio_under_null(&self) -> Option<f64> {
        Some(self.ratio? - self.statistic? * self.standard_error?)
    }

    /// Adds the ratio that the statistic came from, if there is a statistic.
    pub(crate) fn with_ratio(self, ratio: f64, standard_error: f64) -> Self {
        let figure = |value: f64| self.statistic.and(finite(value));
        Self { ratio: figure(ratio), standard_error: figure(standard_error), ..self }
    }

    /// The outcome of a test that a guard may have stopped.
    pub(crate) fn or_undecided(guarded: Result<Self, Undecided>) -> Self {
        guarded.unwrap_or_else(Self::from)
    }

    /// Keeps the figures, but does not decide if `applies`. The first reason given stands.
    pub(crate) fn unless(self, applies: bool, reason: Undecided) -> Self {
        Self { undecided: self.undecided.or(applies.then_some(reason)), ..self }
    }

    /// The decision at level `alpha`.
    pub fn decision(&self, alpha: Alpha) -> Decision {
        match (self.undecided, self.p_value) {
            (None, Some(p)) if p < alpha.get() => Decision::Reject,
            (None, Some(_)) => Decision::Keep,
            _ => Decision::Undecided,
        }
    }
}

impl From<Undecided> for Outcome {
    fn from(reason: Undecided) -> Self {
        Self { undecided: Some(reason), ..Self::EMPTY }
    }
}

impl Decision {
    /// The name used in events.
    pub fn name(self) -> &'static str {
        match self {
            Self::Reject => "reject",
            Self::Keep => "keep",
            Self::Undecided => "undecided",
        }
    }
}

impl Undecided {
    /// The reason that prints as `words`.
    pub(crate) fn of_words(words: &str) -> Option<Self> {
        let mut counts = words.split(' ').filter_map(|word| word.parse().ok());
        let (have, need) = counts.next().zip(counts.next()).unwrap_or_default();
        let all = [
            Self::TooFewReturns { have, need },
            Self::TooFewDays { have, need },
            Self::DaysLeftOut { skipped: have, seen: need },
            Self::NoGrid,
            Self::NoSecondSeries,
            Self::Flat,
            Self::Stale,
            Self::ZeroReturns,
            Self::Noise,
            Self::NotPositive,
            Self::TooFewJumps,
            Self::OutOfRange,
            Self::OtherLength,
        ];
        all.into_iter().find(|reason| reason.to_string() == words)
    }

    /// A divisor, which has to be there and above zero.
    pub(crate) fn positive(self, value: impl Into<Option<f64>>) -> Result<f64, Self> {
        match value.into() {
            Some(value) if !value.is_finite() => Err(Self::OutOfRange),
            Some(value) if value > 0.0 => Ok(value),
            _ => Err(self),
        }
    }
}

impl fmt::Display for Undecided {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TooFewReturns { have, need } => {
                return write!(f, "{have} of {need} returns needed");
            }
            Self::TooFewDays { have, need } => return write!(f, "{have} of {need} days stored"),
            Self::DaysLeftOut { skipped, seen } => {
                return write!(f, "{skipped} of {seen} days lack bars or price changes, and are left out; check the calendar");
            }
            Self::DaysTooShort { have, need } => {
                return write!(f, "a day has {have} of the {need} returns that each needs; take shorter bars");
            }
            Self::SpanTooShort { have, need } => {
                return write!(f, "the span has {have} of the {need} whole days needed");
            }
            Self::NoGrid => "the input has no bars of this length",
            Self::NoSecondSeries => "no leading series was given",
            Self::Flat => "too few adjacent price changes",
            Self::Stale => "stale prices: over 20% zero returns or over 5% empty bars",
            Self::ZeroReturns => "too many zero returns",
            Self::Noise => "too much microstructure noise",
            Self::NotPositive => "a variance estimate is not positive",
            Self::TooFewJumps => "too few jumps detected",
            Self::OutOfRange => "returns too large or too small to compute with",
            Self::OtherLength => "the session is not of the usual length",
        })
    }
}

impl Serialize for Undecided {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
