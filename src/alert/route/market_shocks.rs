//! When a sink with a budget sends a market shock, and what that does to the shocks around it.

use super::budget::{SHOCKS, hold_if_commoner};
use super::{Context, Route};
use crate::alert::memory::Sent;
use crate::alert::rules::{Held, hold_if};
use crate::alert::words::once_in;
use crate::event::{EPISODE, Event, FAR_RARER, MarketShock, Mover, Shock, direction_name};
use crate::market::{Symbol, Timestamp};
use crate::universe::Market;

/// A market shock may take one in this many of a budget's pages.
const PAGES_A_MARKET_SHOCK: f64 = 5.0;
/// A market shock of any rarity is sent once this many of its members have reached the sink's threshold.
const LEAST_REACHED: usize = 3;
/// An alert names at most this many of those, which keeps it within one message of a chat.
const MOST_REACHED: usize = 20;
/// So many shocks may follow a market shock alone, until half an hour passes without one. Without
/// a limit, each instrument that a crash reaches a few seconds later would be a page of its own.
const MOST_STRAGGLERS: usize = 2;
/// A market shock is sent again with so many times the members.
const GROWTH: usize = 2;
/// A late one needs more, since it grows with each instrument whose history comes, and not with the market.
const GROWTH_WHEN_LATE: usize = 5;

fn episode_topic(whole: &MarketShock) -> String {
    format!("market/{}", whole.episode)
}

/// The latest market shock that was sent of a group in one direction, whatever its episode.
fn latest_topic(whole: &MarketShock) -> String {
    let direction = direction_name(whole.is_rise());
    format!("latest-market/{direction}/{}", whole.group.as_deref().unwrap_or_default())
}

fn stragglers_topic(whole: &MarketShock) -> String {
    format!("stragglers/{}", whole.episode)
}

fn shocks_among(members: &[Event]) -> impl Iterator<Item = &Shock> {
    members.iter().filter_map(Event::as_shock)
}

impl Route {
    /// The market shock as this sink would get it, with those of its `members` that have reached the sink's threshold.
    pub fn own_version(
        &self,
        whole: &MarketShock,
        members: &[Event],
        context: Context<'_>,
    ) -> Event {
        let mut own = whole.clone();
        if self.rules.has_budget() {
            let reached = self.having_reached(whole, members, context);
            own.reached = reached.take(MOST_REACHED).map(Mover::of).collect();
        }
        Event::MarketShock(Box::new(own))
    }

