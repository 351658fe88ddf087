//! Fills a venue's minute bars in behind the ticks that a monitor has had already.
//!
//! Live ticks never wait for history. While bars are awaited, a [`Baseline`] keeps the monitor as it
//! was before they were lacking, and its journal since. When they come, a copy goes through the bars
//! and that journal in the order of time, and takes the place of the live monitor. `news` then picks
//! out what the live monitor has not reported.

mod news;

use jiff::civil::Date;

use super::{Entry, FetchedBar, Monitor, Output, Page, ShockDay};
use crate::event::{Event, GapCause};
use crate::market::{DAY, MINUTE, Nanos, Timestamp};
use news::Reported;

/// What an outage or a cold start has hidden is still reported for this long.
pub(crate) const NEWS: Nanos = DAY;

/// The bars that one request to a venue has given.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Backfill {
    pub bars: Vec<FetchedBar>,
    /// Whether the live prices are of another kind, as quotes are beside trades, so that a gap has to part the two.
    pub is_other_kind: bool,
    /// Whether more bars may follow, for which the baseline has to be kept.
    pub has_more: bool,
}

/// What a monitor can be built anew from: an earlier copy of it, and all that has happened to it since.
#[derive(Clone, Debug)]
pub(crate) struct Baseline {
    monitor: Monitor,
    /// The stored days that `monitor` has yet to go on from, oldest first.
    shock_days: Vec<ShockDay>,
    journal: Vec<Entry>,
    /// The end of the latest bar that only warmed up. Such bars become entries of the journal, and stay no news.
    warmed_until: Timestamp,
}

/// What has come of a backfill.
pub(crate) struct Filled {
    /// The journal after this time is replaced by `pages`, on each date that they have.
    pub after: Timestamp,
    pub pages: Vec<Page>,
    /// The events and bars that are new, and every day that has been closed, in order.
    pub found: Vec<Found>,
}

pub(crate) struct Found {
    pub output: Output,
    /// Whether it is recent enough to be reported. Otherwise it is only stored.
    pub is_news: bool,
    /// Whether it is a day that is not the latest to have been closed: it has closed before, or later ones have.
    pub is_out_of_turn: bool,
}

/// One thing that a monitor is given while it is built anew.
#[derive(Clone, Copy)]
enum Step {
    Entry(Entry),
    Bar(FetchedBar),
}

fn price_time(entry: &Entry) -> Option<Timestamp> {
    match *entry {
        Entry::Price(time, 0.0.., _) => Some(time),
        _ => None,
    }
}

/// Whether `entry` stays when bars fill the time that follows it. The clock and the calendar have their say again.
fn outlasts_filling(entry: &&Entry) -> bool {
    !matches!(
        entry,
        Entry::Clock(_) | Entry::Open(..) | Entry::Gap(GapCause::Night | GapCause::Break)
    )
}

/// Puts each bar that lies wholly within a gap of `journal` in its place. The journal goes on from a
/// price at the time `last`, and with `is_in_gap` from a gap after that.
fn merge(
    journal: &[Entry],
    backfill: &Backfill,
    mut last: Timestamp,
    mut is_in_gap: bool,
) -> Vec<Step> {
    let mut steps = Vec::with_capacity(journal.len());
    let mut bars = &backfill.bars[..];
    let stretches = journal.split_inclusive(|entry| price_time(entry).is_some());
    let ends_with_price = journal.last().is_none_or(|entry| price_time(entry).is_some());
    // Each stretch is a price with the entries that lead up to it. The last has no price, and may be empty.
    for stretch in stretches.chain(ends_with_price.then_some(&[][..])) {
        let next = stretch.last().and_then(price_time);
        let (leading, price) = stretch.split_at(stretch.len() - usize::from(next.is_some()));
        is_in_gap |= leading.iter().any(|entry| matches!(entry, Entry::Gap(_)));
        let ends_in_time = |bar: &FetchedBar| next.is_none_or(|next| bar.end() < next);
        let (due, later) = bars.split_at(bars.iter().take_while(|bar| ends_in_time(bar)).count());
        bars = later;
        let within = &due[due.partition_point(|bar| bar.start < last)..];
        match within.last().filter(|_| is_in_gap) {
            None => steps.extend(leading.iter().copied().map(Step::Entry)),
            Some(final_bar) => {
                steps.extend(leading.iter().filter(outlasts_filling).copied().map(Step::Entry));
                steps.extend(within.iter().copied().map(Step::Bar));
                // A venue's bars can lag, and the minutes that they lack must not become one return.
                let ends_early = next.is_none_or(|next| next.since(final_bar.end()) > MINUTE);
                if ends_early || backfill.is_other_kind {
                    steps.push(Step::Entry(Entry::Gap(GapCause::Outage)));
                }
                let opens = leading.iter().filter(|entry| matches!(entry, Entry::Open(..)));
                steps.extend(opens.copied().map(Step::Entry));
            }
        }
        steps.extend(price.iter().copied().map(Step::Entry));
        last = next.unwrap_or(last);
        is_in_gap = false;
    }
    steps
}

