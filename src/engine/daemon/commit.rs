//! The daemon's one thread that writes the state.
//!
//! It waits for the shards' results, for judged days, for the sinks' answers and for [`Request`]s. Each goes
//! through the alert stage into one transaction, so that nothing parts an event from its place in the outbox.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use crossbeam::channel::{Receiver, Select};
use rustc_hash::FxHashSet;
use tracing::{error, info, warn};

use super::backlog::DayBacklog;
use super::writer::LiveWriter;
use crate::alert::{AlertStage, Settled};
use crate::engine::judging::JudgedDay;
use crate::engine::results::{Note, Results};
use crate::engine::{EngineError, mail};
use crate::event::{Event, Status};
use crate::market::{Symbol, Timestamp};
use crate::output::LiveOutput;
use crate::sink::{Alerting, Deliveries};
use crate::store::{StagedDay, StoreError};
use crate::universe::{Market, Report, Settle};
use crate::{lock, timer};

/// A few days are judged in their place among the events. More would hold up the next day's jumps.
const MOST_DAYS_IN_PLACE: usize = 16;
/// A feed that gives days faster than any market is held back once so many wait for each instrument, and so many more.
const WAITING_DAYS_EACH: usize = 3;
const SPARE_DAYS: usize = 2000;
/// How often the state is asked for the mutes and retries that people have put there.
const LOOK_INTERVAL: Duration = Duration::from_secs(1);
/// At the end, sinks get this long without progress, and this long in all. The rest stays queued.
const DRAIN_PATIENCE: Duration = Duration::from_millis(1500);
const DRAIN_LIMIT: Duration = Duration::from_secs(5);

/// What other threads ask of the one that writes the state.
pub(super) enum Request {
    /// These are to be stored, shown and sent.
    Announce(Vec<Status>),
    /// The config has been read again.
    Follow(Alerting),
    /// The venue's number for the contract that a continuous symbol now stands for.
    Contract(Symbol, u32),
    /// The events from before this time are to be removed.
    Prune(Timestamp),
}

pub(super) struct LiveCommitter<'a> {
    writer: LiveWriter<'a>,
    output: &'a LiveOutput,
    alerting: Alerting,
    stage: AlertStage,
    deliveries: Deliveries,
    days: DayBacklog,
    /// A bar's alerts wait at most this long for the rest of that bar.
    patience: Duration,
    instruments: usize,
    last_look: Option<Instant>,
    /// The time before which events are being removed. That goes in small steps, between which others can commit.
    pruning: Option<Timestamp>,
}

impl<'a> LiveCommitter<'a> {
    /// Goes on from the last writer of the state, with any events that were waiting when it was killed.
    pub fn start(
        writer: LiveWriter<'a>,
        output: &'a LiveOutput,
        alerting: Alerting,
        patience: Duration,
    ) -> Result<Self, EngineError> {
        let mut committer = Self {
            writer,
            output,
            alerting: Alerting::default(),
            stage: AlertStage::default(),
            deliveries: Deliveries::default(),
            days: DayBacklog::start()?,
            patience,
            instruments: 0,
            last_look: None,
            pruning: None,
        };
        committer.follow(alerting)?;
        committer.look_for_requests();
        let store = &mut *committer.writer.store;
        let mut remembered = store.latest_shocks(Market::REMEMBERED)?;
        remembered.extend(store.latest_stalls()?);
        let decisions = committer.stage.resume(
            &remembered,
            store.unrouted()?,
            &store.latest_symbols()?,
            Timestamp::wall(),
        );
        store.stage_decisions(decisions);
        committer.show_stalled();
        Ok(committer)
    }

    /// Runs until the results end. Each round notes its time in `last_round`, by which a commit that hangs is noticed.
    pub fn run(
        mut self,
        mut results: Results,
        requests: &Receiver<Request>,
        last_round: &Mutex<Instant>,
    ) -> Result<(), EngineError> {
        loop {
            *lock(last_round) = timer::now();
            self.do_chores(requests);
            if !self.wait_for_work(&results, requests) {
                continue;
            }
            match results.next() {
                Some((reports, note)) => self.on_results(reports, note),
                None => return self.finish(requests),
            }
        }
    }

    /// Deals with all that has come from other threads than the shards.
    fn do_chores(&mut self, requests: &Receiver<Request>) {
        for request in requests.try_iter() {
            self.on_request(request);
        }
        if let Ok((judged, encoded)) = self.days.judged.try_recv() {
            self.on_judged(judged, encoded);
        }
        while let Ok(attempt) = self.deliveries.attempts.try_recv() {
            mail::on_attempt(attempt, &mut self.deliveries, self.writer.store);
            self.output.view.health.set_sinks(self.deliveries.outcomes());
        }
        self.deliveries.dispatch(self.writer.store);
        self.days.start_next(&self.writer);
        self.prune_some();
    }

