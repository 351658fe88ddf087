//! Assembles the settings: flags override `JUMPWATCH_*` variables, which override the TOML file.

mod environment;
mod feeds;
mod groups;
mod moves;
pub mod parameters;
mod sinks;
mod values;

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{io, thread};

use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::Deserialize;

use crate::alert::PublicUrl;
use crate::clean::Cleaning;
use crate::detect::Alpha;
use crate::event::Detector;
use crate::feed::bus::Shape;
use crate::feed::file::side_tables::{SideTableError, actions};
use crate::feed::file::table::{ColumnChoice, Decimal, Format, Hints, TimeFormat};
use crate::feed::file::{BarStamp, ReadOptions, text};
use crate::market::{BarLength, Calendar, CalendarChoice, Hours, Symbol, SymbolFilter};
use crate::monitor::{MoveRule, SettingsError};
use crate::output::{LogFormat, TableFormat};
use crate::settings::{Assignments, ExtraTests, Groups, List, Preferences, Setting, ValueError};
use crate::web::HostName;
pub use feeds::FeedOptions;
use feeds::FeedProblem;
pub use sinks::CheckedSink;
use sinks::{SinkOptions, SinkProblem};
use values::{Count, Partitions, Replicas, Retention, from_file};

/// One thread reads, so more shards than this would wait for it.
const MOST_DEFAULT_THREADS: NonZeroUsize = NonZeroUsize::new(8).unwrap();

