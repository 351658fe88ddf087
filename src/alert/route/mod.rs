//! What one sink is sent, given what it has been sent before.

mod budget;
mod deferred;
mod digests;
mod incidents;
mod market_shocks;
mod rewinds;
mod shared_incidents;
mod threshold;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

pub use threshold::GroupBudget;

use super::digest;
use super::memory::{Memory, Sent};
use super::mute::Mutes;
use super::positions::Positions;
use super::prices::LatestPrices;
use super::rules::{Held, Rules, hold_if};
use crate::event::{Event, Gap, GapCause, Health, Subject};
use crate::market::{HOUR, LocalTime, MINUTE, Nanos, Symbol, Timestamp, nanos};
use crate::universe::{Active, Market};
use incidents::INCIDENT;

/// A sink's third shock within so long waits as long again for a market shock.
pub(super) const FLOOD: Nanos = MINUTE;

pub(super) struct Route {
    pub sink: Arc<str>,
    pub rules: Rules,
    pub memory: Memory,
    /// The instruments that have joined and that the sink watches.
    pub watched: Active,
    /// The instruments that the sink can watch at most, if its `symbols` or the positions name them all.
    named: Option<Active>,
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
    pub positions: &'a Positions,
    pub prices: &'a LatestPrices,
    /// The host's time.
    pub now: Timestamp,
    pub is_dry_run: bool,
}

impl Context<'_> {
    /// When people would be disturbed by an event of this `time`, which hours and mutes go by.
    fn disturbs_at(self, time: Option<LocalTime>) -> Timestamp {
        time.filter(|_| self.is_dry_run).map_or(self.now, LocalTime::instant)
    }
}

impl Route {
    pub fn new(sink: Arc<str>, rules: Rules) -> Self {
        Self {
            sink,
            rules,
            memory: Memory::default(),
            watched: Active::default(),
            named: None,
            represented: HashSet::new(),
            gaps_sent: HashMap::new(),
            last_shocks: [None; 2],
        }
    }

    /// Whether the sink may come to get this event, or one of the market that it is part of.
    pub fn may_want(&self, event: &Event) -> bool {
        self.rules.considers(event) && self.rules.check(event, &[]).is_ok()
            || self.rules.digest.is_some() && event.episode().is_some()
            || match event {
                Event::Jump(_) | Event::Burst(_) => self.rules.takes_type("cojump"),
                Event::Shock(_) => self.rules.takes_type("market_shock"),
                _ => false,
            }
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
        self.defer(event, &outcome);
        self.prolong_incidents(event, context);
        if let (Event::Shock(shock), Err(Held { rule: "market_shock", .. })) = (event, &outcome) {
            // History may show the move of an outage again, and the price may rebound. Neither is news beside the market shock that stood for that move.
            if shock.late || matches!(shock.across, Some(GapCause::Outage | GapCause::Restart)) {
                self.remember_for_instrument(shock);
            }
            if let Some(whole) = context.market.open_shock_beside(shock) {
                self.note_incident_of_move(event, &whole.episode, shock.known_at().instant());
            }
        }
        outcome.map(|()| self.remember(event, members, context))
    }

    /// Forgets what is over at the market's time `now` or the host's time `wall`, and gives the keys of the incidents among that.
    pub fn expire(&mut self, now: Option<Timestamp>, wall: Timestamp) -> Vec<String> {
        let kept = nanos(self.rules.cooldown).saturating_add(HOUR);
        let is_older = |sent: &Sent, age| now.is_some_and(|now| now.since(sent.time) > age);
        let over = self.memory.forget(|topic, sent| match topic.starts_with(INCIDENT) {
            true => incidents::is_over(sent, now, wall),
            false => is_older(sent, kept) && sent.until.is_none_or(|until| now > Some(until)),
        });
        if now.is_some() {
            self.memory.closed.forget_old_dates();
        }
        over.iter().filter_map(|topic| topic.strip_prefix(INCIDENT)).map(str::to_owned).collect()
    }

