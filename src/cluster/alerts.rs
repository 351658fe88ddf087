//! The role that reads every partition's events, runs the alert stage on them, and feeds the sinks.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use async_nats::jetstream::message::PublishMessage;
use tracing::info;

use super::checkpoint_log::CheckpointLog;
use super::event_log::Identified;
use super::fenced::FencedSubject;
use super::outbox::{ClusterOutbox, read_records};
use super::progress::Progress;
use super::requests::{self, Request};
use super::{POLL, Role, StopRequest, WorkerContext, poll, shared_mutes, status_log};
use crate::alert::{AlertStage, Notice, Settled};
use crate::event::{Event, Subject};
use crate::feed::bus::{BusError, Delivered, Reader, failed};
use crate::health::Changes;
use crate::lock;
use crate::market::{Timestamp, nanos};
use crate::sink::Deliveries;
use crate::universe::{Horizon, Report, Settle};

const MARKET: &str = "jw.events.market";
/// The partitions send their instruments' last prices on this subject.
pub const PRICES: &str = "jw.marks.prices";
const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(2);
/// This is longer than a take-over. A partition or a source that is still behind then holds up no alert.
const PATIENCE: Duration = Duration::from_secs(20);
/// A source that has sent nothing for this long is forgotten, until it does.
const SOURCE_KEPT: Duration = Duration::from_secs(3600);
/// While a sink is making a request, its answer is looked for so often.
const ANSWER_INTERVAL: Duration = Duration::from_millis(5);
/// A worker that hands the role over waits so long for requests in hand, which its successor would repeat.
const HAND_OVER_PATIENCE: Duration = Duration::from_secs(2);

struct AlertRole<'a> {
    worker: &'a WorkerContext,
    log: CheckpointLog,
    progress: Progress,
    /// The position of the last checkpoint, and when that was taken.
    saved_position: u64,
    saved_at: Instant,
    stage: AlertStage,
    outbox: ClusterOutbox,
    deliveries: Deliveries,
    changes: Changes,
    market_events: FencedSubject,
    /// The ids of the market's events that an earlier owner has published since the checkpoint.
    said: HashSet<String>,
    /// When a partition last gave an event, and the time of a clock.
    last_event: Instant,
    last_clock: Option<Instant>,
}

/// Runs until asked to stop. After an error, what is in memory is worthless and the role starts anew.
pub async fn own(worker: &WorkerContext, stop: StopRequest) -> Result<(), BusError> {
    let mut role = AlertRole::take_over(worker).await?;
    info!("this worker now groups co-jumps and feeds the sinks");
    let mut events = Reader::after(role.progress.position, &worker.events, "");
    while !stop.is_made() {
        role.serve_sinks().await?;
        let delivered = poll(&mut events, Role::Alerts, role.longest_wait()).await;
        role.on_message(delivered).await?;
        if role.saved_at.elapsed() >= CHECKPOINT_INTERVAL {
            role.save_if_idle().await?;
        }
    }
    role.hand_over().await
}

impl<'a> AlertRole<'a> {
    async fn take_over(worker: &'a WorkerContext) -> Result<Self, BusError> {
        let (log, checkpoints) = CheckpointLog::claim(worker, "alerts").await?;
        let progress = Progress::of_checkpoints(&checkpoints)?;
        let mut said = HashSet::new();
        let note_said = |event: Identified, _, _| _ = said.insert(event.id);
        let last_of_market =
            read_records(&worker.events, MARKET, progress.position, note_said).await?;

        let mut stage = worker.alerting.stage();
        stage.market.days = progress.days();
        stage.router.desk.prices = progress.prices.clone();
        stage.market.recall(&progress.shocks, false, Timestamp::wall());
        for (sink, memory) in stage.router.memories() {
            *memory = progress.sinks.get(&**sink).cloned().unwrap_or_default();
        }
        let mut deliveries = Deliveries::default();
        let view = &worker.output.view;
        deliveries
            .follow(&worker.alerting.sinks, &view.metrics)
            .map_err(failed("start the sinks"))?;
        view.health.set_sinks(deliveries.outcomes());
        let mut statuses = status_log::latest(&worker.jetstream).await?;
        statuses.retain(|it| {
            matches!(it.subject, Subject::Sink | Subject::Publisher | Subject::Positions)
        });
        let mut role = Self {
            worker,
            log,
            outbox: ClusterOutbox::open(worker, progress.position, &progress.sink_positions)
                .await?,
            saved_position: progress.position,
            saved_at: Instant::now(),
            progress,
            stage,
            deliveries,
            changes: Changes::after(statuses),
            market_events: FencedSubject::new(&worker.jetstream, MARKET.to_owned(), last_of_market),
            said,
            last_event: Instant::now(),
            last_clock: None,
        };
        role.apply_mutes().await?;
        role.show_stalled();
        Ok(role)
    }

