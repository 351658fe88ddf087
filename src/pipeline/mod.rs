//! Spreads instruments over shard threads, and puts their results back in the order of the input.
//!
//! Every batch goes to every shard, and every shard answers each one. So the results can be merged
//! batch by batch, and the number of threads changes neither the events nor their order.

mod shard;

use std::io;
use std::num::NonZeroUsize;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, Sender};

pub use shard::Totals;

use crate::alert::Horizon;
use crate::event::Event;
use crate::feed::{InstrumentId, Message, Origin, Row};
use crate::market::{Symbol, Timestamp};
use crate::metrics::Metrics;
use crate::monitor::{Bar, ClosedDay, Entry, Monitor, Page, Snapshot};
use shard::{Input, Item, Numbered, Shard, Work};

/// How often journals and snapshots are asked for, where they are wanted.
pub const CHECKPOINT_INTERVAL: Duration = Duration::from_millis(500);

/// Batches that may wait for a shard.
const QUEUE_BATCHES: usize = 16;

/// Answers that may wait to be merged. A live feed's are small and many, and its ticks must not
/// wait for a commit.
const QUEUE_ANSWERS: usize = 16;
const LIVE_QUEUE_ANSWERS: usize = 64 * 1024;

/// Instruments to a batch at the end of the input, where each gives a large event.
const CLOSING_BATCH: usize = 64;

/// One result.
#[derive(Debug)]
pub enum Report {
    Event(Event),
    Bar(Bar),
    /// With a store: what is new in a journal, and a day for the store to judge.
    Journal(Symbol, Vec<Page>),
    Closed(Box<ClosedDay>),
    /// A day and the bars that a restored journal gave again.
    Restored(Box<ClosedDay>),
    RestoredBars(Vec<Bar>),
    /// After each advance of a clock.
    Horizon(Horizon),
    /// With metrics.
    Snapshot(Box<Snapshot>),
}

/// How a monitor goes on from its restored journal.
#[derive(Clone, Copy, Debug)]
pub enum Resume {
    /// Ticks were missed meanwhile.
    AfterRestart,
    /// A file goes on from this time.
    At(Timestamp),
}

#[derive(Clone, Copy)]
pub struct Layout<'a> {
    pub shards: NonZeroUsize,
    pub is_live: bool,
    pub has_store: bool,
    pub metrics: Option<&'a Metrics>,
}

/// Nobody takes the results any more.
#[derive(Debug)]
pub struct Stopped;

/// The feed's end of the pipeline. Inputs are gathered until a flush, which waits while the shards
/// are behind.
pub struct Pipeline {
    shards: Vec<ShardHandle>,
    symbols: Vec<Symbol>,
    inputs: u64,
}

struct ShardHandle {
    pending: Vec<Item>,
    queue: Sender<Work>,
    /// Emptied batches, to be filled again.
    spent: Receiver<Vec<Item>>,
    thread: JoinHandle<Totals>,
}

/// The results of each batch, in order. It ends when the pipeline has finished.
pub struct Results(Vec<Receiver<Vec<Numbered>>>);

impl Pipeline {
    pub fn start(layout: Layout<'_>) -> io::Result<(Self, Results)> {
        let (mut shards, mut results) = (Vec::new(), Vec::new());
        for index in 0..layout.shards.get() {
            let (queue, batches) = channel::bounded(QUEUE_BATCHES);
            let (recycle, spent) = channel::bounded(QUEUE_BATCHES);
            let (answer, answers) =
                channel::bounded(if layout.is_live { LIVE_QUEUE_ANSWERS } else { QUEUE_ANSWERS });
            let shard =
                Shard::new(layout.has_store, layout.metrics.map(|metrics| metrics.shard(index)));
            let thread = thread::Builder::new()
                .name(format!("shard-{index}"))
                .spawn(move || shard.serve(&batches, &answer, &recycle))?;
            shards.push(ShardHandle { pending: Vec::new(), queue, spent, thread });
            results.push(answers);
        }
        Ok((Self { shards, symbols: Vec::new(), inputs: 0 }, Results(results)))
    }

