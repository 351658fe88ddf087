//! Runs the engine on files or recordings, at full speed or at a pace.
//!
//! A thread of its own reads the input, and [`pace`] hands it to the shards. The calling thread takes
//! their results through [`commit`], where a [`writer`] stores whole days.

mod commit;
mod pace;
mod writer;

use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::{panic, thread};

use super::EngineError;
use super::dispatch::Dispatcher;
use super::shards::{Shards, Tempo};
use crate::alert::{AlertStage, DryRun};
use crate::clean::Dropped;
use crate::feed::file::ReadError;
use crate::feed::{Consume, REPLAY};
use crate::metrics::FeedMetrics;
use crate::output::OutputError;
use crate::sink::Deliveries;
use crate::store::{Store, StoredDays};
use crate::universe::{Keeping, Report, Totals};
use crate::web::LiveView;
use commit::ReplayCommitter;
use pace::Pacer;

/// Takes what is new, in order.
pub type Show<'a> = dyn FnMut(Vec<Report>) -> Result<(), OutputError> + 'a;

#[derive(Clone, Copy, Default)]
pub struct Replay {
    /// So many times real time.
    pub speed: Option<f64>,
    /// Whether the rows of all instruments come in the order of their times.
    pub is_sorted: bool,
    /// The end of a file closes the days; that of a recording does not.
    pub closes_days: bool,
    /// Whether its days take the place of stored ones. Otherwise only a fuller day does.
    pub replaces: bool,
}

/// Where a replay's alerts go.
#[derive(Default)]
pub enum Alerts {
    #[default]
    Nowhere,
    DryRun(Box<DryRun>),
    /// To the sinks, by way of the state's outbox or else of one in memory.
    Sinks(Deliveries),
}

pub struct ReplayEngine<'a> {
    pub threads: NonZeroUsize,
    pub state: Option<&'a mut Store>,
    pub stage: AlertStage,
    pub alerts: Alerts,
    pub view: Option<&'a LiveView>,
}

pub struct Replayed {
    pub totals: Totals,
    pub stored_days: StoredDays,
    pub dry_run: Option<DryRun>,
    /// A line for each sink that has not taken all of its alerts.
    pub undelivered: Vec<String>,
    /// Why the input ended early. The results up to there are written all the same.
    pub reading: Result<(), EngineError>,
}

impl<'a> ReplayEngine<'a> {
    /// An engine that finds the market's events, and has neither sinks nor anyone who watches.
    pub fn plain(threads: NonZeroUsize, state: Option<&'a mut Store>) -> Self {
        Self { threads, state, stage: AlertStage::default(), alerts: Alerts::Nowhere, view: None }
    }

    pub fn run(
        self,
        replay: Replay,
        read: impl FnOnce(&mut Consume<'_>) -> Result<(), ReadError> + Send,
        show: &mut Show<'_>,
    ) -> Result<Replayed, EngineError> {
        let keeping = if self.state.is_some() { Keeping::InReports } else { Keeping::Nothing };
        let metrics = self.view.map(|view| &view.metrics);
        let (shards, results) = Shards::start(self.threads, keeping, Tempo::Replay, metrics)?;
        let reader = self.state.as_deref().map(Store::reader).transpose()?;
        let dispatcher = Dispatcher::new(shards, reader, replay.replaces);
        let feed_metrics = self.view.map(show_as_feed);
        let committer = ReplayCommitter::new(self, replay.replaces, show)?;
        thread::scope(|scope| {
            let feeding = scope.spawn(move || feed(replay, dispatcher, feed_metrics, read));
            let committed = committer.run(results);
            let (totals, reading) =
                feeding.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
            committed.map(|replayed| Replayed { totals, reading, ..replayed })
        })
    }
}

/// Shows the replay in `view` as a feed that is up, and gives that feed's metrics.
fn show_as_feed(view: &LiveView) -> FeedMetrics {
    let feed = view.metrics.feed(REPLAY);
    feed.up.set(1);
    view.health.set_feeds(vec![(REPLAY.to_owned(), feed.clone())]);
    view.health.set_problem("feeds", None);
    feed
}

/// Reads the whole input into the shards, and gives their totals with how the reading ended.
fn feed(
    replay: Replay,
    dispatcher: Dispatcher,
    metrics: Option<FeedMetrics>,
    read: impl FnOnce(&mut Consume<'_>) -> Result<(), ReadError>,
) -> (Totals, Result<(), EngineError>) {
    let mut pacer = Pacer::new(replay, dispatcher, metrics.is_some());
    let mut sent = Ok(());
    let mut counted = Dropped::default();
    let read = read(&mut |inputs, tally| {
        if let Some(feed) = &metrics {
            feed.dropped_since(&counted, &tally.dropped);
            counted = tally.dropped.clone();
        }
        sent = pacer.send_all(inputs);
        if sent.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    (pacer.finish(), read.map_err(Into::into).and(sent))
}
