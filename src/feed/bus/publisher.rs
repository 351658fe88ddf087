//! Sorts records into partitions, and gets each message stored once and in order.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::jetstream::Context;
use async_nats::jetstream::message::PublishMessage;
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tracing::{info, warn};

use super::wire::{MARKET_KEYS, Preamble, Record, Writer};
use super::{BusError, failed, partition_of};
use crate::event::GapCause;
use crate::market::{BarLength, SECOND, Symbol, Timestamp};
use crate::monitor::Backfill;
use crate::settings::keys_of;
use crate::universe::{ById, ClockName, Input, InstrumentId, Joining};

const QUEUED_MESSAGES: usize = 8;
const RETRY: Duration = Duration::from_millis(250);

/// Called from a thread that may block.
pub struct Publisher {
    runtime: Handle,
    partitions: Vec<Lane>,
    /// The source of instruments without a clock. Each run has its own, by which workers know a repeat.
    unclocked: String,
    instruments: ById<Instrument>,
    /// Each clock's source, and the last time that it has sent.
    clocks: HashMap<ClockName, (usize, Timestamp)>,
    /// For each source, a writer to each partition.
    sources: Vec<(Preamble, Vec<Writer>)>,
}

struct Instrument {
    symbol: Symbol,
    feed: Arc<str>,
    partition: usize,
    source: usize,
    has_followed: bool,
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
            unclocked: format!("files/{run}"),
            instruments: ById::default(),
            clocks: HashMap::new(),
            sources: Vec::new(),
        }
    }

    #[inline]
    pub fn take(&mut self, input: Input) -> Result<(), Stopped> {
        match input {
            Input::Join(id, joining) => self.join(id, *joining),
            Input::Follow(id, clock) => self.follow(id, clock)?,
            Input::Tick(id, tick) => self.push(id, |place| Record::Tick(place, tick))?,
            Input::Fetched(id, bar) => self.push(id, |place| Record::Fetched(place, bar))?,
            // A worker finds what it needs for a backfill in its checkpoints.
            Input::AwaitBars(_) => {}
            Input::Backfill(id, backfill) => self.backfill(id, &backfill)?,
            Input::Gap(id, cause) => self.push(id, |place| Record::Gap(place, cause))?,
            Input::Action(id, action) => self.push(id, |place| Record::Action(place, action))?,
            Input::CloseDay(id) | Input::End { id, .. } => self.push(id, Record::Close)?,
            // A worker goes by the broker's time.
            Input::HostTime(_) => {}
            // A worker forgets idle instruments itself, and much later, since their past goes with them.
            Input::Leave(id) => {
                self.flush()?;
                *self.instruments.slot(id) = None;
            }
            Input::Rows(rows) => {
                for row in rows.iter() {
                    if let Some(cause) = row.gap {
                        self.push(row.instrument, |place| Record::Gap(place, cause))?;
                    }
                    self.push(row.instrument, |place| Record::Tick(place, row.tick))?;
                }
            }
            Input::Clock(clock, now) => {
                if let Some((source, sent)) = self.clocks.get_mut(&clock)
                    && now.as_nanos() / SECOND != sent.as_nanos() / SECOND
                {
                    *sent = now;
                    self.sources[*source].1.iter_mut().for_each(|it| it.push(&Record::Clock(now)));
                }
            }
        }
        Ok(())
    }

    /// Closes every instrument's day, and says that the files are over.
    pub fn end_files(&mut self) -> Result<(), Stopped> {
        (0..self.instruments.end()).try_for_each(|id| self.take(Input::CloseDay(id)))?;
        self.flush()?;
        let writers = self.sources.iter_mut().take(1).flat_map(|(_, writers)| writers);
        writers.for_each(|writer| writer.push(&Record::End));
        Ok(())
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

    /// The workers take the market from the ticks' messages, and all else from their own settings.
    fn join(&mut self, id: InstrumentId, Joining { symbol, feed, plan, .. }: Joining) {
        let (mut market, spacing) =
            (keys_of(&plan.settings), plan.settings.spacing.map(BarLength::seconds));
        market.retain(|key, value| MARKET_KEYS.contains(&key.as_str()) && !value.is_empty());
        let source = self.source(Preamble { source: self.unclocked.clone(), market, spacing });
        let partition = partition_of(symbol.as_str(), self.partitions.len() as u32) as usize;
        self.instruments.slot(id).get_or_insert(Instrument {
            symbol,
            feed,
            partition,
            source,
            has_followed: false,
        });
    }

    fn follow(&mut self, id: InstrumentId, clock: ClockName) -> Result<(), Stopped> {
        let Some(it) = self.instruments.get_mut(id) else { return Ok(()) };
        let (partition, before) = (it.partition, it.source);
        let is_first = !std::mem::replace(&mut it.has_followed, true);
        // Two publishers of one venue differ in their symbols, and must not share a clock.
        let name = format!("{}/{}", it.feed, it.symbol.as_str());
        let source = match self.clocks.get(&clock) {
            Some(&(source, _)) => source,
            None => self.source(Preamble { source: name, ..self.sources[before].0.clone() }),
        };
        self.clocks.entry(clock).or_insert((source, Timestamp::MIN));
        // Its records so far stay before the next ones.
        self.send(before, partition)?;
        if let Some(it) = self.instruments.get_mut(id) {
            it.source = source;
            // A symbol follows the source of the last message that has named it.
            self.sources[source].1[partition].place(id, &it.symbol);
        }
        if is_first {
            // Whatever was published before this process began is not followed on from.
            self.push(id, |place| Record::Gap(place, GapCause::Restart))?;
        }
        Ok(())
    }

    fn backfill(&mut self, id: InstrumentId, backfill: &Backfill) -> Result<(), Stopped> {
        if backfill.bars.is_empty() {
            return Ok(());
        }
        for &bar in &backfill.bars {
            self.push(id, |place| Record::ToFill(place, bar))?;
        }
        self.push(id, |place| Record::Fill(place, backfill.is_other_kind))?;
        // A worker fills an instrument in from what it has saved before the message, and so only once in each.
        match self.instruments.get(id) {
            Some(&Instrument { partition, source, .. }) => self.send(source, partition),
            None => Ok(()),
        }
    }

    /// The number of the source with this preamble.
    fn source(&mut self, preamble: Preamble) -> usize {
        self.sources.iter().position(|(known, _)| *known == preamble).unwrap_or_else(|| {
            let writers = self.partitions.iter().map(|_| Writer::new(&preamble)).collect();
            self.sources.push((preamble, writers));
            self.sources.len() - 1
        })
    }

    /// `record` gets the instrument's place in its message.
    #[inline]
    fn push(
        &mut self,
        id: InstrumentId,
        record: impl FnOnce(u16) -> Record,
    ) -> Result<(), Stopped> {
        let Some(&Instrument { ref symbol, partition, source, .. }) = self.instruments.get(id)
        else {
            return Ok(());
        };
        let writer = &mut self.sources[source].1[partition];
        let place = writer.place(id, symbol);
        writer.push(&record(place));
        if writer.is_full() { self.send(source, partition) } else { Ok(()) }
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
