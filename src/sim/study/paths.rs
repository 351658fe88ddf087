//! Pieces of the return series that several studies use.

use super::Lab;
use super::table::{Cell, Table};
use crate::detect::{Outcome, Series};
use crate::sim::diffusion::{Diffusion, Heston};
use crate::sim::jumps::stable;
use crate::sim::{Random, normal};

/// Standard normal returns.
pub fn brownian(count: usize, random: &mut Random) -> Vec<f64> {
    (0..count).map(|_| normal(random)).collect()
}

/// Heston returns over steps of `dt` days with their spot deviations, in units of the mean one.
pub fn heston(volatility: f64, count: usize, dt: f64, random: &mut Random) -> (Vec<f64>, Vec<f64>) {
    let law = Heston::yearly(volatility);
    let mut diffusion = Diffusion::Heston { law, variance: law.mean };
    let unit = (law.mean * dt).sqrt();
    let step = |_| {
        let spot = diffusion.volatility() / law.mean.sqrt();
        (diffusion.step(dt, 1.0, random) / unit, spot)
    };
    (0..count).map(step).unzip()
}

/// The returns of prices that each carry independent normal noise.
pub fn with_noise(mut returns: Vec<f64>, sd: f64, random: &mut Random) -> Vec<f64> {
    if sd > 0.0 {
        let mut before = sd * normal(random);
        for r in &mut returns {
            let after = sd * normal(random);
            *r += after - std::mem::replace(&mut before, after);
        }
    }
    returns
}

pub fn with_stable(
    mut returns: Vec<f64>,
    [index, skew, scale]: [f64; 3],
    random: &mut Random,
) -> Vec<f64> {
    returns.iter_mut().for_each(|r| *r += scale * stable(index, skew, random));
    returns
}

/// The returns of prices that are rounded to multiples of `tick`.
pub fn rounded(mut returns: Vec<f64>, tick: f64) -> Vec<f64> {
    let mut price = 0.0;
    let mut shown = 0.0;
    for r in &mut returns {
        price += *r;
        let ticks = f64::round(price / tick);
        *r = (ticks - shown) * tick;
        shown = ticks;
    }
    returns
}

/// Log volatility is a random walk that moves by `restlessness` per √day.
pub fn with_wandering_volatility(
    mut returns: Vec<f64>,
    restlessness: f64,
    random: &mut Random,
) -> Vec<f64> {
    let step = restlessness / (returns.len() as f64).sqrt();
    let mut log_volatility = 0.0;
    for r in &mut returns {
        log_volatility += step * normal(random);
        *r *= f64::exp(log_volatility);
    }
    returns
}

/// Each return has a volatility of its own, which makes normal ones Student's t with these degrees of `freedom`.
pub fn with_fat_tails(mut returns: Vec<f64>, freedom: u32, random: &mut Random) -> Vec<f64> {
    for r in &mut returns {
        let chi_square: f64 = (0..freedom).map(|_| normal(random).powi(2)).sum();
        *r *= (f64::from(freedom) / chi_square).sqrt();
    }
    returns
}

/// A row of [`as_shipped`]: its label, and what it does to Brownian returns.
pub type Variant = (&'static str, fn(Vec<f64>, &mut Random) -> Vec<f64>);

/// How often `tests` reject, guards included, on one day of 5-second returns.
pub fn as_shipped<const N: usize>(
    lab: &Lab<'_>,
    names: [&str; N],
    tests: fn(&Series) -> [Outcome; N],
    variants: &[Variant],
) -> Table {
    let design = "Days of 4,680 returns rejected at 5%, and days left undecided, in percent. \
                  Noise and scales are in standard deviations of one Brownian return.";
    let mut table = Table::new(
        format!("As shipped: {}", names.join(" and ")),
        design,
        names.into_iter().chain(["Undecided"]),
    );
    for (label, variant) in variants {
        let days = lab.replicate(&format!("{}: {label}", names[0]), |random| {
            tests(&Series::from_bars(variant(brownian(4680, random), random), Vec::new(), 0))
        });
        let rejected = (0..N).map(|test| Cell::rejections(days.iter().map(|day| day[test]), 0.05));
        table.row(
            *label,
            rejected.chain([Cell::rate(days.iter().map(|day| day[0].undecided.is_some()))]),
        );
    }
    table
}

/// Volatility three times the midday level at the open, and half as much again at the close.
pub fn with_u_shape(mut returns: Vec<f64>, _: &mut Random) -> Vec<f64> {
    let count = returns.len() as f64;
    for (index, r) in returns.iter_mut().enumerate() {
        let time = (index as f64 + 0.5) / count;
        *r *= 1.0 + 2.0 * (-20.0 * time).exp() + 0.5 * (-20.0 * (1.0 - time)).exp();
    }
    returns
}
