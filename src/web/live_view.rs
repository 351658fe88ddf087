//! What the routes show of a running engine: the latest of each instrument, and recent events.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, OnceLock};

use rustc_hash::FxHashMap;

use super::Instrument;
use super::recent_events::RecentEvents;
use super::stored::Stored;
use crate::event::{Day, Event, Status};
use crate::health::HealthBoard;
use crate::lock;
use crate::market::Symbol;
use crate::metrics::Metrics;
use crate::monitor::{Bar, Plan};
use crate::settings::Preferences;
use crate::store::StateReader;
use crate::universe::{Joined, RECENT_BARS, Report};
use crate::view::Point;

/// The instruments share this many bars in memory. Each has at most a day of minutes.
const SHARED_BARS: usize = 500_000;
const MOST_BARS: usize = 1500;
/// They bridge the time until the state has a bar.
const LEAST_BARS_BESIDE_STATE: usize = 16;

pub struct LiveView {
    pub metrics: Metrics,
    pub health: HealthBoard,
    instruments: Mutex<FxHashMap<Symbol, Entry>>,
    pub(super) events: Mutex<RecentEvents>,
    pub(super) stored: OnceLock<Stored>,
}

struct Entry {
    shown: Instrument,
    plan: Arc<Plan>,
    bars: VecDeque<Point>,
}

impl LiveView {
    pub fn new(metrics: Metrics) -> Self {
        Self {
            health: HealthBoard::new(&metrics),
            metrics,
            instruments: Mutex::default(),
            events: Mutex::default(),
            stored: OnceLock::new(),
        }
    }

    /// From now on the routes also show what the state holds. Its symbols would join with these `preferences`.
    pub fn read_from(&self, state: StateReader, preferences: Preferences) {
        self.stored.get_or_init(|| Stored::new(state, preferences));
    }

    fn add(&self, Joined { symbol, feed, plan, bars, latest_day }: &Joined) {
        self.metrics.watch(symbol, &plan.settings.moves, self.metrics.feed(feed));
        let shown = Instrument::new(symbol.clone(), Arc::clone(feed), &plan.settings.calendar);
        let entry = Entry { shown, plan: Arc::clone(plan), bars: VecDeque::new() };
        lock(&self.instruments).insert(symbol.clone(), entry);
        self.stored.get().into_iter().for_each(|stored| stored.on_joined(symbol));
        bars.iter().for_each(|bar| self.on_bar(bar));
        latest_day.iter().for_each(|day| self.on_day(day));
    }

    /// For an instrument that another worker now follows, or that has gone `for_good`.
    pub fn remove(&self, symbol: &Symbol, for_good: bool) {
        self.metrics.unwatch(symbol, for_good);
        lock(&self.instruments).remove(symbol);
    }

    pub fn take(&self, report: &Report) {
        match report {
            Report::Joined(joined) => self.add(joined),
            Report::Left(symbol) => self.remove(symbol, true),
            Report::Snapshot(snapshot) => {
                self.metrics.on_snapshot(snapshot);
                self.with_entry(&snapshot.symbol, |entry| entry.shown.on_snapshot(snapshot));
            }
            Report::Bar(bar) => self.on_bar(bar),
            Report::Event(event) => {
                self.metrics.on_event(event);
                if let Event::Day(day) = event {
                    self.on_day(day);
                }
                if let Some(status) = event.as_rewind() {
                    self.take_back(status);
                }
                self.remember(event);
            }
            Report::Past(Event::Day(day)) if !self.shows_day_after(day) => self.on_day(day),
            Report::Past(_)
            | Report::Journal(..)
            | Report::Refill(_)
            | Report::Doubts(..)
            | Report::Day(_)
            | Report::RestoredDay(_)
            | Report::Prices(_)
            | Report::Horizon(_) => {}
        }
    }

    fn with_entry<T>(&self, symbol: &Symbol, act: impl FnOnce(&mut Entry) -> T) -> Option<T> {
        lock(&self.instruments).get_mut(symbol).map(act)
    }

    /// Stops showing the bars and events that `status` takes back.
    fn take_back(&self, status: &Status) {
        let (Some(set_aside), Ok(symbol)) = (status.set_aside, status.name.parse()) else { return };
        let after = set_aside.events_from.instant();
        self.with_entry(&symbol, |entry| entry.bars.retain(|bar| bar.time.instant() < after));
        lock(&self.events).take_back(status, &symbol, after);
    }

    fn shows_day_after(&self, day: &Day) -> bool {
        self.with_entry(&day.symbol, |entry| entry.shown.has_day_after(day.date)) == Some(true)
    }

    fn on_day(&self, day: &Day) {
        self.metrics.on_day(day);
        self.with_entry(&day.symbol, |entry| entry.shown.on_day(day));
    }

    fn on_bar(&self, bar: &Bar) {
        let mut instruments = lock(&self.instruments);
        let least = if self.stored.get().is_some() { LEAST_BARS_BESIDE_STATE } else { RECENT_BARS };
        let most = (SHARED_BARS / instruments.len().max(1)).clamp(least, MOST_BARS);
        if let Some(Entry { bars, .. }) = instruments.get_mut(&bar.symbol) {
            // A venue's history gives bars from before those that are shown.
            let later =
                bars.iter().rev().take_while(|it| it.time.instant() > bar.time.instant()).count();
            if later >= most {
                return;
            }
            bars.drain(..(bars.len() + 1).saturating_sub(most));
            if bars.len() == bars.capacity() {
                bars.reserve_exact((bars.len() + 4).min(most - bars.len()));
            }
            bars.insert(bars.len() - later, bar.into());
            bars.shrink_to(most + most / 8);
            drop(instruments);
            if later == 0 {
                self.metrics.on_bar(bar);
            }
        }
    }

    /// Under the date and the time that the state gives it.
    fn remember(&self, event: &Event) {
        let when = match event {
            Event::Day(day) => {
                let session = self
                    .with_entry(&day.symbol, |it| it.plan.settings.calendar.session_on(day.date));
                session.flatten().map(|session| (day.date, session.close()))
            }
            Event::Change(change) => Some((change.date, change.time.instant())),
            _ => event.time().map(|time| (time.civil().date(), time.instant())),
        };
        if let Some(when) = when {
            lock(&self.events).push(event, when, self.stored.get().is_some());
        }
    }

    pub fn instruments(&self) -> Vec<Instrument> {
        let mut all = Vec::from_iter(lock(&self.instruments).values().map(|it| it.shown.clone()));
        all.sort_unstable_by(|a, b| a.symbol.cmp(&b.symbol));
        all
    }

    pub(super) fn follows(&self, symbol: &Symbol) -> bool {
        lock(&self.instruments).contains_key(symbol)
    }

    /// Its settings, and the bars that are in memory.
    pub(super) fn latest_bars(&self, symbol: &Symbol) -> Option<(Arc<Plan>, Vec<Point>)> {
        self.with_entry(symbol, |entry| (Arc::clone(&entry.plan), entry.bars.clone().into()))
    }
}
