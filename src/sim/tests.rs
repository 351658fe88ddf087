use super::jumps::{ArrivalProcess, stable};
use super::*;
use crate::market::{MINUTE, SECOND};
use crate::testing::assert_close;

const DAY: i64 = 390 * MINUTE;

fn realized_variance(trades: &[(i64, f64)]) -> f64 {
    trades.windows(2).map(|pair| (pair[1].1 / pair[0].1).ln().powi(2)).sum()
}

fn first_day(scenario: Scenario) -> simulator::SimulatedDay {
    Simulator::new(scenario, 1, 0).day(DAY, None)
}

#[test]
fn a_day_has_the_variance_of_its_model() {
    // A day's realized variance has a standard error of √(2/23400), or 0.9%; the U-shape doubles it.
    let brownian = Scenario::new(Model::Brownian);
    for (scenario, variance) in [
        (brownian.clone(), 1e-4),
        (Scenario { u_shape: true, ..brownian.clone() }, 1e-4),
        (Scenario { irregular: true, ..brownian.clone() }, 1e-4),
        (Scenario { noise: 1e-4, ..brownian.clone() }, 1e-4 + 2.0 * 23_400.0 * 1e-8),
    ] {
        assert_close(realized_variance(&first_day(scenario).trades), variance, 0.05);
    }
}

#[test]
fn the_median_volatilities_are_those_of_the_papers_models() {
    for (model, median) in
        [(Model::Sv1f, 0.01), (Model::Sv2f, 0.003), (Model::Heston, 0.39 / 252f64.sqrt())]
    {
        let start =
            |index| diffusion::Diffusion::new(model, &mut random(1, [0, index])).volatility();
        let mut volatilities: Vec<f64> = (0..4001).map(start).collect();
        volatilities.sort_by(f64::total_cmp);
        assert_close(volatilities[2000], median, 0.05);
    }
}

#[test]
fn the_true_jumps_are_all_that_jumps_add() {
    let plain = Scenario::new(Model::Sv1f);
    let jumps = Jumps::Compound(Arrivals::poisson(5.0), Sizes::Normal { mean: 0.0, sd: 0.015 });
    let (without, with) = (first_day(plain.clone()), first_day(Scenario { jumps, ..plain }));
    assert!(!with.jumps.is_empty());
    for ((time, calm), (_, price)) in without.trades.iter().zip(&with.trades) {
        let jumped: f64 =
            with.jumps.iter().filter(|(at, _)| at <= time).map(|(_, size)| size).sum();
        assert_close(price / calm, jumped.exp(), 1e-9);
    }
}

#[test]
fn irregular_trades_in_cents_have_their_mean_rate() {
    let scenario = Scenario {
        irregular: true,
        interval: 10 * SECOND,
        rounds_to_cents: true,
        ..Scenario::new(Model::Heston)
    };
    let trades = first_day(scenario).trades;
    assert_close(trades.len() as f64, 2340.0, 3.0 / 2340f64.sqrt());
    assert!(trades.iter().all(|(_, price)| (100.0 * price - (100.0 * price).round()).abs() < 1e-9));
}

#[test]
fn a_hawkes_process_has_its_stationary_rate() {
    let random = &mut random(1, [0, 0]);
    let mut process = ArrivalProcess::new(Arrivals::hawkes(0.3, 3.0, 2.0), random);
    let jumps: usize = (0..100_000).map(|_| process.advance(1.0, random).len()).sum();
    // The rate is 0.3 / (1 − 2/3), and clustering triples a Poisson count's standard error to 1%.
    assert_close(jumps as f64, 90_000.0, 0.03);
}

#[test]
fn stable_variates_have_their_characteristic_function() {
    let random = &mut random(1, [0, 0]);
    for (index, skew) in [(0.5, 0.0), (1.0, 0.0), (1.5, -1.0 / 3.0), (1.9, 1.0)] {
        let draws: Vec<f64> = (0..50_000).map(|_| stable(index, skew, random)).collect();
        let mean = |part: fn(f64) -> f64| draws.iter().map(|&x| part(x)).sum::<f64>() / 50_000.0;
        let phase = skew * (std::f64::consts::FRAC_PI_2 * index).tan();
        assert!((mean(f64::cos) - phase.cos() / 1f64.exp()).abs() < 0.01, "{index}");
        assert!((mean(f64::sin) - phase.sin() / 1f64.exp()).abs() < 0.01, "{index}");
    }
}
