//! Puts a replay's results into the state day by day, so that replaying the same ticks again changes nothing.
//!
//! An instrument's prices and events are kept until its day closes. The day is then stored whole, unless
//! the state has more of it already.

use std::collections::VecDeque;

use jiff::civil::Date;
use rustc_hash::FxHashMap;

use crate::engine::judging::{DueDay, JudgedDay};
use crate::engine::repair::Repair;
use crate::event::{Event, Status};
use crate::market::{Symbol, Timestamp};
use crate::monitor::{ClosedDay, Page, cut_journal};
use crate::store::{Days, StagedDay, StagedJournal, Store, StoreError, StoredDays};
use crate::universe::Report;

/// Wrong stamps last minutes, in which a market has far fewer events than this.
const MOST_MARKET_EVENTS: usize = 200;

#[derive(Default)]
pub(super) struct ReplayWriter {
    replaces: bool,
    /// The prices of each instrument's open day. They run ahead of the events, since days are judged in between.
    pages: FxHashMap<Symbol, OpenDay<Page>>,
    events: FxHashMap<Symbol, OpenDay<Event>>,
    /// The dates that this replay has stored of each instrument while a leap was in doubt, with that leap's origin.
    doubted_dates: FxHashMap<Symbol, Vec<(Timestamp, Date)>>,
    /// The prices of each rewind that has been sorted out and not yet staged, in order.
    wrong_pages: VecDeque<Vec<Page>>,
    /// The latest events of the market that this replay has added to the state, which a rewind may take back.
    market_events: VecDeque<Event>,
    has_staged_day: bool,
    repair: Repair,
    stored_days: StoredDays,
}

/// The prices or the events of an open day.
struct OpenDay<T> {
    items: Vec<T>,
    /// Those of a day that a leap in doubt has closed, with the leap's origin. That day opens again if the leap is taken back.
    closed_by_leap: Option<(Timestamp, Vec<T>)>,
}

/// A closed day, with its prices if this replay has read its rows.
pub(super) struct ReplayedDay {
    pub closed: Box<ClosedDay>,
    pages: Option<Vec<Page>>,
}

/// A day with all that any thread needs to judge it.
pub(super) struct LookedUpDay {
    due: DueDay,
    pages: Option<Vec<Page>>,
    is_new: bool,
}

pub(super) struct ReadyDay {
    judged: JudgedDay,
    /// Whether the state lacks the day, or has it less fully.
    is_new: bool,
    /// Whether this replay has read its rows. Otherwise a restored journal has closed it.
    is_replayed: bool,
    /// The day and its prices as they would be stored, if they may be.
    encoded: Option<(StagedDay, Option<StagedJournal>)>,
}

impl<T> Default for OpenDay<T> {
    fn default() -> Self {
        Self { items: Vec::new(), closed_by_leap: None }
    }
}

impl<T: Clone> OpenDay<T> {
    /// Notes that `closed` has taken these `items`.
    fn on_closed(&mut self, closed: &ClosedDay, items: &[T]) {
        let kept_origin = self.closed_by_leap.as_ref().map(|(origin, _)| *origin);
        if kept_origin != closed.doubted_after {
            self.closed_by_leap = closed.doubted_after.map(|origin| (origin, items.to_vec()));
        }
    }

    /// Opens the day again that the leap from `origin` has closed.
    fn reopen(&mut self, origin: Timestamp) {
        if let Some((_, earlier)) = self.closed_by_leap.take_if(|(own, _)| *own == origin) {
            self.items.splice(..0, earlier);
        }
    }
}

impl ReplayedDay {
    /// Looks up the days before this one. Gives `None` if nobody needs it to be judged.
    pub fn look_up(self, days: Days<'_>) -> Result<Option<LookedUpDay>, StoreError> {
        let Self { closed, pages } = self;
        let is_new = days.lacks(&closed)?;
        if !is_new && pages.is_none() {
            return Ok(None);
        }
        let past = days.past(closed.symbol(), closed.date())?;
        Ok(Some(LookedUpDay { due: DueDay { closed, past }, pages, is_new }))
    }
}

