use proptest::prelude::*;
use serde_json::Value;

use super::published::Spans;
use super::*;
use crate::detect::{Alpha, Decision, Series};
use crate::testing::{assert_close, assert_matches, normal_returns, seeded, vector};

fn vectors() -> [(Vec<Vec<f64>>, Value); 2] {
    ["self-exciting", "no-jumps-leverage"].map(|name| {
        let (returns, expected) = vector(&format!("long-span/{name}"));
        (returns.chunks(78).map(Vec::from).collect(), expected)
    })
}

fn history_of(days: &[Vec<f64>]) -> History {
    let mut history = History::for_published_tests(78);
    days.iter().for_each(|day| history.push(&Series::new(day.clone()).unwrap()));
    history
}

fn assert_record(history: &History, expected: &Value) {
    assert_eq!(expected["days"], history.days());
    assert_eq!(expected["skipped_days"], history.skipped_days());
    assert_matches(history.detected_jumps().map(|jumps| jumps as f64), expected, "detected_jumps");
    let rejects = |test: LongSpanTest| test(history).decision(Alpha::default()) == Decision::Reject;
    assert_eq!(expected["verdict"] == "jumps", rejects(tricity));
    assert_eq!(expected["direction"].is_string(), rejects(tricity) && rejects(skew));
    assert_eq!(expected["clustering"]["verdict"] == "clustered", rejects(clustering));
    for (name, test) in TESTS {
        let outcome = test(history);
        if expected["verdict"] == "warming_up" {
            assert_eq!(outcome.undecided.unwrap().to_string(), "19 of 20 days stored");
            continue;
        }
        if name != "clustering" {
            assert_matches(outcome.statistic, &expected[name], "t");
        } else if let Some(z) = expected[name]["z"].as_f64().filter(|z| *z < 0.0) {
            // Below zero the vectors' z is that of a p-value near 1, which says nothing of the count.
            assert!((z..=0.0).contains(&outcome.statistic.unwrap()));
        } else {
            assert_matches(outcome.statistic, &expected[name], "z");
        }
        assert_matches(outcome.p_value, &expected[name], "p");
    }
    if let Ok(scan) = history.scan() {
        let pairs = clustering::Pairs::count(scan);
        assert_matches(pairs.observed, &expected["clustering"], "pairs");
        assert_matches(pairs.expected, &expected["clustering"], "expected_pairs");
    }
    let (spans, paper) = (Spans::new(history), &expected["paper"]);
    assert_eq!(spans.is_err(), paper.is_null());
    if let Ok(spans) = spans {
        assert_eq!(paper["t_plus_days"], spans.long.len() / 78);
        assert_matches(spans.limit, paper, "tau");
        for (name, test) in published::TESTS {
            assert_matches(test(&spans).statistic, paper, &name.replace("paper", "t"));
        }
    }
}

#[test]
fn the_records_after_each_day_match_the_vectors() {
    for (days, expected) in vectors() {
        for (day, record) in expected["record_after_day"].as_object().unwrap() {
            assert_record(&history_of(&days[..day.parse().unwrap()]), record);
        }
    }
}

#[test]
fn partial_and_mostly_flat_days_are_skipped() {
    for (mut days, expected) in vectors() {
        days[279].truncate(42);
        days[289][..40].fill(0.0);
        days[294][..39].fill(0.0);
        assert_record(&history_of(&days), &expected["with_gaps"]["record_after_day_300"]);
    }
}

#[test]
fn each_step_of_the_scan_matches_the_vectors() {
    for (days, expected) in vectors() {
        let expected = &expected["steps_after_day_300"];
        let window: Vec<&[f64]> = days[50..].iter().map(Vec::as_slice).collect();
        let (scan, profile) = (scan::Scan::new(&window), scan::time_of_day_profile(&window));
        let mut z = Vec::new();
        scan::standardise(&days[299], &profile, &mut z);
        let limits = (0..78).map(|bar| scan::limit(&z, bar)).collect();
        for (key, actual) in [
            ("profile", profile),
            ("z_day_300", z),
            ("limit_day_300", limits),
            ("cube", scan.cubes),
            ("cube_truncated", scan.calm_cubes),
        ] {
            let expected: Vec<f64> = serde_json::from_value(expected[key].clone()).unwrap();
            assert_eq!(actual.len(), expected.len());
            actual.iter().zip(expected).for_each(|(a, e)| assert_close(*a, e, 1e-8));
        }
        let jumps: Vec<[usize; 2]> =
            serde_json::from_value(expected["jumps_day_bar"].clone()).unwrap();
        assert_eq!(
            scan.jumps.iter().map(|jump| (jump.day + 51, jump.log_return)).collect::<Vec<_>>(),
            jumps.iter().map(|&[day, bar]| (day, days[day - 1][bar - 1])).collect::<Vec<_>>(),
        );
    }
}

#[test]
fn cross_excitation_matches_the_vectors() {
    let series = vectors();
    for (leader, follower) in [(&series[0], &series[1]), (&series[1], &series[0])] {
        let outcome = published::cross_excitation(&leader.0.concat(), &follower.0.concat());
        assert_matches(outcome.statistic, &leader.1["lead_lag"], "t");
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn no_finite_history_gives_nan(seed: u64, exponent in -323..307i32, outlier in -1e308..1e308) {
        let mut returns = normal_returns(seed, 200 * 78, 10f64.powi(exponent));
        returns[seed as usize % (200 * 78)] = outlier;
        let history = history_of(&returns.chunks(78).map(Vec::from).collect::<Vec<_>>());
        let spans = Spans::new(&history);
        let outcomes = TESTS.iter().map(|(_, test)| test(&history));
        for outcome in outcomes.chain(spans.iter().flat_map(|s| published::TESTS.map(|(_, test)| test(s)))) {
            prop_assert!(outcome.statistic.is_none_or(f64::is_finite));
            prop_assert!(outcome.p_value.is_none_or(|p| (0.0..=1.0).contains(&p)));
        }
    }
}
