//! A table as CSV.

use std::io::{self, Write};

use super::{Cell, Kind, Table, TableWriter, Zone};
use crate::market::LocalTime;

pub struct CsvTable<W: Write> {
    writer: csv::Writer<W>,
    record: csv::ByteRecord,
    columns: Vec<Column>,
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
            writer: csv::WriterBuilder::new().buffer_capacity(64 * 1024).from_writer(file),
            record: csv::ByteRecord::new(),
            columns: table.columns().take(width).map(column).collect(),
        }
    }

    pub fn file(&self) -> &W {
        self.writer.get_ref()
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
                text.extend_from_slice(ryu::Buffer::new().format(it).as_bytes());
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
    let instant = jiff::Timestamp::from(time.instant());
    match kind {
        Kind::UtcTime => write!(text, "{instant:.0}"),
        Kind::UtcTick => write!(text, "{instant:.9}"),
        _ => write!(text, "{time}"),
    }
}

impl<W: Write + Send> TableWriter for CsvTable<W> {
    fn write(&mut self, row: &[Cell<'_>], _: &Zone) -> io::Result<()> {
        self.record.clear();
        for (column, cell) in self.columns.iter_mut().zip(row) {
            self.record.push_field(column.print(cell)?);
        }
        Ok(self.writer.write_byte_record(&self.record)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}