impl LookedUpDay {
    /// Judges the day, and encodes it if it is new or the replay `replaces` stored days.
    pub fn judge(self, replaces: bool) -> ReadyDay {
        let Self { due, pages, is_new } = self;
        let judged = due.judge();
        let encode_journal =
            |pages: &[Page]| StagedJournal::new(&judged.day.symbol, judged.day.date, pages);
        let encoded =
            (is_new || replaces).then(|| (judged.encode(), pages.as_deref().map(encode_journal)));
        ReadyDay { judged, is_new, is_replayed: pages.is_some(), encoded }
    }
}

/// The symbol and the last right time, if `report` takes back what followed that.
fn rewind_of(report: &Report) -> Option<(&Status, Symbol, Timestamp)> {
    let status = report.rewind()?;
    Some((status, status.name.parse().ok()?, status.set_aside?.after.instant()))
}

impl ReplayWriter {
    pub fn new(replaces: bool) -> Self {
        Self { replaces, ..Self::default() }
    }

    pub fn replaces(&self) -> bool {
        self.replaces
    }

    /// Gives a closed day back, keeps prices for their day, and adds any other report to the `others`.
    pub fn sort_out(&mut self, report: Report, others: &mut Vec<Report>) -> Option<ReplayedDay> {
        if let Some((_, symbol, origin)) = rewind_of(&report) {
            let open = self.pages.entry(symbol).or_default();
            open.reopen(origin);
            self.wrong_pages.push_back(cut_journal(&mut open.items, origin));
        }
        match report {
            Report::Day(closed) => {
                let open = self.pages.entry(closed.symbol().clone()).or_default();
                let ended = open.items.extract_if(.., |page| page.date <= closed.date());
                let pages: Vec<Page> = ended.filter(|page| page.date == closed.date()).collect();
                open.on_closed(&closed, &pages);
                return Some(ReplayedDay { closed, pages: Some(pages) });
            }
            Report::RestoredDay(closed) => return Some(ReplayedDay { closed, pages: None }),
            Report::Journal(symbol, pages) => {
                self.pages.entry(symbol).or_default().items.extend(pages)
            }
            Report::Refill(refill) => {
                let open = &mut self.pages.entry(refill.symbol).or_default().items;
                cut_journal(open, refill.after);
                open.extend(refill.pages);
            }
            // A later file starts from its own first row, and has no use for them.
            Report::Doubts(..) => {}
            other => others.push(other),
        }
        None
    }

    /// Keeps the events among `reports` for their day.
    pub fn stage_reports(
        &mut self,
        reports: &[Report],
        store: &mut Store,
    ) -> Result<(), StoreError> {
        for report in reports {
            if let Some((status, symbol, origin)) = rewind_of(report) {
                self.take_back(status, symbol, origin, store);
            }
            match report {
                Report::Joined(joined) => {
                    store.enrol(&joined.symbol, &joined.plan.settings.calendar)
                }
                Report::Event(event) | Report::Past(event) => match event.symbol() {
                    Some(symbol) => {
                        self.events.entry(symbol.clone()).or_default().items.push(event.clone())
                    }
                    None => _ = store.stage_event(event)?,
                },
                _ => {}
            }
        }
        Ok(())
    }

    /// Sets aside only the days that this replay has stored, since the state may have right ones of the same dates.
    fn take_back(&mut self, status: &Status, symbol: Symbol, origin: Timestamp, store: &mut Store) {
        let doubted = self.doubted_dates.remove(&symbol).unwrap_or_default();
        for (_, date) in doubted.into_iter().filter(|(own, _)| *own == origin) {
            store.stage_rewind(status, date..=date);
        }
        let open = self.events.entry(symbol).or_default();
        open.reopen(origin);
        for event in open.items.extract_if(.., |event| status.takes_back(event)) {
            store.stage_wrong_event(status, &event, false);
        }
        for page in self.wrong_pages.pop_front().unwrap_or_default() {
            store.stage_wrong_prices(status, &page);
        }
    }

