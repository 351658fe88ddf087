//! The market stage: takes the events of all instruments, and finds what those of a group do together.

mod cojumps;
mod quorum;
mod shocks;
mod stalls;

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use jiff::civil::Date;

use super::{Active, ClockName, Horizon};
use crate::event::{self, Event, MarketShock, Shock, Status};
use crate::market::{BarLength, DAY, LocalTime, Nanos, SECOND, Symbol, Timestamp, nanos};
use crate::settings::{GroupName, Groups};
use cojumps::Cojumps;
use quorum::Quorum;
use shocks::{Headcount, MarketShocks, count_after, counted_at};
use stalls::Stalls;

/// A clock further behind a bar's end than this is of a delayed or dead feed, and is not waited for.
const IN_STEP: Nanos = 10 * SECOND;

/// A bar's end and its length; or without one, a time at which shocks are counted.
pub type BarKey = (Timestamp, Option<BarLength>);

/// Which bars to stop waiting for.
#[derive(Clone, Debug)]
pub enum Settle {
    /// Those that this advance of a clock completes.
    At(Horizon),
    /// Those that have waited this long, as a clock that stalls must hold up no alert.
    After(Duration),
    All,
    Nothing,
}

/// An event of the market, with those that it stands for. A market shock has its rarest member first.
#[derive(Debug)]
pub struct MarketEvent {
    pub event: Event,
    pub members: Vec<Event>,
}

#[derive(Default)]
pub struct Market {
    /// The events of each bar that may get more, and the host's time since which they wait.
    open: BTreeMap<BarKey, (Vec<Event>, Timestamp)>,
    /// Each clock's horizon and active instruments.
    horizons: HashMap<ClockName, (Timestamp, Active)>,
    /// Where there is no clock, the instruments of a date are known by their days.
    pub days: BTreeMap<Date, Active>,
    /// For bars that were open at a restart, the instruments that the state knows.
    resumed: HashMap<BarKey, Active>,
    /// The group of each instrument that has joined. The others' follows from the config's `groups`.
    joined: HashMap<Symbol, GroupName>,
    pub groups: Groups,
    /// The instruments that were trading before a restart, which stand in for `days` until one has closed.
    before_restart: Active,
    finders: BTreeMap<GroupName, Finders>,
    pub stalls: Stalls,
}

/// What finds the events of one group.
#[derive(Default)]
struct Finders {
    cojumps: Cojumps,
    /// Those of falls, and those of rises.
    shocks: [MarketShocks; 2],
}

/// The shocks among `events` that can be members of a market shock in one direction.
fn shocks_among(events: &[Event], is_rise: bool) -> Vec<&Shock> {
    let shocks = events.iter().filter_map(Event::as_shock);
    shocks.filter(|shock| shock.is_rise() == is_rise && shock.possible_split.is_none()).collect()
}

/// The bar in which the event may be part of a market's, or is one. A plain rule's move waits with the
/// shocks of its time, since it may be a part of one of those.
pub fn bar_of(event: &Event) -> Option<BarKey> {
    match event {
        Event::Jump(it) | Event::Burst(it) => Some((it.time.instant(), Some(it.bar))),
        Event::Cojump(it) => Some((it.time.instant(), Some(it.bar))),
        Event::Shock(it) => Some((counted_at(it), None)),
        Event::MarketShock(it) => Some((it.time.instant(), None)),
        Event::Move(it) => Some((count_after(it.time), None)),
        _ => None,
    }
}

/// The count for the session that `time` is in. One that opens in the evening has the next date.
fn count_of_session(count_on: impl Fn(&Date) -> Option<usize>, time: LocalTime) -> Option<usize> {
    let date = time.date_before();
    [Ok(date), date.tomorrow()].iter().flatten().filter_map(count_on).find(|count| *count > 0)
}

impl Market {
    /// How far back from the latest shock [`recall`](Self::recall) has a use for events.
    pub const REMEMBERED: Nanos = shocks::REMEMBERED;

