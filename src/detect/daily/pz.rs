use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::classic;
use crate::detect::{Outcome, Parameters, Series, Undecided, tails};

/// Podolskij and Ziggel (2010): is any variance left above the truncation level?
///
/// With no return above that level the statistic is noise from its random weights, so a share
/// alpha of calm days rejects by coin toss. The same `seed` gives the same weights.
pub fn pz(series: &Series, seed: u64) -> Outcome {
    pz_with(series, seed, &Parameters::default())
}

pub(super) fn pz_with(series: &Series, seed: u64, parameters: &Parameters) -> Outcome {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    weighted(series, |_| rng.random(), parameters)
}

/// [`pz`] with given weights: 1.05 for the returns, counted from 0, at which `is_up` holds, and
/// 0.95 for the others.
pub fn pz_with_signs(series: &Series, is_up: impl FnMut(usize) -> bool) -> Outcome {
    weighted(series, is_up, &Parameters::default())
}

fn weighted(
    series: &Series,
    mut is_up: impl FnMut(usize) -> bool,
    parameters: &Parameters,
) -> Outcome {
    classic(series, tails::upper, || {
        let (limit, tau) =
            (series.cut_off(parameters.pz_cut, parameters.pz_exponent)?, parameters.pz_tau);
        let (mut excess, mut fourth_powers) = (0.0, 0.0);
        for (index, r) in series.returns().iter().enumerate() {
            let lost_weight = if is_up(index) { -tau } else { tau };
            if r.abs() <= limit {
                excess += r * r * lost_weight;
                fourth_powers += r.powi(4);
            } else {
                excess += r * r;
            }
        }
        Ok(excess / (tau * Undecided::Flat.positive(fourth_powers)?.sqrt()))
    })
}
