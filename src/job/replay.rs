//! A replay of files, recordings or a frame: it picks the source, the state and the outputs, and runs the engine.

use std::io::{self, BufWriter};
use std::path::Path;
use std::sync::Arc;

use crossbeam::channel::{self, Sender};
use jiff::civil::Date;
use jiff::tz::TimeZone;
use tempfile::TempDir;

use super::parts::{self, serve};
use super::pooling::{ReplayPools, Sampling};
use super::results::Collector;
use super::{Failure, JobInput, Observer, Results};
use crate::alert::{AlertStage, DryRun};
use crate::config::Options;
use crate::detect::assessment::DayReturns;
use crate::detect::pool::SpanLength;
use crate::engine::{Alerts, Replay, ReplayEngine, Replayed};
use crate::event::{Day, Event, Summary};
use crate::feed::Consume;
use crate::feed::file::{BytesRead, FileFeed, ReadError};
use crate::feed::recording::Recordings;
use crate::figures;
use crate::metrics::Metrics;
use crate::output::review::{self, Review, Unreliable};
use crate::output::{DateSpan, Folder, Output, OutputError, Pace, start_log, write_dry_run};
use crate::report::About;
use crate::settings::Preferences;
use crate::sink::Deliveries;
use crate::store::{Store, StoreError, copy_state, read_calendars};
use crate::universe::{Report, Totals};

/// All that says how a replay is to go.
#[derive(Default)]
pub struct ReplayJob {
    pub(crate) input: JobInput,
    pub(crate) options: Options,
    /// So many times real time, or else as fast as it can.
    pub(crate) speed: Option<f64>,
    pub(crate) sinks: SinkUse,
    /// Whether its days take the place of those in the state.
    pub(crate) replace: bool,
    /// The first and the last trading date to report.
    pub(crate) from: Option<Date>,
    pub(crate) to: Option<Date>,
    /// The spans over which the days are also pooled.
    pub(crate) pool: Option<SpanLength>,
    pub(crate) sampling: Sampling,
}

/// Who gets a replay's results, beside any `--out` folder.
pub(crate) enum Audience<'a> {
    StandardOutput,
    /// A program gets all results in memory at the end, with the bars among them.
    Program(Sender<Results>),
    /// A study gets each reported day with its returns.
    Study(&'a mut dyn FnMut(&Day, &DayReturns)),
}

/// What a replay does with the sinks of the config.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum SinkUse {
    #[default]
    None,
    /// It prints what they would get, and changes no state.
    DryRun,
    Notify,
}

/// A job that has been checked, with those who follow it.
struct Run<'a, 'b> {
    job: ReplayJob,
    observer: &'a dyn Observer,
    audience: Audience<'b>,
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
        observer: &dyn Observer,
    ) -> Result<(), Failure> {
        let warnings = &[warnings, self.review.missed_span(summary).as_slice()].concat();
        about.dates = self.review.span.take().map(|span| span.words);
        let verdict = verdict.map_err(Failure::from);
        let failures = [&self.reading, &verdict].into_iter().filter_map(|it| it.as_ref().err());
        about.warnings.extend(failures.map(Failure::to_string).chain(warnings.to_vec()));
        let on_report =
            |path: &Path| observer.note(&format!("the charts are in {}", path.display()));
        let written = self.output.finish(summary, &about, on_report);
        self.stored_days[0].iter().for_each(|it| observer.note(it));
        warnings.iter().chain(&self.stored_days[1]).for_each(|it| observer.warn(it));
        self.reading.and(verdict).and(written.map_err(Failure::from))?;
        if self.undelivered.is_empty() {
            Ok(())
        } else {
            Err(Failure::Failed(self.undelivered.join("; ")))
        }
    }
}

impl ReplayJob {
    /// Runs the replay, and gives its results in memory.
    pub fn collect(self, observer: &dyn Observer) -> Result<Results, Failure> {
        let (sender, results) = channel::bounded(1);
        self.run(observer, Audience::Program(sender))?;
        Ok(results.try_recv().expect("a replay that succeeds has finished its output"))
    }

