use jiff::civil::date;
use proptest::prelude::*;

use super::*;
use crate::detect::{Decision, Undecided, daily};
use crate::testing::{assert_close, normal_returns, seeded};

fn pooled(days: &[Vec<f64>], parameters: &Parameters) -> PooledSpan {
    let mut pool = Pool::new(SpanLength::All, BarLength::ONE_MINUTE, BarLength::ONE_MINUTE);
    for returns in days {
        let day = Series::new(returns.clone()).unwrap();
        pool.push(None, &FineSums::of_day(&day, parameters), Some(&day));
    }
    pool.results(Alpha::new(0.05).unwrap(), parameters).remove(0)
}

fn result<'a>(span: &'a PooledSpan, name: &str) -> &'a TestResult {
    &span.tests.iter().find(|test| test.result.test == name).unwrap().result
}

fn days(first_seed: u64, count: u64, bars: usize) -> Vec<Vec<f64>> {
    (first_seed..first_seed + count).map(|seed| normal_returns(seed, bars, 1e-3)).collect()
}

#[test]
fn a_raw_pool_of_one_day_has_that_days_ratios() {
    let day = days(1, 1, 4680);
    let span = pooled(&day, &Parameters::of([("pool_scaled", "false")]).unwrap());
    let series = Series::new(day[0].clone()).unwrap();
    for (name, alone) in [
        ("aj_preaveraged", daily::aj_preaveraged(&series)),
        ("finite_activity", daily::finite_activity(&series)),
        ("infinite_activity", daily::infinite_activity(&series)),
    ] {
        assert_close(result(&span, name).ratio.unwrap(), alone.ratio.unwrap(), 1e-10);
        assert_close(
            result(&span, name).standard_error.unwrap(),
            alone.standard_error.unwrap(),
            1e-10,
        );
    }
}

#[test]
fn raw_powers_are_added_with_each_days_own_cut_off_and_no_pair_across_a_night() {
    // Each day has an odd return at its end, and the second is fifty times as volatile. The first has a jump to cut.
    let mut both = days(1, 2, 391);
    both[1].iter_mut().for_each(|r| *r *= 50.0);
    both[0][100] = 0.04;
    let [mut of_pairs, mut of_singles] = [0.0; 2];
    for (day, cut) in both.iter().zip([0.02, 1.0]) {
        let fourth = |r: f64| if r.abs() < cut { r.powi(4) } else { 0.0 };
        of_pairs += day.chunks_exact(2).map(|pair| fourth(pair[0] + pair[1])).sum::<f64>();
        of_singles += day[..390].iter().map(|r| fourth(*r)).sum::<f64>();
    }
    let span = pooled(&both, &Parameters::of([("pool_scaled", "false")]).unwrap());
    let finite = result(&span, "finite_activity");
    assert_close(finite.ratio.unwrap(), of_pairs / of_singles, 1e-10);
    assert_eq!(finite.reason, Some(Undecided::TooFewReturns { have: 782, need: 1500 }));
}

#[test]
fn stale_prices_do_not_pass_for_infinite_activity_however_many_days_there_are() {
    let with_stale_bars = |(mut day, seed): (Vec<f64>, u64)| {
        let mut unseen = 0.0;
        for (r, draw) in day.iter_mut().zip(normal_returns(seed, 390, 1.0)) {
            unseen += *r;
            *r = if draw > 1.2816 { 0.0 } else { std::mem::take(&mut unseen) };
        }
        day
    };
    let year = Vec::from_iter(days(1, 250, 390).into_iter().zip(1000..).map(with_stale_bars));
    let span = pooled(&year, &Parameters::default());
    assert_close(span.zero_share.unwrap(), 0.1, 0.05);
    let finite = result(&span, "finite_activity");
    assert!(finite.ratio.unwrap() < 2.0 - 5.0 * finite.standard_error.unwrap());
    assert_eq!(finite.decision, Decision::Keep);
    assert!(result(&span, "infinite_variation").p_value.unwrap() > 0.05);

    let strict = pooled(&year, &Parameters::of([("pool_zero_limit", "0.05")]).unwrap());
    assert_eq!(result(&strict, "finite_activity").reason, Some(Undecided::ZeroReturns));
}

#[test]
fn cauchy_jumps_are_of_infinite_activity() {
    let with_jumps = |(day, seed): (Vec<f64>, u64)| {
        let draws = normal_returns(seed, 2 * 4680, 1.0);
        day.iter().zip(draws.chunks(2)).map(|(r, pair)| r + 3e-4 * pair[0] / pair[1]).collect()
    };
    let week = Vec::from_iter(days(1, 5, 4680).into_iter().zip(1000..).map(with_jumps));
    let span = pooled(&week, &Parameters::default());
    let decisions =
        ["finite_activity", "infinite_activity"].map(|name| result(&span, name).decision);
    assert_eq!(decisions, [Decision::Reject, Decision::Keep]);
}

#[test]
fn days_go_to_the_spans_of_the_calendar_and_a_quarter_has_the_published_tests() {
    let dates = date(2024, 3, 1).series(jiff::Span::new().days(1));
    let parameters = Parameters::default();
    for (length, expected) in [
        (SpanLength::Month, "2024-03 31,2024-04 30,2024-05 31,2024-06 30,2024-07 3"),
        (SpanLength::Quarter, "2024-Q1 31,2024-Q2 91,2024-Q3 3"),
        (SpanLength::HalfYear, "2024-H1 122,2024-H2 3"),
        (SpanLength::Year, "2024 125"),
    ] {
        let mut pool = Pool::new(length, BarLength::FIVE_MINUTES, BarLength::FIVE_MINUTES);
        for (date, returns) in dates.clone().zip(days(1, 125, 78)) {
            let day = Series::new(returns).unwrap();
            pool.push(Some(date), &FineSums::of_day(&day, &parameters), Some(&day));
        }
        let spans = pool.results(Alpha::default(), &parameters);
        let sizes = spans.iter().map(|it| format!("{} {}", it.span, it.tests[2].days));
        assert_eq!(Vec::from_iter(sizes).join(","), expected);
        assert!(result(&spans[0], "tricity_paper").p_value.is_some());
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn no_days_volatility_changes_a_fine_test(seed in 0..1000u64, unit in 1e-3..1e3) {
        let calm = days(seed, 5, 390);
        let mut wild = calm.clone();
        wild[2].iter_mut().for_each(|r| *r *= unit);
        let [calm, wild] = [calm, wild].map(|days| pooled(&days, &Parameters::default()));
        for name in FINE_GRID_TESTS {
            let difference = result(&calm, name).statistic.unwrap() - result(&wild, name).statistic.unwrap();
            prop_assert!(difference.abs() < 1e-6, "{name}");
        }
    }

    #[test]
    fn no_finite_days_give_nan(seed in 0..1000u64, bars in prop_oneof![0..40usize, 360..400usize], exponent in -320..307i32, is_scaled: bool) {
        let mut all = days(seed, 16, bars);
        all[3].iter_mut().for_each(|r| *r *= 10f64.powi(exponent));
        all[5].fill(0.0);
        let parameters = Parameters { pool_scaled: is_scaled, ..Parameters::default() };
        for PooledResult { result, .. } in pooled(&all, &parameters).tests {
            prop_assert!([result.statistic, result.ratio, result.standard_error].iter().flatten().all(|it| it.is_finite()));
            prop_assert!(result.p_value.is_some_and(|p| (0.0..=1.0).contains(&p)) || result.reason.is_some());
        }
    }
}
