//! An instrument's side of filling in a venue's bars: when it keeps a baseline, and where the results go.

use super::Instrument;
use crate::market::MINUTE;
use crate::monitor::{Backfill, Baseline, Filled, Found, Output};
use crate::universe::guard::Witnesses;
use crate::universe::{Keeping, Refill, Report, SavedInstrument};

impl Instrument {
    /// Keeps what is needed to fill in bars of the time from now on, unless that is kept already.
    pub fn await_bars(&mut self, out: &mut Vec<Report>) {
        if self.baseline.is_none() {
            self.monitor.keep_journal();
            self.pass_on_journal(out);
            self.baseline = Some(Box::new(Baseline::of_present(&self.monitor)));
        }
    }

    /// Keeps what is needed to fill in bars of any time, given all that has been `saved` of the instrument.
    pub fn await_any_bars(&mut self, saved: Option<&SavedInstrument>) {
        let journal = saved.iter().flat_map(|it| it.journal.values().flatten()).copied().collect();
        let mut shock_days = saved.map(|it| it.past.shocks.clone()).unwrap_or_default();
        shock_days.extend(self.days.doubted().iter().flat_map(|days| days.record.shocks.clone()));
        self.baseline = Some(Box::new(Baseline::of_past(&self.monitor, journal, shock_days)));
    }

    pub fn on_backfill(
        &mut self,
        mut backfill: Backfill,
        witnesses: Witnesses,
        out: &mut Vec<Report>,
    ) {
        self.note_change();
        let bars = &mut backfill.bars;
        self.guard.before_backfill(bars, witnesses, &mut self.monitor, &mut self.outputs);
        self.report_news(out);
        self.await_bars(out);
        self.pass_on_journal(out);
        let has_more = backfill.has_more;
        let filled = self.baseline.as_mut().and_then(|it| it.fill(backfill, &mut self.monitor));
        if !has_more {
            self.forget_baseline();
        }
        let Some(Filled { after, mut pages, found }) = filled else { return };
        match self.keeping {
            Keeping::Nothing => {}
            Keeping::InReports => {
                let symbol = self.monitor.symbol().clone();
                out.push(Report::Refill(Box::new(Refill { symbol, after, pages })));
            }
            Keeping::InSaves => {
                self.cut_saved_journal(after);
                self.unsaved_pages.append(&mut pages);
            }
        }
        for found in found {
            out.extend(self.report_of(found));
        }
    }

    pub(super) fn forget_baseline(&mut self) {
        self.baseline = None;
        if self.keeping == Keeping::Nothing {
            self.monitor.stop_journal();
        }
    }

    /// Empties the monitor's journal into wherever it is kept.
    fn pass_on_journal(&mut self, out: &mut Vec<Report>) {
        match self.keeping {
            Keeping::Nothing => drop(self.take_journal()),
            Keeping::InReports => self.report_journal(out),
            Keeping::InSaves => {
                let pages = self.take_journal();
                self.unsaved_pages.extend(pages);
            }
        }
    }

    fn report_of(&mut self, Found { output, is_news, is_out_of_turn }: Found) -> Option<Report> {
        let doubts = self.guard.doubts();
        match output {
            Output::Bar(bar) => Some(Report::Bar(bar)),
            Output::Event(mut event) => {
                doubts.mark_event(&mut event, self.monitor.plan().settings.bar.nanos().max(MINUTE));
                Some(Report::Event(event).fetched(is_news))
            }
            Output::Day(mut day) => {
                doubts.mark_day(&mut day);
                if !is_out_of_turn && !day.is_told {
                    return Some(Report::Day(day).fetched(is_news));
                }
                // A state can take the day in its place, or in that of a poorer one.
                if self.keeping == Keeping::InReports {
                    day.is_past = true;
                    return Some(Report::RestoredDay(day));
                }
                self.days.amend(day.shock_day()?);
                None
            }
        }
    }
}
