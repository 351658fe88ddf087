//! Helpers of the unit tests.

use proptest::test_runner::{Config, RngSeed};
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Distribution, Normal};

/// Property tests that try the same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn normal_returns(seed: u64, count: usize, sd: f64) -> Vec<f64> {
    let normal = Normal::new(0.0, sd).unwrap();
    normal.sample_iter(ChaCha8Rng::seed_from_u64(seed)).take(count).collect()
}

#[track_caller]
pub fn assert_close(actual: f64, expected: f64, relative: f64) {
    let is_close = actual == expected || (actual - expected).abs() <= relative * expected.abs();
    assert!(is_close, "{actual:e} is not within {relative:e} of {expected:e}");
}

pub fn vector_file(name: &str) -> String {
    std::fs::read_to_string(format!("{}/tests/vectors/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// The returns of `tests/vectors/<name>.csv` and the expected values of `<name>.json`.
pub fn vector(name: &str) -> (Vec<f64>, serde_json::Value) {
    let last_field = |line: &str| line.rsplit(',').next().unwrap().parse().unwrap();
    let returns = vector_file(&format!("{name}.csv")).lines().skip(1).map(last_field).collect();
    (returns, serde_json::from_str(&vector_file(&format!("{name}.json"))).unwrap())
}

/// Compares a figure with a vector's, to a relative 1e-8; `null` expects `None`.
#[track_caller]
pub fn assert_matches(actual: impl Into<Option<f64>>, expected: &serde_json::Value, key: &str) {
    let expected = expected.get(key).unwrap_or_else(|| panic!("the vector has no {key}"));
    let is_close = |a: f64, e: f64| (a - e).abs() <= 1e-8 * e.abs() + 1e-300;
    match (actual.into(), expected.as_f64()) {
        (None, None) => {}
        (Some(actual), Some(expected)) if is_close(actual, expected) => {}
        (actual, expected) => panic!("{key} is {actual:?}, not {expected:?}"),
    }
}
