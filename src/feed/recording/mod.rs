//! A live feed's queue in files, which replay to the same events.
//!
//! A file is JSON lines: a [`Header`], then [`Record`]s. Released formats must stay readable.

mod reader;
mod writer;

use serde::{Deserialize, Serialize};

pub use reader::Recordings;
pub use writer::{Recorder, prune};

use crate::event::GapCause;
use crate::market::{Standing, Symbol, Timestamp};
use crate::monitor::{Entry, FetchedBar, OlderDay, ShockDay};
use crate::settings::SettingKeys;
use crate::universe::{Doubts, InstrumentId};

const FORMAT: u32 = 7;

/// A run numbers its clocks from 0.
type ClockNumber = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Header {
    jumpwatch_recording: u32,
    /// When the run began. Its files go on from each other, and each also stands alone.
    #[serde(default)]
    run: i64,
    #[serde(default)]
    part: u32,
    /// How much of the run before was in the state that this one began with.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    after: Option<Position>,
}

/// So many lines into a part of a run. It is also stored in the state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    run: i64,
    part: u32,
    lines: u64,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Record {
    /// Some of what the next instrument was restored from.
    State(Vec<Entry>),
    /// What its earlier days had left for its shocks.
    RatedDays(Vec<ShockDay>),
    /// The same in formats 2 to 4, whose shocks had no windows.
    ShockDays(Vec<OlderDay>),
    /// What its guard against wrong stamps remembered.
    Doubts(Doubts),
    Instrument {
        id: InstrumentId,
        symbol: Symbol,
        settings: SettingKeys,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        awaits_earlier_bars: bool,
    },
    Join(InstrumentId, ClockNumber),
    Clock(ClockNumber, Timestamp),
    /// The host's time, by which stamps are judged.
    HostTime(Timestamp),
    Gap(InstrumentId, GapCause),
    Trade(InstrumentId, Timestamp, f64, Standing),
    /// The bid, the ask, the venue, and whether the quote is eligible.
    Quote(InstrumentId, Timestamp, f64, f64, u32, bool),
    /// Its end, its open and its close.
    Bar(InstrumentId, Timestamp, f64, f64),
    /// In formats 3 to 6, a venue's bar for which the ticks have waited.
    Fetched(InstrumentId, FetchedBar),
    AwaitBars(InstrumentId),
    /// Some of the bars of the next backfill.
    Bars(Vec<FetchedBar>),
    Backfill {
        id: InstrumentId,
        is_other_kind: bool,
        has_more: bool,
    },
    /// Its number is free again, and the symbol may be declared anew.
    Leave(InstrumentId),
}
