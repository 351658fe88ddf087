//! Live feeds. A venue is a pure decoder under one connection loop.

mod backfills;
mod clock;
mod connection;
mod demo;
mod history;
mod intake;
mod registry;
mod sequence;
mod session;
mod silence;
mod stored;
mod supervisor;
mod transport;
mod troubles;
mod upkeep;
mod venue;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use secrecy::{ExposeSecret, SecretString};

pub use demo::{DEMO_BAR, demo_instruments, demo_past};
pub use history::HistorySpec;
pub use intake::Batch;
pub use session::is_pattern;
pub use stored::Stored;
pub use supervisor::{FeedError, FeedList, Feeds};
pub use transport::Address;
#[cfg(any(test, fuzzing))]
pub use venue::bare::decode_as_every_venue;
pub use venue::{KINDS, Kind, Mapping};

use crate::event::Health;
use crate::lock;
use crate::market::{
    Calendar, CalendarChoice, MINUTE, Nanos, SECOND, Symbol, Timestamp, disturbs_text,
};
use crate::metrics::FeedMetrics;
use crate::monitor::Plan;
use crate::settings::{Groups, Preferences};
use history::History;
use intake::Intake;
use registry::Registry;
use troubles::{Trouble, Troubles};

/// A feed that is further from the host's clock is more likely wrong than delayed.
const LONGEST_DELAY: Nanos = 30 * MINUTE;

/// What a feed follows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Price {
    #[default]
    Trade,
    /// The middle of the best bid and ask.
    Mid,
}

/// A feed's checked settings, apart from its symbols, which can change while it runs.
#[derive(Debug)]
pub struct FeedSpec {
    pub name: String,
    pub kind: &'static Kind,
    pub address: Address,
    /// Goes before each symbol.
    pub prefix: String,
    pub price: Price,
    /// That of the symbols whose group has none, and what the config says of it.
    pub calendar: Calendar,
    pub calendars: CalendarChoice,
    /// How long a bar stays open past its end for ticks on their way.
    pub lateness: Duration,
    /// The silence after which the connection counts as dead.
    pub timeout: Option<Duration>,
    /// The venue's keys in its order, and whatever else must not be shown.
    pub secrets: Vec<SecretString>,
    pub mapping: Mapping,
    pub history: Option<HistorySpec>,
    /// The time without a tick after which it is silent, unless that is left to what it has seen.
    pub stale_after: Option<Duration>,
    /// Databento's.
    pub dataset: String,
}

/// A running feed.
pub struct Feed {
    pub spec: FeedSpec,
    pub metrics: FeedMetrics,
    /// A reload changes them.
    preferences: Mutex<Preferences>,
    stored: Arc<dyn Stored>,
    /// Its connections that are not subscribed just now.
    down: AtomicUsize,
    /// Those of them that have given up, until the settings are read again.
    failed: AtomicUsize,
    troubles: Troubles,
    /// Why a connection was last lost.
    last_loss: Mutex<String>,
    started: Instant,
    last_tick: Mutex<Option<Instant>>,
    history: Option<Arc<History>>,
    /// Those of its instruments, each once.
    calendars: Mutex<Vec<Calendar>>,
}

impl Feed {
    fn new(
        spec: FeedSpec,
        metrics: FeedMetrics,
        preferences: Preferences,
        stored: Arc<dyn Stored>,
        history: Option<Arc<History>>,
    ) -> Self {
        Self {
            spec,
            metrics,
            preferences: Mutex::new(preferences),
            stored,
            down: AtomicUsize::new(0),
            failed: AtomicUsize::new(0),
            troubles: Troubles::default(),
            last_loss: Mutex::new("it has not connected yet".to_owned()),
            started: Instant::now(),
            last_tick: Mutex::default(),
            history,
            calendars: Mutex::default(),
        }
    }

    /// The worst that can be said of it, and why.
    pub fn health(&self) -> (Health, String) {
        let dropping = self.metrics.check_drops(&self.spec.name, self.should_trade());
        let faults = [
            (Health::Down, (!self.is_up()).then(|| lock(&self.last_loss).clone())),
            (Health::Dropping, dropping),
            (Health::Silent, self.troubles.reason(Trouble::Silent)),
            (Health::Unsteady, self.troubles.reason(Trouble::Unsteady)),
            (Health::Cold, self.troubles.reason(Trouble::Cold)),
        ];
        let worst = faults.into_iter().find_map(|(state, reason)| Some((state, reason?)));
        worst.unwrap_or_else(|| (Health::Up, "it is subscribed, and its ticks are used".to_owned()))
    }

    pub fn refresh_metrics(&self) {
        let has = |trouble| self.troubles.reason(trouble).is_some().into();
        self.metrics.last_tick_age.set(self.last_tick_age().as_secs_f64());
        self.metrics.session_open.set(self.is_in_session().into());
        self.metrics.silent.set(has(Trouble::Silent));
        self.metrics.unsteady.set(has(Trouble::Unsteady));
        self.metrics.cold.set(has(Trouble::Cold));
    }

