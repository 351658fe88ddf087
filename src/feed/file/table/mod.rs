//! Delimited text: finds out how a table is laid out, and decodes its lines.

mod cells;
mod clock;
mod date;
mod detect;
mod fault;
mod fields;
mod formats;
mod labels;
mod layout;
mod names;
mod number;
mod quick;
mod scan;
mod time;

pub use cells::{Cell, CellReader, Record, TypedTime};
pub use clock::{Clock, RowOrder, epoch_unit};
pub use date::{DateForm, parse_date};
pub use detect::{Hints, LayoutError};
pub use fault::{Fault, Problem};
pub use fields::Fields;
pub use formats::{FORMATS, Format};
pub use layout::{ColumnChoice, DIVIDEND_NAMES, Layout, Prices, SPLIT_NAMES};
pub use names::Names;
pub use number::{Decimal, is_missing};
pub use quick::{Lesson, Quick};
pub use time::{TimeForm, TimeFormat};

use std::sync::Arc;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use crate::market::{Symbol, Timestamp};

pub const STATISTICS: &str = "the rows are statistics, such as settlements and the day's highs; \
                              replay the schema trades, tbbo, mbp-1, mbp-10, mbo, bbo or ohlcv instead";

/// What a line holds.
#[derive(Debug, PartialEq)]
pub enum Line {
    /// Nothing, a comment, or the header again.
    Blank,
    /// The last line of a Daily TAQ file, with its count of records.
    Trailer(Option<u64>),
    /// Prices for this time, which [`Table::cell`] gives.
    Row(Timestamp),
}

/// A line that has been split.
#[derive(Clone, Copy)]
pub struct TextRecord<'a>(pub &'a Fields, pub &'a [u8]);

impl<'a> Record<'a> for TextRecord<'a> {
    #[inline]
    fn text(self, column: usize) -> &'a [u8] {
        self.0.get(self.1, column)
    }
}

/// Decodes the lines of one layout.
pub struct Table {
    pub fields: Fields,
    pub cells: CellReader,
}

impl Table {
    /// The `zone`, `date` and `symbol` are for rows without their own.
    pub fn new(
        layout: Arc<Layout>,
        zone: TimeZone,
        date: Option<Date>,
        symbol: Option<Symbol>,
    ) -> Self {
        let clock = Clock::new(layout.time_format.clone(), zone, date);
        Self {
            fields: Fields::new(layout.delimiter),
            cells: CellReader::new(layout, clock, symbol),
        }
    }

    /// Splits `line` and reads its time.
    #[inline]
    pub fn read(&mut self, line: &[u8]) -> Result<Line, Fault> {
        self.fields.split(line);
        let fits = self.fields.check_count(line, self.cells.layout.names.len());
        let time = fits.and_then(|()| self.cells.time(TextRecord(&self.fields, line)));
        time.map(Line::Row).or_else(|fault| self.other_line(line, fault))
    }

    /// What the row that was just read from `line` has in one of its cells.
    pub fn cell<'a>(
        &'a mut self,
        line: &'a [u8],
        time: Timestamp,
        cell: usize,
    ) -> Result<Cell<'a>, Fault> {
        self.cells.cell(TextRecord(&self.fields, line), time, cell)
    }

    /// Whether the line that was read last is words under the table, and not the start of a row.
    pub fn is_footer(&self, line: &[u8]) -> bool {
        let starts_with_letter =
            |column| self.fields.get(line, column).first().is_some_and(u8::is_ascii_alphabetic);
        let first_time = self
            .cells
            .layout
            .date
            .into_iter()
            .chain([self.cells.layout.time[0]])
            .min()
            .unwrap_or(0);
        starts_with_letter(0)
            && (first_time == 0
                || starts_with_letter(first_time)
                || self.fields.get(line, 0).contains(&b' '))
    }

    #[cold]
    fn other_line(&self, line: &[u8], fault: Fault) -> Result<Line, Fault> {
        let field = |index| self.fields.get(line, index);
        let is_name = |&column: &usize| {
            let name = self.cells.layout.names[column].trim_start_matches(['#', ' ']);
            String::from_utf8_lossy(field(column))
                .trim_matches(['"', '#', ' '])
                .eq_ignore_ascii_case(name)
        };
        let price = self.cells.layout.prices.columns()[0];
        if let [Fault::MARK, words @ ..] = line {
            Err(Fault::Record(
                String::from_utf8_lossy(words.trim_ascii()).escape_debug().to_string().into(),
            ))
        } else if (0..self.fields.len()).all(|index| matches!(field(index), b"" | b"\x1a" | b"```"))
            || [self.cells.layout.time[0], price].iter().any(is_name)
            || line.starts_with(b"#") && self.fields.len() != self.cells.layout.names.len()
        {
            Ok(Line::Blank)
        } else if field(0) == b"END" || field(1) == b"END" && self.cells.layout.format.has_trailer {
            let count = field(2 + usize::from(field(0) != b"END"));
            Ok(Line::Trailer(str::from_utf8(count).ok().and_then(|count| count.parse().ok())))
        } else {
            Err(fault)
        }
    }
}

#[cfg(test)]
mod tests;
