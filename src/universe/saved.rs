//! A universe's state, whole or as what is new. It is stored, so released forms must stay readable.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::{ClockName, Earlier, Input, InstrumentId, Report, Resume, Universe};
use crate::market::{Symbol, Timestamp};
use crate::monitor::{Entry, Handover, Plan, StoredPast, rewind};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Saved {
    pub clocks: BTreeMap<ClockName, Timestamp>,
    /// What was saved of these before is void.
    pub removed: Vec<Symbol>,
    pub instruments: BTreeMap<Symbol, SavedInstrument>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedInstrument {
    pub clock: Option<ClockName>,
    pub days_kept: usize,
    pub journal: BTreeMap<Date, Vec<Entry>>,
    pub handover: Handover,
    pub past: StoredPast,
}

impl Saved {
    pub fn append(&mut self, later: Self) {
        self.clocks = later.clocks;
        later.removed.iter().for_each(|symbol| drop(self.instruments.remove(symbol)));
        for (symbol, mut new) in later.instruments {
            if let Some(SavedInstrument { journal, past, .. }) = self.instruments.remove(&symbol) {
                let added = std::mem::replace(&mut new.past, past);
                new.past.append(added);
                for (date, entries) in std::mem::replace(&mut new.journal, journal) {
                    new.journal.entry(date).or_default().extend(entries);
                }
            }
            while new.journal.len() > new.days_kept {
                new.journal.pop_first();
            }
            self.instruments.insert(symbol, new);
        }
    }
}

impl Universe {
    /// What has changed since the last time.
    pub(crate) fn take_changes(&mut self) -> Saved {
        let clocks =
            self.clocks.iter().filter_map(|(name, clock)| Some((name.clone(), clock.now?)));
        let changed = self.instruments.values_mut().filter_map(|instrument| {
            instrument.save().map(|saved| (instrument.monitor.symbol().clone(), saved))
        });
        Saved {
            clocks: clocks.collect(),
            removed: std::mem::take(&mut self.removed),
            instruments: changed.collect(),
        }
    }

    /// An empty universe with the clocks of `saved`, to [restore](Self::restore_one) its instruments to.
    pub(crate) fn with_clocks_of(saved: &Saved) -> Self {
        let mut universe = Self::new();
        for (name, &now) in &saved.clocks {
            universe.clocks.entry(name.clone()).or_default().now = Some(now);
        }
        universe
    }

    /// Starts `symbol` anew from all that is `saved` of it up to `time`. The next changes have it whole.
    pub(crate) fn rewind(
        &mut self,
        (symbol, saved): (&Symbol, &SavedInstrument),
        time: Timestamp,
        feed: &str,
        plan: &Arc<Plan>,
        out: &mut Vec<Report>,
    ) {
        let (Some(id), Some(session)) =
            (self.id_of(symbol), plan.settings.calendar.session_at(time))
        else {
            return;
        };
        let (mut pages, mut past) = (saved.journal.clone(), saved.past.clone());
        rewind::cut(&mut pages, time);
        let wrong_days = past.shocks.extract_if(.., |day| day.date >= session.date()).count();
        past.recent.truncate(past.recent.len().saturating_sub(wrong_days));
        self.take_out(id);
        self.removed.push(symbol.clone());
        let earlier =
            Earlier { journal: pages.into_values().flatten().collect(), past: past.clone() };
        self.take(Input::join(id, symbol.clone(), feed, plan, Resume::At(time)).with(earlier), out);
        self.instruments.get_mut(id).into_iter().for_each(|it| it.unsaved_past = past.clone());
    }

    /// Makes `symbol` go on from `saved`, perhaps by another plan than it had.
    pub(crate) fn restore_one(
        &mut self,
        (symbol, saved): (&Symbol, &SavedInstrument),
        feed: &str,
        plan: &Arc<Plan>,
        out: &mut Vec<Report>,
    ) -> InstrumentId {
        let (id, resume) = (self.id_for(symbol), Resume::Exactly(saved.handover.clone()));
        let journal = saved.journal.values().flatten().copied().collect();
        let earlier = Earlier { journal, past: saved.past.clone() };
        self.take(Input::join(id, symbol.clone(), feed, plan, resume).with(earlier), out);
        if let Some(clock) = &saved.clock {
            self.take(Input::Follow(id, clock.clone()), out);
        }
        id
    }
}
