//! Aït-Sahalia, Jacod and Li (2010): a jump test that is robust to noise.
//!
//! Fourth powers of returns pre-averaged over a window, `G`, are compared with those over half of
//! it, `H`. Their ratio tends to 2 on a continuous path and to 1 with jumps, noise or no noise.

use super::robust_scale::trimmed_rms;
use super::windows::{Totals, Windows};
use crate::detect::{Outcome, Parameters, Series, Undecided, tails};
use crate::estimate::{PreAverage, finite, most, sums_of};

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
    PreAveraged::new(series).map_or_else(Outcome::from, |day| day.tests(&Parameters::default())[0])
}

/// Their test of the null that the day has jumps. It also rejects when the jumps are small.
pub fn aj_preaveraged_jumps(series: &Series) -> Outcome {
    PreAveraged::new(series).map_or_else(Outcome::from, |day| day.tests(&Parameters::default())[1])
}

/// A day's pre-averaged returns, for the variances that come from them.
#[derive(Clone, Debug)]
pub struct PreAveraged {
    /// The window `k`, a multiple of 4.
    width: usize,
    returns: usize,
    /// A window is large beyond this many standard deviations.
    cut: f64,
    /// The returns were divided by this, to keep their eighth powers within range.
    unit: f64,
    g: Windows,
    /// Each is centred in the window of its `g`.
    h: Windows,
    /// The windows that reach past the start of the day, and past its end.
    overhanging: [Windows; 2],
    /// The time-of-day factor at the middle of each window.
    lifts: Vec<f64>,
}

/// The sums that the ratio `S` and its laws are made of. Those of several days add up.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RatioSums {
    /// `V(G)` and `2·V(H)`.
    numerator: f64,
    denominator: f64,
    /// The numerator's mean and variance under the null of no jumps, and under that of jumps.
    nulls: [(f64, f64); 2],
    /// The noise in the calm half windows, and their whole variance.
    noise: f64,
    variance: f64,
}

impl RatioSums {
    /// Adds the sums of another `day`, as if its returns were multiplied by `unit`.
    pub fn add(&mut self, day: &Self, unit: f64) {
        self.numerator += day.numerator * unit.powi(4);
        self.denominator += day.denominator * unit.powi(4);
        for (own, (mean, variance)) in self.nulls.iter_mut().zip(day.nulls) {
            own.0 += mean * unit.powi(4);
            own.1 += variance * unit.powi(8);
        }
        self.noise += day.noise * unit.powi(2);
        self.variance += day.variance * unit.powi(2);
    }

    /// The tests of no jumps and of jumps.
    pub fn tests(&self, parameters: &Parameters) -> [Outcome; 2] {
        let figures =
            [self.numerator, self.denominator, self.variance, self.nulls[0].1, self.nulls[1].1];
        if let Some(reason) =
            figures.into_iter().find_map(|it| Undecided::NotPositive.positive(it).err())
        {
            return [reason.into(); 2];
        }
        let is_noisy = self.noise / self.variance > parameters.preaveraging_noise_limit;
        let against = |(mean, variance): (f64, f64), tail: fn(f64) -> f64| {
            let [ratio, centre, error] =
                [self.numerator, mean, variance.sqrt()].map(|it| it / self.denominator);
            Outcome::of_ratio(ratio, centre, error, tail).unless(is_noisy, Undecided::Noise)
        };
        [against(self.nulls[0], tails::lower), against(self.nulls[1], tails::upper)]
    }
}

/// The fourth power, less what noise adds to it.
#[inline]
pub(crate) fn fourth_power(PreAverage { level, noise }: PreAverage) -> f64 {
    level.powi(4) - 3.0 * level.powi(2) * noise + 0.75 * noise.powi(2)
}

impl PreAveraged {
    /// Averages over `4·max(6, ⌈√n/8⌉, ⌈5n/n₁⌉)` returns, where `n₁` of the `n` are not zero.
    ///
    /// # Errors
    /// If there are fewer than 360 returns, or fewer than ten windows' worth.
    pub fn new(series: &Series) -> Result<Self, Undecided> {
        Self::with(series, &Parameters::default())
    }

