//! `jumpwatch run`.

use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use etcetera::BaseStrategy;
use tracing::info;

use super::failure::{Failure, note};
use crate::cluster::Worker;
use crate::config::{ConfigError, FeedOptions, Options};
use crate::engine::daemon::signals::Signals;
use crate::engine::daemon::{Daemon, Reloadable};
use crate::feed::bus::Broker;
use crate::feed::live::{Address, FeedList, Kind, Price};
use crate::feed::recording::Recorder;
use crate::health::Written;
use crate::job::parts;
use crate::output::{LiveOutput, LogFormat, TableFormat, start_log};
use crate::settings::{Preferences, Setting};
use crate::sink::Alerting;
use crate::store::Store;

const USUAL_ADDRESS: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 9184));

#[derive(Clone, clap::Args)]
#[command(
    after_help = "Each setting can also be given as an environment variable, such as JUMPWATCH_LOG_FORMAT for --log-format."
)]
pub struct Command {
    #[command(flatten)]
    feed_choice: FeedChoice,
    #[command(flatten)]
    options: Options,
}

#[derive(Clone, clap::Args)]
pub(super) struct FeedChoice {
    /// coinbase, binance, binance-futures, kraken, bybit, okx, hyperliquid, databento, alpaca, massive, json, stdin, tcp, or nats for a cluster; instead of the config's feeds
    #[arg(long, value_name = "NAME", env = "JUMPWATCH_FEED", hide_env = true, value_parser = <&Kind>::read)]
    feed: Option<&'static Kind>,
    /// Another address for the feed [default: the venue's]
    #[arg(long, value_name = "URL", env = "JUMPWATCH_URL", hide_env = true)]
    url: Option<String>,
    /// Follow trades, or the middle of the best bid and ask [default: trade]
    #[arg(long, value_name = "trade|mid", env = "JUMPWATCH_PRICE", hide_env = true, value_parser = Price::read)]
    price: Option<Price>,
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        defer_reloads()?;
        // Huge pages make a replay faster, but would add a fifth to a daemon's memory.
        #[cfg(target_os = "linux")]
        let _ = rustix::thread::disable_transparent_huge_pages(true);
        let settings = || self.feed_choice.settings(&self.options);
        let options = settings()?;
        if let Some(feed) = options.checked_feeds()?.pop()
            && let Address::Broker(broker) = feed.spec.address.clone()
        {
            return work(feed.ready()?.0.name, broker, &options);
        }
        let wanted = reloadable(&options)?;
        let path = options.state.clone().map_or_else(|| usual_state(&wanted.feeds), Ok)?;
        // Converting an older state can take a minute, and the log says so.
        start_log(options.log_format.unwrap_or_default());
        let mut store = Store::open(&path).map_err(Failure::of_store(&path))?;
        watch(&options, wanted, (&path, &mut store), &settings)
    }
}

impl FeedChoice {
    /// The config's settings under those of the command line.
    pub fn settings(&self, given: &Options) -> Result<Options, Failure> {
        if given.sort == Some(true) || given.strict == Some(true) {
            return Err(Failure::refused(
                "--sort and --strict are for files; pass the file to replay",
            ));
        }
        let mut options = given.clone();
        options.feeds.extend(self.feed.map(FeedOptions::of));
        let mut options = options.with_file()?;
        if options.out_format == Some(TableFormat::Parquet) && options.out.is_some() {
            return Err(Failure::refused(
                "a Parquet file cannot be appended to; for a daemon's tables, use history --out DIR --out-format parquet",
            ));
        }
        match &mut options.feeds[..] {
            [] => {
                return Err(Failure::refused(
                    "no feed is given; pass --feed NAME --symbols A,B, or --config FILE with [[feeds]]",
                ));
            }
            [only] => {
                if self.url.is_some() {
                    (only.url, only.url_env) = (self.url.clone(), None);
                }
                only.symbols = given.symbols.clone().or(only.symbols.take());
                only.price = self.price.or(only.price);
            }
            _ if self.url.is_none() && self.price.is_none() && given.symbols.is_none() => {}
            _ => {
                return Err(Failure::refused(
                    "the config has several feeds; set url, price and symbols for each of them there",
                ));
            }
        }
        Ok(options)
    }
}

/// The first step of every command that runs until it is stopped.
pub(super) fn defer_reloads() -> Result<(), Failure> {
    Signals::defer_reloads()
        .map_err(|cause| Failure::Failed(format!("cannot listen for signals: {cause}")))
}

/// The feeds and sinks to start with, if nothing that they need is missing.
pub(super) fn reloadable(options: &Options) -> Result<Reloadable, Failure> {
    reloadable_with(options, Options::alerting_at_start)
}

