//! The results of `--pool` on standard output.

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde::Serialize;

use crate::detect::Decision;
use crate::detect::pool::{PooledResult, PooledSpan};
use crate::figures::{self, MISSING, counted};
use crate::market::Symbol;

/// The spans are listed one by one up to this many, as a longer table is not read.
const MOST_LISTED: usize = 80;

/// The tests that the table of spans has a column for, with their headings.
const LISTED_TESTS: [(&str, &str); 6] = [
    ("aj_preaveraged", "Pre-averaged S"),
    ("finite_activity", "Finite S"),
    ("infinite_activity", "Infinite S'"),
    ("infinite_variation", "Kong"),
    ("tricity", "Tricity"),
    ("clustering", "Clustering"),
];

/// One instrument's pooled spans.
#[derive(Clone, Debug)]
pub struct InstrumentSpans {
    /// `None` for returns without a symbol.
    pub symbol: Option<Symbol>,
    pub spans: Vec<PooledSpan>,
}

/// One span as `--json` prints it.
#[derive(Serialize)]
#[serde(tag = "type", rename = "pooled")]
struct Line<'a> {
    symbol: Option<&'a Symbol>,
    #[serde(flatten)]
    span: &'a PooledSpan,
}

pub fn write_pooled(
    out: &mut impl Write,
    pooled: &[InstrumentSpans],
    is_json: bool,
) -> io::Result<()> {
    let lines: Vec<Line<'_>> = (pooled.iter())
        .flat_map(|it| it.spans.iter().map(|span| Line { symbol: it.symbol.as_ref(), span }))
        .collect();
    if is_json {
        return lines.iter().try_for_each(|line| writeln!(out, "{}", serde_json::to_string(line)?));
    }
    let Some(first) = lines.first() else { return Ok(()) };
    write_spans(out, &lines)?;
    let mut table =
        figures::table(["Test", "Rejected", "Kept", "Undecided", "Most common reason"], 1..=3);
    for (place, test) in first.span.tests.iter().enumerate() {
        let results: Vec<&PooledResult> =
            lines.iter().map(|line| &line.span.tests[place]).collect();
        let count = |decision| {
            results.iter().filter(|it| it.result.decision == decision).count().to_string()
        };
        let counts = [Decision::Reject, Decision::Keep, Decision::Undecided].map(count);
        table.add_row([
            test.result.test,
            &counts[0],
            &counts[1],
            &counts[2],
            &most_common_reason(&results),
        ]);
    }
    writeln!(
        out,
        "The decisions on {}:\n{}\n",
        counted(lines.len() as u64, "span"),
        table.trim_fmt()
    )
}

fn write_spans(out: &mut impl Write, lines: &[Line<'_>]) -> io::Result<()> {
    let headings =
        ["Symbol", "Span", "Days", "Zeros"].into_iter().chain(LISTED_TESTS.map(|it| it.1));
    let mut table = figures::table(headings, 2..4 + LISTED_TESTS.len());
    for Line { symbol, span } in lines.iter().take(MOST_LISTED) {
        let days = span.tests.iter().map(|test| test.days).max().unwrap_or(0);
        let zeros =
            span.zero_share.map_or(MISSING.to_owned(), |share| format!("{:.1}%", 100.0 * share));
        let key = [
            symbol.map_or(MISSING.to_owned(), Symbol::to_string),
            span.span.clone(),
            days.to_string(),
            zeros,
        ];
        let test = |(name, _)| {
            span.tests
                .iter()
                .find(|it| it.result.test == name)
                .map_or(String::new(), |test| cell(test, days))
        };
        table.add_row(key.into_iter().chain(LISTED_TESTS.map(test)));
    }
    writeln!(out, "{}", table.trim_fmt())?;
    writeln!(
        out,
        "A figure is a test's ratio beside its value under the null, or else its statistic. With * it rejects, and with ? it is undecided."
    )?;
    if lines.len() > MOST_LISTED {
        writeln!(
            out,
            "These are the first {MOST_LISTED} of {} spans; --out DIR writes them all.",
            figures::count(lines.len() as u64)
        )?;
    }
    writeln!(out)
}

/// A test's figure in a span of `span_days`, with its own days if it could use far fewer.
fn cell(test: &PooledResult, span_days: usize) -> String {
    let Some(figure) = test.result.ratio.or(test.result.statistic) else {
        return format!("{MISSING} ?");
    };
    let mark = match test.result.decision {
        Decision::Reject => '*',
        Decision::Keep => ' ',
        Decision::Undecided => '?',
    };
    let null = test.null_ratio.map(|null| format!(" vs {null:.2}")).unwrap_or_default();
    let days =
        (2 * test.days < span_days).then(|| format!(" on {}", counted(test.days as u64, "day")));
    format!("{figure:.2}{null}{} {mark}", days.unwrap_or_default())
}

fn most_common_reason(results: &[&PooledResult]) -> String {
    let mut counts = BTreeMap::<String, usize>::new();
    for reason in results.iter().filter_map(|it| it.result.reason) {
        *counts.entry(reason.to_string()).or_default() += 1;
    }
    counts.into_iter().max_by_key(|(_, count)| *count).map(|(reason, _)| reason).unwrap_or_default()
}
