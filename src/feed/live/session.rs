//! Turns what a venue says into the inputs of the queue. It outlives reconnects.

use std::sync::Arc;
use std::time::Instant;

use compact_str::CompactString;
use rustc_hash::FxHashMap;

use super::backfills::Backfills;
use super::clock::{Arrival, FeedClock, VENUE};
use super::history::Fetched;
use super::registry::LeftOut;
use super::sequence::{Counter, Loss, SHORTEST_GAP, TickId};
use super::venue::Market;
use super::{Batch, Feed, Intake, Registry};
use crate::event::GapCause;
use crate::feed::recent::Recent;
use crate::market::{
    Calendar, HOUR, PeriodFinder, SECOND, Symbol, SymbolFilter, Tick, Timestamp, is_exclusion,
};
use crate::metrics::FeedDrop;
use crate::monitor::Plan;
use crate::universe::{ClockName, Input, InstrumentId, MOST_SYMBOLS, Resume, is_idle_beside_state};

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
    /// `None` for a feed without history.
    backfills: Option<Backfills>,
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
    /// That time as it was when the connection was lost, until there is another.
    outage_since: Option<Timestamp>,
}

struct Followed {
    id: InstrumentId,
    symbol: Symbol,
    plan: Arc<Plan>,
    has_ticked: bool,
    counter: Counter,
    last_tick: Timestamp,
    /// The venue's number for what the symbol now stands for.
    contract: Option<u32>,
    /// One that only a pattern has matched gets no history, since there may be thousands, and leaves when it is idle.
    is_named: bool,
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
            backfills: Backfills::of(&feed),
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
            outage_since: None,
        }
    }

    /// Follows exactly `symbols` from now on, with the feed's present settings. Those named outright exist before their first tick.
    pub fn want(&mut self, symbols: &[String]) {
        let (patterns, named): (Vec<&str>, Vec<&str>) =
            symbols.iter().map(String::as_str).partition(|symbol| is_pattern(symbol));
        self.patterns = patterns.join(",").parse().ok();
        self.apply_changed_settings(symbols);
        let mut before = std::mem::take(&mut self.names);
        for name in named {
            let slot = before.remove(name).flatten().or_else(|| self.join(name, true).ok());
            slot.iter().for_each(|slot| self.instruments[*slot].is_named = true);
            self.names.insert(name.into(), slot);
        }
        let mut unwanted = Vec::new();
        for (name, slot) in before.into_iter().filter_map(|(name, slot)| Some((name, slot?))) {
            if self.matches_pattern(&name) {
                self.instruments[slot].is_named = false;
                self.names.insert(name, Some(slot));
            } else {
                unwanted.push(slot);
            }
        }
        self.let_leave(unwanted, GapCause::Outage);
    }

    /// Starts again each instrument whose settings have changed, if it is among the wanted `symbols`.
    /// It goes on from the state, as after a restart. All leave first, so that the state is waited for only once.
    fn apply_changed_settings(&mut self, symbols: &[String]) {
        let mut changed = Vec::new();
        for (name, slot) in self.names.iter().filter_map(|(name, slot)| Some((name, (*slot)?))) {
            let followed = &self.instruments[slot];
            let plan = self.feed.plan_of(&followed.symbol);
            let is_wanted = || symbols.iter().any(|it| it == name) || self.matches_pattern(name);
            if !plan.settings.is_same_for(&followed.plan.settings, &followed.symbol) && is_wanted()
            {
                changed.push((slot, plan));
            }
        }
        changed.sort_by_key(|(slot, _)| *slot);
        for (slot, _) in &changed {
            let id = self.instruments[*slot].id;
            self.inputs.extend([Input::Gap(id, GapCause::Restart), Input::Leave(id)]);
        }
        for (slot, plan) in changed {
            self.instruments[slot].plan = plan;
            let id = self.instruments[slot].id;
            self.announce(slot, self.backfills.as_ref().is_some_and(|it| it.is_awaited(id)));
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
                    self.instruments[slot].has_ticked = true;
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
            self.outage_since.get_or_insert(self.covered_until);
        }
    }

    /// A connection has logged in, and is about to ask for its ticks. Any outage has lasted until now.
    pub fn on_login(&mut self) {
        if let Some((backfills, since)) = self.backfills.as_mut().zip(self.outage_since.take()) {
            self.inputs.extend(backfills.on_outage(since).into_iter().map(Input::AwaitBars));
        }
    }

    /// Asks for the bars that are lacking and due. Call it only while the live ticks are subscribed.
    pub fn start_fetches(&mut self) {
        if let Some(backfills) = &mut self.backfills {
            backfills.start_due();
        }
    }

    /// Safe to cancel. It never ends while nothing is being fetched.
    pub async fn next_fetched(&mut self) -> (InstrumentId, Fetched) {
        match &mut self.backfills {
            Some(backfills) => backfills.next_fetched().await,
            None => std::future::pending().await,
        }
    }

    pub fn on_fetched(&mut self, id: InstrumentId, fetched: Fetched) {
        if let Some(backfill) = self.backfills.as_mut().and_then(|it| it.on_fetched(id, fetched)) {
            self.inputs.push(Input::Backfill(id, Box::new(backfill)));
        }
    }

    /// How many symbols wait for their first bars, if any do.
    pub fn warming_up(&self) -> Option<String> {
        self.backfills.as_ref()?.warming_up()
    }

    /// Which symbols are cold because their history fails, if any are.
    pub fn cold(&self) -> Option<String> {
        let slot = |name: &str| *self.names.get(name)?;
        self.backfills
            .as_ref()?
            .cold(|name| slot(name).is_some_and(|it| self.instruments[it].has_ticked))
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
            !it.is_named && is_idle_beside_state(now.since(it.last_tick), instruments)
        };
        let idle = self
            .names
            .extract_if(|_, slot| slot.is_some_and(|slot| is_idle(&self.instruments[slot])));
        let idle: Vec<usize> = idle.filter_map(|(_, slot)| slot).collect();
        self.let_leave(idle, GapCause::Silence);
        self.looked_for_idle = now;
    }

    /// Frees `slots`, which no name leads to any more. Their prices end with a gap of this `cause`.
    fn let_leave(&mut self, mut slots: Vec<usize>, cause: GapCause) {
        slots.sort_unstable();
        for &Followed { id, ref symbol, .. } in slots.iter().map(|slot| &self.instruments[*slot]) {
            self.registry.remove(symbol);
            if let Some(backfills) = &mut self.backfills {
                backfills.remove(id);
            }
            self.inputs.extend([Input::Gap(id, cause), Input::Leave(id)]);
            self.left.push(id);
        }
        self.is_full &= slots.is_empty();
        self.free_slots.extend(slots);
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
        if !self.calendars.contains(&plan.settings.calendar) {
            self.calendars.push(plan.settings.calendar.clone());
        }
        let mut awaits_earlier_bars = false;
        if let Some(backfills) = self.backfills.as_mut().filter(|_| is_named) {
            backfills.add(id, name, &symbol, &plan.settings.calendar);
            awaits_earlier_bars = backfills.reaches_into_stored(id);
        }
        let followed = Followed {
            id,
            symbol,
            plan,
            has_ticked: false,
            counter: Counter::default(),
            last_tick: self.clock.estimate(),
            contract: None,
            is_named,
        };
        let slot = self.free_slots.pop().unwrap_or(self.instruments.len());
        match self.instruments.get_mut(slot) {
            Some(free) => *free = followed,
            None => self.instruments.push(followed),
        }
        self.announce(slot, awaits_earlier_bars);
        Ok(slot)
    }

    /// Has the instrument in `slot` join the universe and follow this connection's clock.
    fn announce(&mut self, slot: usize, awaits_earlier_bars: bool) {
        let Followed { id, ref symbol, ref plan, .. } = self.instruments[slot];
        let join =
            Input::join(id, symbol.clone(), &self.feed.spec.name, plan, Resume::AfterRestart);
        self.inputs.push(join.awaiting_earlier_bars(awaits_earlier_bars));
        // This comes before the clock, which would close the days that the bars are of.
        if self.backfills.as_ref().is_some_and(|it| it.is_awaited(id)) {
            self.inputs.push(Input::AwaitBars(id));
        }
        self.inputs.push(Input::Follow(id, self.clock_name.clone()));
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
        self.inputs.push(Input::Tick(id, tick));
        self.ticks += 1;
    }

    /// A tick in the wrong zone is dropped as outside the session, which is otherwise no fault.
    #[cold]
    fn watch_far_tick(&self, slot: usize, time: Timestamp) {
        let Followed { symbol, plan, .. } = &self.instruments[slot];
        let is_open = |time| PeriodFinder::default().find(&plan.settings.calendar, time).is_some();
        if is_open(self.clock.estimate()) && !is_open(time) {
            self.feed.metrics.watch_loss(symbol.as_str(), "misdated");
        }
    }

    fn on_contract(&mut self, slot: usize, number: u32) {
        let Followed { symbol, contract, .. } = &mut self.instruments[slot];
        let stored = self.feed.stored.replace_contract(symbol, number);
        if contract.replace(number).or(stored).is_some_and(|before| before != number) {
            self.mark(slot, GapCause::Roll);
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
        self.inputs.push(Input::Gap(id, cause));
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
