//! What the sinks would have got, and the largest moves that none of them would.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::ops::RangeInclusive;
use std::sync::Arc;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::{AlertStage, Decision, GroupBudget, Routed};
use crate::event::Event;
use crate::market::LocalTime;

pub struct DryRun {
    /// In the order of the config.
    pub sinks: Vec<Mailbox>,
    /// The dates on which a session ended.
    pub dates: BTreeSet<Date>,
    /// The positions for whose symbols the input had no price, in words.
    pub unpriced: Option<String>,
    /// Only the events of these dates count. Earlier ones have still been learnt from.
    span: RangeInclusive<Date>,
    /// The largest report of each episode that no sink has got so far.
    missed: HashMap<String, Missed>,
    /// The episodes that some sink has been told of.
    told: HashSet<String>,
    latest_time: Option<LocalTime>,
}

pub struct Mailbox {
    pub sink: Arc<str>,
    /// The zone of its messages, if it has one.
    pub zone: Option<TimeZone>,
    pub alerts: Vec<Event>,
    /// How many each rule has held back.
    pub held: BTreeMap<&'static str, u64>,
    /// What its budget came to at the end.
    pub budgets: Vec<GroupBudget>,
}

/// A move that no sink got.
pub struct Missed {
    pub event: Event,
    /// Each sink, with the rule that held the move back.
    pub rules: Vec<(Arc<str>, &'static str)>,
}

impl Missed {
    fn size(&self) -> f64 {
        self.event.whole_return().map_or(0.0, |log_return| log_return.exp_m1().abs())
    }
}

impl DryRun {
    pub fn new(
        sinks: impl Iterator<Item = (Arc<str>, Option<TimeZone>)>,
        span: RangeInclusive<Date>,
    ) -> Self {
        let mailbox = |(sink, zone)| Mailbox {
            sink,
            zone,
            alerts: Vec::new(),
            held: BTreeMap::new(),
            budgets: Vec::new(),
        };
        Self {
            sinks: sinks.map(mailbox).collect(),
            dates: BTreeSet::new(),
            unpriced: None,
            span,
            missed: HashMap::new(),
            told: HashSet::new(),
            latest_time: None,
        }
    }

    pub fn take(&mut self, decisions: Vec<Decision>) {
        for decision in decisions {
            if let Decision::Routed(routed) = decision {
                self.add(routed);
            }
        }
    }

    pub fn note_session(&mut self, date: Date) {
        if self.span.contains(&date) {
            self.dates.insert(date);
        }
    }

    /// Notes which positions `stage` has had no price for, and what its budgets came to for its last shock.
    pub fn note_end(&mut self, stage: &AlertStage) {
        self.unpriced = stage.router.unpriced_positions();
        let Some(time) = self.latest_time else { return };
        for mailbox in &mut self.sinks {
            mailbox.budgets = stage.router.group_budgets(&mailbox.sink, time, &stage.market);
        }
    }

    /// The moves that no sink got, largest first.
    pub fn missed(&self) -> Vec<&Missed> {
        let mut missed: Vec<&Missed> = self.missed.values().collect();
        missed.sort_by(|a, b| b.size().total_cmp(&a.size()).then(a.event.id().cmp(b.event.id())));
        missed
    }

    fn add(&mut self, routed: Routed) {
        let counts = routed.event.date().is_none_or(|date| self.span.contains(&date));
        self.follow_episode(&routed, counts);
        if !counts {
            return;
        }
        let Routed { event, fates, .. } = routed;
        if let Event::Shock(shock) = &event {
            self.latest_time = Some(shock.time);
        }
        for (sink, fate) in fates {
            let Some(mailbox) = self.sinks.iter_mut().find(|it| it.sink == sink) else { continue };
            match fate {
                Ok(()) => mailbox.alerts.push(event.clone()),
                Err(held) => *mailbox.held.entry(held.rule).or_default() += 1,
            }
        }
    }

    /// Keeps track of whether any sink has got the episode of one instrument's move.
    fn follow_episode(&mut self, Routed { event, fates, own_episode }: &Routed, counts: bool) {
        let Some(episode) = event.symbol().and(own_episode.as_deref().or(event.episode())) else {
            return;
        };
        let mut rules = Vec::new();
        for (sink, fate) in fates {
            match fate {
                Err(held) if !held.was_told_otherwise() => rules.push((sink.clone(), held.rule)),
                _ => _ = self.told.insert(episode.to_owned()),
            }
        }
        if self.told.contains(episode) {
            self.missed.remove(episode);
            return;
        }
        let missed = Missed { event: event.clone(), rules };
        if counts && self.missed.get(episode).is_none_or(|known| missed.size() > known.size()) {
            self.missed.insert(episode.to_owned(), missed);
        }
    }
}
