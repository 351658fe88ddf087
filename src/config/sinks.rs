//! The `[[sinks]]` of the config, and their checks.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use jiff::civil::Time;
use jiff::tz::TimeZone;
use reqwest::header::{HeaderName, HeaderValue};
use serde::Deserialize;

use super::environment::{Environment, TwoUrls};
use super::values::{Weekdays, from_file};
use super::{ConfigError, Options};
use crate::alert::{Direction, Releases, Rules, Severity};
use crate::detect::assessment::test_names;
use crate::event::{Event, Verdict};
use crate::feed::bus::{Broker, BusError, Shape};
use crate::feed::file::side_tables::releases;
use crate::market::{Hours, SymbolFilter};
use crate::monitor::USUAL_SHOCK_DAYS;
use crate::sink::{
    Alerting, Endpoint, PositionsFile, SigningKeys, SinkKind, SinkSpec, Subject, Target,
};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_AGE: Duration = Duration::from_secs(15 * 60);

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SinkOptions {
    #[serde(deserialize_with = "from_file")]
    kind: Option<&'static SinkKind>,
    name: Option<String>,
    url: Option<String>,
    url_env: Option<String>,
    token_env: Option<String>,
    secret_env: Option<String>,
    headers: BTreeMap<String, String>,
    #[serde(deserialize_with = "from_file")]
    chat_id: Option<String>,
    path: Option<PathBuf>,
    subject: Option<String>,
    #[serde(deserialize_with = "from_file")]
    timeout: Option<Duration>,
    events: Option<Vec<String>>,
    #[serde(deserialize_with = "from_file")]
    symbols: Option<SymbolFilter>,
    #[serde(deserialize_with = "from_file")]
    direction: Option<Direction>,
    tests: Vec<String>,
    verdicts: Vec<String>,
    pages_per_day: Option<f64>,
    min_days: Option<f64>,
    min_bps: Option<f64>,
    min_sigmas: Option<f64>,
    max_p_value: Option<f64>,
    #[serde(deserialize_with = "from_file")]
    min_severity: Option<Severity>,
    #[serde(deserialize_with = "from_file")]
    cooldown: Option<Duration>,
    #[serde(deserialize_with = "from_file")]
    max_age: Option<Duration>,
    #[serde(deserialize_with = "from_file")]
    tz: Option<TimeZone>,
    #[serde(deserialize_with = "from_file")]
    hours: Option<Hours>,
    #[serde(deserialize_with = "from_file")]
    days: Option<Weekdays>,
    #[serde(deserialize_with = "from_file")]
    digest: Option<Time>,
}

