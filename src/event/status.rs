//! News of the monitor itself.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::{Event, MarketShock, Shock};
use crate::market::{LocalTime, Symbol, Timestamp};

/// A part of the monitor or some symbols have stopped working, or work again; or a symbol has gone back from wrong stamps.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// Unique to this event.
    pub id: String,
    /// What kind of part it is about.
    pub subject: Subject,
    /// The name of that part, or the first of the `symbols`.
    pub name: String,
    /// How it is now.
    pub state: Health,
    /// How it was before, if that was not [`Up`](Health::Up).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub was: Option<Health>,
    /// The symbols that have fallen silent or frozen together, or that trade again.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub symbols: Vec<Symbol>,
    /// For a status with `symbols`, the id of the one that said that they had stopped.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub episode: Option<String>,
    /// The symbols of that episode which do not trade again yet.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub remaining: Vec<Symbol>,
    /// By the host's clock, in UTC. For symbols it is by their feed's clock.
    pub time: LocalTime,
    /// Why, in prose that may change.
    pub reason: String,
    /// What a symbol that was [`Rewound`](Health::Rewound) has taken back.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub set_aside: Option<SetAside>,
}

/// What a symbol reported while its stamps were wrong. None of it holds any more.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SetAside {
    /// The last right time before the wrong ones.
    pub after: LocalTime,
    /// The symbol's events of this time and later are taken back. A bar that had ended by then had only right ticks.
    pub events_from: LocalTime,
    /// The first wrong time.
    pub from: LocalTime,
    /// The last wrong time.
    pub to: LocalTime,
    /// The first trading date whose `day` is taken back.
    pub first_date: Date,
    /// How many prices had wrong stamps.
    pub ticks: u64,
}

/// A part of the daemon that can stop working.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Subject {
    /// A source of ticks.
    Feed,
    /// A receiver of alerts.
    Sink,
    /// Something that is written: `state`, `out`, `recording`, `stdout` or `log`.
    Output,
    /// One or more instruments.
    Symbol,
    /// In a cluster, the process that publishes a feed.
    Publisher,
    /// The file of positions.
    Positions,
}

/// How a part is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Health {
    /// Connected, but without ticks in an open market.
    Silent,
    /// Not connected, or refusing.
    Down,
    /// Working again.
    Up,
    /// Connected, but most of its ticks, or of some symbol's, cannot be used.
    Dropping,
    /// A symbol's stamps were wrong for a while, and it has gone back to its last right time.
    Rewound,
    /// A symbol's ticks keep coming, but all have one price.
    Frozen,
    /// A feed keeps losing its connection.
    Unsteady,
    /// A feed's history cannot be fetched, so some of its symbols do not know what is rare.
    Cold,
}

impl Subject {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Feed => "feed",
            Self::Sink => "sink",
            Self::Output => "output",
            Self::Symbol => "symbol",
            Self::Publisher => "publisher",
            Self::Positions => "positions",
        }
    }
}

impl Status {
    pub(crate) fn new(
        subject: Subject,
        name: &str,
        state: Health,
        reason: String,
        time: Timestamp,
    ) -> Self {
        let id = format!("status/{}/{}/{time}", subject.name(), super::in_id(name));
        Self {
            id,
            subject,
            name: name.to_owned(),
            state,
            was: None,
            symbols: Vec::new(),
            episode: None,
            remaining: Vec::new(),
            time: time.in_zone(&jiff::tz::TimeZone::UTC),
            reason,
            set_aside: None,
        }
    }

    /// The report that `symbol` goes on at `time`, and takes back what it has `set_aside`.
    pub(crate) fn of_rewind(symbol: &Symbol, set_aside: SetAside, time: Timestamp) -> Self {
        let SetAside { after, from, to, ticks, .. } = set_aside;
        let reason = format!(
            "its stamps leapt from {after} to {from}, ran on to {to} and came back; \
             {ticks} prices and the events of that time are set aside, and it goes on after a gap"
        );
        let status = Self::new(Subject::Symbol, symbol.as_str(), Health::Rewound, reason, time);
        Self { set_aside: Some(set_aside), ..status }
    }

    /// Whether this status takes back an `event` that was reported before it.
    /// A co-jump or a market shock is taken back with any of its members.
    pub fn takes_back(&self, event: &Event) -> bool {
        let Some(set_aside) = &self.set_aside else { return false };
        if !self.is_about_one_of(event.symbols()) {
            return false;
        }
        match event {
            Event::Status(_) => false,
            Event::Day(day) => day.date >= set_aside.first_date,
            Event::Change(change) => change.date >= set_aside.first_date,
            Event::MarketShock(whole) => self.takes_back_market_shock(whole),
            _ => event
                .known_at()
                .is_some_and(|time| time.instant() >= set_aside.events_from.instant()),
        }
    }

    pub(crate) fn takes_back_shock(&self, shock: &Shock) -> bool {
        shock.symbol.as_str() == self.name
            && self
                .set_aside
                .is_some_and(|it| shock.known_at().instant() >= it.events_from.instant())
    }

    /// A market shock is dated a little after its last member, so one of the last right seconds stays.
    pub(crate) fn takes_back_market_shock(&self, whole: &MarketShock) -> bool {
        self.set_aside.is_some_and(|it| whole.time.instant() >= it.from.instant())
            && self.is_about_one_of(&whole.symbols)
    }

    fn is_about_one_of(&self, symbols: &[Symbol]) -> bool {
        symbols.iter().any(|symbol| symbol.as_str() == self.name)
    }

    /// What all statuses of one incident have in common.
    pub(crate) fn topic(&self) -> &str {
        match &self.episode {
            Some(episode) => episode,
            None if self.set_aside.is_some() => &self.id,
            None => self.id.rsplit_once('/').map_or(&self.id, |(topic, _)| topic),
        }
    }

    /// Whether this is news of a fault that lasts until a later status ends it, or is that later status.
    pub(crate) fn is_of_lasting_fault(&self) -> bool {
        self.state != Health::Rewound
    }

    /// Whether nothing is left of the fault.
    pub(crate) fn ends_incident(&self) -> bool {
        self.state == Health::Up && self.remaining.is_empty()
    }

    pub(crate) fn headline(&self) -> String {
        let (of_one, of_many) = match self.state {
            Health::Silent => ("is silent", "are silent"),
            Health::Frozen => ("is frozen", "are frozen"),
            Health::Dropping => ("is losing ticks", "are losing ticks"),
            Health::Down => ("is down", "are down"),
            Health::Unsteady => ("is unsteady", "are unsteady"),
            Health::Cold => ("is cold", "are cold"),
            Health::Up => ("works again", "work again"),
            Health::Rewound => ("had wrong stamps", "had wrong stamps"),
        };
        match (self.subject, self.symbols.len()) {
            (Subject::Publisher, _) => {
                format!("The publisher of {} {of_one}: {}", self.name, self.reason)
            }
            (Subject::Positions, _) if self.state == Health::Up => {
                format!("The positions can be read again: {}", self.reason)
            }
            (Subject::Positions, _) => format!("The positions are stale: {}", self.reason),
            (subject, 0 | 1) => {
                format!("The {} {} {of_one}: {}", subject.name(), self.name, self.reason)
            }
            (_, count) => format!("{count} symbols {of_many}: {}", self.reason),
        }
    }
}
