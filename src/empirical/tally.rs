//! Shares and means over an instrument's days, by row and column.

use super::section::{Figure, Heading, Section};
use crate::detect::Decision;
use crate::estimate::finite;

/// A ratio of two sums for each cell of a table. Rows and columns stand in the order in which they were first named.
#[derive(Clone, Debug, Default)]
pub(super) struct Tally {
    columns: Vec<String>,
    rows: Vec<(String, Vec<Sums>)>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Sums {
    part: f64,
    whole: f64,
    count: usize,
    /// Whether each term was a yes or a no, so that the ratio has a binomial error.
    is_share_of_count: bool,
}

/// The standard error of a `share` of so many independent cases.
pub(super) fn binomial_error(share: f64, count: usize) -> f64 {
    (share * (1.0 - share) / count as f64).max(0.0).sqrt()
}

impl Tally {
    /// Adds a `part` and its `whole`. With `None` it only gives the cell its place.
    pub fn add(&mut self, row: &str, column: &str, terms: Option<[f64; 2]>) {
        let sums = self.cell(row, column);
        if let Some([part, whole]) = terms {
            sums.part += part;
            sums.whole += whole;
            sums.count += 1;
        }
    }

    /// Adds a `value` to a mean.
    pub fn add_value(&mut self, row: &str, column: &str, value: Option<f64>) {
        self.add(row, column, value.map(|value| [value, 1.0]));
    }

    /// Adds a case to the share of those in which something `holds`.
    pub fn add_case(&mut self, row: &str, column: &str, holds: Option<bool>) {
        self.add_value(row, column, holds.map(f64::from));
        self.cell(row, column).is_share_of_count = true;
    }

    /// Adds a `decision` to the share of rejections among those that decide.
    pub fn add_decision(&mut self, row: &str, column: &str, decision: Decision) {
        let is_decided = decision != Decision::Undecided;
        self.add_case(row, column, is_decided.then_some(decision == Decision::Reject));
    }

    fn cell(&mut self, row: &str, column: &str) -> &mut Sums {
        let column = self.columns.iter().position(|known| known == column).unwrap_or_else(|| {
            self.columns.push(column.to_owned());
            self.columns.len() - 1
        });
        let row = self.rows.iter().position(|(known, _)| known == row).unwrap_or_else(|| {
            self.rows.push((row.to_owned(), Vec::new()));
            self.rows.len() - 1
        });
        let cells = &mut self.rows[row].1;
        cells.resize(cells.len().max(column + 1), Sums::default());
        &mut cells[column]
    }

    pub fn section(&self, heading: &'static Heading) -> Section {
        let figure = |row: &String, column: &String, sums: &Sums| {
            let value = finite(sums.part / sums.whole);
            let error = |share| binomial_error(share, sums.count);
            Figure {
                row: row.clone(),
                column: column.clone(),
                value,
                standard_error: value.filter(|_| sums.is_share_of_count).map(error),
                count: sums.count,
                ..Figure::default()
            }
        };
        let figures = self.rows.iter().flat_map(|(row, cells)| {
            self.columns.iter().zip(cells).map(move |(column, sums)| figure(row, column, sums))
        });
        Section::new(heading, figures.collect())
    }
}
