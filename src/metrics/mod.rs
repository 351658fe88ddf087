//! What Prometheus sees. Counters exist at zero from the start, so that `increase()` sees the first.

mod cluster;
mod drops;
mod feed;
mod instrument;
mod latency;
mod sink;

use std::sync::Mutex;

use prometheus::core::Collector;
use prometheus::{
    GaugeVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder,
};

pub use cluster::{ClusterMetrics, PartitionMetrics};
pub use feed::{Fault, FeedDrop, FeedMetrics};
pub use latency::LatencyRecorder;
pub use sink::{Delivery, SinkMetrics};

use crate::event::Health;
use feed::FeedFamilies;
use instrument::{InstrumentFamilies, WatchList};
use latency::Latency;
use sink::SinkFamilies;

pub struct Metrics {
    registry: Registry,
    feeds: FeedFamilies,
    sinks: SinkFamilies,
    instruments: InstrumentFamilies,
    watched: Mutex<WatchList>,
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
            watched: Mutex::default(),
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

    /// Sets the number of symbols that are silent, and of those that are frozen.
    pub fn set_stalled(&self, count: impl Fn(Health) -> usize) {
        self.silent_symbols.set(count(Health::Silent) as i64);
        self.frozen_symbols.set(count(Health::Frozen) as i64);
    }

    /// What shard number `index` reports: the depth of its queue, and its latencies.
    pub fn shard(&self, index: usize) -> (IntGauge, LatencyRecorder) {
        (self.queue_depth.with_label_values(&[index.to_string()]), self.latency.recorder())
    }

    /// The text that `/metrics` serves.
    pub fn render(&self) -> prometheus::Result<String> {
        TextEncoder::new().encode_to_string(&self.registry.gather())
    }
}
