//! Many instruments at once, with a clock for the quiet ones, and a state that can be saved.
//!
//! Every command of `jumpwatch` runs on a [`Universe`], so it gives the same events as they do.
//!
//! ```
//! use jumpwatch::event::Event;
//! use jumpwatch::market::{Calendar, Symbol, Tick, Timestamp};
//! use jumpwatch::monitor::{Output, Settings};
//! use jumpwatch::universe::Universe;
//!
//! let symbols: [Symbol; 2] = ["CALM".parse()?, "WILD".parse()?];
//! let (mut universe, mut outputs) = (Universe::new(), Vec::new());
//! for symbol in &symbols {
//!     universe.add(symbol, &Settings::new(Calendar::always_open()))?;
//! }
//! for second in 1..=3600 {
//!     let time = Timestamp::from_nanos(i64::from(second) * 1_000_000_000);
//!     let price = 100.0 + 0.01 * f64::from(second).sin();
//!     let jump = if second < 1830 { 0.0 } else { 1.0 };
//!     universe.on_tick(&symbols[0], Tick::trade(time, price), &mut outputs);
//!     universe.on_tick(&symbols[1], Tick::trade(time, price + jump), &mut outputs);
//! }
//! universe.finish(&mut outputs);
//!
//! let mut jumps_by_day = Vec::new();
//! for output in outputs {
//!     match output {
//!         Output::Event(Event::Jump(jump)) => assert_eq!(jump.symbol, symbols[1]),
//!         Output::Day(closed) => jumps_by_day.push(universe.judge(&closed).jumps),
//!         _ => {}
//!     }
//! }
//! assert_eq!(jumps_by_day, [0, 1]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod by_symbol;
mod clock;
mod groups;
mod input;
mod instrument;
mod market;
mod preferences;
mod report;
mod saved;
mod saved_without_windows;

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;

pub use by_symbol::RestoreError;

pub(crate) use groups::{Active, Group, GroupName, Groups};
pub(crate) use input::{
    BarMarks, ById, ClockName, Earlier, Input, InstrumentId, Joining, MOST_SYMBOLS, Origin, Resume,
    Row, WAITING_CLOCK,
};
pub(crate) use market::{BarKey, Market, MarketEvent, Settle, bar_of, count_of_session};
pub(crate) use preferences::Preferences;
pub(crate) use report::{Horizon, Joined, NotPositive, Report, Totals};
pub(crate) use saved::{Saved, SavedInstrument};
pub(crate) use saved_without_windows::{OlderInstrument, OlderPast, OlderSaved, Unrated};

use crate::event::Day;
use crate::market::{Symbol, Timestamp};
use crate::monitor::{ClosedDay, DropReason, Dropped, History, Monitor, Output};
use clock::Clock;
use instrument::Instrument;

/// The bars of an instrument that those who watch it are shown.
pub(crate) const RECENT_BARS: usize = 500;

/// A [`Monitor`] for each of many instruments. It has no I/O, no thread, and no time but what it is told.
#[derive(Debug, Default)]
pub struct Universe {
    keeping: Keeping,
    instruments: ById<Box<Instrument>>,
    ids: FxHashMap<Symbol, InstrumentId>,
    /// The numbers of removed instruments, to be given again.
    free_ids: Vec<InstrumentId>,
    clocks: BTreeMap<ClockName, Clock>,
    /// Since the changes were last taken.
    removed: Vec<Symbol>,
    /// All changes that [`save`](Self::save) has taken.
    saved: Saved,
    pub(crate) totals: Totals,
}

/// Where the prices go from which a monitor can be rebuilt.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Keeping {
    Nothing,
    /// To the driver as they come, which also keeps the days.
    InReports,
    #[default]
    InSaves,
}

impl Universe {
    /// A universe without instruments.
    pub fn new() -> Self {
        Self::default()
    }

