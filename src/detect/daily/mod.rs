//! Tests of one whole day. A p-value is valid for one look, at the close.
//!
//! The classic tests, [`bns`] to [`pz`], follow Dumitru and Urga (2011). Their null is a day
//! without jumps. They need 12 returns, and on a stale [`Series`] they give their figures but do
//! not decide. The other tests need a fine grid and have guards of their own.

mod abd;
mod activity;
mod aj;
mod aj_standardized;
mod bns;
mod cpr;
mod infinite_variation;
mod jo;
mod lm;
mod medrv;
mod minrv;
mod pre_averaged;
mod pz;
mod robust_scale;
mod rule;
mod windows;

pub use abd::abd;
pub use activity::{finite_activity, infinite_activity};
pub use aj::{aj_power, aj_threshold};
pub use aj_standardized::aj_standardized;
pub use bns::bns;
pub use cpr::cpr;
pub use infinite_variation::infinite_variation;
pub use jo::jo;
pub use lm::lm;
pub use medrv::medrv;
pub use minrv::minrv;
pub use pre_averaged::{PreAveraged, aj_preaveraged, aj_preaveraged_jumps};
pub use pz::{pz, pz_with_signs};
pub use rule::confirmed;

pub(crate) use activity::{ActivitySums, both_activities};
pub(crate) use aj_standardized::aj_standardized_in;
pub(crate) use infinite_variation::{Blocks, Fit, infinite_variation_with};
pub(crate) use pre_averaged::{RatioSums, fourth_power, no_jump_term};
pub(crate) use robust_scale::{LEAST_BLOCK_RETURNS, RobustScale, lag_sums};

use super::{Outcome, Parameters, Series, Undecided, tails};

/// What some of the classic tests need beside the day's returns.
pub(crate) struct Context<'a> {
    /// The returns of earlier sessions, end to end, and LM's window.
    pub earlier: &'a [f64],
    pub window: usize,
    /// Of PZ's weights.
    pub seed: u64,
    pub parameters: &'a Parameters,
}

pub(crate) type ClassicTest = fn(&Series, &Context<'_>) -> Outcome;

/// The classic tests by their names in events.
pub(crate) const CLASSIC: [(&str, ClassicTest); 10] = [
    ("bns", |series, _| bns(series)),
    ("abd", |series, _| abd(series)),
    ("lm", |series, context| lm(series, context.earlier, context.window)),
    ("aj_threshold", |series, context| aj::aj_threshold_with(series, context.parameters)),
    ("aj_power", |series, context| aj::aj_power_with(series, context.parameters)),
    ("jo", |series, _| jo(series)),
    ("minrv", |series, _| minrv(series)),
    ("medrv", |series, _| medrv(series)),
    ("cpr", |series, context| cpr::cpr_at(series, context.parameters.cpr_cut)),
    ("pz", |series, context| pz::pz_with(series, context.seed, context.parameters)),
];

const LEAST_RETURNS: usize = 12;

/// Runs a classic test behind the guards that they share.
fn classic(
    series: &Series,
    tail: impl FnOnce(f64) -> f64,
    statistic: impl FnOnce() -> Result<f64, Undecided>,
) -> Outcome {
    guarded(series, || Ok(Outcome::of(statistic(), tail)))
}

/// Runs a classic test that gives its whole outcome behind the same guards.
fn guarded(series: &Series, test: impl FnOnce() -> Result<Outcome, Undecided>) -> Outcome {
    let outcome = series.require(LEAST_RETURNS).and_then(|()| test());
    Outcome::or_undecided(outcome).unless(series.is_stale(), Undecided::Stale)
}

/// The ratio test of realized variance against a jump-robust variance and its quarticity.
///
/// `theta` is the asymptotic variance of their difference. Dumitru and Urga, equations 6 and 19.
fn ratio_test(series: &Series, theta: f64, robust: impl FnOnce() -> [Option<f64>; 2]) -> Outcome {
    guarded(series, || {
        let [variance, quarticity] = robust();
        let variance = Undecided::Flat.positive(variance)?;
        let kurtosis = (quarticity.ok_or(Undecided::Flat)? / (variance * variance)).max(1.0);
        let ratio = variance / series.realized_variance();
        let standard_error = (theta / series.n() * kurtosis).sqrt();
        Ok(Outcome::of(Ok((1.0 - ratio) / standard_error), tails::upper)
            .with_ratio(ratio, standard_error))
    })
}

#[cfg(test)]
mod tests;
