//! Turns what a venue says into the inputs of the queue. It outlives reconnects, and has no I/O.

use std::sync::Arc;
use std::time::Instant;

use compact_str::CompactString;
use rustc_hash::FxHashMap;

use super::clock::{Arrival, FeedClock, VENUE};
use super::history::Wanted;
use super::registry::LeftOut;
use super::sequence::{Counter, Loss, SHORTEST_GAP, TickId};
use super::venue::Market;
use super::waiting::{Released, Waiting};
use super::{Batch, Feed, Intake, Price, Registry};
use crate::event::GapCause;
use crate::feed::recent::Recent;
use crate::market::{
    Calendar, HOUR, PeriodFinder, SECOND, Symbol, SymbolFilter, Tick, Timestamp, is_exclusion,
};
use crate::metrics::FeedDrop;
use crate::monitor::FetchedBar;
use crate::universe::{
    ClockName, Input, InstrumentId, MOST_SYMBOLS, Resume, WAITING_CLOCK, is_idle_beside_state,
};

/// A batch starts with the room that the last one needed, up to so many inputs.
const MOST_RESERVED: usize = 1024;
/// The shards' queues count batches, and one frame of lines may hold thousands of ticks.
const FULL_BATCH: usize = 16_384;

pub struct Session {
    feed: Arc<Feed>,
    clock_name: ClockName,
    registry: Registry,
    intake: Intake,
    /// Of the wanted symbols, those given as patterns.
    patterns: Option<SymbolFilter>,
    /// Each name that the venue has used, with its place in `instruments` if it is wanted. Short ones
    /// stand in the table itself, which spares each tick a read from memory.
    names: FxHashMap<CompactString, Option<usize>>,
    instruments: Vec<Followed>,
    /// The places and the numbers of those that have left, and when such were last looked for.
    free_slots: Vec<usize>,
    left: Vec<InstrumentId>,
    looked_for_idle: Timestamp,
    /// Whether it has said that there is no room, since it last made some.
    is_full: bool,
    /// Those of the instruments, each once.
    calendars: Vec<Calendar>,
    waiting: Option<Waiting>,
    recent: Recent,
    clock: FeedClock,
    inputs: Vec<Input>,
    received: Option<Instant>,
    /// The time of the first tick that was shed, while the queue stays full and no gap is marked.
    shed_from: Option<Timestamp>,
    /// The ticks that it has passed on.
    pub ticks: u64,
    /// The time of the latest of them, or else that of its start.
    covered_until: Timestamp,
}

struct Followed {
    id: InstrumentId,
    symbol: Symbol,
    counter: Counter,
    last_tick: Timestamp,
    /// The venue's number for what the symbol now stands for.
    contract: Option<u32>,
    /// As the venue spells it. One that only a pattern has matched has none: there may be thousands, so they get no history.
    name: Option<String>,
    is_named: bool,
    /// Its place in `calendars`.
    calendar: usize,
}

#[derive(Clone, Copy)]
struct Candidate {
    slot: usize,
    tick: Tick,
    id: TickId,
}

pub fn is_pattern(symbol: &str) -> bool {
    symbol.contains(['*', '?', '[', '{']) || is_exclusion(symbol)
}

impl Session {
    pub fn new(feed: Arc<Feed>, clock_name: ClockName, registry: Registry, intake: Intake) -> Self {
        Self {
            clock: FeedClock::new(feed.spec.lateness, Arrival::now()),
            waiting: feed.history.clone().map(Waiting::new),
            calendars: Vec::new(),
            feed,
            clock_name,
            registry,
            intake,
            patterns: None,
            names: FxHashMap::default(),
            instruments: Vec::new(),
            free_slots: Vec::new(),
            left: Vec::new(),
            looked_for_idle: Timestamp::MIN,
            is_full: false,
            recent: Recent::default(),
            inputs: Vec::new(),
            received: None,
            shed_from: None,
            ticks: 0,
            covered_until: Timestamp::wall(),
        }
    }

