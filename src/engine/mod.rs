//! The local driver, for `replay`, `run` and `demo`.
//!
//! A source's inputs go through the [`Dispatcher`] to shards, each with a universe. Their answers are
//! merged in order for the one thread that commits. That thread owns the state's writing connection, the
//! alert stage and the sinks' queues: [`replay`] has it for files, and [`daemon`] for live feeds.

pub mod daemon;
mod dispatch;
mod judging;
mod mail;
mod repair;
mod replay;
mod results;
mod shard;
mod shards;

use std::io;

pub use dispatch::CHANGES_INTERVAL;
pub use repair::forget;
pub use replay::{Alerts, Replay, ReplayEngine, Replayed};

use crate::feed::file::ReadError;
use crate::feed::live::FeedError;
use crate::output::OutputError;
use crate::store::StoreError;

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
