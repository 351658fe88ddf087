//! AJ's ratio on returns that are divided by the size of their neighbours.
//!
//! The published ratio is nearly blind on one day of real prices: its variance grows with the swings of
//! volatility, and its value depends on which returns happen to be paired. This form takes out the local
//! volatility, uses both pairings and allows for first-order noise. It is this project's own, and its
//! variance rests on simulation.

use std::f64::consts::FRAC_PI_2;

use crate::detect::shock::{LONG_SESSION, opening_factor};
use crate::detect::{Outcome, Series, Undecided, tails};
use crate::market::{BarLength, Nanos};

const LEAST_RETURNS: usize = 120;
/// A return's scale comes from those that are 2 to this many bars away.
const REACH: usize = 20;
/// A return counts for at most this many local sizes in its neighbours' scale, and in the autocorrelation.
const OUTLYING: f64 = 4.0;
/// No scale is under this share of the day's mean, or one tick in a lull would be a jump.
const LEAST_SCALE: f64 = 0.25;
/// The ratio's variance is this over n. It is twice that under known, constant volatility.
const VARIANCE: f64 = 24.0;

/// This project's form of AJ's test of the null of no jumps, for one whole session of returns that are `bar` apart.
///
/// The test was measured on one-minute bars. It takes fat tails and several small jumps for a jump.
pub fn aj_standardized(series: &Series, bar: BarLength) -> Outcome {
    let length = bar.nanos().saturating_mul(series.returns().len() as Nanos);
    aj_standardized_in(series, bar, length)
}

/// The test on returns from a session of `session_length`, of which they may cover only a part.
pub(crate) fn aj_standardized_in(
    series: &Series,
    bar: BarLength,
    session_length: Nanos,
) -> Outcome {
    let test = || {
        series.require(LEAST_RETURNS)?;
        let mut returns = series.returns().to_vec();
        if session_length < LONG_SESSION {
            deflate_opening(&mut returns, bar);
        }
        let ratio = ratio(&standardised(&returns)?)?;
        Ok(Outcome::of_ratio(ratio, 2.0, (VARIANCE / series.n()).sqrt(), tails::lower))
    };
    Outcome::or_undecided(test()).unless(series.is_stale(), Undecided::Stale)
}

/// Takes the usual burst of volatility after the opening out of the `returns`.
fn deflate_opening(returns: &mut [f64], bar: BarLength) {
    let minutes = f64::from(bar.seconds()) / 60.0;
    for (index, r) in returns.iter_mut().enumerate() {
        *r /= opening_factor(index as f64 * minutes);
    }
}

/// Each return in the standard deviations of its neighbours.
fn standardised(returns: &[f64]) -> Result<Vec<f64>, Undecided> {
    let sizes: Vec<f64> = returns.iter().map(|r| r.abs()).collect();
    let rough_scales = means_around(&sizes);
    let capped: Vec<f64> =
        sizes.iter().zip(rough_scales).map(|(size, scale)| size.min(OUTLYING * scale)).collect();
    let scales = means_around(&capped);
    let mean_scale = Undecided::Flat.positive(scales.iter().sum::<f64>() / scales.len() as f64)?;
    let deviation = |scale: f64| scale.max(LEAST_SCALE * mean_scale) * FRAC_PI_2.sqrt();
    Ok(returns.iter().zip(scales).map(|(r, scale)| r / deviation(scale)).collect())
}

/// For each of the `sizes`, the mean of those within [`REACH`], without itself and the two beside it.
fn means_around(sizes: &[f64]) -> Vec<f64> {
    let count = sizes.len();
    let mut totals = vec![0.0; count + 1];
    for (index, size) in sizes.iter().enumerate() {
        totals[index + 1] = totals[index] + size;
    }
    let mean = |index: usize| {
        let before = index.saturating_sub(REACH)..index.saturating_sub(1);
        let after = (index + 2).min(count)..(index + REACH + 1).min(count);
        let sum =
            (totals[before.end] - totals[before.start]) + (totals[after.end] - totals[after.start]);
        sum / (before.len() + after.len()) as f64
    };
    (0..count).map(mean).collect()
}

/// The fourth powers of all overlapping pairs against those of single returns, less what autocorrelation adds.
fn ratio(x: &[f64]) -> Result<f64, Undecided> {
    let ordinary = |x: f64| if x.abs() <= OUTLYING { x } else { 0.0 };
    let squares: f64 = x.iter().map(|x| ordinary(*x).powi(2)).sum();
    let products: f64 = x.windows(2).map(|pair| ordinary(pair[0]) * ordinary(pair[1])).sum();
    let autocorrelation = products / Undecided::Flat.positive(squares)?;
    let of_pairs: f64 = x.windows(2).map(|pair| (pair[0] + pair[1]).powi(4)).sum();
    let of_singles: f64 = x.windows(2).map(|pair| pair[0].powi(4) + pair[1].powi(4)).sum();
    Ok(of_pairs / of_singles / (1.0 + autocorrelation).powi(2))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_matches, normal_returns, vector};

    #[test]
    fn the_vectors_are_matched() {
        for name in ["coin-one-jump", "stock-no-jump", "stock-one-jump"] {
            let (returns, expected) = vector(&format!("standardized-aj/{name}"));
            let outcome = aj_standardized(&Series::new(returns).unwrap(), BarLength::ONE_MINUTE);
            assert_matches(outcome.ratio, &expected, "ratio");
            assert_matches(outcome.statistic, &expected, "statistic");
            assert_matches(outcome.p_value, &expected, "p_value");
            assert_eq!(outcome.undecided, None);
        }
    }

    #[test]
    fn dropping_the_first_return_keeps_a_rejection() {
        for seed in 0..20 {
            let mut returns = normal_returns(seed, 390, 1e-3);
            returns[200] = 0.03;
            for first in [0, 1] {
                let series = Series::new(returns[first..].to_vec()).unwrap();
                assert!(aj_standardized(&series, BarLength::ONE_MINUTE).p_value.unwrap() < 0.02);
            }
        }
    }
}
