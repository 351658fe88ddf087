//! Moves across a time without prices.

use serde::{Deserialize, Serialize};

use crate::market::{LocalTime, Symbol};

/// From this many sigmas on, a gap that is no night is news.
const LARGE_GAP_SIGMAS: f64 = 10.0;

/// Why there were no prices for a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum GapCause {
    /// The market was shut between two sessions, weekends and holidays included.
    Night,
    /// A scheduled break within the session.
    Break,
    /// Trading in the instrument was halted.
    Halt,
    /// The feed was down.
    Outage,
    /// The daemon was not running.
    Restart,
    /// A long time without a tick on a market that does not close.
    Silence,
    /// A continuous futures symbol went on to its next contract.
    Roll,
}

/// The move across a time without prices. It is in no bar and no estimate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Gap {
    /// Unique to this event.
    pub id: String,
    /// The instrument.
    pub symbol: Symbol,
    /// Why there were no prices.
    pub cause: GapCause,
    /// The time of the last price before it.
    pub from: LocalTime,
    /// The time of the first price after it.
    pub time: LocalTime,
    /// The log return between those two.
    #[serde(rename = "return")]
    pub log_return: f64,
    /// Its size in local standard deviations times the root of the bars that the gap lasted.
    pub sigmas: Option<f64>,
    /// The last price before it, net of any declared split or dividend.
    pub price_before: f64,
    /// The first price after it.
    pub price_after: f64,
}

impl GapCause {
    /// Stored state numbers the causes by their place here, so new ones go last.
    pub(crate) const ALL: [Self; 7] = [
        Self::Night,
        Self::Break,
        Self::Halt,
        Self::Outage,
        Self::Restart,
        Self::Silence,
        Self::Roll,
    ];

    /// Its place in [`ALL`](Self::ALL).
    pub(crate) fn number(self) -> u8 {
        self as u8
    }

    /// The name used in events.
    pub fn name(self) -> &'static str {
        match self {
            Self::Night => "night",
            Self::Break => "break",
            Self::Halt => "halt",
            Self::Outage => "outage",
            Self::Restart => "restart",
            Self::Silence => "silence",
            Self::Roll => "roll",
        }
    }
}

impl Gap {
    /// Whether it is news: ten sigmas or more, and not between two sessions or contracts.
    pub fn is_large(&self) -> bool {
        !matches!(self.cause, GapCause::Night | GapCause::Roll)
            && self.sigmas.is_some_and(|sigmas| sigmas >= LARGE_GAP_SIGMAS)
    }
}
