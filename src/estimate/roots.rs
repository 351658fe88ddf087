//! Fractional powers and logarithms by a few multiplications, which vector instructions can do side by side.

use super::vectorised;

/// `x^(−1/N)` of a positive normal `x`, to within a few units of the last place. It is finite at zero.
#[inline(always)]
fn inverse_root<const N: u32>(x: f64) -> f64 {
    // A float's bits are nearly its logarithm, so dividing them gives a guess within 4%.
    let start = const { ((1.0 + 1.0 / N as f64) * 1022.95 * 1_048_576.0) as u32 };
    let high = (x.to_bits() >> 32) as u32;
    let mut root = f64::from_bits(u64::from(start - high / N) << 32);
    // The binomial series of (1 − error)^(−1/N). Each step gives five times the digits that are right, in
    // a shorter chain of operations than Newton's method needs.
    let [a, b, c, d] = const {
        let power = 1.0 / N as f64;
        let second = power * (power + 1.0) / 2.0;
        let third = second * (power + 2.0) / 3.0;
        [power, second, third, third * (power + 3.0) / 4.0]
    };
    for _ in 0..2 {
        let error = 1.0 - x * root * root.powi(N as i32 - 1);
        root += root * error * ((a + b * error) + error * error * (c + d * error));
    }
    root
}

/// `|x|^(4/3)`.
#[inline(always)]
pub(crate) fn four_thirds(x: f64) -> f64 {
    (x.abs() * inverse_root::<3>(x.abs())).powi(2)
}

/// `|x|^(4/5)`.
#[inline(always)]
pub(crate) fn four_fifths(x: f64) -> f64 {
    x.abs() * inverse_root::<5>(x.abs())
}

/// Up to this far from 1, a short series gives the logarithm of a ratio exactly.
const NEAR_ONE: f64 = 0.004;

/// The logarithm of a `ratio` of prices, which is nearly always near 1.
#[inline(always)]
pub(crate) fn log_of_ratio(ratio: f64) -> f64 {
    if (ratio - 1.0).abs() > NEAR_ONE { ratio.ln() } else { log_near_one(ratio) }
}

/// [`log_of_ratio`] of each of the `prices` to the one before it, side by side.
pub(crate) fn logs_of_ratios(prices: &[f64]) -> Vec<f64> {
    let (later, mut logs) = (prices.get(1..).unwrap_or_default(), prices.to_vec());
    logs.pop();
    let has_far = vectorised(
        #[inline(always)]
        || {
            logs.iter_mut().zip(later).fold(false, |has_far, (log, later)| {
                let ratio = later / *log;
                *log = log_near_one(ratio);
                has_far | ((ratio - 1.0).abs() > NEAR_ONE)
            })
        },
    );
    if has_far {
        let far = logs
            .iter_mut()
            .zip(prices.windows(2))
            .filter(|(_, pair)| (pair[1] - pair[0]).abs() > 0.9 * NEAR_ONE * pair[0]);
        far.for_each(|(log, pair)| *log = log_of_ratio(pair[1] / pair[0]));
    }
    logs
}

#[inline(always)]
fn log_near_one(ratio: f64) -> f64 {
    let x = ratio - 1.0;
    let square = x * x;
    let [low, middle, high] = [x * (1.0 / 3.0) - 0.5, x * 0.2 - 0.25, x * (1.0 / 7.0) - 1.0 / 6.0];
    x + square * (low + square * (middle + square * high))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::assert_close;

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn they_agree_with_the_standard_library(exponent in -70.0..70.0f64, change in -0.005..0.005f64) {
            let x = 10f64.powf(exponent);
            assert_close(four_thirds(-x), x * x.cbrt(), 4e-15);
            assert_close(four_fifths(x).powi(5), x * x * x * x, 4e-14);
            assert_close(log_of_ratio(1.0 + change), (1.0 + change).ln(), 5e-16);
        }
    }

    #[test]
    fn a_series_has_the_logarithms_of_its_single_ratios() {
        let prices = [100.0, 100.01, 100.01, 100.41, 100.82, 1e-50, 1e50, 99.0, 98.7];
        for prices in (0..=prices.len()).map(|end| &prices[..end]) {
            let single = prices.windows(2).map(|pair| log_of_ratio(pair[1] / pair[0]));
            assert_eq!(logs_of_ratios(prices), Vec::from_iter(single));
        }
    }

    #[test]
    fn zero_stays_zero() {
        assert_eq!([four_thirds(0.0), four_fifths(-0.0), log_of_ratio(1.0)], [0.0; 3]);
    }
}
