//! Takes the shards' results through the state and the alerts to the observers.

use std::num::NonZeroUsize;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{panic, thread};

use rustc_hash::FxHashSet;

use super::replay::PACE_CLOCK;
use super::shards::Results;
use super::state_writer::{JudgedDay, StateWriter};
use super::{AlertStage, EngineError, Mode, Show, StoredDays};
use crate::lock;
use crate::market::Timestamp;
use crate::universe::{Active, Report, Settle};

/// Live, a few days are judged in their place among the events. More would hold up the next day's
/// jumps, so they go to a thread of their own.
const MOST_DAYS_IN_PLACE: usize = 16;

#[cfg(target_os = "linux")]
const DAYS_NICENESS: i32 = 10;

/// Some reports, and the day that follows them.
type Part = (Vec<Report>, Option<JudgedDay>);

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
        let (waiting, mut instruments) = (AtomicUsize::new(0), Active::default());
        thread::scope(|scope| {
            let (later, days) = crossbeam::channel::unbounded();
            scope.spawn(|| {
                // So that a tick need not wait for a core. Elsewhere this would apply to the whole process.
                #[cfg(target_os = "linux")]
                let _ = rustix::process::nice(DAYS_NICENESS);
                for day in days {
                    // A daemon's commit reports its own faults, and goes on.
                    _ = self.commit_with_days(vec![(Vec::new(), day)]);
                    waiting.fetch_sub(1, Ordering::AcqRel);
                }
            });
            for (reports, note) in results {
                self.writer
                    .iter()
                    .zip(note.recorded)
                    .for_each(|(writer, it)| writer.stage_recorded(it));
                let is_few = reports.iter().filter(|it| is_day(it)).count() <= MOST_DAYS_IN_PLACE;
                let in_place = matches!(self.mode, Mode::Replay { .. })
                    || is_few && waiting.load(Ordering::Acquire) == 0;
                let (mut pending, mut days, mut closed) =
                    (Vec::with_capacity(reports.len()), Vec::new(), FxHashSet::default());
                for mut report in reports {
                    match &mut report {
                        Report::Joined(it) => instruments.add(&it.plan.settings.group),
                        // It closes no bar, and so has no followers to count.
                        Report::Horizon(it) if *it.clock == *PACE_CLOCK => {
                            it.active = instruments.clone()
                        }
                        _ => {}
                    }
                    if !is_day(&report) {
                        pending.push(report);
                    } else if in_place {
                        // An instrument's next day is judged by this one, which must then be stored.
                        if !closed.insert(report.symbol().cloned()) {
                            self.commit_with_days(std::mem::take(&mut days))?;
                            closed.retain(|symbol| symbol.as_ref() == report.symbol());
                        }
                        days.push((std::mem::take(&mut pending), report));
                    } else {
                        waiting.fetch_add(1, Ordering::AcqRel);
                        _ = later.send(report);
                    }
                }
                self.commit_with_days(days)?;
                let then = match self.mode {
                    Mode::Replay { .. } => Settle::Nothing,
                    Mode::Live { patience } => Settle::After(patience),
                };
                self.commit(vec![(pending, None)], then)?;
                if let Some((writer, answer)) = self.writer.as_ref().zip(note.awaited_by) {
                    while waiting.load(Ordering::Acquire) > 0 {
                        thread::sleep(std::time::Duration::from_millis(1));
                    }
                    _ = answer.send(writer.commit_for_readers(&lock(self.alerts)));
                }
            }
            Ok::<_, EngineError>(())
        })?;
        self.commit(vec![(Vec::new(), None)], Settle::All)?;
        if let Mode::Replay { .. } = self.mode {
            // Nothing will come to end its episodes.
            let mut alerts = lock(self.alerts);
            alerts.resolve(Some(Timestamp::MAX));
            alerts.commit()?;
        }
        Ok(self.writer.map(StateWriter::finish).transpose()?.unwrap_or_default())
    }

    /// Takes days of different instruments, each with the reports before it. They are judged side by side.
    fn commit_with_days(&self, days: Vec<(Vec<Report>, Report)>) -> Result<(), EngineError> {
        let judge = |days: Vec<(_, _)>| -> Result<Vec<Part>, EngineError> {
            let judged = |day| self.writer.as_ref().map_or(Ok(None), |writer| writer.judge(day));
            days.into_iter().map(|(reports, day)| Ok((reports, judged(day)?))).collect()
        };
        let (each, mut days) = (days.len().div_ceil(self.threads.get()), days.into_iter());
        let mut shares = std::iter::repeat_with(|| Vec::from_iter(days.by_ref().take(each)))
            .take_while(|it| !it.is_empty());
        let Some(own) = shares.next() else { return Ok(()) };
        let parts = thread::scope(|scope| {
            let others = Vec::from_iter(shares.map(|share| scope.spawn(|| judge(share))));
            let mut parts = judge(own)?;
            for other in others {
                parts.extend(other.join().unwrap_or_else(|cause| panic::resume_unwind(cause))?);
            }
            Ok::<_, EngineError>(parts)
        })?;
        self.commit(parts, Settle::Nothing)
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
