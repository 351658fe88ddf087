use proptest::prelude::*;
use serde_json::Value;

use super::*;
use crate::detect::intraday::Gumbel;
use crate::detect::{Alpha, Decision};
use crate::estimate::{self, Horizon::Session};
use crate::market::BarLength;
use crate::testing::{assert_close, assert_matches, normal_returns, seeded, vector};

pub(super) fn fine_vectors(block: &str) -> [(Series, Value); 3] {
    ["brownian-noise", "brownian-noise-jump", "brownian-stable"].map(|name| {
        let (returns, expected) = vector(&format!("fine-structure/{name}"));
        (Series::new(returns).unwrap(), expected["expected"][block].clone())
    })
}

/// The reason as the vectors spell it.
pub(super) fn reason_key(outcome: Outcome) -> Option<&'static str> {
    outcome.undecided.map(|reason| if reason == Undecided::Noise { "noise" } else { "another" })
}

fn classic_vectors() -> [(Series, Value); 4] {
    ["no_jump", "one_jump", "two_adjacent_jumps", "many_zeros"].map(|name| {
        let (returns, expected) = vector(&format!("classic/{name}"));
        (Series::new(returns).unwrap(), expected)
    })
}

fn every_outcome(returns: Vec<f64>) -> Vec<(&'static str, Outcome)> {
    let series = Series::new(returns).unwrap();
    let context = Context { earlier: &[], window: 10, seed: 7, parameters: &Default::default() };
    let mut outcomes = CLASSIC.map(|(name, test)| (name, test(&series, &context))).to_vec();
    outcomes.extend([
        ("aj_standardized", aj_standardized(&series, BarLength::ONE_MINUTE)),
        ("aj_preaveraged", aj_preaveraged(&series)),
        ("aj_preaveraged_jumps", aj_preaveraged_jumps(&series)),
        ("finite_activity", finite_activity(&series)),
        ("infinite_activity", infinite_activity(&series)),
        ("infinite_variation", infinite_variation(&series)),
    ]);
    outcomes
}

#[test]
fn the_estimators_match_the_vectors() {
    for (series, expected) in classic_vectors() {
        assert_matches(series.zeros() as f64, &expected, "zero_returns");
        let [ctbv, cttq] = cpr::corrected_estimates(&series, 3.0);
        let estimates = [
            ("rv", series.estimate(estimate::RealizedVariance::new(Session))),
            ("bv", series.estimate(estimate::Bipower::new(Session))),
            ("min_rv", series.estimate(estimate::MinRv::new(Session))),
            ("med_rv", series.estimate(estimate::MedRv::new(Session))),
            ("tripower_quarticity", series.estimate(estimate::TripowerQuarticity::new(Session))),
            ("quadpower_quarticity", series.estimate(estimate::QuadpowerQuarticity::new(Session))),
            ("min_rq", series.estimate(estimate::MinRq::new(Session))),
            ("med_rq", series.estimate(estimate::MedRq::new(Session))),
            ("truncated_rv", series.truncated_variance()),
            ("ctbv", ctbv),
            ("cttq", cttq),
            ("swap_gap", Some(jo::swap_gap(&series))),
        ];
        assert_eq!(estimates.len(), expected["estimators"].as_object().unwrap().len());
        for (key, actual) in estimates {
            assert_matches(actual, &expected["estimators"], key);
        }
    }
}

#[test]
fn the_classic_tests_match_the_vectors() {
    for (series, expected) in classic_vectors() {
        let signs = expected["inputs"]["pz_signs"].as_str().unwrap().as_bytes();
        let context =
            Context { earlier: &[], window: 30, seed: 0, parameters: &Default::default() };
        for (name, test) in CLASSIC {
            let outcome = match name {
                "pz" => pz_with_signs(&series, |index| signs[index] == b'+'),
                _ => test(&series, &context),
            };
            let expected = &expected["tests"][name.trim_end_matches("rv")];
            assert_matches(outcome.statistic, expected, "statistic");
            assert_matches(outcome.p_value, expected, "p_value");
        }
        let bars = lm::statistics(&series, &[], 30).enumerate();
        let flagged = bars.filter(|(_, xi)| xi.is_some_and(|xi| Gumbel::tail(xi) < 0.05));
        assert_eq!(expected["lm_flagged_bars"], Value::from_iter(flagged.map(|(bar, _)| bar)));
    }
}

