//! Corradi, Silvapulle and Swanson (2018), Tables 1 to 7, on five-minute bars.

use super::designs::{BARS, Design};
use super::with_jumps;
use crate::detect::long_span::published::{self, PublishedTest, Spans};
use crate::sim::jumps::{Arrivals, Jumps, Sizes};
use crate::sim::study::Lab;
use crate::sim::study::table::{Cell, Table};

/// The short spans T; the long one is ten times as long.
const SPANS: [usize; 3] = [60, 90, 130];
const LEVEL: f64 = 0.1;
const PAPER_PATHS: f64 = 1000.0;

const TABLES: [(&str, PublishedTest); 7] = [
    ("size of tricity_paper", published::tricity),
    ("power of tricity_paper", published::tricity),
    ("size and power of mean_jump_paper", published::mean_jump),
    ("size of excitation_paper", published::excitation),
    ("power of excitation_paper", published::excitation),
    ("size of excitation_squared_paper", published::excitation_squared),
    ("power of excitation_squared_paper", published::excitation_squared),
];

/// A row: its table's number, its jumps, and the published rates at each span.
type Row = (usize, Jumps, [f64; 3]);

const fn poisson(rate: f64, sizes: Sizes) -> Jumps {
    Jumps::Compound(Arrivals::poisson(rate), sizes)
}

const fn hawkes(decay: f64, excitation: f64, sizes: Sizes) -> Jumps {
    Jumps::Compound(Arrivals::hawkes(0.3, decay, excitation), sizes)
}

const RISES_04: Sizes = Sizes::Exponential { mean: 0.4 };
const RISES_02: Sizes = Sizes::Exponential { mean: 0.2 };
const NORMAL_02: Sizes = Sizes::Normal { mean: 0.0, sd: 0.2 };
const NORMAL_04: Sizes = Sizes::Normal { mean: 0.0, sd: 0.4 };

/// The rows by their leverage and volatility of variance, so that they can share a diffusion.
const ROWS: [(f64, f64, &[Row]); 5] = [
    (
        0.0,
        0.5,
        &[
            (1, Jumps::None, [9.2, 14.6, 22.4]),
            (2, poisson(0.3, RISES_04), [99.8, 100.0, 100.0]),
            (2, poisson(0.3, RISES_02), [90.6, 96.8, 99.2]),
            (2, poisson(0.3, NORMAL_02), [56.0, 67.2, 71.2]),
            (2, poisson(0.3, NORMAL_04), [92.0, 94.8, 96.6]),
            (2, hawkes(3.0, 2.0, RISES_02), [99.4, 99.6, 100.0]),
            (2, hawkes(3.0, 2.0, NORMAL_02), [75.8, 81.8, 84.4]),
            (6, poisson(0.3, RISES_04), [17.0, 15.6, 17.0]),
            (6, poisson(0.3, RISES_02), [67.0, 71.6, 79.8]),
            (7, hawkes(3.0, 2.0, RISES_02), [36.0, 39.2, 45.4]),
        ],
    ),
    (
        -0.25,
        0.5,
        &[
            (1, Jumps::None, [9.0, 15.8, 21.8]),
            (3, poisson(0.3, NORMAL_02), [7.0, 7.8, 10.0]),
            (3, hawkes(5.0, 4.0, NORMAL_02), [6.0, 8.0, 8.2]),
            (3, poisson(0.3, RISES_02), [18.2, 27.2, 36.6]),
            (3, poisson(0.5, RISES_02), [41.4, 50.8, 65.0]),
            (3, poisson(0.7, RISES_02), [58.0, 74.2, 87.0]),
            (3, poisson(0.3, Sizes::Normal { mean: 0.5, sd: 0.2 }), [13.8, 19.0, 22.6]),
            (4, poisson(0.3, RISES_02), [11.4, 13.8, 13.0]),
            (4, poisson(0.5, RISES_02), [8.8, 9.8, 11.4]),
            (4, poisson(0.7, RISES_02), [8.8, 12.8, 12.2]),
            (5, hawkes(3.0, 2.0, RISES_02), [57.0, 56.0, 55.4]),
            (5, hawkes(5.0, 4.0, RISES_02), [41.8, 42.0, 42.2]),
            (5, hawkes(7.0, 5.0, RISES_02), [33.2, 34.2, 32.4]),
        ],
    ),
    (-0.5, 0.5, &[(1, Jumps::None, [13.4, 27.2, 53.4])]),
    (-0.5, 0.25, &[(1, Jumps::None, [3.8, 9.2, 16.6])]),
    (-0.75, 0.25, &[(1, Jumps::None, [3.4, 13.8, 41.2])]),
];

pub fn tables(lab: &Lab<'_>) -> Vec<Table> {
    let design = "Histories rejected at 10%, in percent, under the paper's Heston model with leverage ρ and volatility of variance ζ.";
    let table = |(index, (what, _))| {
        Table::new(
            format!("Corradi, Silvapulle and Swanson, Table {}: {what}", index + 1),
            design,
            SPANS.map(|days| format!("T = {days}")),
        )
    };
    let mut tables: Vec<Table> =
        TABLES.iter().enumerate().map(|(index, entry)| table((index, *entry))).collect();
    for (correlation, vol, rows) in ROWS {
        let name = format!("ρ {correlation}, ζ {vol}");
        let paths = lab.replicate(&name, |random| {
            let diffusion = Design::Paper { correlation, vol }.returns(10 * SPANS[2], random);
            let outcomes = |&(table, jumps, _): &Row| {
                let returns = with_jumps(diffusion.clone(), jumps, random);
                SPANS.map(|days| {
                    TABLES[table - 1].1(&Spans::from_returns(
                        returns[..10 * days * BARS].to_vec(),
                        10 * days,
                        days,
                        &Default::default(),
                    ))
                })
            };
            rows.iter().map(outcomes).collect::<Vec<_>>()
        });
        for (index, (table, jumps, published)) in rows.iter().enumerate() {
            let cell = |span: usize| {
                Cell::rejections(paths.iter().map(|path| path[index][span]), LEVEL)
                    .beside_rate(published[span], PAPER_PATHS)
            };
            tables[table - 1].row(format!("{name}, {jumps}"), (0..SPANS.len()).map(cell));
        }
    }
    tables
}