impl Baseline {
    /// The baseline of a `monitor` for bars from its present on. Its journal must have been taken.
    pub fn of_present(monitor: &Monitor) -> Self {
        Self {
            monitor: monitor.clone(),
            shock_days: Vec::new(),
            journal: Vec::new(),
            warmed_until: Timestamp::MIN,
        }
    }

    /// The baseline of a monitor like `live` for bars of any time, from what it can be restored from.
    pub fn of_past(live: &Monitor, journal: Vec<Entry>, shock_days: Vec<ShockDay>) -> Self {
        let monitor = Monitor::with_plan(live.symbol().clone(), live.plan.clone());
        Self { monitor, shock_days, journal, warmed_until: Timestamp::MIN }
    }

    /// Adds what is new in the live monitor's journal.
    pub fn extend(&mut self, pages: &[Page]) {
        self.journal.extend(pages.iter().flat_map(|page| &page.entries));
    }

    /// Builds `live` anew with the bars of `backfill`. It gives `None`, and changes nothing, if none of them was lacking.
    pub fn fill(&mut self, mut backfill: Backfill, live: &mut Monitor) -> Option<Filled> {
        backfill.bars.sort_by_key(|bar| bar.start);
        backfill.bars.retain(|bar| !self.has_only_figures_of(bar.start.plus(1)));
        let is_in_gap = self.monitor.bars.price().is_none();
        let steps = merge(&self.journal, &backfill, self.monitor.newest_tick, is_in_gap);
        let first_bar = steps.iter().find_map(Step::as_bar)?;
        let before_bars = steps.iter().take_while(|step| step.as_bar().is_none()).count();
        // The journal stands up to its last price before the first bar.
        let is_price = |step: &Step| matches!(step, Step::Entry(it) if price_time(it).is_some());
        let unchanged = steps[..before_bars].iter().rposition(is_price).map_or(0, |last| last + 1);
        let (kept, rest) = self.journal.split_at(unchanged);

        let mut monitor = self.monitor.clone();
        monitor.keep_journal();
        monitor.restore(kept, &self.shock_days, &mut Vec::new());
        monitor.take_journal();
        let after = monitor.bars.last().map_or(Timestamp::MIN, |last| last.time);
        let reported = Reported::by(monitor.clone(), rest, live.now, first_bar.start);
        if let Some(date) = self.date_of(first_bar.start.plus(1)).max(self.first_date()) {
            monitor.bars.shocks.forget_stored_from(date);
        }
        let warming = steps.iter().filter_map(Step::as_bar).filter(|bar| !bar.is_news);
        self.warmed_until = warming.map(|bar| bar.end()).fold(self.warmed_until, Timestamp::max);
        let news_after = self.warmed_until.max(live.now.plus(-NEWS));
        let found = monitor.take_steps(&steps[unchanged..], live, news_after);
        let latest_stored = self.shock_days.last().map(|day| day.date);
        let found = reported.leave_news(found, latest_stored);
        let pages = monitor.take_journal();
        *live = monitor;

        self.journal.truncate(unchanged);
        self.extend(&pages);
        self.note_days(&found);
        Some(Filled { after, pages, found })
    }

    fn date_of(&self, time: Timestamp) -> Option<Date> {
        Some(self.monitor.plan.settings.calendar.session_at(time)?.date())
    }

