//! The changes that wait for the next commit, and how they are written.

use std::collections::{HashMap, HashSet};

use rusqlite::Connection;

use super::events::EventRow;
use super::{Findings, Hours, StagedDay, StagedJournal, StoreError, outbox, prices, set_aside};
use crate::market::Symbol;
use crate::universe::{Doubts, Refill};

#[derive(Default)]
pub(super) struct Staged {
    pub instruments: HashMap<Symbol, String>,
    pub doubts: HashMap<Symbol, Doubts>,
    pub events: Vec<EventRow>,
    pub event_ids: HashSet<String>,
    /// The hours of replaced days, whose stored events go.
    pub superseded: Vec<(Symbol, Hours)>,
    pub days: Vec<StagedDay>,
    /// Whole journals of days, which have not come by checkpoints.
    /// Each says whether it replaces even a fuller one.
    pub journals: Vec<(StagedJournal, bool)>,
    pub outbox: Vec<outbox::Change>,
    pub set_aside: Vec<set_aside::SetAsideRow>,
    pub ends: HashMap<&'static str, Option<String>>,
    pub contracts: HashMap<Symbol, u32>,
    /// The next checkpoint.
    pub pages: Vec<u8>,
    /// Each symbol's, in order.
    pub refills: HashMap<Symbol, Vec<Refill>>,
}

impl Staged {
    /// About how much memory the changes take.
    pub fn bytes(&self) -> usize {
        let refilled = self.refills.values().flatten().flat_map(|refill| &refill.pages);
        self.pages.len()
            + refilled.map(|page| size_of_val(&page.entries[..])).sum::<usize>()
            + 1024 * (self.events.len() + self.outbox.len())
            + 16 * 1024 * self.days.len()
    }

    /// Gives up all but the few changes without which later ones would be misread.
    pub fn give_up(&mut self) {
        let instruments = std::mem::take(&mut self.instruments);
        let doubts = std::mem::take(&mut self.doubts);
        *self = Self { instruments, doubts, ..Self::default() };
    }

    pub fn write(&self, database: &Connection, damage: &Findings) -> Result<(), StoreError> {
        let run = |sql| database.prepare_cached(sql);
        for (symbol, calendar) in &self.instruments {
            run("INSERT OR IGNORE INTO instruments VALUES (?, ?)")?
                .execute((symbol.as_str(), calendar))?;
        }
        for (symbol, doubts) in &self.doubts {
            set_aside::write_doubts(database, symbol, doubts)?;
        }
        if !self.pages.is_empty() {
            run("INSERT INTO checkpoints (pages) VALUES (?)")?.execute([&self.pages])?;
        }
        if !self.refills.is_empty() {
            prices::fold_checkpoints(database, damage)?;
        }
        for refill in self.refills.values().flatten() {
            prices::write_refill(database, refill, damage)?;
        }
        for (symbol, hours) in &self.superseded {
            hours.remove_events(database, symbol)?;
        }
        for (journal, is_forced) in &self.journals {
            journal.write(database, *is_forced)?;
        }
        self.events.iter().try_for_each(|event| event.write(database))?;
        self.set_aside.iter().try_for_each(|row| row.write(database))?;
        self.outbox.iter().try_for_each(|change| change.write(database))?;
        self.days.iter().try_for_each(|day| day.write(database))?;
        for (output, json) in &self.ends {
            match json {
                Some(json) => {
                    run("INSERT OR REPLACE INTO ends VALUES (?, ?)")?.execute((output, json))?
                }
                None => run("DELETE FROM ends WHERE output = ?")?.execute([output])?,
            };
        }
        for (symbol, number) in &self.contracts {
            run("INSERT OR REPLACE INTO contracts VALUES (?, ?)")?
                .execute((symbol.as_str(), number))?;
        }
        Ok(())
    }
}
