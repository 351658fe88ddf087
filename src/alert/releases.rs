//! Scheduled releases, which explain the moves that fall on them.

use std::cmp::Reverse;

use crate::event::{EPISODE, Event, Window};
use crate::market::{HOUR, MINUTE, Nanos, Timestamp};

/// How long a release takes to be priced in.
const REACTION: Nanos = MINUTE;
/// The currency of a symbol that has none of the candidates' in its name.
const USUAL_CURRENCY: &str = "USD";

#[derive(Clone, Debug, PartialEq)]
pub struct Release {
    pub time: Timestamp,
    pub name: String,
    /// In capitals; empty if it is not given.
    pub currency: String,
    /// From 1 for low to 3 for high; 0 for none, or if it is not given.
    pub impact: u8,
}

/// Oldest first, and else as they were listed.
#[derive(Clone, Debug, Default)]
pub struct Releases(Vec<Release>);

impl Releases {
    pub fn new(mut releases: Vec<Release>) -> Self {
        releases.sort_by_key(|release| release.time);
        Self(releases)
    }

    /// Names the release that a move falls on. A night holds many, and none of them is known to be the cause.
    pub fn label(&self, event: &mut Event) {
        let (symbol, from, end, release) = match event {
            Event::Jump(it) | Event::Burst(it) | Event::Flag(it) => {
                (&it.symbol, it.time.instant().plus(-it.bar.nanos()), it.time, &mut it.release)
            }
            Event::Shock(it) if it.across.is_none() => {
                let end = it.known_at();
                // A day holds many releases too.
                if it.window == Some(Window::Day) && end.instant().since(it.from.instant()) > HOUR {
                    return;
                }
                (&it.symbol, it.from.instant(), end, &mut it.release)
            }
            Event::Move(it) if it.time.instant().since(it.from.instant()) <= EPISODE => {
                (&it.symbol, it.from.instant(), it.time, &mut it.release)
            }
            _ => return,
        };
        *release = self.in_move(symbol.as_str(), from, end.instant()).map(str::to_owned);
    }

    /// Among those whose first minute reaches into the move: the highest impact, the symbol's currency,
    /// the latest, the first listed. The move's end counts, as data in whole seconds has the first reaction there.
    fn in_move(&self, symbol: &str, from: Timestamp, end: Timestamp) -> Option<&str> {
        let after = |time: Timestamp| self.0.partition_point(|release| release.time <= time);
        let candidates = self.0.get(after(from.plus(-REACTION))..after(end))?;
        let rank = |release: &&Release| {
            let currency = release.currency.as_str();
            let is_own = !currency.is_empty() && symbol.to_uppercase().contains(currency);
            Reverse((release.impact, is_own, currency == USUAL_CURRENCY, release.time))
        };
        candidates.iter().min_by_key(rank).map(|release| release.name.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::at;

    fn release(name: &str, currency: &str, impact: u8) -> Release {
        Release {
            time: at("2024-03-20T18:00:00Z"),
            name: name.into(),
            currency: currency.into(),
            impact,
        }
    }

    fn label<'a>(releases: &'a Releases, symbol: &str, minute: i64) -> Option<&'a str> {
        let end = at("2024-03-20T18:00:00Z").plus(minute * MINUTE);
        releases.in_move(symbol, end.plus(-MINUTE), end)
    }

    #[test]
    fn a_release_labels_the_bars_of_its_first_minute() {
        let releases = Releases::new(vec![release("FOMC", "", 0)]);
        let labels = [-1, 0, 1, 2].map(|minute| label(&releases, "A", minute));
        assert_eq!(labels, [None, Some("FOMC"), Some("FOMC"), None]);
    }

    #[test]
    fn the_highest_impact_wins_and_then_the_symbols_currency() {
        let all = [
            ("Permits", "EUR", 1),
            ("Jobs", "CAD", 3),
            ("Payrolls", "USD", 3),
            ("Wages", "USD", 3),
        ];
        let releases = Releases::new(
            all.map(|(name, currency, impact)| release(name, currency, impact)).into(),
        );
        let labels =
            ["eurcad", "EUR/USD", "SPY"].map(|symbol| label(&releases, symbol, 1).unwrap());
        assert_eq!(labels, ["Jobs", "Payrolls", "Payrolls"]);
    }
}