    fn first_date(&self) -> Option<Date> {
        self.date_of(self.journal.iter().find_map(price_time)?)
    }

    /// Whether `time` is in a stored day from before the journal, which bars can no longer be merged into.
    fn has_only_figures_of(&self, time: Timestamp) -> bool {
        let is_before_journal = self.journal.iter().find_map(price_time).is_none_or(|it| time < it);
        if self.shock_days.is_empty() || !is_before_journal {
            return false;
        }
        self.date_of(time).is_some_and(|date| {
            Some(date) != self.first_date()
                && self.shock_days.binary_search_by_key(&date, |day| day.date).is_ok()
        })
    }

    /// A journal holds only the latest days, so the next backfill has to go on from the figures of the others.
    fn note_days(&mut self, found: &[Found]) {
        let records = found.iter().filter_map(|found| match &found.output {
            Output::Day(day) => day.shock_day().cloned(),
            _ => None,
        });
        ShockDay::merge(&mut self.shock_days, records.collect());
    }
}

impl Step {
    fn as_bar(&self) -> Option<FetchedBar> {
        match self {
            Self::Bar(bar) => Some(*bar),
            Self::Entry(_) => None,
        }
    }
}

impl Monitor {
    /// Goes through `steps`, and then on from where `live` stands. Gives all that comes of it.
    /// What the entries give is news if it is later than `news_after`.
    fn take_steps(&mut self, steps: &[Step], live: &Self, news_after: Timestamp) -> Vec<Found> {
        // The new journal replaces all after the last price, and so has to have the gap that follows it.
        if let Some(cause) = self.pending_gap() {
            self.bars.replace_gap(cause);
        }
        // Which ticks a journal holds within a bar depends on when it was stored, and must decide nothing.
        self.bars.shocks.pause_early_reports();
        let mut found = Vec::new();
        let mut outputs = Vec::new();
        let mut bars_taken = 0;
        let mut is_bar_news = true;
        for step in steps {
            match *step {
                Step::Bar(bar) => {
                    let ticks = self.bars.ticks();
                    self.on_fetched(bar, &mut outputs);
                    bars_taken += self.bars.ticks() - ticks;
                    is_bar_news = bar.is_news;
                    found.extend(outputs.drain(..).map(|it| Found::new(it, bar.is_news)));
                }
                Step::Entry(entry) => {
                    self.replay(entry, &mut outputs);
                    found.extend(
                        outputs
                            .drain(..)
                            .filter_map(|it| Found::among_ticks(it, is_bar_news, news_after)),
                    );
                }
            }
        }
        self.go_on_from(live, &mut outputs);
        found.extend(
            outputs.drain(..).filter_map(|it| Found::among_ticks(it, is_bar_news, news_after)),
        );
        self.restored_ticks = self.bars.ticks().saturating_sub(live.ticks() + bars_taken);
        found
    }

    /// Takes over all of `live` that no journal holds.
    fn go_on_from(&mut self, live: &Self, out: &mut Vec<Output>) {
        self.filter = live.filter.clone();
        self.book = live.book.clone();
        self.dropped = live.dropped.clone();
        if live.newest_tick > self.newest_tick {
            self.newest_tick = live.newest_tick;
            self.stops_at = live.stops_at;
        }
        self.advance_to(live.now, out);
        self.bars.go_on_from(&live.bars, out);
    }
}

impl Found {
    fn new(output: Output, is_news: bool) -> Self {
        Self { output, is_news, is_out_of_turn: false }
    }

    /// What the live ticks give when they are gone through again. A day that they
    /// close has its last prices from a bar, and is news if that bar is.
    fn among_ticks(output: Output, is_bar_news: bool, news_after: Timestamp) -> Option<Self> {
        let is_news = match &output {
            // The live monitor has said all that there is to say of gaps and open bars.
            Output::Event(Event::Gap(_) | Event::Warning(_) | Event::Retraction(_)) => return None,
            Output::Event(event) => event.time().is_some_and(|it| it.instant() > news_after),
            Output::Bar(_) | Output::Day(_) => is_bar_news,
        };
        Some(Self::new(output, is_news))
    }
}

#[cfg(test)]
mod tests;
