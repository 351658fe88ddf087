//! Aït-Sahalia and Jacod (2011): are there finitely or infinitely many jumps?
//!
//! "Finite" includes none, so these describe jumps only on a day when another test finds some.

use crate::detect::{Outcome, Parameters, Series, Undecided, tails};
use crate::estimate::{mapped, sums_of};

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
    let ratios = || {
        series.require(parameters.activity_least_returns)?;
        ActivitySums::of_day(series, parameters)?.ratios(parameters)
    };
    let has_zeros = series.zeros() as f64 / series.n().sqrt() > parameters.activity_zero_limit;
    let is_noisy = || series.robust_scale().noise_score < -parameters.activity_noise_limit;
    match ratios() {
        Ok(ratios) => ratios.map(|ratio| {
            ratio
                .outcome()
                .unless(has_zeros, Undecided::ZeroReturns)
                .unless(is_noisy(), Undecided::Noise)
        }),
        Err(reason) => [reason.into(); 2],
    }
}

/// A statistic that tends to `under_null` if its null holds, and to 1 otherwise.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ratio {
    value: f64,
    pub under_null: f64,
    variance: f64,
}

/// `Σ|x|^q` at index q, for q of 3, 4, 6, 7 and 8.
type PowerSums = [f64; 9];

/// The truncated power variations that both statistics are made of. Those of several days add up.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ActivitySums {
    /// The fourth powers of the returns on bars of k times the length.
    longer_bars: f64,
    /// The sums within the cut-off, without the returns after the last whole longer bar.
    within_longer_bars: PowerSums,
    within_cut: PowerSums,
    within_wider_cut: PowerSums,
}

/// The sums over the values within `widen` times their limit.
#[inline(always)]
fn power_sums(x: &[f64], limits: &[f64], widen: f64) -> PowerSums {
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

impl ActivitySums {
    /// The sums of a day's returns in its Brownian standard deviations, cut at its own level.
    pub fn of_day(series: &Series, parameters: &Parameters) -> Result<Self, Undecided> {
        let scale = series.robust_scale();
        let limits = mapped(&scale.lifts, |lift| parameters.activity_cut * lift);
        Ok(Self::new(scale.standardised()?, &limits, parameters))
    }

    /// The sums of the returns `x`, each of which has its own limit. A longer bar has that of its first return.
    pub fn new(x: &[f64], limits: &[f64], parameters: &Parameters) -> Self {
        let k = parameters.activity_k;
        let longer =
            x.chunks_exact(k).map(|bar| bar.iter().sum::<f64>()).zip(limits.iter().step_by(k));
        Self {
            longer_bars: longer
                .filter(|(x, limit)| x.abs() <= **limit)
                .map(|(x, _)| x.powi(4))
                .sum(),
            within_longer_bars: power_sums(&x[..x.len() / k * k], limits, 1.0),
            within_cut: power_sums(x, limits, 1.0),
            within_wider_cut: power_sums(x, limits, parameters.activity_gamma),
        }
    }

    /// Adds the sums of another `day`, as if its returns were multiplied by `unit`.
    pub fn add(&mut self, day: &Self, unit: f64) {
        self.longer_bars += day.longer_bars * unit.powi(4);
        for (own, other) in [
            (&mut self.within_longer_bars, day.within_longer_bars),
            (&mut self.within_cut, day.within_cut),
            (&mut self.within_wider_cut, day.within_wider_cut),
        ] {
            for (power, (sum, added)) in (0..).zip(own.iter_mut().zip(other)) {
                *sum += added * unit.powi(power);
            }
        }
    }

    /// S, whose null is finite activity, and S′, whose null is infinite activity.
    pub fn ratios(&self, parameters: &Parameters) -> Result<[Ratio; 2], Undecided> {
        let of_cut_offs = self.ratio_of_cut_offs(parameters);
        if of_cut_offs.variance <= 0.0 {
            return Err(Undecided::NotPositive);
        }
        Ok([self.ratio_of_bar_lengths(parameters), of_cut_offs])
    }

    /// Equations 33 and 38: truncated fourth powers on bars of k times the length against the series'.
    pub fn ratio_of_bar_lengths(&self, parameters: &Parameters) -> Ratio {
        let k = parameters.activity_k as f64;
        let b = self.within_longer_bars;
        // Equation 49 prints 3 for this 35, dividing by the wrong moment.
        let constant = 16.0 * k * (2.0 * k * k - k - 1.0) / 35.0;
        Ratio {
            value: self.longer_bars / b[4],
            under_null: k,
            variance: constant * b[8] / (b[4] * b[4]),
        }
    }

    /// Equations 40 and 44: how fourth powers gain on third powers when the cut-off is γ times as wide.
    pub fn ratio_of_cut_offs(&self, parameters: &Parameters) -> Ratio {
        let gamma = parameters.activity_gamma;
        let [narrow, wide] = [self.within_cut, self.within_wider_cut];
        let spread = |b: PowerSums, [third, fourth]: [f64; 2]| {
            third * b[6] / (b[3] * b[3]) + fourth * b[8] / (b[4] * b[4])
                - (third + fourth) * b[7] / (b[3] * b[4])
        };
        let wide_weights = [3, 4].map(|power| 1.0 - 2.0 * gamma.powi(-power));
        Ratio {
            value: wide[4] * narrow[3] / (narrow[4] * wide[3]),
            under_null: gamma,
            variance: gamma * gamma * (spread(narrow, [1.0, 1.0]) + spread(wide, wide_weights)),
        }
    }
}

impl Ratio {
    pub fn outcome(self) -> Outcome {
        Outcome::of_ratio(self.value, self.under_null, self.variance.sqrt(), tails::lower)
    }
}

#[cfg(test)]
mod tests {
    use super::super::robust_scale::trimmed_rms;
    use super::super::tests::{fine_vectors, reason_key};
    use super::*;
    use crate::detect::{Alpha, Decision};
    use crate::testing::{assert_matches, normal_returns};

    #[test]
    fn the_finite_activity_statistic_is_standard_normal_for_other_bars() {
        let parameters = Parameters::of([("activity_k", "3"), ("activity_cut", "12")]).unwrap();
        let statistic = |seed| {
            let day = Series::new(normal_returns(seed, 6000, 1e-3)).unwrap();
            both_activities(&day, &parameters)[0].statistic.unwrap()
        };
        let statistics: Vec<f64> = (0..300).map(statistic).collect();
        let moment = |power| statistics.iter().map(|z| z.powi(power)).sum::<f64>() / 300.0;
        assert!(moment(1).abs() < 0.2 && (0.75..1.3).contains(&moment(2)), "{}", moment(2));
    }

    #[test]
    fn the_vectors_are_matched() {
        for (series, expected) in fine_vectors("jump_activity") {
            let parameters = &Parameters::default();
            let [s, s_prime] =
                ActivitySums::of_day(&series, parameters).unwrap().ratios(parameters).unwrap();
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
