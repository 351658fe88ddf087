//! Incremental estimators of variance, over a session or a rolling window.
//!
//! Each takes equally spaced log returns, one at a time, in amortised constant time. None ever
//! subtracts one float from a running sum, so none drifts. Results are not annualised.
//!
//! ```
//! use jumpwatch::estimate::{Bipower, Estimator, Horizon};
//!
//! let mut bipower = Bipower::new(Horizon::Session);
//! assert_eq!(bipower.value(), None);
//! bipower.push(0.01);
//! bipower.push(-0.02);
//! assert!((bipower.value().unwrap() - std::f64::consts::PI * 2e-4).abs() < 1e-18);
//! ```

mod local;
mod multipower;
mod pre_averaging;
mod roots;
mod sums;
mod threshold;
mod window;

pub use local::LocalVariance;
pub use multipower::{
    Bipower, MedRq, MedRv, MinRq, MinRv, QuadpowerQuarticity, RealizedVariance, TripowerQuarticity,
};
pub use pre_averaging::{NoiseVariance, PreAveragedVariance};
pub use threshold::ThresholdVariation;
pub use window::Horizon;

pub(crate) use local::{Surprise, UNCHANGED, VarianceTracker};
pub(crate) use multipower::{RunEstimator, Runs, absolute_moment};
#[cfg(test)]
pub(crate) use pre_averaging::Triangle;
pub(crate) use pre_averaging::{DeferredVariance, PreAverage};
pub(crate) use roots::{four_fifths, four_thirds, log_of_ratio, logs_of_ratios};
pub(crate) use sums::{mapped, sum_of, sum_of_runs, sums_of, vectorised};
pub(crate) use window::Mean;

/// An estimate that is kept up to date return by return.
pub trait Estimator {
    /// Adds the next log return, which must be finite.
    fn push(&mut self, log_return: f64);

    /// Says that the next return does not follow the last, so that no term joins the two.
    fn on_gap(&mut self);

    /// The estimate, or `None` while it is undefined. Never NaN or infinite.
    fn value(&self) -> Option<f64>;
}

/// `min` for values that are never NaN, where a plain comparison is one instruction and not five.
#[inline(always)]
pub(crate) fn least(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
pub(crate) fn most(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// Turns an overflow into "undefined".
pub(crate) fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

#[cfg(test)]
mod tests;