    /// Follows exactly `symbols` from now on. Those named outright exist before their first tick.
    pub fn want(&mut self, symbols: &[String]) {
        let (patterns, named): (Vec<&str>, Vec<&str>) =
            symbols.iter().map(String::as_str).partition(|symbol| is_pattern(symbol));
        self.patterns = patterns.join(",").parse().ok();
        let mut before = std::mem::take(&mut self.names);
        for name in named {
            let slot = before.remove(name).flatten().or_else(|| self.join(name, true).ok());
            slot.iter().for_each(|slot| self.instruments[*slot].is_named = true);
            self.names.insert(name.into(), slot);
        }
        for (name, slot) in before.into_iter().filter_map(|(name, slot)| Some((name, slot?))) {
            if self.matches_pattern(&name) {
                self.instruments[slot].is_named = false;
                self.names.insert(name, Some(slot));
            } else {
                self.mark(slot, GapCause::Outage);
            }
        }
    }

    /// A frame or a pong has come.
    pub fn on_arrival(&mut self, arrival: Arrival) {
        self.received.get_or_insert(arrival.instant);
        self.clock.on_arrival(arrival);
        self.announce_mistake();
    }

    pub fn on_market(&mut self, news: Market<'_>) {
        match news {
            Market::Tick { symbol, time, body, id } => {
                let slot = match self.find_slot(symbol) {
                    Ok(slot) => slot,
                    Err(FeedDrop::LeftOut) => {
                        return self.feed.metrics.dropped_of("new symbols", FeedDrop::LeftOut);
                    }
                    Err(reason) => return self.feed.metrics.dropped(reason),
                };
                let candidate = Candidate {
                    slot,
                    tick: Tick { time: time.unwrap_or_else(|| self.clock.estimate()), body },
                    id,
                };
                if !self.drops_as_repeat(candidate) {
                    // A symbol whose stamps are behind a wrong clock is not idle.
                    self.instruments[slot].last_tick =
                        candidate.tick.time.max(self.clock.estimate());
                    self.clock.observe(candidate.tick.time, slot);
                    self.announce_mistake();
                    self.pass(candidate);
                }
            }
            Market::Heartbeat { symbol, latest_id, time } => {
                let is_believed = self.clock.observe(time, VENUE);
                self.announce_mistake();
                if let Some((slot, id)) = self.slot(symbol).zip(latest_id).filter(|_| is_believed) {
                    let loss = self.instruments[slot].counter.on_latest(id, time);
                    self.on_loss(slot, &loss);
                }
            }
            Market::OldTrade { symbol, id, time } => {
                if let Some(slot) = self.slot(symbol) {
                    let loss = self.instruments[slot].counter.on_old_trade(id, time);
                    self.on_loss(slot, &loss);
                }
            }
            Market::Halt(Some(symbol)) => {
                if let Some(&Some(slot)) = self.names.get(symbol) {
                    self.mark(slot, GapCause::Halt);
                }
            }
            Market::Contract { symbol, number } => {
                if let Some(slot) = self.slot(symbol) {
                    self.on_contract(slot, number);
                }
            }
            Market::Lost => self.mark_all(GapCause::Outage),
            Market::Halt(None) => self.mark_all(GapCause::Halt),
            Market::Malformed { symbol, is_tick } => {
                let is_followed = self.names.get(symbol).map(Option::is_some);
                if is_followed
                    .unwrap_or(is_tick && !symbol.is_empty() && self.matches_pattern(symbol))
                {
                    self.feed.metrics.watch_loss(symbol, "unreadable");
                }
            }
            Market::NoRow => self.feed.metrics.excuse_unreadable(),
            Market::Skipped => self.feed.metrics.dropped(FeedDrop::Skipped),
        }
    }

    /// The connection has ended. Unless the input is over this is a gap, which history may shorten.
    pub fn on_disconnect(&mut self, is_gap: bool) {
        self.clock.on_end();
        self.announce_mistake();
        if is_gap {
            self.mark_all(GapCause::Outage);
            let since = Some(self.covered_until);
            self.followed().into_iter().for_each(|slot| self.wait_for_history(slot, since));
        }
    }

    /// The symbols whose history is to be fetched, now that their live ticks have been asked for.
    pub fn take_wanted_history(&mut self) -> Vec<(InstrumentId, Wanted)> {
        self.waiting.as_mut().map(|it| std::mem::take(&mut it.wanted)).unwrap_or_default()
    }

