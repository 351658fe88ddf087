//! Dumitru and Urga (2011): the size and power of the classic tests, and of their combinations.

mod published;

use rand::RngExt;

use super::Lab;
use super::paths::with_noise;
use super::table::{Cell, Table};
use crate::detect::daily::{CLASSIC, Context};
use crate::detect::intraday::LeeMykland;
use crate::detect::{Outcome, Series};
use crate::sim::Random;
use crate::sim::diffusion::{Diffusion, Model};
use crate::sim::jumps::{ArrivalProcess, Arrivals, Sizes};
use published::{Block, TESTS};

const SECONDS: usize = 23_400;
const BARS: [usize; 5] = [1, 60, 300, 900, 1800];
const COLUMNS: [&str; 5] = ["1 s", "1 min", "5 min", "15 min", "30 min"];
const LEVEL: f64 = 0.05;
const PAPER_DAYS: f64 = 10_000.0;

/// They fill LM's window at 30 minutes.
const WARM_UP_DAYS: usize = 5;
/// One-second returns cost fifty times the rest, so only this share of the days has them.
const DAYS_PER_FINE_DAY: usize = 10;

/// Jumps a day, and the standard deviations of jumps and noise in percent.
#[derive(Clone, Copy, PartialEq)]
struct Case {
    model: Model,
    rate: f64,
    jump: f64,
    noise: f64,
}

const CALM: Case = Case { model: Model::Sv1f, rate: 0.0, jump: 1.5, noise: 0.0 };
const NOISES: [f64; 3] = [0.027, 0.052, 0.08];

struct Day {
    has_jump: bool,
    /// By bar, where it was tested, then in the order of `TESTS`.
    outcomes: [Option<[Outcome; TESTS.len()]>; BARS.len()],
}

pub fn tables(lab: &Lab<'_>) -> Vec<Table> {
    let calm = simulate(lab, CALM);
    let noisy = NOISES.map(|noise| simulate(lab, Case { noise, ..CALM }));
    let noisy_jumps = NOISES.map(|noise| simulate(lab, Case { noise, rate: 0.5, ..CALM }));
    let table = |number: u32, what: &str, design: &str| {
        Table::new(
            format!("Dumitru and Urga, Table {number}: {what}"),
            format!("{design} The 1 s column has a tenth of the days."),
            COLUMNS,
        )
    };
    let size = "Jump-free days rejected at 5%, in percent.";
    let power = "Jump days rejected, in percent, at the critical value that rejects 5% of jump-free days; the errors leave out that value's own.";
    let mut tables = [
        table(2, "size under SV1F", size),
        table(3, "size under SV2F", size),
        table(4, "power by jumps a day", power),
        table(5, "power by jump size", power),
        table(6, "size with noise", size),
        table(7, "power with noise", power),
    ];
    add_size(&mut tables[0], "", &calm, &published::SIZE[0]);
    add_size(
        &mut tables[1],
        "",
        &simulate(lab, Case { model: Model::Sv2f, ..CALM }),
        &published::SIZE[1],
    );
    for (rate, block) in [0.118, 0.5, 1.0, 2.0].into_iter().zip(&published::POWER_BY_RATE) {
        add_power(
            &mut tables[2],
            &format!("{rate} a day, "),
            [&calm, &simulate(lab, Case { rate, ..CALM })],
            rate,
            block,
        );
    }
    for (jump, block) in [0.5, 1.0, 1.5, 2.0].into_iter().zip(&published::POWER_BY_SIZE) {
        add_power(
            &mut tables[3],
            &format!("{jump}%, "),
            [&calm, &simulate(lab, Case { rate: 0.5, jump, ..CALM })],
            0.5,
            block,
        );
    }
    for (index, noise) in NOISES.iter().enumerate() {
        let label = format!("{noise}%, ");
        add_size(&mut tables[4], &label, &noisy[index], &published::NOISY_SIZE[index]);
        add_power(
            &mut tables[5],
            &label,
            [&noisy[index], &noisy_jumps[index]],
            0.5,
            &published::NOISY_POWER[index],
        );
    }
    tables.into_iter().chain([rules(&noisy_jumps[1])]).collect()
}

fn outcomes(
    days: &[Day],
    test: usize,
    bar: usize,
    has_jump: bool,
) -> impl Iterator<Item = Outcome> {
    days.iter()
        .filter(move |day| day.has_jump == has_jump)
        .filter_map(move |day| Some(day.outcomes[bar]?[test]))
}

fn add_size(table: &mut Table, label: &str, days: &[Day], published: &Block) {
    for (test, name) in TESTS.iter().enumerate() {
        let cell = |bar| {
            Cell::rejections(outcomes(days, test, bar, false), LEVEL)
                .beside_rate(published[test][bar], PAPER_DAYS)
        };
        table.row(format!("{label}{name}"), (0..BARS.len()).map(cell));
    }
}

