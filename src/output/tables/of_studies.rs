//! The tables of `--pool` and of `study empirical`, each of which is written whole at the end of a run.

use std::io;

use super::Kind::{Count, Date, Number, Text};
use super::of_analysis::bar_cell;
use super::{Table, TakeRow, row};
use crate::detect::Decision;
use crate::empirical::Findings;
use crate::output::InstrumentSpans;

#[rustfmt::skip]
pub static POOLED: Table = Table { name: "pooled", index: 0, groups: &[
    (Text, "symbol span"), (Date, "from to"), (Text, "test"), (Count, "bar_seconds ticks days n"),
    (Number, "statistic p_value"), (Text, "decision reason"), (Number, "ratio standard_error null_ratio zero_share autocorrelation"),
] };

pub fn pooled_rows(pooled: &[InstrumentSpans], take: &mut TakeRow<'_>) -> io::Result<()> {
    for InstrumentSpans { symbol, spans } in pooled {
        for span in spans {
            for test in &span.tests {
                let it = &test.result;
                #[rustfmt::skip]
                let row = row![
                    symbol.as_ref(), &*span.span, span.from, span.to, it.test, bar_cell(it.bar, it.ticks), it.ticks, test.days, test.n,
                    it.statistic, it.p_value, it.decision.name(), it.reason.map(|reason| reason.to_string()),
                    it.ratio, it.standard_error, test.null_ratio, span.zero_share, span.autocorrelation,
                ];
                take(&POOLED, &row)?;
            }
        }
    }
    Ok(())
}

#[rustfmt::skip]
pub static FIGURES: Table = Table { name: "empirical", index: 0, groups: &[
    (Text, "table symbol row column"), (Number, "value standard_error"), (Count, "count"), (Text, "decision"), (Number, "published"),
] };

pub fn figure_rows(findings: &Findings, take: &mut TakeRow<'_>) -> io::Result<()> {
    findings.entries().try_for_each(|entry| {
        let it = entry.figure;
        #[rustfmt::skip]
        let row = row![
            entry.table, entry.symbol, &*it.row, &*it.column, it.value, it.standard_error, it.count,
            it.decision.map(Decision::name), it.published,
        ];
        take(&FIGURES, &row)
    })
}
