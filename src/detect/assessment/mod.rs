//! Every estimator and test on one day, as `replay` and `analyze` report them.

mod day_returns;
mod measures;
pub(crate) mod read;
pub mod ready;
mod rules;
mod split;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub(crate) use day_returns::DayReturns;
pub use measures::Measures;
pub use rules::RuleResult;

use super::daily::{self, CLASSIC, Context, PreAveraged};
use super::intraday::LeeMykland;
use super::long_span::Extent;
use super::periodicity::{Factors, Located};
use super::{Alpha, Decision, Outcome, Parameters, Series, Undecided, long_span};
use crate::estimate::finite;
use crate::market::BarLength;

/// The bars of Dumitru and Urga's signature plots.
pub(crate) const SIGNATURE_BARS: [BarLength; 5] = [
    BarLength::ONE_MINUTE,
    BarLength::FIVE_MINUTES,
    BarLength::minutes(10),
    BarLength::FIFTEEN_MINUTES,
    BarLength::minutes(30),
];

pub(crate) const FINE_GRID_TESTS: [&str; 5] = [
    "aj_preaveraged",
    "aj_preaveraged_jumps",
    "finite_activity",
    "infinite_activity",
    "infinite_variation",
];

pub(crate) const LM_PERIODIC: &str = "lm_periodic";
pub(crate) const AJ_STANDARDIZED: &str = "aj_standardized";

/// The tests of a `day` event.
pub(crate) fn test_names() -> impl Iterator<Item = &'static str> {
    CLASSIC
        .map(|(name, _)| name)
        .into_iter()
        .chain(FINE_GRID_TESTS)
        .chain(long_span::TESTS.map(|(name, _)| name))
        .chain([AJ_STANDARDIZED, LM_PERIODIC])
}

/// One test on one grid.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TestResult {
    /// The test's name, such as `bns` or `tricity`.
    #[serde(deserialize_with = "read::name")]
    pub test: read::Name,
    /// The grid that it ran on.
    #[serde(rename = "bar_seconds")]
    pub bar: BarLength,
    /// With `--sampling ticks:N`, the price changes in each return. `bar` is then the grid whose place those took.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ticks: Option<u32>,
    /// `None` where it is undefined.
    pub statistic: Option<f64>,
    /// `None` where the statistic is.
    pub p_value: Option<f64>,
    /// The raw ratio that the statistic standardises, such as AJ's S, for the tests that have one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ratio: Option<f64>,
    /// The standard error of that ratio under the null.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub standard_error: Option<f64>,
    /// At the run's alpha.
    pub decision: Decision,
    /// Why it is undecided.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "read::reason")]
    pub reason: Option<Undecided>,
    /// For the periodic LM tests, the bar of the session that has the statistic, counted from 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at_bar: Option<usize>,
}

/// The usual volatility of one bar of the session, against that of the whole.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TimeOfDayFactor {
    /// When the bar ends on the market's clocks; `None` for returns without times.
    pub end: Option<jiff::civil::Time>,
    /// The mean of the squares of a session's factors is 1.
    pub factor: f64,
}

/// One point of the signature plots: realized variance and the classic tests by bar length.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SignaturePoint {
    /// The grid.
    #[serde(rename = "bar_seconds")]
    pub bar: BarLength,
    /// Realized variance, per session.
    pub rv: Option<f64>,
    /// The classic tests that reject.
    #[serde(deserialize_with = "read::names")]
    pub rejected: Vec<read::Name>,
    /// Those that keep the null. The rest are undecided.
    #[serde(deserialize_with = "read::names")]
    pub kept: Vec<read::Name>,
}

/// What the long-span tests had to go by.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HistorySummary {
    /// The usable days in the window, this one included if it is usable.
    pub days: usize,
    /// The days left out so far as partial or mostly flat.
    pub skipped_days: usize,
    /// The bars in the window that stand out as jumps; `None` under 20 days.
    pub detected_jumps: Option<usize>,
}

/// The figures of one day.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Assessment {
    /// One entry per grid, finest first.
    pub measures: Vec<Measures>,
    /// Each test on each grid that it runs on.
    pub tests: Vec<TestResult>,
    /// Dumitru and Urga's combinations of tests and of grids.
    pub rules: Vec<RuleResult>,
    /// At 1, 5, 10, 15 and 30 minutes, as far as the input has them.
    pub signature: Vec<SignaturePoint>,
    /// The window of the long-span tests.
    pub history: HistorySummary,
    /// Those by which `lm_periodic` has judged the day, bar by bar, if it has run.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub factors: Vec<TimeOfDayFactor>,
    /// The parameters that differ from their defaults, as `--set` takes them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub parameters: BTreeMap<String, String>,
}

