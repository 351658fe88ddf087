//! The metrics of each sink.

use std::collections::HashMap;

use prometheus::{IntCounter, IntCounterVec, IntGauge, IntGaugeVec};

use super::Maker;
use crate::market::{MINUTE, Nanos, SECOND, Symbol, Timestamp};

/// What came of an alert, or for `Retried` of one try.
#[derive(Clone, Copy, Debug)]
pub enum Delivery {
    Delivered,
    Retried,
    Parked,
    Summarised,
}

const RESULTS: [&str; 4] = ["delivered", "retried", "parked", "summarised"];

/// The shipped rules have no use for the time of an older alert.
const SENT_KEPT: Nanos = 10 * MINUTE;

pub(super) struct SinkFamilies {
    shock_sent: IntGaugeVec,
    backlog: IntGaugeVec,
    parked: IntGaugeVec,
    deliveries: IntCounterVec,
}

pub struct SinkMetrics {
    pub backlog: IntGauge,
    pub parked: IntGauge,
    deliveries: [IntCounter; RESULTS.len()],
    sink: String,
    shock_sent: IntGaugeVec,
    /// The symbols that have such a series, with its time.
    shocks_sent_at: HashMap<Symbol, Timestamp>,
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
            shock_sent: make.whole_gauges(
                "jumpwatch_sink_shock_timestamp_seconds",
                "When an Alertmanager was last sent a shock of the symbol, if that was lately.",
                &["sink", "symbol"],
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
            sink: sink.to_owned(),
            shock_sent: self.shock_sent.clone(),
            shocks_sent_at: HashMap::new(),
        }
    }
}

impl SinkMetrics {
    /// Notes that an Alertmanager has taken a shock of `symbol`, so that a rule does not page for it again.
    pub fn note_shock(&mut self, symbol: &Symbol) {
        let now = Timestamp::wall();
        for (old, _) in self.shocks_sent_at.extract_if(|_, time| now.since(*time) > SENT_KEPT) {
            _ = self.shock_sent.remove_label_values(&[&self.sink, old.as_str()]);
        }
        self.shocks_sent_at.insert(symbol.clone(), now);
        let labels = &[&self.sink, symbol.as_str()];
        self.shock_sent.with_label_values(labels).set(now.as_nanos() / SECOND);
    }

    pub fn count(&self, result: Delivery, alerts: usize) {
        self.deliveries[result as usize].inc_by(alerts as u64);
    }
}
