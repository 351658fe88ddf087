//! Fractional powers and logarithms by a few multiplications, which vector instructions can do side by side.

/// `x^(−1/N)` of a positive normal `x`, to within a few units of the last place. It is finite at zero.
#[inline(always)]
fn inverse_root<const N: u32>(x: f64) -> f64 {
    // A float's bits are nearly its logarithm, so dividing them gives a guess within 4%.
    let start = const { ((1.0 + 1.0 / N as f64) * 1022.95 * 1_048_576.0) as u32 };
    let high = (x.to_bits() >> 32) as u32;
    let mut root = f64::from_bits(u64::from(start - high / N) << 32);
    // Each step of Newton's method doubles the digits that are right.
    for _ in 0..4 {
        let one = (0..N).fold(x, |product, _| product * root);
        root += root * (1.0 - one) * (1.0 / f64::from(N));
    }
    root
}

#[inline(always)]
pub(crate) fn cube_root(x: f64) -> f64 {
    let root = inverse_root::<3>(x);
    x * root * root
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

/// The logarithm of a `ratio` of prices, which is nearly always so close to 1 that a short series is exact.
#[inline(always)]
pub(crate) fn log_of_ratio(ratio: f64) -> f64 {
    let x = ratio - 1.0;
    if x.abs() > 0.004 {
        return ratio.ln();
    }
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
            assert_close(cube_root(x), x.cbrt(), 4e-15);
            assert_close(four_thirds(-x), x * x.cbrt(), 4e-15);
            assert_close(four_fifths(x).powi(5), x * x * x * x, 4e-14);
            assert_close(log_of_ratio(1.0 + change), (1.0 + change).ln(), 5e-16);
        }
    }

    #[test]
    fn zero_stays_zero() {
        assert_eq!(
            [cube_root(0.0), four_thirds(0.0), four_fifths(-0.0), log_of_ratio(1.0)],
            [0.0; 4]
        );
    }
}
