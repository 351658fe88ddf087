//! The size and the power of `aj_standardized`, on days of one-minute returns.

use rand::RngExt;

use super::Lab;
use super::paths::{
    Variant, brownian, rounded, with_fat_tails, with_u_shape, with_wandering_volatility,
};
use super::table::{Cell, Table};
use crate::detect::daily::{aj_standardized, aj_threshold};
use crate::detect::{Outcome, Series};
use crate::market::BarLength;
use crate::sim::Random;

const MINUTES: usize = 390;
const JUMP_SIGMAS: [f64; 4] = [6.0, 8.0, 10.0, 20.0];

/// A stock has a U-shaped day, and volatility that wanders by `restlessness` within it.
fn stock(returns: Vec<f64>, restlessness: f64, random: &mut Random) -> Vec<f64> {
    with_wandering_volatility(with_u_shape(returns, random), restlessness, random)
}

const JUMP_FREE: [Variant; 8] = [
    ("Constant volatility", |returns, _| returns),
    ("U-shape", with_u_shape),
    ("U-shape, log volatility moves 1 per √day", |returns, random| stock(returns, 1.0, random)),
    ("The same, rounded to a tick of 0.25 sd", |returns, random| {
        rounded(stock(returns, 1.0, random), 0.25)
    }),
    ("U-shape, log volatility moves 2 per √day", |returns, random| stock(returns, 2.0, random)),
    ("U-shape, log volatility moves 4 per √day", |returns, random| stock(returns, 4.0, random)),
    ("Student-t(10) returns", |returns, random| with_fat_tails(returns, 10, random)),
    ("Student-t(5) returns", |returns, random| with_fat_tails(returns, 5, random)),
];

pub fn tables(lab: &Lab<'_>) -> Vec<Table> {
    vec![size(lab), power(lab)]
}

fn standardized(returns: &[f64]) -> Outcome {
    aj_standardized(&Series::of_finite(returns), BarLength::ONE_MINUTE)
}

fn size(lab: &Lab<'_>) -> Table {
    let design = "Jump-free days of 390 returns that are rejected, in percent. The test rejects too often where \
                  volatility moves fast within the day, and where returns have fat tails.";
    let mut table = Table::new("Size of aj_standardized", design, ["At 5%", "At 1%", "Undecided"]);
    for (label, variant) in JUMP_FREE {
        let days = lab
            .replicate(label, |random| standardized(&variant(brownian(MINUTES, random), random)));
        let rejected = [0.05, 0.01].map(|level| Cell::rejections(days.iter().copied(), level));
        let undecided = Cell::rate(days.iter().map(|day| day.undecided.is_some()));
        table.row(label, rejected.into_iter().chain([undecided]));
    }
    table
}

fn power(lab: &Lab<'_>) -> Table {
    let design = "Days with one jump that are rejected at 1%, in percent. The jump is in local standard deviations of a minute, \
                  on a U-shaped day whose log volatility moves 1 per √day.";
    let columns = JUMP_SIGMAS.map(|sigmas| format!("{sigmas} sigmas"));
    let mut table =
        Table::new("Power of aj_standardized and of the published test", design, columns);
    let by_size = JUMP_SIGMAS.map(|sigmas| {
        lab.replicate(&format!("A jump of {sigmas} sigmas"), |random| {
            let mut returns = brownian(MINUTES, random);
            returns[random.random_range(0..MINUTES)] += sigmas;
            let minutes = Series::of_finite(&stock(returns, 1.0, random));
            let five_minutes = minutes.coarsened(5).expect("simulated returns are finite");
            [standardized(minutes.returns()), aj_threshold(&minutes), aj_threshold(&five_minutes)]
        })
    });
    for (test, label) in
        ["aj_standardized", "aj_threshold, 1m", "aj_threshold, 5m"].into_iter().enumerate()
    {
        table.row(
            label,
            by_size.iter().map(|days| Cell::rejections(days.iter().map(|day| day[test]), 0.01)),
        );
    }
    table
}
