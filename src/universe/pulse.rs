//! Which of a clock's instruments have stopped, and whether the others trade.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use crate::market::{Nanos, SECOND, Symbol, Timestamp};
use crate::monitor::{Monitor, Overdue, STEADY};

/// The pulse is taken so often by its clock, since that visits every instrument.
pub(super) const PULSE_INTERVAL: Nanos = 15 * SECOND;

/// What a clock's instruments look like at one time. Workers send it to each other as JSON.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Pulse {
    /// The time of the latest price of any of them.
    pub traded_at: Option<Timestamp>,
    /// The earliest time since which one of them has traded steadily up to now.
    pub steady_since: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub overdue: Vec<(Symbol, Overdue)>,
}

impl Pulse {
    /// Adds an instrument as it stands at `now`.
    pub(super) fn add(&mut self, monitor: &Monitor, now: Timestamp) {
        let Some((last, steady_since)) = monitor.steady_run() else { return };
        // A stamp that is ahead of the clock says nothing of the time up to there.
        self.traded_at = self.traded_at.max(Some(last.min(now)));
        if now.since(last) <= STEADY {
            self.steady_since = self.steady_since.into_iter().chain([steady_since]).min();
        }
        if let Some(overdue) = monitor.overdue(now) {
            self.overdue.push((monitor.symbol().clone(), overdue));
        }
    }
}

/// Takes in the same clock's pulse in another universe.
impl AddAssign<&Self> for Pulse {
    fn add_assign(&mut self, other: &Self) {
        self.traded_at = self.traded_at.max(other.traded_at);
        self.steady_since = self.steady_since.into_iter().chain(other.steady_since).min();
        self.overdue.extend_from_slice(&other.overdue);
    }
}
