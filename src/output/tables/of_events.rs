//! The tables of a replay, a daemon or a state.

use std::io;

use super::Kind::{Count, Date, Flag, Number, Text, Time, UtcTick, UtcTime};
use super::of_analysis::{
    CLASSIC_COLUMNS, MEASURE_COLUMNS, SPLIT_COLUMNS, measure_cells, rule_cells, signature_cells,
    split_cells, test_cells,
};
use super::{Kind, Table, TakeRow, row};
use crate::event::{Day, Event, GapCause, MarketShock, Move, Shock, Window};
use crate::market::{BarLength, Symbol};
use crate::monitor::Bar;
use crate::universe::Report;

/// The tables of a run, in the order of their indices. That of the bars is the last.
pub fn event_tables(has_rolling: bool) -> [&'static Table; 10] {
    let bars = if has_rolling { &ROLLING_BARS } else { &BARS };
    [&SHOCKS, &MARKET, &JUMPS, &DAYS, &TESTS, &MEASURES, &FACTORS, &RULES, &SIGNATURE, bars]
}

#[rustfmt::skip]
static SHOCKS: Table = Table { name: "shocks", index: 0, groups: &[
    (Text, "id symbol"), (Time, "time from"), (Number, "return price_before price_after"), (Text, "across"),
    (Number, "score once_in_days"), (Count, "days_seen"), (Date, "largest_since"), (Text, "episode"), (Flag, "escalates"),
    (Time, "tick_time"), (Flag, "jump"), (Text, "possible_split release"),
    (UtcTime, "time_utc"), (UtcTick, "from_utc tick_time_utc"),
    (Text, "window whole_window"), (Time, "whole_from"), (Number, "whole_price_before whole_return"), (UtcTick, "whole_from_utc"),
] };

fn shock(it: &Shock, take: &mut TakeRow<'_>) -> io::Result<()> {
    // A spreadsheet would take the ratio of a split for a time of day.
    let split = it.possible_split.as_ref().map(|ratio| ratio.replace(':', " for "));
    let whole = it.whole;
    #[rustfmt::skip]
    let row = row![
        &*it.id, &it.symbol, it.time, it.from, it.log_return, it.price_before, it.price_after, it.across.map(GapCause::name),
        it.score, it.once_in_days, it.days_seen, it.largest_since, &*it.episode, it.escalates,
        it.tick_time, it.jump, split, it.release.as_deref(), it.time, it.from, it.tick_time,
        it.window.map(Window::name), whole.map(|it| it.window.name()), whole.map(|it| it.from),
        whole.map(|it| it.price_before), whole.map(|it| it.log_return), whole.map(|it| it.from),
    ];
    take(&SHOCKS, &row)
}

#[rustfmt::skip]
static MARKET: Table = Table { name: "market", index: 1, groups: &[
    (Text, "type id group"), (Time, "time"), (Count, "members active"), (Number, "return"),
    (Text, "largest_symbol"), (Number, "largest_return"), (Text, "episode"),
    (Flag, "escalates"), (Text, "release symbols"), (UtcTime, "time_utc"), (Number, "once_in_days"),
] };

fn market(
    event: &Event,
    (active, release): (usize, &Option<String>),
    whole: Option<&MarketShock>,
    take: &mut TakeRow<'_>,
) -> io::Result<()> {
    let symbols = Vec::from_iter(event.symbols().iter().map(Symbol::as_str));
    #[rustfmt::skip]
    let row = row![
        event.kind(), event.id(), event.group(), event.time(), symbols.len(), active, event.log_return(),
        whole.map(|it| &it.largest.symbol), whole.map(|it| it.largest.log_return), event.episode(),
        whole.map(|it| it.escalates), release.as_deref(), symbols.join(" "), event.time(), whole.map(|it| it.once_in_days),
    ];
    take(&MARKET, &row)
}

#[rustfmt::skip]
static JUMPS: Table = Table { name: "jumps", index: 2, groups: &[
    (Text, "type symbol"), (Time, "time"), (Count, "bar_seconds"),
    (Number, "return sigmas textbook_sigmas p_value price_before price_after"),
    (Text, "detector"), (Flag, "calibrated abd lm"), (Text, "release"), (UtcTime, "time_utc"),
] };

fn jump(kind: &str, it: &Move, take: &mut TakeRow<'_>) -> io::Result<()> {
    #[rustfmt::skip]
    let row = row![
        kind, &it.symbol, it.time, it.bar,
        it.log_return, it.sigmas, it.textbook_sigmas, it.p_value, it.price_before, it.price_after,
        it.detector.name(), it.flags.calibrated, it.flags.abd, it.flags.lm, it.release.as_deref(), it.time,
    ];
    take(&JUMPS, &row)
}

#[rustfmt::skip]
static DAYS: Table = Table { name: "days", index: 3, groups: &[
    (Text, "symbol"), (Date, "date"), (Text, "verdict reason"), (Count, "ticks"), (Number, "open close coverage"),
    (Count, "jumps bursts flags"), (Number, "jump_share rv_5m bv_5m medrv_5m"), (Count, "shocks"),
    (Number, "largest_move once_in_days continuous_rv_5m jump_rv_5m downside_rv_5m upside_rv_5m"),
    (Number, "continuous_variation_5m jump_variation_5m signed_jump_variation_5m"),
] };

