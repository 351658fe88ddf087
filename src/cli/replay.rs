//! `jumpwatch replay`.

use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use tempfile::TempDir;

use super::caller::Caller;
use super::failure::Failure;
use super::parts::{self, progress_bar, serve};
use crate::config::Options;
use crate::engine::{AlertStage, Alerting, Engine, Replay, Replayed};
use crate::event::Summary;
use crate::feed::Consume;
use crate::feed::file::{BytesRead, FileFeed, ReadError};
use crate::feed::recording::Recordings;
use crate::metrics::Metrics;
use crate::output::review::{self, Review, Unreliable};
use crate::output::{
    DateSpan, Folder, Output, OutputError, Pace, Writer, start_log, write_dry_run,
};
use crate::report::About;
use crate::settings::{Preferences, Setting};
use crate::store::{SharedStore, Store, StoreError, copy_state, read_calendars};
use crate::universe::{Report, Totals};
use crate::{figures, lock};

/// At the end, a sink that takes nothing for this long is given up.
const PATIENCE: Duration = Duration::from_secs(15);

/// These flags act on all of the input, whatever is reported.
const WHOLE_INPUT: [&str; 3] = ["notify", "dry_run", "replace"];

#[derive(clap::Args)]
#[command(
    after_help = "Each setting can also be given as an environment variable, such as JUMPWATCH_BAR_STAMP for --bar-stamp."
)]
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
    /// Print what each sink would get, and how often; contact none, and change no state
    #[arg(long, conflicts_with = "notify")]
    dry_run: bool,
    /// Replace the days in --state with this input's; without it, a stored day is replaced only by a more complete one
    #[arg(long)]
    replace: bool,
    /// Report only from this trading date on; the days before it still warm the monitor up
    #[arg(long, value_name = "DATE", value_parser = Date::read, conflicts_with_all = WHOLE_INPUT)]
    from: Option<Date>,
    /// Report only up to and including this trading date
    #[arg(long, value_name = "DATE", value_parser = Date::read, conflicts_with_all = WHOLE_INPUT)]
    to: Option<Date>,
    #[command(flatten)]
    pub(super) options: Options,
    #[arg(skip)]
    pub(super) caller: Caller,
    /// It takes the place of standard output, and gets the bars too.
    #[arg(skip)]
    pub(super) results: Mutex<Option<Box<dyn Writer>>>,
}

/// A replay whose input has ended.
struct Ended {
    output: Output,
    review: Review,
    totals: Totals,
    /// The notes and the warnings on the state.
    stored_days: [Vec<String>; 2],
    /// Why the input ended early. The results up to there are written all the same.
    reading: Result<(), Failure>,
    undelivered: Vec<String>,
}

impl Ended {
    fn finish(
        mut self,
        summary: &Summary,
        mut about: About,
        verdict: Result<(), Unreliable>,
        warnings: &[String],
        caller: &Caller,
    ) -> Result<(), Failure> {
        let warnings = &[warnings, self.review.missed_span(summary).as_slice()].concat();
        about.dates = self.review.span.take().map(|span| span.words);
        let verdict = verdict.map_err(Failure::from);
        let failures = [&self.reading, &verdict].into_iter().filter_map(|it| it.as_ref().err());
        about.warnings.extend(failures.map(Failure::to_string).chain(warnings.to_vec()));
        let on_report =
            |path: &Path| caller.note(format_args!("the charts are in {}", path.display()));
        let written = self.output.finish(summary, &about, on_report);
        self.stored_days[0].iter().for_each(|it| caller.note(it));
        warnings.iter().chain(&self.stored_days[1]).for_each(|it| caller.warn(it));
        self.reading.and(verdict).and(written.map_err(Failure::from))?;
        if self.undelivered.is_empty() {
            Ok(())
        } else {
            Err(Failure::Failed(self.undelivered.join("; ")))
        }
    }
}

impl Command {
    pub fn run(mut self) -> Result<(), Failure> {
        if self.options.record.is_some() {
            return Err(Failure::refused(
                "--record is for live feeds; a file can be replayed again as it is",
            ));
        }
        if let Some((from, to)) = self.from.zip(self.to).filter(|(from, to)| from > to) {
            return Err(Failure::Refused(format!("--from {from} is after --to {to}")));
        }
        self.options = self.options.with_file()?;
        if self.replace && self.options.state.is_none() {
            return Err(Failure::refused("--replace changes stored days; pass --state FILE"));
        }
        if self.options.out_format.is_some() && self.options.out.is_none() {
            self.caller.warn("--out-format has no effect without --out DIR");
        }
        let paths = if self.caller.frame.is_some() { &[][..] } else { &self.paths };
        match Recordings::find(paths, self.options.symbols.clone())? {
            Some(recordings) => self.replay_recordings(recordings),
            None => self.replay_tables(),
        }
    }

