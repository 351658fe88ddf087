//! A split or a dividend that was taken out of a price's move.

use serde::{Deserialize, Serialize};

use crate::market::{LocalTime, Symbol};

/// A declared split or dividend was applied. Shocks, plain rules and the gap take their move net of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Action {
    /// Unique to this event.
    pub id: String,
    /// The instrument.
    pub symbol: Symbol,
    /// The time of the first price without it.
    pub time: LocalTime,
    /// The new shares for each old one, such as 10 for a split of 10:1.
    pub split: Option<f64>,
    /// The cash for each share, after any split.
    pub dividend: Option<f64>,
    /// The last price before it.
    pub price_before: f64,
    /// That price net of the action, from which the move is taken.
    pub price_adjusted: f64,
}
