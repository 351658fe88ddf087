//! What a feed needs to know of earlier runs.

use std::collections::HashMap;

use crate::market::Symbol;
use crate::monitor::StoredExtent;

pub trait Stored: Send + Sync {
    /// `None` for a symbol without a stored price.
    fn extent(&self, symbol: &Symbol) -> Option<StoredExtent>;

    /// Keeps the venue's number for what a continuous symbol stands for, and gives the one before.
    fn replace_contract(&self, symbol: &Symbol, number: u32) -> Option<u32>;
}

/// A publisher has only what the workers have saved.
impl Stored for HashMap<Symbol, StoredExtent> {
    fn extent(&self, symbol: &Symbol) -> Option<StoredExtent> {
        self.get(symbol).cloned()
    }

    fn replace_contract(&self, _: &Symbol, _: u32) -> Option<u32> {
        None
    }
}
