//! Runs the engine on live feeds, until a signal.
//!
//! The calling thread supervises the feeds and watches the daemon's health. The [`intake`] thread takes
//! their queue to the shards, and the [`commit`] thread alone writes the state.

mod backlog;
mod commit;
mod intake;
mod reload;
pub mod signals;
mod status;
mod supervise;
mod writer;

use std::error::Error;
use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{panic, thread};

use crossbeam::channel::{self, Sender};
use tracing::{error, warn};

pub use reload::Reloadable;
pub use supervise::{Chore, Ending, supervise};

use super::EngineError;
use super::dispatch::Dispatcher;
use super::shards::{Shards, Tempo};
use crate::feed::live::{Feeds, Stored};
use crate::feed::recording::{self, Recorder};
use crate::health::{Changes, Written};
use crate::market::{Symbol, Timestamp, nanos};
use crate::monitor::StoredExtent;
use crate::output::LiveOutput;
use crate::sink::PositionsFile;
use crate::store::{Findings, StateReader, Store};
use crate::universe::Keeping;
use crate::{lock, timer};
use commit::{LiveCommitter, Request};
use intake::Intake;
use status::Status;
use writer::LiveWriter;

/// Beyond the feeds' lateness, a bar's alerts wait at most this long for its slowest close.
const COJUMP_PATIENCE: Duration = Duration::from_secs(6);
/// No commit takes this long on a disk that works.
const LONGEST_COMMIT: Duration = Duration::from_secs(30);

pub struct Daemon<'a> {
    pub threads: NonZeroUsize,
    pub output: &'a LiveOutput,
    /// How long events and the `recordings` are kept.
    pub retention: Option<Duration>,
    pub recordings: Option<&'a Path>,
    /// Reads the settings again.
    pub reload: &'a dyn Fn() -> Result<Reloadable, Box<dyn Error>>,
}

/// What the supervising thread does beside the feeds.
struct Chores<'a> {
    daemon: &'a Daemon<'a>,
    requests: Sender<Request>,
    /// When the committing thread last began a round.
    last_round: &'a Mutex<Instant>,
    changes: Changes,
    positions: Option<Arc<PositionsFile>>,
    damage: Findings,
    state: StateReader,
    status: Status,
}

/// The state, as feeds need it. One that cannot be read is reported where the symbol joins.
struct StateForFeeds {
    reader: Mutex<StateReader>,
    requests: Sender<Request>,
}

impl Stored for StateForFeeds {
    fn extent(&self, symbol: &Symbol) -> Option<StoredExtent> {
        lock(&self.reader).extent(symbol).ok()?
    }

    fn replace_contract(&self, symbol: &Symbol, number: u32) -> Option<u32> {
        let before = lock(&self.reader).contract(symbol).ok().flatten();
        _ = self.requests.send(Request::Contract(symbol.clone(), number));
        before
    }
}

