//! A sink's filters, which need no memory of earlier alerts.

use std::time::Duration;

use jiff::civil::{Time, Weekday};
use jiff::tz::TimeZone;

use super::positions::Positions;
use super::severity::{Severity, is_news, p_value, sigmas};
use crate::detect::Decision;
use crate::event::{Event, Subject};
use crate::market::{Hours, Symbol, SymbolFilter};
use crate::monitor::USUAL_SHOCK_DAYS;

const TYPES_WITH_BUDGET: [&str; 4] = ["shock", "market_shock", "move", "status"];
const TYPES_WITHOUT: [&str; 5] = ["jump", "burst", "cojump", "change", "gap"];
/// Those of which people may ask why a sink that does not take them did not get them.
const TYPES_OF_NOTE: [&str; 7] =
    ["shock", "market_shock", "move", "jump", "burst", "cojump", "gap"];

/// Which events a sink gets. Each filter applies to the events that have its figure, and but for
/// `types`, `zone`, `shock_days` and `resolves` it is the key of the same name in the config's `[[sinks]]`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rules {
    /// The config's `events`. `None` is for the usual types, and of those only the gaps and changes that are news.
    pub types: Option<Vec<String>>,
    /// Only the events of these symbols.
    pub symbols: Option<SymbolFilter>,
    /// Only the moves in this direction.
    pub direction: Option<Direction>,
    /// The sink gets a `day` only if one of these tests rejects on it, and a `change` only of one of these tests.
    pub tests: Vec<String>,
    /// The sink gets a `day` only if it has one of these verdicts.
    pub verdicts: Vec<String>,
    /// The least size of a move, in basis points.
    pub min_bps: Option<f64>,
    /// The least size of a move, in its standard deviations.
    pub min_sigmas: Option<f64>,
    /// The highest p-value of a jump, a flag or a warning.
    pub max_p_value: Option<f64>,
    /// The least severity of any event.
    pub min_severity: Severity,
    /// The least rarity of a shock, as once in so many days.
    pub min_days: Option<f64>,
    /// A budget, from which the least rarity of a shock follows by the number of instruments.
    pub pages_per_day: Option<f64>,
    /// The least rarity that the monitors report, and so the lowest threshold that a budget can have.
    pub shock_days: f64,
    /// How long an instrument's next move is held back unless it is larger than the last one sent.
    pub cooldown: Duration,
    /// The config's `tz`: the zone of the sink's messages, and of its hours and days. Without one, a
    /// message has its market's times, and the hours are in UTC.
    pub zone: Option<TimeZone>,
    /// The times of day at which the sink may be disturbed.
    pub hours: Option<Hours>,
    /// The days on which the sink may be disturbed, or none for all.
    pub days: Vec<Weekday>,
    /// The time at which the sink gets a digest, on each of its `days`.
    pub digest: Option<Time>,
    /// Whether the sink is told when an alert is over.
    pub resolves: bool,
}

/// The moves that a sink cares about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Direction {
    /// Falls.
    Down,
    /// Rises.
    Up,
    /// The moves that lose money on the desk's [`Positions`].
    Against,
}

/// The rules of a sink for programs, which gets the jumps and has no filter.
impl Default for Rules {
    fn default() -> Self {
        Self {
            types: None,
            symbols: None,
            direction: None,
            tests: Vec::new(),
            verdicts: Vec::new(),
            min_bps: None,
            min_sigmas: None,
            max_p_value: None,
            min_severity: Severity::default(),
            min_days: None,
            pages_per_day: None,
            shock_days: USUAL_SHOCK_DAYS,
            cooldown: Duration::ZERO,
            zone: None,
            hours: None,
            days: Vec::new(),
            digest: None,
            resolves: false,
        }
    }
}

/// Why a sink does not get an alert.
#[derive(Clone, Debug, PartialEq)]
pub struct Held {
    /// The key of the config, where there is one.
    pub rule: &'static str,
    pub reason: String,
}

/// The name of every rule that can hold an alert back.
const RULES: [&str; 19] = [
    "events",
    "symbols",
    "direction",
    "tests",
    "verdicts",
    "min_bps",
    "min_sigmas",
    "max_p_value",
    "min_severity",
    "min_days",
    "pages_per_day",
    "cooldown",
    "hours",
    "mute",
    "episode",
    "rebound",
    "market_shock",
    "cojump",
    "outage",
];

impl Held {
    /// What the ledger has stored of a `rule`, which may be one of a later version.
    pub fn of_stored(rule: &str, reason: String) -> Self {
        Self {
            rule: RULES.into_iter().find(|known| *known == rule).unwrap_or("another rule"),
            reason,
        }
    }

    /// Whether the sink has been told of the same move in another alert.
    pub fn was_told_otherwise(&self) -> bool {
        ["episode", "market_shock"].contains(&self.rule)
    }
}

pub fn hold_if(
    is_held: bool,
    rule: &'static str,
    reason: impl FnOnce() -> String,
) -> Result<(), Held> {
    if is_held { Err(Held { rule, reason: reason() }) } else { Ok(()) }
}

fn is_listed(list: &[String], name: &str) -> bool {
    list.is_empty() || list.iter().any(|it| it == name)
}

impl Rules {
    /// Whether it chooses among shocks by their rarity.
    pub(crate) fn has_budget(&self) -> bool {
        self.min_days.is_some() || self.pages_per_day.is_some()
    }

    pub(super) fn takes_type(&self, kind: &str) -> bool {
        let usual = if self.has_budget() { &TYPES_WITH_BUDGET[..] } else { &TYPES_WITHOUT };
        match &self.types {
            Some(types) => types.iter().any(|wanted| wanted == kind),
            None if kind == "day" => !(self.tests.is_empty() && self.verdicts.is_empty()),
            None => usual.contains(&kind),
        }
    }

