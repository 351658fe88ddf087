//! The time from a frame's arrival until its ticks are handled: a histogram to each shard, merged when read.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hdrhistogram::Histogram;
use prometheus::core::{Collector, Desc};
use prometheus::proto::{self, MetricFamily, MetricType};

use crate::lock;

const BUCKET_MICROSECONDS: [u64; 14] = [
    50, 100, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 100_000, 250_000, 1_000_000, 5_000_000,
    30_000_000,
];

#[derive(Clone)]
pub(super) struct Latency {
    description: Desc,
    shards: Arc<Mutex<Vec<LatencyRecorder>>>,
}

/// Microseconds, and their exact sum.
#[derive(Clone)]
pub struct LatencyRecorder(Arc<Mutex<(Histogram<u64>, f64)>>);

impl LatencyRecorder {
    pub fn record(&self, latency: Duration, ticks: u64) {
        let (histogram, seconds) = &mut *lock(&self.0);
        histogram.saturating_record_n(latency.as_micros().try_into().unwrap_or(u64::MAX), ticks);
        *seconds += latency.as_secs_f64() * ticks as f64;
    }
}

impl Latency {
    pub fn new() -> prometheus::Result<Self> {
        let help =
            "From the arrival of a frame until its ticks are handled and any event is queued.";
        let description = Desc::new(
            "jumpwatch_tick_latency_seconds".into(),
            help.into(),
            Vec::new(),
            HashMap::new(),
        )?;
        Ok(Self { description, shards: Arc::default() })
    }

    pub fn recorder(&self) -> LatencyRecorder {
        let histogram = Histogram::new_with_max(3600 * 1_000_000, 3).expect("the bounds are fixed");
        let recorder = LatencyRecorder(Arc::new(Mutex::new((histogram, 0.0))));
        lock(&self.shards).push(recorder.clone());
        recorder
    }
}

impl Collector for Latency {
    fn desc(&self) -> Vec<&Desc> {
        vec![&self.description]
    }

    fn collect(&self) -> Vec<MetricFamily> {
        // Copies are counted, so that a scrape holds no shard up for long.
        let shards: Vec<(Histogram<u64>, f64)> =
            lock(&self.shards).iter().map(|shard| lock(&shard.0).clone()).collect();
        let bucket = |&bound: &u64| {
            let mut bucket = proto::Bucket::default();
            bucket.set_upper_bound(bound as f64 / 1e6);
            bucket.set_cumulative_count(
                shards.iter().map(|(histogram, _)| histogram.count_between(0, bound)).sum(),
            );
            bucket
        };
        let mut histogram = proto::Histogram::default();
        histogram.set_bucket(BUCKET_MICROSECONDS.iter().map(bucket).collect());
        histogram.set_sample_count(shards.iter().map(|(histogram, _)| histogram.len()).sum());
        histogram.set_sample_sum(shards.iter().map(|(_, seconds)| seconds).sum());
        let mut metric = proto::Metric::default();
        metric.set_histogram(histogram);
        let mut family = MetricFamily::default();
        family.set_name(self.description.fq_name.clone());
        family.set_help(self.description.help.clone());
        family.set_field_type(MetricType::HISTOGRAM);
        family.set_metric(vec![metric]);
        vec![family]
    }
}
