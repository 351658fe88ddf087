use std::f64::consts::PI;

use super::ratio_test;
use crate::detect::{Outcome, Series};

pub(super) const THETA: f64 = PI * PI / 4.0 + PI - 5.0;

/// Barndorff-Nielsen and Shephard (2006): is realized variance above bipower variation?
pub fn bns(series: &Series) -> Outcome {
    ratio_test(series, THETA, || [series.bipower(), series.tripower_quarticity()])
}
