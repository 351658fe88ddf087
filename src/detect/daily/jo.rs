use super::classic;
use crate::detect::{Outcome, Series, Undecided, tails};

/// Jiang and Oomen (2008): does the swap variance differ from realized variance?
///
/// The sign of the statistic is the direction of the jump. Returns must be fractions, not percent.
pub fn jo(series: &Series) -> Outcome {
    classic(series, tails::two_sided, || {
        let factor = |j: usize| series.returns()[j].abs() * series.returns()[j].abs().sqrt();
        let omega = 15.0 / 9.0 * Undecided::Flat.positive(series.multipower::<4>(6.0, factor))?;
        let (bipower, gap) = (Undecided::Flat.positive(series.bipower())?, swap_gap(series));
        Ok(series.n() * bipower / omega.sqrt() * gap / (series.sum_of_powers(2) + gap))
    })
}

/// Swap variance less realized variance, summed term by term: their difference loses most digits.
pub(super) fn swap_gap(series: &Series) -> f64 {
    let term = |&r: &f64| {
        if r.abs() < 0.01 {
            r.powi(3) / 3.0 * (1.0 + r / 4.0 * (1.0 + r / 5.0 * (1.0 + r / 6.0 * (1.0 + r / 7.0))))
        } else {
            2.0 * (r.exp_m1() - r) - r * r
        }
    };
    series.returns().iter().map(term).sum()
}
