//! One table of the study: what it is about, and its figures.

use serde::Serialize;

use crate::detect::Decision;
use crate::detect::assessment::TestResult;

/// What is said of a table, whatever its figures.
#[derive(Debug)]
pub(super) struct Heading {
    /// The table's name in files and frames.
    pub name: &'static str,
    pub title: &'static str,
    pub explanation: &'static str,
    /// What the prices must be like for the table to have a figure.
    pub needs: &'static str,
    pub unit: Unit,
    pub layout: Layout,
}

/// How a figure is printed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unit {
    /// The figure is a fraction, which people are shown in percent.
    Share,
    /// The figure is a small fraction, which needs more decimals.
    Volatility,
    Number,
}

/// Where a table is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Layout {
    Table,
    /// The report also draws each row as a line, over columns that are called so.
    Plot {
        across: &'static str,
    },
    /// The table is too long for a terminal, so only the report and the files have it.
    Appendix,
}

/// One cell of a table.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Figure {
    pub row: String,
    pub column: String,
    /// `None` where the prices do not give it.
    pub value: Option<f64>,
    pub standard_error: Option<f64>,
    /// The days or the spans that it is of.
    pub count: usize,
    /// Where the figure is one test's, what that decides.
    pub decision: Option<Decision>,
    pub published: Option<f64>,
}

#[derive(Debug)]
pub(super) struct Section {
    pub heading: &'static Heading,
    pub figures: Vec<Figure>,
}

impl Figure {
    /// The figure of a test on so many `days`: its ratio, or else its statistic.
    pub(super) fn of_test(
        row: impl ToString,
        column: impl ToString,
        result: &TestResult,
        days: usize,
    ) -> Self {
        Self {
            row: row.to_string(),
            column: column.to_string(),
            value: result.ratio.or(result.statistic),
            standard_error: result.standard_error,
            count: days,
            decision: Some(result.decision),
            published: None,
        }
    }
}

impl Section {
    /// Leaves out the rows and the columns of which the prices give no figure.
    pub fn new(heading: &'static Heading, figures: Vec<Figure>) -> Self {
        let known: Vec<&Figure> = figures.iter().filter(|figure| figure.value.is_some()).collect();
        let is_shown = |figure: &&Figure| {
            known.iter().any(|it| it.row == figure.row)
                && known.iter().any(|it| it.column == figure.column)
        };
        Self { heading, figures: figures.iter().filter(is_shown).cloned().collect() }
    }

    /// Sets what a paper has published of each figure, by its row and column.
    pub fn beside(mut self, published: impl Fn(&str, &str) -> Option<f64>) -> Self {
        for figure in &mut self.figures {
            figure.published = published(&figure.row, &figure.column);
        }
        self
    }
}
