//! The scale: how large one bar's return usually is.

use std::collections::VecDeque;
use std::f64::consts::FRAC_PI_2;

use serde::{Deserialize, Serialize};

use super::{KEPT_DAYS, PAST_DAYS, SessionRules};
use crate::estimate::{least, most};

/// An instrument has no scale before it has had this many bars.
const COLD_BARS: u64 = 30;
/// A bar counts as at most this many times the usual size, so that one crash does not excuse the next.
const LARGEST_BAR: f64 = 5.0;
/// A day's scale is at most this many times the median of the past year's, so that a crisis does not excuse its own moves.
const LARGEST_SCALE: f64 = 1.5;

/// Two running means of a bar's size, with half-lives of an hour and of 15 sessions.
/// They are stored with each closed day, so the fields stay as they are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Means {
    fast: f64,
    slow: f64,
    /// The bars that the means have seen.
    bars: u64,
}

impl Means {
    /// The slow mean, once there have been enough bars and a price has moved.
    pub fn slow(&self) -> Option<f64> {
        (self.bars >= COLD_BARS && self.slow > 0.0).then_some(self.slow)
    }

    /// The slow mean, once it rests on a whole session. A day that begins so has one scale throughout.
    pub fn settled(&self, rules: &SessionRules) -> Option<f64> {
        self.slow().filter(|_| self.bars >= rules.bars)
    }

    /// Takes a bar whose `log_return` covers `wait` bars, and is usually `opening` times as large as others.
    #[inline]
    pub fn learn(&mut self, rules: &SessionRules, log_return: f64, wait: u32, opening: f64) {
        let mut size = log_return.abs() * ((FRAC_PI_2 / f64::from(wait)).sqrt() / opening);
        if self.slow().is_some() {
            size = least(size, LARGEST_BAR * most(self.fast, self.slow));
        }
        self.bars += 1;
        let least_gain = 1.0 / self.bars as f64;
        self.fast += most(rules.fast_gain, least_gain) * (size - self.fast);
        self.slow += most(rules.slow_gain, least_gain) * (size - self.slow);
    }

    /// What the means would be on bars that are `ratio` times as long.
    pub fn for_longer_bars(self, ratio: f64) -> Self {
        let bars = (self.bars as f64 / ratio) as u64;
        Self { fast: self.fast * ratio.sqrt(), slow: self.slow * ratio.sqrt(), bars }
    }
}

/// The settled slow mean at the start of each kept day, oldest first, or 0 for a day without one.
#[derive(Clone, Debug, Default)]
pub struct DailyScales(VecDeque<f32>);

impl DailyScales {
    pub fn push(&mut self, slow_at_start: Option<f64>) {
        push_day(&mut self.0, slow_at_start.unwrap_or(0.0) as f32);
    }

    /// The scale of a day that follows the kept ones, and begins with this `slow` mean.
    pub fn capped(&self, slow: f64) -> f64 {
        let earlier = self.0.iter().rev().copied().map(f64::from).filter(|slow| *slow > 0.0);
        let mut all: Vec<f64> = earlier.take(PAST_DAYS - 1).chain([slow]).collect();
        let count = all.len();
        let (lower, &mut upper, _) = all.select_nth_unstable_by(count / 2, f64::total_cmp);
        let median = if count % 2 == 1 {
            upper
        } else {
            lower.iter().copied().fold(0.0, f64::max).midpoint(upper)
        };
        slow.min(LARGEST_SCALE * median)
    }

    #[cfg(test)]
    pub fn heap_bytes(&self) -> usize {
        self.0.capacity() * size_of::<f32>()
    }
}

/// Adds a day's figure to the kept `days`, without ever taking more room than they can fill.
pub(super) fn push_day<T>(days: &mut VecDeque<T>, figure: T) {
    if days.len() == KEPT_DAYS {
        days.pop_front();
    } else if days.len() == days.capacity() {
        days.reserve_exact((days.len() + 4).min(KEPT_DAYS - days.len()));
    }
    days.push_back(figure);
}
