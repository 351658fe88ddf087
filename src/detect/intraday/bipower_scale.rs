//! The standard deviation by which the textbook tests measure a bar.

use std::collections::VecDeque;

use crate::detect::series::STALE_ZERO_SHARE;
use crate::estimate::{Bipower, Estimator, Horizon};

#[derive(Clone, Debug)]
pub(super) struct BipowerScale {
    bipower: Bipower,
    horizon: Horizon,
    /// Whether each return of a rolling window is zero.
    are_zero: VecDeque<bool>,
    /// Within the horizon.
    zeros: usize,
    returns: usize,
    least_returns: usize,
}

impl BipowerScale {
    pub fn new(horizon: Horizon, least_returns: usize) -> Self {
        Self {
            bipower: Bipower::new(horizon),
            horizon,
            are_zero: VecDeque::new(),
            zeros: 0,
            returns: 0,
            least_returns,
        }
    }

    #[inline]
    pub fn push(&mut self, log_return: f64) {
        self.bipower.push(log_return);
        if let Horizon::Rolling(window) = self.horizon {
            if self.returns == window.get() {
                self.zeros -= usize::from(self.are_zero.pop_front() == Some(true));
                self.returns -= 1;
            }
            self.are_zero.push_back(log_return == 0.0);
        }
        self.zeros += usize::from(log_return == 0.0);
        self.returns += 1;
    }

    pub fn is_warm(&self) -> bool {
        self.returns >= self.least_returns
    }

    /// The standard deviation of one return, whatever the share of zeros behind it.
    #[inline]
    pub fn raw_sigma(&self) -> Option<f64> {
        let variance = self.bipower.per_return()?;
        (self.is_warm() && variance > 0.0).then(|| variance.sqrt())
    }

    #[inline]
    pub fn sigma(&self) -> Option<f64> {
        self.raw_sigma().filter(|_| self.zeros as f64 <= STALE_ZERO_SHARE * self.returns as f64)
    }
}