    /// Whether any of its instruments is in a session, by the host's clock.
    pub fn is_in_session(&self) -> bool {
        self.is_in_session_at(Timestamp::wall())
    }

    fn is_in_session_at(&self, time: Timestamp) -> bool {
        let (calendars, is_open) =
            (lock(&self.calendars), |it: &Calendar| it.session_at(time).is_some());
        calendars.iter().any(is_open) || calendars.is_empty() && is_open(&self.spec.calendar)
    }

    /// By its own clock, or by the host's if its own may be in the wrong zone.
    fn should_trade(&self) -> bool {
        let lag = (self.metrics.lag.get() * SECOND as f64) as Nanos;
        self.is_in_session_at(Timestamp::wall().plus(lag.saturating_neg()))
            || lag.saturating_abs() > LONGEST_DELAY && self.is_in_session()
    }

    pub fn has_failed(&self) -> bool {
        self.failed.load(Ordering::Relaxed) > 0
    }

    pub fn has_ticked(&self) -> bool {
        lock(&self.last_tick).is_some()
    }

    fn last_tick_age(&self) -> Duration {
        lock(&self.last_tick).unwrap_or(self.started).elapsed()
    }

    /// How many symbols wait for their first bars, in words, if any do.
    pub fn warming_up(&self) -> Option<String> {
        self.troubles.reason(Trouble::WarmingUp)
    }

    fn plan_of(&self, symbol: &Symbol) -> Arc<Plan> {
        let preferences = lock(&self.preferences);
        let calendar = self.spec.calendar_of(symbol, &preferences.groups);
        let mut calendars = lock(&self.calendars);
        if !calendars.contains(&calendar) {
            calendars.push(calendar.clone());
        }
        preferences.of(symbol).plan(calendar, None).expect("the settings were checked")
    }

    pub fn is_up(&self) -> bool {
        self.down.load(Ordering::Relaxed) == 0
    }

    fn on_connection(&self, is_up: bool) {
        if is_up {
            self.down.fetch_sub(1, Ordering::Relaxed);
        } else {
            self.down.fetch_add(1, Ordering::Relaxed);
        }
        self.metrics.up.set(self.is_up().into());
    }
}

impl FeedSpec {
    pub fn calendar_of(&self, symbol: &Symbol, groups: &Groups) -> Calendar {
        groups.calendar_of(symbol, &self.calendars).resolve((self.kind.calendar)())
    }

    /// The symbols of those among `names` that are no patterns.
    pub fn named(&self, names: &[String]) -> Vec<Symbol> {
        let names = names.iter().filter(|name| !is_pattern(name));
        names.filter_map(|name| format!("{}{name}", self.prefix).parse().ok()).collect()
    }

    /// The keys of the config in which `other` differs.
    fn keys_that_differ(&self, other: &Self) -> impl Iterator<Item = &'static str> {
        let history = |spec: &Self| {
            spec.history.as_ref().map(|it| (it.url.expose_secret().to_owned(), it.warm_up))
        };
        // A feed without a name is called after its kind and its place, which may change.
        let is_numbered = other.name.trim_end_matches(|it: char| it.is_ascii_digit() || it == '-')
            == other.kind.name;
        let printed = |setting: &dyn std::fmt::Debug| format!("{setting:?}");
        let secrets = |spec: &Self| {
            Vec::from_iter(spec.secrets.iter().map(|it| it.expose_secret().to_owned()))
        };
        let differences = [
            ("name", self.name != other.name && !is_numbered),
            ("kind", self.kind.name != other.kind.name),
            ("url", !self.address.is_same_as(&other.address)),
            ("prefix", self.prefix != other.prefix),
            ("price", self.price != other.price),
            ("calendar", self.calendar != other.calendar),
            ("lateness", self.lateness != other.lateness),
            ("timeout", self.timeout != other.timeout),
            (
                "key_env or secret_env",
                self.address.is_same_as(&other.address) && secrets(self) != secrets(other),
            ),
            ("fields or subscribe", printed(&self.mapping) != printed(&other.mapping)),
            ("history_url or warm_up", history(self) != history(other)),
            ("stale_after", self.stale_after != other.stale_after),
            ("dataset", self.dataset != other.dataset),
        ];
        differences.into_iter().filter(|(_, differs)| *differs).map(|(key, _)| key)
    }

    /// A venue's words, fit for a log: it may quote a key back, or send anything at all.
    fn scrubbed(&self, words: &str) -> String {
        let secrets = self
            .secrets
            .iter()
            .map(ExposeSecret::expose_secret)
            .filter(|secret| !secret.is_empty());
        let words =
            secrets.fold(words.to_owned(), |words, secret| words.replace(secret, "[secret]"));
        words.chars().map(|c| if disturbs_text(c) { ' ' } else { c }).take(400).collect()
    }
}
