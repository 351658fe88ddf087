//! Aït-Sahalia and Jacod (2011): the size of the tests of finite and infinite activity.

use std::f64::consts::FRAC_PI_2;

use super::Lab;
use super::paths::{as_shipped, heston, with_noise, with_stable, with_u_shape};
use super::table::{Cell, Table};
use crate::detect::Parameters;
use crate::detect::daily::{ActivitySums, both_activities};
use crate::sim::diffusion::TRADING_DAYS_A_YEAR;
use crate::sim::jumps::{ArrivalProcess, Arrivals, Sizes};
use crate::sim::{Random, normal};

const RETURNS: usize = 23_400;
const VOLATILITY: f64 = 0.25;
const LEVELS: [f64; 2] = [0.1, 0.05];
const PAPER_PATHS: f64 = 5000.0;

const CUTS: [f64; 7] = [6.0, 7.0, 8.0, 9.0, 10.0, 12.0, 15.0];
/// Table 1: jumps a day, then the sizes at each level and cut-off.
const FINITE: [(f64, [[f64; 7]; 2]); 3] = [
    (2.0, [[9.6, 9.6, 9.5, 9.5, 9.5, 9.5, 9.5], [5.6, 4.5, 4.4, 4.4, 4.4, 4.4, 4.4]]),
    (10.0, [[11.5, 10.7, 10.5, 10.5, 10.5, 10.4, 10.4], [6.1, 5.0, 5.0, 5.0, 5.0, 5.0, 5.0]]),
    (50.0, [[11.8, 10.4, 10.3, 10.3, 10.3, 10.2, 10.2], [5.9, 5.1, 5.0, 5.0, 5.0, 5.0, 5.0]]),
];
/// Table 2: the chance that the Cauchy part exceeds four deviations, then the sizes at each level.
const INFINITE: [(f64, [f64; 2]); 3] = [(0.01, [8.2, 3.6]), (0.05, [8.9, 3.8]), (0.1, [10.0, 4.9])];

pub fn tables(lab: &Lab<'_>) -> Vec<Table> {
    let shipped = as_shipped(
        lab,
        ["finite_activity", "infinite_activity"],
        |series| both_activities(series, &Default::default()),
        &[
            ("Brownian", |returns, _| returns),
            ("U-shape", with_u_shape),
            ("3 jumps a day of 0.3 daily sd", |mut returns, random| {
                let sizes = Sizes::Normal { mean: 0.0, sd: 0.3 * (returns.len() as f64).sqrt() };
                ArrivalProcess::new(Arrivals::poisson(3.0), random).add_to(
                    &mut returns,
                    1.0,
                    sizes,
                    random,
                );
                returns
            }),
            ("Cauchy, beyond 4 sd 5% of the time", |returns, random| {
                with_cauchy(returns, 0.05, random)
            }),
            ("1.5-stable of scale 0.5", |returns, random| {
                with_stable(returns, [1.5, 0.0, 0.5], random)
            }),
            ("Noise 0.25", |returns, random| with_noise(returns, 0.25, random)),
        ],
    );
    vec![finite(lab), infinite(lab), shipped]
}

fn one_day(random: &mut Random) -> Vec<f64> {
    heston(VOLATILITY, RETURNS, 1.0 / RETURNS as f64, random).0
}

fn with_cauchy(returns: Vec<f64>, tail: f64, random: &mut Random) -> Vec<f64> {
    with_stable(returns, [1.0, 0.0, 4.0 * (FRAC_PI_2 * tail).tan()], random)
}

/// Normal jumps of deviation 0.1, given that they exceed 0.05.
fn with_large_jumps(mut returns: Vec<f64>, rate: f64, random: &mut Random) -> Vec<f64> {
    let unit = VOLATILITY / (TRADING_DAYS_A_YEAR * RETURNS as f64).sqrt();
    for time in ArrivalProcess::new(Arrivals::poisson(rate), random).advance(1.0, random) {
        let size = std::iter::repeat_with(|| 0.1 * normal(random)).find(|size| size.abs() > 0.05);
        returns[(time * RETURNS as f64) as usize % RETURNS] += size.unwrap_or(0.0) / unit;
    }
    returns
}

fn finite(lab: &Lab<'_>) -> Table {
    let design = "One day of 1-second Heston returns with Poisson jumps, in percent rejected. \
                  The paper's variance jumps are left out, as it gives no rate for them.";
    let columns = CUTS.map(|cut| format!("Cut at {cut} sd"));
    let mut table = Table::new(
        "Aït-Sahalia and Jacod, Table 1: size of the finite-activity test",
        design,
        columns,
    );
    let limits = CUTS.map(|cut| vec![cut; RETURNS]);
    for (rate, published) in FINITE {
        let paths = lab.replicate(&format!("{rate} jumps a day"), |random| {
            let returns = with_large_jumps(one_day(random), rate, random);
            let usual = &Parameters::default();
            limits.each_ref().map(|limits| {
                ActivitySums::new(&returns, limits, usual).ratio_of_bar_lengths(usual).outcome()
            })
        });
        for (level, published) in LEVELS.into_iter().zip(published) {
            let cell = |cut: usize| {
                Cell::rejections(paths.iter().map(|path| path[cut]), level)
                    .beside_rate(published[cut], PAPER_PATHS)
            };
            table.row(format!("{rate} a day, level {}%", 100.0 * level), (0..CUTS.len()).map(cell));
        }
    }
    table
}

fn infinite(lab: &Lab<'_>) -> Table {
    let design = "The same with a Cauchy part, in percent rejected. The paper does not state its cut-off: \
                  50 sd comes closest, and 8 sd is the shipped one.";
    let mut table = Table::new(
        "Aït-Sahalia and Jacod, Table 2: size of the infinite-activity test",
        design,
        ["Cut at 50 sd", "Cut at 8 sd"],
    );
    let limits = [50.0, 8.0].map(|cut| vec![cut; RETURNS]);
    for (tail, published) in INFINITE {
        let paths = lab.replicate(&format!("Cauchy tail {tail}"), |random| {
            let returns = with_cauchy(one_day(random), tail, random);
            let usual = &Parameters::default();
            limits.each_ref().map(|limits| {
                ActivitySums::new(&returns, limits, usual).ratio_of_cut_offs(usual).outcome()
            })
        });
        for (level, published) in LEVELS.into_iter().zip(published) {
            let cell = |cut: usize| Cell::rejections(paths.iter().map(|path| path[cut]), level);
            let label =
                format!("Beyond 4 sd {}% of the time, level {}%", 100.0 * tail, 100.0 * level);
            table.row(label, [cell(0).beside_rate(published, PAPER_PATHS), cell(1)]);
        }
    }
    table
}
