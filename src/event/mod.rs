//! What jumpwatch reports. Each [`Event`] serialises as one JSON object with a `type`.
//!
//! Returns are log returns, and variances are per session. An `id` is opaque ASCII, and the same
//! whenever the same event is computed again.
//!
//! The lines of `--json` deserialise again. Pass over one that does not, as later versions add types.
//!
//! ```
//! use jumpwatch::event::{Event, GapCause};
//!
//! let line = r#"{"type":"gap","id":"gap/XYZ/2024-03-20T15:00:00Z","symbol":"XYZ","cause":"halt",
//!     "from":"2024-03-20T10:55:00-04:00","time":"2024-03-20T11:00:00-04:00",
//!     "return":-0.105,"sigmas":42.0,"price_before":100.0,"price_after":90.0}"#;
//! let Event::Gap(gap) = serde_json::from_str(line)? else { panic!("it is a gap") };
//! assert!(gap.cause == GapCause::Halt && gap.is_large());
//! # Ok::<(), serde_json::Error>(())
//! ```

mod action;
mod after_mute;
mod bar;
mod day;
mod digest;
mod gap;
mod market;
mod overlap;
mod pnl;
mod rule_move;
mod shock;
mod status;

use std::fmt::Display;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};

pub use action::Action;
pub use after_mute::AfterMute;
pub use bar::{Detector, Flags, Move, Retraction, RollingVariance, Warning};
pub(crate) use day::LargestMove;
pub use day::{Change, Day, Summary, Verdict};
pub use digest::{Digest, DigestFault, DigestMove, DigestMute, DigestTotals};
pub use gap::{Gap, GapCause};
pub use market::{Cojump, MarketShock, Mover};
pub(crate) use overlap::{Extent, Hurdle, Steps, Told};
pub use pnl::Pnl;
pub use rule_move::RuleMove;
pub(crate) use shock::{EPISODE, FAR_RARER, span};
pub use shock::{Shock, WholeMove};
pub use status::{Health, SetAside, Status, Subject};

pub use crate::detect::assessment::{
    Assessment, HistorySummary, Measures, RuleResult, SignaturePoint, TestResult, TimeOfDayFactor,
};
pub use crate::detect::shock::Window;
use crate::market::{LocalTime, Symbol, Timestamp};

/// Parts the id of an event that is told again from the time that wrong stamps had reached.
const RETOLD: &str = "/again/";

/// A statement about an instrument, or the summary of a run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// A bar closed, and the detector fired.
    Jump(Box<Move>),
    /// A bar of ten or more textbook sigmas that is no jump: volatility was already rising.
    Burst(Box<Move>),
    /// A bar on which only a textbook test, ABD or LM, fired.
    Flag(Box<Move>),
    /// The open bar would clearly be a jump if it closed now.
    Warning(Box<Warning>),
    /// A bar with a warning closed as neither jump nor burst.
    Retraction(Box<Retraction>),
    /// Several instruments jumped in one bar.
    Cojump(Box<Cojump>),
    /// The move across a time without prices.
    Gap(Box<Gap>),
    /// A session ended, or the input did.
    Day(Box<Day>),
    /// A long-span test changed its decision.
    Change(Box<Change>),
    /// The last line of a replay.
    Summary(Box<Summary>),
    /// A move that is rare for its instrument.
    Shock(Box<Shock>),
    /// Many instruments have had a shock in one direction.
    MarketShock(Box<MarketShock>),
    /// A price passed a plain rule.
    Move(Box<RuleMove>),
    /// A feed, a sink or some symbols have stopped working, or work again; or a symbol has gone back from wrong stamps.
    Status(Box<Status>),
    /// A declared split or dividend was applied.
    Action(Box<Action>),
    /// A sink's set time has come.
    Digest(Box<Digest>),
}

