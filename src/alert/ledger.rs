//! What an outbox holds, and the fate of each alert at each sink. A state keeps these in SQLite, and a cluster on its broker.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::{Held, Notice, RESOLVE};
use crate::market::{LocalTime, Symbol, Timestamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "snake_case")]
pub enum Fate {
    Sent,
    /// Sent too late, in one summary with others
    Summarised,
    Waiting,
    /// Refused for good
    Parked,
    /// Held back by a rule
    Held,
}

/// An entry is stored and printed as JSON, so its fields stay as they are.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LedgerEntry {
    pub sink: String,
    pub fate: Fate,
    /// When the alert was sent, held back or queued, by the host's clock.
    pub at: jiff::Timestamp,
    pub rule: Option<String>,
    pub reason: Option<String>,
    pub id: String,
    #[serde(rename = "type")]
    pub kind: String,
    pub symbols: Vec<Symbol>,
    pub date: Option<Date>,
    pub time: Option<LocalTime>,
    pub message: String,
}

/// A notice in one sink's queue.
#[derive(Clone, Debug)]
pub struct Queued {
    /// The notice's number, which is higher than that of any notice before it.
    pub sequence: i64,
    pub since: Timestamp,
    pub json: String,
}

/// How many notices wait for a sink, and how many it has refused.
#[derive(Clone, Copy, Default)]
pub struct QueueLength {
    pub waiting: usize,
    pub parked: usize,
}

/// Some notices of a queue, which its sink has taken or has refused for good.
pub struct Dealt {
    pub sink: Arc<str>,
    /// Their numbers, in order.
    pub sequences: Vec<i64>,
    pub notices: Vec<Notice>,
    /// How they were sent, or the sink's words for refusing them.
    pub outcome: Result<Fate, String>,
}

/// The queues that sinks are served from.
pub trait Outbox {
    /// Up to `most` of the next notices for `sink`, in order; or why they cannot be read.
    fn queued(&self, sink: &str, most: u32) -> Result<Vec<Queued>, String>;

    fn queue_length(&self, sink: &str) -> QueueLength;
}

/// Follows the notices that `alerts --retry` queues again. An incident that was over has to be resolved again after its alert.
#[derive(Default)]
pub struct Retry {
    /// The sink and the id of each resolution that has been sent or queued.
    resolved: HashSet<(String, String)>,
    /// The resolutions that are owed, by the same key.
    owed: BTreeMap<(String, String), String>,
}

impl LedgerEntry {
    pub fn new(sink: &str, notice: &Notice, fate: Fate, at: Timestamp) -> Self {
        Self {
            sink: sink.to_owned(),
            fate,
            at: at.into(),
            rule: None,
            reason: None,
            id: notice.id.clone(),
            kind: notice.kind.to_owned(),
            symbols: notice.symbols.clone(),
            date: notice.date,
            time: notice.time,
            message: notice.line.clone(),
        }
    }

    pub fn of_held(
        sink: &str,
        notice: &Notice,
        Held { rule, reason }: Held,
        at: Timestamp,
    ) -> Self {
        Self {
            rule: Some(rule.to_owned()),
            reason: Some(reason),
            ..Self::new(sink, notice, Fate::Held, at)
        }
    }

    /// The entry of a notice that is still in the outbox, where it may be `parked` for a reason.
    pub fn of_queued(sink: &str, queued: Queued, parked: Option<String>) -> Self {
        let fate = if parked.is_some() { Fate::Parked } else { Fate::Waiting };
        Self {
            reason: parked,
            ..Self::new(sink, &Notice::of_json(queued.json), fate, queued.since)
        }
    }

    /// Whether `alerts --retry` takes this notice: one that is parked, or any that is to `move_to` another sink.
    pub fn is_to_retry(&self, move_to: Option<&str>) -> bool {
        self.fate == Fate::Parked || move_to.is_some_and(|other| other != self.sink)
    }

    pub fn json(&self) -> String {
        serde_json::to_string(self).expect("its keys are text")
    }
}

impl Retry {
    /// Notes that the resolution of this `id` has been sent to `sink`, or is in its queue.
    pub fn note_resolution(&mut self, sink: String, id: String) {
        self.resolved.insert((sink, id));
    }

    /// Notes that `notice`, which was for `sink`, is queued again.
    pub fn note_requeued(&mut self, sink: String, notice: &Notice) {
        let resolution = Notice::resolution(&notice.episode);
        let key = (sink, resolution.id);
        if notice.kind == RESOLVE {
            self.owed.remove(&key);
        } else if self.resolved.contains(&key) {
            self.owed.insert(key, resolution.json);
        }
    }

    /// The sink and the JSON of each resolution that has to follow those notices.
    pub fn owed_resolutions(self) -> impl Iterator<Item = (String, String)> {
        self.owed.into_iter().map(|((sink, _), json)| (sink, json))
    }
}
