//! Decodes one block of lines or batch of columns. They do not depend on each other, so threads can share them out.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::bytes::lines;
use super::columns::{Batch, Rows, Texts};
use super::convert::Piece;
use super::table::{
    Cell, CellReader, Fault, Lesson, Line, Problem, Quick, Record, RowOrder, Table, TextRecord,
};
use crate::event::GapCause;
use crate::market::{Symbol, Tick, Timestamp};
use crate::universe::{BarMarks, Origin, Row};

/// A decoder that has met more symbols than this forgets them, to keep its memory bounded.
const MOST_REMEMBERED: usize = 200_000;

/// What a block holds. Lines are counted from its start, and instruments are its decoder's.
#[derive(Debug, Default)]
pub struct Chunk {
    pub rows: Vec<Row>,
    /// Beside each row, where the table has trade ids.
    pub keys: Vec<Option<u64>>,
    /// The place of each row that states a corporate action, with its split and its dividend.
    pub actions: Vec<(usize, [f64; 2])>,
    /// The decoder's symbols from number `first_new` on.
    pub new_symbols: Vec<Symbol>,
    pub first_new: usize,
    pub lines: u64,
    pub skipped: usize,
    pub unreadable: usize,
    pub first_fault: Option<(u64, Fault)>,
    /// The fault of a last line that has no line break.
    pub cut_off: Option<Fault>,
    pub trailer: Option<Option<u64>>,
    pub span: Option<(Timestamp, Timestamp)>,
    pub order: RowOrder,
}

pub struct Decoder {
    table: Table,
    quick: Option<Quick>,
    /// Whether to stop at the first fault.
    is_strict: bool,
    symbols: Symbols,
    usual_rows: usize,
}

#[derive(Default)]
struct Symbols {
    numbers: FxHashMap<Box<[u8]>, u32>,
    /// The same by the key of a typed cell, for the symbols that the general reader has met.
    by_key: FxHashMap<u128, u32>,
    /// Rows of one symbol often come in runs, and a comparison is cheaper than a hash.
    previous: Option<(Vec<u8>, u32)>,
}

impl Symbols {
    /// Adds the cells of a `row` of this `time`, and gives the first fault among them.
    #[inline]
    fn add_row<'a>(
        &mut self,
        cells: &mut CellReader,
        row: impl Record<'a>,
        time: Timestamp,
        chunk: &mut Chunk,
    ) -> Option<Fault> {
        let (first, last) = chunk.span.unwrap_or((time, time));
        chunk.span = Some((first.min(time), last.max(time)));
        let (key, contract, mut first_fault) =
            (cells.trade_key(row, time), cells.contract(row), None);
        for cell in 0..cells.cells() {
            let action = cells.action(row, cell);
            let added = cells.cell(row, time, cell).and_then(|cell| {
                let (name, tick, marks, gap) = match cell {
                    Cell::Tick(name, tick, marks) => (name, tick, marks, None),
                    Cell::Halt(name) => {
                        (name, Tick::trade(time, 0.0), BarMarks::default(), Some(GapCause::Halt))
                    }
                    Cell::Nothing => {
                        chunk.skipped += 1;
                        return Ok(());
                    }
                };
                let instrument = self.number(name, &mut chunk.new_symbols)?;
                if key.is_some() {
                    chunk.keys.resize(chunk.rows.len(), None);
                    chunk.keys.push(key);
                }
                chunk.actions.extend(action.map(|figures| (chunk.rows.len(), figures)));
                let origin = Origin { source: 0, line: chunk.lines };
                chunk.rows.push(Row { instrument, origin, tick, contract, gap, marks });
                Ok(())
            });
            if let Err(fault) = added {
                first_fault.get_or_insert(chunk.pass_over(fault));
            }
        }
        first_fault
    }

    /// Adds the `range` of `rows` up to the first that is unusual or has a new symbol, and gives that one's index.
    #[inline(never)]
    fn add_plain_rows(
        &self,
        cells: &mut CellReader,
        (rows, range): (&Rows, Range<usize>),
        (symbols, price): (&Texts, usize),
        chunk: &mut Chunk,
    ) -> usize {
        let (known, mut line) = (chunk.rows.len(), chunk.lines);
        let (mut first, mut last) = chunk.span.unwrap_or((Timestamp::MAX, Timestamp::MIN));
        // No key has all bits set.
        let (mut previous, mut instrument) = (u128::MAX, 0);
        for index in range.clone() {
            let Some(key) = symbols.key(index) else { break };
            if key != previous {
                let Some(&number) = self.by_key.get(&key) else { break };
                (previous, instrument) = (key, number);
            }
            let taken = cells.plain_tick(
                rows.get(index),
                price,
                #[inline(always)]
                |tick, marks| {
                    (line, first, last) = (line + 1, first.min(tick.time), last.max(tick.time));
                    let origin = Origin { source: 0, line };
                    chunk.rows.push(Row {
                        instrument,
                        origin,
                        tick,
                        contract: 0,
                        gap: None,
                        marks,
                    });
                },
            );
            if taken.is_none() {
                break;
            }
        }
        (chunk.lines, chunk.span) = (line, (first <= last).then_some((first, last)));
        range.start + chunk.rows.len() - known
    }

    #[inline]
    fn number(&mut self, name: &[u8], new: &mut Vec<Symbol>) -> Result<u32, Fault> {
        if let Some((known, number)) = &self.previous
            && known == name
        {
            return Ok(*number);
        }
        let number = match self.numbers.get(name) {
            Some(&number) => number,
            None => {
                new.push(
                    String::from_utf8_lossy(name)
                        .parse()
                        .map_err(|_| Fault::field("symbol", name, Problem::Symbol))?,
                );
                let number = self.numbers.len() as u32;
                self.numbers.insert(name.into(), number);
                number
            }
        };
        let previous = self.previous.get_or_insert_default();
        name.clone_into(&mut previous.0);
        previous.1 = number;
        Ok(number)
    }
}