    /// What a successor needs while no bar is open.
    pub fn memory(&self) -> Vec<Event> {
        let shocks = self.finders.values().flat_map(|it| &it.shocks).flat_map(MarketShocks::memory);
        let stalls = self.stalls.memory().map(|status| Event::Status(Box::new(status.clone())));
        shocks.chain(stalls).collect()
    }

    pub fn on_join(&mut self, symbol: &Symbol, group: GroupName) {
        self.stalls.on_join(symbol);
        if group != self.group_of_symbol(symbol) {
            self.joined.insert(symbol.clone(), group);
        }
    }

    pub fn on_leave(&mut self, symbol: &Symbol) {
        self.stalls.on_leave(symbol);
        self.joined.remove(symbol);
    }

    pub fn group_of_symbol(&self, symbol: &Symbol) -> GroupName {
        self.joined.get(symbol).cloned().unwrap_or_else(|| self.groups.name_of(symbol))
    }

    pub fn group_of(&self, event: &Event) -> GroupName {
        match event.symbol() {
            Some(symbol) => self.group_of_symbol(symbol),
            None => event.group().map(Into::into),
        }
    }

    /// The latest report of the market shock that was open when `shock` was counted, in its group and its direction.
    /// A possible split has nothing to do with any.
    pub fn open_shock_beside(&self, shock: &Shock) -> Option<&MarketShock> {
        if shock.possible_split.is_some() {
            return None;
        }
        let finders = self.finders.get(&self.group_of_symbol(&shock.symbol))?;
        finders.shocks[usize::from(shock.is_rise())].open_beside(shock)
    }

    /// What a stored co-jump or market shock is now that it has these `members`, if it still is one.
    pub fn recount(whole: &Event, members: &[Event]) -> Option<Event> {
        let (key, group) = (bar_of(whole)?, whole.group().map(Into::into));
        match whole {
            Event::Cojump(it) => Cojumps::default().find(&group, key, members, it.active),
            Event::MarketShock(it) => {
                let mut shocks = shocks_among(members, it.is_rise());
                shocks.retain(|shock| counted_at(shock) <= key.0);
                let headcount = Headcount { active: it.active, in_session_of: &|_| 0 };
                let mut again =
                    MarketShocks::of(&shocks).count(&group, it.time, headcount, it.late)?;
                if let Event::MarketShock(again) = &mut again.event {
                    again.id.clone_from(&it.id);
                    again.episode.clone_from(&it.episode);
                    again.escalates = it.escalates;
                }
                Some(again.event)
            }
            _ => None,
        }
    }

    /// Late shocks of one `group` and direction as a market shock, if they are of three instruments or more.
    /// It stands for them in an alert, and is no event of the market, whose count it may fall short of.
    pub fn bundle(&self, group: &GroupName, members: &[Event]) -> Option<MarketShock> {
        let shocks = shocks_among(members, members.first()?.as_shock()?.is_rise());
        let time = shocks.iter().map(|it| it.known_at()).max_by_key(|it| it.instant())?;
        let mut quorum = Quorum::of(shocks.iter().map(|it| (*it, it.closes_at())), 0, |_| 0.0)?;
        quorum.active = quorum.active.max(self.count_active(time, group));
        let whole = quorum.event(group, time);
        let id = format!("{}/{}", whole.id, shocks[0].id);
        Some(MarketShock { episode: id.clone(), id, late: true, ..whole })
    }

