//! The metrics of each instrument.

use std::collections::BTreeSet;

use prometheus::{GaugeVec, IntCounter, IntCounterVec, IntGaugeVec};
use serde_json::Value;

use super::{FeedMetrics, Maker, Metrics};
use crate::clean::Dropped;
use crate::event::{Event, Move, Verdict};
use crate::lock;
use crate::market::{Calendar, Symbol};
use crate::monitor::{Bar, Snapshot};

/// The label under which the counters put instruments beyond the limit.
const OTHER: &str = "_other";
const ESTIMATORS: [&str; 5] = ["realized", "bipower", "threshold", "preaveraged", "local"];

pub(super) struct InstrumentFamilies {
    jumps: IntCounterVec,
    bursts: IntCounterVec,
    flags: IntCounterVec,
    cojumps: IntCounter,
    large_gaps: IntCounter,
    price: GaugeVec,
    bar_sigmas: GaugeVec,
    volatility: GaugeVec,
    verdict: IntGaugeVec,
    p_value: GaugeVec,
    rejected: GaugeVec,
}

pub(super) struct Watched {
    has_series: bool,
    feed: FeedMetrics,
    sessions_a_year: f64,
    /// As of the last snapshot.
    passed: u64,
    dropped: Dropped,
    /// The test and the bar of each series of its days.
    tests: BTreeSet<(String, String)>,
}

/// A figure that is undefined has no series.
fn set(gauges: &GaugeVec, labels: &[&str], value: Option<f64>) {
    match value {
        Some(value) => gauges.with_label_values(labels).set(value),
        None => drop(gauges.remove_label_values(labels)),
    }
}

impl InstrumentFamilies {
    pub fn new(make: &Maker<'_>) -> Self {
        let by_test = &["symbol", "test", "bar_seconds"];
        let families = Self {
            jumps: make.counters(
                "jumpwatch_jumps_total",
                "Bars that were jumps.",
                &["symbol", "direction"],
            ),
            bursts: make.counters(
                "jumpwatch_bursts_total",
                "Bars that were bursts.",
                &["symbol", "direction"],
            ),
            flags: make.counters(
                "jumpwatch_flags_total",
                "Bars on which a textbook test fired.",
                &["symbol", "test"],
            ),
            cojumps: make.register(IntCounter::new(
                "jumpwatch_cojumps_total",
                "Bars in which a market jumped as a whole.",
            )),
            large_gaps: make.register(IntCounter::new(
                "jumpwatch_large_gaps_total",
                "Gaps of ten sigmas or more within a session.",
            )),
            price: make.gauges("jumpwatch_price", "The last accepted price.", &["symbol"]),
            bar_sigmas: make.gauges(
                "jumpwatch_bar_sigmas",
                "The last bar's move in local standard deviations.",
                &["symbol"],
            ),
            volatility: make.gauges(
                "jumpwatch_volatility",
                "Annualised volatility over the rolling window.",
                &["symbol", "estimator"],
            ),
            verdict: make.whole_gauges(
                "jumpwatch_day_verdict",
                "1 for the verdict of the latest day.",
                &["symbol", "verdict"],
            ),
            p_value: make.gauges(
                "jumpwatch_day_p_value",
                "The p-value of each test that decided the latest day.",
                by_test,
            ),
            rejected: make.gauges(
                "jumpwatch_day_rejected",
                "1 if the test rejected on the latest day, and 0 if it did not.",
                by_test,
            ),
        };
        families.start_counting(OTHER);
        families
    }

    fn start_counting(&self, symbol: &str) {
        for (counters, values) in [
            (&self.jumps, ["up", "down"]),
            (&self.bursts, ["up", "down"]),
            (&self.flags, ["abd", "lm"]),
        ] {
            values.iter().for_each(|value| counters.with_label_values(&[symbol, value]).inc_by(0));
        }
    }
}

impl Metrics {
    pub fn watch(&self, symbol: &Symbol, feed: &FeedMetrics, calendar: &Calendar) {
        let mut watched = lock(&self.watched);
        let has_series =
            watched.get(symbol).map_or(watched.len() < self.most_symbols, |known| known.has_series);
        if has_series {
            self.instruments.start_counting(symbol.as_str());
        }
        let (feed, sessions_a_year) = (feed.clone(), calendar.sessions_a_year());
        watched.insert(
            symbol.clone(),
            Watched {
                has_series,
                feed,
                sessions_a_year,
                passed: 0,
                dropped: Dropped::default(),
                tests: BTreeSet::new(),
            },
        );
    }

