//! How a sink with a budget chooses among shocks and market shocks. `docs/alerts.md` gives the rules.

use super::{Context, FLOOD, Route};
use crate::alert::memory::Sent;
use crate::alert::rules::{Held, hold_if};
use crate::alert::words::once_in;
use crate::event::{EPISODE, Event, FAR_RARER, MarketShock, Mover, Shock};
use crate::market::{LocalTime, Symbol};
use crate::universe::{Market, count_of_session};

/// The pages that an instrument gets for each day with a shock, since some moves are sent again as they grow.
const PAGES_A_SHOCK_DAY: f64 = 1.4;
/// A market shock may take one in this many of a budget's pages.
const PAGES_A_MARKET_SHOCK: f64 = 5.0;
/// A market shock of any rarity is sent once this many of its members have reached the sink's threshold.
const LEAST_REACHED: usize = 3;
/// An alert names at most this many of those, which keeps it within one message of a chat.
const MOST_REACHED: usize = 20;
/// So many shocks may follow a market shock alone within half an hour. Without a limit, each
/// instrument that a crash reaches a few seconds later would be a page of its own.
const MOST_STRAGGLERS: usize = 2;

/// The topic of an instrument's sent shocks is this and its symbol.
const SHOCKS: &str = "shocks/";

fn shocks_topic(symbol: &Symbol) -> String {
    format!("{SHOCKS}{symbol}")
}

fn market_topic(whole: &MarketShock) -> String {
    format!("market/{}", whole.episode)
}

/// The latest market shock that was sent of a group in one direction, whatever its episode.
fn latest_market_topic(whole: &MarketShock) -> String {
    let direction = if whole.is_rise() { "up" } else { "down" };
    format!("latest-market/{direction}/{}", whole.group.as_deref().unwrap_or_default())
}

fn stragglers_topic(whole: &MarketShock) -> String {
    format!("stragglers/{}", whole.episode)
}

fn hold_if_commoner(days: f64, least: f64, rule: &'static str) -> Result<(), Held> {
    hold_if(days < least, rule, || format!("{}, and it takes {}", once_in(days), once_in(least)))
}

fn shocks_among(members: &[Event]) -> impl Iterator<Item = &Shock> {
    members.iter().filter_map(|it| if let Event::Shock(shock) = it { Some(&**shock) } else { None })
}

impl Route {
    /// Whether this would be the third shock in a short time, which a market shock may yet stand for.
    pub fn is_flooded_by(&self, event: &Event, context: Context<'_>) -> bool {
        let Event::Shock(shock) = event else { return false };
        // Late shocks come one instrument after the other, in no order of time.
        let near = if shock.late { EPISODE } else { FLOOD };
        let is_near = |sent| shock.known_at().instant().since(sent).abs() <= near;
        self.last_shocks[0].is_some_and(is_near)
            && shock.possible_split.is_none()
            && self.rules.has_budget()
            && self.rules.takes_type("market_shock")
            && (shock.late || self.sent_market_shock(shock, context.market).is_none())
            && self.check(event, &[], context).is_ok()
    }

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

    /// The open market shock that this sink has not sent, if `event` is its third member to reach the sink's threshold.
    pub fn market_shock_completed_by(&self, event: &Event, context: Context<'_>) -> Option<Event> {
        let Event::Shock(shock) = event else { return None };
        let whole = context.market.open_shock_beside(shock)?;
        if !self.rules.has_budget() || self.memory.sent.contains_key(&market_topic(whole)) {
            return None;
        }
        self.check(event, &[], context).ok()?;
        let group = context.market.group_of(event);
        let open_mover = |(topic, sent): (&String, &Sent)| {
            let symbol: Symbol = topic.strip_prefix(SHOCKS)?.parse().ok()?;
            let is_other =
                symbol != shock.symbol && context.market.group_of_symbol(&symbol) == group;
            sent.shocks.open_beside(shock, &symbol).filter(|_| is_other)
        };
        let mut own = whole.clone();
        own.time = shock.known_at();
        own.reached = vec![Mover::of(shock)];
        own.reached.extend(self.memory.sent.iter().filter_map(open_mover).take(MOST_REACHED - 1));
        own.symbols.extend(own.reached.iter().map(|mover| mover.symbol.clone()));
        own.symbols.sort();
        own.symbols.dedup();
        own.active = own.active.max(own.symbols.len());
        let is_complete = own.reached.len() >= LEAST_REACHED;
        let own = Event::MarketShock(Box::new(own));
        (is_complete && self.check(&own, &[], context).is_ok()).then_some(own)
    }

    pub(super) fn check_shock(&self, shock: &Shock, market: &Market) -> Result<(), Held> {
        let (least, rule) = self.threshold(shock.time, market);
        hold_if_commoner(shock.once_in_days, least, rule)?;
        // A possible split is told once, whatever else has been sent.
        if shock.possible_split.is_some() {
            return Ok(());
        }
        if let Some(sent) = self.memory.sent.get(&shocks_topic(&shock.symbol)) {
            sent.shocks.check(shock)?;
        }
        let Some(whole) = self.sent_market_shock(shock, market) else { return Ok(()) };
        hold_if_commoner(shock.once_in_days, FAR_RARER * least, "market_shock")?;
        match self.stragglers(whole, shock) {
            Some(sent) if sent.count >= MOST_STRAGGLERS => {
                hold_if_commoner(shock.once_in_days, 2.0 * sent.size, "market_shock")
            }
            _ => Ok(()),
        }
    }

