//! A move that was muted, and is sent after all.

use serde::{Deserialize, Serialize};

use crate::market::LocalTime;

/// Where a muted move stood when its mute ended. Only an alert to a sink has it, and no stored event.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AfterMute {
    /// When the mute ended.
    pub time: LocalTime,
    /// The log return from the start of the whole move to the price at that time. For a market shock it is the median.
    #[serde(rename = "return")]
    pub log_return: f64,
}
