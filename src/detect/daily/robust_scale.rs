//! The scale of the Brownian part of a series, from which the fine-grid tests take their cut-offs.

use crate::detect::Undecided;
use crate::estimate::{mapped, sums_of};

/// Half-hours of a US session.
const MOST_BLOCKS: usize = 13;
/// Among fewer returns a jump can hardly be four times their root mean square, so it would pass for volatility.
pub(crate) const LEAST_BLOCK_RETURNS: usize = 26;

#[derive(Clone, Debug)]
pub(crate) struct RobustScale {
    /// For each return, the factor by which its part of the day is more volatile than the whole,
    /// and at least 1. Without it, one cut-off for the day takes the open for jumps.
    pub lifts: Vec<f64>,
    /// The Brownian standard deviation of one return.
    pub deviation: f64,
    /// The returns in units of their Brownian standard deviation; none if that is zero.
    standardised: Vec<f64>,
    /// The t-statistic of their first autocorrelation, which noise makes negative.
    pub noise_score: f64,
}

impl RobustScale {
    pub fn of(returns: &[f64]) -> Self {
        let (n, whole) = (returns.len(), trimmed_rms(returns));
        let mut lifts = Vec::with_capacity(n);
        let blocks = (n / LEAST_BLOCK_RETURNS).clamp(1, MOST_BLOCKS);
        for block in 0..blocks {
            let block = &returns[block * n / blocks..(block + 1) * n / blocks];
            let lift = if whole > 0.0 { (trimmed_rms(block) / whole).max(1.0) } else { 1.0 };
            lifts.extend(std::iter::repeat_n(lift, block.len()));
        }
        let standardised: Vec<f64> = match Undecided::Flat.positive(whole) {
            Ok(scale) => mapped(returns, move |r| r / scale),
            Err(_) => Vec::new(),
        };
        let [products, squared_products, _] = lag_sums(&standardised);
        let noise_score =
            if squared_products > 0.0 { products / squared_products.sqrt() } else { 0.0 };
        Self { lifts, deviation: whole, standardised, noise_score }
    }

    pub fn standardised(&self) -> Result<&[f64], Undecided> {
        if self.standardised.is_empty() { Err(Undecided::Flat) } else { Ok(&self.standardised) }
    }
}

/// The root mean square, after dropping values beyond four times itself until none is left.
pub(super) fn trimmed_rms(values: &[f64]) -> f64 {
    let (mut limit, mut last_count) = (f64::INFINITY, f64::INFINITY);
    loop {
        let [sum, count] = sums_of([values], move |[value]| {
            let is_kept = value * value <= limit;
            [if is_kept { value * value } else { 0.0 }, if is_kept { 1.0 } else { 0.0 }]
        });
        let mean = sum / count.max(1.0);
        if count == last_count || mean == 0.0 {
            return mean.sqrt();
        }
        (limit, last_count) = (limit.min(16.0 * mean), count);
    }
}

/// The sums of the products of adjacent small returns, of those products' squares, and of the returns' squares.
pub(crate) fn lag_sums(standardised: &[f64]) -> [f64; 3] {
    let small = |x: f64| if x.abs() <= 8.0 { x } else { 0.0 };
    let later = standardised.get(1..).unwrap_or_default();
    sums_of([later, standardised], |[later, earlier]| {
        let product = small(earlier) * small(later);
        [product, product * product, small(later).powi(2)]
    })
}
