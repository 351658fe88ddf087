//! What the routes show of one instrument.

use std::sync::Arc;

use jiff::civil::Date;
use serde::Serialize;

use crate::event::{Day, RollingVariance, Verdict};
use crate::market::{Calendar, LocalTime, Symbol};
use crate::monitor::{Snapshot, Thresholds};

#[derive(Clone, Serialize)]
pub struct Instrument {
    pub symbol: Symbol,
    pub feed: Arc<str>,
    pub time: Option<LocalTime>,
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
    /// The date of the latest close.
    #[serde(skip)]
    judged_date: Option<Date>,
    /// The usable days of the long-span tests, as of the latest close.
    pub history_days: u64,
    verdict: Option<Verdict>,
    /// Its latest trading date, and how that has gone, as in [`DayMoves`](crate::monitor::DayMoves).
    pub date: Option<Date>,
    pub change: Option<f64>,
    pub largest_move: Option<f64>,
    pub once_in_days: Option<f64>,
    pub days_seen: usize,
    thresholds: Thresholds,
}

impl Instrument {
    pub fn new(symbol: Symbol, feed: Arc<str>, calendar: &Calendar) -> Self {
        let [.., zone] = calendar.names();
        Self {
            symbol,
            feed,
            time: None,
            price: None,
            zone: zone.into(),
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
            judged_date: None,
            date: None,
            change: None,
            largest_move: None,
            once_in_days: None,
            days_seen: 0,
            thresholds: Thresholds::default(),
        }
    }

    pub fn on_snapshot(&mut self, snapshot: &Snapshot) {
        (self.time, self.price) = snapshot.last.unzip();
        (self.r#move, self.bound) = snapshot.open_move.unzip();
        (self.ticks, self.dropped) = (snapshot.passed, snapshot.dropped.total());
        (self.volatility, self.variance) = (snapshot.volatilities[4], Some(snapshot.variance));
        (self.detector_is_warm, self.textbook_is_warm) =
            (snapshot.detector_is_warm, snapshot.textbook_is_warm);
        self.thresholds = snapshot.thresholds;
        if let Some(day) = snapshot.day {
            (self.date, self.change, self.days_seen) =
                (Some(day.date), Some(day.change), day.days_seen);
            (self.largest_move, self.once_in_days) = (day.largest, day.once_in_days);
        }
    }

    pub fn has_day_after(&self, date: Date) -> bool {
        self.judged_date > Some(date)
    }

    pub fn on_day(&mut self, day: &Day) {
        self.judged_date = Some(day.date);
        (self.verdict, self.history_days) = (Some(day.verdict), day.assessment.history.days as u64);
    }
}
