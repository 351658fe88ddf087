//! What a sink has been sent lately, and how many instruments it has. Both outlast a restart.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use serde::{Deserialize, Serialize};

use super::digest::Note;
use super::headcount::ClosedDays;
use super::{SentShocks, Severity};
use crate::event::Event;
use crate::market::Timestamp;

/// The last alert on a topic. It is stored as JSON, so its fields stay as they are.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sent {
    /// When the alert was sent, by the market's clock.
    pub(super) time: Timestamp,
    /// When the alert was sent by the host's clock, which only an incident needs.
    pub(super) wall: Timestamp,
    /// What a later alert has to exceed.
    pub(super) size: f64,
    pub(super) episode: String,
    /// The market's time until which it is needed, where that is longer than usual.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) until: Option<Timestamp>,
    /// The members of a market shock, or the shocks that have followed one.
    #[serde(default)]
    pub(super) count: usize,
    /// On the topic of an instrument's shocks, all that can still hold one back.
    #[serde(default, skip_serializing_if = "SentShocks::is_empty")]
    pub(super) shocks: SentShocks,
    /// When each of the sink's recent shocks was sent, and until when it counts towards a crisis.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) pages: Vec<(Timestamp, Timestamp)>,
    /// An event that the sink may yet be sent. `size` then has the price at which its move started.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) event: Option<Box<Event>>,
    /// The size of the smallest muted report of the move that `event` is the largest of, as a log return.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) smallest: Option<f64>,
    /// What the sink's next digest is to say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) note: Option<Box<Note>>,
    /// The severity with which an incident was opened.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) severity: Option<Severity>,
    /// Whether the latest event of an incident or of a market shock was found late.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) is_late: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Memory {
    pub sent: BTreeMap<String, Sent>,
    #[serde(flatten)]
    pub(super) closed: ClosedDays,
    #[serde(skip)]
    changed: BTreeSet<String>,
}

impl Sent {
    pub(super) fn new(time: Timestamp, size: f64, episode: &str) -> Self {
        Self {
            time,
            wall: time,
            size,
            episode: episode.to_owned(),
            until: None,
            count: 0,
            shocks: SentShocks::default(),
            pages: Vec::new(),
            event: None,
            smallest: None,
            note: None,
            severity: None,
            is_late: false,
        }
    }

    /// Keeps an `event` of this `time` until it is removed.
    pub(super) fn of_event(event: Event, time: Timestamp, size: f64) -> Self {
        Self {
            event: Some(Box::new(event)),
            until: Some(Timestamp::MAX),
            ..Self::new(time, size, "")
        }
    }
}

impl Memory {
    /// Adds what was sent `earlier`, perhaps under another name of the sink. A topic that is remembered already is newer, and stays.
    pub fn add_earlier(&mut self, earlier: BTreeMap<String, Sent>) {
        let newer = std::mem::replace(&mut self.sent, earlier);
        self.sent.extend(newer);
    }

    pub(super) fn note(&mut self, topic: String, sent: Sent) {
        self.changed.insert(topic.clone());
        self.sent.insert(topic, sent);
    }

    pub(super) fn remove(&mut self, topic: &str) {
        if self.sent.remove(topic).is_some() {
            self.changed.insert(topic.to_owned());
        }
    }

    /// The topics that begin with `prefix`.
    pub(super) fn under(&self, prefix: &'static str) -> impl Iterator<Item = (&String, &Sent)> {
        let from_there = self.sent.range::<str, _>((Bound::Included(prefix), Bound::Unbounded));
        from_there.take_while(move |(topic, _)| topic.starts_with(prefix))
    }

    /// Gives the topics that were over.
    pub(super) fn forget(&mut self, mut is_over: impl FnMut(&str, &Sent) -> bool) -> Vec<String> {
        let over = self.sent.extract_if(.., |topic, sent| is_over(topic, sent));
        let topics: Vec<String> = over.map(|(topic, _)| topic).collect();
        self.changed.extend(topics.iter().cloned());
        topics
    }

    /// Each topic that has changed since the last call; with `None` if it is forgotten.
    pub(super) fn take_changes(&mut self) -> impl Iterator<Item = (String, Option<Sent>)> {
        std::mem::take(&mut self.changed).into_iter().map(|topic| {
            let sent = self.sent.get(&topic).cloned();
            (topic, sent)
        })
    }
}
