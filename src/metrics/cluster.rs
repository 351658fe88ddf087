//! The metrics of a cluster's worker.

use std::sync::Mutex;

use prometheus::{GaugeVec, IntCounter, IntGauge, IntGaugeVec};

use super::{Maker, Metrics};
use crate::lock;
use crate::market::Timestamp;

pub struct ClusterMetrics {
    pub workers: IntGauge,
    pub unowned: IntGauge,
    pub role_failures: IntCounter,
    publisher_up: IntGaugeVec,
    /// The labels that `publisher_up` has.
    publishers: Mutex<Vec<String>>,
    owned: IntGaugeVec,
    lag_messages: IntGaugeVec,
    lag_seconds: GaugeVec,
}

/// A partition's series, which exist for as long as this does.
pub struct PartitionMetrics {
    label: [String; 1],
    counts: [IntGaugeVec; 2],
    lag_seconds: GaugeVec,
}

impl Metrics {
    /// To be called once.
    pub fn cluster(&self) -> ClusterMetrics {
        let (make, partition) = (Maker(&self.registry), &["partition"]);
        ClusterMetrics {
            workers: make.register(IntGauge::new(
                "jumpwatch_cluster_workers",
                "The workers that the broker knows.",
            )),
            unowned: make.register(IntGauge::new(
                "jumpwatch_cluster_unowned_roles",
                "Partitions, and the role of the alerts, without a lease.",
            )),
            role_failures: make.register(IntCounter::new(
                "jumpwatch_cluster_role_failures_total",
                "Roles that this worker lost or had to start again.",
            )),
            publisher_up: make.whole_gauges(
                "jumpwatch_publisher_up",
                "1 while every publisher of a live feed reports to the broker.",
                &["publisher"],
            ),
            publishers: Mutex::default(),
            owned: make.whole_gauges(
                "jumpwatch_partition_owned",
                "1 for each partition that this worker reads.",
                partition,
            ),
            lag_messages: make.whole_gauges(
                "jumpwatch_partition_lag_messages",
                "Messages of ticks that wait in the stream.",
                partition,
            ),
            lag_seconds: make.gauges(
                "jumpwatch_partition_lag_seconds",
                "How long the last message had been in the stream, while others wait.",
                partition,
            ),
        }
    }
}

impl ClusterMetrics {
    /// Makes these the feeds that have publishers, each with whether those are up.
    pub fn set_publishers(&self, feeds: &[(&str, bool)]) {
        let names = feeds.iter().map(|(feed, _)| (*feed).to_owned()).collect();
        for earlier in std::mem::replace(&mut *lock(&self.publishers), names) {
            if feeds.iter().all(|(feed, _)| *feed != earlier) {
                _ = self.publisher_up.remove_label_values(&[earlier]);
            }
        }
        for (feed, is_up) in feeds {
            self.publisher_up.with_label_values(&[feed]).set((*is_up).into());
        }
    }

    pub fn partition(&self, number: u32) -> PartitionMetrics {
        let (label, counts) =
            ([number.to_string()], [self.owned.clone(), self.lag_messages.clone()]);
        self.owned.with_label_values(&label).set(1);
        let metrics = PartitionMetrics { label, counts, lag_seconds: self.lag_seconds.clone() };
        metrics.on_message(0, Timestamp::MIN);
        metrics
    }
}

impl PartitionMetrics {
    pub fn on_message(&self, pending: u64, published: Timestamp) {
        let lag = if pending == 0 { 0 } else { Timestamp::wall().since(published) };
        self.counts[1].with_label_values(&self.label).set(pending as i64);
        self.lag_seconds.with_label_values(&self.label).set(lag as f64 / 1e9);
    }
}

impl Drop for PartitionMetrics {
    fn drop(&mut self) {
        self.counts.iter().for_each(|gauges| _ = gauges.remove_label_values(&self.label));
        _ = self.lag_seconds.remove_label_values(&self.label);
    }
}