    /// Whether the event is an alert to this sink, be it sent or held back.
    pub(super) fn considers(&self, event: &Event) -> bool {
        let is_taken = self.takes_type(event.kind());
        is_taken && self.types.is_some()
            || (is_taken || TYPES_OF_NOTE.contains(&event.kind())) && is_news(event)
    }

    pub(super) fn follows(&self, symbol: &Symbol) -> bool {
        self.symbols.as_ref().is_none_or(|wanted| wanted.matches(symbol.as_str()))
    }

    /// Whether `event` is about one of the sink's instruments, or about the monitor itself.
    pub(crate) fn concerns(&self, event: &Event) -> bool {
        match event {
            Event::Status(status) if status.subject != Subject::Symbol => true,
            Event::Status(status) if status.symbols.is_empty() => {
                self.symbols.as_ref().is_none_or(|wanted| wanted.matches(&status.name))
            }
            // The last symbol to trade again ends the incident for all that were in it.
            Event::Status(status) if self.resolves && status.ends_incident() => true,
            _ => event.symbols().iter().any(|symbol| self.follows(symbol)),
        }
    }

    /// Whether the sink would take some move of `symbol`.
    pub(super) fn watches(&self, symbol: &Symbol, positions: &Positions) -> bool {
        self.follows(symbol)
            && (self.direction != Some(Direction::Against) || positions.holds(symbol))
    }

    /// Whether the sink takes a move of `symbol` in the direction of this `change`.
    pub(super) fn takes_direction(
        &self,
        symbol: &Symbol,
        change: f64,
        positions: &Positions,
    ) -> bool {
        match self.direction {
            None => true,
            Some(Direction::Down) => change < 0.0,
            Some(Direction::Up) => change > 0.0,
            Some(Direction::Against) => positions.is_hurt_by(symbol, change),
        }
    }

    /// An event of the market passes if one of its `members` does.
    pub(super) fn check_direction(
        &self,
        event: &Event,
        members: &[Event],
        positions: &Positions,
    ) -> Result<(), Held> {
        let passes = |event: &Event, change: f64| {
            let mut followed = event.symbols().iter().filter(|symbol| self.follows(symbol));
            followed.any(|symbol| self.takes_direction(symbol, change, positions))
        };
        let is_taken = match (event, event.log_return()) {
            _ if self.direction.is_none() => true,
            // The members of a co-jump may have gone either way.
            (Event::Cojump(_), _) => {
                members.iter().any(|it| passes(it, it.log_return().unwrap_or(0.0)))
            }
            // A retraction follows its warning, wherever the move has gone.
            (Event::Retraction(_), _) | (_, None) => true,
            (_, Some(change)) => passes(event, change),
        };
        hold_if(!is_taken, "direction", || {
            let is_held = || event.symbols().iter().any(|symbol| positions.holds(symbol));
            let reason = match self.direction {
                Some(Direction::Against) if is_held() => "it is in the desk's favour",
                Some(Direction::Against) => "the desk has no position in it",
                Some(Direction::Up) => "the sink takes only rises",
                _ => "the sink takes only falls",
            };
            reason.to_owned()
        })
    }

    /// For an event that it [considers](Self::considers), and that stands for these `members`.
    pub(super) fn check(&self, event: &Event, members: &[Event]) -> Result<(), Held> {
        let (kind, severity) = (event.kind(), Severity::of(event));
        hold_if(!self.takes_type(kind), "events", || format!("the sink takes no {kind}"))?;
        hold_if(!self.concerns(event), "symbols", || "the sink follows other symbols".to_owned())?;
        hold_if(severity < self.min_severity, "min_severity", || {
            format!("it is {}", severity.name())
        })?;
        let untested = || "none of the sink's tests rejects".to_owned();
        match event {
            Event::Cojump(_) => {
                let followed =
                    members.iter().filter(|it| it.symbols().iter().any(|it| self.follows(it)));
                followed.map(|member| self.check_size(member)).reduce(Result::or).unwrap_or(Ok(()))
            }
            Event::MarketShock(_) => Ok(()),
            Event::Day(day) => {
                let mut rejecting =
                    day.assessment.tests.iter().filter(|test| test.decision == Decision::Reject);
                let is_rejected = rejecting.any(|test| is_listed(&self.tests, test.test));
                hold_if(!is_rejected && !self.tests.is_empty(), "tests", untested)?;
                let verdict = day.verdict.name();
                hold_if(!is_listed(&self.verdicts, verdict), "verdicts", || {
                    format!("it is {verdict}")
                })
            }
            Event::Change(change) => {
                hold_if(!is_listed(&self.tests, change.test), "tests", untested)
            }
            _ => self.check_size(event),
        }
    }

    fn check_size(&self, event: &Event) -> Result<(), Held> {
        // A retraction follows its warning, however small the move has become.
        let change = event.log_return().filter(|_| !matches!(event, Event::Retraction(_)));
        for (rule, unit, figure, least) in [
            ("min_bps", "basis points", change.map(|change| 1e4 * change.abs()), self.min_bps),
            ("min_sigmas", "sigmas", sigmas(event), self.min_sigmas),
        ] {
            if let Some((figure, least)) = figure.zip(least) {
                hold_if(figure < least, rule, || format!("{figure:.1} {unit} are under {least}"))?;
            }
        }
        p_value(event).zip(self.max_p_value).map_or(Ok(()), |(p, most)| {
            hold_if(p > most, "max_p_value", || format!("its p-value is {p:.1e}"))
        })
    }
}
