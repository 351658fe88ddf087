use super::ratio_test;
use crate::detect::{Outcome, Series};
use crate::estimate::{MedRq, MedRv};

/// Andersen, Dobrev and Schaumburg (2012): is realized variance above MedRV?
pub fn medrv(series: &Series) -> Outcome {
    ratio_test(series, 0.96, || [series.whole::<MedRv, _>(), series.whole::<MedRq, _>()])
}
