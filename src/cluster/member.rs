//! What a partition knows of an instrument beside its monitor. It is part of a checkpoint.

use serde::{Deserialize, Serialize};

use crate::feed::bus::wire::Preamble;
use crate::market::Timestamp;
use crate::monitor::rewind::Behind;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Member {
    /// Its market as of its first message, and the rest as of its latest.
    pub preamble: Preamble,
    /// The broker's day of its latest message, where that is known.
    pub day: Option<i64>,
    /// The time of the first tick from its source.
    first_tick: Option<Timestamp>,
    phase: Phase,
    #[serde(skip)]
    pub has_changed: bool,
    /// Its ticks from before its own time, and those of them that its saved prices are to be weighed against.
    #[serde(skip)]
    pub behind: Option<Behind>,
    #[serde(skip)]
    pub doubt: Option<Behind>,
}

/// A new source may begin with ticks that the one before has sent, as when a file is published twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Phase {
    Starting,
    Repeating,
    New,
}

impl Member {
    pub fn new(preamble: Preamble) -> Self {
        Self {
            preamble,
            day: None,
            first_tick: None,
            phase: Phase::Starting,
            has_changed: true,
            behind: None,
            doubt: None,
        }
    }

    pub fn set_source(&mut self, source: &str) {
        if self.preamble.source != source {
            (self.preamble.source, self.phase) = (source.to_owned(), Phase::Starting);
        }
    }

    /// Whether its next tick, of `time`, has come before. A source that starts at the `newest` time so
    /// far goes on from there, as a file can be cut between two ticks of one time.
    #[inline]
    pub fn is_repeat(
        &mut self,
        time: Timestamp,
        newest: impl FnOnce() -> Option<Timestamp>,
    ) -> bool {
        let is_repeat = match self.phase {
            Phase::New => return false,
            Phase::Starting => self.first_tick.replace(time) == Some(time) || Some(time) < newest(),
            Phase::Repeating => Some(time) <= newest(),
        };
        self.phase = if is_repeat { Phase::Repeating } else { Phase::New };
        is_repeat
    }
}
