//! One monitor, with its guard and all else that a universe keeps beside it.

mod backfill;

use super::clock::Rest;
use super::guard::{Overlap, Ruling, StampGuard, Witnesses};
use super::judged_days::JudgedDays;
use super::saved::{SavedGuard, SavedInstrument};
use super::{
    ClockName, Earlier, Joined, Joining, Keeping, Origin, RECENT_BARS, Report, Resume, Totals,
};
use crate::event::{Day, Event, GapCause, Status};
use crate::market::{MINUTE, Tick, Timestamp};
use crate::monitor::{
    Baseline, ClosedDay, DropReason, FetchedBar, Monitor, Output, Page, cut_journal,
};

#[derive(Debug)]
pub(super) struct Instrument {
    pub monitor: Monitor,
    pub guard: StampGuard,
    pub clock: Option<ClockName>,
    /// Whether the instrument was in a session at its clock's last advance.
    pub was_active: bool,
    /// Until when that clock passes it over.
    pub rest: Option<Rest>,
    /// The host's day, from 1970, on which the instrument last had an input.
    pub heard_on: Option<i64>,
    /// Where the first of the ticks that its guard holds stands in a file.
    pub held_at: Option<Origin>,
    keeping: Keeping,
    days: JudgedDays,
    /// While bars are awaited, what the monitor can be built anew from.
    baseline: Option<Box<Baseline>>,
    /// The time at which the journal that was saved earlier has to end, since a leap was taken back or bars were filled in.
    cut_saved_at: Option<Timestamp>,
    /// The journal up to that change which has not been saved.
    unsaved_pages: Vec<Page>,
    /// Whether the instrument has stayed as it was when it was last reported, and last saved.
    is_reported: bool,
    is_saved: bool,
    /// Whether the totals have it among their instruments.
    is_counted: bool,
    outputs: Vec<Output>,
}

impl Instrument {
    /// Starts an instrument. What its journal gives again was reported when it first happened.
    pub fn start(joining: Joining, keeping: Keeping, out: &mut Vec<Report>) -> Self {
        let Joining { symbol, feed, plan, earlier, resume, awaits_earlier_bars } = joining;
        let Earlier { journal, mut past, doubts } = earlier.unwrap_or_default();
        let mut monitor = Monitor::with_plan(symbol.clone(), plan.clone());
        if keeping != Keeping::Nothing {
            monitor.keep_journal();
        }
        let (mut guard, doubted_days) = match &resume {
            Resume::AfterRestart => (StampGuard::new(Overlap::POSSIBLE, doubts), None),
            Resume::At(_) => (StampGuard::new(Overlap::NONE, doubts), None),
            Resume::Exactly(saved) => (saved.1.guard.clone(), saved.1.doubted_days.clone()),
        };
        let mut shock_days = std::mem::take(&mut past.shocks);
        shock_days.extend(doubted_days.iter().flat_map(|days| days.record.shocks.clone()));
        guard.rebuild_monitors(|origin| monitor.restored_up_to(origin, &journal, &shock_days));
        let mut again = Vec::new();
        monitor.restore(&journal, &shock_days, &mut again);
        match &resume {
            Resume::At(time) if !journal.is_empty() => monitor.advance_to(*time, &mut again),
            Resume::At(_) => {}
            Resume::AfterRestart => drop(monitor.take_journal()),
            Resume::Exactly(saved) => {
                monitor.take_journal();
                monitor.take_over(&saved.0);
            }
        }
        let mut bars = Vec::new();
        let mut restored_days = Vec::new();
        for output in again {
            match output {
                Output::Bar(bar) => bars.push(bar),
                Output::Day(mut day) if keeping == Keeping::InReports => {
                    guard.doubts().mark_day(&mut day);
                    restored_days.push(Report::RestoredDay(day));
                }
                _ => {}
            }
        }
        let bars = bars.split_off(bars.len().saturating_sub(RECENT_BARS));
        out.push(Report::Joined(Box::new(Joined { symbol, feed, plan, bars, latest_day: None })));
        out.append(&mut restored_days);
        let has_journal = !journal.is_empty();
        let baseline = awaits_earlier_bars.then(|| {
            monitor.keep_journal();
            monitor.take_journal();
            Box::new(Baseline::of_past(&monitor, journal, shock_days))
        });
        let mut instrument = Self {
            monitor,
            guard,
            clock: None,
            was_active: false,
            rest: None,
            heard_on: if let Resume::Exactly(saved) = &resume { saved.1.heard_on } else { None },
            held_at: None,
            keeping,
            days: JudgedDays::new(past, doubted_days, keeping),
            baseline,
            cut_saved_at: None,
            unsaved_pages: Vec::new(),
            is_reported: false,
            is_saved: matches!(resume, Resume::Exactly(_)),
            is_counted: false,
            outputs: Vec::new(),
        };
        if matches!(resume, Resume::AfterRestart) && has_journal {
            instrument.on_gap(GapCause::Restart, Witnesses::default(), out);
        }
        instrument
    }

