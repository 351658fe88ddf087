//! Stores a replay day by day, so that replaying the same ticks again changes nothing.

use std::collections::HashMap;
use std::sync::Mutex;

use super::{Store, StoreError, judge};
use crate::event::Event;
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

    /// What is to be shown of `report`: a closed day becomes its event.
    pub fn take(&mut self, report: Report) -> Result<Option<Report>, StoreError> {
        match report {
            Report::Journal(symbol, pages) => self.open.entry(symbol).or_default().1.extend(pages),
            Report::Closed(closed) => return self.close(&closed).map(Some),
            // A daemon was stopped within this day, and nobody has judged it.
            Report::Restored(closed) if lock(self.store).lacks(&closed)? => {
                let (day, record) = judge(self.store, &closed)?;
                let mut store = lock(self.store);
                store.stage_day(&day, record, None);
                store.commit()?;
            }
            Report::Event(event) => {
                if let Some((_, symbol, _)) = event.intraday_key() {
                    self.open.entry(symbol.clone()).or_default().0.push(event.clone());
                }
                return Ok(Some(Report::Event(event)));
            }
            other => return Ok(Some(other)),
        }
        Ok(None)
    }

    fn close(&mut self, closed: &ClosedDay) -> Result<Report, StoreError> {
        let (events, pages) = self.open.entry(closed.symbol().clone()).or_default();
        let ended = pages.extract_if(.., |page| page.date <= closed.date());
        let prices =
            ended.filter(|page| page.date == closed.date()).flat_map(|page| page.entries).collect();
        let events = std::mem::take(events);
        let (day, record) = judge(self.store, closed)?;
        let mut store = lock(self.store);
        if store.lacks(closed)? {
            events.iter().try_for_each(|event| store.stage_event(event).map(drop))?;
            store.stage_day(&day, record, Some(prices));
            store.commit()?;
        }
        Ok(Report::Event(Event::Day(Box::new(day))))
    }
}
