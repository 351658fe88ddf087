//! Shows what a daemon or a worker finds: in its view, in `--out` and on standard output.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tracing::{error, warn};

use super::appended::Ends;
use super::folder::DaemonFolder;
use super::log::{self, CalendarNotes};
use super::queued::Queued;
use super::{OutputError, Pace, Writer, stdout};
use crate::event::Status;
use crate::health::Written;
use crate::universe::Report;
use crate::web::LiveView;
use crate::{lock, timer};

const QUEUED_BATCHES: usize = 4096;
/// A reader that takes nothing for this long is not waited for.
const PATIENCE: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_secs(1);
/// Wrong stamps mostly hit all symbols of a feed, so the log names one of them so often.
const REWIND_LOG_INTERVAL: Duration = Duration::from_secs(60);

pub struct LiveOutput {
    stdout: Queued<Vec<Report>>,
    is_pipe_closed: Arc<AtomicBool>,
    folder: Option<Mutex<LiveFolder>>,
    calendars: Mutex<CalendarNotes>,
    /// When the log last said that a symbol has gone back from wrong stamps.
    rewind_logged: Mutex<Option<Instant>>,
    pub view: Arc<LiveView>,
    /// Told once nobody can read the output any more.
    pub closed: Notify,
}

struct LiveFolder {
    path: PathBuf,
    name: String,
    files: DaemonFolder,
    failed: Option<Instant>,
}

impl LiveOutput {
    /// `ends` is what [`keep`](Self::keep) last gave to the state, if that run was killed.
    pub fn start(
        is_json: bool,
        folder: Option<&Path>,
        has_rolling: bool,
        ends: Option<&str>,
        view: &Arc<LiveView>,
    ) -> Result<Self, OutputError> {
        let folder = folder.map(|path| {
            LiveFolder::open(path, has_rolling, ends).map_err(OutputError::at(path.display()))
        });
        let (mut writer, is_pipe_closed) =
            (stdout(is_json, Pace::Live), Arc::<AtomicBool>::default());
        let is_closed = Arc::clone(&is_pipe_closed);
        let write = move |news: Vec<Report>| {
            let failure =
                writer.write_through(&news).map_err(OutputError::at("standard output")).err()?;
            is_closed.store(matches!(failure, OutputError::PipeClosed), Ordering::Relaxed);
            Some(failure.to_string())
        };
        Ok(Self {
            folder: folder.transpose()?.map(Mutex::new),
            stdout: Queued::start(QUEUED_BATCHES, write),
            is_pipe_closed,
            calendars: Mutex::default(),
            rewind_logged: Mutex::default(),
            view: Arc::clone(view),
            closed: Notify::new(),
        })
    }

    /// Writes to `--out`, before the commit that is to hold what this gives: its [`ends`](Self::ends), if they have moved.
    pub fn keep(&self, news: &[Report]) -> Option<String> {
        let mut folder = lock(self.folder.as_ref()?);
        let has_rows = news.iter().any(|it| matches!(it, Report::Event(_) | Report::Bar(_)));
        if folder.failed.is_some_and(|failed| timer::since(failed) < RETRY) {
            news.iter().for_each(|report| _ = folder.files.write(report));
            return None;
        } else if !has_rows && folder.failed.is_none() {
            return None;
        }
        let failure = folder.files.write_through(news).err();
        folder.failed = failure.is_some().then(timer::now);
        let problem =
            failure.map(|cause| format!("cannot write to {}: {cause}", folder.path.display()));
        drop(folder);
        self.view.health.report_problem(Written::Folder, problem);
        self.ends()
    }

    /// How far `--out` has been written, as JSON.
    pub fn ends(&self) -> Option<String> {
        let folder = lock(self.folder.as_ref()?);
        serde_json::to_string(&folder.files.ends(folder.name.clone())).ok()
    }

    /// For a worker, which has no commit that the folder would have to precede.
    pub fn keep_and_show(&self, news: Vec<Report>) {
        self.keep(&news);
        self.show(news);
    }

    pub fn show(&self, mut news: Vec<Report>) {
        let mut calendars = lock(&self.calendars);
        for report in &news {
            self.view.take(report);
            calendars.take(report);
            if let Some(status) = report.rewind() {
                self.log_rewind(status);
            }
        }
        drop(calendars);
        news.retain(|report| matches!(report, Report::Event(_) | Report::Joined(_)));
        if !news.is_empty() && !self.is_pipe_closed.load(Ordering::Relaxed) {
            self.stdout.send(news, PATIENCE);
        }
    }

    fn log_rewind(&self, status: &Status) {
        let mut logged = lock(&self.rewind_logged);
        if logged.is_none_or(|last| last.elapsed() >= REWIND_LOG_INTERVAL) {
            *logged = Some(Instant::now());
            warn!(
                symbol = status.name,
                "{}; any other such symbols are in the status events", status.reason
            );
        }
    }

    /// Reports the pipes that are not being read. Call it often.
    pub fn check(&self) {
        self.view.health.report_problem(Written::Log, log::check());
        match self.has_no_reader() {
            true => self.closed.notify_one(),
            false => self
                .view
                .health
                .report_problem(Written::Stdout, self.stdout.problem("standard output")),
        }
    }

    /// With a folder, the events are still wanted.
    pub fn has_no_reader(&self) -> bool {
        self.folder.is_none() && self.is_pipe_closed.load(Ordering::Relaxed)
    }

    /// Waits for as long as the reader keeps reading.
    pub fn finish(&self) {
        if !self.stdout.flush() {
            error!("standard output is not being read, and lacks the last events");
        }
        if let Some(problem) = self.view.health.write_problem(Written::Folder) {
            error!("{problem}; it lacks the last events");
        }
    }
}

impl LiveFolder {
    fn open(path: &Path, has_rolling: bool, ends: Option<&str>) -> io::Result<Self> {
        if let Some(ends) = ends.and_then(|json| serde_json::from_str::<Ends>(json).ok())
            && let Some(unsaved) = ends.move_rest(path)?
        {
            warn!(
                "the last run did not stop by itself; the rows that it wrote and did not store are now in {}",
                unsaved.display()
            );
        }
        let files = DaemonFolder::append_to(path, has_rolling)?;
        Ok(Self { path: path.to_owned(), name: Ends::name_of(path), files, failed: None })
    }
}