impl Daemon<'_> {
    /// Runs until a signal, or until no feed is left. What has been read is then stored.
    pub fn run(
        &self,
        store: &mut Store,
        settings: Reloadable,
        recorder: Option<Recorder>,
    ) -> Result<(), EngineError> {
        warn_of_positions(&settings);
        let Reloadable { feeds: wanted, preferences, alerting, .. } = settings;
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(self.threads.get())
            .enable_all()
            .build()?;
        let output = self.output;
        let view = &*output.view;
        let (sender, requests) = channel::unbounded();
        let stored =
            StateForFeeds { reader: Mutex::new(store.reader()?), requests: sender.clone() };
        let (feeds, queue) = Feeds::new(preferences, Arc::new(stored));
        let (shards, results) =
            Shards::start(self.threads, Keeping::InReports, Tempo::Live, Some(&view.metrics))?;
        let recorded = recorder.as_ref().and_then(Recorder::position);
        let mut dispatcher = Dispatcher::new(shards, Some(store.reader()?), false);
        dispatcher.recorder = recorder;
        let last_round = &Mutex::new(timer::now());
        let mut chores = Chores {
            daemon: self,
            requests: sender,
            last_round,
            changes: Changes::after(store.latest_statuses()?),
            positions: alerting.positions.clone(),
            damage: store.damage.clone(),
            state: store.reader()?,
            status: Status::default(),
        };
        let lateness = wanted.iter().map(|(spec, _)| spec.lateness).max().unwrap_or_default();
        let writer = LiveWriter::start(store, output, recorded);
        let committer = LiveCommitter::start(writer, output, alerting, COJUMP_PATIENCE + lateness)?;
        let outcome = thread::scope(|scope| {
            scope.spawn(move || Intake::new(dispatcher, view).run(queue));
            let committing = scope.spawn(move || {
                let committed = committer.run(results, &requests, last_round);
                output.closed.notify_one();
                committed
            });
            let do_chore = |chore, feeds: &mut Feeds| chores.run(chore, feeds);
            let supervised =
                runtime.block_on(supervise(feeds, wanted, view, &output.closed, do_chore));
            supervised.and(committing.join().unwrap_or_else(|cause| panic::resume_unwind(cause)))
        });
        // A read of standard input cannot be cancelled.
        runtime.shutdown_background();
        outcome.and(store.rescue().map_err(EngineError::Gone))
    }
}

fn warn_of_positions(settings: &Reloadable) {
    if let Some(positions) = settings.positions_without_feed() {
        warn!("no feed has the symbols of {positions}, so no alert will come for them");
    }
}

impl Chores<'_> {
    fn run(&mut self, chore: Chore, feeds: &mut Feeds) {
        match chore {
            Chore::Reload => self.reload(feeds),
            Chore::CheckHealth => self.check_health(feeds),
            Chore::EachMinute => self.status.log(&feeds.list(), &self.daemon.output.view),
            Chore::EachHour => self.prune(),
        }
    }

    fn check_health(&mut self, feeds: &Feeds) {
        let view = &self.daemon.output.view;
        self.daemon.output.check();
        for damage in self.damage.take_new() {
            view.metrics.state_damage.inc();
            error!(
                "the state file is damaged in {damage}, and that is passed over; jumpwatch check --state lists all damage"
            );
        }
        if timer::since(*lock(self.last_round)) > LONGEST_COMMIT {
            let problem = "a commit hangs, and holds up the alerts; check the disk";
            view.health.report_problem(Written::State, Some(problem.to_owned()));
        }
        let mut statuses = self.changes.of_feeds(&feeds.list());
        statuses.extend(self.changes.of_outputs(&view.health));
        statuses.extend(self.changes.of_sinks(&view.health.sinks()));
        statuses
            .extend(self.changes.of_positions(self.positions.as_ref().map(|file| file.outcome())));
        if !statuses.is_empty() {
            _ = self.requests.send(Request::Announce(statuses));
        }
    }

    fn reload(&mut self, feeds: &mut Feeds) {
        if let Err(cause) = self.try_to_reload(feeds) {
            error!("nothing was reloaded: {cause}");
        }
    }

    fn try_to_reload(&mut self, feeds: &mut Feeds) -> Result<(), Box<dyn Error>> {
        let view = &self.daemon.output.view;
        let wanted = (self.daemon.reload)()?;
        wanted.check(feeds, view, &self.state)?;
        warn_of_positions(&wanted);
        self.positions.clone_from(&wanted.alerting.positions);
        // The market stage has to know the groups before an instrument joins one.
        _ = self.requests.send(Request::Follow(wanted.alerting));
        feeds.set_preferences(wanted.preferences);
        feeds.follow(wanted.feeds, &view.metrics);
        Ok(())
    }

    fn prune(&self) {
        let Some(age) = self.daemon.retention else { return };
        _ = self.requests.send(Request::Prune(Timestamp::wall().plus(-nanos(age))));
        if let Some(Err(cause)) = self.daemon.recordings.map(|folder| recording::prune(folder, age))
        {
            warn!("old recordings were not removed: {cause}");
        }
    }
}
