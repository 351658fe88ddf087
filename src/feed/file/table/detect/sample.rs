//! A table's first rows, and what kind of value each column holds.

use std::collections::HashMap;

use crate::feed::file::table::clock::epoch_unit;
use crate::feed::file::table::number::{fraction_parts, is_missing};
use crate::feed::file::table::time::{Written, count};
use crate::feed::file::table::{Decimal, Names, Problem, parse_date};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Missing,
    Text,
    Number,
    /// A number that, as a count since 1970, is in our times.
    Epoch,
    Date,
    Clock,
    /// A date with a clock.
    Moment,
}

fn is_date(text: &[u8]) -> bool {
    matches!(parse_date(text), Ok(_) | Err(Problem::AmbiguousDate))
}

fn number(text: &str, decimal: Decimal) -> Option<f64> {
    let in_fractions = || {
        Decimal::THIRTY_SECONDS.read(text.as_bytes()).filter(|_| text.contains(['\'', '’', '-']))
    };
    decimal.read(text.as_bytes()).or_else(in_fractions).filter(|number| number.is_finite())
}

impl Kind {
    pub fn of(text: &str) -> Self {
        let bytes = text.as_bytes();
        if is_missing(bytes) {
            return Self::Missing;
        } else if !bytes.iter().any(u8::is_ascii_digit) {
            return Self::Text;
        }
        let whole = count(bytes).map(|(whole, _)| whole);
        let as_number = || number(text, Decimal::Point).or_else(|| number(text, Decimal::Comma));
        match Written::parse(bytes) {
            _ if whole.and_then(epoch_unit).is_some() => Self::Epoch,
            Some(Written { date, .. }) if is_date(date) => Self::Moment,
            Some(_) if text.contains(':') => Self::Clock,
            _ if whole.is_none_or(|whole| whole > 19_700_000) && is_date(bytes) => Self::Date,
            _ if as_number().is_some() => Self::Number,
            _ => Self::Text,
        }
    }

    pub fn is_value(self) -> bool {
        self > Self::Text
    }
}

pub fn key_of<'a>(row: &'a [String], columns: &[usize]) -> Vec<Option<&'a String>> {
    columns.iter().map(|&column| row.get(column)).collect()
}

/// The rows under one header.
pub struct Sample<'a> {
    pub names: Names,
    /// The header's other lines, if it has several.
    pub more_names: Vec<&'a [String]>,
    pub rows: Vec<&'a [String]>,
    pub delimiter: u8,
    pub width: usize,
    pub decimal: Decimal,
    kinds: Vec<Kind>,
}

impl<'a> Sample<'a> {
    pub fn new(names: Names, width: usize, rows: Vec<&'a [String]>, delimiter: u8) -> Self {
        let decimal = if delimiter == b';' { Decimal::Comma } else { Decimal::Point };
        let mut sample = Self {
            names,
            more_names: Vec::new(),
            rows,
            delimiter,
            width,
            decimal,
            kinds: Vec::new(),
        };
        sample.kinds = (0..width).map(|column| sample.commonest_kind(column)).collect();
        sample
    }

    fn commonest_kind(&self, column: usize) -> Kind {
        let mut kinds: Vec<Kind> = self.values(column).take(40).map(Kind::of).collect();
        kinds.sort_unstable();
        kinds.chunk_by(Kind::eq).max_by_key(|run| run.len()).map_or(Kind::Missing, |run| run[0])
    }

    pub fn kind(&self, column: usize) -> Kind {
        self.kinds.get(column).copied().unwrap_or(Kind::Missing)
    }

    pub fn of_kind(&self, kind: Kind) -> impl Iterator<Item = usize> {
        (0..self.width).filter(move |&column| self.kinds[column] == kind)
    }

    pub fn cells(&self, column: usize) -> impl Iterator<Item = &'a str> + Clone {
        self.rows.iter().map(move |row| row.get(column).map_or("", String::as_str))
    }

    /// The cells that are not missing.
    pub fn values(&self, column: usize) -> impl Iterator<Item = &'a str> + Clone {
        self.cells(column).filter(|text| !is_missing(text.as_bytes()))
    }

    pub fn first(&self, column: usize) -> &'a str {
        self.values(column).next().unwrap_or_default()
    }

    /// A number for each row, where it has one.
    pub fn numbers(&self, column: usize) -> Vec<Option<f64>> {
        let shown = || self.values(column).find_map(|text| Decimal::shown_by(text.as_bytes()));
        let shown = self.fractions(column).or_else(shown);
        self.cells(column).map(|text| number(text, shown.unwrap_or(self.decimal))).collect()
    }

    /// How to read the column, if its prices can all be fractions. Swiss thousands look the same for a while.
    pub fn fractions(&self, column: usize) -> Option<Decimal> {
        let mut marked =
            self.values(column).filter(|text| fraction_parts(text).is_some()).peekable();
        let form = Decimal::ThirtySeconds(marked.clone().any(|text| text.ends_with('+')));
        marked.peek()?;
        let faults = marked.clone().filter(|text| form.read(text.as_bytes()).is_none()).count();
        (100 * faults < marked.count()).then_some(form)
    }

    pub fn has_prices(&self, column: usize) -> bool {
        let is_timely =
            matches!(self.kind(column), Kind::Missing | Kind::Text | Kind::Clock | Kind::Moment);
        !is_timely
            && self.values(column).any(|text| {
                [Decimal::Point, Decimal::Comma]
                    .iter()
                    .any(|&mark| number(text, mark).is_some_and(|n| n > 0.0))
            })
    }

    /// Whether it numbers the rows, or the trades.
    pub fn is_counter(&self, column: usize) -> bool {
        let numbers: Option<Vec<i64>> = self.values(column).map(|text| text.parse().ok()).collect();
        numbers.is_some_and(|numbers| match numbers[..] {
            [] => false,
            [only] => (0..=1).contains(&only) && column == 0,
            _ => numbers.is_sorted_by(|a, b| a < b) || numbers.is_sorted_by(|a, b| a > b),
        })
    }

    /// The mean size of the log change from a row to the next of its `group`.
    pub fn roughness(&self, column: usize, group: &[usize]) -> Option<f64> {
        let mut last = HashMap::new();
        let changes: Vec<f64> = (self.numbers(column).into_iter().zip(&self.rows))
            .filter_map(|(number, row)| {
                let number = number.filter(|number| *number > 0.0)?;
                let before = last.insert(key_of(row, group), number)?;
                Some((number / before).ln().abs())
            })
            .collect();
        (!changes.is_empty()).then(|| changes.iter().sum::<f64>() / changes.len() as f64)
    }

    /// The name for messages.
    pub fn label(&self, column: usize) -> String {
        let name = self.names.written.get(column).filter(|name| !name.is_empty());
        name.cloned().unwrap_or_else(|| format!("column {}", column + 1))
    }
}
