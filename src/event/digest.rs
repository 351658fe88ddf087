//! What happened between two set times, for those who were not watching.

use serde::{Deserialize, Serialize};

use super::Pnl;
use crate::market::{LocalTime, Symbol};

/// What moved, what was held back or muted, and what failed. It goes only to a sink, and is not stored among the events.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Digest {
    /// Unique to this event.
    pub id: String,
    /// The start of the time that it covers.
    pub from: LocalTime,
    /// The end of that time.
    pub time: LocalTime,
    /// How many of the sink's instruments had a price in that time. A dry run does not know.
    pub instruments: Option<usize>,
    /// Each instrument's largest move in each direction, whatever became of it. The rarest come first.
    pub moves: Vec<DigestMove>,
    /// The moves among those that a rule held back. Those of the sink's hours come first.
    pub held: Vec<DigestMove>,
    /// The moves among those that were muted.
    pub muted: Vec<DigestMove>,
    /// What failed. What still does comes first.
    pub faults: Vec<DigestFault>,
    /// The mutes that are in force or to come.
    pub mutes: Vec<DigestMute>,
    /// How long the lists were before they were cut.
    pub totals: DigestTotals,
}

/// The lengths of the lists of a [`Digest`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DigestTotals {
    /// The length of `moves`.
    pub moves: usize,
    /// The length of `held`.
    pub held: usize,
    /// The length of `muted`.
    pub muted: usize,
    /// The length of `faults`.
    pub faults: usize,
}

/// A shock, a plain rule's move or a market shock in a [`Digest`]. A state keeps it until then, so its fields stay as they are.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DigestMove {
    /// The id of its event.
    pub id: String,
    /// The instrument, or `None` for a market shock.
    pub symbol: Option<Symbol>,
    /// How many members a market shock had.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub members: Option<usize>,
    /// The named group of a market shock.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// When the whole move started.
    pub from: LocalTime,
    /// When it was reported.
    pub time: LocalTime,
    /// The log return of the whole move, or a market shock's median.
    #[serde(rename = "return")]
    pub log_return: f64,
    /// The price that it started from, net of any split, dividend or roll since.
    pub price_before: Option<f64>,
    /// The latest price.
    pub price_now: Option<f64>,
    /// The log return from `price_before` to `price_now`.
    pub return_now: Option<f64>,
    /// The highest rarity of the instrument's shocks in this direction, if it had any.
    pub once_in_days: Option<f64>,
    /// The name of the plain rule, if the event is a rule's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rule: Option<String>,
    /// As in `2:1`, if the move may have been a split.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub possible_split: Option<String>,
    /// What the move has cost or made by now. For a market shock, it is what its alert said.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pnl: Vec<Pnl>,
    /// The rule that held it back, as the ledger names it.
    pub held_by: Option<String>,
    /// Why that rule applied, in prose that may change.
    pub reason: Option<String>,
}

/// Something that failed, in a [`Digest`]. A state keeps it until then, so its fields stay as they are.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DigestFault {
    /// What failed, in prose that may change.
    pub message: String,
    /// When it first failed.
    pub from: LocalTime,
    /// When it last recovered, or `None` if it still fails.
    pub until: Option<LocalTime>,
    /// How often it has failed.
    pub times: usize,
}

/// A mute in a [`Digest`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DigestMute {
    /// The names or patterns that are muted.
    pub symbols: String,
    /// When it starts, if that is still to come.
    pub from: Option<LocalTime>,
    /// When it ends.
    pub until: LocalTime,
    /// Why, in the words of whoever set it.
    pub reason: Option<String>,
}
