//! Moves that pass a plain rule.

use serde::{Deserialize, Serialize};

use super::{AfterMute, Pnl};
use crate::market::{LocalTime, Symbol};

/// A price that is as far from the highest or lowest of a window, or from the last close, as a rule asks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RuleMove {
    /// Unique to this event.
    pub id: String,
    /// The rule's name.
    pub rule: String,
    /// The instrument.
    pub symbol: Symbol,
    /// When the move started.
    pub from: LocalTime,
    /// The time of the price that passed the rule.
    pub time: LocalTime,
    /// The log return between the two.
    #[serde(rename = "return")]
    pub log_return: f64,
    /// The price that the move started from.
    pub price_before: f64,
    /// The price that passed the rule.
    pub price_after: f64,
    /// The id of the rule's first report of this move; `None` only in an event that was stored before rules had episodes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub episode: Option<String>,
    /// Whether the move was reported before, and has grown by half since.
    #[serde(default)]
    pub escalates: bool,
    /// Whether the move began before a split, a dividend or a roll, for which `price_before` is adjusted.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub adjusted: bool,
    /// The ratio, such as `10:1`, if the move may be a split that nobody has declared.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub possible_split: Option<String>,
    /// The scheduled release that the move falls on.
    pub release: Option<String>,
    /// The names of all releases at that release's time, the most important first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub releases: Vec<String>,
    /// Whether it was found afterwards, in bars that were fetched to fill an outage.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub late: bool,
    /// Only in an alert to a sink: what the move cost or made on the desk's positions.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pnl: Vec<Pnl>,
    /// Only in an alert to a sink, and only if the move was muted at first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub after_mute: Option<AfterMute>,
}
