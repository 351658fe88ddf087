//! What a replay tells its user about the input: what was assumed, and what looks wrong.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use jiff::tz::TimeZone;

use crate::event::{Event, Summary};
use crate::feed::file::{FileFeed, ReadTally, Source};
use crate::figures::{self, count, counted};
use crate::market::{SymbolFilter, Timestamp};
use crate::monitor::{DropReason, LEAST_COVERAGE, Plan};
use crate::universe::{Report, Totals};

/// More kinds of file than this are not listed one by one.
const MOST_KINDS: usize = 5;

/// What drops most rows only when a column is not what it was taken for.
const FILTERS: [DropReason; 6] = [
    DropReason::BadPrice,
    DropReason::Corrected,
    DropReason::Condition,
    DropReason::Crossed,
    DropReason::OneSided,
    DropReason::BadPrint,
];

/// How the files will be read, and tested if they have `plans`.
pub fn assumptions(feed: &mut FileFeed, plans: &[Arc<Plan>]) -> Vec<String> {
    let mut kinds = BTreeMap::<String, Vec<&str>>::new();
    for (index, source) in feed.sources().iter().enumerate() {
        let testing = plans
            .get(index)
            .map(|plan| &plan.settings)
            .map(|own| format!("; testing {} bars at alpha {}", own.bar, own.alpha));
        kinds
            .entry(format!("{source}{}", testing.unwrap_or_default()))
            .or_default()
            .push(&source.input.name);
    }
    let mut notes: Vec<String> = kinds
        .iter()
        .take(MOST_KINDS)
        .map(|(kind, names)| format!("{}: {kind}", figures::first_of(names, 1)))
        .collect();
    let others = kinds.values().skip(MOST_KINDS).map(Vec::len).sum::<usize>() as u64;
    notes.extend((others > 0).then(|| format!("and {}", counted(others, "more file"))));
    notes.append(&mut feed.tally.notes);
    notes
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
                Report::Event(Event::Shock(_)) => self.counts.shocks += 1,
                Report::Event(Event::MarketShock(_)) => self.counts.market_shocks += 1,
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
    pub fn warnings(
        &self,
        feed: &FileFeed,
        summary: &Summary,
        wanted: Option<&SymbolFilter>,
    ) -> Vec<String> {
        let mut warnings = feed.tally.notes.clone();
        if let Some(first) = &feed.tally.first_unreadable {
            let rows = counted(summary.dropped.count(DropReason::Unreadable), "unreadable row");
            warnings.push(format!("{rows}; the first is {first}"));
        }
        if let Some(filter) = wanted {
            let seen = feed.instruments_from(0);
            for pattern in filter.unmatched(seen.iter().map(|(symbol, _)| symbol.as_str())) {
                warnings.push(format!("--symbols: nothing in the input matches {pattern:?}"));
            }
        }
        let mut by_letters = HashMap::new();
        let alike = feed.instruments_from(0).iter().find_map(|(symbol, _)| {
            let letters = symbol.as_str().trim_end_matches('.').to_uppercase();
            Some((by_letters.insert(letters, symbol)?, symbol))
        });
        if let Some((one, other)) = alike {
            warnings
                .push(format!("{one} and {other} look alike, but are followed as two instruments"));
        }
        warnings.extend(self.doubt(&feed.sources()[0], summary));
        warnings
    }

    /// The likeliest wrong assumption, if the results look as if one was made.
    fn doubt(&self, source: &Source, summary: &Summary) -> Option<String> {
        let (calendar, rows) = (&source.calendar, offered(summary));
        let share = |part: u64| format!("{} of {}", count(part), counted(rows, "row"));
        let outside = summary.dropped.count(DropReason::OutsideSession);
        let is_partial = summary.days > 0 && self.best_coverage < LEAST_COVERAGE;
        let is_excerpt = summary.days == summary.instruments && self.best_coverage >= 0.5;
        let filtered = summary.dropped.iter().filter(|(reason, _)| FILTERS.contains(reason));
        let (commonest, most) = filtered.max_by_key(|(_, rows)| *rows)?;
        let zone = source.zone.iana_name().unwrap_or("UTC");
        if 2 * outside > rows || is_partial && 10 * outside > rows {
            let other = calendar.zone().iana_name().filter(|own| *own != zone).unwrap_or("UTC");
            Some(format!(
                "{} are outside the session, {calendar}. Times without an offset were taken to be in {zone}: \
                 if they are not, pass their zone, as in --tz {other}; for other hours, --calendar or --session",
                share(outside),
            ))
        } else if 2 * most > rows {
            Some(format!(
                "{} were dropped as {}; `jumpwatch check FILE` shows the columns, --columns changes them, \
                 and --clean none skips the filters",
                share(most),
                commonest.name(),
            ))
        } else if is_partial
            && !is_excerpt
            && calendar.is_continuous()
            && source.layout.format.is_general()
        {
            Some(format!(
                "no day has prices for over {:.0}% of its session, {calendar}, so none can be found free of jumps; \
                 for a market that closes, pass --calendar nyse, or --session and --tz",
                (100.0 * self.best_coverage).ceil(),
            ))
        } else {
            None
        }
    }
}

/// The rows of the wanted symbols.
fn offered(summary: &Summary) -> u64 {
    summary.rows - summary.dropped.count(DropReason::Skipped)
}

#[derive(Debug, thiserror::Error)]
pub enum Unreliable {
    #[error("no usable tick: dropped {dropped}{hint}")]
    NoTick { dropped: String, hint: &'static str },
    #[error("{} of {} came after their bar had closed and were dropped, the first at {first}; pass --sort", count(*late), counted(*rows, "row"))]
    Late { late: u64, rows: u64, first: String },
    #[error("{} of {} could not be read", count(*unreadable), counted(*rows, "row"))]
    Unreadable { unreadable: u64, rows: u64 },
}

/// Fails a run whose results leave out too much of the input to be relied on.
pub fn accept(feed: &FileFeed, summary: &Summary, totals: &Totals) -> Result<(), Unreliable> {
    let rows = offered(summary);
    let [late, unreadable] =
        [DropReason::Late, DropReason::Unreadable].map(|reason| summary.dropped.count(reason));
    require_ticks(summary)?;
    if let Some(first) = totals.first_late.filter(|_| 100 * late > rows) {
        return Err(Unreliable::Late { late, rows, first: feed.place(first) });
    }
    if unreadable >= 100 && 2 * unreadable >= rows {
        return Err(Unreliable::Unreadable { unreadable, rows });
    }
    Ok(())
}

pub fn require_ticks(summary: &Summary) -> Result<(), Unreliable> {
    if summary.ticks > 0 {
        return Ok(());
    }
    let is_filtered = [DropReason::BadPrint, DropReason::Unconfirmed]
        .iter()
        .any(|&reason| summary.dropped.count(reason) > 0);
    let hint = if is_filtered { "; --clean none keeps prices that no other confirms" } else { "" };
    Err(Unreliable::NoTick { dropped: figures::dropped(&summary.dropped), hint })
}
