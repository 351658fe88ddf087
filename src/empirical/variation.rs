//! Kong, section 4.2: the test of infinite variation on each day's minutes, for several sizes of block.

use super::section::{Heading, Layout, Section, Unit};
use super::tally::Tally;
use super::{Choices, Paper};
use crate::detect::Parameters;
use crate::detect::assessment::DayReturns;
use crate::detect::daily::infinite_variation_with;
use crate::event::Day;
use crate::market::BarLength;

/// The paper's k and m.
const BLOCKS: [(usize, usize); 9] =
    [(26, 9), (28, 9), (30, 10), (32, 10), (34, 11), (36, 12), (38, 13), (40, 13), (42, 15)];
const OWN_BLOCKS: &str = "own k";
/// The paper reads its days at this level.
const LEVEL: f64 = 0.1;

const NEEDS: &str = "days of 360 one-minute returns or more";

static STATISTICS: Heading = Heading {
    name: "variation_by_block",
    title: "Kong, Figure 3, left: the statistic against the size of the block",
    explanation: "The mean of the daily statistic on 1-minute bars, by k. The paper's critical values are 1.09 at 10% and 1.23 at 5%, and it finds little change with k.",
    needs: NEEDS,
    unit: Unit::Number,
    layout: Layout::Plot { across: "k" },
};

static REJECTIONS: Heading = Heading {
    name: "variation_days",
    title: "Kong, Figure 3, right: days with jumps of infinite variation",
    explanation: "The share of days rejected at 10%, by k. The paper has no guard against zero returns or noise, which alone can reject. \
                  Published, for 20 days of April 2013: 100% for one stock, and 20% for another.",
    needs: NEEDS,
    unit: Unit::Share,
    layout: Layout::Table,
};

#[derive(Default)]
pub(super) struct Kong {
    statistics: Tally,
    rejections: Tally,
}

impl Paper for Kong {
    fn add_day(&mut self, _: &Day, returns: &DayReturns, choices: Choices<'_>) {
        let Some(minutes) = returns.on(BarLength::ONE_MINUTE) else { return };
        let of_paper = BLOCKS.map(|(k, m)| {
            (
                k.to_string(),
                Parameters { kong_k: Some(k), kong_m: Some(m), ..choices.parameters.clone() },
            )
        });
        for (column, parameters) in
            [(OWN_BLOCKS.to_owned(), choices.parameters.clone())].into_iter().chain(of_paper)
        {
            let outcome = infinite_variation_with(&minutes, &parameters);
            let rejects = outcome.p_value.map(|p| p < LEVEL);
            self.statistics.add_value("mean statistic", &column, outcome.statistic);
            self.rejections.add_case("all days", &column, rejects);
            self.rejections.add_case(
                "decided days",
                &column,
                rejects.filter(|_| outcome.undecided.is_none()),
            );
        }
    }

    fn sections(&self, _: Choices<'_>) -> Vec<Section> {
        vec![self.statistics.section(&STATISTICS), self.rejections.section(&REJECTIONS)]
    }
}
