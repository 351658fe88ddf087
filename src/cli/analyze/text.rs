//! One instrument's analysis as text for people: its last day in full, then all its days in sum.

use std::collections::BTreeMap;
use std::io::{self, Write};

use crate::detect::assessment::ready::{Analysis, Choices, DayLabel};
use crate::detect::daily::CLASSIC;
use crate::detect::{Decision, Undecided};
use crate::event::{Measures, TestResult};
use crate::figures::{self, MISSING, counted};
use crate::market::{BarLength, Symbol};

/// Sums over the days of one bar length.
#[derive(Default)]
struct Signature {
    variance: f64,
    /// The days rejected and the days decided, in the order of `CLASSIC`.
    days: [[u32; 2]; CLASSIC.len()],
}

pub fn write<'a>(
    out: &mut impl Write,
    symbol: Option<&Symbol>,
    analyses: impl Iterator<Item = (&'a DayLabel, Analysis)>,
    choices: Choices<'_>,
) -> io::Result<()> {
    let mut signatures = BTreeMap::<BarLength, Signature>::new();
    let (mut days, mut variance, mut jump_variance, mut last) = (0, 0.0, 0.0, None);
    for (label, analysis) in analyses {
        let rv = analysis.assessment.measures[0].rv.unwrap_or(0.0);
        (days, variance, jump_variance) =
            (days + 1, variance + rv, jump_variance + rv * analysis.jump_share.unwrap_or(0.0));
        let decision =
            |name| analysis.assessment.test(name, choices.bar).map(|result| result.decision);
        signatures
            .entry(choices.bar)
            .or_default()
            .add(rv, |name| decision(name).unwrap_or(Decision::Undecided));
        for point in analysis.assessment.signature.iter().filter(|point| point.bar != choices.bar) {
            signatures
                .entry(point.bar)
                .or_default()
                .add(point.rv.unwrap_or(0.0), |name| point.decision(name));
        }
        last = Some((label, analysis));
    }
    let Some((label, analysis)) = last else { return Ok(()) };

    let name = symbol.map(|symbol| format!("{symbol}, ")).unwrap_or_default();
    let day = label
        .text
        .as_ref()
        .map_or("One day".to_owned(), |label| format!("Day {}", label.escape_debug()));
    let measures = &analysis.assessment.measures[0];
    writeln!(
        out,
        "{name}{day}: {} of {}, tested at {}\n",
        counted(measures.n as u64, "return"),
        choices.bar,
        choices.alpha
    )?;
    writeln!(
        out,
        "{}\n\n{}\n",
        estimates(measures).trim_fmt(),
        tests(&analysis.assessment.tests).trim_fmt()
    )?;
    let mut rules = figures::table(["Combined tests", "Decision"], []);
    rules.add_rows(analysis.assessment.rules.iter().map(|rule| [rule.rule, rule.decision.name()]));
    writeln!(out, "{}\n", rules.trim_fmt())?;

    writeln!(
        out,
        "{name}{}: the share of decided days that each test rejects\n",
        counted(days, "day")
    )?;
    writeln!(out, "{}\n", by_bar_length(&signatures, days).trim_fmt())?;
    if let Some(share) = crate::estimate::finite(jump_variance / variance) {
        writeln!(
            out,
            "Jumps are {:.1}% of the variance: the largest return of each day that medrv rejects.",
            100.0 * share
        )?;
    }
    writeln!(
        out,
        "{}",
        if days > 1 { "Only the last day is shown in full; --json has them all.\n" } else { "" }
    )
}

impl Signature {
    fn add(&mut self, variance: f64, decision: impl Fn(&'static str) -> Decision) {
        self.variance += variance;
        for ((name, _), [rejected, decided]) in CLASSIC.iter().zip(&mut self.days) {
            *rejected += u32::from(decision(name) == Decision::Reject);
            *decided += u32::from(decision(name) != Decision::Undecided);
        }
    }
}

fn estimates(measures: &Measures) -> comfy_table::Table {
    let mut table = figures::table(["Estimator", "Variance", "Volatility"], 1..=2);
    for (name, variance) in [
        ("rv", measures.rv),
        ("bv", measures.bv),
        ("minrv", measures.minrv),
        ("medrv", measures.medrv),
        ("truncated_rv", measures.truncated_rv),
        ("threshold_rv", measures.threshold_rv),
        ("preaveraged_rv", measures.preaveraged_rv),
        ("preaveraged_iv", measures.preaveraged_iv),
        ("noise_variance", measures.noise_variance),
    ] {
        let shown = variance.map_or([MISSING; 2].map(String::from), |v| {
            [format!("{v:.6e}"), format!("{:.3}%", 100.0 * v.sqrt())]
        });
        table.add_row([name, &shown[0], &shown[1]]);
    }
    table
}

fn tests(results: &[TestResult]) -> comfy_table::Table {
    let mut table = figures::table(["Test", "Statistic", "p-value", "Decision", "Reason"], 1..=2);
    for result in results {
        let reason = match result.reason {
            Some(reason @ Undecided::NoSecondSeries) => format!("{reason}; pass --leader"),
            reason => reason.map(|reason| reason.to_string()).unwrap_or_default(),
        };
        let statistic =
            result.statistic.map_or(MISSING.to_owned(), |statistic| format!("{statistic:.3}"));
        let p_value = result.p_value.map_or(MISSING.to_owned(), figures::p_value);
        table.add_row([result.test, &statistic, &p_value, result.decision.name(), &reason]);
    }
    table
}

fn by_bar_length(signatures: &BTreeMap<BarLength, Signature>, days: u64) -> comfy_table::Table {
    let bars: Vec<String> = signatures.keys().map(BarLength::to_string).collect();
    let mut table =
        figures::table(["Bar"].into_iter().chain(bars.iter().map(String::as_str)), 1..=bars.len());
    let row = |label: &str, cell: &dyn Fn(&Signature) -> String| {
        [label.to_owned()].into_iter().chain(signatures.values().map(cell)).collect::<Vec<_>>()
    };
    table.add_row(row("mean rv", &|signature| format!("{:.3e}", signature.variance / days as f64)));
    for (index, (name, _)) in CLASSIC.iter().enumerate() {
        table.add_row(row(name, &|signature| match signature.days[index] {
            [_, 0] => MISSING.to_owned(),
            [rejected, decided] => {
                format!("{:.0}%", 100.0 * f64::from(rejected) / f64::from(decided))
            }
        }));
    }
    table
}
