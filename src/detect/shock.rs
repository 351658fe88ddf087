//! How rare a move is, in days, by the instrument's own past. `docs/shocks.md` gives the method.
//!
//! Its constants were chosen on some real series and then tried on other markets. They are not to be
//! tuned to a file.

use std::f64::consts::FRAC_PI_2;

use serde::{Deserialize, Serialize};

use crate::estimate::cube_root;
use crate::market::{BarLength, Calendar};

/// The days whose peaks give the level.
pub const WINDOW_DAYS: usize = 250;
/// The most bars of time that a move of several bars covers.
pub const LONGEST_RUN: u32 = 5;
/// No smaller log return is reported.
pub const LEAST_MOVE: f64 = 0.001;

const COLD_BARS: u64 = 30;
/// One over the index of the tail of a day's peak.
const TAIL: f64 = 0.3;
/// The prior level counts as so many days.
const PRIOR_DAYS: f64 = 4.0;
/// From this many minutes after an opening on, its factor is 1 to the last bit.
const OPENING_MINUTES: f64 = 310.0;

/// The splits that are named, and their reverses.
const SPLITS: [(u8, u8); 14] = [
    (3, 2),
    (2, 1),
    (3, 1),
    (4, 1),
    (5, 1),
    (6, 1),
    (7, 1),
    (8, 1),
    (10, 1),
    (15, 1),
    (20, 1),
    (25, 1),
    (30, 1),
    (50, 1),
];

/// What follows from a bar length and a calendar.
#[derive(Debug)]
pub struct Rules {
    pub bar: BarLength,
    pub session_bars: usize,
    fast_gain: f64,
    slow_gain: f64,
    /// The logarithm of the level of an instrument without a past.
    prior: f64,
    /// That of the longest gap.
    most_stretch: f64,
    /// By the whole bars since an opening.
    openings: Vec<f64>,
    /// By the bars of a run.
    stretches: [f64; LONGEST_RUN as usize + 1],
}

/// Two running means of a bar's size, with half-lives of an hour and of 15 sessions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sizes {
    fast: f64,
    slow: f64,
    /// The bars that they have seen.
    bars: u64,
}

/// The score that one day in ten reaches.
#[derive(Clone, Copy, Debug)]
pub struct Level {
    pub score: f64,
    /// The days that it rests on.
    pub days: usize,
}

/// How a move grows with the bars that it covers.
fn stretch(bars: f64) -> f64 {
    let longest = f64::from(LONGEST_RUN);
    if bars <= longest { bars.powf(0.4) } else { longest.powf(0.4) * (bars / longest).sqrt() }
}

impl Rules {
    pub fn new(bar: BarLength, calendar: &Calendar) -> Self {
        let (minutes, session_bars) = (f64::from(bar.seconds()) / 60.0, calendar.regular_bars(bar));
        let bars = session_bars as f64;
        let ages =
            (0..).map(|bars| f64::from(bars) * minutes).take_while(|age| *age < OPENING_MINUTES);
        Self {
            bar,
            session_bars,
            fast_gain: 1.0 - 0.5f64.powf(minutes / 60.0),
            slow_gain: 1.0 - 0.5f64.powf(1.0 / (15.0 * bars)),
            prior: (1.4 * bars.powf(TAIL) * if calendar.is_continuous() { 1.5 } else { 1.0 }).ln(),
            most_stretch: 2.0 * bars.powf(0.2),
            openings: ages.map(|age| 1.0 + 2.0 * (-age / 8.0).exp()).collect(),
            stretches: std::array::from_fn(|bars| stretch(bars as f64)),
        }
    }

    /// How much larger than usual a bar is, `age` bars after the first of an opening.
    pub fn opening(&self, age: usize) -> f64 {
        self.openings.get(age).copied().unwrap_or(1.0)
    }

    pub fn stretch(&self, bars: u32) -> f64 {
        self.stretches.get(bars as usize).copied().unwrap_or_else(|| stretch(bars.into()))
    }

    /// A gap is never taken for shorter than a bar.
    pub fn gap_stretch(&self, bars: f64) -> f64 {
        stretch(bars.max(1.0)).min(self.most_stretch)
    }

