//! The estimators on one grid.

use serde::{Deserialize, Serialize};

use super::Grid;
use crate::detect::Parameters;
use crate::detect::daily::PreAveraged;
use crate::estimate::{
    MedRq, MedRv, MinRq, MinRv, QuadpowerQuarticity, ThresholdVariation, finite, least, most,
    sums_of,
};
use crate::market::BarLength;

/// One day's estimates on one grid. Variances are per session, and `None` where undefined.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Measures {
    /// The grid.
    #[serde(rename = "bar_seconds")]
    pub bar: BarLength,
    /// With `--sampling ticks:N`, the price changes in each return. `bar` is then the grid whose place those took.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ticks: Option<u32>,
    /// The number of returns.
    pub n: usize,
    /// The share of them that are zero.
    pub zero_share: Option<f64>,
    /// The share of bars without a tick.
    pub empty_share: Option<f64>,
    /// Whether either share is too high for the classic tests to decide.
    pub stale: bool,
    /// Realized variance.
    pub rv: Option<f64>,
    /// Bipower variation.
    pub bv: Option<f64>,
    /// MinRV.
    pub minrv: Option<f64>,
    /// MedRV.
    pub medrv: Option<f64>,
    /// Realized variance without the returns that are large for the whole day.
    pub truncated_rv: Option<f64>,
    /// Realized variance without the returns that were large for the volatility known at the time.
    pub threshold_rv: Option<f64>,
    /// Pre-averaged variance: jumps in, noise out. It needs at least 360 returns.
    pub preaveraged_rv: Option<f64>,
    /// The same without the windows near a jump.
    pub preaveraged_iv: Option<f64>,
    /// The variance of the noise in each log price, where there is a pre-averaged variance.
    pub noise_variance: Option<f64>,
    /// Tripower quarticity.
    pub tripower_quarticity: Option<f64>,
    /// Quadpower quarticity.
    pub quadpower_quarticity: Option<f64>,
    /// MinRQ.
    pub minrq: Option<f64>,
    /// MedRQ.
    pub medrq: Option<f64>,
    /// The part of realized variance that comes from falls: the downside semivariance.
    pub downside_rv: Option<f64>,
    /// The part that comes from rises.
    pub upside_rv: Option<f64>,
}

impl Measures {
    pub(super) fn new(
        grid: &Grid,
        pre_averaged: Option<&PreAveraged>,
        parameters: &Parameters,
    ) -> Self {
        let Grid { bar, ticks, ref series, .. } = *grid;
        let returns = series.returns();
        let of_returns = |sum: f64| finite(sum).filter(|_| !returns.is_empty());
        let [downside_rv, upside_rv] =
            sums_of([returns], |[r]| [least(r, 0.0).powi(2), most(r, 0.0).powi(2)]).map(of_returns);
        Self {
            bar,
            ticks,
            n: series.returns().len(),
            zero_share: series.zero_share(),
            empty_share: series.empty_share(),
            stale: series.is_stale(),
            rv: of_returns(series.realized_variance()),
            bv: series.bipower(),
            minrv: series.whole::<MinRv, _>(),
            medrv: series.whole::<MedRv, _>(),
            truncated_rv: series.variance_within(parameters),
            threshold_rv: ThresholdVariation::of_session(
                bar,
                parameters.threshold_cut,
                series.stretches().map(|it| &returns[it]),
            ),
            preaveraged_rv: pre_averaged.and_then(PreAveraged::quadratic_variation),
            preaveraged_iv: pre_averaged.and_then(PreAveraged::integrated_variance),
            noise_variance: pre_averaged
                .and_then(|_| series.mean_of_runs(series.returns(), |[a, b]| -a * b))
                .map(|variance| if variance > 0.0 { variance } else { 0.0 }),
            tripower_quarticity: series.tripower_quarticity(),
            quadpower_quarticity: series.whole::<QuadpowerQuarticity, _>(),
            minrq: series.whole::<MinRq, _>(),
            medrq: series.whole::<MedRq, _>(),
            downside_rv,
            upside_rv,
        }
    }
}
