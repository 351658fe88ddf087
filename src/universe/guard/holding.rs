//! Holds the ticks of a leap until something confirms or refutes them.

use super::{LONGEST_FEED_DELAY, StampGuard, TOLERANCE};
use crate::market::{MINUTE, Nanos, SECOND, Tick, Timestamp};
use crate::monitor::{DropReason, Monitor, Output};

/// A leap is believed once this many ticks are held for it, or once their stamps span [`CONFIRMING_SPAN`].
const CONFIRMING_TICKS: usize = 16;
const CONFIRMING_SPAN: Nanos = MINUTE;
/// A feed's clock follows a true leap within a few seconds, so one that runs on for so long has not leapt.
const REFUTING_RUN: Nanos = 10 * SECOND;

impl StampGuard {
    /// Whether a tick of `time` would skip an unusual length of trading. A first tick has nothing to be checked by but the next.
    pub(super) fn is_leap(&self, time: Timestamp, monitor: &Monitor) -> bool {
        let of_bars = monitor.plan().settings.spacing.map_or(0, |spacing| 3 * spacing.nanos());
        monitor.reached() == Timestamp::MIN
            || monitor.skips_trading(time, self.longest_pause().max(of_bars))
    }

    /// Says whether `tick` is to be held with the ticks of the leap. Otherwise it has confirmed or refuted them.
    pub(super) fn joins_leap(
        &mut self,
        tick: Tick,
        host: Option<Timestamp>,
        monitor: &mut Monitor,
        out: &mut Vec<Output>,
    ) -> bool {
        let origin = monitor.reached();
        let landing = self.leaping[0].0;
        let is_first_tick = origin == Timestamp::MIN;
        let step_back = landing.since(tick.time);
        let goes_on_from_origin = tick.time.since(origin) < step_back;
        if step_back > TOLERANCE && (is_first_tick || goes_on_from_origin) {
            self.reject_leap(monitor);
            return false;
        }
        let is_confirmed = is_first_tick
            || self.leaping.len() + 1 >= CONFIRMING_TICKS
            || step_back.saturating_abs() >= CONFIRMING_SPAN;
        if is_confirmed {
            self.believe_leap(host, monitor, out);
        }
        !is_confirmed
    }

    /// A clock that reaches the held ticks confirms them, and one that runs on far behind them refutes them.
    #[cold]
    pub(super) fn weigh_clock(
        &mut self,
        now: Timestamp,
        host: Option<Timestamp>,
        monitor: &mut Monitor,
        out: &mut Vec<Output>,
    ) {
        let shortfall = self.leaping[0].0.since(now);
        let has_run_on = now.since(*self.clock_short_of_leap.get_or_insert(now)) >= REFUTING_RUN;
        if shortfall <= TOLERANCE {
            self.believe_leap(host, monitor, out);
        } else if shortfall > LONGEST_FEED_DELAY && has_run_on {
            self.reject_leap(monitor);
        }
    }

    /// Gives the monitor the held ticks. A large leap stays in doubt.
    pub(super) fn believe_leap(
        &mut self,
        host: Option<Timestamp>,
        monitor: &mut Monitor,
        out: &mut Vec<Output>,
    ) {
        let landing = self.leaping[0].0;
        self.clock_short_of_leap = None;
        self.consider_doubt(landing, host, monitor);
        self.note_first_tick(landing);
        if monitor.reached() > Timestamp::MIN {
            self.learn_pause(landing.since(monitor.reached()).min(2 * self.longest_pause()));
        }
        for held in std::mem::take(&mut self.leaping) {
            monitor.on_tick(held.into(), out);
        }
    }

    pub(super) fn reject_leap(&mut self, monitor: &mut Monitor) {
        monitor.count_dropped(DropReason::WildTime, self.leaping.len());
        self.leaping.clear();
        self.clock_short_of_leap = None;
    }
}
