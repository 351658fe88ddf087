//! Takes the shards' results through the state and the alerts to the observers.

use std::num::NonZeroUsize;
use std::sync::Mutex;
use std::{io, thread};

use super::judging::{Judging, Part};
use super::replay::PACE_CLOCK;
use super::results::Results;
use super::state_writer::{DueDay, StateWriter};
use super::{AlertStage, EngineError, Mode, Show, StoredDays};
use crate::lock;
use crate::market::Timestamp;
use crate::queue::{Receiver, queue};
use crate::universe::{Active, Report, Settle};

/// Live, a few days are judged in their place among the events. More would hold up the next day's
/// jumps, so they go to a thread of their own.
const MOST_DAYS_IN_PLACE: usize = 16;
/// A feed that gives days faster than any market is held back once so many wait for that thread.
const WAITING_DAYS_EACH: usize = 3;
const SPARE_DAYS: usize = 2000;

/// A replay commits so many days at a time, while as many more are being judged.
const DAYS_A_COMMIT: usize = 100;

#[cfg(target_os = "linux")]
const DAYS_NICENESS: i32 = 10;

pub(super) struct Committer<'a, 'b> {
    mode: Mode,
    threads: NonZeroUsize,
    writer: Option<StateWriter<'a>>,
    /// Held for all of a commit, so that nothing parts an event from its place in the outbox.
    alerts: &'a Mutex<AlertStage>,
    show: Mutex<&'a mut Show<'b>>,
}

/// Without a copy of the first, which is mostly the only one.
fn joined(parts: impl IntoIterator<Item = Vec<Report>>) -> Vec<Report> {
    let append = |mut all: Vec<_>, mut next| {
        all.append(&mut next);
        all
    };
    parts.into_iter().reduce(append).unwrap_or_default()
}

fn is_day(report: &Report) -> bool {
    matches!(report, Report::Day(_) | Report::RestoredDay(_))
}

/// Gives the pace of a replay its instruments: it closes no bar, and so has no followers to count.
fn count_instruments(reports: &mut [Report], instruments: &mut Active) {
    for report in reports {
        match report {
            Report::Joined(it) => instruments.add(&it.plan.settings.group),
            Report::Horizon(it) if *it.clock == *PACE_CLOCK => it.active = instruments.clone(),
            _ => {}
        }
    }
}

impl<'a, 'b> Committer<'a, 'b> {
    pub fn new(
        (mode, threads): (Mode, NonZeroUsize),
        writer: Option<StateWriter<'a>>,
        alerts: &'a Mutex<AlertStage>,
        show: &'a mut Show<'b>,
    ) -> Self {
        Self { mode, threads, writer, alerts, show: Mutex::new(show) }
    }

    /// Runs until the results end, or cannot be kept.
    pub fn run(self, results: Results) -> Result<StoredDays, EngineError> {
        match (&self.writer, self.mode) {
            (Some(writer), Mode::Live { patience }) => {
                self.run_live(writer, results, Settle::After(patience))?
            }
            (Some(writer), Mode::Replay { .. }) => self.run_stored_replay(writer, results)?,
            (None, _) => self.run_unstored(results)?,
        }
        self.commit(vec![(Vec::new(), None)], Settle::All)?;
        if let Mode::Replay { .. } = self.mode {
            // Nothing will come to end its episodes.
            let mut alerts = lock(self.alerts);
            alerts.resolve(Some(Timestamp::MAX));
            alerts.commit()?;
        }
        Ok(self.writer.map(StateWriter::finish).transpose()?.unwrap_or_default())
    }

    /// The shards have judged the days.
    fn run_unstored(&self, results: Results) -> Result<(), EngineError> {
        let mut instruments = Active::default();
        for (mut reports, _) in results {
            count_instruments(&mut reports, &mut instruments);
            self.commit(vec![(reports, None)], Settle::Nothing)?;
        }
        Ok(())
    }

