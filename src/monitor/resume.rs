//! What a universe needs of a monitor beyond its events: to store it, restore it and show it.

use super::journal::{Entry, Page};
use super::{
    DayMoves, DropReason, Dropped, Monitor, Output, Overdue, PRICES, Plan, Print, ShockDay,
    StandingMove, Thresholds,
};
use crate::clean::LONGEST_DELAY;
use crate::event::RollingVariance;
use crate::market::{LocalTime, Symbol, Tick, Timestamp};

/// A monitor as it stands.
#[derive(Clone, Debug)]
pub(crate) struct Snapshot {
    pub symbol: Symbol,
    /// The last accepted price and its time.
    pub last: Option<(LocalTime, f64)>,
    /// The ticks that have reached the bad-print filter.
    pub passed: u64,
    pub dropped: Dropped,
    pub variance: RollingVariance,
    /// The same, in their order, as volatilities a year.
    pub volatilities: [Option<f64>; 5],
    /// The open bar's return so far, and the least that could be a jump.
    pub open_move: Option<(f64, f64)>,
    pub day: Option<DayMoves>,
    /// Each window's move to the last price.
    pub moves: [Option<StandingMove>; 3],
    pub thresholds: Thresholds,
    pub detector_is_warm: bool,
    /// Whether LM's window is full.
    pub textbook_is_warm: bool,
}

impl Monitor {
    pub(crate) fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The time of the newest tick that was in a session and not late.
    pub(crate) fn newest_tick(&self) -> Timestamp {
        self.newest_tick
    }

    pub(crate) fn keep_journal(&mut self) {
        self.bars.journal.days_kept = self.plan.days_kept();
    }

    pub(crate) fn stop_journal(&mut self) {
        self.bars.journal.days_kept = 0;
    }

    /// What is new in the journal, up to the last accepted price.
    pub(crate) fn take_journal(&mut self) -> Vec<Page> {
        self.bars.note_last_price();
        self.bars.journal.take()
    }

    /// Goes through a journal again, before any tick, with what the `days` up to its end have left for
    /// shocks. Settings may have changed since it was kept.
    pub(crate) fn restore(&mut self, entries: &[Entry], days: &[ShockDay], out: &mut Vec<Output>) {
        self.bars.shocks.expect(days);
        for &entry in entries {
            self.replay(entry, out);
        }
        self.restored_ticks = self.bars.ticks();
    }

    /// Goes through one entry of a journal again.
    #[inline]
    pub(super) fn replay(&mut self, entry: Entry, out: &mut Vec<Output>) {
        match entry {
            Entry::Price(time, price, ticks) if time >= self.now && PRICES.contains(&price) => {
                if let Some(&period) = self.periods.find(&self.plan.settings.calendar, time) {
                    self.enter(time, period.stop, out);
                    self.bars.on_price(time, price, out);
                    self.bars.count_ticks(ticks.saturating_sub(1));
                }
            }
            Entry::Price(time, price, _) => self.note_below_zero(Tick::trade(time, price)),
            Entry::Gap(cause) => self.bars.interrupt(cause),
            Entry::Open(time, price) if PRICES.contains(&price) => {
                self.bars.on_open(Print { time, price })
            }
            Entry::Open(..) => {}
            Entry::Ended => self.bars.note_end(),
            Entry::Clock(now) => self.advance_to(now, out),
        }
    }

    /// The time before which all bars have closed.
    pub(crate) fn horizon(&self) -> Timestamp {
        self.filter.horizon(self.now)
    }

    /// The newest time of a tick or of a clock.
    pub(crate) fn reached(&self) -> Timestamp {
        self.now
    }

    /// As [`advance_to`](Self::advance_to), within its [`rest`](Self::rest).
    #[inline]
    pub(crate) fn rest_to(&mut self, now: Timestamp) {
        self.now = self.now.max(now);
    }

    /// With its clock at `now`: up to when advances would close nothing, and whether a held tick
    /// keeps its horizon back by the longest delay meanwhile.
    #[inline]
    pub(crate) fn rest(&self, now: Timestamp) -> Option<(Timestamp, bool)> {
        let stop = if self.now > self.stops_at { Timestamp::MAX } else { self.stops_at };
        let (until, holds) = (self.bars.next_end().min(stop), self.filter.held() > 0);
        (until >= now.max(self.horizon()) && (!holds || self.horizon() == now.plus(-LONGEST_DELAY)))
            .then_some((until, holds))
    }

    /// Its symbol, and the time and the value of its last price.
    pub(crate) fn last_print(&self) -> Option<(Symbol, Timestamp, f64)> {
        self.bars.last().map(|last| (self.symbol().clone(), last.time, last.price))
    }

    /// When it last had a shock or passed a plain rule.
    pub(crate) fn moved_at(&self) -> Option<Timestamp> {
        self.bars.moved_at()
    }

    /// The time of its last price, and since when its prices have come steadily.
    pub(crate) fn steady_run(&self) -> Option<(Timestamp, Timestamp)> {
        Some((self.bars.last()?.time, self.bars.pauses.steady_since))
    }

    /// Whether it has gone too long without a tick or a change of price by `now`. A halt is no fault.
    pub(crate) fn overdue(&self, now: Timestamp) -> Option<Overdue> {
        let last = self.bars.last().filter(|_| !self.bars.pauses.is_halted)?;
        self.bars.pauses.overdue(last, now, &self.plan.settings.calendar)
    }

    /// Whether it has had a price in a session that has not closed.
    pub(crate) fn is_active(&self) -> bool {
        self.bars.has_open_day()
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        let zone = self.plan.settings.calendar.zone();
        let [detector_is_warm, textbook_is_warm] = self.bars.warmth();
        let filtered = [DropReason::BadPrint, DropReason::Unconfirmed]
            .map(|reason| self.dropped.count(reason));
        let variance = self.variance();
        let RollingVariance { realized, bipower, threshold, preaveraged, local } = variance;
        Snapshot {
            symbol: self.symbol().clone(),
            last: self.bars.last().map(|last| (last.time.in_zone(zone), last.price)),
            passed: self.ticks() + filtered.iter().sum::<u64>() + self.filter.held() as u64,
            dropped: self.dropped.clone(),
            variance,
            volatilities: [realized, bipower, threshold, preaveraged, local]
                .map(|variance| Some(self.plan.annualised(variance?))),
            open_move: self.bars.open_move(),
            day: self.bars.last().and_then(|last| self.bars.shocks.day_moves(last.price)),
            moves: self
                .bars
                .last()
                .map_or([None; 3], |last| self.bars.shocks.standing_moves(last.price)),
            thresholds: self.bars.shocks.thresholds(),
            detector_is_warm,
            textbook_is_warm,
        }
    }
}
