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

use super::History;
use crate::detect::{Outcome, Undecided};

pub(crate) type PublishedTest = fn(&Spans) -> Outcome;

/// The tests of one series by their names in `analyze`.
pub(crate) const TESTS: [(&str, PublishedTest); 5] = [
    ("tricity_paper", tricity),
    ("mean_jump_paper", mean_jump),
    ("leverage_paper", leverage),
    ("excitation_paper", excitation),
    ("excitation_squared_paper", excitation_squared),
];

/// The long span has ten times the days of the short one.
const RATIO: usize = 10;

/// The paper's two samples: the latest T days, and the latest 10·T.
#[derive(Clone, Debug)]
pub struct Spans {
    /// The returns of the long span, end to end.
    pub(super) long: Vec<f64>,
    /// The truncation level τ.
    pub(super) limit: f64,
}

impl Spans {
    /// The spans with T a tenth of the stored days, and at most 60.
    ///
    /// # Errors
    /// If fewer than 200 days are stored.
    pub fn new(history: &History) -> Result<Self, Undecided> {
        history.require(20 * RATIO)?;
        let short_days = (history.stored() / RATIO).min(60);
        Ok(Self::from_returns(
            history.latest(RATIO * short_days).flatten().copied().collect(),
            short_days,
        ))
    }

    /// `long` holds ten times `short_days` days.
    pub(crate) fn from_returns(long: Vec<f64>, short_days: usize) -> Self {
        let mut spans = Self { long, limit: 0.0 };
        let days = short_days as f64;
        let daily_variance = centred(spans.short()).map(|e| e * e).sum::<f64>() / days;
        spans.limit = daily_variance.sqrt() * days.powf(-0.251);
        spans
    }

    fn short(&self) -> &[f64] {
        &self.long[self.long.len() - self.long.len() / RATIO..]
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
