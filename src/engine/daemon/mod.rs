//! Runs the engine on live feeds, until a signal.

mod health;
pub mod signals;
mod status;
mod supervise;

use std::error::Error;
use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{panic, thread};

use crossbeam::channel::{Receiver, RecvTimeoutError};
use tracing::{error, info, warn};

pub use supervise::{Ending, supervise};

use super::{AlertStage, Alerting, Dispatcher, Engine, EngineError, Mode};
use crate::event::Event;
use crate::feed::live::{Batch, FeedList, Feeds};
use crate::feed::recording::{self, Recorder};
use crate::lock;
use crate::market::{Timestamp, nanos};
use crate::output::LiveOutput;
use crate::store::SharedStore;
use crate::universe::{Preferences, Report, Settle};
use crate::web::LiveView;
use health::Changes;
use status::Status;
use supervise::Chore;

/// Beyond the feeds' lateness, a bar's alerts wait at most this long for its slowest close.
const COJUMP_PATIENCE: Duration = Duration::from_secs(6);
/// At the end, sinks get this long without progress, and this long in all. The rest stays queued.
const DRAIN: [Duration; 2] = [Duration::from_millis(1500), Duration::from_secs(5)];
/// Batches that are waiting are sent on as one, up to about so many inputs.
const INPUTS_A_BATCH: usize = 4096;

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
        let (output, view) = (self.output, &*self.output.view);
        let mut alerts = AlertStage::start(alerting, self.store.clone(), &view.metrics)?;
        alerts.resume()?;
        let alerts = &Mutex::new(alerts);
        let engine =
            Engine { threads: self.threads, state: Some(self.store), alerts, view: Some(view) };
        let lateness = wanted.iter().map(|(spec, _)| spec.lateness).max().unwrap_or_default();
        let mode = Mode::Live { patience: COJUMP_PATIENCE + lateness };
        let stored = Mutex::new(lock(self.store).reader()?);
        // A state that cannot be read is reported where the symbol joins.
        let latest_price =
            Arc::new(move |symbol: &_| lock(&stored).latest_price(symbol).ok().flatten());
        let (feeds, queue) = Feeds::new(self.preferences.clone(), Some(latest_price));
        let (mut status, mut changes) =
            (Status::default(), Changes::after(lock(self.store).latest_statuses()?));
        let chores = |chore, feeds: &mut Feeds| match chore {
            Chore::Reload => self.reload(feeds, alerts),
            Chore::CheckHealth => self.announce(&mut changes, feeds, alerts),
            Chore::EachMinute => status.log(&feeds.list(), view),
            Chore::EachHour => self.prune(),
        };
        let outcome = thread::scope(|scope| {
            let running = scope.spawn(move || {
                let feed = |mut dispatcher: Dispatcher| {
                    dispatcher.recorder = recorder;
                    dispatch(queue, dispatcher, view);
                };
                let ran = engine.run(mode, feed, &mut |news| {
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
        for problem in lock(alerts).drain(DRAIN[0], DRAIN[1]) {
            warn!("{problem}; the undelivered are kept in the state");
        }
        outcome
    }

    fn announce(&self, changes: &mut Changes, feeds: &Feeds, alerts: &Mutex<AlertStage>) {
        // A slow commit is not to hold up the signals.
        let found =
            changes.find(&feeds.list(), alerts.try_lock().ok().map(|alerts| alerts.sinks()));
        if found.is_empty() {
            return;
        }
        let (mut alerts, mut reports) = (lock(alerts), Vec::new());
        for event in found.into_iter().map(|status| Event::Status(Box::new(status))) {
            _ = lock(self.store).stage_event(&event);
            reports.push(Report::Event(event));
        }
        let news = alerts.take(reports, Settle::Nothing);
        // After a failure it stays staged, and the next commit reports that.
        _ = alerts.commit();
        drop(alerts);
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

/// Runs until every feed has let go of the queue, and then stops the shards.
fn dispatch(queue: Receiver<Batch>, mut dispatcher: Dispatcher, view: &LiveView) {
    let flush_recording = |dispatcher: &mut Dispatcher| {
        dispatcher
            .recorder
            .iter_mut()
            .for_each(|it| view.report_problem("the recording", it.flush()));
    };
    let (mut was_busy, mut is_busy) = (false, false);
    loop {
        let first = match queue.recv_deadline(dispatcher.changes_due) {
            Ok(batch) => Some(batch),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => break,
        };
        let (received, mut count) = (first.as_ref().map(|batch| batch.received), 0);
        for batch in first.into_iter().chain(queue.try_iter()) {
            count += batch.inputs.len();
            for (symbol, cause) in
                batch.inputs.into_iter().filter_map(|it| dispatcher.push(it).err())
            {
                error!(%symbol, "the symbol is left out: the state file {cause}");
            }
            if count >= INPUTS_A_BATCH {
                break;
            }
        }
        let mut sent = if count > 0 { dispatcher.flush(received) } else { Ok(()) };
        is_busy |= count > 1;
        if Instant::now() >= dispatcher.changes_due {
            if dispatcher.ask_for_changes(was_busy) {
                was_busy = std::mem::take(&mut is_busy);
                flush_recording(&mut dispatcher);
            }
            sent = dispatcher.flush(None);
        }
        if sent.is_err() {
            break;
        }
    }
    flush_recording(&mut dispatcher);
    dispatcher.finish(false);
}
