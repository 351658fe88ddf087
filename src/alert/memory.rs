//! What a sink has been sent lately, and how many instruments it has. Both outlast a restart.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::{SentShocks, Severity};
use crate::market::Timestamp;

/// A weekend with a holiday, on which some of a sink's instruments rest.
const SESSION_DAYS: i32 = 4;
const DATES_KEPT: usize = 7;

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
    /// The severity with which an incident was opened.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) severity: Option<Severity>,
    /// Whether an incident's latest event was found late.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) is_late: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Memory {
    pub sent: BTreeMap<String, Sent>,
    /// How many of the sink's instruments have closed each date.
    pub(super) traded: BTreeMap<Date, usize>,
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
            severity: None,
            is_late: false,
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

    /// Gives the topics that were over.
    pub(super) fn forget(&mut self, mut is_over: impl FnMut(&str, &Sent) -> bool) -> Vec<String> {
        let over = self.sent.extract_if(.., |topic, sent| is_over(topic, sent));
        let topics: Vec<String> = over.map(|(topic, _)| topic).collect();
        self.changed.extend(topics.iter().cloned());
        topics
    }

    pub(super) fn forget_old_dates(&mut self) {
        while self.traded.len() > DATES_KEPT {
            self.traded.pop_first();
        }
    }

    /// Each topic that has changed since the last call; with `None` if it is forgotten.
    pub(super) fn take_changes(&mut self) -> impl Iterator<Item = (String, Option<Sent>)> {
        std::mem::take(&mut self.changed).into_iter().map(|topic| {
            let sent = self.sent.get(&topic).cloned();
            (topic, sent)
        })
    }

    pub(super) fn traded_in_last_session(&self) -> Option<usize> {
        let (last, _) = self.traded.last_key_value()?;
        let recent =
            self.traded.iter().rev().take_while(|it| (*last - *it.0).get_days() < SESSION_DAYS);
        recent.map(|(_, count)| *count).max()
    }
}
