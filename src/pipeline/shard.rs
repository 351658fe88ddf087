//! One thread's share of the instruments.

use std::sync::Arc;
use std::time::Instant;

use crossbeam::channel::{Receiver, Sender};
use prometheus::IntGauge;

use super::{Part, Report, Resume};
use crate::alert::Horizon;
use crate::event::GapCause;
use crate::feed::{Group, Origin, Row};
use crate::market::{Tick, Timestamp};
use crate::metrics::LatencyRecorder;
use crate::monitor::{DropReason, Dropped, Entry, History, Monitor, Output};

/// A result, after the number of the input that caused it and the place of its instrument.
pub(super) type Numbered = ((u64, u32), Report);

pub(super) struct Work {
    pub items: Vec<Item>,
    /// When the oldest of its ticks arrived, on a live feed.
    pub received: Option<Instant>,
}

pub(super) struct Item {
    /// Its place among the inputs of all shards.
    pub number: u64,
    /// The instrument's place in its shard, unless the input is for all of them.
    pub slot: u32,
    pub input: Input,
}

pub(super) enum Input {
    /// Takes the next place, or that of a monitor that it replaces.
    Add(Box<Monitor>),
    Restore(Box<[Entry]>, Resume),
    Tick(Origin, Tick),
    Rows(Box<SharedRows>),
    Gap(GapCause),
    Join(Group),
    Clock(Group, Timestamp),
    /// Asks for the journal and a snapshot of each instrument that has changed.
    Checkpoint(Part),
    End {
        closes_day: bool,
    },
}

/// A file's rows, numbered on from their item's number.
pub(super) struct SharedRows {
    pub rows: Arc<Vec<Row>>,
    /// The indices of this shard's.
    pub own: Vec<u32>,
    pub shards: u32,
}

/// What the monitors made of their ticks.
#[derive(Debug, Default)]
pub struct Totals {
    pub ticks: u64,
    pub dropped: Dropped,
    /// Those with an accepted tick.
    pub instruments: u64,
    pub first_late: Option<Origin>,
}

impl Totals {
    pub(super) fn merge(mut self, other: Self) -> Self {
        self.ticks += other.ticks;
        self.dropped += &other.dropped;
        self.instruments += other.instruments;
        self.first_late = self.first_late.into_iter().chain(other.first_late).min();
        self
    }
}

struct Slot {
    monitor: Box<Monitor>,
    history: History,
    group: Option<Group>,
    has_changed: bool,
    has_had_ticks: bool,
    was_active: bool,
}

#[derive(Default)]
pub(super) struct Shard {
    /// Whether days are left to the store to judge, and journals are kept for it.
    has_store: bool,
    metrics: Option<(IntGauge, LatencyRecorder)>,
    slots: Vec<Slot>,
    outputs: Vec<Output>,
    answer: Vec<Numbered>,
    totals: Totals,
}

impl Shard {
    pub fn new(has_store: bool, metrics: Option<(IntGauge, LatencyRecorder)>) -> Self {
        Self { has_store, metrics, ..Self::default() }
    }

    /// Answers every batch, until there are no more or nobody takes the answers.
    pub fn serve(
        mut self,
        batches: &Receiver<Work>,
        answers: &Sender<Vec<Numbered>>,
        spent: &Sender<Vec<Item>>,
    ) -> Totals {
        for Work { mut items, received } in batches {
            let ticks = received.map(|at| {
                (at, items.iter().filter(|item| matches!(item.input, Input::Tick(..))).count())
            });
            items.drain(..).for_each(|item| self.handle(item));
            // A batch that cannot be handed back is just freed.
            drop(spent.try_send(items));
            if answers.send(std::mem::take(&mut self.answer)).is_err() {
                break;
            }
            if let Some((depth, latency)) = &self.metrics {
                depth.set(batches.len() as i64);
                ticks
                    .into_iter()
                    .for_each(|(at, ticks)| latency.record(at.elapsed(), ticks as u64));
            }
        }
        self.totals
    }

    #[inline]
    fn handle(&mut self, Item { number, slot: place, input }: Item) {
        let index = place as usize;
        match input {
            Input::Tick(origin, tick) => self.tick(index, origin, tick),
            Input::Rows(shared) => self.take_rows(number, &shared),
            Input::Add(monitor) => self.add(number, index, monitor),
            Input::Restore(entries, resume) => self.restore(number, index, &entries, resume),
            Input::Gap(cause) => {
                self.slots[index].has_changed = true;
                self.slots[index].monitor.on_gap(cause, &mut self.outputs);
            }
            Input::Join(group) => self.slots[index].group = Some(group),
            Input::Clock(group, now) => self.advance(number, group, now),
            Input::Checkpoint(Part { first, of }) => (first..self.slots.len())
                .step_by(of)
                .for_each(|index| self.checkpoint(number, index)),
            Input::End { closes_day } => self.end(number, index, closes_day),
        }
        self.report_outputs(number, index);
    }

    #[inline(always)]
    fn tick(&mut self, index: usize, origin: Origin, tick: Tick) {
        let slot = &mut self.slots[index];
        slot.has_changed = true;
        if slot.monitor.on_tick(tick, &mut self.outputs) == Some(DropReason::Late) {
            self.totals.first_late.get_or_insert(origin);
        }
    }