    fn check(&self, event: &Event, members: &[Event], context: Context<'_>) -> Result<(), Held> {
        let whole = if let Event::Shock(_) = event { "market_shock" } else { "cojump" };
        let is_represented = self.represented.contains(event.id());
        hold_if(is_represented, whole, || "it was sent as a part of that".to_owned())?;
        self.rules.check(event, members)?;
        self.rules.check_direction(event, members, context.positions)?;
        match event {
            Event::Shock(shock) if self.rules.has_budget() => self.check_shock(shock, context)?,
            Event::MarketShock(whole) if self.rules.has_budget() => {
                self.check_market_shock(whole, members, context)?
            }
            Event::Status(it) if it.set_aside.is_some() => self.check_rewind(it)?,
            Event::Status(it) => {
                let is_own = it.subject == Subject::Sink && *it.name == *self.sink;
                hold_if(is_own, "events", || "it is about this sink".to_owned())?;
                // Neither a mute nor the hour leaves an incident open, but a fault that was never told may end unheard.
                match it.state {
                    Health::Up if self.has_missed_fault(it) => {
                        return self.rules.check_hours(context.disturbs_at(Some(it.time)));
                    }
                    Health::Up => return Ok(()),
                    _ => {}
                }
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
        // These two come last, so that what they hold back is known to be worth sending.
        let time = context.disturbs_at(event.known_at());
        let own = event.symbols().iter().filter(|it| self.is_sent_for(it, event, context));
        context.mutes.check(own, time)?;
        self.rules.check_hours(time)
    }

    /// Whether `symbol` is a reason for the sink to get `event`. The other members of the market's event must not undo its mute.
    fn is_sent_for(&self, symbol: &Symbol, event: &Event, context: Context<'_>) -> bool {
        self.rules.follows(symbol)
            && match event {
                Event::MarketShock(whole) => {
                    self.rules.takes_direction(symbol, whole.log_return, context.positions)
                }
                Event::Cojump(_) => self.rules.watches(symbol, context.positions),
                _ => true,
            }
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
            // A possible split is larger than any move that it would hide.
            Event::Shock(shock) if shock.possible_split.is_some() => return None,
            Event::Shock(_) | Event::Move(_) => event.kind(),
            _ => return None,
        };
        let sent = Sent::new(event.time()?.instant(), event.log_return()?.abs(), "");
        Some((format!("cooldown/{kind}/{}", event.symbol()?), sent))
    }

    fn remember(&mut self, event: &Event, members: &[Event], context: Context<'_>) {
        let market = context.market;
        self.represented.extend(members.iter().map(|member| member.id().to_owned()));
        self.cooldown_of(event).into_iter().for_each(|(topic, sent)| self.memory.note(topic, sent));
        self.share_incident(event, context);
        self.open_incident(event, context);
        match event {
            Event::Shock(shock) if self.rules.has_budget() => self.remember_shock(shock, market),
            Event::MarketShock(whole) if self.rules.has_budget() => {
                self.remember_market_shock(whole, members, context)
            }
            Event::Status(it) if it.set_aside.is_some() => self.remember_rewind(it),
            Event::Gap(gap) => self.gaps_sent.extend([minute_and_size(gap)]),
            _ => {}
        }
    }

    /// Multiplies the prices of `symbol` that the sink remembers by `factor`.
    pub fn adjust(&mut self, symbol: &Symbol, factor: f64) {
        self.adjust_deferred(symbol, factor);
        digest::adjust(&mut self.memory, symbol, factor);
    }

    /// Members that were routed before their market shock never come by again.
    pub fn forget_members(&mut self) {
        self.represented.clear();
    }
}

fn minute_and_size(gap: &Gap) -> (i64, f64) {
    (gap.time.instant().as_nanos().div_euclid(MINUTE), gap.sigmas.unwrap_or(0.0))
}