    /// Waits until there is something to do, and says whether the shards have results.
    fn wait_for_work(&self, results: &Results, requests: &Receiver<Request>) -> bool {
        let mut waiting = Select::new_biased();
        let batch = waiting.recv(results.notes());
        waiting.recv(requests);
        waiting.recv(&self.days.judged);
        waiting.recv(&self.deliveries.attempts);
        let deadline = match self.pruning {
            Some(_) => Instant::now(),
            None => self.deliveries.next_due().unwrap_or_else(|| Instant::now() + LOOK_INTERVAL),
        };
        waiting.ready_deadline(deadline) == Ok(batch)
    }

    fn on_results(&mut self, reports: Vec<Report>, note: Note) {
        if let Some(position) = note.recorded {
            self.writer.stage_recorded(position);
        }
        self.instruments += reports.iter().filter(|it| matches!(it, Report::Joined(_))).count();
        // A day that is taken back must not be stored after that.
        let has_rewind = reports.iter().any(|report| report.rewind().is_some());
        if has_rewind {
            self.wait_for_days(0);
        }
        let days = reports.iter().filter(|report| report.is_closed_day()).count();
        let news = if days == 0 {
            self.stage_reports(reports)
        } else if has_rewind || days <= MOST_DAYS_IN_PLACE && self.days.len() == 0 {
            self.judge_in_place(reports)
        } else {
            let others = self.put_days_off(reports);
            self.stage_reports(others)
        };
        self.commit(news, Settle::After(self.patience));
        if let Some(answer) = note.awaited_by {
            self.wait_for_days(0);
            self.writer.commit_for_readers();
            _ = answer.send(());
        }
    }

    /// Stages `reports`, and gives those that are news.
    fn stage_reports(&mut self, mut reports: Vec<Report>) -> Vec<Report> {
        self.stage.label(&mut reports);
        self.writer.stage_reports(&mut reports);
        reports
    }

    /// Stages `reports` with each day judged in its place, and gives the news that are still to be committed.
    fn judge_in_place(&mut self, reports: Vec<Report>) -> Vec<Report> {
        let mut news = Vec::new();
        // An instrument's day is judged by what the state has, so its last day or rewind must be committed first.
        let mut uncommitted = FxHashSet::<String>::default();
        for report in reports {
            let (Report::Day(closed) | Report::RestoredDay(closed)) = report else {
                uncommitted.extend(report.rewind().map(|status| status.name.clone()));
                news.append(&mut self.stage_reports(vec![report]));
                continue;
            };
            if uncommitted.contains(closed.symbol().as_str()) {
                self.commit(std::mem::take(&mut news), Settle::Nothing);
                uncommitted.clear();
            }
            uncommitted.insert(closed.symbol().as_str().to_owned());
            if let Some(due) = self.writer.look_up(closed) {
                let judged = due.judge();
                let encoded = judged.encode();
                self.writer.stage_day(judged, encoded, &mut news);
            }
        }
        news
    }

    /// Adds the closed days among `reports` to the backlog, and gives the other reports.
    fn put_days_off(&mut self, reports: Vec<Report>) -> Vec<Report> {
        // A venue's history and a restart give many days too, but only once.
        if reports.iter().any(|it| matches!(it, Report::Day(day) if !day.is_past)) {
            self.wait_for_days(WAITING_DAYS_EACH * self.instruments + SPARE_DAYS);
        }
        let mut others = Vec::new();
        for report in reports {
            match report {
                Report::Day(closed) | Report::RestoredDay(closed) => self.days.push(closed),
                other => others.push(other),
            }
        }
        others
    }

    /// Commits judged days until at `most` so many wait.
    fn wait_for_days(&mut self, most: usize) {
        self.days.start_next(&self.writer);
        while self.days.len() > most {
            let (judged, encoded) = self.days.judged.recv().expect("a panic ends the process");
            self.on_judged(judged, encoded);
            self.days.start_next(&self.writer);
        }
    }

    fn on_judged(&mut self, judged: JudgedDay, encoded: StagedDay) {
        let mut news = Vec::new();
        self.writer.stage_day(judged, encoded, &mut news);
        self.commit(news, Settle::Nothing);
        self.days.on_judged();
    }

