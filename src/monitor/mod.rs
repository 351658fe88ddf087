//! One instrument's state machine: ticks in, events and closed days out.
//!
//! A [`Monitor`] is told the time and never asks for it, so a replay gives what a live feed gave.
//!
//! ```
//! use jumpwatch::event::Event;
//! use jumpwatch::market::{Calendar, Tick, Timestamp};
//! use jumpwatch::monitor::{History, Monitor, Output, Settings};
//!
//! let mut monitor = Monitor::new("XYZ".parse()?, &Settings::new(Calendar::always_open()))?;
//! let mut outputs = Vec::new();
//! for second in 1..=3600 {
//!     let level = if second < 1830 { 100.0 } else { 101.0 };
//!     let price = level + 0.01 * f64::from(second).sin();
//!     let time = Timestamp::from_nanos(i64::from(second) * 1_000_000_000);
//!     monitor.on_tick(Tick::trade(time, price), &mut outputs);
//! }
//! monitor.finish(&mut outputs);
//!
//! let mut history = History::default();
//! for output in outputs {
//!     match output {
//!         Output::Event(Event::Jump(jump)) => assert_eq!(jump.time.civil().minute(), 31),
//!         Output::Day(day) => assert_eq!(day.judge(&mut history).jumps, 1),
//!         _ => {}
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod actions;
mod backfill;
mod bars;
mod below_zero;
mod changes;
mod classifier;
mod day;
mod day_prices;
mod extent;
mod extremes;
mod fetched;
mod handover;
mod history;
mod journal;
mod moves;
mod pauses;
mod price_list;
mod reporter;
mod resume;
mod revise;
mod rewind;
mod rolling;
mod settings;
mod shocks;
mod tick_time;

use std::ops::RangeInclusive;
use std::sync::Arc;

use jiff::civil::Date;

pub use day::ClosedDay;
pub use history::History;
pub use moves::{MoveDirection, MoveRule};
pub use settings::{Settings, SettingsError};

pub(crate) use backfill::{Backfill, Baseline, Filled, Found, NEWS};
pub(crate) use day::LEAST_COVERAGE;
pub(crate) use day_prices::Closes;
pub(crate) use extent::StoredExtent;
pub(crate) use fetched::FetchedBar;
pub(crate) use handover::Handover;
pub(crate) use history::StoredPast;
pub(crate) use journal::{Entry, Page, cut_journal, cut_page};
pub(crate) use pauses::{Overdue, STEADY};
pub(crate) use resume::Snapshot;
pub(crate) use revise::{ChangedDays, Revision, StoredDay};
pub(crate) use settings::{Plan, USUAL_SHOCK_DAYS};
pub(crate) use shocks::{
    DayMoves, OlderCarried, OlderDay, ShockDay, StandingMove, StoredPrices, Thresholds, rate_days,
    thresholds_after,
};

pub use crate::clean::{Cleaning, DropReason, Dropped};
use crate::clean::{PrintFilter, QuoteBook};
use crate::estimate::{UNCHANGED, log_of_ratio};
use crate::event::{Event, GapCause, RollingVariance};
use crate::market::{
    BarLength, CorporateAction, LocalTime, Nanos, PeriodFinder, Quote, SECOND, Standing, Symbol,
    Tick, TickBody, Timestamp,
};
use bars::Bars;
use day_prices::Print;

/// Wide enough for any market, and narrow enough that no ratio of prices overflows.
const PRICES: RangeInclusive<f64> = 1e-50..=1e50;

/// Several venues print a reopening; only one that follows a silence ends a halt.
const SHORTEST_HALT: Nanos = 5 * SECOND;

/// What a [`Monitor`] puts out.
#[derive(Debug)]
#[non_exhaustive]
pub enum Output {
    /// A shock, jump, burst, flag, warning, retraction, gap, plain rule's move or corporate action.
    Event(Event),
    /// A closed bar, if [`Settings::reports_bars`] is set.
    Bar(Bar),
    /// A session's prices. Judging them is slow, so it is left to the caller.
    Day(Box<ClosedDay>),
}

/// A closed bar of the intraday detector.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bar {
    /// The instrument.
    pub symbol: Symbol,
    /// The bar's end.
    pub time: LocalTime,
    /// The trading date of its session.
    pub date: Date,
    /// Its last price, or the one before it if it had no tick.
    pub price: f64,
    /// Its log return, without any gap. It is 0 for a bar whose close is the first price after a gap.
    pub log_return: f64,
    /// The calibrated detector's standard deviation for that return, known before the bar.
    pub sigma: Option<f64>,
    /// The rolling estimates with this bar in them, if [`Settings::reports_rolling`] is set.
    pub variance: Option<Box<RollingVariance>>,
    pub(crate) context: BarContext,
}

