//! What a universe answers.

use std::ops::AddAssign;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Active, ClockName, Doubts, Origin, Pulse, Row};
use crate::event::{Day, Event, Status};
use crate::market::{Symbol, Timestamp};
use crate::monitor::{Bar, ClosedDay, Dropped, Page, Plan, Snapshot};

#[derive(Debug)]
pub enum Report {
    Event(Event),
    /// An event of a venue's history. It is stored, and nobody is told.
    Past(Event),
    Bar(Bar),
    /// The driver chooses when to judge it.
    Day(Box<ClosedDay>),
    /// A day that a restored journal closed again. It may never have been judged.
    RestoredDay(Box<ClosedDay>),
    /// What is new in a journal. It comes before the events that its prices caused.
    Journal(Symbol, Vec<Page>),
    /// A journal has been filled in behind its latest prices.
    Refill(Box<Refill>),
    /// What an instrument's guard now has to remember across a restart. It comes before the prices that it is about.
    Doubts(Symbol, Box<Doubts>),
    /// After each advance of a clock.
    Horizon(Horizon),
    /// The time and the value of some instruments' last prices. Workers send them to each other as JSON.
    Prices(Vec<(Symbol, Timestamp, f64)>),
    Joined(Box<Joined>),
    Left(Symbol),
    Snapshot(Box<Snapshot>),
}

#[derive(Debug)]
pub struct Joined {
    pub symbol: Symbol,
    pub feed: Arc<str>,
    pub plan: Arc<Plan>,
    /// The latest that its journal gave again.
    pub bars: Vec<Bar>,
    /// For a driver that stores days to fill in.
    pub latest_day: Option<Box<Day>>,
}

/// On each date that `pages` have, they take the place of the journal `after` a time.
#[derive(Debug)]
pub struct Refill {
    pub symbol: Symbol,
    pub after: Timestamp,
    pub pages: Vec<Page>,
}

/// How far a clock's instruments have got. Workers send it to each other as JSON.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Horizon {
    #[serde(rename = "source")]
    pub clock: ClockName,
    /// All their bars that end before this have closed; `None` once the source has ended.
    #[serde(rename = "horizon")]
    pub time: Option<Timestamp>,
    /// Those of them that were in a session.
    #[serde(flatten)]
    pub active: Active,
    /// Only some horizons have it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pulse: Option<Box<Pulse>>,
}

/// What the monitors that have ended made of their ticks.
#[derive(Debug, Default)]
pub struct Totals {
    pub ticks: u64,
    pub dropped: Dropped,
    /// Those with an accepted tick.
    pub instruments: u64,
    pub first_late: Option<Origin>,
    /// The first row of a file that was dropped for its stamp, while it was still held.
    pub first_wild: Option<Origin>,
    pub not_positive: Option<NotPositive>,
}

/// The rows of files whose price is at or below zero.
#[derive(Clone, Copy, Debug)]
pub struct NotPositive {
    pub rows: u64,
    pub first: Origin,
    pub low: f64,
}

impl Totals {
    pub(super) fn note_late(&mut self, origin: Option<Origin>) {
        self.first_late = self.first_late.into_iter().chain(origin).min();
    }

    pub(super) fn note_wild(&mut self, origin: Option<Origin>) {
        self.first_wild = self.first_wild.into_iter().chain(origin).min();
    }

    #[cold]
    pub(super) fn note_bad_price(&mut self, row: &Row) {
        let low = row.tick.lowest_price().filter(|price| *price <= 0.0);
        self.add_not_positive(low.map(|low| NotPositive { rows: 1, first: row.origin, low }));
    }

    fn add_not_positive(&mut self, more: Option<NotPositive>) {
        self.not_positive = self.not_positive.into_iter().chain(more).reduce(|a, b| NotPositive {
            rows: a.rows + b.rows,
            first: a.first.min(b.first),
            low: a.low.min(b.low),
        });
    }
}

impl Horizon {
    /// Says that the source of `clock` has ended.
    pub fn end_of(clock: ClockName) -> Self {
        Self { clock, time: None, active: Active::default(), pulse: None }
    }
}

impl Report {
    /// The events of a `day` that was judged from `closed`.
    pub fn of_day(day: Day, closed: &ClosedDay) -> impl Iterator<Item = Self> + use<> {
        day.into_events().map(if closed.is_past { Self::Past } else { Self::Event })
    }

    /// For what has come of a fetched bar.
    pub(super) fn fetched(mut self, is_news: bool) -> Self {
        match (&mut self, is_news) {
            (Self::Event(event), true) => event.mark_late(),
            (Self::Day(day), _) => day.is_past = !is_news,
            _ => {}
        }
        match self {
            Self::Event(event) if !is_news => Self::Past(event),
            other => other,
        }
    }

    pub fn symbol(&self) -> Option<&Symbol> {
        match self {
            Self::Event(event) | Self::Past(event) => event.symbol(),
            Self::Bar(bar) => Some(&bar.symbol),
            Self::Day(day) | Self::RestoredDay(day) => Some(day.symbol()),
            Self::Journal(symbol, _) | Self::Doubts(symbol, _) | Self::Left(symbol) => Some(symbol),
            Self::Refill(refill) => Some(&refill.symbol),
            Self::Horizon(_) | Self::Prices(_) => None,
            Self::Joined(joined) => Some(&joined.symbol),
            Self::Snapshot(snapshot) => Some(&snapshot.symbol),
        }
    }

    /// The status, if this is the report that takes back what followed a wrong leap.
    pub fn rewind(&self) -> Option<&Status> {
        self.event()?.as_rewind()
    }

    pub fn is_closed_day(&self) -> bool {
        matches!(self, Self::Day(_) | Self::RestoredDay(_))
    }

    pub fn into_event(self) -> Option<Event> {
        if let Self::Event(event) = self { Some(event) } else { None }
    }

    pub fn event(&self) -> Option<&Event> {
        if let Self::Event(event) = self { Some(event) } else { None }
    }
}

/// Takes in the same clock's horizon in another universe.
impl AddAssign<&Self> for Horizon {
    fn add_assign(&mut self, other: &Self) {
        self.time = self.time.into_iter().chain(other.time).min();
        self.active += &other.active;
        if let Some(pulse) = &other.pulse {
            **self.pulse.get_or_insert_default() += pulse;
        }
    }
}

impl AddAssign for Totals {
    fn add_assign(&mut self, other: Self) {
        self.ticks += other.ticks;
        self.dropped += &other.dropped;
        self.instruments += other.instruments;
        self.note_late(other.first_late);
        self.note_wild(other.first_wild);
        self.add_not_positive(other.not_positive);
    }
}
