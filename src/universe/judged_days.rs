//! The days that an instrument has had judged, for a universe that keeps them itself.
//!
//! A day that was closed by a leap in doubt is kept apart, so that it can leave the history again.

use serde::{Deserialize, Serialize};

use super::Keeping;
use super::guard::Doubts;
use crate::event::Day;
use crate::market::Timestamp;
use crate::monitor::{ClosedDay, History, ShockDay, StoredPast};

#[derive(Debug)]
pub(super) struct JudgedDays {
    /// All the days, with any that are in doubt.
    history: History,
    /// The days in doubt, and the history without them.
    doubted: Option<Box<(DoubtedDays, History)>>,
    /// The days beyond doubt that the next save has to hold, if there are to be saves.
    unsaved: Option<StoredPast>,
}

/// Checkpoints and saved universes store these by the order of the fields.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DoubtedDays {
    /// The origin of the leap that closed them.
    origin: Timestamp,
    pub record: StoredPast,
}

impl JudgedDays {
    pub fn new(past: StoredPast, doubted: Option<DoubtedDays>, keeping: Keeping) -> Self {
        let mut all = past;
        let doubted = doubted.map(|days| {
            let without = History::of(all.clone());
            all.append(days.record.clone());
            Box::new((days, without))
        });
        let unsaved = (keeping == Keeping::InSaves).then(StoredPast::default);
        Self { history: History::of(all), doubted, unsaved }
    }

    /// Judges the next day, given the guard's present `doubts`.
    pub fn judge(&mut self, closed: &ClosedDay, doubts: &Doubts) -> Day {
        if self.doubted().is_some_and(|days| Some(days.origin) != closed.doubted_after) {
            self.end_doubt(doubts);
        }
        if let Some(origin) = closed.doubted_after.filter(|_| self.doubted.is_none()) {
            let days = DoubtedDays { origin, record: StoredPast::default() };
            self.doubted = Some(Box::new((days, self.history.clone())));
        }
        let (day, record) = closed.judge_and_record(&mut self.history);
        match (&mut self.doubted, &mut self.unsaved) {
            (Some(doubted), _) => doubted.0.record.append(record),
            (None, Some(unsaved)) => unsaved.append(record),
            (None, None) => {}
        }
        day
    }

    /// Keeps the figures for shocks of a day that cannot join the history, since later days have.
    pub fn amend(&mut self, day: &ShockDay) {
        if let Some(unsaved) = &mut self.unsaved {
            ShockDay::merge(&mut unsaved.shocks, vec![day.clone()]);
        }
    }

    /// Keeps or gives up the days in doubt, if the guard's `doubts` show that their leap has been decided.
    pub fn settle(&mut self, doubts: &Doubts) {
        if self.doubted().is_some_and(|days| doubts.origins().all(|open| open != days.origin)) {
            self.end_doubt(doubts);
        }
    }

    fn end_doubt(&mut self, doubts: &Doubts) {
        let Some(doubted) = self.doubted.take() else { return };
        let (days, history_without) = *doubted;
        if doubts.has_taken_back(days.origin) {
            self.history = history_without;
        } else if let Some(unsaved) = &mut self.unsaved {
            unsaved.append(days.record);
        }
    }

    pub fn doubted(&self) -> Option<&DoubtedDays> {
        self.doubted.as_deref().map(|(days, _)| days)
    }

    pub fn take_unsaved(&mut self) -> StoredPast {
        self.unsaved.as_mut().map(std::mem::take).unwrap_or_default()
    }
}
