//! The metrics of each feed.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use prometheus::{Gauge, GaugeVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec};
use tracing::{info, warn};

use super::Maker;
use super::drops::{DropWatch, Drops};
use crate::clean::{DropReason, Dropped};
use crate::{lock, timer};

/// Far longer than the counts of the monitors take to arrive.
const DROP_PERIOD: Duration = Duration::from_secs(5);

/// Why a feed drops a tick before any monitor sees it.
#[derive(Clone, Copy, Debug)]
pub enum FeedDrop {
    Unreadable,
    Skipped,
    Duplicate,
    /// The queue was full.
    Shed,
    /// Its symbol is wanted, and cannot be followed.
    LeftOut,
}

/// What went wrong with a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Connect,
    Disconnect,
    Silence,
    OversizedFrame,
    RefusedSymbol,
}

const FEED_DROPS: [&str; 5] = ["unreadable", "skipped", "duplicate", "shed", "left_out"];
const FAULTS: [&str; 5] = ["connect", "disconnect", "silence", "oversized_frame", "refused_symbol"];

pub(super) struct FeedFamilies {
    ticks: IntCounterVec,
    dropped: IntCounterVec,
    up: IntGaugeVec,
    reconnects: IntCounterVec,
    faults: IntCounterVec,
    missed_trades: IntCounterVec,
    lag: GaugeVec,
    session_open: IntGaugeVec,
    last_tick_age: GaugeVec,
    silent: IntGaugeVec,
    unsteady: IntGaugeVec,
    cold: IntGaugeVec,
    dropping: IntGaugeVec,
    known: Mutex<HashMap<String, FeedMetrics>>,
}

/// One feed's series, looked up once.
pub type FeedMetrics = Arc<FeedSeries>;

#[derive(Debug)]
pub struct FeedSeries {
    pub ticks: IntCounter,
    pub up: IntGauge,
    pub reconnects: IntCounter,
    pub missed_trades: IntCounter,
    pub lag: Gauge,
    pub session_open: IntGauge,
    pub last_tick_age: Gauge,
    pub silent: IntGauge,
    pub unsteady: IntGauge,
    pub cold: IntGauge,
    feed_drops: [IntCounter; FEED_DROPS.len()],
    monitor_drops: Vec<(DropReason, IntCounter)>,
    faults: [IntCounter; FAULTS.len()],
    dropping: IntGauge,
    drops: Mutex<DropCheck>,
}

#[derive(Debug, Default)]
struct DropCheck {
    watch: DropWatch,
    /// When the period began, and the counters as they were then.
    since: Option<Instant>,
    passed: u64,
    dropped: Drops,
    finding: Option<String>,
}

impl FeedFamilies {
    pub fn new(make: &Maker<'_>) -> Self {
        let feed = &["feed"];
        Self {
            ticks: make.counters(
                "jumpwatch_ticks_total",
                "Ticks that reached the bad-print filter.",
                feed,
            ),
            dropped: make.counters(
                "jumpwatch_ticks_dropped_total",
                "Ticks and messages that set no price.",
                &["feed", "reason"],
            ),
            up: make.whole_gauges(
                "jumpwatch_feed_up",
                "1 while all of the feed's connections are subscribed.",
                feed,
            ),
            reconnects: make.counters(
                "jumpwatch_feed_reconnects_total",
                "Tries to connect again.",
                feed,
            ),
            faults: make.counters(
                "jumpwatch_feed_faults_total",
                "Lost connections and refused symbols.",
                &["feed", "fault"],
            ),
            missed_trades: make.counters(
                "jumpwatch_feed_missed_trades_total",
                "Trades that the venue's ids show to be missing.",
                feed,
            ),
            lag: make.gauges(
                "jumpwatch_feed_lag_seconds",
                "The host's time less the exchange's, as of the newest message.",
                feed,
            ),
            last_tick_age: make.gauges(
                "jumpwatch_feed_last_tick_age_seconds",
                "The time since the feed's last tick, or since its start.",
                feed,
            ),
            silent: make.whole_gauges(
                "jumpwatch_feed_silent",
                "1 while a connection has had no tick for too long in an open market.",
                feed,
            ),
            unsteady: make.whole_gauges(
                "jumpwatch_feed_unsteady",
                "1 while a connection keeps being lost.",
                feed,
            ),
            cold: make.whole_gauges(
                "jumpwatch_feed_cold",
                "1 while the history of new symbols cannot be fetched.",
                feed,
            ),
            dropping: make.whole_gauges(
                "jumpwatch_feed_dropping",
                "1 while most of the feed's ticks, or of some symbol's, are dropped.",
                feed,
            ),
            known: Mutex::default(),
            session_open: make.whole_gauges(
                "jumpwatch_session_open",
                "1 while the feed's market is open, by the host's clock.",
                feed,
            ),
        }
    }

