//! What a command writes for its user: standard output, the `--out` folder and the log.

mod appended;
mod date_span;
mod dates;
mod day_table;
mod dry_run;
mod folder;
mod json_lines;
mod lines;
mod live;
mod log;
mod pooled;
mod queued;
pub mod review;
pub mod shock_study;
mod state_table;
pub mod tables;
mod terminal;
mod top;

use std::io;
use std::path::{Path, PathBuf};

pub use date_span::DateSpan;
pub use dry_run::write_dry_run;
pub use folder::Folder;
pub use live::LiveOutput;
pub use log::{LogFormat, Stderr, start_log};
pub use pooled::{InstrumentSpans, write_pooled};
pub use state_table::write_state_table;
pub use tables::TableFormat;

use crate::event::{Event, Summary};
use crate::report::About;
use crate::universe::Report;
use json_lines::JsonLines;
use terminal::Terminal;

/// Takes every result, and writes those that concern it.
pub trait Writer: Send {
    fn write(&mut self, report: &Report) -> io::Result<()>;

    fn flush(&mut self) -> io::Result<()>;

    /// Takes the results of `--pool`, which come after all others but the summary.
    fn write_pooled(&mut self, _: &[InstrumentSpans]) -> io::Result<()> {
        Ok(())
    }

    /// After the last result of a run that has an end.
    fn finish(&mut self, _: &Summary, _: &About) -> io::Result<()> {
        Ok(())
    }

    fn write_through(&mut self, reports: &[Report]) -> io::Result<()> {
        reports.iter().try_for_each(|report| self.write(report)).and_then(|()| self.flush())
    }
}

fn stdout(is_json: bool, pace: Pace) -> Box<dyn Writer> {
    if is_json { Box::new(JsonLines::new(io::stdout())) } else { Box::new(Terminal::new(pace)) }
}

#[derive(Debug, thiserror::Error)]
pub enum OutputError {
    /// Its reader has seen enough.
    #[error("standard output is closed")]
    PipeClosed,
    #[error("cannot write to {place}: {cause}")]
    Write { place: String, cause: io::Error },
}

impl OutputError {
    /// For `map_err` on writing to `place`.
    pub fn at(place: impl ToString) -> impl FnOnce(io::Error) -> Self {
        move |cause| match cause.kind() {
            io::ErrorKind::BrokenPipe => Self::PipeClosed,
            _ => Self::Write { place: place.to_string(), cause },
        }
    }
}

/// How the results come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// Without an end.
    Live,
    /// At the pace of a market, and somebody may be watching.
    Streamed,
    /// As fast as they can, so that only the end is read.
    FlatOut,
}

/// A replay's standard output and folder, as one.
pub struct Output {
    /// `None` once its pipe has closed; the folder is still wanted then.
    stdout: Option<Box<dyn Writer>>,
    folder: Option<(PathBuf, Folder)>,
}

impl Output {
    pub fn open(
        is_json: bool,
        folder: Option<&Path>,
        format: TableFormat,
        has_rolling: bool,
        pace: Pace,
    ) -> Result<Self, OutputError> {
        let create = |path: &Path| {
            let folder = Folder::for_replay(path, format, has_rolling)
                .map_err(OutputError::at(path.display()))?;
            Ok((path.to_owned(), folder))
        };
        Ok(Self { stdout: Some(stdout(is_json, pace)), folder: folder.map(create).transpose()? })
    }

    pub fn replace_stdout(&mut self, other: Option<Box<dyn Writer>>) {
        self.stdout = other;
    }

    pub fn write_pooled(&mut self, pooled: &[InstrumentSpans]) -> Result<(), OutputError> {
        if let Some((path, folder)) = &mut self.folder {
            folder.write_pooled(pooled).map_err(OutputError::at(path.display()))?;
        }
        let Some(stdout) = &mut self.stdout else { return Ok(()) };
        stdout.write_pooled(pooled).map_err(OutputError::at("standard output"))
    }

    /// Ends a replay's output. The report is written whatever becomes of standard output.
    pub fn finish(
        &mut self,
        summary: &Summary,
        about: &About,
        on_report: impl FnOnce(&Path),
    ) -> Result<(), OutputError> {
        let written = self.write(&[Report::Event(Event::Summary(Box::new(summary.clone())))]);
        let finished = self.stdout.iter_mut().try_for_each(|it| it.finish(summary, about));
        let written = written.and(finished.map_err(OutputError::at("standard output")));
        let Some((path, folder)) = &mut self.folder else { return written };
        folder.finish(summary, about).map_err(OutputError::at(path.display()))?;
        on_report(&path.join("report.html"));
        written
    }

    /// Writes `reports` through, so that what was found is kept whatever happens next.
    pub fn write(&mut self, reports: &[Report]) -> Result<(), OutputError> {
        let kept = self.folder.as_mut().map_or(Ok(()), |(path, folder)| {
            folder.write_through(reports).map_err(OutputError::at(path.display()))
        });
        let Some(stdout) = &mut self.stdout else { return kept };
        match stdout.write_through(reports).map_err(OutputError::at("standard output")) {
            Err(OutputError::PipeClosed) if self.folder.is_some() => {
                self.stdout = None;
                kept
            }
            shown => kept.and(shown),
        }
    }
}
