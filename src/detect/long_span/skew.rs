use super::{History, studentise};
use crate::detect::{Outcome, Undecided, tails};

/// Tests the null of a zero third moment, which allows symmetric jumps. When it rejects, the sign
/// of the statistic is the direction that the jumps favour.
pub fn skew(history: &History) -> Outcome {
    let statistic = history.scan().and_then(|scan| {
        studentise(scan.cubes.iter().sum(), scan.cubes.iter().copied(), Undecided::Flat)
    });
    Outcome::of(statistic, tails::two_sided)
}
