use super::{bns, ratio_test};
use crate::detect::{Outcome, Series};

/// A return is cut at three local standard deviations.
const CUT_SQUARED: f64 = 9.0;
/// `E[|U|^γ given |U| > 3] / 3^γ` of a standard normal `U`, for γ = 1 and 4/3.
const MEAN_BEYOND_CUT: [f64; 2] = [1.094_366_218_310_144_8, 1.129_357_410_285_364];
/// Bars on each side that enter a bar's local variance.
const REACH: usize = 25;
const MOST_PASSES: usize = 50;

/// Corsi, Pirino and Renò (2010): as [`bns`](fn@super::bns), with large returns replaced by what a
/// diffusion would give. It finds adjacent jumps, which bipower variation takes for volatility.
pub fn cpr(series: &Series) -> Outcome {
    ratio_test(series, bns::THETA, || corrected_estimates(series))
}

/// Corrected threshold bipower variation and tripower quarticity.
pub(super) fn corrected_estimates(series: &Series) -> [Option<f64>; 2] {
    let squares: Vec<f64> = series.returns().iter().map(|r| r * r).collect();
    let limits = squared_limits(&squares);
    let factor = |j: usize, beyond: f64, power: fn(f64) -> f64| {
        if squares[j] > limits[j] { beyond * power(limits[j]) } else { power(squares[j]) }
    };
    [
        series.multipower::<2>(2, |j| factor(j, MEAN_BEYOND_CUT[0], f64::sqrt)),
        series
            .multipower::<3>(4, |j| factor(j, MEAN_BEYOND_CUT[1], |square| square.powf(2.0 / 3.0))),
    ]
}

/// Each bar's cut-off, from a Gaussian-weighted mean of the squares around it that are not cut.
fn squared_limits(squares: &[f64]) -> Vec<f64> {
    let n = squares.len();
    let mut limits = vec![f64::INFINITY; n];
    let mut kept = vec![1.0; n];
    for _ in 0..MOST_PASSES {
        let kept_squares: Vec<f64> = squares.iter().zip(&kept).map(|(s, k)| s * k).collect();
        let sums = smooth(&kept_squares).into_iter().zip(smooth(&kept));
        for (limit, (sum, weight)) in limits.iter_mut().zip(sums) {
            if weight > 0.0 {
                *limit = CUT_SQUARED * sum / weight;
            }
        }
        let now_kept: Vec<f64> = (0..n).map(|j| f64::from(squares[j] <= limits[j])).collect();
        if std::mem::replace(&mut kept, now_kept) == kept {
            break;
        }
    }
    limits
}

/// Weighted sums of each value's neighbours, without the two that touch it.
fn smooth(values: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0; values.len()];
    for distance in (2..=REACH).take_while(|&distance| distance < values.len()) {
        let weight = (-(distance as f64 / REACH as f64).powi(2) / 2.0).exp();
        sums.iter_mut().zip(&values[distance..]).for_each(|(sum, later)| *sum += weight * later);
        sums[distance..].iter_mut().zip(values).for_each(|(sum, earlier)| *sum += weight * earlier);
    }
    sums
}