/// What a chart needs beside a bar's own figures.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct BarContext {
    pub length: BarLength,
    pub has_tick: bool,
    /// A bar has no return if its close is the first price after a gap.
    pub has_return: bool,
    /// No bar under this many of its sigmas is a jump to the calibrated detector.
    pub least_sigmas: f32,
    /// The local volatility, annualised.
    pub volatility: Option<f32>,
    /// Its size to LM and to ABD, and the size from which each fires.
    pub textbook_sigmas: [Option<f64>; 2],
    pub textbook_thresholds: [f64; 2],
}

/// Cleans one instrument's ticks, cuts them into bars, and tests each bar.
#[derive(Clone, Debug)]
pub struct Monitor {
    plan: Arc<Plan>,
    periods: PeriodFinder,
    /// The newest time of a tick or of the clock.
    now: Timestamp,
    newest_tick: Timestamp,
    /// When the market next stops trading, as of the newest tick.
    stops_at: Timestamp,
    book: QuoteBook,
    filter: PrintFilter,
    bars: Bars,
    dropped: Dropped,
    restored_ticks: u64,
}

impl Monitor {
    /// # Errors
    /// If the settings are out of range or do not go together.
    pub fn new(symbol: Symbol, settings: &Settings) -> Result<Self, SettingsError> {
        Ok(Self::with_plan(symbol, Plan::new(settings)?))
    }

    pub(crate) fn with_plan(symbol: Symbol, plan: Arc<Plan>) -> Self {
        Self {
            periods: PeriodFinder::default(),
            now: Timestamp::MIN,
            newest_tick: Timestamp::MIN,
            stops_at: Timestamp::MIN,
            book: QuoteBook::default(),
            filter: PrintFilter::default(),
            bars: Bars::new(symbol, Arc::clone(&plan)),
            dropped: Dropped::default(),
            restored_ticks: 0,
            plan,
        }
    }

    /// Takes the next tick, and says why if it is dropped at once.
    ///
    /// A tick far from the last price is held until the next ones confirm it or drop it.
    #[inline]
    pub fn on_tick(&mut self, tick: Tick, out: &mut Vec<Output>) -> Option<DropReason> {
        let reason = self.clean(tick, out).err()?;
        self.dropped.add(reason, 1);
        Some(reason)
    }

    /// Says that prices are missing from the newest time on. The move to the next price will be
    /// a gap and not a return.
    pub fn on_gap(&mut self, cause: GapCause, out: &mut Vec<Output>) {
        self.interrupt(cause, self.now, out);
    }

    /// Declares a split or a dividend beside those of [`Settings::actions`]. It has to come before the first price of its date.
    pub fn declare(&mut self, action: CorporateAction) {
        self.bars.actions.declare(action);
    }

    /// Closes the bars and the session that ended before `now`, after which their ticks are late.
    ///
    /// This only brings events forward: the next tick would give the same ones.
    pub fn advance_to(&mut self, now: Timestamp, out: &mut Vec<Output>) {
        self.now = self.now.max(now);
        if self.now > self.stops_at {
            self.stop(out);
        }
        self.close_before(self.filter.horizon(self.now), out);
    }

    /// Ends the input: closes the open bar and the day as far as they got.
    pub fn finish(&mut self, out: &mut Vec<Output>) {
        // The end of one file is not stored as a gap: the next may go on from there.
        self.bars.note_last_price();
        self.bars.journal.push(Entry::Ended);
        self.bars.journal.days_kept = 0;
        self.on_gap(GapCause::Outage, out);
        self.bars.close_before(Timestamp::MAX, out);
    }

    /// The instrument.
    pub fn symbol(&self) -> &Symbol {
        self.bars.symbol()
    }

    /// The ticks accepted so far.
    pub fn ticks(&self) -> u64 {
        self.bars.ticks() - self.restored_ticks
    }

    /// The ticks dropped so far.
    pub fn dropped(&self) -> &Dropped {
        &self.dropped
    }

    /// The rolling estimates as of the last closed bar.
    pub fn variance(&self) -> RollingVariance {
        self.bars.variance()
    }

