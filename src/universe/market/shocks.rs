//! Finds the minutes in which much of a market has a shock.

use std::collections::BTreeMap;

use super::{GroupName, MarketEvent, id_start};
use crate::event::{EPISODE, Event, FAR_RARER, MarketShock, Mover, Shock};
use crate::market::{LocalTime, MINUTE, Nanos, SECOND, Symbol, Timestamp};

const LEAST_INSTRUMENTS: usize = 3;
/// One in so many active instruments.
const LEAST_SHARE: usize = 5;
pub const WINDOW: Nanos = 5 * MINUTE;
/// Shocks are counted at multiples of this, so that early ones need not wait for their bar.
const STEP: Nanos = 5 * SECOND;
const MOST_NAMED: usize = 5;
/// Well beyond the window, for feeds of which one is delayed.
pub const REMEMBERED: Nanos = 60 * MINUTE;

#[derive(Default)]
pub struct MarketShocks {
    /// By the time at which they were counted.
    recent: BTreeMap<Timestamp, Vec<Shock>>,
    latest: Option<MarketShock>,
}

pub fn counted_at(shock: &Shock) -> Timestamp {
    shock.known_at().instant().rounded_up(STEP)
}

fn mover(shock: &&Shock) -> Mover {
    let &&Shock { log_return, once_in_days, .. } = shock;
    Mover { symbol: shock.symbol.clone(), log_return, once_in_days }
}

fn commonest_release(members: &[&Shock]) -> Option<String> {
    let mut counts = BTreeMap::<&String, usize>::new();
    members
        .iter()
        .flat_map(|it| &it.release)
        .for_each(|name| *counts.entry(name).or_default() += 1);
    counts.into_iter().max_by_key(|(_, count)| *count).map(|(name, _)| name.clone())
}

impl MarketShocks {
    /// Takes a shock that has been counted, or a market shock that has been reported.
    pub fn recall(&mut self, event: &Event) {
        match event {
            Event::Shock(shock) => {
                self.recent.entry(counted_at(shock)).or_default().push((**shock).clone())
            }
            Event::MarketShock(whole) => self.latest = Some((**whole).clone()),
            _ => {}
        }
    }

    /// What [`recall`](Self::recall) needs to go on from here.
    pub fn memory(&self) -> Vec<Event> {
        let shocks =
            self.recent.values().flatten().map(|shock| Event::Shock(Box::new(shock.clone())));
        shocks.chain(self.latest.clone().map(|whole| Event::MarketShock(Box::new(whole)))).collect()
    }

    /// Counts the `new` shocks of `time`. Within an episode, it takes twice the members of the last report,
    /// or a far rarer median.
    pub fn find(
        &mut self,
        group: &GroupName,
        time: LocalTime,
        new: &[Event],
        active: usize,
    ) -> Option<MarketEvent> {
        let now = time.instant();
        new.iter().for_each(|shock| self.recall(shock));
        self.recent.retain(|counted, _| counted.since(now).abs() <= REMEMBERED);
        let mut rarest = BTreeMap::<&Symbol, &Shock>::new();
        for shock in self.recent.range(now.plus(1 - WINDOW)..=now).flat_map(|(_, shocks)| shocks) {
            let kept = rarest.entry(&shock.symbol).or_insert(shock);
            *kept = if shock.once_in_days > kept.once_in_days { shock } else { kept };
        }
        let (count, active) = (rarest.len(), active.max(rarest.len()));
        let before =
            self.latest.as_ref().filter(|it| now.since(it.time.instant()).abs() <= EPISODE);
        if count < LEAST_INSTRUMENTS || count * LEAST_SHARE < active {
            return None;
        }
        let mut by_rarity: Vec<&Shock> = rarest.values().copied().collect();
        by_rarity.sort_by(|a, b| b.once_in_days.total_cmp(&a.once_in_days));
        let typical = by_rarity[count / 2];
        let is_worse = |it: &MarketShock| {
            count >= 2 * it.symbols.len() || typical.once_in_days >= FAR_RARER * it.once_in_days
        };
        if before.is_some_and(|it| now <= it.time.instant() || !is_worse(it)) {
            return None;
        }
        let mut members = by_rarity.clone();
        members.sort_by(|a, b| a.log_return.total_cmp(&b.log_return));
        let largest =
            members.iter().max_by(|a, b| a.log_return.abs().total_cmp(&b.log_return.abs()))?;
        let least = FAR_RARER * typical.once_in_days;
        let far_rarer = by_rarity.iter().take_while(|member| member.once_in_days >= least);
        let id = format!("{}/{now}", id_start("market_shock", group));
        let whole = MarketShock {
            group: group.as_deref().map(Into::into),
            time,
            symbols: rarest.keys().copied().cloned().collect(),
            active,
            log_return: members[(count - 1) / 2].log_return.midpoint(members[count / 2].log_return),
            from: typical.from,
            across: typical.across,
            once_in_days: typical.once_in_days,
            largest: mover(largest),
            rarest: far_rarer.take(MOST_NAMED).map(mover).collect(),
            episode: before.map_or_else(|| id.clone(), |it| it.episode.clone()),
            escalates: before.is_some(),
            release: commonest_release(&members),
            id,
        };
        let members = by_rarity.iter().map(|it| Event::Shock(Box::new((*it).clone()))).collect();
        let event = Event::MarketShock(Box::new(self.latest.insert(whole).clone()));
        Some(MarketEvent { event, members })
    }
}
