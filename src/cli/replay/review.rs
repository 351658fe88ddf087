//! What a replay tells its user about the input: what was assumed, and what looks wrong.

use std::collections::BTreeMap;

use jiff::tz::TimeZone;

use crate::cli::failure::{Failure, note, warn};
use crate::config::Options;
use crate::event::{Event, Summary};
use crate::feed::file::{FileFeed, ReadTally};
use crate::figures::{self, count, counted};
use crate::market::Timestamp;
use crate::monitor::{DropReason, Settings};
use crate::pipeline::{Report, Totals};

/// More kinds of file than this are not listed one by one.
const MOST_KINDS: usize = 5;

/// Says how the files will be read.
pub fn announce(feed: &mut FileFeed, settings: &[Settings]) {
    let mut kinds = BTreeMap::<String, Vec<&str>>::new();
    for (source, settings) in feed.sources().iter().zip(settings) {
        kinds
            .entry(format!("{source}; testing {} bars at alpha {}", settings.bar, settings.alpha))
            .or_default()
            .push(&source.name);
    }
    for (kind, names) in kinds.iter().take(MOST_KINDS) {
        note(format_args!("{}: {kind}", figures::first_of(names, 1)));
    }
    if kinds.len() > MOST_KINDS {
        note(format_args!(
            "and {}",
            counted(
                kinds.values().skip(MOST_KINDS).map(Vec::len).sum::<usize>() as u64,
                "more file"
            )
        ));
    }
    feed.tally.notes.drain(..).for_each(note);
}

/// Counts of the events so far.
#[derive(Default)]
pub struct Review {
    counts: Summary,
    best_coverage: f64,
}

impl Review {
    pub fn count(&mut self, reports: &[Report]) {
        for report in reports {
            match report {
                Report::Event(Event::Jump(_)) => self.counts.jumps += 1,
                Report::Event(Event::Burst(_)) => self.counts.bursts += 1,
                Report::Event(Event::Cojump(_)) => self.counts.cojumps += 1,
                Report::Event(Event::Flag(_)) => self.counts.flags += 1,
                Report::Event(Event::Day(day)) => {
                    self.counts.days += 1;
                    self.best_coverage = self.best_coverage.max(day.coverage);
                }
                _ => {}
            }
        }
    }

    pub fn summary(&self, tally: &ReadTally, totals: &Totals, zone: &TimeZone) -> Summary {
        let local = |time: Timestamp| time.in_zone(zone);
        let mut dropped = tally.dropped.clone();
        dropped += &totals.dropped;
        Summary {
            rows: tally.rows,
            ticks: totals.ticks,
            dropped,
            first_time: tally.span.map(|(first, _)| local(first)),
            last_time: tally.span.map(|(_, last)| local(last)),
            instruments: totals.instruments,
            ..self.counts
        }
    }

    /// Points out what is allowed, but is seldom what was meant.
    pub fn warn(&self, feed: &FileFeed, summary: &Summary, options: &Options) {
        feed.tally.notes.iter().for_each(warn);
        if let Some(first) = &feed.tally.first_unreadable {
            let rows = counted(summary.dropped.count(DropReason::Unreadable), "unreadable row");
            warn(format_args!("{rows}; the first is {first}"));
        }
        if let Some(filter) = &options.symbols {
            let seen = feed.instruments_from(0);
            for pattern in filter.unmatched(seen.iter().map(|(symbol, _)| symbol.as_str())) {
                warn(format_args!("--symbols: nothing in the input matches {pattern:?}"));
            }
        }
        let calendar = &feed.sources()[0].calendar;
        let outside = summary.dropped.count(DropReason::OutsideSession);
        if 2 * outside > offered(summary) {
            warn(format_args!(
                "{} of {} are outside the session, {calendar}; check --tz, --calendar and --session",
                count(outside),
                counted(offered(summary), "row"),
            ));
        } else if calendar.is_continuous() && summary.days > 0 && self.best_coverage < 0.5 {
            warn(format_args!(
                "no day has prices for half of its session, {calendar}; \
                 for a market that closes, pass --calendar nyse, or --session and --tz"
            ));
        }
    }
}

/// The rows of the wanted symbols.
fn offered(summary: &Summary) -> u64 {
    summary.rows - summary.dropped.count(DropReason::Skipped)
}

/// Fails a run whose results leave out too much of the input to be relied on.
pub fn accept(feed: &FileFeed, summary: &Summary, totals: &Totals) -> Result<(), Failure> {
    let rows = offered(summary);
    let [late, unreadable] =
        [DropReason::Late, DropReason::Unreadable].map(|reason| summary.dropped.count(reason));
    require_ticks(summary)?;
    if let Some(first) = totals.first_late.filter(|_| 100 * late > rows) {
        return Err(Failure::Failed(format!(
            "{} of {} came after their bar had closed and were dropped, the first at {}; pass --sort",
            count(late),
            counted(rows, "row"),
            feed.place(first),
        )));
    }
    if unreadable >= 100 && 2 * unreadable >= rows {
        return Err(Failure::Failed(format!(
            "{} of {} could not be read",
            count(unreadable),
            counted(rows, "row")
        )));
    }
    Ok(())
}

pub fn require_ticks(summary: &Summary) -> Result<(), Failure> {
    if summary.ticks > 0 {
        return Ok(());
    }
    let is_filtered = [DropReason::BadPrint, DropReason::Unconfirmed]
        .iter()
        .any(|&reason| summary.dropped.count(reason) > 0);
    let hint = if is_filtered { "; --clean none keeps prices that no other confirms" } else { "" };
    Err(Failure::Refused(format!(
        "no usable tick: dropped {}{hint}",
        figures::dropped(&summary.dropped)
    )))
}
