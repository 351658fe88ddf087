//! The prices that rebuild a monitor: what is stored, so that its private state stays free to change.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::day_prices::Print;
use crate::event::GapCause;
use crate::market::Timestamp;

/// Something that happened to the bars. Fed back in order, the entries give the same state.
///
/// Recordings store them by name, and checkpoints by the order of the variants.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Entry {
    /// A price that some grid, or a warning, depends on, and the ticks since the last such.
    /// One below zero only marks its day.
    Price(Timestamp, f64, u32),
    Gap(GapCause),
    /// Whatever ended before this time was closed.
    Clock(Timestamp),
    /// A file ended, and whatever was open was reported as far as it had got.
    Ended,
    /// The start and the open of the bar whose close comes next, after a gap.
    Open(Timestamp, f64),
}

impl Entry {
    pub fn time(&self) -> Option<Timestamp> {
        match *self {
            Self::Price(time, ..) | Self::Clock(time) | Self::Open(time, _) => Some(time),
            Self::Gap(_) | Self::Ended => None,
        }
    }
}

/// Entries of one trading date.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Page {
    pub date: Date,
    pub entries: Vec<Entry>,
}

/// Ends a journal with its last price or clock up to `time`, and gives the rest of it.
pub(crate) fn cut_journal(pages: &mut Vec<Page>, time: Timestamp) -> Vec<Page> {
    let is_later = |entry: &Entry| entry.time().is_some_and(|own| own > time);
    let mut rest = Vec::new();
    for page in pages.iter_mut() {
        let Some(first_later) = page.entries.iter().position(is_later) else { continue };
        // A gap or an open leads up to the price that follows it, and goes with that.
        let leads_up = |entry: &&Entry| matches!(entry, Entry::Gap(_) | Entry::Open(..));
        let leading = page.entries[..first_later].iter().rev().take_while(leads_up).count();
        rest.push(Page { date: page.date, entries: page.entries.split_off(first_later - leading) });
    }
    pages.retain(|page| !page.entries.is_empty());
    if let Some(last) = pages.last_mut() {
        while last.entries.pop_if(|entry| matches!(entry, Entry::Gap(_))).is_some() {}
    }
    pages.retain(|page| !page.entries.is_empty());
    rest
}

/// Ends the `entries` of one date in the same way.
pub(crate) fn cut_page(date: Date, entries: Vec<Entry>, time: Timestamp) -> Vec<Entry> {
    let mut pages = vec![Page { date, entries }];
    cut_journal(&mut pages, time);
    pages.pop().map(|page| page.entries).unwrap_or_default()
}

#[derive(Clone, Debug, Default)]
pub(super) struct Journal {
    /// Older pages go if nobody takes them. With 0, nothing is noted.
    pub days_kept: usize,
    /// That of the latest day to open.
    pub date: Option<Date>,
    noted_ticks: u64,
    pages: Vec<Page>,
}

impl Journal {
    /// Notes `print` as accepted tick number `ticks`, unless that was done.
    #[inline]
    pub fn price(&mut self, print: Print, ticks: u64) {
        if self.days_kept > 0 && ticks > self.noted_ticks {
            let since = ticks - std::mem::replace(&mut self.noted_ticks, ticks);
            self.push(Entry::Price(print.time, print.price, since.try_into().unwrap_or(u32::MAX)));
        }
    }

    /// The number of the last tick that was noted, if any are.
    pub fn noted_ticks(&self) -> Option<u64> {
        (self.days_kept > 0).then_some(self.noted_ticks)
    }

    pub fn push(&mut self, entry: Entry) {
        let Some(date) = self.date.filter(|_| self.days_kept > 0) else { return };
        match self.pages.last_mut() {
            Some(page) if page.date == date => page.entries.push(entry),
            _ => {
                self.pages.drain(..self.pages.len().saturating_sub(self.days_kept));
                // Mostly there is no other, and the page waits in a queue with those of a whole market.
                self.pages.reserve_exact(1);
                self.pages.push(Page { date, entries: vec![entry] });
            }
        }
    }

    /// Undoes [`take`](Self::take), when nothing has been noted since.
    pub fn put_back(&mut self, pages: Vec<Page>) {
        self.pages = pages;
    }

    pub fn take(&mut self) -> Vec<Page> {
        std::mem::take(&mut self.pages)
    }
}