    /// Goes on with the days that its `predecessor` has judged.
    pub fn inherit(&mut self, predecessor: Self) {
        self.days = predecessor.days;
        self.is_counted = predecessor.is_counted;
        self.is_saved = false;
    }

    /// Takes a tick that its guard has let pass, and says why if the monitor drops it.
    #[inline(always)]
    pub fn on_ordinary_tick(&mut self, tick: Tick, out: &mut Vec<Report>) -> Option<DropReason> {
        self.note_change();
        let dropped = self.monitor.on_tick(tick, &mut self.outputs);
        if !self.outputs.is_empty() {
            self.report_outputs(out);
        }
        dropped
    }

    /// Has the guard decide on a tick.
    #[inline(never)]
    pub fn examine(&mut self, tick: Tick, witnesses: Witnesses, out: &mut Vec<Report>) -> Ruling {
        self.note_change();
        let ruling = self.guard.examine(tick, witnesses, &mut self.monitor, &mut self.outputs);
        self.report_news(out);
        if ruling == Ruling::Returned {
            self.take_back_leap(witnesses, out);
        }
        ruling
    }

    pub fn on_fetched(&mut self, bar: FetchedBar, witnesses: Witnesses, out: &mut Vec<Report>) {
        self.note_change();
        self.guard.on_fetched(bar, witnesses, &mut self.monitor, &mut self.outputs);
        self.report_news(out);
    }

    pub fn on_gap(&mut self, cause: GapCause, witnesses: Witnesses, out: &mut Vec<Report>) {
        self.interrupt(witnesses, out, |monitor, outputs| monitor.on_gap(cause, outputs));
        if cause == GapCause::Restart {
            self.guard.expect_repeats();
        }
    }

    pub fn close_day(&mut self, witnesses: Witnesses, out: &mut Vec<Report>) {
        self.interrupt(witnesses, out, Monitor::close_day);
    }

    /// Advances to its clock's time, which counts as a change only if something comes of it.
    #[inline]
    pub fn advance_to(&mut self, now: Timestamp, host: Option<Timestamp>, out: &mut Vec<Report>) {
        if self.guard.holds_leap() {
            self.note_change();
        }
        self.guard.advance(now, host, &mut self.monitor, &mut self.outputs);
        self.report_news(out);
    }

    /// Decides on the ticks that are held, since none will follow on from them, and then lets `stop` act on the monitor.
    fn interrupt(
        &mut self,
        witnesses: Witnesses,
        out: &mut Vec<Report>,
        stop: impl FnOnce(&mut Monitor, &mut Vec<Output>),
    ) {
        self.note_change();
        self.guard.settle(witnesses, &mut self.monitor, &mut self.outputs);
        stop(&mut self.monitor, &mut self.outputs);
        self.report_news(out);
    }

    /// Goes back to before the leap in doubt, reports that, and goes on with the ticks that have shown it to be wrong.
    #[cold]
    fn take_back_leap(&mut self, witnesses: Witnesses, out: &mut Vec<Report>) {
        // The wrong prices are reported first, so that a state can set all of them aside.
        self.report_journal(out);
        let mut pages = self.monitor.take_journal();
        let Some((set_aside, ticks)) = self.guard.take_back(&mut self.monitor) else { return };
        // Any bars that are still awaited go on from where the instrument then stands.
        self.forget_baseline();
        if self.keeping == Keeping::InSaves {
            self.unsaved_pages.append(&mut pages);
            self.cut_saved_journal(set_aside.after.instant());
        }
        let status = Status::of_rewind(self.monitor.symbol(), set_aside, ticks[0].time);
        out.push(Report::Event(Event::Status(Box::new(status))));
        self.report_news(out);
        for tick in ticks {
            self.examine(tick, witnesses, out);
        }
        // They leap over the time that was lost, and have been confirmed already.
        self.guard.settle(witnesses, &mut self.monitor, &mut self.outputs);
        self.report_news(out);
    }

    fn cut_saved_journal(&mut self, time: Timestamp) {
        cut_journal(&mut self.unsaved_pages, time);
        self.cut_saved_at = Some(self.cut_saved_at.map_or(time, |known| known.min(time)));
    }

    #[inline(always)]
    fn note_change(&mut self) {
        self.is_reported = false;
        self.is_saved = false;
    }