    /// Runs the replay for an `audience`.
    pub(crate) fn run(
        mut self,
        observer: &dyn Observer,
        audience: Audience<'_>,
    ) -> Result<(), Failure> {
        if self.options.record.is_some() {
            return Err(Failure::refused(
                "--record is for live feeds; a file can be replayed again as it is",
            ));
        }
        if let Some((from, to)) = self.from.zip(self.to).filter(|(from, to)| from > to) {
            return Err(Failure::Refused(format!("--from {from} is after --to {to}")));
        }
        if self.replace && self.from.or(self.to).is_some() {
            return Err(Failure::refused(
                "--replace acts on all of the input, so it cannot be used with --from or --to",
            ));
        }
        self.options = self.options.with_file()?;
        if self.replace && self.options.state.is_none() {
            return Err(Failure::refused("--replace changes stored days; pass --state FILE"));
        }
        if self.sampling != Sampling::Clock && self.options.state.is_some() {
            return Err(Failure::refused(
                "--sampling needs every tick of a day, which a state does not keep; drop --state",
            ));
        }
        if self.options.out_format.is_some() && self.options.out.is_none() {
            observer.warn("--out-format has no effect without --out DIR");
        }
        let keeps_bars = self.options.out.is_some() || matches!(audience, Audience::Program(_));
        if self.options.rolling == Some(true) && !keeps_bars {
            observer.warn("--rolling has no effect without --out DIR");
        }
        let paths = if self.input.frame.is_some() { &[][..] } else { &self.input.paths };
        let recordings = Recordings::find(paths, self.options.symbols.clone())?;
        let run = Run { job: self, observer, audience };
        match recordings {
            Some(recordings) => run.replay_recordings(recordings),
            None => run.replay_tables(),
        }
    }
}

/// Takes the returns off each day, so that no output keeps them, and gives them to the `pools` and a study.
fn hand_out_returns(
    reports: &mut [Report],
    mut pools: Option<&mut ReplayPools>,
    audience: &mut Audience<'_>,
) {
    for report in reports {
        if let (Report::Joined(joined), Some(pools)) = (&*report, &mut pools) {
            pools.join(joined);
        }
        let Report::Event(Event::Day(day)) = report else { continue };
        let Some(returns) = day.returns.take() else { continue };
        if let Some(pools) = &mut pools {
            pools.push(day, &returns);
        }
        if let Audience::Study(study) = audience {
            study(day, &returns);
        }
    }
}

impl Run<'_, '_> {
    fn replay_tables(mut self) -> Result<(), Failure> {
        let mut reading = self.job.options.for_files();
        // One pace for all symbols needs them in one order.
        reading.sort |= self.job.speed.is_some()
            && self.job.input.paths.iter().all(|path| path.is_file() || path.is_dir());
        // A state that cannot be read is refused when it is opened.
        let stored = self.job.options.state.as_deref().and_then(|path| read_calendars(path).ok());
        reading.stored_calendars = Arc::new(stored.into_iter().flatten().collect());
        reading.is_stopped = Arc::clone(&self.job.input.is_stopped);
        let mut feed = match self.job.input.frame.clone() {
            Some(frame) => FileFeed::of_frame(frame, &reading)?,
            None => FileFeed::open(&self.job.input.paths, &reading)?,
        };
        let preferences = self.preferences()?;
        feed.check(&preferences)?;
        self.refuse_to_overwrite(feed.sources().iter().map(|source| source.input.path.as_path()))?;
        let notes = review::assumptions(&mut feed, Some(&preferences));
        notes.iter().for_each(|it| self.observer.note(it));

        let replay = Replay {
            speed: self.job.speed,
            is_sorted: reading.sort,
            closes_days: true,
            replaces: self.job.replace,
        };
        let size = (feed.progress(), feed.bytes());
        let ended = self.drive(replay, size, |consume| feed.read_inputs(&preferences, consume))?;
        let summary =
            ended.review.summary(&feed.tally, &ended.totals, feed.sources()[0].calendar.zone());
        let warnings = ended.review.warnings(
            &feed,
            (&summary, &ended.totals),
            self.job.options.symbols.as_ref(),
        );
        let verdict = ended.review.accept(&feed, &summary, &ended.totals);
        let names: Vec<&str> =
            feed.sources().iter().map(|source| source.input.name.as_str()).collect();
        let about = About::new(figures::first_of(&names, 1), &ended.review.dates.plans, notes);
        ended.finish(&summary, about, verdict, &warnings, self.observer)
    }

