//! Instruments whose alerts are held back for a time.

use super::rules::Held;
use crate::market::{Symbol, SymbolFilter, Timestamp};

/// Each name or pattern, with the host's time at which its mute ends.
#[derive(Clone, Debug, Default)]
pub struct Mutes(pub Vec<(SymbolFilter, Timestamp)>);

impl Mutes {
    /// Mutes `symbols` up to a time, in the place of any mute of the very same patterns.
    pub fn set(&mut self, symbols: SymbolFilter, until: Timestamp) {
        self.0.retain(|(muted, _)| *muted != symbols);
        self.0.push((symbols, until));
    }

    /// When the last mute of `symbol` ends, unless that has passed by `now`.
    pub fn end_of(&self, symbol: &Symbol, now: Timestamp) -> Option<Timestamp> {
        let own = self.0.iter().filter(|(muted, _)| muted.matches(symbol.as_str()));
        own.map(|(_, until)| *until).max().filter(|until| *until > now)
    }

    /// An event of the market is held back only if all of its `symbols` are muted.
    pub(super) fn check<'a>(
        &self,
        symbols: impl Iterator<Item = &'a Symbol>,
        now: Timestamp,
    ) -> Result<(), Held> {
        match symbols.map(|symbol| self.end_of(symbol, now)).min().flatten() {
            Some(until) => Err(Held { rule: "mute", reason: format!("until {until}") }),
            None => Ok(()),
        }
    }
}
