//! What the routes show: the latest of each instrument, recent events, and any problem.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};

use serde::Serialize;
use tracing::{error, info};

use crate::event::{Day, Event, RollingVariance, Verdict};
use crate::lock;
use crate::market::{LocalTime, Symbol};
use crate::metrics::{FeedMetrics, Metrics};
use crate::monitor::{Bar, Snapshot};
use crate::universe::{Joined, RECENT_BARS, Report};
use crate::view::{Chart, Point};

pub const MOST_EVENTS: usize = 2000;

/// What a daemon writes.
#[derive(Clone, Copy)]
pub enum Written {
    State,
    Folder,
    Recording,
    Stdout,
    Log,
}

impl Written {
    pub const ALL: [Self; 5] =
        [Self::State, Self::Folder, Self::Recording, Self::Stdout, Self::Log];

    /// In events and metrics.
    pub fn name(self) -> &'static str {
        ["state", "out", "recording", "stdout", "log"][self as usize]
    }
}

pub struct LiveView {
    pub metrics: Metrics,
    instruments: Mutex<BTreeMap<Symbol, Entry>>,
    /// Oldest first.
    events: Mutex<VecDeque<Arc<ShownEvent>>>,
    /// By the part of the daemon that has them.
    problems: Mutex<BTreeMap<String, String>>,
    feeds: Mutex<Vec<(String, FeedMetrics)>>,
}

struct Entry {
    shown: Instrument,
    bars: VecDeque<ShownBar>,
    latest: Option<Bar>,
}

#[derive(Clone, Serialize)]
pub struct Instrument {
    pub symbol: Symbol,
    pub feed: Arc<str>,
    time: Option<LocalTime>,
    pub price: Option<f64>,
    zone: Arc<str>,
    /// The local volatility, annualised.
    pub volatility: Option<f64>,
    /// The open bar's return so far, and the least that could be a jump.
    pub r#move: Option<f64>,
    pub bound: Option<f64>,
    /// Since the start, before the bad-print filter.
    pub ticks: u64,
    pub dropped: u64,
    variance: Option<RollingVariance>,
    pub detector_is_warm: bool,
    pub textbook_is_warm: bool,
    /// The usable days of the long-span tests, as of the latest close.
    pub history_days: u64,
    verdict: Option<Verdict>,
}

#[derive(Clone, Copy, Serialize)]
pub struct ShownBar {
    time: LocalTime,
    price: f64,
    r#return: f64,
    sigma: Option<f64>,
    volatility: Option<f32>,
    #[serde(skip)]
    has_tick: bool,
}

/// An event as text, which takes a tenth of the memory of its tree.
pub struct ShownEvent {
    pub kind: &'static str,
    /// Its own, or a co-jump's members.
    pub symbols: Vec<Symbol>,
    pub json: String,
}

impl LiveView {
    pub fn new(metrics: Metrics) -> Self {
        Written::ALL.iter().for_each(|part| metrics.write_failing(part.name()).set(0));
        Self {
            metrics,
            instruments: Mutex::default(),
            events: Mutex::default(),
            problems: Mutex::default(),
            feeds: Mutex::default(),
        }
    }

