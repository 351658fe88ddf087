use std::sync::LazyLock;

use statrs::function::gamma::gamma_ui;

use super::{bns, ratio_test};
use crate::detect::{Outcome, Parameters, Series};
use crate::estimate::{four_thirds, mapped, vectorised};

/// Bars on each side that enter a bar's local variance.
const REACH: usize = 25;
const MOST_PASSES: usize = 50;
/// So many bars are smoothed side by side.
const BLOCK: usize = 16;

/// Corsi, Pirino and Renò (2010): as [`bns`](fn@super::bns), with large returns replaced by what a
/// diffusion would give. It finds adjacent jumps, which bipower variation takes for volatility.
pub fn cpr(series: &Series) -> Outcome {
    cpr_at(series, Parameters::default().cpr_cut)
}

/// With returns cut at so many local standard deviations.
pub(super) fn cpr_at(series: &Series, cut: f64) -> Outcome {
    ratio_test(series, bns::THETA, || corrected_estimates(series, cut))
}

/// `E[|U|^power given |U| > cut] / cut^power` of a standard normal `U`, for the powers 1 and 4/3.
fn means_beyond(cut: f64) -> [f64; 2] {
    fn by_gamma(cut: f64) -> [f64; 2] {
        let x = cut * cut / 2.0;
        [1.0, 4.0 / 3.0]
            .map(|power| gamma_ui((power + 1.0) / 2.0, x) / gamma_ui(0.5, x) / x.powf(power / 2.0))
    }
    static AT_THREE: LazyLock<[f64; 2]> = LazyLock::new(|| by_gamma(3.0));
    if cut == 3.0 { *AT_THREE } else { by_gamma(cut) }
}

/// Corrected threshold bipower variation and tripower quarticity.
pub(super) fn corrected_estimates(series: &Series, cut: f64) -> [Option<f64>; 2] {
    let (squares, beyond) = (mapped(series.returns(), |r| r * r), means_beyond(cut));
    let (mut sizes, mut powers) =
        (mapped(series.returns(), f64::abs), series.four_thirds().to_vec());
    for (bar, limit) in squared_limits(&squares, cut).into_iter().enumerate() {
        if squares[bar] > limit {
            (sizes[bar], powers[bar]) =
                (beyond[0] * limit.sqrt(), beyond[1] * four_thirds(limit.sqrt()));
        }
    }
    [series.multipower::<2>(2.0, &sizes), series.multipower::<3>(4.0, &powers)]
}

/// Each bar's cut-off, from a Gaussian-weighted mean of the squares around it that are not cut.
fn squared_limits(squares: &[f64], cut: f64) -> Vec<f64> {
    let (n, blocks) = (squares.len(), squares.len().div_ceil(BLOCK));
    let (mut limits, mut is_stale) = (vec![f64::INFINITY; n], vec![true; blocks]);
    // The squares that are kept and their weights of 1, with room for the neighbours of the first and last.
    let [mut kept, mut weights] = [(); 2].map(|()| vec![0.0; blocks * BLOCK + 2 * REACH]);
    kept[REACH..][..n].copy_from_slice(squares);
    weights[REACH..][..n].fill(1.0);
    for _ in 0..MOST_PASSES {
        for (block, limits) in limits.chunks_mut(BLOCK).enumerate() {
            if std::mem::take(&mut is_stale[block]) {
                let [sums, weights] =
                    [&kept, &weights].map(|values| smooth(&values[block * BLOCK..]));
                for ((limit, sum), weight) in limits.iter_mut().zip(sums).zip(weights) {
                    *limit = if weight > 0.0 { cut * cut * sum / weight } else { *limit };
                }
            }
        }
        for (bar, (&square, &limit)) in squares.iter().zip(&limits).enumerate() {
            let weight = f64::from(square <= limit);
            if weight != weights[bar + REACH] {
                (kept[bar + REACH], weights[bar + REACH]) =
                    (if square <= limit { square } else { 0.0 }, weight);
                is_stale[bar.saturating_sub(REACH) / BLOCK..=(bar + REACH).min(n - 1) / BLOCK]
                    .fill(true);
            }
        }
        if !is_stale.contains(&true) {
            break;
        }
    }
    limits
}

/// For each bar of a block, the weighted sum of its neighbours, without the two that touch it.
/// The `values` start with the first bar's furthest neighbour.
fn smooth(values: &[f64]) -> [f64; BLOCK] {
    static WEIGHTS: LazyLock<[f64; REACH + 1]> = LazyLock::new(|| {
        std::array::from_fn(|distance| (-(distance as f64 / REACH as f64).powi(2) / 2.0).exp())
    });
    let (weights, mut sums) = (&*WEIGHTS, [0.0; BLOCK]);
    vectorised(
        #[inline(always)]
        move || {
            let values = &values[..BLOCK + 2 * REACH];
            for distance in 2..REACH + 1 {
                let [before, after] =
                    [&values[REACH - distance..][..BLOCK], &values[REACH + distance..][..BLOCK]];
                for bar in 0..BLOCK {
                    sums[bar] += weights[distance] * (before[bar] + after[bar]);
                }
            }
            sums
        },
    )
}
