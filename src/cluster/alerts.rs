//! The role that reads every partition's events, runs the market stage, and feeds the sinks.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::jetstream::message::PublishMessage;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use tracing::info;

use super::checkpoint_log::CheckpointLog;
use super::event_log::id_in;
use super::fenced::FencedSubject;
use super::status_log;
use super::{Role, StopRequest, WorkerContext, poll};
use crate::alert::Memory;
use crate::engine::AlertStage;
use crate::engine::daemon::Changes;
use crate::event::{Event, Subject};
use crate::feed::bus::{BusError, Delivered, Reader, failed, last_on};
use crate::market::Timestamp;
use crate::store::Store;
use crate::universe::{Active, ClockName, Horizon, Report, Settle};

const MARKET: &str = "jw.events.market";
const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(2);
/// Longer than a take-over. A partition or a source that is still behind then holds up no alert.
const PATIENCE: Duration = Duration::from_secs(20);
/// A source that has sent nothing for this long is forgotten, until it does.
const SOURCE_KEPT: Duration = Duration::from_secs(3600);
/// Once no file is being read, only so many of the latest dates keep their counts.
const DATES_KEPT: usize = 7;

/// The role's checkpoint, as JSON. It is taken only while no alert is waiting or undelivered.
#[derive(Default, Serialize, Deserialize)]
struct Progress {
    position: u64,
    /// The instruments that have closed each date.
    days: BTreeMap<Date, usize>,
    /// Those of them in each named group.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    group_days: BTreeMap<Date, BTreeMap<Arc<str>, usize>>,
    /// What the market stage remembers.
    #[serde(default)]
    shocks: Vec<Event>,
    /// What each sink has been sent lately.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    sinks: BTreeMap<String, Memory>,
    #[serde(rename = "marks")]
    sources: BTreeMap<ClockName, Source>,
}

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
struct Source {
    by_partition: BTreeMap<u32, Horizon>,
    /// The least of them that the market stage has been given.
    #[serde(skip)]
    settled: Option<Timestamp>,
    #[serde(skip, default = "Instant::now")]
    heard: Instant,
}

struct Alerts<'a> {
    worker: &'a WorkerContext,
    stage: AlertStage,
    progress: Progress,
    market_events: FencedSubject,
    /// Those that an earlier owner has published since the checkpoint.
    said: HashSet<String>,
    /// When a partition last gave an event, and the time of a clock.
    last_event: Instant,
    last_clock: Option<Instant>,
}

pub async fn own(worker: &WorkerContext, stop: StopRequest) -> Result<(), BusError> {
    let (mut log, checkpoints) = CheckpointLog::claim(worker, "alerts").await?;
    let progress: Progress = checkpoints
        .last()
        .map_or(Ok(Progress::default()), |json| serde_json::from_slice(json))
        .map_err(failed("read the checkpoint"))?;
    let last = last_on(&worker.events, MARKET).await?.map_or(0, |message| message.sequence);
    let (mut earlier, mut said) =
        (Reader::after(progress.position, &worker.events, MARKET), HashSet::new());
    while let Some(delivered) = earlier.next_until(last).await? {
        said.extend(id_in(&delivered.message.payload));
    }

    let outbox = Store::in_memory().map_err(failed("open an outbox"))?;
    let stage = AlertStage::start(worker.alerting.clone(), outbox, &worker.output.view.metrics);
    let mut stage = stage.map_err(failed("start the sinks"))?;
    stage.market.days = progress.days();
    stage.market.recall(&progress.shocks, false, Instant::now());
    for (sink, memory) in stage.memories() {
        *memory = progress.sinks.get(&**sink).cloned().unwrap_or_default();
    }
    let mut statuses = status_log::latest(&worker.jetstream).await?;
    statuses.retain(|it| it.subject == Subject::Sink);
    let mut changes = Changes::after(statuses);
    info!("this worker now groups co-jumps and feeds the sinks");
    let mut events = Reader::after(progress.position, &worker.events, "");
    let mut saved = (progress.position, Instant::now());
    let (market_events, last_event) =
        (FencedSubject::new(&worker.jetstream, MARKET.to_owned(), last), Instant::now());
    let mut alerts =
        Alerts { worker, stage, progress, market_events, said, last_event, last_clock: None };
    loop {
        let delivered = poll(&mut events, Role::Alerts).await;
        let report = delivered.and_then(|delivered| alerts.read(&delivered));
        // A file has no clock, and shows by its events that more is to come.
        let awaits_file = !alerts.has_clock() && alerts.last_event.elapsed() <= PATIENCE;
        let then = match &report {
            // A file's end says nothing of a live feed's bars.
            Some(Report::Horizon(Horizon { time: None, .. })) if !alerts.has_clock() => Settle::All,
            _ if awaits_file => Settle::Nothing,
            _ => Settle::After(PATIENCE),
        };
        alerts.take(report.into_iter().collect(), then).await?;
        worker.output.view.set_alerting(alerts.stage.sinks(), alerts.stage.mutes());
        worker.statuses.append(changes.of_sinks(&alerts.stage.sinks()));
        let (is_ending, position) = (stop.is_made(), alerts.progress.position);
        if (is_ending || saved.1.elapsed() >= CHECKPOINT_INTERVAL)
            && position > saved.0
            && alerts.stage.is_idle()
        {
            let ended =
                alerts.progress.forget(&mut alerts.stage.market.days, awaits_file, SOURCE_KEPT);
            alerts.take(ended, Settle::Nothing).await?;
            alerts.progress.shocks = alerts.stage.market.memory();
            let memories = alerts.stage.memories().map(|(sink, it)| (sink.to_string(), it.clone()));
            alerts.progress.sinks = memories.collect();
            log.replace(serde_json::to_vec(&alerts.progress).expect("its keys are text")).await?;
            saved = (position, Instant::now());
        }
        if is_ending {
            return Ok(());
        }
    }
}

