//! Aït-Sahalia, Jacod and Li (2010): the size of the pre-averaged test in the paper's own form.

use rand::RngExt;
use rand_distr::StudentT;

use super::Lab;
use super::paths::{as_shipped, brownian, heston, with_noise, with_u_shape};
use super::table::{Cell, Table};
use crate::detect::daily::{PreAveraged, fourth_power, no_jump_term};
use crate::detect::{Outcome, Series, tails};
use crate::estimate::PreAverage;
use crate::sim::Random;
use crate::sim::diffusion::TRADING_DAYS_A_YEAR;

/// Five days of 5-second returns.
const RETURNS: usize = 23_400;
const STEP_DAYS: f64 = 1.0 / 4680.0;
const WINDOWS: [usize; 3] = [75, 100, 125];
const PAPER_PATHS: f64 = 5000.0;

/// Tables 1 and 2, by noise and then window: the mean of S, and the sizes at 5% and 10%.
const PUBLISHED: [[[f64; 3]; 9]; 2] = [
    [
        [2.011, 5.0, 10.1],
        [2.003, 5.8, 11.5],
        [2.001, 5.9, 11.6],
        [2.013, 5.4, 10.5],
        [2.004, 6.1, 11.5],
        [2.003, 6.5, 11.4],
        [2.018, 4.2, 8.7],
        [2.001, 5.5, 10.7],
        [1.995, 6.1, 12.2],
    ],
    [
        [2.009, 5.4, 10.0],
        [1.999, 6.4, 11.7],
        [1.999, 6.9, 12.5],
        [2.010, 5.2, 9.8],
        [2.000, 6.4, 11.8],
        [1.999, 6.8, 12.7],
        [2.028, 4.3, 8.5],
        [2.004, 5.9, 11.5],
        [2.000, 6.5, 12.3],
    ],
];

pub fn tables(lab: &Lab<'_>) -> Vec<Table> {
    let tests = |series: &Series| {
        PreAveraged::new(series)
            .map_or_else(|reason| [reason.into(); 2], |day| day.tests(&Default::default()))
    };
    let shipped = as_shipped(
        lab,
        ["aj_preaveraged", "aj_preaveraged_jumps"],
        tests,
        &[
            ("Brownian", |returns, _| returns),
            ("Noise 2", |returns, random| with_noise(returns, 2.0, random)),
            ("Noise 5", |returns, random| with_noise(returns, 5.0, random)),
            ("U-shape, noise 1", |returns, random| {
                with_noise(with_u_shape(returns, random), 1.0, random)
            }),
            ("A jump of 0.25 daily sd, noise 1", |returns, random| {
                with_noisy_jump(returns, 0.25, random)
            }),
            ("A jump of 0.5 daily sd, noise 1", |returns, random| {
                with_noisy_jump(returns, 0.5, random)
            }),
            ("A jump of 1 daily sd, noise 1", |returns, random| {
                with_noisy_jump(returns, 1.0, random)
            }),
        ],
    );
    vec![paper_table(lab, 1), paper_table(lab, 2), shipped]
}

fn with_noisy_jump(mut returns: Vec<f64>, daily_sigmas: f64, random: &mut Random) -> Vec<f64> {
    let count = returns.len();
    returns[random.random_range(0..count)] += daily_sigmas * (count as f64).sqrt();
    with_noise(returns, 1.0, random)
}

