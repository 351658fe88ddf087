//! How often each test decides on the user's prices, on single days and on pooled ones.

use super::section::{Heading, Layout, Section, Unit};
use super::tally::Tally;
use super::{Choices, Paper};
use crate::detect::Decision;
use crate::detect::assessment::{AJ_STANDARDIZED, DayReturns, FINE_GRID_TESTS, TestResult};
use crate::detect::pool::{FineSums, Pool, SpanLength};
use crate::event::Day;
use crate::market::BarLength;

const LENGTHS: [SpanLength; 3] = [SpanLength::Month, SpanLength::Quarter, SpanLength::Year];
/// These tests of five-minute bars stand for their kinds.
const FIVE_MINUTE_TESTS: [&str; 4] = ["medrv", "aj_threshold", "tricity", "clustering"];

static DECIDED: Heading = Heading {
    name: "decided",
    title: "How often each test decides",
    explanation: "The share of days, and of the spans of --pool, on which a test either rejects or keeps its null. \
                  On a single day, tricity and clustering use the days before it too.",
    needs: "a day of prices",
    unit: Unit::Share,
    layout: Layout::Table,
};

static REJECTED: Heading = Heading {
    name: "rejected",
    title: "How often each test rejects",
    explanation: "The share of those decided days and spans on which it rejects.",
    needs: "a day on which a test decides",
    unit: Unit::Share,
    layout: Layout::Table,
};

#[derive(Default)]
pub(super) struct Decisions {
    of_days: Counts,
    /// The pools are made with the first day, which shows the finest grid.
    pools: Option<[Pool; LENGTHS.len()]>,
}

#[derive(Clone, Default)]
struct Counts {
    decided: Tally,
    rejected: Tally,
}

impl Counts {
    fn add(&mut self, column: &str, result: &TestResult) {
        let is_listed = result.test == AJ_STANDARDIZED
            || FINE_GRID_TESTS.contains(&result.test)
            || FIVE_MINUTE_TESTS.contains(&result.test) && result.bar == BarLength::FIVE_MINUTES;
        if is_listed {
            self.decided.add_case(
                result.test,
                column,
                Some(result.decision != Decision::Undecided),
            );
            self.rejected.add_decision(result.test, column, result.decision);
        }
    }
}

impl Paper for Decisions {
    fn add_day(&mut self, day: &Day, returns: &DayReturns, choices: Choices<'_>) {
        for result in &day.assessment.tests {
            self.of_days.add("day", result);
        }
        let fine = FineSums::of_day(&returns.fine(), choices.parameters);
        let whole = returns.whole();
        let new_pools =
            || LENGTHS.map(|length| Pool::new(length, returns.fine_bar, BarLength::FIVE_MINUTES));
        for pool in self.pools.get_or_insert_with(new_pools) {
            pool.push(Some(day.date), &fine, whole.as_ref());
        }
    }

    fn sections(&self, choices: Choices<'_>) -> Vec<Section> {
        let mut counts = self.of_days.clone();
        for (pool, length) in self.pools.iter().flatten().zip(LENGTHS) {
            for span in pool.results(choices.alpha, choices.parameters) {
                for test in &span.tests {
                    counts.add(length.name(), &test.result);
                }
            }
        }
        vec![counts.decided.section(&DECIDED), counts.rejected.section(&REJECTED)]
    }
}