    /// Averages over the window of the `parameters`, of which there have to be ten.
    pub(crate) fn with(series: &Series, parameters: &Parameters) -> Result<Self, Undecided> {
        let n = series.returns().len();
        let changes = (n - series.zeros()).max(1);
        let usual =
            4 * ((series.n().sqrt() / 8.0).ceil() as usize).max((5 * n).div_ceil(changes)).max(6);
        let width = parameters.preaveraging_window.unwrap_or(usual);
        let least_returns = if parameters.preaveraging_window.is_some() { 0 } else { 360 };
        series.require((10 * width).max(least_returns))?;

        let unit = series.largest().max(f64::MIN_POSITIVE);
        let totals = Totals::new(series.returns(), unit, width);
        Ok(Self {
            width,
            cut: parameters.preaveraging_cut,
            returns: n,
            unit,
            g: totals.windows(0, width, n - width + 1),
            h: totals.windows(width / 4, width / 2, n - width + 1),
            overhanging: Windows::overhanging(series.returns(), unit, width),
            lifts: series.robust_scale().lifts[width / 2 - 1..].to_vec(),
        })
    }

    /// The session's variance, jumps included and noise taken out.
    ///
    /// The windows also reach past both ends of the day, so that every return has the same weight.
    /// The windows within the day alone would slight the opening and the close, where volatility is highest.
    pub fn quadratic_variation(&self) -> Option<f64> {
        let [before, after] = &self.overhanging;
        let signal = [before, &self.g, after].map(|windows| windows.sum(PreAverage::signal));
        self.mean_variance([signal.iter().sum(), 1.0])
    }

    /// The session's variance without the windows near a jump.
    pub fn integrated_variance(&self) -> Option<f64> {
        let [before, after] = &self.overhanging;
        let windows = Windows::joined([before, &self.g, after]);
        let inner_lifts = &self.lifts[..self.g.len()];
        let lifts = [
            &vec![inner_lifts[0]; before.len()],
            inner_lifts,
            &vec![inner_lifts[inner_lifts.len() - 1]; after.len()],
        ];
        let limit = self.cut * trimmed_rms(&self.g.levels);
        let calm = calm_windows(&windows, &lifts.concat(), limit, self.width / 2);
        let [signal, count] = windows.sums(0, &calm, |window, calm| [calm * window.signal(), calm]);
        // A window that overhangs counts only by the share of its weight that lies within the day.
        let outside: f64 = (shares_outside(self.width).zip(calm.iter().zip(calm.iter().rev())))
            .map(|(share, (first, last))| share * (first + last))
            .sum();
        let variance = self.mean_variance([signal, count - outside]).filter(|_| count > 0.0)?;
        finite(self.returns as f64 * variance)
    }

    /// The variance of one return at the end of the series, without the windows near a jump.
    pub fn spot_variance(&self) -> Option<f64> {
        let latest = self.calm_signal(self.g.len().saturating_sub(10 * self.width));
        self.mean_variance(latest).filter(|_| latest[1] >= self.width as f64)
    }

    /// The tests of no jumps and of jumps.
    pub(crate) fn tests(&self, parameters: &Parameters) -> [Outcome; 2] {
        self.ratio_sums().map_or_else(|reason| [reason.into(); 2], |sums| sums.tests(parameters))
    }

    /// The return that is 1 in the [`ratio_sums`](Self::ratio_sums).
    pub(crate) fn unit(&self) -> f64 {
        self.unit
    }

    fn mean_variance(&self, [signal, windows]: [f64; 2]) -> Option<f64> {
        let variance = finite(signal / windows)? * PreAverage::variance_per_signal(self.width);
        finite(variance.max(0.0) * self.unit * self.unit)
    }

    /// The signal in the calm windows from `first` on, and their number.
    fn calm_signal(&self, first: usize) -> [f64; 2] {
        let calm = self.calm(&self.g, trimmed_rms(&self.g.levels), self.width / 2);
        self.g.sums(first, &calm, |window, calm| [calm * window.signal(), calm])
    }

    /// Marks the calm ones among `windows` within the day, whose usual level is `scale`.
    fn calm(&self, windows: &Windows, scale: f64, reach: usize) -> Vec<f64> {
        calm_windows(windows, &self.lifts, self.cut * scale, reach)
    }

