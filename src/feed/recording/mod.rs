//! A live feed's queue in files, which replay to the same events.
//!
//! A file is JSON lines: a [`Header`], then [`Record`]s. Released formats must stay readable.

mod reader;
mod writer;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub use reader::{Item, Recordings};
pub use writer::{Recorder, prune};

use super::{Group, InstrumentId, Message};
use crate::event::GapCause;
use crate::market::{Standing, Tick, TickBody, Timestamp};
use crate::monitor::Entry;

const FORMAT: u32 = 1;

/// An instrument's settings, by their keys in the config.
pub type RecordedSettings = BTreeMap<String, String>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Header {
    jumpwatch_recording: u32,
    /// When the run began. Its files go on from each other, and each also stands alone.
    #[serde(default)]
    run: i64,
    #[serde(default)]
    part: u32,
}

/// Times are nanoseconds since the epoch.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Record {
    /// Some of what the next instrument was restored from.
    State(Vec<StateEntry>),
    Instrument {
        id: InstrumentId,
        symbol: String,
        settings: RecordedSettings,
    },
    Join(InstrumentId, Group),
    Clock(Group, i64),
    Gap(InstrumentId, GapCause),
    Trade(InstrumentId, i64, f64, Standing),
    /// The bid, the ask, the venue, and whether the quote is eligible.
    Quote(InstrumentId, i64, f64, f64, u32, bool),
}

/// A cluster's checkpoints store these too, by the order of their variants.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StateEntry {
    Price(i64, f64, u32),
    Gap(GapCause),
    Clock(i64),
}

impl From<Message> for Record {
    fn from(message: Message) -> Self {
        // JSON has no NaN, and a negative price is dropped for the same reason.
        let finite = |price: f64| if price.is_finite() { price } else { -1.0 };
        match message {
            Message::Join(id, group) => Self::Join(id, group),
            Message::Clock(group, now) => Self::Clock(group, now.as_nanos()),
            Message::Gap(id, cause) => Self::Gap(id, cause),
            Message::Tick(id, Tick { time, body }) => match body {
                TickBody::Trade { price, standing } => {
                    Self::Trade(id, time.as_nanos(), finite(price), standing)
                }
                TickBody::Quote { bid, ask, venue, eligible } => {
                    Self::Quote(id, time.as_nanos(), finite(bid), finite(ask), venue, eligible)
                }
            },
        }
    }
}

impl From<Entry> for StateEntry {
    fn from(entry: Entry) -> Self {
        match entry {
            Entry::Price { time, price, ticks } => Self::Price(time.as_nanos(), price, ticks),
            Entry::Gap(cause) => Self::Gap(cause),
            Entry::Clock(now) => Self::Clock(now.as_nanos()),
        }
    }
}

impl From<StateEntry> for Entry {
    fn from(entry: StateEntry) -> Self {
        match entry {
            StateEntry::Price(time, price, ticks) => {
                Self::Price { time: Timestamp::from_nanos(time), price, ticks }
            }
            StateEntry::Gap(cause) => Self::Gap(cause),
            StateEntry::Clock(now) => Self::Clock(Timestamp::from_nanos(now)),
        }
    }
}
