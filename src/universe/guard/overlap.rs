//! Finds the ticks that a source sends a second time, as when a file is published twice or a relay starts again.
//!
//! A monitor drops the older of them itself, but would take those of its open bar for new prices.

use serde::{Deserialize, Serialize};

use crate::market::Timestamp;

/// Checkpoints store an overlap by the order of its fields and of the phases.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Overlap {
    /// The time of the first tick of the latest source.
    first_tick: Option<Timestamp>,
    phase: Phase,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Phase {
    /// A source has sent no tick yet.
    Starting,
    /// The source has not got beyond the newest tick that the instrument has had.
    Repeating,
    Over,
}

impl Overlap {
    /// The overlap of an instrument whose next tick is the first of a source.
    pub const POSSIBLE: Self = Self { first_tick: None, phase: Phase::Starting };
    /// The overlap of an instrument whose next tick is known to be new.
    pub const NONE: Self = Self { first_tick: None, phase: Phase::Over };

    pub(super) fn on_new_source(&mut self) {
        self.phase = Phase::Starting;
    }

    pub(super) fn on_run_of_old_ticks(&mut self) {
        self.phase = Phase::Repeating;
    }

    pub(super) fn end(&mut self) {
        self.phase = Phase::Over;
    }

    pub(super) fn is_over(&self) -> bool {
        self.phase == Phase::Over
    }

    /// Whether the next tick, of `time`, has come before. A source that starts at the `newest` time so
    /// far goes on from there, since a file can be cut between two ticks of one time.
    pub(super) fn is_repeat(&mut self, time: Timestamp, newest: Timestamp) -> bool {
        let is_repeat = match self.phase {
            Phase::Over => false,
            Phase::Repeating => time <= newest,
            Phase::Starting => {
                let starts_as_before = self.first_tick.replace(time) == Some(time);
                time < newest || starts_as_before && time == newest
            }
        };
        self.phase = if is_repeat { Phase::Repeating } else { Phase::Over };
        is_repeat
    }
}
