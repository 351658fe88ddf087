//! Threshold variation that needs no hindsight.

use super::{Estimator, Horizon, LocalVariance, Mean};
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
    cut: f64,
}

impl ThresholdVariation {
    /// An estimator for returns over bars of length `bar`.
    pub fn new(horizon: Horizon, bar: BarLength) -> Self {
        Self { local: LocalVariance::new(bar), squares: Mean::new(horizon, 1), cut: CUT_SIGMAS }
    }

    /// The same, cut at so many local standard deviations.
    pub(crate) fn cut_at(self, cut: f64) -> Self {
        Self { cut, ..self }
    }

    /// The variance that sets the cut.
    pub fn local(&self) -> &LocalVariance {
        &self.local
    }
}

impl Estimator for ThresholdVariation {
    #[inline(always)]
    fn push(&mut self, log_return: f64) {
        let is_cut = self.local.is_beyond(log_return, self.cut);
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
