//! The metrics of each feed.

use prometheus::{Gauge, GaugeVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec};

use super::Maker;
use crate::clean::{DropReason, Dropped};

/// Why a feed drops a tick before any monitor sees it.
#[derive(Clone, Copy, Debug)]
pub enum FeedDrop {
    Unreadable,
    Skipped,
    Duplicate,
    /// Stamped far ahead of the ticks around it.
    WildTime,
    /// The queue was full.
    Shed,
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

const FEED_DROPS: [&str; 5] = ["unreadable", "skipped", "duplicate", "wild_time", "shed"];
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
}

/// One feed's series, looked up once.
#[derive(Clone, Debug)]
pub struct FeedMetrics {
    pub ticks: IntCounter,
    pub up: IntGauge,
    pub reconnects: IntCounter,
    pub missed_trades: IntCounter,
    pub lag: Gauge,
    pub session_open: IntGauge,
    pub last_tick_age: Gauge,
    pub silent: IntGauge,
    feed_drops: [IntCounter; FEED_DROPS.len()],
    monitor_drops: Vec<(DropReason, IntCounter)>,
    faults: [IntCounter; FAULTS.len()],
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
            session_open: make.whole_gauges(
                "jumpwatch_session_open",
                "1 while the feed's market is open, by the host's clock.",
                feed,
            ),
        }
    }

    pub fn of(&self, feed: &str) -> FeedMetrics {
        let dropped = |reason| self.dropped.with_label_values(&[feed, reason]);
        FeedMetrics {
            ticks: self.ticks.with_label_values(&[feed]),
            up: self.up.with_label_values(&[feed]),
            reconnects: self.reconnects.with_label_values(&[feed]),
            missed_trades: self.missed_trades.with_label_values(&[feed]),
            lag: self.lag.with_label_values(&[feed]),
            session_open: self.session_open.with_label_values(&[feed]),
            last_tick_age: self.last_tick_age.with_label_values(&[feed]),
            silent: self.silent.with_label_values(&[feed]),
            feed_drops: FEED_DROPS.map(dropped),
            monitor_drops: Dropped::default()
                .iter()
                .map(|(reason, _)| (reason, dropped(reason.name())))
                .collect(),
            faults: FAULTS.map(|fault| self.faults.with_label_values(&[feed, fault])),
        }
    }
}

impl FeedMetrics {
    pub fn dropped(&self, reason: FeedDrop) {
        self.feed_drops[reason as usize].inc();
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
