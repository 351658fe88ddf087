//! The `[[feeds]]` of the config, and their checks.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use serde::Deserialize;

use super::environment::{Environment, TwoUrls};
use super::values::from_file;
use super::{ConfigError, Options};
use crate::feed::bus::{Broker, BusError};
use crate::feed::live::{
    Address, FeedList, FeedSpec, HistorySpec, Kind, Mapping, Price, is_pattern,
};
use crate::market::{Calendar, MINUTE, Nanos, Symbol, SymbolError, SymbolFilter, is_exclusion};

const WARM_UP: Duration = Duration::from_secs(30 * 86_400);
const LONGEST_WARM_UP: Duration = Duration::from_secs(366 * 86_400);
/// The CME's futures.
const GLOBEX: &str = "GLBX.MDP3";
/// The delay of the streams that a venue gives away, to which a free plan's history keeps too.
const STREAM_DELAY: Nanos = 15 * MINUTE;
const LATENESS: Duration = Duration::from_secs(2);
const LONGEST_LATENESS: Duration = Duration::from_secs(3600);
/// A quiet WebSocket is pinged every second or two.
const TIMEOUT: Duration = Duration::from_secs(15);

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FeedOptions {
    #[serde(deserialize_with = "from_file")]
    pub kind: Option<&'static Kind>,
    name: Option<String>,
    #[serde(deserialize_with = "from_file")]
    pub symbols: Option<SymbolFilter>,
    pub url: Option<String>,
    pub url_env: Option<String>,
    key_env: Option<String>,
    secret_env: Option<String>,
    prefix: String,
    #[serde(deserialize_with = "from_file")]
    pub price: Option<Price>,
    #[serde(deserialize_with = "from_file")]
    calendar: Option<Calendar>,
    #[serde(deserialize_with = "from_file")]
    pub lateness: Option<Duration>,
    #[serde(deserialize_with = "from_file")]
    timeout: Option<Duration>,
    #[serde(deserialize_with = "from_file")]
    warm_up: Option<Duration>,
    history_url: Option<String>,
    #[serde(deserialize_with = "from_file")]
    stale_after: Option<Duration>,
    dataset: Option<String>,
    subscribe: Vec<String>,
    fields: Option<Fields>,
}

/// The paths of a [`Mapping`].
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Fields {
    items: Option<String>,
    symbol: Option<String>,
    time: Option<String>,
    price: Option<String>,
    bid: Option<String>,
    ask: Option<String>,
    id: Option<String>,
    only: BTreeMap<String, String>,
}

