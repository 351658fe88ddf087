//! What the sinks would have got.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::civil::Date;

use super::{Decision, Routed};
use crate::event::Event;

#[derive(Default)]
pub struct DryRun {
    /// In the order of the config.
    pub sinks: Vec<Mailbox>,
    /// Those on which a session ended.
    pub dates: BTreeSet<Date>,
}

pub struct Mailbox {
    pub sink: Arc<str>,
    pub alerts: Vec<Event>,
    /// How many each rule has held back.
    pub held: BTreeMap<&'static str, u64>,
}

impl DryRun {
    pub fn new(sinks: impl Iterator<Item = Arc<str>>) -> Self {
        let mailbox = |sink| Mailbox { sink, alerts: Vec::new(), held: BTreeMap::new() };
        Self { sinks: sinks.map(mailbox).collect(), dates: BTreeSet::new() }
    }

    pub fn take(&mut self, decisions: Vec<Decision>) {
        for decision in decisions {
            if let Decision::Routed(routed) = decision {
                self.add(routed);
            }
        }
    }

    fn add(&mut self, Routed { event, fates }: Routed) {
        for (sink, fate) in fates {
            let Some(mailbox) = self.sinks.iter_mut().find(|it| it.sink == sink) else { continue };
            match fate {
                Ok(()) => mailbox.alerts.push(event.clone()),
                Err(held) => *mailbox.held.entry(held.rule).or_default() += 1,
            }
        }
    }
}
