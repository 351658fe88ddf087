//! The metrics of each sink.

use prometheus::{IntCounter, IntCounterVec, IntGauge, IntGaugeVec};

use super::Maker;

/// What came of an alert, or for `Retried` of one try.
#[derive(Clone, Copy, Debug)]
pub enum Delivery {
    Delivered,
    Retried,
    Parked,
    Summarised,
}

const RESULTS: [&str; 4] = ["delivered", "retried", "parked", "summarised"];

pub(super) struct SinkFamilies {
    backlog: IntGaugeVec,
    parked: IntGaugeVec,
    deliveries: IntCounterVec,
}

pub struct SinkMetrics {
    pub backlog: IntGauge,
    pub parked: IntGauge,
    deliveries: [IntCounter; RESULTS.len()],
}

impl SinkFamilies {
    pub fn new(make: &Maker<'_>) -> Self {
        Self {
            backlog: make.whole_gauges(
                "jumpwatch_sink_backlog",
                "Alerts that wait for the sink.",
                &["sink"],
            ),
            parked: make.whole_gauges(
                "jumpwatch_sink_parked",
                "Alerts that the sink has refused, and that are kept for another try.",
                &["sink"],
            ),
            deliveries: make.counters(
                "jumpwatch_sink_deliveries_total",
                "Alerts by what came of them, and failed tries.",
                &["sink", "result"],
            ),
        }
    }

    pub fn of(&self, sink: &str) -> SinkMetrics {
        SinkMetrics {
            backlog: self.backlog.with_label_values(&[sink]),
            parked: self.parked.with_label_values(&[sink]),
            deliveries: RESULTS.map(|result| self.deliveries.with_label_values(&[sink, result])),
        }
    }
}

impl SinkMetrics {
    pub fn count(&self, result: Delivery, alerts: usize) {
        self.deliveries[result as usize].inc_by(alerts as u64);
    }
}
