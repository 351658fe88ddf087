//! The daemon: feeds on tokio, then a router, the shards and a scribe on threads of their own.

mod router;
mod scribe;
pub mod signals;
pub mod status;

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{io, panic, thread};

use tokio::sync::Notify;
use tokio::time::{Instant, interval, interval_at};
use tracing::{error, info, warn};

use crate::config::Options;
use crate::feed::live::{FeedSpec, Feeds, Intake, Registry};
use crate::feed::recording::{self, Recorder};
use crate::lock;
use crate::market::{Timestamp, nanos};
use crate::pipeline::{Layout, Pipeline, Report};
use crate::sink::{Alerting, Notifier};
use crate::store::{Store, StoreError};
use crate::web::Board;
use router::Router;
use scribe::Scribe;
use signals::{Signal, Signals};
use status::Status;

const STATUS_INTERVAL: Duration = Duration::from_secs(60);
const PRUNE_INTERVAL: Duration = Duration::from_secs(3600);

/// Beyond the feeds' lateness, a bar's alerts wait at most this long for its slowest close.
const COJUMP_PATIENCE: Duration = Duration::from_secs(6);
/// At the end, sinks get this long without progress, and this long in all. The rest stays queued.
const DRAIN: [Duration; 2] = [Duration::from_millis(1500), Duration::from_secs(5)];

/// The settings that can change while the daemon runs.
pub struct Plan {
    pub feeds: FeedList,
    pub alerting: Alerting,
}

/// Feeds, each with its symbols.
pub type FeedList = Vec<(FeedSpec, Vec<String>)>;

#[derive(Debug, thiserror::Error)]
pub enum DaemonError {
    #[error("cannot start: {0}")]
    Start(#[from] io::Error),
    #[error("{0}")]
    Feeds(String),
    #[error("the latest prices and events are not saved: the state file {0}")]
    Store(#[from] StoreError),
}

pub struct Daemon<'a> {
    pub options: &'a Options,
    pub store: &'a Arc<Mutex<Store>>,
    pub board: &'a Board,
    /// Reads the settings again.
    pub reload: &'a dyn Fn() -> Result<Plan, String>,
    /// Shows what is new; `Break` stops the daemon.
    pub publish: &'a (dyn Fn(Vec<Report>) -> ControlFlow<()> + Sync),
}

/// Tells a waiting task when it is dropped, as it is when its thread ends in any way.
struct OnEnd<'a>(&'a Notify);

impl Drop for OnEnd<'_> {
    fn drop(&mut self) {
        self.0.notify_one();
    }
}

impl Daemon<'_> {
    /// Runs until a signal, or until no feed is left. What has been read is then stored.
    pub fn run(
        &self,
        Plan { feeds, alerting }: Plan,
        recorder: Option<Recorder>,
    ) -> Result<(), DaemonError> {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(self.options.shards().get())
            .enable_all()
            .build()?;
        let (options, store, board, publish) = (self.options, self.store, self.board, self.publish);
        let notifier = &Notifier::default();
        notifier.follow(alerting, store, &board.metrics)?;
        notifier.resume(&mut lock(store))?;
        let patience =
            COJUMP_PATIENCE + feeds.iter().map(|(spec, _)| spec.lateness).max().unwrap_or_default();
        let (pipeline, results) = Pipeline::start(Layout {
            shards: options.shards(),
            is_live: true,
            has_store: true,
            metrics: Some(&board.metrics),
        })?;
        let ((intake, queue), registry, stop) =
            (Intake::new(), Registry::default(), &Notify::new());
        let router =
            Router { options, registry: registry.clone(), pipeline, recorder, store, board };
        let outcome = thread::scope(|scope| {
            let router = scope.spawn(move || {
                let _end = OnEnd(stop);
                router.run(&queue);
            });
            let scribe = scope.spawn(move || {
                let _end = OnEnd(stop);
                let publish = |news| {
                    if publish(news).is_break() {
                        stop.notify_one();
                    }
                };
                Scribe { store, board, notifier, patience, publish: &publish }.run(results)
            });
            let supervised = runtime.block_on(self.supervise(
                Feeds::new(registry, intake),
                feeds,
                notifier,
                stop,
            ));
            router.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
            let saved = scribe.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
            supervised.and(saved.map_err(DaemonError::Store))
        });
        // A read of standard input cannot be cancelled.
        runtime.shutdown_background();
        for problem in notifier.drain(DRAIN[0], DRAIN[1]) {
            warn!("{problem}; the undelivered are kept in the state");
        }
        outcome
    }

    async fn supervise(
        &self,
        mut feeds: Feeds,
        wanted: FeedList,
        notifier: &Notifier,
        stop: &Notify,
    ) -> Result<(), DaemonError> {
        let mut signals = Signals::listen()?;
        feeds.follow(wanted, &self.board.metrics);
        let (mut status, mut failures) = (Status::default(), Vec::new());
        let (mut refreshes, mut prunings) =
            (interval(Duration::from_millis(250)), interval(PRUNE_INTERVAL));
        let mut lines = interval_at(Instant::now() + STATUS_INTERVAL, STATUS_INTERVAL);
        let outcome = loop {
            tokio::select! {
                () = stop.notified() => break Ok(()),
                signal = signals.next() => match signal {
                    Signal::Stop => break Ok(()),
                    Signal::Reload => match (self.reload)() {
                        Ok(wanted) => {
                            feeds.follow(wanted.feeds, &self.board.metrics);
                            match notifier.follow(wanted.alerting, self.store, &self.board.metrics) {
                                Ok(()) => info!("reloaded the feeds, symbols, sinks and releases; other settings need a restart"),
                                Err(cause) => error!("a sink was not started: {cause}"),
                            }
                        }
                        Err(cause) => error!("nothing was reloaded: {cause}"),
                    },
                },
                end = feeds.next_end() => match end {
                    Some(Ok(())) => {}
                    Some(Err(cause)) if feeds.is_empty() => failures.push(cause),
                    Some(Err(cause)) => {
                        error!("{cause}");
                        failures.push(cause);
                    }
                    None => break failures.pop().map_or(Ok(()), |cause| Err(DaemonError::Feeds(cause))),
                },
                _ = refreshes.tick() => status::refresh(&feeds.list(), self.board),
                _ = lines.tick() => status.log(&feeds.list(), self.board),
                _ = prunings.tick() => self.prune(),
            }
        };
        self.board.set_problem("daemon", Some("stopping".to_owned()));
        feeds.stop().await;
        outcome
    }

    fn prune(&self) {
        let Some(age) = self.options.retention.map(|retention| retention.0) else { return };
        let before = Timestamp::wall().plus(-nanos(age));
        // In small steps, between which the scribe can commit.
        let failure = std::iter::repeat_with(|| lock(self.store).prune_events(before))
            .find(|more| !matches!(more, Ok(true)));
        if let Some(Err(cause)) = failure {
            warn!("old events were not removed: the state file {cause}");
        }
        if let Some(Err(cause)) =
            self.options.record.as_deref().map(|folder| recording::prune(folder, age))
        {
            warn!("old recordings were not removed: {cause}");
        }
    }
}

/// Shows a problem of one `part` in `/readyz`, and logs when it starts and ends.
fn report_problem(board: &Board, part: &str, problem: Option<String>) {
    match (board.set_problem(part, problem.clone()), problem) {
        (true, Some(problem)) => error!("{problem}; the monitor goes on, and will try again"),
        (true, None) => info!("{part} is being written again"),
        (false, _) => {}
    }
}