impl Event {
    /// Every `type` but `summary` and `digest`.
    pub(crate) const STORED_KINDS: [&str; 14] = [
        "shock",
        "market_shock",
        "move",
        "jump",
        "burst",
        "flag",
        "warning",
        "retraction",
        "cojump",
        "gap",
        "day",
        "change",
        "status",
        "action",
    ];

    /// Its `type`.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Shock(_) => "shock",
            Self::MarketShock(_) => "market_shock",
            Self::Move(_) => "move",
            Self::Jump(_) => "jump",
            Self::Burst(_) => "burst",
            Self::Flag(_) => "flag",
            Self::Warning(_) => "warning",
            Self::Retraction(_) => "retraction",
            Self::Cojump(_) => "cojump",
            Self::Change(_) => "change",
            Self::Gap(_) => "gap",
            Self::Day(_) => "day",
            Self::Status(_) => "status",
            Self::Action(_) => "action",
            Self::Digest(_) => "digest",
            Self::Summary(_) => "summary",
        }
    }

    /// The shock of one instrument, if the event is one.
    pub(crate) fn as_shock(&self) -> Option<&Shock> {
        match self {
            Self::Shock(shock) => Some(shock),
            _ => None,
        }
    }

    /// The day, if the event is one that is told for the first time, and so is to be counted.
    pub(crate) fn as_first_day(&self) -> Option<&Day> {
        match self {
            Self::Day(day) if first_id(&day.id) == day.id => Some(day),
            _ => None,
        }
    }

    /// The status, if the event is one that takes others back.
    pub(crate) fn as_rewind(&self) -> Option<&Status> {
        match self {
            Self::Status(status) if status.set_aside.is_some() => Some(status),
            _ => None,
        }
    }

    /// Gives an instrument's event an id of its own, since wrong stamps that had `reached` a time may have used the usual one.
    pub(crate) fn mark_retold(&mut self, reached: Timestamp) {
        let id = match self {
            Self::Jump(it) | Self::Burst(it) | Self::Flag(it) => &mut it.id,
            Self::Warning(it) => &mut it.id,
            Self::Retraction(it) => &mut it.id,
            Self::Shock(it) => &mut it.id,
            Self::Move(it) => &mut it.id,
            Self::Gap(it) => &mut it.id,
            Self::Action(it) => &mut it.id,
            _ => return,
        };
        mark_retold(id, reached);
    }

    pub(crate) fn json(&self) -> String {
        serde_json::to_string(self).expect("events have only text keys")
    }

    /// Its id, its one instrument and its time, as far as it has them.
    fn heading(&self) -> (&str, Option<&Symbol>, Option<LocalTime>) {
        match self {
            Self::Jump(it) | Self::Burst(it) | Self::Flag(it) => {
                (&it.id, Some(&it.symbol), Some(it.time))
            }
            Self::Warning(it) => (&it.id, Some(&it.symbol), Some(it.time)),
            Self::Retraction(it) => (&it.id, Some(&it.symbol), Some(it.time)),
            Self::Shock(it) => (&it.id, Some(&it.symbol), Some(it.time)),
            Self::Move(it) => (&it.id, Some(&it.symbol), Some(it.time)),
            Self::MarketShock(it) => (&it.id, None, Some(it.time)),
            Self::Cojump(it) => (&it.id, None, Some(it.time)),
            Self::Gap(it) => (&it.id, Some(&it.symbol), Some(it.time)),
            Self::Action(it) => (&it.id, Some(&it.symbol), Some(it.time)),
            Self::Day(it) => (&it.id, Some(&it.symbol), None),
            Self::Change(it) => (&it.id, Some(&it.symbol), Some(it.time)),
            Self::Status(it) => (&it.id, None, Some(it.time)),
            Self::Digest(it) => (&it.id, None, Some(it.time)),
            Self::Summary(_) => ("", None, None),
        }
    }

    pub(crate) fn id(&self) -> &str {
        self.heading().0
    }

    pub(crate) fn symbol(&self) -> Option<&Symbol> {
        self.heading().1
    }

    pub(crate) fn time(&self) -> Option<LocalTime> {
        self.heading().2
    }

    /// The time to tell people: that of the tick, for a shock that came before its bar's end.
    pub(crate) fn known_at(&self) -> Option<LocalTime> {
        if let Self::Shock(shock) = self { Some(shock.known_at()) } else { self.time() }
    }

    /// Its own instrument, the members of an event of the market, or the symbols of a status.
    pub(crate) fn symbols(&self) -> &[Symbol] {
        match self {
            Self::Cojump(it) => &it.symbols,
            Self::MarketShock(it) => &it.symbols,
            Self::Status(it) => &it.symbols,
            _ => self.symbol().map_or(&[], std::slice::from_ref),
        }
    }

    /// The id of the episode of a shock, a market shock or a plain rule's move.
    pub(crate) fn episode(&self) -> Option<&str> {
        match self {
            Self::Shock(it) => Some(&it.episode),
            Self::MarketShock(it) => Some(&it.episode),
            Self::Move(it) => Some(it.episode.as_deref().unwrap_or(&it.id)),
            _ => None,
        }
    }

    /// Files a shock, a market shock or a plain rule's move under another `episode`.
    pub(crate) fn set_episode(&mut self, episode: String) {
        match self {
            Self::Shock(it) => it.episode = episode,
            Self::MarketShock(it) => it.episode = episode,
            Self::Move(it) => it.episode = Some(episode),
            _ => {}
        }
    }

    /// What an alert's move cost or made.
    pub(crate) fn pnl(&self) -> &[Pnl] {
        match self {
            Self::Shock(it) => &it.pnl,
            Self::MarketShock(it) => &it.pnl,
            Self::Move(it) => &it.pnl,
            _ => &[],
        }
    }

    pub(crate) fn set_pnl(&mut self, pnl: Vec<Pnl>) {
        match self {
            Self::Shock(it) => it.pnl = pnl,
            Self::MarketShock(it) => it.pnl = pnl,
            Self::Move(it) => it.pnl = pnl,
            _ => {}
        }
    }

    pub(crate) fn after_mute(&self) -> Option<AfterMute> {
        match self {
            Self::Shock(it) => it.after_mute,
            Self::MarketShock(it) => it.after_mute,
            Self::Move(it) => it.after_mute,
            _ => None,
        }
    }

    pub(crate) fn set_after_mute(&mut self, after_mute: AfterMute) {
        match self {
            Self::Shock(it) => it.after_mute = Some(after_mute),
            Self::Move(it) => it.after_mute = Some(after_mute),
            _ => {}
        }
    }

    /// What the instrument's earlier prices are multiplied by, if the event takes a move out of them:
    /// a declared split or dividend, a possible split, or a roll.
    pub(crate) fn adjustment(&self) -> Option<f64> {
        match self {
            Self::Action(it) => Some(it.price_adjusted / it.price_before),
            Self::Shock(it) if it.possible_split.is_some() => {
                Some(it.price_after / it.price_before)
            }
            Self::Gap(it) if it.cause == GapCause::Roll => Some(it.price_after / it.price_before),
            _ => None,
        }
    }

    /// The release that the event is named after, and the names of all releases at that time.
    pub(crate) fn releases(&self) -> Option<(&str, &[String])> {
        let (named, all) = match self {
            Self::Jump(it) | Self::Burst(it) | Self::Flag(it) => (&it.release, &it.releases),
            Self::Shock(it) => (&it.release, &it.releases),
            Self::Move(it) => (&it.release, &it.releases),
            Self::MarketShock(it) => (&it.release, &it.releases),
            Self::Cojump(it) => (&it.release, &it.releases),
            _ => return None,
        };
        Some((named.as_deref()?, all))
    }

    /// Its date in its market's zone.
    pub(crate) fn date(&self) -> Option<jiff::civil::Date> {
        if let Self::Day(day) = self { Some(day.date) } else { Some(self.time()?.date_before()) }
    }

    pub(crate) fn is_late(&self) -> bool {
        match self {
            Self::Jump(it) | Self::Burst(it) | Self::Flag(it) => it.late,
            Self::Shock(it) => it.late,
            Self::MarketShock(it) => it.late,
            Self::Move(it) => it.late,
            _ => false,
        }
    }

    pub(crate) fn mark_late(&mut self) {
        match self {
            Self::Jump(it) | Self::Burst(it) | Self::Flag(it) => it.late = true,
            Self::Shock(it) => it.late = true,
            Self::Move(it) => it.late = true,
            _ => {}
        }
    }

    pub(crate) fn is_of_market(&self) -> bool {
        matches!(self, Self::Cojump(_) | Self::MarketShock(_))
    }

    /// Whether the market stage has made it, from what several instruments do.
    pub(crate) fn is_of_market_stage(&self) -> bool {
        self.is_of_market() || matches!(self, Self::Status(status) if status.episode.is_some())
    }

    /// The named group of an event of the market.
    pub(crate) fn group(&self) -> Option<&str> {
        match self {
            Self::Cojump(it) => it.group.as_deref(),
            Self::MarketShock(it) => it.group.as_deref(),
            _ => None,
        }
    }

    /// Its log return, which for a shock is that of its whole move.
    pub(crate) fn whole_return(&self) -> Option<f64> {
        self.as_shock().map(|shock| shock.whole_move().log_return).or(self.log_return())
    }

    pub(crate) fn log_return(&self) -> Option<f64> {
        match self {
            Self::Jump(it) | Self::Burst(it) | Self::Flag(it) => Some(it.log_return),
            Self::Warning(it) => Some(it.log_return),
            Self::Retraction(it) => Some(it.log_return),
            Self::Shock(it) => Some(it.log_return),
            Self::Move(it) => Some(it.log_return),
            Self::MarketShock(it) => Some(it.log_return),
            Self::Cojump(it) => Some(it.log_return),
            Self::Gap(it) => Some(it.log_return),
            Self::Day(_)
            | Self::Change(_)
            | Self::Status(_)
            | Self::Action(_)
            | Self::Digest(_)
            | Self::Summary(_) => None,
        }
    }
}

