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

use super::Mode;
use super::results::{Note, Numbered, Results};
use crate::event::Event;
use crate::lock;
use crate::metrics::{LatencyRecorder, Metrics};
use crate::queue::{Closed, Sender, queue};
use crate::universe::{Input, InstrumentId, Keeping, Report, Row, Totals, Universe};

/// Batches that may wait for a shard.
const QUEUE_BATCHES: usize = 16;

/// The reports that may wait to be merged, of all shards. A live feed's ticks must not wait for a commit.
const WAITING_REPORTS: usize = 8_000;
const LIVE_WAITING_REPORTS: usize = 40_000;
/// A replay's day takes the room of so many other reports.
const DAY_REPORTS: usize = 30;

/// Live, idle shards are not woken for up to so many ticks or snapshots, which take less time than that would.
const MOST_IN_PLACE: usize = 256;

/// So many ticks at a time have their instruments preloaded.
const PRELOADED: usize = 32;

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

/// Inputs are gathered until a flush, which waits while the shards are behind.
pub struct Shards {
    handles: Vec<Handle>,
    inputs: u64,
    notes: channel::Sender<Note>,
    is_live: bool,
    /// The reports that each shard may have waiting.
    room: usize,
}

struct Handle {
    pending: Numbered<Item>,
    shard: Arc<Mutex<Shard>>,
    batches: Sender<Work>,
    answers: Sender<Numbered<Report>>,
    depth: Option<IntGauge>,
    thread: JoinHandle<Result<(), Closed>>,
}

struct Shard {
    universe: Universe,
    /// Without a state, days are judged here, side by side.
    judges_days: bool,
    latency: Option<LatencyRecorder>,
    reports: Vec<Report>,
    answer: Numbered<Report>,
}

impl Item {
    /// The ticks or snapshots that it asks for, if its work is known beforehand.
    fn size(&self) -> Option<usize> {
        match self {
            Self::Input(Input::Tick(..)) => Some(1),
            Self::Changes(ids) => Some(ids.len()),
            _ => None,
        }
    }
}

impl Shards {
    pub(super) fn start(
        count: NonZeroUsize,
        keeping: Keeping,
        mode: Mode,
        metrics: Option<&Metrics>,
    ) -> io::Result<(Self, Results)> {
        let (mut handles, mut results) = (Vec::new(), Vec::new());
        let is_live = matches!(mode, Mode::Live { .. });
        let room = if is_live { LIVE_WAITING_REPORTS } else { WAITING_REPORTS } / count;
        for index in 0..count.get() {
            let ((batches, asked), (answers, answered)) = (queue(), queue());
            let (depth, latency) = metrics.map(|metrics| metrics.shard(index)).unzip();
            let shard = Arc::new(Mutex::new(Shard {
                universe: Universe::keeping(keeping),
                judges_days: keeping == Keeping::Nothing,
                latency,
                reports: Vec::new(),
                answer: Vec::new(),
            }));
            let (own, sender) = (Arc::clone(&shard), answers.clone());
            let serve = move || {
                asked.serve(|Work { mut items, received }| {
                    send_answer(lock(&own).answer(&mut items, received), &sender, is_live)?;
                    sender.wait_for(room);
                    Ok(())
                })
            };
            let thread = thread::Builder::new().name(format!("shard-{index}")).spawn(serve)?;
            results.push(answered);
            handles.push(Handle { pending: Vec::new(), shard, batches, answers, depth, thread });
        }
        let (notes, noted) = channel::unbounded();
        Ok((Self { handles, inputs: 0, notes, is_live, room }, Results::new(results, noted)))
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
    pub fn flush(&mut self, received: Option<Instant>, note: Note) -> Result<(), Closed> {
        for Handle { batches, depth, .. } in &self.handles {
            depth.iter().for_each(|depth| depth.set(batches.size().saturating_sub(1) as i64));
        }
        if self.is_live && self.can_answer_in_place() {
            return self.answer_in_place(received, note);
        }
        self.notes.send(note).or(Err(Closed))?;
        self.handles.iter_mut().try_for_each(|Handle { pending, batches, .. }| {
            let next = Vec::with_capacity(pending.len());
            batches.wait_for(QUEUE_BATCHES);
            batches.send(Work { items: std::mem::replace(pending, next), received }, 1)
        })
    }

    /// Waits until they have handled all that was sent.
    pub fn finish(self) -> Totals {
        let shards: Vec<_> = self.handles.into_iter().map(|it| (it.thread, it.shard)).collect();
        let mut totals = Totals::default();
        for (thread, shard) in shards {
            _ = thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
            totals += std::mem::take(&mut lock(&shard).universe.totals);
        }
        totals
    }

    fn can_answer_in_place(&self) -> bool {
        let is_light = |it: &Handle| {
            let size: Option<usize> = it.pending.iter().map(|(_, item)| item.size()).sum();
            size.is_some_and(|size| size <= MOST_IN_PLACE)
        };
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

impl Shard {
    /// Empties `items`, of which the oldest tick was `received` from a live feed.
    fn answer(
        &mut self,
        items: &mut Numbered<Item>,
        received: Option<Instant>,
    ) -> Numbered<Report> {
        let is_tick = |(_, item): &&(_, Item)| matches!(item, Item::Input(Input::Tick(..)));
        let ticks = items.iter().filter(is_tick).count();
        let mut items = items.drain(..);
        while items.len() > 0 {
            for (_, item) in items.as_slice().iter().take(PRELOADED) {
                if let Item::Input(Input::Tick(id, tick)) = item {
                    self.universe.preload(*id, tick.time);
                }
            }
            items.by_ref().take(PRELOADED).for_each(|(number, item)| self.handle(number, item));
        }
        if let Some((latency, received)) = self.latency.as_ref().zip(received) {
            latency.record(received.elapsed(), ticks as u64);
        }
        std::mem::take(&mut self.answer)
    }

    #[inline]
    fn handle(&mut self, number: u64, item: Item) {
        match item {
            Item::Input(input) => self.universe.take(input, &mut self.reports),
            Item::Changes(ids) => self.universe.report_changes(ids, &mut self.reports),
            Item::Rows(rows, places) => {
                for places in places.chunks(PRELOADED) {
                    let coming = places.iter().map(|&place| &rows[place as usize]);
                    // In a file that is sorted by symbol, the instrument is in the cache already.
                    if rows[places[0] as usize].instrument
                        != rows[places[places.len() - 1] as usize].instrument
                    {
                        coming
                            .clone()
                            .for_each(|row| self.universe.preload(row.instrument, row.tick.time));
                    }
                    for (row, &place) in coming.zip(places) {
                        self.universe.take_row(row, &mut self.reports);
                        self.number_reports(number + u64::from(place));
                    }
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