/// A sink, and the variables that it needs and that are not set.
pub struct CheckedSink {
    pub spec: SinkSpec,
    pub missing_variables: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum SinkProblem {
    #[error("it has no kind")]
    NoKind,
    #[error("its name is empty")]
    NoName,
    #[error("another sink has the name {0:?}; give each a name of its own")]
    SameName(String),
    #[error("it needs {} in the environment", .0.join(" and "))]
    Unset(Vec<String>),
    #[error("{key} has {found:?}, which is not one of {known}")]
    Unknown { key: &'static str, found: String, known: String },
    #[error("{0} is out of range")]
    Range(&'static str),
    #[error("its subject {0:?} is not a name such as desk.jumps, outside jw.")]
    Subject(String),
    #[error("a {0} sink has no {1}")]
    NeedlessKey(&'static str, &'static str),
    #[error(
        "direction = \"against\" needs a file of positions; add positions = \"FILE\" at the top of the config"
    )]
    NoPositions,
    #[error("its hours, days or digest need a zone; add tz, such as \"America/New_York\"")]
    NoZone,
    #[error("its events have digest, which needs a time; add digest = \"07:30\"")]
    NoDigestTime,
    #[error("a telegram sink needs a chat_id")]
    NoChat,
    #[error("its header {0:?} has a name or a value that HTTP does not allow")]
    Header(String),
    #[error("the variable of secret_env is not whsec_ and 24 to 64 bytes in base64")]
    Secret,
    #[error("a file sink needs a path, and no url")]
    NoPath,
    #[error("a {0} sink needs a url or url_env, and no path")]
    NoUrl(&'static str),
    #[error("its url does not start with http:// or https://")]
    NotHttp,
    #[error(transparent)]
    TwoUrls(#[from] TwoUrls),
    #[error(transparent)]
    Broker(#[from] BusError),
}

impl Options {
    pub fn checked_sinks(&self) -> Result<Vec<CheckedSink>, ConfigError> {
        let mut sinks = Vec::<CheckedSink>::new();
        for (options, number) in self.sinks.iter().zip(1..) {
            let kind =
                options.kind.ok_or(ConfigError::Sink { number, problem: SinkProblem::NoKind })?;
            // A queue goes by its name, so a name by position would pass to another receiver.
            let name = options.name.as_deref().unwrap_or(kind.name);
            let checked = if sinks.iter().any(|other| *other.spec.name == *name) {
                Err(SinkProblem::SameName(name.to_owned()))
            } else {
                options.check(kind, name, self)
            };
            sinks.push(checked.map_err(|problem| ConfigError::Sink { number, problem })?);
        }
        Ok(sinks)
    }

    pub fn has_digests(&self) -> bool {
        self.sinks.iter().any(|sink| sink.digest.is_some())
    }

    /// The sinks with all that their rules need, if no variable that they need is missing.
    pub fn alerting(&self) -> Result<Alerting, ConfigError> {
        self.with_live_sinks(self.alerting_without_sinks()?)
    }

    /// The sinks of a daemon or a worker that is starting, which does so even if its positions cannot be read.
    pub fn alerting_at_start(&self) -> Result<Alerting, ConfigError> {
        let positions = self.positions.as_deref().map(PositionsFile::read_or_await);
        self.with_live_sinks(self.alerting_with(positions)?)
    }

    fn with_live_sinks(&self, without_sinks: Alerting) -> Result<Alerting, ConfigError> {
        let ready = |(sink, number): (CheckedSink, _)| match &sink.missing_variables[..] {
            [] => Ok(sink.spec.into()),
            missing => {
                Err(ConfigError::Sink { number, problem: SinkProblem::Unset(missing.to_vec()) })
            }
        };
        let sinks =
            self.checked_sinks()?.into_iter().zip(1..).map(ready).collect::<Result<_, _>>()?;
        let alerting = Alerting { sinks, ..without_sinks };
        if let Some(file) = &alerting.positions {
            file.follow().map_err(ConfigError::Follow)?;
        }
        Ok(alerting)
    }

    /// The sinks of a run that contacts none of them, and so needs no secret.
    pub fn alerting_on_trial(&self) -> Result<Alerting, ConfigError> {
        let sinks = self.checked_sinks()?.into_iter().map(|sink| sink.spec.into()).collect();
        Ok(Alerting { sinks, ..self.alerting_without_sinks()? })
    }

    pub fn alerting_without_sinks(&self) -> Result<Alerting, ConfigError> {
        self.alerting_with(self.positions.as_deref().map(PositionsFile::read).transpose()?)
    }

    fn alerting_with(
        &self,
        positions: Option<Arc<PositionsFile>>,
    ) -> Result<Alerting, ConfigError> {
        Ok(Alerting {
            releases: self.scheduled_releases()?,
            sinks: Vec::new(),
            groups: self.groups.clone(),
            positions,
        })
    }

    fn scheduled_releases(&self) -> Result<Releases, ConfigError> {
        let read = self.releases.as_deref().map(|path| releases::read(path, self.tz.as_ref()));
        Ok(Releases::new(read.transpose()?.unwrap_or_default()))
    }
}

fn all_among(key: &'static str, names: &[String], known: &[&str]) -> Result<(), SinkProblem> {
    match names.iter().find(|name| !known.contains(&name.as_str())) {
        Some(name) => {
            Err(SinkProblem::Unknown { key, found: name.clone(), known: known.join(", ") })
        }
        None => Ok(()),
    }
}

impl SinkOptions {
    fn check(
        &self,
        kind: &'static SinkKind,
        name: &str,
        options: &Options,
    ) -> Result<CheckedSink, SinkProblem> {
        if name.is_empty() {
            return Err(SinkProblem::NoName);
        }
        let types = self.events.as_deref().unwrap_or_default();
        all_among("events", types, &[&Event::STORED_KINDS[..], &["digest"]].concat())?;
        if types.iter().any(|kind| kind == "digest") && self.digest.is_none() {
            return Err(SinkProblem::NoDigestTime);
        }
        all_among("tests", &self.tests, &test_names().collect::<Vec<_>>())?;
        all_among("verdicts", &self.verdicts, &Verdict::ALL.map(Verdict::name))?;
        for (key, figure, most) in [
            ("min_bps", self.min_bps, f64::MAX),
            ("min_sigmas", self.min_sigmas, f64::MAX),
            ("max_p_value", self.max_p_value, 1.0),
            ("min_days", self.min_days, f64::MAX),
            ("pages_per_day", self.pages_per_day.map(f64::recip), f64::MAX),
        ] {
            if figure.is_some_and(|figure| !(0.0..=most).contains(&figure)) {
                return Err(SinkProblem::Range(key));
            }
        }
        if self.direction == Some(Direction::Against) && options.positions.is_none() {
            return Err(SinkProblem::NoPositions);
        }
        let rules = Rules {
            types: self.events.clone(),
            symbols: self.symbols.clone(),
            direction: self.direction,
            tests: self.tests.clone(),
            verdicts: self.verdicts.clone(),
            min_bps: self.min_bps,
            min_sigmas: self.min_sigmas,
            max_p_value: self.max_p_value,
            min_severity: self.min_severity.unwrap_or_default(),
            min_days: self.min_days,
            pages_per_day: self
                .pages_per_day
                .or(kind.pages_per_day.filter(|_| self.min_days.is_none())),
            shock_days: options.shock_days.unwrap_or(USUAL_SHOCK_DAYS),
            zone: self.zone(options)?,
            hours: self.hours.clone(),
            days: self.days.clone().map(|days| days.0).unwrap_or_default(),
            digest: self.digest,
            resolves: kind.resolves,
            cooldown: self.cooldown.unwrap_or_default(),
        };
        let mut environment = Environment::default();
        let target = self.target(kind, options.shape(), &mut environment)?;
        let spec = SinkSpec {
            name: name.into(),
            kind,
            target,
            rules,
            max_age: self.max_age.unwrap_or(MAX_AGE),
            public_url: options.public_url.clone(),
        };
        Ok(CheckedSink { spec, missing_variables: environment.missing })
    }

    /// A sink that goes by the clock needs a zone, and takes that of the config if it has none.
    fn zone(&self, options: &Options) -> Result<Option<TimeZone>, SinkProblem> {
        if self.hours.is_none() && self.days.is_none() && self.digest.is_none() {
            return Ok(self.tz.clone());
        }
        self.tz.clone().or_else(|| options.tz.clone()).map(Some).ok_or(SinkProblem::NoZone)
    }

    fn target(
        &self,
        kind: &SinkKind,
        shape: Shape,
        environment: &mut Environment,
    ) -> Result<Target, SinkProblem> {
        let is_http = !["file", "nats"].contains(&kind.name);
        for (key, is_given, is_known) in [
            ("subject", self.subject.is_some(), kind.name == "nats"),
            ("chat_id", self.chat_id.is_some(), kind.name == "telegram"),
            ("secret_env", self.secret_env.is_some(), kind.name == "webhook"),
            ("headers", !self.headers.is_empty(), is_http),
        ] {
            if is_given && !is_known {
                return Err(SinkProblem::NeedlessKey(kind.name, key));
            }
        }
        let scheme = if kind.name == "nats" { "nats" } else { "http" };
        let url = environment.url(self.url.as_deref(), self.url_env.as_deref(), scheme)?;
        match (kind.name, url.or(kind.usual_url.map(String::from)), &self.path) {
            ("nats", Some(url), None) => {
                let subject = Subject::new(Broker::new(&url)?, self.subject.as_deref(), shape);
                let refusal = || SinkProblem::Subject(self.subject.clone().unwrap_or_default());
                Ok(Target::Nats(subject.ok_or_else(refusal)?.into()))
            }
            ("file", None, Some(path)) => Ok(Target::File(path.clone())),
            ("file", ..) => Err(SinkProblem::NoPath),
            ("telegram", ..) if self.chat_id.is_none() => Err(SinkProblem::NoChat),
            (_, Some(url), None) => {
                Ok(Target::Http(self.endpoint(kind, &url, environment)?.into()))
            }
            (name, ..) => Err(SinkProblem::NoUrl(name)),
        }
    }

    fn endpoint(
        &self,
        kind: &SinkKind,
        url: &str,
        environment: &mut Environment,
    ) -> Result<Endpoint, SinkProblem> {
        // A whole address of Telegram has its token in it.
        let usual = kind.token_variable.filter(|_| !url.ends_with("/sendMessage"));
        let token =
            self.token_env.as_deref().or(usual).and_then(|name| environment.secret(&[name]));
        let timeout = self
            .timeout
            .unwrap_or(TIMEOUT)
            .clamp(Duration::from_millis(100), Duration::from_secs(600));
        let mut endpoint = Endpoint::new(url, token, timeout).ok_or(SinkProblem::NotHttp)?;
        for (name, value) in &self.headers {
            let header = HeaderName::try_from(name)
                .ok()
                .zip(HeaderValue::try_from(environment.filled(value)).ok());
            let (name, mut value) = header.ok_or_else(|| SinkProblem::Header(name.clone()))?;
            value.set_sensitive(true);
            endpoint.headers.insert(name, value);
        }
        let secret = self.secret_env.as_deref().and_then(|name| environment.secret(&[name]));
        endpoint.keys =
            secret.map(|it| SigningKeys::new(&it).ok_or(SinkProblem::Secret)).transpose()?;
        endpoint.chat = self.chat_id.clone();
        Ok(endpoint)
    }
}
