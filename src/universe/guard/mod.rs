//! The one guard against wrong stamps and repeated ticks.
//!
//! Each instrument has a [`StampGuard`] in front of its monitor. The guard sees only that instrument's
//! ticks, the time of its clock and the host's time, so neither threads nor partitions change what it decides.
//!
//! 1. A stamp that the host's clock rules out is dropped as `wild_time`.
//! 2. A tick that leaps ahead is held. The next ticks, the instrument's clock or the host's clock confirm
//!    it, or else a tick goes on from before the leap, and the held ones are dropped as `wild_time`: [`holding`].
//! 3. A large leap that was believed stays in doubt for a while, with a copy of the monitor from before it.
//!    If the stamps come back, the instrument goes on from that copy: [`returning`], by the rules of [`leap`].
//! 4. Ticks that a source sends a second time are dropped as `late`: [`overlap`].

mod holding;
mod leap;
mod overlap;
mod returning;

use serde::{Deserialize, Serialize};

pub(crate) use leap::Doubts;
pub(crate) use overlap::Overlap;
use returning::RunBehind;

use crate::market::{DAY, HOUR, MINUTE, Nanos, SECOND, Tick, TickBody, Timestamp};
use crate::monitor::{DropReason, FetchedBar, Monitor, Output};

/// Two times within this of each other agree. A stamp that is wrong by less costs no more than that.
const TOLERANCE: Nanos = 30 * SECOND;

/// A pause is a leap if it is over [`TOLERANCE`] and this many of the instrument's usual pauses.
const USUAL_PAUSES: Nanos = 10;
/// The usual pause counts as no longer than this, so that a day's error shows on the thinnest instrument.
const LONGEST_USUAL_PAUSE: Nanos = 15 * MINUTE;

/// No stamp this far ahead of the host's clock is believed.
const IMPOSSIBLY_AHEAD: Nanos = 30 * DAY;
/// A feed that is at most this far behind the host's clock keeps the host's time, and cannot get this far ahead of it.
const HOST_MARGIN: Nanos = 2 * MINUTE;

/// A smaller leap is never in doubt, since each doubt costs a copy of the monitor.
pub(super) const LEAST_DOUBTED_LEAP: Nanos = 5 * MINUTE;
/// A delayed feed is taken to be at most this far behind the host's clock.
const LONGEST_FEED_DELAY: Nanos = HOUR;

/// The other clocks by which an instrument's stamps are judged, as far as they are known.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Witnesses {
    pub host: Option<Timestamp>,
    /// The time of the clock that the instrument follows.
    pub clock: Option<Timestamp>,
}

/// What the guard has done with a tick.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ruling {
    /// The monitor has taken the tick.
    Passed,
    Dropped(DropReason),
    /// The tick waits for later ones to decide on it.
    Held,
    /// The tick proves the leap in doubt wrong, so the caller has to [take that back](StampGuard::take_back).
    Returned,
}

/// A tick in the form in which checkpoints store it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct HeldTick(Timestamp, TickBody);

/// Checkpoints and saved universes store a guard by the order of its fields.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct StampGuard {
    /// A later tick cannot pass unexamined. It is the earliest time while anything is undecided.
    examine_after: Timestamp,
    /// The moving average of the time from the instrument's newest time to its next tick.
    usual_pause: Nanos,
    /// The ticks of a leap that nothing has confirmed yet.
    leaping: Vec<HeldTick>,
    /// The time of the clock's first advance that fell short of those ticks.
    clock_short_of_leap: Option<Timestamp>,
    run: RunBehind,
    overlap: Overlap,
    doubts: Doubts,
    /// The monitor as it was before each leap in doubt. A restore rebuilds them from the journal.
    #[serde(skip)]
    before_leaps: Vec<Monitor>,
    /// Whether `doubts` has changed since [`take_changed_doubts`](Self::take_changed_doubts).
    #[serde(skip)]
    have_doubts_changed: bool,
}

impl From<HeldTick> for Tick {
    fn from(HeldTick(time, body): HeldTick) -> Self {
        Self { time, body }
    }
}

fn agree(one: Timestamp, other: Timestamp) -> bool {
    one.distance_to(other) <= TOLERANCE
}

/// The latest stamp that the `host`'s clock gives no reason to examine.
pub(super) fn unremarkable_until(host: Option<Timestamp>) -> Timestamp {
    host.map_or(Timestamp::MAX, |host| host.plus(TOLERANCE))
}

