//! Spreads instruments over threads, and puts their answers back in the order of the input.
//!
//! Every batch goes to every shard, and every shard answers each one. So the answers can be merged
//! batch by batch, and the number of threads changes neither the events nor their order.

use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Instant;
use std::{io, panic};

use crossbeam::channel;
use prometheus::IntGauge;

use super::results::{Note, Numbered, Results};
use super::shard::{Batch, Shard};
use crate::event::Event;
use crate::lock;
use crate::market::{DAY, Timestamp};
use crate::metrics::Metrics;
use crate::queue::{Closed, Sender, queue};
use crate::universe::{Input, InstrumentId, Keeping, Report, Row, Totals};

/// The blocks of a file's rows that may wait for a shard. Any other batch counts as one.
const QUEUE_BLOCKS: usize = 16;

/// The reports that may wait to be merged, of all shards. A live feed's ticks must not wait for a commit.
const WAITING_REPORTS: usize = 8_000;
const LIVE_WAITING_REPORTS: usize = 40_000;
/// A replay's day takes the room of so many other reports.
const DAY_REPORTS: usize = 30;

/// Live, idle shards are not woken for up to so many ticks or snapshots, which take less time than that would.
const MOST_IN_PLACE: usize = 256;

/// Rows that come mixed are gathered until there are so many for each instrument, or the most.
const ROWS_AN_INSTRUMENT: usize = 24;
const MOST_GATHERED_ROWS: usize = 400_000;

/// A replay's shards are there to get through the most ticks, and a live feed's to answer soonest.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tempo {
    Replay,
    Live,
}

/// Inputs are gathered until a flush, which waits while the shards are behind.
pub struct Shards {
    handles: Vec<Handle>,
    inputs: u64,
    notes: channel::Sender<Note>,
    is_live: bool,
    /// The reports that each shard may have waiting.
    room: usize,
    gathered: Gathered,
}

/// The rows of files that are pending.
#[derive(Default)]
struct Gathered {
    rows: usize,
    /// Of one instrument each.
    runs: usize,
    /// The times of the first row and of the last.
    span: Option<[Timestamp; 2]>,
}

struct Handle {
    pending: Batch,
    shard: Arc<Mutex<Shard>>,
    batches: Sender<(Batch, Option<Instant>)>,
    answers: Sender<Numbered<Report>>,
    depth: Option<IntGauge>,
    thread: JoinHandle<Result<(), Closed>>,
}

impl Shards {
    pub(super) fn start(
        count: NonZeroUsize,
        keeping: Keeping,
        tempo: Tempo,
        metrics: Option<&Metrics>,
    ) -> io::Result<(Self, Results)> {
        let (mut handles, mut results) = (Vec::new(), Vec::new());
        let is_live = tempo == Tempo::Live;
        let room = if is_live { LIVE_WAITING_REPORTS } else { WAITING_REPORTS } / count;
        for index in 0..count.get() {
            let ((batches, asked), (answers, answered)) = (queue(), queue());
            let (depth, latency) = metrics.map(|metrics| metrics.shard(index)).unzip();
            let shard = Arc::new(Mutex::new(Shard::new(keeping, latency)));
            let (own, sender) = (Arc::clone(&shard), answers.clone());
            let serve = move || {
                asked.serve(|(mut batch, received)| {
                    send_answer(lock(&own).answer(&mut batch, received), &sender, is_live)?;
                    sender.wait_for(room);
                    Ok(())
                })
            };
            let thread = thread::Builder::new().name(format!("shard-{index}")).spawn(serve)?;
            results.push(answered);
            handles.push(Handle {
                pending: Batch::default(),
                shard,
                batches,
                answers,
                depth,
                thread,
            });
        }
        let (notes, noted) = channel::unbounded();
        Ok((
            Self { handles, inputs: 0, notes, is_live, room, gathered: Gathered::default() },
            Results::new(results, noted),
        ))
    }

    #[inline]
    pub fn push(&mut self, input: Input) {
        match input {
            Input::Rows(rows) => self.share(&rows),
            Input::Clock(clock, now) => self
                .broadcast(|batch, _, number| batch.push(number, Input::Clock(clock.clone(), now))),
            Input::HostTime(now) => {
                self.broadcast(|batch, _, number| batch.push(number, Input::HostTime(now)))
            }
            input => {
                let shard = input.instrument().unwrap_or(0) as usize % self.handles.len();
                self.inputs += 1;
                self.handles[shard].pending.push(self.inputs, input);
            }
        }
    }

    /// Asks for the journal and a snapshot of each of these instruments that has changed.
    pub fn ask_for_changes(&mut self, ids: &Range<InstrumentId>) {
        self.broadcast(|batch, _, number| batch.ask_for_changes(number, ids.clone()));
    }

