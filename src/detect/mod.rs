//! Tests for jumps: bar by bar, on a whole day, and over many days.
//!
//! ```
//! use jumpwatch::detect::{Alpha, Decision, Series, daily};
//!
//! let mut returns: Vec<f64> = (1..=78).map(|i| 1e-3 * f64::from(i).sin()).collect();
//! returns[40] = 0.02;
//! let outcome = daily::medrv(&Series::new(returns)?);
//! assert_eq!(outcome.decision(Alpha::default()), Decision::Reject);
//! # Ok::<(), jumpwatch::detect::NonFiniteReturn>(())
//! ```

pub mod daily;
pub mod intraday;
pub mod long_span;
pub mod pool;

mod alpha;
pub(crate) mod assessment;
mod outcome;
mod parameters;
pub(crate) mod periodicity;
mod series;
pub(crate) mod shock;
pub(crate) mod tails;

pub use alpha::{Alpha, AlphaError};
pub use assessment::ready::assess;
pub use outcome::{Decision, Outcome, Undecided};
pub use parameters::{ParameterError, Parameters};
pub use series::{NonFiniteReturn, Series};
