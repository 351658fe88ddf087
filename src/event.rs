//! What jumpwatch reports. Each [`Event`] serialises as one JSON object with a `type`.
//!
//! Returns are log returns, and variances are per session. An `id` is opaque ASCII, and the same
//! whenever the same event is computed again.

use std::fmt::Display;

use jiff::civil::Date;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use crate::clean::Dropped;
use crate::detect::Decision;
pub use crate::detect::assessment::{
    Assessment, HistorySummary, Measures, RuleResult, SignaturePoint, TestResult,
};
use crate::market::{BarLength, LocalTime, Symbol};

/// A statement about an instrument, or the summary of a run.
#[derive(Clone, Debug, PartialEq, Serialize)]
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
}

/// The test that decides whether a bar is a jump.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Detector {
    /// This project's detector, which keeps its false-alarm budget.
    #[default]
    Calibrated,
    /// Andersen, Bollerslev and Dobrev (2007), on the session so far.
    Abd,
    /// Lee and Mykland (2008).
    Lm,
}

/// A closed bar that stands out.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Move {
    /// Unique to this event.
    pub id: String,
    /// The instrument.
    pub symbol: Symbol,
    /// The bar's end.
    pub time: LocalTime,
    /// The bar's length.
    #[serde(rename = "bar_seconds")]
    pub bar: BarLength,
    /// The bar's log return.
    #[serde(rename = "return")]
    pub log_return: f64,
    /// Its size in the detector's standard deviations, if there was one to measure by.
    pub sigmas: Option<f64>,
    /// Its size in LM's standard deviations, or in ABD's until LM's window is full.
    pub textbook_sigmas: Option<f64>,
    /// The detector's chance of such a bar in a whole jump-free day.
    pub p_value: Option<f64>,
    /// The last price before the bar.
    pub price_before: f64,
    /// The bar's last price.
    pub price_after: f64,
    /// The test behind `sigmas` and `p_value`.
    pub detector: Detector,
    /// What each of the tests said.
    pub flags: Flags,
    /// The rolling estimates, with this bar in them.
    pub variance: RollingVariance,
    /// The scheduled release that the bar falls on.
    pub release: Option<String>,
}

/// A bar in which at least three instruments, and 2% of those active, had a jump or a burst.
#[derive(Clone, Debug, PartialEq, Serialize)]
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

/// `tricity` or `clustering` decides otherwise than on the day before.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Change {
    /// Unique to this event.
    pub id: String,
    /// The instrument.
    pub symbol: Symbol,
    /// The trading date.
    pub date: Date,
    /// That session's close.
    pub time: LocalTime,
    /// The test's name.
    pub test: &'static str,
    /// Its decision before this day.
    pub from: Decision,
    /// Its decision now.
    pub to: Decision,
    /// Its p-value now.
    pub p_value: Option<f64>,
}

/// Whether each intraday test fired; `None` while it cannot run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Flags {
    /// This project's detector.
    pub calibrated: Option<bool>,
    /// Andersen, Bollerslev and Dobrev's test.
    pub abd: Option<bool>,
    /// Lee and Mykland's test.
    pub lm: Option<bool>,
}

/// Variances over the rolling window, each scaled to a whole session; `None` until defined.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RollingVariance {
    /// Jumps and noise included.
    pub realized: Option<f64>,
    /// Without most of any jump.
    pub bipower: Option<f64>,
    /// Without the bars that were large for the local volatility.
    pub threshold: Option<f64>,
    /// From the steps inside the bars: jumps in, noise out.
    pub preaveraged: Option<f64>,
    /// Of the last few price changes, whatever the window.
    pub local: Option<f64>,
}

/// An open bar that would be a jump at a hundredth of alpha if it closed now.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Warning {
    /// Unique to this event.
    pub id: String,
    /// The instrument.
    pub symbol: Symbol,
    /// When the bar will end.
    pub time: LocalTime,
    /// The bar's length.
    #[serde(rename = "bar_seconds")]
    pub bar: BarLength,
    /// The time of the tick that passed the bound.
    pub tick_time: LocalTime,
    /// The bar's log return so far.
    #[serde(rename = "return")]
    pub log_return: f64,
    /// Its size in the detector's standard deviations, if there was one to measure by.
    pub sigmas: Option<f64>,
    /// The detector's chance of such a bar in a whole jump-free day.
    pub p_value: f64,
    /// The last price before the bar.
    pub price_before: f64,
    /// The tick's price.
    pub price_after: f64,
}

/// The end of a [`Warning`] that came to nothing.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Retraction {
    /// Unique to this event.
    pub id: String,
    /// The instrument.
    pub symbol: Symbol,
    /// The bar's end.
    pub time: LocalTime,
    /// The bar's length.
    #[serde(rename = "bar_seconds")]
    pub bar: BarLength,
    /// That of the warning.
    pub tick_time: LocalTime,
    /// The log return with which the bar closed.
    #[serde(rename = "return")]
    pub log_return: f64,
}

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
#[derive(Clone, Debug, PartialEq, Serialize)]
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
    /// The last price before it.
    pub price_before: f64,
    /// The first price after it.
    pub price_after: f64,
}

