//! One session's returns on one grid.

use std::sync::OnceLock;

use super::daily::RobustScale;
use super::{Parameters, Undecided};
use crate::estimate::{
    Bipower, Estimator, RunEstimator, absolute_moment, finite, four_thirds, mapped, sum_of,
    sum_of_runs, vectorised,
};

/// With more than this share of zero returns, bipower variation is too low to test by.
pub(crate) const STALE_ZERO_SHARE: f64 = 0.2;
pub(super) const STALE_EMPTY_SHARE: f64 = 0.05;

/// One session's equally spaced log returns, as fractions and without the overnight return.
#[derive(Clone, Debug, Default)]
pub struct Series {
    returns: Vec<f64>,
    /// Ascending indices of the returns that follow a gap.
    after_gaps: Vec<usize>,
    /// Bars without a tick, whose returns are zero.
    empty_bars: usize,
    zeros: usize,
    /// The shares of zero returns and of empty bars beyond which it is stale, if the user may have set them.
    stale_limits: Option<[f64; 2]>,
    /// What several tests need is worked out once.
    realized: OnceLock<f64>,
    bipower: OnceLock<Option<f64>>,
    tripower: OnceLock<Option<f64>>,
    four_thirds: OnceLock<Vec<f64>>,
    robust_scale: OnceLock<RobustScale>,
}

/// A return that is NaN or infinite.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("return {index}, counted from 0, is not a finite number")]
#[non_exhaustive]
pub struct NonFiniteReturn {
    /// Its place in the series, from 0.
    pub index: usize,
}

impl Series {
    /// # Errors
    /// If a return is NaN or infinite.
    pub fn new(returns: Vec<f64>) -> Result<Self, NonFiniteReturn> {
        match returns.iter().position(|r| !r.is_finite()) {
            Some(index) => Err(NonFiniteReturn { index }),
            None => Ok(Self::from_bars(returns, Vec::new(), 0)),
        }
    }

    /// For returns that are known to be finite.
    pub(crate) fn from_bars(returns: Vec<f64>, after_gaps: Vec<usize>, empty_bars: usize) -> Self {
        let zeros = returns.iter().filter(|&&r| r == 0.0).count();
        Self { returns, after_gaps, empty_bars, zeros, ..Self::default() }
    }

    /// A copy of `returns` that have no gap and are known to be finite.
    pub(crate) fn of_finite(returns: &[f64]) -> Self {
        Self::from_bars(returns.to_vec(), Vec::new(), 0)
    }

    /// The returns.
    pub fn returns(&self) -> &[f64] {
        &self.returns
    }

    /// The share of returns that are zero, or `None` if there is no return.
    pub fn zero_share(&self) -> Option<f64> {
        finite(self.zeros as f64 / self.n())
    }

    /// Whether prices stand still too often for the classic tests: over 20% of the returns are
    /// zero, or over 5% of the bars had no tick.
    pub fn is_stale(&self) -> bool {
        let [most_zeros, most_empty] =
            self.stale_limits.unwrap_or([STALE_ZERO_SHARE, STALE_EMPTY_SHARE]);
        self.zero_share().is_some_and(|share| share > most_zeros)
            || self.empty_share().is_some_and(|share| share > most_empty)
    }

    /// The same returns, which are stale by the limits of these `parameters`.
    pub(crate) fn with_stale_limits(self, parameters: &Parameters) -> Self {
        Self { stale_limits: Some([parameters.stale_zeros, parameters.stale_empty]), ..self }
    }

    /// Parts each stretch into its opening and the rest. The first `bars` after a gap are an opening, and so are
    /// those at the start if the series `has_opening`.
    fn openings_and_rests(
        &self,
        bars: usize,
        has_opening: bool,
    ) -> impl Iterator<Item = (&[f64], &[f64])> {
        self.stretches().map(move |stretch| {
            let length = if stretch.start > 0 || has_opening { bars.min(stretch.len()) } else { 0 };
            self.returns[stretch].split_at(length)
        })
    }

    /// The series without its [openings](Self::openings_and_rests).
    pub(crate) fn without_openings(&self, bars: usize, has_opening: bool) -> Self {
        let mut returns = Vec::new();
        let mut after_gaps = Vec::new();
        for (_, rest) in self.openings_and_rests(bars, has_opening) {
            if !returns.is_empty() && !rest.is_empty() {
                after_gaps.push(returns.len());
            }
            returns.extend(rest);
        }
        Self::from_bars(returns, after_gaps, 0)
    }

    /// The largest return of any whole [opening](Self::openings_and_rests), over the root mean square of that opening's others.
    pub(crate) fn most_sigmas_in_an_opening(&self, bars: usize, has_opening: bool) -> f64 {
        let sigmas = |opening: &[f64]| {
            let squares = opening.iter().map(|r| r * r);
            let largest = squares.clone().fold(0.0, f64::max);
            let of_others = (squares.sum::<f64>() - largest) / (bars - 1) as f64;
            finite((largest / of_others).sqrt())
        };
        let whole =
            self.openings_and_rests(bars, has_opening).filter(|(opening, _)| opening.len() == bars);
        whole.filter_map(|(opening, _)| sigmas(opening)).fold(0.0, f64::max)
    }

    /// The value of `estimator` after all the returns.
    pub fn estimate(&self, mut estimator: impl Estimator) -> Option<f64> {
        for stretch in self.stretches() {
            estimator.on_gap();
            self.returns[stretch].iter().for_each(|&r| estimator.push(r));
        }
        estimator.value()
    }

