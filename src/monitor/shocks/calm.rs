//! The prices at which a point can neither be a shock nor raise any of its day's highest figures.
//!
//! Most bars close at such a price, and then no window has to be searched and no logarithm taken.
//! The range is worked out from the windows' extremes at one point. It stays true as those extremes
//! expire, because a window's move can then only shrink, and each later point narrows it.

use crate::estimate::{least, most};

/// A quick check against a threshold lets this much less pass, so that rounding hides nothing.
pub(super) const MARGIN: f64 = 0.999;

#[derive(Clone, Copy, Debug)]
pub(super) struct CalmRange {
    low: f64,
    high: f64,
    /// No window's move matters while it is under this ratio of prices.
    least_ratio: f64,
    /// The range is true for this scale and any larger one.
    least_scale: f64,
}

/// A ratio of prices that is just short of a move of `log_size`. It costs no exponential.
#[inline]
pub(super) fn ratio_short_of(log_size: f64) -> f64 {
    let size = MARGIN * log_size;
    1.0 + size + size * size / 2.0
}

impl CalmRange {
    /// The range that holds no price.
    pub const EMPTY: Self =
        Self { low: f64::INFINITY, high: 0.0, least_ratio: 1.0, least_scale: 0.0 };

    /// The range that no window has narrowed yet.
    pub fn for_scales_from(least_scale: f64) -> Self {
        Self { low: 0.0, high: f64::INFINITY, least_ratio: f64::INFINITY, least_scale }
    }

    /// Narrows the range by a window with this `high` and `low`, in which a move matters from `log_size` on.
    pub fn add_window(&mut self, high: f64, low: f64, log_size: f64) {
        let ratio = ratio_short_of(log_size);
        self.low = most(self.low, high / ratio);
        self.high = least(self.high, low * ratio);
        self.least_ratio = least(self.least_ratio, ratio);
    }

    /// Narrows the range by a new point, from which a move can start in any window.
    #[inline]
    pub fn add_point(&mut self, price: f64) {
        self.low = most(self.low, price / self.least_ratio);
        self.high = least(self.high, price * self.least_ratio);
    }

    /// The lowest and the highest calm price on a bar of this `scale`.
    #[inline]
    pub fn bounds(&self, scale: Option<f64>) -> (f64, f64) {
        let holds = scale.is_none_or(|scale| scale >= self.least_scale);
        if holds { (self.low, self.high) } else { (f64::INFINITY, 0.0) }
    }
}
