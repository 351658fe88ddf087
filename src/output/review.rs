//! What a replay tells its user about the input: what was assumed, and what looks wrong.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use jiff::tz::TimeZone;

use super::DateSpan;
use super::dates::DateReview;
use crate::detect::Parameters;
use crate::event::{Event, Summary};
use crate::feed::file::{FileFeed, Instrument, ReadTally, Source};
use crate::figures::{self, count, counted};
use crate::market::{Symbol, SymbolFilter, Timestamp};
use crate::monitor::{DropReason, LEAST_COVERAGE, Plan, Settings};
use crate::settings::{Preferences, changed_parameters};
use crate::store::StoredDays;
use crate::universe::{NotPositive, Report, Totals};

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

/// How the files will be read, and tested if there are `preferences` for that.
pub fn assumptions(feed: &mut FileFeed, preferences: Option<&Preferences>) -> Vec<String> {
    let mut kinds = BTreeMap::<String, Vec<&str>>::new();
    for source in feed.sources() {
        let plan = preferences.and_then(|it| feed.plan(source.first_symbol()?, source, it).ok());
        let testing = plan
            .map(|it| format!("; testing {} bars at alpha {}", it.settings.bar, it.settings.alpha));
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
    notes.extend(preferences.into_iter().flat_map(|it| groups_in(feed, it, MOST_KINDS)));
    let changed = preferences.and_then(|it| changed_parameters(&it.parameters()));
    notes.extend(changed.map(|all| format!("the tests run with --set {all}")));
    notes.append(&mut feed.tally.notes);
    notes
}

/// A line for each group of the symbols in the files' first rows, with at `most` so many of them.
pub fn groups_in(feed: &FileFeed, preferences: &Preferences, most: usize) -> Vec<String> {
    let plan = |(symbol, source)| Some((symbol, feed.plan(symbol, source, preferences).ok()?));
    groups(feed.first_symbols().filter(|_| !preferences.groups.0.is_empty()).filter_map(plan), most)
}

/// A line for each group and calendar among the `symbols`.
pub fn groups<'a>(
    symbols: impl Iterator<Item = (&'a Symbol, Arc<Plan>)>,
    most: usize,
) -> Vec<String> {
    let mut lines = BTreeMap::<_, BTreeSet<String>>::new();
    for (symbol, plan) in symbols {
        let Settings { group, calendar, bar, alpha, .. } = &plan.settings;
        let name = group
            .as_ref()
            .map_or("in no group".to_owned(), |it| format!("group {}", it.escape_debug()));
        let settings = format!("session {calendar}; {bar} bars at alpha {alpha}");
        lines.entry((name, settings)).or_default().insert(symbol.to_string());
    }
    let line = |((name, settings), symbols)| {
        format!("{name}: {}; {settings}", figures::first_of(&Vec::from_iter(symbols), most))
    };
    lines.into_iter().map(line).collect()
}

/// What became of the stored days that a replay or `forget` has touched, as notes and warnings.
pub fn stored_days(days: &StoredDays, are_replaced: bool) -> [Vec<String>; 2] {
    let (mut notes, mut warnings) = (Vec::new(), Vec::new());
    if let Some((symbol, date)) = &days.first_differing {
        let count = counted(days.differing, "stored day");
        match are_replaced {
            true => notes.push(format!("replaced {count} that differed from this input, the first of {symbol} on {date}")),
            false => warnings.push(format!(
                "kept {count} that this input has other prices for, the first of {symbol} on {date}; --replace stores this input's"
            )),
        }
    }
    notes.extend((days.revised > 0).then(|| {
        format!(
            "revised the tests and shocks of {}; to find market shocks that exist only now, replay those too, with --replace",
            counted(days.revised, "later day")
        )
    }));
    warnings.extend(days.partial.first().map(|(symbol, date)| {
        format!(
            "kept {} that this input has only a part of, the first of {symbol} on {date}; to store that part instead, remove them with jumpwatch forget",
            counted(days.partial.len() as u64, "stored day")
        )
    }));
    warnings.extend(days.stale_closes.first().map(|(symbol, date)| {
        format!(
            "the close has changed on {}, the first of {symbol} on {date}. The next stored day still starts from the old close: replay it too, with --replace",
            counted(days.stale_closes.len() as u64, "day")
        )
    }));
    [notes, warnings]
}

/// Counts of the events so far.
#[derive(Default)]
pub struct Review {
    counts: Summary,
    best_coverage: f64,
    /// The symbol and the words of the first report that an instrument has gone back from wrong stamps.
    first_rewind: Option<String>,
    pub dates: DateReview,
    pub span: Option<DateSpan>,
}

impl Review {
    /// Leaves those that are to be shown, and counts them.
    pub fn take(&mut self, reports: &mut Vec<Report>) {
        reports.retain(|report| {
            self.dates.take(report);
            if let Report::Event(Event::Day(day)) = report {
                self.best_coverage = self.best_coverage.max(day.coverage);
            }
            if let Some(status) = report.rewind() {
                self.first_rewind.get_or_insert_with(|| {
                    format!("{}: {}", status.name.escape_debug(), status.reason)
                });
            }
            self.span.as_mut().is_none_or(|span| span.admits(report))
        });
        for report in reports {
            match report {
                Report::Event(Event::Shock(_)) => self.counts.shocks += 1,
                Report::Event(Event::MarketShock(_)) => self.counts.market_shocks += 1,
                Report::Event(Event::Jump(_)) => self.counts.jumps += 1,
                Report::Event(Event::Burst(_)) => self.counts.bursts += 1,
                Report::Event(Event::Cojump(_)) => self.counts.cojumps += 1,
                Report::Event(Event::Flag(_)) => self.counts.flags += 1,
                Report::Event(Event::Day(_)) => self.counts.days += 1,
                _ => {}
            }
        }
    }

    pub fn within(span: Option<DateSpan>) -> Self {
        Self { span, ..Self::default() }
    }

    /// A warning, if the dates that were asked for have no price.
    pub fn missed_span(&self, summary: &Summary) -> Option<String> {
        let (span, first, last) = (self.span.as_ref()?, summary.first_time?, summary.last_time?);
        let [first, last] = [first, last].map(|time| time.civil().date());
        (!span.is_met).then(|| format!("--from and --to: there is no trading day {}; the input runs from {first} to {last}", span.words))
    }

    pub fn summary(&self, tally: &ReadTally, totals: &Totals, zone: &TimeZone) -> Summary {
        let local = |time: Timestamp| time.in_zone(zone);
        let mut dropped = tally.dropped.clone();
        dropped += &totals.dropped;
        let parameters = self.dates.plans.first().map(|plan| &plan.settings.parameters);
        Summary {
            rows: tally.rows,
            ticks: totals.ticks,
            dropped,
            first_time: tally.span.map(|(first, _)| local(first)),
            last_time: tally.span.map(|(_, last)| local(last)),
            instruments: totals.instruments,
            parameters: parameters
                .into_iter()
                .flat_map(Parameters::values)
                .map(|(name, value)| (name.to_owned(), value))
                .collect(),
            ..self.counts
        }
    }

    /// Points out what is allowed, but is seldom what was meant.
    pub fn warnings(
        &self,
        feed: &FileFeed,
        (summary, totals): (&Summary, &Totals),
        wanted: Option<&SymbolFilter>,
    ) -> Vec<String> {
        let mut warnings = feed.tally.notes.clone();
        if let Some(NotPositive { rows, first, low }) = totals.not_positive {
            let (prices, first) = (counted(rows, "price"), feed.place(first));
            warnings.push(format!(
                "{prices} at or below zero, the first at {first} and the lowest {low}, have no log return: no move to or between them was tested"
            ));
        }
        warnings.extend(self.wrong_stamps(feed, summary, totals));
        if let Some(first) = &feed.tally.first_unreadable {
            let rows = counted(summary.dropped.count(DropReason::Unreadable), "unreadable row");
            warnings.push(format!("{rows}; the first is {first}"));
        }
        if let Some(filter) = wanted {
            for pattern in filter.unmatched(feed.symbols_met().map(Symbol::as_str)) {
                warnings.push(format!("--symbols: nothing in the input matches {pattern:?}"));
            }
        }
        let mut by_letters = HashMap::new();
        let alike = feed.instruments().iter().find_map(|Instrument { symbol, .. }| {
            let letters = symbol.as_str().trim_end_matches('.').to_uppercase();
            Some((by_letters.insert(letters, symbol)?, symbol))
        });
        if let Some((one, other)) = alike {
            warnings
                .push(format!("{one} and {other} look alike, but are followed as two instruments"));
        }
        warnings.extend(self.dates.warnings());
        if totals.not_positive.is_none_or(|it| 20 * it.rows < summary.rows) {
            warnings.extend(self.doubt(&feed.sources()[0], summary));
        }
        warnings
    }

    /// A warning, if rows were dropped for their stamps.
    fn wrong_stamps(&self, feed: &FileFeed, summary: &Summary, totals: &Totals) -> Option<String> {
        let wild = summary.dropped.count(DropReason::WildTime);
        let rows = counted(wild, "row");
        if let Some(first) = &self.first_rewind {
            return Some(format!(
                "{rows} had wrong stamps, first those of {first}. The output has those events all the same, so correct or remove those rows and replay again"
            ));
        }
        let first = totals.first_wild.map(|first| format!(", the first at {}", feed.place(first)));
        (wild > 0).then(|| {
            format!(
                "{rows} stamped far ahead of the rows that follow dropped as wild_time{}",
                first.unwrap_or_default()
            )
        })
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
        let bad_prints = summary.dropped.count(DropReason::BadPrint);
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
        } else if bad_prints >= 20 && 50 * bad_prints > rows {
            Some(format!(
                "{} were dropped as bad prints. If two series share a symbol, name the column that tells them apart, \
                 as in --columns symbol=NAME+NAME",
                share(bad_prints),
            ))
        } else if is_partial
            && !is_excerpt
            && calendar.is_continuous()
            && source.layout.format.is_general()
        {
            Some(format!(
                "no day has prices for over {:.0}% of its session, {calendar}, so none can be found free of jumps; \
                 for a market that closes, pass --calendar nyse or the like, or --session and --tz",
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
    #[error("{} of {} came after their bar had closed and were dropped, the first at {first}; pass --sort, unless they cross midnight under one date", count(*late), counted(*rows, "row"))]
    Late { late: u64, rows: u64, first: String },
    #[error("{} of {} were stamped far ahead of the rows that follow and were dropped; correct them, or pass --sort if the stamps are right", count(*wild), counted(*rows, "row"))]
    WrongStamps { wild: u64, rows: u64 },
    #[error(
        "most rows are outside the session and no day is whole, so their zone is in doubt; pass it with --tz"
    )]
    Zone,
    #[error("{} of {} could not be read", count(*unreadable), counted(*rows, "row"))]
    Unreadable { unreadable: u64, rows: u64 },
}

impl Review {
    /// Fails a run whose results leave out too much of the input to be relied on.
    pub fn accept(
        &self,
        feed: &FileFeed,
        summary: &Summary,
        totals: &Totals,
    ) -> Result<(), Unreliable> {
        let rows = offered(summary);
        let [late, unreadable] =
            [DropReason::Late, DropReason::Unreadable].map(|reason| summary.dropped.count(reason));
        require_ticks(summary)?;
        if let Some(first) = totals.first_late.filter(|_| 100 * late > rows) {
            return Err(Unreliable::Late { late, rows, first: feed.place(first) });
        }
        let wild = summary.dropped.count(DropReason::WildTime);
        if 100 * (wild + late) > rows && wild > 0 {
            return Err(Unreliable::WrongStamps { wild, rows });
        }
        let is_mostly_outside = 2 * summary.dropped.count(DropReason::OutsideSession) > rows;
        if is_mostly_outside
            && rows >= 100
            && self.best_coverage < LEAST_COVERAGE
            && feed.has_assumed_zone()
        {
            return Err(Unreliable::Zone);
        }
        if unreadable >= 100 && 2 * unreadable >= rows {
            return Err(Unreliable::Unreadable { unreadable, rows });
        }
        Ok(())
    }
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
