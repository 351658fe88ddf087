//! Keeps believed leaps in doubt, weighs the ticks that come from behind them, and takes back a leap that they prove wrong.

use serde::{Deserialize, Serialize};

use super::leap::{Leap, Retelling};
use super::{
    HeldTick, LEAST_DOUBTED_LEAP, Ruling, StampGuard, TOLERANCE, Witnesses, drop_tick, pass,
};
use crate::event::SetAside;
use crate::market::{DAY, Tick, Timestamp};
use crate::monitor::{DropReason, Monitor, Output};

/// So many ticks in a row from far behind are a pattern, and not stray late prints.
const LEAST_RUN: usize = 8;
/// At most so many ticks wait for their clock to come back too. Older ones are dropped as `late`.
const MOST_RETURNING: usize = 512;
/// So many leaps can be in doubt at once, since wrong stamps may follow a true outage. Each costs a copy of the monitor.
const MOST_LEAPS: usize = 2;
/// So many leaps that were taken back are remembered, while their times may still come.
const MOST_RETELLINGS: usize = 16;

/// The latest ticks in a row that were far behind the instrument's time. Checkpoints store it by the order of its fields.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct RunBehind {
    /// How many they are.
    pub ticks: usize,
    /// Those of them that are held, since they speak against a leap in doubt.
    returning: Vec<HeldTick>,
    /// How many of them fill in what a leap has skipped, and so speak for it.
    backfilled: usize,
}

impl StampGuard {
    /// Decides on a tick from far behind: it is late, or sent again, or a right one after wrong stamps.
    pub(super) fn weigh_tick_behind(
        &mut self,
        tick: Tick,
        witnesses: Witnesses,
        monitor: &mut Monitor,
        out: &mut Vec<Output>,
    ) -> Ruling {
        self.run.ticks += 1;
        // A tick from any other time than one that was skipped says nothing about a leap.
        if let Some(index) = self.doubts.leap_over(tick.time) {
            // The first such tick shows where the stamps have gone back to, and the rest follow it.
            let is_return = match self.run.returning.first() {
                Some(first) => self.doubts.leap_over(first.0) == Some(index),
                None => {
                    let leap = &self.doubts.leaps[index];
                    let stretch = self.doubts.stretch(index, monitor.newest_tick());
                    self.run.backfilled == 0
                        && leap.is_undone_by(tick, stretch, monitor, witnesses.host)
                }
            };
            if is_return {
                return self.hold_returning(tick, witnesses.clock, monitor);
            }
            self.pass_returning(monitor, out);
            self.run.backfilled += 1;
            if self.run.backfilled >= LEAST_RUN {
                self.end_doubt(index);
            }
        }
        if self.run.ticks >= LEAST_RUN {
            self.overlap.on_run_of_old_ticks();
        }
        if self.overlap.is_repeat(tick.time, monitor.newest_tick()) {
            return drop_tick(DropReason::Late, monitor);
        }
        pass(tick, monitor, out)
    }

    /// Holds a tick that speaks against a leap in doubt, until there are enough of them and the `clock` agrees.
    fn hold_returning(
        &mut self,
        tick: Tick,
        clock: Option<Timestamp>,
        monitor: &mut Monitor,
    ) -> Ruling {
        let returning = &mut self.run.returning;
        if returning.len() == MOST_RETURNING {
            returning.remove(0);
            drop_tick(DropReason::Late, monitor);
        }
        returning.push(HeldTick(tick.time, tick.body));
        // A stamp that stands still shows no other time.
        let is_run = returning.len() >= LEAST_RUN && tick.time > returning[0].0;
        let has_no_price_to_lose = self
            .doubts
            .leap_over(tick.time)
            .is_some_and(|index| self.doubts.leaps[index].is_of_clock);
        let does_clock_agree = clock.is_none_or(|now| now.since(tick.time) <= TOLERANCE);
        if (is_run || has_no_price_to_lose) && does_clock_agree {
            Ruling::Returned
        } else {
            Ruling::Held
        }
    }

