//! Stores the shards' results, and publishes those that are new.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use tracing::error;

use super::report_problem;
use crate::event::Event;
use crate::lock;
use crate::monitor::{ClosedDay, StoredPast};
use crate::pipeline::{Report, Results};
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
    pub publish: &'a (dyn Fn(&[Report]) + Sync),
}

impl Scribe<'_> {
    /// Runs until the results end, and fails if the last of them could not be stored.
    pub fn run(&self, results: Results) -> Result<(), StoreError> {
        let (later, days) = crossbeam::channel::unbounded::<Box<ClosedDay>>();
        let waiting = AtomicUsize::new(0);
        thread::scope(|scope| {
            scope.spawn(|| {
                for closed in days {
                    self.announce(self.judge(&closed).as_slice());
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
                let keep = |report| match report {
                    Report::Closed(closed) | Report::Restored(closed) if in_place => {
                        self.judge(&closed)
                    }
                    Report::Closed(closed) | Report::Restored(closed) => {
                        waiting.fetch_add(1, Ordering::AcqRel);
                        later.send(closed).ok().and(None)
                    }
                    report => self.stage(report),
                };
                let news: Vec<Report> = reports.into_iter().filter_map(keep).collect();
                let has_events = news.iter().any(|report| matches!(report, Report::Event(_)));
                if has_events || committed.elapsed() >= COMMIT_INTERVAL {
                    committed = Instant::now();
                    let folds = folded.elapsed() >= FOLD_INTERVAL;
                    self.write(&mut lock(self.store), folds && !has_events);
                    folded = if folds && !has_events { committed } else { folded };
                }
                self.announce(&news);
            }
            drop(later);
        });
        lock(self.store).commit()
    }

    fn stage(&self, report: Report) -> Option<Report> {
        match &report {
            Report::Journal(symbol, pages) => {
                lock(self.store).stage_pages(symbol, pages);
                None
            }
            // A store that cannot say whether it has the event is no reason to keep it back.
            Report::Event(event) => {
                lock(self.store).stage_event(event).unwrap_or(true).then_some(report)
            }
            _ => Some(report),
        }
    }

    /// The day's event, unless the store has that day as fully.
    fn judge(&self, closed: &ClosedDay) -> Option<Report> {
        if !lock(self.store).lacks(closed).unwrap_or(true) {
            return None;
        }
        let (day, record) = store::judge(self.store, closed).unwrap_or_else(|cause| {
            error!(symbol = %closed.symbol(), "the day is judged without its history: the state file {cause}");
            closed.judge_after(StoredPast::default())
        });
        let mut store = lock(self.store);
        store.stage_day(&day, record, None);
        self.write(&mut store, false);
        Some(Report::Event(Event::Day(Box::new(day))))
    }

    fn write(&self, store: &mut Store, folds: bool) {
        let written =
            store.commit().and_then(|()| if folds { store.fold_checkpoints() } else { Ok(()) });
        report_problem(
            self.board,
            "the state file",
            written.err().map(|cause| format!("the state file {cause}")),
        );
    }

    fn announce(&self, news: &[Report]) {
        if !news.is_empty() {
            news.iter().for_each(|report| self.board.take(report));
            (self.publish)(news);
        }
    }
}
