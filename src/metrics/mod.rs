//! What Prometheus sees. Counters exist at zero from the start, so that `increase()` sees the first.

mod cluster;
mod drops;
mod feed;
mod instrument;
mod latency;
mod sink;
mod standing;

use std::collections::BTreeMap;
use std::sync::Mutex;

use prometheus::core::Collector;
use prometheus::{
    GaugeVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder,
};

pub use cluster::{ClusterMetrics, PartitionMetrics};
pub use feed::{Fault, FeedDrop, FeedMetrics};
pub use latency::LatencyRecorder;
pub use sink::{Delivery, SinkMetrics};

use crate::alert::Mutes;
use crate::event::Health;
use crate::lock;
use crate::market::Symbol;
use feed::FeedFamilies;
use instrument::{InstrumentFamilies, WatchList};
use latency::Latency;
use sink::SinkFamilies;
use standing::StandingFamilies;

pub struct Metrics {
    registry: Registry,
    feeds: FeedFamilies,
    sinks: SinkFamilies,
    instruments: InstrumentFamilies,
    standing: StandingFamilies,
    watched: Mutex<WatchList>,
    /// The symbols that are silent or frozen.
    stalled: Mutex<BTreeMap<Symbol, Health>>,
    /// A scrape makes some series anew, and must not let another scrape see them half made.
    scraping: Mutex<()>,
    /// Instruments beyond so many have no series of their own.
    most_symbols: usize,
    queue_depth: IntGaugeVec,
    latency: Latency,
    write_failing: IntGaugeVec,
    pub state_damage: IntCounter,
    silent_symbols: IntGauge,
    frozen_symbols: IntGauge,
}

/// Makes and registers metrics, whose names are fixed and so cannot be refused.
struct Maker<'a>(&'a Registry);

impl Maker<'_> {
    fn register<M: Collector + Clone + 'static>(&self, metric: prometheus::Result<M>) -> M {
        let metric = metric.expect("the names are valid");
        self.0.register(Box::new(metric.clone())).expect("the names differ");
        metric
    }

    fn counters(&self, name: &str, help: &str, labels: &[&str]) -> IntCounterVec {
        self.register(IntCounterVec::new(Opts::new(name, help), labels))
    }

    fn gauges(&self, name: &str, help: &str, labels: &[&str]) -> GaugeVec {
        self.register(GaugeVec::new(Opts::new(name, help), labels))
    }

    fn whole_gauges(&self, name: &str, help: &str, labels: &[&str]) -> IntGaugeVec {
        self.register(IntGaugeVec::new(Opts::new(name, help), labels))
    }
}

impl Metrics {
    pub fn new(most_symbols: usize) -> Self {
        let registry = Registry::new();
        let make = Maker(&registry);
        #[cfg(target_os = "linux")]
        registry
            .register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))
            .expect("the names differ");
        Self {
            feeds: FeedFamilies::new(&make),
            sinks: SinkFamilies::new(&make),
            instruments: InstrumentFamilies::new(&make),
            standing: StandingFamilies::new(&make),
            watched: Mutex::default(),
            stalled: Mutex::default(),
            scraping: Mutex::default(),
            most_symbols,
            queue_depth: make.whole_gauges(
                "jumpwatch_queue_depth",
                "Batches of ticks that wait for a shard.",
                &["shard"],
            ),
            write_failing: make.whole_gauges(
                "jumpwatch_write_failing",
                "1 while the output cannot be written.",
                &["output"],
            ),
            state_damage: make.register(IntCounter::new(
                "jumpwatch_state_damage_total",
                "Damaged parts of the state that were passed over.",
            )),
            silent_symbols: make.register(IntGauge::new(
                "jumpwatch_silent_symbols",
                "Symbols that have stopped while others of their feed trade.",
            )),
            frozen_symbols: make.register(IntGauge::new(
                "jumpwatch_frozen_symbols",
                "Symbols whose ticks have had one price for too long.",
            )),
            latency: make.register(Latency::new()),
            registry,
        }
    }

    pub fn feed(&self, name: &str) -> FeedMetrics {
        self.feeds.of(name)
    }

    pub fn sink(&self, name: &str) -> SinkMetrics {
        self.sinks.of(name)
    }

    pub fn write_failing(&self, output: &str) -> IntGauge {
        self.write_failing.with_label_values(&[output])
    }

    /// Makes these the symbols that are silent or frozen.
    pub fn set_stalled<'a>(&self, stalled: impl Iterator<Item = (&'a Symbol, Health)> + Clone) {
        let count = |state| stalled.clone().filter(|(_, own)| *own == state).count() as i64;
        self.silent_symbols.set(count(Health::Silent));
        self.frozen_symbols.set(count(Health::Frozen));
        *lock(&self.stalled) = stalled.map(|(symbol, state)| (symbol.clone(), state)).collect();
    }

    /// What shard number `index` reports: the depth of its queue, and its latencies.
    pub fn shard(&self, index: usize) -> (IntGauge, LatencyRecorder) {
        (self.queue_depth.with_label_values(&[index.to_string()]), self.latency.recorder())
    }

    /// The text that `/metrics` serves.
    pub fn render(&self, mutes: &Mutes) -> prometheus::Result<String> {
        let _alone = lock(&self.scraping);
        let stalled = lock(&self.stalled).clone();
        self.standing.refresh(
            lock(&self.watched).standings(),
            (&stalled, self.most_symbols),
            mutes,
        );
        TextEncoder::new().encode_to_string(&self.registry.gather())
    }
}