    /// Reports what the guard and the monitor have given.
    #[inline]
    fn report_news(&mut self, out: &mut Vec<Report>) {
        if let Some(doubts) = self.guard.take_changed_doubts() {
            self.note_change();
            self.days.settle(&doubts);
            if self.keeping == Keeping::InReports {
                out.push(Report::Doubts(self.monitor.symbol().clone(), Box::new(doubts)));
            }
        }
        if !self.outputs.is_empty() {
            self.report_outputs(out);
        }
    }

    #[inline(never)]
    fn report_outputs(&mut self, out: &mut Vec<Report>) {
        self.note_change();
        self.report_journal(out);
        let doubts = self.guard.doubts();
        let plan = self.monitor.plan();
        let longest_bar = plan.settings.bar.nanos().max(MINUTE);
        for output in self.outputs.drain(..) {
            match output {
                Output::Event(mut event) => {
                    doubts.mark_event(&mut event, longest_bar);
                    out.push(Report::Event(event));
                }
                Output::Bar(bar) => out.push(Report::Bar(bar)),
                Output::Day(mut day) => {
                    doubts.mark_day(&mut day);
                    if !day.is_told {
                        out.push(Report::Day(day));
                    } else if self.keeping == Keeping::InReports {
                        out.push(Report::RestoredDay(day));
                    }
                }
            }
        }
        // A silence ends in a long run of empty bars, whose room is not kept.
        self.outputs.shrink_to(4);
    }

    /// What is new in the monitor's journal, which a baseline has to have too.
    fn take_journal(&mut self) -> Vec<Page> {
        let pages = self.monitor.take_journal();
        if let Some(baseline) = &mut self.baseline {
            baseline.extend(&pages);
        }
        pages
    }

    fn report_journal(&mut self, out: &mut Vec<Report>) {
        if self.keeping == Keeping::InReports {
            let pages = self.take_journal();
            if !pages.is_empty() {
                out.push(Report::Journal(self.monitor.symbol().clone(), pages));
            }
        }
    }

    pub fn report_changes(&mut self, out: &mut Vec<Report>) {
        if !std::mem::replace(&mut self.is_reported, true) {
            self.report_journal(out);
            out.push(Report::Snapshot(Box::new(self.monitor.snapshot())));
        }
    }

    /// Ends the instrument's input. The end of a file `closes_day`, and that of a live feed is a gap.
    pub fn end(
        &mut self,
        closes_day: bool,
        witnesses: Witnesses,
        totals: &mut Totals,
        out: &mut Vec<Report>,
    ) {
        if closes_day {
            self.interrupt(witnesses, out, Monitor::finish);
        } else {
            self.on_gap(GapCause::Restart, witnesses, out);
        }
        self.report_changes(out);
        self.add_to(totals);
    }

    pub fn add_to(&mut self, totals: &mut Totals) {
        totals.ticks += self.monitor.ticks();
        totals.dropped += self.monitor.dropped();
        if self.monitor.ticks() > 0 && !std::mem::replace(&mut self.is_counted, true) {
            totals.instruments += 1;
        }
    }

    pub fn judge(&mut self, closed: &ClosedDay) -> Day {
        self.is_saved = false;
        self.days.judge(closed, self.guard.doubts())
    }

    pub fn follow(&mut self, clock: ClockName) {
        if self.clock.replace(clock).is_some() {
            self.guard.expect_repeats();
        }
        self.is_saved = false;
    }

    /// Notes the host's `day` as that of the instrument's latest input.
    pub fn note_heard_on(&mut self, day: i64) {
        if self.heard_on.replace(day) != Some(day) {
            self.is_saved = false;
        }
    }

    /// What is new since the last time, if anything is.
    pub fn save(&mut self) -> Option<(SavedInstrument, SavedGuard)> {
        if std::mem::replace(&mut self.is_saved, true) {
            return None;
        }
        self.days.settle(self.guard.doubts());
        let mut saved = SavedInstrument {
            clock: self.clock.clone(),
            days_kept: self.monitor.plan().days_kept(),
            journal: Default::default(),
            handover: self.monitor.handover(),
            past: self.days.take_unsaved(),
        };
        let latest_pages = self.take_journal();
        for page in self.unsaved_pages.drain(..).chain(latest_pages) {
            saved.journal.entry(page.date).or_default().extend(page.entries);
        }
        let guard = SavedGuard {
            guard: self.guard.without_monitors(),
            cut_at: self.cut_saved_at.take(),
            doubted_days: self.days.doubted().cloned(),
            heard_on: self.heard_on,
        };
        Some((saved, guard))
    }
}
