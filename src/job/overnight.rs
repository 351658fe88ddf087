//! Returns that span a night, which a difference of all prices leaves at the start of each day.

use std::ops::RangeInclusive;

use statrs::statistics::{Data, Median};

use super::Observer;
use super::analysis::Instrument;
use crate::detect::Series;
use crate::detect::assessment::ready::LabelledDay;
use crate::estimate::finite;
use crate::settings::{Setting, ValueError, one_of};

/// Fewer days cannot show that their first returns are unlike the next ones.
const LEAST_DAYS: usize = 3;
/// A day's first return is compared with this many after it, which share the opening's volatility.
const NEXT_RETURNS: usize = 3;
/// An opening bar is up to about twice as large as those, and a night well over this many times.
const OVERNIGHT_SIZE_RATIO: f64 = 2.25;
/// First returns that add less than this share to the variance are not worth a warning.
const LEAST_RISE: f64 = 0.1;

/// What to do with each day's first return.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overnight {
    Keep,
    Drop,
}

impl Setting for Overnight {
    fn read(text: &str) -> Result<Self, ValueError> {
        one_of(text, [("keep", Self::Keep), ("drop", Self::Drop)])
    }
}

/// Warns if the first returns of some instruments' days look like nights.
pub(super) fn warn_of_nights(instruments: &[Instrument], observer: &dyn Observer) {
    let suspects =
        instruments.iter().filter_map(|(symbol, days)| Some((symbol, rise_by_nights(days)?)));
    let Some((symbol, rise)) = suspects.max_by(|a, b| a.1.total_cmp(&b.1)) else { return };
    let whose = symbol.as_ref().map(|symbol| format!(" of {symbol}")).unwrap_or_default();
    observer.warn(&format!(
        "the days' first returns look like overnight ones, and raise the realized variance{whose} by {:.0}%; \
         --overnight drop leaves them out, and --overnight keep says that they belong to the day",
        100.0 * rise
    ));
}

/// The share by which the first returns raise the variance of the `days`, if most are too large for opening bars.
fn rise_by_nights(days: &[LabelledDay]) -> Option<f64> {
    let days: Vec<&Series> =
        days.iter().map(|(_, day)| day).filter(|day| day.returns().len() > NEXT_RETURNS).collect();
    if days.len() < LEAST_DAYS {
        return None;
    }
    let median_size = |places: RangeInclusive<usize>| {
        let returns = days.iter().flat_map(|day| &day.returns()[places.clone()]);
        Data::new(Vec::from_iter(returns.map(|r| r.abs()))).median()
    };
    let are_nights = median_size(0..=0) > OVERNIGHT_SIZE_RATIO * median_size(1..=NEXT_RETURNS);
    let first: f64 = days.iter().map(|day| day.returns()[0].powi(2)).sum();
    let whole: f64 = days.iter().map(|day| day.realized_variance()).sum();
    finite(first / (whole - first)).filter(|rise| are_nights && *rise >= LEAST_RISE)
}
