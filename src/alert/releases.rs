//! Scheduled releases, which explain the moves that fall on them.

use std::cmp::Reverse;

use crate::event::{EPISODE, Event, Window};
use crate::market::{HOUR, MINUTE, Nanos, Timestamp};

/// How long a release takes to be priced in.
const REACTION: Nanos = MINUTE;
/// The currency of a symbol that has none of the candidates' in its name.
const USUAL_CURRENCY: &str = "USD";
/// Words in the names of the releases that move markets most, in that order. A calendar gives
/// payrolls and hourly earnings the same impact, but people know that morning by the payrolls.
const HEADLINES: [&[&str]; 9] = [
    &[
        "rate decision",
        "interest rate",
        "funds rate",
        "policy rate",
        "bank rate",
        "cash rate",
        "overnight rate",
        "refinancing rate",
    ],
    &["fomc"],
    &["payrolls", "payroll", "nonfarm", "non farm", "nfp"],
    &["cpi", "consumer price", "inflation rate"],
    &["employment change"],
    &["gdp"],
    &["pce"],
    &["retail sales"],
    &["ppi", "pmi"],
];

#[derive(Clone, Debug, PartialEq)]
pub struct Release {
    pub time: Timestamp,
    pub name: String,
    /// In capitals; empty if it is not given.
    pub currency: String,
    /// From 1 for low to 3 for high; 0 for none, or if it is not given.
    pub impact: u8,
}

impl Release {
    /// The place of the release's name among the [`HEADLINES`], or the place after them.
    fn headline_place(&self) -> usize {
        let words = self.name.to_lowercase().replace(|c: char| !c.is_alphanumeric(), " ");
        let words = format!(" {words} ");
        let is_in_name = |phrase: &&str| words.contains(&format!(" {phrase} "));
        HEADLINES.iter().position(|it| it.iter().any(is_in_name)).unwrap_or(HEADLINES.len())
    }

    /// Sorts the release that matters most to `symbol` first. The order of the table plays no part,
    /// so the same releases always give the same name.
    fn rank_for(&self, symbol: &str) -> impl Ord + use<'_> {
        let is_own = !self.currency.is_empty() && symbol.to_uppercase().contains(&self.currency);
        let is_usual = self.currency == USUAL_CURRENCY;
        (
            Reverse((self.impact, is_own, is_own || is_usual, self.time)),
            self.headline_place(),
            Reverse(is_usual),
            // The plainest of a family's names is its shortest, as "CPI" is beside "Core CPI".
            self.name.len(),
            self.name.as_str(),
        )
    }
}

/// The releases of a table, oldest first.
#[derive(Clone, Debug, Default)]
pub struct Releases(Vec<Release>);

impl Releases {
    pub fn new(mut releases: Vec<Release>) -> Self {
        releases.sort_by_key(|release| release.time);
        Self(releases)
    }

    /// Names the release that a move falls on. A night holds many, and none of them is known to be the cause.
    pub fn label(&self, event: &mut Event) {
        let (symbol, from, end, named, all) = match event {
            Event::Jump(it) | Event::Burst(it) | Event::Flag(it) => (
                &it.symbol,
                it.time.instant().plus(-it.bar.nanos()),
                it.time,
                &mut it.release,
                &mut it.releases,
            ),
            Event::Shock(it) if it.across.is_none() => {
                let end = it.known_at();
                // A day holds many releases too.
                if it.window == Some(Window::Day) && end.instant().since(it.from.instant()) > HOUR {
                    return;
                }
                (&it.symbol, it.from.instant(), end, &mut it.release, &mut it.releases)
            }
            Event::Move(it) if it.time.instant().since(it.from.instant()) <= EPISODE => {
                (&it.symbol, it.from.instant(), it.time, &mut it.release, &mut it.releases)
            }
            _ => return,
        };
        *all = self.in_move(symbol.as_str(), from, end.instant());
        *named = all.first().cloned();
    }

    /// The name of the most important release whose first minute reaches into the move, and then the other
    /// names of its time. The move's end counts, as data in whole seconds has the first reaction there.
    fn in_move(&self, symbol: &str, from: Timestamp, end: Timestamp) -> Vec<String> {
        let after = |time: Timestamp| self.0.partition_point(|release| release.time <= time);
        let candidates = self.0.get(after(from.plus(-REACTION))..after(end)).unwrap_or_default();
        let mut ranked: Vec<&Release> = candidates.iter().collect();
        ranked.sort_by_cached_key(|release| release.rank_for(symbol));
        let mut names = Vec::new();
        for release in &ranked {
            if release.time == ranked[0].time && !names.contains(&release.name) {
                names.push(release.name.clone());
            }
        }
        names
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

    fn labels(releases: &Releases, symbol: &str, minute: i64) -> Vec<String> {
        let end = at("2024-03-20T18:00:00Z").plus(minute * MINUTE);
        releases.in_move(symbol, end.plus(-MINUTE), end)
    }

    #[test]
    fn a_release_labels_the_bars_of_its_first_minute() {
        let releases = Releases::new(vec![release("FOMC", "", 0)]);
        let found = [-1, 0, 1, 2].map(|minute| labels(&releases, "A", minute).concat());
        assert_eq!(found, ["", "FOMC", "FOMC", ""]);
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
        let named =
            ["eurcad", "EUR/USD", "SPY"].map(|symbol| labels(&releases, symbol, 1).remove(0));
        assert_eq!(named, ["Jobs", "Payrolls", "Payrolls"]);
    }

    #[test]
    fn the_headline_release_is_named_and_all_are_given_in_whatever_order_they_are_listed() {
        for expected in [
            ["Non-Farm Employment Change", "Unemployment Rate", "Average Hourly Earnings m/m"],
            ["CPI m/m", "CPI y/y", "Core CPI m/m"],
            ["Federal Funds Rate", "FOMC Statement", "FOMC Economic Projections"],
        ] {
            for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
                let listed = order.map(|place| release(expected[place], "USD", 3));
                assert_eq!(labels(&Releases::new(listed.into()), "USDCAD", 1), expected);
            }
        }
    }
}