impl Progress {
    fn days(&self) -> BTreeMap<Date, Active> {
        let groups = |date| self.group_days.get(date).cloned().unwrap_or_default();
        self.days.iter().map(|(date, &all)| (*date, Active { all, groups: groups(date) })).collect()
    }

    /// Drops the old among `days`, and takes the rest. Gives the end of each source that was silent for `kept`.
    fn forget(
        &mut self,
        days: &mut BTreeMap<Date, Active>,
        awaits_file: bool,
        kept: Duration,
    ) -> Vec<Report> {
        while !awaits_file && days.len() > DATES_KEPT {
            days.pop_first();
        }
        self.days = days.iter().map(|(date, active)| (*date, active.all)).collect();
        let grouped = days.iter().filter(|(_, active)| !active.groups.is_empty());
        self.group_days = grouped.map(|(date, active)| (*date, active.groups.clone())).collect();
        let silent = self.sources.extract_if(.., |_, source| source.heard.elapsed() >= kept);
        silent.map(|(clock, _)| Report::Horizon(Horizon::end_of(clock))).collect()
    }

    /// Gives the source's horizon in all `partitions`, if this one's has raised it.
    fn merge(&mut self, partition: u32, partitions: u32, horizon: Horizon) -> Option<Horizon> {
        let mut all = Horizon::end_of(horizon.clock.clone());
        let new = || Source { by_partition: BTreeMap::new(), settled: None, heard: Instant::now() };
        let source = self.sources.entry(all.clock.clone()).or_insert_with(new);
        source.heard = Instant::now();
        source.by_partition.insert(partition, horizon);
        if source.by_partition.len() < partitions as usize {
            return None;
        }
        source.by_partition.values().for_each(|own| all += own);
        let has_risen = all.time > std::mem::replace(&mut source.settled, all.time);
        if all.time.is_none() {
            self.sources.remove(&all.clock);
        }
        (has_risen || all.time.is_none()).then_some(all)
    }
}

impl Alerts<'_> {
    fn has_clock(&self) -> bool {
        self.last_clock.is_some_and(|last| last.elapsed() < PATIENCE)
    }

    fn read(&mut self, Delivered { sequence, message, .. }: &Delivered) -> Option<Report> {
        self.progress.position = *sequence;
        if *message.subject == *status_log::SUBJECT {
            return serde_json::from_slice(&message.payload).ok().map(Report::Event);
        }
        // The market's events and what a `nats` sink sends come on subjects without a number.
        let (kind, partition) = message.subject.rsplit_once('.')?;
        let partition = partition.parse().ok()?;
        if kind == "jw.marks" {
            let horizon: Horizon = serde_json::from_slice(&message.payload).ok()?;
            self.last_clock = horizon.time.map(|_| Instant::now()).or(self.last_clock);
            return self
                .progress
                .merge(partition, self.worker.partitions, horizon)
                .map(Report::Horizon);
        }
        self.last_event = Instant::now();
        serde_json::from_slice(&message.payload).ok().map(Report::Event)
    }

    async fn take(&mut self, reports: Vec<Report>, then: Settle) -> Result<(), BusError> {
        let mut news = self.stage.take(reports, then);
        let mut is_new = |it: &Event| it.is_of_market() && !self.said.remove(it.id());
        // A partition's owner has shown its own events, a rewind among them.
        let is_of_log = |it: &Event| matches!(it, Event::Status(_)) && it.as_rewind().is_none();
        news.retain(|it| it.event().is_some_and(|it| is_of_log(it) || is_new(it)));
        for event in news.iter().filter_map(Report::event).filter(|it| it.is_of_market()) {
            self.market_events.append(PublishMessage::build().payload(event.json().into())).await?;
        }
        self.worker.output.keep_and_show(news);
        if self.stage.has_staged_mail() {
            self.stage.commit().map_err(failed("queue the alerts"))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_released_checkpoint_is_read_and_its_old_dates_and_silent_sources_are_forgotten() {
        let days: Vec<String> = (10..30).map(|day| format!(r#""2024-07-{day}":3"#)).collect();
        let marks = r#"{"stdin/A":{"0":{"source":"stdin/A","horizon":9,"active":1}}}"#;
        let json = format!(r#"{{"position":7,"days":{{{}}},"marks":{marks}}}"#, days.join(","));
        let mut progress: Progress = serde_json::from_str(&json).unwrap();
        let mut days = progress.days();
        assert!(progress.forget(&mut days, true, SOURCE_KEPT).is_empty());
        assert!(serde_json::to_string(&progress).unwrap().contains(marks) && days.len() == 20);

        assert_eq!(progress.forget(&mut days, false, Duration::ZERO).len(), 1);
        assert_eq!(progress.days.keys().next(), Some(&jiff::civil::date(2024, 7, 23)));
        assert!(progress.sources.is_empty());
    }
}
