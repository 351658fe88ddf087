//! Estimators that average a function of a few adjacent absolute returns.
//!
//! The formulas follow Dumitru and Urga (2011), section 2. Each mean divides by its number of
//! terms, which supplies the small-sample factors n/(n−1), n/(n−2) and so on.

use std::f64::consts::{FRAC_PI_2, PI};
use std::sync::LazyLock;

use statrs::function::gamma::gamma;

use super::{Estimator, Horizon, Mean, four_thirds, least, most};

const SQRT_3: f64 = 1.732_050_807_568_877_2;
/// `E|U|^(4/3)` of a standard normal `U`.
const MU_FOUR_THIRDS: f64 = 0.830_860_925_029_559_2;

/// `E|U|^power` of a standard normal `U`.
pub(crate) fn absolute_moment(power: f64) -> f64 {
    fn by_gamma(power: f64) -> f64 {
        (power / 2.0).exp2() * gamma((power + 1.0) / 2.0) / PI.sqrt()
    }
    // Each day asks for these dozens of times.
    static USUAL: LazyLock<[(f64, f64); 6]> = LazyLock::new(|| {
        [0.8, 1.0, 4.0 / 3.0, 1.5, 4.0, 8.0].map(|power| (power, by_gamma(power)))
    });
    USUAL
        .iter()
        .find(|(usual, _)| *usual == power)
        .map_or_else(|| by_gamma(power), |(_, moment)| *moment)
}

/// The mean of a function of each run of `M` adjacent values.
#[derive(Clone, Debug)]
pub(crate) struct Runs<const M: usize> {
    latest: [f64; M],
    /// Values since the start or the last gap.
    adjacent: usize,
    pub mean: Mean,
}

impl<const M: usize> Runs<M> {
    pub fn new(horizon: Horizon) -> Self {
        Self { latest: [0.0; M], adjacent: 0, mean: Mean::new(horizon, M) }
    }

    #[inline]
    pub fn push(&mut self, value: f64, term: impl FnOnce([f64; M]) -> f64) {
        self.latest = std::array::from_fn(|i| self.latest.get(i + 1).copied().unwrap_or(value));
        self.adjacent += 1;
        self.mean.push((self.adjacent >= M).then(|| term(self.latest)));
    }

    pub fn on_gap(&mut self) {
        self.adjacent = 0;
    }
}

/// The formula of an estimator over runs of `M` absolute returns, for a series that is already whole.
pub(crate) trait RunEstimator<const M: usize> {
    const POWER: i32;

    fn constant() -> f64;

    fn term(run: [f64; M]) -> f64;
}

#[inline]
fn median(a: f64, b: f64, c: f64) -> f64 {
    most(least(a, b), least(most(a, b), c))
}

/// Defines the estimator `constant · n^power · mean(term)` over runs of `adjacent` returns.
macro_rules! run_estimator {
    (
        $(#[$doc:meta])*
        $name:ident { adjacent: $m:literal, power: $power:literal, constant: $constant:expr, term: $term:expr $(,)? }
    ) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub struct $name(Runs<$m>);

        impl $name {
            /// An estimator that has seen no return.
            pub fn new(horizon: Horizon) -> Self {
                Self(Runs::new(horizon))
            }
        }

        impl RunEstimator<$m> for $name {
            const POWER: i32 = $power;

            fn constant() -> f64 {
                $constant
            }

            #[inline(always)]
            fn term(run: [f64; $m]) -> f64 {
                let term: fn([f64; $m]) -> f64 = $term;
                term(run)
            }
        }

        impl Estimator for $name {
            #[inline]
            fn push(&mut self, log_return: f64) {
                self.0.push(log_return.abs(), Self::term);
            }

            fn on_gap(&mut self) {
                self.0.on_gap();
            }

            fn value(&self) -> Option<f64> {
                self.0.mean.scaled(Self::POWER, Self::constant())
            }
        }
    };
}

run_estimator! {
    /// Realized variance: the sum of squared returns, jumps included.
    RealizedVariance { adjacent: 1, power: 1, constant: 1.0, term: |[a]| a * a }
}

run_estimator! {
    /// Bipower variation: an estimate of integrated variance that a rare jump barely moves.
    Bipower { adjacent: 2, power: 1, constant: FRAC_PI_2, term: |[a, b]| a * b }
}

impl Bipower {
    /// The variance of one return.
    #[inline]
    pub(crate) fn per_return(&self) -> Option<f64> {
        super::finite(FRAC_PI_2 * self.0.mean.value()?)
    }
}

run_estimator! {
    /// MinRV: integrated variance from the smaller of each two adjacent returns.
    MinRv { adjacent: 2, power: 1, constant: PI / (PI - 2.0), term: |[a, b]| least(a, b).powi(2) }
}

run_estimator! {
    /// MedRV: integrated variance from the median of each three adjacent returns.
    MedRv {
        adjacent: 3,
        power: 1,
        constant: PI / (6.0 - 4.0 * SQRT_3 + PI),
        term: |[a, b, c]| median(a, b, c).powi(2),
    }
}

run_estimator! {
    /// Integrated quarticity from products of three adjacent returns.
    TripowerQuarticity {
        adjacent: 3,
        power: 2,
        constant: MU_FOUR_THIRDS.powi(-3),
        term: |[a, b, c]| four_thirds(a * b * c),
    }
}

run_estimator! {
    /// Integrated quarticity from products of four adjacent returns.
    QuadpowerQuarticity {
        adjacent: 4,
        power: 2,
        constant: FRAC_PI_2 * FRAC_PI_2,
        term: |[a, b, c, d]| a * b * c * d,
    }
}

run_estimator! {
    /// MinRQ: the quarticity that goes with [`MinRv`].
    MinRq { adjacent: 2, power: 2, constant: PI / (3.0 * PI - 8.0), term: |[a, b]| least(a, b).powi(4) }
}

run_estimator! {
    /// MedRQ: the quarticity that goes with [`MedRv`].
    MedRq {
        adjacent: 3,
        power: 2,
        constant: 3.0 * PI / (9.0 * PI + 72.0 - 52.0 * SQRT_3),
        term: |[a, b, c]| median(a, b, c).powi(4),
    }
}
