//! The level of a test.

use std::fmt;
use std::str::FromStr;

/// A false-alarm budget: the share of jump-free days on which a test may reject. 0.01 by default.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Alpha(f64);

/// A level that is not a small probability.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{found:?} is not a level; give a number from 1e-12 to 0.5, such as 0.01 for 1%")]
pub struct AlphaError {
    found: String,
}

impl Alpha {
    /// # Errors
    /// If `level` is not from 1e-12 to 0.5.
    pub fn new(level: f64) -> Result<Self, AlphaError> {
        if (1e-12..=0.5).contains(&level) {
            Ok(Self(level))
        } else {
            Err(AlphaError { found: level.to_string() })
        }
    }

    /// The level as a probability.
    pub fn get(self) -> f64 {
        self.0
    }

    /// One of `parts` equal shares of the budget.
    pub(crate) fn share(self, parts: u32) -> Self {
        Self(self.0 / f64::from(parts))
    }
}

impl Default for Alpha {
    fn default() -> Self {
        Self(0.01)
    }
}

impl FromStr for Alpha {
    type Err = AlphaError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let alpha = text.trim().parse().ok().and_then(|level| Self::new(level).ok());
        alpha.ok_or_else(|| AlphaError { found: text.to_owned() })
    }
}

impl fmt::Display for Alpha {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
