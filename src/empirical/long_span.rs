//! Corradi, Silvapulle and Swanson (2018), section 6: the long-span tests on quarters, half years and years.

use super::section::{Figure, Heading, Layout, Section, Unit};
use super::tally::Tally;
use super::{Choices, Paper};
use crate::detect::assessment::DayReturns;
use crate::detect::pool::{FineSums, Pool, SpanLength};
use crate::event::Day;
use crate::market::BarLength;

const LENGTHS: [SpanLength; 3] = [SpanLength::Quarter, SpanLength::HalfYear, SpanLength::Year];
/// The paper's bars, in units of five minutes.
const BAR_FACTORS: [u32; 2] = [1, 2];

/// The paper's entries for each of the [`LENGTHS`].
const PUBLISHED_ENTRIES: [f64; 3] = [88.0, 44.0, 22.0];
/// Tables 8 to 10: the entries that reject at 5%, by bar and by length.
const PUBLISHED_REJECTIONS: [(&str, [[f64; 3]; 2]); 3] = [
    ("tricity_paper", [[61.0, 35.0, 22.0], [72.0, 43.0, 19.0]]),
    ("mean_jump_paper", [[10.0, 7.0, 5.0], [10.0, 7.0, 6.0]]),
    ("excitation_squared_paper", [[84.0, 42.0, 22.0], [80.0, 41.0, 22.0]]),
];
/// This project's forms of those three tests.
const OWN_TESTS: [&str; 3] = ["tricity", "mean_jump", "clustering"];

const NEEDS: &str = "15 whole days of 5-minute bars within a year";

static REJECTIONS: Heading = Heading {
    name: "long_span_rejections",
    title: "Corradi, Silvapulle and Swanson (2018), Tables 8 to 10: spans rejected",
    explanation: "The share of decided spans that each test rejects. The published figures are of 11 stocks in 2004 and 2013. \
                  The published forms of the first and third test also reject most simulated stocks that have no jumps; the last three rows are this project's forms, which do not.",
    needs: NEEDS,
    unit: Unit::Share,
    layout: Layout::Table,
};

static STATISTICS: Heading = Heading {
    name: "long_span_statistics",
    title: "Corradi, Silvapulle and Swanson (2018), Tables 8 to 10: the statistic of each span",
    explanation: "T is the span's whole days, and the long span adds up to nine times as many before it.",
    needs: NEEDS,
    unit: Unit::Number,
    layout: Layout::Appendix,
};

/// A pool for each of the bars and lengths.
pub(super) struct CorradiSilvapulleSwanson([[Pool; LENGTHS.len()]; BAR_FACTORS.len()]);

fn bar_of(factor: u32) -> BarLength {
    BarLength::minutes(5 * factor)
}

fn column_of(factor: u32, length: SpanLength) -> String {
    format!("{}, {}", length.name(), bar_of(factor))
}

impl Default for CorradiSilvapulleSwanson {
    fn default() -> Self {
        Self(BAR_FACTORS.map(bar_of).map(|bar| LENGTHS.map(|length| Pool::new(length, bar, bar))))
    }
}

impl Paper for CorradiSilvapulleSwanson {
    fn add_day(&mut self, day: &Day, returns: &DayReturns, _: Choices<'_>) {
        for (pools, factor) in self.0.iter_mut().zip(BAR_FACTORS) {
            let whole = returns.whole().and_then(|series| series.coarsened(factor as usize).ok());
            for pool in pools {
                pool.push(Some(day.date), &FineSums::default(), whole.as_ref());
            }
        }
    }

    fn sections(&self, choices: Choices<'_>) -> Vec<Section> {
        let mut rejections = Tally::default();
        let mut statistics = Vec::new();
        let names = [PUBLISHED_REJECTIONS.map(|(name, _)| name), OWN_TESTS].concat();
        for (pools, factor) in self.0.iter().zip(BAR_FACTORS) {
            for (pool, length) in pools.iter().zip(LENGTHS) {
                for span in pool.results(choices.alpha, choices.parameters) {
                    let row = format!("{}, {}", span.span, bar_of(factor));
                    for test in names
                        .iter()
                        .filter_map(|name| span.tests.iter().find(|it| it.result.test == *name))
                    {
                        rejections.add_decision(
                            test.result.test,
                            &column_of(factor, length),
                            test.result.decision,
                        );
                        statistics.push(Figure::of_test(
                            &row,
                            test.result.test,
                            &test.result,
                            test.days,
                        ));
                    }
                }
            }
        }
        vec![
            rejections.section(&REJECTIONS).beside(published_share),
            Section::new(&STATISTICS, statistics),
        ]
    }
}

fn published_share(row: &str, column: &str) -> Option<f64> {
    let (_, by_bar) = PUBLISHED_REJECTIONS.iter().find(|(test, _)| *test == row)?;
    by_bar.iter().zip(BAR_FACTORS).find_map(|(rejected, factor)| {
        let place = LENGTHS.iter().position(|length| column_of(factor, *length) == column)?;
        Some(rejected[place] / PUBLISHED_ENTRIES[place])
    })
}