fn reloadable_with(
    options: &Options,
    alerting: fn(&Options) -> Result<Alerting, ConfigError>,
) -> Result<Reloadable, Failure> {
    Ok(Reloadable {
        preferences: preferences(options)?,
        feeds: options.live_feeds()?,
        alerting: alerting(options)?,
        needing_restart: Vec::new(),
    })
}

/// The live page shows every bar.
fn preferences(options: &Options) -> Result<Preferences, Failure> {
    Ok(Preferences { reports_bars: true, ..options.preferences()? })
}

fn live_output(options: &Options, ends: Option<&str>) -> Result<(LiveOutput, SocketAddr), Failure> {
    let (view, address) = parts::serve(options.listen.unwrap_or(USUAL_ADDRESS), options)?;
    start_log(options.log_format.unwrap_or_default());
    Ok((
        LiveOutput::start(
            options.json == Some(true),
            options.out.as_deref(),
            options.rolling == Some(true),
            ends,
            &view,
        )?,
        address,
    ))
}

/// A service whose reader has died is to be started again, which takes an error.
fn require_reader(output: &LiveOutput) -> Result<(), Failure> {
    match output.has_no_reader() {
        true => {
            Err(Failure::Failed("stopped, as the reader of standard output has gone".to_owned()))
        }
        false => Ok(()),
    }
}

/// Named after the first feed, so that adding another keeps the history.
fn usual_state(feeds: &FeedList) -> Result<PathBuf, Failure> {
    let folders = etcetera::choose_base_strategy().map_err(|_| {
        Failure::refused("there is no home folder for the state; pass --state FILE")
    })?;
    let name = feeds[0].0.name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-', "_");
    Ok(folders.data_dir().join("jumpwatch").join(format!("{name}.db")))
}

/// Runs the daemon with its outputs, until it stops.
pub(super) fn watch(
    options: &Options,
    wanted: Reloadable,
    (path, store): (&Path, &mut Store),
    read_again: &dyn Fn() -> Result<Options, Failure>,
) -> Result<(), Failure> {
    let stored = store.reader().map_err(Failure::of_store(path))?;
    // A symbol on another calendar is left out and reported as it joins, unless that leaves nothing to watch.
    let mut refusals = wanted.refusals(&stored);
    if Some(refusals.len()) == wanted.count_of_named()
        && let Some(refusal) = refusals.drain(..).next()
    {
        return Err(Failure::of_store(path)(refusal));
    }
    let end_of = |output: Written| store.end_of(output.name()).map_err(Failure::of_store(path));
    let (output, address) = live_output(options, end_of(Written::Folder)?.as_deref())?;
    output.view.read_from(stored, preferences(options)?);
    let recordings = options.record.as_deref();
    let recorded = end_of(Written::Recording)?.and_then(|json| serde_json::from_str(&json).ok());
    let create = |folder: &Path| {
        Recorder::create(folder, recorded).map_err(Failure::writing(folder.display()))
    };
    let recorder = recordings.map(create).transpose()?;
    info!(state = %path.display(), "listening on http://{address}");
    if options.log_format != Some(LogFormat::Json) {
        note(format_args!("open http://{address}/ to watch"));
    }
    let daemon = Daemon {
        threads: options.shards(),
        output: &output,
        retention: options.retention.map(|retention| retention.0),
        recordings,
        reload: &|| {
            let again = read_again()?;
            let needing_restart = options.changes_needing_restart(&again);
            // A reload with broken positions is refused, which keeps the last good ones.
            Ok(Reloadable { needing_restart, ..reloadable_with(&again, Options::alerting)? })
        },
    };
    let outcome = daemon.run(store, wanted, recorder);
    output.finish();
    outcome.map_err(Failure::of_engine(path))?;
    info!("stopped; the state is saved");
    require_reader(&output)
}

/// Runs a worker of a cluster, until it stops.
fn work(name: String, broker: Broker, options: &Options) -> Result<(), Failure> {
    if options.state.is_some() || options.record.is_some() || options.retention.is_some() {
        return Err(Failure::refused(
            "a worker keeps its state and ticks in the broker; drop --state, --record and --retention",
        ));
    }
    let (preferences, alerting) = (preferences(options)?, options.alerting_at_start()?);
    let (output, address) = live_output(options, None)?;
    info!("listening on http://{address}");
    let (output, shape, threads) = (Arc::new(output), options.shape(), options.shards());
    let outcome =
        Worker { name, broker, shape, threads, preferences, alerting, output: output.clone() }
            .run();
    output.finish();
    outcome?;
    info!("stopped");
    require_reader(&output)
}
