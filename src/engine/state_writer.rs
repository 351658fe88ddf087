//! Puts results into the state: a daemon's as they come, and a replay's day by day, so that
//! replaying the same ticks again changes nothing.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use jiff::civil::Date;
use rustc_hash::FxHashMap;
use tracing::error;

use super::repair::Repair;
use super::{AlertStage, EngineError, Mode, StoredDays};
use crate::event::{Day, Event};
use crate::feed::recording::Position;
use crate::lock;
use crate::market::Symbol;
use crate::monitor::{ClosedDay, History, Page, StoredPast};
use crate::output::LiveOutput;
use crate::store::{Days, StagedDay, StagedJournal, StateReader, Store, StoreError};
use crate::universe::Report;
use crate::web::Written;

/// With the shards' own half second, a daemon's stored prices are never three seconds old.
const COMMIT_INTERVAL: Duration = Duration::from_secs(2);
/// A fast feed's prices are committed sooner, once they have so many bytes, since SQLite copies them twice.
const COMMIT_BYTES: usize = 1 << 20;
/// After a failure, a commit is tried only this often.
const RETRY: Duration = Duration::from_secs(1);
/// Checkpoints are folded after this long, or at once when they have so many bytes.
const FOLD_INTERVAL: Duration = Duration::from_secs(600);
const FOLD_BYTES: usize = 8 << 20;

pub(super) struct StateWriter<'a> {
    store: &'a Mutex<Store>,
    is_live: bool,
    replaces: bool,
    output: Option<&'a LiveOutput>,
    progress: Mutex<Progress>,
}

struct Progress {
    /// Of a replay: the events and prices of each instrument's open day.
    open: FxHashMap<Symbol, (Vec<Event>, Vec<Page>)>,
    has_staged_day: bool,
    repair: Repair,
    stored_days: StoredDays,
    committed: Instant,
    folded: Instant,
    has_failed: bool,
}

pub(super) struct DueDay {
    closed: Box<ClosedDay>,
    /// Its prices, if this replay has read its rows.
    replayed: Option<Vec<Page>>,
}

pub(super) struct JudgedDay {
    closed: Box<ClosedDay>,
    day: Day,
    record: StoredPast,
    /// Whether the state lacks it, or has it less fully.
    is_new: bool,
    is_replayed: bool,
    /// As it would be stored, if it may be.
    encoded: Option<(StagedDay, Option<StagedJournal>)>,
}

impl DueDay {
    pub fn symbol(&self) -> &Symbol {
        self.closed.symbol()
    }
}

impl<'a> StateWriter<'a> {
    pub fn new(store: &'a Mutex<Store>, mode: Mode, output: Option<&'a LiveOutput>) -> Self {
        let ((open, has_staged_day, repair, stored_days), committed) =
            (Default::default(), Instant::now());
        let progress = Progress {
            open,
            has_staged_day,
            repair,
            stored_days,
            committed,
            folded: committed,
            has_failed: false,
        };
        let (is_live, replaces) =
            (matches!(mode, Mode::Live { .. }), matches!(mode, Mode::Replay { replaces: true }));
        Self { store, is_live, replaces, output, progress: Mutex::new(progress) }
    }

    /// After the last commit, mends what was derived from replaced days.
    pub fn finish(self) -> Result<StoredDays, StoreError> {
        let (mut progress, store) = (lock(&self.progress), lock(self.store));
        let (repair, mut days) =
            (std::mem::take(&mut progress.repair), std::mem::take(&mut progress.stored_days));
        if self.replaces {
            store.at_once(|| repair.finish(&store, &mut days))?;
        }
        Ok(days)
    }

    pub fn reader(&self) -> Result<StateReader, StoreError> {
        lock(self.store).reader()
    }

    /// Gives a day back, keeps a replay's prices for their day, and adds any other report to the `others`.
    pub fn sort_out(&self, report: Report, others: &mut Vec<Report>) -> Option<DueDay> {
        match report {
            Report::Day(closed) if !self.is_live => {
                let (open, date) = (&mut lock(&self.progress).open, closed.date());
                let (_, pages) = open.entry(closed.symbol().clone()).or_default();
                let ended = pages.extract_if(.., |page| page.date <= date);
                let replayed = Some(ended.filter(|page| page.date == date).collect());
                return Some(DueDay { closed, replayed });
            }
            Report::Day(closed) | Report::RestoredDay(closed) => {
                return Some(DueDay { closed, replayed: None });
            }
            Report::Journal(symbol, pages) if !self.is_live => {
                lock(&self.progress).open.entry(symbol).or_default().1.extend(pages)
            }
            other => others.push(other),
        }
        None
    }

