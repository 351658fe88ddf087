use super::{Spans, centred};
use crate::detect::long_span::studentise;
use crate::detect::{Outcome, Undecided, tails};

/// Equations 14 to 16: tests the null that jumps have mean zero, with the long span's truncated
/// returns taking out the drift.
pub fn mean_jump(spans: &Spans) -> Outcome {
    let drift =
        spans.long.iter().filter(|r| r.abs() <= spans.limit).sum::<f64>() * spans.short_share();
    let excess = spans.short().iter().sum::<f64>() - drift;
    Outcome::of(studentise(excess, centred(spans.short()), Undecided::Flat), tails::two_sided)
}
