//! One share of the instruments, and the order in which it takes a batch.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use super::results::Numbered;
use crate::metrics::LatencyRecorder;
use crate::universe::{Input, InstrumentId, Keeping, Report, Row, Totals, Universe};

/// So many scattered rows are read ahead at once, so that their waits for memory overlap.
const READ_AHEAD: usize = 32;

#[derive(Default)]
pub(super) struct Batch(Numbered<Item>);

enum Item {
    Input(Input),
    /// Blocks that follow each other.
    Rows(Vec<Block>),
    Changes(Range<InstrumentId>),
}

/// Rows that all shards share, with the number of the first and the places of this shard's.
struct Block {
    number: u64,
    rows: Arc<Vec<Row>>,
    places: Vec<u32>,
}

pub(super) struct Shard {
    universe: Universe,
    /// Without a state, days are judged here, side by side.
    judges_days: bool,
    latency: Option<LatencyRecorder>,
    reports: Vec<Report>,
    answer: Numbered<Report>,
}

impl Batch {
    #[inline]
    pub fn push(&mut self, number: u64, input: Input) {
        self.0.push((number, Item::Input(input)));
    }

    pub fn push_rows(&mut self, number: u64, rows: Arc<Vec<Row>>, places: Vec<u32>) {
        let block = Block { number, rows, places };
        match self.0.last_mut() {
            Some((_, Item::Rows(blocks))) => blocks.push(block),
            _ => self.0.push((number, Item::Rows(vec![block]))),
        }
    }

    pub fn ask_for_changes(&mut self, number: u64, ids: Range<InstrumentId>) {
        self.0.push((number, Item::Changes(ids)));
    }

    /// Leaves room for another of its size.
    pub fn take(&mut self) -> Self {
        let next = Vec::with_capacity(self.0.len());
        Self(std::mem::replace(&mut self.0, next))
    }

    pub fn blocks(&self) -> usize {
        let blocks = |(_, item): &(_, Item)| if let Item::Rows(it) = item { it.len() } else { 0 };
        self.0.iter().map(blocks).sum()
    }

    /// The ticks and snapshots that it asks for, if that is all.
    pub fn work(&self) -> Option<usize> {
        let work = |(_, item): &(_, Item)| match item {
            Item::Input(Input::Tick(..) | Input::HostTime(_)) => Some(1),
            Item::Changes(ids) => Some(ids.len()),
            _ => None,
        };
        self.0.iter().map(work).sum()
    }
}

impl Block {
    fn numbered(&self) -> impl Iterator<Item = (u64, &Row)> {
        self.places
            .iter()
            .map(|&place| (self.number + u64::from(place), &self.rows[place as usize]))
    }
}

/// A counting sort, which keeps each instrument's rows in their order.
fn by_instrument(blocks: &[Block]) -> Vec<(u64, &Row)> {
    let (rows, mut starts) = (|| blocks.iter().flat_map(Block::numbered), Vec::new());
    rows().for_each(|(_, row)| {
        starts.resize(starts.len().max(row.instrument as usize + 1), 0);
        starts[row.instrument as usize] += 1;
    });
    let mut count = 0;
    starts.iter_mut().for_each(|start| count += std::mem::replace(start, count));
    let mut sorted = rows().next().map_or(Vec::new(), |first| vec![first; count]);
    rows().for_each(|(number, row)| {
        let next = &mut starts[row.instrument as usize];
        sorted[std::mem::replace(next, *next + 1)] = (number, row);
    });
    sorted
}

impl Shard {
    pub fn new(keeping: Keeping, latency: Option<LatencyRecorder>) -> Self {
        let (universe, judges_days) = (Universe::keeping(keeping), keeping == Keeping::Nothing);
        Self { universe, judges_days, latency, reports: Vec::new(), answer: Vec::new() }
    }

    /// Empties a `batch`, of which the oldest tick was `received` from a live feed.
    pub fn answer(&mut self, batch: &mut Batch, received: Option<Instant>) -> Numbered<Report> {
        let is_tick = |(_, item): &&(_, Item)| matches!(item, Item::Input(Input::Tick(..)));
        let ticks = batch.0.iter().filter(is_tick).count() as u64;
        batch.0.drain(..).for_each(|(number, item)| self.handle(number, item));
        if let Some((latency, received)) = self.latency.as_ref().zip(received) {
            latency.record(received.elapsed(), ticks);
        }
        std::mem::take(&mut self.answer)
    }

    pub fn take_totals(&mut self) -> Totals {
        std::mem::take(&mut self.universe.totals)
    }

    #[inline]
    fn handle(&mut self, number: u64, item: Item) {
        match item {
            Item::Input(input) => self.universe.take(input, &mut self.reports),
            Item::Changes(ids) => self.universe.report_changes(ids, &mut self.reports),
            Item::Rows(blocks) => match &blocks[..] {
                [block] => self.take_rows(block.numbered()),
                blocks => self.take_rows_by_instrument(blocks),
            },
        }
        self.number_reports(number);
    }

    fn take_rows_by_instrument(&mut self, blocks: &[Block]) {
        let known = self.answer.len();
        for rows in by_instrument(blocks).chunks(READ_AHEAD) {
            rows.iter().for_each(|(_, row)| _ = std::hint::black_box((row.instrument, row.tick)));
            self.take_rows(rows.iter().copied());
        }
        self.answer[known..].sort_by_cached_key(|(number, _)| *number);
    }

    #[inline(never)]
    fn take_rows<'a>(&mut self, rows: impl Iterator<Item = (u64, &'a Row)>) {
        for (number, row) in rows {
            self.universe.take_row(row, &mut self.reports);
            self.number_reports(number);
        }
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
