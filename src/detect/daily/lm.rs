use std::f64::consts::FRAC_PI_2;

use super::classic;
use crate::detect::intraday::Gumbel;
use crate::detect::{Outcome, Series, Undecided};
use crate::estimate::most;

/// Lee and Mykland (2008): is any return too large for the `window` of bars that ends with it?
///
/// `earlier` holds the returns of earlier sessions, end to end, to fill the first bars' windows.
/// A bar without a full window is not tested. [`usual_window`](crate::detect::intraday::LeeMykland::usual_window) gives the paper's
/// window. The statistic is the largest return on the Gumbel scale.
pub fn lm(series: &Series, earlier: &[f64], window: usize) -> Outcome {
    classic(series, Gumbel::tail, || {
        let have = earlier.len() + series.returns().len();
        if have < window {
            return Err(Undecided::TooFewReturns { have, need: window });
        }
        statistics(series, earlier, window).flatten().reduce(most).ok_or(Undecided::Flat)
    })
}

/// Of each return, if its window is full and has moved.
pub(super) fn statistics(
    series: &Series,
    earlier: &[f64],
    window: usize,
) -> impl Iterator<Item = Option<f64>> {
    let (law, products) = (Gumbel::new(series.returns().len()), window.max(3) - 2);
    let earlier = &earlier[earlier.len().saturating_sub(products + 1)..];
    let returns = [earlier, series.returns()].concat();
    // Each window is the end of one lap of products and the start of the next, so nothing is ever subtracted.
    let mut starts = Vec::from_iter(returns.windows(2).map(|pair| (pair[0] * pair[1]).abs()));
    let mut ends = starts.clone();
    for (starts, ends) in starts.chunks_mut(products).zip(ends.chunks_mut(products)) {
        running_totals(starts.iter_mut());
        running_totals(ends.iter_mut().rev());
        // A window that is one whole lap has no part of another.
        ends[0] = 0.0;
    }
    let variance_per_sum = FRAC_PI_2 / products as f64;
    (earlier.len()..returns.len()).map(move |bar| {
        let variance = variance_per_sum * (ends[bar.checked_sub(products + 1)?] + starts[bar - 2]);
        (variance > 0.0 && variance.is_finite())
            .then(|| law.standardise(returns[bar].abs() / variance.sqrt()))
    })
}

fn running_totals<'a>(values: impl Iterator<Item = &'a mut f64>) {
    let mut total = 0.0;
    for value in values {
        total += *value;
        *value = total;
    }
}