    fn add(&self, Joined { symbol, feed, plan, bars, latest_day }: &Joined) {
        self.metrics.watch(symbol, &plan.settings.moves, self.metrics.feed(feed));
        let shown = Instrument {
            symbol: symbol.clone(),
            feed: Arc::clone(feed),
            time: None,
            price: None,
            zone: plan.settings.calendar.zone().iana_name().unwrap_or("UTC").into(),
            volatility: None,
            r#move: None,
            bound: None,
            ticks: 0,
            dropped: 0,
            variance: None,
            detector_is_warm: false,
            textbook_is_warm: false,
            history_days: 0,
            verdict: None,
        };
        lock(&self.instruments)
            .insert(symbol.clone(), Entry { shown, bars: VecDeque::new(), latest: None });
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
            Report::Snapshot(snapshot) => self.on_snapshot(snapshot),
            Report::Bar(bar) => self.on_bar(bar),
            Report::Event(event) => {
                self.metrics.on_event(event);
                if let Event::Day(day) = event {
                    self.on_day(day);
                }
                self.remember(event);
            }
            Report::Past(Event::Day(day)) => self.on_day(day),
            Report::Past(_)
            | Report::Journal(..)
            | Report::Day(_)
            | Report::RestoredDay(_)
            | Report::Horizon(_) => {}
        }
    }

    fn on_day(&self, day: &Day) {
        self.metrics.on_day(day);
        if let Some(Entry { shown, .. }) = lock(&self.instruments).get_mut(&day.symbol) {
            (shown.verdict, shown.history_days) =
                (Some(day.verdict), day.assessment.history.days as u64);
        }
    }

    pub fn remember(&self, event: &Event) {
        let shown = ShownEvent {
            kind: event.kind(),
            symbols: event.symbols().to_vec(),
            json: event.json(),
        };
        push_within(&mut lock(&self.events), Arc::new(shown), MOST_EVENTS);
    }

    /// Shows that one `part` cannot be written, and logs when that starts and ends.
    pub fn report_problem(&self, part: Written, problem: Option<String>) {
        let output = part.name();
        if self.set_problem(output, problem.clone()) {
            self.metrics.write_failing(output).set(problem.is_some().into());
            match problem {
                Some(problem) => error!(output, "{problem}; the monitor and its alerts go on"),
                None => info!(output, "it is being written again"),
            }
        }
    }

    pub fn write_problem(&self, part: Written) -> Option<String> {
        lock(&self.problems).get(part.name()).cloned()
    }

    /// Sets or clears the problem of one `part`, and says whether that is a change.
    pub fn set_problem(&self, part: &str, problem: Option<String>) -> bool {
        let mut problems = lock(&self.problems);
        match problem {
            Some(problem) => problems.insert(part.to_owned(), problem).is_none(),
            None => problems.remove(part).is_some(),
        }
    }

    pub fn problems(&self) -> Vec<String> {
        lock(&self.problems).values().cloned().collect()
    }

    pub fn instruments(&self) -> Vec<Instrument> {
        lock(&self.instruments).values().map(|entry| entry.shown.clone()).collect()
    }

    pub fn bars(&self, symbol: &Symbol) -> Option<Vec<ShownBar>> {
        Some(lock(&self.instruments).get(symbol)?.bars.clone().into())
    }

    pub fn chart(&self, symbol: &Symbol) -> Option<Chart> {
        let (bars, latest) = lock(&self.instruments)
            .get(symbol)
            .map(|entry| (entry.bars.clone(), entry.latest.clone()))?;
        let points = bars.iter().map(|bar| {
            Point::new(bar.time, bar.price, bar.r#return, bar.sigma, bar.volatility, bar.has_tick)
        });
        Some(Chart::new(points, latest.as_ref(), 1))
    }

    pub fn set_feeds(&self, feeds: Vec<(String, FeedMetrics)>) {
        *lock(&self.feeds) = feeds;
    }

    pub fn feeds(&self) -> Vec<(String, FeedMetrics)> {
        lock(&self.feeds).clone()
    }

    pub fn events(&self) -> Vec<Arc<ShownEvent>> {
        lock(&self.events).clone().into()
    }

    fn on_snapshot(&self, snapshot: &Snapshot) {
        self.metrics.on_snapshot(snapshot);
        if let Some(Entry { shown, .. }) = lock(&self.instruments).get_mut(&snapshot.symbol) {
            (shown.time, shown.price) = snapshot.last.unzip();
            (shown.volatility, (shown.r#move, shown.bound)) =
                (snapshot.volatilities[4], snapshot.open_move.unzip());
            (shown.ticks, shown.dropped, shown.variance) =
                (snapshot.passed, snapshot.dropped.total(), Some(snapshot.variance));
            (shown.detector_is_warm, shown.textbook_is_warm) =
                (snapshot.detector_is_warm, snapshot.textbook_is_warm);
        }
    }

    fn on_bar(&self, bar: &Bar) {
        self.metrics.on_bar(bar);
        if let Some(entry) = lock(&self.instruments).get_mut(&bar.symbol) {
            entry.latest = Some(bar.clone());
            push_within(
                &mut entry.bars,
                ShownBar {
                    time: bar.time,
                    price: bar.price,
                    r#return: bar.log_return,
                    sigma: bar.sigma,
                    volatility: bar.context.volatility,
                    has_tick: bar.context.has_tick,
                },
                RECENT_BARS,
            );
        }
    }
}

fn push_within<T>(latest: &mut VecDeque<T>, item: T, most: usize) {
    if latest.len() == most {
        latest.pop_front();
    }
    latest.push_back(item);
}
