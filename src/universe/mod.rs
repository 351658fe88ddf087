//! Many instruments at once, with a clock for the quiet ones, and a state that can be saved.
//!
//! Every command of `jumpwatch` runs on a [`Universe`], which guards each instrument against wrong stamps and
//! repeated ticks. It gives the events of single instruments. For co-jumps, market shocks and alerts, use a
//! [`Pipeline`](crate::pipeline::Pipeline).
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

mod active;
mod by_symbol;
mod clock;
mod guard;
mod idle;
mod input;
mod instrument;
mod judged_days;
mod market;
mod pulse;
mod report;
mod saved;
mod saved_without_windows;

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;

pub use by_symbol::RestoreError;

pub(crate) use active::Active;
pub(crate) use guard::{Doubts, Overlap};
pub(crate) use idle::is_idle_beside_state;
pub(crate) use input::{
    BarMarks, ById, ClockName, Earlier, Input, InstrumentId, Joining, MOST_SYMBOLS, Origin, Resume,
    Row,
};
pub(crate) use market::{BarKey, Market, MarketEvent, Settle, bar_of};
pub(crate) use pulse::Pulse;
pub(crate) use report::{Horizon, Joined, NotPositive, Refill, Report, Totals};
pub(crate) use saved::{Saved, SavedGuard, SavedInstrument, SavedWithoutGuards};
pub(crate) use saved_without_windows::{OlderInstrument, OlderPast, OlderSaved, Unrated};

use crate::event::{Day, GapCause, RollingVariance};
use crate::market::{Symbol, Tick, Timestamp};
use crate::monitor::{ClosedDay, DropReason, Dropped, History};
use clock::Clock;
use guard::{Ruling, Witnesses};
use instrument::Instrument;

/// The bars of an instrument that those who watch it are shown.
pub(crate) const RECENT_BARS: usize = 500;

