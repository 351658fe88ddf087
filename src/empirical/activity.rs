//! Aït-Sahalia and Jacod (2011), section 5: S and S′ of all days together.

use super::section::{Figure, Heading, Layout, Section, Unit};
use super::{Choices, Paper, sampling_intervals};
use crate::detect::Parameters;
use crate::detect::assessment::{DayReturns, TestResult};
use crate::detect::pool::PooledActivity;
use crate::event::Day;
use crate::market::BarLength;

const CUTS: [f64; 7] = [6.0, 7.0, 8.0, 9.0, 10.0, 12.0, 15.0];
/// Figure 12 has a curve for each of these ratios of the two cut-offs.
const GAMMAS: [f64; 2] = [2.0, 2.5];
/// The paper reads its figures on these bars.
const PUBLISHED_BARS: [&str; 2] = ["5s", "10s"];

const NULL_ROW: &str = "S under its null";

const NEEDS: &str = "days of 26 returns or more";

static BY_SAMPLING: Heading = Heading {
    name: "activity_by_sampling",
    title: "Aït-Sahalia and Jacod (2011), Figures 13 and 14: S and S' against the sampling interval",
    explanation: "All days are pooled, each with its own cut-off. With finitely many jumps S tends to 2 and S' to 1, and with infinitely many the reverse. \
                  S tests the null of finite activity, which zeros and autocorrelation move away from 2, and S' that of infinite activity. \
                  For Intel and Microsoft in 2006, the paper finds S close to 1 and S' close to 2 at 5 and 10 seconds, and gives no exact figures.",
    needs: NEEDS,
    unit: Unit::Number,
    layout: Layout::Plot { across: "bar" },
};

static BY_CUT: Heading = Heading {
    name: "activity_by_cut",
    title: "Aït-Sahalia and Jacod (2011), Figures 11 and 12: S and S' against the cut-off",
    explanation: "The same ratios on the finest grid, by the cut-off in Brownian standard deviations. \
                  Under infinite activity S' tends to gamma. The published figures are the limits that the paper finds its curves close to.",
    needs: NEEDS,
    unit: Unit::Number,
    layout: Layout::Plot { across: "cut-off" },
};

#[derive(Default)]
pub(super) struct AitSahaliaJacod {
    by_sampling: [PooledActivity; 10],
    /// For a finest grid in tick time, the price changes in each of its returns and its sums.
    in_tick_time: Option<(u32, PooledActivity)>,
    by_cut: [[PooledActivity; CUTS.len()]; GAMMAS.len()],
}

fn varied(parameters: &Parameters, activity_cut: f64, activity_gamma: f64) -> Parameters {
    Parameters { activity_cut, activity_gamma, ..parameters.clone() }
}

/// The figures of S and S′, in rows of these names.
fn figures(
    rows: [&str; 2],
    column: &str,
    sums: &PooledActivity,
    choices: Choices<'_>,
) -> [Figure; 2] {
    let outcomes = sums.tests(choices.parameters);
    [0, 1].map(|test| {
        let result = TestResult::new("", BarLength::FIVE_SECONDS, outcomes[test], choices.alpha);
        Figure::of_test(rows[test], column, &result, sums.size().days)
    })
}

impl Paper for AitSahaliaJacod {
    fn add_day(&mut self, _: &Day, returns: &DayReturns, choices: Choices<'_>) {
        for (sums, bar) in self.by_sampling.iter_mut().zip(sampling_intervals()) {
            if let Some(series) = returns.on(bar) {
                sums.add(&PooledActivity::of_day(&series, choices.parameters));
            }
        }
        let fine = returns.fine();
        if let Some(ticks) = returns.ticks {
            let (_, sums) = self.in_tick_time.get_or_insert((ticks, PooledActivity::default()));
            sums.add(&PooledActivity::of_day(&fine, choices.parameters));
        }
        for (by_cut, gamma) in self.by_cut.iter_mut().zip(GAMMAS) {
            for (sums, cut) in by_cut.iter_mut().zip(CUTS) {
                sums.add(&PooledActivity::of_day(&fine, &varied(choices.parameters, cut, gamma)));
            }
        }
    }

    fn sections(&self, choices: Choices<'_>) -> Vec<Section> {
        let in_tick_time =
            self.in_tick_time.iter().map(|(ticks, sums)| (format!("ticks:{ticks}"), sums));
        let by_clock =
            sampling_intervals().map(|bar| bar.to_string()).into_iter().zip(&self.by_sampling);
        let by_sampling = in_tick_time.chain(by_clock).flat_map(|(column, sums)| {
            let [s, s_prime] = figures(["S", "S'"], &column, sums, choices);
            let under_null = sums.tests(choices.parameters)[0].ratio_under_null();
            let null = Figure {
                row: NULL_ROW.to_owned(),
                column,
                value: under_null,
                count: s.count,
                ..Figure::default()
            };
            [s, null, s_prime]
        });
        let by_sampling =
            Section::new(&BY_SAMPLING, by_sampling.collect()).beside(|row, column| {
                (PUBLISHED_BARS.contains(&column) && row != NULL_ROW).then_some(if row == "S" {
                    1.0
                } else {
                    2.0
                })
            });

        let mut by_cut = Vec::new();
        for (all_cuts, gamma) in self.by_cut.iter().zip(GAMMAS) {
            for (sums, cut) in all_cuts.iter().zip(CUTS) {
                let choices =
                    Choices { parameters: &varied(choices.parameters, cut, gamma), ..choices };
                let [s, s_prime] =
                    figures(["S", &format!("S', gamma {gamma}")], &cut.to_string(), sums, choices);
                if gamma == GAMMAS[0] {
                    by_cut.push(Figure { published: Some(1.0), ..s });
                }
                by_cut.push(Figure { published: Some(gamma), ..s_prime });
            }
        }
        vec![by_sampling, Section::new(&BY_CUT, by_cut)]
    }
}
