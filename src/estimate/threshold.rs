//! Threshold variation that needs no hindsight.

use super::{Estimator, Horizon, LocalVariance, Mean, UNCHANGED, finite, sum_of};
use crate::market::BarLength;

/// Low enough to remove a jump, and high enough to cost about 1% of a diffusion's variance.
const CUT_SIGMAS: f64 = 4.0;

/// The sum of the squared returns that were within four local standard deviations when they came.
///
/// Mancini's (2009) estimator of integrated variance, cut at the [`LocalVariance`] known before
/// each return. The first eight price changes are never cut.
#[derive(Clone, Debug)]
pub struct ThresholdVariation {
    local: LocalVariance,
    squares: Mean,
}

impl ThresholdVariation {
    /// An estimator for returns over bars of length `bar`.
    pub fn new(horizon: Horizon, bar: BarLength) -> Self {
        Self { local: LocalVariance::new(bar), squares: Mean::new(horizon, 1) }
    }

    /// What it gives for a session's `stretches` between gaps, when it cuts at so many local standard deviations.
    pub(crate) fn of_session<'a>(
        bar: BarLength,
        cut: f64,
        stretches: impl Iterator<Item = &'a [f64]>,
    ) -> Option<f64> {
        let (mut local, mut sum, mut returns) = (LocalVariance::new(bar), 0.0, 0);
        for stretch in stretches {
            local.on_gap();
            // Whether the next price of a fine grid has changed is a coin toss, so the changes are found without a branch.
            let (mut changes, mut count) = (vec![0; stretch.len()], 0);
            for (index, r) in stretch.iter().enumerate() {
                changes[count] = index;
                count += usize::from(r.abs() >= UNCHANGED);
            }
            let mut next = 0;
            for &index in &changes[..count] {
                local.skip((index - std::mem::replace(&mut next, index + 1)) as u32);
                let r = stretch[index];
                sum += if local.is_beyond(r, cut) { 0.0 } else { r * r };
                local.push(r);
            }
            sum += sum_of(stretch, |r| if r.abs() < UNCHANGED { r * r } else { 0.0 });
            returns += stretch.len();
        }
        finite(sum).filter(|_| returns > 0)
    }

    /// The variance that sets the cut.
    pub fn local(&self) -> &LocalVariance {
        &self.local
    }
}

impl Estimator for ThresholdVariation {
    #[inline(always)]
    fn push(&mut self, log_return: f64) {
        let is_cut = self.local.is_beyond(log_return, CUT_SIGMAS);
        self.squares.push(Some(if is_cut { 0.0 } else { log_return * log_return }));
        self.local.push(log_return);
    }

    fn on_gap(&mut self) {
        self.local.on_gap();
    }

    fn value(&self) -> Option<f64> {
        self.squares.scaled(1, 1.0)
    }
}
