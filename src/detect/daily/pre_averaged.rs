//! Aït-Sahalia, Jacod and Li (2010): a jump test that is robust to noise.
//!
//! Fourth powers of returns pre-averaged over a window, `G`, are compared with those over half of
//! it, `H`. Their ratio tends to 2 on a continuous path and to 1 with jumps, noise or no noise.

use super::robust_scale::{lifts, trimmed_rms};
use crate::detect::{Outcome, Series, Undecided, tails};
use crate::estimate::{PreAverage, Triangle, finite};

/// A window is large beyond this many standard deviations.
const LARGE: f64 = 6.0;
/// Equations 25 to 29 with φ = h: the weights of `Ĥ⁴, H²Ĥ³, H⁴Ĥ², H⁶Ĥ, H⁸`.
const NO_JUMP_WEIGHTS: [f64; 5] = [
    11.922_957_706_356_156,
    -74.062_491_805_069_98,
    68.143_107_673_576_42,
    -20.572_635_801_698_29,
    2.179_708_505_779_933,
];
/// Equation 34's Ψ and Ψ′, which go with the volatility and the noise beside a jump.
const PSI: [f64; 2] = [0.054_886_018_386_994_92, 1.847_098_214_285_714_3];

/// Aït-Sahalia, Jacod and Li's (2010) test of the null of no jumps, robust to noise.
pub fn aj_preaveraged(series: &Series) -> Outcome {
    PreAveraged::new(series).map_or_else(Outcome::from, |day| day.tests()[0])
}

/// Their test of the null that the day has jumps. It also rejects when the jumps are small.
pub fn aj_preaveraged_jumps(series: &Series) -> Outcome {
    PreAveraged::new(series).map_or_else(Outcome::from, |day| day.tests()[1])
}

/// A day's pre-averaged returns, for the variances that come from them.
#[derive(Clone, Debug)]
pub struct PreAveraged {
    /// The window `k`, a multiple of 4.
    width: usize,
    returns: usize,
    /// The returns were divided by this, to keep their eighth powers within range.
    unit: f64,
    g: Vec<PreAverage>,
    /// Each is centred in the window of its `g`.
    h: Vec<PreAverage>,
    /// The time-of-day factor at the middle of each window.
    lifts: Vec<f64>,
}

/// The ratio `S`, and its mean and variance under the null of no jumps and under that of jumps.
struct Ratio {
    value: f64,
    nulls: [(f64, f64); 2],
    noise_share: f64,
}

fn pre_average(returns: &[f64], width: usize) -> Vec<PreAverage> {
    let mut triangle = Triangle::new(width);
    returns.iter().filter_map(|&r| triangle.push(r)).collect()
}

/// The sum of fourth powers, less what noise adds to it.
pub(crate) fn fourth_powers(windows: &[PreAverage]) -> f64 {
    windows
        .iter()
        .map(|w| w.level.powi(4) - 3.0 * w.level.powi(2) * w.noise + 0.75 * w.noise.powi(2))
        .sum()
}

fn level_scale(windows: &[PreAverage]) -> f64 {
    trimmed_rms(&windows.iter().map(|window| window.level).collect::<Vec<_>>())
}

impl PreAveraged {
    /// Averages over `4·max(6, ⌈√n/8⌉, ⌈5n/n₁⌉)` returns, where `n₁` of the `n` are not zero.
    ///
    /// # Errors
    /// If there are fewer than 360 returns, or fewer than ten windows' worth.
    pub fn new(series: &Series) -> Result<Self, Undecided> {
        let n = series.returns().len();
        let changes = (n - series.zeros()).max(1);
        let width =
            4 * ((series.n().sqrt() / 8.0).ceil() as usize).max((5 * n).div_ceil(changes)).max(6);
        series.require((10 * width).max(360))?;
        Ok(Self::with_width(series, width))
    }

    fn with_width(series: &Series, width: usize) -> Self {
        let unit = series.largest().max(f64::MIN_POSITIVE);
        let scaled: Vec<f64> = series.returns().iter().map(|r| r / unit).collect();
        let n = scaled.len();
        Self {
            width,
            returns: n,
            unit,
            g: pre_average(&scaled, width),
            h: pre_average(&scaled[width / 4..n - width / 4], width / 2),
            lifts: lifts(&scaled).split_off(width / 2 - 1),
        }
    }

    /// The session's variance, jumps included and noise taken out.
    pub fn quadratic_variation(&self) -> Option<f64> {
        finite(self.returns as f64 * self.mean_variance(self.g.iter())?)
    }

    /// The session's variance without the windows near a jump.
    pub fn integrated_variance(&self) -> Option<f64> {
        finite(self.returns as f64 * self.mean_variance(self.calm_g(0))?)
    }

    /// The variance of one return at the end of the series, without the windows near a jump.
    pub fn spot_variance(&self) -> Option<f64> {
        let latest: Vec<_> = self.calm_g(self.g.len().saturating_sub(10 * self.width)).collect();
        if latest.len() < self.width { None } else { self.mean_variance(latest.into_iter()) }
    }