    /// How long the next message can be waited for before a sink needs seeing to.
    fn longest_wait(&self) -> Duration {
        if self.deliveries.is_busy() {
            return ANSWER_INTERVAL;
        }
        self.deliveries
            .next_due()
            .map_or(POLL, |due| due.saturating_duration_since(Instant::now()).min(POLL))
    }

    async fn serve_sinks(&mut self) -> Result<(), BusError> {
        self.note_attempts().await?;
        self.deliveries.dispatch(&self.outbox.queues);
        self.worker.statuses.append(self.changes.of_sinks(&self.deliveries.outcomes()));
        let alerting = &self.worker.alerting;
        alerting.update_positions(&mut self.stage);
        let reading = alerting.positions.as_ref().map(|file| file.outcome());
        self.worker.statuses.append(self.changes.of_positions(reading));
        if let Some(publishers) = lock(&self.worker.publishers).take() {
            self.worker.statuses.append(self.changes.of_publishers(publishers.health()));
        }
        Ok(())
    }

    async fn note_attempts(&mut self) -> Result<(), BusError> {
        while let Ok(attempt) = self.deliveries.attempts.try_recv() {
            if let Some(dealt) = self.deliveries.on_attempt(attempt) {
                self.outbox.dequeue(dealt).await?;
            }
            self.worker.output.view.health.set_sinks(self.deliveries.outcomes());
        }
        Ok(())
    }

    /// Takes the next message if one has come, and settles the bars that have waited long enough.
    async fn on_message(&mut self, delivered: Option<Delivered>) -> Result<(), BusError> {
        let mut report = None;
        if let Some(Delivered { sequence, message, .. }) = delivered {
            self.progress.position = sequence;
            if *message.subject != *requests::SUBJECT {
                report = self.read_report(&message.subject, &message.payload);
            } else if let Ok(request) = serde_json::from_slice(&message.payload) {
                self.on_request(request).await?;
            }
        }
        let then = match &report {
            // A file's end says nothing of a live feed's bars.
            Some(Report::Horizon(Horizon { time: None, .. })) if !self.has_clock() => Settle::All,
            _ if self.awaits_file() => Settle::Nothing,
            _ => Settle::After(PATIENCE),
        };
        self.settle(report.into_iter().collect(), then).await
    }

    fn has_clock(&self) -> bool {
        self.last_clock.is_some_and(|last| last.elapsed() < PATIENCE)
    }

    /// A file has no clock, and shows by its events that more is to come.
    fn awaits_file(&self) -> bool {
        !self.has_clock() && self.last_event.elapsed() <= PATIENCE
    }

    fn read_report(&mut self, subject: &str, json: &[u8]) -> Option<Report> {
        if subject == status_log::SUBJECT {
            return serde_json::from_slice(json).ok().map(Report::Event);
        }
        if subject == PRICES {
            return serde_json::from_slice(json).ok().map(Report::Prices);
        }
        // The role's own messages and what a `nats` sink sends come on subjects without a number.
        let (kind, partition) = subject.rsplit_once('.')?;
        let partition = partition.parse().ok()?;
        if kind == "jw.marks" {
            let horizon: Horizon = serde_json::from_slice(json).ok()?;
            if horizon.time.is_some() {
                self.last_clock = Some(Instant::now());
            }
            return self
                .progress
                .merge(partition, self.worker.partitions, horizon)
                .map(Report::Horizon);
        }
        self.last_event = Instant::now();
        serde_json::from_slice(json).ok().map(Report::Event)
    }