    /// Stages a judged day with its events and prices, and adds what is to be shown of it to `news`.
    pub fn stage_day(
        &mut self,
        ready: ReadyDay,
        store: &mut Store,
        news: &mut Vec<Report>,
    ) -> Result<(), StoreError> {
        let is_forced = ready.is_replayed && self.compare_with_stored(&ready, store)?;
        let ReadyDay { judged: JudgedDay { closed, day, .. }, is_new, is_replayed, encoded } =
            ready;
        if is_forced {
            self.repair.on_replacing(&closed, &day, store, &mut self.stored_days)?;
        }
        let mut events = Vec::new();
        if is_replayed {
            let open = self.events.entry(day.symbol.clone()).or_default();
            events = std::mem::take(&mut open.items);
            open.on_closed(&closed, &events);
        }
        if let Some((staged, journal)) = encoded.filter(|_| is_new || is_forced) {
            if let Some(journal) = journal {
                store.stage_events_of_day(&closed, &events, is_forced)?;
                store.stage_journal(journal, is_forced);
            }
            store.stage_day(staged);
            self.has_staged_day = true;
            self.note_if_doubted(&closed);
        }
        if is_replayed {
            news.extend(Report::of_day(day, &closed));
        }
        Ok(())
    }

    fn note_if_doubted(&mut self, closed: &ClosedDay) {
        let Some(origin) = closed.doubted_after else { return };
        let dates = self.doubted_dates.entry(closed.symbol().clone()).or_default();
        dates.retain(|(own, _)| *own == origin);
        dates.push((origin, closed.date()));
    }

    /// Counts a replayed day that differs from the stored one, and says whether it is to replace even a fuller one.
    fn compare_with_stored(&mut self, ready: &ReadyDay, store: &Store) -> Result<bool, StoreError> {
        let JudgedDay { closed, day, record } = &ready.judged;
        let key = || (day.symbol.clone(), day.date);
        // A file's first and last rows often fall into the days beside its own.
        if (self.replaces || day.coverage == 0.0) && store.has_far_more_of(closed)? {
            if self.replaces && day.coverage > 0.0 {
                self.stored_days.partial.insert(key());
            }
            return Ok(false);
        }
        if (self.replaces || !ready.is_new) && store.differs(day, record)? {
            self.stored_days.differing += 1;
            self.stored_days.first_differing.get_or_insert_with(key);
        }
        Ok(self.replaces)
    }

    /// Stages the events of the market among `news`, and says whether anything is staged that calls for a commit.
    pub fn stage_market_events(
        &mut self,
        news: &[Report],
        store: &mut Store,
    ) -> Result<bool, StoreError> {
        let mut is_due = std::mem::take(&mut self.has_staged_day);
        for event in news.iter().filter_map(Report::event) {
            if let Some(status) = event.as_rewind() {
                self.take_back_market_events(status, store);
            } else if !event.is_of_market_stage() {
                continue;
            } else if store.stage_event(event)? {
                self.market_events
                    .drain(..(self.market_events.len() + 1).saturating_sub(MOST_MARKET_EVENTS));
                self.market_events.push_back(event.clone());
            } else if self.replaces {
                self.repair.on_found_again(event);
            }
            is_due = true;
        }
        Ok(is_due)
    }

    fn take_back_market_events(&mut self, status: &Status, store: &mut Store) {
        self.market_events.retain(|event| {
            let is_taken_back = status.takes_back(event);
            if is_taken_back {
                store.stage_wrong_event(status, event, true);
            }
            !is_taken_back
        });
    }

    /// Stages the days that a recording leaves open, as its daemon had stored them.
    pub fn stage_open_days(&mut self, store: &mut Store) -> Result<(), StoreError> {
        for event in self.events.drain().flat_map(|(_, open)| open.items) {
            store.stage_event(&event)?;
        }
        for (symbol, open) in self.pages.drain() {
            for day in open.items.chunk_by(|a, b| a.date == b.date) {
                store.stage_journal(StagedJournal::new(&symbol, day[0].date, day), false);
            }
        }
        Ok(())
    }

    /// After the last commit, mends what was derived from replaced days.
    pub fn finish(mut self, store: &Store) -> Result<StoredDays, StoreError> {
        if self.replaces {
            store.at_once(|| self.repair.finish(store, &mut self.stored_days))?;
        }
        Ok(self.stored_days)
    }
}
