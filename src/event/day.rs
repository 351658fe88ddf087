//! What is said of a whole session, and of a whole run.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::{Assessment, Event};
use crate::clean::Dropped;
use crate::detect::Decision;
use crate::detect::assessment::{DayReturns, read};
use crate::market::{BarLength, LocalTime, Symbol, Timestamp};

/// Whether a day had a jump.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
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

/// A move between two points of shocks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LargestMove {
    pub from: Timestamp,
    pub to: Timestamp,
    pub log_return: f64,
}

/// The decisions on one instrument's session.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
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
    /// The `shock` events.
    #[serde(default)]
    pub shocks: u32,
    /// The log return of the day's largest move from a high or a low, counted from the close before it.
    /// Where one of its shocks has a larger move, which then began on the day before, it is that move.
    pub largest_move: Option<f64>,
    /// How rare that move is, or a shock within it that is rarer; `None` while the instrument's first bars have no score.
    pub once_in_days: Option<f64>,
    /// The largest move of each window, for `study shocks`.
    #[serde(skip)]
    pub(crate) largest_by_window: [Option<LargestMove>; 3],
    /// The estimates and tests.
    #[serde(flatten)]
    pub assessment: Assessment,
    /// The returns behind the assessment, where a study of many days has asked for them.
    #[serde(skip)]
    pub(crate) returns: Option<Box<DayReturns>>,
    /// The long-span decisions that this day changed. They are events of their own.
    #[serde(skip)]
    pub changes: Vec<Change>,
}

/// What a replay read. `ticks` and `dropped` add up to `rows`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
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
    /// The `shock` events.
    pub shocks: u64,
    /// The `market_shock` events.
    pub market_shocks: u64,
    /// Every parameter of the tests, as `--set` takes it.
    pub parameters: BTreeMap<String, String>,
}

/// `tricity` or `clustering` decides otherwise than on the day before.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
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
    #[serde(deserialize_with = "read::name")]
    pub test: read::Name,
    /// Its decision before this day.
    pub from: Decision,
    /// Its decision now.
    pub to: Decision,
    /// Its p-value now.
    pub p_value: Option<f64>,
}

impl Day {
    /// Realized variance on five-minute bars, parted by the `jump_share` into that of the path and that of jumps.
    /// A day without a jump has only the path's, and an undecided day has neither.
    pub(crate) fn parts_of_variance(&self) -> Option<[f64; 2]> {
        let whole = self.assessment.measures_at(BarLength::FIVE_MINUTES)?.rv?;
        let of_jumps = self.jump_share? * whole;
        Some([whole - of_jumps, of_jumps])
    }

    /// The `day` event, and then its `change` events.
    pub fn into_events(mut self) -> impl Iterator<Item = Event> {
        let changes = std::mem::take(&mut self.changes)
            .into_iter()
            .map(|change| Event::Change(Box::new(change)));
        [Event::Day(Box::new(self))].into_iter().chain(changes)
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