    /// Sends the open market shock in place of the shock `event` and of those that are `waiting` beside
    /// it, if that is due, and gives what it has sent. It is due when they make three members that have
    /// reached the sink's threshold, and when they are several stragglers too many.
    pub fn send_market_shock_for<'a>(
        &mut self,
        event: &'a Event,
        waiting: impl Iterator<Item = &'a Event>,
        context: Context<'_>,
    ) -> Option<Event> {
        let Event::Shock(shock) = event else { return None };
        if !self.rules.has_budget() || !self.rules.takes_type("market_shock") {
            return None;
        }
        let whole = context.market.open_shock_beside(shock)?;
        let is_sent = self.memory.sent.contains_key(&episode_topic(whole));
        if is_sent && !self.has_enough_stragglers(whole, shock) {
            return None;
        }
        self.check(event, &[], context).ok()?;
        let is_beside = |other: &&Event| {
            let Event::Shock(other_shock) = other else { return false };
            context
                .market
                .open_shock_beside(other_shock)
                .is_some_and(|it| it.episode == whole.episode)
                && self.check(other, &[], context).is_ok()
        };
        let members: Vec<Event> =
            [event].into_iter().chain(waiting.filter(is_beside)).cloned().collect();

        let mut movers: Vec<Mover> = shocks_among(&members).map(Mover::of).collect();
        if !is_sent {
            movers.extend(self.sent_alone_beside(whole, shock, context.market));
        }
        let mut own = with_members(whole, movers);
        own.time = shocks_among(&members).map(Shock::known_at).max_by_key(|it| it.instant())?;
        if is_sent {
            // A receiver would drop an id that it has had.
            own.id = format!("{}/{}", whole.id, shock.id);
            own.escalates = true;
        }
        let least = if is_sent { 2 } else { LEAST_REACHED };
        let is_due = own.reached.len() >= least;
        let own = Event::MarketShock(Box::new(own));
        if !is_due || self.rules.check(&own, &members).is_err() {
            return None;
        }
        self.remember(&own, &members, context);
        Some(own)
    }

    /// Sends a late shock `event` and those that are `waiting` beside it as one alert, if they are several, and
    /// gives that alert. History comes one instrument after the other, and may take too long for a market shock to form.
    pub fn send_late_shocks_together<'a>(
        &mut self,
        event: &'a Event,
        waiting: impl Iterator<Item = &'a Event>,
        context: Context<'_>,
    ) -> Option<Event> {
        let shock = event.as_shock().filter(|shock| shock.late)?;
        if !self.rules.has_budget() || self.check(event, &[], context).is_err() {
            return None;
        }
        let group = context.market.group_of(event);
        let is_beside = |other: &&Event| {
            other.is_late()
                && other.as_shock().is_some_and(|it| it.is_rise() == shock.is_rise())
                && context.market.group_of(other) == group
                && self.check(other, &[], context).is_ok()
        };
        let members: Vec<Event> =
            [event].into_iter().chain(waiting.filter(is_beside)).cloned().collect();
        let whole = context.market.bundle(&group, &members)?;
        let own = self.own_version(&whole, &members, context);
        self.rules.check(&own, &members).ok()?;
        self.remember(&own, &members, context);
        self.remember_stragglers(shock, members.len(), whole.once_in_days, context.market);
        Some(own)
    }

    pub(super) fn check_market_shock(
        &self,
        whole: &MarketShock,
        members: &[Event],
        context: Context<'_>,
    ) -> Result<(), Held> {
        // A slow count that hovers at its limit closes and opens again, with mostly the same shocks.
        let is_repeated = |sent: &&Sent| {
            let known = shocks_among(members).filter(|it| it.known_at().instant() <= sent.time);
            !whole.at_once && 2 * known.count() > members.len()
        };
        let repeated = self.memory.sent.get(&latest_topic(whole)).filter(is_repeated);
        if let Some(sent) = self.memory.sent.get(&episode_topic(whole)).or(repeated) {
            let least = sent.count * if whole.late { GROWTH_WHEN_LATE } else { GROWTH };
            // History ends before the live prices begin, so a late page has not told of a fall that only they show.
            let goes_on_live =
                sent.is_late && !whole.late && whole.at_once && whole.once_in_days > sent.size;
            let is_worse = goes_on_live
                || whole.symbols.len() >= least
                || whole.once_in_days >= FAR_RARER * sent.size;
            return hold_if(!is_worse, "episode", || {
                let rarity = once_in(FAR_RARER * sent.size);
                format!("after what was sent, it takes {least} members or {rarity}")
            });
        }
        // A market that rebounds or keeps flapping is no more news than each of its members.
        // A late one may be a mild part of a move that was sent, so all of its members count.
        let weighed: Vec<&Shock> = if whole.late {
            shocks_among(members).collect()
        } else {
            self.having_reached(whole, members, context).collect()
        };
        let (news, old): (Vec<_>, Vec<_>) =
            weighed.into_iter().map(|it| self.check_is_news(it)).partition(Result::is_ok);
        // Live members that are news are sent in any case, and three or more are better sent as one.
        let has_enough_news = !whole.late && news.len() >= LEAST_REACHED;
        if old.len() > news.len() && !has_enough_news {
            let rule = old[0].as_ref().err().map_or("episode", |held| held.rule);
            return Err(Held {
                rule,
                reason: "most of its members are no news after what was sent".to_owned(),
            });
        }
        if whole.reached.len() >= LEAST_REACHED {
            return Ok(());
        }
        let of_budget = self.rules.pages_per_day.map_or(0.0, |pages| PAGES_A_MARKET_SHOCK / pages);
        let threshold = self.higher_of_min_days_and(of_budget);
        hold_if_commoner(whole.once_in_days, threshold.days, threshold.rule)
    }

    /// Holds `shock` back if a market shock that was sent is open and tells enough of it. `least` is the sink's threshold.
    pub(super) fn check_beside_market(
        &self,
        shock: &Shock,
        least: f64,
        market: &Market,
    ) -> Result<(), Held> {
        let Some((whole, sent)) = self.sent_market_shock(shock, market) else { return Ok(()) };
        let enough = self.enough_stragglers(whole, shock);
        let of_market = enough.map_or(0.0, |stragglers| stragglers.size.max(sent.size));
        hold_if_commoner(shock.once_in_days, FAR_RARER * least.max(of_market), "market_shock")
    }

    /// Notes a market shock that was sent. The `members` that have reached the sink's threshold count as sent too.
    pub(super) fn remember_market_shock(
        &mut self,
        whole: &MarketShock,
        members: &[Event],
        context: Context<'_>,
    ) {
        let time = whole.time.instant();
        let topic = episode_topic(whole);
        let (count, rarest) =
            self.memory.sent.get(&topic).map_or((0, 0.0), |it| (it.count, it.size));
        let sent = Sent {
            count: count.max(whole.symbols.len()),
            is_late: whole.late,
            // Later shocks keep a market shock open for a time that is not known yet.
            until: Some(time.plus(Market::REMEMBERED)),
            ..Sent::new(time, rarest.max(whole.once_in_days), "")
        };
        self.memory.note(latest_topic(whole), sent.clone());
        self.memory.note(topic, sent);
        let reached: Vec<&Shock> = self.having_reached(whole, members, context).collect();
        reached.into_iter().for_each(|shock| self.remember_for_instrument(shock));
    }

    /// Notes that `count` shocks were sent apart from the sent market shock that is open beside `shock`, if there is one.
    /// Once that has enough such stragglers, a further shock has to be far rarer than `once_in_days`.
    pub(super) fn remember_stragglers(
        &mut self,
        shock: &Shock,
        count: usize,
        once_in_days: f64,
        market: &Market,
    ) {
        let Some((whole, _)) = self.sent_market_shock(shock, market) else { return };
        let earlier = self.stragglers(whole, shock);
        let rarest = earlier.map_or(0.0, |it| it.size).max(once_in_days);
        let sent = Sent {
            count: earlier.map_or(0, |it| it.count) + count,
            // The note expires by the market's clock, since a late shock may be hours old while more are being fetched.
            until: market.latest_horizon().map(|now| now.plus(EPISODE)),
            ..Sent::new(shock.known_at().instant(), rarest, "")
        };
        self.memory.note(stragglers_topic(whole), sent);
    }

    /// The market shock in the direction of `shock` that is open, with what is noted of it, if this sink has sent it.
    pub(super) fn sent_market_shock<'a>(
        &self,
        shock: &Shock,
        market: &'a Market,
    ) -> Option<(&'a MarketShock, &Sent)> {
        let open = market.open_shock_beside(shock)?;
        Some((open, self.memory.sent.get(&episode_topic(open))?))
    }

    pub(super) fn has_enough_stragglers(&self, whole: &MarketShock, shock: &Shock) -> bool {
        self.enough_stragglers(whole, shock).is_some()
    }

    /// What is noted of the stragglers of the market shock `whole`, once they are as many as may be sent alone.
    fn enough_stragglers(&self, whole: &MarketShock, shock: &Shock) -> Option<&Sent> {
        self.stragglers(whole, shock).filter(|it| it.count >= MOST_STRAGGLERS)
    }

    /// What is noted of the shocks that have followed the market shock `whole`, if the last came shortly before `shock`.
    fn stragglers(&self, whole: &MarketShock, shock: &Shock) -> Option<&Sent> {
        let is_recent = |sent: &&Sent| shock.known_at().instant().since(sent.time) <= EPISODE;
        self.memory.sent.get(&stragglers_topic(whole)).filter(is_recent)
    }

    /// The `members` that the sink follows, has not muted, and would have sent for their direction and rarity.
    fn having_reached<'a>(
        &self,
        whole: &MarketShock,
        members: &'a [Event],
        context: Context<'_>,
    ) -> impl Iterator<Item = &'a Shock> {
        let group = whole.group.as_deref().map(Into::into);
        let least = self.threshold(&group, whole.time, context).days;
        let time = context.disturbs_at(Some(whole.time));
        shocks_among(members).filter(move |shock| {
            shock.once_in_days >= least
                && self.rules.follows(&shock.symbol)
                && self.rules.takes_direction(&shock.symbol, shock.log_return, context.positions)
                && context.mutes.end_of(&shock.symbol, time).is_none()
        })
    }

    /// The members of `whole` that were sent since the last market shock, and are still open beside `shock`.
    fn sent_alone_beside(&self, whole: &MarketShock, shock: &Shock, market: &Market) -> Vec<Mover> {
        let since = self.memory.sent.get(&latest_topic(whole)).map_or(Timestamp::MIN, |it| it.time);
        let open_mover = |(topic, sent): (&String, &Sent)| {
            let symbol: Symbol = topic.strip_prefix(SHOCKS)?.parse().ok()?;
            let is_member = market.group_of_symbol(&symbol).as_deref() == whole.group.as_deref();
            sent.shocks.open_beside(shock, &symbol, since).filter(|_| is_member)
        };
        self.memory.sent.iter().filter_map(open_mover).collect()
    }
}

/// The market shock `whole` with these `movers` among its members, as those that have reached a sink.
fn with_members(whole: &MarketShock, mut movers: Vec<Mover>) -> MarketShock {
    let mut own = whole.clone();
    own.symbols.extend(movers.iter().map(|mover| mover.symbol.clone()));
    own.symbols.sort();
    own.symbols.dedup();
    own.active = own.active.max(own.symbols.len());
    movers.sort_by(|a, b| b.once_in_days.total_cmp(&a.once_in_days));
    let mut named = std::collections::BTreeSet::new();
    movers.retain(|mover| named.len() < MOST_REACHED && named.insert(mover.symbol.clone()));
    own.reached = movers;
    own
}
