//! A partition's checkpoints. They are stored, so released versions must stay readable.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::feed::bus::wire::Preamble;
use crate::market::{Calendar, Symbol, Timestamp};
use crate::monitor::{Entry, Handover};
use crate::universe::{
    ClockName, OlderInstrument, OlderPast, OlderSaved, Overlap, Saved, SavedGuard,
    SavedWithoutGuards, Unrated,
};

const VERSION: u8 = 4;

/// All of a partition's state, or what is new since the checkpoint before. Postcard encodes it.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Checkpoint {
    /// The last message of ticks that it covers.
    pub position: u64,
    /// Each instrument's market as of its first message, and its source and spacing as of its latest.
    pub preambles: BTreeMap<Symbol, Preamble>,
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
type InstrumentOne = (Preamble, usize, BTreeMap<Date, Vec<Entry>>, Handover, OlderPast);
/// The position, the broker's day of that message, the members and the universe, as versions 2 and 3 have them.
type WithMembers<Universe> = (u64, i64, BTreeMap<Symbol, Member>, Universe);
/// An instrument's preamble, the broker's day of its latest message, and whether its source was repeating ticks.
type Member = (Preamble, Option<i64>, Overlap);

impl Checkpoint {
    /// The whole of a base and what was added to it. The days of parts that an older version wrote
    /// are rated again for shocks, on the calendar that `calendar_of` gives for their instrument.
    pub fn fold(
        parts: &[Vec<u8>],
        calendar_of: impl Fn(&Symbol, &Preamble) -> Option<Calendar>,
    ) -> Result<Self, CheckpointError> {
        // An older version refuses to go on from a newer part, so its own parts all come first.
        let older = parts.iter().take_while(|bytes| matches!(bytes.first(), Some(1 | 2))).count();
        let mut whole = Self::default();
        let mut unrated = Unrated::default();
        for bytes in &parts[..older] {
            let (position, day, members, saved) = Self::decode_older(bytes)?;
            whole.append(Self::of_members((position, day, members, unrated.take(saved))));
        }
        unrated
            .rate(&mut whole.universe, |symbol| calendar_of(symbol, whole.preambles.get(symbol)?));
        for bytes in &parts[older..] {
            match &bytes[..] {
                [VERSION, rest @ ..] => whole.append(postcard::from_bytes(rest)?),
                [3, rest @ ..] => {
                    let (position, day, members, saved): WithMembers<SavedWithoutGuards> =
                        postcard::from_bytes(rest)?;
                    whole.append(Self::of_members((position, day, members, saved.into())));
                }
                _ => return Err(CheckpointError::Newer),
            }
        }
        Ok(whole)
    }

    pub fn append(&mut self, later: Self) {
        self.position = later.position;
        for symbol in &later.universe.removed {
            self.preambles.remove(symbol);
        }
        self.preambles.extend(later.preambles);
        self.universe.append(later.universe);
    }

    pub fn encode(&self) -> Vec<u8> {
        postcard::to_extend(self, vec![VERSION]).expect("every length is known")
    }

    /// Moves what an older version knew of each member into that instrument's guard.
    fn of_members((position, day, members, mut universe): WithMembers<Saved>) -> Self {
        let mut preambles = BTreeMap::new();
        for (symbol, (preamble, heard_on, overlap)) in members {
            universe.guards.insert(symbol.clone(), SavedGuard::without_doubts(overlap, heard_on));
            preambles.insert(symbol, preamble);
        }
        universe.swept_on = Some(day);
        Self { position, preambles, universe }
    }

    /// Reads a part of version 1 or 2.
    fn decode_older(bytes: &[u8]) -> Result<WithMembers<OlderSaved>, CheckpointError> {
        if bytes[0] == 2 {
            return Ok(postcard::from_bytes(&bytes[1..])?);
        }
        let (position, clocks, instruments): VersionOne = postcard::from_bytes(&bytes[1..])?;
        let mut members = BTreeMap::new();
        let mut saved = OlderSaved { clocks, removed: Vec::new(), instruments: BTreeMap::new() };
        for (symbol, (preamble, days_kept, journal, handover, past)) in instruments {
            let clock = Some(preamble.source.as_str().into());
            let instrument =
                OlderInstrument { clock, days_kept, journal, handover, past, shocks: Vec::new() };
            saved.instruments.insert(symbol.clone(), instrument);
            members.insert(symbol, (preamble, None, Overlap::POSSIBLE));
        }
        Ok((position, 0, members, saved))
    }
}
