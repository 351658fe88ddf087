use std::f64::consts::PI;

use proptest::prelude::*;

use super::*;
use crate::market::BarLength;
use crate::testing::{assert_close, normal_returns, seeded};

fn run(mut estimator: impl Estimator, returns: &[f64]) -> Option<f64> {
    returns.iter().for_each(|&r| estimator.push(r));
    estimator.value()
}

/// `n^power` times the mean of `term` over runs of `m` returns, straight from the definition.
fn naive(returns: &[f64], m: usize, power: i32, term: impl Fn(&[f64]) -> f64) -> Option<f64> {
    let terms: Vec<f64> = returns.windows(m).map(term).collect();
    let mean = terms.iter().sum::<f64>() / terms.len() as f64;
    (!terms.is_empty()).then(|| (returns.len() as f64).powi(power) * mean)
}

fn ranked(run: &[f64], rank: usize) -> f64 {
    let mut sizes: Vec<f64> = run.iter().map(|r| r.abs()).collect();
    sizes.sort_by(f64::total_cmp);
    sizes[rank]
}

fn multipower(run: &[f64], power: f64) -> f64 {
    run.iter().map(|r| r.abs().powf(power) / absolute_moment(power)).product()
}

fn pre_averaged(run: &[f64]) -> f64 {
    let k = run.len() as f64;
    let level: f64 = (1..run.len()).map(|j| (j as f64).min(k - j as f64) * run[j - 1] / k).sum();
    let noise: f64 = run.iter().map(|r| r * r / (k * k)).sum();
    (level * level - noise / 2.0) * 12.0 * k / (k * k - 4.0)
}

fn every_estimator(horizon: Horizon) -> Vec<Box<dyn Estimator>> {
    vec![
        Box::new(RealizedVariance::new(horizon)),
        Box::new(Bipower::new(horizon)),
        Box::new(MinRv::new(horizon)),
        Box::new(MedRv::new(horizon)),
        Box::new(TripowerQuarticity::new(horizon)),
        Box::new(QuadpowerQuarticity::new(horizon)),
        Box::new(MinRq::new(horizon)),
        Box::new(MedRq::new(horizon)),
        Box::new(PreAveragedVariance::new(horizon, 6)),
        Box::new(NoiseVariance::new(horizon)),
        Box::new(ThresholdVariation::new(horizon, BarLength::ONE_MINUTE)),
    ]
}

fn naive_values(r: &[f64]) -> [Option<f64>; 10] {
    let root_3 = 3f64.sqrt();
    [
        naive(r, 1, 1, |run| run[0] * run[0]),
        naive(r, 2, 1, |run| multipower(run, 1.0)),
        naive(r, 2, 1, |run| ranked(run, 0).powi(2) * PI / (PI - 2.0)),
        naive(r, 3, 1, |run| ranked(run, 1).powi(2) * PI / (6.0 - 4.0 * root_3 + PI)),
        naive(r, 3, 2, |run| multipower(run, 4.0 / 3.0)),
        naive(r, 4, 2, |run| multipower(run, 1.0)),
        naive(r, 2, 2, |run| ranked(run, 0).powi(4) * PI / (3.0 * PI - 8.0)),
        naive(r, 3, 2, |run| ranked(run, 1).powi(4) * 3.0 * PI / (9.0 * PI + 72.0 - 52.0 * root_3)),
        naive(r, 6, 1, pre_averaged).map(|v| v.max(0.0)),
        naive(r, 2, 0, |run| -run[0] * run[1]).map(|v| v.max(0.0)),
    ]
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn every_reading_equals_a_batch_computation_on_its_window(
        returns in prop::collection::vec(prop_oneof![Just(0.0), -1e-3..1e-3, -0.1..0.1], 1..90),
        window in prop::option::of(1..30usize),
    ) {
        let mut estimators = every_estimator(window.map_or(Horizon::Session, Horizon::latest));
        for seen in 1..=returns.len() {
            let covered = &returns[seen.saturating_sub(window.unwrap_or(seen))..seen];
            for (estimator, expected) in estimators.iter_mut().zip(naive_values(covered)) {
                estimator.push(returns[seen - 1]);
                prop_assert_eq!(estimator.value().is_some(), expected.is_some());
                assert_close(estimator.value().unwrap_or(0.0), expected.unwrap_or(0.0), 1e-8);
            }
        }
    }

    #[test]
    fn no_finite_return_gives_nan(returns in prop::collection::vec(any::<f64>(), 0..60)) {
        let mut estimators = every_estimator(Horizon::latest(10));
        estimators.push(Box::new(LocalVariance::new(BarLength::ONE_MINUTE)));
        for estimator in &mut estimators {
            for &r in returns.iter().filter(|r| r.is_finite()) {
                estimator.push(r);
                prop_assert!(estimator.value().is_none_or(|v| v.is_finite() && v >= 0.0));
            }
        }
    }
}

