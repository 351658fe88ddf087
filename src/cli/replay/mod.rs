//! `jumpwatch replay`.

mod alerts;
mod driver;
mod review;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{panic, thread};

use jiff::tz::TimeZone;

use super::failure::{Failure, note, warn};
use super::output::{Output, progress_bar, serve};
use crate::config::{Options, recorded_settings};
use crate::feed::Row;
use crate::feed::file::{BytesRead, FileFeed, ReadError, Source};
use crate::feed::recording::{Item, Recordings};
use crate::figures;
use crate::market::Calendar;
use crate::monitor::Settings;
use crate::pipeline::{Layout, Pipeline, Report, Totals};
use crate::report::About;
use crate::sink::Folder;
use crate::store::{DayKeeper, Store};
use alerts::Alerts;
use driver::Driver;
use review::Review;
pub(super) use review::assumptions;

#[derive(clap::Args)]
#[command(after_help = "Each setting is also a variable, as JUMPWATCH_BAR_STAMP for --bar-stamp.")]
pub struct Command {
    /// Tick or bar files, plain or compressed, recordings, or folders of them; - is standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Pace the replay at N times real time; pauses are cut to five minutes
    #[arg(long, value_name = "N", env = "JUMPWATCH_SPEED", hide_env = true, value_parser = super::simulate::within(0.001..=1e12))]
    speed: Option<f64>,
    /// Send alerts to the config's sinks, which a replay otherwise leaves alone
    #[arg(long)]
    notify: bool,
    #[command(flatten)]
    options: Options,
}

/// A replay whose input has ended.
struct Ended {
    output: Output,
    review: Review,
    totals: Totals,
    /// Why the input ended early. The results up to there are written all the same.
    reading: Result<(), Failure>,
    delivery: Result<(), Failure>,
}

impl Command {
    pub fn run(mut self) -> Result<(), Failure> {
        if self.options.record.is_some() {
            return Err(Failure::refused(
                "--record is for live feeds; a file can be replayed again as it is",
            ));
        }
        self.options = self.options.with_file()?;
        match Recordings::find(&self.paths, self.options.symbols.clone())? {
            Some(recordings) => self.replay_recordings(recordings),
            None => self.replay_tables(),
        }
    }

    fn replay_tables(&self) -> Result<(), Failure> {
        let mut reading = self.options.for_files();
        // One pace for all symbols needs them in one order.
        reading.sort |=
            self.speed.is_some() && self.paths.iter().all(|path| path.is_file() || path.is_dir());
        let mut feed = FileFeed::open(&self.paths, &reading)?;
        let settings = settings_of(feed.sources(), &self.options)?;
        self.refuse_to_overwrite(feed.sources().iter().map(|source| source.input.path.as_path()))?;
        let notes = assumptions(&mut feed, &settings);
        notes.iter().for_each(note);

        let (progress, length) =
            (feed.progress(), feed.sources().iter().map(|source| source.input.bytes).sum());
        let mut ended = self.drive(&progress, length, true, |driver| {
            driver.tells_the_time = reading.sort && self.speed.is_some();
            feed.read(|feed: &FileFeed, rows: Vec<Row>| {
                let mut new = feed.instruments_from(driver.instruments()).iter();
                let added = new.try_for_each(|(symbol, source)| {
                    driver.add(driver.instruments(), symbol, &settings[*source], None)
                });
                let sent = added.and_then(|()| driver.send_rows(rows, &feed.tally));
                driver.flow(sent)
            })
        })?;
        let summary =
            ended.review.summary(&feed.tally, &ended.totals, feed.sources()[0].calendar.zone());
        let warnings = ended.review.warnings(&feed, &summary, &self.options);
        let verdict = review::accept(&feed, &summary, &ended.totals);
        let names: Vec<&str> =
            feed.sources().iter().map(|source| source.input.name.as_str()).collect();
        let mut about = about(figures::first_of(&names, 1), &settings, notes);
        about.warnings.extend(
            [&ended.reading, &verdict]
                .into_iter()
                .filter_map(|outcome| Some(outcome.clone().err()?.message()))
                .chain(warnings.clone()),
        );
        let written = ended.output.finish(&summary, &about);
        warnings.iter().for_each(warn);
        ended.reading?;
        verdict.and(written).and(ended.delivery)
    }