    pub(super) fn check_market_shock(
        &self,
        whole: &MarketShock,
        members: &[Event],
    ) -> Result<(), Held> {
        // A slow count that hovers at its limit closes and opens again, with mostly the same shocks.
        let is_repeated = |sent: &&Sent| {
            let known = shocks_among(members).filter(|it| it.known_at().instant() <= sent.time);
            !whole.at_once && 2 * known.count() > members.len()
        };
        let repeated = self.memory.sent.get(&latest_market_topic(whole)).filter(is_repeated);
        if let Some(sent) = self.memory.sent.get(&market_topic(whole)).or(repeated) {
            let is_worse = whole.symbols.len() >= 2 * sent.count
                || whole.once_in_days >= FAR_RARER * sent.size;
            return hold_if(!is_worse, "episode", || {
                let rarity = once_in(FAR_RARER * sent.size);
                format!("after what was sent, it takes {} members or {rarity}", 2 * sent.count)
            });
        }
        if whole.reached.len() >= LEAST_REACHED {
            return Ok(());
        }
        let of_budget = self.rules.pages_per_day.map_or(0.0, |pages| PAGES_A_MARKET_SHOCK / pages);
        let (least, rule) = self.higher_of_min_days_and(of_budget);
        hold_if_commoner(whole.once_in_days, least, rule)
    }

    /// Notes a shock that was sent on its own. A possible split is not noted, so that it hides nothing.
    pub(super) fn remember_shock(&mut self, shock: &Shock, market: &Market) {
        if shock.possible_split.is_some() {
            return;
        }
        let known_at = shock.known_at().instant();
        let earlier = self.memory.sent.get(&shocks_topic(&shock.symbol));
        if earlier.is_none_or(|sent| sent.episode != shock.episode) {
            self.last_shocks = [self.last_shocks[1], Some(known_at)];
        }
        self.remember_for_instrument(shock);
        if let Some(whole) = self.sent_market_shock(shock, market) {
            let (count, rarest) =
                self.stragglers(whole, shock).map_or((0, 0.0), |it| (it.count, it.size));
            let sent = Sent::new(known_at, rarest.max(shock.once_in_days), "");
            self.memory.note(stragglers_topic(whole), Sent { count: count + 1, ..sent });
        }
    }

    /// Notes a market shock that was sent. The `members` that it names count as sent too.
    pub(super) fn remember_market_shock(
        &mut self,
        whole: &MarketShock,
        members: &[Event],
        context: Context<'_>,
    ) {
        let time = whole.time.instant();
        let topic = market_topic(whole);
        let (count, rarest) =
            self.memory.sent.get(&topic).map_or((0, 0.0), |it| (it.count, it.size));
        let sent = Sent {
            count: count.max(whole.symbols.len()),
            // Later shocks keep a market shock open for a time that is not known yet.
            until: Some(time.plus(Market::REMEMBERED)),
            ..Sent::new(time, rarest.max(whole.once_in_days), "")
        };
        self.memory.note(latest_market_topic(whole), sent.clone());
        self.memory.note(topic, sent);
        let reached: Vec<&Shock> = self.having_reached(whole, members, context).collect();
        reached.into_iter().for_each(|shock| self.remember_for_instrument(shock));
    }

    fn remember_for_instrument(&mut self, shock: &Shock) {
        let topic = shocks_topic(&shock.symbol);
        let mut shocks =
            self.memory.sent.get(&topic).map(|it| it.shocks.clone()).unwrap_or_default();
        shocks.add(shock);
        let sent = Sent::new(shock.time.instant(), shock.once_in_days, &shock.episode);
        self.memory.note(topic, Sent { until: shocks.matters_until(), shocks, ..sent });
    }

    /// The `members` that the sink follows, has not muted, and would have sent for their rarity.
    fn having_reached<'a>(
        &self,
        whole: &MarketShock,
        members: &'a [Event],
        context: Context<'_>,
    ) -> impl Iterator<Item = &'a Shock> {
        let (least, _) = self.threshold(whole.time, context.market);
        shocks_among(members).filter(move |shock| {
            shock.once_in_days >= least
                && self.rules.follows(&shock.symbol)
                && context.mutes.check([&shock.symbol].into_iter()).is_ok()
        })
    }

    /// The market shock in the direction of `shock` that is open, if this sink has sent it.
    fn sent_market_shock<'a>(&self, shock: &Shock, market: &'a Market) -> Option<&'a MarketShock> {
        let open = market.open_shock_beside(shock)?;
        self.memory.sent.contains_key(&market_topic(open)).then_some(open)
    }

    /// The shocks that have lately followed the market shock `whole` alone: their count, and the rarest.
    fn stragglers(&self, whole: &MarketShock, shock: &Shock) -> Option<&Sent> {
        let sent = self.memory.sent.get(&stragglers_topic(whole))?;
        (shock.known_at().instant().since(sent.time) <= EPISODE).then_some(sent)
    }

    /// The least rarity that is sent at `time`, and the rule that sets it.
    fn threshold(&self, time: LocalTime, market: &Market) -> (f64, &'static str) {
        let that_day = count_of_session(|date| self.memory.traded.get(date).copied(), time)
            .filter(|_| market.horizon().is_none());
        let instruments =
            that_day.or_else(|| self.memory.traded_in_last_session()).unwrap_or_else(|| {
                if self.followed > 0 { self.followed } else { market.active_at(time) }
            });
        let pages = self.rules.pages_per_day;
        let of_budget = pages.map_or(0.0, |pages| PAGES_A_SHOCK_DAY * instruments as f64 / pages);
        let (least, rule) = self.higher_of_min_days_and(of_budget);
        (least.max(self.rules.shock_days), rule)
    }

    fn higher_of_min_days_and(&self, of_budget: f64) -> (f64, &'static str) {
        match self.rules.min_days {
            Some(days) if days >= of_budget => (days, "min_days"),
            _ => (of_budget, "pages_per_day"),
        }
    }
}
