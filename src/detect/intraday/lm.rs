//! Lee and Mykland (2008).

use std::f64::consts::PI;

use super::Reading;
use super::bipower_scale::BipowerScale;
use crate::detect::Alpha;
use crate::estimate::{Horizon, finite};

/// The limiting law of the largest of a session's absolute normal returns.
///
/// Dumitru and Urga (2011), equation 10, without its μ₁: the variance here has the π/2.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Gumbel {
    centre: f64,
    rate: f64,
}

impl Gumbel {
    pub fn new(session_bars: usize) -> Self {
        let log_bars = (session_bars.max(3) as f64).ln();
        let rate = (2.0 * log_bars).sqrt();
        Self { centre: rate - (PI.ln() + log_bars.ln()) / (2.0 * rate), rate }
    }

    pub fn standardise(self, sigmas: f64) -> f64 {
        (sigmas - self.centre) * self.rate
    }

    pub fn tail(standardised: f64) -> f64 {
        -(-(-standardised).exp()).exp_m1()
    }
}

/// Measures a bar by the bipower variation of a window of bars before it.
///
/// The window runs back into earlier sessions: keep pushing, and leave out the overnight return.
#[derive(Clone, Debug)]
pub struct LeeMykland {
    law: Gumbel,
    scale: BipowerScale,
}

impl LeeMykland {
    /// The paper's window, `⌈√(252·n)⌉`: 141 for five-minute bars in a 6.5-hour session.
    pub fn usual_window(session_bars: usize) -> usize {
        (252.0 * session_bars as f64).sqrt().ceil() as usize
    }

    /// A test with a `window` of at least 3 bars, the tested one included.
    pub fn new(session_bars: usize, window: usize) -> Self {
        let earlier = window.max(3) - 1;
        let scale = BipowerScale::new(Horizon::latest(earlier), earlier);
        Self { law: Gumbel::new(session_bars), scale }
    }

    /// Judges a bar without learning from it. `None` until the window is full, and while over
    /// 20% of its returns are zero.
    pub fn judge(&self, log_return: f64) -> Option<Reading> {
        self.judge_by(self.sigma()?, log_return)
    }

    /// Judges a bar whose standard deviation is `sigma`.
    pub(crate) fn judge_by(&self, sigma: f64, log_return: f64) -> Option<Reading> {
        let sigmas = finite(log_return.abs() / sigma)?;
        Some(Reading { sigmas: Some(sigmas), p_value: Gumbel::tail(self.law.standardise(sigmas)) })
    }

    /// Adds a closed bar's return.
    pub fn push(&mut self, log_return: f64) {
        self.scale.push(log_return);
    }

    pub(crate) fn is_warm(&self) -> bool {
        self.scale.is_warm()
    }

    pub(crate) fn sigma(&self) -> Option<f64> {
        self.scale.sigma()
    }

    /// The paper's standardised statistic, with no guard against zero returns.
    pub(crate) fn statistic(&self, log_return: f64) -> Option<f64> {
        Some(self.law.standardise(log_return.abs() / self.scale.raw_sigma()?))
    }

    pub(crate) fn critical_sigmas(&self, alpha: Alpha) -> f64 {
        self.law.centre - (-(-alpha.get()).ln_1p()).ln() / self.law.rate
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn windows_and_critical_values_are_the_published_ones() {
        assert_eq!([78, 390].map(LeeMykland::usual_window), [141, 314]);
        let critical = |n| LeeMykland::new(n, 20).critical_sigmas(Alpha::new(0.05).unwrap());
        assert_close(critical(78), 3.5148770972, 1e-10);
        assert_close(critical(390), 3.88993834619, 1e-10);
    }
}
