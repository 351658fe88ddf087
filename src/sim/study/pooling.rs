//! What the tests of `--pool` bear: their size and power on a month and on a year, with zeros and noise.

use rand::RngExt;

use super::Lab;
use super::paths::{
    Variant, brownian, rounded, with_fat_tails, with_noise, with_stable, with_u_shape,
    with_wandering_volatility,
};
use super::table::{Cell, Table};
use crate::detect::assessment::FINE_GRID_TESTS;
use crate::detect::pool::{FineSums, Pool, SpanLength};
use crate::detect::{Alpha, Decision, Parameters, Series, long_span, tails};
use crate::market::BarLength;
use crate::sim::{Random, normal};

const MINUTES: usize = 390;
const LEVEL: f64 = 0.05;
/// This is the standard deviation of each day's log volatility.
const DAILY_SPREAD: f64 = 0.4;

const VARIANTS: [Variant; 16] = [
    ("Brownian", |returns, _| returns),
    ("Stock", stock),
    ("Stock, log volatility moves 2 per √day", |returns, random| {
        with_wandering_volatility(with_u_shape(returns, random), 2.0, random)
    }),
    ("Stock, tick of 0.25 sd", |returns, random| rounded(stock(returns, random), 0.25)),
    ("Stock, tick of 0.5 sd", |returns, random| rounded(stock(returns, random), 0.5)),
    ("Stock, tick of 1 sd", |returns, random| rounded(stock(returns, random), 1.0)),
    ("Stock, 10% stale", |returns, random| stale(stock(returns, random), 0.1, random)),
    ("Stock, 20% stale", |returns, random| stale(stock(returns, random), 0.2, random)),
    ("Stock, 40% stale", |returns, random| stale(stock(returns, random), 0.4, random)),
    ("Stock, noise of 0.25 sd", |returns, random| with_noise(stock(returns, random), 0.25, random)),
    ("Stock, noise of 0.6 sd", |returns, random| with_noise(stock(returns, random), 0.6, random)),
    ("A jump of 30 sd a day", |returns, random| stock(with_jump(returns, 30.0, random), random)),
    ("A jump of 6 sd a day", |returns, random| stock(with_jump(returns, 6.0, random), random)),
    ("Student-t(5) returns", |returns, random| stock(with_fat_tails(returns, 5, random), random)),
    ("1.5-stable of scale 0.5", |returns, random| {
        stock(with_stable(returns, [1.5, 0.0, 0.5], random), random)
    }),
    ("The same, 10% stale", |returns, random| {
        stale(stock(with_stable(returns, [1.5, 0.0, 0.5], random), random), 0.1, random)
    }),
];

pub fn tables(lab: &Lab<'_>) -> Vec<Table> {
    vec![fine_tests(lab, "month", 21), fine_tests(lab, "year", 250), short_spans(lab)]
}

fn stock(returns: Vec<f64>, random: &mut Random) -> Vec<f64> {
    with_wandering_volatility(with_u_shape(returns, random), 0.5, random)
}

fn with_jump(mut returns: Vec<f64>, sigmas: f64, random: &mut Random) -> Vec<f64> {
    let place = random.random_range(0..returns.len());
    returns[place] += if random.random() { sigmas } else { -sigmas };
    returns
}

/// Each bar has no trade with this `chance`, and the next return makes up for it.
fn stale(mut returns: Vec<f64>, chance: f64, random: &mut Random) -> Vec<f64> {
    let mut unseen = 0.0;
    for r in &mut returns {
        unseen += *r;
        *r = if random.random_bool(chance) { 0.0 } else { std::mem::take(&mut unseen) };
    }
    returns
}

/// One day of `bars` returns, with a level of volatility of its own.
fn day(bars: usize, variant: fn(Vec<f64>, &mut Random) -> Vec<f64>, random: &mut Random) -> Series {
    let level = (DAILY_SPREAD * normal(random)).exp();
    let returns = variant(brownian(bars, random), random).into_iter().map(|r| level * r);
    Series::from_bars(returns.collect(), Vec::new(), 0)
}

fn fine_tests(lab: &Lab<'_>, span: &str, days: usize) -> Table {
    let design = format!(
        "Spans of {days} days of 390 returns rejected at 5%, in percent, with the guards against zeros and noise lifted. \
         A stock has a U-shaped day whose log volatility moves 0.5 per √day. The last column is finite_activity against the paper's 2, \
         with no allowance for zeros and autocorrelation."
    );
    let columns =
        ["Share of zeros"].into_iter().chain(FINE_GRID_TESTS).chain(["Without allowance"]);
    let mut table = Table::new(format!("The pooled tests on a {span}"), design, columns);
    let parameters = Parameters {
        pool_zero_limit: 1.0,
        pool_kong_zero_limit: 1.0,
        pool_noise_limit: 1.0,
        ..Parameters::default()
    };
    for (label, variant) in VARIANTS {
        let spans = lab.replicate(&format!("{label}, a {span}"), |random| {
            let mut sums = FineSums::default();
            for _ in 0..days {
                sums.add(&FineSums::of_day(&day(MINUTES, variant, random), &parameters));
            }
            (sums.activity.zero_share(), sums.tests(&parameters).map(|(outcome, _)| outcome))
        });
        let zeros = Cell::mean(spans.iter().filter_map(|(zeros, _)| *zeros));
        let rejected = (0..FINE_GRID_TESTS.len())
            .map(|test| Cell::rejections(spans.iter().map(|(_, tests)| tests[test]), LEVEL));
        let as_published = spans.iter().filter_map(|(_, [_, _, finite, ..])| {
            Some(tails::lower((finite.ratio? - 2.0) / finite.standard_error?) < LEVEL)
        });
        table.row(label, [zeros].into_iter().chain(rejected).chain([Cell::rate(as_published)]));
    }
    table
}

fn short_spans(lab: &Lab<'_>) -> Table {
    let design = "Jump-free spans of such a stock's 5-minute returns rejected at 5%, in percent.";
    let names = long_span::TESTS.map(|(name, _)| name);
    let mut table = Table::new("This project's long-span tests on short spans", design, names);
    let alpha = Alpha::new(LEVEL).expect("it is a level");
    for days in [15, 21, 63] {
        let label = format!("{days} days");
        let spans = lab.replicate(&label, |random| {
            let mut pool =
                Pool::new(SpanLength::All, BarLength::FIVE_MINUTES, BarLength::FIVE_MINUTES);
            for _ in 0..days {
                pool.push(None, &FineSums::default(), Some(&day(MINUTES / 5, stock, random)));
            }
            pool.results(alpha, &Parameters::default()).remove(0).tests
        });
        let rejected = |name| {
            let results = spans.iter().flatten().filter(|test| test.result.test == name);
            Cell::rate(results.map(|test| test.result.decision == Decision::Reject))
        };
        table.row(label, names.map(rejected));
    }
    table
}
