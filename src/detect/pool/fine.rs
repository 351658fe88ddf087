//! The tests of the finest grid on a pool of days.
//!
//! A few zero returns and a little autocorrelation shift these statistics by a fixed amount, while their errors
//! shrink as days are added. A day's test therefore gives up at ever fewer zeros. A pool's test instead
//! moves its null by as much as they can explain, and so bears the same share of zeros at any size.

use super::SampleSize;
use crate::detect::daily::{
    ActivitySums, Blocks, Fit, LEAST_BLOCK_RETURNS, PreAveraged, RatioSums, lag_sums,
};
use crate::detect::{Outcome, Parameters, Series, Undecided};
use crate::estimate::finite;

/// Sums over the days that a test could use.
#[derive(Clone, Copy, Debug, Default)]
struct Pooled<Sums> {
    sums: Sums,
    size: SampleSize,
    /// Why the latest day that was left out could not be used.
    refusal: Option<Undecided>,
}

/// The zero returns and the autocorrelation of the pooled days.
#[derive(Clone, Copy, Debug, Default)]
struct Frictions {
    zeros: usize,
    lag_products: f64,
    squares: f64,
}

/// What the two activity tests need of some days.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PooledActivity {
    powers: Pooled<ActivitySums>,
    frictions: Frictions,
}

/// What all tests of the finest grid need of some days.
#[derive(Clone, Copy, Debug, Default)]
pub struct FineSums {
    pub(crate) activity: PooledActivity,
    pre_averaged: Pooled<RatioSums>,
    fit: Pooled<Fit>,
}

impl<Sums: Default> Pooled<Sums> {
    fn of_day(day: &Series, sums: Result<Sums, Undecided>) -> Self {
        match sums {
            Ok(sums) => Self {
                sums,
                size: SampleSize { days: 1, returns: day.returns().len() },
                refusal: None,
            },
            Err(Undecided::TooFewReturns { have, need }) => {
                Self::of_day(day, Err(Undecided::DaysTooShort { have, need }))
            }
            Err(reason) => Self { refusal: Some(reason), ..Self::default() },
        }
    }

    fn add(&mut self, other: &Self, add_sums: impl FnOnce(&mut Sums, &Sums)) {
        add_sums(&mut self.sums, &other.sums);
        self.size.days += other.size.days;
        self.size.returns += other.size.returns;
        self.refusal = other.refusal.or(self.refusal);
    }

    /// The sums, unless no day could be used.
    fn usable(&self) -> Result<&Sums, Undecided> {
        if self.size.days > 0 {
            Ok(&self.sums)
        } else {
            Err(self.refusal.unwrap_or(Undecided::Flat))
        }
    }
}

/// The return that counts as 1 in the pool, for a `day` that has price changes.
fn pool_unit(day: &Series, parameters: &Parameters) -> Result<f64, Undecided> {
    let deviation = Undecided::Flat.positive(day.robust_scale().deviation)?;
    Ok(if parameters.pool_scaled { deviation } else { 1.0 })
}

impl PooledActivity {
    pub fn of_day(day: &Series, parameters: &Parameters) -> Self {
        Self::of_usable_day(day, parameters).unwrap_or_else(|reason| Self {
            powers: Pooled::of_day(day, Err(reason)),
            ..Self::default()
        })
    }

    fn of_usable_day(day: &Series, parameters: &Parameters) -> Result<Self, Undecided> {
        day.require(LEAST_BLOCK_RETURNS)?;
        let scale = day.robust_scale();
        let mut x = scale.standardised()?.to_vec();
        let mut limits = vec![parameters.activity_cut; x.len()];
        for ((x, limit), lift) in x.iter_mut().zip(&mut limits).zip(&scale.lifts) {
            // Both ways cut the same returns. Scaling them keeps a few volatile hours from making up a year's eighth powers.
            if parameters.pool_scaled {
                *x /= lift;
            } else {
                *limit *= lift;
            }
        }
        let unit = scale.deviation / pool_unit(day, parameters)?;
        let mut sums = ActivitySums::default();
        sums.add(&ActivitySums::new(&x, &limits, parameters), unit);
        let [lag_products, _, squares] = lag_sums(&x).map(|sum| sum * unit * unit);
        let frictions = Frictions { zeros: day.zeros(), lag_products, squares };
        Ok(Self { powers: Pooled::of_day(day, Ok(sums)), frictions })
    }

    pub fn add(&mut self, other: &Self) {
        self.powers.add(&other.powers, |sums, other| sums.add(other, 1.0));
        self.frictions.zeros += other.frictions.zeros;
        self.frictions.lag_products += other.frictions.lag_products;
        self.frictions.squares += other.frictions.squares;
    }