    /// The number that the next instrument will get.
    pub fn instruments(&self) -> InstrumentId {
        self.symbols.len() as InstrumentId
    }

    /// Adds the next instrument, or starts a known one again.
    pub fn add(&mut self, instrument: InstrumentId, monitor: Monitor) {
        if instrument == self.instruments() {
            self.symbols.push(monitor.symbol().clone());
        }
        self.route(instrument, Input::Add(Box::new(monitor)));
    }

    /// Rebuilds an instrument that has had no tick yet.
    pub fn restore(&mut self, instrument: InstrumentId, journal: Vec<Entry>, resume: Resume) {
        if !journal.is_empty() {
            self.route(instrument, Input::Restore(journal.into(), resume));
        }
    }

    #[inline]
    pub fn push_row(&mut self, row: &Row) {
        if let Some(cause) = row.gap {
            self.route(row.instrument, Input::Gap(cause));
        }
        self.route(row.instrument, Input::Tick(row.origin, row.tick));
    }

    #[inline]
    pub fn push(&mut self, message: Message) {
        match message {
            Message::Tick(instrument, tick) => {
                self.route(instrument, Input::Tick(Origin::default(), tick))
            }
            Message::Gap(instrument, cause) => self.route(instrument, Input::Gap(cause)),
            Message::Join(instrument, group) => self.route(instrument, Input::Join(group)),
            Message::Clock(group, now) => self.broadcast(|| Input::Clock(group, now)),
        }
    }

    pub fn checkpoint(&mut self) {
        self.broadcast(|| Input::Checkpoint);
    }

    /// Sends what has been gathered, of which the oldest tick was `received` from a live feed.
    pub fn flush(&mut self, received: Option<Instant>) -> Result<(), Stopped> {
        self.shards.iter_mut().try_for_each(|shard| {
            let items =
                std::mem::replace(&mut shard.pending, shard.spent.try_recv().unwrap_or_default());
            shard.queue.send(Work { items, received }).or(Err(Stopped))
        })
    }

    /// Ends every instrument's input, in the order of their symbols, and waits for the shards.
    /// The end of a file `closes_days`; that of a live feed or its recording does not.
    pub fn finish(mut self, closes_days: bool) -> Totals {
        let mut instruments: Vec<InstrumentId> = (0..self.instruments()).collect();
        instruments.sort_by_key(|&instrument| &self.symbols[instrument as usize]);
        for batch in instruments.chunks(CLOSING_BATCH) {
            batch.iter().for_each(|&instrument| {
                self.route(instrument, Input::End { closes_day: closes_days })
            });
            if self.flush(None).is_err() {
                break;
            }
        }
        let threads: Vec<_> = self.shards.into_iter().map(|shard| shard.thread).collect();
        let join = |thread: JoinHandle<Totals>| {
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        };
        threads.into_iter().map(join).fold(Totals::default(), Totals::merge)
    }

    #[inline]
    fn route(&mut self, instrument: InstrumentId, input: Input) {
        let shards = self.shards.len() as InstrumentId;
        self.inputs += 1;
        let item = Item { number: self.inputs, slot: instrument / shards, input };
        self.shards[(instrument % shards) as usize].pending.push(item);
    }

    fn broadcast(&mut self, input: impl Fn() -> Input) {
        self.inputs += 1;
        self.shards.iter_mut().for_each(|shard| {
            shard.pending.push(Item { number: self.inputs, slot: 0, input: input() })
        });
    }
}

impl Iterator for Results {
    type Item = Vec<Report>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut merged = Vec::new();
        for answers in &self.0 {
            merged.append(&mut answers.recv().ok()?);
        }
        // The sort is stable, so by place and then by shard is by instrument.
        merged.sort_by_key(|(order, _)| *order);
        merged.dedup_by(|(order, next), (kept_order, kept)| match (next, kept) {
            (Report::Horizon(next), Report::Horizon(all)) if order == kept_order => {
                (all.time, all.active) = (all.time.min(next.time), all.active + next.active);
                true
            }
            _ => false,
        });
        Some(merged.into_iter().map(|(_, report)| report).collect())
    }
}
