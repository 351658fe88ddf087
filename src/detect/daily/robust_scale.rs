//! The scale of the Brownian part of a series, from which the fine-grid tests take their cut-offs.

use crate::detect::{Series, Undecided};

/// Half-hours of a US session.
const BLOCKS: usize = 13;

/// The root mean square, after dropping values beyond four times itself until none is left.
pub(super) fn trimmed_rms(values: &[f64]) -> f64 {
    let (mut limit, mut last_count) = (f64::INFINITY, usize::MAX);
    loop {
        let (mut sum, mut count) = (0.0, 0);
        for value in values {
            let is_kept = value.abs() <= limit;
            sum += if is_kept { value * value } else { 0.0 };
            count += usize::from(is_kept);
        }
        let rms = (sum / count.max(1) as f64).sqrt();
        if count == last_count || rms == 0.0 {
            return rms;
        }
        (limit, last_count) = (limit.min(4.0 * rms), count);
    }
}

/// For each return, the factor by which its part of the day is more volatile than the whole, and
/// at least 1. Without it, one cut-off for the day takes the open for jumps.
pub(super) fn lifts(returns: &[f64]) -> Vec<f64> {
    let (n, whole) = (returns.len(), trimmed_rms(returns));
    let mut lifts = Vec::with_capacity(n);
    for block in 0..BLOCKS {
        let block = &returns[block * n / BLOCKS..(block + 1) * n / BLOCKS];
        let lift = if whole > 0.0 { (trimmed_rms(block) / whole).max(1.0) } else { 1.0 };
        lifts.extend(std::iter::repeat_n(lift, block.len()));
    }
    lifts
}

/// The returns in units of their Brownian standard deviation.
pub(super) fn standardised(series: &Series) -> Result<Vec<f64>, Undecided> {
    let scale = Undecided::Flat.positive(trimmed_rms(series.returns()))?;
    Ok(series.returns().iter().map(|r| r / scale).collect())
}

/// The t-statistic of the first autocorrelation of standardised returns, which noise makes negative.
pub(super) fn noise_score(standardised: &[f64]) -> f64 {
    let small = |x: f64| if x.abs() <= 8.0 { x } else { 0.0 };
    let products = standardised.windows(2).map(|pair| small(pair[0]) * small(pair[1]));
    let (sum, squares) = products.fold((0.0, 0.0), |(sum, squares), p| (sum + p, squares + p * p));
    if squares > 0.0 { sum / squares.sqrt() } else { 0.0 }
}
