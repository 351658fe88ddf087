//! Stores a replay day by day, so that replaying the same ticks again changes nothing.

use std::collections::HashMap;
use std::sync::Mutex;

use super::{Store, StoreError, judge};
use crate::event::{Day, Event};
use crate::lock;
use crate::market::Symbol;
use crate::monitor::{ClosedDay, Page};
use crate::pipeline::Report;

pub struct DayKeeper<'a> {
    store: &'a Mutex<Store>,
    /// The events and prices of each instrument's open day.
    open: HashMap<Symbol, (Vec<Event>, Vec<Page>)>,
}

impl<'a> DayKeeper<'a> {
    pub fn new(store: &'a Mutex<Store>) -> Self {
        Self { store, open: HashMap::new() }
    }

    /// Passes on what is to be shown of `report`: a closed day becomes its events.
    pub fn take(&mut self, report: Report, out: &mut Vec<Report>) -> Result<(), StoreError> {
        match report {
            Report::Journal(symbol, pages) => self.open.entry(symbol).or_default().1.extend(pages),
            Report::Closed(closed) => {
                out.extend(self.close(&closed)?.into_events().map(Report::Event))
            }
            // A daemon was stopped within this day, and nobody has judged it.
            Report::Restored(closed) if lock(self.store).lacks(&closed)? => {
                let (day, record) = judge(self.store, &closed)?;
                let mut store = lock(self.store);
                store.stage_day(&day, record);
                store.commit()?;
            }
            Report::Event(event) => {
                if let Some((_, Some(symbol), _)) = event.intraday_key() {
                    self.open.entry(symbol.clone()).or_default().0.push(event.clone());
                }
                out.push(Report::Event(event));
            }
            other => out.push(other),
        }
        Ok(())
    }

    /// Stores the days that are still open at the end of a recording, as its daemon did.
    pub fn keep_open_days(&mut self) -> Result<(), StoreError> {
        let mut store = lock(self.store);
        for (symbol, (events, pages)) in self.open.drain() {
            events.iter().try_for_each(|event| store.stage_event(event).map(drop))?;
            for day in pages.chunk_by(|a, b| a.date == b.date) {
                store.stage_journal(
                    &symbol,
                    day[0].date,
                    day.iter().flat_map(|page| page.entries.iter().copied()).collect(),
                );
            }
        }
        store.commit()
    }

    fn close(&mut self, closed: &ClosedDay) -> Result<Day, StoreError> {
        let (events, pages) = self.open.entry(closed.symbol().clone()).or_default();
        let ended = pages.extract_if(.., |page| page.date <= closed.date());
        let prices =
            ended.filter(|page| page.date == closed.date()).flat_map(|page| page.entries).collect();
        let events = std::mem::take(events);
        let (day, record) = judge(self.store, closed)?;
        let mut store = lock(self.store);
        if store.lacks(closed)? {
            store.stage_events_of_day(closed, &events)?;
            store.stage_journal(&day.symbol, day.date, prices);
            store.stage_day(&day, record);
            store.commit()?;
        }
        Ok(day)
    }
}
