//! Recorded files, streamed in the order of their first rows.

pub mod bytes;
mod chunk;
mod continuity;
mod convert;
mod discover;
mod error;
mod input;
mod instruments;
pub mod names;
pub mod parallel;
mod pipe;
mod reading;
pub mod releases;
pub mod returns;
mod sort;
mod source;
mod survey;
pub mod table;
pub mod text;
mod unpack;

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

pub use bytes::BytesRead;
pub use discover::files;
pub use error::ReadError;
pub use source::Source;
pub use unpack::blocks_of;

use super::recent::Recent;
use super::{Consume, REPLAY};
use crate::clean::{DropReason, Dropped};
use crate::figures::counted;
use crate::market::{BarLength, CalendarChoice, Symbol, SymbolFilter, Timestamp};
use crate::monitor::Plan;
use crate::universe::{ById, Input, InstrumentId, MOST_SYMBOLS, Origin, Preferences, Resume, Row};
use continuity::Continuity;
use instruments::Instruments;
use sort::Sorter;
use table::Hints;

const LONGEST_LINE: usize = 1 << 20;
const SORTED_BATCH_ROWS: usize = 4096;

/// Which end of its bar a row's time marks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BarStamp {
    Start,
    End,
}

/// What the user says about the files. Whatever is left out is taken from them.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    pub calendar: CalendarChoice,
    pub hints: Hints,
    pub symbol: Option<Symbol>,
    pub symbols: Option<SymbolFilter>,
    /// Taken for the spacing of a bar file that is too short to show it.
    pub bar: Option<BarLength>,
    pub bar_stamp: Option<BarStamp>,
    pub strict: bool,
    pub sort: bool,
    /// Whether a long run of equal closes is taken for an outage.
    pub finds_outages: bool,
    /// The threads that decode one file.
    pub threads: usize,
}

/// What has been read so far.
#[derive(Debug, Default)]
pub struct ReadTally {
    pub rows: u64,
    pub dropped: Dropped,
    /// The earliest and the latest time of a row.
    pub span: Option<(Timestamp, Timestamp)>,
    /// As `file:line: fault`.
    pub first_unreadable: Option<String>,
    /// What the user should know, though it stopped nothing.
    pub notes: Vec<String>,
}

impl ReadTally {
    #[inline]
    pub fn note_time(&mut self, time: Timestamp) {
        let (first, last) = self.span.unwrap_or((time, time));
        self.span = Some((first.min(time), last.max(time)));
    }
}

pub struct FileFeed {
    sources: Vec<Source>,
    instruments: Instruments,
    options: ReadOptions,
    trade_keys: Recent,
    sorts: bool,
    progress: BytesRead,
    pub tally: ReadTally,
}

/// Takes each batch of rows; `Break` stops the reading.
pub trait Consumer: FnMut(&FileFeed, Vec<Row>) -> ControlFlow<()> {}

impl<F: FnMut(&FileFeed, Vec<Row>) -> ControlFlow<()>> Consumer for F {}

impl FileFeed {
    /// Looks at the first rows of every file, so that a wrong one is refused before any result.
    pub fn open(paths: &[PathBuf], options: &ReadOptions) -> Result<Self, ReadError> {
        discover::sources(paths, options)
            .map(|(sources, notes)| Self::of_sources(sources, notes, options))
    }

    #[cfg(any(test, fuzzing))]
    pub fn of_bytes(name: &str, bytes: &[u8], options: &ReadOptions) -> Result<Self, ReadError> {
        let input =
            input::Input::of_pipe(name.as_ref(), Box::new(std::io::Cursor::new(bytes.to_vec())));
        Ok(Self::of_sources(vec![Source::new(input, options, None)?], Vec::new(), options))
    }

    /// Asserts that the quick path and the general reader make the same of `text`.
    #[cfg(any(test, fuzzing))]
    pub fn compare_readers(&self, text: &[u8]) {
        let decoders =
            [self.sources[0].decoder(false), self.sources[0].decoder(false).without_quick_path()];
        let [quick, general] =
            decoders.map(|mut decoder| format!("{:?}", decoder.decode(text, Default::default())));
        assert_eq!(quick, general);
    }

    fn of_sources(sources: Vec<Source>, mut notes: Vec<String>, options: &ReadOptions) -> Self {
        let unsorted = discover::first_out_of_order(&sources).filter(|_| !options.sort);
        notes.extend(unsorted.map(|source| {
            format!(
                "the rows of {} are out of order, so the input is sorted first",
                source.input.name
            )
        }));
        Self {
            sorts: options.sort || unsorted.is_some(),
            sources,
            instruments: Instruments::new(options.symbols.clone()),
            options: options.clone(),
            trade_keys: Recent::default(),
            progress: BytesRead::default(),
            tally: ReadTally { notes, ..ReadTally::default() },
        }
    }

