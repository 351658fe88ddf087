//! Joins the alert engine to the outbox and the couriers, for the daemon and for a replay alike.

use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use jiff::civil::Date;

use super::courier::Courier;
use super::remote::SinkSpec;
use crate::alert::{Engine, Notice, Releases, Settle};
use crate::lock;
use crate::metrics::Metrics;
use crate::pipeline::Report;
use crate::store::{Store, StoreError};

/// The alert rules of the settings.
#[derive(Debug, Default)]
pub struct Alerting {
    pub releases: Releases,
    pub sinks: Vec<SinkSpec>,
}

/// Whoever holds the store's lock may take these, and never the other way round.
#[derive(Default)]
pub struct Notifier {
    engine: Mutex<Engine>,
    couriers: Mutex<Vec<Courier>>,
}

impl Notifier {
    /// Makes these the rules and the sinks. A sink that stays, by name, keeps its queue.
    pub fn follow(
        &self,
        alerting: Alerting,
        store: &Arc<Mutex<Store>>,
        metrics: &Metrics,
    ) -> io::Result<()> {
        let held = lock(store);
        let routes = alerting.sinks.iter().map(|sink| (Arc::clone(&sink.name), sink.rules.clone()));
        lock(&self.engine).set_rules(alerting.releases, routes);
        let mut couriers = lock(&self.couriers);
        let mut before = std::mem::take(&mut *couriers);
        for spec in alerting.sinks {
            let courier = match before.iter().position(|courier| courier.spec().name == spec.name) {
                Some(index) => {
                    *lock(&before[index].shared.spec) = Arc::new(spec);
                    before.swap_remove(index)
                }
                None => {
                    let metrics = metrics.sink(&spec.name);
                    Courier::start(spec, store, metrics)?
                }
            };
            courier.ring(&held);
            couriers.push(courier);
        }
        before.iter().for_each(|removed| removed.shared.metrics.backlog.set(0));
        Ok(())
    }

    /// Takes up the notices that were waiting when the last writer of `store` was killed.
    pub fn resume(&self, store: &mut Store) -> Result<(), StoreError> {
        for notice in store.unrouted()? {
            if lock(&self.engine).take_notice(notice.clone()).is_none() {
                store.stage_routed(notice, Vec::new());
            }
        }
        lock(&self.engine).on_resume(store.instruments()?);
        Ok(())
    }

    pub fn label(&self, report: &mut Report) {
        if let Report::Event(event) = report {
            lock(&self.engine).label(event);
        }
    }

    /// Passes `report` on to `out`, with any co-jump that it completes, and stages what is to be sent.
    pub fn take(&self, report: Report, store: &mut Store, out: &mut Vec<Report>) {
        match &report {
            Report::Horizon(horizon) => return self.settle(Settle::At(*horizon), store, out),
            Report::Event(event) => {
                if let Some(notice) = lock(&self.engine).take(event) {
                    store.stage_waiting(notice);
                }
            }
            _ => {}
        }
        out.push(report);
    }

    /// As [`take`](Self::take), for an event that another process has found.
    pub fn take_notice(&self, notice: Notice, store: &mut Store) {
        if let Some(notice) = lock(&self.engine).take_notice(notice) {
            store.stage_waiting(notice);
        }
    }

    pub fn count_days(&self, date: Date, instruments: usize) {
        lock(&self.engine).count_days(date, instruments);
    }

    /// Whether every notice so far has been routed and delivered.
    pub fn is_idle(&self) -> bool {
        lock(&self.engine).is_idle()
            && lock(&self.couriers).iter().all(|courier| courier.shared.metrics.backlog.get() == 0)
    }

    pub fn settle(&self, which: Settle, store: &mut Store, out: &mut Vec<Report>) {
        let settled = lock(&self.engine).settle(which);
        settled.cojumps.iter().for_each(|cojump| _ = store.stage_event(cojump));
        settled.routed.into_iter().for_each(|(notice, sinks)| store.stage_routed(notice, sinks));
        out.extend(settled.cojumps.into_iter().map(Report::Event));
    }

    /// Commits what is staged, and tells the couriers if any of it is for them.
    pub fn commit(&self, store: &mut Store) -> Result<(), StoreError> {
        let has_mail = store.has_staged_mail();
        store.commit()?;
        if has_mail {
            lock(&self.couriers).iter().for_each(|courier| courier.ring(store));
        }
        Ok(())
    }

    /// Waits until each queue is empty, or has been stuck for `patience`, or `limit` is over.
    /// Gives the sinks that have alerts left, or have parked some.
    pub fn drain(&self, patience: Duration, limit: Duration) -> Vec<String> {
        let couriers: Vec<_> =
            lock(&self.couriers).iter().map(|courier| Arc::clone(&courier.shared)).collect();
        let backlog = || couriers.iter().map(|shared| shared.metrics.backlog.get()).sum::<i64>();
        let (start, mut least, mut progress) = (Instant::now(), backlog(), Instant::now());
        while least > 0 && start.elapsed() < limit && progress.elapsed() < patience {
            std::thread::sleep(Duration::from_millis(10));
            if backlog() < least {
                (least, progress) = (backlog(), Instant::now());
            }
        }
        let problem = |shared: &Arc<super::courier::Shared>| {
            let (name, left, parked) = (
                Arc::clone(&lock(&shared.spec).name),
                shared.metrics.backlog.get(),
                shared.metrics.parked(),
            );
            let state =
                if shared.is_failing.load(Ordering::Relaxed) { "is failing, and " } else { "" };
            (left > 0 || parked > 0).then(|| {
                format!("the sink {name} {state}has {left} alerts undelivered and {parked} refused")
            })
        };
        couriers.iter().filter_map(problem).collect()
    }
}
