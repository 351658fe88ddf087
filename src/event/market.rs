//! What several instruments do together.

use serde::{Deserialize, Serialize};

use super::{AfterMute, GapCause, Pnl, Shock};
use crate::market::{BarLength, LocalTime, MINUTE, Symbol, Timestamp};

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
    /// The names of all releases at that release's time, the most important first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub releases: Vec<String>,
}

/// A fifth or more of the instruments that are trading, and at least three, have had a shock in one direction.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MarketShock {
    /// Unique to this event.
    pub id: String,
    /// `None` for the instruments that are in no named group.
    pub group: Option<String>,
    /// When they were counted.
    pub time: LocalTime,
    /// Those instruments, in order.
    pub symbols: Vec<Symbol>,
    /// The instruments that were trading.
    pub active: usize,
    /// The median of their log returns. Of an instrument's shocks, the rarest counts.
    #[serde(rename = "return")]
    pub log_return: f64,
    /// The rarity of the member with which the count is reached, from the rarest down.
    pub once_in_days: f64,
    /// The earlier days that this rests on. This field, `first_shock_at` and `open_until` are `None`
    /// only in an event that was stored before shocks had windows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub days_seen: Option<usize>,
    /// When the median member's move started.
    pub from: LocalTime,
    /// If that move was across a gap, its cause.
    pub across: Option<GapCause>,
    /// Whether a fifth had their shock within five minutes. Otherwise the count was reached slowly.
    #[serde(default = "is_so")]
    pub at_once: bool,
    /// When the earliest of the members' shocks came.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_shock_at: Option<LocalTime>,
    /// When it closes, unless later shocks keep it open.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub open_until: Option<LocalTime>,
    /// The one that moved most.
    pub largest: Mover,
    /// The ten rarest members, rarest first.
    pub rarest: Vec<Mover>,
    /// Only in an alert to a sink with a budget: up to twenty members that have reached that sink's threshold.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reached: Vec<Mover>,
    /// The id of the first market shock of its episode.
    pub episode: String,
    /// Whether an earlier one of that episode has been reported.
    pub escalates: bool,
    /// The scheduled release that most members' moves fall on.
    pub release: Option<String>,
    /// The names of all releases at that release's time, the most important first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub releases: Vec<String>,
    /// Whether it was found afterwards, in bars that were fetched to fill an outage.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub late: bool,
    /// Only in an alert to a sink: what the members' whole moves cost or made on the desk's positions.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pnl: Vec<Pnl>,
    /// Only in an alert to a sink, and only if the move was muted at first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub after_mute: Option<AfterMute>,
    /// The highest [counted rarity](Self::counted_rarity) that its episode had before it, or 0.
    #[serde(skip)]
    pub(crate) days_before: f64,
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
    /// The log return of that shock's whole move; `None` only in an event from before shocks had windows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub whole_return: Option<f64>,
    /// The rarity of its shock.
    pub once_in_days: f64,
}

/// Before shocks had windows, every market shock came at once.
fn is_so() -> bool {
    true
}

impl MarketShock {
    pub(crate) fn is_rise(&self) -> bool {
        self.log_return > 0.0
    }

    /// When it closes, unless later shocks keep it open.
    pub(crate) fn closes_at(&self) -> Timestamp {
        self.open_until.map_or(self.time.instant().plus(5 * MINUTE), LocalTime::instant)
    }

    /// Whether its rarity rests on no earlier day.
    pub(crate) fn is_doubtful(&self) -> bool {
        self.days_seen == Some(0)
    }

    /// The rarity of its third-rarest member.
    pub(crate) fn third_rarity(&self) -> f64 {
        self.rarest.get(2).map_or(self.once_in_days, |third| third.once_in_days)
    }

    /// The highest `min_days` of a sink that it reaches, which three members can do as well as its own rarity.
    pub(crate) fn counted_rarity(&self) -> f64 {
        self.once_in_days.max(self.third_rarity())
    }
}

impl Mover {
    pub(crate) fn of(shock: &Shock) -> Self {
        Self {
            symbol: shock.symbol.clone(),
            log_return: shock.log_return,
            whole_return: Some(shock.whole_move().log_return),
            once_in_days: shock.once_in_days,
        }
    }
}