fn paper_table(lab: &Lab<'_>, number: usize) -> Table {
    let volatility = if number == 1 { "constant" } else { "Heston" };
    let title =
        format!("Aït-Sahalia, Jacod and Li, Table {number}: size under {volatility} volatility");
    let paths = lab.replicate(&title, |random| {
        let (clean, spot) = if number == 1 {
            (brownian(RETURNS, random), vec![1.0; RETURNS])
        } else {
            heston(0.4, RETURNS, STEP_DAYS, random)
        };
        let law = StudentT::new(2.5).expect("the degrees of freedom are positive");
        let errors: Vec<f64> =
            (0..=RETURNS).map(|_| random.sample::<f64, _>(law) / 5f64.sqrt()).collect();
        let by_noise = [0.0, 1.0, 2.0].map(|sd: f64| {
            let noise = |i: usize| (sd * errors[i]).clamp(-100.0, 100.0) * spot[i.min(RETURNS - 1)];
            let returns: Vec<f64> =
                (0..RETURNS).map(|i| clean[i] + noise(i + 1) - noise(i)).collect();
            WINDOWS.map(|window| as_published(&returns, window))
        });
        by_noise.concat()
    });
    let design = "Five days of 5-second returns with Student-t(2.5) noise, in standard deviations of one return. \
                  The paper does not say which weight its variance uses; this is the narrower one.";
    let mut table = Table::new(title, design, ["Mean of S", "Size at 5%", "Size at 10%"]);
    for (row, [mean, at_5, at_10]) in PUBLISHED[number - 1].into_iter().enumerate() {
        let size = |level| Cell::rejections(paths.iter().map(|path| path[row].1), level);
        let ratio =
            Cell::mean(paths.iter().map(|path| path[row].0)).beside_estimate(mean, PAPER_PATHS);
        let cells = [
            ratio,
            size(0.05).beside_rate(at_5, PAPER_PATHS),
            size(0.1).beside_rate(at_10, PAPER_PATHS),
        ];
        table.row(format!("Noise {}, window {}", row / 3, WINDOWS[row % 3]), cells);
    }
    table
}

/// The ratio S and Theorem 4's test, for returns in units of their Brownian deviation.
fn as_published(returns: &[f64], window: usize) -> (f64, Outcome) {
    let k = window as f64;
    let tent = |x: f64| x.min(1.0 - x).max(0.0);
    let (g, h) =
        (pre_average(returns, window, tent), pre_average(returns, window, |x| tent(2.0 * x)));
    let limit = 7.0 * (k / 12.0).sqrt() * (STEP_DAYS / TRADING_DAYS_A_YEAR).powf(-0.03);
    let eighth_powers: f64 =
        h.iter().filter(|window| window.level.abs() <= limit).copied().map(no_jump_term).sum();
    let fourth_powers =
        |windows: &[PreAverage]| windows.iter().copied().map(fourth_power).sum::<f64>();
    let denominator = 2.0 * fourth_powers(&h);
    let ratio = fourth_powers(&g) / denominator;
    (ratio, Outcome::of(Ok((ratio - 2.0) * denominator / (k * eighth_powers).sqrt()), tails::lower))
}

/// For any window and piecewise linear weight, whose few kinks act on running sums.
fn pre_average(returns: &[f64], window: usize, weight: impl Fn(f64) -> f64) -> Vec<PreAverage> {
    let at = |j: usize| weight(j as f64 / window as f64);
    let slope = |j: usize| if j == 0 { 0.0 } else { at(j) - at(j - 1) };
    let kinks = |change: &dyn Fn(usize) -> f64| {
        (0..=window)
            .map(|j| (j, change(j)))
            .filter(|(_, size)| size.abs() > 1e-12)
            .collect::<Vec<_>>()
    };
    let (bends, steps) =
        (kinks(&|j| slope(j + 1) - slope(j)), kinks(&|j| slope(j).powi(2) - slope(j + 1).powi(2)));
    let prices = running_sums(returns.iter().copied());
    let (areas, squares) =
        (running_sums(prices.iter().copied()), running_sums(returns.iter().map(|r| r * r)));
    let apply =
        |kinks: &[(usize, f64)], sums: &[f64]| kinks.iter().map(|(j, size)| size * sums[*j]).sum();
    (0..=returns.len() - window)
        .map(|i| PreAverage {
            level: apply(&bends, &areas[i..]),
            noise: apply(&steps, &squares[i..]),
        })
        .collect()
}

fn running_sums(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut sum = 0.0;
    let add = |value| {
        sum += value;
        sum
    };
    [0.0].into_iter().chain(values).map(add).collect()
}

#[cfg(test)]
mod tests {
    use crate::estimate::Triangle;
    use crate::testing::{assert_close, normal_returns};

    #[test]
    fn any_window_agrees_with_the_shipped_triangle_on_an_even_one() {
        let returns = normal_returns(1, 100, 0.1);
        let mut triangle = Triangle::new(12);
        let shipped: Vec<_> = returns.iter().filter_map(|&r| triangle.push(r)).collect();
        let general = super::pre_average(&returns, 12, |x| x.min(1.0 - x).max(0.0));
        assert_eq!(general.len(), shipped.len());
        for (general, shipped) in general.iter().zip(shipped) {
            assert_close(general.level, shipped.level, 1e-8);
            assert_close(general.noise, shipped.noise, 1e-8);
        }
    }
}