    /// Passes on the `bars` of an instrument, and then what has waited for them.
    pub fn on_history(&mut self, id: InstrumentId, bars: Vec<FetchedBar>) {
        let Some(Released { bars, inputs, waits_again }) =
            self.waiting.as_mut().and_then(|it| it.release(id, bars))
        else {
            return;
        };
        // Bars are of trades, which are up to half a spread from the middle.
        let step = (self.feed.spec.price == Price::Mid && !bars.is_empty())
            .then_some(Input::Gap(id, GapCause::Outage));
        self.inputs
            .extend(bars.into_iter().map(|bar| Input::Fetched(id, bar)).chain(step).chain(inputs));
        self.inputs.extend((!waits_again).then(|| Input::Follow(id, self.clock_name.clone())));
    }

    /// Whether any of its instruments is trading, by the feed's own clock: a delayed feed opens late.
    pub fn is_market_open(&self) -> bool {
        let is_open = |calendar| PeriodFinder::default().find(calendar, self.clock.now()).is_some();
        self.calendars.iter().any(is_open)
            || self.calendars.is_empty() && is_open(&self.feed.spec.calendar)
    }

    pub fn has_full_batch(&self) -> bool {
        self.inputs.len() >= FULL_BATCH
    }

    /// Sends what there is. If the queue is full and the feed cannot wait, its ticks are shed.
    pub fn flush(&mut self, can_wait: bool) {
        while let Some(id) = self.waiting.as_ref().and_then(Waiting::overflowing) {
            tracing::warn!(
                feed = self.feed.spec.name,
                "too many ticks wait for history, so the busiest symbol goes without"
            );
            self.on_history(id, Vec::new());
        }
        if let Some(now) = self.clock.take_advance() {
            self.inputs.push(Input::Clock(self.clock_name.clone(), now));
            self.feed.metrics.lag.set(self.clock.lag().unwrap_or(0) as f64 / SECOND as f64);
            if now.since(self.looked_for_idle).saturating_abs() >= HOUR {
                self.let_idle_leave(now);
            }
        }
        let received = self.received.take().unwrap_or_else(Instant::now);
        if self.inputs.is_empty() {
            return;
        }
        let next = Vec::with_capacity(self.inputs.len().min(MOST_RESERVED));
        let inputs = std::mem::replace(&mut self.inputs, next);
        match self.intake.send(Batch { inputs, received }, can_wait) {
            Ok(()) => {
                self.shed_from = None;
                self.registry.free(&mut self.left);
            }
            Err(batch) => self.shed(batch.inputs),
        }
    }

    /// The state keeps what they had, so one that ticks again goes on as after a restart.
    fn let_idle_leave(&mut self, now: Timestamp) {
        let instruments = self.registry.count();
        let is_idle = |it: &Followed| {
            !it.is_named
                && it.name.is_none()
                && is_idle_beside_state(now.since(it.last_tick), instruments)
        };
        let idle = self
            .names
            .extract_if(|_, slot| slot.is_some_and(|slot| is_idle(&self.instruments[slot])));
        let mut idle: Vec<usize> = idle.filter_map(|(_, slot)| slot).collect();
        idle.sort_unstable();
        for &Followed { id, ref symbol, .. } in idle.iter().map(|slot| &self.instruments[*slot]) {
            self.registry.remove(symbol);
            self.inputs.extend([Input::Gap(id, GapCause::Silence), Input::Leave(id)]);
            self.left.push(id);
        }
        self.is_full &= idle.is_empty();
        self.free_slots.extend(idle);
        self.looked_for_idle = now;
    }

    /// Keeps the joins and gaps for the next try, as later ticks would be misread without them.
    fn shed(&mut self, inputs: Vec<Input>) {
        for input in inputs {
            match input {
                Input::Tick(_, tick) => {
                    self.feed.metrics.dropped(FeedDrop::Shed);
                    if tick.time.since(*self.shed_from.get_or_insert(tick.time)) >= SHORTEST_GAP {
                        self.shed_from = Some(Timestamp::MAX);
                        self.mark_all(GapCause::Outage);
                    }
                }
                Input::Clock(..) => {}
                _ => self.inputs.push(input),
            }
        }
    }

