use super::History;
use super::scan::Scan;
use crate::detect::{Outcome, Undecided, tails};

/// Counting within blocks removes slow changes in the intensity and in the chance of detection.
const BLOCK_DAYS: usize = 20;

/// Tests the null that jumps fall on days independently, by the pairs that share a day.
///
/// This is the test of self-excitation. A news day makes it reject as well as feedback does.
pub fn clustering(history: &History) -> Outcome {
    Outcome::of(history.scan().and_then(|scan| Pairs::count(scan).statistic()), tails::upper)
}

/// Pairs of jumps on one day, and the cumulants of that count given each block's jumps.
#[derive(Default)]
pub(super) struct Pairs {
    pub observed: f64,
    pub expected: f64,
    variance: f64,
    third_cumulant: f64,
}

impl Pairs {
    pub fn count(scan: &Scan) -> Self {
        let mut by_day = vec![0.0; scan.cubes.len()];
        scan.jumps.iter().for_each(|jump| by_day[jump.day] += 1.0);
        let pairs_of = |jumps: f64| jumps * (jumps - 1.0) / 2.0;
        let mut pairs =
            Self { observed: by_day.iter().copied().map(pairs_of).sum(), ..Self::default() };

        let (oldest, newer) = by_day.split_at(BLOCK_DAYS + by_day.len() % BLOCK_DAYS);
        for block in newer.chunks(BLOCK_DAYS).chain([oldest]) {
            let (jumps, chance) = (block.iter().sum::<f64>(), 1.0 / block.len() as f64);
            let variance = pairs_of(jumps) * chance * (1.0 - chance);
            pairs.expected += pairs_of(jumps) * chance;
            pairs.variance += variance;
            pairs.third_cumulant += variance * (1.0 - 2.0 * chance + 2.0 * (jumps - 2.0) * chance);
        }
        pairs
    }

    /// The count as a normal deviate, with a continuity correction and a cube root for its skew.
    fn statistic(&self) -> Result<f64, Undecided> {
        let sigma = Undecided::TooFewJumps.positive(self.variance)?.sqrt();
        let excess = (self.observed - 0.5 - self.expected) / sigma;
        let skew = self.third_cumulant / sigma.powi(3);
        Ok(6.0 / skew * ((1.0 + skew * excess / 2.0).cbrt() - 1.0) + skew / 6.0)
    }
}