    /// Takes earlier shocks and market shocks, and the latest status of each episode of stalled symbols. After a crash, the last of them may not have been counted.
    pub fn recall(&mut self, events: &[Event], has_crashed: bool, now: Timestamp) {
        let latest = events.iter().filter_map(bar_of).max().filter(|_| has_crashed);
        let mut counted = BTreeMap::<(Timestamp, GroupName, bool), Vec<&Event>>::new();
        for event in events {
            let is_in_doubt = bar_of(event)
                .zip(latest)
                .is_some_and(|(own, latest)| latest.0.since(own.0) <= IN_STEP);
            let is_split = matches!(event, Event::Shock(it) if it.possible_split.is_some());
            if let Event::Status(status) = event {
                self.stalls.recall(status);
            } else if is_in_doubt && !event.is_of_market() {
                self.take(event, now);
            } else if let Some((time, _)) = bar_of(event).filter(|_| !is_split) {
                let is_rise = event.log_return() > Some(0.0);
                counted.entry((time, self.group_of(event), is_rise)).or_default().push(event);
            }
        }
        for ((time, group, is_rise), events) in counted {
            self.finders.entry(group).or_default().shocks[usize::from(is_rise)]
                .recall(time, &events);
        }
    }

    pub fn take(&mut self, event: &Event, now: Timestamp) {
        if let Some(day) = event.as_first_day() {
            let group = self.group_of(event);
            self.days.entry(day.date).or_default().add(&group);
        }
        let Some(key) = bar_of(event) else { return };
        // A late shock counts by its own time, but a late jump's bar has long been counted.
        let is_late_jump = event.is_late() && key.1.is_some();
        let finders = self.finders.get(&self.group_of(event));
        let is_announced = finders.is_some_and(|it| it.cojumps.announced.contains(&key));
        if !is_late_jump && !is_announced {
            self.open.entry(key).or_insert_with(|| (Vec::new(), now)).0.push(event.clone());
        }
    }

    /// Forgets the events that `status` takes back, and gives the episodes of the market shocks among them.
    pub fn take_back(&mut self, status: &Status) -> Vec<String> {
        let Some(set_aside) = status.set_aside else { return Vec::new() };
        let after = set_aside.after.instant();
        for (events, _) in self.open.range_mut((after, None)..).map(|(_, bar)| bar) {
            events.retain(|event| !status.takes_back(event));
        }
        self.open.retain(|_, (events, _)| !events.is_empty());
        let mut episodes = Vec::new();
        for finders in self.finders.values_mut() {
            let wrong_times = set_aside.from.instant()..=set_aside.to.instant();
            finders.cojumps.announced.retain(|(end, _)| !wrong_times.contains(end));
            for shocks in &mut finders.shocks {
                episodes.extend(shocks.take_back(status, after));
            }
        }
        episodes
    }

    /// Says that the events so far are from before a restart, when these `symbols` were trading.
    pub fn on_resume(&mut self, symbols: &[Symbol]) {
        let mut active = Active::default();
        symbols.iter().for_each(|symbol| active.add(&self.group_of_symbol(symbol)));
        self.resumed = self.open.keys().map(|key| (*key, active.clone())).collect();
        self.before_restart = active;
    }

    pub fn is_idle(&self) -> bool {
        self.open.is_empty()
    }

    /// Whether the event's bar may still get more.
    pub fn is_open(&self, event: &Event) -> bool {
        bar_of(event).is_some_and(|key| self.open.contains_key(&key))
    }

    /// Closes bars, and gives what the market did in them.
    pub fn settle(&mut self, which: Settle, now: Timestamp) -> Vec<MarketEvent> {
        let mut statuses = Vec::new();
        let complete: Vec<_> = match which {
            Settle::At(Horizon { clock, time: Some(time), active, pulse }) => {
                if let Some(pulse) = pulse {
                    statuses = self.stalls.on_pulse(&clock, time, *pulse);
                }
                self.horizons.insert(clock, (time, active));
                self.forget_closed_market_shocks();
                let is_awaited = |end: Timestamp| {
                    self.horizons
                        .values()
                        .any(|(other, _)| (0..IN_STEP).contains(&end.since(*other)))
                };
                self.open.extract_if(..(time, None), |key, _| !is_awaited(key.0)).collect()
            }
            Settle::At(Horizon { clock, time: None, .. }) => {
                self.horizons.remove(&clock);
                self.stalls.on_end(&clock);
                Vec::new()
            }
            Settle::After(patience) => self
                .open
                .extract_if(.., |_, (_, since)| now.distance_to(*since) >= nanos(patience))
                .collect(),
            Settle::All => std::mem::take(&mut self.open).into_iter().collect(),
            Settle::Nothing => Vec::new(),
        };
        let of_status =
            |status| MarketEvent { event: Event::Status(Box::new(status)), members: Vec::new() };
        let found = complete.into_iter().flat_map(|(key, (events, _))| self.close(key, events));
        found.chain(statuses.into_iter().map(of_status)).collect()
    }

