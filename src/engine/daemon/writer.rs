//! Appends a daemon's results to the state as they come, and chooses when to commit.
//!
//! A daemon goes on whatever the disk does. After a failure the changes stay staged for the next try.

use std::time::{Duration, Instant};

use jiff::civil::Date;
use tracing::error;

use crate::engine::judging::{DueDay, JudgedDay};
use crate::feed::recording::Position;
use crate::health::Written;
use crate::monitor::{ClosedDay, StoredPast};
use crate::output::LiveOutput;
use crate::store::{StagedDay, Store, StoreError};
use crate::universe::{Refill, Report};

/// With the shards' own half second, a daemon's stored prices are never three seconds old.
const COMMIT_INTERVAL: Duration = Duration::from_secs(2);
/// A fast feed's prices are committed sooner, once they have so many bytes, since SQLite copies them twice.
const COMMIT_BYTES: usize = 1 << 20;
/// After a failure, a commit is tried only this often.
const RETRY: Duration = Duration::from_secs(1);
/// Checkpoints are folded after this long, or at once when they have so many bytes.
const FOLD_INTERVAL: Duration = Duration::from_secs(600);
const FOLD_BYTES: usize = 8 << 20;
/// Alerts wait with a commit, so it waits only this long for another process that is writing.
const STATE_PATIENCE: Duration = Duration::from_millis(250);

pub(super) struct LiveWriter<'a> {
    pub store: &'a mut Store,
    output: &'a LiveOutput,
    /// Whether an event or a day is staged, which should not wait for the usual interval.
    has_urgent: bool,
    last_commit: Instant,
    last_fold: Instant,
    has_failed: bool,
}

impl<'a> LiveWriter<'a> {
    /// Commits where the outputs stand, so that even a run that is killed at once is known to have stored nothing.
    pub fn start(store: &'a mut Store, output: &'a LiveOutput, recorded: Option<Position>) -> Self {
        store.stage_end(Written::Folder.name(), output.ends());
        store.stage_end(
            Written::Recording.name(),
            recorded.and_then(|it| serde_json::to_string(&it).ok()),
        );
        store.set_patience(STATE_PATIENCE);
        _ = store.commit();
        let now = Instant::now();
        Self {
            store,
            output,
            has_urgent: false,
            last_commit: now,
            last_fold: now,
            has_failed: false,
        }
    }

    /// Looks up the days before `closed`. Gives `None` if the state has that day already.
    pub fn look_up(&self, closed: Box<ClosedDay>) -> Option<DueDay> {
        let days = self.store.days();
        if !days.lacks(&closed).unwrap_or(true) {
            return None;
        }
        let past = days.past(closed.symbol(), closed.date()).unwrap_or_else(|cause| {
            error!(symbol = %closed.symbol(), "the day is judged without its history: the state file {cause}");
            StoredPast::default()
        });
        Some(DueDay { closed, past })
    }

    /// Stages `reports`, and leaves those that are news.
    pub fn stage_reports(&mut self, reports: &mut Vec<Report>) {
        reports.retain_mut(|report| self.stage_report(report));
    }

    /// Says whether `report` is news.
    fn stage_report(&mut self, report: &mut Report) -> bool {
        match report {
            Report::Joined(joined) => {
                self.store.enrol(&joined.symbol, &joined.plan.settings.calendar);
                joined.latest_day = self.store.latest_day(&joined.symbol).unwrap_or_default();
            }
            Report::Journal(symbol, pages) => {
                self.store.stage_pages(symbol, pages);
                return false;
            }
            Report::Refill(refill) => {
                let pages = std::mem::take(&mut refill.pages);
                self.store.stage_refill(Refill {
                    symbol: refill.symbol.clone(),
                    after: refill.after,
                    pages,
                });
                return false;
            }
            Report::Doubts(symbol, doubts) => {
                self.store.stage_doubts(symbol, std::mem::take(doubts));
                return false;
            }
            Report::Event(event) => {
                if let Some(status) = event.as_rewind() {
                    self.store.stage_rewind(status, Date::ZERO..=Date::MAX);
                }
                // A store that cannot say whether it has the event is no reason to keep it back.
                return self.store.stage_event(event).unwrap_or(true)
                    || event.as_rewind().is_some();
            }
            Report::Past(event) => _ = self.store.stage_event(event),
            _ => {}
        }
        true
    }

    /// Stages a judged day in its `encoded` form, and adds its events to `news`.
    pub fn stage_day(&mut self, judged: JudgedDay, encoded: StagedDay, news: &mut Vec<Report>) {
        self.store.stage_day(encoded);
        self.has_urgent = true;
        news.extend(Report::of_day(judged.day, &judged.closed));
    }

    /// Stages the events of the market among `news`, leaves out those that are stored already, and writes the rest to `--out`.
    pub fn stage_news(&mut self, news: &mut Vec<Report>) {
        news.retain(|report| {
            let Some(event) = report.event() else { return true };
            self.has_urgent = true;
            !event.is_of_market_stage() || self.store.stage_event(event).unwrap_or(true)
        });
        if let Some(ends) = self.output.keep(news) {
            self.store.stage_end(Written::Folder.name(), Some(ends));
        }
    }

    pub fn stage_recorded(&mut self, position: Position) {
        self.store.stage_end(Written::Recording.name(), serde_json::to_string(&position).ok());
    }

    pub fn commit_if_due(&mut self) {
        let is_urgent = std::mem::take(&mut self.has_urgent) || self.store.has_staged_mail();
        let age = self.last_commit.elapsed();
        let is_due =
            is_urgent || age >= COMMIT_INTERVAL || self.store.staged_price_bytes() >= COMMIT_BYTES;
        if is_due && !(self.has_failed && age < RETRY) {
            let is_time_to_fold = !is_urgent && self.last_fold.elapsed() >= FOLD_INTERVAL;
            self.commit(is_time_to_fold || self.store.checkpoint_bytes >= FOLD_BYTES);
        }
    }

    /// Commits and folds, since readers see no checkpoints.
    pub fn commit_for_readers(&mut self) {
        if !self.has_failed {
            self.commit(true);
        }
    }

    fn commit(&mut self, folds: bool) {
        let mut written = self.store.commit();
        if folds {
            self.last_fold = Instant::now();
            written = written.and_then(|()| self.store.fold_checkpoints());
        }
        self.last_commit = Instant::now();
        self.has_failed = written.is_err();
        let problem = written.and_then(|()| self.store.check_place()).err();
        let problem = problem.map(|cause| format!("the state file {cause}"));
        self.output.view.health.report_problem(Written::State, problem);
    }

    pub fn commit_last(&mut self) -> Result<(), StoreError> {
        // From here on the folder is its user's.
        self.store.stage_end(Written::Folder.name(), None);
        self.store.set_patience(Store::USUAL_PATIENCE);
        self.store.commit()
    }
}
