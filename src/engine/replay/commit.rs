//! Takes a replay's results through the alert stage and the state to whoever shows them.
//!
//! Without a state, the shards have judged the days. With one, a pool of threads judges them by the
//! stored days, while earlier days are being committed.

use std::collections::VecDeque;
use std::io;
use std::num::NonZeroUsize;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver};
use rayon::ScopeFifo;
use rustc_hash::FxHashSet;

use super::pace::PACE_CLOCK;
use super::writer::{ReadyDay, ReplayWriter, ReplayedDay};
use super::{Alerts, ReplayEngine, Replayed, Show};
use crate::alert::{AlertStage, Decision, Settled};
use crate::engine::results::Results;
use crate::engine::{EngineError, mail};
use crate::event::Event;
use crate::lock;
use crate::market::{Symbol, Timestamp};
use crate::store::{StateReader, Store, StoreError, StoredDays};
use crate::universe::{Active, Report, Settle, Totals};

/// A replay commits so many days at a time, while as many more are being judged.
const DAYS_A_COMMIT: usize = 100;
/// At the end, a sink that takes nothing for this long is given up.
const SINK_PATIENCE: Duration = Duration::from_secs(15);

/// Some reports, and the day that follows them.
type Part = (Vec<Report>, Option<ReadyDay>);
type Judgement = Result<Option<ReadyDay>, StoreError>;

pub(super) struct ReplayCommitter<'a, 'show> {
    threads: NonZeroUsize,
    state: Option<(&'a mut Store, ReplayWriter)>,
    /// The outbox of a replay that has sinks and no state.
    spare_outbox: Option<Store>,
    stage: AlertStage,
    alerts: Alerts,
    /// The instruments that have joined so far.
    instruments: Active,
    show: &'a mut Show<'show>,
}

/// Days of different instruments that are being judged, each with the reports before it.
#[derive(Default)]
struct PendingDays {
    days: VecDeque<(Vec<Report>, Symbol, Receiver<Judgement>)>,
    symbols: FxHashSet<Symbol>,
    /// The reports since the last of those days.
    later_reports: Vec<Report>,
}

impl PendingDays {
    fn push(&mut self, symbol: Symbol, judgement: Receiver<Judgement>) {
        self.symbols.insert(symbol.clone());
        self.days.push_back((std::mem::take(&mut self.later_reports), symbol, judgement));
    }

    /// Waits for up to `count` of the oldest days.
    fn take_oldest(&mut self, count: usize) -> Result<Vec<Part>, StoreError> {
        let mut parts = Vec::new();
        for (before, symbol, judgement) in self.days.drain(..count.min(self.days.len())) {
            self.symbols.remove(&symbol);
            parts.push((before, judgement.recv().expect("a panic ends the process")?));
        }
        Ok(parts)
    }
}

impl<'a, 'show> ReplayCommitter<'a, 'show> {
    pub fn new<'engine: 'a>(
        engine: ReplayEngine<'engine>,
        replaces: bool,
        show: &'a mut Show<'show>,
    ) -> Result<Self, StoreError> {
        let ReplayEngine { threads, state, stage, alerts, .. } = engine;
        let lacks_outbox = state.is_none() && matches!(alerts, Alerts::Sinks(_));
        Ok(Self {
            threads,
            state: state.map(|store| (store, ReplayWriter::new(replaces))),
            spare_outbox: lacks_outbox.then(Store::in_memory).transpose()?,
            stage,
            alerts,
            instruments: Active::default(),
            show,
        })
    }

    /// Runs until the results end, or cannot be kept. The caller fills in what the reading has to add.
    pub fn run(mut self, results: Results) -> Result<Replayed, EngineError> {
        match self.state.as_ref().map(|(store, _)| store.reader()).transpose()? {
            Some(reader) => self.run_with_state(results, reader)?,
            None => self.run_without_state(results)?,
        }
        self.commit(vec![(Vec::new(), None)], Settle::All)?;
        if let Alerts::DryRun(run) = &mut self.alerts {
            run.note_end(&self.stage);
        }
        let resolutions = self.stage.resolve_all(Timestamp::wall());
        self.carry_out(resolutions);
        self.commit_if(true)?;
        self.finish()
    }

    fn run_without_state(&mut self, mut results: Results) -> Result<(), EngineError> {
        while let Some(reports) = self.next_batch(&mut results) {
            self.commit(vec![(reports, None)], Settle::Nothing)?;
        }
        Ok(())
    }

