//! What the daemon needs of a monitor beyond its events: to store it, restore it and show it.

use super::journal::{Entry, Page};
use super::{DropReason, Dropped, Monitor, Output, PRICES, Settings};
use crate::detect::intraday::LeeMykland;
use crate::event::RollingVariance;
use crate::market::{LocalTime, Symbol, Timestamp};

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
    /// Annualised.
    pub volatility: Option<f64>,
    /// The open bar's return so far, and the least that could be a jump.
    pub open_move: Option<(f64, f64)>,
    pub detector_is_warm: bool,
    /// Whether LM's window is full.
    pub textbook_is_warm: bool,
}

impl Settings {
    /// The latest days whose journal makes a monitor as warm as it was: LM's window and the open day.
    pub(crate) fn days_to_restore(&self) -> usize {
        let bars = self.calendar.regular_bars(self.bar);
        LeeMykland::usual_window(bars).div_ceil(bars) + 1
    }
}

impl Monitor {
    pub(crate) fn keep_journal(&mut self) {
        self.bars.journal.is_kept = true;
    }

    /// What is new in the journal, up to the last accepted price.
    pub(crate) fn take_journal(&mut self) -> Vec<Page> {
        self.bars.note_last_price();
        self.bars.journal.take()
    }

    /// Goes through a journal again, before any tick. Settings may have changed since it was kept.
    pub(crate) fn restore(&mut self, entries: &[Entry], out: &mut Vec<Output>) {
        for &entry in entries {
            match entry {
                Entry::Price { time, price, ticks }
                    if time >= self.now && PRICES.contains(&price) =>
                {
                    if let Some(&period) = self.periods.find(&self.plan.settings.calendar, time) {
                        self.enter(time, period.stop, out);
                        self.bars.on_price(time, price, out);
                        self.bars.count_ticks(ticks.saturating_sub(1));
                    }
                }
                Entry::Price { .. } => {}
                Entry::Gap(cause) => self.bars.interrupt(cause),
                Entry::Clock(now) => self.advance_to(now, out),
            }
        }
        self.restored_ticks = self.bars.ticks();
    }

    /// The time before which all bars have closed.
    pub(crate) fn horizon(&self) -> Timestamp {
        self.filter.horizon(self.now)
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
        Snapshot {
            symbol: self.symbol().clone(),
            last: self.bars.last().map(|last| (last.time.in_zone(zone), last.price)),
            passed: self.ticks() + filtered.iter().sum::<u64>() + self.filter.held() as u64,
            dropped: self.dropped.clone(),
            variance,
            volatility: variance.local.map(|variance| self.plan.annualised(variance)),
            open_move: self.bars.open_move(),
            detector_is_warm,
            textbook_is_warm,
        }
    }
}
