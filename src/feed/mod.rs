//! Sources of ticks: bytes in, batches out.

pub mod file;
mod symbol_filter;

pub use symbol_filter::SymbolFilter;

use crate::market::Tick;

/// Instruments are numbered from 0, in the order in which a feed meets them.
pub type InstrumentId = u32;

/// Where a row stands in the input, for messages about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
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