    fn run_with_state(
        &mut self,
        mut results: Results,
        reader: StateReader,
    ) -> Result<(), EngineError> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.get());
        let pool = pool.thread_name(|it| format!("days-{it}")).build().map_err(io::Error::other)?;
        let reader = &Mutex::new(reader);
        pool.in_place_scope_fifo(|scope| {
            let mut pending = PendingDays::default();
            while let Some(reports) = self.next_batch(&mut results) {
                let has_days = reports.iter().any(Report::is_closed_day);
                pending.later_reports.reserve(reports.len());
                for report in reports {
                    self.add_to_pending(report, &mut pending, scope, reader)?;
                }
                // The next batch may well have more days to judge beside these.
                if !(has_days && results.has_next()) {
                    self.commit_pending(&mut pending)?;
                }
            }
            self.commit_pending(&mut pending)
        })
    }

    /// Waits for the next batch of reports, and serves the sinks meanwhile.
    fn next_batch(&mut self, results: &mut Results) -> Option<Vec<Report>> {
        let outbox =
            self.state.as_mut().map(|(store, _)| &mut **store).or(self.spare_outbox.as_mut());
        if let (Alerts::Sinks(deliveries), Some(store)) = (&mut self.alerts, outbox) {
            loop {
                deliveries.dispatch(store);
                let mut waiting = channel::Select::new_biased();
                waiting.recv(&deliveries.attempts);
                let batch = waiting.recv(results.notes());
                let deadline =
                    deliveries.next_due().unwrap_or_else(|| Instant::now() + SINK_PATIENCE);
                if waiting.ready_deadline(deadline) == Ok(batch) {
                    break;
                }
                if let Ok(attempt) = deliveries.attempts.try_recv() {
                    mail::on_attempt(attempt, deliveries, store);
                }
            }
        }
        let (mut reports, _) = results.next()?;
        self.count_instruments(&mut reports);
        Some(reports)
    }

    /// Gives the pace of a replay its instruments: it closes no bar, and so has no followers to count.
    fn count_instruments(&mut self, reports: &mut [Report]) {
        for report in reports {
            match report {
                Report::Joined(it) => self.instruments.add(&it.plan.settings.group),
                Report::Horizon(it) if *it.clock == *PACE_CLOCK => {
                    it.active = self.instruments.clone()
                }
                _ => {}
            }
        }
    }

    /// Starts to judge `report` if it is a closed day, and otherwise keeps it in its place among those.
    fn add_to_pending<'scope>(
        &mut self,
        report: Report,
        pending: &mut PendingDays,
        helpers: &ScopeFifo<'scope>,
        reader: &'scope Mutex<StateReader>,
    ) -> Result<(), EngineError> {
        let Some((_, writer)) = &mut self.state else { return Ok(()) };
        let Some(day) = writer.sort_out(report, &mut pending.later_reports) else { return Ok(()) };
        let replaces = writer.replaces();
        let symbol = day.closed.symbol().clone();
        // An instrument's next day is judged by its last, which must then be stored.
        if pending.symbols.contains(&symbol) {
            self.commit(pending.take_oldest(usize::MAX)?, Settle::Nothing)?;
        } else if pending.days.len() == 2 * DAYS_A_COMMIT {
            self.commit(pending.take_oldest(DAYS_A_COMMIT)?, Settle::Nothing)?;
        }
        let (sender, judgement) = channel::bounded(1);
        match &self.state {
            // The first pending day is judged on this thread: in a replay of one instrument every day
            // is the first, and would gain nothing from another thread.
            Some((store, _)) if pending.days.is_empty() => {
                _ = sender
                    .send(day.look_up(store.days()).map(|found| Some(found?.judge(replaces))));
            }
            _ => {
                helpers.spawn_fifo(move |_| _ = sender.send(judge_by_reader(day, reader, replaces)))
            }
        }
        pending.push(symbol, judgement);
        Ok(())
    }

    fn commit_pending(&mut self, pending: &mut PendingDays) -> Result<(), EngineError> {
        while !pending.days.is_empty() {
            self.commit(pending.take_oldest(DAYS_A_COMMIT)?, Settle::Nothing)?;
        }
        self.commit(vec![(std::mem::take(&mut pending.later_reports), None)], Settle::Nothing)
    }

    /// Stores and shows the `parts`, and then settles the bars of `then`. Settling all bars ends the input.
    fn commit(&mut self, parts: Vec<Part>, then: Settle) -> Result<(), EngineError> {
        let is_last = matches!(then, Settle::All);
        let reports = self.stage_parts(parts)?;
        self.follow_mutes();
        let Settled { news, decisions } = self.stage.settle(reports, then, Timestamp::wall());
        self.carry_out(decisions);
        if let Alerts::DryRun(run) = &mut self.alerts {
            let days = news.iter().filter_map(Report::event).filter_map(Event::as_first_day);
            days.for_each(|day| run.note_session(day.date));
        }
        let mut is_due = is_last;
        if let Some((store, writer)) = &mut self.state {
            is_due |= writer.stage_market_events(&news, store)?;
            if is_last {
                writer.stage_open_days(store)?;
            }
        }
        let committed = self.commit_if(is_due);
        let shown = (self.show)(news);
        committed?;
        Ok(shown?)
    }

    /// Stages the `parts` in the state, if there is one, and gives their reports in one list.
    fn stage_parts(&mut self, parts: Vec<Part>) -> Result<Vec<Report>, StoreError> {
        let mut all = Vec::new();
        for (mut reports, day) in parts {
            self.stage.label(&mut reports);
            if let Some((store, writer)) = &mut self.state {
                writer.stage_reports(&reports, store)?;
                if let Some(day) = day {
                    writer.stage_day(day, store, &mut reports)?;
                }
            }
            // The first part is mostly the only one, and is not copied.
            if all.is_empty() {
                all = reports;
            } else {
                all.append(&mut reports);
            }
        }
        Ok(all)
    }

    /// A replay obeys the state's mutes, and a dry run those that have ended too. A state that cannot be read is reported where it is written.
    fn follow_mutes(&mut self) {
        if let (Alerts::Sinks(_) | Alerts::DryRun(_), Some((store, _))) =
            (&self.alerts, &mut self.state)
            && let Ok(Some(mutes)) = store.take_requests(Timestamp::MIN)
        {
            self.stage.router.desk.mutes = mutes;
        }
    }

    fn carry_out(&mut self, mut decisions: Vec<Decision>) {
        // What a replay has sent is not to hold back a daemon's alerts.
        decisions.retain(|decision| !matches!(decision, Decision::Remembered { .. }));
        match &mut self.alerts {
            Alerts::Nowhere => {}
            Alerts::DryRun(run) => run.take(decisions),
            Alerts::Sinks(_) => {
                if let Some(outbox) = self.store() {
                    outbox.stage_decisions(decisions);
                }
            }
        }
    }

    /// Commits if that `is_due`, or if there are alerts to send.
    fn commit_if(&mut self, is_due: bool) -> Result<(), StoreError> {
        match self.store() {
            Some(store) if is_due || store.has_staged_mail() => store.commit(),
            _ => Ok(()),
        }
    }

    /// The state, or else the outbox in memory.
    fn store(&mut self) -> Option<&mut Store> {
        self.state.as_mut().map(|(store, _)| &mut **store).or(self.spare_outbox.as_mut())
    }

    fn finish(mut self) -> Result<Replayed, EngineError> {
        let (store, stored_days) = match self.state {
            Some((store, writer)) => {
                let stored_days = writer.finish(store)?;
                (Some(store), stored_days)
            }
            None => (self.spare_outbox.as_mut(), StoredDays::default()),
        };
        let mut replayed = Replayed {
            totals: Totals::default(),
            stored_days,
            dry_run: None,
            undelivered: Vec::new(),
            reading: Ok(()),
        };
        match (self.alerts, store) {
            (Alerts::DryRun(run), _) => replayed.dry_run = Some(*run),
            (Alerts::Sinks(mut deliveries), Some(store)) => {
                replayed.undelivered =
                    mail::drain(&mut deliveries, store, SINK_PATIENCE, Duration::MAX);
            }
            _ => {}
        }
        Ok(replayed)
    }
}

/// Judges `day` on a thread that does not own the state. The `reader` is held only while the past is looked up.
fn judge_by_reader(day: ReplayedDay, reader: &Mutex<StateReader>, replaces: bool) -> Judgement {
    let found = day.look_up(lock(reader).days())?;
    Ok(found.map(|day| day.judge(replaces)))
}
