//! What a feed needs to know of earlier runs.

use std::collections::HashMap;

use crate::market::{Symbol, Timestamp};

pub trait Stored: Send + Sync {
    /// The time from which history is lacking.
    fn latest_price(&self, symbol: &Symbol) -> Option<Timestamp>;

    /// Keeps the venue's number for what a continuous symbol stands for, and gives the one before.
    fn replace_contract(&self, symbol: &Symbol, number: u32) -> Option<u32>;
}

/// A publisher has only the times that the workers have saved.
impl Stored for HashMap<Symbol, Timestamp> {
    fn latest_price(&self, symbol: &Symbol) -> Option<Timestamp> {
        self.get(symbol).copied()
    }

    fn replace_contract(&self, _: &Symbol, _: u32) -> Option<u32> {
        None
    }
}
