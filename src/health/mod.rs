//! How the parts of a running engine are doing.
//!
//! Each part posts its problems on the [`HealthBoard`]. The routes read the board for `/readyz` and
//! the page, and [`Changes`] turns what lasts into `status` events.

mod changes;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use prometheus::IntGauge;
use tracing::{error, info};

pub use changes::Changes;

use crate::alert::Mutes;
use crate::lock;
use crate::metrics::{FeedMetrics, Metrics};

/// A sink's name, and how its last delivery went if there was one.
pub type SinkOutcome = (Arc<str>, Option<Result<(), String>>);

/// What a daemon writes.
#[derive(Clone, Copy)]
pub enum Written {
    State,
    Folder,
    Recording,
    Stdout,
    Log,
}

pub struct HealthBoard {
    /// The problems, by the name of the part that has them.
    problems: Mutex<BTreeMap<String, String>>,
    /// A gauge for each of [`Written::ALL`].
    write_failing: [IntGauge; Written::ALL.len()],
    feeds: Mutex<Vec<(String, FeedMetrics)>>,
    sinks: Mutex<Vec<SinkOutcome>>,
    mutes: Mutex<Mutes>,
}

impl Written {
    pub const ALL: [Self; 5] =
        [Self::State, Self::Folder, Self::Recording, Self::Stdout, Self::Log];

    /// The output's name in events and metrics.
    pub fn name(self) -> &'static str {
        ["state", "out", "recording", "stdout", "log"][self as usize]
    }
}

impl HealthBoard {
    pub fn new(metrics: &Metrics) -> Self {
        Self {
            problems: Mutex::default(),
            write_failing: Written::ALL.map(|part| metrics.write_failing(part.name())),
            feeds: Mutex::default(),
            sinks: Mutex::default(),
            mutes: Mutex::default(),
        }
    }

    /// Shows that one `part` cannot be written, and logs when that starts and ends.
    pub fn report_problem(&self, part: Written, problem: Option<String>) {
        let output = part.name();
        if self.set_problem(output, problem.clone()) {
            self.write_failing[part as usize].set(problem.is_some().into());
            match problem {
                Some(problem) => error!(output, "{problem}; the monitor and its alerts go on"),
                None => info!(output, "it is being written again"),
            }
        }
    }

    pub fn write_problem(&self, part: Written) -> Option<String> {
        lock(&self.problems).get(part.name()).cloned()
    }

    /// Sets or clears the problem of one `part`, and says whether that is a change.
    pub fn set_problem(&self, part: &str, problem: Option<String>) -> bool {
        let mut problems = lock(&self.problems);
        match problem {
            Some(problem) => problems.insert(part.to_owned(), problem).is_none(),
            None => problems.remove(part).is_some(),
        }
    }

    pub fn problems(&self) -> Vec<String> {
        lock(&self.problems).values().cloned().collect()
    }

    pub fn set_feeds(&self, feeds: Vec<(String, FeedMetrics)>) {
        *lock(&self.feeds) = feeds;
    }

    pub fn feeds(&self) -> Vec<(String, FeedMetrics)> {
        lock(&self.feeds).clone()
    }

    pub fn set_sinks(&self, sinks: Vec<SinkOutcome>) {
        *lock(&self.sinks) = sinks;
    }

    pub fn sinks(&self) -> Vec<SinkOutcome> {
        lock(&self.sinks).clone()
    }

    pub fn set_mutes(&self, mutes: Mutes) {
        *lock(&self.mutes) = mutes;
    }

    pub fn mutes(&self) -> Mutes {
        lock(&self.mutes).clone()
    }
}