/// A [`Monitor`](crate::monitor::Monitor) for each of many instruments. It has no I/O, no thread, and no time but what it is told.
#[derive(Debug, Default)]
pub struct Universe {
    keeping: Keeping,
    instruments: ById<Box<Instrument>>,
    ids: FxHashMap<Symbol, InstrumentId>,
    /// The numbers of removed instruments, to be given again.
    free_ids: Vec<InstrumentId>,
    clocks: BTreeMap<ClockName, Clock>,
    /// The latest time of the host's clock that the universe has been told.
    host: Option<Timestamp>,
    /// The day, from 1970, on which idle instruments were last looked for.
    swept_on: Option<i64>,
    /// The instruments that have been forgotten since the changes were last taken.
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
            Input::Tick(id, tick) => _ = self.take_tick(id, tick, None, out),
            Input::Rows(rows) => rows.iter().for_each(|row| self.take_row(row, out)),
            Input::Fetched(id, bar) => {
                let mut reports = Vec::new();
                self.change(id, |it, witnesses| it.on_fetched(bar, witnesses, &mut reports));
                out.extend(reports.into_iter().map(|report| report.fetched(bar.is_news)));
            }
            Input::AwaitBars(id) => _ = self.change(id, |it, _| it.await_bars(out)),
            Input::Backfill(id, bars) => {
                _ = self.change(id, |it, witnesses| it.on_backfill(*bars, witnesses, out))
            }
            Input::Gap(id, cause) => self.take_gap(id, cause, out),
            Input::Action(id, action) => _ = self.change(id, |it, _| it.monitor.declare(action)),
            Input::CloseDay(id) => {
                _ = self.change(id, |it, witnesses| it.close_day(witnesses, out))
            }
            Input::Join(id, joining) => self.join(id, *joining, out),
            Input::Follow(id, clock) => self.follow(id, clock, out),
            Input::Clock(clock, now) => self.advance(clock, now, out),
            Input::HostTime(now) => self.host = Some(now),
            Input::Leave(id) => {
                if let Some(mut instrument) = self.take_out(id) {
                    instrument.add_to(&mut self.totals);
                    out.push(Report::Left(instrument.monitor.symbol().clone()));
                }
            }
            Input::End { id, closes_day } => {
                self.with_clock(id, |clock, instrument| clock.wake(id, instrument));
                let witnesses = self.witnesses_of(id);
                if let Some(instrument) = self.instruments.get_mut(id) {
                    instrument.end(closes_day, witnesses, &mut self.totals, out);
                }
            }
        }
    }

    #[inline(always)]
    pub(crate) fn take_row(&mut self, row: &Row, out: &mut Vec<Report>) {
        if let Some(cause) = row.gap {
            self.take_gap(row.instrument, cause, out);
        }
        match self.take_tick(row.instrument, row.tick, Some(&row.origin), out) {
            Some(DropReason::Late) => self.totals.note_late(Some(row.origin)),
            Some(DropReason::BadPrice) => self.totals.note_bad_price(row),
            _ => {}
        }
    }

    #[cold]
    fn take_gap(&mut self, id: InstrumentId, cause: GapCause, out: &mut Vec<Report>) {
        self.change(id, |it, witnesses| it.on_gap(cause, witnesses, out));
    }

    /// Takes a tick, which may be the row of a file at `origin`, and says why if it is dropped at once.
    #[inline(always)]
    pub(crate) fn take_tick(
        &mut self,
        id: InstrumentId,
        tick: Tick,
        origin: Option<&Origin>,
        out: &mut Vec<Report>,
    ) -> Option<DropReason> {
        let instrument = self.instruments.get_mut(id)?;
        let name = instrument.clock.as_ref().filter(|_| instrument.rest.is_some());
        let resting_clock = name.and_then(|name| self.clocks.get_mut(name));
        if let Some(now) = resting_clock.as_ref().and_then(|clock| clock.now) {
            instrument.monitor.rest_to(now);
        }
        let is_ordinary = tick.time <= guard::unremarkable_until(self.host)
            && instrument.guard.lets_pass(tick.time, instrument.monitor.reached());
        match resting_clock {
            _ if !is_ordinary => self.examine_tick(id, tick, origin, out),
            Some(clock) => clock.change(id, instrument, |it| it.on_ordinary_tick(tick, out)),
            None => instrument.on_ordinary_tick(tick, out),
        }
    }

    #[inline(never)]
    fn examine_tick(
        &mut self,
        id: InstrumentId,
        tick: Tick,
        origin: Option<&Origin>,
        out: &mut Vec<Report>,
    ) -> Option<DropReason> {
        let (ruling, first_wild) = self.change(id, |it, witnesses| {
            let count_wild = |it: &Instrument| it.monitor.dropped().count(DropReason::WildTime);
            let wild_before = count_wild(it);
            let was_holding = it.guard.holds_leap();
            let ruling = it.examine(tick, witnesses, out);
            let first_wild = it.held_at.filter(|_| count_wild(it) > wild_before);
            if it.guard.holds_leap() && (!was_holding || first_wild.is_some()) {
                it.held_at = origin.copied();
            }
            (ruling, first_wild)
        })?;
        self.totals.note_wild(first_wild);
        if let Ruling::Dropped(reason) = ruling { Some(reason) } else { None }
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

    pub(crate) fn estimates(&self, symbol: &Symbol) -> Option<RollingVariance> {
        Some(self.instruments.get(self.id_of(symbol)?)?.monitor.variance())
    }

    pub(crate) fn count(&self) -> usize {
        self.ids.len()
    }

    /// In the order of their symbols.
    pub(crate) fn instruments(&self) -> BTreeMap<Symbol, InstrumentId> {
        self.ids.iter().map(|(symbol, id)| (symbol.clone(), *id)).collect()
    }

    pub(crate) fn time_of(&self, clock: &str) -> Option<Timestamp> {
        self.clocks.get(clock)?.now
    }

    /// Forgets an instrument, with its past.
    fn forget(&mut self, id: InstrumentId, out: &mut Vec<Report>) {
        let Some(instrument) = self.take_out(id) else { return };
        self.free_ids.push(id);
        self.removed.push(instrument.monitor.symbol().clone());
        out.push(Report::Left(instrument.monitor.symbol().clone()));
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

    fn witnesses_of(&self, id: InstrumentId) -> Witnesses {
        let clock = || self.time_of(self.instruments.get(id)?.clock.as_ref()?);
        Witnesses { host: self.host, clock: clock() }
    }

    /// Lets `act` change an instrument, and wakes it if its clock now has something to do for it.
    fn change<T>(
        &mut self,
        id: InstrumentId,
        act: impl FnOnce(&mut Instrument, Witnesses) -> T,
    ) -> Option<T> {
        let witnesses = self.witnesses_of(id);
        let instrument = self.instruments.get_mut(id)?;
        let name = instrument.clock.as_ref().filter(|_| instrument.rest.is_some());
        Some(match name.and_then(|name| self.clocks.get_mut(name)) {
            Some(clock) => clock.change(id, instrument, |it| act(it, witnesses)),
            None => act(instrument, witnesses),
        })
    }

    fn join(&mut self, id: InstrumentId, joining: Joining, out: &mut Vec<Report>) {
        let witnesses = self.witnesses_of(id);
        let mut predecessor = self.take_out(id);
        if let Some(old) = &mut predecessor {
            match joining.resume {
                Resume::Exactly(_) => old.report_changes(out),
                Resume::AfterRestart | Resume::At(_) => {
                    old.end(false, witnesses, &mut self.totals, out)
                }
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
            self.clocks.entry(name).or_default().add(id, instrument, self.host, out);
        }
    }

    fn advance(&mut self, name: ClockName, now: Timestamp, out: &mut Vec<Report>) {
        let clock = self.clocks.entry(name.clone()).or_default();
        if guard::is_clock_ruled_out(now, clock.now, self.host) {
            return;
        }
        let before = clock.now;
        let (time, active) = clock.advance(now, self.host, &mut self.instruments, out);
        let pulse = clock.pulse(before, &self.instruments).map(Box::new);
        if pulse.is_some() {
            out.append(&mut clock.prices(before, &self.instruments));
        }
        out.push(Report::Horizon(Horizon { clock: name, time: Some(time), active, pulse }));
    }
}

#[cfg(test)]
mod tests;
