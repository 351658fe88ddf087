//! The one stage that settles alerts: it joins the market stage and the routes to the outbox.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use tracing::{info, warn};

use crate::alert::{DryRun, Memory, Mutes, Notice, Releases, Router};
use crate::event::Event;
use crate::lock;
use crate::market::{MINUTE, Timestamp};
use crate::metrics::Metrics;
use crate::settings::Groups;
use crate::sink::{DeliveryWorker, SinkSpec};
use crate::store::{SharedStore, Store, StoreError};
use crate::universe::{Market, Report, Settle};

/// How often mutes and retries are looked for, and incidents that are over.
const CHORES_INTERVAL: Duration = Duration::from_secs(1);

/// The alert rules of the settings.
#[derive(Clone, Debug, Default)]
pub struct Alerting {
    pub releases: Releases,
    pub sinks: Vec<Arc<SinkSpec>>,
    /// Those of the start count, as the monitors keep theirs.
    pub groups: Groups,
}

pub type SinkOutcome = (Arc<str>, Option<Result<(), String>>);

pub struct AlertStage {
    pub market: Market,
    /// It takes the place of the outbox and the workers.
    pub dry_run: Option<DryRun>,
    releases: Releases,
    router: Router,
    /// The state, or a store in memory.
    outbox: SharedStore,
    workers: Vec<DeliveryWorker>,
    /// A daemon's stage goes on from its last run, where a replay's starts anew.
    is_resumed: bool,
    /// When the chores were last done, by the host's clock and by the market's.
    chores_done: (Option<Instant>, Option<Timestamp>),
}

impl AlertStage {
    pub fn start(alerting: Alerting, outbox: SharedStore, metrics: &Metrics) -> io::Result<Self> {
        let mut stage = Self::new(&alerting, outbox);
        stage.follow(alerting, metrics).map(|()| stage)
    }

    /// A stage that contacts no sink.
    pub fn for_dry_run(alerting: Alerting, outbox: SharedStore) -> Self {
        let mut stage = Self::new(&alerting, outbox);
        stage.dry_run = Some(DryRun::new(alerting.sinks.iter().map(|sink| sink.name.clone())));
        stage.set_rules(&alerting);
        stage
    }

    fn new(alerting: &Alerting, outbox: SharedStore) -> Self {
        let (dry_run, releases, router, workers, is_resumed, chores_done) = Default::default();
        let mut market = Market::default();
        market.groups = alerting.groups.clone();
        Self { market, dry_run, releases, router, outbox, workers, is_resumed, chores_done }
    }

    fn set_rules(&mut self, Alerting { releases, sinks, .. }: &Alerting) {
        self.releases = releases.clone();
        self.router.set_rules(sinks.iter().map(|sink| (sink.name.clone(), sink.rules.clone())));
    }

    /// Makes these the rules and the sinks. A sink that stays, by name, keeps its queue.
    pub fn follow(&mut self, alerting: Alerting, metrics: &Metrics) -> io::Result<()> {
        self.set_rules(&alerting);
        let mut before = std::mem::take(&mut self.workers);
        for spec in alerting.sinks {
            let (known, metrics) =
                (before.iter().position(|it| it.name() == spec.name), metrics.sink(&spec.name));
            if known.is_none() && spec.rules.types.is_none() && !spec.rules.has_budget() {
                info!(
                    sink = &*spec.name,
                    "it gets jumps, and no shocks; to page on shocks, set pages_per_day or min_days"
                );
            }
            let worker = match known {
                Some(index) => before.swap_remove(index).with_spec(spec),
                None => DeliveryWorker::start(spec, &self.outbox, metrics)?,
            };
            worker.wake(&lock(&self.outbox));
            self.workers.push(worker);
        }
        if self.is_resumed {
            self.load_memories().map_err(io::Error::other)?;
        }
        Ok(())
    }

