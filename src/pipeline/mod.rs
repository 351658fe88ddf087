//! Spreads instruments over shard threads, and puts their results back in the order of the input.
//!
//! Every batch goes to every shard, and every shard answers each one. So the results can be merged
//! batch by batch, and the number of threads changes neither the events nor their order.

mod shard;

use std::io;
use std::num::NonZeroUsize;
use std::thread::{self, JoinHandle};

use crossbeam::channel::{self, Receiver, Sender};

pub use shard::Totals;

use crate::event::Event;
use crate::feed::{InstrumentId, Row};
use crate::market::Symbol;
use crate::monitor::{Bar, Monitor};
use shard::{Input, Item, Numbered, Shard};

/// Batches that may wait for a shard, and answers that may wait to be merged.
const QUEUE_BATCHES: usize = 16;

/// Instruments to a batch at the end of the input, where each gives a large event.
const CLOSING_BATCH: usize = 64;

/// One result, ready to be written.
#[derive(Debug)]
pub enum Report {
    Event(Event),
    Bar(Bar),
}

/// Nobody takes the results any more.
#[derive(Debug)]
pub struct Stopped;

/// The feed's end of the pipeline. Sending waits while the shards are behind.
pub struct Pipeline {
    shards: Vec<ShardHandle>,
    symbols: Vec<Symbol>,
    inputs: u64,
}

struct ShardHandle {
    pending: Vec<Item>,
    queue: Sender<Vec<Item>>,
    /// Emptied batches, to be filled again.
    spent: Receiver<Vec<Item>>,
    thread: JoinHandle<Totals>,
}

/// The results of each batch, in order. It ends when the pipeline has finished.
pub struct Results(Vec<Receiver<Vec<Numbered>>>);

impl Pipeline {
    pub fn start(threads: NonZeroUsize) -> io::Result<(Self, Results)> {
        let (mut shards, mut results) = (Vec::new(), Vec::new());
        for index in 0..threads.get() {
            let (queue, batches) = channel::bounded(QUEUE_BATCHES);
            let (recycle, spent) = channel::bounded(QUEUE_BATCHES);
            let (answer, answers) = channel::bounded(QUEUE_BATCHES);
            let work = move || Shard::default().serve(&batches, &answer, &recycle);
            let thread = thread::Builder::new().name(format!("shard-{index}")).spawn(work)?;
            shards.push(ShardHandle { pending: Vec::new(), queue, spent, thread });
            results.push(answers);
        }
        Ok((Self { shards, symbols: Vec::new(), inputs: 0 }, Results(results)))
    }

    /// The number that the next instrument will get.
    pub fn instruments(&self) -> InstrumentId {
        self.symbols.len() as InstrumentId
    }

    pub fn add(&mut self, monitor: Monitor) {
        let instrument = self.instruments();
        self.symbols.push(monitor.symbol().clone());
        self.route(instrument, Input::Add(Box::new(monitor)));
    }

    /// Sends a batch of rows, whose instruments have been added.
    pub fn send(&mut self, rows: &[Row]) -> Result<(), Stopped> {
        for row in rows {
            self.route(row.instrument, Input::Tick(row.origin, row.tick));
        }
        self.flush()
    }

    /// Ends every instrument's input, in the order of their symbols, and waits for the shards.
    pub fn finish(mut self) -> Totals {
        let mut instruments: Vec<InstrumentId> = (0..self.instruments()).collect();
        instruments.sort_by_key(|&instrument| &self.symbols[instrument as usize]);
        for batch in instruments.chunks(CLOSING_BATCH) {
            batch.iter().for_each(|&instrument| self.route(instrument, Input::Finish));
            if self.flush().is_err() {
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

    fn flush(&mut self) -> Result<(), Stopped> {
        self.shards.iter_mut().try_for_each(|shard| {
            let batch =
                std::mem::replace(&mut shard.pending, shard.spent.try_recv().unwrap_or_default());
            shard.queue.send(batch).or(Err(Stopped))
        })
    }
}

impl Iterator for Results {
    type Item = Vec<Report>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut merged = Vec::new();
        for answers in &self.0 {
            merged.append(&mut answers.recv().ok()?);
        }
        merged.sort_by_key(|(number, _)| *number);
        Some(merged.into_iter().map(|(_, report)| report).collect())
    }
}
