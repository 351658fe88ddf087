//! What a move did to a desk's positions.

use serde::{Deserialize, Serialize};

/// What a move made or lost on the positions of one currency. Only an alert to a sink has it, and no stored event.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pnl {
    /// The profit, which is negative for a loss.
    pub amount: f64,
    /// The currency, if the table of positions names one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub currency: Option<String>,
    /// How many positions it adds up.
    pub positions: usize,
}