/// Whether a day had a jump.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Verdict {
    /// A bar jumped, or MedRV rejects on two grids.
    Jump,
    /// Nothing did, on a day with the prices to show it.
    NoJump,
    /// Nothing did, but the day is partial or stale, or had a burst.
    Undecided,
}

/// The decisions on one instrument's session.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Day {
    /// Unique to this event.
    pub id: String,
    /// The instrument.
    pub symbol: Symbol,
    /// The trading date.
    pub date: Date,
    /// The accepted ticks.
    pub ticks: u64,
    /// The first price.
    pub open: f64,
    /// The last price.
    pub close: f64,
    /// The share of the session that lies between the first and last tick and outside gaps.
    pub coverage: f64,
    /// Whether the day had a jump.
    pub verdict: Verdict,
    /// Why, in prose that may change.
    pub reason: String,
    /// The bars that were jumps.
    pub jumps: u32,
    /// The bars that were bursts.
    pub bursts: u32,
    /// The bars with only a textbook flag.
    pub flags: u32,
    /// The share of realized variance that is due to jumps; `None` on an undecided day.
    pub jump_share: Option<f64>,
    /// The estimates and tests.
    #[serde(flatten)]
    pub assessment: Assessment,
    /// The long-span decisions that this day changed. They are events of their own.
    #[serde(skip)]
    pub changes: Vec<Change>,
}

/// What a replay read. `ticks` and `dropped` add up to `rows`.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// Data rows, without headers, trailers and blank lines.
    pub rows: u64,
    /// The rows that set a price.
    pub ticks: u64,
    /// The rest, by reason.
    pub dropped: Dropped,
    /// The earliest time of a row.
    pub first_time: Option<LocalTime>,
    /// The latest time of a row.
    pub last_time: Option<LocalTime>,
    /// The instruments with an accepted tick.
    pub instruments: u64,
    /// The `day` events.
    pub days: u64,
    /// The `jump` events.
    pub jumps: u64,
    /// The `cojump` events.
    pub cojumps: u64,
    /// The `burst` events.
    pub bursts: u64,
    /// The `flag` events.
    pub flags: u64,
}

/// From this many sigmas on, a gap that is no night is news.
pub(crate) const LARGE_GAP_SIGMAS: f64 = 10.0;

impl Day {
    /// The `day` event, and then its `change` events.
    pub fn into_events(mut self) -> impl Iterator<Item = Event> {
        let changes = std::mem::take(&mut self.changes)
            .into_iter()
            .map(|change| Event::Change(Box::new(change)));
        [Event::Day(Box::new(self))].into_iter().chain(changes)
    }
}

impl Event {
    /// Every `type` but `summary`.
    pub(crate) const STORED_KINDS: [&str; 9] =
        ["jump", "burst", "flag", "warning", "retraction", "cojump", "gap", "day", "change"];

    /// Its `type`.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Jump(_) => "jump",
            Self::Burst(_) => "burst",
            Self::Flag(_) => "flag",
            Self::Warning(_) => "warning",
            Self::Retraction(_) => "retraction",
            Self::Cojump(_) => "cojump",
            Self::Change(_) => "change",
            Self::Gap(_) => "gap",
            Self::Day(_) => "day",
            Self::Summary(_) => "summary",
        }
    }

    pub(crate) fn json(&self) -> String {
        serde_json::to_string(self).expect("events have only text keys")
    }

    /// The id, any one symbol, and the time of an event within a day.
    pub(crate) fn intraday_key(&self) -> Option<(&str, Option<&Symbol>, LocalTime)> {
        match self {
            Self::Jump(bar) | Self::Burst(bar) | Self::Flag(bar) => {
                Some((&bar.id, Some(&bar.symbol), bar.time))
            }
            Self::Warning(warning) => Some((&warning.id, Some(&warning.symbol), warning.time)),
            Self::Retraction(retraction) => {
                Some((&retraction.id, Some(&retraction.symbol), retraction.time))
            }
            Self::Cojump(cojump) => Some((&cojump.id, None, cojump.time)),
            Self::Gap(gap) => Some((&gap.id, Some(&gap.symbol), gap.time)),
            Self::Day(_) | Self::Change(_) | Self::Summary(_) => None,
        }
    }
}

impl Detector {
    /// The name used in events and settings.
    pub fn name(self) -> &'static str {
        match self {
            Self::Calibrated => "calibrated",
            Self::Abd => "abd",
            Self::Lm => "lm",
        }
    }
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

impl Verdict {
    pub(crate) const ALL: [Self; 3] = [Self::Jump, Self::NoJump, Self::Undecided];

    /// The name used in events.
    pub fn name(self) -> &'static str {
        match self {
            Self::Jump => "jump",
            Self::NoJump => "no_jump",
            Self::Undecided => "undecided",
        }
    }
}

pub(crate) fn id(kind: &str, symbol: &Symbol, when: impl Display) -> String {
    const RESERVED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
    format!("{kind}/{}/{when}", utf8_percent_encode(symbol.as_str(), RESERVED))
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
