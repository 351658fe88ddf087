//! What several instruments do together.

use serde::{Deserialize, Serialize};

use super::GapCause;
use crate::market::{BarLength, LocalTime, Symbol};

/// A bar in which at least three instruments, and 2% of those active, had a jump or a burst.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cojump {
    /// Unique to this event.
    pub id: String,
    /// `None` for the instruments that are in no named group.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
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

/// At least three instruments, and a fifth of those trading, have had a shock within five minutes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MarketShock {
    /// Unique to this event.
    pub id: String,
    /// `None` for the instruments that are in no named group.
    pub group: Option<String>,
    /// The end of those five minutes.
    pub time: LocalTime,
    /// Those instruments, in order.
    pub symbols: Vec<Symbol>,
    /// The instruments that were trading.
    pub active: usize,
    /// The median of their log returns. Of an instrument's shocks, the rarest counts.
    #[serde(rename = "return")]
    pub log_return: f64,
    /// The rarity of the median member's shock.
    pub once_in_days: f64,
    /// When that member's move started.
    pub from: LocalTime,
    /// If that move was across a gap, its cause.
    pub across: Option<GapCause>,
    /// The one that moved most.
    pub largest: Mover,
    /// Up to five whose shocks are ten times rarer than the median member's, rarest first.
    pub rarest: Vec<Mover>,
    /// The id of the first market shock of its episode.
    pub episode: String,
    /// Whether an earlier one of that episode has been reported.
    pub escalates: bool,
    /// The scheduled release that most members' moves fall on.
    pub release: Option<String>,
}

/// A member of a [`MarketShock`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Mover {
    /// The instrument.
    pub symbol: Symbol,
    /// The log return of its shock.
    #[serde(rename = "return")]
    pub log_return: f64,
    /// The rarity of its shock.
    pub once_in_days: f64,
}
