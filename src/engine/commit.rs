//! Takes the shards' results through the state and the alerts to the observers.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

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

pub(super) struct Committer<'a, 'b> {
    mode: Mode,
    writer: Option<StateWriter<'a>>,
    /// Held for all of a commit, so that nothing parts an event from its place in the outbox.
    alerts: &'a Mutex<AlertStage>,
    show: Mutex<&'a mut Show<'b>>,
}

fn is_day(report: &Report) -> bool {
    matches!(report, Report::Day(_) | Report::RestoredDay(_))
}

impl<'a, 'b> Committer<'a, 'b> {
    pub fn new(
        mode: Mode,
        writer: Option<StateWriter<'a>>,
        alerts: &'a Mutex<AlertStage>,
        show: &'a mut Show<'b>,
    ) -> Self {
        Self { mode, writer, alerts, show: Mutex::new(show) }
    }

    /// Runs until the results end, or cannot be kept.
    pub fn run(self, results: Results) -> Result<StoredDays, EngineError> {
        let (waiting, mut instruments) = (AtomicUsize::new(0), Active::default());
        thread::scope(|scope| {
            let (later, days) = crossbeam::channel::unbounded();
            scope.spawn(|| {
                for day in days {
                    // A daemon's commit reports its own faults, and goes on.
                    _ = self.commit_with_day(Vec::new(), day);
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
                let mut pending = Vec::with_capacity(reports.len());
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
                        self.commit_with_day(std::mem::take(&mut pending), report)?;
                    } else {
                        waiting.fetch_add(1, Ordering::AcqRel);
                        _ = later.send(report);
                    }
                }
                let then = match self.mode {
                    Mode::Replay { .. } => Settle::Nothing,
                    Mode::Live { patience } => Settle::After(patience),
                };
                self.commit(pending, None, then)?;
                if let Some((writer, answer)) = self.writer.as_ref().zip(note.awaited_by) {
                    while waiting.load(Ordering::Acquire) > 0 {
                        thread::sleep(std::time::Duration::from_millis(1));
                    }
                    _ = answer.send(writer.commit_for_readers(&lock(self.alerts)));
                }
            }
            Ok::<_, EngineError>(())
        })?;
        self.commit(Vec::new(), None, Settle::All)?;
        if let Mode::Replay { .. } = self.mode {
            // Nothing will come to end its episodes.
            let mut alerts = lock(self.alerts);
            alerts.resolve(Some(Timestamp::MAX));
            alerts.commit()?;
        }
        Ok(self.writer.map(StateWriter::finish).transpose()?.unwrap_or_default())
    }

    /// The day is committed at once, as the instrument's next one is judged by it.
    fn commit_with_day(&self, reports: Vec<Report>, day: Report) -> Result<(), EngineError> {
        let judged = self.writer.as_ref().map(|writer| writer.judge(day)).transpose()?;
        self.commit(reports, judged.flatten(), Settle::Nothing)
    }

    /// Settling all bars ends the run.
    fn commit(
        &self,
        mut reports: Vec<Report>,
        day: Option<JudgedDay>,
        then: Settle,
    ) -> Result<(), EngineError> {
        let (mut alerts, is_last) = (lock(self.alerts), matches!(then, Settle::All));
        alerts.label(&mut reports);
        let (news, committed) = match &self.writer {
            Some(writer) => {
                let news = alerts.take(writer.stage(reports, day)?, then);
                writer.commit(news, &alerts, is_last)
            }
            None => {
                let news = alerts.take(reports, then);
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
