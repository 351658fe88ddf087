//! What one sink is sent.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use super::severity::{Severity, is_news, p_value, sigmas};
use crate::detect::Decision;
use crate::event::{Event, Gap, Move};
use crate::market::{MINUTE, Symbol, SymbolFilter, Timestamp, nanos};

const USUAL_TYPES: [&str; 5] = ["jump", "burst", "cojump", "change", "gap"];

/// A sink's filters. Each applies to the events that have its figure.
#[derive(Clone, Debug, Default)]
pub struct Rules {
    /// `None` for the usual types, and of those only the gaps and changes that are news.
    pub types: Option<Vec<String>>,
    pub symbols: Option<SymbolFilter>,
    /// Of days, only those on which one of these rejects; of changes, only theirs.
    pub tests: Vec<String>,
    /// Of days, only those with one of these verdicts.
    pub verdicts: Vec<String>,
    pub min_bps: Option<f64>,
    pub min_sigmas: Option<f64>,
    pub max_p_value: Option<f64>,
    pub min_severity: Severity,
    pub cooldown: Duration,
}

pub struct Route {
    pub sink: Arc<str>,
    rules: Rules,
    /// The time and size of each instrument's last move to be sent.
    last_moves: HashMap<Symbol, (Timestamp, f64)>,
    /// The ids of the members of sent co-jumps, until they have come by.
    represented: HashSet<String>,
    /// The sigmas of the last gap to be sent in each minute.
    gaps_sent: HashMap<i64, f64>,
}

impl Route {
    pub(super) fn new(sink: Arc<str>, rules: Rules) -> Self {
        Self {
            sink,
            rules,
            last_moves: HashMap::new(),
            represented: HashSet::new(),
            gaps_sent: HashMap::new(),
        }
    }

    pub(super) fn with_rules(self, rules: Rules) -> Self {
        Self { rules, ..self }
    }

    fn takes_type(&self, kind: &str) -> bool {
        match &self.rules.types {
            Some(types) => types.iter().any(|wanted| wanted == kind),
            None => {
                USUAL_TYPES.contains(&kind)
                    || kind == "day"
                        && !(self.rules.tests.is_empty() && self.rules.verdicts.is_empty())
            }
        }
    }

    /// Whether the sink may come to get this event, or one of the market that it is part of.
    pub(super) fn may_want(&self, event: &Event) -> bool {
        self.passes(event, &[])
            || match event {
                Event::Jump(_) | Event::Burst(_) => self.takes_type("cojump"),
                Event::Shock(_) => self.takes_type("market_shock"),
                _ => false,
            }
    }

    /// Whether the sink gets this event, which is the next in order and stands for these `members`.
    pub(super) fn admit(&mut self, event: &Event, members: &[Event]) -> bool {
        if self.represented.remove(event.id()) || !self.passes(event, members) {
            return false;
        }
        self.represented.extend(members.iter().map(|member| member.id().to_owned()));
        match event {
            Event::Jump(bar) | Event::Burst(bar) => self.admit_move(bar),
            Event::Gap(gap) if self.rules.types.is_none() => self.admit_gap(gap),
            _ => true,
        }
    }

    fn admit_move(&mut self, bar: &Move) -> bool {
        let (time, size) = (bar.time.instant(), bar.log_return.abs());
        let is_cooling = |&(at, last): &(Timestamp, f64)| {
            (0..nanos(self.rules.cooldown)).contains(&time.since(at)) && size <= last
        };
        let is_admitted = !self.last_moves.get(&bar.symbol).is_some_and(is_cooling);
        if is_admitted {
            self.last_moves.insert(bar.symbol.clone(), (time, size));
        }
        is_admitted
    }

    /// An outage ends for a whole market at once, and gaps have no bar to be grouped by.
    fn admit_gap(&mut self, gap: &Gap) -> bool {
        let (minute, size) =
            (gap.time.instant().as_nanos().div_euclid(MINUTE), gap.sigmas.unwrap_or(0.0));
        let is_admitted = (minute - 1..=minute + 1)
            .filter_map(|near| self.gaps_sent.get(&near))
            .all(|sent| size >= 2.0 * sent);
        if is_admitted {
            self.gaps_sent.insert(minute, size);
        }
        is_admitted
    }

    fn passes(&self, event: &Event, members: &[Event]) -> bool {
        let rules = &self.rules;
        let is_listed =
            |list: &[String], name: &str| list.is_empty() || list.iter().any(|it| it == name);
        let is_about_it = || match event {
            Event::MarketShock(_) => event.symbols().iter().any(|member| self.follows(member)),
            Event::Cojump(_) => members.iter().any(|member| self.fits(member)),
            Event::Day(day) => {
                let mut rejecting =
                    day.assessment.tests.iter().filter(|test| test.decision == Decision::Reject);
                let is_rejected = rules.tests.is_empty()
                    || rejecting.any(|test| is_listed(&rules.tests, test.test));
                is_rejected && is_listed(&rules.verdicts, day.verdict.name()) && self.fits(event)
            }
            Event::Change(change) => is_listed(&rules.tests, change.test) && self.fits(event),
            _ => self.fits(event),
        };
        self.takes_type(event.kind())
            && (rules.types.is_some() || is_news(event))
            && Severity::of(event) >= rules.min_severity
            && is_about_it()
    }

    fn follows(&self, symbol: &Symbol) -> bool {
        self.rules.symbols.as_ref().is_none_or(|wanted| wanted.matches(symbol.as_str()))
    }

    /// The filters on symbol and size.
    fn fits(&self, event: &Event) -> bool {
        let rules = &self.rules;
        let at_least = |figure: Option<f64>, least: Option<f64>| {
            figure.zip(least).is_none_or(|(figure, least)| figure >= least)
        };
        // A retraction follows its warning, however small the move has become.
        let change = event.log_return().filter(|_| !matches!(event, Event::Retraction(_)));
        event.symbol().is_none_or(|symbol| self.follows(symbol))
            && at_least(change.map(|change| 1e4 * change.abs()), rules.min_bps)
            && at_least(sigmas(event), rules.min_sigmas)
            && at_least(rules.max_p_value, p_value(event))
    }
}