/// Whether the `host`'s clock rules out a step from the time `reached` to `time`.
fn is_ruled_out(time: Timestamp, reached: Timestamp, host: Option<Timestamp>) -> bool {
    let Some(host) = host else { return false };
    let keeps_hosts_time = (-HOST_MARGIN..=TOLERANCE).contains(&reached.since(host));
    let leaps_ahead = time.since(host) > TOLERANCE && time.since(reached) > TOLERANCE;
    time.since(host) > IMPOSSIBLY_AHEAD || keeps_hosts_time && leaps_ahead
}

/// Whether the `host`'s clock rules out a clock's step from `before` to `now`. A clock stands for many
/// symbols, so it gets more room than one of them: a feed may come to run a little ahead of the host.
pub(super) fn is_clock_ruled_out(
    now: Timestamp,
    before: Option<Timestamp>,
    host: Option<Timestamp>,
) -> bool {
    let is_far_ahead = host.is_some_and(|host| now.since(host) > HOST_MARGIN);
    is_far_ahead && is_ruled_out(now, before.unwrap_or(Timestamp::MIN), host)
}

impl StampGuard {
    pub fn new(overlap: Overlap, doubts: Doubts) -> Self {
        Self {
            examine_after: Timestamp::MIN,
            usual_pause: 0,
            leaping: Vec::new(),
            clock_short_of_leap: None,
            run: RunBehind::default(),
            overlap,
            doubts,
            before_leaps: Vec::new(),
            have_doubts_changed: false,
        }
    }

    pub(super) fn doubts(&self) -> &Doubts {
        &self.doubts
    }

    /// A copy of all that is stored of the guard.
    pub(super) fn without_monitors(&mut self) -> Self {
        let before_leaps = std::mem::take(&mut self.before_leaps);
        let copy = self.clone();
        self.before_leaps = before_leaps;
        copy
    }

    /// Gives a restored guard the monitor as it was at the origin of each leap in doubt.
    pub(super) fn rebuild_monitors(&mut self, monitor_at: impl Fn(Timestamp) -> Monitor) {
        self.before_leaps = self.doubts.origins().map(monitor_at).collect();
    }

    /// The doubts, if they have changed since the last call.
    pub(super) fn take_changed_doubts(&mut self) -> Option<Doubts> {
        std::mem::take(&mut self.have_doubts_changed).then(|| self.doubts.clone())
    }

    /// Whether ticks are held that an advance of the clock may confirm.
    #[inline]
    pub(super) fn holds_leap(&self) -> bool {
        !self.leaping.is_empty()
    }

    /// Says whether a tick of `time` is so ordinary that the monitor, which has `reached` a time, can have it unexamined.
    #[inline(always)]
    pub(super) fn lets_pass(&mut self, time: Timestamp, reached: Timestamp) -> bool {
        let pause = time.since(reached);
        let is_ordinary =
            time <= self.examine_after && (-TOLERANCE..=self.longest_pause()).contains(&pause);
        if is_ordinary {
            self.learn_pause(pause);
        }
        is_ordinary
    }

    /// Decides on a tick that [`lets_pass`](Self::lets_pass) has not let pass.
    pub(super) fn examine(
        &mut self,
        tick: Tick,
        witnesses: Witnesses,
        monitor: &mut Monitor,
        out: &mut Vec<Output>,
    ) -> Ruling {
        let ruling = if is_ruled_out(tick.time, monitor.reached(), witnesses.host) {
            drop_tick(DropReason::WildTime, monitor)
        } else if monitor.ignores(tick) {
            pass(tick, monitor, out)
        } else {
            self.weigh(tick, witnesses, monitor, out)
        };
        self.plan_next_examination();
        ruling
    }

    /// Passes on a bar of a venue's history, unless the host's clock rules it out.
    pub(super) fn on_fetched(
        &mut self,
        bar: FetchedBar,
        witnesses: Witnesses,
        monitor: &mut Monitor,
        out: &mut Vec<Output>,
    ) {
        if is_ruled_out(bar.start, monitor.reached(), witnesses.host) {
            drop_tick(DropReason::WildTime, monitor);
        } else {
            self.settle(witnesses, monitor, out);
            self.note_first_tick(bar.start);
            monitor.on_fetched(bar, out);
        }
    }

    /// Makes ready for `bars` that are to be filled in: decides on the held ticks, and drops the bars that the host's clock rules out.
    pub(super) fn before_backfill(
        &mut self,
        bars: &mut Vec<FetchedBar>,
        witnesses: Witnesses,
        monitor: &mut Monitor,
        out: &mut Vec<Output>,
    ) {
        bars.retain(|bar| !is_ruled_out(bar.start, monitor.reached(), witnesses.host));
        if self.holds_leap() {
            self.settle(witnesses, monitor, out);
        }
    }

