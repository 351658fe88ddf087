//! What a universe is told. Its events follow from these and the starting state alone.

use std::sync::Arc;

use super::Doubts;
use super::saved::SavedGuard;
use crate::event::GapCause;
use crate::market::{CorporateAction, Symbol, Tick, Timestamp};
use crate::monitor::{Backfill, Entry, FetchedBar, Handover, Plan, StoredPast};

pub const MOST_SYMBOLS: usize = 100_000;

/// Instruments are numbered from 0 by their source.
pub type InstrumentId = u32;

/// Names a clock, which closes the bars of the instruments that follow it.
pub type ClockName = Arc<str>;

/// An input for an instrument that has not joined is ignored.
#[derive(Debug)]
pub enum Input {
    /// Adds an instrument, or starts one of this number again.
    Join(InstrumentId, Box<Joining>),
    /// From now on the instrument follows this clock.
    Follow(InstrumentId, ClockName),
    Tick(InstrumentId, Tick),
    /// A file's ticks, which several universes can share: a copy would cost more than a tick.
    Rows(Arc<Vec<Row>>),
    /// A minute bar that follows all of the instrument's prices so far.
    Fetched(InstrumentId, FetchedBar),
    /// Bars for the time from now on are being fetched, and will come after later ticks.
    AwaitBars(InstrumentId),
    /// Those bars.
    Backfill(InstrumentId, Box<Backfill>),
    Gap(InstrumentId, GapCause),
    /// A file states a split or a dividend, which is still to come.
    Action(InstrumentId, CorporateAction),
    /// It is dropped as it stands, and its number is free.
    Leave(InstrumentId),
    /// No earlier tick will come for the instruments that follow it, unless it proves wrong and goes back.
    Clock(ClockName, Timestamp),
    /// The host's time, or the broker's, at which the next inputs arrived. Stamps are judged by it.
    HostTime(Timestamp),
    /// Its day has no more ticks, though later days may.
    CloseDay(InstrumentId),
    /// Its input is over. The end of a file closes the day; that of a live feed does not.
    End {
        id: InstrumentId,
        closes_day: bool,
    },
}

#[derive(Debug)]
pub struct Joining {
    pub symbol: Symbol,
    /// Where its ticks come from, for those who watch.
    pub feed: Arc<str>,
    pub plan: Arc<Plan>,
    /// `None` leaves it to the driver to load.
    pub earlier: Option<Earlier>,
    pub resume: Resume,
    /// Whether bars are being fetched for a time before its last stored price.
    pub awaits_earlier_bars: bool,
}

/// What an instrument had before it joined.
#[derive(Debug, Default)]
pub struct Earlier {
    pub journal: Vec<Entry>,
    pub past: StoredPast,
    pub doubts: Doubts,
}

/// How a monitor goes on from its journal.
#[derive(Debug)]
pub enum Resume {
    /// Ticks were missed meanwhile.
    AfterRestart,
    /// A file goes on from this time.
    At(Timestamp),
    /// With the very next tick.
    Exactly(Box<(Handover, SavedGuard)>),
}

/// Where a row stands in the input, for messages about it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
// Unaligned, so that a row needs no padding.
#[repr(C, packed(4))]
pub struct Origin {
    pub source: u32,
    pub line: u64,
}

/// A tick of a file, with its instrument.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Row {
    pub instrument: InstrumentId,
    pub origin: Origin,
    pub tick: Tick,
    /// The contract behind a continuous symbol, or 0.
    pub contract: u32,
    /// Set if the move to this price is no return. A decoder sets it on the notice of a halt.
    pub gap: Option<GapCause>,
    pub marks: BarMarks,
}

/// What a bar's other columns say of its close.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, packed)]
pub struct BarMarks {
    /// 0 if it is unknown, 1 if nothing traded, and otherwise a hash of it.
    pub volume: u16,
    /// Whether the close lies outside the bar's own high and low.
    pub is_impossible: bool,
}

impl BarMarks {
    #[inline]
    pub fn of_volume(volume: f64) -> Self {
        let hash = (volume.to_bits().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48) as u16;
        Self {
            volume: if volume > 0.0 { hash.max(2) } else { (volume == 0.0).into() },
            is_impossible: false,
        }
    }

    pub fn has_traded(self) -> Option<bool> {
        (self.volume != 0).then_some(self.volume != 1)
    }
}

impl Input {
    pub fn join(
        id: InstrumentId,
        symbol: Symbol,
        feed: &str,
        plan: &Arc<Plan>,
        resume: Resume,
    ) -> Self {
        let (feed, plan) = (feed.into(), Arc::clone(plan));
        let joining =
            Joining { symbol, feed, plan, earlier: None, resume, awaits_earlier_bars: false };
        Self::Join(id, Box::new(joining))
    }

    /// The same, where a joining instrument brings what it had before.
    pub fn with(mut self, earlier: Earlier) -> Self {
        if let Self::Join(_, joining) = &mut self {
            joining.earlier = Some(earlier);
        }
        self
    }

    /// The same, where a joining instrument [`awaits_earlier_bars`](Joining::awaits_earlier_bars) or not.
    pub fn awaiting_earlier_bars(mut self, awaits: bool) -> Self {
        if let Self::Join(_, joining) = &mut self {
            joining.awaits_earlier_bars = awaits;
        }
        self
    }

    /// The one instrument that it is for.
    #[inline]
    pub fn instrument(&self) -> Option<InstrumentId> {
        match *self {
            Self::Join(id, _)
            | Self::Follow(id, _)
            | Self::Tick(id, _)
            | Self::Fetched(id, _)
            | Self::AwaitBars(id)
            | Self::Backfill(id, _)
            | Self::Gap(id, _)
            | Self::Action(id, _)
            | Self::Leave(id)
            | Self::CloseDay(id)
            | Self::End { id, .. } => Some(id),
            Self::Rows(_) | Self::Clock(..) | Self::HostTime(_) => None,
        }
    }
}

/// Something for each instrument that has joined, by its number.
#[derive(Debug)]
pub struct ById<T>(Vec<Option<T>>);

impl<T> Default for ById<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> ById<T> {
    #[inline]
    pub fn get(&self, id: InstrumentId) -> Option<&T> {
        self.0.get(id as usize)?.as_ref()
    }

    #[inline]
    pub fn get_mut(&mut self, id: InstrumentId) -> Option<&mut T> {
        self.0.get_mut(id as usize)?.as_mut()
    }

    pub fn slot(&mut self, id: InstrumentId) -> &mut Option<T> {
        self.0.resize_with(self.0.len().max(id as usize + 1), || None);
        &mut self.0[id as usize]
    }

    /// One past the highest number so far.
    pub fn end(&self) -> InstrumentId {
        self.0.len() as InstrumentId
    }

    pub fn iter(&self) -> impl Iterator<Item = (InstrumentId, &T)> {
        (0..).zip(&self.0).filter_map(|(id, item)| Some((id, item.as_ref()?)))
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.iter_mut().flatten()
    }
}