    /// Realized variance without the returns above `3·√BV·n^−0.47`, or `None` if BV is zero.
    pub fn truncated_variance(&self) -> Option<f64> {
        self.variance_within(&Parameters::default())
    }

    pub(crate) fn variance_within(&self, parameters: &Parameters) -> Option<f64> {
        let limit = self.cut_off(parameters.rv_cut, parameters.rv_exponent).ok()?;
        finite(sum_of(&self.returns, move |r| if r.abs() <= limit { r * r } else { 0.0 }))
    }

    /// The share of realized variance that is due to jumps on a day that a test has rejected,
    /// by Dumitru and Urga's rule: the largest return is the jump. `None` on a flat day.
    pub fn largest_return_share(&self) -> Option<f64> {
        finite(self.largest().powi(2) / self.realized_variance())
    }

    /// Sums of `factor` returns at a time, without an incomplete last bar.
    pub(crate) fn coarsened(&self, factor: usize) -> Result<Self, NonFiniteReturn> {
        // Returns that cancel are an unchanged price, whatever rounding leaves of them.
        let net = |bar: &[f64]| {
            let (net, gross) = bar.iter().fold((0.0, 0.0), |(n, g), r: &f64| (n + r, g + r.abs()));
            if f64::abs(net) < 1e-9 * gross { 0.0 } else { net }
        };
        Self::new(self.returns.chunks_exact(factor).map(net).collect())
    }

    pub(crate) fn n(&self) -> f64 {
        self.returns.len() as f64
    }

    pub(crate) fn zeros(&self) -> usize {
        self.zeros
    }

    pub(crate) fn empty_share(&self) -> Option<f64> {
        finite(self.empty_bars as f64 / self.n())
    }

    pub(crate) fn require(&self, need: usize) -> Result<(), Undecided> {
        let have = self.returns.len();
        if have < need { Err(Undecided::TooFewReturns { have, need }) } else { Ok(()) }
    }

    pub(crate) fn largest(&self) -> f64 {
        // Without their signs, floats are in the order of their bits.
        let larger = |largest: i64, r: &f64| largest.max(r.abs().to_bits().cast_signed());
        f64::from_bits(
            vectorised(
                #[inline(always)]
                || self.returns.iter().fold(0, larger),
            )
            .cast_unsigned(),
        )
    }

    pub(crate) fn realized_variance(&self) -> f64 {
        *self.realized.get_or_init(|| sum_of(&self.returns, |r| r * r))
    }

    pub(crate) fn bipower(&self) -> Option<f64> {
        *self.bipower.get_or_init(|| self.whole::<Bipower, _>())
    }

    pub(crate) fn tripower_quarticity(&self) -> Option<f64> {
        *self.tripower.get_or_init(|| self.multipower::<3>(4.0, self.four_thirds()))
    }

    /// Each absolute return to the power 4/3.
    pub(crate) fn four_thirds(&self) -> &[f64] {
        self.four_thirds.get_or_init(|| mapped(&self.returns, four_thirds))
    }

    pub(crate) fn robust_scale(&self) -> &RobustScale {
        self.robust_scale.get_or_init(|| RobustScale::of(&self.returns))
    }

    /// What [`estimate`](Self::estimate) gives for `E`, several times sooner.
    pub(crate) fn whole<E: RunEstimator<M>, const M: usize>(&self) -> Option<f64> {
        let mean = self.mean_of_runs(
            &self.returns,
            #[inline(always)]
            |mut run: [f64; M]| {
                run.iter_mut().for_each(|r| *r = r.abs());
                E::term(run)
            },
        )?;
        finite(E::constant() * self.n().powi(E::POWER) * mean)
    }

    /// The mean of `term` over the runs that span no gap; `values` go with the returns.
    #[inline(always)]
    pub(crate) fn mean_of_runs<const M: usize>(
        &self,
        values: &[f64],
        term: impl Fn([f64; M]) -> f64,
    ) -> Option<f64> {
        let (mut sum, mut runs) = (0.0, 0);
        for stretch in self.stretches() {
            runs += (stretch.len() + 1).saturating_sub(M);
            sum += sum_of_runs(&values[stretch], &term);
        }
        finite(sum / runs as f64)
    }

    /// The truncation level `multiple · √BV · n^−exponent`.
    pub(crate) fn cut_off(&self, multiple: f64, exponent: f64) -> Result<f64, Undecided> {
        Ok(multiple * Undecided::Flat.positive(self.bipower())?.sqrt() * self.n().powf(-exponent))
    }

    /// Multipower variation of total `power` over runs of `M` returns, where the `factors` stand
    /// for `|r|^(power/M)`.
    pub(crate) fn multipower<const M: usize>(&self, power: f64, factors: &[f64]) -> Option<f64> {
        let mean = self.mean_of_runs(factors, |run: [f64; M]| run.iter().product())?;
        finite(
            absolute_moment(power / M as f64).powi(-(M as i32)) * self.n().powf(power / 2.0) * mean,
        )
    }

    /// The places of the returns between gaps.
    pub(crate) fn stretches(&self) -> impl Iterator<Item = std::ops::Range<usize>> {
        let gaps = self.after_gaps.iter().copied();
        let ends = gaps.clone().chain([self.returns.len()]);
        [0].into_iter().chain(gaps).zip(ends).map(|(start, end)| start..end)
    }
}
