//! Variance from pre-averaged returns, which averages microstructure noise away.
//!
//! Jacod, Li, Mykland, Podolskij and Vetter (2009), with the weight `min(x, 1 − x)`.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

use super::{Estimator, Horizon, Mean, Runs};

/// Returns are held as whole multiples of 2⁻⁵², so that the running sums are exact.
const UNIT: f64 = (1u64 << 52) as f64;

/// One window of returns under the triangular weight.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PreAverage {
    /// The weighted sum of the returns.
    pub level: f64,
    /// The sum of their squares over the width squared, which measures the noise in `level`.
    pub noise: f64,
}

impl PreAverage {
    /// The squared level, with the noise taken out.
    #[inline]
    pub fn signal(self) -> f64 {
        self.level * self.level - self.noise / 2.0
    }

    /// What turns a signal into the variance of one return.
    pub fn variance_per_signal(width: usize) -> f64 {
        let width = width as f64;
        12.0 * width / (width * width - 4.0)
    }
}

/// A sliding triangular window, as a box sum of a box sum in integers.
///
/// The sums cannot overflow while `width · r² < 2²³`.
#[derive(Clone, Debug)]
pub(crate) struct Triangle {
    width: usize,
    returns: VecDeque<i64>,
    /// The newer and the older half of the window.
    newer: i128,
    older: i128,
    weighted: i128,
    squares: i128,
    scale: f64,
}

impl Triangle {
    /// `width` is even.
    pub fn new(width: usize) -> Self {
        Self {
            width,
            returns: VecDeque::new(),
            newer: 0,
            older: 0,
            weighted: 0,
            squares: 0,
            scale: 1.0 / (width as f64 * UNIT),
        }
    }

    /// The window that ends with this return, once there is a whole one.
    #[inline]
    pub fn push(&mut self, log_return: f64) -> Option<PreAverage> {
        let entering = (log_return * UNIT) as i64;
        let seen = self.returns.len();
        let midway = seen.checked_sub(self.width / 2).map_or(0, |index| self.returns[index]);
        let leaving = if seen == self.width { self.returns.pop_front().unwrap_or(0) } else { 0 };
        self.returns.push_back(entering);
        let [entering, midway, leaving] = [entering, midway, leaving].map(i128::from);

        // The newest return has weight 0, so the window's level is the sum before it enters.
        let level = self.weighted;
        self.newer += entering - midway;
        self.older += midway - leaving;
        self.weighted += self.newer - self.older;
        self.squares += entering * entering - leaving * leaving;

        let scale = self.scale;
        (self.returns.len() == self.width).then_some(PreAverage {
            level: to_float(level) * scale,
            noise: to_float(self.squares) * scale * scale,
        })
    }
}

/// Within an ulp of the cast, which is a slow call.
#[inline]
fn to_float(value: i128) -> f64 {
    let low = value as i64;
    ((value - i128::from(low)) >> 64) as i64 as f64 * 2f64.powi(64) + low as f64
}

/// Quadratic variation, jumps included, from returns that carry bid-ask bounce or other noise.
#[derive(Clone, Debug)]
pub struct PreAveragedVariance {
    triangle: Triangle,
    signals: Mean,
}

impl PreAveragedVariance {
    /// With the widest window, keeps the integer sums in range. It is a factor of 10²⁷ in price.
    const LARGEST_RETURN: f64 = 64.0;

    /// An estimator that averages `width` returns at a time, which is made even and 4 to 1,024.
    /// About the square root of the number of returns is a good width.
    pub fn new(horizon: Horizon, width: usize) -> Self {
        let width = width.clamp(4, 1024).next_multiple_of(2);
        Self { triangle: Triangle::new(width), signals: Mean::new(horizon, width) }
    }
}

impl Estimator for PreAveragedVariance {
    fn push(&mut self, log_return: f64) {
        let window =
            self.triangle.push(log_return.clamp(-Self::LARGEST_RETURN, Self::LARGEST_RETURN));
        self.signals.push(window.map(PreAverage::signal));
    }

    fn on_gap(&mut self) {
        self.triangle = Triangle::new(self.triangle.width);
    }

    fn value(&self) -> Option<f64> {
        self.signals
            .scaled(1, PreAverage::variance_per_signal(self.triangle.width))
            .map(|variance| variance.max(0.0))
    }
}

/// A rolling [`PreAveragedVariance`] that takes its returns in only when it is read, which in a replay is seldom.
/// Its values are the same to the last bit.
#[derive(Debug)]
pub(crate) struct DeferredVariance {
    window: usize,
    state: Mutex<(PreAveragedVariance, Vec<f64>)>,
}

impl Clone for DeferredVariance {
    fn clone(&self) -> Self {
        Self { window: self.window, state: Mutex::new(crate::lock(&self.state).clone()) }
    }
}

impl DeferredVariance {
    pub fn new(window: usize, width: usize) -> Self {
        let estimator = PreAveragedVariance::new(Horizon::latest(window), width);
        Self { window, state: Mutex::new((estimator, Vec::new())) }
    }

    fn caught_up<T>(&self, act: impl FnOnce(&mut PreAveragedVariance) -> T) -> T {
        let (estimator, waiting) = &mut *crate::lock(&self.state);
        waiting.drain(..).for_each(|log_return| estimator.push(log_return));
        act(estimator)
    }
}

impl Estimator for DeferredVariance {
    #[inline]
    fn push(&mut self, log_return: f64) {
        let (estimator, waiting) = self.state.get_mut().unwrap_or_else(PoisonError::into_inner);
        if waiting.len() == waiting.capacity() {
            let lap = estimator.signals.lap().max(1);
            waiting.drain(..waiting.len().saturating_sub(self.window) / lap * lap);
            // It doubles, up to a window and a lap.
            waiting.reserve_exact((waiting.len() + 4).min(self.window + lap - waiting.len()));
        }
        waiting.push(log_return);
    }

    fn on_gap(&mut self) {
        self.caught_up(PreAveragedVariance::on_gap);
    }

    fn value(&self) -> Option<f64> {
        self.caught_up(|estimator| estimator.value())
    }
}

/// The variance of the noise in each log price: minus the first autocovariance of the returns.
#[derive(Clone, Debug)]
pub struct NoiseVariance(Runs<2>);

impl NoiseVariance {
    /// An estimator that has seen no return.
    pub fn new(horizon: Horizon) -> Self {
        Self(Runs::new(horizon))
    }
}

impl Estimator for NoiseVariance {
    fn push(&mut self, log_return: f64) {
        self.0.push(log_return, |[a, b]| -a * b);
    }

    fn on_gap(&mut self) {
        self.0.on_gap();
    }

    fn value(&self) -> Option<f64> {
        self.0.mean.value().map(|variance| if variance > 0.0 { variance } else { 0.0 })
    }
}
