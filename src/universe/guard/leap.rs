//! A leap that was believed and may yet prove wrong, and how to tell that it has.
//!
//! After a leap, ticks may come from the time that it skipped. Either the stamps were wrong and are right
//! again, or the leap was a true outage that the source now fills in. Only the first may take anything back.
//! Time has passed during wrong stamps, so right ones go on later than the leap began, and at the latest
//! price. A backfill starts where the leap began, and at the price of that time.

use serde::{Deserialize, Serialize};

use super::{LEAST_DOUBTED_LEAP, LONGEST_FEED_DELAY, TOLERANCE, agree};
use crate::event::{Event, GapCause, SetAside};
use crate::market::{Calendar, DAY, HOUR, MINUTE, Nanos, Tick, Timestamp};
use crate::monitor::{ClosedDay, Monitor};

/// A leap is beyond doubt once the stamps have gone on for so long after it.
const DOUBTED_FOR: Nanos = 30 * MINUTE;
/// The same for a leap that landed ahead of the host's clock, which is far more likely to be wrong.
const DOUBTED_AHEAD_FOR: Nanos = 3 * DAY;

/// No source is expected to fill in a longer outage only after it has sent some live ticks.
const LONGEST_BACKFILL: Nanos = 6 * HOUR;
/// After a longer leap than that, so much trading is given up wherever the stamps go back to.
const SHORT_STRETCH: Nanos = 5 * MINUTE;

/// A move of this log return since the leap is large enough to tell which of the two prices a tick goes on from.
const TELLING_MOVE: f64 = 0.005;

/// What a guard remembers across a restart. The state and recordings store it as JSON, and checkpoints by
/// the order of the fields.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Doubts {
    /// The leaps that are in doubt, oldest first.
    pub(super) leaps: Vec<Leap>,
    /// The leaps that were taken back lately, oldest first.
    pub(super) retellings: Vec<Retelling>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Leap {
    /// The time that the instrument had reached before the leap.
    pub origin: Timestamp,
    /// The first time after it.
    pub(super) landing: Timestamp,
    /// Whether only the instrument's clock has leapt, and no tick has followed it yet.
    pub(super) is_of_clock: bool,
    /// The last price before it.
    price: Option<f64>,
    /// The cause of the gap that will follow that price if the leap is taken back.
    pub(super) gap: GapCause,
    was_ahead_of_host: bool,
}

/// The times of a leap that was taken back. What happened at those times has been told once
/// with other contents, so it needs new ids: a receiver drops an id that it knows.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Retelling {
    pub origin: Timestamp,
    landing: Timestamp,
    /// The latest time that the wrong stamps reached.
    pub(super) reached: Timestamp,
}

impl Doubts {
    /// The origin of each leap in doubt, oldest first.
    pub fn origins(&self) -> impl DoubleEndedIterator<Item = Timestamp> {
        self.leaps.iter().map(|leap| leap.origin)
    }

    /// Whether the leap from `origin` has been taken back, by itself or with an earlier one.
    pub fn has_taken_back(&self, origin: Timestamp) -> bool {
        self.retellings.last().is_some_and(|last| {
            last.origin == origin || (last.landing..=last.reached).contains(&origin)
        })
    }

    /// Gives `event` a new id if one of its time may have been taken back. No bar is longer than `bar`.
    pub fn mark_event(&self, event: &mut Event, bar: Nanos) {
        let Some(time) = event.time().map(|time| time.instant()) else { return };
        if let Some(retelling) = self.retellings.iter().rfind(|it| it.may_have_told(time, bar)) {
            event.mark_retold(retelling.reached);
        }
    }

    /// Notes on `day` whether a leap is in doubt, and whether wrong stamps have closed that day before.
    pub fn mark_day(&self, day: &mut ClosedDay) {
        let retelling = self.retellings.iter().rfind(|it| it.has_closed(day.hours()));
        day.retold_after = retelling.map(|it| it.reached);
        day.doubted_after = self.origins().next_back();
    }

    /// The index of the leap that has skipped `time`.
    pub(super) fn leap_over(&self, time: Timestamp) -> Option<usize> {
        self.leaps
            .iter()
            .position(|leap| time > leap.origin && leap.landing.since(time) > TOLERANCE)
    }

    /// How long the stamps have gone on from the leap of `index` until `time`. What a later leap has skipped does not count.
    pub(super) fn stretch(&self, index: usize, time: Timestamp) -> Nanos {
        time.since(self.leaps[index].landing) - self.skipped_after(index, time)
    }

    /// The time that the leaps after the one of `index` have skipped, as far as they had landed by `time`.
    fn skipped_after(&self, index: usize, time: Timestamp) -> Nanos {
        let later_leaps = self.leaps[index + 1..].iter().filter(|later| later.landing <= time);
        later_leaps.map(Leap::size).sum()
    }

    /// The index of a leap that nothing can take back any more, now that the instrument has `reached` a time.
    pub(super) fn settled_leap(
        &self,
        reached: Timestamp,
        host: Option<Timestamp>,
    ) -> Option<usize> {
        self.leaps.iter().enumerate().position(|(index, leap)| {
            self.stretch(index, reached) >= leap.doubted_for()
                || host.is_some_and(|host| leap.is_vouched_for(reached, host))
        })
    }