    /// Judges a day by those stored before it, unless nobody needs that. The store is not held meanwhile,
    /// and with a `reader` not at all.
    pub fn judge(
        &self,
        DueDay { closed, replayed }: DueDay,
        reader: Option<&Mutex<StateReader>>,
    ) -> Result<Option<JudgedDay>, StoreError> {
        let (symbol, is_replayed) = (closed.symbol(), replayed.is_some());
        let found = match reader {
            Some(reader) => self.look_up(lock(reader).days(), &closed, is_replayed)?,
            None => self.look_up(lock(self.store).days(), &closed, is_replayed)?,
        };
        let Some((is_new, past)) = found else { return Ok(None) };
        let (day, record) = closed.judge_and_record(&mut History::of(past));
        let encoded = (is_new || self.replaces).then(|| {
            let journal = replayed.map(|pages| StagedJournal::new(symbol, day.date, &pages));
            (StagedDay::new(&closed, &day, &record), journal)
        });
        Ok(Some(JudgedDay { closed, day, record, is_new, is_replayed, encoded }))
    }

    /// Whether the state lacks a day, and the days before it, if it is to be judged.
    fn look_up(
        &self,
        days: Days<'_>,
        closed: &ClosedDay,
        is_replayed: bool,
    ) -> Result<Option<(bool, StoredPast)>, StoreError> {
        let is_new = days.lacks(closed).or_else(|cause| self.go_on(cause, true))?;
        if !is_new && !is_replayed {
            return Ok(None);
        }
        let past = days.past(closed.symbol(), closed.date()).or_else(|cause| {
            error!(symbol = %closed.symbol(), "the day is judged without its history: the state file {cause}");
            self.go_on(cause, StoredPast::default())
        })?;
        Ok(Some((is_new, past)))
    }

    /// Stages `reports` and then `day`, and gives what is to be shown of them.
    pub fn stage(
        &self,
        reports: Vec<Report>,
        day: Option<JudgedDay>,
    ) -> Result<Vec<Report>, StoreError> {
        let (mut progress, mut store) = (lock(&self.progress), lock(self.store));
        let mut news = reports;
        news.retain_mut(|report| {
            match report {
                Report::Joined(joined) => {
                    store.enrol(&joined.symbol, &joined.plan.settings.calendar);
                    if self.is_live {
                        joined.latest_day = store.latest_day(&joined.symbol).unwrap_or_default();
                    }
                }
                Report::Journal(symbol, pages) => {
                    store.stage_pages(symbol, pages);
                    return false;
                }
                Report::Doubts(symbol, doubts) => {
                    if self.is_live {
                        store.stage_doubts(symbol, **doubts);
                    }
                    return false;
                }
                Report::Event(event) if self.is_live && event.as_rewind().is_some() => {
                    if let Some(status) = event.as_rewind() {
                        store.stage_rewind(status, Date::MIN..=Date::MAX);
                    }
                    _ = store.stage_event(event);
                }
                // A store that cannot say whether it has the event is no reason to keep it back.
                Report::Event(event) if self.is_live => {
                    return store.stage_event(event).unwrap_or(true);
                }
                Report::Past(event) if self.is_live => _ = store.stage_event(event),
                Report::Event(event) | Report::Past(event) => {
                    if let Some(symbol) = event.symbol() {
                        progress.open.entry(symbol.clone()).or_default().0.push(event.clone());
                    }
                }
                _ => {}
            }
            true
        });
        let Some(JudgedDay { closed, day, record, is_new, is_replayed, encoded }) = day else {
            return Ok(news);
        };
        let mut is_forced = is_replayed && self.replaces;
        if is_replayed && (is_forced || day.coverage == 0.0) && store.has_far_more_of(&closed)? {
            // A file's first and last rows often fall into the days beside its own.
            if std::mem::take(&mut is_forced) && day.coverage > 0.0 {
                progress.stored_days.partial.insert((day.symbol.clone(), day.date));
            }
        } else if is_replayed && (is_forced || !is_new) && store.differs(&day, &record)? {
            progress.stored_days.differing += 1;
            progress
                .stored_days
                .first_differing
                .get_or_insert_with(|| (day.symbol.clone(), day.date));
        }
        if is_forced {
            let Progress { repair, stored_days, .. } = &mut *progress;
            repair.on_replacing(&closed, &day, &store, stored_days)?;
        }
        let open = progress.open.get_mut(&day.symbol).filter(|_| is_replayed);
        let events = open.map(|(events, _)| std::mem::take(events)).unwrap_or_default();
        if let Some((staged, journal)) = encoded.filter(|_| is_new || is_forced) {
            if let Some(journal) = journal {
                store.stage_events_of_day(&closed, &events, is_forced)?;
                store.stage_journal(journal, is_forced);
            }
            store.stage_day(staged);
            progress.has_staged_day = true;
        }
        if is_replayed || self.is_live {
            news.extend(Report::of_day(day, &closed));
        }
        Ok(news)
    }