    /// Goes on from the last writer of the outbox, with any events that were waiting when it was killed.
    pub fn resume(&mut self) -> Result<(), StoreError> {
        self.is_resumed = true;
        self.load_memories()?;
        let mut outbox = lock(&self.outbox);
        self.market.recall(&outbox.latest_shocks(Market::REMEMBERED)?, true, Instant::now());
        for event in outbox.unrouted()? {
            if !matches!(event, Event::Shock(_)) {
                self.market.take(&event, Instant::now());
            }
            if !self.router.take(&event, &self.market) {
                outbox.stage_end_of_wait(&event);
            }
        }
        self.market.on_resume(&outbox.latest_symbols()?);
        Ok(())
    }

    fn load_memories(&mut self) -> Result<(), StoreError> {
        let outbox = lock(&self.outbox);
        add_stored_memories(&mut self.router, &outbox)?;
        self.router.set_last_dates(&outbox.last_dates()?);
        self.warn_of_unknown_queues(&outbox);
        Ok(())
    }

    fn warn_of_unknown_queues(&self, outbox: &Store) {
        for (sink, length) in outbox.queue_lengths().filter(|(_, it)| it.waiting > 0) {
            if self.workers.iter().all(|worker| worker.name() != *sink) {
                let remedy =
                    "jumpwatch alerts --retry --sink OLD --move-to NEW gives them to another";
                warn!(
                    sink = &**sink,
                    "{} alerts wait for a sink that the config lacks; {remedy}", length.waiting
                );
            }
        }
    }

    /// For a cluster, whose checkpoint carries them.
    pub fn memories(&mut self) -> impl Iterator<Item = (&Arc<str>, &mut Memory)> {
        self.router.memories()
    }

    pub fn label(&self, reports: &mut [Report]) {
        for report in reports {
            if let Report::Event(event) = report {
                self.releases.label(event);
            }
        }
    }

    /// Stages what is to be sent, and gives `reports` with the events of the market in the place of
    /// their horizons. After them, it settles the bars of `then`.
    pub fn take(&mut self, reports: Vec<Report>, then: Settle) -> Vec<Report> {
        let (mut out, now) = (Vec::with_capacity(reports.len()), Instant::now());
        let are_chores_due = self.chores_done.0.is_none_or(|done| now - done >= CHORES_INTERVAL);
        if are_chores_due {
            self.chores_done.0 = Some(now);
            self.take_requests();
        }
        for report in reports {
            match report {
                Report::Horizon(horizon) => self.settle(Settle::At(horizon), now, &mut out),
                Report::Event(ref event) => {
                    if let Some(status) = event.as_rewind() {
                        let episodes = self.market.take_back(status);
                        for event in self.router.withdraw(status) {
                            lock(&self.outbox).stage_end_of_wait(&event);
                        }
                        for (sink, episode) in self.router.take_back(status, &episodes) {
                            lock(&self.outbox).stage_mail(sink, Notice::resolution(&episode).json);
                        }
                    }
                    self.market.take(event, now);
                    match (self.router.take(event, &self.market), &mut self.dry_run, event) {
                        (_, Some(run), Event::Day(day)) => _ = run.dates.insert(day.date),
                        (true, None, _) => lock(&self.outbox).stage_waiting(event),
                        _ => {}
                    }
                    out.push(report);
                }
                Report::Joined(ref joined) => {
                    self.market.on_join(&joined.symbol, joined.plan.settings.group.clone());
                    self.router.on_join(&joined.symbol);
                    out.push(report);
                }
                Report::Left(ref symbol) => {
                    self.market.on_leave(symbol);
                    self.router.on_leave(symbol);
                    out.push(report);
                }
                other => out.push(other),
            }
        }
        self.settle(then, now, &mut out);
        let horizon = self.market.horizon();
        if are_chores_due || horizon > self.chores_done.1.map(|done| done.plus(MINUTE)) {
            self.chores_done.1 = horizon;
            self.resolve(horizon);
        }
        for (sink, topic, sent) in self.router.take_changes().filter(|_| self.is_resumed) {
            lock(&self.outbox).stage_last_sent(sink.clone(), topic, sent);
        }
        out
    }

