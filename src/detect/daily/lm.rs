use super::classic;
use crate::detect::intraday::{Gumbel, LeeMykland};
use crate::detect::{Outcome, Series, Undecided};

/// Lee and Mykland (2008): is any return too large for the `window` of bars that ends with it?
///
/// `earlier` holds the returns of earlier sessions, end to end, to fill the first bars' windows.
/// A bar without a full window is not tested. [`LeeMykland::usual_window`] gives the paper's
/// window. The statistic is the largest return on the Gumbel scale.
pub fn lm(series: &Series, earlier: &[f64], window: usize) -> Outcome {
    classic(series, Gumbel::tail, || {
        let have = earlier.len() + series.returns().len();
        if have < window {
            return Err(Undecided::TooFewReturns { have, need: window });
        }
        statistics(series, earlier, window).flatten().reduce(f64::max).ok_or(Undecided::Flat)
    })
}

pub(super) fn statistics(
    series: &Series,
    earlier: &[f64],
    window: usize,
) -> impl Iterator<Item = Option<f64>> {
    let mut test = LeeMykland::new(series.returns().len(), window);
    earlier[earlier.len().saturating_sub(window)..].iter().for_each(|&r| test.push(r));
    series.returns().iter().map(move |&r| {
        let statistic = test.statistic(r);
        test.push(r);
        statistic
    })
}
