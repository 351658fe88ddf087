//! A universe's state, whole or as what is new. It is stored, so released forms must stay readable.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::guard::StampGuard;
use super::judged_days::DoubtedDays;
use super::{ClockName, Doubts, Earlier, Input, InstrumentId, Overlap, Report, Resume, Universe};
use crate::market::{Symbol, Timestamp};
use crate::monitor::{Entry, Handover, Page, Plan, StoredExtent, StoredPast, cut_journal};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Saved {
    pub clocks: BTreeMap<ClockName, Timestamp>,
    /// What was saved of these before is void.
    pub removed: Vec<Symbol>,
    pub instruments: BTreeMap<Symbol, SavedInstrument>,
    pub guards: BTreeMap<Symbol, SavedGuard>,
    /// The day, from 1970, on which idle instruments were last looked for.
    pub swept_on: Option<i64>,
}

/// The first three fields of a [`Saved`], which are all that a saved universe of version 2 and a checkpoint of version 3 have.
#[derive(Debug, Deserialize)]
pub struct SavedWithoutGuards(
    BTreeMap<ClockName, Timestamp>,
    Vec<Symbol>,
    BTreeMap<Symbol, SavedInstrument>,
);

/// What an instrument's guard holds and doubts. It is always saved whole.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedGuard {
    pub(super) guard: StampGuard,
    /// The time at which the journal that was saved before has to end, since a leap was taken back or bars were filled in.
    pub(super) cut_at: Option<Timestamp>,
    pub(super) doubted_days: Option<DoubtedDays>,
    /// The host's day, from 1970, on which the instrument last had an input.
    pub(super) heard_on: Option<i64>,
}

impl From<SavedWithoutGuards> for Saved {
    fn from(SavedWithoutGuards(clocks, removed, instruments): SavedWithoutGuards) -> Self {
        Self { clocks, removed, instruments, ..Self::default() }
    }
}

impl SavedGuard {
    /// The guard of an instrument that an older version has saved.
    pub fn without_doubts(overlap: Overlap, heard_on: Option<i64>) -> Self {
        let guard = StampGuard::new(overlap, Doubts::default());
        Self { guard, cut_at: None, doubted_days: None, heard_on }
    }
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
        self.swept_on = later.swept_on;
        for symbol in &later.removed {
            self.instruments.remove(symbol);
            self.guards.remove(symbol);
        }
        for (symbol, mut guard) in later.guards {
            if let Some((time, earlier)) =
                guard.cut_at.take().zip(self.instruments.get_mut(&symbol))
            {
                earlier.cut_journal_at(time);
            }
            self.guards.insert(symbol, guard);
        }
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

impl SavedInstrument {
    pub fn extent(&self) -> Option<StoredExtent> {
        let first_day = self.past.shocks.first().map(|day| day.date);
        StoredExtent::of(self.journal.values().flatten().copied(), first_day)
    }

    fn cut_journal_at(&mut self, time: Timestamp) {
        let journal = std::mem::take(&mut self.journal).into_iter();
        let mut pages = journal.map(|(date, entries)| Page { date, entries }).collect();
        cut_journal(&mut pages, time);
        self.journal = pages.into_iter().map(|page| (page.date, page.entries)).collect();
    }
}

impl Universe {
    /// What has changed since the last time.
    pub(crate) fn take_changes(&mut self) -> Saved {
        let clocks =
            self.clocks.iter().filter_map(|(name, clock)| Some((name.clone(), clock.now?)));
        let mut changes = Saved {
            clocks: clocks.collect(),
            removed: std::mem::take(&mut self.removed),
            swept_on: self.swept_on,
            ..Saved::default()
        };
        for instrument in self.instruments.values_mut() {
            if let Some((saved, guard)) = instrument.save() {
                let symbol = instrument.monitor.symbol();
                changes.instruments.insert(symbol.clone(), saved);
                changes.guards.insert(symbol.clone(), guard);
            }
        }
        changes
    }

    /// An empty universe with the clocks of `saved`, to [restore](Self::restore_one) its instruments to.
    pub(crate) fn with_clocks_of(saved: &Saved) -> Self {
        let mut universe = Self { swept_on: saved.swept_on, ..Self::new() };
        for (name, &now) in &saved.clocks {
            universe.clocks.entry(name.clone()).or_default().now = Some(now);
        }
        universe
    }

    /// Lets the instrument `id` take bars of any time. `whole` has all changes that have been taken.
    pub(crate) fn await_any_bars(&mut self, id: InstrumentId, whole: &Saved) {
        if let Some(instrument) = self.instruments.get_mut(id) {
            instrument.await_any_bars(whole.instruments.get(instrument.monitor.symbol()));
        }
    }

    /// Makes `symbol` go on from what the `whole` save has of it, perhaps by another plan than it had.
    pub(crate) fn restore_one(
        &mut self,
        symbol: &Symbol,
        whole: &Saved,
        feed: &str,
        plan: &Arc<Plan>,
        out: &mut Vec<Report>,
    ) -> Option<InstrumentId> {
        let saved = whole.instruments.get(symbol)?;
        let guard = whole.guards.get(symbol).cloned();
        let guard = guard.unwrap_or_else(|| SavedGuard::without_doubts(Overlap::NONE, None));
        let resume = Resume::Exactly(Box::new((saved.handover.clone(), guard)));
        let journal = saved.journal.values().flatten().copied().collect();
        let earlier = Earlier { journal, past: saved.past.clone(), ..Earlier::default() };
        let id = self.id_for(symbol);
        self.take(Input::join(id, symbol.clone(), feed, plan, resume).with(earlier), out);
        if let Some(clock) = &saved.clock {
            self.take(Input::Follow(id, clock.clone()), out);
        }
        Some(id)
    }
}