    fn take_rows(&mut self, first_number: u64, SharedRows { rows, own, shards }: &SharedRows) {
        for &at in own {
            let row = &rows[at as usize];
            let index = (row.instrument / shards) as usize;
            if let Some(cause) = row.gap {
                self.slots[index].monitor.on_gap(cause, &mut self.outputs);
            }
            self.tick(index, row.origin, row.tick);
            self.report_outputs(first_number + u64::from(at), index);
        }
    }

    fn advance(&mut self, number: u64, group: Group, now: Timestamp) {
        let mut horizon = Horizon { group, time: now, active: 0 };
        for index in 0..self.slots.len() {
            let Slot { monitor, group: own, was_active, .. } = &mut self.slots[index];
            if *own == Some(group) {
                // A session's last bar is counted among those that were trading in it.
                let is_active = monitor.is_active();
                monitor.advance_to(now, &mut self.outputs);
                horizon.active += usize::from(is_active || *was_active);
                (horizon.time, *was_active) = (horizon.time.min(monitor.horizon()), is_active);
                self.report_outputs(number, index);
            }
        }
        self.answer.push(((number, u32::MAX), Report::Horizon(horizon)));
    }

    fn add(&mut self, number: u64, index: usize, mut monitor: Box<Monitor>) {
        if self.has_store {
            monitor.keep_journal();
        }
        if index == self.slots.len() {
            self.slots.push(Slot {
                monitor,
                history: History::default(),
                group: None,
                has_changed: true,
                has_had_ticks: false,
                was_active: false,
            });
        } else {
            self.end(number, index, false);
            (self.slots[index].monitor, self.slots[index].group) = (monitor, None);
        }
    }

    /// What the journal gives again was reported when it first happened.
    fn restore(&mut self, number: u64, index: usize, entries: &[Entry], resume: Resume) {
        let (monitor, mut again) = (&mut self.slots[index].monitor, Vec::new());
        monitor.restore(entries, &mut again);
        match resume {
            Resume::At(time) => monitor.advance_to(time, &mut again),
            Resume::AfterRestart => {
                monitor.take_journal();
                monitor.on_gap(GapCause::Restart, &mut self.outputs);
            }
        }
        let mut bars = Vec::new();
        for output in again {
            match output {
                Output::Day(day) if self.has_store => {
                    self.push(number, index, Report::Restored(day))
                }
                Output::Bar(bar) if self.metrics.is_some() => bars.push(bar),
                _ => {}
            }
        }
        self.slots[index].has_changed = true;
        self.push(number, index, Report::RestoredBars(bars));
    }

    fn end(&mut self, number: u64, index: usize, closes_day: bool) {
        let slot = &mut self.slots[index];
        if closes_day {
            slot.monitor.finish(&mut self.outputs);
        } else {
            slot.monitor.on_gap(GapCause::Restart, &mut self.outputs);
        }
        self.totals.ticks += slot.monitor.ticks();
        self.totals.dropped += slot.monitor.dropped();
        if slot.monitor.ticks() > 0 && !std::mem::replace(&mut slot.has_had_ticks, true) {
            self.totals.instruments += 1;
        }
        slot.has_changed = true;
        self.report_outputs(number, index);
        self.checkpoint(number, index);
    }

    fn checkpoint(&mut self, number: u64, index: usize) {
        if std::mem::take(&mut self.slots[index].has_changed) {
            self.report_journal(number, index);
            if self.metrics.is_some() {
                self.push(
                    number,
                    index,
                    Report::Snapshot(Box::new(self.slots[index].monitor.snapshot())),
                );
            }
        }
    }

    fn report_journal(&mut self, number: u64, index: usize) {
        let monitor = &mut self.slots[index].monitor;
        let pages = monitor.take_journal();
        if !pages.is_empty() {
            let symbol = monitor.symbol().clone();
            self.push(number, index, Report::Journal(symbol, pages));
        }
    }

    /// Events come after the prices that caused them, so that both are stored together.
    #[inline(always)]
    fn report_outputs(&mut self, number: u64, index: usize) {
        if !self.outputs.is_empty() {
            self.report(number, index);
        }
    }

    #[inline(never)]
    fn report(&mut self, number: u64, index: usize) {
        self.report_journal(number, index);
        let slot = &mut self.slots[index];
        slot.has_changed = true;
        let order = (number, index as u32);
        for output in self.outputs.drain(..) {
            match output {
                Output::Event(event) => self.answer.push((order, Report::Event(event))),
                Output::Bar(bar) => self.answer.push((order, Report::Bar(bar))),
                Output::Day(day) if self.has_store => {
                    self.answer.push((order, Report::Closed(day)))
                }
                Output::Day(day) => self.answer.extend(
                    day.judge(&mut slot.history)
                        .into_events()
                        .map(|event| (order, Report::Event(event))),
                ),
            }
        }
    }

    fn push(&mut self, number: u64, index: usize, report: Report) {
        self.answer.push(((number, index as u32), report));
    }
}