    pub(super) fn end_run_behind(&mut self, monitor: &mut Monitor, out: &mut Vec<Output>) {
        self.pass_returning(monitor, out);
        self.run = RunBehind::default();
    }

    /// Gives the monitor the held ticks from behind, which have proved to be merely late.
    fn pass_returning(&mut self, monitor: &mut Monitor, out: &mut Vec<Output>) {
        for held in std::mem::take(&mut self.run.returning) {
            monitor.on_tick(held.into(), out);
        }
    }

    /// Puts the monitor back to where it was before the leap that the held ticks speak against, after [`Ruling::Returned`].
    /// Gives what that sets aside, and the ticks that the instrument is to go on with.
    pub(in crate::universe) fn take_back(
        &mut self,
        monitor: &mut Monitor,
    ) -> Option<(SetAside, Vec<Tick>)> {
        let ticks: Vec<Tick> =
            std::mem::take(&mut self.run).returning.into_iter().map(Tick::from).collect();
        let first_right = ticks.iter().map(|tick| tick.time).min()?;
        let index = self.doubts.leap_over(ticks[0].time)?;
        // Any later leap goes with this one.
        let leap = self.doubts.leaps.drain(index..).next()?;
        let before_leap = self.before_leaps.drain(index..).next()?;
        let reached = monitor.reached();
        let wrong_ticks = monitor.go_back_to(before_leap, leap.gap);
        let events_from = monitor.close_bars_silently(first_right);
        self.remember_retelling(Retelling::of(&leap, reached));
        self.overlap.end();
        self.plan_next_examination();
        let calendar = &monitor.plan().settings.calendar;
        Some((leap.set_aside(events_from, reached, wrong_ticks, calendar), ticks))
    }

    fn remember_retelling(&mut self, latest: Retelling) {
        let retellings = &mut self.doubts.retellings;
        retellings.retain(|earlier| latest.origin.since(earlier.reached) < DAY);
        retellings.drain(..(retellings.len() + 1).saturating_sub(MOST_RETELLINGS));
        retellings.push(latest);
        self.have_doubts_changed = true;
    }

    /// Puts the monitor's step to `landing` in doubt, unless it is small or the host's clock vouches for it.
    #[cold]
    pub(super) fn consider_doubt(
        &mut self,
        landing: Timestamp,
        host: Option<Timestamp>,
        monitor: &mut Monitor,
    ) {
        self.end_settled_doubts(monitor.reached(), host);
        let Some(leap) = Leap::in_doubt(landing, host, monitor) else { return };
        let is_large = monitor.reached() == Timestamp::MIN
            || monitor.skips_trading(landing, LEAST_DOUBTED_LEAP.max(self.longest_pause()));
        if !is_large {
            return;
        }
        let leaps = &self.doubts.leaps;
        if let Some(smallest) = (0..leaps.len()).min_by_key(|&index| leaps[index].size())
            && leaps.len() == MOST_LEAPS
        {
            self.end_doubt(smallest);
        }
        self.doubts.leaps.push(leap);
        self.before_leaps.push(monitor.copy());
        self.have_doubts_changed = true;
    }

    /// Notes that a tick of `time` is passed on, which may be the first since a leap of the clock.
    pub(super) fn note_first_tick(&mut self, time: Timestamp) {
        let count = self.doubts.leaps.len();
        for (index, leap) in
            self.doubts.leaps.iter_mut().enumerate().filter(|(_, leap)| leap.is_of_clock)
        {
            leap.is_of_clock = false;
            if index + 1 == count {
                leap.landing = time;
            }
            self.have_doubts_changed = true;
        }
    }

    /// Ends the doubt about each leap that nothing can take back any more, now that the instrument has `reached` a time.
    pub(super) fn end_settled_doubts(&mut self, reached: Timestamp, host: Option<Timestamp>) {
        while let Some(index) = self.doubts.settled_leap(reached, host) {
            self.end_doubt(index);
        }
    }

    fn end_doubt(&mut self, index: usize) {
        self.doubts.leaps.remove(index);
        self.before_leaps.remove(index);
        self.have_doubts_changed = true;
    }
}
