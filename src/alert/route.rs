//! What one sink is sent, given what it has been sent before.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::memory::{Memory, Sent};
use super::mute::Mutes;
use super::rules::{Held, Rules, hold_if};
use crate::event::{EPISODE, Event, FAR_RARER, Gap, Shock, Subject};
use crate::figures;
use crate::market::{HOUR, LocalTime, MINUTE, Nanos, Symbol, Timestamp, nanos};
use crate::universe::{Market, count_of_session};

/// A sink's third shock within so long waits as long again for a market shock.
pub(super) const FLOOD: Nanos = MINUTE;

const INCIDENT: &str = "incident/";

pub(super) struct Route {
    pub sink: Arc<str>,
    pub rules: Rules,
    pub memory: Memory,
    /// The instruments that have joined and that it follows.
    pub followed: usize,
    /// The ids of the members of sent co-jumps and market shocks, until they have come by.
    represented: HashSet<String>,
    /// The sigmas of the last gap to be sent in each minute.
    gaps_sent: HashMap<i64, f64>,
    /// When the last two episodes to be sent were known.
    last_shocks: [Option<Timestamp>; 2],
}

/// What all routes go by.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub market: &'a Market,
    pub mutes: &'a Mutes,
}

fn episode_topic(symbol: &Symbol) -> String {
    format!("episode/{symbol}")
}

fn market_topic(event: &Event, market: &Market) -> String {
    market.group_of(event).map_or("market".to_owned(), |group| format!("market/{group}"))
}

fn once_in(days: f64) -> String {
    format!("once in {} days", figures::count(days.round() as u64))
}

impl Route {
    pub fn new(sink: Arc<str>, rules: Rules) -> Self {
        let (memory, followed, represented, gaps_sent, last_shocks) = Default::default();
        Self { sink, rules, memory, followed, represented, gaps_sent, last_shocks }
    }

    /// Whether the sink may come to get this event, or one of the market that it is part of.
    pub fn may_want(&self, event: &Event) -> bool {
        self.rules.considers(event) && self.rules.check(event, &[]).is_ok()
            || match event {
                Event::Jump(_) | Event::Burst(_) => self.rules.takes_type("cojump"),
                Event::Shock(_) => self.rules.takes_type("market_shock"),
                _ => false,
            }
    }

    /// Whether this would be the third shock in a short time, which a market shock may yet stand for.
    pub fn is_flooded_by(&self, event: &Event, context: Context<'_>) -> bool {
        let Event::Shock(shock) = event else { return false };
        let is_near = |sent: Timestamp| shock.known_at().instant().since(sent).abs() <= FLOOD;
        self.last_shocks[0].is_some_and(is_near)
            && self.rules.has_budget()
            && self.rules.takes_type("market_shock")
            && self.market_shock_at(shock, &market_topic(event, context.market)).is_none()
            && self.check(event, &[], context).is_ok()
    }

    /// Decides on the next event in order, which stands for these `members`.
    pub fn admit(
        &mut self,
        event: &Event,
        members: &[Event],
        context: Context<'_>,
    ) -> Result<(), Held> {
        let outcome = self.check(event, members, context);
        self.represented.remove(event.id());
        self.prolong(event);
        outcome.map(|()| self.remember(event, members, context.market))
    }

    /// Forgets what is over at the market's time `now`, and gives the keys of the incidents among that.
    pub fn expire(&mut self, now: Option<Timestamp>) -> Vec<String> {
        let (kept, wall) = (nanos(self.rules.cooldown).saturating_add(HOUR), Timestamp::wall());
        let is_older = |sent: &Sent, age| now.is_some_and(|now| now.since(sent.time) > age);
        let over = self.memory.forget(|topic, sent| match topic.starts_with(INCIDENT) {
            // A feed that has stopped must not leave an incident open.
            true => is_older(sent, EPISODE) || wall.since(sent.wall) > EPISODE + 5 * MINUTE,
            false => is_older(sent, kept),
        });
        if now.is_some() {
            self.memory.forget_old_dates();
        }
        over.iter().filter_map(|topic| topic.strip_prefix(INCIDENT)).map(str::to_owned).collect()
    }

    fn check(&self, event: &Event, members: &[Event], context: Context<'_>) -> Result<(), Held> {
        let whole = if let Event::Shock(_) = event { "market_shock" } else { "cojump" };
        let is_represented = self.represented.contains(event.id());
        hold_if(is_represented, whole, || "it was sent as a part of that".to_owned())?;
        self.rules.check(event, members)?;
        match event {
            Event::Shock(shock) if self.rules.has_budget() => {
                self.check_rarity(shock, &market_topic(event, context.market), context.market)?
            }
            Event::Status(it) => {
                let is_own = it.subject == Subject::Sink && *it.name == *self.sink;
                hold_if(is_own, "events", || "it is about this sink".to_owned())?
            }
            Event::Gap(gap) if self.rules.types.is_none() => self.check_outage(gap)?,
            _ => {}
        }
        if let Some((topic, now)) = self.cooldown_of(event)
            && let Some(last) = self.memory.sent.get(&topic)
        {
            let is_cooling = (0..nanos(self.rules.cooldown)).contains(&now.time.since(last.time));
            hold_if(is_cooling && now.size <= last.size, "cooldown", || {
                "it is no larger than the last one sent".to_owned()
            })?;
        }
        context.mutes.check(event.symbols().iter().filter(|it| self.rules.follows(it)))
    }

