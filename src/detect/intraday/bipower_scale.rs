//! The standard deviation by which the textbook tests measure a bar.

use crate::detect::series::STALE_ZERO_SHARE;
use crate::estimate::{Bipower, Estimator, Horizon, Mean};

#[derive(Clone, Debug)]
pub(super) struct BipowerScale {
    bipower: Bipower,
    zeros: Mean,
    least_returns: usize,
}

impl BipowerScale {
    pub fn new(horizon: Horizon, least_returns: usize) -> Self {
        Self { bipower: Bipower::new(horizon), zeros: Mean::new(horizon, 1), least_returns }
    }

    pub fn push(&mut self, log_return: f64) {
        self.bipower.push(log_return);
        self.zeros.push(Some(f64::from(log_return == 0.0)));
    }

    pub fn is_warm(&self) -> bool {
        self.zeros.returns() >= self.least_returns
    }

    /// The standard deviation of one return, whatever the share of zeros behind it.
    pub fn raw_sigma(&self) -> Option<f64> {
        let variance = self.bipower.value()? / self.zeros.returns() as f64;
        (self.is_warm() && variance > 0.0).then(|| variance.sqrt())
    }

    pub fn sigma(&self) -> Option<f64> {
        self.raw_sigma()
            .filter(|_| self.zeros.value().is_some_and(|share| share <= STALE_ZERO_SHARE))
    }
}
