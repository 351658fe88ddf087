use super::History;
use super::scan::Scan;
use crate::detect::{Outcome, Undecided, tails};

/// Counting within blocks removes slow changes in the intensity and in the chance of detection.
const BLOCK_DAYS: usize = 20;

/// Tests the null that jumps fall on days independently, by the pairs that share a day.
///
/// This is the test of self-excitation. A news day makes it reject as well as feedback does.
///
/// The p-value is the chance of at least so many pairs, and where it is under a half the statistic is its
/// normal deviate. Most histories have no pair. Their p-value is then near 1 and its deviate far below zero,
/// although nothing is unusual, so with fewer pairs than expected the statistic is their count in
/// standard deviations. For the half pair between the two cases it is 0.
pub fn clustering(history: &History) -> Outcome {
    let test = || {
        let pairs = Pairs::count(history.scan()?);
        let at_least = pairs.deviate(pairs.observed - 0.5)?;
        let standardised = (pairs.observed - pairs.expected) / pairs.variance.sqrt();
        Ok(Outcome::of(Ok(at_least.max(standardised.min(0.0))), |_| tails::upper(at_least)))
    };
    Outcome::or_undecided(test())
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

        let (oldest, newer) =
            by_day.split_at(by_day.len().min(BLOCK_DAYS + by_day.len() % BLOCK_DAYS));
        for block in newer.chunks(BLOCK_DAYS).chain([oldest]) {
            let (jumps, chance) = (block.iter().sum::<f64>(), 1.0 / block.len() as f64);
            let variance = pairs_of(jumps) * chance * (1.0 - chance);
            pairs.expected += pairs_of(jumps) * chance;
            pairs.variance += variance;
            pairs.third_cumulant += variance * (1.0 - 2.0 * chance + 2.0 * (jumps - 2.0) * chance);
        }
        pairs
    }

    /// A `count` of pairs as a normal deviate, with a cube root for the skew of its law.
    fn deviate(&self, count: f64) -> Result<f64, Undecided> {
        let sigma = Undecided::TooFewJumps.positive(self.variance)?.sqrt();
        let excess = (count - self.expected) / sigma;
        let skew = self.third_cumulant / sigma.powi(3);
        Ok(6.0 / skew * ((1.0 + skew * excess / 2.0).cbrt() - 1.0) + skew / 6.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::detect::Series;
    use crate::testing::normal_returns;

    #[test]
    fn the_statistic_is_near_zero_when_jumps_fall_on_days_independently() {
        let statistic = |seed: u64| {
            let mut returns = normal_returns(seed, 100 * 78, 1e-3);
            // About eight bars jump, wherever a second draw is extreme.
            for (r, draw) in returns.iter_mut().zip(normal_returns(1000 + seed, 100 * 78, 1.0)) {
                *r += if draw > 3.08 { 0.02 } else { 0.0 };
            }
            let mut history = History::new(78);
            for day in returns.chunks(78) {
                history.push(&Series::new(day.to_vec()).unwrap());
            }
            clustering(&history).statistic
        };
        let mut statistics: Vec<f64> = (0..100).filter_map(statistic).collect();
        statistics.sort_by(f64::total_cmp);
        let median = statistics[statistics.len() / 2];
        assert!((-0.8..-0.1).contains(&median), "{median}");
        assert!(statistics[0] > -2.6, "{}", statistics[0]);
    }
}
