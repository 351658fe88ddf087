//! The tests that need many returns, on all the days of a month, a quarter or a year together.
//!
//! A [`Pool`] takes one instrument's days in order. `fine` reduces each day's finest returns to sums that
//! add up, each day with its own cut-offs and with no return across a night. `long_span` runs the long-span
//! tests on the days of a span, and `span` says which span a date is in.
//!
//! ```
//! use jumpwatch::detect::pool::{FineSums, Pool, SpanLength};
//! use jumpwatch::detect::{Alpha, Parameters, Series};
//! use jumpwatch::market::BarLength;
//!
//! let parameters = Parameters::default();
//! let mut pool = Pool::new(SpanLength::Month, BarLength::ONE_MINUTE, BarLength::ONE_MINUTE);
//! for day in 1..=20 {
//!     let returns = Series::new((0..390).map(|i| 1e-3 * f64::from(i * i * day).sin()).collect())?;
//!     let date = jiff::civil::date(2024, 3, day as i8);
//!     pool.push(Some(date), &FineSums::of_day(&returns, &parameters), Some(&returns));
//! }
//! let spans = pool.results(Alpha::default(), &parameters);
//! assert_eq!((&*spans[0].span, spans[0].tests[0].days), ("2024-03", 20));
//! # Ok::<(), jumpwatch::detect::NonFiniteReturn>(())
//! ```

mod fine;
mod long_span;
mod span;

use jiff::civil::Date;
use serde::Serialize;

pub use fine::FineSums;
pub use span::SpanLength;

#[cfg(feature = "cli")]
pub(crate) use fine::PooledActivity;
use long_span::SpanDays;

use super::assessment::{FINE_GRID_TESTS, TestResult};
use super::{Alpha, Outcome, Parameters, Series};
use crate::market::BarLength;

/// A pool gathers one instrument's days into spans of the calendar, and tests each span.
#[derive(Debug)]
pub struct Pool {
    length: SpanLength,
    /// The grids of the two kinds of test.
    fine_bar: BarLength,
    long_span_bar: BarLength,
    /// For fine returns in tick time, the price changes in each.
    pub(crate) ticks: Option<u32>,
    spans: Vec<Span>,
    days: SpanDays,
}

#[derive(Debug)]
struct Span {
    name: String,
    from: Option<Date>,
    to: Option<Date>,
    /// The places of its days among all of the pool's.
    days: std::ops::Range<usize>,
    fine: FineSums,
}

/// The tests of one span.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PooledSpan {
    /// As in `2024-03`, `2024-Q1`, `2024-H1`, `2024` or `all`.
    pub span: String,
    /// The first day that the input has of it.
    pub from: Option<Date>,
    /// The last such day.
    pub to: Option<Date>,
    /// The share of its finest returns that are zero.
    pub zero_share: Option<f64>,
    /// The first autocorrelation of those returns.
    pub autocorrelation: Option<f64>,
    /// The tests of the finest grid, and then the long-span tests.
    pub tests: Vec<PooledResult>,
}

/// The result of one test on the days of a span.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PooledResult {
    /// The figures and the decision, as a day has them.
    #[serde(flatten)]
    pub result: TestResult,
    /// The value that the ratio is compared with, for the tests that have a ratio.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub null_ratio: Option<f64>,
    /// The days that the test could use.
    pub days: usize,
    /// The returns of those days.
    pub n: usize,
}

/// How many days and returns went into some sums.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SampleSize {
    pub days: usize,
    pub returns: usize,
}

impl Pool {
    /// A pool whose tests of the finest grid are on bars of `fine_bar`, and its long-span tests on `long_span_bar`.
    pub fn new(length: SpanLength, fine_bar: BarLength, long_span_bar: BarLength) -> Self {
        Self {
            length,
            fine_bar,
            long_span_bar,
            ticks: None,
            spans: Vec::new(),
            days: SpanDays::default(),
        }
    }

    /// Adds the day that follows all earlier ones. Days without a `date` make up one span.
    ///
    /// `whole` has the day's returns for the long-span tests, unless it has a hole.
    pub fn push(&mut self, date: Option<Date>, fine: &FineSums, whole: Option<&Series>) {
        let name = self.length.name_of_span(date);
        let place = self.days.len();
        if self.spans.last().is_none_or(|span| span.name != name) {
            self.spans.push(Span {
                name,
                from: date,
                to: None,
                days: place..place,
                fine: FineSums::default(),
            });
        }
        let span = self.spans.last_mut().expect("the day's span has just been made sure of");
        span.to = date;
        span.days.end = place + 1;
        span.fine.add(fine);
        self.days.push(whole);
    }

    /// Runs the tests on each span.
    pub fn results(&self, alpha: Alpha, parameters: &Parameters) -> Vec<PooledSpan> {
        let of_span = |span: &Span| {
            let result = |test, bar, ticks, (outcome, size): (Outcome, SampleSize)| PooledResult {
                result: TestResult { ticks, ..TestResult::new(test, bar, outcome, alpha) },
                null_ratio: outcome.ratio_under_null(),
                days: size.days,
                n: size.returns,
            };
            let fine = FINE_GRID_TESTS.into_iter().zip(span.fine.tests(parameters));
            let fine = fine.map(|(test, tested)| result(test, self.fine_bar, self.ticks, tested));
            let long_span = self.days.tests(span.days.clone(), parameters).into_iter();
            let long_span =
                long_span.map(|(test, tested)| result(test, self.long_span_bar, None, tested));
            PooledSpan {
                span: span.name.clone(),
                from: span.from,
                to: span.to,
                zero_share: span.fine.activity.zero_share(),
                autocorrelation: span.fine.activity.autocorrelation(),
                tests: fine.chain(long_span).collect(),
            }
        };
        self.spans.iter().map(of_span).collect()
    }
}

#[cfg(test)]
mod tests;