    /// The least rarity that is sent at `time`, and the rule that sets it.
    fn threshold(&self, time: LocalTime, market: &Market) -> (f64, &'static str) {
        let that_day = count_of_session(|date| self.memory.traded.get(date).copied(), time)
            .filter(|_| market.horizon().is_none());
        let instruments =
            that_day.or_else(|| self.memory.traded_in_last_session()).unwrap_or_else(|| {
                if self.followed > 0 { self.followed } else { market.active_at(time) }
            });
        let of_budget = self.rules.pages_per_day.map_or(0.0, |pages| instruments as f64 / pages);
        match self.rules.min_days {
            Some(days) if days >= of_budget => (days, "min_days"),
            _ => (of_budget, "pages_per_day"),
        }
    }

    fn check_rarity(&self, shock: &Shock, topic: &str, market: &Market) -> Result<(), Held> {
        let (days, (least, rule)) = (shock.once_in_days, self.threshold(shock.time, market));
        let too_common =
            |least| move || format!("{}, and it takes {}", once_in(days), once_in(least));
        hold_if(days < least, rule, too_common(least))?;
        let last = self.memory.sent.get(&episode_topic(&shock.symbol));
        if let Some(last) = last.filter(|last| last.episode == shock.episode) {
            hold_if(days < FAR_RARER * last.size, "episode", too_common(FAR_RARER * last.size))?;
        }
        self.market_shock_at(shock, topic).map_or(Ok(()), |whole| {
            hold_if(days < whole.size, "market_shock", too_common(whole.size))
        })
    }

    /// The one that was sent within the minutes whose shocks are counted together.
    fn market_shock_at(&self, shock: &Shock, topic: &str) -> Option<&Sent> {
        let is_near =
            |whole: &&Sent| shock.known_at().instant().since(whole.time).abs() <= Market::WINDOW;
        self.memory.sent.get(topic).filter(is_near)
    }

    /// An outage ends for a whole market at once, and gaps have no bar to be grouped by.
    fn check_outage(&self, gap: &Gap) -> Result<(), Held> {
        let (minute, size) = minute_and_size(gap);
        let mut near = (minute - 1..=minute + 1).filter_map(|near| self.gaps_sent.get(&near));
        hold_if(near.any(|sent| size < 2.0 * sent), "outage", || {
            "a gap of over half its size was sent for the same minutes".to_owned()
        })
    }

    fn cooldown_of(&self, event: &Event) -> Option<(String, Sent)> {
        let kind = match event {
            _ if self.rules.cooldown.is_zero() => return None,
            Event::Jump(_) | Event::Burst(_) => "jump",
            Event::Shock(_) | Event::Move(_) => event.kind(),
            _ => return None,
        };
        let sent = Sent::new(event.time()?.instant(), event.log_return()?.abs(), "");
        Some((format!("cooldown/{kind}/{}", event.symbol()?), sent))
    }

    /// An episode goes on with each of its shocks, sent or not.
    fn prolong(&mut self, event: &Event) {
        let (Some(episode), Some(time)) = (event.episode(), event.time()) else { return };
        for topic in
            event.symbol().map(episode_topic).into_iter().chain([format!("{INCIDENT}{episode}")])
        {
            if let Some(last) = self.memory.sent.get(&topic).filter(|last| last.episode == episode)
            {
                self.memory.note(topic, Sent::new(time.instant(), last.size, episode));
            }
        }
    }

    fn remember(&mut self, event: &Event, members: &[Event], market: &Market) {
        self.represented.extend(members.iter().map(|member| member.id().to_owned()));
        self.cooldown_of(event).into_iter().for_each(|(topic, sent)| self.memory.note(topic, sent));
        // A feed or a sink is down until it says otherwise.
        if self.rules.resolves && event.kind() != "status" {
            let (key, time) = (event.episode().unwrap_or(event.id()), event.time());
            let time = time.map(LocalTime::instant).or(market.horizon()).unwrap_or(Timestamp::MIN);
            self.memory.note(format!("{INCIDENT}{key}"), Sent::new(time, 0.0, key));
        }
        match event {
            Event::Shock(shock) if self.rules.has_budget() => {
                self.remember_episode(shock);
                // After a market shock, each that is sent alone doubles what the next takes.
                let topic = market_topic(event, market);
                if let Some(whole) = self.market_shock_at(shock, &topic) {
                    let raised = Sent { size: 2.0 * whole.size, ..whole.clone() };
                    self.memory.note(topic, raised);
                }
            }
            Event::MarketShock(whole) if self.rules.has_budget() => {
                let (least, _) = self.threshold(whole.time, market);
                let shocks = members.iter().filter_map(|member| match member {
                    Event::Shock(shock) => Some(shock),
                    _ => None,
                });
                let sent =
                    Sent::new(whole.time.instant(), FAR_RARER * whole.once_in_days.max(least), "");
                self.memory.note(market_topic(event, market), sent);
                shocks
                    .filter(|it| it.once_in_days >= least)
                    .for_each(|it| self.remember_episode(it));
            }
            Event::Gap(gap) => self.gaps_sent.extend([minute_and_size(gap)]),
            _ => {}
        }
    }

    fn remember_episode(&mut self, shock: &Shock) {
        let topic = episode_topic(&shock.symbol);
        if self.memory.sent.get(&topic).is_none_or(|last| last.episode != shock.episode) {
            self.last_shocks = [self.last_shocks[1], Some(shock.known_at().instant())];
        }
        self.memory
            .note(topic, Sent::new(shock.time.instant(), shock.once_in_days, &shock.episode));
    }

    /// Members that were routed before their market shock never come by again.
    pub fn forget_members(&mut self) {
        self.represented.clear();
    }
}

fn minute_and_size(gap: &Gap) -> (i64, f64) {
    (gap.time.instant().as_nanos().div_euclid(MINUTE), gap.sigmas.unwrap_or(0.0))
}
