//! What several instruments do together.

use serde::{Deserialize, Serialize};

use crate::market::{BarLength, LocalTime, Symbol};

/// A bar in which at least three instruments, and 2% of those active, had a jump or a burst.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cojump {
    /// Unique to this event.
    pub id: String,
    /// The bar's end.
    pub time: LocalTime,
    /// The bar's length.
    #[serde(rename = "bar_seconds")]
    pub bar: BarLength,
    /// Those instruments, in order.
    pub symbols: Vec<Symbol>,
    /// The instruments that were trading.
    pub active: usize,
    /// The median of their log returns.
    #[serde(rename = "return")]
    pub log_return: f64,
    /// The scheduled release that the bar falls on.
    pub release: Option<String>,
}
