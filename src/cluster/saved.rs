//! A partition's checkpoints. They are stored, so released versions must stay readable.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::feed::bus::BusError;
use crate::feed::bus::wire::Preamble;
use crate::feed::recording::StateEntry;
use crate::market::BarLength;
use crate::monitor::{DayRecord, Handover, StoredPast};

const VERSION: u8 = 1;

/// All of a partition's state, or what is new since the checkpoint before. Postcard encodes it.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Checkpoint {
    /// The last message of ticks that it covers.
    pub position: u64,
    /// Each source's time, in nanoseconds.
    pub clocks: BTreeMap<String, i64>,
    pub instruments: BTreeMap<String, Saved>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Saved {
    /// Its market as of its first message, and its source as of its latest.
    pub preamble: Preamble,
    pub days_kept: usize,
    pub journal: BTreeMap<Date, Vec<StateEntry>>,
    pub handover: Handover,
    pub past: SavedPast,
}

/// A [`StoredPast`], with bar lengths in seconds.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct SavedPast {
    usable: Vec<Vec<f64>>,
    skipped: usize,
    /// The grids of each recent day.
    recent: Vec<Vec<(u32, Vec<f64>)>>,
}

impl SavedPast {
    pub fn of(record: &DayRecord) -> Self {
        Self {
            usable: record.usable().map(<[f64]>::to_vec).into_iter().collect(),
            skipped: usize::from(!record.is_usable),
            recent: vec![
                record
                    .grids
                    .iter()
                    .map(|(bar, returns)| (bar.seconds(), returns.clone()))
                    .collect(),
            ],
        }
    }

    pub fn append(&mut self, later: Self) {
        fn keep_latest<T>(days: &mut Vec<T>, later: Vec<T>, most: usize) {
            days.extend(later);
            days.drain(..days.len().saturating_sub(most));
        }
        keep_latest(&mut self.usable, later.usable, StoredPast::USABLE_DAYS);
        keep_latest(&mut self.recent, later.recent, StoredPast::RECENT_DAYS);
        self.skipped += later.skipped;
    }

    pub fn stored(&self) -> StoredPast {
        let grid = |(seconds, returns): &(u32, Vec<f64>)| {
            Some((BarLength::from_seconds(*seconds).ok()?, returns.clone()))
        };
        StoredPast {
            usable: self.usable.clone(),
            skipped: self.skipped,
            recent: self.recent.iter().flatten().filter_map(grid).collect(),
        }
    }
}

impl Checkpoint {
    pub fn append(&mut self, later: Self) {
        (self.position, self.clocks) = (later.position, later.clocks);
        for (symbol, Saved { preamble, days_kept, journal, handover, past }) in later.instruments {
            let saved = self.instruments.entry(symbol).or_default();
            (saved.preamble, saved.days_kept, saved.handover) = (preamble, days_kept, handover);
            saved.past.append(past);
            journal
                .into_iter()
                .for_each(|(date, entries)| saved.journal.entry(date).or_default().extend(entries));
            while saved.journal.len() > days_kept {
                saved.journal.pop_first();
            }
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        postcard::to_extend(self, vec![VERSION]).expect("every length is known")
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, BusError> {
        match bytes {
            [VERSION, rest @ ..] => postcard::from_bytes(rest)
                .map_err(|cause| BusError(format!("a checkpoint is damaged: {cause}"))),
            _ => Err(BusError("a checkpoint is newer than this jumpwatch; upgrade it".to_owned())),
        }
    }
}