    pub(crate) fn ratio_sums(&self) -> Result<RatioSums, Undecided> {
        let calm = self.calm(
            &self.h,
            Undecided::Flat.positive(trimmed_rms(&self.h.levels))?,
            self.width / 4,
        );
        let denominator = 2.0 * self.h.sum(fourth_power);
        let [signal, noise, eighth_powers] = self.h.sums(0, &calm, |window, calm| {
            [calm * window.level.powi(2), calm * window.noise, calm * no_jump_term(window)]
        });
        // The paper's limits are 2 and 1; these are the exact means for a finite window.
        let k = self.width as f64;
        let centre = |mean: fn(f64) -> f64| mean(k) / (2.0 * mean(k / 2.0));
        let diffusion =
            |w: f64| (w * w - 4.0).powi(2) / (48.0 * w * w) - (w * w - 1.0) / (2.0 * w.powi(3));
        let jump = |w: f64| w / 80.0 - 1.0 / (6.0 * w) + 13.0 / (60.0 * w.powi(3));
        Ok(RatioSums {
            numerator: self.g.sum(fourth_power),
            denominator,
            nulls: [
                (centre(diffusion) * denominator, k * eighth_powers),
                (centre(jump) * denominator, 4.0 * 0.56 * k * self.jump_terms(&calm)),
            ],
            noise,
            variance: 2.0 * signal,
        })
    }

    /// Theorem 5's sum: each window's sixth power, times the volatility and noise on both sides.
    fn jump_terms(&self, calm: &[f64]) -> f64 {
        let (count, gap, span) = (self.h.len(), self.width / 2, 5 * self.width);
        // Running totals over the calm windows, carried on past both ends by as far as a side reaches.
        let margin = gap + span;
        let (mut totals, mut whole) = (Vec::with_capacity(count + 2 * margin + 1), [0.0; 3]);
        totals.resize(margin + 1, whole);
        totals.extend(self.h.levels.iter().zip(&self.h.noises).zip(calm).map(
            |((&level, &noise), calm)| {
                let signal = PreAverage { level, noise }.signal();
                whole = [whole[0] + calm, whole[1] + calm * signal, whole[2] + calm * noise];
                whole
            },
        ));
        totals.resize(count + 2 * margin + 1, whole);

        let width = self.width as f64;
        let side = |(before, after): (&[f64; 3], &[f64; 3])| {
            let part = [after[0] - before[0], after[1] - before[1], after[2] - before[2]];
            let [windows, variance, noise] = if part[0] < width { whole } else { part };
            (24.0 * PSI[0] * most(variance, 0.0) + PSI[1] / 4.0 * most(noise, 0.0)) / windows
        };
        let sides: Vec<f64> = totals.iter().zip(&totals[span..]).map(side).collect();
        let columns = [&self.h.levels, &sides[1..], &sides[gap + margin..]];
        sums_of(columns, |[level, earlier, later]| [level.powi(6) * (earlier + later)])[0]
    }
}

/// Gives 1 for each window that has no large one within `reach`, and else 0. Large is beyond `limit` times its lift.
fn calm_windows(windows: &Windows, lifts: &[f64], limit: f64, reach: usize) -> Vec<f64> {
    let mut calm = vec![1.0; windows.len()];
    let mut cleared = 0;
    for (index, (level, lift)) in windows.levels.iter().zip(lifts).enumerate() {
        if level.abs() > limit * lift {
            let end = (index + reach + 1).min(windows.len());
            calm[index.saturating_sub(reach).max(cleared)..end].fill(0.0);
            cleared = end;
        }
    }
    calm
}

/// The share of each overhanging window's squared weights that lies outside the day, from the outermost window in.
fn shares_outside(width: usize) -> impl Iterator<Item = f64> {
    let square = move |place: usize| place.min(width - place).pow(2) as f64;
    let whole: f64 = (1..width).map(square).sum();
    (1..width).scan(whole, move |outside, place| {
        // The two ends mirror each other but for one return, so a weight at the edge counts half.
        let share = (*outside - square(place) / 2.0) / whole;
        *outside -= square(place);
        Some(share)
    })
}

/// One window's part in the variance under the null of no jumps.
#[inline]
pub(crate) fn no_jump_term(window: PreAverage) -> f64 {
    let (a, b, c) = (window.level.powi(2), window.noise, NO_JUMP_WEIGHTS);
    (((c[0] * b + c[1] * a) * b + c[2] * a * a) * b + c[3] * a.powi(3)) * b + c[4] * a.powi(4)
}

#[cfg(test)]
mod tests;
