use super::{History, studentise};
use crate::detect::{Outcome, Undecided, tails};

/// Tests the null of no jumps by the sum of cubed returns, against its size without the jumps.
///
/// Up and down jumps can cancel, so to keep the null is no evidence that there are none.
pub fn tricity(history: &History) -> Outcome {
    let statistic = history.scan().and_then(|scan| {
        studentise(scan.cubes.iter().sum(), scan.calm_cubes.iter().copied(), Undecided::Flat)
    });
    Outcome::of(statistic, tails::two_sided)
}