    fn slot(&mut self, name: &str) -> Option<usize> {
        self.find_slot(name).ok()
    }

    #[inline]
    fn find_slot(&mut self, name: &str) -> Result<usize, FeedDrop> {
        if let Some(&slot) = self.names.get(name) {
            return slot.ok_or(FeedDrop::Skipped);
        } else if !self.matches_pattern(name) {
            return Err(FeedDrop::Skipped);
        } else if self.names.len() >= 2 * MOST_SYMBOLS {
            // Garbage must not fill the memory.
            return Err(FeedDrop::LeftOut);
        }
        let slot = self.join(name, false);
        // There may be room later.
        if !matches!(slot, Err(FeedDrop::LeftOut)) {
            self.names.insert(name.into(), slot.ok());
        }
        slot
    }

    fn matches_pattern(&self, name: &str) -> bool {
        self.patterns.as_ref().is_some_and(|patterns| patterns.matches(name))
    }

    #[cold]
    fn join(&mut self, name: &str, is_named: bool) -> Result<usize, FeedDrop> {
        let spec = &self.feed.spec;
        let (symbol, id) = self.registry.intern(name, &self.feed).map_err(|cause| {
            let is_full = matches!(cause, LeftOut::TooMany);
            if !is_full || !std::mem::replace(&mut self.is_full, true) {
                tracing::warn!(
                    feed = spec.name,
                    symbol = spec.scrubbed(name),
                    "the symbol is left out: {cause}"
                );
            }
            if is_full { FeedDrop::LeftOut } else { FeedDrop::Skipped }
        })?;
        let plan = self.feed.plan_of(&symbol);
        let known = self.calendars.iter().position(|it| *it == plan.settings.calendar);
        let calendar = known.unwrap_or(self.calendars.len());
        self.calendars.extend(known.is_none().then(|| plan.settings.calendar.clone()));
        let followed = Followed {
            id,
            symbol: symbol.clone(),
            counter: Counter::default(),
            last_tick: self.clock.estimate(),
            contract: None,
            name: is_named.then(|| name.to_owned()),
            is_named,
            calendar,
        };
        let slot = self.free_slots.pop().unwrap_or(self.instruments.len());
        match self.instruments.get_mut(slot) {
            Some(free) => *free = followed,
            None => self.instruments.push(followed),
        }
        self.inputs.push(Input::join(id, symbol, &spec.name, &plan, Resume::AfterRestart));
        match self.waiting {
            Some(_) if is_named => self.wait_for_history(slot, None),
            _ => self.inputs.push(Input::Follow(id, self.clock_name.clone())),
        }
        Ok(slot)
    }

    fn wait_for_history(&mut self, slot: usize, since: Option<Timestamp>) {
        let Followed { id, symbol, name: Some(name), .. } = &self.instruments[slot] else { return };
        let wanted = Wanted { name: name.clone(), symbol: symbol.clone(), since };
        if self.waiting.as_mut().is_some_and(|it| it.add(*id, wanted)) {
            self.inputs.push(Input::Follow(*id, WAITING_CLOCK.into()));
        }
    }

    #[inline]
    fn push(&mut self, id: InstrumentId, input: Input) {
        match &mut self.waiting {
            Some(waiting) => self.inputs.extend(waiting.keep(id, input)),
            None => self.inputs.push(input),
        }
    }

    fn drops_as_repeat(&self, candidate: Candidate) -> bool {
        let is_repeat = match candidate.id {
            TickId::None => false,
            TickId::Counted(id) => {
                self.instruments[candidate.slot].counter.is_repeat(id, candidate.tick.time)
            }
            TickId::Unique(id) => self.recent.contains(id),
        };
        if is_repeat {
            self.feed
                .metrics
                .dropped_of(self.instruments[candidate.slot].symbol.as_str(), FeedDrop::Duplicate);
        }
        is_repeat
    }

