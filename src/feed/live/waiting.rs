//! Keeps the live inputs of symbols whose history is on its way, as that has to reach their monitors first.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::history::{History, Wanted};
use crate::figures::counted;
use crate::market::MINUTE;
use crate::monitor::FetchedBar;
use crate::universe::{Input, InstrumentId};

/// About 100 MiB.
const MOST_INPUTS: usize = 2_000_000;

pub struct Waiting {
    history: Arc<History>,
    /// Never empty. An outage during a fetch starts another stretch.
    stretches: BTreeMap<InstrumentId, VecDeque<Stretch>>,
    count: usize,
    /// Those that are to be asked for.
    pub wanted: Vec<(InstrumentId, Wanted)>,
}

/// The bars that are lacking, until they are asked for, and the inputs that follow them.
struct Stretch(Option<Wanted>, Vec<Input>);

pub struct Released {
    /// Those that end before the first tick.
    pub bars: Vec<FetchedBar>,
    pub inputs: Vec<Input>,
    pub waits_again: bool,
}

fn is_tick(input: &&Input) -> bool {
    matches!(input, Input::Tick(..))
}

impl Waiting {
    pub fn new(history: Arc<History>) -> Self {
        Self { history, stretches: BTreeMap::new(), count: 0, wanted: Vec::new() }
    }

    /// Says whether it has started to wait only now.
    pub fn add(&mut self, id: InstrumentId, wanted: Wanted) -> bool {
        let stretches = self.stretches.entry(id).or_default();
        match stretches.back() {
            None => {
                stretches.push_back(Stretch(None, Vec::new()));
                self.wanted.push((id, wanted));
                self.history.count_waiting(true);
                return true;
            }
            // A request that is still to be made will cover this outage too.
            Some(Stretch(Some(_), inputs)) if !inputs.iter().any(|it| is_tick(&it)) => {}
            Some(_) => stretches.push_back(Stretch(Some(wanted), Vec::new())),
        }
        false
    }

    /// Gives the input back unless its instrument waits.
    #[inline]
    pub fn keep(&mut self, id: InstrumentId, input: Input) -> Option<Input> {
        let Some(Stretch(_, inputs)) = self.stretches.get_mut(&id).and_then(VecDeque::back_mut)
        else {
            return Some(input);
        };
        inputs.push(input);
        self.count += 1;
        None
    }

    pub fn has_ticks_of(&self, id: InstrumentId) -> bool {
        self.stretches.get(&id).into_iter().flatten().flat_map(|it| &it.1).any(|it| is_tick(&it))
    }

    /// The one that has to go without its history, if too many inputs wait.
    pub fn overflowing(&self) -> Option<InstrumentId> {
        let size =
            |stretches: &VecDeque<Stretch>| stretches.iter().map(|it| it.1.len()).sum::<usize>();
        let busiest = || self.stretches.iter().max_by_key(|it| size(it.1)).map(|it| *it.0);
        (self.count > MOST_INPUTS).then(busiest)?
    }

    /// Ends the first stretch of an instrument that waits.
    pub fn release(&mut self, id: InstrumentId, mut bars: Vec<FetchedBar>) -> Option<Released> {
        let stretches = self.stretches.get_mut(&id)?;
        let Stretch(_, inputs) = stretches.pop_front()?;
        let next = stretches.front_mut().and_then(|it| it.0.take());
        let waits_again = next.is_some();
        self.wanted.extend(next.map(|wanted| (id, wanted)));
        if !waits_again {
            self.stretches.remove(&id);
            self.history.count_waiting(false);
        }
        self.count -= inputs.len();
        if let Some(Input::Tick(_, first)) = inputs.iter().find(is_tick) {
            bars.retain(|bar| bar.start.plus(MINUTE) < first.time);
        }
        Some(Released { bars, inputs, waits_again })
    }
}

/// Stored without their history, the ticks would hide from the next start that it is lacking.
impl Drop for Waiting {
    fn drop(&mut self) {
        self.stretches.keys().for_each(|_| self.history.count_waiting(false));
        let ticks = self.stretches.values().flatten().flat_map(|it| &it.1).filter(is_tick).count();
        if ticks > 0 {
            let ticks = counted(ticks as u64, "tick");
            tracing::warn!(
                "dropped {ticks} that waited for history; the next start fetches their minutes too"
            );
        }
    }
}