    /// The tests of no jumps and of jumps.
    pub(crate) fn tests(&self) -> [Outcome; 2] {
        let ratio = match self.ratio() {
            Ok(ratio) => ratio,
            Err(reason) => return [reason.into(); 2],
        };
        let [no_jumps, jumps] =
            ratio.nulls.map(|(centre, variance)| Ok((ratio.value - centre) / variance.sqrt()));
        [Outcome::of(no_jumps, tails::lower), Outcome::of(jumps, tails::upper)]
            .map(|outcome| outcome.unless(ratio.noise_share > 0.5, Undecided::Noise))
    }

    fn mean_variance<'a>(&self, windows: impl Iterator<Item = &'a PreAverage>) -> Option<f64> {
        let (sum, count) =
            windows.fold((0.0, 0.0), |(sum, count), w| (sum + w.variance(self.width), count + 1.0));
        finite(finite(sum / count)?.max(0.0) * self.unit * self.unit)
    }

    fn calm_g(&self, from: usize) -> impl Iterator<Item = &PreAverage> {
        let calm = self.calm(&self.g, level_scale(&self.g), self.width / 2);
        self.g.iter().zip(calm).skip(from).filter_map(|(window, is_calm)| is_calm.then_some(window))
    }

    /// Which windows have no large one within `reach`.
    fn calm(&self, windows: &[PreAverage], scale: f64, reach: usize) -> Vec<bool> {
        let mut calm = vec![true; windows.len()];
        for (i, (window, lift)) in windows.iter().zip(&self.lifts).enumerate() {
            if window.level.abs() > LARGE * scale * lift {
                calm[i.saturating_sub(reach)..(i + reach + 1).min(windows.len())].fill(false);
            }
        }
        calm
    }

    fn ratio(&self) -> Result<Ratio, Undecided> {
        let positive = |value| Undecided::NotPositive.positive(value);
        let calm =
            self.calm(&self.h, Undecided::Flat.positive(level_scale(&self.h))?, self.width / 4);
        let (v_g, v_h) = (positive(fourth_powers(&self.g))?, positive(fourth_powers(&self.h))?);
        let (mut signal, mut noise, mut eighth_powers) = (0.0, 0.0, 0.0);
        for (window, _) in self.h.iter().zip(&calm).filter(|(_, is_calm)| **is_calm) {
            signal += window.level.powi(2);
            noise += window.noise;
            eighth_powers += no_jump_term(*window);
        }
        // The paper's limits are 2 and 1; these are the exact means for a finite window.
        let k = self.width as f64;
        let centre = |mean: fn(f64) -> f64| mean(k) / (2.0 * mean(k / 2.0));
        let diffusion =
            |w: f64| (w * w - 4.0).powi(2) / (48.0 * w * w) - (w * w - 1.0) / (2.0 * w.powi(3));
        let jump = |w: f64| w / 80.0 - 1.0 / (6.0 * w) + 13.0 / (60.0 * w.powi(3));
        Ok(Ratio {
            value: v_g / (2.0 * v_h),
            noise_share: noise / (2.0 * positive(signal)?),
            nulls: [
                (centre(diffusion), positive(k * eighth_powers / (2.0 * v_h).powi(2))?),
                (centre(jump), positive(0.56 * k * self.jump_terms(&calm) / (v_h * v_h))?),
            ],
        })
    }

    /// Theorem 5's sum: each window's sixth power, times the volatility and noise on both sides.
    fn jump_terms(&self, calm: &[bool]) -> f64 {
        let mut totals = vec![[0.0; 3]];
        for (window, &is_calm) in self.h.iter().zip(calm) {
            let terms = [1.0, window.level.powi(2) - window.noise / 2.0, window.noise];
            let before = totals[totals.len() - 1];
            totals.push(std::array::from_fn(|j| before[j] + if is_calm { terms[j] } else { 0.0 }));
        }
        let (count, gap, span) = (self.h.len(), self.width / 2, 5 * self.width);
        let side = |from: usize, to: usize| {
            let part: [f64; 3] =
                std::array::from_fn(|j| totals[to.min(count)][j] - totals[from.min(count)][j]);
            let [windows, variance, noise] =
                if part[0] < self.width as f64 { totals[count] } else { part };
            (24.0 * PSI[0] * variance.max(0.0) + PSI[1] / 4.0 * noise.max(0.0)) / windows
        };
        let term = |(i, window): (usize, &PreAverage)| {
            let before = side((i + 1).saturating_sub(gap + span), (i + 1).saturating_sub(gap));
            window.level.powi(6) * (before + side(i + gap, i + gap + span))
        };
        self.h.iter().enumerate().map(term).sum()
    }
}

/// One window's part in the variance under the null of no jumps.
pub(crate) fn no_jump_term(window: PreAverage) -> f64 {
    let (a, b, c) = (window.level.powi(2), window.noise, NO_JUMP_WEIGHTS);
    (((c[0] * b + c[1] * a) * b + c[2] * a * a) * b + c[3] * a.powi(3)) * b + c[4] * a.powi(4)
}

#[cfg(test)]
mod tests;