    fn close(&mut self, key: BarKey, events: Vec<Event>) -> Vec<MarketEvent> {
        let (resumed, mut by_group) = (self.resumed.remove(&key), BTreeMap::<_, Vec<_>>::new());
        for event in events.into_iter().filter(|event| !matches!(event, Event::Move(_))) {
            by_group.entry(self.group_of(&event)).or_default().push(event);
        }
        let mut found = Vec::new();
        for (group, members) in by_group {
            let Some(time) = members[0].time().map(|time| time.at(key.0)) else { continue };
            let trading = || self.count_active(time, &group);
            let active = resumed.as_ref().map_or_else(trading, |resumed| resumed.of(&group));
            let finders = self.finders.entry(group.clone()).or_default();
            if key.1.is_some() {
                let cojump = finders.cojumps.find(&group, key, &members, active);
                found.extend(cojump.map(|event| MarketEvent { event, members }));
                continue;
            }
            let in_session_of = |time: LocalTime| {
                if self.days.is_empty() {
                    return self.before_restart.of(&group);
                }
                count_of_session(|date| Some(self.days.get(date)?.of(&group)), time).unwrap_or(0)
            };
            let headcount = Headcount { active, in_session_of: &in_session_of };
            for (shocks, is_rise) in finders.shocks.iter_mut().zip([false, true]) {
                found.extend(shocks.find(
                    &group,
                    time,
                    &shocks_among(&members, is_rise),
                    headcount,
                ));
            }
        }
        found
    }

    /// A market shock is kept for a day after it has closed, for the shocks that an outage makes late.
    fn forget_closed_market_shocks(&mut self) {
        let Some(horizon) = self.horizon().filter(|_| self.open.is_empty()) else { return };
        for shocks in self.finders.values_mut().flat_map(|finders| &mut finders.shocks) {
            shocks.forget_closed(horizon.plus(-DAY));
        }
    }

    /// The time that every clock has reached. Files have none.
    pub fn horizon(&self) -> Option<Timestamp> {
        self.horizons.values().map(|(time, _)| *time).min()
    }

    /// The time of the clock that is furthest ahead.
    pub fn latest_horizon(&self) -> Option<Timestamp> {
        self.horizons.values().map(|(time, _)| *time).max()
    }

    /// The instruments of all clocks that were trading in the bar that ends at `end`. While no clock has reached `end`,
    /// they are counted at the time of the clock that is furthest ahead.
    pub fn active_at(&self, end: LocalTime) -> Active {
        let reached = self.latest_horizon().unwrap_or(Timestamp::MAX).min(end.instant());
        let mut all = Active::default();
        for active in self.active_in_step(reached) {
            all += active;
        }
        all
    }

    fn count_active(&self, end: LocalTime, group: &GroupName) -> usize {
        if self.horizons.is_empty() {
            return count_of_session(|date| Some(self.days.get(date)?.of(group)), end).unwrap_or(0);
        }
        self.active_in_step(end.instant()).map(|active| active.of(group)).sum()
    }

    /// The active instruments of each clock that is not far behind `time`.
    fn active_in_step(&self, time: Timestamp) -> impl Iterator<Item = &Active> {
        let in_step = self.horizons.values().filter(move |(own, _)| time.since(*own) < IN_STEP);
        in_step.map(|(_, active)| active)
    }
}

/// As in `cojump/futures/…`. The instruments in no named group have no such part.
fn id_start(kind: &str, group: &GroupName) -> String {
    group.as_deref().map_or(kind.to_owned(), |name| format!("{kind}/{}", event::in_id(name)))
}