    fn replay_recordings(mut self, mut recordings: Recordings) -> Result<(), Failure> {
        self.refuse_to_overwrite(recordings.paths())?;
        let assumed =
            "a recording, replayed with the settings that it was made with unless others are given";
        self.observer.note(assumed);
        let (preferences, size) =
            (self.preferences()?, (recordings.progress(), recordings.bytes()));
        let replay =
            Replay { speed: self.job.speed, replaces: self.job.replace, ..Replay::default() };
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
            self.observer,
        )
    }

    fn preferences(&self) -> Result<Preferences, Failure> {
        let preferences = self.job.options.preferences()?;
        // A digest and the end of a mute ask where a price stands, which only the bars of a file can say.
        let options = &self.job.options;
        let may_ask = options.has_digests() || options.state.is_some();
        let asks_prices = self.job.sinks == SinkUse::DryRun && may_ask;
        Ok(Preferences {
            reports_bars: asks_prices
                || preferences.reports_bars
                || matches!(self.audience, Audience::Program(_)),
            reports_returns: self.job.pool.is_some() || matches!(self.audience, Audience::Study(_)),
            tick_sampling: self.job.sampling.changes_a_return(),
            ..preferences
        })
    }

    /// The stage labels releases and finds the market's events always, and has the sinks only if they are to be used.
    fn alerts(&self, metrics: &Metrics) -> Result<(AlertStage, Alerts), Failure> {
        let ReplayJob { options, sinks, .. } = &self.job;
        if options.sinks.is_empty() && *sinks != SinkUse::None {
            let flag = if *sinks == SinkUse::Notify { "--notify" } else { "--dry-run" };
            return Err(Failure::Refused(format!("{flag} needs a config with [[sinks]]")));
        }
        if *sinks == SinkUse::Notify {
            let alerting = options.alerting()?;
            start_log(options.log_format.unwrap_or_default());
            let mut deliveries = Deliveries::default();
            let started = deliveries.follow(&alerting.sinks, metrics);
            started.map_err(|cause| Failure::Failed(format!("cannot start the sinks: {cause}")))?;
            return Ok((alerting.stage(), Alerts::Sinks(deliveries)));
        }
        if *sinks == SinkUse::None {
            return Ok((options.alerting_without_sinks()?.stage(), Alerts::Nowhere));
        }
        let alerting = options.alerting_on_trial()?;
        let span = self.job.from.unwrap_or(Date::MIN)..=self.job.to.unwrap_or(Date::MAX);
        let sinks = alerting.sinks.iter().map(|sink| (sink.name.clone(), sink.rules.zone.clone()));
        let mut stage = alerting.stage();
        stage.router.desk.is_dry_run = true;
        Ok((stage, Alerts::DryRun(Box::new(DryRun::new(sinks, span)))))
    }

    /// Opens the state, if there is to be one. A dry run has a copy of it, which lasts as long as its folder.
    fn open_state(&self) -> Result<(Option<Store>, Option<TempDir>), StoreError> {
        let Some(path) = &self.job.options.state else { return Ok((None, None)) };
        if self.job.sinks != SinkUse::DryRun {
            return Ok((Some(Store::open(path)?), None));
        } else if !path.exists() {
            return Ok((Some(Store::in_memory()?), None));
        }
        let folder = TempDir::new()?;
        let copy = folder.path().join("state.db");
        copy_state(path, &copy)?;
        Ok((Some(Store::open(&copy)?), Some(folder)))
    }

    fn open_output(&self) -> Result<Output, Failure> {
        let pace = if self.job.speed.is_some() { Pace::Streamed } else { Pace::FlatOut };
        let mut output = parts::output(&self.job.options, pace)?;
        match &self.audience {
            Audience::StandardOutput if self.job.sinks != SinkUse::DryRun => {}
            Audience::StandardOutput | Audience::Study(_) => output.replace_stdout(None),
            Audience::Program(results) => {
                let has_rolling = self.job.options.rolling == Some(true);
                output.replace_stdout(Some(Box::new(Collector::new(results.clone(), has_rolling))));
            }
        }
        Ok(output)
    }

    /// Runs the engine on what `read` gives, of which so many bytes have been read out of so many.
    fn drive(
        &mut self,
        replay: Replay,
        (bytes_read, bytes): (BytesRead, Option<u64>),
        read: impl FnOnce(&mut Consume<'_>) -> Result<(), ReadError> + Send,
    ) -> Result<Ended, Failure> {
        let path = self.job.options.state.clone().unwrap_or("in memory".into());
        let failure = Failure::of_engine(&path);
        let (mut state, _folder) = self.open_state().map_err(Failure::of_store(&path))?;
        let served =
            self.job.options.listen.map(|address| serve(address, &self.job.options)).transpose()?;
        if let Some((_, address)) = &served {
            self.observer.note(&format!("listening on http://{address} until the replay ends"));
        }
        let view = served.as_ref().map(|(view, _)| &**view);
        let (stage, alerts) = self.alerts(view.map_or(&Metrics::new(0), |view| &view.metrics))?;
        let mut output = self.open_output()?;
        let mut review = Review::within(DateSpan::new(self.job.from, self.job.to));

        let progress = self.observer.progress_bar(bytes);
        // The state and the alerts are still wanted when nobody reads on.
        let outlasts_reader = state.is_some() || self.job.sinks == SinkUse::Notify;
        let mut pools = self.job.pool.map(ReplayPools::new);
        let mut show = |mut reports: Vec<Report>| {
            if self.job.input.is_stopped() {
                return Err(OutputError::PipeClosed);
            }
            progress.set_position(bytes_read.get());
            review.take(&mut reports);
            hand_out_returns(&mut reports, pools.as_mut(), &mut self.audience);
            if let Some(view) = view {
                reports.iter().for_each(|report| view.take(report));
            }
            match (!reports.is_empty()).then(|| progress.suspend(|| output.write(&reports))) {
                Some(Err(OutputError::PipeClosed)) if outlasts_reader => Ok(()),
                written => written.unwrap_or(Ok(())),
            }
        };
        let threads = self.job.options.shards();
        let replayed = ReplayEngine { threads, state: state.as_mut(), stage, alerts, view }
            .run(replay, read, &mut show);
        progress.finish_and_clear();
        let Replayed { totals, stored_days, dry_run, undelivered, reading } =
            replayed.map_err(&failure)?;
        if let Some(pools) = pools {
            output.write_pooled(&pools.results())?;
        }
        if let Some(run) = dry_run {
            let is_json = self.job.options.json == Some(true);
            write_dry_run(run, is_json, &mut BufWriter::new(io::stdout()), &mut io::stderr())
                .map_err(Failure::writing("standard output"))?;
        }
        for damage in state.iter().flat_map(|store| store.damage.take_new()) {
            self.observer
                .warn(&format!("the state file is damaged in {damage}, and that was passed over"));
        }
        let stored_days = review::stored_days(&stored_days, self.job.replace);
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
        inputs: impl Iterator<Item = &'a Path>,
    ) -> Result<(), Failure> {
        let results = self.job.options.out.iter().flat_map(|folder| Folder::files(folder));
        parts::refuse_to_overwrite(inputs, results)
    }
}
