use super::super::tests::{fine_vectors, reason_key};
use super::*;
use crate::estimate::{Horizon, NoiseVariance, PreAveragedVariance};
use crate::testing::{assert_close, assert_matches, normal_returns};

#[test]
fn the_test_vectors_are_matched() {
    for (series, expected) in fine_vectors("pre_averaging") {
        let day = PreAveraged::new(&series).unwrap();
        let sums = day.ratio_sums().unwrap();
        let scale = trimmed_rms(&day.h.levels);
        let truncated =
            day.calm(&day.h, scale, day.width / 4).iter().filter(|calm| **calm == 0.0).count();
        let (no_jumps, jumps) = (aj_preaveraged(&series), aj_preaveraged_jumps(&series));
        for (key, actual) in [
            ("k", day.width as f64),
            ("v_g", day.g.sum(fourth_power) * day.unit.powi(4)),
            ("v_h", day.h.sum(fourth_power) * day.unit.powi(4)),
            ("s", no_jumps.ratio.unwrap()),
            ("window_scale", scale * day.unit),
            ("truncated_windows", truncated as f64),
            ("noise_share", sums.noise / sums.variance),
            ("centre_no_jump", sums.nulls[0].0 / sums.denominator),
            ("var_no_jump", no_jumps.standard_error.unwrap().powi(2)),
            ("centre_jump", sums.nulls[1].0 / sums.denominator),
            ("var_jump", jumps.standard_error.unwrap().powi(2)),
            ("z_no_jump", no_jumps.statistic.unwrap()),
            ("p_no_jump", no_jumps.p_value.unwrap()),
            ("z_jump", jumps.statistic.unwrap()),
            ("p_jump", jumps.p_value.unwrap()),
            ("p_jump_chebyshev", jumps.statistic.unwrap().max(1.0).powi(-2)),
        ] {
            assert_matches(actual, &expected, key);
        }
        let verdict = match [no_jumps, jumps].map(|outcome| outcome.p_value.unwrap() < 0.05) {
            [true, _] => "jumps",
            [false, true] => "continuous",
            [false, false] => "undecided",
        };
        assert_eq!(expected["verdict"], verdict);
        assert_eq!(expected["reason"].as_str(), reason_key(no_jumps));
    }
}

#[test]
fn the_variance_vectors_are_matched_in_batch_and_streaming() {
    for (series, expected) in fine_vectors("variances") {
        let day = PreAveraged::new(&series).unwrap();
        let streamed = series.estimate(PreAveragedVariance::new(Horizon::Session, day.width));
        // The vectors have only the windows within the day.
        let of_session = |sums| Some(series.n() * day.mean_variance(sums)?);
        let within_day = [day.g.sum(PreAverage::signal), day.g.len() as f64];
        assert_matches(of_session(within_day), &expected, "quadratic_variation");
        assert_matches(streamed, &expected, "quadratic_variation");
        assert_matches(of_session(day.calm_signal(0)), &expected, "integrated_variance");
        assert_matches(day.spot_variance(), &expected, "spot_variance");
        assert_matches(
            series.estimate(NoiseVariance::new(Horizon::Session)),
            &expected,
            "noise_variance",
        );
    }
}

#[test]
fn a_price_that_seldom_changes_has_too_few_returns() {
    let returns = (0..4680).map(|i| if i % 100 == 0 { 1e-3 } else { 0.0 }).collect();
    let outcome = aj_preaveraged(&Series::new(returns).unwrap());
    assert!(matches!(outcome.undecided, Some(Undecided::TooFewReturns { have: 4680, .. })));
}

#[test]
fn a_lone_return_counts_in_full_wherever_in_the_day_it_is() {
    let parameters = Parameters::of([("preaveraging_window", "24")]).unwrap();
    for place in [0, 1, 11, 23, 200, 370, 389] {
        let mut returns = vec![0.0; 390];
        returns[place] = 0.01;
        let day = PreAveraged::with(&Series::new(returns).unwrap(), &parameters).unwrap();
        assert_close(day.quadratic_variation().unwrap(), 1e-4, 1e-9);
    }
}

#[test]
fn high_volatility_at_the_ends_of_the_day_is_not_slighted() {
    let sigma = |bar: usize| if (15..375).contains(&bar) { 1e-3 } else { 2e-3 };
    let truth: f64 = (0..390).map(|bar| f64::powi(sigma(bar), 2)).sum();
    let mut totals = [0.0; 2];
    for seed in 0..1000 {
        let draws = normal_returns(seed, 390, 1.0).into_iter().enumerate();
        let series = Series::new(draws.map(|(bar, z)| sigma(bar) * z).collect()).unwrap();
        let day = PreAveraged::new(&series).unwrap();
        totals[0] += day.quadratic_variation().unwrap();
        totals[1] += day.integrated_variance().unwrap();
    }
    // A day's estimate is off by about 27%, so the tolerance of 3% is 3.5 standard errors of the mean.
    for total in totals {
        assert_close(total / 1000.0, truth, 0.03);
    }
}