    /// Settles the alerts of staged `reports` and the bars of `then`, commits if that is due, and shows the news.
    fn commit(&mut self, reports: Vec<Report>, then: Settle) {
        let news = self.settle(reports, then);
        self.writer.commit_if_due();
        self.deliveries.dispatch(self.writer.store);
        self.output.show(news);
    }

    fn settle(&mut self, reports: Vec<Report>, then: Settle) -> Vec<Report> {
        self.look_for_requests();
        let now = Timestamp::wall();
        self.stage.wait_for_sinks(|| self.deliveries.behind(self.writer.store, now), now);
        let Settled { mut news, decisions } = self.stage.settle(reports, then, now);
        if news.iter().filter_map(Report::event).any(|event| event.kind() == "status") {
            self.show_stalled();
        }
        self.writer.store.stage_decisions(decisions);
        self.writer.stage_news(&mut news);
        news
    }

    fn show_stalled(&self) {
        self.output.view.metrics.set_stalled(self.stage.market.stalls.stalled());
    }

    fn on_request(&mut self, request: Request) {
        match request {
            Request::Announce(statuses) => {
                let reports =
                    statuses.into_iter().map(|it| Report::Event(Event::Status(Box::new(it))));
                let news = self.stage_reports(reports.collect());
                self.commit(news, Settle::Nothing);
            }
            Request::Follow(alerting) => match self.follow(alerting) {
                Ok(()) => info!("reloaded the config"),
                Err(cause) => error!("a sink was not started: {cause}"),
            },
            Request::Contract(symbol, number) => self.writer.store.stage_contract(&symbol, number),
            Request::Prune(before) => self.pruning = Some(before),
        }
    }

    /// Makes these the rules and the sinks. A sink that stays, by its name, keeps its queue and its memory.
    fn follow(&mut self, alerting: Alerting) -> Result<(), EngineError> {
        self.alerting = alerting;
        self.alerting.apply_to(&mut self.stage);
        self.deliveries.follow(&self.alerting.sinks, &self.output.view.metrics)?;
        self.output.view.health.set_sinks(self.deliveries.outcomes());
        self.add_stored_memories()?;
        let store = &*self.writer.store;
        self.stage.router.set_last_dates(&store.last_dates()?, &self.stage.market);
        for (sink, length) in store.queue_lengths().filter(|(_, it)| it.waiting > 0) {
            if !self.deliveries.has_sink(sink) {
                let remedy =
                    "jumpwatch alerts --retry --sink OLD --move-to NEW gives them to another";
                warn!(
                    sink = &**sink,
                    "{} alerts wait for a sink that the config lacks; {remedy}", length.waiting
                );
            }
        }
        Ok(())
    }

    /// Adds what the state says each sink was sent, perhaps under an earlier name.
    fn add_stored_memories(&mut self) -> Result<(), StoreError> {
        for (sink, memory) in self.stage.router.memories() {
            memory.add_earlier(self.writer.store.last_sent(sink)?);
        }
        Ok(())
    }

    /// Acts on new positions, `mute` and `alerts --retry`. A state that cannot be read is reported where it is written.
    fn look_for_requests(&mut self) {
        if self.last_look.is_some_and(|last| last.elapsed() < LOOK_INTERVAL) {
            return;
        }
        self.last_look = Some(Instant::now());
        self.alerting.update_positions(&mut self.stage);
        if let Ok(Some(mutes)) = self.writer.store.take_requests(Timestamp::wall()) {
            self.output.view.health.set_mutes(mutes.clone());
            self.stage.router.desk.mutes = mutes;
            _ = self.add_stored_memories();
        }
    }

    fn prune_some(&mut self) {
        let Some(before) = self.pruning.take() else { return };
        match self.writer.store.prune_events(before) {
            Ok(has_more) => self.pruning = has_more.then_some(before),
            Err(cause) => warn!("old events were not removed: the state file {cause}"),
        }
    }

    /// Stores all that is left, and gives the sinks a last chance.
    fn finish(mut self, requests: &Receiver<Request>) -> Result<(), EngineError> {
        self.wait_for_days(0);
        self.do_chores(requests);
        let news = self.settle(Vec::new(), Settle::All);
        let committed = self.writer.commit_last();
        self.output.show(news);
        let fate = if committed.is_ok() {
            "kept in the state"
        } else {
            "lost, unless they were stored before"
        };
        for problem in
            mail::drain(&mut self.deliveries, self.writer.store, DRAIN_PATIENCE, DRAIN_LIMIT)
        {
            warn!("{problem}; the undelivered are {fate}");
        }
        committed.map_err(EngineError::Unsaved)
    }
}
