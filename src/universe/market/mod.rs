//! The market stage: takes the events of all instruments, and finds what they do together.

mod cojumps;
mod shocks;

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use jiff::civil::Date;

use super::{ClockName, Horizon};
use crate::event::Event;
use crate::market::{BarLength, LocalTime, Nanos, SECOND, Timestamp};
use cojumps::Cojumps;
use shocks::{MarketShocks, counted_at};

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
    /// The events of each bar that may get more, and since when.
    open: BTreeMap<BarKey, (Vec<Event>, Instant)>,
    /// Each clock's horizon and active instruments.
    horizons: HashMap<ClockName, (Timestamp, usize)>,
    /// Where there is no clock, the instruments of a date are known by their days.
    pub days: BTreeMap<Date, usize>,
    /// For bars that were open at a restart, the instruments that the state knows.
    resumed: HashMap<BarKey, usize>,
    cojumps: Cojumps,
    shocks: MarketShocks,
}

/// The bar in which the event may be part of a market's, or is one.
pub fn bar_of(event: &Event) -> Option<BarKey> {
    match event {
        Event::Jump(it) | Event::Burst(it) => Some((it.time.instant(), Some(it.bar))),
        Event::Cojump(it) => Some((it.time.instant(), Some(it.bar))),
        Event::Shock(it) => Some((counted_at(it), None)),
        Event::MarketShock(it) => Some((it.time.instant(), None)),
        _ => None,
    }
}

/// The count for the session that `time` is in. One that opens in the evening has the next date.
pub fn count_of_session(counts: &BTreeMap<Date, usize>, time: LocalTime) -> Option<usize> {
    let date = time.date_before();
    [Ok(date), date.tomorrow()].iter().flatten().find_map(|date| counts.get(date).copied())
}

impl Market {
    /// How far back from the latest shock [`recall`](Self::recall) has a use for events.
    pub const REMEMBERED: Nanos = shocks::REMEMBERED;

    /// The shocks of so long are counted together.
    pub const WINDOW: Nanos = shocks::WINDOW;

    /// What a successor needs while no bar is open.
    pub fn memory(&self) -> Vec<Event> {
        self.shocks.memory()
    }

    /// Takes earlier shocks and market shocks, oldest first. After a crash, the last of them may not have been counted.
    pub fn recall(&mut self, events: &[Event], has_crashed: bool, now: Instant) {
        let latest = events.iter().filter_map(bar_of).max().filter(|_| has_crashed);
        for event in events {
            let is_in_doubt = bar_of(event)
                .zip(latest)
                .is_some_and(|(own, latest)| latest.0.since(own.0) <= IN_STEP);
            if is_in_doubt && !event.is_of_market() {
                self.take(event, now)
            } else {
                self.shocks.recall(event)
            }
        }
    }

    pub fn take(&mut self, event: &Event, now: Instant) {
        if let Event::Day(day) = event {
            *self.days.entry(day.date).or_default() += 1;
        } else if let Some(key) = bar_of(event).filter(|key| !self.cojumps.announced.contains(key))
        {
            self.open.entry(key).or_insert_with(|| (Vec::new(), now)).0.push(event.clone());
        }
    }

    /// Says that the events so far are from before a restart, when there were so many `instruments`.
    pub fn on_resume(&mut self, instruments: usize) {
        self.resumed = self.open.keys().map(|key| (*key, instruments)).collect();
    }

    pub fn is_idle(&self) -> bool {
        self.open.is_empty()
    }

    /// Whether the event's bar may still get more.
    pub fn is_open(&self, event: &Event) -> bool {
        bar_of(event).is_some_and(|key| self.open.contains_key(&key))
    }

    /// Closes bars, and gives what the market did in them.
    pub fn settle(&mut self, which: Settle, now: Instant) -> Vec<MarketEvent> {
        let complete: Vec<_> = match which {
            Settle::At(Horizon { clock, time: Some(time), active }) => {
                self.horizons.insert(clock, (time, active));
                let is_awaited = |end: Timestamp| {
                    self.horizons
                        .values()
                        .any(|(other, _)| (0..IN_STEP).contains(&end.since(*other)))
                };
                self.open.extract_if(..(time, None), |key, _| !is_awaited(key.0)).collect()
            }
            Settle::At(Horizon { clock, time: None, .. }) => {
                self.horizons.remove(&clock);
                Vec::new()
            }
            Settle::After(patience) => {
                self.open.extract_if(.., |_, (_, since)| now - *since >= patience).collect()
            }
            Settle::All => std::mem::take(&mut self.open).into_iter().collect(),
            Settle::Nothing => Vec::new(),
        };
        let close = |(key, (members, _)): (BarKey, (Vec<Event>, _))| {
            let (resumed, time) = (self.resumed.remove(&key), members.first()?.time()?.at(key.0));
            let active = resumed.unwrap_or_else(|| self.active_at(time));
            match key.1 {
                Some(_) => {
                    Some(MarketEvent { event: self.cojumps.find(key, &members, active)?, members })
                }
                None => self.shocks.find(time, &members, active),
            }
        };
        complete.into_iter().filter_map(close).collect()
    }

    /// The time that every clock has reached. Files have none.
    pub fn horizon(&self) -> Option<Timestamp> {
        self.horizons.values().map(|(time, _)| *time).min()
    }

    /// The instruments that were trading in the bar that ends at `end`.
    pub fn active_at(&self, end: LocalTime) -> usize {
        if self.horizons.is_empty() {
            return count_of_session(&self.days, end).unwrap_or(0);
        }
        let in_step =
            self.horizons.values().filter(|(time, _)| end.instant().since(*time) < IN_STEP);
        in_step.map(|(_, active)| active).sum()
    }
}
