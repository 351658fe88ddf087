//! Something for each symbol of a table that people keep by hand.

use std::collections::BTreeMap;

use super::Symbol;

/// A symbol finds its own entry, or else the one whose name differs only in case.
#[derive(Clone, Debug, PartialEq)]
pub struct SymbolTable<T>(BTreeMap<String, Vec<(Symbol, T)>>);

impl<T> Default for SymbolTable<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T> SymbolTable<T> {
    pub fn get(&self, symbol: &Symbol) -> Option<&T> {
        match &self.0.get(&symbol.as_str().to_uppercase())?[..] {
            [(_, only)] => Some(only),
            several => several.iter().find(|(own, _)| own == symbol).map(|(_, entry)| entry),
        }
    }

    /// The entry of exactly this `symbol`, which is made by `new` if there is none.
    pub fn entry(&mut self, symbol: Symbol, new: impl FnOnce() -> T) -> &mut T {
        let namesakes = self.0.entry(symbol.as_str().to_uppercase()).or_default();
        let known = namesakes.iter().position(|(own, _)| *own == symbol);
        let place = known.unwrap_or_else(|| {
            namesakes.push((symbol, new()));
            namesakes.len() - 1
        });
        &mut namesakes[place].1
    }

    pub fn iter(&self) -> impl Iterator<Item = &(Symbol, T)> {
        self.0.values().flatten()
    }
}
