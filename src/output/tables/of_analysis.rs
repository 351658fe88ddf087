//! The tables of `analyze`. Their `day` is the input's own label, and their last column has it as a date if it is one.

use std::io;

use super::Kind::{Count, Date, Flag, Number, Text};
use super::{Cell, Table, TakeRow, row};
use crate::detect::assessment::ready::{Analysis, DayLabel};
use crate::event::{Assessment, Measures, RuleResult, SignaturePoint, TestResult};
use crate::market::{BarLength, Symbol};

pub static ANALYSIS_TABLES: [&Table; 5] = [&TESTS, &MEASURES, &RULES, &FACTORS, &SIGNATURE];

#[rustfmt::skip]
static TESTS: Table = Table { name: "tests", index: 0, groups: &[
    (Text, "symbol day test"), (Count, "bar_seconds"), (Number, "statistic p_value"), (Text, "decision reason"), (Count, "at_bar"),
    (Number, "ratio standard_error"), (Date, "date"),
] };

/// Returns in tick time have no length in seconds.
pub(super) fn bar_cell<'a>(bar: BarLength, ticks: Option<u32>) -> Cell<'a> {
    ticks.is_none().then_some(bar).into()
}

pub(super) fn test_cells<'a>([symbol, day]: [Cell<'a>; 2], it: &TestResult) -> [Cell<'a>; 11] {
    row![
        symbol,
        day,
        it.test,
        bar_cell(it.bar, it.ticks),
        it.statistic,
        it.p_value,
        it.decision.name(),
        it.reason.map(|it| it.to_string()),
        it.at_bar,
        it.ratio,
        it.standard_error
    ]
}

#[rustfmt::skip]
static MEASURES: Table = Table { name: "measures", index: 1, groups: &[
    (Text, "symbol day"), (Count, "bar_seconds n"), (Flag, "stale"), (Number, MEASURE_COLUMNS), (Number, "jump_share"),
    (Number, SPLIT_COLUMNS), (Date, "date"),
] };

pub(super) const MEASURE_COLUMNS: &str = "zero_share empty_share rv bv minrv medrv truncated_rv threshold_rv \
    preaveraged_rv preaveraged_iv noise_variance tripower_quarticity quadpower_quarticity minrq medrq downside_rv upside_rv";

#[rustfmt::skip]
pub(super) fn measure_cells<'a>([symbol, day]: [Cell<'a>; 2], it: &Measures) -> [Cell<'a>; 22] {
    row![
        symbol, day, bar_cell(it.bar, it.ticks), it.n, it.stale, it.zero_share, it.empty_share, it.rv, it.bv, it.minrv, it.medrv,
        it.truncated_rv, it.threshold_rv, it.preaveraged_rv, it.preaveraged_iv, it.noise_variance,
        it.tripower_quarticity, it.quadpower_quarticity, it.minrq, it.medrq, it.downside_rv, it.upside_rv,
    ]
}

pub(super) const SPLIT_COLUMNS: &str = "continuous_variation jump_variation signed_jump_variation";

pub(super) fn split_cells<'a>(day: &Assessment, grid: &Measures) -> [Cell<'a>; 3] {
    let split = day.split_variance(grid);
    row![split.continuous, split.jumps, split.signed_jumps]
}

static RULES: Table = Table {
    name: "rules",
    index: 2,
    groups: &[
        (Text, "symbol day rule"),
        (Count, "bar_seconds"),
        (Text, "decision"),
        (Date, "date"),
    ],
};

pub(super) fn rule_cells<'a>([symbol, day]: [Cell<'a>; 2], it: &RuleResult) -> [Cell<'a>; 5] {
    row![symbol, day, it.rule, it.bar, it.decision.name()]
}

#[rustfmt::skip]
static SIGNATURE: Table = Table { name: "signature", index: 4, groups: &[
    (Text, "symbol day"), (Count, "bar_seconds"), (Number, "rv"), (Text, CLASSIC_COLUMNS), (Date, "date"),
] };

/// Each of these columns has the decision of the test of its name.
pub(super) const CLASSIC_COLUMNS: &str = "bns abd lm aj_threshold aj_power jo minrv medrv cpr pz";

pub(super) fn signature_cells<'a>(
    [symbol, day]: [Cell<'a>; 2],
    it: &SignaturePoint,
) -> Vec<Cell<'a>> {
    let decisions = CLASSIC_COLUMNS.split(' ').map(|test| it.decision(test).name().into());
    row![symbol, day, it.bar, it.rv].into_iter().chain(decisions).collect()
}

static FACTORS: Table = Table {
    name: "factors",
    index: 3,
    groups: &[(Text, "symbol"), (Count, "bar"), (Number, "factor")],
};

pub fn analysis_rows(
    symbol: Option<&Symbol>,
    label: &DayLabel,
    analysis: &Analysis,
    take: &mut TakeRow<'_>,
) -> io::Result<()> {
    let day = &analysis.assessment;
    let key = || row![symbol, label.text.as_deref()];
    let mut take_dated =
        |table, cells: &[Cell<'_>]| take(table, &[cells, &row![label.date]].concat());
    for test in &day.tests {
        take_dated(&TESTS, &test_cells(key(), test))?;
    }
    for grid in &day.measures {
        let cells =
            [&measure_cells(key(), grid)[..], &row![analysis.jump_share], &split_cells(day, grid)];
        take_dated(&MEASURES, &cells.concat())?;
    }
    for rule in &day.rules {
        take_dated(&RULES, &rule_cells(key(), rule))?;
    }
    day.signature
        .iter()
        .try_for_each(|point| take_dated(&SIGNATURE, &signature_cells(key(), point)))
}

pub fn factor_rows(
    symbol: Option<&Symbol>,
    factors: &[f64],
    take: &mut TakeRow<'_>,
) -> io::Result<()> {
    (1usize..)
        .zip(factors)
        .try_for_each(|(bar, factor)| take(&FACTORS, &row![symbol, bar, *factor]))
}