/// A day's returns at one bar length, and what is to be reported of them.
#[derive(Debug)]
pub(crate) struct Grid {
    pub bar: BarLength,
    /// For returns in tick time, the price changes in each.
    pub ticks: Option<u32>,
    pub series: Series,
    /// Of the LM test.
    pub window: usize,
    pub reports_measures: bool,
    pub reports_classic_tests: bool,
    /// Whether the tests of the fine structure run on it. It then reports its measures.
    pub is_fine: bool,
}

/// What earlier days of an instrument leave for the tests of the next.
#[derive(Clone, Debug)]
pub(crate) struct Past {
    /// The grid of the long-span tests and of the rules across tests.
    main_bar: BarLength,
    pub history: long_span::History,
    /// The latest returns of each grid, for LM's window.
    tails: BTreeMap<BarLength, Vec<f64>>,
}

/// The classic tests on one grid, in the order of [`CLASSIC`].
type ClassicResults = (BarLength, [TestResult; CLASSIC.len()]);

impl TestResult {
    pub(crate) fn new(test: &'static str, bar: BarLength, outcome: Outcome, alpha: Alpha) -> Self {
        let Outcome { statistic, p_value, ratio, standard_error, undecided: reason } = outcome;
        Self {
            test,
            bar,
            statistic,
            p_value,
            ratio,
            standard_error,
            decision: outcome.decision(alpha),
            reason,
            at_bar: None,
            ticks: None,
        }
    }

    pub(crate) fn located(
        test: &'static str,
        bar: BarLength,
        (outcome, at): Located,
        alpha: Alpha,
    ) -> Self {
        Self { at_bar: at.map(|it| it + 1), ..Self::new(test, bar, outcome, alpha) }
    }
}

impl SignaturePoint {
    /// The decision of the classic test of this name.
    pub fn decision(&self, test: &str) -> Decision {
        if self.rejected.contains(&test) {
            Decision::Reject
        } else if self.kept.contains(&test) {
            Decision::Keep
        } else {
            Decision::Undecided
        }
    }
}

impl Assessment {
    /// The estimates on the grid of `bar`.
    pub fn measures_at(&self, bar: BarLength) -> Option<&Measures> {
        self.measures.iter().find(|measures| measures.bar == bar)
    }

    /// The result of `test` on the grid of `bar`.
    pub fn test(&self, test: &str, bar: BarLength) -> Option<&TestResult> {
        self.tests.iter().find(|result| result.test == test && result.bar == bar)
    }
}

impl Assessment {
    /// Takes from `again`, the same day after another past, all that depends on the past.
    /// With `is_near`, that includes LM's test, whose window reaches back some days.
    pub(crate) fn revise(&mut self, again: Self, is_near: bool) {
        let depends = |test| {
            long_span::TESTS.iter().any(|(name, _)| *name == test) || is_near && test == "lm"
        };
        for result in self.tests.iter_mut().filter(|result| depends(result.test)) {
            *result = again.test(result.test, result.bar).unwrap_or(result).clone();
        }
        for (point, new) in self.signature.iter_mut().zip(&again.signature) {
            let decision =
                |test| if depends(test) { new.decision(test) } else { point.decision(test) };
            let with = |wanted| {
                CLASSIC.map(|it| it.0).into_iter().filter(|it| decision(*it) == wanted).collect()
            };
            (point.rejected, point.kept) = (with(Decision::Reject), with(Decision::Keep));
        }
        let decision = |(test, bar): (&str, BarLength)| {
            self.signature
                .iter()
                .find(|it| it.bar == bar)
                .map_or(Decision::Undecided, |it| it.decision(test))
        };
        (self.rules, self.history) =
            (rules::apply_to(decision, BarLength::FIVE_MINUTES), again.history);
    }
}

impl Past {
    pub fn new(main_bar: BarLength, history: long_span::History) -> Self {
        Self { main_bar, history, tails: BTreeMap::new() }
    }

    /// Assesses the next day and remembers it.
    ///
    /// `grids` is not empty and starts with the finest. The `extent` says whether the day can enter
    /// the long-span history. `label` names the instrument and day, to seed PZ.
    pub fn assess(
        &mut self,
        grids: &[Grid],
        extent: Extent,
        label: &str,
        (alpha, parameters): (Alpha, &Parameters),
    ) -> Assessment {
        let (mut measures, mut tests, mut classic) = (Vec::new(), Vec::new(), Vec::new());
        let (mut signature, mut fine_tests) = (Vec::new(), None);
        for grid in grids {
            if grid.reports_measures {
                let pre_averaged = PreAveraged::with(&grid.series, parameters);
                measures.push(Measures::new(grid, pre_averaged.as_ref().ok(), parameters));
                if grid.is_fine {
                    fine_tests = Some(fine_grid_tests(grid, &pre_averaged, alpha, parameters));
                }
            }
            let is_in_signature = grid.ticks.is_none() && SIGNATURE_BARS.contains(&grid.bar);
            if grid.reports_classic_tests || is_in_signature {
                let results = self.classic_tests(grid, label, alpha, parameters);
                if grid.reports_classic_tests {
                    tests.extend_from_slice(&results);
                }
                if is_in_signature {
                    signature.push(signature_point(grid, &results));
                }
                classic.push((grid.bar, results));
            }
        }
        tests.extend(fine_tests.into_iter().flatten());
        tests.extend(self.long_span_tests(grids, extent, alpha));
        let history = HistorySummary {
            days: self.history.days(),
            skipped_days: self.history.skipped_days(),
            detected_jumps: self.history.detected_jumps(),
        };
        Assessment {
            measures,
            tests,
            rules: rules::apply(&classic, self.main_bar),
            signature,
            history,
            factors: Vec::new(),
            parameters: parameters.changed(),
        }
    }

