//! Recorded files, streamed in the order of their first rows.

pub mod bytes;
mod discover;
mod error;
mod instruments;
pub mod names;
pub mod returns;
mod sort;
mod source;
mod survey;
pub mod table;

use std::ops::ControlFlow;
use std::path::PathBuf;

use jiff::civil::Date;

pub use discover::files;
pub use error::ReadError;
pub use source::Source;

use super::{InstrumentId, MOST_SYMBOLS, Origin, Row, SymbolFilter};
use crate::clean::{DropReason, Dropped};
use crate::market::{BarLength, CalendarChoice, Symbol, Timestamp};
use bytes::{BytesRead, lines, read_ahead};
use instruments::{Instruments, Unusable};
use sort::Sorter;
use table::{Fault, Format, Line, Table};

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
    pub date: Option<Date>,
    pub symbol: Option<Symbol>,
    pub symbols: Option<SymbolFilter>,
    /// Taken for the spacing of a bar file that is too short to show it.
    pub bar: Option<BarLength>,
    pub bar_stamp: Option<BarStamp>,
    pub strict: bool,
    pub sort: bool,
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
    is_strict: bool,
    sorts: bool,
    progress: BytesRead,
    pub tally: ReadTally,
}

/// Takes each batch of rows; `Break` stops the reading.
pub trait Consumer: FnMut(&FileFeed, &[Row]) -> ControlFlow<()> {}

impl<F: FnMut(&FileFeed, &[Row]) -> ControlFlow<()>> Consumer for F {}

impl FileFeed {
    /// Looks at the first rows of every file, so that a wrong one is refused before any result.
    pub fn open(paths: &[PathBuf], options: &ReadOptions) -> Result<Self, ReadError> {
        let (sources, mut notes) = discover::sources(paths, options)?;
        let unsorted = discover::first_out_of_order(&sources).filter(|_| !options.sort);
        notes.extend(unsorted.map(|source| {
            format!("the rows of {} are out of order, so the input is sorted first", source.name)
        }));
        Ok(Self {
            sorts: options.sort || unsorted.is_some(),
            sources,
            instruments: Instruments::new(options.symbols.clone()),
            is_strict: options.strict,
            progress: BytesRead::default(),
            tally: ReadTally { notes, ..ReadTally::default() },
        })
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
        format!("{}:{}", self.sources[origin.source as usize].name, origin.line)
    }

    /// Reads everything. After an error, `consume` has had all the rows before it.
    pub fn read(&mut self, mut consume: impl Consumer) -> Result<(), ReadError> {
        if !self.sorts {
            return self.read_unsorted(&mut consume);
        }
        let mut sorter =
            Sorter::new(self.sources.iter().map(|source| source.survey.is_newest_first).collect());
        let mut stored = Ok(());
        let read = self.read_unsorted(&mut |_: &Self, rows: &[Row]| {
            stored = sorter.push(rows);
            if stored.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        stored?;
        let mut sorted = sorter.finish();
        loop {
            let rows: Vec<Row> =
                sorted.by_ref().take(SORTED_BATCH_ROWS).collect::<Result<_, _>>()?;
            if rows.is_empty() || consume(self, &rows).is_break() {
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

    fn read_source(
        &mut self,
        index: usize,
        consume: &mut impl Consumer,
    ) -> Result<ControlFlow<()>, ReadError> {
        let (blocks, mut table) = self.sources[index].open(&self.progress)?;
        let header_line = self.sources[index].header.line;
        let mut origin = Origin { source: index as u32, line: 0 };
        let (mut rows, rows_before, mut trailer) = (Vec::new(), self.tally.rows, None);
        for block in read_ahead(blocks) {
            let block =
                block.map_err(|error| error.after(&self.sources[index].name, origin.line))?;
            rows.clear();
            let decoded = lines(&block).try_for_each(|line| {
                origin.line += 1;
                if origin.line <= header_line {
                    return Ok(());
                }
                match table.read(line) {
                    Ok(Line::Row(time)) => {
                        return self.decode_row(&mut table, line, time, origin, &mut rows);
                    }
                    Ok(Line::Trailer(count)) => trailer = Some(count),
                    Ok(Line::Blank) => {}
                    Err(fault) => {
                        self.tally.rows += 1;
                        self.pass_over(fault, line, origin)?;
                    }
                }
                Ok(())
            });
            if consume(self, &rows).is_break() {
                return Ok(ControlFlow::Break(()));
            }
            decoded?;
        }
        self.check_trailer(index, trailer, self.tally.rows - rows_before);
        Ok(ControlFlow::Continue(()))
    }

    #[inline]
    fn decode_row(
        &mut self,
        table: &mut Table,
        line: &[u8],
        time: Timestamp,
        origin: Origin,
        rows: &mut Vec<Row>,
    ) -> Result<(), ReadError> {
        self.tally.note_time(time);
        let time = time.plus(self.sources[origin.source as usize].shift);
        for cell in 0..table.cells() {
            self.tally.rows += 1;
            let row = table.cell(line, time, cell).map_err(Unusable::Row).and_then(|cell| {
                let Some((name, tick)) = cell else { return Ok(None) };
                Ok(self.instruments.id(name, origin, &self.sources)?.map(|instrument| Row {
                    instrument,
                    origin,
                    tick,
                }))
            });
            match row {
                Ok(Some(row)) => rows.push(row),
                Ok(None) => self.tally.dropped.add(DropReason::Skipped, 1),
                Err(Unusable::Row(fault)) => self.pass_over(fault, line, origin)?,
                Err(Unusable::Input(error)) => {
                    self.tally.rows -= 1;
                    return Err(error);
                }
            }
        }
        Ok(())
    }

    /// Counts an unreadable row, unless it ends the run.
    #[cold]
    fn pass_over(&mut self, fault: Fault, line: &[u8], origin: Origin) -> Result<(), ReadError> {
        self.tally.dropped.add(DropReason::Unreadable, 1);
        if !line.ends_with(b"\n") {
            return Err(ReadError::CutOff { place: self.place(origin), fault });
        }
        if self.is_strict {
            return Err(ReadError::Unreadable { place: self.place(origin), fault });
        }
        if self.tally.first_unreadable.is_none() {
            self.tally.first_unreadable = Some(format!("{}: {fault}", self.place(origin)));
        }
        Ok(())
    }

    /// An excerpt looks like a file that was cut off at a line break, so neither is an error.
    fn check_trailer(&mut self, index: usize, trailer: Option<Option<u64>>, rows: u64) {
        let Source { name, header, .. } = &self.sources[index];
        match trailer {
            None if header.format == Format::DailyTaq => {
                self.tally
                    .notes
                    .push(format!("{name} has no END line: it is an excerpt, or it was cut off"));
            }
            // Whether the count includes the header and the trailer is not specified.
            Some(Some(count)) if !(rows..=rows + 2).contains(&count) => {
                self.tally
                    .notes
                    .push(format!("{name} has {rows} rows, but its END line counts {count}"));
            }
            _ => {}
        }
    }
}
