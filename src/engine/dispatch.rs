//! The one thread that has every input in order: it loads pasts, records, and hands on to the shards.

use std::time::{Duration, Instant};

use super::results::Note;
use super::shards::Shards;
use crate::feed::recording::{Position, Recorder};
use crate::market::Symbol;
use crate::queue::Closed;
use crate::store::{StateReader, StoreError};
use crate::universe::{ById, Input, InstrumentId, Totals};

/// How often journals and snapshots are asked for, where they are wanted.
pub const CHANGES_INTERVAL: Duration = Duration::from_millis(500);

/// Reporting them holds up a shard's ticks, so a busy market's go in parts of about this many instruments.
const PART: InstrumentId = 100;
const MOST_PARTS: InstrumentId = 100;

/// Instruments to a batch at the end of the input, where each gives a large event.
const CLOSING_BATCH: usize = 64;

pub struct Dispatcher {
    shards: Shards,
    state: Option<StateReader>,
    replaces: bool,
    pub recorder: Option<Recorder>,
    symbols: ById<Symbol>,
    /// When changes are next due, and of which instrument on.
    pub changes_due: Instant,
    next_changes: InstrumentId,
}

impl Dispatcher {
    /// A replay that `replaces` stored days loads nothing of the day that it starts in.
    pub(super) fn new(shards: Shards, state: Option<StateReader>, replaces: bool) -> Self {
        let (symbols, changes_due) = (ById::default(), Instant::now());
        Self { shards, state, replaces, recorder: None, symbols, changes_due, next_changes: 0 }
    }

    /// Fails with an instrument that the state refuses, whose later inputs are then left out.
    #[inline]
    pub fn push(&mut self, mut input: Input) -> Result<(), (Symbol, StoreError)> {
        let has_joined = input.instrument().is_none_or(|id| self.symbols.get(id).is_some());
        match &mut input {
            // It has only moved to another connection.
            Input::Join(_, joining) if has_joined && joining.earlier.is_none() => return Ok(()),
            Input::Join(id, joining) => {
                if let Some(state) = &self.state {
                    state
                        .load(joining, self.replaces)
                        .map_err(|cause| (joining.symbol.clone(), cause))?;
                }
                *self.symbols.slot(*id) = Some(joining.symbol.clone());
            }
            _ if !has_joined => return Ok(()),
            Input::Leave(id) => *self.symbols.slot(*id) = None,
            _ => {}
        }
        self.recorder.iter_mut().for_each(|recorder| recorder.record(&input));
        self.shards.push(input);
        Ok(())
    }

    pub fn symbol_of(&self, id: InstrumentId) -> Option<&Symbol> {
        self.symbols.get(id)
    }

    pub fn wants_more_rows(&self) -> bool {
        self.shards.wants_more_rows(self.symbols.end() as usize)
    }

    pub fn flush(&mut self, received: Option<Instant>) -> Result<(), Closed> {
        let recorded = self.write_recording();
        self.shards.flush(received, Note { recorded, awaited_by: None })
    }

    /// Waits until the state's readers can see all that has been pushed, unless the state cannot be written.
    pub fn wait_for_state(&mut self) {
        let (sender, answer) = crossbeam::channel::bounded(1);
        self.shards.ask_for_changes(&(0..self.symbols.end()));
        let note = Note { recorded: self.write_recording(), awaited_by: Some(sender) };
        if self.shards.flush(None, note).is_ok() {
            _ = answer.recv();
        }
    }

    /// Before the shards get the inputs, so that no event is stored without its cause being recorded.
    fn write_recording(&mut self) -> Option<Position> {
        let recorder = self.recorder.as_mut()?;
        recorder.flush();
        recorder.position()
    }

    pub fn ask_for_changes_of(&mut self, id: InstrumentId) {
        self.shards.ask_for_changes(&(id..id + 1));
    }

    /// Asks for the changes of all instruments, or `in_parts` of the next. Says whether that ends a round.
    pub fn ask_for_changes(&mut self, in_parts: bool) -> bool {
        let all = self.symbols.end();
        let parts = if in_parts { (all / PART).clamp(1, MOST_PARTS) } else { 1 };
        let ids = self.next_changes..all.min(self.next_changes + all.div_ceil(parts));
        self.shards.ask_for_changes(&ids);
        self.changes_due = Instant::now() + CHANGES_INTERVAL / parts;
        self.next_changes = if ids.end < all { ids.end } else { 0 };
        self.next_changes == 0
    }

    /// Ends every instrument's input, in the order of their symbols, and waits for the shards.
    pub fn finish(mut self, closes_day: bool) -> Totals {
        let mut instruments: Vec<_> = self.symbols.iter().collect();
        instruments.sort_by_key(|(_, symbol)| *symbol);
        for batch in instruments.chunks(CLOSING_BATCH) {
            batch.iter().for_each(|&(id, _)| self.shards.push(Input::End { id, closes_day }));
            if self.shards.flush(None, Note::default()).is_err() {
                break;
            }
        }
        self.shards.finish()
    }
}
