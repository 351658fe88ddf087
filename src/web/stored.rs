//! Instruments and bars from a daemon's state.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Once};
use std::thread;

use jiff::civil::Date;
use tracing::warn;

use super::{Instrument, LiveView};
use crate::lock;
use crate::market::{Session, Symbol};
use crate::monitor::{Closes, Entry, Monitor, Output, Plan};
use crate::settings::Preferences;
use crate::store::{StateReader, StoreError};
use crate::view::{DayBars, Point};

pub struct Stored {
    pub state: Mutex<StateReader>,
    preferences: Preferences,
    /// Those of an earlier run that have not ticked in this one. They are loaded once a page asks.
    waiting: Mutex<BTreeMap<Symbol, Instrument>>,
    loading: Once,
}

impl Stored {
    pub fn new(state: StateReader, preferences: Preferences) -> Self {
        Self {
            state: Mutex::new(state),
            preferences,
            waiting: Mutex::default(),
            loading: Once::new(),
        }
    }

    pub fn on_joined(&self, symbol: &Symbol) {
        lock(&self.waiting).remove(symbol);
    }

    /// The settings that a stored symbol would join with.
    pub fn plan_of(&self, symbol: &Symbol) -> Result<Option<Arc<Plan>>, StoreError> {
        let calendar = lock(&self.state).calendar_of(symbol)?;
        Ok(calendar.and_then(|calendar| self.preferences.of(symbol).plan(calendar, None).ok()))
    }

    /// The bars that the journal gives up to the end of `date`, and whether it reaches back to that day.
    pub fn bars_until(
        &self,
        symbol: &Symbol,
        plan: &Arc<Plan>,
        date: Date,
    ) -> Result<(Vec<Point>, bool), StoreError> {
        let journals = lock(&self.state).journals(symbol, true)?;
        // A day's last bar closes with the first entry of the next.
        let next =
            journals.range(date..).find(|(own, _)| **own > date).and_then(|(_, page)| page.first());
        let entries: Vec<Entry> =
            journals.range(..=date).flat_map(|(_, page)| page).chain(next).copied().collect();
        let (mut monitor, mut outputs) =
            (Monitor::with_plan(symbol.clone(), Arc::clone(plan)), Vec::new());
        monitor.restore(&entries, &[], &mut outputs);
        if entries.last() == Some(&Entry::Ended) {
            monitor.finish(&mut outputs);
        }
        let bars = outputs
            .iter()
            .filter_map(|it| if let Output::Bar(bar) = it { Some(bar.into()) } else { None });
        Ok((bars.collect(), journals.contains_key(&date)))
    }

    /// Of a day whose journal is gone, and with it the detector's band.
    pub fn closes(
        &self,
        symbol: &Symbol,
        plan: &Plan,
        session: &Session,
    ) -> Result<Option<DayBars>, StoreError> {
        let Some(Closes { bar, prices }) = lock(&self.state).closes(symbol, session.date())? else {
            return Ok(None);
        };
        let mut last = None;
        let points = session.bars(bar.nanos()).into_iter().filter_map(|(number, end)| {
            let stored = *prices.get(number as usize)?;
            let has_tick = stored.is_normal();
            // By way of its text, so that 100.1 stays 100.1.
            let price: f64 = if has_tick { stored.abs().to_string().parse().ok()? } else { last? };
            let before = last.replace(price).filter(|_| stored > 0.0);
            let log_return = before.map_or(0.0, |before| (price / before).ln());
            let time = end.in_zone(plan.settings.calendar.zone());
            Some(Point { time, price, log_return, sigma: f64::NAN, volatility: f32::NAN, has_tick })
        });
        Ok(Some(DayBars::new(bar.seconds(), 0.0, points)))
    }

    fn load_waiting(&self, view: &LiveView) -> Result<(), StoreError> {
        let symbols = lock(&self.state).recent_symbols()?;
        for symbol in symbols.into_iter().filter(|symbol| !view.follows(symbol)) {
            let Some(plan) = self.plan_of(&symbol)? else { continue };
            let journals = lock(&self.state).journals(&symbol, false)?;
            let days = lock(&self.state).shock_days(&symbol)?;
            let mut shown = Instrument::new(symbol.clone(), "".into(), &plan.settings.calendar);
            let mut monitor = Monitor::with_plan(symbol.clone(), plan);
            monitor.restore(
                &Vec::from_iter(journals.into_values().flatten()),
                &days,
                &mut Vec::new(),
            );
            shown.on_snapshot(&monitor.snapshot());
            let mut waiting = lock(&self.waiting);
            if !view.follows(&symbol) {
                waiting.insert(symbol, shown);
            }
        }
        Ok(())
    }
}

impl LiveView {
    /// The stored instruments that have not ticked since the start, as far as they are loaded. They have no feed.
    pub(super) fn waiting(self: &Arc<Self>) -> Vec<Instrument> {
        let Some(stored) = self.stored.get() else { return Vec::new() };
        stored.loading.call_once(|| {
            let view = Arc::clone(self);
            thread::spawn(move || {
                if let Some(Err(cause)) = view.stored.get().map(|it| it.load_waiting(&view)) {
                    warn!("the live page lacks instruments that have not ticked yet: the state file {cause}");
                }
            });
        });
        lock(&stored.waiting).values().cloned().collect()
    }
}
