//! What one sink is sent.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use super::notice::{BarKey, Notice, Severity};
use crate::feed::SymbolFilter;
use crate::market::{Timestamp, nanos};

const USUAL_TYPES: [&str; 5] = ["jump", "burst", "cojump", "change", "gap"];
const REMEMBERED_COJUMPS: usize = 64;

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
    cojumps_sent: BTreeSet<BarKey>,
}

impl Route {
    pub(super) fn new(sink: Arc<str>, rules: Rules) -> Self {
        Self { sink, rules, last_moves: HashMap::new(), cojumps_sent: BTreeSet::new() }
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
        let is_admitted = self.passes(notice);
        let (Some(key), Some(size)) =
            (notice.bar_key().filter(|_| is_admitted), notice.log_return.map(f64::abs))
        else {
            return is_admitted;
        };
        if !notice.is_move() {
            self.cojumps_sent.insert(key);
            if self.cojumps_sent.len() > REMEMBERED_COJUMPS {
                self.cojumps_sent.pop_first();
            }
            return true;
        }
        let is_cooling = |&(at, last): &(Timestamp, f64)| {
            (0..nanos(self.rules.cooldown)).contains(&key.0.since(at)) && size <= last
        };
        if self.cojumps_sent.contains(&key)
            || self.last_moves.get(&notice.symbol).is_some_and(is_cooling)
        {
            return false;
        }
        self.last_moves.insert(notice.symbol.clone(), (key.0, size));
        true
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