#[rustfmt::skip]
static TESTS: Table = Table { name: "tests", index: 4, groups: &[
    (Text, "symbol"), (Date, "date"), (Text, "test"), (Count, "bar_seconds"), (Number, "statistic p_value"),
    (Text, "decision reason"), (Count, "at_bar"), (Number, "ratio standard_error"), (Count, "ticks"),
] };

#[rustfmt::skip]
static MEASURES: Table = Table { name: "measures", index: 5, groups: &[
    (Text, "symbol"), (Date, "date"), (Count, "bar_seconds n"), (Flag, "stale"), (Number, MEASURE_COLUMNS),
    (Number, SPLIT_COLUMNS), (Count, "ticks"),
] };

#[rustfmt::skip]
static FACTORS: Table = Table { name: "factors", index: 6, groups: &[
    (Text, "symbol"), (Date, "date"), (Count, "bar"), (Text, "end"), (Number, "factor"),
] };

#[rustfmt::skip]
static RULES: Table = Table { name: "rules", index: 7, groups: &[
    (Text, "symbol"), (Date, "date"), (Text, "rule"), (Count, "bar_seconds"), (Text, "decision"),
] };

#[rustfmt::skip]
static SIGNATURE: Table = Table { name: "signature", index: 8, groups: &[
    (Text, "symbol"), (Date, "date"), (Count, "bar_seconds"), (Number, "rv"), (Text, CLASSIC_COLUMNS),
] };

fn day(it: &Day, take: &mut TakeRow<'_>) -> io::Result<()> {
    let (grid, parts) =
        (it.assessment.measures_at(BarLength::FIVE_MINUTES), it.parts_of_variance());
    let [rv, bv, medrv, down, up] =
        grid.map_or([None; 5], |it| [it.rv, it.bv, it.medrv, it.downside_rv, it.upside_rv]);
    let split = grid.map(|grid| it.assessment.split_variance(grid)).unwrap_or_default();
    #[rustfmt::skip]
    let row = row![
        &it.symbol, it.date, it.verdict.name(), &*it.reason, it.ticks, it.open, it.close, it.coverage,
        it.jumps, it.bursts, it.flags, it.jump_share, rv, bv, medrv, it.shocks,
        it.largest_move, it.once_in_days, parts.map(|it| it[0]), parts.map(|it| it[1]), down, up,
        split.continuous, split.jumps, split.signed_jumps,
    ];
    take(&DAYS, &row)?;
    let key = || row![&it.symbol, it.date];
    for test in &it.assessment.tests {
        take(&TESTS, &[&test_cells(key(), test)[..], &row![test.ticks]].concat())?;
    }
    for grid in &it.assessment.measures {
        take(
            &MEASURES,
            &[
                &measure_cells(key(), grid)[..],
                &split_cells(&it.assessment, grid),
                &row![grid.ticks],
            ]
            .concat(),
        )?;
    }
    for rule in &it.assessment.rules {
        take(&RULES, &rule_cells(key(), rule))?;
    }
    for point in &it.assessment.signature {
        take(&SIGNATURE, &signature_cells(key(), point))?;
    }
    (1usize..).zip(&it.assessment.factors).try_for_each(|(bar, factor)| {
        take(
            &FACTORS,
            &row![&it.symbol, it.date, bar, factor.end.map(|end| end.to_string()), factor.factor],
        )
    })
}

/// The last group is that of the rolling estimators.
#[rustfmt::skip]
static BAR_COLUMNS: [(Kind, &str); 7] = [
    (Text, "symbol"), (Time, "time"), (Number, "price return sigma"), (UtcTime, "time_utc"),
    (Number, "lm_statistic lm_threshold abd_statistic abd_threshold"), (Date, "date"),
    (Number, "rv bipower threshold preaveraged local"),
];

static BARS: Table = Table { name: "bars", index: 9, groups: BAR_COLUMNS.split_at(6).0 };
static ROLLING_BARS: Table = Table { name: "bars", index: 9, groups: &BAR_COLUMNS };

fn bar(it: &Bar, take: &mut TakeRow<'_>) -> io::Result<()> {
    let [lm, abd] = it.context.textbook_sigmas;
    let [lm_threshold, abd_threshold] = it.context.textbook_thresholds;
    let [rv, bipower, threshold, preaveraged, local] = it
        .variance
        .as_deref()
        .map_or([None; 5], |it| [it.realized, it.bipower, it.threshold, it.preaveraged, it.local]);
    #[rustfmt::skip]
    let row = row![
        &it.symbol, it.time, it.price, it.context.has_return.then_some(it.log_return), it.sigma, it.time,
        lm, lm_threshold, abd, abd_threshold, it.date, rv, bipower, threshold, preaveraged, local,
    ];
    take(&BARS, &row)
}

pub fn event_rows(report: &Report, take: &mut TakeRow<'_>) -> io::Result<()> {
    match report {
        Report::Bar(it) => bar(it, take),
        Report::Event(Event::Shock(it)) => shock(it, take),
        Report::Event(event @ Event::MarketShock(it)) => {
            market(event, (it.active, &it.release), Some(it), take)
        }
        Report::Event(event @ Event::Cojump(it)) => {
            market(event, (it.active, &it.release), None, take)
        }
        Report::Event(event @ (Event::Jump(it) | Event::Burst(it) | Event::Flag(it))) => {
            jump(event.kind(), it, take)
        }
        Report::Event(Event::Day(it)) => day(it, take),
        _ => Ok(()),
    }
}
