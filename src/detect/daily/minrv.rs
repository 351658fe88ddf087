use super::ratio_test;
use crate::detect::{Outcome, Series};
use crate::estimate::{MinRq, MinRv};

/// Andersen, Dobrev and Schaumburg (2012): is realized variance above MinRV?
pub fn minrv(series: &Series) -> Outcome {
    ratio_test(series, 1.81, || [series.whole::<MinRv, _>(), series.whole::<MinRq, _>()])
}