    pub fn of(&self, feed: &str) -> FeedMetrics {
        Arc::clone(
            lock(&self.known).entry(feed.to_owned()).or_insert_with(|| self.series(feed).into()),
        )
    }

    fn series(&self, feed: &str) -> FeedSeries {
        let dropped = |reason| self.dropped.with_label_values(&[feed, reason]);
        FeedSeries {
            dropping: self.dropping.with_label_values(&[feed]),
            drops: Mutex::default(),
            ticks: self.ticks.with_label_values(&[feed]),
            up: self.up.with_label_values(&[feed]),
            reconnects: self.reconnects.with_label_values(&[feed]),
            missed_trades: self.missed_trades.with_label_values(&[feed]),
            lag: self.lag.with_label_values(&[feed]),
            session_open: self.session_open.with_label_values(&[feed]),
            last_tick_age: self.last_tick_age.with_label_values(&[feed]),
            silent: self.silent.with_label_values(&[feed]),
            unsteady: self.unsteady.with_label_values(&[feed]),
            cold: self.cold.with_label_values(&[feed]),
            feed_drops: FEED_DROPS.map(dropped),
            monitor_drops: Dropped::default()
                .iter()
                .map(|(reason, _)| (reason, dropped(reason.name())))
                .collect(),
            faults: FAULTS.map(|fault| self.faults.with_label_values(&[feed, fault])),
        }
    }
}

impl FeedSeries {
    pub fn dropped(&self, reason: FeedDrop) {
        self.feed_drops[reason as usize].inc();
    }

    /// The same where the tick's symbol is known.
    pub fn dropped_of(&self, symbol: &str, reason: FeedDrop) {
        self.dropped(reason);
        self.watch_loss(symbol, FEED_DROPS[reason as usize]);
    }

    /// Charges `symbol` with a tick that is counted as dropped elsewhere.
    pub fn watch_loss(&self, symbol: &str, reason: &'static str) {
        lock(&self.drops).watch.count(symbol, 0, [(reason, 1)].into_iter());
    }

    /// A line that is counted as unreadable was no tick.
    pub fn excuse_unreadable(&self) {
        lock(&self.drops).watch.excused += 1;
    }

    /// Counts the ticks that a monitor has `passed` and dropped since `before`.
    pub fn count_monitor(&self, symbol: &str, passed: u64, before: &Dropped, now: &Dropped) {
        self.ticks.inc_by(passed);
        self.dropped_since(before, now);
        let dropped =
            now.iter().map(|(it, count)| (it.name(), count.saturating_sub(before.count(it))));
        lock(&self.drops).watch.count(symbol, passed, dropped);
    }

    /// Says why, while ticks are mostly being dropped. It logs when that starts and ends.
    pub fn check_drops(&self, feed: &str, should_trade: bool) -> Option<String> {
        let check = &mut *lock(&self.drops);
        if timer::since(*check.since.get_or_insert_with(timer::now)) >= DROP_PERIOD {
            let of_monitors = self.monitor_drops.iter().map(|(reason, it)| (reason.name(), it));
            let counters = FEED_DROPS.into_iter().zip(&self.feed_drops).chain(of_monitors);
            let all: Drops = counters.map(|(reason, counter)| (reason, counter.get())).collect();
            let new =
                all.iter().map(|(it, count)| (*it, count - check.dropped.get(it).unwrap_or(&0)));
            let passed = self.ticks.get();
            let finding =
                check.watch.end_period(passed - check.passed, new.collect(), should_trade);
            match (&check.finding, &finding) {
                (None, Some(reason)) => warn!(feed, "{reason}"),
                (Some(_), None) => info!(feed, "ticks are no longer mostly dropped"),
                _ => {}
            }
            self.dropping.set(finding.is_some().into());
            (check.since, check.passed, check.dropped, check.finding) =
                (Some(timer::now()), passed, all, finding);
        }
        check.finding.clone()
    }

    pub fn has_used_ticks(&self) -> bool {
        lock(&self.drops).watch.has_used_ticks
    }

    /// For a feed that has been removed.
    pub fn forget_drops(&self) {
        let check = &mut *lock(&self.drops);
        (check.watch, check.finding) = Default::default();
        self.dropping.set(0);
    }

    pub fn fault(&self, fault: Fault) {
        self.faults[fault as usize].inc();
    }

    pub fn add_dropped(&self, dropped: &Dropped) {
        self.dropped_since(&Dropped::default(), dropped);
    }

    /// Counts what has been dropped since `before`.
    pub fn dropped_since(&self, before: &Dropped, now: &Dropped) {
        for (reason, counter) in &self.monitor_drops {
            counter.inc_by(now.count(*reason).saturating_sub(before.count(*reason)));
        }
    }
}