    fn replay_tables(&self) -> Result<(), Failure> {
        let mut reading = self.options.for_files();
        // One pace for all symbols needs them in one order.
        reading.sort |=
            self.speed.is_some() && self.paths.iter().all(|path| path.is_file() || path.is_dir());
        // A state that cannot be read is refused when it is opened.
        let stored = self.options.state.as_deref().and_then(|path| read_calendars(path).ok());
        reading.stored_calendars = Arc::new(stored.into_iter().flatten().collect());
        reading.is_stopped = Arc::clone(&self.caller.is_stopped);
        let mut feed = match self.caller.frame.clone() {
            Some(frame) => FileFeed::of_frame(frame, &reading)?,
            None => FileFeed::open(&self.paths, &reading)?,
        };
        let preferences = self.preferences()?;
        feed.check(&preferences)?;
        self.refuse_to_overwrite(feed.sources().iter().map(|source| source.input.path.as_path()))?;
        let notes = review::assumptions(&mut feed, Some(&preferences));
        notes.iter().for_each(|it| self.caller.note(it));

        let replay = Replay {
            speed: self.speed,
            is_sorted: reading.sort,
            closes_days: true,
            replaces: self.replace,
        };
        let size = (feed.progress(), feed.bytes());
        let ended = self.drive(replay, size, |consume| feed.read_inputs(&preferences, consume))?;
        let summary =
            ended.review.summary(&feed.tally, &ended.totals, feed.sources()[0].calendar.zone());
        let warnings =
            ended.review.warnings(&feed, (&summary, &ended.totals), self.options.symbols.as_ref());
        let verdict = ended.review.accept(&feed, &summary, &ended.totals);
        let names: Vec<&str> =
            feed.sources().iter().map(|source| source.input.name.as_str()).collect();
        let about = About::new(figures::first_of(&names, 1), &ended.review.dates.plans, notes);
        ended.finish(&summary, about, verdict, &warnings, &self.caller)
    }

    fn replay_recordings(&self, mut recordings: Recordings) -> Result<(), Failure> {
        self.refuse_to_overwrite(recordings.paths())?;
        let assumed =
            "a recording, replayed with the settings that it was made with unless others are given";
        self.caller.note(assumed);
        let (preferences, size) =
            (self.preferences()?, (recordings.progress(), recordings.bytes()));
        let replay = Replay { speed: self.speed, replaces: self.replace, ..Replay::default() };
        let ended =
            self.drive(replay, size, |consume| recordings.read_inputs(&preferences, consume))?;
        let plans = &ended.review.dates.plans;
        let zone =
            plans.first().map_or(TimeZone::UTC, |plan| plan.settings.calendar.zone().clone());
        let summary = ended.review.summary(&recordings.tally, &ended.totals, &zone);
        let inputs = figures::counted(recordings.paths().count() as u64, "recording");
        let about = About::new(inputs, plans, vec![assumed.to_owned()]);
        recordings.tally.notes.extend(ended.review.dates.caveats());
        ended.finish(
            &summary,
            about,
            review::require_ticks(&summary),
            &recordings.tally.notes,
            &self.caller,
        )
    }

    fn preferences(&self) -> Result<Preferences, Failure> {
        let preferences = self.options.preferences()?;
        Ok(Preferences {
            reports_bars: preferences.reports_bars || lock(&self.results).is_some(),
            ..preferences
        })
    }

