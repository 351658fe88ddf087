//! Moves that are rare for their instrument.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::GapCause;
use crate::market::{LocalTime, MINUTE, Nanos, SECOND, Symbol};

/// An episode lasts until so long has passed without a report.
pub(crate) const EPISODE: Nanos = 30 * MINUTE;

/// Within an episode, a sink hears only of what is so many times rarer.
pub(crate) const FAR_RARER: f64 = 10.0;

/// A move of up to five bars, or across a gap, that its instrument makes only once in many days.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shock {
    /// Unique to this event.
    pub id: String,
    /// The instrument.
    pub symbol: Symbol,
    /// The end of the bar in which the move ended.
    pub time: LocalTime,
    /// When the move started.
    pub from: LocalTime,
    /// Its log return.
    #[serde(rename = "return")]
    pub log_return: f64,
    /// The price that it started from.
    pub price_before: f64,
    /// The price that it reached.
    pub price_after: f64,
    /// For the move across a gap, why there were no prices.
    pub across: Option<GapCause>,
    /// Its size over the usual size of such a move.
    pub score: f64,
    /// How seldom a day has such a score. Beyond `days_seen` it is an extrapolation.
    pub once_in_days: f64,
    /// The earlier days that this rests on, of at most 250.
    pub days_seen: usize,
    /// The last date with a larger move, if the days that are kept have one.
    pub largest_since: Option<Date>,
    /// The id of the first shock of its episode.
    pub episode: String,
    /// Whether an earlier shock of that episode has been reported.
    pub escalates: bool,
    /// For a shock that came before its bar closed, the time of the tick that made it.
    pub tick_time: Option<LocalTime>,
    /// Whether a bar of the move was a jump; `None` while its last bar is open.
    pub jump: Option<bool>,
    /// As in `2:1`, for a night's move that is close to the ratio of a split.
    pub possible_split: Option<String>,
    /// The scheduled release that the move falls on.
    pub release: Option<String>,
    /// Whether it was found afterwards, in bars that were fetched to fill an outage.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub late: bool,
    /// The rarity of its episode's report before it, or 0.
    #[serde(skip)]
    pub(crate) days_before: f64,
}

impl Shock {
    /// When it was known.
    pub(crate) fn known_at(&self) -> LocalTime {
        self.tick_time.unwrap_or(self.time)
    }

    pub(crate) fn span(&self) -> String {
        span(self.from, self.known_at(), self.across)
    }
}

/// The time of a move, as in `in 3 min` or `overnight`.
pub(crate) fn span(from: LocalTime, to: LocalTime, across: Option<GapCause>) -> String {
    match (across, to.instant().since(from.instant()) / SECOND) {
        (Some(GapCause::Night), _) => "overnight".to_owned(),
        (Some(cause), _) => format!("over the {}", cause.name()),
        (None, seconds @ ..60) => format!("in {} s", seconds.max(1)),
        (None, seconds @ 60..7200) => format!("in {} min", (seconds + 30) / 60),
        (None, seconds) => format!("in {} h", (seconds + 1800) / 3600),
    }
}
