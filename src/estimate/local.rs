//! The variance of the last few minutes.

use super::{Estimator, finite, least, most};
use crate::market::BarLength;

/// A log return below this is an unchanged price, give or take rounding.
pub(crate) const UNCHANGED: f64 = 1e-10;

/// A return counts towards the variance up to this score, so that one jump cannot hide the next.
const CAPPED_SCORE: f64 = 3.0;

/// How large a return is against the variance known before it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Surprise {
    /// In local standard deviations; infinite for the first move.
    pub ratio: f64,
    freedom: f64,
}

impl Surprise {
    /// `ratio`, taken as Student-t and converted to a normal deviate.
    pub fn score(self) -> f64 {
        let Self { ratio, freedom } = self;
        if freedom == 0.0 {
            0.0
        } else {
            ((freedom - 0.5) * (ratio * ratio / freedom).ln_1p()).sqrt()
        }
    }

    /// The one with the higher score, which seldom has to be worked out for that.
    #[inline]
    pub fn or_greater(self, other: Self) -> Self {
        let is_greater = match [self.freedom, other.freedom] {
            [0.0, _] => true,
            [_, 0.0] => false,
            [own, others] if own == others => other.ratio > self.ratio,
            _ => other.score() > self.score(),
        };
        if is_greater { other } else { self }
    }
}

/// A fading mean of squared price changes that knows its own degrees of freedom.
///
/// Unchanged prices are left out, which keeps the variance above one tick squared without
/// knowing the tick size.
#[derive(Clone, Debug)]
pub(crate) struct VarianceTracker {
    /// About the precision that can be had when log volatility moves by 1.5 per √day.
    most_freedom: f64,
    freedom: f64,
    mean_square: f64,
    /// The mean number of intervals that a return spans.
    mean_wait: f64,
    /// Intervals without a price since the last one.
    waited: f64,
    /// The largest square that counts, in units of `mean_square`.
    cap: f64,
}

impl VarianceTracker {
    pub fn new(interval_seconds: f64) -> Self {
        Self {
            most_freedom: (100.0 / interval_seconds.sqrt()).max(2.0),
            freedom: 0.0,
            mean_square: 0.0,
            mean_wait: 0.0,
            waited: 0.0,
            cap: f64::INFINITY,
        }
    }

    /// Lets intervals without a price go by.
    pub fn skip(&mut self, intervals: u32) {
        self.waited += f64::from(intervals);
    }

    /// The standard deviation of the next return, given how long it has been in coming.
    #[inline]
    pub fn next_sigma(&self) -> Option<f64> {
        self.sigma_over(self.waited + 1.0)
    }

    #[inline]
    pub fn sigma_over(&self, intervals: f64) -> Option<f64> {
        (self.freedom > 0.0)
            .then(|| (self.mean_square * most(intervals / self.mean_wait, 1.0)).sqrt())
    }

    #[inline]
    pub fn surprise(&self, log_return: f64) -> Surprise {
        if log_return.abs() < UNCHANGED {
            return Surprise::default();
        }
        let Some(sigma) = self.next_sigma() else {
            return Surprise { ratio: f64::INFINITY, freedom: 0.0 };
        };
        Surprise { ratio: log_return.abs() / sigma, freedom: self.freedom }
    }

    #[inline]
    pub fn learn(&mut self, log_return: f64) {
        let wait = std::mem::take(&mut self.waited) + 1.0;
        if log_return.abs() < UNCHANGED {
            return;
        }
        let mut square = least(log_return * log_return, f64::MAX);
        if self.freedom > 0.0 {
            square = least(square, self.mean_square * self.cap);
        }
        // The division then need not wait for the last return.
        let gain = (self.freedom + 1.0).recip();
        self.mean_square += (square - self.mean_square) * gain;
        self.mean_wait += (wait - self.mean_wait) * gain;
        if self.freedom < self.most_freedom {
            self.freedom = (self.freedom + 1.0).min(self.most_freedom);
            self.cap = self.freedom * (CAPPED_SCORE.powi(2) / (self.freedom - 0.5)).exp_m1();
        }
    }
}

/// The local variance of one return; its square root is the local volatility.
///
/// It fades over `100/√seconds` price changes (13 on one-minute bars), and a jump enters it only
/// up to three standard deviations.
#[derive(Clone, Debug)]
pub struct LocalVariance(VarianceTracker);

impl LocalVariance {
    /// An estimator for returns over bars of length `bar`.
    pub fn new(bar: BarLength) -> Self {
        Self(VarianceTracker::new(bar.seconds().into()))
    }

    /// As for so many returns of zero.
    #[inline]
    pub(super) fn skip(&mut self, returns: u32) {
        self.0.skip(returns);
    }

    /// Whether a change is over so many standard deviations, once those rest on enough changes.
    #[inline]
    pub(super) fn is_beyond(&self, log_return: f64, sigmas: f64) -> bool {
        let VarianceTracker { most_freedom, freedom, mean_square, mean_wait, waited, .. } = self.0;
        let limit = sigmas * sigmas * mean_square;
        // The first comparison settles nearly all, and spares the division.
        log_return * log_return > limit
            && freedom >= most_freedom.min(8.0)
            && log_return * log_return > limit * ((waited + 1.0) / mean_wait)
    }
}

impl Estimator for LocalVariance {
    #[inline]
    fn push(&mut self, log_return: f64) {
        if log_return.abs() < UNCHANGED {
            // Counting it as waiting time keeps the estimate right for a price that seldom moves.
            self.0.skip(1);
        } else {
            self.0.learn(log_return);
        }
    }

    fn on_gap(&mut self) {
        self.0.waited = 0.0;
    }

    fn value(&self) -> Option<f64> {
        finite(self.0.mean_square / self.0.mean_wait)
    }
}
