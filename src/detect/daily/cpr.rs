use std::sync::LazyLock;

use statrs::function::gamma::gamma_ui;

use super::{bns, ratio_test};
use crate::detect::{Outcome, Parameters, Series};

/// Bars on each side that enter a bar's local variance.
const REACH: usize = 25;
const MOST_PASSES: usize = 50;

/// Corsi, Pirino and Renò (2010): as [`bns`](fn@super::bns), with large returns replaced by what a
/// diffusion would give. It finds adjacent jumps, which bipower variation takes for volatility.
pub fn cpr(series: &Series) -> Outcome {
    cpr_at(series, Parameters::default().cpr_cut)
}

/// With returns cut at so many local standard deviations.
pub(super) fn cpr_at(series: &Series, cut: f64) -> Outcome {
    ratio_test(series, bns::THETA, || corrected_estimates(series, cut))
}

/// `E[|U|^power given |U| > cut] / cut^power` of a standard normal `U`.
fn mean_beyond(cut: f64, power: f64) -> f64 {
    let x = cut * cut / 2.0;
    gamma_ui((power + 1.0) / 2.0, x) / gamma_ui(0.5, x) / x.powf(power / 2.0)
}

/// Corrected threshold bipower variation and tripower quarticity.
pub(super) fn corrected_estimates(series: &Series, cut: f64) -> [Option<f64>; 2] {
    let squares: Vec<f64> = series.returns().iter().map(|r| r * r).collect();
    let (limits, beyond) =
        (squared_limits(&squares, cut), [1.0, 4.0 / 3.0].map(|power| mean_beyond(cut, power)));
    let factor = |j: usize, beyond: f64, power: fn(f64) -> f64| {
        if squares[j] > limits[j] { beyond * power(limits[j]) } else { power(squares[j]) }
    };
    [
        series.multipower::<2>(2.0, |j| factor(j, beyond[0], f64::sqrt)),
        series.multipower::<3>(4.0, |j| {
            factor(j, beyond[1], |square| if square == 0.0 { 0.0 } else { square.powf(2.0 / 3.0) })
        }),
    ]
}

/// Each bar's cut-off, from a Gaussian-weighted mean of the squares around it that are not cut.
fn squared_limits(squares: &[f64], cut: f64) -> Vec<f64> {
    let n = squares.len();
    let (mut limits, mut is_kept) = (vec![f64::INFINITY; n], vec![true; n]);
    // Each bar's square and weight, with room for the neighbours of the first and last.
    let mut kept = vec![[0.0; 2]; n + 2 * REACH];
    kept[REACH..].iter_mut().zip(squares).for_each(|(kept, square)| *kept = [*square, 1.0]);
    let mut is_stale = vec![true; n];
    for _ in 0..MOST_PASSES {
        for bar in (0..n).filter(|&bar| std::mem::take(&mut is_stale[bar])) {
            let [sum, weight] = smooth(&kept[bar..=bar + 2 * REACH]);
            if weight > 0.0 {
                limits[bar] = cut * cut * sum / weight;
            }
        }
        for bar in 0..n {
            if is_kept[bar] != (squares[bar] <= limits[bar]) {
                is_kept[bar] ^= true;
                kept[bar + REACH] = if is_kept[bar] { [squares[bar], 1.0] } else { [0.0; 2] };
                is_stale[bar.saturating_sub(REACH)..n.min(bar + REACH + 1)].fill(true);
            }
        }
        if !is_stale.contains(&true) {
            break;
        }
    }
    limits
}

/// The weighted sums of the middle entry's neighbours, without the two that touch it.
#[inline]
fn smooth(around: &[[f64; 2]]) -> [f64; 2] {
    static WEIGHTS: LazyLock<[f64; REACH + 1]> = LazyLock::new(|| {
        std::array::from_fn(|distance| (-(distance as f64 / REACH as f64).powi(2) / 2.0).exp())
    });
    let (weights, around) = (&*WEIGHTS, &around[..=2 * REACH]);
    let term = |distance: usize, kind: usize| {
        weights[distance] * (around[REACH - distance][kind] + around[REACH + distance][kind])
    };
    // Four chains of additions, which the processor runs side by side.
    let mut sums = [[0.0; 2]; 4];
    for first in (2..=REACH).step_by(sums.len()) {
        for (chain, sums) in sums.iter_mut().enumerate() {
            *sums = [sums[0] + term(first + chain, 0), sums[1] + term(first + chain, 1)];
        }
    }
    [0, 1].map(|kind| (sums[0][kind] + sums[1][kind]) + (sums[2][kind] + sums[3][kind]))
}
