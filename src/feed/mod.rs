//! Sources of ticks: bytes in, batches out.

pub mod bus;
mod conditions;
pub mod file;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
pub mod live;
mod recent;
pub mod recording;
mod symbol_filter;

pub use symbol_filter::SymbolFilter;

use crate::event::GapCause;
use crate::market::{Tick, Timestamp};

pub const MOST_SYMBOLS: usize = 100_000;

/// Instruments are numbered from 0, in the order in which a feed meets them.
pub type InstrumentId = u32;

/// Where a row stands in the input, for messages about it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
// Unaligned, so that a row needs no padding.
#[repr(C, packed(4))]
pub struct Origin {
    pub source: u32,
    pub line: u64,
}

/// A tick, with its instrument.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Row {
    pub instrument: InstrumentId,
    pub origin: Origin,
    pub tick: Tick,
    /// The contract behind a continuous symbol, or 0.
    pub contract: u32,
    /// Set if the move to this price is no return. A decoder sets it on the notice of a halt.
    pub gap: Option<GapCause>,
}

/// The instruments of one connection, which share its clock.
pub type Group = u32;

/// One item of a live feed's queue. The events follow from these and the starting state alone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Message {
    Tick(InstrumentId, Tick),
    Gap(InstrumentId, GapCause),
    /// From now on the instrument follows this group's clock.
    Join(InstrumentId, Group),
    Clock(Group, Timestamp),
}
