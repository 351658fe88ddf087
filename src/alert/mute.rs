//! Instruments whose alerts are held back for a time.

use serde::{Deserialize, Serialize};

use super::rules::Held;
use crate::market::{DAY, Nanos, Symbol, SymbolFilter, Timestamp};

/// The alerts of some instruments are held back from one time up to another, by the host's clock.
/// A cluster stores it as JSON, so its fields stay as they are.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mute {
    #[serde(with = "as_text")]
    pub symbols: SymbolFilter,
    pub from: Timestamp,
    pub until: Timestamp,
    pub reason: Option<String>,
}

/// The mutes that are in force or to come, and some that have ended.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Mutes(pub Vec<Mute>);

impl Mute {
    /// The mute's names and patterns, as they are listed and lifted.
    pub fn pattern(&self) -> String {
        self.symbols.patterns().join(",")
    }

    fn is_in_force_at(&self, time: Timestamp) -> bool {
        (self.from..self.until).contains(&time)
    }
}

impl Mutes {
    /// A mute that has ended is of use for so long, to a digest of a week.
    pub const KEPT: Nanos = 8 * DAY;

    /// Adds `mute`. It takes the place of one of the same symbols that starts with it, or that is in force `now` as it is.
    pub fn add(&mut self, mute: Mute, now: Timestamp) {
        for known in self.0.iter_mut().filter(|known| known.symbols == mute.symbols) {
            if known.from == mute.from {
                known.until = known.from;
            } else if known.is_in_force_at(now) && mute.is_in_force_at(now) {
                known.until = now;
            }
        }
        self.0.retain(|known| known.from < known.until);
        self.0.push(mute);
    }

    /// Whether a mute of exactly this `pattern` is in force `now`, or is to come.
    pub fn has(&self, pattern: &str, now: Timestamp) -> bool {
        self.pending(now).any(|mute| mute.pattern() == pattern)
    }

    /// Ends the mutes of exactly this `pattern`, and cancels those that are to come.
    pub fn lift(&mut self, pattern: &str, now: Timestamp) {
        for mute in self.0.iter_mut().filter(|mute| mute.pattern() == pattern) {
            mute.until = mute.until.min(now);
        }
        self.0.retain(|mute| mute.from < mute.until);
    }

    /// The mutes that have not ended by `now`.
    pub fn pending(&self, now: Timestamp) -> impl Iterator<Item = &Mute> {
        self.0.iter().filter(move |mute| mute.until > now)
    }

    pub fn forget_old(&mut self, now: Timestamp) {
        self.0.retain(|mute| mute.until > now.plus(-Self::KEPT));
    }

    /// When `symbol` is no longer muted, if it is at this `time`. One mute may run into the next.
    pub fn end_of(&self, symbol: &Symbol, time: Timestamp) -> Option<Timestamp> {
        let end_after = |time: &Timestamp| self.longest_of(symbol, *time).map(|mute| mute.until);
        std::iter::successors(end_after(&time), end_after).last()
    }

    /// An event of the market is held back only if all of its `symbols` are muted.
    pub(super) fn check<'a>(
        &self,
        symbols: impl Iterator<Item = &'a Symbol>,
        time: Timestamp,
    ) -> Result<(), Held> {
        let mutes: Option<Vec<&Mute>> =
            symbols.map(|symbol| self.longest_of(symbol, time)).collect();
        let Some(mute) = mutes.into_iter().flatten().min_by_key(|mute| mute.until) else {
            return Ok(());
        };
        let reason = mute.reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
        Err(Held { rule: "mute", reason: format!("until {}{reason}", mute.until) })
    }

    fn longest_of(&self, symbol: &Symbol, time: Timestamp) -> Option<&Mute> {
        let in_force = self.0.iter().filter(|mute| mute.is_in_force_at(time));
        in_force.filter(|mute| mute.symbols.matches(symbol.as_str())).max_by_key(|mute| mute.until)
    }
}

mod as_text {
    use serde::{Deserialize, Deserializer, Serializer, de};

    use super::SymbolFilter;

    pub fn serialize<S: Serializer>(symbols: &SymbolFilter, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(&symbols.patterns().join(","))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(source: D) -> Result<SymbolFilter, D::Error> {
        String::deserialize(source)?.parse().map_err(de::Error::custom)
    }
}
