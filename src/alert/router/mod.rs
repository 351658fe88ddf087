//! Holds events back until the market's own are known, and then decides on each for every sink.

mod appointments;
mod counted;
mod desk;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::headcount::ClosedDays;
use super::memory::{Memory, Sent};
use super::positions::{Exposure, Positions};
use super::route::{FLOOD, GroupBudget, Route};
use super::rules::{Held, Rules};
use crate::event::{Event, Status};
use crate::market::{LocalTime, Nanos, SECOND, Symbol, Timestamp};
use crate::settings::GroupName;
use crate::universe::{BarKey, Market, MarketEvent, bar_of};
use counted::{Counted, sort_rarest_first};
use desk::Desk;

/// If the market's clock stalls, a shock waits this long by the host's.
const LONGEST_DELAY: Nanos = 70 * SECOND;

#[derive(Default)]
pub struct Router {
    routes: Vec<Route>,
    pub desk: Desk,
    /// The instruments that have joined, each with its group.
    instruments: HashMap<Symbol, GroupName>,
    /// Whether the rules or the positions have changed since the sinks' instruments were counted.
    is_recount_due: bool,
    /// All but shocks and plain rules' moves, in the order in which they came. A co-jump goes before the first of its members.
    waiting: VecDeque<Event>,
    cojumps: HashMap<BarKey, Vec<MarketEvent>>,
    /// By the time at which they are counted, as a file may be in any order.
    shocks: BTreeMap<Timestamp, Counted>,
    /// Shocks that would flood a sink, each with the market's time until which it waits, and the host's since which it does.
    delayed: VecDeque<(Event, Timestamp, Timestamp)>,
    routed: Vec<Routed>,
    /// When appointments were first looked at.
    started_at: Option<Timestamp>,
}

/// An event that waits no longer, with its fate at each sink to which it is an alert.
pub struct Routed {
    pub event: Event,
    pub fates: Vec<(Arc<str>, Result<(), Held>)>,
    /// The event's own episode, where the sink gets it under the key of an incident.
    pub own_episode: Option<String>,
}

impl Routed {
    /// The `event` as the sink of `route` alone gets it. It is noted for that sink's digest.
    fn to_one(
        route: &mut Route,
        event: Event,
        fate: Result<(), Held>,
        exposure: &Exposure,
    ) -> Self {
        let own_episode = event.episode().map(str::to_owned);
        let mut event = route.under_incident_key(&event).unwrap_or(event);
        // At the end of a mute, the amount is that at the prices of the moment.
        if let Event::MarketShock(whole) = &mut event
            && whole.after_mute.is_none()
        {
            whole.pnl = exposure.pnl_of_market(whole, |symbol| route.rules.follows(symbol));
        }
        route.note_move_for_digest(&event, &fate);
        Self { event, fates: vec![(route.sink.clone(), fate)], own_episode }
    }
}

impl Router {
    /// Replaces the rules. A sink that stays keeps its memory.
    pub fn set_rules(&mut self, sinks: impl Iterator<Item = (Arc<str>, Rules)>) {
        self.is_recount_due = true;
        let mut before = std::mem::take(&mut self.routes);
        for (sink, rules) in sinks {
            let known = before.iter().position(|route| route.sink == sink);
            let mut route = known
                .map_or_else(|| Route::new(sink, Rules::default()), |it| before.swap_remove(it));
            route.rules = rules;
            self.routes.push(route);
        }
    }

    pub fn set_positions(&mut self, positions: Positions) {
        if !positions.is_same_as(&self.desk.exposure.positions) {
            self.desk.exposure.set_positions(positions);
            self.is_recount_due = true;
        }
    }

    pub fn memories(&mut self) -> impl Iterator<Item = (&Arc<str>, &mut Memory)> {
        self.routes.iter_mut().map(|route| (&route.sink, &mut route.memory))
    }

