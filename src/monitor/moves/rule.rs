//! A plain rule as a user states it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::market::{DAY, Nanos, SECOND, Symbol, SymbolFilter, nanos};

/// Asks for a [`RuleMove`](crate::event::RuleMove) when a price is `percent` from the highest or the lowest
/// price `within` a time, or from the last close.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MoveRule {
    /// No other rule may have this name.
    pub name: String,
    /// A simple return, from 0.001 to 1,000.
    pub percent: f64,
    /// From a second to seven days. Up to 24 hours it is trading time, and beyond that it goes by the clock.
    pub within: Duration,
    /// Whether the move is taken from the last session's close. `within` then plays no part.
    pub since_close: bool,
    /// The one direction that is reported, or `None` for both.
    pub direction: Option<MoveDirection>,
    pub(crate) symbols: Option<SymbolFilter>,
}

/// Whether a price falls or rises.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MoveDirection {
    /// A fall.
    Down,
    /// A rise.
    Up,
}

impl MoveRule {
    /// A rule for every instrument and both directions.
    pub fn new(name: impl Into<String>, percent: f64, within: Duration) -> Self {
        Self {
            name: name.into(),
            percent,
            within,
            since_close: false,
            direction: None,
            symbols: None,
        }
    }

    /// A rule for every instrument and both directions, which measures from the last session's close.
    pub fn since_close(name: impl Into<String>, percent: f64) -> Self {
        Self { since_close: true, ..Self::new(name, percent, Duration::ZERO) }
    }

    pub(crate) fn applies_to(&self, symbol: &Symbol) -> bool {
        self.symbols.as_ref().is_none_or(|wanted| wanted.matches(symbol.as_str()))
    }

    pub(in crate::monitor) fn is_in_range(&self) -> bool {
        let has_window = self.since_close || (SECOND..=7 * DAY).contains(&nanos(self.within));
        has_window && (0.001..=1000.0).contains(&self.percent)
    }

    /// Whether its window counts nights too. Seven days of a stock's trading time would be five weeks.
    pub(super) fn goes_by_clock(&self) -> bool {
        nanos(self.within) > DAY
    }

    /// The sessions before the open one that the rule looks back on, where each has so much trading time.
    pub(in crate::monitor) fn sessions_needed(&self, session_length: Nanos) -> usize {
        if self.since_close {
            return 1;
        }
        let per_session = if self.goes_by_clock() { DAY } else { session_length };
        nanos(self.within).unsigned_abs().div_ceil(per_session.unsigned_abs()) as usize
    }
}

impl MoveDirection {
    pub(super) const BOTH: [Self; 2] = [Self::Down, Self::Up];

    /// How far a price has gone in this direction from `start` to `end`, as a simple return.
    #[inline]
    pub(super) fn distance(self, start: f64, end: f64) -> f64 {
        match self {
            Self::Down => 1.0 - end / start,
            Self::Up => end / start - 1.0,
        }
    }
}
