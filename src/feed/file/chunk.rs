//! Decodes one block of lines. Blocks do not depend on each other, so threads can share them out.

use rustc_hash::FxHashMap;

use super::bytes::lines;
use super::table::{Cell, Fault, Lesson, Line, Problem, Quick, RowOrder, Table};
use crate::event::GapCause;
use crate::market::{Symbol, Tick, Timestamp};
use crate::universe::{Origin, Row};

/// A decoder that has met more symbols than this forgets them, to keep its memory bounded.
const MOST_REMEMBERED: usize = 200_000;

/// What a block holds. Lines are counted from its start, and instruments are its decoder's.
#[derive(Debug, Default)]
pub struct Chunk {
    pub rows: Vec<Row>,
    /// Beside each row, where the table has trade ids.
    pub keys: Vec<Option<u64>>,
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
    /// Rows of one symbol often come in runs, and a comparison is cheaper than a hash.
    previous: Option<(Vec<u8>, u32)>,
}

impl Symbols {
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
            quick: Quick::new(table.layout()),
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
    pub fn decode(&mut self, block: &[u8], order: RowOrder) -> Chunk {
        if self.symbols.numbers.len() > MOST_REMEMBERED {
            self.symbols = Symbols::default();
            self.quick.iter_mut().for_each(Quick::forget_symbols);
        }
        self.table.clock.order = order;
        let mut chunk = Chunk { first_new: self.symbols.numbers.len(), ..Chunk::default() };
        chunk.rows.reserve(self.usual_rows);
        let mut rest = block;
        while !self.is_strict || chunk.first_fault.is_none() {
            let lesson = self.decode_quickly(&mut rest, &mut chunk);
            let Some(line) = lines(rest).next() else { break };
            let known = chunk.rows.len();
            (rest, chunk.lines) = (&rest[line.len()..], chunk.lines + 1);
            self.decode_line(line, &mut chunk);
            if let (Some(quick), Some(lesson), Some(row)) =
                (&mut self.quick, lesson, chunk.rows.get(known))
            {
                quick.learn(
                    lesson,
                    row.instrument,
                    row.tick.time,
                    self.table.clock.has_steady_offset,
                );
            }
        }
        self.usual_rows = chunk.rows.len() * 9 / 8;
        chunk.order = self.table.clock.order;
        chunk
    }

    /// Takes lines off `text` for as long as the quick reader can.
    fn decode_quickly(&mut self, text: &mut &[u8], chunk: &mut Chunk) -> Option<Lesson> {
        let (known, mut line) = (chunk.rows.len(), chunk.lines);
        let (mut first, mut last) = chunk.span.unwrap_or((Timestamp::MAX, Timestamp::MIN));
        let stop = self.quick.as_mut()?.run(text, |instrument, tick| {
            (line, first, last) = (line + 1, first.min(tick.time), last.max(tick.time));
            chunk.rows.push(Row {
                instrument,
                origin: Origin { source: 0, line },
                tick,
                contract: 0,
                gap: None,
            });
        });
        if let Some(row) = chunk.rows[known..].last() {
            (chunk.lines, chunk.span, self.table.clock.order.previous) =
                (line, Some((first, last)), Some(row.tick.time));
        }
        *text = &text[stop.bytes..];
        stop.lesson
    }

    fn decode_line(&mut self, line: &[u8], chunk: &mut Chunk) {
        let time = match self.table.read(line) {
            Ok(Line::Row(time)) => time,
            Ok(Line::Trailer(count)) => return chunk.trailer = Some(count),
            Ok(Line::Blank) => return,
            Err(fault) => return self.pass_over(fault, line, chunk),
        };
        chunk.span = Some(
            chunk.span.map_or((time, time), |(first, last)| (first.min(time), last.max(time))),
        );
        let (key, contract) = (self.table.trade_key(line, time), self.table.contract(line));
        for cell in 0..self.table.cells() {
            let (name, tick, gap) = match self.table.cell(line, time, cell) {
                Ok(Cell::Tick(name, tick)) => (name, tick, None),
                Ok(Cell::Halt(name)) => (name, Tick::trade(time, 0.0), Some(GapCause::Halt)),
                Ok(Cell::Nothing) => {
                    chunk.skipped += 1;
                    continue;
                }
                Err(fault) => {
                    self.pass_over(fault, line, chunk);
                    continue;
                }
            };
            match self.symbols.number(name, &mut chunk.new_symbols) {
                Ok(instrument) => {
                    if key.is_some() {
                        chunk.keys.resize(chunk.rows.len(), None);
                        chunk.keys.push(key);
                    }
                    chunk.rows.push(Row {
                        instrument,
                        origin: Origin { source: 0, line: chunk.lines },
                        tick,
                        contract,
                        gap,
                    });
                }
                Err(fault) => self.pass_over(fault, line, chunk),
            }
        }
    }

    #[cold]
    fn pass_over(&self, fault: Fault, line: &[u8], chunk: &mut Chunk) {
        chunk.unreadable += 1;
        if !line.ends_with(b"\n") && !self.table.is_footer(line) {
            chunk.cut_off.get_or_insert(fault.clone());
        }
        chunk.first_fault.get_or_insert((chunk.lines, fault));
    }
}