    /// Never empty.
    pub fn sources(&self) -> &[Source] {
        &self.sources
    }

    /// The instruments from number `first` on, each with the index of its first source.
    pub fn instruments_from(&self, first: InstrumentId) -> &[(Symbol, usize)] {
        &self.instruments.list[first as usize..]
    }

    pub fn progress(&self) -> BytesRead {
        self.progress.clone()
    }

    /// As `file:line`.
    pub fn place(&self, origin: Origin) -> String {
        self.sources[origin.source as usize].place(origin.line)
    }

    /// How each source is to be watched.
    pub fn plans(&self, preferences: &Preferences) -> Result<Vec<Arc<Plan>>, ReadError> {
        let plan = |source: &Source| {
            let plan = preferences.plan(source.calendar.clone(), source.spacing);
            plan.map_err(|cause| ReadError::Settings { place: source.input.name.clone(), cause })
        };
        self.sources.iter().map(plan).collect()
    }

    /// As [`read`](Self::read), with each instrument joining at its first row, by the plan of its source.
    pub fn read_inputs(
        &mut self,
        plans: &[Arc<Plan>],
        consume: &mut Consume<'_>,
    ) -> Result<(), ReadError> {
        let (mut joined, mut count) = (ById::default(), 0);
        self.read(|feed: &Self, rows: Vec<Row>| {
            let (known, mut inputs) = (feed.instruments_from(0), Vec::new());
            for Row { instrument: id, tick, .. } in &rows {
                if count == known.len() {
                    break;
                } else if joined.slot(*id).replace(()).is_none() {
                    let ((symbol, source), resume) = (&known[*id as usize], Resume::At(tick.time));
                    inputs.push(Input::join(*id, symbol.clone(), REPLAY, &plans[*source], resume));
                    count += 1;
                }
            }
            inputs.push(Input::Rows(rows.into()));
            consume(inputs, &feed.tally)
        })
    }

    /// The bytes that will be read, unless some come through a pipe.
    pub fn bytes(&self) -> Option<u64> {
        self.sources.iter().map(|source| source.input.bytes).sum()
    }

    /// Reads everything. After an error, `consume` has had all the rows before it.
    pub fn read(&mut self, mut consume: impl Consumer) -> Result<(), ReadError> {
        let are_bars: Vec<bool> = self
            .sources
            .iter()
            .map(|source| source.spacing.is_some() && self.options.finds_outages)
            .collect();
        if !are_bars.contains(&true)
            && !self.sources.iter().any(|source| source.layout.needs_continuity())
        {
            return self.read_in_order(&mut consume);
        }
        let (mut continuity, mut flow) = (Continuity::default(), ControlFlow::Continue(()));
        let read = self.read_in_order(&mut |feed: &Self, rows: Vec<Row>| {
            let mut passed = Vec::with_capacity(rows.len());
            rows.iter().for_each(|&row| {
                continuity.push(row, are_bars[row.origin.source as usize], &mut passed)
            });
            flow = consume(feed, passed);
            flow
        });
        self.tally.dropped.add(DropReason::Skipped, continuity.skipped);
        if flow.is_continue() {
            _ = consume(self, continuity.finish());
        }
        if continuity.outages > 0 {
            self.tally.notes.push(format!(
                "{} of ten or more equal closes taken for outages and skipped; --clean none keeps them",
                counted(continuity.outages, "run")
            ));
        }
        read
    }

    fn read_in_order(&mut self, consume: &mut impl Consumer) -> Result<(), ReadError> {
        if !self.sorts {
            return self.read_unsorted(consume);
        }
        let mut sorter =
            Sorter::new(self.sources.iter().map(|source| source.survey.is_newest_first).collect());
        let mut stored = Ok(());
        let read = self.read_unsorted(&mut |_: &Self, rows: Vec<Row>| {
            stored = sorter.push(&rows);
            if stored.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        stored?;
        let mut sorted = sorter.finish();
        loop {
            let rows: Vec<Row> =
                sorted.by_ref().take(SORTED_BATCH_ROWS).collect::<Result<_, _>>()?;
            if rows.is_empty() || consume(self, rows).is_break() {
                return read;
            }
        }
    }

    pub fn read_unsorted(&mut self, consume: &mut impl Consumer) -> Result<(), ReadError> {
        for index in 0..self.sources.len() {
            if self.read_source(index, consume)?.is_break() {
                break;
            }
        }
        Ok(())
    }
}