    /// Advances the monitor to its clock's time `now`, which may decide on the held ticks.
    #[inline]
    pub(super) fn advance(
        &mut self,
        now: Timestamp,
        host: Option<Timestamp>,
        monitor: &mut Monitor,
        out: &mut Vec<Output>,
    ) {
        if self.holds_leap() {
            self.weigh_clock(now, host, monitor, out);
            self.plan_next_examination();
        }
        if now.since(monitor.reached()) > LEAST_DOUBTED_LEAP {
            // A clock may follow wrong stamps only after the instrument has come back from them.
            if self.doubts.retellings.last().is_some_and(|taken_back| taken_back.is_wrong_time(now))
            {
                return;
            }
            self.consider_doubt(now, host, monitor);
            self.plan_next_examination();
        }
        monitor.advance_to(now, out);
    }

    /// Decides on the held ticks when a gap or the end of the input leaves nothing to wait for.
    /// A leap is then believed, unless the instrument's clock is far from it.
    pub(super) fn settle(
        &mut self,
        witnesses: Witnesses,
        monitor: &mut Monitor,
        out: &mut Vec<Output>,
    ) {
        if let Some(&HeldTick(landing, _)) = self.leaping.first() {
            if witnesses.clock.is_some_and(|now| landing.since(now) > LONGEST_FEED_DELAY) {
                self.reject_leap(monitor);
            } else {
                self.believe_leap(witnesses.host, monitor, out);
            }
        }
        self.end_run_behind(monitor, out);
        self.plan_next_examination();
    }

    /// Says that the next ticks come from a new source, which may begin with ticks that the last one has sent.
    pub(super) fn expect_repeats(&mut self) {
        self.overlap.on_new_source();
        self.plan_next_examination();
    }

    /// Decides on a tick that could move the instrument's time.
    fn weigh(
        &mut self,
        tick: Tick,
        witnesses: Witnesses,
        monitor: &mut Monitor,
        out: &mut Vec<Output>,
    ) -> Ruling {
        let is_behind = |monitor: &Monitor| monitor.reached().since(tick.time) > TOLERANCE;
        // A tick from before the leap's origin says nothing about the leap.
        if self.holds_leap()
            && !is_behind(monitor)
            && self.joins_leap(tick, witnesses.host, monitor, out)
        {
            self.leaping.push(HeldTick(tick.time, tick.body));
            return Ruling::Held;
        }
        let reached = monitor.reached();
        self.end_settled_doubts(reached, witnesses.host);
        if is_behind(monitor) {
            return self.weigh_tick_behind(tick, witnesses, monitor, out);
        }
        self.end_run_behind(monitor, out);
        if self.overlap.is_repeat(tick.time, monitor.newest_tick()) {
            return drop_tick(DropReason::Late, monitor);
        }
        let is_hosts_time = witnesses.host.is_some_and(|host| agree(tick.time, host));
        if !is_hosts_time && self.is_leap(tick.time, monitor) {
            self.leaping.push(HeldTick(tick.time, tick.body));
            return Ruling::Held;
        }
        self.learn_pause(tick.time.since(reached).min(self.longest_pause()));
        self.note_first_tick(tick.time);
        pass(tick, monitor, out)
    }

    #[inline(always)]
    fn longest_pause(&self) -> Nanos {
        (USUAL_PAUSES * self.usual_pause.min(LONGEST_USUAL_PAUSE)).max(TOLERANCE)
    }

    /// Each pause has a weight of an eighth.
    #[inline(always)]
    fn learn_pause(&mut self, pause: Nanos) {
        self.usual_pause += (pause.max(0) - self.usual_pause) >> 3;
    }

    fn plan_next_examination(&mut self) {
        let awaits_first_tick = self.doubts.leaps.iter().any(|leap| leap.is_of_clock);
        let is_undecided =
            self.holds_leap() || awaits_first_tick || self.run.ticks > 0 || !self.overlap.is_over();
        self.examine_after =
            if is_undecided { Timestamp::MIN } else { self.doubts.unsettled_until() };
    }
}

fn pass(tick: Tick, monitor: &mut Monitor, out: &mut Vec<Output>) -> Ruling {
    monitor.on_tick(tick, out).map_or(Ruling::Passed, Ruling::Dropped)
}

fn drop_tick(reason: DropReason, monitor: &mut Monitor) -> Ruling {
    monitor.count_dropped(reason, 1);
    Ruling::Dropped(reason)
}

#[cfg(test)]
mod tests;
