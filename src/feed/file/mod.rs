//! Recorded files, streamed in the order of their first rows.

mod bars;
pub mod bytes;
mod chunk;
mod columns;
mod continuity;
mod convert;
mod discover;
mod error;
mod examine;
mod head;
mod input;
mod instruments;
mod market;
mod midnight;
pub mod names;
pub mod parallel;
mod pipe;
mod reading;
pub mod returns;
pub mod side_tables;
mod sort;
mod source;
mod stamps;
mod survey;
pub mod table;
pub mod text;
mod unpack;

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

pub use bytes::BytesRead;
pub use columns::frame::Frame;
pub use discover::files;
pub use error::ReadError;
pub use instruments::Instrument;
pub use source::Source;
pub use unpack::blocks_of;

use super::recent::Recent;
use super::{Consume, REPLAY};
use crate::clean::{DropReason, Dropped};
use crate::figures::counted;
use crate::market::{
    BarLength, Calendar, CalendarChoice, CorporateAction, Symbol, SymbolFilter, Timestamp,
};
use crate::monitor::Plan;
use crate::settings::{Groups, Preferences};
use crate::universe::{ById, Input, InstrumentId, MOST_SYMBOLS, Origin, Resume, Row};
use bars::{BarCleaner, Findings, Treatment};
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
    pub groups: Groups,
    /// Those to which a state has tied its symbols.
    pub stored_calendars: Arc<HashMap<Symbol, Calendar>>,
    pub hints: Hints,
    pub symbol: Option<Symbol>,
    pub symbols: Option<SymbolFilter>,
    /// Taken for the spacing of a bar file that is too short to show it.
    pub bar: Option<BarLength>,
    pub bar_stamp: Option<BarStamp>,
    pub strict: bool,
    pub sort: bool,
    /// Whether bad bars and filled outages are dropped.
    pub cleans_bars: bool,
    /// The threads that decode one file.
    pub threads: usize,
    /// Set by another thread to end the reading, even within a sort.
    pub is_stopped: Arc<AtomicBool>,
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
    /// The splits and dividends that the rows so far have stated, in their order.
    actions: Vec<(InstrumentId, CorporateAction)>,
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

    pub fn of_frame(frame: Frame, options: &ReadOptions) -> Result<Self, ReadError> {
        Ok(Self::of_sources(
            vec![Source::new(input::Input::of_frame(frame), options, None)?],
            Vec::new(),
            options,
        ))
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
        let text = convert::Piece::Lines(text.to_vec());
        let decoders =
            [self.sources[0].decoder(false), self.sources[0].decoder(false).without_quick_path()];
        let [quick, general] =
            decoders.map(|mut decoder| format!("{:?}", decoder.decode(&text, Default::default())));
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
            instruments: Instruments::new(options.clone()),
            options: options.clone(),
            trade_keys: Recent::default(),
            actions: Vec::new(),
            progress: BytesRead::default(),
            tally: ReadTally { notes, ..ReadTally::default() },
        }
    }

    /// Never empty.
    pub fn sources(&self) -> &[Source] {
        &self.sources
    }

    /// Those so far, by their numbers.
    pub fn instruments(&self) -> &[Instrument] {
        &self.instruments.list
    }

    /// Those in the files' first rows, with the source of each.
    pub fn first_symbols(&self) -> impl Iterator<Item = (&Symbol, &Source)> {
        let all = self
            .sources
            .iter()
            .flat_map(|it| it.survey.spans.iter().map(move |(symbol, _)| (symbol, it)));
        all.filter(|(symbol, _)| {
            self.options.symbols.as_ref().is_none_or(|it| it.matches(symbol.as_str()))
        })
    }

    /// Whether every file's times are in a zone that nothing but its market gave.
    pub fn has_assumed_zone(&self) -> bool {
        let is_assumed = |it: &Source| {
            it.has_local_times && it.layout.zone.clone().or_else(it.layout.format.zone).is_none()
        };
        self.options.calendar.zone.is_none() && self.sources.iter().all(is_assumed)
    }

    /// Those so far, wanted or not.
    pub fn symbols_met(&self) -> impl Iterator<Item = &Symbol> {
        self.instruments.list.iter().map(|it| &it.symbol).chain(&self.instruments.left_out)
    }

    pub fn progress(&self) -> BytesRead {
        self.progress.clone()
    }

    /// As `file:line`.
    pub fn place(&self, origin: Origin) -> String {
        self.sources[origin.source as usize].place(origin.line)
    }

    /// How `symbol` is to be watched, if it first comes from `source`.
    pub fn plan(
        &self,
        symbol: &Symbol,
        source: &Source,
        preferences: &Preferences,
    ) -> Result<Arc<Plan>, ReadError> {
        let plan = preferences
            .of(symbol)
            .plan(source.calendar_of(symbol, &self.options), source.grid.or(source.spacing));
        plan.map_err(|cause| ReadError::Settings { place: source.input.name.clone(), cause })
    }

    /// Refuses settings that do not fit a symbol of the first rows, before any result.
    pub fn check(&self, preferences: &Preferences) -> Result<(), ReadError> {
        self.first_symbols()
            .try_for_each(|(symbol, source)| self.plan(symbol, source, preferences).map(drop))
    }

    /// As [`read`](Self::read), with each instrument joining at its first row.
    pub fn read_inputs(
        &mut self,
        preferences: &Preferences,
        consume: &mut Consume<'_>,
    ) -> Result<(), ReadError> {
        let (mut joined, mut count, mut planned) = (ById::default(), 0, Ok(()));
        let mut actions_seen = 0;
        let mut undeclared = Vec::new();
        let read = self.read(|feed: &Self, rows: Vec<Row>| {
            let (known, mut inputs) = (feed.instruments(), Vec::new());
            for Row { instrument: id, tick, .. } in &rows {
                if count == known.len() {
                    break;
                } else if joined.slot(*id).replace(()).is_none() {
                    let Instrument { symbol, source, .. } = &known[*id as usize];
                    match feed.plan(symbol, &feed.sources[*source], preferences) {
                        Ok(plan) => inputs.push(Input::join(
                            *id,
                            symbol.clone(),
                            REPLAY,
                            &plan,
                            Resume::At(tick.time),
                        )),
                        Err(error) => {
                            planned = Err(error);
                            return ControlFlow::Break(());
                        }
                    }
                    count += 1;
                }
            }
            // Sorted input has all of its actions before the first instrument joins.
            undeclared.extend_from_slice(&feed.actions[actions_seen..]);
            actions_seen = feed.actions.len();
            let declared = undeclared.extract_if(.., |(id, _)| joined.get(*id).is_some());
            inputs.extend(declared.map(|(id, action)| Input::Action(id, action)));
            inputs.push(Input::Rows(rows.into()));
            consume(inputs, &feed.tally)
        });
        planned.and(read)
    }

    /// The bytes that will be read, unless some come through a pipe.
    pub fn bytes(&self) -> Option<u64> {
        self.sources.iter().map(|source| source.input.bytes).sum()
    }

    /// Reads everything. After an error, `consume` has had all the rows before it.
    pub fn read(&mut self, mut consume: impl Consumer) -> Result<(), ReadError> {
        let treatment = |source: &Source| {
            source.spacing.map(|spacing| Treatment {
                length: source.has_bars.then_some(spacing.nanos()),
                has_repeats: source.layout.repeats_bars,
                is_cleaned: self.options.cleans_bars,
            })
        };
        let treatments: Vec<_> = self.sources.iter().map(treatment).collect();
        if self.sources.iter().all(|it| it.spacing.is_none() && !it.layout.needs_continuity()) {
            return self.read_in_order(&mut consume);
        }
        let (mut series, mut found) = (Vec::<(Continuity, BarCleaner)>::new(), Findings::default());
        let mut flow = ControlFlow::Continue(());
        let read = self.read_in_order(&mut |feed: &Self, rows: Vec<Row>| {
            series.resize_with(feed.instruments().len(), Default::default);
            let mut passed = Vec::with_capacity(rows.len());
            for row in rows {
                let id = row.instrument as usize;
                let ((continuity, bars), calendar) =
                    (&mut series[id], &feed.instruments()[id].calendar);
                match (continuity.read(row), treatments[row.origin.source as usize]) {
                    (Some(row), Some(treatment)) => {
                        bars.push(row, (treatment, calendar), &mut found, &mut passed)
                    }
                    (Some(row), None) => passed.push(row),
                    (None, _) => found.dropped.add(DropReason::Skipped, 1),
                }
            }
            flow = consume(feed, passed);
            flow
        });
        let mut last = Vec::new();
        series.iter_mut().for_each(|(_, bars)| bars.finish(&mut found, &mut last));
        self.note(&found);
        if flow.is_continue() {
            _ = consume(self, last);
        }
        read
    }

    fn note(&mut self, found: &Findings) {
        self.tally.dropped += &found.dropped;
        let outages = (found.outages > 0).then(|| {
            format!(
                "{} of equal closes without trading taken for outages and skipped",
                counted(found.outages, "run")
            )
        });
        let bad = found.first_bad.map(|first| {
            let bars = counted(found.dropped.count(DropReason::BadPrint), "bad bar");
            format!("{bars} dropped, the first at {}: far from both its neighbours, or outside its own high and low", self.place(first))
        });
        self.tally
            .notes
            .extend(outages.into_iter().chain(bad).map(|it| it + "; --clean none keeps them"));
    }

    fn read_in_order(&mut self, consume: &mut impl Consumer) -> Result<(), ReadError> {
        if !self.sorts {
            return self.read_unsorted(consume);
        }
        let is_reversed =
            |it: &Source| it.layout.has_backward_ties.unwrap_or(it.survey.is_newest_first);
        let mut sorter = Sorter::new(self.sources.iter().map(is_reversed).collect());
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
