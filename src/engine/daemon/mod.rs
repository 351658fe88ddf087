//! Runs the engine on live feeds, until a signal.

mod health;
mod intake;
pub mod signals;
mod status;
mod supervise;

use std::error::Error;
use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{panic, thread};

use tracing::{error, info, warn};

pub use health::Changes;
pub use supervise::{Chore, Ending, supervise};

use super::{AlertStage, Alerting, Dispatcher, Engine, EngineError, Mode};
use crate::event::{self, Event};
use crate::feed::live::{FeedList, Feeds, Stored};
use crate::feed::recording::{self, Recorder};
use crate::lock;
use crate::market::{Symbol, Timestamp, nanos};
use crate::output::LiveOutput;
use crate::settings::Preferences;
use crate::store::{Findings, SharedStore, StateReader};
use crate::universe::{Report, Settle};
use crate::web::Written;
use intake::Intake;
use status::Status;

/// Beyond the feeds' lateness, a bar's alerts wait at most this long for its slowest close.
const COJUMP_PATIENCE: Duration = Duration::from_secs(6);
/// At the end, sinks get this long without progress, and this long in all. The rest stays queued.
const DRAIN: [Duration; 2] = [Duration::from_millis(1500), Duration::from_secs(5)];
/// Alerts wait with a commit, so it waits only this long for another process that is writing.
const STATE_PATIENCE: Duration = Duration::from_millis(250);
/// No commit takes this long on a disk that works.
const LONGEST_COMMIT: Duration = Duration::from_secs(30);

/// The settings that can change while the daemon runs.
pub struct Reloadable {
    pub feeds: FeedList,
    pub alerting: Alerting,
}

pub struct Daemon<'a> {
    pub threads: NonZeroUsize,
    pub preferences: Preferences,
    pub store: &'a SharedStore,
    pub output: &'a LiveOutput,
    /// How long events and the `recordings` are kept.
    pub retention: Option<Duration>,
    pub recordings: Option<&'a Path>,
    /// Reads the settings again.
    pub reload: &'a dyn Fn() -> Result<Reloadable, Box<dyn Error>>,
}

struct Health {
    changes: Changes,
    damage: Findings,
    /// Those that wait for a commit to end, and when none was last under way.
    statuses: Vec<event::Status>,
    between_commits: Instant,
}

/// The state, as feeds need it. One that cannot be read is reported where the symbol joins.
struct StateForFeeds(Mutex<StateReader>, SharedStore);

impl Stored for StateForFeeds {
    fn latest_price(&self, symbol: &Symbol) -> Option<Timestamp> {
        lock(&self.0).latest_price(symbol).ok()?
    }

    fn replace_contract(&self, symbol: &Symbol, number: u32) -> Option<u32> {
        let before = lock(&self.0).contract(symbol).ok().flatten();
        lock(&self.1).stage_contract(symbol, number);
        before
    }
}

