//! What one sink is sent.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use super::notice::{Notice, Severity};
use crate::feed::SymbolFilter;
use crate::market::{MINUTE, Timestamp, nanos};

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
    last_moves: HashMap<String, (Timestamp, f64)>,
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

    pub(super) fn takes_type(&self, kind: &str) -> bool {
        match &self.rules.types {
            Some(types) => types.iter().any(|wanted| wanted == kind),
            None => {
                USUAL_TYPES.contains(&kind)
                    || kind == "day"
                        && !(self.rules.tests.is_empty() && self.rules.verdicts.is_empty())
            }
        }
    }

    /// Whether the sink may come to get this notice, or a co-jump that it is part of.
    pub(super) fn may_want(&self, notice: &Notice) -> bool {
        self.passes(notice) || notice.is_move() && self.takes_type("cojump")
    }

    /// Whether the sink gets this notice, which is the next in order.
    pub(super) fn admit(&mut self, notice: &Notice) -> bool {
        if self.represented.remove(&notice.id) || !self.passes(notice) {
            return false;
        }
        self.represented.extend(notice.members.iter().map(|member| member.id.clone()));
        let Some(time) = notice.time.map(|time| time.instant()) else { return true };
        match notice.kind.as_str() {
            "jump" | "burst" => self.admit_move(notice, time),
            "gap" if self.rules.types.is_none() => self.admit_gap(notice, time),
            _ => true,
        }
    }

    fn admit_move(&mut self, notice: &Notice, time: Timestamp) -> bool {
        let size = notice.log_return.unwrap_or(0.0).abs();
        let is_cooling = |&(at, last): &(Timestamp, f64)| {
            (0..nanos(self.rules.cooldown)).contains(&time.since(at)) && size <= last
        };
        let is_admitted = !self.last_moves.get(&notice.symbol).is_some_and(is_cooling);
        if is_admitted {
            self.last_moves.insert(notice.symbol.clone(), (time, size));
        }
        is_admitted
    }

    /// An outage ends for a whole market at once, and gaps have no bar to be grouped by.
    fn admit_gap(&mut self, notice: &Notice, time: Timestamp) -> bool {
        let (minute, size) =
            (time.as_nanos().div_euclid(MINUTE), notice.size_in_sigmas().unwrap_or(0.0));
        let is_admitted = (minute - 1..=minute + 1)
            .filter_map(|near| self.gaps_sent.get(&near))
            .all(|sent| size >= 2.0 * sent);
        if is_admitted {
            self.gaps_sent.insert(minute, size);
        }
        is_admitted
    }

    fn passes(&self, notice: &Notice) -> bool {
        let rules = &self.rules;
        let is_listed = |list: &[String], name: &String| list.is_empty() || list.contains(name);
        let is_about_it = match notice.kind.as_str() {
            "cojump" => notice.members.iter().any(|member| self.fits(member)),
            "day" => {
                let mut rejecting = notice.tests.iter().filter(|test| test.decision == "reject");
                let is_rejected = rules.tests.is_empty()
                    || rejecting.any(|test| rules.tests.contains(&test.test));
                is_rejected && is_listed(&rules.verdicts, &notice.verdict) && self.fits(notice)
            }
            "change" => is_listed(&rules.tests, &notice.test) && self.fits(notice),
            _ => self.fits(notice),
        };
        self.takes_type(&notice.kind)
            && (rules.types.is_some() || notice.is_news())
            && notice.severity() >= rules.min_severity
            && is_about_it
    }

    /// The filters on symbol and size.
    fn fits(&self, notice: &Notice) -> bool {
        let rules = &self.rules;
        let at_least = |figure: Option<f64>, least: Option<f64>| {
            figure.zip(least).is_none_or(|(figure, least)| figure >= least)
        };
        // A burst's p-value is that of a detector that did not fire, and a retraction follows its warning.
        let p_value =
            notice.p_value.filter(|_| matches!(notice.kind.as_str(), "jump" | "warning" | "flag"));
        let bps = notice
            .log_return
            .filter(|_| notice.kind != "retraction")
            .map(|change| 1e4 * change.abs());
        rules.symbols.as_ref().is_none_or(|symbols| symbols.matches(&notice.symbol))
            && at_least(bps, rules.min_bps)
            && at_least(notice.size_in_sigmas(), rules.min_sigmas)
            && at_least(rules.max_p_value, p_value)
    }
}
