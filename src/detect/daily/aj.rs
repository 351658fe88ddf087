//! Aït-Sahalia and Jacod (2009), by default with the power p = 4 and bars of k = 2 times the length.
//!
//! Longer bars multiply the sum of the powers by `k^(p/2 − 1)` on a continuous path and leave it alone on
//! one with jumps, so jumps show in the lower tail.

use super::guarded;
use crate::detect::{Outcome, Parameters, Series, Undecided, tails};
use crate::estimate::{absolute_moment, four_fifths, mapped};

/// Aït-Sahalia and Jacod's (2009) test, with its variance from truncated returns.
pub fn aj_threshold(series: &Series) -> Outcome {
    aj_threshold_with(series, &Parameters::default())
}

/// Aït-Sahalia and Jacod's (2009) test, with its variance from multipower variations.
pub fn aj_power(series: &Series) -> Outcome {
    aj_power_with(series, &Parameters::default())
}

pub(super) fn aj_threshold_with(series: &Series, parameters: &Parameters) -> Outcome {
    guarded(series, || {
        let (limit, p) =
            (series.cut_off(parameters.aj_cut, parameters.aj_exponent)?, parameters.aj_p);
        let kept = series.returns().iter().filter(|r| r.abs() <= limit).map(|r| power(*r, p));
        let (once, twice) = kept.fold((0.0, 0.0), |(a, b), it| (a + it, b + it * it));
        let integral =
            |sum: f64, p: f64| Some(series.n().powf(p / 2.0 - 1.0) * sum / absolute_moment(p));
        outcome(series, parameters, [integral(once, p), integral(twice, 2.0 * p)])
    })
}

pub(super) fn aj_power_with(series: &Series, parameters: &Parameters) -> Outcome {
    /// Over runs of `⌊p⌋ + 1` returns, and twice as many.
    fn integrals<const M: usize, const N: usize>(series: &Series, p: f64) -> [Option<f64>; 2] {
        let factors = match p {
            4.0 => mapped(series.returns(), four_fifths),
            _ => mapped(series.returns(), |r| r.abs().powf(p / M as f64)),
        };
        [series.multipower::<M>(p, &factors), series.multipower::<N>(2.0 * p, &factors)]
    }
    let integrals = match parameters.aj_p {
        ..4.0 => integrals::<4, 8>,
        ..5.0 => integrals::<5, 10>,
        ..6.0 => integrals::<6, 12>,
        _ => integrals::<7, 14>,
    };
    guarded(series, || outcome(series, parameters, integrals(series, parameters.aj_p)))
}

#[inline]
fn power(r: f64, p: f64) -> f64 {
    if p == 4.0 { r.powi(4) } else { r.abs().powf(p) }
}

/// `integrals` estimate those of volatility to the powers p and 2p.
fn outcome(
    series: &Series,
    parameters: &Parameters,
    integrals: [Option<f64>; 2],
) -> Result<Outcome, Undecided> {
    let (p, k, returns) = (parameters.aj_p, parameters.aj_k, series.returns());
    series.require(6 * k)?;
    let [once, twice] = integrals.map(|it| Undecided::Flat.positive(it));
    let coarse: f64 = returns.chunks_exact(k).map(|bar| power(bar.iter().sum(), p)).sum();
    let fine: f64 = returns.iter().map(|r| power(*r, p)).sum();
    let variance = variance_constant(p, k as f64) * twice? / (series.n() * once?.powi(2));
    Ok(Outcome::of_ratio(
        coarse / fine,
        (k as f64).powf(p / 2.0 - 1.0),
        variance.sqrt(),
        tails::lower,
    ))
}

/// The paper's `M(p, k)`. Its `E|U|^p·|U + √(k−1)·V|^p` is a hypergeometric series in 1/k.
fn variance_constant(p: f64, k: f64) -> f64 {
    let terms = (0..60).map(f64::from).scan(1.0, |term, j| {
        let next = *term * (j - p / 2.0).powi(2) / ((j + 0.5) * (j + 1.0) * k);
        Some(std::mem::replace(term, next))
    });
    let joint: f64 = terms.take_while(|term| *term > 0.0).sum();
    k.powf(p - 2.0)
        * ((1.0 + k) * absolute_moment(2.0 * p) / absolute_moment(p).powi(2) + k
            - 1.0
            - 2.0 * k * joint)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, normal_returns};

    #[test]
    fn the_constant_is_the_papers_at_the_fourth_power() {
        for k in [2.0, 3.0, 4.0, 10.0] {
            assert_close(
                variance_constant(4.0, k),
                16.0 * k * (2.0 * k * k - k - 1.0) / 3.0,
                1e-12,
            );
        }
    }

    #[test]
    fn the_statistic_is_standard_normal_without_jumps_for_other_powers_and_bars() {
        for (p, k) in [("3.5", "2"), ("4", "3"), ("5", "4")] {
            let parameters = Parameters::of([("aj_p", p), ("aj_k", k), ("aj_cut", "8")]).unwrap();
            let days = Vec::from_iter(
                (0..300).map(|seed| Series::new(normal_returns(seed, 6000, 1e-3)).unwrap()),
            );
            for test in [aj_threshold_with, aj_power_with] {
                let mean = |power| {
                    days.iter()
                        .map(|day| test(day, &parameters).statistic.unwrap().powi(power))
                        .sum::<f64>()
                        / 300.0
                };
                assert!(
                    mean(1).abs() < 0.2 && (0.75..1.3).contains(&mean(2)),
                    "{p} {k}: {} {}",
                    mean(1),
                    mean(2)
                );
            }
        }
    }
}
