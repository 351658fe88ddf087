use super::guarded;
use crate::detect::{Outcome, Series, Undecided, tails};
use crate::estimate::{mapped, sum_of};

/// Jiang and Oomen (2008): does the swap variance differ from realized variance?
///
/// The sign of the statistic is the direction of the jump. Returns must be fractions, not percent.
pub fn jo(series: &Series) -> Outcome {
    guarded(series, || {
        let factors = mapped(series.returns(), |r| r.abs() * r.abs().sqrt());
        let omega = 15.0 / 9.0 * Undecided::Flat.positive(series.multipower::<4>(6.0, &factors))?;
        let (bipower, gap) = (Undecided::Flat.positive(series.bipower())?, swap_gap(series));
        let swap_variance = series.realized_variance() + gap;
        let standard_error = omega.sqrt() / (series.n() * bipower);
        let outcome = Outcome::of(Ok(gap / swap_variance / standard_error), tails::two_sided);
        Ok(outcome.with_ratio(series.realized_variance() / swap_variance, standard_error))
    })
}

/// Swap variance less realized variance, summed term by term: their difference loses most digits.
pub(super) fn swap_gap(series: &Series) -> f64 {
    // The series of the exponential, from its cube on.
    let of_small = |r: f64| {
        r.powi(3)
            * (1.0 / 3.0
                + r * (1.0 / 12.0 + r * (1.0 / 60.0 + r * (1.0 / 360.0 + r * (1.0 / 2520.0)))))
    };
    let large = series.returns().iter().filter(|r| r.abs() >= 0.01);
    let of_large: f64 = large.map(|r| 2.0 * (r.exp_m1() - r) - r * r).sum();
    sum_of(series.returns(), |r| if r.abs() < 0.01 { of_small(r) } else { 0.0 }) + of_large
}