    /// Its counters stay, since they are still true.
    pub fn clear_gauges(&self, symbol: &Symbol) {
        let tests =
            lock(&self.watched).get_mut(symbol).map(|known| std::mem::take(&mut known.tests));
        let Some(symbol) = self.label(symbol) else { return };
        let InstrumentFamilies {
            price, bar_sigmas, volatility, verdict, p_value, rejected, ..
        } = &self.instruments;
        [price, bar_sigmas].iter().for_each(|gauges| set(gauges, &[symbol], None));
        ESTIMATORS.iter().for_each(|estimator| set(volatility, &[symbol, estimator], None));
        Verdict::ALL
            .iter()
            .for_each(|known| _ = verdict.remove_label_values(&[symbol, known.name()]));
        for (test, bar) in tests.iter().flatten() {
            [p_value, rejected].iter().for_each(|gauges| set(gauges, &[symbol, test, bar], None));
        }
    }

    pub fn on_snapshot(&self, snapshot: &Snapshot) {
        let mut watched = lock(&self.watched);
        let Some(known) = watched.get_mut(&snapshot.symbol) else { return };
        known.feed.ticks.inc_by(
            snapshot.passed.saturating_sub(std::mem::replace(&mut known.passed, snapshot.passed)),
        );
        known.feed.dropped_since(
            &std::mem::replace(&mut known.dropped, snapshot.dropped.clone()),
            &snapshot.dropped,
        );
        if known.has_series {
            let (symbol, rolling) = (snapshot.symbol.as_str(), snapshot.variance);
            set(&self.instruments.price, &[symbol], snapshot.last.map(|(_, price)| price));
            let variances = [
                rolling.realized,
                rolling.bipower,
                rolling.threshold,
                rolling.preaveraged,
                rolling.local,
            ];
            for (estimator, variance) in ESTIMATORS.into_iter().zip(variances) {
                set(
                    &self.instruments.volatility,
                    &[symbol, estimator],
                    variance.map(|variance| (variance * known.sessions_a_year).sqrt()),
                );
            }
        }
    }

    pub fn on_bar(&self, bar: &Bar) {
        if let Some(symbol) = self.label(&bar.symbol) {
            set(
                &self.instruments.bar_sigmas,
                &[symbol],
                bar.sigma.map(|sigma| bar.log_return.abs() / sigma),
            );
        }
    }

    pub fn on_event(&self, event: &Event) {
        match event {
            Event::Jump(bar) => self.on_move(bar, Some(&self.instruments.jumps)),
            Event::Burst(bar) => self.on_move(bar, Some(&self.instruments.bursts)),
            Event::Flag(bar) => self.on_move(bar, None),
            Event::Cojump(_) => self.instruments.cojumps.inc(),
            Event::Gap(gap) if gap.is_large() => self.instruments.large_gaps.inc(),
            _ => {}
        }
    }

    /// Takes a `day` event as JSON, which is how the store gives back the latest one at a restart.
    pub fn on_day(&self, symbol: &Symbol, day: &Value) {
        let mut watched = lock(&self.watched);
        let Some(known) = watched.get_mut(symbol).filter(|known| known.has_series) else { return };
        let symbol = symbol.as_str();
        for verdict in Verdict::ALL.map(Verdict::name) {
            self.instruments
                .verdict
                .with_label_values(&[symbol, verdict])
                .set((day["verdict"] == verdict).into());
        }
        for test in day["tests"].as_array().into_iter().flatten() {
            let labels = [
                symbol,
                test["test"].as_str().unwrap_or_default(),
                &test["bar_seconds"].to_string(),
            ];
            known.tests.insert((labels[1].to_owned(), labels[2].to_owned()));
            let p_value = test["p_value"].as_f64().filter(|_| test["decision"] != "undecided");
            set(&self.instruments.p_value, &labels, p_value);
            set(
                &self.instruments.rejected,
                &labels,
                p_value.map(|_| (test["decision"] == "reject").into()),
            );
        }
    }

    fn on_move(&self, bar: &Move, counters: Option<&IntCounterVec>) {
        let symbol = self.label(&bar.symbol).unwrap_or(OTHER);
        if let Some(counters) = counters {
            counters
                .with_label_values(&[symbol, if bar.log_return > 0.0 { "up" } else { "down" }])
                .inc();
        }
        for (test, fired) in [("abd", bar.flags.abd), ("lm", bar.flags.lm)] {
            self.instruments
                .flags
                .with_label_values(&[symbol, test])
                .inc_by((fired == Some(true)).into());
        }
    }

    fn label<'a>(&self, symbol: &'a Symbol) -> Option<&'a str> {
        lock(&self.watched)
            .get(symbol)
            .is_some_and(|known| known.has_series)
            .then(|| symbol.as_str())
    }
}