    /// The level after days with these `peaks`, latest first.
    pub fn level(&self, peaks: impl Iterator<Item = f32>) -> Level {
        let mut peaks: Vec<f32> = peaks.take(WINDOW_DAYS).collect();
        let (days, rank) = (peaks.len(), ((peaks.len() + 1) / 7).max(1));
        let seen = if days == 0 {
            0.0
        } else {
            let (_, peak, _) = peaks.select_nth_unstable_by(rank - 1, |a, b| b.total_cmp(a));
            f64::from(*peak).ln() + TAIL * (10.0 * rank as f64 / (days + 1) as f64).ln()
        };
        let weight = days as f64;
        Level {
            score: ((weight * seen + PRIOR_DAYS * self.prior) / (weight + PRIOR_DAYS)).exp(),
            days,
        }
    }

    /// What a day's peak on `other` bars would have been on these. The prior says how it scales.
    pub fn peak_from(&self, other: BarLength, peak: f32) -> f32 {
        peak * (other.seconds() as f32 / self.bar.seconds() as f32).powf(TAIL as f32)
    }
}

impl Sizes {
    /// The usual size of the next bar. There is none at first, nor before a price has moved.
    pub fn usual(&self) -> Option<f64> {
        let usual = || cube_root(self.fast.max(self.slow / 8.0) * self.slow * self.slow);
        (self.bars >= COLD_BARS).then(usual).filter(|usual| *usual > 0.0)
    }

    /// Takes a bar whose `log_return` covers `wait` bars. A large one counts for little, so that it does not excuse the next.
    pub fn learn(
        &mut self,
        rules: &Rules,
        log_return: f64,
        wait: u32,
        opening: f64,
        is_warm: bool,
    ) {
        let size = log_return.abs() * ((FRAC_PI_2 / f64::from(wait)).sqrt() / opening);
        let size = if is_warm { size.min(5.0 * self.fast.max(self.slow)) } else { size };
        self.bars += 1;
        let least_gain = 1.0 / self.bars as f64;
        self.fast += rules.fast_gain.max(least_gain) * (size - self.fast);
        self.slow += rules.slow_gain.max(least_gain) * (size - self.slow);
    }

    /// What these would be, had they gone on from the `new` sizes at an earlier time and not from the `old`.
    /// The fast mean has forgotten those by then.
    pub fn rebased(self, rules: &Rules, [old, new]: [Self; 2]) -> Self {
        if old == new || old.bars == 0 || old.bars >= self.bars {
            return self;
        }
        // Up to so many bars the slow mean is a plain one, and from there on it decays.
        let plain = |sizes: Self| (sizes.bars as f64).min(1.0 / rules.slow_gain);
        let decayed = self.bars as f64 - (old.bars as f64).max(plain(self));
        let weight = plain(old) / plain(self) * (1.0 - rules.slow_gain).powf(decayed);
        let new_weight = weight * plain(new) / plain(old);
        let slow =
            (self.slow - weight * old.slow + new_weight * new.slow) / (1.0 - weight + new_weight);
        Self { slow: slow.max(0.0), bars: self.bars - old.bars + new.bars, ..self }
    }

    /// The same for bars that are `ratio` times as long.
    pub fn for_longer_bars(self, ratio: f64) -> Self {
        let bars = (self.bars as f64 / ratio) as u64;
        Self { fast: self.fast * ratio.sqrt(), slow: self.slow * ratio.sqrt(), bars }
    }
}

impl Level {
    pub fn once_in_days(self, score: f64) -> f64 {
        (10.0 * (score / self.score).powf(1.0 / TAIL)).min(f32::MAX.into())
    }

    /// The score that comes once in so many `days`.
    pub fn score_of(self, days: f64) -> f64 {
        self.score * (days / 10.0).powf(TAIL)
    }
}

/// As in `2:1` or `1:10`, if a night's move is within 3% of such a ratio.
pub fn possible_split(before: f64, after: f64) -> Option<String> {
    let mut all = SPLITS.into_iter().flat_map(|(many, few)| [(many, few), (few, many)]);
    let fits = |&(new, old): &(u8, u8)| {
        (after * f64::from(new) / (before * f64::from(old)) - 1.0).abs() <= 0.03
    };
    all.find(fits).map(|(new, old)| format!("{new}:{old}"))
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_moves_near_a_usual_ratio_are_possible_splits() {
        let named =
            [51.4, 66.0, 1010.0, 52.0, 87.5].map(|after| super::possible_split(100.0, after));
        assert_eq!(
            named.each_ref().map(Option::as_deref),
            [Some("2:1"), Some("3:2"), Some("1:10"), None, None]
        );
    }
}
