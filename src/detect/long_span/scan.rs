//! The pass over a history that all its tests share: standardise, find the jumps, sum the cubes.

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
        let mut scan = Self::default();
        for (day, returns) in days.iter().enumerate() {
            let mut z = standardise(returns, &profile);
            scan.cubes.push(corrected_cubes(&z));
            let is_jump =
                |&bar: &usize| z[bar].abs() > JUMP_SIGMAS && z[bar].abs() > limit(&z, bar);
            for bar in (0..z.len()).filter(is_jump).collect::<Vec<_>>() {
                scan.jumps.push(Jump { day, log_return: returns[bar] });
                z[bar] = 0.0;
            }
            scan.calm_cubes.push(corrected_cubes(&z));
        }
        scan
    }
}

/// A standard deviation that no single value moves much.
fn scale(values: impl ExactSizeIterator<Item = f64> + Clone) -> f64 {
    let count = values.len() as f64;
    let cap = 3.0 * values.clone().map(f64::abs).sum::<f64>() / count;
    SIZE_TO_SIGMA * values.map(|value| value.abs().min(cap)).sum::<f64>() / count
}

/// The usual volatility of each bar against its day's. Without it a steep open looks like jumps.
pub(super) fn time_of_day_profile(days: &[&[f64]]) -> Vec<f64> {
    let scales: Vec<f64> = days.iter().map(|day| scale(day.iter().copied())).collect();
    let of_bar = |bar: usize| scale(days.iter().zip(&scales).map(|(day, scale)| day[bar] / scale));
    (0..days[0].len()).map(|bar| of_bar(bar).max(0.5)).collect()
}

pub(super) fn standardise(returns: &[f64], profile: &[f64]) -> Vec<f64> {
    let mut z: Vec<f64> = returns.iter().zip(profile).map(|(r, usual)| r / usual).collect();
    let scale = scale(z.iter().copied());
    z.iter_mut().for_each(|z| *z /= scale);
    z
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
    let term = |a: f64, b: f64| (a + b) * (a * a - 4.0 * a * b + b * b) / 2.0;
    z.windows(2).map(|pair| term(pair[0], pair[1])).sum()
}
