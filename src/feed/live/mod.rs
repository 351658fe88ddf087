//! Live feeds. A venue is a pure decoder under one connection loop.

mod clock;
mod connection;
mod demo;
mod intake;
mod registry;
mod sequence;
mod session;
mod supervisor;
mod transport;
mod venue;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};

pub use demo::{DEMO_BAR, demo_instruments, demo_past};
pub use intake::Batch;
pub use session::is_pattern;
pub use supervisor::{FeedError, FeedList, Feeds};
pub use transport::Address;
#[cfg(any(test, fuzzing))]
pub use venue::bare::decode_as_every_venue;
pub use venue::{KINDS, Kind, Mapping};

use crate::market::{Calendar, CalendarChoice, Symbol};
use crate::metrics::FeedMetrics;
use crate::monitor::Plan;
use crate::universe::{Groups, Preferences};
use intake::Intake;
use registry::Registry;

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
}

/// A running feed.
#[derive(Debug)]
pub struct Feed {
    pub spec: FeedSpec,
    pub metrics: FeedMetrics,
    preferences: Preferences,
    /// Its connections that are not subscribed just now.
    down: AtomicUsize,
    /// Those of them that have given up, until the settings are read again.
    failed: AtomicUsize,
}

impl Feed {
    fn plan_of(&self, symbol: &Symbol) -> Arc<Plan> {
        let calendar = self.spec.calendar_of(symbol, &self.preferences.groups);
        self.preferences.of(symbol).plan(calendar, None).expect("the settings were checked")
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

    /// A venue's words, fit for a log: it may quote a key back, or send anything at all.
    fn scrubbed(&self, words: &str) -> String {
        let secrets = self
            .secrets
            .iter()
            .map(ExposeSecret::expose_secret)
            .filter(|secret| !secret.is_empty());
        let words =
            secrets.fold(words.to_owned(), |words, secret| words.replace(secret, "[secret]"));
        words.chars().map(|c| if c.is_control() { ' ' } else { c }).take(400).collect()
    }
}
