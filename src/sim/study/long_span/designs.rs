//! Jump-free five-minute returns over many days.

use std::f64::consts::LN_2;

use crate::sim::diffusion::Heston;
use crate::sim::{Random, normal};

pub const BARS: usize = 78;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Design {
    /// The paper's Heston model, with its parameters per day and its Euler step for the price.
    Paper { correlation: f64, vol: f64 },
    /// The same with a trapezoid step, which keeps the skewness that arises within a step.
    Heston { correlation: f64 },
    /// About 1% a day, with a slow and a fast factor in log volatility and a mild U-shape.
    Stock,
    /// The same with volatility 3.7 times its mean in the first bar.
    SteepOpen,
    /// The same with a fast factor three times as wide.
    Wild,
}

impl Design {
    pub fn returns(self, days: usize, random: &mut Random) -> Vec<f64> {
        let mild =
            |time: f64| 0.88929 + 0.75 * (-10.0 * time).exp() + 0.25 * (-10.0 * (1.0 - time)).exp();
        let steep =
            |time: f64| 0.7 + 3.5 * (-24.0 * time).exp() + 1.1 * (-15.0 * (1.0 - time)).exp();
        match self {
            Self::Paper { correlation, vol } => heston(correlation, vol, false, days, random),
            Self::Heston { correlation } => heston(correlation, 0.5, true, days, random),
            Self::Stock => stock(0.3, -0.5, mild, days, random),
            Self::SteepOpen => stock(0.3, -0.5, steep, days, random),
            Self::Wild => stock(0.9, -0.3, mild, days, random),
        }
    }
}

fn heston(
    correlation: f64,
    vol: f64,
    is_trapezoid: bool,
    days: usize,
    random: &mut Random,
) -> Vec<f64> {
    const STEPS_A_BAR: usize = 4;
    let dt = 1.0 / (STEPS_A_BAR * BARS) as f64;
    let law = Heston { mean: 0.16, speed: 5.0, vol, correlation };
    let mut variance = law.stationary_variance(random);
    let mut step = || {
        let shock = dt.sqrt() * normal(random);
        let before = variance;
        variance = law.next_variance(before, dt, shock);
        let (common, mean_variance) = if is_trapezoid {
            (
                before.sqrt().midpoint(variance.sqrt()) * shock - vol * dt / 4.0,
                before.midpoint(variance),
            )
        } else {
            (before.sqrt() * shock, before)
        };
        0.1 * dt
            + correlation * common
            + ((1.0 - correlation * correlation) * dt * mean_variance).sqrt() * normal(random)
    };
    (0..days * BARS).map(|_| (0..STEPS_A_BAR).map(|_| step()).sum()).collect()
}

/// Two Ornstein-Uhlenbeck factors, with half-lives of 35 days and half a day.
fn stock(
    fast_sd: f64,
    correlation: f64,
    shape: impl Fn(f64) -> f64,
    days: usize,
    random: &mut Random,
) -> Vec<f64> {
    let dt = 1.0 / BARS as f64;
    let laws = [(LN_2 / 35.0, 0.4), (LN_2 / 0.5, fast_sd)];
    let vols = laws.map(|(speed, sd): (f64, f64)| sd * (2.0 * speed).sqrt());
    let mut factors = laws.map(|(_, sd)| sd * normal(random));
    let profile: Vec<f64> = (0..BARS).map(|bar| 0.01 * shape((bar as f64 + 0.5) * dt)).collect();
    let bar = |usual: &f64| {
        let before = (factors[0] + factors[1]).exp();
        let shocks = [(); 2].map(|()| dt.sqrt() * normal(random));
        for index in 0..2 {
            factors[index] += -laws[index].0 * factors[index] * dt + vols[index] * shocks[index];
        }
        let after = (factors[0] + factors[1]).exp();
        let common = before.midpoint(after) * (shocks[0] + shocks[1])
            - before * (vols[0] + vols[1]) * dt / 2.0;
        let own = ((1.0 - 2.0 * correlation * correlation)
            * dt
            * (before * before).midpoint(after * after))
        .sqrt();
        usual * (correlation * common + own * normal(random))
    };
    profile.iter().cycle().take(days * BARS).map(bar).collect()
}
