//! A partition's checkpoints. They are stored, so released versions must stay readable.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::member::Member;
use crate::feed::bus::wire::Preamble;
use crate::market::{BarLength, Symbol, Timestamp};
use crate::monitor::{Entry, Handover, StoredPast};
use crate::universe::{ClockName, Saved, SavedInstrument};

const VERSION: u8 = 2;

/// All of a partition's state, or what is new since the checkpoint before. Postcard encodes it.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Checkpoint {
    /// The last message of ticks that it covers, and the broker's day of that, from 1970.
    pub position: u64,
    pub day: i64,
    pub members: BTreeMap<Symbol, Member>,
    pub universe: Saved,
}

#[derive(Debug, thiserror::Error)]
pub enum CheckpointError {
    #[error("a checkpoint is damaged: {0}")]
    Damaged(#[from] postcard::Error),
    #[error("a checkpoint is newer than this jumpwatch; upgrade it")]
    Newer,
}

/// The position, the clocks and the instruments.
type VersionOne = (u64, BTreeMap<ClockName, Timestamp>, BTreeMap<Symbol, InstrumentOne>);
type InstrumentOne = (Preamble, usize, BTreeMap<Date, Vec<Entry>>, Handover, PastOne);
type PastOne = (Vec<Vec<f64>>, usize, Vec<Vec<(BarLength, Vec<f64>)>>);

impl Checkpoint {
    /// The whole of a base and what was added to it.
    pub fn fold(parts: &[Vec<u8>]) -> Result<Self, CheckpointError> {
        let mut whole = Self::default();
        parts.iter().try_for_each(|bytes| Self::decode(bytes).map(|part| whole.append(part)))?;
        Ok(whole)
    }

    pub fn append(&mut self, later: Self) {
        (self.position, self.day) = (later.position, later.day);
        later.universe.removed.iter().for_each(|symbol| drop(self.members.remove(symbol)));
        self.members.extend(later.members);
        self.universe.append(later.universe);
    }

    pub fn encode(&self) -> Vec<u8> {
        postcard::to_extend(self, vec![VERSION]).expect("every length is known")
    }

    fn decode(bytes: &[u8]) -> Result<Self, CheckpointError> {
        match bytes {
            [VERSION, rest @ ..] => Ok(postcard::from_bytes(rest)?),
            [1, rest @ ..] => Ok(Self::of_version_one(postcard::from_bytes(rest)?)),
            _ => Err(CheckpointError::Newer),
        }
    }

    fn of_version_one((position, clocks, instruments): VersionOne) -> Self {
        let mut whole =
            Self { position, universe: Saved { clocks, ..Saved::default() }, ..Self::default() };
        for (symbol, (preamble, days_kept, journal, handover, past)) in instruments {
            let clock = Some(preamble.source.as_str().into());
            let (usable, skipped, recent) = past;
            let past = StoredPast { usable, skipped, recent, shocks: Vec::new() };
            let saved = SavedInstrument { clock, days_kept, journal, handover, past };
            whole.universe.instruments.insert(symbol.clone(), saved);
            whole.members.insert(symbol, Member::new(preamble));
        }
        whole
    }
}
