//! One monitor, with what a universe keeps beside it.

use super::clock::Rest;
use super::saved::SavedInstrument;
use super::{ClockName, Earlier, Joined, Joining, Keeping, RECENT_BARS, Report, Resume, Totals};
use crate::event::{Day, GapCause};
use crate::monitor::{ClosedDay, History, Monitor, Output, StoredPast};

#[derive(Debug)]
pub(super) struct Instrument {
    pub monitor: Monitor,
    pub clock: Option<ClockName>,
    /// Whether it was in a session at its clock's last advance.
    pub was_active: bool,
    /// Until when that clock passes it over.
    pub rest: Option<Rest>,
    keeping: Keeping,
    history: History,
    pub unsaved_past: StoredPast,
    /// Whether it has stayed as it was when it was last reported, and last saved.
    is_reported: bool,
    is_saved: bool,
    /// Whether the totals have it among their instruments.
    is_counted: bool,
    outputs: Vec<Output>,
}

impl Instrument {
    /// What the journal gives again was reported when it first happened.
    pub fn start(joining: Joining, keeping: Keeping, out: &mut Vec<Report>) -> Self {
        let Joining { symbol, feed, plan, earlier, resume } = joining;
        let Earlier { journal, mut past } = earlier.unwrap_or_default();
        let (mut monitor, mut again) =
            (Monitor::with_plan(symbol.clone(), plan.clone()), Vec::new());
        if keeping != Keeping::Nothing {
            monitor.keep_journal();
        }
        monitor.restore(&journal, &std::mem::take(&mut past.shocks), &mut again);
        match &resume {
            Resume::At(time) if !journal.is_empty() => monitor.advance_to(*time, &mut again),
            Resume::At(_) => {}
            Resume::AfterRestart => drop(monitor.take_journal()),
            Resume::Exactly(handover) => {
                monitor.take_journal();
                monitor.take_over(handover);
            }
        }
        let (mut bars, mut days) = (Vec::new(), Vec::new());
        for output in again {
            match output {
                Output::Bar(bar) => bars.push(bar),
                Output::Day(day) if keeping == Keeping::InReports => {
                    days.push(Report::RestoredDay(day))
                }
                _ => {}
            }
        }
        let bars = bars.split_off(bars.len().saturating_sub(RECENT_BARS));
        out.push(Report::Joined(Box::new(Joined { symbol, feed, plan, bars, latest_day: None })));
        out.append(&mut days);
        let mut instrument = Self {
            monitor,
            clock: None,
            was_active: false,
            rest: None,
            keeping,
            history: History::of(past),
            unsaved_past: StoredPast::default(),
            is_reported: false,
            is_saved: matches!(resume, Resume::Exactly(_)),
            is_counted: false,
            outputs: Vec::new(),
        };
        if matches!(resume, Resume::AfterRestart) && !journal.is_empty() {
            instrument.change(out, |monitor, out| monitor.on_gap(GapCause::Restart, out));
        }
        instrument
    }

    /// Goes on with the days that its `predecessor` has judged.
    pub fn inherit(&mut self, predecessor: Self) {
        let Self { history, unsaved_past, is_counted, .. } = predecessor;
        (self.history, self.unsaved_past, self.is_counted) = (history, unsaved_past, is_counted);
        self.is_saved = false;
    }

    /// Lets `act` change the monitor, and reports what comes of it.
    #[inline(always)]
    pub fn change<T>(
        &mut self,
        out: &mut Vec<Report>,
        act: impl FnOnce(&mut Monitor, &mut Vec<Output>) -> T,
    ) -> T {
        (self.is_reported, self.is_saved) = (false, false);
        self.prompt(out, act)
    }

    /// The same for a clock, which counts as a change only if something comes of it.
    #[inline(always)]
    pub fn prompt<T>(
        &mut self,
        out: &mut Vec<Report>,
        act: impl FnOnce(&mut Monitor, &mut Vec<Output>) -> T,
    ) -> T {
        let result = act(&mut self.monitor, &mut self.outputs);
        if !self.outputs.is_empty() {
            self.report_outputs(out);
        }
        result
    }

    #[inline(never)]
    fn report_outputs(&mut self, out: &mut Vec<Report>) {
        (self.is_reported, self.is_saved) = (false, false);
        self.report_journal(out);
        let keeps_days = self.keeping == Keeping::InReports;
        out.extend(self.outputs.drain(..).filter_map(|output| match output {
            Output::Event(event) => Some(Report::Event(event)),
            Output::Bar(bar) => Some(Report::Bar(bar)),
            Output::Day(day) if day.is_told => keeps_days.then_some(Report::RestoredDay(day)),
            Output::Day(day) => Some(Report::Day(day)),
        }));
        // A silence ends in a long run of empty bars, whose room is not kept.
        self.outputs.shrink_to(4);
    }

    fn report_journal(&mut self, out: &mut Vec<Report>) {
        if self.keeping == Keeping::InReports {
            let pages = self.monitor.take_journal();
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

    pub fn end(&mut self, closes_day: bool, totals: &mut Totals, out: &mut Vec<Report>) {
        self.change(out, |monitor, out| {
            if closes_day { monitor.finish(out) } else { monitor.on_gap(GapCause::Restart, out) }
        });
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
        let (day, record) = closed.judge_and_record(&mut self.history);
        if self.keeping == Keeping::InSaves {
            self.unsaved_past.append(record);
            self.is_saved = false;
        }
        day
    }

    pub fn follow(&mut self, clock: ClockName) {
        (self.clock, self.is_saved) = (Some(clock), false);
    }

    /// What is new since the last time, if anything is.
    pub fn save(&mut self) -> Option<SavedInstrument> {
        (!std::mem::replace(&mut self.is_saved, true)).then(|| SavedInstrument {
            clock: self.clock.clone(),
            days_kept: self.monitor.plan().days_kept(),
            journal: self
                .monitor
                .take_journal()
                .into_iter()
                .map(|it| (it.date, it.entries))
                .collect(),
            handover: self.monitor.handover(),
            past: std::mem::take(&mut self.unsaved_past),
        })
    }
}
