//! The pass over a history that all its tests share: standardise, find the jumps, sum the cubes.

use crate::estimate::{least, most, sum_of, sum_of_runs, vectorised};

/// `√(π/2)`, which turns the mean size of normal values into their standard deviation.
const SIZE_TO_SIGMA: f64 = 1.253_314_137_315_500_3;
/// A bar is a jump beyond this many standard deviations, of the day or of either side of it.
const JUMP_SIGMAS: f64 = 4.5;
const SIDE_BARS: usize = 5;

/// A bar that stands out.
#[derive(Clone, Copy, Debug)]
pub(super) struct Jump {
    /// From 0, the oldest of the window.
    pub day: usize,
    pub log_return: f64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Scan {
    /// Each day's corrected sum of cubes.
    pub cubes: Vec<f64>,
    /// The same with the jumps set to zero.
    pub calm_cubes: Vec<f64>,
    pub jumps: Vec<Jump>,
}

impl Scan {
    /// The days are of one length, and at least half of each one's returns are not zero.
    pub fn new(days: &[&[f64]]) -> Self {
        let profile = time_of_day_profile(days);
        let (mut scan, mut z) = (Self::default(), Vec::new());
        for (day, returns) in days.iter().enumerate() {
            standardise(returns, &profile, &mut z);
            let (cubes, known) = (corrected_cubes(&z), scan.jumps.len());
            // Few days have a bar that is large enough to be looked at.
            if sum_of(&z, |z| if z.abs() > JUMP_SIGMAS { 1.0 } else { 0.0 }) > 0.0 {
                let is_jump =
                    |&bar: &usize| z[bar].abs() > JUMP_SIGMAS && z[bar].abs() > limit(&z, bar);
                for bar in (0..z.len()).filter(is_jump).collect::<Vec<_>>() {
                    scan.jumps.push(Jump { day, log_return: returns[bar] });
                    z[bar] = 0.0;
                }
            }
            scan.cubes.push(cubes);
            scan.calm_cubes.push(if scan.jumps.len() > known {
                corrected_cubes(&z)
            } else {
                cubes
            });
        }
        scan
    }
}

/// A standard deviation that no single value moves much.
#[inline]
fn scale(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    let cap = 3.0 * sum_of(values, f64::abs) / count;
    SIZE_TO_SIGMA * sum_of(values, move |value| least(value.abs(), cap)) / count
}

/// The usual volatility of each bar against its day's. Without it a steep open looks like jumps.
///
/// It is the [`scale`] of each bar over the days, worked out for all bars side by side.
pub(super) fn time_of_day_profile(days: &[&[f64]]) -> Vec<f64> {
    let per_scale: Vec<f64> = days.iter().map(|day| scale(day).recip()).collect();
    let mean_sizes = |caps: Vec<f64>, factor: f64| {
        let mut sums = vec![0.0; caps.len()];
        for (day, per_scale) in days.iter().zip(&per_scale) {
            let bars = sums.iter_mut().zip(*day).zip(&caps);
            vectorised(
                #[inline(always)]
                || bars.for_each(|((sum, r), cap)| *sum += least(r.abs() * per_scale, *cap)),
            );
        }
        Vec::from_iter(sums.into_iter().map(|sum| factor * sum / days.len() as f64))
    };
    let caps = mean_sizes(vec![f64::INFINITY; days[0].len()], 3.0);
    mean_sizes(caps, SIZE_TO_SIGMA).into_iter().map(|usual| most(usual, 0.5)).collect()
}

/// Makes `z` the returns in standard deviations of their bar and day.
#[inline]
pub(super) fn standardise(returns: &[f64], profile: &[f64], z: &mut Vec<f64>) {
    z.resize(returns.len(), 0.0);
    let bars = z.iter_mut().zip(returns).zip(profile);
    vectorised(
        #[inline(always)]
        || bars.for_each(|((z, r), usual)| *z = r / usual),
    );
    let per_scale = scale(z).recip();
    z.iter_mut().for_each(|z| *z *= per_scale);
}

pub(super) fn limit(z: &[f64], bar: usize) -> f64 {
    let level = |side: &[f64]| {
        SIZE_TO_SIGMA * side.iter().map(|z| z.abs().min(5.0)).sum::<f64>()
            / side.len().max(1) as f64
    };
    let before = level(&z[bar.saturating_sub(SIDE_BARS)..bar]);
    let after = level(&z[bar + 1..(bar + 1 + SIDE_BARS).min(z.len())]);
    JUMP_SIGMAS * before.max(after).max(1.0)
}

/// `Σ (a³ + b³)/2 − 1.5(a²b + ab²)` over adjacent bars, in which leverage and drift cancel.
fn corrected_cubes(z: &[f64]) -> f64 {
    sum_of_runs(z, |[a, b]| (a + b) * (a * a - 4.0 * a * b + b * b) / 2.0)
}
