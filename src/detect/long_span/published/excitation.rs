//! Tests of whether one bar's return foretells the next. The paper reports `max(0, t)`; these give `t`.

use super::{Spans, centred};
use crate::detect::long_span::studentise;
use crate::detect::{Outcome, Undecided, tails};

/// Equations 17 to 19: tests the null of no self-excitation by the autocovariance of returns.
/// It has no power when jumps have mean zero.
pub fn excitation(spans: &Spans) -> Outcome {
    cross_excitation(&spans.long, &spans.long)
}

/// Equations 20 and 21: the same on squared returns. It rejects whenever volatility clusters.
pub fn excitation_squared(spans: &Spans) -> Outcome {
    let squares: Vec<f64> = spans.long.iter().map(|r| r * r).collect();
    cross_excitation(&squares, &squares)
}

/// Remark 9: tests the null that jumps of `leader` do not excite those of `follower`.
///
/// Both hold the returns of the same bars, end to end; where one is longer, its oldest are left
/// out. The test also rejects when the follower's prices merely arrive late.
pub fn cross_excitation(leader: &[f64], follower: &[f64]) -> Outcome {
    let shared = leader.len().min(follower.len());
    let [leader, follower] =
        [leader, follower].map(|returns| centred(&returns[returns.len() - shared..]));
    let products = leader.zip(follower.skip(1)).map(|(earlier, later)| earlier * later);
    Outcome::of(studentise(products.clone().sum(), products, Undecided::Flat), tails::upper)
}