    /// `lm_periodic` on the next day, with its factors. Call it before [`assess`](Self::assess) remembers that day.
    pub fn test_periodic(
        &self,
        returns: Option<&[Option<f64>]>,
        alpha: Alpha,
    ) -> (TestResult, Vec<f64>) {
        let tested = returns.ok_or(Undecided::NoGrid).and_then(|returns| {
            Factors::of_history(&self.history).map(|it| (it.test_later_day(returns), it.values))
        });
        let (located, factors) =
            tested.unwrap_or_else(|reason| ((reason.into(), None), Vec::new()));
        (TestResult::located(LM_PERIODIC, self.main_bar, located, alpha), factors)
    }

    /// The latest returns on the grid of `bar`.
    pub fn tail(&mut self, bar: BarLength) -> &mut Vec<f64> {
        self.tails.entry(bar).or_default()
    }

    fn classic_tests(
        &mut self,
        grid: &Grid,
        label: &str,
        alpha: Alpha,
        parameters: &Parameters,
    ) -> [TestResult; CLASSIC.len()] {
        let tail = self.tail(grid.bar);
        let seed =
            u64::from(grid.bar.seconds()) << 32 | u64::from(crc32fast::hash(label.as_bytes()));
        let context = Context { earlier: tail, window: grid.window, seed, parameters };
        let results = CLASSIC.map(|(name, test)| {
            TestResult::new(name, grid.bar, test(&grid.series, &context), alpha)
        });
        tail.extend(grid.series.returns());
        tail.drain(..tail.len().saturating_sub(grid.window));
        tail.shrink_to_fit();
        results
    }

    fn long_span_tests(&mut self, grids: &[Grid], extent: Extent, alpha: Alpha) -> [TestResult; 4] {
        let grid = grids.iter().find(|grid| grid.bar == self.main_bar);
        match grid {
            Some(grid) => self.history.push_with_extent(&grid.series, extent),
            None => self.history.skip(),
        }
        long_span::TESTS.map(|(name, test)| {
            let outcome =
                if grid.is_some() { test(&self.history) } else { Undecided::NoGrid.into() };
            TestResult::new(name, self.main_bar, outcome, alpha)
        })
    }
}

impl Grid {
    /// A grid that only the signature and the rules use.
    pub fn unreported(
        bar: BarLength,
        series: Series,
        session_bars: usize,
        parameters: &Parameters,
    ) -> Self {
        let window = LeeMykland::usual_window(session_bars);
        Self {
            bar,
            series: series.with_stale_limits(parameters),
            window,
            ticks: None,
            reports_measures: false,
            reports_classic_tests: false,
            is_fine: false,
        }
    }
}

fn fine_grid_tests(
    grid: &Grid,
    pre_averaged: &Result<PreAveraged, Undecided>,
    alpha: Alpha,
    parameters: &Parameters,
) -> [TestResult; 5] {
    let [no_jumps, jumps] = pre_averaged
        .as_ref()
        .map_or_else(|&reason| [reason.into(); 2], |day| day.tests(parameters));
    let [finite, infinite] = daily::both_activities(&grid.series, parameters);
    let outcomes = [
        no_jumps,
        jumps,
        finite,
        infinite,
        daily::infinite_variation_with(&grid.series, parameters),
    ];
    std::array::from_fn(|index| TestResult {
        ticks: grid.ticks,
        ..TestResult::new(FINE_GRID_TESTS[index], grid.bar, outcomes[index], alpha)
    })
}

fn signature_point(grid: &Grid, results: &[TestResult]) -> SignaturePoint {
    let with =
        |decision| results.iter().filter(|r| r.decision == decision).map(|r| r.test).collect();
    let rv = finite(grid.series.realized_variance()).filter(|_| !grid.series.returns().is_empty());
    SignaturePoint {
        bar: grid.bar,
        rv,
        rejected: with(Decision::Reject),
        kept: with(Decision::Keep),
    }
}
