//! Returns that span a night, which a difference of all prices leaves at the start of each day.

use super::Observer;
use super::analysis::Instrument;
use crate::detect::Series;
use crate::settings::{Setting, ValueError, one_of};

/// Fewer days cannot show that their first returns are unlike the next ones.
const LEAST_DAYS: usize = 3;
/// A day's first return is compared with this many after it, which share the opening's volatility.
const NEXT_RETURNS: usize = 3;
/// An opening bar has up to about four times their variance, and a night well over this many times.
const OVERNIGHT_VARIANCE_RATIO: f64 = 5.0;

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

/// Drops each day's first return if the user's `choice` says so. Without a choice, warns if they look like nights.
pub(super) fn settle_first_returns(
    instruments: &mut [Instrument],
    choice: Option<Overnight>,
    observer: &dyn Observer,
) {
    match choice {
        Some(Overnight::Keep) => {}
        Some(Overnight::Drop) => {
            for (_, days) in instruments {
                for (_, day) in days {
                    *day = Series::of_finite(&day.returns()[1..]);
                }
            }
        }
        None => {
            if let Some(rise) = instruments.iter().filter_map(rise_by_nights).reduce(f64::max) {
                observer.warn(&format!(
                    "each day's first return looks like an overnight one, and they raise realized variance by {:.0}%; \
                     --overnight drop leaves them out, and --overnight keep says that they belong to the day",
                    100.0 * rise
                ));
            }
        }
    }
}

/// The share by which an instrument's first returns raise its variance, if they are too large for opening bars.
fn rise_by_nights((_, days): &Instrument) -> Option<f64> {
    let days: Vec<&Series> =
        days.iter().map(|(_, day)| day).filter(|day| day.returns().len() > NEXT_RETURNS).collect();
    let squares_at =
        |place: usize| days.iter().map(|day| day.returns()[place].powi(2)).sum::<f64>();
    let first = squares_at(0);
    let next = (1..=NEXT_RETURNS).map(squares_at).sum::<f64>() / NEXT_RETURNS as f64;
    let whole: f64 = days.iter().map(|day| day.realized_variance()).sum();
    let are_nights = days.len() >= LEAST_DAYS && first > OVERNIGHT_VARIANCE_RATIO * next;
    crate::estimate::finite(first / (whole - first)).filter(|_| are_nights)
}
