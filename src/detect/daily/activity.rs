//! Aït-Sahalia and Jacod (2011): are there finitely or infinitely many jumps?
//!
//! "Finite" includes none, so these describe jumps only on a day when another test finds some.

use crate::detect::{Outcome, Parameters, Series, Undecided, tails};
use crate::estimate::{mapped, sums_of};

/// With fewer, up to a third of infinite-activity days pass as finite.
const LEAST_RETURNS: usize = 1500;

/// Aït-Sahalia and Jacod's (2011) test of the null that jumps are finitely many, or none.
pub fn finite_activity(series: &Series) -> Outcome {
    both_activities(series, &Parameters::default())[0]
}

/// Aït-Sahalia and Jacod's (2011) test of the null that jumps are infinitely many.
///
/// Its p-value is conservative: the Brownian part lifts the statistic.
pub fn infinite_activity(series: &Series) -> Outcome {
    both_activities(series, &Parameters::default())[1]
}

/// The tests of finite and of infinite activity, which share most of their work.
///
/// The paper's sizes are flat from a cut of 7 on.
pub(crate) fn both_activities(series: &Series, parameters: &Parameters) -> [Outcome; 2] {
    let x = match series.require(LEAST_RETURNS).and_then(|()| series.robust_scale().standardised())
    {
        Ok(x) => x,
        Err(reason) => return [reason.into(); 2],
    };
    let limits = mapped(&series.robust_scale().lifts, |lift| parameters.activity_cut * lift);
    let ratios = [Ratio::of_bar_lengths(x, &limits), Ratio::of_cut_offs(x, &limits)];
    if ratios[1].variance <= 0.0 {
        return [Undecided::NotPositive.into(); 2];
    }
    let has_zeros = series.zeros() as f64 / series.n().sqrt() > 2.0;
    let is_noisy = series.robust_scale().noise_score < -2.0;
    ratios.map(|ratio| {
        ratio.outcome().unless(has_zeros, Undecided::ZeroReturns).unless(is_noisy, Undecided::Noise)
    })
}

/// A statistic that tends to 2 under its null and to 1 otherwise.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ratio {
    value: f64,
    variance: f64,
}

/// `Σ|x|^q` at index q, for q of 3, 4, 6, 7 and 8, over the values within `widen` times their limit.
#[inline(always)]
fn power_sums(x: &[f64], limits: &[f64], widen: f64) -> [f64; 9] {
    let [third, fourth, sixth, seventh, eighth] = sums_of(
        [x, limits],
        #[inline(always)]
        move |[x, limit]| {
            let size = if x.abs() <= widen * limit { x.abs() } else { 0.0 };
            let (third, fourth) = (size.powi(3), size.powi(4));
            [third, fourth, third * third, third * fourth, fourth * fourth]
        },
    );
    [0.0, 0.0, 0.0, third, fourth, 0.0, sixth, seventh, eighth]
}

impl Ratio {
    /// Equations 33 and 38: truncated fourth powers on bars of twice the length against the series'.
    pub fn of_bar_lengths(x: &[f64], limits: &[f64]) -> Self {
        let pairs = x.chunks_exact(2).map(|pair| pair[0] + pair[1]).zip(limits.iter().step_by(2));
        let doubled: f64 =
            pairs.filter(|(x, limit)| x.abs() <= **limit).map(|(x, _)| x.powi(4)).sum();
        let b = power_sums(&x[..x.len() / 2 * 2], limits, 1.0);
        // Equation 49 prints 160/3, dividing by the wrong moment.
        Self { value: doubled / b[4], variance: 32.0 / 7.0 * b[8] / (b[4] * b[4]) }
    }

    /// Equations 40 and 44: how fourth powers gain on third powers when the cut-off doubles.
    pub fn of_cut_offs(x: &[f64], limits: &[f64]) -> Self {
        let (l, u) = (power_sums(x, limits, 1.0), power_sums(x, limits, 2.0));
        let spread = |s: [f64; 9], [a, b, c]: [f64; 3]| {
            a * s[6] / (s[3] * s[3]) + b * s[8] / (s[4] * s[4]) - c * s[7] / (s[3] * s[4])
        };
        let variance = 4.0 * (spread(l, [1.0, 1.0, 2.0]) + spread(u, [0.75, 0.875, 1.625]));
        Self { value: u[4] * l[3] / (l[4] * u[3]), variance }
    }

    pub fn outcome(self) -> Outcome {
        Outcome::of_ratio(self.value, 2.0, self.variance.sqrt(), tails::lower)
    }
}

#[cfg(test)]
mod tests {
    use super::super::robust_scale::trimmed_rms;
    use super::super::tests::{fine_vectors, reason_key};
    use super::*;
    use crate::detect::{Alpha, Decision};
    use crate::testing::assert_matches;

    #[test]
    fn the_vectors_are_matched() {
        for (series, expected) in fine_vectors("jump_activity") {
            let x = series.robust_scale().standardised().unwrap();
            let limits: Vec<f64> =
                series.robust_scale().lifts.iter().map(|lift| 8.0 * lift).collect();
            let (s, s_prime) = (Ratio::of_bar_lengths(x, &limits), Ratio::of_cut_offs(x, &limits));
            let (finite, infinite) = (finite_activity(&series), infinite_activity(&series));
            for (key, actual) in [
                ("scale", Some(trimmed_rms(series.returns()))),
                ("s", Some(s.value)),
                ("var", Some(s.variance)),
                ("s_prime", Some(s_prime.value)),
                ("var_prime", Some(s_prime.variance)),
                ("zero_share", series.zero_share()),
                ("z_noise", Some(series.robust_scale().noise_score)),
                ("z_finite", finite.statistic),
                ("p_finite", finite.p_value),
                ("z_infinite", infinite.statistic),
                ("p_infinite", infinite.p_value),
            ] {
                assert_matches(actual, &expected, key);
            }
            let verdict = match [finite, infinite].map(|o| o.decision(Alpha::new(0.05).unwrap())) {
                [Decision::Reject, Decision::Keep] => "infinite",
                [Decision::Keep, Decision::Reject] => "finite",
                _ => "undecided",
            };
            assert_eq!(expected["verdict"], verdict);
            assert_eq!(expected["reason"].as_str(), reason_key(finite));
        }
    }
}
