//! Sorts records into partitions, and gets each message stored once and in order.

use std::time::{Duration, Instant};

use async_nats::jetstream::Context;
use async_nats::jetstream::message::PublishMessage;
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tracing::{info, warn};

use super::wire::{Preamble, Record, Writer};
use super::{BusError, failed, partition_of};
use crate::market::{Symbol, Timestamp};

const QUEUED_MESSAGES: usize = 8;
const RETRY: Duration = Duration::from_millis(250);

/// Called from a thread that may block.
pub struct Publisher {
    runtime: Handle,
    partitions: Vec<Lane>,
    /// By the caller's number of each: the symbol, its partition, and its source.
    instruments: Vec<(Symbol, usize, usize)>,
    /// For each source, a writer to each partition.
    sources: Vec<(Preamble, Vec<Writer>)>,
}

struct Lane {
    queue: mpsc::Sender<Vec<u8>>,
    task: JoinHandle<Result<(), BusError>>,
}

/// A lane has given up; [`Publisher::finish`] says why.
pub struct Stopped;

impl Publisher {
    /// A message is tried for as long as `patience`.
    pub fn start(runtime: &Handle, context: &Context, partitions: u32, patience: Duration) -> Self {
        let run =
            format!("{:x}", Timestamp::wall().as_nanos() ^ i64::from(std::process::id()) << 40);
        let lane = |partition| {
            let (queue, messages) = mpsc::channel(QUEUED_MESSAGES);
            Lane {
                queue,
                task: runtime.spawn(deliver(
                    context.clone(),
                    partition,
                    run.clone(),
                    messages,
                    patience,
                )),
            }
        };
        Self {
            runtime: runtime.clone(),
            partitions: (0..partitions).map(lane).collect(),
            instruments: Vec::new(),
            sources: Vec::new(),
        }
    }

    /// The number of the source with this preamble.
    pub fn source(&mut self, preamble: Preamble) -> usize {
        self.sources.iter().position(|(known, _)| *known == preamble).unwrap_or_else(|| {
            let writers = self.partitions.iter().map(|_| Writer::new(&preamble)).collect();
            self.sources.push((preamble, writers));
            self.sources.len() - 1
        })
    }

    pub fn instruments(&self) -> u32 {
        self.instruments.len() as u32
    }

    /// Adds the next instrument.
    pub fn add(&mut self, symbol: Symbol, source: usize) {
        let partition = partition_of(symbol.as_str(), self.partitions.len() as u32);
        self.instruments.push((symbol, partition as usize, source));
    }

    /// Its records so far are sent first, so that they stay before the next ones.
    pub fn move_to(&mut self, instrument: u32, source: usize) -> Result<(), Stopped> {
        let (_, partition, own) = &mut self.instruments[instrument as usize];
        let (partition, before) = (*partition, std::mem::replace(own, source));
        if before == source { Ok(()) } else { self.send(before, partition) }
    }

    /// `record` gets the instrument's place in its message.
    #[inline]
    pub fn push(
        &mut self,
        instrument: u32,
        record: impl FnOnce(u16) -> Record,
    ) -> Result<(), Stopped> {
        let (ref symbol, partition, source) = self.instruments[instrument as usize];
        let writer = &mut self.sources[source].1[partition];
        let place = writer.place(instrument, symbol);
        writer.push(&record(place));
        if writer.is_full() { self.send(source, partition) } else { Ok(()) }
    }

    pub fn broadcast(&mut self, source: usize, record: &Record) {
        self.sources[source].1.iter_mut().for_each(|writer| writer.push(record));
    }

    pub fn flush(&mut self) -> Result<(), Stopped> {
        (0..self.sources.len()).try_for_each(|source| {
            (0..self.partitions.len()).try_for_each(|partition| self.send(source, partition))
        })
    }

    /// Waits until the broker has stored everything.
    pub fn finish(mut self) -> Result<(), BusError> {
        _ = self.flush();
        let tasks: Vec<_> = self.partitions.into_iter().map(|lane| lane.task).collect();
        tasks
            .into_iter()
            .try_for_each(|task| self.runtime.block_on(task).map_err(failed("publish"))?)
    }

    fn send(&mut self, source: usize, partition: usize) -> Result<(), Stopped> {
        let message = self.sources[source].1[partition].take();
        message.map_or(Ok(()), |message| {
            self.partitions[partition].queue.blocking_send(message).or(Err(Stopped))
        })
    }
}

/// One message at a time keeps the order, and its id lets the broker drop a second try.
async fn deliver(
    context: Context,
    partition: u32,
    run: String,
    mut messages: mpsc::Receiver<Vec<u8>>,
    patience: Duration,
) -> Result<(), BusError> {
    let (subject, mut number) = (format!("jw.ticks.{partition}"), 0u64);
    while let Some(bytes) = messages.recv().await {
        number += 1;
        let message = PublishMessage::build()
            .payload(bytes.into())
            .message_id(format!("{run}.{partition}.{number}"));
        let (start, mut has_failed) = (Instant::now(), false);
        while let Err(cause) =
            async { context.send_publish(subject.clone(), message.clone()).await?.await }.await
        {
            if start.elapsed() > patience {
                return Err(failed(&format!("publish to {subject}"))(cause));
            } else if !std::mem::replace(&mut has_failed, true) {
                warn!(partition, "the broker does not take the ticks: {cause}; trying again");
            }
            tokio::time::sleep(RETRY).await;
        }
        if has_failed {
            info!(partition, "the broker takes the ticks again");
        }
    }
    Ok(())
}
