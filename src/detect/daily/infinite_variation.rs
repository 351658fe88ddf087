//! Kong's lack-of-fit test for jumps of infinite variation.
//!
//! Returns are divided by the volatility of the block before them, and their distribution is
//! compared with the normal law within one standard deviation.

use std::f64::consts::TAU;

use crate::detect::{Outcome, Parameters, Series, Undecided, tails};

/// The largest of 11 points of a Brownian bridge is about its supremum less this.
const GRID_SHIFT: f64 = 0.15;
/// Volatility that moves within a block bends the law of Brownian returns by up to this, on a simulated stock.
/// So small a misfit is lost in one day's error, but a pooled year would be rejected for it.
const VOLATILITY_MISFIT: f64 = 0.006;
const LEAST_RETURNS: usize = 360;

/// Kong's test of the null that any jumps are of finite variation.
///
/// It is a diagnostic: it rejects whenever returns are not locally normal, for any reason.
pub fn infinite_variation(series: &Series) -> Outcome {
    infinite_variation_with(series, &Parameters::default())
}

pub(crate) fn infinite_variation_with(series: &Series, parameters: &Parameters) -> Outcome {
    let test = || {
        let blocks = Blocks::for_day(series, parameters)?;
        let fit = Fit::new(series.robust_scale().standardised()?, blocks)?;
        let has_zeros =
            series.zeros() as f64 / series.n() * fit.used.sqrt() > parameters.kong_zero_limit;
        let is_noisy = series.robust_scale().noise_score.abs() > parameters.kong_noise_limit;
        Ok(Outcome::of(Ok(fit.statistic()), p_value)
            .unless(has_zeros, Undecided::ZeroReturns)
            .unless(is_noisy, Undecided::Noise))
    };
    Outcome::or_undecided(test())
}

/// How a day is cut up: the paper's k, m and u.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Blocks {
    /// A block has this many pairs of returns, and so many of its first returns are tested.
    pub pairs: usize,
    pub taken: usize,
    /// The argument of the characteristic function, for returns of unit variance.
    pub argument: f64,
}

impl Blocks {
    /// The blocks of a day, which has to have four of them.
    pub fn for_day(series: &Series, parameters: &Parameters) -> Result<Self, Undecided> {
        series.require(parameters.kong_k.map_or(LEAST_RETURNS, |pairs| 8 * pairs))?;
        let pairs = parameters.kong_k.unwrap_or((484 * series.returns().len() / 625).isqrt());
        let taken = parameters.kong_m.unwrap_or(pairs.div_ceil(2)).min(pairs);
        Ok(Self { pairs, taken, argument: parameters.kong_u })
    }
}

/// The empirical distribution of the rescaled returns at −1, −0.8, …, 1. Those of several days add up.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Fit {
    below: [f64; 11],
    used: f64,
    /// The sum of 1/k over the used returns, as the error in a block's volatility bends their law by that much.
    inverse_pairs: f64,
}

fn grid_point(index: usize) -> f64 {
    (index as f64 - 5.0) / 5.0
}

impl Fit {
    /// The paper's form, in which a block's first returns are divided by the volatility of the block before.
    pub fn new(x: &[f64], blocks: Blocks) -> Result<Self, Undecided> {
        let mut fit = Self::default();
        let all = x.chunks_exact(2 * blocks.pairs);
        for (earlier, block) in all.clone().zip(all.skip(1)) {
            fit.count(&block[..blocks.taken], earlier, blocks)?;
        }
        Ok(fit)
    }

    /// The form for a pool of days, in which the volatility comes from as many returns on both sides.
    ///
    /// Volatility falls all morning, so the block before overstates it. Over many days that alone would reject.
    pub fn centred(x: &[f64], blocks: Blocks) -> Result<Self, Undecided> {
        let mut fit = Self::default();
        let before = blocks.pairs.div_ceil(2) * 2;
        let after = 2 * blocks.pairs - before;
        for stretch in x.chunks_exact(before + blocks.taken + after) {
            let (earlier, rest) = stretch.split_at(before);
            let (tested, later) = rest.split_at(blocks.taken);
            fit.count(tested, &[earlier, later].concat(), blocks)?;
        }
        Ok(fit)
    }

