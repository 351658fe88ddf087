//! The one stage that settles alerts: it joins the market stage and the routes to the outbox.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use crate::alert::{Releases, Router};
use crate::event::Event;
use crate::lock;
use crate::metrics::Metrics;
use crate::sink::{DeliveryWorker, SinkSpec};
use crate::store::{SharedStore, StoreError};
use crate::universe::{Market, Report, Settle};

/// The alert rules of the settings.
#[derive(Clone, Debug, Default)]
pub struct Alerting {
    pub releases: Releases,
    pub sinks: Vec<Arc<SinkSpec>>,
}

pub struct AlertStage {
    pub market: Market,
    releases: Releases,
    router: Router,
    /// The state, or a store in memory.
    outbox: SharedStore,
    workers: Vec<DeliveryWorker>,
}

impl AlertStage {
    pub fn start(alerting: Alerting, outbox: SharedStore, metrics: &Metrics) -> io::Result<Self> {
        let (market, releases, router, workers) = Default::default();
        let mut stage = Self { market, releases, router, outbox, workers };
        stage.follow(alerting, metrics).map(|()| stage)
    }

    /// Makes these the rules and the sinks. A sink that stays, by name, keeps its queue.
    pub fn follow(
        &mut self,
        Alerting { releases, sinks }: Alerting,
        metrics: &Metrics,
    ) -> io::Result<()> {
        self.releases = releases;
        self.router.set_rules(sinks.iter().map(|sink| (sink.name.clone(), sink.rules.clone())));
        let mut before = std::mem::take(&mut self.workers);
        for spec in sinks {
            let (known, metrics) =
                (before.iter().position(|it| it.name() == spec.name), metrics.sink(&spec.name));
            let worker = match known {
                Some(index) => before.swap_remove(index).with_spec(spec),
                None => DeliveryWorker::start(spec, &self.outbox, metrics)?,
            };
            worker.wake(&lock(&self.outbox));
            self.workers.push(worker);
        }
        Ok(())
    }

    /// Takes up the events that were waiting when the last writer of the outbox was killed.
    pub fn resume(&mut self) -> Result<(), StoreError> {
        let mut outbox = lock(&self.outbox);
        self.market.recall(&outbox.latest_shocks(Market::REMEMBERED)?, true, Instant::now());
        for event in outbox.unrouted()? {
            if !matches!(event, Event::Shock(_)) {
                self.market.take(&event, Instant::now());
            }
            if !self.router.take(&event) {
                outbox.stage_routed(&event, Vec::new());
            }
        }
        self.market.on_resume(outbox.instruments()?);
        Ok(())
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
        for report in reports {
            match report {
                Report::Horizon(horizon) => self.settle(Settle::At(horizon), now, &mut out),
                Report::Event(ref event) => {
                    self.market.take(event, now);
                    if self.router.take(event) {
                        lock(&self.outbox).stage_waiting(event);
                    }
                    out.push(report);
                }
                other => out.push(other),
            }
        }
        self.settle(then, now, &mut out);
        out
    }

    fn settle(&mut self, which: Settle, now: Instant, out: &mut Vec<Report>) {
        let found = self.market.settle(which, now);
        out.extend(found.iter().map(|it| Report::Event(it.event.clone())));
        for (event, sinks) in self.router.route(found, &self.market) {
            lock(&self.outbox).stage_routed(&event, sinks);
        }
    }

    pub fn has_staged_mail(&self) -> bool {
        lock(&self.outbox).has_staged_mail()
    }

    /// Commits all that is staged, and wakes the sinks.
    pub fn commit(&self) -> Result<(), StoreError> {
        let mut outbox = lock(&self.outbox);
        let has_mail = outbox.has_staged_mail();
        outbox.commit()?;
        self.workers.iter().filter(|_| has_mail).for_each(|worker| worker.wake(&outbox));
        Ok(())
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
        self.workers.iter().map(|worker| lock(&self.outbox).backlog(&worker.name())).sum()
    }
}
