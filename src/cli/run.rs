//! `jumpwatch run`.

use std::io::{self, IsTerminal};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use etcetera::BaseStrategy;
use tracing::info;
use tracing_subscriber::EnvFilter;

use super::failure::{Failure, note};
use super::output::{Output, serve};
use super::printer::Printer;
use crate::config::values::{LogFormat, Setting};
use crate::config::{CheckedFeed, FeedOptions, Options};
use crate::daemon::{Daemon, FeedList, Plan};
use crate::feed::live::{Address, FeedSpec, Kind, Price, is_pattern};
use crate::feed::recording::Recorder;
use crate::lock;
use crate::store::Store;
use crate::web::MOST_EVENTS;

pub(super) const USUAL_ADDRESS: SocketAddr =
    SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 9184));

#[derive(Clone, clap::Args)]
#[command(
    after_help = "Each setting is also a variable, as JUMPWATCH_LOG_FORMAT for --log-format."
)]
pub struct Command {
    #[command(flatten)]
    feed_choice: FeedChoice,
    #[command(flatten)]
    options: Options,
}

#[derive(Clone, clap::Args)]
pub(super) struct FeedChoice {
    /// coinbase, binance, kraken, alpaca, massive, json, stdin, tcp, or nats for a cluster; instead of the config's feeds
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
        let settings = || self.feed_choice.settings(&self.options);
        let options = settings()?;
        if let [
            CheckedFeed {
                spec: FeedSpec { name, address: Address::Broker(broker), .. },
                missing_variables,
                ..
            },
        ] = &options.checked_feeds()?[..]
        {
            require_variables(name, missing_variables)?;
            return super::worker::work(name, broker, options);
        }
        let plan = plan_of(&options)?;
        let path = options.state.clone().map_or_else(|| usual_state(&plan.feeds), Ok)?;
        let store = Store::open(&path).map_err(Failure::of_store(&path))?;
        watch(&options, plan, (&path, &Arc::new(Mutex::new(store))), &settings)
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

/// The feeds and sinks, if nothing that they need is missing.
pub(super) fn plan_of(options: &Options) -> Result<Plan, Failure> {
    Ok(Plan { feeds: ready_feeds(options)?, alerting: options.alerting()? })
}

pub(super) fn ready_feeds(options: &Options) -> Result<FeedList, Failure> {
    let ready = |CheckedFeed { spec, symbols, missing_variables }| {
        if matches!(spec.address, Address::Broker(_)) {
            return Err(Failure::refused(
                "a nats feed is read only by a worker; start one with run --feed nats",
            ));
        }
        options.for_monitor(spec.calendar.clone(), None).check().map_err(Failure::refused)?;
        require_variables(&spec.name, &missing_variables).map(|()| (spec, symbols))
    };
    options.checked_feeds()?.into_iter().map(ready).collect()
}

fn require_variables(feed: &str, missing: &[String]) -> Result<(), Failure> {
    match missing {
        [] => Ok(()),
        _ => Err(Failure::Refused(format!(
            "the feed {feed} needs {} in the environment",
            missing.join(" and ")
        ))),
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
    plan: Plan,
    (path, store): (&Path, &Arc<Mutex<Store>>),
    read_again: &dyn Fn() -> Result<Options, Failure>,
) -> Result<(), Failure> {
    for (spec, symbols) in &plan.feeds {
        for symbol in symbols
            .iter()
            .filter(|symbol| !is_pattern(symbol))
            .filter_map(|symbol| format!("{}{symbol}", spec.prefix).parse().ok())
        {
            lock(store).knows(&symbol, &spec.calendar).map_err(Failure::of_store(path))?;
        }
    }
    let (board, address) = serve(options.listen.unwrap_or(USUAL_ADDRESS), options)?;
    lock(store)
        .latest_events(MOST_EVENTS)
        .map_err(Failure::of_store(path))?
        .iter()
        .for_each(|event| board.remember(event));
    let recorder = options
        .record
        .as_deref()
        .map(|folder| Recorder::create(folder).map_err(Failure::writing(folder.display())))
        .transpose()?;
    let printer = Printer::start(Output::open(options, true)?, &board);
    start_log(options.log_format.unwrap_or(LogFormat::Text));
    info!(state = %path.display(), "listening on http://{address}");

    if options.log_format != Some(LogFormat::Json) {
        note(format_args!("open http://{address}/ to watch"));
    }

    let reload = &|| read_again().and_then(|options| plan_of(&options)).map_err(Failure::message);
    let publish = |news| printer.publish(news);
    let outcome =
        Daemon { options, store, board: &board, reload, publish: &publish }.run(plan, recorder);
    printer.finish();
    outcome.map_err(|cause| Failure::Failed(cause.to_string()))?;
    info!("stopped; the state is saved");
    Ok(())
}

pub(super) fn start_log(format: LogFormat) {
    // Only this crate's lines: those of the WebSocket library would show the login.
    let level = std::env::var("JUMPWATCH_LOG")
        .ok()
        .and_then(|level| level.parse().ok())
        .unwrap_or(tracing::Level::INFO);
    let log = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(format!("jumpwatch={level}")))
        .with_writer(io::stderr)
        .with_target(false);
    match format {
        LogFormat::Text => log
            .with_ansi(io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())
            .log_internal_errors(false)
            .init(),
        LogFormat::Json => log.json().flatten_event(true).log_internal_errors(false).init(),
    }
}
