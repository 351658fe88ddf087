use super::{History, studentise};
use crate::detect::{Outcome, Undecided, tails};

/// Tests the null that the detected jumps have mean zero.
pub fn mean_jump(history: &History) -> Outcome {
    let statistic = history.scan().and_then(|scan| {
        let sizes = scan.jumps.iter().map(|jump| jump.log_return);
        studentise(sizes.clone().sum(), sizes, Undecided::TooFewJumps)
    });
    Outcome::of(statistic, tails::two_sided)
}
