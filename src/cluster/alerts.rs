//! The role that reads every partition's events, groups co-jumps, and feeds the sinks.

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_nats::jetstream::message::PublishMessage;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use tracing::info;

use super::chain::Chain;
use super::log::Log;
use super::partition::Mark;
use super::{Role, Site, StopRequest, poll};
use crate::alert::{Horizon, Notice, Settle};
use crate::feed::bus::{BusError, Delivered, Reader, failed, last_on};
use crate::lock;
use crate::market::Timestamp;
use crate::pipeline::Report;
use crate::sink::Notifier;
use crate::store::Store;

const COJUMPS: &str = "jw.events.market";
const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(2);
/// Longer than a take-over. A partition or a source that is still behind then holds up no alert.
const PATIENCE: Duration = Duration::from_secs(20);

/// The role's checkpoint, as JSON. It is taken only while no alert is waiting or undelivered.
#[derive(Default, Serialize, Deserialize)]
struct Progress {
    position: u64,
    /// The instruments that have closed each date.
    days: BTreeMap<Date, usize>,
    /// By source and partition.
    marks: BTreeMap<String, BTreeMap<u32, Mark>>,
}

struct Alerts<'a> {
    site: &'a Site,
    notifier: Notifier,
    store: Arc<Mutex<Store>>,
    progress: Progress,
    cojumps: Chain,
    /// Those that an earlier owner has published since the checkpoint.
    said: HashSet<String>,
    /// Each source's least horizon.
    horizons: BTreeMap<String, i64>,
    /// When a partition last gave an event, and the time of a clock.
    last_event: Instant,
    last_clock: Option<Instant>,
}

pub async fn own(site: &Site, stop: StopRequest) -> Result<(), BusError> {
    let (mut log, checkpoints) = Log::claim(site, "alerts").await?;
    let progress: Progress = checkpoints
        .last()
        .map_or(Ok(Progress::default()), |json| serde_json::from_slice(json))
        .map_err(failed("read the checkpoint"))?;
    let last = last_on(&site.events, COJUMPS).await?.map_or(0, |message| message.sequence);
    let (mut earlier, mut said) =
        (Reader::after(progress.position, &site.events, COJUMPS), HashSet::new());
    while let Some(delivered) = earlier.next_until(last).await? {
        said.insert(notice_in(&delivered).id);
    }

    let (notifier, store) = (
        Notifier::default(),
        Arc::new(Mutex::new(Store::in_memory().map_err(failed("open an outbox"))?)),
    );
    let alerting = site.options.alerting().map_err(failed("start the sinks"))?;
    notifier.follow(alerting, &store, &site.board.metrics).map_err(failed("start the sinks"))?;
    progress.days.iter().for_each(|(&date, &days)| notifier.count_days(date, days));
    info!("this worker now groups co-jumps and feeds the sinks");
    let (mut events, mut saved) =
        (Reader::after(progress.position, &site.events, ""), (progress.position, Instant::now()));
    let cojumps = Chain::new(&site.context, COJUMPS.to_owned(), last);
    let mut alerts = Alerts {
        site,
        notifier,
        store,
        progress,
        cojumps,
        said,
        horizons: BTreeMap::new(),
        last_event: Instant::now(),
        last_clock: None,
    };
    loop {
        let which =
            poll(&mut events, Role::Alerts).await.and_then(|delivered| alerts.take(&delivered));
        alerts.settle(which.unwrap_or(Settle::Nothing)).await?;
        // A file has no clock, and shows by its events that more is to come.
        if alerts.has_clock() || alerts.last_event.elapsed() > PATIENCE {
            alerts.settle(Settle::After(PATIENCE)).await?;
        }
        let (is_ending, position) = (stop.is_made(), alerts.progress.position);
        if (is_ending || saved.1.elapsed() >= CHECKPOINT_INTERVAL)
            && position > saved.0
            && alerts.notifier.is_idle()
        {
            log.replace(serde_json::to_vec(&alerts.progress).expect("its keys are text")).await?;
            saved = (position, Instant::now());
        }
        if is_ending {
            return Ok(());
        }
    }
}

fn notice_in(delivered: &Delivered) -> Notice {
    Notice::from_json(String::from_utf8_lossy(&delivered.message.payload).into_owned())
}

impl Alerts<'_> {
    fn has_clock(&self) -> bool {
        self.last_clock.is_some_and(|last| last.elapsed() < PATIENCE)
    }

    /// Says which bars the message completes.
    fn take(&mut self, delivered: &Delivered) -> Option<Settle> {
        self.progress.position = delivered.sequence;
        // Co-jumps and what a `nats` sink sends come on subjects without a number.
        let (kind, partition) = delivered.message.subject.rsplit_once('.')?;
        let partition = partition.parse().ok()?;
        if kind == "jw.marks" {
            return self
                .take_mark(partition, serde_json::from_slice(&delivered.message.payload).ok()?);
        }
        self.last_event = Instant::now();
        let notice = notice_in(delivered);
        if let Some(date) = notice.closed_date() {
            *self.progress.days.entry(date).or_default() += 1;
            self.notifier.count_days(date, 1);
        }
        self.notifier.take_notice(notice, &mut lock(&self.store));
        None
    }

    fn take_mark(&mut self, partition: u32, mark: Mark) -> Option<Settle> {
        let source = mark.source.clone();
        self.last_clock = mark.horizon.map(|_| Instant::now()).or(self.last_clock);
        let marks = self.progress.marks.entry(source.clone()).or_default();
        marks.insert(partition, mark);
        if marks.len() < self.site.partitions as usize {
            return None;
        }
        let Some(least) = marks.values().filter_map(|mark| mark.horizon).min() else {
            self.progress.marks.remove(&source);
            // A file's end says nothing of a live feed's bars.
            return (!self.has_clock()).then_some(Settle::All);
        };
        let (group, active) =
            (crc32fast::hash(source.as_bytes()), marks.values().map(|mark| mark.active).sum());
        let has_risen = self.horizons.insert(source, least).is_none_or(|before| least > before);
        has_risen.then_some(Settle::At(Horizon {
            group,
            time: Timestamp::from_nanos(least),
            active,
        }))
    }

    async fn settle(&mut self, which: Settle) -> Result<(), BusError> {
        let mut cojumps = Vec::new();
        self.notifier.settle(which, &mut lock(&self.store), &mut cojumps);
        cojumps.retain(|report| !matches!(report, Report::Event(event) if event.intraday_key().is_some_and(|(id, ..)| self.said.contains(id))));
        for report in &cojumps {
            if let Report::Event(cojump) = report {
                self.cojumps.append(PublishMessage::build().payload(cojump.json().into())).await?;
            }
        }
        self.site.show(cojumps);
        let mut store = lock(&self.store);
        if store.has_staged_mail() {
            self.notifier.commit(&mut store).map_err(failed("queue the alerts"))
        } else {
            Ok(())
        }
    }
}
