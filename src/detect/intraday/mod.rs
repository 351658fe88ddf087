//! Tests of each bar as it closes, which use only the past.
//!
//! [`Calibrated`] keeps its false-alarm budget when volatility moves. [`Abd`] and [`LeeMykland`]
//! are the textbook tests, which do not.

mod abd;
mod bipower_scale;
mod calibrated;
mod lm;
mod periodic_lm;

pub use abd::Abd;
pub use calibrated::Calibrated;
pub use lm::LeeMykland;

pub(crate) use lm::Gumbel;
pub(crate) use periodic_lm::{FACTOR_DAYS, PeriodicLm};

/// How unusual one bar's return is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// The unsigned return in standard deviations, or `None` for the first move of a session.
    pub sigmas: Option<f64>,
    /// The chance that a whole jump-free session holds a bar this extreme. Compare it with alpha.
    pub p_value: f64,
}
