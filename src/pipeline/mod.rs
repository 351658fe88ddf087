//! Spreads instruments over shard threads, and puts their results back in the order of the input.
//!
//! Every batch goes to every shard, and every shard answers each one. So the results can be merged
//! batch by batch, and the number of threads changes neither the events nor their order.

mod shard;

use std::io;
use std::num::NonZeroUsize;
use std::sync::Arc;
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
use shard::{Input, Item, Numbered, Shard, SharedRows, Work};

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

/// Every `of`th instrument of a shard, from its `first` on.
#[derive(Clone, Copy)]
pub struct Part {
    pub first: usize,
    pub of: usize,
}

impl Part {
    pub const WHOLE: Self = Self { first: 0, of: 1 };
}

/// Nobody takes the results any more.
#[derive(Debug)]
pub struct Stopped;

/// The feed's end of the pipeline. Inputs are gathered until a flush, which waits while the shards
/// are behind.
pub struct Pipeline {
    shards: Vec<ShardHandle>,
    symbols: Vec<Symbol>,
    /// Each instrument's shard, and its slot there.
    places: Vec<(u32, u32)>,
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
        Ok((Self { shards, symbols: Vec::new(), places: Vec::new(), inputs: 0 }, Results(results)))
    }

    /// The number that the next instrument will get.
    pub fn instruments(&self) -> InstrumentId {
        self.symbols.len() as InstrumentId
    }

    /// Adds the next instrument, or starts a known one again.
    pub fn add(&mut self, instrument: InstrumentId, monitor: Monitor) {
        if instrument == self.instruments() {
            let shards = self.shards.len() as u32;
            self.symbols.push(monitor.symbol().clone());
            self.places.push((instrument % shards, instrument / shards));
        }
        self.route(instrument, Input::Add(Box::new(monitor)));
    }

    /// Rebuilds an instrument that has had no tick yet.
    pub fn restore(&mut self, instrument: InstrumentId, journal: Vec<Entry>, resume: Resume) {
        if !journal.is_empty() {
            self.route(instrument, Input::Restore(journal.into(), resume));
        }
    }

    /// The shards share the rows, each with a list of its own: a copy would cost more than a tick.
    pub fn push_rows(&mut self, rows: Vec<Row>) {
        let mut picks: Vec<Vec<u32>> = vec![Vec::new(); self.shards.len()];
        let mut start = 0;
        for run in rows.chunk_by(|a, b| a.instrument == b.instrument) {
            let end = start + run.len() as u32;
            picks[self.places[run[0].instrument as usize].0 as usize]
                .extend(std::mem::replace(&mut start, end)..end);
        }
        let (number, shards, rows) = (self.inputs + 1, self.shards.len() as u32, Arc::new(rows));
        self.inputs += rows.len() as u64;
        for (shard, own) in self.shards.iter_mut().zip(picks) {
            let input = Input::Rows(Box::new(SharedRows { rows: Arc::clone(&rows), own, shards }));
            shard.pending.push(Item { number, slot: 0, input });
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

    pub fn checkpoint(&mut self, part: Part) {
        self.broadcast(|| Input::Checkpoint(part));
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
        let (shard, slot) = self.places[instrument as usize];
        self.inputs += 1;
        self.shards[shard as usize].pending.push(Item { number: self.inputs, slot, input });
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
