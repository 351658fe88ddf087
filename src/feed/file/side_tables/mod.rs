//! The small tables that people keep beside their prices: releases, corporate actions and positions.
//!
//! A [`SideTable`] is read whole, with the same unpacking, splitting and spelling as a table of prices.
//! Each kind's module finds its columns by name, and turns the rows into values.

pub mod actions;
pub mod positions;
pub mod releases;

use std::path::{Path, PathBuf};

use super::bytes::{BytesRead, lines};
use super::table::{self, Decimal, Fault, Fields, LayoutError, Names};
use super::{ReadError, unpack};
use crate::market::Symbol;

const SYMBOL: &str = "symbol ticker instrument security sym code";
const TOTALS: [&str; 4] = ["Total", "Totals", "Grand Total", "Sum"];
/// A calendar of many years is far smaller, and an archive can inflate without end.
const MOST_BYTES: usize = 256 << 20;

#[derive(Debug, thiserror::Error)]
#[error("the {kind} {}: {problem}", path.display())]
pub struct SideTableError {
    kind: &'static str,
    path: PathBuf,
    problem: Box<Problem>,
}

#[derive(Debug, thiserror::Error)]
enum Problem {
    #[error(transparent)]
    Read(#[from] ReadError),
    #[error("they are over 256 MiB of text")]
    TooLarge,
    #[error("a header must name the columns {0}")]
    NoHeader(&'static str),
    #[error(transparent)]
    Header(#[from] LayoutError),
    #[error("line {0}: {1}")]
    Row(u64, Fault),
    #[error("line {0}: {1}")]
    Value(u64, String),
}

struct SideTable {
    names: Names,
    delimiter: u8,
    rows: Vec<SideRow>,
}

struct SideRow {
    line: u64,
    cells: Vec<String>,
}

/// Reads the table of this `kind` at `path` with `parse`.
fn read<T>(
    kind: &'static str,
    path: &Path,
    parse: impl FnOnce(&str) -> Result<T, Problem>,
) -> Result<T, SideTableError> {
    let parsed = text_of(path).and_then(|text| parse(&text));
    parsed.map_err(|problem| SideTableError { kind, path: path.into(), problem: problem.into() })
}

fn text_of(path: &Path) -> Result<String, Problem> {
    let mut text = String::new();
    for block in unpack::blocks_of(path, &BytesRead::default())? {
        let block = block.map_err(|cause| cause.after("the file", text.lines().count() as u64))?;
        text += &String::from_utf8_lossy(&block);
        if text.len() > MOST_BYTES {
            return Err(Problem::TooLarge);
        }
    }
    Ok(text)
}

impl SideTable {
    /// The header is the first line that has a column for each list of `required` names. Without one,
    /// the message asks for the `expected` columns.
    fn parse(text: &str, required: &[&str], expected: &'static str) -> Result<Self, Problem> {
        let is_blank = |line: &[u8]| line.iter().all(|byte| b" \t\r\n,;\"".contains(byte));
        let mut numbered = lines(text.as_bytes()).zip(1..).filter(|(line, _)| !is_blank(line));
        let is_header = |(names, _): &(Names, u8)| required.iter().all(|it| names.has(it));
        let header = numbered.by_ref().map(|(line, _)| Names::of_line(line)).find(is_header);
        let (names, delimiter) = header.ok_or(Problem::NoHeader(expected))?;
        let mut fields = Fields::new(delimiter);
        let mut rows = Vec::new();
        for (text, line) in numbered {
            fields.split(text);
            let mut cells = fields.texts(text);
            cells.resize(names.written.len(), String::new());
            let is_comment = text.starts_with(b"# ");
            // Files that were joined have their header again.
            if !is_comment && cells != names.written {
                fields.check_count(text, cells.len()).map_err(|it| Problem::Row(line, it))?;
                rows.push(SideRow { line, cells });
            }
        }
        // A spreadsheet's last row may be its sum. A ticker of that name would be in capitals.
        rows.pop_if(|row| {
            row.cells.iter().any(|cell| TOTALS.contains(&cell.trim_end_matches(':')))
        });
        Ok(Self { names, delimiter, rows })
    }

    /// The column of the first of these `names` that the header has.
    fn column(&self, names: &str) -> Result<Option<usize>, Problem> {
        Ok(self.names.find(names)?)
    }

    /// The decimal mark that the numbers in these `columns` show, if they show one.
    fn decimal_of(&self, columns: &[Option<usize>]) -> Option<Decimal> {
        let mut cells = self.rows.iter().flat_map(|row| columns.iter().map(|it| row.text(*it)));
        cells.find_map(|cell| Decimal::shown_by(cell.as_bytes()))
    }

    /// Spreadsheets part cells by semicolons where the decimal mark is a comma.
    fn usual_decimal(&self) -> Decimal {
        if self.delimiter == b';' { Decimal::Comma } else { Decimal::Point }
    }

    /// The number in a `column` of `row`, unless the cell has no value. Accountants put a negative one in brackets, or its sign last.
    fn number(
        &self,
        row: &SideRow,
        column: Option<usize>,
        decimal: Decimal,
    ) -> Result<Option<f64>, Problem> {
        let text = row.text(column);
        let Some(column) = column.filter(|_| !table::is_missing(text.as_bytes())) else {
            return Ok(None);
        };
        let bracketed = text.strip_prefix('(').and_then(|it| it.strip_suffix(')'));
        let number = match bracketed.or(text.strip_suffix('-')) {
            Some(negative) => decimal.read(negative.as_bytes()).map(|number| -number.abs()),
            None => decimal.read(text.as_bytes()),
        };
        let fault = || self.fault(row, column, table::Problem::Number);
        number.filter(|number| number.is_finite()).map(Some).ok_or_else(fault)
    }

    fn symbol(&self, row: &SideRow) -> Result<Symbol, Problem> {
        let column = self.column(SYMBOL)?.unwrap_or_default();
        row.text(Some(column)).parse().map_err(|_| self.fault(row, column, table::Problem::Symbol))
    }

    fn fault(&self, row: &SideRow, column: usize, problem: table::Problem) -> Problem {
        let cell = row.text(Some(column)).as_bytes();
        Problem::Row(row.line, Fault::field(&self.names.written[column], cell, problem))
    }
}

impl SideRow {
    /// The cell of a `column`, which is empty if the table has no such column.
    fn text(&self, column: Option<usize>) -> &str {
        column.map_or("", |column| &self.cells[column])
    }
}
