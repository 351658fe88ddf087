//! Keeps the live inputs of symbols whose history is on its way, as that has to reach their monitors first.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::history::{History, Wanted};
use crate::market::MINUTE;
use crate::monitor::FetchedBar;
use crate::universe::{Input, InstrumentId};

/// About 100 MiB.
const MOST_INPUTS: usize = 2_000_000;

pub struct Waiting {
    history: Arc<History>,
    inputs: BTreeMap<InstrumentId, Vec<Input>>,
    count: usize,
    /// Those that have not been asked for yet.
    pub wanted: Vec<(InstrumentId, Wanted)>,
}

impl Waiting {
    pub fn new(history: Arc<History>) -> Self {
        Self { history, inputs: BTreeMap::new(), count: 0, wanted: Vec::new() }
    }

    /// Says whether it has started to wait only now.
    pub fn add(&mut self, id: InstrumentId, wanted: Wanted) -> bool {
        let is_new = !self.inputs.contains_key(&id);
        if is_new {
            self.inputs.insert(id, Vec::new());
            self.wanted.push((id, wanted));
            self.history.waiting.fetch_add(1, Ordering::Relaxed);
        }
        is_new
    }

    /// Gives the input back unless its instrument waits.
    #[inline]
    pub fn keep(&mut self, id: InstrumentId, input: Input) -> Option<Input> {
        let Some(inputs) = self.inputs.get_mut(&id) else { return Some(input) };
        inputs.push(input);
        self.count += 1;
        None
    }

    /// The one that has to go without its history, if too many inputs wait.
    pub fn overflowing(&self) -> Option<InstrumentId> {
        let busiest =
            || self.inputs.iter().max_by_key(|(_, inputs)| inputs.len()).map(|(id, _)| *id);
        (self.count > MOST_INPUTS).then(busiest)?
    }

    /// Those of the `bars` that end before its first tick, and what has waited; `None` unless it waits.
    pub fn release(
        &mut self,
        id: InstrumentId,
        mut bars: Vec<FetchedBar>,
    ) -> Option<(Vec<FetchedBar>, Vec<Input>)> {
        let inputs = self.inputs.remove(&id)?;
        self.count -= inputs.len();
        self.history.waiting.fetch_sub(1, Ordering::Relaxed);
        if let Some(Input::Tick(_, first)) = inputs.iter().find(|it| matches!(it, Input::Tick(..)))
        {
            bars.retain(|bar| bar.start.plus(MINUTE) < first.time);
        }
        Some((bars, inputs))
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        self.history.waiting.fetch_sub(self.inputs.len(), Ordering::Relaxed);
    }
}