    #[inline]
    fn clean(&mut self, mut tick: Tick, out: &mut Vec<Output>) -> Result<(), DropReason> {
        if !has_price(tick) {
            self.note_below_zero(tick);
            return Err(DropReason::BadPrice);
        }
        let settings = &self.plan.settings;
        let mut period =
            *self.periods.find(&settings.calendar, tick.time).ok_or(DropReason::OutsideSession)?;
        // A tick that is stamped 09:30:00 is of the opening, and not the last of early trading.
        if tick.time == period.end
            && period.segment.is_some()
            && settings.spacing.is_none()
            && let Some(next) = self.periods.find(&settings.calendar, tick.time.plus(1))
        {
            (period, tick.time) = (*next, tick.time.plus(1));
        }
        // A bar that ends at the opening was traded before it.
        if matches!(tick.body, TickBody::Bar { .. }) && tick.time == period.start {
            return Err(DropReason::OutsideSession);
        }
        if settings.cleaning == Cleaning::Standard {
            match tick.body {
                TickBody::Trade { standing: Standing::Corrected, .. } => {
                    return Err(DropReason::Corrected);
                }
                TickBody::Trade { standing: Standing::Irregular, .. } => {
                    return Err(DropReason::Condition);
                }
                TickBody::Quote { eligible: false, venue, .. } => {
                    self.book.withdraw(venue);
                    return Err(DropReason::Condition);
                }
                _ => {}
            }
        }
        let bar = settings.bar.nanos();
        if tick.time < self.now && period.bar_end(period.bar_at(tick.time, bar), bar) < self.now {
            return Err(DropReason::Late);
        }

        let time = self.now.max(tick.time);
        let silent_since = self.newest_tick;
        let stops_at = period.stop;
        self.enter(time, stops_at, out);
        let price = match tick.body {
            TickBody::Trade { price, standing } => {
                if standing == Standing::Reopening && time.since(silent_since) >= SHORTEST_HALT {
                    self.interrupt(GapCause::Halt, time, out);
                }
                price
            }
            TickBody::Bar { open, close } => {
                if let Some(length) = self.plan.settings.spacing.filter(|_| PRICES.contains(&open))
                {
                    self.bars.on_open(Print { time: time.plus(-length.nanos()), price: open });
                }
                close
            }
            TickBody::Quote { bid, ask, venue, .. } => {
                let quote = Quote { venue, bid, ask };
                match (self.book.on_quote(quote, self.bars.price()), self.bars.last()) {
                    (Err(DropReason::OneSided), Some(last)) if self.bars.price().is_none() => {
                        quote.limit_from(last.price).ok_or(DropReason::OneSided)?
                    }
                    (price, _) => price?,
                }
            }
        };
        if self.plan.filters_prints {
            let pass = |time, price| self.bars.on_price(time, price, out);
            self.filter.on_tick(time, price, &mut self.dropped, pass);
        } else {
            self.bars.on_price(time, price, out);
        }
        Ok(())
    }

    #[cold]
    fn note_below_zero(&mut self, tick: Tick) {
        if let Some(price) = tick.lowest_price().filter(|price| PRICES.contains(&-price))
            && let Some(period) = self.periods.find(&self.plan.settings.calendar, tick.time)
        {
            self.bars.on_price_below_zero(period.open, Print { time: tick.time, price });
        }
    }

    /// Moves on to the time of a tick, after which trading next `stops_at`.
    #[inline]
    fn enter(&mut self, time: Timestamp, stops_at: Timestamp, out: &mut Vec<Output>) {
        (self.now, self.newest_tick) = (time, time);
        if time > self.stops_at {
            self.stop(out);
            self.stops_at = stops_at;
        }
    }

    /// Closes what ended before `time` without a price to show it, so the journal has to say so.
    fn close_before(&mut self, time: Timestamp, out: &mut Vec<Output>) {
        let known = out.len();
        self.bars.close_before(time, out);
        if out.len() > known {
            self.bars.note_last_price();
            self.bars.journal.push(Entry::Clock(time));
        }
    }

    /// Trading stopped at `stops_at`. Whether that ends the session is known when its bars close.
    #[cold]
    fn stop(&mut self, out: &mut Vec<Output>) {
        let is_continuous = self.plan.settings.calendar.is_continuous();
        self.interrupt(
            if is_continuous { GapCause::Night } else { GapCause::Break },
            self.stops_at,
            out,
        );
        self.close_before(self.now, out);
    }

    #[cold]
    fn interrupt(&mut self, cause: GapCause, at: Timestamp, out: &mut Vec<Output>) {
        self.close_before(self.filter.horizon(at), out);
        self.filter.reset(&mut self.dropped);
        self.book = QuoteBook::default();
        self.bars.interrupt(cause);
    }
}

/// Whether each price of `tick` can be one. A side of a quote may also be empty.
#[inline(always)]
fn has_price(tick: Tick) -> bool {
    let is_side = |side: f64| side == 0.0 || PRICES.contains(&side);
    match tick.body {
        TickBody::Trade { price, .. } | TickBody::Bar { close: price, .. } => {
            PRICES.contains(&price)
        }
        TickBody::Quote { bid, ask, .. } => is_side(bid) && is_side(ask),
    }
}

/// The log return between two prices; exactly zero if they differ only by rounding.
#[inline]
fn log_return(from: f64, to: f64) -> f64 {
    unless_rounding(log_of_ratio(to / from))
}

#[inline]
fn unless_rounding(change: f64) -> f64 {
    // Without a branch, which the processor would often guess wrong.
    f64::from_bits(change.to_bits() * u64::from(change.abs() >= UNCHANGED))
}

#[cfg(test)]
mod tests;
