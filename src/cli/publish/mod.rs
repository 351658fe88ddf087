//! `jumpwatch publish`.

mod live;

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Duration;

use tokio::runtime::Runtime;

use super::failure::{Failure, note, warn};
use super::output::progress_bar;
use super::run::{FeedChoice, start_log};
use crate::config::values::LogFormat;
use crate::config::{Options, recorded_settings};
use crate::feed::Row;
use crate::feed::bus::wire::{MARKET_KEYS, Preamble, Record};
use crate::feed::bus::{Broker, Publisher, Stopped};
use crate::feed::file::FileFeed;
use crate::feed::recording::Recordings;
use crate::figures::{self, counted};
use crate::market::{BarLength, Calendar};
use crate::monitor::Settings;

/// Within the two minutes for which the broker knows a second try by its id.
const FILE_PATIENCE: Duration = Duration::from_secs(90);

/// Settings that a publisher shares its config with, and has no use for.
const NOT_ITS_OWN: [&str; 12] = [
    "silence",
    "bar",
    "alpha",
    "detector",
    "window",
    "releases",
    "json",
    "out",
    "state",
    "metric_symbols",
    "record",
    "retention",
];

#[derive(clap::Args)]
#[command(mut_args = |flag| if NOT_ITS_OWN.contains(&flag.get_id().as_str()) { flag.hide(true) } else { flag })]
pub struct Command {
    /// Files as replay reads them; without any, the live feeds of --feed or --config
    #[arg(value_name = "PATH", conflicts_with = "feed")]
    paths: Vec<PathBuf>,
    /// The broker, as nats://HOST:PORT or tls://HOST:PORT; several are separated by commas
    #[arg(long, value_name = "URL", env = "JUMPWATCH_TO", hide_env = true)]
    to: String,
    /// Leave the files' last days open, for a later publish to go on from
    #[arg(long)]
    keep_open: bool,
    #[command(flatten)]
    feed_choice: FeedChoice,
    #[command(flatten)]
    options: Options,
}

/// The workers take the market from the ticks' messages, and all else from their own settings.
fn preamble(source: String, calendar: &Calendar, spacing: Option<BarLength>) -> Preamble {
    let mut market = recorded_settings(&Settings::new(calendar.clone()));
    market.retain(|key, value| MARKET_KEYS.contains(&key.as_str()) && !value.is_empty());
    Preamble { source, market, spacing: spacing.map(BarLength::seconds) }
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let broker =
            Broker::new(&self.to).map_err(|cause| Failure::Refused(format!("--to: {cause}")))?;
        let is_live = self.paths.is_empty();
        let options = if is_live {
            self.feed_choice.settings(&self.options)?
        } else {
            self.options.clone().with_file()?
        };
        self.check_use(&options)?;
        let runtime = Runtime::new()
            .map_err(|cause| Failure::Failed(format!("cannot start a thread: {cause}")))?;
        let start = |patience| {
            start_log(options.log_format.unwrap_or(LogFormat::Text));
            let context = runtime.block_on(broker.connect())?;
            let (_, partitions) = runtime.block_on(options.shape().ticks(&context))?;
            Ok(Publisher::start(runtime.handle(), &context, partitions, patience))
        };
        let outcome = if is_live {
            live::publish(&runtime, &options, || start(Duration::MAX))
        } else {
            self.publish_files(&options, || start(FILE_PATIENCE))
        };
        // A read of standard input cannot be cancelled.
        runtime.shutdown_background();
        outcome
    }

    /// Says so, where a setting would do less than it seems to.
    fn check_use(&self, all: &Options) -> Result<(), Failure> {
        let given = &self.options;
        if given.out.is_some()
            || all.state.is_some()
            || all.record.is_some()
            || all.retention.is_some()
        {
            return Err(Failure::refused(
                "publish writes only to the broker; drop --out, --state, --record and --retention",
            ));
        }
        let of_workers = [
            ("clean", given.clean.is_some()),
            ("silence", given.silence.is_some()),
            ("bar", given.bar.is_some()),
            ("alpha", given.alpha.is_some()),
            ("detector", given.detector.is_some()),
            ("window", given.window.is_some()),
            ("releases", given.releases.is_some()),
        ];
        for (flag, _) in of_workers.into_iter().filter(|(_, is_given)| *is_given) {
            warn(format_args!("--{flag} does not go with the ticks; give it to the workers"));
        }
        Ok(())
    }

    fn publish_files(
        &self,
        options: &Options,
        start: impl FnOnce() -> Result<Publisher, Failure>,
    ) -> Result<(), Failure> {
        if Recordings::find(&self.paths, None)?.is_some() {
            return Err(Failure::refused(
                "a recording holds one daemon's state, and is not published; replay it",
            ));
        }
        let mut feed = FileFeed::open(&self.paths, &options.for_files())?;
        super::replay::assumptions(&mut feed, &[]).into_iter().for_each(note);
        let mut publisher = start()?;
        let sources: Vec<usize> = (feed.sources().iter())
            .map(|source| {
                publisher.source(preamble("files".to_owned(), &source.calendar, source.spacing))
            })
            .collect();
        let length: Option<u64> = feed.sources().iter().map(|source| source.input.bytes).sum();
        let (progress, bytes_read, mut ticks) =
            (progress_bar(length, "{bytes} of {total_bytes}"), feed.progress(), 0);

        let read = feed.read(|feed: &FileFeed, rows: Vec<Row>| {
            feed.instruments_from(publisher.instruments())
                .iter()
                .for_each(|(symbol, source)| publisher.add(symbol.clone(), sources[*source]));
            progress.set_position(bytes_read.get());
            ticks += rows.len() as u64;
            let pushed = rows.iter().try_for_each(|row| {
                row.gap.into_iter().try_for_each(|cause| {
                    publisher.push(row.instrument, |place| Record::Gap(place, cause))
                })?;
                publisher.push(row.instrument, |place| Record::Tick(place, row.tick))
            });
            // A pipe may go quiet, so nothing of it is kept back.
            match pushed.and_then(|()| if length.is_none() { publisher.flush() } else { Ok(()) }) {
                Ok(()) => ControlFlow::Continue(()),
                Err(Stopped) => ControlFlow::Break(()),
            }
        });
        let instruments = publisher.instruments();
        // The days of a file that broke off stay open, for the rest of it.
        if read.is_ok()
            && !self.keep_open
            && (0..instruments)
                .try_for_each(|id| publisher.push(id, Record::Close))
                .and_then(|()| publisher.flush())
                .is_ok()
        {
            publisher.broadcast(sources[0], &Record::End);
        }
        let stored = publisher.finish();
        progress.finish_and_clear();
        stored?;
        feed.tally.notes.iter().chain(&feed.tally.first_unreadable).for_each(warn);
        note(format_args!(
            "published {} of {}; dropped {}",
            counted(ticks, "tick"),
            counted(instruments.into(), "instrument"),
            figures::dropped(&feed.tally.dropped)
        ));
        read?;
        if ticks == 0 { Err(Failure::refused("no usable tick")) } else { Ok(()) }
    }
}