impl Daemon<'_> {
    /// Runs until a signal, or until no feed is left. What has been read is then stored.
    pub fn run(
        &self,
        Reloadable { feeds: wanted, alerting }: Reloadable,
        recorder: Option<Recorder>,
    ) -> Result<(), EngineError> {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(self.threads.get())
            .enable_all()
            .build()?;
        let (output, view, store) = (self.output, &*self.output.view, self.store);
        self.commit_start(recorder.as_ref());
        let mut alerts = AlertStage::start(alerting, self.store.clone(), &view.metrics)?;
        alerts.resume()?;
        let alerts = &Mutex::new(alerts);
        let engine =
            Engine { threads: self.threads, state: Some(self.store), alerts, view: Some(view) };
        let lateness = wanted.iter().map(|(spec, _)| spec.lateness).max().unwrap_or_default();
        let mode = Mode::Live { patience: COJUMP_PATIENCE + lateness };
        let stored = StateForFeeds(Mutex::new(lock(store).reader()?), store.clone());
        let (feeds, queue) = Feeds::new(self.preferences.clone(), Arc::new(stored));
        let (mut status, changes) =
            (Status::default(), Changes::after(lock(store).latest_statuses()?));
        let damage = lock(store).damage.clone();
        let mut health =
            Health { changes, damage, statuses: Vec::new(), between_commits: Instant::now() };
        let chores = |chore, feeds: &mut Feeds| match chore {
            Chore::Reload => self.reload(feeds, alerts),
            Chore::CheckHealth => self.check_health(&mut health, feeds, alerts),
            Chore::EachMinute => status.log(&feeds.list(), view),
            Chore::EachHour => self.prune(),
        };
        let outcome = thread::scope(|scope| {
            let running = scope.spawn(move || {
                let feed = |mut dispatcher: Dispatcher| {
                    dispatcher.recorder = recorder;
                    Intake::new(dispatcher, view).run(queue);
                };
                let ran = engine.run((mode, Some(output)), feed, &mut |news| {
                    output.show(news);
                    Ok(())
                });
                output.closed.notify_one();
                ran.map(drop)
            });
            let supervised =
                runtime.block_on(supervise(feeds, wanted, view, &output.closed, chores));
            supervised.and(running.join().unwrap_or_else(|cause| panic::resume_unwind(cause)))
        });
        // A read of standard input cannot be cancelled.
        runtime.shutdown_background();
        self.announce(health.statuses, &mut lock(alerts), true);
        let fate = if let Err(EngineError::Unsaved(_)) = outcome {
            "lost, unless they were stored before"
        } else {
            "kept in the state"
        };
        for problem in lock(alerts).drain(DRAIN[0], DRAIN[1]) {
            warn!("{problem}; the undelivered are {fate}");
        }
        outcome.and(lock(store).rescue().map_err(EngineError::Gone))
    }

    /// So that even a run that is killed at once is known to have stored nothing.
    fn commit_start(&self, recorder: Option<&Recorder>) {
        let (mut store, position) = (lock(self.store), recorder.and_then(Recorder::position));
        store.stage_end(Written::Folder.name(), self.output.ends());
        store.stage_end(
            Written::Recording.name(),
            position.and_then(|it| serde_json::to_string(&it).ok()),
        );
        store.set_patience(STATE_PATIENCE);
        _ = store.commit();
    }

    fn check_health(&self, health: &mut Health, feeds: &Feeds, alerts: &Mutex<AlertStage>) {
        let (Health { changes, damage, statuses, between_commits }, view) =
            (health, &self.output.view);
        self.output.check();
        for damage in damage.take_new() {
            view.metrics.state_damage.inc();
            error!(
                "the state file is damaged in {damage}, and that is passed over; jumpwatch check --state lists all damage"
            );
        }
        statuses
            .extend(changes.of_feeds(&feeds.list()).into_iter().chain(changes.of_outputs(view)));
        // A slow commit is not to hold up the signals.
        if let Ok(mut alerts) = alerts.try_lock() {
            *between_commits = Instant::now();
            let sinks = alerts.sinks();
            statuses.extend(changes.of_sinks(&sinks));
            view.set_alerting(sinks, alerts.mutes());
            self.announce(std::mem::take(statuses), &mut alerts, false);
        } else if between_commits.elapsed() > LONGEST_COMMIT {
            view.report_problem(
                Written::State,
                Some("a commit hangs, and holds up the alerts; check the disk".to_owned()),
            );
        }
    }

    fn announce(&self, statuses: Vec<event::Status>, alerts: &mut AlertStage, has_stopped: bool) {
        if statuses.is_empty() {
            return;
        }
        let events: Vec<Event> =
            statuses.into_iter().map(|it| Event::Status(Box::new(it))).collect();
        events.iter().for_each(|event| _ = lock(self.store).stage_event(event));
        let news = alerts.take(events.into_iter().map(Report::Event).collect(), Settle::Nothing);
        if let Some(ends) = self.output.keep(&news).filter(|_| !has_stopped) {
            lock(self.store).stage_end(Written::Folder.name(), Some(ends));
        }
        // After a failure it stays staged, and the next commit reports that.
        _ = alerts.commit();
        self.output.show(news);
    }

    fn reload(&self, feeds: &mut Feeds, alerts: &Mutex<AlertStage>) {
        let metrics = &self.output.view.metrics;
        let wanted = match (self.reload)() {
            Ok(wanted) => wanted,
            Err(cause) => return error!("nothing was reloaded: {cause}"),
        };
        feeds.follow(wanted.feeds, metrics);
        match lock(alerts).follow(wanted.alerting, metrics) {
            Ok(()) => info!(
                "reloaded the feeds, symbols, sinks and releases; other settings need a restart"
            ),
            Err(cause) => error!("a sink was not started: {cause}"),
        }
    }

    fn prune(&self) {
        let Some(age) = self.retention else { return };
        let before = Timestamp::wall().plus(-nanos(age));
        // In small steps, between which others can commit.
        let failure = std::iter::repeat_with(|| lock(self.store).prune_events(before))
            .find(|more| !matches!(more, Ok(true)));
        if let Some(Err(cause)) = failure {
            warn!("old events were not removed: the state file {cause}");
        }
        if let Some(Err(cause)) = self.recordings.map(|folder| recording::prune(folder, age)) {
            warn!("old recordings were not removed: {cause}");
        }
    }
}
