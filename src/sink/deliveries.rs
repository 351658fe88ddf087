//! Empties each sink's queue, for whoever owns the outbox.
//!
//! The owner calls [`Deliveries::dispatch`] to hand the idle sinks their next notices, and gives each
//! [`Attempt`] that comes back to [`Deliveries::on_attempt`]. So no sink ever touches the outbox.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use backon::{BackoffBuilder, ExponentialBackoff, ExponentialBuilder};
use crossbeam::channel::{self, Receiver, Sender};
use tracing::{error, info, warn};

use super::worker::{self, Attempt, Parcel};
use super::{SinkSpec, alertmanager};
use crate::alert::{Dealt, Fate, Notice, Outbox, QueueLength, Queued};
use crate::health::SinkOutcome;
use crate::market::{MINUTE, Nanos, Timestamp, nanos};
use crate::metrics::{Delivery, Metrics, SinkMetrics};

const BACK_OFF: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(250))
    .with_max_delay(Duration::from_secs(15))
    .without_max_times()
    .with_jitter();

/// The most notices that one summary stands for.
const SUMMARY_NOTICES: u32 = 100_000;

/// A sink with a rate limit chooses among so many of its oldest notices, which is a quarter of an hour of PagerDuty's.
const NOTICES_TO_CHOOSE_FROM: u32 = 2000;
/// A sink is behind once a notice has waited this long.
const BEHIND: Nanos = MINUTE;

pub struct Deliveries {
    sinks: Vec<Sink>,
    /// Each sink's thread has a copy of the sender.
    sender: Sender<Attempt>,
    pub attempts: Receiver<Attempt>,
}

struct Sink {
    spec: Arc<SinkSpec>,
    parcels: Sender<Parcel>,
    metrics: SinkMetrics,
    /// Whether its thread has a parcel.
    is_busy: bool,
    /// The end of its pause after the last request, until that has been seen to pass.
    paused_until: Option<Instant>,
    delays: ExponentialBackoff,
    /// Whether the last try failed and is to be repeated.
    is_failing: bool,
    last_outcome: Option<Result<(), String>>,
    /// The notices that it has refused for good in this run.
    parked: usize,
}

impl Default for Deliveries {
    fn default() -> Self {
        let (sender, attempts) = channel::unbounded();
        Self { sinks: Vec::new(), sender, attempts }
    }
}

impl Deliveries {
    /// Makes these the sinks. One that stays, by its name, keeps its thread.
    pub fn follow(&mut self, specs: &[Arc<SinkSpec>], metrics: &Metrics) -> io::Result<()> {
        let mut before = std::mem::take(&mut self.sinks);
        for spec in specs {
            let sink = match before.iter().position(|it| it.spec.name == spec.name) {
                Some(index) => {
                    let mut sink = before.swap_remove(index);
                    sink.spec = Arc::clone(spec);
                    // A reload may have corrected the address.
                    sink.paused_until = None;
                    sink
                }
                None => Sink::start(spec, self.sender.clone(), metrics)?,
            };
            self.sinks.push(sink);
        }
        Ok(())
    }

    pub fn has_sink(&self, name: &str) -> bool {
        self.sinks.iter().any(|sink| *sink.spec.name == *name)
    }

    /// Hands each sink that is free its next notices.
    pub fn dispatch(&mut self, outbox: &impl Outbox) {
        for sink in &mut self.sinks {
            let length = outbox.queue_length(&sink.spec.name);
            sink.show(length);
            sink.paused_until.take_if(|until| *until <= Instant::now());
            if length.waiting > 0 && !sink.is_busy && sink.paused_until.is_none() {
                sink.send_next(outbox);
            }
        }
    }

    /// Notes how an attempt went, and gives the notices that are now to leave their queue.
    pub fn on_attempt(&mut self, Attempt { spec, outcome }: Attempt) -> Option<Dealt> {
        if let Some(sink) = self.sinks.iter_mut().find(|sink| sink.spec.name == spec.name) {
            sink.is_busy = false;
            match &outcome {
                Ok(dealt) => sink.on_dealt(dealt, &spec),
                Err((words, wait)) => sink.on_failure(words.clone(), (*wait).max(spec.pause())),
            }
        }
        outcome.ok()
    }

    /// When the next pause ends, after which there may be more to [dispatch](Self::dispatch).
    pub fn next_due(&self) -> Option<Instant> {
        self.sinks.iter().filter_map(|sink| sink.paused_until).min()
    }

    /// Whether some sink is making a request.
    pub fn is_busy(&self) -> bool {
        self.sinks.iter().any(|sink| sink.is_busy)
    }

    /// The sinks with incidents whose alerts have waited for long, and so are still to be seen by anybody.
    pub fn behind(&self, outbox: &impl Outbox, now: Timestamp) -> Vec<Arc<str>> {
        let is_behind = |spec: &&Arc<SinkSpec>| {
            spec.rules.resolves
                && outbox.queue_length(&spec.name).waiting > 0
                && outbox
                    .queued(&spec.name, 1)
                    .is_ok_and(|oldest| oldest.iter().any(|it| now.since(it.since) > BEHIND))
        };
        let specs = self.sinks.iter().map(|sink| &sink.spec);
        specs.filter(is_behind).map(|spec| spec.name.clone()).collect()
    }