    async fn on_request(&mut self, request: Request) -> Result<(), BusError> {
        match request {
            Request::Mute(request) => {
                request.apply_to(&mut self.progress.mutes);
                self.apply_mutes().await?;
            }
            Request::Queue { sink, json, replaces: Some(earlier) } => {
                self.outbox.requeue(sink, Notice::of_json(json), earlier).await?;
            }
            Request::Queue { sink, json, replaces: None } => {
                self.outbox.enqueue(sink, &Notice::of_json(json)).await?
            }
            Request::Inherit { from, to } => {
                let earlier = self.progress.sinks.remove(&from).unwrap_or_default();
                if let Some((_, memory)) =
                    self.stage.router.memories().find(|(sink, _)| ***sink == *to)
                {
                    memory.add_earlier(earlier.sent);
                }
            }
        }
        Ok(())
    }

    fn show_stalled(&self) {
        self.worker.output.view.metrics.set_stalled(self.stage.market.stalls.stalled());
    }

    async fn apply_mutes(&mut self) -> Result<(), BusError> {
        self.progress.mutes.forget_old(Timestamp::wall());
        self.stage.router.desk.mutes = self.progress.mutes.clone();
        shared_mutes::share(self.worker, &self.progress.mutes).await
    }

    /// Gives the stage `reports`, and publishes the market's events and the alerts that come of them.
    async fn settle(&mut self, reports: Vec<Report>, then: Settle) -> Result<(), BusError> {
        let now = Timestamp::wall();
        self.stage.wait_for_sinks(|| self.deliveries.behind(&self.outbox.queues, now), now);
        let Settled { mut news, decisions } = self.stage.settle(reports, then, now);
        // A partition's owner has shown its own events, a rewind among them.
        news.retain(|report| match report.event() {
            Some(event) if event.is_of_market_stage() => !self.said.remove(event.id()),
            Some(Event::Status(status)) => status.set_aside.is_none(),
            _ => false,
        });
        for event in news.iter().filter_map(Report::event).filter(|it| it.is_of_market_stage()) {
            self.market_events.append(PublishMessage::build().payload(event.json().into())).await?;
        }
        if news.iter().filter_map(Report::event).any(|event| event.kind() == "status") {
            self.show_stalled();
        }
        self.worker.output.keep_and_show(news);
        self.outbox.carry_out(decisions, now).await
    }

    /// Takes a checkpoint, unless nothing is new or an event still waits for the rest of its bar.
    async fn save_if_idle(&mut self) -> Result<(), BusError> {
        if self.progress.position == self.saved_position || !self.stage.is_idle() {
            return Ok(());
        }
        let awaits_file = self.awaits_file();
        let ended = self.progress.forget(&mut self.stage.market.days, awaits_file, SOURCE_KEPT);
        self.settle(ended, Settle::Nothing).await?;
        self.progress.shocks = self.stage.market.memory();
        self.progress.prices = self.stage.router.desk.prices.clone();
        // The memory of a sink that the config lacks stays, for `alerts --move-to`.
        let memories =
            self.stage.router.memories().map(|(sink, it)| (sink.to_string(), it.clone()));
        self.progress.sinks.extend(memories);
        let kept_for = self.worker.events.cached_info().config.max_age;
        if !kept_for.is_zero() {
            self.outbox.queues.forget_parked_before(Timestamp::wall().plus(-nanos(kept_for)));
        }
        self.progress.sink_positions = self.outbox.queues.positions();
        self.log.replace(serde_json::to_vec(&self.progress).expect("its keys are text")).await?;
        self.saved_position = self.progress.position;
        self.saved_at = Instant::now();
        Ok(())
    }

    async fn hand_over(mut self) -> Result<(), BusError> {
        let start = Instant::now();
        while self.deliveries.is_busy() && start.elapsed() < HAND_OVER_PATIENCE {
            tokio::time::sleep(ANSWER_INTERVAL).await;
            self.note_attempts().await?;
        }
        self.save_if_idle().await
    }
}

/// However the role ends, the stalled symbols are now another worker's to count.
impl Drop for AlertRole<'_> {
    fn drop(&mut self) {
        self.worker.output.view.metrics.set_stalled(std::iter::empty());
    }
}
