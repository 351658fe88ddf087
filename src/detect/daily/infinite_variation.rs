//! Kong's lack-of-fit test for jumps of infinite variation.
//!
//! Returns are divided by the volatility of the block before them, and their distribution is
//! compared with the normal law within one standard deviation.

use crate::detect::{Outcome, Series, Undecided, tails};

/// The argument of the characteristic function, for returns of unit variance.
const U: f64 = 0.5;
/// The largest of 11 points of a Brownian bridge is about its supremum less this.
const GRID_SHIFT: f64 = 0.15;
const LEAST_RETURNS: usize = 360;

/// Kong's test of the null that any jumps are of finite variation.
///
/// It is a diagnostic: it rejects whenever returns are not locally normal, for any reason.
pub fn infinite_variation(series: &Series) -> Outcome {
    let guarded = || {
        series.require(LEAST_RETURNS)?;
        let x = series.robust_scale().standardised()?;
        let pairs = (484 * x.len() / 625).isqrt();
        let fit = Fit::new(x, pairs, pairs.div_ceil(2))?;
        let has_zeros = series.zeros() as f64 / series.n() * fit.used.sqrt() > 0.75;
        Ok(Outcome::of(Ok(fit.statistic()), p_value)
            .unless(has_zeros, Undecided::ZeroReturns)
            .unless(series.robust_scale().noise_score.abs() > 4.0, Undecided::Noise))
    };
    guarded().unwrap_or_else(|reason: Undecided| reason.into())
}

/// The empirical distribution of the rescaled returns at −1, −0.8, …, 1.
pub(crate) struct Fit {
    cdf: [f64; 11],
    used: f64,
}

fn grid_point(index: usize) -> f64 {
    (index as f64 - 5.0) / 5.0
}

impl Fit {
    /// From blocks of `pairs` pairs of returns, using the first `taken` returns of each.
    pub fn new(x: &[f64], pairs: usize, taken: usize) -> Result<Self, Undecided> {
        let (mut below, mut used) = ([0.0; 11], 0.0);
        let blocks = x.chunks_exact(2 * pairs);
        for (earlier, block) in blocks.clone().zip(blocks.skip(1)) {
            let sigma = Undecided::Flat.positive(block_variance(earlier))?.sqrt();
            for y in block[..taken].iter().map(|x| x / sigma) {
                // A tie counts half, or zero returns alone would reject.
                for (index, count) in below.iter_mut().enumerate() {
                    *count +=
                        f64::from(y < grid_point(index)) + f64::from(y == grid_point(index)) / 2.0;
                }
                used += 1.0;
            }
        }
        Ok(Self { cdf: below.map(|count| count / used), used })
    }

    pub fn statistic(&self) -> f64 {
        let misfits =
            self.cdf.iter().enumerate().map(|(i, cdf)| (cdf - tails::lower(grid_point(i))).abs());
        self.used.sqrt() * misfits.fold(0.0, f64::max)
    }
}

/// From the characteristic function of differenced returns, which jumps barely move.
fn block_variance(block: &[f64]) -> f64 {
    let pairs = (block.len() / 2) as f64;
    let cosines: f64 = block
        .chunks_exact(2)
        .map(|pair| if pair[0] == pair[1] { 1.0 } else { (U * (pair[1] - pair[0])).cos() })
        .sum();
    let decay = -(cosines / pairs).max(pairs.sqrt().recip()).ln();
    (decay - decay.sinh().powi(2) / pairs) / (U * U)
}

/// Kolmogorov's law, shifted for the grid.
fn p_value(statistic: f64) -> f64 {
    let z = statistic + GRID_SHIFT;
    let terms = (1..=100)
        .map(|i: i32| (-1f64).powi(i - 1) * (-2.0 * (f64::from(i) * z).powi(2)).exp())
        .take_while(|term| *term != 0.0);
    (2.0 * terms.fold(0.0, |sum, term| sum + term)).clamp(0.0, 1.0)
}

#[cfg(test)]
mod tests {
    use super::super::tests::{fine_vectors, reason_key};
    use super::*;
    use crate::detect::{Alpha, Decision};
    use crate::testing::{assert_close, assert_matches};

    #[test]
    fn the_vectors_are_matched() {
        for (series, expected) in fine_vectors("infinite_variation") {
            let outcome = infinite_variation(&series);
            assert_matches(outcome.statistic, &expected, "statistic");
            assert_matches(outcome.p_value, &expected, "p");
            assert_eq!(expected["reason"].as_str(), reason_key(outcome));
            let rejects = outcome.decision(Alpha::new(0.05).unwrap()) == Decision::Reject;
            assert_eq!(expected["verdict"] == "infinite_variation", rejects);

            let fit = Fit::new(series.robust_scale().standardised().unwrap(), 60, 30).unwrap();
            assert_matches(fit.used, &expected, "used");
            assert_eq!(expected["cdf"], serde_json::json!(fit.cdf));
            assert_close(p_value(expected["critical_value"].as_f64().unwrap()), 0.05, 1e-8);
        }
    }
}
