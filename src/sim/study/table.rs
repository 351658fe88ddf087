//! Measured figures beside published ones.

use std::fmt;

use serde::Serialize;

use crate::detect::{Alpha, Decision, Outcome};

/// A figure differs from the published one beyond this many standard errors of their difference.
const TOLERANCE: f64 = 3.0;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Cell {
    /// `None` without a replication to measure it on.
    measured: Option<f64>,
    standard_error: Option<f64>,
    replications: usize,
    published: Option<f64>,
    /// Whether the two agree within Monte Carlo error, the paper's included.
    reproduced: Option<bool>,
    #[serde(skip)]
    decimals: usize,
}

impl Cell {
    fn new(measured: f64, standard_error: f64, replications: usize, decimals: usize) -> Self {
        let [measured, standard_error] = [measured, standard_error].map(crate::estimate::finite);
        Self { measured, standard_error, replications, published: None, reproduced: None, decimals }
    }

    /// The percentage of `trials` that hold.
    pub fn rate(trials: impl IntoIterator<Item = bool>) -> Self {
        let (hits, count) = trials
            .into_iter()
            .fold((0, 0), |(hits, count), hit| (hits + u32::from(hit), count + 1));
        let percent = 100.0 * f64::from(hits) / count as f64;
        Self::new(percent, (percent * (100.0 - percent) / count as f64).sqrt(), count, 1)
    }

    /// The percentage of `outcomes` that reject at `level`; an undecided one does not.
    pub fn rejections(outcomes: impl IntoIterator<Item = Outcome>, level: f64) -> Self {
        let alpha = Alpha::new(level).expect("the studies' levels are fixed");
        Self::rate(outcomes.into_iter().map(|outcome| outcome.decision(alpha) == Decision::Reject))
    }

    pub fn mean(values: impl IntoIterator<Item = f64>) -> Self {
        let values: Vec<f64> = values.into_iter().collect();
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let variance =
            values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
        Self::new(mean, (variance / count).sqrt(), values.len(), 3)
    }

    /// Its error is half the distance between the order statistics one standard error either side.
    pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Self {
        let mut values: Vec<f64> = values.into_iter().collect();
        values.sort_by(f64::total_cmp);
        let count = values.len() as f64;
        let at = |rank: f64| {
            values
                .get((rank as usize).min(values.len().saturating_sub(1)))
                .copied()
                .unwrap_or(f64::NAN)
        };
        let (rank, spread) = (share * count, (share * (1.0 - share) * count).sqrt());
        Self::new(at(rank), (at(rank + spread) - at(rank - spread)) / 2.0, values.len(), 2)
    }

    /// Beside a percentage that a paper measured on so many replications.
    pub fn beside_rate(self, published: f64, replications: f64) -> Self {
        let ours = self.replications as f64;
        self.beside(published, |measured| {
            let pooled = (measured * ours + published * replications) / (ours + replications);
            (pooled * (100.0 - pooled) * (ours.recip() + replications.recip())).sqrt()
        })
    }

    /// Beside a mean or a quantile that a paper measured on so many replications.
    pub fn beside_estimate(self, published: f64, replications: f64) -> Self {
        let both = (1.0 + self.replications as f64 / replications).sqrt();
        self.beside(published, |_| both * self.standard_error.unwrap_or(f64::INFINITY))
    }

    fn beside(self, published: f64, error: impl FnOnce(f64) -> f64) -> Self {
        let rounding = 0.5 / 10f64.powi(self.decimals as i32);
        let reproduced = self
            .measured
            .map(|measured| (measured - published).abs() <= TOLERANCE * error(measured) + rounding);
        Self { published: Some(published), reproduced, ..self }
    }
}

/// `5.4 ±0.2 (5.4)`, with a star if the published figure is not reproduced.
impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let decimals = self.decimals;
        match self.measured {
            Some(measured) => write!(
                f,
                "{measured:.decimals$} ±{:.decimals$}",
                self.standard_error.unwrap_or(0.0)
            )?,
            None => f.write_str("-")?,
        }
        if let Some(published) = self.published {
            write!(
                f,
                " ({published:.decimals$}){}",
                if self.reproduced == Some(false) { " *" } else { "" }
            )?;
        }
        Ok(())
    }
}

#[derive(Debug)]
pub struct Table {
    title: String,
    design: String,
    columns: Vec<String>,
    rows: Vec<(String, Vec<Cell>)>,
}

/// One cell with its place, as `--json` prints it.
#[derive(Serialize)]
pub struct Entry<'a> {
    table: &'a str,
    row: &'a str,
    column: &'a str,
    #[serde(flatten)]
    cell: Cell,
}

impl Table {
    pub(super) fn new(
        title: impl Into<String>,
        design: impl Into<String>,
        columns: impl IntoIterator<Item: ToString>,
    ) -> Self {
        let columns = columns.into_iter().map(|column| column.to_string()).collect();
        Self { title: title.into(), design: design.into(), columns, rows: Vec::new() }
    }

    pub(super) fn row(&mut self, label: impl Into<String>, cells: impl IntoIterator<Item = Cell>) {
        self.rows.push((label.into(), cells.into_iter().collect()));
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        self.rows.iter().flat_map(move |(row, cells)| {
            self.columns.iter().zip(cells).map(move |(column, &cell)| Entry {
                table: &self.title,
                row,
                column,
                cell,
            })
        })
    }
}

/// Markdown that also lines up in a terminal.
impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut grid = comfy_table::Table::new();
        grid.load_style(comfy_table::presets::ASCII_MARKDOWN);
        grid.set_header([""].into_iter().chain(self.columns.iter().map(String::as_str)));
        for (label, cells) in &self.rows {
            grid.add_row([label.clone()].into_iter().chain(cells.iter().map(Cell::to_string)));
        }
        writeln!(f, "## {}\n\n{}\n\n{grid}", self.title, self.design)?;
        let compared: Vec<bool> =
            self.entries().filter_map(|entry| entry.cell.reproduced).collect();
        if !compared.is_empty() {
            let reproduced = compared.iter().filter(|agrees| **agrees).count();
            writeln!(f, "\n{reproduced} of {} published figures are reproduced.", compared.len())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_is_starred_beyond_three_standard_errors_of_the_difference() {
        let five_percent = Cell::rate((0..10_000).map(|trial| trial < 500));
        assert_eq!(five_percent.beside_rate(5.9, 10_000.0).to_string(), "5.0 ±0.2 (5.9)");
        assert_eq!(five_percent.beside_rate(6.1, 10_000.0).to_string(), "5.0 ±0.2 (6.1) *");
        assert_eq!(Cell::rate([]).beside_rate(5.0, 100.0).to_string(), "- (5.0)");
    }
}