/// A feed with its symbols, and the variables that it needs and that are not set.
pub struct CheckedFeed {
    pub spec: FeedSpec,
    pub symbols: Vec<String>,
    pub missing_variables: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum FeedProblem {
    #[error("it has no kind")]
    NoKind,
    #[error("another feed has the name {0:?}")]
    SameName(String),
    #[error("only one feed can read standard input")]
    SecondStdin,
    #[error("a nats feed runs alone; publish the other feeds to its broker")]
    NatsAmongOthers,
    #[error("a nats feed takes only a url; publish chooses the symbols, prices and market")]
    NatsWithMore,
    #[error("{0:?} is also in feed {1}; a symbol names one series, so give one a prefix")]
    SharedSymbol(String, usize),
    #[error("the lateness must be at most 1h")]
    Lateness,
    #[error("the timeout must be at least 2s")]
    Timeout,
    #[error("a {0} feed takes no url")]
    NeedlessUrl(&'static str),
    #[error("it needs a url such as {0}")]
    Url(&'static str),
    #[error("fields and subscribe are for json, tcp and stdin feeds, not for {0}")]
    NeedlessFields(&'static str),
    #[error("{0} needs symbols, such as {1}")]
    NoSymbols(&'static str, &'static str),
    #[error("{0} takes no patterns; name each symbol, as in {1}")]
    Patterns(&'static str, &'static str),
    #[error("{0} has no history, so it takes no warm_up or history_url")]
    NoHistory(&'static str),
    #[error("the warm_up must be at most 366d")]
    WarmUp,
    #[error(
        "the history_url must be like https://example.com, or for databento tcp://example.com:13000"
    )]
    HistoryUrl,
    #[error("only a databento feed has a dataset, which is named as in GLBX.MDP3")]
    Dataset,
    #[error(
        "{0} stands for many contracts and spreads; name each contract, or a continuous one such as ES.v.0"
    )]
    Parent(String),
    #[error("{0} gives only trades; drop price")]
    NoQuotes(&'static str),
    #[error("{0} allows one address {1} symbols in all")]
    TooManySymbols(&'static str, usize),
    #[error("its symbols are all left out")]
    AllLeftOut,
    #[error(transparent)]
    Symbol(#[from] SymbolError),
    #[error(transparent)]
    TwoUrls(#[from] TwoUrls),
    #[error(transparent)]
    Broker(#[from] BusError),
}

impl CheckedFeed {
    /// Fails if a variable that it needs is missing.
    pub fn ready(self) -> Result<(FeedSpec, Vec<String>), ConfigError> {
        if self.missing_variables.is_empty() {
            Ok((self.spec, self.symbols))
        } else {
            Err(ConfigError::Unset { feed: self.spec.name, variables: self.missing_variables })
        }
    }
}

impl Options {
    /// The feeds of a daemon or a publisher.
    pub fn live_feeds(&self) -> Result<FeedList, ConfigError> {
        let ready = |feed: CheckedFeed| match feed.spec.address {
            Address::Broker(_) => Err(ConfigError::NotAWorker),
            _ => feed.ready(),
        };
        self.checked_feeds()?.into_iter().map(ready).collect()
    }

    /// Checks each feed, and that no two have one name or one symbol.
    pub fn checked_feeds(&self) -> Result<Vec<CheckedFeed>, ConfigError> {
        let refusal =
            |index: usize| move |problem| ConfigError::Feed { number: index + 1, problem };
        let (mut feeds, mut owners) = (Vec::<CheckedFeed>::new(), HashMap::new());
        for (index, options) in self.feeds.iter().enumerate() {
            let mut feed = options.check(self).map_err(refusal(index))?;
            let is_taken = |name: &str| feeds.iter().any(|other| other.spec.name == name);
            if options.name.is_none() && is_taken(&feed.spec.name) {
                feed.spec.name = format!("{}-{}", feed.spec.name, index + 1);
            }
            if is_taken(&feed.spec.name) {
                return Err(refusal(index)(FeedProblem::SameName(feed.spec.name)));
            }
            if feeds
                .iter()
                .chain([&feed])
                .filter(|feed| matches!(feed.spec.address, Address::Stdin))
                .count()
                > 1
            {
                return Err(refusal(index)(FeedProblem::SecondStdin));
            }
            if matches!(feed.spec.address, Address::Broker(_)) && self.feeds.len() > 1 {
                return Err(refusal(index)(FeedProblem::NatsAmongOthers));
            }
            let asked = feed.symbols.iter().filter(|symbol| !is_exclusion(symbol));
            for symbol in asked.map(|symbol| format!("{}{symbol}", feed.spec.prefix)) {
                symbol.parse::<Symbol>().map_err(|cause| refusal(index)(cause.into()))?;
                if let Some(other) =
                    owners.insert(symbol.clone(), index).filter(|other| *other != index)
                {
                    return Err(refusal(index)(FeedProblem::SharedSymbol(symbol, other + 1)));
                }
            }
            let Kind { name, most_symbols, .. } = *feed.spec.kind;
            feeds.push(feed);
            let of_venue = feeds.iter().filter(|it| it.spec.kind.name == name);
            if of_venue.map(|it| it.symbols.len()).sum::<usize>() > most_symbols {
                return Err(refusal(index)(FeedProblem::TooManySymbols(name, most_symbols)));
            }
        }
        Ok(feeds)
    }
}

impl FeedOptions {
    pub fn of(kind: &'static Kind) -> Self {
        Self { kind: Some(kind), ..Self::default() }
    }

    fn check(&self, shared: &Options) -> Result<CheckedFeed, FeedProblem> {
        let kind = self.kind.ok_or(FeedProblem::NoKind)?;
        let mut environment = Environment::default();
        for (usual, chosen) in kind.key_variables.iter().zip([&self.key_env, &self.secret_env]) {
            environment.secret(chosen.as_deref().as_ref().map_or(usual, std::slice::from_ref));
        }
        let dataset = self.dataset(kind)?;
        let address = self.address(kind, &dataset, &mut environment)?;
        let history = self.history(kind, &address, &mut environment)?;
        let mut calendars = shared.calendar_choice();
        calendars.calendar = self.calendar.clone().or(calendars.calendar);
        if dataset == GLOBEX {
            calendars.calendar = calendars.calendar.or_else(|| Calendar::named("cme"));
        }
        let calendar = calendars.resolve((kind.calendar)());
        let mapping = self.mapping(
            kind,
            calendars.zone.clone().unwrap_or_else(|| calendar.zone().clone()),
            &mut environment,
        )?;
        if self.lateness.is_some_and(|lateness| lateness > LONGEST_LATENESS) {
            return Err(FeedProblem::Lateness);
        }
        if self.timeout.is_some_and(|timeout| timeout < Duration::from_secs(2)) {
            return Err(FeedProblem::Timeout);
        }
        let spec = FeedSpec {
            name: self.name.clone().unwrap_or_else(|| kind.name.to_owned()),
            kind,
            prefix: self.prefix.clone(),
            price: self.price.unwrap_or_default(),
            calendar,
            calendars,
            lateness: self.lateness.unwrap_or(LATENESS),
            timeout: self
                .timeout
                .or((kind.example.is_some() || matches!(address, Address::WebSocket { .. }))
                    .then_some(TIMEOUT)),
            address,
            secrets: environment.secrets,
            mapping,
            history,
            stale_after: self.stale_after,
            dataset,
        };
        let symbols = self.symbols(kind, shared)?;
        let is_parent = |symbol: &&String| {
            kind.name == "databento" && [".FUT", ".OPT"].iter().any(|it| symbol.ends_with(it))
        };
        if let Some(parent) = symbols.iter().find(is_parent) {
            return Err(FeedProblem::Parent(parent.clone()));
        }
        Ok(CheckedFeed { spec, symbols, missing_variables: environment.missing })
    }

    /// Empty but for Databento.
    fn dataset(&self, kind: &Kind) -> Result<String, FeedProblem> {
        let is_name = |name: &str| {
            name.contains('.') && name.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'.')
        };
        match (kind.name, self.dataset.as_deref().map(str::trim)) {
            ("databento", None) => Ok(GLOBEX.to_owned()),
            ("databento", Some(name)) if is_name(name) => Ok(name.to_uppercase()),
            (_, None) => Ok(String::new()),
            (_, Some(_)) => Err(FeedProblem::Dataset),
        }
    }

    /// A feed on another host than the venue's own may be of another market than the venue's history.
    fn history(
        &self,
        kind: &'static Kind,
        address: &Address,
        environment: &mut Environment,
    ) -> Result<Option<HistorySpec>, FeedProblem> {
        let warm_up = Some(self.warm_up.unwrap_or(WARM_UP))
            .filter(|it| *it <= LONGEST_WARM_UP)
            .ok_or(FeedProblem::WarmUp)?;
        let is_asked_for = self.warm_up.is_some() || self.history_url.is_some();
        let api = match &kind.history {
            _ if warm_up.is_zero() => return Ok(None),
            None if is_asked_for => return Err(FeedProblem::NoHistory(kind.name)),
            None => return Ok(None),
            Some(api) => api,
        };
        let (usual, schemes) = match address {
            Address::Tcp(_) => (address.to_string(), &["tcp"][..]),
            _ => (api.usual_url.to_owned(), &["http", "https"][..]),
        };
        let usual_address = kind.usual_url.and_then(|url| Address::from_url(url, kind.path));
        let is_usual_host =
            address.host().is_some() && usual_address.is_some_and(|it| it.host() == address.host());
        let usual = if is_usual_host || self.url.is_none() && self.url_env.is_none() {
            Some(usual)
        } else {
            let other = api.other_hosts.iter().find(|(host, _)| address.host() == Some(host));
            other.map(|(_, url)| (*url).to_owned())
        };
        let Some(url) = environment
            .url(self.history_url.as_deref().map(str::trim), None, schemes[0])?
            .or(usual)
        else {
            return Ok(None);
        };
        let url = reqwest::Url::parse(&url).ok().filter(|url| schemes.contains(&url.scheme()));
        Ok(Some(HistorySpec {
            api,
            url: url.ok_or(FeedProblem::HistoryUrl)?.as_str().into(),
            warm_up,
            delay: if address.is_delayed() { STREAM_DELAY } else { 0 },
        }))
    }

    fn address(
        &self,
        kind: &Kind,
        dataset: &str,
        environment: &mut Environment,
    ) -> Result<Address, FeedProblem> {
        let scheme = match kind.name {
            "tcp" | "databento" => "tcp",
            "nats" => "nats",
            _ => "ws",
        };
        let gateway = || {
            format!("tcp://{}.lsg.databento.com:13000", dataset.to_lowercase().replace('.', "-"))
        };
        let url = environment
            .url(self.url.as_deref(), self.url_env.as_deref(), scheme)?
            .or(kind.usual_url.map(str::to_owned))
            .or_else(|| (!dataset.is_empty()).then(gateway));
        if kind.name == "nats" {
            let shapes_ticks = self.symbols.is_some()
                || self.price.is_some()
                || self.calendar.is_some()
                || self.lateness.is_some()
                || !self.prefix.is_empty();
            return match shapes_ticks {
                true => Err(FeedProblem::NatsWithMore),
                false => Ok(Address::Broker(Broker::new(&url.unwrap_or_default())?)),
            };
        }
        let path = match self.price {
            Some(Price::Mid) if !kind.has_quotes => return Err(FeedProblem::NoQuotes(kind.name)),
            Some(Price::Mid) => kind.quote_path.unwrap_or(kind.path),
            _ => kind.path,
        };
        match (kind.name, url.map(|url| Address::from_url(&url, path))) {
            ("stdin", None) => Ok(Address::Stdin),
            ("demo", None) => Ok(Address::Demo),
            ("stdin" | "demo", Some(_)) => Err(FeedProblem::NeedlessUrl(kind.name)),
            ("tcp" | "databento", Some(Some(address @ Address::Tcp(_)))) => Ok(address),
            ("tcp" | "databento", _) => Err(FeedProblem::Url("tcp://127.0.0.1:9000")),
            (_, Some(Some(address @ Address::WebSocket { .. }))) => Ok(address),
            _ => Err(FeedProblem::Url("wss://example.com/path")),
        }
    }

    fn mapping(
        &self,
        kind: &Kind,
        zone: jiff::tz::TimeZone,
        environment: &mut Environment,
    ) -> Result<Mapping, FeedProblem> {
        if kind.is_venue() && (self.fields.is_some() || !self.subscribe.is_empty()) {
            return Err(FeedProblem::NeedlessFields(kind.name));
        }
        let (fields, usual) = (self.fields.clone().unwrap_or_default(), Mapping::default());
        Ok(Mapping {
            items: fields.items.unwrap_or(usual.items),
            symbol: fields.symbol.unwrap_or(usual.symbol),
            time: fields.time.unwrap_or(usual.time),
            price: fields.price.unwrap_or(usual.price),
            bid: fields.bid.unwrap_or(usual.bid),
            ask: fields.ask.unwrap_or(usual.ask),
            id: fields.id,
            only: fields.only,
            subscribe: self
                .subscribe
                .iter()
                .map(|message| environment.filled(message).into())
                .collect(),
            zone,
        })
    }

    fn symbols(&self, kind: &Kind, shared: &Options) -> Result<Vec<String>, FeedProblem> {
        let given = self.symbols.as_ref().or(shared.symbols.as_ref()).map(|it| wanted(it, kind));
        match (given, kind.example) {
            (None, _) if kind.is_venue() => {
                Err(FeedProblem::NoSymbols(kind.name, kind.example.unwrap_or("AAPL,MSFT")))
            }
            (None, _) => Ok(vec!["*".to_owned()]),
            (Some(symbols), Some(example)) if symbols.iter().any(|symbol| is_pattern(symbol)) => {
                Err(FeedProblem::Patterns(kind.name, example))
            }
            (Some(symbols), _) if symbols.is_empty() => Err(FeedProblem::AllLeftOut),
            (Some(symbols), _) => Ok(symbols),
        }
    }
}

/// The names and patterns to follow. Exclusions stay only where a pattern needs them.
fn wanted(given: &SymbolFilter, kind: &Kind) -> Vec<String> {
    // Venues with a list of symbols answer in their own case, however they are asked.
    let spelt =
        |name: &String| if (kind.keeps_case)(name) { name.clone() } else { name.to_uppercase() };
    let upper = kind
        .example
        .and_then(|_| Vec::from_iter(given.patterns().iter().map(spelt)).join(",").parse().ok());
    let filter: &SymbolFilter = upper.as_ref().unwrap_or(given);
    let (left_out, mut asked): (Vec<String>, Vec<String>) =
        filter.patterns().iter().cloned().partition(|it| is_exclusion(it));
    if asked.is_empty() {
        asked.push("*".to_owned());
    }
    asked.retain(|name| is_pattern(name) || left_out.is_empty() || filter.matches(name));
    if asked.iter().any(|name| is_pattern(name)) {
        asked.extend(left_out);
    }
    asked
}
