//! News of the monitor itself.

use serde::{Deserialize, Serialize};

use crate::market::{LocalTime, Timestamp};

/// A feed, a sink or an output has stopped working, or works again. A replay reports none.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// Unique to this event.
    pub id: String,
    /// What kind of part it is about.
    pub subject: Subject,
    /// The name of that part.
    pub name: String,
    /// How it is now.
    pub state: Health,
    /// By the host's clock, in UTC.
    pub time: LocalTime,
    /// Why, in prose that may change.
    pub reason: String,
}

/// A part of the daemon that can stop working.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Subject {
    /// A source of ticks.
    Feed,
    /// A receiver of alerts.
    Sink,
    /// Something that is written: `state`, `out`, `recording`, `stdout` or `log`.
    Output,
}

/// How a part is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Health {
    /// Connected, but without ticks in an open market.
    Silent,
    /// Not connected, or refusing.
    Down,
    /// Working again.
    Up,
    /// Connected, but most of its ticks, or of some symbol's, cannot be used.
    Dropping,
}

impl Subject {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Feed => "feed",
            Self::Sink => "sink",
            Self::Output => "output",
        }
    }
}

impl Status {
    pub(crate) fn new(
        subject: Subject,
        name: &str,
        state: Health,
        reason: String,
        time: Timestamp,
    ) -> Self {
        let id = format!("status/{}/{}/{time}", subject.name(), super::in_id(name));
        Self {
            id,
            subject,
            name: name.to_owned(),
            state,
            time: time.in_zone(&jiff::tz::TimeZone::UTC),
            reason,
        }
    }

    /// The same for every event of one part.
    pub(crate) fn topic(&self) -> &str {
        self.id.rsplit_once('/').map_or(&self.id, |(topic, _)| topic)
    }

    pub(crate) fn headline(&self) -> String {
        let state = match self.state {
            Health::Silent => "is silent",
            Health::Dropping => "is losing ticks",
            Health::Down => "is down",
            Health::Up => "works again",
        };
        format!("The {} {} {state}: {}", self.subject.name(), self.name, self.reason)
    }
}
