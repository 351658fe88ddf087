//! `jumpwatch replay`.

mod review;

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Duration;
use std::{panic, thread};

use super::failure::Failure;
use super::output::{Output, progress_bar};
use crate::config::Options;
use crate::event::Event;
use crate::feed::file::{FileFeed, ReadError, Source};
use crate::monitor::{Monitor, Settings};
use crate::pipeline::{Pipeline, Report, Totals};
use crate::sink::Folder;
use review::Review;

#[derive(clap::Args)]
#[command(after_help = "Each setting is also a variable, as JUMPWATCH_BAR_STAMP for --bar-stamp.")]
pub struct Command {
    /// Files, plain or gzipped, or folders of them; - is standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    options: Options,
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let options = self.options.with_file()?;
        let mut feed = FileFeed::open(&self.paths, &options.for_files())?;
        let settings = feed
            .sources()
            .iter()
            .map(|source| settings_of(source, &options))
            .collect::<Result<Vec<_>, _>>()?;
        refuse_to_overwrite(feed.sources(), &options)?;
        review::announce(&mut feed, &settings);

        let mut output = Output::open(&options)?;
        let (pipeline, results) = Pipeline::start(options.shards())
            .map_err(|cause| Failure::Failed(format!("cannot start a thread: {cause}")))?;
        let bytes_read = feed.progress();
        let progress = progress_bar(
            feed.sources().iter().map(|source| source.bytes).sum(),
            "{bytes} of {total_bytes}",
        );
        progress.enable_steady_tick(Duration::from_millis(200));
        let mut review = Review::default();
        let (written, (read, totals)) = thread::scope(|scope| {
            let reader = scope.spawn(|| {
                read_into(pipeline, &mut feed, &settings, || {
                    progress.set_position(bytes_read.get())
                })
            });
            let written = results.filter(|reports| !reports.is_empty()).try_for_each(|reports| {
                review.count(&reports);
                progress.suspend(|| output.write(&reports))
            });
            (written, reader.join().unwrap_or_else(|cause| panic::resume_unwind(cause)))
        });
        progress.finish_and_clear();
        written?;

        let summary = review.summary(&feed, &totals);
        let written = output.write(&[Report::Event(Event::Summary(Box::new(summary.clone())))]);
        review.warn(&feed, &summary, &options);
        read?;
        review::accept(&feed, &summary, &totals)?;
        written
    }
}

fn settings_of(source: &Source, options: &Options) -> Result<Settings, Failure> {
    let settings = options.for_monitor(source.calendar.clone(), source.spacing);
    settings.check().map_err(|cause| Failure::Refused(format!("{}: {cause}", source.name)))?;
    Ok(settings)
}

fn refuse_to_overwrite(sources: &[Source], options: &Options) -> Result<(), Failure> {
    let results = options.out.iter().flat_map(|folder| Folder::files(folder));
    let results: Vec<PathBuf> = results.filter_map(|path| path.canonicalize().ok()).collect();
    match sources
        .iter()
        .find(|source| source.path.canonicalize().is_ok_and(|path| results.contains(&path)))
    {
        Some(source) => Err(Failure::Refused(format!(
            "--out would overwrite the input {}; choose another folder",
            source.name
        ))),
        None => Ok(()),
    }
}

/// Sends every row through the pipeline, and ends the open days even if the reading fails.
fn read_into(
    mut pipeline: Pipeline,
    feed: &mut FileFeed,
    settings: &[Settings],
    on_batch: impl Fn(),
) -> (Result<(), ReadError>, Totals) {
    let read = feed.read(|feed: &FileFeed, rows: &[_]| {
        for (symbol, source) in feed.instruments_from(pipeline.instruments()) {
            pipeline.add(
                Monitor::new(symbol.clone(), &settings[*source])
                    .expect("the settings were checked"),
            );
        }
        on_batch();
        pipeline.send(rows).map_or(ControlFlow::Break(()), ControlFlow::Continue)
    });
    (read, pipeline.finish())
}
