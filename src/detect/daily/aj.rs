//! Aït-Sahalia and Jacod (2009), with power 4 and bars of twice the length.
//!
//! Doubling the bar doubles the sum of fourth powers on a continuous path and leaves it alone on
//! one with jumps, so jumps show in the lower tail.

use super::classic;
use crate::detect::{Outcome, Series, Undecided, tails};

/// Aït-Sahalia and Jacod's (2009) test, with its variance from truncated returns.
pub fn aj_threshold(series: &Series) -> Outcome {
    classic(series, tails::lower, || {
        let limit = series.cut_off(4.0, 0.47)?;
        let kept = series.returns().iter().filter(|r| r.abs() <= limit);
        let (fourth, eighth) = kept.fold((0.0, 0.0), |(a, b), r| (a + r.powi(4), b + r.powi(8)));
        let n = series.n();
        statistic(series, Some(n * fourth / 3.0), Some(n.powi(3) * eighth / 105.0))
    })
}

/// Aït-Sahalia and Jacod's (2009) test, with its variance from multipower variations.
pub fn aj_power(series: &Series) -> Outcome {
    classic(series, tails::lower, || {
        let factors: Vec<f64> = series.returns().iter().map(|r| r.abs().powf(0.8)).collect();
        let factor = |j: usize| factors[j];
        statistic(series, series.multipower::<5>(4, factor), series.multipower::<10>(8, factor))
    })
}

/// `fourth` and `eighth` estimate the integrals of those powers of volatility.
fn statistic(series: &Series, fourth: Option<f64>, eighth: Option<f64>) -> Result<f64, Undecided> {
    let (fourth, eighth) = (Undecided::Flat.positive(fourth)?, Undecided::Flat.positive(eighth)?);
    let doubled: f64 =
        series.returns().chunks_exact(2).map(|pair| (pair[0] + pair[1]).powi(4)).sum();
    let variance = 160.0 / 3.0 * eighth / (series.n() * fourth * fourth);
    Ok((doubled / series.sum_of_powers(4) - 2.0) / variance.sqrt())
}