    fn replay_recordings(&self, mut recordings: Recordings) -> Result<(), Failure> {
        self.refuse_to_overwrite(recordings.paths())?;
        let assumed =
            "a recording, replayed with the settings that it was made with unless others are given";
        note(assumed);
        let (progress, length) = (
            recordings.progress(),
            recordings.paths().map(|path| Some(path.metadata().ok()?.len())).sum(),
        );
        let mut used = Vec::new();
        let mut ended = self.drive(&progress, length, false, |driver| {
            recordings.read(|item| {
                let outcome = match item {
                    Item::Messages(messages) => driver.send_messages(messages),
                    Item::Instrument { id, symbol, settings, state } => {
                        self.options.with_recorded(settings).map_err(Failure::from).and_then(
                            |options| {
                                let settings = options.for_monitor(
                                    options.calendar_choice().resolve(Calendar::always_open()),
                                    None,
                                );
                                if !used.contains(&settings) {
                                    used.push(settings.clone());
                                }
                                driver.add(id, &symbol, &settings, Some(state))
                            },
                        )
                    }
                };
                driver.flow(outcome)
            })
        })?;
        let summary = ended.review.summary(
            &recordings.tally,
            &ended.totals,
            &used.first().map_or(TimeZone::UTC, |settings| settings.calendar.zone().clone()),
        );
        let mut about = about(
            figures::counted(recordings.paths().count() as u64, "recording"),
            &used,
            vec![assumed.to_owned()],
        );
        about.warnings.extend(
            ended
                .reading
                .clone()
                .err()
                .map(Failure::message)
                .into_iter()
                .chain(recordings.tally.notes.clone()),
        );
        let written = ended.output.finish(&summary, &about);
        recordings.tally.notes.iter().for_each(warn);
        ended.reading?;
        review::require_ticks(&summary).and(written).and(ended.delivery)
    }

