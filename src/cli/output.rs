//! Standard output and the `--out` folder, as one.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use indicatif::{ProgressBar, ProgressStyle};

use super::failure::{Failure, note};
use crate::config::Options;
use crate::event::{Event, Summary};
use crate::metrics::Metrics;
use crate::pipeline::Report;
use crate::report::About;
use crate::sink::{Folder, JsonLines, Sink, Terminal};
use crate::web::{self, Board};

pub struct Output {
    /// `None` once its pipe has closed; the folder is still wanted then.
    stdout: Option<Box<dyn Sink>>,
    folder: Option<(PathBuf, Folder)>,
}

impl Output {
    pub fn open(options: &Options, is_live: bool) -> Result<Self, Failure> {
        let create = |path: &PathBuf| {
            Folder::create(path, is_live)
                .map(|folder| (path.clone(), folder))
                .map_err(Failure::writing(path.display()))
        };
        let stdout: Box<dyn Sink> = if options.json == Some(true) {
            Box::new(JsonLines::new(io::stdout()))
        } else {
            Box::new(Terminal::new(is_live))
        };
        Ok(Self { stdout: Some(stdout), folder: options.out.as_ref().map(create).transpose()? })
    }

    /// Ends a replay's output. The report is written whatever becomes of standard output.
    pub fn finish(&mut self, summary: &Summary, about: &About) -> Result<(), Failure> {
        let written = self.write(&[Report::Event(Event::Summary(Box::new(summary.clone())))]);
        let Some((path, folder)) = &mut self.folder else { return written };
        folder.write_report(summary, about).map_err(Failure::writing(path.display()))?;
        note(format_args!("the charts are in {}", path.join("report.html").display()));
        written
    }

    /// Writes `reports` through, so that what was found is kept whatever happens next.
    pub fn write(&mut self, reports: &[Report]) -> Result<(), Failure> {
        let write_to = |sink: &mut dyn Sink| {
            reports.iter().try_for_each(|report| sink.write(report)).and_then(|()| sink.flush())
        };
        let kept = self.folder.as_mut().map_or(Ok(()), |(path, folder)| {
            write_to(folder).map_err(Failure::writing(path.display()))
        });
        let Some(stdout) = &mut self.stdout else { return kept };
        match write_to(stdout.as_mut()).map_err(Failure::writing("standard output")) {
            Err(Failure::PipeClosed) if self.folder.is_some() => {
                self.stdout = None;
                kept
            }
            shown => kept.and(shown),
        }
    }
}

/// Serves a new board at `address`, and gives it with the address that was bound.
pub fn serve(address: SocketAddr, options: &Options) -> Result<(Arc<Board>, SocketAddr), Failure> {
    let board = Arc::new(Board::new(Metrics::new(options.most_metric_symbols())));
    board.set_problem("feeds", Some("starting".to_owned()));
    let bound = web::serve(address, Arc::clone(&board));
    Ok((
        board,
        bound.map_err(|cause| {
            Failure::Failed(format!("cannot listen on {address}: {cause}; pass another --listen"))
        })?,
    ))
}

/// A bar on standard error, shown only on a terminal. Without a `length` it is a spinner.
pub fn progress_bar(length: Option<u64>, counts: &str) -> ProgressBar {
    let (bar, template) = match length {
        Some(length) => (ProgressBar::new(length), format!("{{wide_bar}} {counts}, {{eta}} left")),
        None => (ProgressBar::new_spinner(), "{spinner} {elapsed}".to_owned()),
    };
    let style = ProgressStyle::with_template(&template).expect("the templates are fixed");
    bar.with_style(style).with_finish(indicatif::ProgressFinish::AndClear)
}
