//! Prints what each sink would have got, and what none would.

use std::collections::BTreeMap;
use std::io::{self, Write};

use jiff::civil::Date;

use crate::alert::words::{once_in, one_line};
use crate::alert::{self, DryRun, GroupBudget, Mailbox, Missed, Severity};
use crate::event::Event;
use crate::figures::{count, counted};

/// So many of the moves that no sink got are listed.
const MOST_MISSED: usize = 10;

/// As JSON, the alerts are lines of `out`, and the totals go to `aside`.
pub fn write_dry_run(
    mut run: DryRun,
    is_json: bool,
    out: &mut impl Write,
    aside: &mut impl Write,
) -> io::Result<()> {
    for Mailbox { sink, zone, alerts, .. } in &mut run.sinks {
        alerts.sort_by_key(|event| {
            (event.date(), event.time().is_none(), event.time().map(|it| it.instant()))
        });
        if is_json {
            let sink = serde_json::Value::from(&**sink);
            let mut lines = alerts.iter().map(Event::json);
            lines.try_for_each(|event| {
                writeln!(out, r#"{{"type":"alert","sink":{sink},"event":{event}}}"#)
            })?;
        } else if !alerts.is_empty() {
            writeln!(out, "The sink {} would get", sink.escape_debug())?;
            for event in alerts {
                let line = alert::line_in(event, zone.as_ref());
                writeln!(out, "  [{}] {line}", Severity::of(event).name())?;
                alert::details(event).iter().try_for_each(|line| writeln!(out, "      {line}"))?;
            }
            writeln!(out)?;
        }
    }
    let mut totals: String =
        run.sinks.iter().map(|mailbox| totals(mailbox, run.dates.len())).collect();
    totals.extend(run.unpriced.as_ref().map(|it| format!("The input has no price for {it}\n")));
    totals += &missed(&run.missed());
    if is_json {
        aside.write_all(totals.as_bytes())?
    } else {
        out.write_all(totals.as_bytes())?
    }
    out.flush()
}

fn totals(Mailbox { sink, alerts, held, budgets, .. }: &Mailbox, sessions: usize) -> String {
    let (digests, alerts): (Vec<&Event>, Vec<&Event>) =
        alerts.iter().partition(|it| matches!(it, Event::Digest(_)));
    let mut by_date = BTreeMap::<Date, u64>::new();
    alerts
        .iter()
        .filter_map(|it| it.date())
        .for_each(|date| *by_date.entry(date).or_default() += 1);
    // A recording may end before its first session does.
    let days = if sessions > 0 { sessions } else { by_date.len().max(1) };
    let (all, each) = (counted(alerts.len() as u64, "message"), alerts.len() as f64 / days as f64);
    let mut words = format!(
        "{}: {all} in {}, {each:.1} a day",
        sink.escape_debug(),
        counted(days as u64, "day")
    );
    let worst = by_date.iter().rev().max_by_key(|(_, count)| **count);
    words.extend(
        worst.map(|(date, most)| format!("; the worst day is {date}, with {}", count(*most))),
    );
    if !digests.is_empty() {
        words += &format!("; and {}", counted(digests.len() as u64, "digest"));
    }
    if !budgets.is_empty() {
        let budgets: Vec<String> = budgets.iter().map(budget).collect();
        words += &format!("\n  threshold at the end: {}", budgets.join("; "));
    }
    let held: Vec<String> =
        held.iter().map(|(rule, number)| format!("{} by {rule}", count(*number))).collect();
    words.extend((!held.is_empty()).then(|| format!("\n  held back: {}", held.join(", "))));
    words + "\n"
}

/// As in `once in 28 days for the 20 instruments of stocks`.
fn budget(GroupBudget { group, instruments, threshold }: &GroupBudget) -> String {
    let group = group.as_ref().map(|name| format!(" of {}", one_line(name))).unwrap_or_default();
    format!("{} for {}{group}", once_in(threshold.days), counted(*instruments as u64, "instrument"))
}

fn missed(all: &[&Missed]) -> String {
    let mut words = match all.len() {
        0 => return String::new(),
        1..=MOST_MISSED => "\nThe moves that no sink got\n".to_owned(),
        more => format!(
            "\nThe largest {MOST_MISSED} of {} moves that no sink got\n",
            count(more as u64)
        ),
    };
    for Missed { event, rules } in all.iter().take(MOST_MISSED) {
        let rules = Vec::from_iter(rules.iter().map(|(sink, rule)| format!("{sink}: {rule}")));
        words += &format!("  {} ({})\n", alert::line(event), one_line(&rules.join(", ")));
    }
    words
}
