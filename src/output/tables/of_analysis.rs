//! The tables of `analyze`, whose days have labels and no dates.

use std::io;

use super::Kind::{Count, Flag, Number, Text};
use super::{Cell, Table, TakeRow, row};
use crate::detect::assessment::ready::Analysis;
use crate::event::{Measures, TestResult};
use crate::market::Symbol;

pub static ANALYSIS_TABLES: [&Table; 4] = [&TESTS, &MEASURES, &RULES, &FACTORS];

#[rustfmt::skip]
static TESTS: Table = Table { name: "tests", index: 0, groups: &[
    (Text, "symbol day test"), (Count, "bar_seconds"), (Number, "statistic p_value"), (Text, "decision reason"), (Count, "at_bar"),
    (Number, "ratio standard_error"),
] };

pub(super) fn test_cells<'a>([symbol, day]: [Cell<'a>; 2], it: &TestResult) -> [Cell<'a>; 11] {
    row![
        symbol,
        day,
        it.test,
        it.bar,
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
] };

pub(super) const MEASURE_COLUMNS: &str = "zero_share empty_share rv bv minrv medrv truncated_rv threshold_rv \
    preaveraged_rv preaveraged_iv noise_variance tripower_quarticity quadpower_quarticity minrq medrq downside_rv upside_rv";

#[rustfmt::skip]
pub(super) fn measure_cells<'a>([symbol, day]: [Cell<'a>; 2], it: &Measures) -> [Cell<'a>; 22] {
    row![
        symbol, day, it.bar, it.n, it.stale, it.zero_share, it.empty_share, it.rv, it.bv, it.minrv, it.medrv,
        it.truncated_rv, it.threshold_rv, it.preaveraged_rv, it.preaveraged_iv, it.noise_variance,
        it.tripower_quarticity, it.quadpower_quarticity, it.minrq, it.medrq, it.downside_rv, it.upside_rv,
    ]
}

static RULES: Table = Table {
    name: "rules",
    index: 2,
    groups: &[(Text, "symbol day rule"), (Count, "bar_seconds"), (Text, "decision")],
};

static FACTORS: Table = Table {
    name: "factors",
    index: 3,
    groups: &[(Text, "symbol"), (Count, "bar"), (Number, "factor")],
};

pub fn analysis_rows(
    symbol: Option<&Symbol>,
    day: Option<&str>,
    analysis: &Analysis,
    take: &mut TakeRow<'_>,
) -> io::Result<()> {
    let (it, key) = (&analysis.assessment, || row![symbol, day]);
    it.tests.iter().try_for_each(|test| take(&TESTS, &test_cells(key(), test)))?;
    for grid in &it.measures {
        take(&MEASURES, &[&measure_cells(key(), grid)[..], &row![analysis.jump_share]].concat())?;
    }
    it.rules.iter().try_for_each(|rule| {
        take(&RULES, &row![symbol, day, rule.rule, rule.bar, rule.decision.name()])
    })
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