    /// Stages the events of the market among `news`, and commits if that is due. Gives the news back.
    pub fn commit(
        &self,
        mut news: Vec<Report>,
        alerts: &AlertStage,
        is_last: bool,
    ) -> (Vec<Report>, Result<(), EngineError>) {
        let (mut progress, mut is_due) =
            (lock(&self.progress), is_last || alerts.has_staged_mail());
        news.retain(|report| {
            let Some(event) = report.event() else { return true };
            let is_stored =
                event.is_of_market() && !lock(self.store).stage_event(event).unwrap_or(true);
            if is_stored && self.replaces {
                progress.repair.on_found_again(event);
            }
            is_due |= self.is_live || event.is_of_market();
            !(is_stored && self.is_live)
        });
        if let Some(ends) = self.output.and_then(|output| output.keep(&news)) {
            lock(self.store).stage_end(Written::Folder.name(), Some(ends));
        }
        is_due |= std::mem::take(&mut progress.has_staged_day);
        let committed = if !self.is_live {
            let staged = if is_last { self.stage_open_days(&mut progress) } else { Ok(()) };
            staged.and_then(|()| if is_due { alerts.commit() } else { Ok(()) }).map_err(Into::into)
        } else if is_last {
            self.commit_last(alerts).map_err(EngineError::Unsaved)
        } else {
            let age = progress.committed.elapsed();
            if progress.has_failed && age < RETRY {
                alerts.wake_sinks();
            } else if is_due
                || age >= COMMIT_INTERVAL
                || lock(self.store).staged_price_bytes() >= COMMIT_BYTES
            {
                let folds = !is_due && progress.folded.elapsed() >= FOLD_INTERVAL
                    || lock(self.store).checkpoint_bytes >= FOLD_BYTES;
                self.commit_live(&mut progress, alerts, folds);
            }
            Ok(())
        };
        (news, committed)
    }

    pub fn stage_recorded(&self, position: Position) {
        lock(self.store)
            .stage_end(Written::Recording.name(), serde_json::to_string(&position).ok());
    }

    /// Readers see no checkpoints. Says whether it has worked.
    pub fn commit_for_readers(&self, alerts: &AlertStage) -> bool {
        let mut progress = lock(&self.progress);
        if !progress.has_failed {
            self.commit_live(&mut progress, alerts, true);
        }
        !progress.has_failed
    }

    /// After a failure the changes stay staged for the next try.
    fn commit_live(&self, progress: &mut Progress, alerts: &AlertStage, folds: bool) {
        let mut written = alerts.commit();
        if folds {
            progress.folded = Instant::now();
            written = written.and_then(|()| lock(self.store).fold_checkpoints());
        }
        (progress.committed, progress.has_failed) = (Instant::now(), written.is_err());
        let problem = written.and_then(|()| lock(self.store).check_place()).err();
        let problem = problem.map(|cause| format!("the state file {cause}"));
        self.output.iter().for_each(|it| it.view.report_problem(Written::State, problem.clone()));
    }

    fn commit_last(&self, alerts: &AlertStage) -> Result<(), StoreError> {
        // From here on the folder is its user's.
        lock(self.store).stage_end(Written::Folder.name(), None);
        lock(self.store).set_patience(Store::USUAL_PATIENCE);
        alerts.commit()
    }

    /// Those that a recording leaves open are stored as its daemon stored them.
    fn stage_open_days(&self, progress: &mut Progress) -> Result<(), StoreError> {
        let mut store = lock(self.store);
        for (symbol, (events, pages)) in progress.open.drain() {
            events.iter().try_for_each(|event| store.stage_event(event).map(drop))?;
            for day in pages.chunk_by(|a, b| a.date == b.date) {
                store.stage_journal(StagedJournal::new(&symbol, day[0].date, day), false);
            }
        }
        Ok(())
    }

    /// A daemon goes on with `instead`, where a replay fails.
    fn go_on<T>(&self, cause: StoreError, instead: T) -> Result<T, StoreError> {
        if self.is_live { Ok(instead) } else { Err(cause) }
    }
}
