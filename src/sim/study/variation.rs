//! Kong's test of infinite variation. The paper has figures and no tables, so this reruns its
//! design beside the few numbers that its text states.

use std::f64::consts::FRAC_PI_2;

use statrs::function::gamma::gamma;

use super::Lab;
use super::paths::{as_shipped, brownian, with_noise, with_stable, with_u_shape};
use super::table::{Cell, Table};
use crate::detect::daily::{Blocks, Fit, infinite_variation};
use crate::sim::Random;

/// The paper's numbers of returns, each with its pairs to a block and returns taken from one.
const DESIGNS: [(usize, usize, usize); 4] =
    [(390, 18, 12), (780, 26, 18), (2340, 40, 20), (4680, 60, 28)];
/// The paper's critical values at 10% and 5%.
const CRITICAL: [f64; 2] = [1.09, 1.23];
const PAPER_PATHS: f64 = 5000.0;
const SKEW: f64 = -1.0 / 3.0;

pub fn tables(lab: &Lab<'_>) -> Vec<Table> {
    let design = "One day of unit volatility, with the paper's blocks. Rates are in percent, at its critical value of 1.23. \
                  It reports that the level holds with noise except at 4,680 returns, and that power rises with the index. \
                  Its jumps are half a stable process whose scale it does not give, so two readings follow.";
    let mut table = Table::new(
        "Kong: size and power",
        design,
        DESIGNS.map(|(returns, ..)| format!("{returns} returns")),
    );
    let rejected = |statistics: &Vec<f64>| {
        Cell::rate(statistics.iter().map(|&statistic| statistic > CRITICAL[1]))
    };

    let null = statistics(lab, "Brownian", |returns, _| returns);
    for (share, published) in [0.9, 0.95].into_iter().zip(CRITICAL) {
        let quantile = |statistics: &Vec<f64>| {
            Cell::quantile(statistics.iter().copied(), share)
                .beside_estimate(published, PAPER_PATHS)
        };
        table.row(format!("Brownian, {}% quantile", 100.0 * share), null.iter().map(quantile));
    }
    table.row(
        "Brownian, rejected",
        null.iter().map(|statistics| rejected(statistics).beside_rate(5.0, PAPER_PATHS)),
    );
    let noisy = statistics(lab, "Noise", |returns, random| {
        let sd = 0.035 * (returns.len() as f64).sqrt();
        with_noise(returns, sd, random)
    });
    table.row("Noise of sd 0.035", noisy.iter().map(rejected));
    let of_levy_tails =
        |index: f64| (3.0 * gamma(1.0 - index) * (FRAC_PI_2 * index).cos()).powf(index.recip());
    for (reading, scale) in
        [("scale 1", (|_| 1.0) as fn(f64) -> f64), ("unit Lévy tails", of_levy_tails)]
    {
        for index in [0.5, 1.2, 1.5, 1.9] {
            let label = format!("Index {index}, {reading}");
            let jumpy = statistics(lab, &label, |returns, random| {
                let per_return =
                    0.5 * scale(index) * (returns.len() as f64).powf(0.5 - index.recip());
                with_stable(returns, [index, SKEW, per_return], random)
            });
            table.row(label, jumpy.iter().map(rejected));
        }
    }

    let shipped = as_shipped(
        lab,
        ["infinite_variation"],
        |series| [infinite_variation(series)],
        &[
            ("Brownian", |returns, _| returns),
            ("U-shape", with_u_shape),
            ("Noise 0.25", |returns, random| with_noise(returns, 0.25, random)),
            ("0.8-stable of scale 0.1, which is of finite variation", |returns, random| {
                with_stable(returns, [0.8, 0.0, 0.1], random)
            }),
            ("1.5-stable of scale 0.5", |returns, random| {
                with_stable(returns, [1.5, 0.0, 0.5], random)
            }),
            ("Skewed 1.2-stable of scale 0.5", |returns, random| {
                with_stable(returns, [1.2, SKEW, 0.5], random)
            }),
        ],
    );
    vec![table, shipped]
}

/// For each design, the paper's statistic on Brownian returns changed by `variant`.
fn statistics(
    lab: &Lab<'_>,
    label: &str,
    variant: impl Fn(Vec<f64>, &mut Random) -> Vec<f64> + Sync,
) -> [Vec<f64>; 4] {
    DESIGNS.map(|(returns, pairs, taken)| {
        lab.replicate(&format!("{label}, {returns} returns"), |random| {
            Fit::new(
                &variant(brownian(returns, random), random),
                Blocks { pairs, taken, argument: 0.5 },
            )
            .map_or(0.0, |fit| fit.statistic())
        })
    })
}