    /// Counts the `tested` returns in the standard deviations of the `others`.
    fn count(&mut self, tested: &[f64], others: &[f64], blocks: Blocks) -> Result<(), Undecided> {
        let sigma = Undecided::Flat.positive(block_variance(others, blocks.argument))?.sqrt();
        for y in tested.iter().map(|x| x / sigma) {
            // A tie counts half, or zero returns alone would reject.
            for (index, count) in self.below.iter_mut().enumerate() {
                *count +=
                    f64::from(y < grid_point(index)) + f64::from(y == grid_point(index)) / 2.0;
            }
        }
        self.used += tested.len() as f64;
        self.inverse_pairs += tested.len() as f64 / blocks.pairs as f64;
        Ok(())
    }

    pub fn add(&mut self, day: &Self) {
        for (count, added) in self.below.iter_mut().zip(day.below) {
            *count += added;
        }
        self.used += day.used;
        self.inverse_pairs += day.inverse_pairs;
    }

    pub fn statistic(&self) -> f64 {
        self.distance(|point| [tails::lower(point); 2], 0.0)
    }

    /// The test of a pool, whose statistic allows for what would bend the law of Brownian returns as well.
    ///
    /// Zero returns may come from rounding, which leaves the law alone, or from stale prices, which heap it up
    /// at zero. Only what lies outside both laws counts.
    pub fn pooled_outcome(&self, zero_share: f64, autocorrelation: f64) -> Outcome {
        let normal = |point: f64| {
            // A block's variance comes from differences of adjacent returns, which autocorrelation changes.
            let point = point * (1.0 - autocorrelation).sqrt();
            let density = (-point * point / 2.0).exp() / TAU.sqrt();
            tails::lower(point)
                - (point.powi(3) + point) * density * self.inverse_pairs / (4.0 * self.used)
        };
        let stale = |point: f64| {
            let of_zeros = f64::from(point > 0.0) + f64::from(point == 0.0) / 2.0;
            zero_share * of_zeros + (1.0 - zero_share) * normal(point * (1.0 - zero_share).sqrt())
        };
        Outcome::of(
            Ok(self.distance(|point| [normal(point), stale(point)], VOLATILITY_MISFIT)),
            p_value,
        )
    }

    /// The root of the used returns times their distribution's largest distance from the band between two `laws`,
    /// which is widened by a `margin`.
    fn distance(&self, laws: impl Fn(f64) -> [f64; 2], margin: f64) -> f64 {
        let misfit = |(index, below): (usize, &f64)| {
            let [one, other] = laws(grid_point(index));
            let share = below / self.used;
            (share - one.max(other)).max(one.min(other) - share) - margin
        };
        self.used.sqrt() * self.below.iter().enumerate().map(misfit).fold(0.0, f64::max)
    }
}

/// From the characteristic function of differenced returns, which jumps barely move.
fn block_variance(block: &[f64], argument: f64) -> f64 {
    let pairs = (block.len() / 2) as f64;
    let cosines: f64 = block
        .chunks_exact(2)
        .map(|pair| if pair[0] == pair[1] { 1.0 } else { (argument * (pair[1] - pair[0])).cos() })
        .sum();
    let decay = -(cosines / pairs).max(pairs.sqrt().recip()).ln();
    (decay - decay.sinh().powi(2) / pairs) / (argument * argument)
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

            let fit = Fit::new(
                series.robust_scale().standardised().unwrap(),
                Blocks { pairs: 60, taken: 30, argument: 0.5 },
            )
            .unwrap();
            assert_matches(fit.used, &expected, "used");
            assert_eq!(expected["cdf"], serde_json::json!(fit.below.map(|count| count / fit.used)));
            assert_close(p_value(expected["critical_value"].as_f64().unwrap()), 0.05, 1e-8);
        }
    }
}