    /// The time up to which the stamps can go on without settling any leap.
    pub(super) fn unsettled_until(&self) -> Timestamp {
        let ends = self.leaps.iter().enumerate().map(|(index, leap)| {
            let skipped = self.skipped_after(index, Timestamp::MAX);
            leap.landing.plus(skipped).plus(leap.doubted_for())
        });
        ends.min().unwrap_or(Timestamp::MAX)
    }
}

impl Leap {
    /// The step of `monitor` to `landing`, unless there is no reason to doubt it.
    pub(super) fn in_doubt(
        landing: Timestamp,
        host: Option<Timestamp>,
        monitor: &Monitor,
    ) -> Option<Self> {
        if host.is_some_and(|host| agree(landing, host)) {
            return None;
        }
        // A host's clock that is a little slow says nothing against a feed.
        let overtaken_host = host.filter(|host| landing.since(*host) > LEAST_DOUBTED_LEAP);
        let origin = if monitor.reached() > Timestamp::MIN {
            monitor.reached()
        } else {
            // Only the host's clock can speak against an instrument's first time.
            overtaken_host?.plus(-LONGEST_FEED_DELAY)
        };
        Some(Self {
            origin,
            landing,
            is_of_clock: true,
            price: monitor.last_price(),
            gap: monitor.pending_gap().unwrap_or(GapCause::Outage),
            was_ahead_of_host: overtaken_host.is_some(),
        })
    }

    /// How long the stamps have to go on after the leap for it to be beyond doubt.
    fn doubted_for(&self) -> Nanos {
        if self.was_ahead_of_host { DOUBTED_AHEAD_FOR } else { DOUBTED_FOR }
    }

    /// Whether the `host`'s clock has caught up with the leap, or with the time that the instrument has `reached`.
    fn is_vouched_for(&self, reached: Timestamp, host: Timestamp) -> bool {
        agree(reached, host)
            || self.was_ahead_of_host && host.since(self.landing) > LONGEST_FEED_DELAY
    }

    /// Whether `tick`, the first in a row from the time that was skipped, is the return of right stamps.
    /// The ticks have gone on for a `stretch` since the leap.
    pub(super) fn is_undone_by(
        &self,
        tick: Tick,
        stretch: Nanos,
        monitor: &Monitor,
        host: Option<Timestamp>,
    ) -> bool {
        let host_behind_leap = host.filter(|_| self.was_ahead_of_host);
        // A leap of the clock alone has no price to lose.
        if self.is_of_clock || host_behind_leap.is_some_and(|host| agree(tick.time, host)) {
            return true;
        }
        let is_live =
            host_behind_leap.is_some_and(|host| host.since(tick.time) <= LONGEST_FEED_DELAY);
        let has_time_passed = tick.time.since(self.origin) >= stretch / 2;
        let goes_on_from_latest = has_time_passed && !self.is_at_old_price(tick, monitor);
        let is_too_long_for_backfill =
            self.size() > LONGEST_BACKFILL && (stretch <= SHORT_STRETCH || is_live);
        is_too_long_for_backfill || goes_on_from_latest && (stretch <= DOUBTED_FOR || is_live)
    }

    /// Whether the price has moved since the leap, and `tick` is back where it was before.
    fn is_at_old_price(&self, tick: Tick, monitor: &Monitor) -> bool {
        let (Some(before), Some(latest), Some(price)) =
            (self.price, monitor.last_price(), tick.price())
        else {
            return false;
        };
        let moved = (latest / before).ln().abs();
        moved > TELLING_MOVE && (price / before).ln().abs() < moved / 4.0
    }

    pub(super) fn size(&self) -> Nanos {
        self.landing.since(self.origin)
    }

    /// What taking the leap back sets aside, when the instrument has `reached` a time with so many `ticks` since.
    pub(super) fn set_aside(
        &self,
        events_from: Timestamp,
        reached: Timestamp,
        ticks: u64,
        calendar: &Calendar,
    ) -> SetAside {
        let local = |time: Timestamp| time.in_zone(calendar.zone());
        // The session that was open at the origin, or else the next to open.
        let next_trading = calendar.after_trading_time(self.origin, 0);
        let session = calendar.session_at(next_trading);
        SetAside {
            after: local(self.origin),
            events_from: local(events_from),
            from: local(self.landing),
            to: local(reached),
            first_date: session.map_or(local(next_trading).civil().date(), |it| it.date()),
            ticks,
        }
    }
}

impl Retelling {
    pub(super) fn of(leap: &Leap, reached: Timestamp) -> Self {
        Self { origin: leap.origin, landing: leap.landing, reached }
    }

    /// Whether `time` is among the wrong times, or as near to them as a clock that follows those would be.
    pub(super) fn is_wrong_time(&self, time: Timestamp) -> bool {
        (self.landing.plus(-LEAST_DOUBTED_LEAP)..=self.reached.plus(LEAST_DOUBTED_LEAP))
            .contains(&time)
    }

    /// Whether an event of `time` may have been taken back with the leap. No bar is longer than `bar`.
    fn may_have_told(&self, time: Timestamp, bar: Nanos) -> bool {
        let was_open_at_origin = (0..=bar).contains(&time.since(self.origin));
        was_open_at_origin || (self.landing..=self.reached.plus(bar)).contains(&time)
    }

    /// Whether the wrong stamps have closed the session of these hours with some prices.
    fn has_closed(&self, [open, close]: [Timestamp; 2]) -> bool {
        let had_prices = (open..=close).contains(&self.origin) || close >= self.landing;
        had_prices && close < self.reached
    }
}