fn add_power(
    table: &mut Table,
    label: &str,
    [calm, jumpy]: [&[Day]; 2],
    rate: f64,
    published: &Block,
) {
    for (test, name) in TESTS.iter().enumerate() {
        let cell = |bar| {
            // Far from the null's centre p-values round to 0 or 1, so days are ranked by their statistics.
            let evidence = |outcome: Outcome| {
                outcome.statistic.map_or(f64::MIN, |statistic| match *name {
                    "aj_threshold" | "aj_power" => -statistic,
                    "jo" => statistic.abs(),
                    _ => statistic,
                })
            };
            let mut null: Vec<f64> = outcomes(calm, test, bar, false).map(evidence).collect();
            null.sort_by(|a, b| b.total_cmp(a));
            let critical = null[(LEVEL * null.len() as f64) as usize];
            Cell::rate(outcomes(jumpy, test, bar, true).map(|outcome| evidence(outcome) > critical))
                .beside_rate(published[test][bar], jump_days(rate))
        };
        table.row(format!("{label}{name}"), (0..BARS.len()).map(cell));
    }
}

fn jump_days(rate: f64) -> f64 {
    -PAPER_DAYS * (-rate).exp_m1()
}

fn rules(days: &[Day]) -> Table {
    let design = "An anchor and one of two witnesses, each at 5%, with 0.5 jumps a day and noise of 0.052%. In percent.";
    let mut table = Table::new(
        "Dumitru and Urga, Tables 8 to 10: combined tests",
        design,
        ["Jump days found", "Jump-free days rejected"],
    );
    for (members, [found, spurious]) in published::RULES {
        let rejects = |day: &Day, (name, minutes): (&str, u32)| {
            let test = TESTS.iter().position(|test| *test == name)?;
            Some(
                day.outcomes[BARS.iter().position(|&bar| bar == 60 * minutes as usize)?]?[test]
                    .p_value?
                    < LEVEL,
            )
        };
        let confirms = |day: &Day| {
            let [anchor, first, second] = members.map(|member| rejects(day, member) == Some(true));
            anchor && (first || second)
        };
        let rate =
            |has_jump| Cell::rate(days.iter().filter(|day| day.has_jump == has_jump).map(confirms));
        let [anchor, first, second] = members.map(|(name, minutes)| format!("{name} {minutes}m"));
        let cells = [
            rate(true).beside_rate(found, jump_days(0.5)),
            rate(false).beside_rate(spurious, PAPER_DAYS - jump_days(0.5)),
        ];
        table.row(format!("{anchor} and ({first} or {second})"), cells);
    }
    table
}

fn simulate(lab: &Lab<'_>, case: Case) -> Vec<Day> {
    let Case { model, rate, jump, noise } = case;
    lab.in_runs_of_days(
        &format!("{model:?}, {rate} jumps of {jump}%, noise {noise}%"),
        |days, random| {
            let mut diffusion = Diffusion::new(model, random);
            let mut arrivals = ArrivalProcess::new(Arrivals::poisson(rate), random);
            let mut earlier: [Vec<f64>; BARS.len()] = Default::default();
            let fine_days = WARM_UP_DAYS + days.div_ceil(DAYS_PER_FINE_DAY);
            let mut simulated = Vec::new();
            for number in 0..WARM_UP_DAYS + days {
                let mut returns: Vec<f64> = (0..SECONDS)
                    .map(|_| diffusion.step(1.0 / SECONDS as f64, 1.0, random))
                    .collect();
                let has_jump = arrivals.add_to(
                    &mut returns,
                    1.0,
                    Sizes::Normal { mean: 0.0, sd: jump / 100.0 },
                    random,
                ) > 0;
                // Coarser bars share their prices, and so their noise, with the finest that is used.
                let finest = if number < fine_days { 0 } else { 1 };
                let observed = with_noise(summed(&returns, BARS[finest]), noise / 100.0, random);
                let mut day = Day { has_jump, outcomes: [None; BARS.len()] };
                for bar in finest..BARS.len() {
                    let series = Series::from_bars(
                        summed(&observed, BARS[bar] / BARS[finest]),
                        Vec::new(),
                        0,
                    );
                    day.outcomes[bar] =
                        (number >= WARM_UP_DAYS).then(|| test(&series, &earlier[bar], random));
                    earlier[bar].extend(series.returns());
                }
                simulated.push(day);
            }
            simulated.split_off(WARM_UP_DAYS)
        },
    )
}

fn summed(returns: &[f64], factor: usize) -> Vec<f64> {
    returns.chunks(factor).map(|bar| bar.iter().sum()).collect()
}

fn test(series: &Series, earlier: &[f64], random: &mut Random) -> [Outcome; TESTS.len()] {
    let context = Context {
        earlier,
        window: LeeMykland::usual_window(series.returns().len()),
        parameters: &Default::default(),
        seed: random.random(),
    };
    TESTS.map(|wanted| {
        let test = CLASSIC.iter().find(|(name, _)| *name == wanted);
        test.expect("the paper's tests are among the classic ones").1(series, &context)
    })
}
