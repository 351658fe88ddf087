//! `jumpwatch publish`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tracing::info;

use super::failure::{Failure, note, warn};
use super::progress::progress_bar;
use super::run::{FeedChoice, defer_reloads};
use crate::cluster::publish::Connection;
use crate::config::Options;
use crate::feed::bus::Broker;
use crate::feed::file::FileFeed;
use crate::feed::recording::Recordings;
use crate::figures::{self, counted};
use crate::job::parts::serve;
use crate::metrics::Metrics;
use crate::output::{review, start_log};
use crate::web::LiveView;

/// Settings that a publisher shares its config with, and has no use for.
const NOT_ITS_OWN: [&str; 17] = [
    "moves",
    "public_url",
    "shock_days",
    "silence",
    "bar",
    "alpha",
    "detector",
    "window",
    "releases",
    "actions",
    "positions",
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

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let broker =
            Broker::new(&self.to).map_err(|cause| Failure::Refused(format!("--to: {cause}")))?;
        let is_live = self.paths.is_empty();
        let options = if is_live {
            defer_reloads()?;
            self.feed_choice.settings(&self.options)?
        } else {
            self.options.clone().with_file()?
        };
        self.check_use(&options)?;
        let connect = || {
            start_log(options.log_format.unwrap_or_default());
            Connection::open(&broker, options.shape(), is_live).map_err(Failure::from)
        };
        if !is_live {
            return self.publish_files(&options, connect);
        }
        let (wanted, connection) = (options.live_feeds()?, connect()?);
        let served = options.listen.map(|address| serve(address, &options)).transpose()?;
        served.iter().for_each(|(_, address)| info!("listening on http://{address}"));
        let view =
            served.map_or_else(|| Arc::new(LiveView::new(Metrics::new(0))), |(view, _)| view);
        connection.publish_live(wanted, &view)?.map_err(Failure::of_engine(Path::new("")))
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
            ("shock-days", given.shock_days.is_some()),
            ("move", !given.moves.is_empty()),
            ("public-url", given.public_url.is_some()),
            ("window", given.window.is_some()),
            ("releases", given.releases.is_some()),
            ("actions", given.actions.is_some()),
            ("positions", given.positions.is_some()),
        ];
        for (flag, _) in of_workers.into_iter().filter(|(_, is_given)| *is_given) {
            warn(format_args!("--{flag} does not go with the ticks; give it to the workers"));
        }
        Ok(())
    }

    fn publish_files(
        &self,
        options: &Options,
        connect: impl FnOnce() -> Result<Connection, Failure>,
    ) -> Result<(), Failure> {
        if Recordings::find(&self.paths, None)?.is_some() {
            return Err(Failure::refused(
                "a recording holds one daemon's state, and is not published; replay it",
            ));
        }
        let mut feed = FileFeed::open(&self.paths, &options.for_files())?;
        review::assumptions(&mut feed, None).into_iter().for_each(note);
        let (connection, bytes_read, mut ticks) = (connect()?, feed.progress(), 0);
        let progress = progress_bar(feed.bytes(), "{bytes} of {total_bytes}");
        let read = connection.publish_files(&mut feed, !self.keep_open, |rows| {
            progress.set_position(bytes_read.get());
            ticks += rows as u64;
        })?;
        progress.finish_and_clear();
        feed.tally.notes.iter().chain(&feed.tally.first_unreadable).for_each(warn);
        note(format_args!(
            "published {} of {}; dropped {}",
            counted(ticks, "tick"),
            counted(feed.instruments().len() as u64, "instrument"),
            figures::dropped(&feed.tally.dropped)
        ));
        read.map_err(Failure::of_engine(Path::new("")))?;
        if ticks == 0 { Err(Failure::refused("no usable tick")) } else { Ok(()) }
    }
}
