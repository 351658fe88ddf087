//! Andersen, Bollerslev and Dobrev (2007), on the session so far.

use super::Reading;
use super::bipower_scale::BipowerScale;
use crate::detect::{Alpha, tails};
use crate::estimate::{Horizon, finite};

const LEAST_BARS: usize = 30;

/// Measures a bar by the bipower variation of the session's bars before it, from 30 bars on.
#[derive(Clone, Debug)]
pub struct Abd {
    session_bars: f64,
    scale: BipowerScale,
    /// The last day's, on a market that never closes, until this day has enough bars.
    carried: Option<f64>,
}

impl Abd {
    /// A test for one session of `session_bars` bars.
    pub fn new(session_bars: usize) -> Self {
        let scale = BipowerScale::new(Horizon::Session, LEAST_BARS);
        Self { session_bars: session_bars.max(1) as f64, scale, carried: None }
    }

    /// Judges a bar without learning from it. `None` while the test warms up, or while over 20%
    /// of the returns behind it are zero.
    pub fn judge(&self, log_return: f64) -> Option<Reading> {
        let sigmas = finite(log_return.abs() / self.sigma()?)?;
        let p_value = tails::any_of(self.session_bars, tails::two_sided(sigmas));
        Some(Reading { sigmas: Some(sigmas), p_value })
    }

    /// Adds a closed bar's return.
    pub fn push(&mut self, log_return: f64) {
        self.scale.push(log_return);
    }

    /// Starts the next day of a market that has not stopped.
    pub(crate) fn carry_over(&mut self) {
        self.carried = self.sigma();
        self.scale = BipowerScale::new(Horizon::Session, LEAST_BARS);
    }

    pub(crate) fn sigma(&self) -> Option<f64> {
        if self.scale.is_warm() { self.scale.sigma() } else { self.carried }
    }

    pub(crate) fn critical_sigmas(&self, alpha: Alpha) -> f64 {
        tails::critical_maximum(self.session_bars, alpha.get())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn it_waits_for_thirty_bars_and_leaves_the_tested_bar_out() {
        let mut abd = Abd::new(390);
        for _ in 0..30 {
            assert_eq!(abd.judge(0.01), None);
            abd.push(1e-3);
        }
        let sigma = 1e-3 * std::f64::consts::FRAC_PI_2.sqrt();
        assert_close(abd.judge(-0.01).unwrap().sigmas.unwrap(), 0.01 / sigma, 1e-12);
    }

    #[test]
    fn it_is_silent_while_over_a_fifth_of_the_returns_are_zero() {
        let mut abd = Abd::new(390);
        [[1e-3; 32].as_slice(), &[0.0; 8]].concat().into_iter().for_each(|r| abd.push(r));
        assert!(abd.judge(0.01).is_some());
        abd.push(0.0);
        assert_eq!(abd.judge(0.01), None);
    }
}
