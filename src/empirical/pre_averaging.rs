//! Aït-Sahalia, Jacod and Li (2010), section 5: the pre-averaged test on each day.

use super::section::{Heading, Layout, Section, Unit};
use super::tally::Tally;
use super::{Choices, Paper};
use crate::detect::assessment::DayReturns;
use crate::detect::daily::PreAveraged;
use crate::detect::{Outcome, Parameters};
use crate::event::Day;

/// The paper has 75, 100 and 125, but a window here is a multiple of 4.
const WINDOWS: [usize; 3] = [76, 100, 124];
/// The levels, and the share of the paper's days that each rejects with a window of 100.
const LEVELS: [(&str, f64, f64); 2] = [("at 5%", 0.05, 0.30), ("at 10%", 0.10, 0.41)];
/// The histogram's bins are this wide, and the last holds all from 3 on.
const BIN_WIDTH: f64 = 0.25;
const BINS: std::ops::RangeInclusive<u32> = 2..=12;

const NEEDS: &str = "days of 360 returns or more, of which enough are not zero";

static REJECTIONS: Heading = Heading {
    name: "preaveraged_days",
    title: "Aït-Sahalia, Jacod and Li (2010), section 5: days with a jump",
    explanation: "The share of decided days that aj_preaveraged rejects on the finest grid, by its window. A day needs ten windows. \
                  The published figures are of the 30 Dow stocks in 2008, at 5 seconds.",
    needs: NEEDS,
    unit: Unit::Share,
    layout: Layout::Table,
};

static RATIOS: Heading = Heading {
    name: "preaveraged_ratios",
    title: "Aït-Sahalia, Jacod and Li (2010), Figure 8: the distribution of S",
    explanation: "The share of decided days whose pre-averaged ratio is nearest to each value. \
                  With a long window it is near 2 without jumps and near 1 with them. The paper finds it centred below 2.",
    needs: NEEDS,
    unit: Unit::Share,
    layout: Layout::Plot { across: "S" },
};

#[derive(Default)]
pub(super) struct AitSahaliaJacodLi {
    rejections: Tally,
    ratios: Tally,
}

impl Paper for AitSahaliaJacodLi {
    fn add_day(&mut self, _: &Day, returns: &DayReturns, choices: Choices<'_>) {
        let series = returns.fine();
        let of_paper = WINDOWS.map(|width| (format!("window {width}"), Some(width)));
        let own = ("own window".to_owned(), choices.parameters.preaveraging_window);
        for (row, preaveraging_window) in [own].into_iter().chain(of_paper) {
            let parameters = Parameters { preaveraging_window, ..choices.parameters.clone() };
            let tested =
                PreAveraged::with(&series, &parameters).map(|day| day.tests(&parameters)[0]);
            let decided = Some(Outcome::or_undecided(tested)).filter(|it| it.undecided.is_none());
            for (column, level, _) in LEVELS {
                self.rejections.add_case(
                    &row,
                    column,
                    decided.and_then(|it| it.p_value).map(|p| p < level),
                );
            }
            let nearest =
                |ratio: f64| ((ratio / BIN_WIDTH).round() as u32).clamp(*BINS.start(), *BINS.end());
            let own_bin = decided.and_then(|it| it.ratio).map(nearest);
            for bin in BINS {
                let column = format!("{:.2}", f64::from(bin) * BIN_WIDTH);
                self.ratios.add_value(&row, &column, own_bin.map(|own| f64::from(own == bin)));
            }
        }
    }

    fn sections(&self, _: Choices<'_>) -> Vec<Section> {
        let rejections = self.rejections.section(&REJECTIONS).beside(|row, column| {
            let (.., share) = LEVELS.iter().find(|(name, ..)| *name == column)?;
            ["own window", "window 100"].contains(&row).then_some(*share)
        });
        vec![rejections, self.ratios.section(&RATIOS)]
    }
}