    /// Releases and the market's events always, and the sinks only with `--notify` or `--dry-run`.
    fn alert_stage(&self, store: &SharedStore, metrics: &Metrics) -> Result<AlertStage, Failure> {
        let options = &self.options;
        if options.sinks.is_empty() && (self.notify || self.dry_run) {
            let flag = if self.notify { "--notify" } else { "--dry-run" };
            return Err(Failure::Refused(format!("{flag} needs a config with [[sinks]]")));
        }
        let mut alerting = if self.notify {
            options.alerting()?
        } else {
            Alerting {
                releases: options.scheduled_releases()?,
                sinks: Vec::new(),
                groups: options.groups.clone(),
            }
        };
        if self.dry_run {
            // It needs no secret.
            alerting.sinks.extend(options.checked_sinks()?.into_iter().map(|it| it.spec.into()));
            return Ok(AlertStage::for_dry_run(alerting, store.clone()));
        } else if self.notify {
            start_log(options.log_format.unwrap_or_default());
        }
        let started = AlertStage::start(alerting, store.clone(), metrics);
        started.map_err(|cause| Failure::Failed(format!("cannot start the sinks: {cause}")))
    }

    /// A dry run has a copy of the state, which lasts as long as its folder.
    fn store(&self) -> Result<(SharedStore, Option<TempDir>), StoreError> {
        match &self.options.state {
            Some(path) if !self.dry_run => Ok((Store::open(path)?, None)),
            Some(path) if path.exists() => {
                let folder = TempDir::new()?;
                let copy = folder.path().join("state.db");
                copy_state(path, &copy)?;
                Ok((Store::open(&copy)?, Some(folder)))
            }
            _ => Ok((Store::in_memory()?, None)),
        }
    }

    fn drive(
        &self,
        replay: Replay,
        (bytes_read, bytes): (BytesRead, Option<u64>),
        read: impl FnOnce(&mut Consume<'_>) -> Result<(), ReadError> + Send,
    ) -> Result<Ended, Failure> {
        let options = &self.options;
        let path = options.state.as_deref().unwrap_or(Path::new("in memory"));
        let (store, _folder) = self.store().map_err(Failure::of_store(path))?;
        let failure = Failure::of_engine(path);
        let served = options.listen.map(|address| serve(address, options)).transpose()?;
        let view = served.as_ref().map(|(view, address)| {
            self.caller.note(format_args!("listening on http://{address} until the replay ends"));
            &**view
        });
        let unread = Metrics::new(0);
        let alerts = &Mutex::new(self.alert_stage(&store, view.map_or(&unread, |it| &it.metrics))?);
        let state = options.state.is_some().then_some(&store);
        let pace = if self.speed.is_some() { Pace::Streamed } else { Pace::FlatOut };
        let (mut output, mut review) =
            (parts::output(options, pace)?, Review::within(DateSpan::new(self.from, self.to)));
        let results = lock(&self.results).take();
        let is_embedded = results.is_some();
        if self.dry_run || is_embedded {
            output.replace_stdout(results);
        }

        let progress = progress_bar(bytes, "{bytes} of {total_bytes}");
        match is_embedded {
            true => progress.set_draw_target(indicatif::ProgressDrawTarget::hidden()),
            false => progress.enable_steady_tick(Duration::from_millis(200)),
        }
        // The state and the alerts are still wanted when nobody reads on.
        let outlasts_reader = state.is_some() || self.notify;
        let mut show = |mut reports: Vec<Report>| {
            self.caller.require_interest().or(Err(OutputError::PipeClosed))?;
            progress.set_position(bytes_read.get());
            review.take(&mut reports);
            view.iter().for_each(|view| reports.iter().for_each(|report| view.take(report)));
            match (!reports.is_empty()).then(|| progress.suspend(|| output.write(&reports))) {
                Some(Err(OutputError::PipeClosed)) if outlasts_reader => Ok(()),
                written => written.unwrap_or(Ok(())),
            }
        };
        let replayed = Engine { threads: options.shards(), state, alerts, view }
            .replay(replay, read, &mut show);
        progress.finish_and_clear();
        let Replayed { totals, stored_days, reading } = replayed.map_err(&failure)?;
        let undelivered = lock(alerts).drain(PATIENCE, Duration::MAX);
        if let Some(run) = lock(alerts).dry_run.take() {
            let (is_json, mut out) = (options.json == Some(true), BufWriter::new(io::stdout()));
            write_dry_run(run, is_json, &mut out, &mut io::stderr())
                .map_err(Failure::writing("standard output"))?;
        }
        for damage in lock(&store).damage.take_new() {
            self.caller.warn(format_args!(
                "the state file is damaged in {damage}, and that was passed over"
            ));
        }
        let stored_days = review::stored_days(&stored_days, self.replace);
        Ok(Ended {
            output,
            review,
            totals,
            stored_days,
            reading: reading.map_err(failure),
            undelivered,
        })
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
