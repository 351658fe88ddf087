//! Spreads instruments over threads, and puts their answers back in the order of the input.
//!
//! Every batch goes to every shard, and every shard answers each one. So the answers can be merged
//! batch by batch, and the number of threads changes neither the events nor their order.

use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{io, panic};

use crossbeam::channel::{self, Receiver, Sender};
use prometheus::IntGauge;

use super::Mode;
use crate::feed::recording::Position;
use crate::metrics::{LatencyRecorder, Metrics};
use crate::universe::{Input, InstrumentId, Keeping, Report, Row, Totals, Universe};

/// Batches that may wait for a shard.
const QUEUE_BATCHES: usize = 16;

/// Answers that may wait to be merged. A live feed's are small and many, and its ticks must not
/// wait for a commit.
const QUEUE_ANSWERS: usize = 16;
const LIVE_QUEUE_ANSWERS: usize = 64 * 1024;
/// A shard waits while its answers that have not been merged hold more reports than this.
const MOST_WAITING_REPORTS: usize = 30_000;

/// With the number of the input that it is, or that caused it, among those of all shards.
type Numbered<T> = Vec<(u64, T)>;

enum Item {
    Input(Input),
    /// Shared rows, with the places of this shard's.
    Rows(Arc<Vec<Row>>, Vec<u32>),
    Changes(Range<InstrumentId>),
}

struct Work {
    items: Numbered<Item>,
    /// When the oldest of its ticks arrived, on a live feed.
    received: Option<Instant>,
}

/// What goes with a batch to its commit.
#[derive(Default)]
pub struct Note {
    /// How far the recording had got with it.
    pub recorded: Option<Position>,
    /// Is told whether the state's readers can see all up to here.
    pub awaited_by: Option<Sender<bool>>,
}

/// Nobody takes the results any more.
#[derive(Debug)]
pub struct Stopped;

/// Inputs are gathered until a flush, which waits while the shards are behind.
pub struct Shards {
    handles: Vec<Handle>,
    inputs: u64,
    notes: Sender<Note>,
}

struct Handle {
    pending: Numbered<Item>,
    queue: Sender<Work>,
    /// Emptied batches, to be filled again.
    spent: Receiver<Numbered<Item>>,
    thread: JoinHandle<Totals>,
}

struct Shard {
    universe: Universe,
    /// Without a state, days are judged here, side by side.
    judges_days: bool,
    metrics: Option<(IntGauge, LatencyRecorder)>,
    reports: Vec<Report>,
    answer: Numbered<Report>,
    waiting_reports: Arc<AtomicUsize>,
}

/// The results of each batch, in order. It ends when the shards have finished.
pub struct Results(Vec<Answers>, Receiver<Note>);

/// Of one shard, with the number of reports in them.
struct Answers(Receiver<Numbered<Report>>, Arc<AtomicUsize>);

impl Shards {
    pub(super) fn start(
        count: NonZeroUsize,
        keeping: Keeping,
        mode: Mode,
        metrics: Option<&Metrics>,
    ) -> io::Result<(Self, Results)> {
        let (mut handles, mut results) = (Vec::new(), Vec::new());
        let room =
            if matches!(mode, Mode::Replay { .. }) { QUEUE_ANSWERS } else { LIVE_QUEUE_ANSWERS };
        for index in 0..count.get() {
            let (queue, batches) = channel::bounded(QUEUE_BATCHES);
            let (recycle, spent) = channel::bounded(QUEUE_BATCHES);
            let (answer, answers) = channel::bounded(room);
            let shard = Shard {
                universe: Universe::keeping(keeping),
                judges_days: keeping == Keeping::Nothing,
                metrics: metrics.map(|metrics| metrics.shard(index)),
                reports: Vec::new(),
                answer: Vec::new(),
                waiting_reports: Arc::default(),
            };
            results.push(Answers(answers, Arc::clone(&shard.waiting_reports)));
            let thread = thread::Builder::new().name(format!("shard-{index}"));
            let thread = thread.spawn(move || shard.serve(&batches, &answer, &recycle))?;
            handles.push(Handle { pending: Vec::new(), queue, spent, thread });
        }
        let (notes, noted) = channel::unbounded();
        Ok((Self { handles, inputs: 0, notes }, Results(results, noted)))
    }

    #[inline]
    pub fn push(&mut self, input: Input) {
        match input {
            Input::Rows(rows) => self.share(&rows),
            Input::Clock(clock, now) => {
                self.broadcast(|_| Item::Input(Input::Clock(clock.clone(), now)))
            }
            input => {
                let shard = input.instrument().unwrap_or(0) as usize % self.handles.len();
                self.inputs += 1;
                self.handles[shard].pending.push((self.inputs, Item::Input(input)));
            }
        }
    }

    /// Asks for the journal and a snapshot of each of these instruments that has changed.
    pub fn ask_for_changes(&mut self, ids: &Range<InstrumentId>) {
        self.broadcast(|_| Item::Changes(ids.clone()));
    }