    fn run_stored_replay(
        &self,
        writer: &StateWriter<'_>,
        mut results: Results,
    ) -> Result<(), EngineError> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.get());
        let pool = pool.thread_name(|it| format!("days-{it}")).build().map_err(io::Error::other)?;
        let (reader, mut instruments) = (Mutex::new(writer.reader()?), Active::default());
        pool.in_place_scope_fifo(|scope| {
            let (mut days, mut pending) =
                (Judging::new(writer, Some((scope, &reader))), Vec::new());
            while let Some((mut reports, _)) = results.next() {
                count_instruments(&mut reports, &mut instruments);
                let has_days = reports.iter().any(is_day);
                self.judge_in_order(writer, reports, &mut pending, &mut days)?;
                // The next batch may well have more days to judge beside these.
                if !(has_days && results.has_next()) {
                    self.commit_all(&mut days, std::mem::take(&mut pending), Settle::Nothing)?;
                }
            }
            self.commit_all(&mut days, pending, Settle::Nothing)
        })
    }

    fn run_live(
        &self,
        writer: &StateWriter<'_>,
        results: Results,
        then: Settle,
    ) -> Result<(), EngineError> {
        thread::scope(|scope| {
            let ((later, waiting), mut instruments) = (queue(), Active::default());
            let thread = thread::Builder::new().name("days".to_owned());
            thread.spawn_scoped(scope, || self.judge_later(writer, waiting))?;
            let mut days = Judging::new(writer, None);
            for (mut reports, note) in results {
                note.recorded.into_iter().for_each(|position| writer.stage_recorded(position));
                count_instruments(&mut reports, &mut instruments);
                let (count, mut rest) =
                    (reports.iter().filter(|it| is_day(it)).count(), Vec::new());
                let has_rewind = reports.iter().any(|report| report.rewind().is_some());
                if has_rewind {
                    later.wait_for(0);
                }
                if count == 0 {
                    rest = reports;
                } else if has_rewind || count <= MOST_DAYS_IN_PLACE && later.size() == 0 {
                    self.judge_in_order(writer, reports, &mut rest, &mut days)?;
                } else {
                    // A venue's history and a restart give many days, but only once.
                    if reports.iter().any(|it| matches!(it, Report::Day(day) if !day.is_past)) {
                        later.wait_for(WAITING_DAYS_EACH * instruments.all + SPARE_DAYS);
                    }
                    let due = reports.into_iter().filter_map(|it| writer.sort_out(it, &mut rest));
                    due.for_each(|day| _ = later.send(day, 1));
                }
                self.commit_all(&mut days, rest, then.clone())?;
                if let Some(answer) = note.awaited_by {
                    later.wait_for(0);
                    _ = answer.send(writer.commit_for_readers(&lock(self.alerts)));
                }
            }
            Ok(())
        })
    }

    fn judge_later(&self, writer: &StateWriter<'_>, days: Receiver<DueDay>) {
        // So that a tick need not wait for a core. Elsewhere this would apply to the whole process.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::nice(DAYS_NICENESS);
        let Ok(()) = days.serve(|day| {
            // A daemon's commit reports its own faults, and goes on.
            if let Ok(judged) = writer.judge(day, None) {
                _ = self.commit(vec![(Vec::new(), judged)], Settle::Nothing);
            }
            Ok::<_, std::convert::Infallible>(())
        });
    }

    /// Starts on the days among `reports`, and leaves `pending` what follows the last.
    fn judge_in_order(
        &self,
        writer: &StateWriter<'_>,
        reports: Vec<Report>,
        pending: &mut Vec<Report>,
        days: &mut Judging<'_, '_>,
    ) -> Result<(), EngineError> {
        pending.reserve(reports.len());
        for report in reports {
            let Some(day) = writer.sort_out(report, pending) else { continue };
            // An instrument's next day is judged by its last, which must then be stored.
            if days.has(day.symbol()) {
                self.commit(days.take(usize::MAX)?, Settle::Nothing)?;
            } else if days.len() == 2 * DAYS_A_COMMIT {
                self.commit(days.take(DAYS_A_COMMIT)?, Settle::Nothing)?;
            }
            days.push(std::mem::take(pending), day);
        }
        Ok(())
    }

    fn commit_all(
        &self,
        days: &mut Judging<'_, '_>,
        rest: Vec<Report>,
        then: Settle,
    ) -> Result<(), EngineError> {
        while days.len() > 0 {
            self.commit(days.take(DAYS_A_COMMIT)?, Settle::Nothing)?;
        }
        self.commit(vec![(rest, None)], then)
    }

    /// Settling all bars ends the run.
    fn commit(&self, mut parts: Vec<Part>, then: Settle) -> Result<(), EngineError> {
        let (mut alerts, is_last) = (lock(self.alerts), matches!(then, Settle::All));
        parts.iter_mut().for_each(|(reports, _)| alerts.label(reports));
        let (news, committed) = match &self.writer {
            Some(writer) => {
                let staged = parts.into_iter().map(|(reports, day)| writer.stage(reports, day));
                let news = alerts.take(joined(staged.collect::<Result<Vec<_>, _>>()?), then);
                writer.commit(news, &alerts, is_last)
            }
            None => {
                let news = alerts.take(joined(parts.into_iter().map(|(reports, _)| reports)), then);
                (
                    news,
                    if alerts.has_staged_mail() {
                        alerts.commit().map_err(Into::into)
                    } else {
                        Ok(())
                    },
                )
            }
        };
        let mut show = lock(&self.show);
        drop(alerts);
        committed.and(show(news).map_err(Into::into))
    }
}
