//! Tests of whether a price has jumps at all, over many days. They do not date a jump.
//!
//! The functions here are this project's forms of the tests of Corradi, Silvapulle and Swanson
//! (2018), and rest on simulation, not on proof. The paper's own forms are in [`published`]; with
//! stock-like volatility its tricity test rejects most jump-free histories.

pub mod published;

mod clustering;
mod history;
mod mean_jump;
mod scan;
mod skew;
mod tricity;

pub use clustering::clustering;
pub use history::History;
pub use mean_jump::mean_jump;
pub use skew::skew;
pub use tricity::tricity;

pub(crate) use history::{
    Extent, LEAST_DAYS, PUBLISHED_DAYS, WINDOW_DAYS, are_most_days_left_out, usual_length,
};

use super::{Outcome, Undecided};

pub(crate) type LongSpanTest = fn(&History) -> Outcome;

/// The tests by their names in events.
pub(crate) const TESTS: [(&str, LongSpanTest); 4] =
    [("tricity", tricity), ("skew", skew), ("mean_jump", mean_jump), ("clustering", clustering)];

/// `sum` over the root of the sum of the squared `terms`, or `if_zero` where they all are.
fn studentise(
    sum: f64,
    terms: impl IntoIterator<Item = f64>,
    if_zero: Undecided,
) -> Result<f64, Undecided> {
    Ok(sum / if_zero.positive(terms.into_iter().map(|term| term * term).sum::<f64>())?.sqrt())
}

#[cfg(test)]
mod tests;
