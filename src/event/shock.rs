//! Moves that are rare for their instrument.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::{AfterMute, GapCause, Pnl, Window};
use crate::market::{LocalTime, MINUTE, Nanos, SECOND, Symbol, Timestamp};

/// A report that is no older than this, by the clock, is still of the same move.
pub(crate) const EPISODE: Nanos = 30 * MINUTE;

/// A sink hears of a move again once it is this many times rarer.
pub(crate) const FAR_RARER: f64 = 10.0;

/// A move over five minutes, an hour or a day that its instrument makes only once in many days.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shock {
    /// Unique to this event.
    pub id: String,
    /// The instrument.
    pub symbol: Symbol,
    /// The end of the bar in which the move ended.
    pub time: LocalTime,
    /// The window in which the move is rarest. This field, `whole`, `open_until` and `day_until` are
    /// `None` only in an event that was stored before shocks had windows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub window: Option<Window>,
    /// When the move started.
    pub from: LocalTime,
    /// The log return of the move.
    #[serde(rename = "return")]
    pub log_return: f64,
    /// The price that the move started from.
    pub price_before: f64,
    /// The price that it reached.
    pub price_after: f64,
    /// The largest move in the same direction that any window has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub whole: Option<WholeMove>,
    /// For the move across a gap, why there were no prices.
    pub across: Option<GapCause>,
    /// The size of the move, divided by the usual size of a move in the same window.
    pub score: f64,
    /// How seldom a day has such a score. Beyond `days_seen` it is an extrapolation.
    pub once_in_days: f64,
    /// The earlier days that this rests on, of at most 250.
    pub days_seen: usize,
    /// The last date with a larger move in its window, if the days that are kept have one.
    pub largest_since: Option<Date>,
    /// The id of the first shock of its episode.
    pub episode: String,
    /// Whether an earlier shock of that episode has been reported.
    pub escalates: bool,
    /// For a shock that came before its bar's end, the time of the tick that made it.
    pub tick_time: Option<LocalTime>,
    /// When its window's length of trading time has passed. Until then it counts towards a market shock.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub open_until: Option<LocalTime>,
    /// When a full session of trading time has passed. Until then a sink weighs later shocks against it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub day_until: Option<LocalTime>,
    /// Whether a bar of the move was a jump in its direction; `None` while its last bar is open.
    pub jump: Option<bool>,
    /// As in `2:1`, for a move across a night or a long silence that is close to the ratio of a split.
    pub possible_split: Option<String>,
    /// Whether its whole move began before a split, a dividend or a roll, for which the prices from before that are adjusted.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub adjusted: bool,
    /// The scheduled release that the move falls on.
    pub release: Option<String>,
    /// The names of all releases at that release's time, the most important first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub releases: Vec<String>,
    /// Whether it was found afterwards, in bars that were fetched to fill an outage.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub late: bool,
    /// Only in an alert to a sink: what the whole move cost or made on the desk's positions.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pnl: Vec<Pnl>,
    /// Only in an alert to a sink, and only if the move was muted at first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub after_mute: Option<AfterMute>,
    /// The highest rarity that its episode had before it, or 0.
    #[serde(skip)]
    pub(crate) days_before: f64,
}

/// The move that a [`Shock`] is a part of. It ends where the shock does, and may be the shock's own.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WholeMove {
    /// The shortest window that holds it.
    pub window: Window,
    /// When the whole move started.
    pub from: LocalTime,
    /// The price that the whole move started from.
    pub price_before: f64,
    /// The log return of the move.
    #[serde(rename = "return")]
    pub log_return: f64,
}

impl Shock {
    /// When it was known.
    pub(crate) fn known_at(&self) -> LocalTime {
        self.tick_time.unwrap_or(self.time)
    }

    pub(crate) fn is_rise(&self) -> bool {
        self.log_return > 0.0
    }

    /// The move that the shock is a part of, or the shock's own move if the event names no such move.
    pub(crate) fn whole_move(&self) -> WholeMove {
        self.whole.unwrap_or(WholeMove {
            window: Window::FiveMinutes,
            from: self.from,
            price_before: self.price_before,
            log_return: self.log_return,
        })
    }

    /// The time until which it counts towards a market shock.
    pub(crate) fn closes_at(&self) -> Timestamp {
        self.open_until.map_or(self.known_at().instant().plus(5 * MINUTE), LocalTime::instant)
    }

    /// Whether its rarity may be wrong by any amount: it rests on no earlier day, or the price may only have been split.
    pub(crate) fn is_doubtful(&self) -> bool {
        self.days_seen == 0 || self.possible_split.is_some()
    }

    pub(crate) fn span(&self) -> String {
        span(self.from, self.known_at(), self.across)
    }
}

/// The time of a move, as in `in 3 min` or `overnight`.
pub(crate) fn span(from: LocalTime, to: LocalTime, across: Option<GapCause>) -> String {
    const HOUR: i64 = 3600;
    match (across, to.instant().since(from.instant()) / SECOND) {
        (Some(GapCause::Night), _) if is_one_night(from.date_before(), to.date_before()) => {
            "overnight".to_owned()
        }
        (Some(GapCause::Night), _) => {
            format!("since the close of {}", from.date_before().strftime("%-d %B"))
        }
        (Some(cause), _) => format!("over the {}", cause.name()),
        (None, seconds @ ..60) => format!("in {} s", seconds.max(1)),
        (None, seconds) if seconds < 2 * HOUR => format!("in {} min", (seconds + 30) / 60),
        (None, seconds) if seconds < 36 * HOUR => format!("in {} h", (seconds + HOUR / 2) / HOUR),
        // Most of so long a time was a weekend, which a count of days would hide.
        (None, _) => format!("since {}", from.civil().strftime("%H:%M on %-d %B")),
    }
}

/// Whether no weekday lies between the two dates. A desk calls the move over a weekend overnight too.
fn is_one_night(closed: Date, opened: Date) -> bool {
    use jiff::ToSpan;
    let mut between = closed.series(1.day()).skip(1).take_while(|date| *date < opened);
    !between.any(crate::market::is_weekday)
}