    /// Each sink's topics that have changed since the last call.
    pub fn take_changes(&mut self) -> impl Iterator<Item = (&Arc<str>, String, Option<Sent>)> {
        self.memories()
            .flat_map(|(sink, it)| it.take_changes().map(move |(topic, sent)| (sink, topic, sent)))
    }

    /// Counts each sink's instruments anew, from the last date on which each has traded.
    pub fn set_last_dates(&mut self, dates: &[(Symbol, Date)], market: &Market) {
        for route in &mut self.routes {
            route.memory.closed = ClosedDays::default();
        }
        for (symbol, date) in dates {
            self.count_day(symbol, *date, market);
        }
    }

    pub fn on_join(&mut self, symbol: &Symbol, group: &GroupName) {
        self.on_leave(symbol);
        self.instruments.insert(symbol.clone(), group.clone());
        for route in self.routes_to_count(symbol) {
            route.watched.add(group);
        }
    }

    pub fn on_leave(&mut self, symbol: &Symbol) {
        let Some(group) = self.instruments.remove(symbol) else { return };
        for route in self.routes_to_count(symbol) {
            route.watched.remove(&group);
        }
    }

    /// What the budget of `sink` comes to for each group at `time`.
    pub fn group_budgets(&self, sink: &str, time: LocalTime, market: &Market) -> Vec<GroupBudget> {
        let route = self.routes.iter().find(|route| *route.sink == *sink);
        route.map(|route| route.group_budgets(time, market)).unwrap_or_default()
    }

    /// The positions in which no instrument has joined, in words.
    pub fn unpriced_positions(&self) -> Option<String> {
        self.desk.exposure.positions.lacking_in(self.instruments.keys(), |_| true)
    }

