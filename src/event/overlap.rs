//! When two shocks are reports of one move, and when the later one is news all the same.
//!
//! A monitor asks this of the events that it has reported, and a sink of those that it has sent.

use serde::{Deserialize, Serialize};

use super::{EPISODE, FAR_RARER, Shock};
use crate::market::{MINUTE, Timestamp};

/// What is remembered of a reported shock. It is stored, so its fields stay as they are.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Told {
    /// The end of its bar.
    pub time: Timestamp,
    /// A time that is after the start of exactly those moves that began at an earlier point than the report's.
    came_at: Timestamp,
    /// The log return of its whole move.
    pub whole: f64,
    pub once_in_days: f64,
}

/// A move as far as it decides which earlier reports overlap it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extent {
    pub is_rise: bool,
    /// The start of its window's move, and not of its whole move.
    pub from: Timestamp,
    /// The end of its bar.
    pub time: Timestamp,
}

/// How many times larger in its whole move, or else how many times rarer, a shock must be than all that overlap it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Steps {
    larger: f64,
    rarer: f64,
}

/// What a shock has to reach to be news: either this unsigned whole move, or this rarity.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hurdle {
    pub whole: f64,
    pub once_in_days: f64,
}

impl Told {
    pub fn of(shock: &Shock) -> Self {
        let came_at = match (shock.across, shock.tick_time) {
            // The first point after a gap comes right after the close that the gap began with.
            (Some(_), None) => shock.from.instant().rounded_up(MINUTE).plus(1),
            _ => shock.known_at().instant(),
        };
        Self {
            time: shock.time.instant(),
            came_at,
            whole: shock.whole_move().log_return,
            once_in_days: shock.once_in_days,
        }
    }

    pub fn is_rise(&self) -> bool {
        self.whole > 0.0
    }

    pub fn overlaps(&self, later: Extent) -> bool {
        self.is_rise() == later.is_rise && self.reaches(later.from, later.time)
    }

    /// Whether it would overlap a move in its own direction that starts at `from` and ends at `time`.
    pub fn reaches(&self, from: Timestamp, time: Timestamp) -> bool {
        self.came_at > from || time.since(self.time) <= EPISODE
    }

    /// Whether it is at least as large and as rare as an `earlier` report, which then decides nothing more.
    pub fn outdoes(&self, earlier: &Self) -> bool {
        self.is_rise() == earlier.is_rise()
            && self.whole.abs() >= earlier.whole.abs()
            && self.once_in_days >= earlier.once_in_days
    }
}

impl Extent {
    pub fn of(shock: &Shock) -> Self {
        Self { is_rise: shock.is_rise(), from: shock.from.instant(), time: shock.time.instant() }
    }
}

impl Steps {
    pub const OF_EVENTS: Self = Self { larger: 1.25, rarer: 2.0 };
    /// A shock that comes before its bar's end has to take these too.
    pub const OF_SINKS: Self = Self { larger: 1.5, rarer: FAR_RARER };

    /// `None` if nothing is `overlapping`.
    pub fn hurdle<'a>(self, overlapping: impl Iterator<Item = &'a Told>) -> Option<Hurdle> {
        let hurdles = overlapping.map(|told| Hurdle {
            whole: self.larger * told.whole.abs(),
            once_in_days: self.rarer * told.once_in_days,
        });
        hurdles.reduce(|a, b| Hurdle {
            whole: a.whole.max(b.whole),
            once_in_days: a.once_in_days.max(b.once_in_days),
        })
    }
}

impl Hurdle {
    pub fn is_cleared_by(self, whole: f64, once_in_days: f64) -> bool {
        whole.abs() >= self.whole || once_in_days >= self.once_in_days
    }
}
