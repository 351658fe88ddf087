//! Prints what each sink would have got.

use std::collections::BTreeMap;
use std::io::{self, Write};

use jiff::civil::Date;

use crate::alert::{self, DryRun, Mailbox, Severity};
use crate::event::Event;
use crate::figures::{count, counted};

/// As JSON, the alerts are lines of `out`, and the totals go to `aside`.
pub fn write_dry_run(
    mut run: DryRun,
    is_json: bool,
    out: &mut impl Write,
    aside: &mut impl Write,
) -> io::Result<()> {
    for Mailbox { sink, alerts, .. } in &mut run.sinks {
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
                writeln!(out, "  [{}] {}", Severity::of(event).name(), alert::line(event))?;
            }
            writeln!(out)?;
        }
    }
    let totals: String = run.sinks.iter().map(|mailbox| totals(mailbox, run.dates.len())).collect();
    if is_json {
        aside.write_all(totals.as_bytes())?
    } else {
        out.write_all(totals.as_bytes())?
    }
    out.flush()
}

fn totals(Mailbox { sink, alerts, held }: &Mailbox, sessions: usize) -> String {
    let mut by_date = BTreeMap::<Date, u64>::new();
    alerts.iter().filter_map(Event::date).for_each(|date| *by_date.entry(date).or_default() += 1);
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
    let held: Vec<String> =
        held.iter().map(|(rule, number)| format!("{} by {rule}", count(*number))).collect();
    words.extend((!held.is_empty()).then(|| format!("\n  held back: {}", held.join(", "))));
    words + "\n"
}
