//! A replay, an analysis and the empirical study as functions, which the command and the Python package both call.
//!
//! A job has typed settings and an [`Observer`]. It reads no command line and no `JUMPWATCH_` variable.
//! This module is not part of the library's interface, and changes with the Python package.

pub(crate) mod analysis;
pub(crate) mod empirical;
mod failure;
mod keywords;
pub(crate) mod overnight;
pub(crate) mod parts;
pub(crate) mod pooling;
pub(crate) mod replay;
mod results;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use indicatif::ProgressBar;

pub use analysis::AnalysisJob;
pub use empirical::EmpiricalJob;
pub use failure::Failure;
pub use keywords::{Keywords, gap_cause, pipeline};
pub use replay::ReplayJob;
pub use results::Results;

use crate::feed::file::Frame;

/// What a job reads.
#[derive(Default)]
pub struct JobInput {
    /// The files or folders. For a frame it is the one name by which messages call that.
    pub(crate) paths: Vec<PathBuf>,
    pub(crate) frame: Option<Frame>,
    /// Setting this from another thread ends the job soon.
    pub is_stopped: Arc<AtomicBool>,
}

/// Whoever has asked for a job, and is told what it finds out about its input.
pub trait Observer {
    /// Takes something that was assumed.
    fn note(&self, message: &str);

    /// Takes something that looks wrong.
    fn warn(&self, message: &str);

    /// The bar on which the job is to show how many of so many `bytes` it has read.
    fn progress_bar(&self, _bytes: Option<u64>) -> ProgressBar {
        ProgressBar::hidden()
    }
}

impl JobInput {
    /// The input that these files or folders hold.
    pub fn of_paths(paths: Vec<PathBuf>) -> Self {
        Self { paths, ..Self::default() }
    }

    /// The input that a table in memory holds.
    pub fn of_frame(batches: Vec<RecordBatch>, schema: SchemaRef) -> Self {
        let frame = Frame { schema, batches: batches.into() };
        Self { frame: Some(frame), ..Self::of_paths(vec!["the frame".into()]) }
    }

    fn is_stopped(&self) -> bool {
        self.is_stopped.load(Ordering::Relaxed)
    }
}
