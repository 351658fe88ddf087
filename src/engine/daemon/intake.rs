//! Takes the feeds' queue to the dispatcher, and starts anew an instrument whose time has proved wrong.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::channel::RecvTimeoutError;
use tracing::{error, warn};

use crate::engine::dispatch::Dispatcher;
use crate::feed::live::Batch;
use crate::lock;
use crate::market::{MINUTE, Symbol, Timestamp};
use crate::metrics::FeedDrop;
use crate::monitor::rewind::{self, Behind};
use crate::monitor::{Entry, Plan};
use crate::queue::Receiver;
use crate::store::{SharedStore, StateReader, StoreError};
use crate::universe::{ById, ClockName, Earlier, Input, InstrumentId, Joining, Resume};
use crate::web::{LiveView, Written};

/// Batches that are waiting are sent on as one, up to about so many inputs.
const INPUTS_A_BATCH: usize = 4096;
/// Changes that are due wait this long for a batch. Just after one, they are least likely to hold up another.
const CHANGES_PATIENCE: Duration = Duration::from_millis(2);
const MOST_LEFT: usize = 10_000;

pub struct Intake<'a> {
    dispatcher: Dispatcher,
    /// Taken from the dispatcher, which would otherwise look each symbol up again.
    state: Option<StateReader>,
    store: &'a SharedStore,
    view: &'a LiveView,
    instruments: ById<Instrument>,
    clocks: HashMap<ClockName, Timestamp>,
    /// How often the state's readers have been brought up to date, and the symbols that have left since.
    saves: u64,
    left: HashSet<Symbol>,
}

struct Instrument {
    symbol: Symbol,
    feed: Arc<str>,
    plan: Arc<Plan>,
    clock: ClockName,
    /// The latest time of its ticks, its journal and any clock that has gone back.
    reached: Timestamp,
    behind: Option<Behind>,
    /// The count of saves when it last moved on.
    changed: u64,
    is_refused: bool,
}

impl<'a> Intake<'a> {
    pub fn new(mut dispatcher: Dispatcher, store: &'a SharedStore, view: &'a LiveView) -> Self {
        let (instruments, clocks, saves, left) = Default::default();
        Self {
            state: dispatcher.state.take(),
            dispatcher,
            store,
            view,
            instruments,
            clocks,
            saves,
            left,
        }
    }

    /// Runs until every feed has let go of the queue, and then stops the shards.
    pub fn run(mut self, queue: Receiver<Batch>) {
        let (mut was_busy, mut is_busy) = (false, false);
        loop {
            let deadline = self.dispatcher.changes_due + CHANGES_PATIENCE;
            let first = match queue.recv_deadline(deadline) {
                Ok(batch) => Some(batch),
                Err(RecvTimeoutError::Timeout) => None,
                Err(RecvTimeoutError::Disconnected) => break,
            };
            let (received, mut count) = (first.as_ref().map(|batch| batch.received), 0);
            for batch in first.into_iter().chain(std::iter::from_fn(|| queue.try_recv())) {
                count += batch.inputs.len();
                batch.inputs.into_iter().for_each(|input| self.take(input));
                if count >= INPUTS_A_BATCH {
                    break;
                }
            }
            let mut sent = if count > 0 { self.dispatcher.flush(received) } else { Ok(()) };
            is_busy |= count > 1;
            if Instant::now() >= self.dispatcher.changes_due {
                if self.dispatcher.ask_for_changes(was_busy) {
                    was_busy = std::mem::take(&mut is_busy);
                    let problem = self.dispatcher.recorder.as_ref().and_then(|it| it.problem());
                    self.view.report_problem(Written::Recording, problem);
                }
                sent = self.dispatcher.flush(None);
            }
            if sent.is_err() {
                break;
            }
        }
        self.dispatcher.finish(false);
    }

    #[inline]
    fn take(&mut self, mut input: Input) {
        match &mut input {
            Input::Tick(id, tick) => self.on_time(*id, tick.time),
            Input::Fetched(id, bar) => {
                if let Some(it) = self.instruments.get_mut(*id) {
                    (it.reached, it.changed) = (it.reached.max(bar.start.plus(MINUTE)), self.saves);
                }
            }
            // One that has joined has only moved to another connection.
            Input::Join(id, _) if self.instruments.get(*id).is_some() => return,
            Input::Join(id, joining) => {
                if let Err(cause) = self.join(*id, joining) {
                    return error!(symbol = %joining.symbol, "the symbol is left out: the state file {cause}");
                }
            }
            Input::Follow(id, clock) => {
                self.instruments.get_mut(*id).into_iter().for_each(|it| it.clock = clock.clone())
            }
            Input::Clock(clock, now) => self.on_clock(clock, *now),
            Input::Leave(id) => self.on_leave(*id),
            _ => {}
        }
        _ = self.dispatcher.push(input);
    }