    /// Runs every daily and long-span test on a day of one of its instruments.
    ///
    /// Judge each day once, in order, and before the next [`save`](Self::save).
    pub fn judge(&mut self, closed: &ClosedDay) -> Day {
        match self.id_of(closed.symbol()).and_then(|id| self.instruments.get_mut(id)) {
            Some(instrument) => instrument.judge(closed),
            None => closed.judge(&mut History::default()),
        }
    }

    pub(crate) fn keeping(keeping: Keeping) -> Self {
        Self { keeping, ..Self::default() }
    }

    #[inline]
    pub(crate) fn take(&mut self, input: Input, out: &mut Vec<Report>) {
        match input {
            Input::Tick(id, tick) => _ = self.change(id, out, |it, out| it.on_tick(tick, out)),
            Input::Rows(rows) => rows.iter().for_each(|row| self.take_row(row, out)),
            Input::Fetched(id, bar) => {
                let mut reports = Vec::new();
                self.change(id, &mut reports, |it, out| it.on_fetched(bar, out));
                out.extend(reports.into_iter().map(|report| report.fetched(bar.is_news)));
            }
            Input::Gap(id, cause) => _ = self.change(id, out, |it, out| it.on_gap(cause, out)),
            Input::CloseDay(id) => _ = self.change(id, out, Monitor::close_day),
            Input::Join(id, joining) => self.join(id, *joining, out),
            Input::Follow(id, clock) => self.follow(id, clock, out),
            Input::Clock(clock, now) => self.advance(clock, now, out),
            Input::Leave(id) => {
                if let Some(mut instrument) = self.take_out(id) {
                    instrument.add_to(&mut self.totals);
                    out.push(Report::Left(instrument.monitor.symbol().clone()));
                }
            }
            Input::End { id, closes_day } => {
                self.with_clock(id, |clock, instrument| clock.wake(id, instrument));
                if let Some(instrument) = self.instruments.get_mut(id) {
                    instrument.end(closes_day, &mut self.totals, out);
                }
            }
        }
    }

    #[inline(always)]
    pub(crate) fn take_row(&mut self, row: &Row, out: &mut Vec<Report>) {
        let dropped = self.change(row.instrument, out, |monitor, out| {
            if let Some(cause) = row.gap {
                monitor.on_gap(cause, out);
            }
            monitor.on_tick(row.tick, out)
        });
        match dropped.flatten() {
            Some(DropReason::Late) => self.totals.note_late(Some(row.origin)),
            Some(DropReason::BadPrice) => self.totals.note_bad_price(row),
            _ => {}
        }
    }

    /// Puts the events of each closed day in its place.
    pub(crate) fn judge_days(&mut self, reports: &mut Vec<Report>) {
        if reports.iter().any(|report| matches!(report, Report::Day(_))) {
            for report in std::mem::take(reports) {
                match report {
                    Report::Day(closed) => {
                        reports.extend(Report::of_day(self.judge(&closed), &closed))
                    }
                    other => reports.push(other),
                }
            }
        }
    }

    /// A snapshot of each of these instruments that has changed, after any journal that is reported.
    pub(crate) fn report_changes(&mut self, ids: Range<InstrumentId>, out: &mut Vec<Report>) {
        for id in ids.start..ids.end.min(self.instruments.end()) {
            self.instruments.get_mut(id).into_iter().for_each(|it| it.report_changes(out));
        }
    }

    pub(crate) fn id_of(&self, symbol: &Symbol) -> Option<InstrumentId> {
        self.ids.get(symbol).copied()
    }

    /// The number that `symbol` has, or can join with.
    pub(crate) fn id_for(&mut self, symbol: &Symbol) -> InstrumentId {
        self.id_of(symbol).or_else(|| self.free_ids.pop()).unwrap_or(self.instruments.end())
    }

    /// The ticks that its present instruments have dropped.
    pub(crate) fn dropped(&self) -> Dropped {
        let mut all = Dropped::default();
        self.instruments.iter().for_each(|(_, it)| all += it.monitor.dropped());
        all
    }

    pub(crate) fn count(&self) -> usize {
        self.ids.len()
    }

