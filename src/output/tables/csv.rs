//! A table as CSV.

use std::io::{self, BufWriter, Write};

use jiff::fmt::temporal::DateTimePrinter;

use super::{Cell, Kind, Table, TableWriter, Zone};
use crate::market::LocalTime;

/// It joins the cells itself: only text can need quotes, and looking at every digit for that took a sixth of the writing.
pub struct CsvTable<W: Write> {
    file: BufWriter<W>,
    line: Vec<u8>,
    columns: Vec<Column>,
    quoting: csv_core::Writer,
}

/// Many rows have the threshold, the date or the time of the row before, which is then not printed anew.
struct Column {
    kind: Kind,
    last: Cell<'static>,
    text: Vec<u8>,
}

impl<W: Write> CsvTable<W> {
    /// For the rows below a header of the first `width` columns.
    pub fn new(file: W, table: &Table, width: usize) -> Self {
        let column = |(_, kind)| Column { kind, last: Cell::Empty, text: Vec::new() };
        Self {
            file: BufWriter::with_capacity(64 * 1024, file),
            line: Vec::new(),
            quoting: csv_core::Writer::new(),
            columns: table.columns().take(width).map(column).collect(),
        }
    }

    pub fn file(&self) -> &W {
        self.file.get_ref()
    }
}

impl Column {
    fn print<'a>(&'a mut self, cell: &'a Cell<'_>) -> io::Result<&'a [u8]> {
        let is_same = match (cell, &self.last) {
            (Cell::Number(new), Cell::Number(last)) => new.to_bits() == last.to_bits(),
            (Cell::Date(new), Cell::Date(last)) => new == last,
            (Cell::Time(new), Cell::Time(last)) => new == last,
            _ => false,
        };
        if is_same {
            return Ok(&self.text);
        }
        let text = &mut self.text;
        text.clear();
        self.last = Cell::Empty;
        match *cell {
            Cell::Empty => {}
            // Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first.
            Cell::Text(ref it) if it.starts_with(['=', '+', '-', '@', '\t', '\r']) => {
                write!(text, "'{it}")?
            }
            Cell::Text(ref it) => return Ok(it.as_bytes()),
            Cell::Count(it) => text.extend_from_slice(itoa::Buffer::new().format(it).as_bytes()),
            Cell::Flag(it) => return Ok(if it { b"true" } else { b"false" }),
            Cell::Number(it) => {
                text.extend_from_slice(zmij::Buffer::new().format(it).as_bytes());
                self.last = Cell::Number(it);
            }
            Cell::Date(it) => write!(text, "{it}").map(|()| self.last = Cell::Date(it))?,
            Cell::Time(it) => {
                print_time(it, self.kind, text).map(|()| self.last = Cell::Time(it))?
            }
        }
        Ok(&self.text)
    }
}

/// pandas reads a column of times only if all have one offset, and all or none have a fraction.
fn print_time(time: LocalTime, kind: Kind, text: &mut Vec<u8>) -> io::Result<()> {
    let (instant, printer) = (jiff::Timestamp::from(time.instant()), DateTimePrinter::new());
    let printed = match kind {
        Kind::UtcTime => printer.precision(Some(0)).print_timestamp(&instant, text),
        Kind::UtcTick => printer.precision(Some(9)).print_timestamp(&instant, text),
        _ => printer.print_timestamp_with_offset(&instant, time.offset(), text),
    };
    printed.map_err(io::Error::other)
}

impl<W: Write + Send> TableWriter for CsvTable<W> {
    fn write(&mut self, row: &[Cell<'_>], _: &Zone) -> io::Result<()> {
        let line = &mut self.line;
        line.clear();
        for (column, cell) in self.columns.iter_mut().zip(row) {
            let text = column.print(cell)?;
            if matches!(cell, Cell::Text(_)) && self.quoting.should_quote(text) {
                let mut quoted = vec![0; 2 * text.len()];
                let (.., length) = csv_core::quote(text, &mut quoted, b'"', b'\\', true);
                line.extend([b"\"", &quoted[..length], b"\""].concat());
            } else {
                line.extend_from_slice(text);
            }
            line.push(b',');
        }
        line.last_mut().into_iter().for_each(|end| *end = b'\n');
        self.file.write_all(line)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