    /// Sends the clock's time at once if it has just gone back.
    #[inline]
    fn announce_mistake(&mut self) {
        if let Some(mistake) = self.clock.mistake.take() {
            tracing::warn!(
                feed = self.feed.spec.name,
                "its clock had got to {mistake}, but its ticks are at {}; the clock goes back",
                self.clock.estimate()
            );
            // The ticks that follow in this batch are not to be judged by the wrong time.
            self.inputs.extend(
                self.clock.take_advance().map(|now| Input::Clock(self.clock_name.clone(), now)),
            );
        }
    }

    fn pass(&mut self, Candidate { slot, tick, id }: Candidate) {
        match id {
            TickId::None => {}
            TickId::Counted(id) => {
                let loss = self.instruments[slot].counter.on_trade(id, tick.time);
                self.on_loss(slot, &loss);
            }
            TickId::Unique(id) => self.recent.insert(id),
        }
        if self.clock.is_far_from(tick.time) {
            self.watch_far_tick(slot, tick.time);
        } else {
            self.covered_until = tick.time;
        }
        let id = self.instruments[slot].id;
        self.push(id, Input::Tick(id, tick));
        self.ticks += 1;
    }

    /// A tick in the wrong zone is dropped as outside the session, which is otherwise no fault.
    #[cold]
    fn watch_far_tick(&self, slot: usize, time: Timestamp) {
        let Followed { symbol, calendar, .. } = &self.instruments[slot];
        let is_open =
            |time| PeriodFinder::default().find(&self.calendars[*calendar], time).is_some();
        if is_open(self.clock.estimate()) && !is_open(time) {
            self.feed.metrics.watch_loss(symbol.as_str(), "misdated");
        }
    }

    fn on_contract(&mut self, slot: usize, number: u32) {
        let Followed { id, symbol, contract, .. } = &mut self.instruments[slot];
        let stored = self.feed.stored.replace_contract(symbol, number);
        if contract.replace(number).or(stored).is_some_and(|before| before != number) {
            // Any bars that it waits for are of the new contract.
            match self.waiting.as_ref().is_some_and(|it| it.has_ticks_of(*id)) {
                true => self.mark(slot, GapCause::Roll),
                false => self.inputs.push(Input::Gap(*id, GapCause::Roll)),
            }
        }
    }

    fn on_loss(&mut self, slot: usize, loss: &Loss) {
        if loss.trades > 0 {
            self.feed.metrics.missed_trades.inc_by(loss.trades.min(u32::MAX.into()));
        }
        if loss.is_gap {
            self.mark(slot, GapCause::Outage);
        }
    }

    fn mark(&mut self, slot: usize, cause: GapCause) {
        let id = self.instruments[slot].id;
        self.push(id, Input::Gap(id, cause));
    }

    fn mark_all(&mut self, cause: GapCause) {
        self.followed().into_iter().for_each(|slot| self.mark(slot, cause));
    }

    /// The places of the instruments that are wanted, in the order in which they joined.
    fn followed(&self) -> Vec<usize> {
        let mut slots: Vec<usize> = self.names.values().flatten().copied().collect();
        slots.sort_unstable();
        slots
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::feed::live::venue::tests::feed;

    /// Offers a tick each second while the queue is full, and gives what is sent once it is not.
    fn after_shedding(seconds: i64) -> Vec<Input> {
        let (intake, queue) = Intake::holding(1);
        let mut session = Session::new(feed("stdin"), "0".into(), Registry::default(), intake);
        session.want(&["A".to_owned()]);
        session.flush(false);
        for second in 0..=seconds + 1 {
            if second > seconds {
                queue.recv().unwrap();
            }
            let Tick { time, body } = Tick::trade(Timestamp::from_nanos(second * SECOND), 1.0);
            session.on_market(Market::Tick {
                symbol: "A",
                time: Some(time),
                body,
                id: TickId::None,
            });
            session.flush(false);
        }
        queue.recv().unwrap().inputs
    }

    #[test]
    fn shed_ticks_are_a_gap_from_five_seconds_on() {
        assert!(matches!(after_shedding(4)[..], [Input::Tick(..), Input::Clock(..)]));
        assert!(matches!(
            after_shedding(20)[..],
            [Input::Gap(0, GapCause::Outage), Input::Tick(..), Input::Clock(..)]
        ));
    }
}