    /// The notices that wait for any of the sinks.
    pub fn backlog(&self, outbox: &impl Outbox) -> usize {
        self.sinks.iter().map(|sink| outbox.queue_length(&sink.spec.name).waiting).sum()
    }

    pub fn outcomes(&self) -> Vec<SinkOutcome> {
        self.sinks.iter().map(|sink| (sink.spec.name.clone(), sink.last_outcome.clone())).collect()
    }

    /// A line for each sink that has alerts left, or has refused some.
    pub fn shortfalls(&self, outbox: &impl Outbox) -> Vec<String> {
        let shortfall = |Sink { spec, parked, is_failing, .. }: &Sink| {
            let name = &spec.name;
            let left = outbox.queue_length(name).waiting;
            let state = if *is_failing { "is failing, and " } else { "" };
            (left + parked > 0).then(|| {
                format!("the sink {name} {state}has {left} alerts undelivered and {parked} refused")
            })
        };
        self.sinks.iter().filter_map(shortfall).collect()
    }
}

impl Sink {
    fn start(
        spec: &Arc<SinkSpec>,
        attempts: Sender<Attempt>,
        metrics: &Metrics,
    ) -> io::Result<Self> {
        if spec.rules.types.is_none() && !spec.rules.has_budget() {
            info!(
                sink = &*spec.name,
                "it gets jumps, and no shocks; to page on shocks, set pages_per_day or min_days"
            );
        }
        Ok(Self {
            spec: Arc::clone(spec),
            parcels: worker::start(attempts)?,
            metrics: metrics.sink(&spec.name),
            is_busy: false,
            paused_until: None,
            delays: BACK_OFF.build(),
            is_failing: false,
            last_outcome: None,
            parked: 0,
        })
    }

    fn show(&self, length: QueueLength) {
        self.metrics.backlog.set(length.waiting as i64);
        self.metrics.parked.set(length.parked as i64);
    }

    fn send_next(&mut self, outbox: &impl Outbox) {
        match self.next_parcel(outbox) {
            Ok(parcel) if parcel.queued.is_empty() => {}
            Ok(parcel) => self.is_busy = self.parcels.send(parcel).is_ok(),
            Err(words) => self.on_failure(words, Duration::ZERO),
        }
    }

    fn next_parcel(&self, outbox: &impl Outbox) -> Result<Parcel, String> {
        let spec = Arc::clone(&self.spec);
        let is_old = |queued: &Queued| Timestamp::wall().since(queued.since) > nanos(spec.max_age);
        let most =
            if spec.kind.is_rate_limited() { NOTICES_TO_CHOOSE_FROM } else { spec.kind.batch };
        let mut queued = outbox.queued(&spec.name, most)?;
        let is_stale = spec.kind.send_summary.is_some() && queued.first().is_some_and(is_old);
        if is_stale {
            queued = outbox.queued(&spec.name, SUMMARY_NOTICES)?;
            queued.truncate(queued.partition_point(is_old));
        }
        Ok(Parcel { spec, queued, is_stale })
    }

    /// `spec` is that by which the notices were sent, which knows how long its receiver wants to rest.
    fn on_dealt(&mut self, dealt: &Dealt, spec: &SinkSpec) {
        let sink = &*spec.name;
        let result = match &dealt.outcome {
            Ok(Fate::Summarised) => Delivery::Summarised,
            Ok(_) => Delivery::Delivered,
            Err(words) => {
                let event = &dealt.notices[0].id;
                error!(sink, event, "{words}; the alert is parked until jumpwatch alerts --retry");
                self.parked += dealt.notices.len();
                Delivery::Parked
            }
        };
        self.metrics.count(result, dealt.notices.len());
        if spec.kind.name == alertmanager::KIND.name && dealt.outcome == Ok(Fate::Sent) {
            let shocks = dealt.notices.iter().filter(|notice| notice.kind == "shock");
            shocks.filter_map(Notice::symbol).for_each(|symbol| self.metrics.note_shock(symbol));
        }
        if std::mem::take(&mut self.is_failing) {
            info!(sink, "the sink answers again");
        }
        self.last_outcome = Some(dealt.outcome.clone().map(drop));
        self.delays = BACK_OFF.build();
        self.pause_for(spec.pause());
    }

    fn on_failure(&mut self, words: String, least_wait: Duration) {
        if !std::mem::replace(&mut self.is_failing, true) {
            warn!(
                sink = &*self.spec.name,
                "{words}; its alerts are kept, and it will be tried again"
            );
        }
        self.last_outcome = Some(Err(words));
        self.metrics.count(Delivery::Retried, 1);
        let delay = self.delays.next().unwrap_or_default();
        self.pause_for(delay.max(least_wait));
    }

    fn pause_for(&mut self, pause: Duration) {
        self.paused_until = Some(Instant::now() + pause);
    }
}

/// A sink that is gone has no backlog for a rule to watch.
impl Drop for Sink {
    fn drop(&mut self) {
        self.show(QueueLength::default());
    }
}
