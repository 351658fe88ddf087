//! Keeps a believed leap in doubt, weighs the ticks that come from behind it, and takes it back if they prove it wrong.

use super::leap::{Leap, Retelling};
use super::{
    HeldTick, LEAST_DOUBTED_LEAP, Ruling, StampGuard, TOLERANCE, Witnesses, drop_tick, pass,
};
use crate::event::SetAside;
use crate::market::{Tick, Timestamp};
use crate::monitor::{DropReason, Monitor, Output};

/// So many ticks in a row from far behind are a pattern, and not stray late prints.
const LEAST_RUN: usize = 8;
/// At most so many ticks wait for their clock to come back too. Older ones are dropped as `late`.
const MOST_RETURNING: usize = 512;

impl StampGuard {
    /// Decides on a tick from far behind: it is late, or sent again, or the first right one after wrong stamps.
    pub(super) fn weigh_tick_behind(
        &mut self,
        tick: Tick,
        witnesses: Witnesses,
        monitor: &mut Monitor,
        out: &mut Vec<Output>,
    ) -> Ruling {
        let leap = self.doubts.leap.filter(|leap| leap.has_skipped(tick.time));
        // The first tick of a run shows where the stamps have gone back to, and the rest follow it.
        let is_return = leap.is_some_and(|leap| match self.run_behind {
            0 => leap.is_undone_by(tick, monitor, witnesses.host),
            _ => !self.returning.is_empty(),
        });
        let is_just_before_leap =
            self.doubts.leap.is_some_and(|it| it.starts_just_after(tick.time));
        if !is_just_before_leap {
            self.run_behind += 1;
        }
        if is_return {
            return self.hold_returning(tick, witnesses.clock, monitor);
        }
        self.pass_returning(monitor, out);
        if self.run_behind >= LEAST_RUN {
            self.overlap.on_run_of_old_ticks();
            // A source that fills in the time that it had skipped stands by the leap.
            if leap.is_some_and(|leap| !leap.was_ahead_of_host) {
                self.end_doubt();
            }
        }
        if self.overlap.is_repeat(tick.time, monitor.newest_tick()) {
            return drop_tick(DropReason::Late, monitor);
        }
        pass(tick, monitor, out)
    }

    /// Holds a tick that speaks against the leap in doubt, until there are enough of them and the `clock` agrees.
    fn hold_returning(
        &mut self,
        tick: Tick,
        clock: Option<Timestamp>,
        monitor: &mut Monitor,
    ) -> Ruling {
        if self.returning.len() == MOST_RETURNING {
            self.returning.remove(0);
            drop_tick(DropReason::Late, monitor);
        }
        self.returning.push(HeldTick(tick.time, tick.body));
        // A stamp that stands still shows no other time.
        let is_run = self.returning.len() >= LEAST_RUN && tick.time > self.returning[0].0;
        let does_clock_agree = clock.is_none_or(|now| now.since(tick.time) <= TOLERANCE);
        if (is_run || self.has_only_clock_leapt()) && does_clock_agree {
            Ruling::Returned
        } else {
            Ruling::Held
        }
    }

    pub(super) fn end_run_behind(&mut self, monitor: &mut Monitor, out: &mut Vec<Output>) {
        self.run_behind = 0;
        self.pass_returning(monitor, out);
    }

    /// Gives the monitor the held ticks from behind, which have proved to be merely late.
    fn pass_returning(&mut self, monitor: &mut Monitor, out: &mut Vec<Output>) {
        for held in std::mem::take(&mut self.returning) {
            monitor.on_tick(held.into(), out);
        }
    }

    /// Puts the monitor back to where it was before the leap in doubt, after [`Ruling::Returned`].
    /// Gives what that sets aside, and the ticks that the instrument is to go on with.
    pub(in crate::universe) fn take_back(
        &mut self,
        monitor: &mut Monitor,
    ) -> Option<(SetAside, Vec<Tick>)> {
        let leap = self.doubts.leap.take()?;
        let before_leap = self.before_leap.take()?;
        let reached = monitor.reached();
        let ticks = monitor.go_back_to(*before_leap, leap.gap);
        self.doubts.retelling = Some(Retelling::of(&leap, reached));
        self.have_doubts_changed = true;
        self.run_behind = 0;
        self.overlap.end();
        self.plan_next_examination();
        let set_aside = leap.set_aside(reached, ticks, &monitor.plan().settings.calendar);
        Some((set_aside, self.returning.drain(..).map(Tick::from).collect()))
    }

    /// Puts the monitor's step to `landing` in doubt, unless it is small or the host's clock vouches for it.
    #[cold]
    pub(super) fn consider_doubt(
        &mut self,
        landing: Timestamp,
        host: Option<Timestamp>,
        monitor: &mut Monitor,
    ) {
        let reached = monitor.reached();
        if self.doubts.leap.is_some_and(|known| known.is_beyond_doubt(reached, host)) {
            self.end_doubt();
        }
        let Some(leap) = Leap::in_doubt(landing, host, monitor) else { return };
        let is_large = reached == Timestamp::MIN
            || monitor.skips_trading(landing, LEAST_DOUBTED_LEAP.max(self.longest_pause()));
        if is_large && self.doubts.leap.is_none_or(|known| leap.outweighs(&known)) {
            self.doubts.leap = Some(leap);
            self.before_leap = Some(Box::new(monitor.copy()));
            self.have_doubts_changed = true;
        }
    }

    /// Notes that a tick of `time` is passed on, which may be the first since the leap in doubt.
    pub(super) fn note_landing(&mut self, time: Timestamp) {
        if let Some(leap) = self.doubts.leap.as_mut().filter(|leap| leap.is_of_clock) {
            leap.land_at(time);
            self.have_doubts_changed = true;
        }
    }

    pub(super) fn end_doubt(&mut self) {
        self.doubts.leap = None;
        self.before_leap = None;
        self.have_doubts_changed = true;
    }

    pub(super) fn has_only_clock_leapt(&self) -> bool {
        self.doubts.leap.is_some_and(|leap| leap.is_of_clock)
    }
}
