use super::classic;
use crate::detect::{Outcome, Series, Undecided, tails};

/// Andersen, Bollerslev and Dobrev (2007): is the largest return too large for the day's bipower
/// variation? The statistic is that return in standard deviations.
pub fn abd(series: &Series) -> Outcome {
    let tail = |sigmas| tails::any_of(series.n(), tails::two_sided(sigmas));
    classic(series, tail, || {
        Ok(series.largest() / (Undecided::Flat.positive(series.bipower())? / series.n()).sqrt())
    })
}