    /// Whether a flush had better wait for more rows of so many `instruments`. A shard takes a batch's rows
    /// one instrument at a time, and a few thousand instruments no longer fit the processor's cache.
    pub fn wants_more_rows(&self, instruments: usize) -> bool {
        let Gathered { rows, runs, span } = self.gathered;
        // Each further day would add a large report for every instrument to one answer.
        let is_one_day = span.is_some_and(|[first, last]| (-DAY..DAY).contains(&last.since(first)));
        is_one_day
            && 4 * runs > rows
            && rows < (ROWS_AN_INSTRUMENT * instruments).min(MOST_GATHERED_ROWS)
    }

    /// Sends what has been gathered, of which the oldest tick was `received` from a live feed.
    pub fn flush(&mut self, received: Option<Instant>, note: Note) -> Result<(), Closed> {
        for Handle { batches, depth, .. } in &self.handles {
            depth.iter().for_each(|depth| depth.set(batches.size().saturating_sub(1) as i64));
        }
        self.gathered = Gathered::default();
        if self.is_live && self.can_answer_in_place() {
            return self.answer_in_place(received, note);
        }
        self.notes.send(note).or(Err(Closed))?;
        self.handles.iter_mut().try_for_each(|Handle { pending, batches, .. }| {
            let size = pending.blocks().max(1);
            batches.wait_for(QUEUE_BLOCKS);
            batches.send((pending.take(), received), size)
        })
    }

    /// Waits until they have handled all that was sent.
    pub fn finish(self) -> Totals {
        let shards: Vec<_> = self.handles.into_iter().map(|it| (it.thread, it.shard)).collect();
        let mut totals = Totals::default();
        for (thread, shard) in shards {
            _ = thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
            totals += lock(&shard).take_totals();
        }
        totals
    }

    fn can_answer_in_place(&self) -> bool {
        let is_light = |it: &Handle| it.pending.work().is_some_and(|work| work <= MOST_IN_PLACE);
        let is_idle = |it: &Handle| it.batches.size() == 0 && it.answers.size() <= self.room;
        self.handles.iter().all(|it| is_idle(it) && is_light(it))
    }

    fn answer_in_place(&mut self, received: Option<Instant>, note: Note) -> Result<(), Closed> {
        let answer = |it: &mut Handle| lock(&it.shard).answer(&mut it.pending, received);
        let answers: Vec<_> = self.handles.iter_mut().map(answer).collect();
        // Most ticks give no news, and the commit is not woken for them either.
        if received.is_some() && answers.iter().all(Vec::is_empty) {
            return Ok(());
        }
        self.notes.send(note).or(Err(Closed))?;
        // The first is awaited first, so the others are there when it comes.
        let mut pairs = answers.into_iter().zip(&self.handles).rev();
        pairs.try_for_each(|(answer, it)| send_answer(answer, &it.answers, true))
    }

    fn share(&mut self, rows: &Arc<Vec<Row>>) {
        let (count, mut start) = (self.handles.len() as u32, 0);
        let mut places: Vec<Vec<u32>> = vec![Vec::new(); self.handles.len()];
        for run in rows.chunk_by(|a, b| a.instrument == b.instrument) {
            let end = start + run.len() as u32;
            places[(run[0].instrument % count) as usize]
                .extend(std::mem::replace(&mut start, end)..end);
            self.gathered.runs += 1;
        }
        self.broadcast(|batch, shard, number| {
            batch.push_rows(number, Arc::clone(rows), std::mem::take(&mut places[shard]))
        });
        self.gathered.rows += rows.len();
        if let Some((first, last)) = rows.first().zip(rows.last()) {
            self.gathered.span.get_or_insert([first.tick.time; 2])[1] = last.tick.time;
        }
        self.inputs += rows.len() as u64;
    }

    fn broadcast(&mut self, mut add: impl FnMut(&mut Batch, usize, u64)) {
        self.inputs += 1;
        for (index, shard) in self.handles.iter_mut().enumerate() {
            add(&mut shard.pending, index, self.inputs);
        }
    }
}

fn send_answer(
    answer: Numbered<Report>,
    answers: &Sender<Numbered<Report>>,
    is_live: bool,
) -> Result<(), Closed> {
    // Live, a whole market's days close at once, and go straight on to a queue of their own.
    let size_of = |(_, report): &(_, Report)| match report {
        Report::Day(_) | Report::Event(Event::Day(_)) if !is_live => DAY_REPORTS,
        _ => 1,
    };
    let size = 1 + answer.iter().map(size_of).sum::<usize>();
    answers.send(answer, size)
}