    /// Sends what has been gathered, of which the oldest tick was `received` from a live feed.
    pub fn flush(&mut self, received: Option<Instant>, note: Note) -> Result<(), Stopped> {
        self.notes.send(note).or(Err(Stopped))?;
        self.handles.iter_mut().try_for_each(|shard| {
            let items =
                std::mem::replace(&mut shard.pending, shard.spent.try_recv().unwrap_or_default());
            shard.queue.send(Work { items, received }).or(Err(Stopped))
        })
    }

    /// Waits until they have handled all that was sent.
    pub fn finish(self) -> Totals {
        let threads: Vec<_> = self.handles.into_iter().map(|shard| shard.thread).collect();
        let mut totals = Totals::default();
        for thread in threads {
            totals += thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
        }
        totals
    }

    fn share(&mut self, rows: &Arc<Vec<Row>>) {
        let (count, mut start) = (self.handles.len() as u32, 0);
        let mut places: Vec<Vec<u32>> = vec![Vec::new(); self.handles.len()];
        for run in rows.chunk_by(|a, b| a.instrument == b.instrument) {
            let end = start + run.len() as u32;
            places[(run[0].instrument % count) as usize]
                .extend(std::mem::replace(&mut start, end)..end);
        }
        self.broadcast(|shard| Item::Rows(Arc::clone(rows), std::mem::take(&mut places[shard])));
        self.inputs += rows.len() as u64;
    }

    fn broadcast(&mut self, mut item: impl FnMut(usize) -> Item) {
        self.inputs += 1;
        for (index, shard) in self.handles.iter_mut().enumerate() {
            shard.pending.push((self.inputs, item(index)));
        }
    }
}

impl Shard {
    /// Answers every batch, until there are no more or nobody takes the answers.
    fn serve(
        mut self,
        batches: &Receiver<Work>,
        answers: &Sender<Numbered<Report>>,
        spent: &Sender<Numbered<Item>>,
    ) -> Totals {
        for Work { mut items, received } in batches {
            let ticks = items
                .iter()
                .filter(|(_, item)| matches!(item, Item::Input(Input::Tick(..))))
                .count();
            items.drain(..).for_each(|(number, item)| self.handle(number, item));
            // A batch that cannot be handed back is just freed.
            drop(spent.try_send(items));
            self.waiting_reports.fetch_add(self.answer.len(), Ordering::Relaxed);
            if answers.send(std::mem::take(&mut self.answer)).is_err() {
                break;
            }
            if let Some((depth, latency)) = &self.metrics {
                depth.set(batches.len() as i64);
                received.into_iter().for_each(|at| latency.record(at.elapsed(), ticks as u64));
            }
            // The count has no other owner once nobody takes the results.
            while self.waiting_reports.load(Ordering::Relaxed) > MOST_WAITING_REPORTS
                && Arc::strong_count(&self.waiting_reports) > 1
            {
                thread::sleep(Duration::from_millis(1));
            }
        }
        self.universe.totals
    }

    #[inline]
    fn handle(&mut self, number: u64, item: Item) {
        match item {
            Item::Input(input) => self.universe.take(input, &mut self.reports),
            Item::Changes(ids) => self.universe.report_changes(ids, &mut self.reports),
            Item::Rows(rows, places) => {
                for place in places {
                    self.universe.take_row(&rows[place as usize], &mut self.reports);
                    self.number_reports(number + u64::from(place));
                }
            }
        }
        self.number_reports(number);
    }

    #[inline(always)]
    fn number_reports(&mut self, number: u64) {
        if !self.reports.is_empty() {
            if self.judges_days {
                self.universe.judge_days(&mut self.reports);
            }
            self.answer.extend(self.reports.drain(..).map(|report| (number, report)));
        }
    }
}

impl Iterator for Results {
    type Item = (Vec<Report>, Note);

    fn next(&mut self) -> Option<Self::Item> {
        let mut merged = Vec::new();
        for Answers(answers, waiting_reports) in &self.0 {
            let mut answer = answers.recv().ok()?;
            waiting_reports.fetch_sub(answer.len(), Ordering::Relaxed);
            merged.append(&mut answer);
        }
        // As one universe gives them: a clock's by symbol, and then its horizon. The sort is stable.
        merged.sort_by(|(one, a), (other, b)| {
            one.cmp(other).then_with(|| {
                (a.symbol().is_none(), a.symbol()).cmp(&(b.symbol().is_none(), b.symbol()))
            })
        });
        merged.dedup_by(|(number, next), (kept_number, kept)| match (next, kept) {
            (Report::Horizon(next), Report::Horizon(all)) if number == kept_number => {
                *all += next;
                true
            }
            _ => false,
        });
        Some((merged.into_iter().map(|(_, report)| report).collect(), self.1.recv().ok()?))
    }
}