#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    #[error("cannot read the config {}: {cause}", path.display())]
    Read { path: PathBuf, cause: io::Error },
    #[error("{place}: {problem}")]
    Invalid { place: String, problem: String },
    #[error("feed {number}: {problem}")]
    Feed { number: usize, problem: FeedProblem },
    #[error("sink {number}: {problem}")]
    Sink { number: usize, problem: SinkProblem },
    #[error(transparent)]
    SideTable(#[from] SideTableError),
    #[error("cannot follow the positions: {0}")]
    Follow(io::Error),
    #[error("the feed {feed} needs {} in the environment", variables.join(" and "))]
    Unset { feed: String, variables: Vec<String> },
    #[error("a nats feed is read only by a worker; start one with run --feed nats")]
    NotAWorker,
    #[error(transparent)]
    Settings(#[from] SettingsError),
}

/// Declares each setting once, as a flag, a variable, a key of the file and a keyword of Python.
macro_rules! options {
    ($(#[doc = $doc:literal] $name:ident: $type:ty, $variable:literal, $heading:literal, ($($argument:tt)*);)*) => {
        /// The settings as given; `None` where the default applies.
        #[derive(Clone, Debug, Default, clap::Args, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct Options {
            /// A TOML file with any of these settings; flags and JUMPWATCH_* variables override it
            #[arg(long, env = "JUMPWATCH_CONFIG", hide_env = true, value_name = "FILE")]
            #[serde(skip)]
            pub config: Option<PathBuf>,
            #[arg(skip)]
            pub feeds: Vec<FeedOptions>,
            #[arg(skip)]
            pub sinks: Vec<SinkOptions>,
            #[arg(skip)]
            #[serde(deserialize_with = "groups::from_tables")]
            pub groups: Groups,
            /// Also report any price that moves by this percentage within this time, as in 3%/5m, 5%/close or 10%/7d/down; may be repeated
            #[arg(long = "move", env = "JUMPWATCH_MOVE", hide_env = true, help_heading = "Detection")]
            #[arg(value_name = "3%/5m", value_delimiter = ',', value_parser = <MoveRule as Setting>::read)]
            #[serde(deserialize_with = "moves::from_tables")]
            pub moves: Vec<MoveRule>,
            /// Set a parameter of the tests; may be repeated. --help lists them
            #[arg(long = "set", env = "JUMPWATCH_SET", hide_env = true, help_heading = "Detection", long_help = parameters::help())]
            #[arg(value_name = "NAME=VALUE", value_parser = Assignments::read)]
            #[serde(deserialize_with = "parameters::from_table")]
            pub parameters: Vec<Assignments>,
            $(
                #[doc = $doc]
                #[arg(long, env = $variable, hide_env = true, help_heading = $heading)]
                #[arg(value_parser = <$type as Setting>::read, $($argument)*)]
                #[serde(deserialize_with = "from_file")]
                pub $name: Option<$type>,
            )*
        }

        impl Options {
            /// The keys that [`set`](Self::set) takes.
            pub const KEYS: &[&str] = &["config", "move", "set", $(stringify!($name)),*];

            /// Sets one of [`KEYS`](Self::KEYS) to the value that its flag would have as `text`.
            pub fn set(&mut self, key: &str, text: &str) -> Result<(), ValueError> {
                match key {
                    "config" => self.config = Some(text.into()),
                    "move" => self.moves.extend(List::<MoveRule>::read(text)?.0),
                    "set" => self.parameters.push(Assignments::read(text)?),
                    $(stringify!($name) => self.$name = Some(<$type as Setting>::read(text)?),)*
                    _ => return Err(ValueError::unexpected(key, "a setting")),
                }
                Ok(())
            }

            fn or(self, fallback: Self) -> Self {
                let sinks = if self.sinks.is_empty() { fallback.sinks } else { self.sinks };
                let feeds = if self.feeds.is_empty() { fallback.feeds } else { self.feeds };
                let moves = if self.moves.is_empty() { fallback.moves } else { self.moves };
                let parameters = [fallback.parameters, self.parameters].concat();
                Self { config: self.config, groups: fallback.groups, feeds, sinks, moves, parameters, $($name: self.$name.or(fallback.$name)),* }
            }
        }
    };
}

options! {
    /// Only these symbols: names or patterns, as in AAPL,BRK.*; one like !TSLA leaves symbols out
    symbols: SymbolFilter, "JUMPWATCH_SYMBOLS", "Input", (value_name = "A,B*");
    /// The symbol of a file that has none [default: from the file's name]
    symbol: Symbol, "JUMPWATCH_SYMBOL", "Input", (value_name = "NAME");
    /// The date of a file that has only times of day [default: from the file's name]
    date: Date, "JUMPWATCH_DATE", "Input", (value_name = "YYYY-MM-DD");
    /// The vendor's layout, as in taq, wrds, lobster, binance or table [default: by content]
    format: &'static Format, "JUMPWATCH_FORMAT", "Input", (value_name = "NAME");
    /// Which column is what, by name or number, as in time=Stamp,price=3 [default: by name and content]
    columns: ColumnChoice, "JUMPWATCH_COLUMNS", "Input", (value_name = "ROLE=COLUMN,…", allow_hyphen_values = true);
    /// dmy, mdy, s, ms, us, ns, hhmmss, excel, or a pattern such as %d/%m/%Y %H:%M [default: by content]
    time_format: TimeFormat, "JUMPWATCH_TIME_FORMAT", "Input", (value_name = "FORMAT");
    /// The decimal mark of prices such as 1,234, or 32nds for ones such as 110'165 [default: by content]
    decimal: Decimal, "JUMPWATCH_DECIMAL", "Input", (value_name = "point|comma|32nds");
    /// Which end of its bar a row's time marks [default: by the stamps; else start for a close column, and end for a price]
    bar_stamp: BarStamp, "JUMPWATCH_BAR_STAMP", "Input", (value_name = "start|end");
    /// With none, the condition, correction, bad-print, bad-bar and outage filters are skipped [default: standard]
    clean: Cleaning, "JUMPWATCH_CLEAN", "Input", (value_name = "standard|none");
    /// Stop at the first unreadable row
    strict: bool, "JUMPWATCH_STRICT", "Input", (num_args = 0, default_missing_value = "true");
    /// Sort the input by time first
    sort: bool, "JUMPWATCH_SORT", "Input", (num_args = 0, default_missing_value = "true");

    /// nyse, us-extended, cme, cme-grains, lse, xetra, euronext, tokyo, hkex, shanghai, nse, asx, tsx, fx or 24x7 [default: the file's or feed's market, else 24x7]
    calendar: Calendar, "JUMPWATCH_CALENDAR", "Market", (value_name = "NAME");
    /// Other hours, with a comma for each break; without --calendar, on every day
    session: Hours, "JUMPWATCH_SESSION", "Market", (value_name = "09:00-17:30");
    /// The IANA zone of --session and of times without an offset [default: the calendar's]
    tz: TimeZone, "JUMPWATCH_TZ", "Market", (value_name = "ZONE");
    /// More dates on which the market is shut, separated by commas
    closures: List<Date>, "JUMPWATCH_CLOSURES", "Market", (value_name = "DATES");
    /// On 24x7 and fx, a time this long without a tick counts as a gap [default: 30m]
    silence: Duration, "JUMPWATCH_SILENCE", "Market", (value_name = "LENGTH");

    /// The length of the bars that are tested for jumps [default: 1m, or a bar file's own if longer]
    bar: BarLength, "JUMPWATCH_BAR", "Detection", (value_name = "LENGTH");
    /// The share of jump-free days on which an instrument may still be said to jump; also the level of the daily tests [default: 0.01]
    alpha: Alpha, "JUMPWATCH_ALPHA", "Detection", (value_name = "LEVEL");
    /// The test that decides whether a bar is a jump; abd and lm are the textbook ones, and fire on most real days [default: calibrated]
    detector: Detector, "JUMPWATCH_DETECTOR", "Detection", (value_name = "calibrated|abd|lm");
    /// Report a move as a shock if its instrument has one like it at most once in so many days [default: 5]
    shock_days: f64, "JUMPWATCH_SHOCK_DAYS", "Detection", (value_name = "DAYS");
    /// How far back the volatility in events and metrics looks [default: 30m]
    window: Duration, "JUMPWATCH_WINDOW", "Detection", (value_name = "LENGTH");
    /// Also run this daily test, which allows for the time of day and needs 40 days
    tests: ExtraTests, "JUMPWATCH_TESTS", "Detection", (value_name = "lm_periodic");
    /// A CSV of scheduled releases, time and name, to label the moves that fall on them
    releases: PathBuf, "JUMPWATCH_RELEASES", "Detection", (value_name = "FILE");
    /// A CSV of splits and dividends, with date, symbol, split and dividend, to take out of the moves
    actions: PathBuf, "JUMPWATCH_ACTIONS", "Detection", (value_name = "FILE");
    /// A CSV of the desk's positions, with symbol and quantity, so that alerts say what a move cost; it is read again when it changes
    positions: PathBuf, "JUMPWATCH_POSITIONS", "Detection", (value_name = "FILE");
    /// How many threads to use; their number never changes the results [default: the cores, up to 8]
    threads: NonZeroUsize, "JUMPWATCH_THREADS", "Detection", (value_name = "N");

    /// Events as JSON lines, instead of text for people
    json: bool, "JUMPWATCH_JSON", "Output", (num_args = 0, default_missing_value = "true");
    /// Also write report.html, events.jsonl and tables of shocks, jumps, days, tests and bars to this folder
    out: PathBuf, "JUMPWATCH_OUT", "Output", (value_name = "DIR");
    /// The format of a replay's tables in --out [default: csv]
    out_format: TableFormat, "JUMPWATCH_OUT_FORMAT", "Output", (value_name = "csv|parquet");
    /// Add the rolling estimators over --window to the table of bars in --out
    rolling: bool, "JUMPWATCH_ROLLING", "Output", (num_args = 0, default_missing_value = "true");
    /// The SQLite file in which events and what has been learnt are kept [default for run: in the user's data folder]
    state: PathBuf, "JUMPWATCH_STATE", "Output", (value_name = "FILE");
    /// Serve the live page, /metrics, /healthz, /readyz and /api here [default for run and demo: 127.0.0.1:9184]
    listen: SocketAddr, "JUMPWATCH_LISTEN", "Output", (value_name = "ADDR");
    /// Where people reach the live page; alerts link to it
    public_url: PublicUrl, "JUMPWATCH_PUBLIC_URL", "Output", (value_name = "URL");
    /// Other names under which the routes may be asked for, besides addresses, localhost and that of --public-url
    allow_host: List<HostName>, "JUMPWATCH_ALLOW_HOST", "Output", (value_name = "NAME,…");
    /// How many instruments get metrics of their own [default: 500]
    metric_symbols: Count, "JUMPWATCH_METRIC_SYMBOLS", "Output", (value_name = "N");

    /// Record a live feed to this folder, in files that replay reads
    record: PathBuf, "JUMPWATCH_RECORD", "Daemon", (value_name = "DIR");
    /// Remove stored events, the ledger of alerts and recordings older than this, such as 90d [default: never]
    retention: Retention, "JUMPWATCH_RETENTION", "Daemon", (value_name = "LENGTH");
    /// The form of the log on standard error; JUMPWATCH_LOG sets its level [default: text]
    log_format: LogFormat, "JUMPWATCH_LOG_FORMAT", "Daemon", (value_name = "text|json");

    /// The partitions of a new stream of ticks; they cannot change later [default: 16]
    partitions: Partitions, "JUMPWATCH_PARTITIONS", "Cluster", (value_name = "N");
    /// The copies of each new stream, in a cluster of brokers [default: 1]
    replicas: Replicas, "JUMPWATCH_REPLICAS", "Cluster", (value_name = "N");
}

impl Options {
    /// These settings, and for the rest those of the file that `config` names.
    pub fn with_file(self) -> Result<Self, ConfigError> {
        match self.config.as_deref().map(Self::load).transpose()? {
            Some(file) => Ok(self.or(file)),
            None => Ok(self),
        }
    }

    fn load(path: &Path) -> Result<Self, ConfigError> {
        let text =
            text::read(path).map_err(|cause| ConfigError::Read { path: path.into(), cause })?;
        // As old Macs save it, or as pasted from a page.
        let text = text
            .replace("\r\n", "\n")
            .replace('\r', "\n")
            .replace("\u{a0}=", " =")
            .replace("=\u{a0}", "= ");
        // The parser's own message quotes the line, which may hold a webhook's URL.
        toml::from_str(&text).map_err(|cause| {
            let before = text.get(..cause.span().map_or(0, |span| span.start)).unwrap_or_default();
            let line = before.rsplit('\n').next().unwrap_or_default();
            let is_key =
                |key: &&str| key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
            let key = line
                .split_once('=')
                .map(|(key, _)| key.trim())
                .filter(is_key)
                .map(|key| format!(", {key}"));
            let place = format!(
                "{}, line {}{}",
                path.display(),
                before.matches('\n').count() + 1,
                key.unwrap_or_default()
            );
            ConfigError::Invalid { place, problem: cause.message().to_owned() }
        })
    }

    pub fn for_files(&self) -> ReadOptions {
        ReadOptions {
            calendar: self.calendar_choice(),
            groups: self.groups.clone(),
            stored_calendars: Default::default(),
            is_stopped: Default::default(),
            hints: Hints {
                format: self.format,
                columns: self.columns.clone().unwrap_or_default(),
                time_format: self.time_format.clone(),
                decimal: self.decimal,
                date: self.date,
                is_printed: false,
            },
            symbol: self.symbol.clone(),
            symbols: self.symbols.clone(),
            bar: self.bar,
            bar_stamp: self.bar_stamp,
            strict: self.strict == Some(true),
            sort: self.sort == Some(true),
            cleans_bars: self.clean != Some(Cleaning::None),
            threads: self.shards().get(),
        }
    }

    fn calendar_choice(&self) -> CalendarChoice {
        CalendarChoice {
            calendar: self.calendar.clone(),
            hours: self.session.clone(),
            zone: self.tz.clone(),
            closures: self.closures.clone().map_or_else(Vec::new, |dates| dates.0),
        }
    }

    /// The settings of the monitors, checked as far as they can be before an input is known.
    pub fn preferences(&self) -> Result<Preferences, ConfigError> {
        let preferences = Preferences {
            calendar: self.calendar_choice(),
            bar: self.bar,
            window: self.window,
            alpha: self.alpha,
            detector: self.detector,
            cleaning: self.clean,
            silence: self.silence,
            shock_days: self.shock_days,
            moves: self.moves.clone(),
            actions: self.actions.as_deref().map(actions::read).transpose()?,
            parameters: self.parameters.iter().flat_map(|it| it.0.clone()).collect(),
            runs_lm_periodic: self.tests.is_some_and(|tests| tests.0),
            reports_bars: self.out.is_some() || self.listen.is_some(),
            reports_rolling: self.rolling == Some(true),
            groups: self.groups.clone(),
            ..Preferences::default()
        };
        preferences.plan_on_own_calendar(None)?;
        Ok(preferences)
    }

    /// The keys in which `other` differs, of those that a daemon reads only at its start.
    pub fn changes_needing_restart(&self, other: &Self) -> Vec<&'static str> {
        let public_host = |it: &Self| it.public_url.as_ref().map(|url| url.authority().to_owned());
        let allowed_hosts = |it: &Self| it.allow_host.clone().map(|names| names.0);
        let differences = [
            ("state", self.state != other.state),
            ("out", self.out != other.out),
            ("rolling", self.rolling != other.rolling),
            ("json", self.json != other.json),
            ("record", self.record != other.record),
            ("retention", self.retention.map(|it| it.0) != other.retention.map(|it| it.0)),
            ("listen", self.listen != other.listen),
            ("allow_host", allowed_hosts(self) != allowed_hosts(other)),
            ("the host of public_url", public_host(self) != public_host(other)),
            ("metric_symbols", self.most_metric_symbols() != other.most_metric_symbols()),
            ("log_format", self.log_format != other.log_format),
            ("threads", self.shards() != other.shards()),
        ];
        differences.into_iter().filter(|(_, differs)| *differs).map(|(key, _)| key).collect()
    }

    pub fn shape(&self) -> Shape {
        Shape {
            partitions: self.partitions.map(|count| count.0),
            replicas: self.replicas.map(|count| count.0),
        }
    }

    pub fn most_metric_symbols(&self) -> usize {
        self.metric_symbols.map_or(500, |count| count.0)
    }

    pub fn shards(&self) -> NonZeroUsize {
        self.threads.unwrap_or_else(|| cores().min(MOST_DEFAULT_THREADS))
    }
}

pub fn cores() -> NonZeroUsize {
    thread::available_parallelism().unwrap_or(NonZeroUsize::MIN)
}
