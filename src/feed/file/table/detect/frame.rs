//! Finds where a table's rows begin, and which of the lines above them name the columns.

use super::sample::{Kind, Sample};
use super::{LayoutError, MOST_COLUMNS, MOST_LINES_ABOVE};
use crate::feed::file::bytes::lines;
use crate::feed::file::table::{Fields, Names};

const SAMPLED_ROWS: usize = 400;

/// The first lines of a text, split at one delimiter.
pub struct Frame {
    pub delimiter: u8,
    lines: Vec<Vec<String>>,
    /// The index of the first line with values where the rows have them.
    first_row: usize,
}

/// A way to read a frame: its rows with one line as the header, or with none.
pub struct Reading<'a> {
    pub sample: Sample<'a>,
    pub lines_above: usize,
}

fn filled(line: &[String]) -> usize {
    line.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
}

impl Frame {
    pub fn new(text: &[u8], delimiter: u8) -> Result<Self, LayoutError> {
        let mut fields = Fields::new(delimiter);
        let split = |line| {
            fields.split(line);
            if fields.len() > MOST_COLUMNS {
                Err(LayoutError::TooWide)
            } else {
                Ok(fields.texts(line))
            }
        };
        let lines: Vec<Vec<String>> = lines(text)
            .take(MOST_LINES_ABOVE + SAMPLED_ROWS)
            .map(split)
            .collect::<Result<_, _>>()?;
        let kinds: Vec<Vec<Kind>> = (lines.iter().take(MOST_LINES_ABOVE + 10))
            .map(|line| line.iter().map(|cell| Kind::of(cell)).collect())
            .collect();
        let values = |kinds: &[Kind]| kinds.iter().filter(|kind| kind.is_value()).count();
        let typical = kinds.iter().max_by_key(|kinds| values(kinds)).map_or(&[][..], Vec::as_slice);
        let is_row = |kinds: &Vec<Kind>| {
            kinds.len() >= typical.len()
                && values(kinds) >= values(typical).clamp(1, 2)
                && kinds
                    .iter()
                    .zip(typical)
                    .all(|(own, usual)| *own != Kind::Text || !usual.is_value())
        };
        let first_row = kinds.iter().position(is_row).unwrap_or(lines.len());
        Ok(Self { delimiter, lines, first_row })
    }

    /// With each line above the rows as the header, nearest first.
    pub fn headed(&self) -> impl Iterator<Item = Reading<'_>> {
        let is_names = |&index: &usize| {
            let line = &self.lines[index];
            filled(line) >= 2 && line.iter().all(|cell| Kind::of(cell) < Kind::Date)
        };
        (0..self.first_row.min(MOST_LINES_ABOVE + 1))
            .rev()
            .filter(is_names)
            .map(|index| self.under(index))
    }

    pub fn headless(&self) -> Reading<'_> {
        let rows = self.rows_from(self.first_row);
        let mut widths: Vec<usize> = rows.iter().map(|row| row.len()).collect();
        widths.sort_unstable();
        let width = widths.get(widths.len() / 2).copied().unwrap_or(0);
        // A first row with a fault is still a row, and has to be counted.
        let is_row = |line: &&Vec<String>| {
            line.len() == width
                && line.iter().any(|cell| Kind::of(cell) >= Kind::Epoch)
                && filled(line) > 1
        };
        let faulty = self.lines[..self.first_row].iter().rev().take_while(is_row).count();
        Reading {
            sample: Sample::new(Names::default(), width, rows, self.delimiter),
            lines_above: self.first_row - faulty,
        }
    }

    fn under(&self, header: usize) -> Reading<'_> {
        let is_names = |line: &&Vec<String>| line.iter().all(|cell| Kind::of(cell) <= Kind::Text);
        let has_rows = self.first_row < self.lines.len();
        let more = self.lines[header + 1..self.first_row].iter().take_while(is_names).count();
        let lines_above = header + 1 + if has_rows { more } else { 0 };
        let rows = self.rows_from(lines_above);
        let names = Names::new(self.aligned(&self.lines[header], &rows));
        let width = names.written.len();
        let mut sample = Sample::new(names, width, rows, self.delimiter);
        let others = (header.saturating_sub(1)..lines_above).filter(|&index| index != header);
        sample.more_names = others.map(|index| self.lines[index].as_slice()).collect();
        Reading { sample, lines_above }
    }

    /// The header with a blank name for each column that its writer left without one.
    fn aligned(&self, header: &[String], rows: &[&[String]]) -> Vec<String> {
        let mut names = header.to_vec();
        let Some(row) = rows.first() else { return names };
        if self.delimiter == b' ' && names[0] == "#" {
            names.remove(0);
        }
        let kinds: Vec<Kind> = row.iter().map(|cell| Kind::of(cell)).collect();
        let is_short = |names: &[String]| {
            rows.iter().take(5).all(|row| {
                filled(row) > names.len() || row.len() > names.len() && self.delimiter == b' '
            })
        };
        // Between blanks, the blank within a time parts it too.
        if self.delimiter == b' '
            && is_short(&names)
            && let Some(date) = kinds.windows(2).position(|pair| pair == [Kind::Date, Kind::Clock])
        {
            let has_row_names = row.len() > names.len() + 1;
            names.insert(
                (date + 1 - usize::from(has_row_names && date > 0)).min(names.len()),
                String::new(),
            );
        }
        // R leaves out the name of its row names, which are numbers or times.
        let is_wider = rows.iter().take(5).all(|row| row.len() == names.len() + 1);
        let numbers =
            rows.iter().take(5).map(|row| row[0].parse::<u32>().ok().filter(|&n| n < 10_000_000));
        let is_numbered =
            numbers.collect::<Option<Vec<_>>>().is_some_and(|n| n.is_sorted_by(|a, b| a != b));
        let is_unnamed_time =
            kinds[0] >= Kind::Date && !super::times::is_named_in(&Names::new(names.clone()));
        if is_wider
            && (is_short(&names) || kinds.get(1) >= Some(&Kind::Date))
            && (is_numbered || is_unnamed_time)
        {
            names.insert(0, String::new());
        }
        names
    }

    fn rows_from(&self, first: usize) -> Vec<&[String]> {
        let is_row = |line: &&Vec<String>| {
            line.iter().any(|cell| cell.contains(|c: char| c.is_ascii_digit()))
                && filled(line) > 1
                && line[0] != "END"
        };
        self.lines[first..].iter().filter(is_row).map(Vec::as_slice).collect()
    }
}
