//! One count of a market's shocks: whether it has enough members, and the event that it makes.

use std::collections::BTreeMap;

use super::shocks::AT_ONCE;
use super::{GroupName, id_start};
use crate::event::{MarketShock, Mover, Shock};
use crate::market::{LocalTime, Symbol, Timestamp};

/// No fewer instruments are a market.
const LEAST_MEMBERS: usize = 3;
/// The share of the active instruments that makes a market shock at once.
const LEAST_SHARE: f64 = 0.2;
/// The members that an event names in `rarest`.
const MOST_NAMED: usize = 10;

/// A count that is reached.
pub(super) struct Quorum<'a> {
    /// Each instrument's rarest shock, rarest first.
    pub members: Vec<&'a Shock>,
    /// The member whose rarity is the market shock's.
    pub deciding: &'a Shock,
    pub active: usize,
    /// Whether the count of the last five minutes is reached.
    pub at_once: bool,
    /// When the count ceases to hold, unless more shocks come.
    pub holds_until: Timestamp,
}

impl<'a> Quorum<'a> {
    /// Counts the instruments of these `shocks`, each of which counts until its time. It takes a fifth of
    /// the `active` ones, and as many more as `margin` gives for their number.
    pub fn of(
        shocks: impl Iterator<Item = (&'a Shock, Timestamp)> + Clone,
        active: usize,
        margin: fn(f64) -> f64,
    ) -> Option<Self> {
        let least = |active: usize| {
            // The share is no exact float, and must not round a whole number up.
            let least = LEAST_SHARE * active as f64 + margin(active as f64) - 1e-9;
            (least.ceil() as usize).max(LEAST_MEMBERS)
        };
        // Most counts fall short, and are spared the sorting.
        shocks.clone().nth(least(active) - 1)?;
        let mut by_symbol = BTreeMap::<&Symbol, (&Shock, Timestamp)>::new();
        for (shock, until) in shocks {
            let (rarest, latest) = by_symbol.entry(&shock.symbol).or_insert((shock, until));
            if shock.once_in_days > rarest.once_in_days {
                *rarest = shock;
            }
            *latest = until.max(*latest);
        }
        let active = active.max(by_symbol.len());
        let (mut members, mut untils): (Vec<&Shock>, Vec<Timestamp>) =
            by_symbol.into_values().unzip();
        members.sort_by(|a, b| b.once_in_days.total_cmp(&a.once_in_days));
        untils.sort_by(|a, b| b.cmp(a));
        let place = least(active) - 1;
        Some(Self {
            deciding: members.get(place)?,
            holds_until: untils[place],
            members,
            active,
            at_once: false,
        })
    }

    pub fn third_rarity(&self) -> f64 {
        self.members[LEAST_MEMBERS - 1].once_in_days
    }

    /// The market shock as the first of an episode.
    pub fn event(&self, group: &GroupName, time: LocalTime) -> MarketShock {
        let mut by_size = self.members.clone();
        by_size.sort_by(|a, b| a.log_return.abs().total_cmp(&b.log_return.abs()));
        let count = by_size.len();
        let (lower, upper) = (by_size[(count - 1) / 2], by_size[count / 2]);
        let mut symbols = Vec::from_iter(self.members.iter().map(|it| it.symbol.clone()));
        symbols.sort();
        let direction = if upper.is_rise() { "/up" } else { "" };
        let id = format!("{}/{}{direction}", id_start("market_shock", group), time.instant());
        let on_release = member_on_commonest_release(&self.members);
        MarketShock {
            group: group.as_deref().map(Into::into),
            time,
            symbols,
            active: self.active,
            log_return: lower.log_return.midpoint(upper.log_return),
            once_in_days: self.deciding.once_in_days,
            days_seen: Some(self.deciding.days_seen),
            from: upper.from,
            across: upper.across,
            at_once: self.at_once,
            first_shock_at: self
                .members
                .iter()
                .map(|it| it.known_at())
                .min_by_key(|it| it.instant()),
            open_until: Some(time.at(self.holds_until.plus(AT_ONCE))),
            largest: Mover::of(by_size[count - 1]),
            rarest: self.members.iter().take(MOST_NAMED).map(|it| Mover::of(it)).collect(),
            reached: Vec::new(),
            episode: id.clone(),
            escalates: false,
            release: on_release.and_then(|member| member.release.clone()),
            releases: on_release.map(|member| member.releases.clone()).unwrap_or_default(),
            late: false,
            pnl: Vec::new(),
            after_mute: None,
            days_before: 0.0,
            id,
        }
    }
}

fn member_on_commonest_release<'a>(members: &[&'a Shock]) -> Option<&'a Shock> {
    let mut counts = BTreeMap::<&String, usize>::new();
    for name in members.iter().flat_map(|it| &it.release) {
        *counts.entry(name).or_default() += 1;
    }
    let (commonest, _) = counts.into_iter().max_by_key(|(_, count)| *count)?;
    members.iter().copied().find(|member| member.release.as_ref() == Some(commonest))
}
