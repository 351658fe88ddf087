//! Stores the shards' results, and publishes those that are new.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use tracing::error;

use super::report_problem;
use crate::alert::Settle;
use crate::lock;
use crate::monitor::{ClosedDay, StoredPast};
use crate::pipeline::{Report, Results};
use crate::sink::Notifier;
use crate::store::{self, Store, StoreError};
use crate::web::Board;

/// With the shards' own half second, the stored prices are never three seconds old.
const COMMIT_INTERVAL: Duration = Duration::from_secs(2);
const FOLD_INTERVAL: Duration = Duration::from_secs(120);

/// A few days are judged in their place among the events. More would hold up the next day's
/// jumps, so they go to a thread of their own.
const MOST_DAYS_IN_PLACE: usize = 16;

pub struct Scribe<'a> {
    pub store: &'a Mutex<Store>,
    pub board: &'a Board,
    pub notifier: &'a Notifier,
    /// The longest that a bar's alerts wait for the rest of that bar.
    pub patience: Duration,
    pub publish: &'a (dyn Fn(Vec<Report>) + Sync),
}

impl Scribe<'_> {
    /// Runs until the results end, and fails if the last of them could not be stored.
    pub fn run(&self, results: Results) -> Result<(), StoreError> {
        let (later, days) = crossbeam::channel::unbounded::<Box<ClosedDay>>();
        let waiting = AtomicUsize::new(0);
        thread::scope(|scope| {
            scope.spawn(|| {
                for closed in days {
                    let mut news = Vec::new();
                    self.judge(&closed, &mut news);
                    self.announce(news);
                    waiting.fetch_sub(1, Ordering::AcqRel);
                }
            });
            let (mut committed, mut folded) = (Instant::now(), Instant::now());
            for reports in results {
                let days = reports
                    .iter()
                    .filter(|report| matches!(report, Report::Closed(_) | Report::Restored(_)))
                    .count();
                let in_place = days <= MOST_DAYS_IN_PLACE && waiting.load(Ordering::Acquire) == 0;
                let mut news = Vec::new();
                for report in reports {
                    match report {
                        Report::Closed(closed) | Report::Restored(closed) if in_place => {
                            self.judge(&closed, &mut news)
                        }
                        Report::Closed(closed) | Report::Restored(closed) => {
                            waiting.fetch_add(1, Ordering::AcqRel);
                            _ = later.send(closed);
                        }
                        report => self.stage(report, &mut news),
                    }
                }
                let mut store = lock(self.store);
                self.notifier.settle(Settle::After(self.patience), &mut store, &mut news);
                let has_events = news.iter().any(|report| matches!(report, Report::Event(_)));
                if has_events || store.has_staged_mail() || committed.elapsed() >= COMMIT_INTERVAL {
                    committed = Instant::now();
                    let folds = !has_events && folded.elapsed() >= FOLD_INTERVAL;
                    self.write(&mut store, folds);
                    folded = if folds { committed } else { folded };
                }
                drop(store);
                self.announce(news);
            }
            drop(later);
        });
        let (mut store, mut news) = (lock(self.store), Vec::new());
        self.notifier.settle(Settle::All, &mut store, &mut news);
        let committed = self.notifier.commit(&mut store);
        drop(store);
        self.announce(news);
        committed
    }

    /// An event and its place in the outbox are staged under one lock, so no commit parts them.
    fn stage(&self, mut report: Report, news: &mut Vec<Report>) {
        self.notifier.label(&mut report);
        match &report {
            Report::Journal(symbol, pages) => lock(self.store).stage_pages(symbol, pages),
            Report::Event(event) => {
                let mut store = lock(self.store);
                // A store that cannot say whether it has the event is no reason to keep it back.
                if store.stage_event(event).unwrap_or(true) {
                    self.notifier.take(report, &mut store, news);
                }
            }
            Report::Horizon(_) => self.notifier.take(report, &mut lock(self.store), news),
            _ => news.push(report),
        }
    }

    /// Gives the day's events, unless the store has that day as fully.
    fn judge(&self, closed: &ClosedDay, news: &mut Vec<Report>) {
        if !lock(self.store).lacks(closed).unwrap_or(true) {
            return;
        }
        let (day, record) = store::judge(self.store, closed).unwrap_or_else(|cause| {
            error!(symbol = %closed.symbol(), "the day is judged without its history: the state file {cause}");
            closed.judge_after(StoredPast::default())
        });
        let mut store = lock(self.store);
        store.stage_day(&day, record);
        day.into_events()
            .for_each(|event| self.notifier.take(Report::Event(event), &mut store, news));
        self.write(&mut store, false);
    }

    fn write(&self, store: &mut Store, folds: bool) {
        let written = self
            .notifier
            .commit(store)
            .and_then(|()| if folds { store.fold_checkpoints() } else { Ok(()) });
        report_problem(
            self.board,
            "the state file",
            written.err().map(|cause| format!("the state file {cause}")),
        );
    }

    fn announce(&self, news: Vec<Report>) {
        if !news.is_empty() {
            news.iter().for_each(|report| self.board.take(report));
            (self.publish)(news);
        }
    }
}