    /// Runs `read` on a thread of its own, and stores and writes the results as they come.
    fn drive(
        &self,
        bytes_read: &BytesRead,
        length: Option<u64>,
        closes_days: bool,
        read: impl FnOnce(&mut Driver<'_>) -> Result<(), ReadError> + Send,
    ) -> Result<Ended, Failure> {
        let options = &self.options;
        let state = options.state.as_deref();
        let store = state
            .map(|path| {
                Store::open(path)
                    .map(|store| Arc::new(Mutex::new(store)))
                    .map_err(Failure::of_store(path))
            })
            .transpose()?;
        let served = options.listen.map(|address| serve(address, options)).transpose()?;
        let board = served.as_ref().map(|(board, address)| {
            note(format_args!("listening on http://{address} until the replay ends"));
            board.set_problem("feeds", None);
            board.as_ref()
        });
        let alerts =
            Alerts::start(options, self.notify, store.as_ref(), board.map(|board| &board.metrics))?;
        let (mut output, mut review) = (Output::open(options, false)?, Review::default());
        let layout = Layout {
            shards: options.shards(),
            is_live: false,
            has_store: store.is_some(),
            metrics: board.map(|board| &board.metrics),
        };
        let (pipeline, mut results) = Pipeline::start(layout)
            .map_err(|cause| Failure::Failed(format!("cannot start a thread: {cause}")))?;
        let instruments = AtomicUsize::new(0);
        let mut driver =
            Driver::new(pipeline, state.zip(store.as_deref()), board, self.speed, &instruments);
        let mut keeper = state.zip(store.as_deref().map(DayKeeper::new));

        let progress = progress_bar(length, "{bytes} of {total_bytes}");
        progress.enable_steady_tick(Duration::from_millis(200));
        let (written, (totals, reading)) = thread::scope(|scope| {
            let reader = scope.spawn(move || {
                let read = read(&mut driver).map_err(Failure::from);
                let (totals, driven) = driver.finish(closes_days);
                (totals, read.and(driven))
            });
            let mut write = |mut reports: Vec<Report>, is_end: bool| {
                progress.set_position(bytes_read.get());
                for report in &mut reports {
                    alerts.notifier.label(report);
                    // The clock of a paced file has no instruments of its own.
                    if let (Report::Horizon(horizon), true) = (report, closes_days) {
                        horizon.active = instruments.load(Ordering::Relaxed);
                    }
                }
                if let Some((path, keeper)) = &mut keeper {
                    let mut all = std::mem::take(&mut reports).into_iter();
                    all.try_for_each(|report| keeper.take(report, &mut reports))
                        .map_err(Failure::of_store(path))?;
                    if is_end && !closes_days {
                        keeper.keep_open_days().map_err(Failure::of_store(path))?;
                    }
                }
                let reports = alerts.take(reports, is_end)?;
                review.count(&reports);
                board.iter().for_each(|board| reports.iter().for_each(|report| board.take(report)));
                match if reports.is_empty() {
                    Ok(())
                } else {
                    progress.suspend(|| output.write(&reports))
                } {
                    // The state and the alerts are still wanted when nobody reads on.
                    Err(Failure::PipeClosed) if keeper.is_some() || self.notify => Ok(()),
                    written => written,
                }
            };
            let written = results
                .try_for_each(|reports| write(reports, false))
                .and_then(|()| write(Vec::new(), true));
            drop(results);
            (written, reader.join().unwrap_or_else(|cause| panic::resume_unwind(cause)))
        });
        progress.finish_and_clear();
        written.map(|()| Ended { output, review, totals, reading, delivery: alerts.deliver() })
    }

    fn refuse_to_overwrite<'a>(
        &self,
        mut inputs: impl Iterator<Item = &'a Path>,
    ) -> Result<(), Failure> {
        let results = self.options.out.iter().flat_map(|folder| Folder::files(folder));
        let results: Vec<PathBuf> = results.filter_map(|path| path.canonicalize().ok()).collect();
        match inputs.find(|input| input.canonicalize().is_ok_and(|path| results.contains(&path))) {
            Some(input) => Err(Failure::Refused(format!(
                "--out would overwrite the input {}; choose another folder",
                input.display()
            ))),
            None => Ok(()),
        }
    }
}

/// A setting that differs between the inputs is given with each of its values.
fn about(inputs: String, used: &[Settings], notes: Vec<String>) -> About {
    let mut values = BTreeMap::<String, BTreeSet<String>>::new();
    for settings in used.chunk_by(Settings::eq).map(|same| &same[0]) {
        let length = |length: Duration| {
            format!("{:#}", jiff::SignedDuration::try_from(length).unwrap_or_default())
        };
        let lengths = [
            ("window".to_owned(), length(settings.window)),
            ("silence".to_owned(), length(settings.silence)),
        ];
        let mut written = recorded_settings(settings);
        written.extend(lengths);
        written
            .into_iter()
            .filter(|(_, value)| !value.is_empty())
            .for_each(|(key, value)| _ = values.entry(key).or_default().insert(value));
    }
    let zone =
        values.get("tz").filter(|zones| zones.len() == 1).and_then(|zones| zones.first().cloned());
    let settings = values
        .into_iter()
        .map(|(key, values)| (key, Vec::from_iter(values).join(" or ")))
        .collect();
    About { inputs, zone, notes, warnings: Vec::new(), settings }
}

/// The checked settings of each source.
pub(super) fn settings_of(sources: &[Source], options: &Options) -> Result<Vec<Settings>, Failure> {
    let of_source = |source: &Source| {
        let settings = options.for_monitor(source.calendar.clone(), source.spacing);
        settings
            .check()
            .map_err(|cause| Failure::Refused(format!("{}: {cause}", source.input.name)))?;
        Ok(settings)
    };
    sources.iter().map(of_source).collect()
}
