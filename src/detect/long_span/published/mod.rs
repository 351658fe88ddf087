//! The tests of Corradi, Silvapulle and Swanson (2018) as published, with misprints corrected.
//!
//! They are for comparison with the paper, not for decisions.

mod excitation;
mod leverage;
mod mean_jump;
mod tricity;

pub use excitation::{cross_excitation, excitation, excitation_squared};
pub use leverage::leverage;
pub use mean_jump::mean_jump;
pub use tricity::tricity;

use super::{History, PUBLISHED_DAYS};
use crate::detect::{Outcome, Parameters, Undecided};

pub(crate) type PublishedTest = fn(&Spans) -> Outcome;

/// The tests of one series by their names in `analyze`.
pub(crate) const TESTS: [(&str, PublishedTest); 5] = [
    ("tricity_paper", tricity),
    ("mean_jump_paper", mean_jump),
    ("leverage_paper", leverage),
    ("excitation_paper", excitation),
    ("excitation_squared_paper", excitation_squared),
];

/// These tests judge the short span and only correct it by the long one. The others use the long span alone.
pub(crate) const TESTS_OF_TWO_SPANS: [&str; 2] = ["tricity_paper", "mean_jump_paper"];

/// Unless it is set, T is at least this many days.
const LEAST_SHORT_DAYS: usize = 20;

/// The paper's two samples: the latest T days, and the latest T⁺, which is usually 10·T.
#[derive(Clone, Debug)]
pub struct Spans {
    /// The returns of the long span, end to end.
    pub(super) long: Vec<f64>,
    /// The short span is this many of the last of them.
    short_length: usize,
    /// The truncation level τ.
    pub(super) limit: f64,
}

impl Spans {
    /// The spans with T a tenth of the stored days, and at most 60.
    ///
    /// # Errors
    /// If fewer than 200 days are stored.
    pub fn new(history: &History) -> Result<Self, Undecided> {
        Self::of_history(history, &Parameters::default())
    }

    pub(crate) fn of_history(
        history: &History,
        parameters: &Parameters,
    ) -> Result<Self, Undecided> {
        let ratio = parameters.long_span_ratio;
        history.require(ratio * parameters.long_span_t.unwrap_or(LEAST_SHORT_DAYS))?;
        let most_days = history.stored().min(Self::days_needed(parameters));
        let short_days = parameters.long_span_t.unwrap_or(most_days / ratio);
        let long = history.latest(ratio * short_days).flatten().copied().collect();
        Ok(Self::from_returns(long, ratio * short_days, short_days, parameters))
    }

    /// The days that a history has to keep for the longest spans that the `parameters` allow.
    pub(crate) fn days_needed(parameters: &Parameters) -> usize {
        let usual_short_days = PUBLISHED_DAYS / Parameters::default().long_span_ratio;
        parameters.long_span_ratio * parameters.long_span_t.unwrap_or(usual_short_days)
    }

    /// `long` holds `long_days` days of one length, of which the last `short_days` are the short span.
    pub(crate) fn from_returns(
        long: Vec<f64>,
        long_days: usize,
        short_days: usize,
        parameters: &Parameters,
    ) -> Self {
        let short_length = long.len() / long_days * short_days;
        let mut spans = Self { long, short_length, limit: 0.0 };
        let days = short_days as f64;
        let daily_variance = centred(spans.short()).map(|e| e * e).sum::<f64>() / days;
        spans.limit = daily_variance.sqrt() * days.powf(-parameters.long_span_exponent);
        spans
    }

    fn short(&self) -> &[f64] {
        &self.long[self.long.len() - self.short_length..]
    }

    /// T over T⁺, which brings a sum over the long span to the size of one over the short.
    fn short_share(&self) -> f64 {
        self.short_length as f64 / self.long.len() as f64
    }

    /// The cubes of the centred returns, for those whose raw size is within the limit.
    fn truncated_cubes(&self, returns: &[f64]) -> impl Iterator<Item = f64> + Clone {
        centred(returns).zip(returns).filter(|(_, r)| r.abs() <= self.limit).map(|(e, _)| e.powi(3))
    }
}

fn centred(values: &[f64]) -> impl Iterator<Item = f64> + Clone {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    values.iter().map(move |value| value - mean)
}