    /// The zone of the messages of `sink`, if it has one.
    pub fn zone_of(&self, sink: &str) -> Option<&TimeZone> {
        self.routes.iter().find(|route| *route.sink == *sink)?.rules.zone.as_ref()
    }

    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty() && self.shocks.is_empty() && self.delayed.is_empty()
    }

    /// Takes the next event, and says whether it now waits for a sink.
    pub fn take(&mut self, event: &Event, market: &Market, now: Timestamp) -> bool {
        if let Some(day) = event.as_first_day() {
            self.count_day(&day.symbol, day.date, market);
        }
        self.note_prices(event);
        // A status does not wait behind bars, which a feed that is down would not close.
        let is_wanted =
            event.kind() != "status" && self.routes.iter().any(|route| route.may_want(event));
        match bar_of(event) {
            _ if !is_wanted => self.decide(event, &[], market, now),
            Some((time, None)) => self.shocks.entry(time).or_default().add(event),
            _ => self.waiting.push_back(event.clone()),
        }
        is_wanted
    }

    /// Gives up the waiting events that `status` takes back, and gives them.
    pub fn withdraw(&mut self, status: &Status) -> Vec<Event> {
        let mut withdrawn = Vec::new();
        let mut stays = |event: &Event| {
            let is_taken_back = status.takes_back(event);
            if is_taken_back {
                withdrawn.push(event.clone());
            }
            !is_taken_back
        };
        self.waiting.retain(&mut stays);
        self.delayed.retain(|(shock, ..)| stays(shock));
        for cojumps in self.cojumps.values_mut() {
            cojumps.retain(|whole| stays(&whole.event));
        }
        self.shocks.retain(|_, counted| {
            counted.shocks.retain(&mut stays);
            counted.market_shocks.retain(|whole| stays(&whole.event));
            counted.moves.retain(&mut stays);
            !counted.is_empty()
        });
        withdrawn
    }

    /// Forgets that the sinks were sent what `status` takes back, and these `market_episodes`, so that none
    /// of it holds a right alert back. Gives each incident that is thereby over, with its sink.
    pub fn take_back(
        &mut self,
        status: &Status,
        market_episodes: &[String],
    ) -> Vec<(Arc<str>, String)> {
        let mut over = Vec::new();
        for route in &mut self.routes {
            let incidents = route.take_back(status, market_episodes);
            over.extend(incidents.into_iter().map(|key| (route.sink.clone(), key)));
        }
        over
    }

    /// Takes what the `market` has just `found`, and routes all that waits for none of its bars.
    /// With `is_last`, nothing is delayed.
    pub fn route(
        &mut self,
        found: Vec<MarketEvent>,
        market: &Market,
        is_last: bool,
        now: Timestamp,
    ) -> Vec<Routed> {
        self.recount_if_due(market);
        for whole in found {
            let is_wanted = |member| self.routes.iter().any(|route| route.may_want(member));
            match bar_of(&whole.event) {
                Some((time, None)) => {
                    self.shocks.entry(time).or_default().market_shocks.push(whole)
                }
                Some(bar) if whole.members.iter().any(is_wanted) => {
                    self.cojumps.entry(bar).or_default().push(whole)
                }
                _ => self.decide(&whole.event, &whole.members, market, now),
            }
        }
        while let Some(event) = self.waiting.pop_front_if(|event| !market.is_open(event)) {
            for whole in
                bar_of(&event).and_then(|bar| self.cojumps.remove(&bar)).unwrap_or_default()
            {
                self.decide(&whole.event, &whole.members, market, now);
            }
            self.decide(&event, &[], market, now);
        }
        // Another file of a dry run may yet have earlier shocks.
        let awaits_files = self.desk.is_dry_run && market.horizon().is_none() && !is_last;
        while let Some(next) = self.shocks.first_entry().filter(|_| !awaits_files)
            && !next.get().is_open(market)
        {
            let (time, counted) = next.remove_entry();
            self.route_shocks(time, counted, market, now);
        }
        let horizon = market.horizon().filter(|_| self.shocks.is_empty());
        self.release_delayed(if is_last { Some(Timestamp::MAX) } else { horizon }, market, now);
        let end_of_input = self.desk.prices.span().map(|(_, last)| last).filter(|_| is_last);
        if let Some(time) = end_of_input.or(horizon).filter(|_| self.desk.is_dry_run) {
            self.keep_appointments(time, market, now);
        }
        if self.is_idle() {
            self.cojumps.clear();
            self.routes.iter_mut().for_each(Route::forget_members);
        }
        std::mem::take(&mut self.routed)
    }

    /// Forgets what is over at the market's `horizon` or the host's time `now`. Gives each incident among that, with its sink.
    pub fn expire(
        &mut self,
        horizon: Option<Timestamp>,
        now: Timestamp,
    ) -> Vec<(Arc<str>, String)> {
        let horizon = horizon.filter(|_| self.shocks.is_empty() && self.delayed.is_empty());
        let of_route = |route: &mut Route| {
            let sink = route.sink.clone();
            route.expire(horizon, now).into_iter().map(move |key| (sink.clone(), key))
        };
        self.routes.iter_mut().flat_map(of_route).collect()
    }

    /// Lets the incidents of `sink` count from the market's `horizon` and the host's time `now`.
    pub fn restart_incidents(&mut self, sink: &str, horizon: Option<Timestamp>, now: Timestamp) {
        for route in self.routes.iter_mut().filter(|route| *route.sink == *sink) {
            route.restart_incidents(|_| true, horizon, Some(now));
        }
    }

    /// Lets the incidents of late events count from the market's `horizon`, which has only now caught up with the outage.
    pub fn restart_late_incidents(&mut self, horizon: Timestamp) {
        for route in &mut self.routes {
            route.restart_incidents(|incident| incident.is_late, Some(horizon), None);
        }
    }

    fn count_day(&mut self, symbol: &Symbol, date: Date, market: &Market) {
        for route in &mut self.routes {
            if route.rules.pages_per_day.is_some() && route.rules.follows(symbol) {
                route.memory.closed.add(date, &market.group_of_symbol(symbol));
            }
        }
    }

    /// The routes whose count changes when `symbol` joins or leaves. There are none while all are to be counted anew.
    fn routes_to_count(&mut self, symbol: &Symbol) -> impl Iterator<Item = &mut Route> {
        let positions = &self.desk.exposure.positions;
        let is_counted = !self.is_recount_due;
        self.routes.iter_mut().filter(move |it| is_counted && it.rules.watches(symbol, positions))
    }

    fn recount_if_due(&mut self, market: &Market) {
        if std::mem::take(&mut self.is_recount_due) {
            for route in &mut self.routes {
                route.recount(self.instruments.iter(), &self.desk.exposure.positions, market);
            }
        }
    }

    fn route_shocks(
        &mut self,
        time: Timestamp,
        mut counted: Counted,
        market: &Market,
        now: Timestamp,
    ) {
        self.release_delayed(Some(time), market, now);
        if self.desk.is_dry_run {
            self.keep_appointments(time, market, now);
        }
        for (symbol, factor) in &counted.adjustments {
            self.routes.iter_mut().for_each(|route| route.adjust(symbol, *factor));
        }
        self.desk.exposure.note_shocks(&counted.shocks);
        if !counted.market_shocks.is_empty() {
            counted
                .market_shocks
                .iter()
                .for_each(|it| self.decide(&it.event, &it.members, market, now));
            self.release_delayed(Some(Timestamp::MAX), market, now);
        }
        sort_rarest_first(&mut counted.shocks);
        for shock in counted.shocks {
            let context = self.desk.context(market, now);
            if self.routes.iter().any(|route| route.is_flooded_by(&shock, context)) {
                // The other members of a late market shock are still being fetched, so the wait starts now.
                let start =
                    if shock.is_late() { market.horizon().unwrap_or(time).max(time) } else { time };
                self.delayed.push_back((shock, start.plus(FLOOD), now));
            } else {
                self.decide(&shock, &[], market, now);
            }
        }
        for rule_move in &counted.moves {
            self.decide(rule_move, &[], market, now);
        }
    }

    fn release_delayed(&mut self, horizon: Option<Timestamp>, market: &Market, now: Timestamp) {
        let is_due = |(_, until, since): &mut (_, _, Timestamp)| {
            Some(*until) < horizon || now.distance_to(*since) >= LONGEST_DELAY
        };
        while let Some((shock, ..)) = self.delayed.pop_front_if(is_due) {
            self.decide(&shock, &[], market, now);
        }
    }

    fn decide(&mut self, event: &Event, members: &[Event], market: &Market, now: Timestamp) {
        self.desk.exposure.note_members(members);
        let priced = self.desk.exposure.with_pnl(event);
        let event = priced.as_ref().unwrap_or(event);
        let context = self.desk.context(market, now);
        let mut fates = Vec::new();
        for route in &mut self.routes {
            route.note_fault_for_digest(event);
        }
        for route in self.routes.iter_mut().filter(|route| route.rules.considers(event)) {
            // Each sink gets a market shock with the names that have reached its own threshold.
            if let Event::MarketShock(whole) = event {
                let own = route.own_version(whole, members, context);
                let fate = route.admit(&own, members, context);
                self.routed.push(Routed::to_one(route, own, fate, &self.desk.exposure));
                continue;
            }
            let waiting = || self.delayed.iter().map(|(shock, ..)| shock);
            let in_its_place = route
                .send_market_shock_for(event, waiting(), context)
                .or_else(|| route.send_late_shocks_together(event, waiting(), context));
            if let Some(whole) = in_its_place {
                self.routed.push(Routed::to_one(route, whole, Ok(()), &self.desk.exposure));
            }
            let fate = route.admit(event, members, context);
            if fate.is_ok() && route.under_incident_key(event).is_some() {
                self.routed.push(Routed::to_one(route, event.clone(), fate, &self.desk.exposure));
            } else {
                route.note_move_for_digest(event, &fate);
                fates.push((route.sink.clone(), fate));
            }
        }
        if !fates.is_empty() {
            self.routed.push(Routed { event: event.clone(), fates, own_episode: None });
        }
    }
}
