//! A saved universe as it was written before shocks had three windows: in a saved universe of
//! version 1, and in a cluster's checkpoints of versions 1 and 2.
//!
//! Its days are rated again, once, from the journals and the returns that it has.

use std::collections::BTreeMap;

use jiff::ToSpan;
use jiff::civil::Date;
use serde::Deserialize;

use super::{ClockName, Saved, SavedInstrument};
use crate::market::{BarLength, Calendar, Symbol, Timestamp};
use crate::monitor::{Entry, Handover, OlderDay, StoredPast, StoredPrices, rate_days};

/// Postcard reads the fields by their order.
#[derive(Debug, Deserialize)]
pub struct OlderSaved {
    pub clocks: BTreeMap<ClockName, Timestamp>,
    pub removed: Vec<Symbol>,
    pub instruments: BTreeMap<Symbol, OlderInstrument>,
}

#[derive(Debug, Deserialize)]
pub struct OlderInstrument {
    pub clock: Option<ClockName>,
    pub days_kept: usize,
    pub journal: BTreeMap<Date, Vec<Entry>>,
    pub handover: Handover,
    pub past: OlderPast,
    pub shocks: Vec<OlderDay>,
}

/// The fields of a [`StoredPast`] but for its shocks.
#[derive(Debug, Deserialize)]
pub struct OlderPast {
    usable: Vec<Vec<f64>>,
    skipped: usize,
    recent: Vec<Vec<(BarLength, Vec<f64>)>>,
}

/// The old records of each instrument, while the parts of an older save are put together.
#[derive(Debug, Default)]
pub struct Unrated(BTreeMap<Symbol, Vec<OlderDay>>);

impl Unrated {
    /// Keeps the old records of the next `part`, and gives the rest of it.
    pub fn take(&mut self, part: OlderSaved) -> Saved {
        let OlderSaved { clocks, removed, instruments } = part;
        for symbol in &removed {
            self.0.remove(symbol);
        }
        let mut saved = Saved { clocks, removed, ..Saved::default() };
        for (symbol, older) in instruments {
            let OlderInstrument { clock, days_kept, journal, handover, past, shocks } = older;
            self.0.entry(symbol.clone()).or_default().extend(shocks);
            let OlderPast { usable, skipped, recent } = past;
            let past = StoredPast { usable, skipped, recent, shocks: Vec::new() };
            let instrument = SavedInstrument { clock, days_kept, journal, handover, past };
            saved.instruments.insert(symbol, instrument);
        }
        saved
    }

    /// Rates the closed days of each instrument of `whole` whose calendar is known.
    pub fn rate(self, whole: &mut Saved, mut calendar_of: impl FnMut(&Symbol) -> Option<Calendar>) {
        for (symbol, older) in self.0 {
            let Some((saved, calendar)) =
                whole.instruments.get_mut(&symbol).zip(calendar_of(&symbol))
            else {
                continue;
            };
            let shocks = rate_days(&symbol, &calendar, closed_days(saved, older, &calendar));
            saved.past.append(StoredPast { shocks, ..StoredPast::default() });
        }
    }
}

/// The prices of an instrument's closed days, oldest first. Its returns have no dates, so they are
/// matched to the dates from the latest day back.
fn closed_days(
    saved: &SavedInstrument,
    older: Vec<OlderDay>,
    calendar: &Calendar,
) -> Vec<StoredPrices> {
    let StoredPast { usable, skipped, recent, .. } = &saved.past;
    let mut days: Vec<StoredPrices> = older
        .into_iter()
        .rev()
        .map(|older| StoredPrices {
            date: older.date,
            older: Some(older),
            ..StoredPrices::default()
        })
        .collect();
    if days.is_empty() {
        let dates = dates_before_open_day(saved, calendar).take(usable.len() + skipped);
        days.extend(dates.map(|date| StoredPrices { date, ..StoredPrices::default() }));
    }
    let mut recent = recent.iter().rev();
    let mut usable = usable.iter().rev().peekable();
    for day in &mut days {
        day.journal = saved.journal.get(&day.date).cloned().unwrap_or_default();
        if let Some(grids) = recent.next() {
            usable.next_if(|returns| grids.iter().any(|(_, own)| own == *returns));
            day.grids.clone_from(grids);
        } else if day.older.as_ref().is_none_or(|older| older.peak.is_some()) {
            day.grids
                .extend(usable.next().map(|returns| (BarLength::FIVE_MINUTES, returns.clone())));
        }
    }
    days.reverse();
    // Without an old record no day has a close, unless it has a journal. The open day's first price stands in.
    if let Some(last) = days.last_mut().filter(|day| day.journal.is_empty() && day.older.is_none())
    {
        last.close = saved.journal.values().flatten().find_map(|entry| match *entry {
            Entry::Price(_, price, _) if price > 0.0 => Some(price),
            _ => None,
        });
    }
    days
}

/// The trading dates before the last one of the journal, latest first.
fn dates_before_open_day(
    saved: &SavedInstrument,
    calendar: &Calendar,
) -> impl Iterator<Item = Date> {
    let open_day = saved.journal.keys().next_back();
    let earlier = open_day.into_iter().flat_map(|date| date.series(-1.day()).skip(1));
    earlier.filter(|date| calendar.session_on(*date).is_some())
}