#[test]
fn a_huge_return_leaves_no_trace_once_out_of_the_window() {
    for mut estimator in every_estimator(Horizon::latest(30)) {
        let history = normal_returns(1, 10_007, 1e-3).into_iter().chain([40.0, -40.0]);
        history.chain([0.0; 30]).for_each(|r| estimator.push(r));
        assert_eq!(estimator.value(), Some(0.0));
    }
}

#[test]
fn returns_on_either_side_of_a_gap_are_not_paired() {
    let mut bipower = Bipower::new(Horizon::Session);
    bipower.push(0.01);
    bipower.push(-0.02);
    bipower.on_gap();
    bipower.push(0.50);
    assert_close(bipower.value().unwrap(), 3.0 * PI / 2.0 * 0.01 * 0.02, 1e-12);
}

#[test]
fn threshold_variation_drops_a_jump_and_keeps_the_diffusion() {
    let mut returns = normal_returns(2, 50_000, 1e-3);
    let diffusion: f64 = returns.iter().map(|r| r * r).sum();
    returns.iter_mut().skip(100).step_by(500).for_each(|r| *r += 0.02);
    let threshold = ThresholdVariation::new(Horizon::Session, BarLength::ONE_MINUTE);
    assert_close(run(threshold, &returns).unwrap(), diffusion, 0.02);
}

#[test]
fn threshold_variation_cuts_at_the_volatility_known_before_the_return() {
    let after_calm = |last: f64| {
        let threshold = ThresholdVariation::new(Horizon::Session, BarLength::ONE_MINUTE);
        run(threshold, &[[1e-3; 20].as_slice(), &[last]].concat()).unwrap()
    };
    assert_close(after_calm(3.9e-3), 20e-6 + 3.9e-3 * 3.9e-3, 1e-12);
    assert_close(after_calm(4.1e-3), 20e-6, 1e-12);
}

#[test]
fn local_variance_follows_a_change_and_allows_for_a_standing_price() {
    let local = || LocalVariance::new(BarLength::ONE_MINUTE);
    assert_eq!(run(local(), &[0.0; 5]), None);
    assert_close(run(local(), &[[1e-3; 200], [3e-3; 200]].concat()).unwrap(), 9e-6, 1e-4);
    assert_close(run(local(), &[0.0, 0.0, 0.0, 2e-3].repeat(50)).unwrap(), 1e-6, 1e-12);
}

#[test]
fn pre_averaging_separates_variance_from_noise() {
    let n = 200_000;
    let noise = normal_returns(3, n + 1, 2e-4);
    let clean = normal_returns(4, n, 1e-4);
    let returns: Vec<f64> = (0..n).map(|i| clean[i] + noise[i + 1] - noise[i]).collect();
    // Realized variance is nine times too large here. Both tolerances are over three standard errors.
    assert_close(
        run(PreAveragedVariance::new(Horizon::Session, 24), &returns).unwrap(),
        2e-3,
        0.05,
    );
    assert_close(run(NoiseVariance::new(Horizon::Session), &returns).unwrap(), 4e-8, 0.02);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_deferred_variance_is_the_eager_one_to_the_last_bit(
        window in 5..60usize,
        stretches in prop::collection::vec((0..400usize, any::<bool>()), 1..6),
    ) {
        let mut eager = PreAveragedVariance::new(Horizon::latest(window), window.isqrt());
        let mut deferred = DeferredVariance::new(window, window.isqrt());
        for (length, ends_in_gap) in stretches {
            for log_return in normal_returns(length as u64, length, 1e-3) {
                eager.push(log_return);
                deferred.push(log_return);
            }
            if ends_in_gap {
                eager.on_gap();
                deferred.on_gap();
            }
            prop_assert_eq!(deferred.value(), eager.value());
        }
    }

    #[test]
    fn a_rolling_mean_counts_only_the_terms_in_its_window(
        window in 1..12usize,
        terms in prop::collection::vec(prop::option::weighted(0.8, 0..100u8), 0..60),
    ) {
        let mut mean = Mean::new(Horizon::latest(window), 1);
        for end in 1..=terms.len() {
            mean.push(terms[end - 1].map(f64::from));
            let within = terms[end.saturating_sub(window)..end].iter().flatten();
            let (sum, count) = (within.clone().map(|it| f64::from(*it)).sum::<f64>(), within.count());
            prop_assert_eq!(mean.value(), (count > 0).then(|| sum / count as f64));
        }
    }
}
