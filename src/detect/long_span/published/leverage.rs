use super::Spans;
use crate::detect::long_span::studentise;
use crate::detect::{Outcome, Undecided, tails};

/// The pretest of the null of no leverage, studentised by this project as the paper gives no
/// variance. Drift and truncation skew it, so let it gate nothing.
pub fn leverage(spans: &Spans) -> Outcome {
    let cubes = spans.truncated_cubes(&spans.long);
    Outcome::of(studentise(cubes.clone().sum(), cubes, Undecided::Flat), tails::lower)
}
