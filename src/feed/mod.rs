//! Sources of ticks: bytes in, batches out.

mod conditions;
pub mod file;
pub mod live;
pub mod recording;
mod symbol_filter;

pub use symbol_filter::SymbolFilter;

use crate::event::GapCause;
use crate::market::{Tick, Timestamp};

const MOST_SYMBOLS: usize = 100_000;

/// Instruments are numbered from 0, in the order in which a feed meets them.
pub type InstrumentId = u32;

/// Where a row stands in the input, for messages about it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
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