    pub fn size(&self) -> SampleSize {
        self.powers.size
    }

    pub fn zero_share(&self) -> Option<f64> {
        finite(self.frictions.zeros as f64 / self.size().returns as f64)
    }

    pub fn autocorrelation(&self) -> Option<f64> {
        finite(self.frictions.lag_products / self.frictions.squares)
    }

    /// The tests of finite and of infinite activity.
    pub fn tests(&self, parameters: &Parameters) -> [Outcome; 2] {
        let ratios = self.powers.usable().and_then(|sums| sums.ratios(parameters));
        let [mut of_bar_lengths, of_cut_offs] = match ratios {
            Ok(ratios) => ratios,
            Err(reason) => return [reason.into(); 2],
        };
        of_bar_lengths.under_null *= self.share_left_by_frictions(parameters.activity_k);
        let have = self.size().returns;
        let need = parameters.activity_least_returns;
        [of_bar_lengths, of_cut_offs].map(|ratio| {
            let outcome =
                ratio.outcome().unless(have < need, Undecided::TooFewReturns { have, need });
            self.guarded(outcome, parameters.pool_zero_limit, parameters)
        })
    }

    /// The factor by which zeros and autocorrelation change S on a Brownian path, for bars of `k` times the length.
    ///
    /// The factor takes each zero for a stale price that the next return makes up for, which lowers S more than rounding does.
    fn share_left_by_frictions(&self, k: usize) -> f64 {
        let zeros = self.zero_share().unwrap_or(0.0);
        // This is the mean square of the time between the prices at the two ends of a bar, over that of fresh prices.
        let stretch = |bars: usize| {
            1.0 + 2.0 * zeros * (1.0 - zeros.powi(bars as i32))
                / ((1.0 - zeros) * bars as f64).powi(2)
        };
        let variance_ratio =
            1.0 + 2.0 * (1.0 - 1.0 / k as f64) * self.autocorrelation().unwrap_or(0.0);
        variance_ratio.powi(2) * stretch(k) / stretch(1)
    }

    /// Keeps `outcome` from deciding where the frictions are beyond what the simulations bear out.
    fn guarded(&self, outcome: Outcome, most_zeros: f64, parameters: &Parameters) -> Outcome {
        let has_zeros = self.zero_share().is_some_and(|share| share > most_zeros);
        let is_noisy =
            self.autocorrelation().is_some_and(|it| it.abs() > parameters.pool_noise_limit);
        outcome.unless(has_zeros, Undecided::ZeroReturns).unless(is_noisy, Undecided::Noise)
    }
}

impl FineSums {
    /// The sums of one `day`, with its own cut-offs.
    pub fn of_day(day: &Series, parameters: &Parameters) -> Self {
        let pre_averaged = || {
            let windows = PreAveraged::with(day, parameters)?;
            let mut sums = RatioSums::default();
            sums.add(&windows.ratio_sums()?, windows.unit() / pool_unit(day, parameters)?);
            Ok(sums)
        };
        let fit = || {
            let blocks = Blocks::for_day(day, parameters)?;
            Fit::centred(day.robust_scale().standardised()?, blocks)
        };
        Self {
            activity: PooledActivity::of_day(day, parameters),
            pre_averaged: Pooled::of_day(day, pre_averaged()),
            fit: Pooled::of_day(day, fit()),
        }
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.activity.add(&other.activity);
        self.pre_averaged.add(&other.pre_averaged, |sums, other| sums.add(other, 1.0));
        self.fit.add(&other.fit, Fit::add);
    }

    /// The outcomes in the order of a day's tests of the finest grid, each with the sample that it is of.
    pub(crate) fn tests(&self, parameters: &Parameters) -> [(Outcome, SampleSize); 5] {
        let [no_jumps, jumps] = match self.pre_averaged.usable() {
            Ok(sums) => sums.tests(parameters),
            Err(reason) => [reason.into(); 2],
        };
        let [finite, infinite] = self.activity.tests(parameters);
        let variation = self.fit.usable().map(|fit| {
            let zero_share = self.activity.zero_share().unwrap_or(0.0);
            let autocorrelation = self.activity.autocorrelation().unwrap_or(0.0);
            let outcome = fit.pooled_outcome(zero_share, autocorrelation);
            self.activity.guarded(outcome, parameters.pool_kong_zero_limit, parameters)
        });
        [
            (no_jumps, self.pre_averaged.size),
            (jumps, self.pre_averaged.size),
            (finite, self.activity.size()),
            (infinite, self.activity.size()),
            (Outcome::or_undecided(variation), self.fit.size),
        ]
    }
}