#[test]
fn the_raw_ratios_are_those_of_the_vectors_estimators() {
    for (series, expected) in classic_vectors() {
        let estimate = |key: &str| expected["estimators"][key].as_f64().unwrap();
        for (outcome, key) in
            [(bns(&series), "bv"), (medrv(&series), "med_rv"), (cpr(&series), "ctbv")]
        {
            assert_close(outcome.ratio.unwrap(), estimate(key) / estimate("rv"), 1e-8);
        }
        let aj = aj_threshold(&series);
        let z = expected["tests"]["aj_threshold"]["statistic"].as_f64().unwrap();
        assert_close(aj.ratio.unwrap(), 2.0 + z * aj.standard_error.unwrap(), 1e-8);
        assert_eq!(abd(&series).ratio, None);
    }
}

#[test]
fn a_stale_day_has_figures_and_no_decision() {
    let outcome = bns(&classic_vectors()[3].0);
    assert!(outcome.p_value.unwrap() < 1e-8);
    assert_eq!(outcome.decision(Alpha::default()), Decision::Undecided);
}

#[test]
fn short_and_flat_days_are_undefined() {
    let lone_jump = (0..4680).map(|i| if i == 2000 { 0.01 } else { 0.0 }).collect();
    for returns in [vec![], normal_returns(1, 11, 1e-3), vec![0.0; 4680], lone_jump] {
        for (name, outcome) in every_outcome(returns) {
            assert_eq!((outcome.statistic, outcome.undecided.is_some()), (None, true), "{name}");
        }
    }
}

#[test]
fn lm_fills_its_window_from_earlier_sessions() {
    let mut returns = normal_returns(2, 78, 1e-3);
    returns[0] = 0.02;
    let series = Series::new(returns).unwrap();
    assert_eq!(
        lm(&series, &[], 141).undecided,
        Some(Undecided::TooFewReturns { have: 78, need: 141 })
    );
    assert!(lm(&series, &normal_returns(3, 156, 1e-3), 141).p_value.unwrap() < 1e-9);
}

#[test]
fn a_return_that_is_not_finite_is_an_error() {
    assert_eq!(Series::new(vec![0.0, f64::NAN]).unwrap_err().index, 1);
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn no_finite_returns_give_nan(
        seed: u64,
        count in prop_oneof![0..40usize, 1500..1600usize],
        exponent in prop_oneof![-320..307i32, -8..2i32],
        outliers in prop::collection::vec((any::<prop::sample::Index>(), any::<f64>()), 0..4),
    ) {
        let mut returns = normal_returns(seed, count, 10f64.powi(exponent));
        for (index, value) in outliers.into_iter().filter(|(_, value)| value.is_finite() && count > 0) {
            *index.get_mut(&mut returns) = value;
        }
        for (name, outcome) in every_outcome(returns) {
            prop_assert!(outcome.statistic.is_none_or(f64::is_finite), "{name}");
            prop_assert!(outcome.p_value.is_none_or(|p| (0.0..=1.0).contains(&p)), "{name}");
            prop_assert!(outcome.p_value.is_some() || outcome.undecided.is_some(), "{name}");
        }
    }

    #[test]
    fn only_jo_depends_on_the_unit_of_returns(seed: u64, unit in 1e-4..1e4) {
        let returns = normal_returns(seed, 1560, 1e-3);
        let rescaled = every_outcome(returns.iter().map(|r| r * unit).collect());
        for ((name, a), (_, b)) in every_outcome(returns).into_iter().zip(rescaled) {
            let difference = (a.statistic.unwrap() - b.statistic.unwrap_or(f64::MAX)).abs();
            prop_assert!(name == "jo" || difference < 1e-8, "{name}");
        }
    }
}