    /// In the order of their symbols.
    pub(crate) fn instruments(&self) -> BTreeMap<Symbol, InstrumentId> {
        self.ids.iter().map(|(symbol, id)| (symbol.clone(), *id)).collect()
    }

    pub(crate) fn newest_tick(&self, id: InstrumentId) -> Option<Timestamp> {
        Some(self.instruments.get(id)?.monitor.newest_tick())
    }

    /// The latest time that the instrument has been told, but for that of its clock just now.
    pub(crate) fn reached(&self, id: InstrumentId) -> Option<Timestamp> {
        Some(self.instruments.get(id)?.monitor.reached())
    }

    pub(crate) fn time_of(&self, clock: &str) -> Option<Timestamp> {
        self.clocks.get(clock)?.now
    }

    /// Forgets an instrument, with its past.
    pub(crate) fn remove(&mut self, id: InstrumentId) {
        let Some(instrument) = self.take_out(id) else { return };
        self.free_ids.push(id);
        self.removed.push(instrument.monitor.symbol().clone());
    }

    fn take_out(&mut self, id: InstrumentId) -> Option<Box<Instrument>> {
        self.with_clock(id, |clock, instrument| clock.remove(id, instrument));
        let instrument = self.instruments.slot(id).take()?;
        self.ids.remove(instrument.monitor.symbol());
        Some(instrument)
    }

    fn with_clock(&mut self, id: InstrumentId, act: impl FnOnce(&mut Clock, &mut Instrument)) {
        if let Some(instrument) = self.instruments.get_mut(id)
            && let Some(clock) =
                instrument.clock.as_ref().and_then(|name| self.clocks.get_mut(name))
        {
            act(clock, instrument);
        }
    }

    /// One that still runs is back with its next time.
    pub(crate) fn remove_unfollowed_clocks(&mut self) {
        self.clocks.retain(|_, clock| clock.has_followers());
    }

    #[inline(always)]
    fn change<T>(
        &mut self,
        id: InstrumentId,
        out: &mut Vec<Report>,
        act: impl FnOnce(&mut Monitor, &mut Vec<Output>) -> T,
    ) -> Option<T> {
        let instrument = self.instruments.get_mut(id)?;
        let name = instrument.clock.as_ref().filter(|_| instrument.rest.is_some());
        Some(match name.and_then(|name| self.clocks.get_mut(name)) {
            Some(clock) => clock.change(id, instrument, |it| it.change(out, act)),
            None => instrument.change(out, act),
        })
    }

    fn join(&mut self, id: InstrumentId, joining: Joining, out: &mut Vec<Report>) {
        let mut predecessor = self.take_out(id);
        if let Some(old) = &mut predecessor {
            match joining.resume {
                Resume::Exactly(_) => old.report_changes(out),
                Resume::AfterRestart | Resume::At(_) => old.end(false, &mut self.totals, out),
            }
        }
        self.ids.insert(joining.symbol.clone(), id);
        let mut instrument = Instrument::start(joining, self.keeping, out);
        predecessor.into_iter().for_each(|old| instrument.inherit(*old));
        *self.instruments.slot(id) = Some(Box::new(instrument));
    }

    fn follow(&mut self, id: InstrumentId, name: ClockName, out: &mut Vec<Report>) {
        if self.instruments.get(id).is_none_or(|it| it.clock.as_ref() == Some(&name)) {
            return;
        }
        self.with_clock(id, |clock, instrument| clock.remove(id, instrument));
        if let Some(instrument) = self.instruments.get_mut(id) {
            instrument.follow(name.clone());
            self.clocks.entry(name).or_default().add(id, instrument, out);
        }
    }

    fn advance(&mut self, name: ClockName, now: Timestamp, out: &mut Vec<Report>) {
        let (time, active) =
            self.clocks.entry(name.clone()).or_default().advance(now, &mut self.instruments, out);
        out.push(Report::Horizon(Horizon { clock: name, time: Some(time), active }));
    }
}

#[cfg(test)]
mod tests;
