//! Tail probabilities that stay accurate far out, where `1 − Φ(z)` is zero.

use std::f64::consts::SQRT_2;

use statrs::function::erf::{erfc, erfc_inv};

/// `P(|U| > |z|)` of a standard normal `U`.
pub(crate) fn two_sided(z: f64) -> f64 {
    erfc(z.abs() / SQRT_2)
}

pub(crate) fn upper(z: f64) -> f64 {
    erfc(z / SQRT_2) / 2.0
}

pub(crate) fn lower(z: f64) -> f64 {
    upper(-z)
}

/// The chance that one of `tries` independent tries has what each has with chance `p`.
pub(crate) fn any_of(tries: f64, p: f64) -> f64 {
    -(tries * (-p).ln_1p()).exp_m1()
}

/// The size that the largest of `tries` absolute normals exceeds with probability `p`.
pub(crate) fn critical_maximum(tries: f64, p: f64) -> f64 {
    SQRT_2 * erfc_inv(any_of(tries.recip(), p))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn tails_match_tables_of_the_normal_law() {
        assert_close(upper(1.644_853_626_951_472), 0.05, 1e-9);
        assert_close(lower(-10.0), 7.619_853_024_160_5e-24, 1e-9);
        assert_close(critical_maximum(1.0, 0.05), 1.959_963_984_540_054, 1e-9);
        assert_close(any_of(390.0, two_sided(critical_maximum(390.0, 1e-14))), 1e-14, 1e-8);
        assert_eq!((two_sided(f64::INFINITY), any_of(390.0, 1.0)), (0.0, 1.0));
    }
}