pub(crate) fn id(kind: &str, symbol: &Symbol, when: impl Display) -> String {
    format!("{kind}/{}/{when}", in_id(symbol.as_str()))
}

/// Makes `id` differ from that of an event which was taken back when wrong stamps had `reached` a time.
pub(crate) fn mark_retold(id: &mut String, reached: Timestamp) {
    id.push_str(RETOLD);
    id.push_str(&reached.to_string());
}

/// The `id` without any mark of [`mark_retold`].
pub(crate) fn first_id(id: &str) -> &str {
    // The mark comes after the type and the symbol, and a symbol may itself be named "again".
    let after_symbol = id.match_indices('/').nth(1).map_or(id.len(), |(at, _)| at);
    id[after_symbol..].find(RETOLD).map_or(id, |at| &id[..after_symbol + at])
}

/// A user's text as one part of an id.
pub(crate) fn in_id(text: &str) -> impl Display {
    const RESERVED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
    utf8_percent_encode(text, RESERVED)
}

/// The word for a move's direction in the metrics' labels and in the topics that a sink stores.
pub(crate) fn direction_name(is_rise: bool) -> &'static str {
    if is_rise { "up" } else { "down" }
}

#[cfg(test)]
mod tests {
    #[test]
    fn ids_are_ascii_whatever_the_symbol() {
        let symbol = "BTC/€ 1.a-b".parse().unwrap();
        assert_eq!(
            super::id("day", &symbol, "2024-03-20"),
            "day/BTC%2F%E2%82%AC%201.a-b/2024-03-20"
        );
    }
}