    /// Gives it what it had before, unless the state refuses it.
    fn join(&mut self, id: InstrumentId, joining: &mut Joining) -> Result<(), StoreError> {
        if self.left.contains(&joining.symbol) {
            self.wait_for_state();
        }
        let loaded = self.load(joining);
        let Joining { symbol, feed, plan, earlier, .. } = joining;
        *self.instruments.slot(id) = Some(Instrument {
            symbol: symbol.clone(),
            feed: feed.clone(),
            plan: plan.clone(),
            clock: ClockName::default(),
            reached: earlier
                .iter()
                .flat_map(|it| &it.journal)
                .filter_map(Entry::time)
                .max()
                .unwrap_or(Timestamp::MIN),
            behind: None,
            changed: self.saves,
            is_refused: loaded.is_err(),
        });
        loaded
    }

    fn load(&self, joining: &mut Joining) -> Result<(), StoreError> {
        self.state.iter().try_for_each(|state| state.load(joining, false))?;
        joining.earlier.get_or_insert_default();
        Ok(())
    }

    fn on_leave(&mut self, id: InstrumentId) {
        self.dispatcher.ask_for_changes_of(id);
        self.left.extend(self.instruments.slot(id).take().map(|it| it.symbol));
        if self.left.len() >= MOST_LEFT {
            self.wait_for_state();
        }
    }

    fn on_clock(&mut self, clock: &ClockName, now: Timestamp) {
        if let Some(before) = self.clocks.insert(clock.clone(), now).filter(|before| *before > now)
        {
            for it in self.instruments.values_mut().filter(|it| it.clock == *clock) {
                (it.reached, it.changed) = (it.reached.max(before), self.saves);
            }
        }
    }

    #[inline]
    fn on_time(&mut self, id: InstrumentId, time: Timestamp) {
        let Some(it) = self.instruments.get_mut(id) else { return };
        if it.is_refused {
            self.view.metrics.feed(&it.feed).dropped_of(it.symbol.as_str(), FeedDrop::LeftOut);
        } else if !rewind::is_behind(time, it.reached) {
            (it.reached, it.behind, it.changed) = (it.reached.max(time), None, self.saves);
        } else if let Some(run) = Behind::take(
            &mut it.behind,
            time,
            (it.reached, self.clocks.get(&it.clock).copied()),
            Timestamp::wall(),
        ) {
            self.consider_rewinding(id, &run);
        }
    }

    #[cold]
    fn consider_rewinding(&mut self, id: InstrumentId, run: &Behind) {
        let is_saved = self.instruments.get(id).is_some_and(|it| it.changed < self.saves)
            || self.wait_for_state();
        let Some(Instrument { symbol, feed, plan, clock, reached, .. }) =
            self.instruments.get(id).filter(|_| is_saved)
        else {
            return;
        };
        let (symbol, clock, reached, calendar) =
            (symbol.clone(), clock.clone(), *reached, &plan.settings.calendar);
        let joining = || Joining {
            symbol: symbol.clone(),
            feed: feed.clone(),
            plan: plan.clone(),
            earlier: None,
            resume: Resume::AfterRestart,
        };
        let (mut stored, again) = (joining(), joining());
        let Some(Earlier { journal, past }) = self.load(&mut stored).ok().and(stored.earlier)
        else {
            return;
        };
        if !run.outweighs(&journal, &past.shocks, calendar, Timestamp::wall()) {
            return;
        }
        if let Err(cause) = lock(self.store).rewind(&symbol, calendar, run.last) {
            return error!(%symbol, "its wrong times cannot be removed: the state file {cause}");
        }
        warn!(%symbol, "{}", rewind::notice(reached, run.last));
        *self.instruments.slot(id) = None;
        _ = self.dispatcher.push(Input::Leave(id));
        self.take(Input::Join(id, Box::new(again)));
        self.take(Input::Follow(id, clock));
    }

    fn wait_for_state(&mut self) -> bool {
        let is_saved = self.dispatcher.wait_for_state();
        self.saves += u64::from(is_saved);
        self.left.clear();
        is_saved
    }
}
