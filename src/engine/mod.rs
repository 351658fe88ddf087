//! The local driver, for `replay`, `run` and `demo`.
//!
//! A source's inputs go through the [`Dispatcher`] to shards, each with a universe. Their answers are
//! merged in order, and pass the market stage, the alerts and a commit on their way to the observers.

mod alerts;
mod commit;
pub mod daemon;
mod dispatch;
mod judging;
mod repair;
mod replay;
mod results;
mod shard;
mod shards;
mod state_writer;

use std::num::NonZeroUsize;
use std::sync::Mutex;
use std::time::Duration;
use std::{io, panic, thread};

pub use alerts::{AlertStage, Alerting, SinkOutcome};
pub use dispatch::CHANGES_INTERVAL;
pub use repair::{StoredDays, forget};
pub use replay::{Replay, Replayed};

use crate::feed::file::ReadError;
use crate::feed::live::FeedError;
use crate::lock;
use crate::output::{LiveOutput, OutputError};
use crate::store::{SharedStore, StoreError};
use crate::universe::{Keeping, Report};
use crate::web::LiveView;
use commit::Committer;
use dispatch::Dispatcher;
use shards::Shards;
use state_writer::StateWriter;

#[derive(Debug, thiserror::Error)]
pub enum EngineError {
    #[error("cannot start: {0}")]
    Start(#[from] io::Error),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the latest prices and events are not saved: the state file {0}")]
    Unsaved(StoreError),
    #[error("the state file {0}")]
    Gone(StoreError),
    #[error(transparent)]
    Read(#[from] ReadError),
    #[error(transparent)]
    Feed(#[from] FeedError),
    #[error(transparent)]
    Output(#[from] OutputError),
}

/// Takes what is new, in order.
pub type Show<'a> = dyn FnMut(Vec<Report>) -> Result<(), OutputError> + Send + 'a;

#[derive(Clone, Copy)]
pub struct Engine<'a> {
    pub threads: NonZeroUsize,
    pub state: Option<&'a SharedStore>,
    pub alerts: &'a Mutex<AlertStage>,
    pub view: Option<&'a LiveView>,
}

/// A replay stores whole days, and a daemon appends.
#[derive(Clone, Copy)]
enum Mode {
    /// Unless it `replaces` stored days, only a fuller day does.
    Replay { replaces: bool },
    /// A bar's alerts wait at most this long for the rest of that bar.
    Live { patience: Duration },
}

impl Engine<'_> {
    /// Runs `feed` on a thread of its own, and commits and shows the results as they come. A daemon has an `output`.
    fn run<T: Send>(
        self,
        (mode, output): (Mode, Option<&LiveOutput>),
        feed: impl FnOnce(Dispatcher) -> T + Send,
        show: &mut Show<'_>,
    ) -> Result<(T, StoredDays), EngineError> {
        let keeping = if self.state.is_some() { Keeping::InReports } else { Keeping::Nothing };
        let metrics = self.view.map(|view| &view.metrics);
        let (shards, results) = Shards::start(self.threads, keeping, mode, metrics)?;
        let reader = self.state.map(|store| lock(store).reader()).transpose()?;
        let writer = self.state.map(|store| StateWriter::new(store, mode, output));
        thread::scope(|scope| {
            let feeding = scope.spawn(move || feed(Dispatcher::new(shards, reader, mode)));
            let committed =
                Committer::new((mode, self.threads), writer, self.alerts, show).run(results);
            let fed = feeding.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
            committed.map(|days| (fed, days))
        })
    }
}