impl Decoder {
    pub fn new(table: Table, is_strict: bool) -> Self {
        Self {
            quick: Quick::new(&table.cells.layout),
            table,
            is_strict,
            symbols: Symbols::default(),
            usual_rows: 0,
        }
    }

    #[cfg(any(test, fuzzing))]
    pub fn without_quick_path(self) -> Self {
        Self { quick: None, ..self }
    }

    /// `order` is that of the rows before, as far as it is known.
    pub fn decode(&mut self, piece: &Piece, order: RowOrder) -> Chunk {
        if self.symbols.numbers.len().max(self.symbols.by_key.len()) > MOST_REMEMBERED {
            self.symbols = Symbols::default();
            self.quick.iter_mut().for_each(Quick::forget_symbols);
        }
        self.table.cells.clock.order = order;
        let mut chunk = Chunk { first_new: self.symbols.numbers.len(), ..Chunk::default() };
        chunk.rows.reserve(self.usual_rows);
        match piece {
            Piece::Lines(block) => self.decode_lines(block, &mut chunk),
            Piece::Columns(batch) => self.decode_columns(batch, &mut chunk),
        }
        self.usual_rows = chunk.rows.len() * 9 / 8;
        chunk.order = self.table.cells.clock.order;
        chunk
    }

    fn decode_columns(&mut self, batch: &Batch, chunk: &mut Chunk) {
        let (cells, is_strict) = (&mut self.table.cells, self.is_strict);
        let rows = Rows::new(batch, &cells.layout);
        let plain =
            cells.plain_columns().and_then(|(symbol, price)| Some((rows.texts(symbol)?, price)));
        let mut index = 0;
        while index < batch.rows {
            if let Some(plain) = plain {
                index =
                    self.symbols.add_plain_rows(cells, (&rows, index..batch.rows), plain, chunk);
            }
            if index == batch.rows {
                break;
            }
            let (row, key) = (rows.get(index), plain.and_then(|(symbols, _)| symbols.key(index)));
            (index, chunk.lines) = (index + 1, chunk.lines + 1);
            let known = chunk.rows.len();
            match cells.time(row) {
                Ok(time) => _ = self.symbols.add_row(cells, row, time, chunk),
                Err(fault) => _ = chunk.pass_over(fault),
            }
            self.symbols.by_key.extend(key.zip(chunk.rows.get(known).map(|row| row.instrument)));
            if is_strict && chunk.first_fault.is_some() {
                break;
            }
        }
    }

    fn decode_lines(&mut self, mut rest: &[u8], chunk: &mut Chunk) {
        while !self.is_strict || chunk.first_fault.is_none() {
            let lesson = self.decode_quickly(&mut rest, chunk);
            let Some(line) = lines(rest).next() else { break };
            let known = chunk.rows.len();
            (rest, chunk.lines) = (&rest[line.len()..], chunk.lines + 1);
            self.decode_line(line, chunk);
            if let (Some(quick), Some(lesson), Some(row)) =
                (&mut self.quick, lesson, chunk.rows.get(known))
            {
                quick.learn(
                    lesson,
                    row.instrument,
                    row.tick.time,
                    self.table.cells.clock.has_steady_offset,
                );
            }
        }
    }

    /// Takes lines off `text` for as long as the quick reader can.
    fn decode_quickly(&mut self, text: &mut &[u8], chunk: &mut Chunk) -> Option<Lesson> {
        let (known, mut line) = (chunk.rows.len(), chunk.lines);
        let (mut first, mut last) = chunk.span.unwrap_or((Timestamp::MAX, Timestamp::MIN));
        let stop = self.quick.as_mut()?.run(text, |instrument, tick, marks| {
            (line, first, last) = (line + 1, first.min(tick.time), last.max(tick.time));
            chunk.rows.push(Row {
                instrument,
                origin: Origin { source: 0, line },
                tick,
                contract: 0,
                gap: None,
                marks,
            });
        });
        if let Some(row) = chunk.rows[known..].last() {
            (chunk.lines, chunk.span, self.table.cells.clock.order.previous) =
                (line, Some((first, last)), Some(row.tick.time));
        }
        *text = &text[stop.bytes..];
        stop.lesson
    }

    fn decode_line(&mut self, line: &[u8], chunk: &mut Chunk) {
        let fault = match self.table.read(line) {
            Ok(Line::Row(time)) => {
                let row = TextRecord(&self.table.fields, line);
                self.symbols.add_row(&mut self.table.cells, row, time, chunk)
            }
            Ok(Line::Trailer(count)) => return chunk.trailer = Some(count),
            Ok(Line::Blank) => return,
            Err(fault) => Some(chunk.pass_over(fault)),
        };
        if fault.is_some() && !line.ends_with(b"\n") && !self.table.is_footer(line) {
            chunk.cut_off = fault;
        }
    }
}

impl Chunk {
    /// Counts an unreadable row, and gives its fault back.
    #[cold]
    fn pass_over(&mut self, fault: Fault) -> Fault {
        self.unreadable += 1;
        self.first_fault.get_or_insert_with(|| (self.lines, fault.clone()));
        fault
    }
}