    fn settle(&mut self, which: Settle, now: Instant, out: &mut Vec<Report>) {
        let is_last = matches!(which, Settle::All);
        let found = self.market.settle(which, now);
        out.extend(found.iter().map(|it| Report::Event(it.event.clone())));
        for routed in self.router.route(found, &self.market, is_last) {
            match &mut self.dry_run {
                Some(run) => run.take(routed),
                None => lock(&self.outbox).stage_routed(routed),
            }
        }
    }

    /// Acts on `mute` and `alerts --retry`. A state that cannot be read is reported where it is written.
    fn take_requests(&mut self) {
        let mut outbox = lock(&self.outbox);
        if self.dry_run.is_none()
            && let Ok(Some(mutes)) = outbox.take_requests()
        {
            self.router.mutes = mutes;
            if self.is_resumed {
                _ = add_stored_memories(&mut self.router, &outbox);
            }
            self.workers.iter().for_each(|worker| worker.wake(&outbox));
        }
    }

    /// Stages the end of each incident that is over at the market's time `now`.
    pub fn resolve(&mut self, now: Option<Timestamp>) {
        for (sink, episode) in
            self.router.expire(now).into_iter().filter(|_| self.dry_run.is_none())
        {
            lock(&self.outbox).stage_mail(sink, Notice::resolution(&episode).json);
        }
    }

    /// Each sink, with how its last delivery went.
    pub fn sinks(&self) -> Vec<SinkOutcome> {
        self.workers.iter().map(|worker| (worker.name(), worker.last_outcome())).collect()
    }

    pub fn mutes(&self) -> Mutes {
        self.router.mutes.clone()
    }

    pub fn has_staged_mail(&self) -> bool {
        lock(&self.outbox).has_staged_mail()
    }

    /// Commits all that is staged, and wakes the sinks even if that fails.
    pub fn commit(&self) -> Result<(), StoreError> {
        let has_mail = self.has_staged_mail();
        let committed = lock(&self.outbox).commit();
        if has_mail {
            self.wake_sinks();
        }
        committed
    }

    pub fn wake_sinks(&self) {
        self.workers.iter().for_each(|worker| worker.wake(&lock(&self.outbox)));
    }

    /// Whether every event so far has been routed and delivered.
    pub fn is_idle(&self) -> bool {
        self.market.is_idle() && self.router.is_idle() && self.backlog() == 0
    }

    /// Waits until each queue is empty, or has been stuck for `patience`, or `limit` is over.
    /// Gives the sinks that have alerts left, or have parked some.
    pub fn drain(&self, patience: Duration, limit: Duration) -> Vec<String> {
        let (start, mut least, mut progress) = (Instant::now(), self.backlog(), Instant::now());
        while least > 0 && start.elapsed() < limit && progress.elapsed() < patience {
            thread::sleep(Duration::from_millis(10));
            if self.backlog() < least {
                (least, progress) = (self.backlog(), Instant::now());
            }
        }
        self.workers.iter().filter_map(|worker| worker.shortfall(&lock(&self.outbox))).collect()
    }

    fn backlog(&self) -> usize {
        self.workers
            .iter()
            .map(|worker| lock(&self.outbox).queue_length(&worker.name()).waiting)
            .sum()
    }
}

/// They may be those of a sink's earlier name. What it remembers already is newer.
fn add_stored_memories(router: &mut Router, outbox: &Store) -> Result<(), StoreError> {
    for (sink, memory) in router.memories() {
        let own = std::mem::replace(&mut memory.sent, outbox.last_sent(sink)?);
        memory.sent.extend(own);
    }
    Ok(())
}
