//! The combinations of tests that Dumitru and Urga (2011) recommend.

use serde::{Deserialize, Serialize};

use super::{ClassicResults, read};
use crate::detect::Decision;
use crate::detect::daily::confirmed;
use crate::market::BarLength;

/// An anchor and two witnesses: a rule's name, its test, and their bars in minutes.
const ACROSS_GRIDS: [(&str, &str, [u32; 3]); 4] = [
    ("bns_5m_and_1m_or_15m", "bns", [5, 1, 15]),
    ("medrv_5m_and_1m_or_15m", "medrv", [5, 1, 15]),
    ("bns_10m_and_5m_or_15m", "bns", [10, 5, 15]),
    ("medrv_10m_and_5m_or_15m", "medrv", [10, 5, 15]),
];

const ACROSS_TESTS: [(&str, [&str; 3]); 4] = [
    ("lm_and_medrv_or_bns", ["lm", "medrv", "bns"]),
    ("bns_and_cpr_or_medrv", ["bns", "cpr", "medrv"]),
    ("lm_and_cpr_or_pz", ["lm", "cpr", "pz"]),
    ("pz_and_bns_or_medrv", ["pz", "bns", "medrv"]),
];

/// The decision of an anchor test and one of two witnesses, each at the run's alpha.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RuleResult {
    /// The anchor, then the witnesses, as in `bns_5m_and_1m_or_15m` or `lm_and_cpr_or_pz`.
    #[serde(deserialize_with = "read::name")]
    pub rule: read::Name,
    /// The anchor's grid.
    #[serde(rename = "bar_seconds")]
    pub bar: BarLength,
    /// A rule has no p-value.
    pub decision: Decision,
}

/// The rules across tests run on the grid of `main_bar`.
pub(super) fn apply(classic: &[ClassicResults], main_bar: BarLength) -> Vec<RuleResult> {
    let decision = |(test, bar): (&str, BarLength)| {
        let mut on_grid =
            classic.iter().filter(|(grid, _)| *grid == bar).flat_map(|(_, results)| results);
        on_grid
            .find(|result| result.test == test)
            .map_or(Decision::Undecided, |result| result.decision)
    };
    apply_to(decision, main_bar)
}

/// `decision` gives that of a test on a grid.
pub(super) fn apply_to(
    decision: impl Fn((&str, BarLength)) -> Decision + Copy,
    main_bar: BarLength,
) -> Vec<RuleResult> {
    let across_grids =
        ACROSS_GRIDS.map(|(rule, test, bars)| (rule, bars.map(|m| (test, BarLength::minutes(m)))));
    let across_tests = ACROSS_TESTS.map(|(rule, tests)| (rule, tests.map(|test| (test, main_bar))));
    let result = |(rule, members): (&'static str, [(&str, BarLength); 3])| {
        let [anchor, first, second] = members.map(decision);
        RuleResult { rule, bar: members[0].1, decision: confirmed(anchor, [first, second]) }
    };
    across_grids.into_iter().chain(across_tests).map(result).collect()
}
