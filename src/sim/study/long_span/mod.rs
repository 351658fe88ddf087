//! The long-span tests: the paper's tables, and this project's forms beside the published ones.

mod designs;
mod paper;

use super::Lab;
use super::table::{Cell, Table};
use crate::detect::long_span::published::{self, Spans};
use crate::detect::long_span::{self, History};
use crate::detect::{Outcome, Series};
use crate::sim::Random;
use crate::sim::jumps::{ArrivalProcess, Arrivals, Jumps, Sizes};
use designs::{BARS, Design};

const PERCENT_JUMPS: Sizes = Sizes::Normal { mean: 0.0, sd: 0.01 };
const HESTON: Design = Design::Heston { correlation: -0.5 };

const CASES: [(&str, Design, Jumps); 12] = [
    ("Heston, ρ 0", Design::Heston { correlation: 0.0 }, Jumps::None),
    ("Heston, ρ -0.5", HESTON, Jumps::None),
    ("Heston, ρ -0.75", Design::Heston { correlation: -0.75 }, Jumps::None),
    ("Stock", Design::Stock, Jumps::None),
    ("Stock with a steep open", Design::SteepOpen, Jumps::None),
    ("Stock with wild volatility", Design::Wild, Jumps::None),
    (
        "Heston, ρ -0.5",
        HESTON,
        Jumps::Compound(Arrivals::poisson(0.3), Sizes::Exponential { mean: 0.2 }),
    ),
    (
        "Heston, ρ -0.5",
        HESTON,
        Jumps::Compound(Arrivals::poisson(0.3), Sizes::Normal { mean: 0.0, sd: 0.2 }),
    ),
    (
        "Heston, ρ -0.5",
        HESTON,
        Jumps::Compound(Arrivals::hawkes(0.3, 3.0, 2.0), Sizes::Exponential { mean: 0.2 }),
    ),
    ("Stock", Design::Stock, Jumps::Compound(Arrivals::poisson(0.1), PERCENT_JUMPS)),
    (
        "Stock",
        Design::Stock,
        Jumps::Compound(Arrivals::poisson(0.1), Sizes::Exponential { mean: -0.01 }),
    ),
    ("Stock", Design::Stock, Jumps::Compound(Arrivals::hawkes(0.1, 3.0, 2.0), PERCENT_JUMPS)),
];

/// What one simulated history of 600 days gives.
struct Outcomes {
    /// After 20, 60 and 250 days.
    tricity: [Outcome; 3],
    tricity_paper: Outcome,
    /// `skew`, `mean_jump` and `clustering` after 250 days, then the paper's excitation tests.
    others: [Outcome; 5],
}

pub fn tables(lab: &Lab<'_>) -> Vec<Table> {
    let mut tricity = Table::new(
        "This project's tricity beside the published one",
        "Histories rejected, in percent, at 10% unless stated. A stock has 1% of volatility a day, \
         with a slow and a fast factor, leverage and a U-shape. The published test has T = 60.",
        [
            "20 days",
            "60 days",
            "250 days",
            "250 days, at 1%",
            "tricity_paper",
            "tricity_paper, at 1%",
        ],
    );
    let mut others = Table::new(
        "This project's tests of direction and clustering beside the published ones",
        "The same histories rejected at 10%, in percent: 250 days for the first three tests, 600 for the published ones.",
        ["skew", "mean_jump", "clustering", "excitation_paper", "excitation_squared_paper"],
    );
    for (name, design, jumps) in CASES {
        let label = format!("{name}, {jumps}");
        let paths = lab.replicate(&label, |random| {
            test(with_jumps(design.returns(600, random), jumps, random))
        });
        let rate = |level, pick: &dyn Fn(&Outcomes) -> Outcome| {
            Cell::rejections(paths.iter().map(pick), level)
        };
        let by_days = [0, 1, 2].map(|span| rate(0.1, &|path| path.tricity[span]));
        let rest = [
            rate(0.01, &|path| path.tricity[2]),
            rate(0.1, &|path| path.tricity_paper),
            rate(0.01, &|path| path.tricity_paper),
        ];
        tricity.row(&label, by_days.into_iter().chain(rest));
        others.row(label, (0..5).map(|test| rate(0.1, &|path| path.others[test])));
    }
    paper::tables(lab).into_iter().chain([tricity, others]).collect()
}

fn with_jumps(mut returns: Vec<f64>, jumps: Jumps, random: &mut Random) -> Vec<f64> {
    if let Jumps::Compound(arrivals, sizes) = jumps {
        let days = (returns.len() / BARS) as f64;
        ArrivalProcess::new(arrivals, random).add_to(&mut returns, days, sizes, random);
    }
    returns
}

fn test(returns: Vec<f64>) -> Outcomes {
    let (mut history, mut days) = (History::new(BARS), returns.chunks(BARS));
    let tricity = [20, 60, 250].map(|wanted| {
        for day in days.by_ref().take(wanted - history.days()) {
            history.push(&Series::from_bars(day.to_vec(), Vec::new(), 0));
        }
        long_span::tricity(&history)
    });
    let spans = Spans::from_returns(returns, 600, 60, &Default::default());
    let others = [
        long_span::skew(&history),
        long_span::mean_jump(&history),
        long_span::clustering(&history),
        published::excitation(&spans),
        published::excitation_squared(&spans),
    ];
    Outcomes { tricity, tricity_paper: published::tricity(&spans), others }
}
