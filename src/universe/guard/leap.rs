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
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Doubts {
    pub leap: Option<Leap>,
    pub retelling: Option<Retelling>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Leap {
    /// The time that the instrument had reached before the leap.
    pub origin: Timestamp,
    /// The first time after it.
    landing: Timestamp,
    /// Whether only the instrument's clock has leapt, and no tick has followed it yet.
    pub(super) is_of_clock: bool,
    /// The last price before it.
    price: Option<f64>,
    /// The cause of the gap that will follow that price if the leap is taken back.
    pub(super) gap: GapCause,
    pub(super) was_ahead_of_host: bool,
}

/// The times of the latest leap that was taken back. What happened at those times has been told once
/// with other contents, so it needs new ids: a receiver drops an id that it knows.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Retelling {
    pub origin: Timestamp,
    landing: Timestamp,
    /// The latest time that the wrong stamps reached.
    reached: Timestamp,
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
        let overtaken_host = host.filter(|host| landing > *host);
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

    /// Makes `time` the landing, since the first tick after the leap has that stamp.
    pub(super) fn land_at(&mut self, time: Timestamp) {
        self.landing = time;
        self.is_of_clock = false;
    }

    /// Whether this leap is the likelier to be wrong than an `earlier` one that is still in doubt.
    pub(super) fn outweighs(&self, earlier: &Self) -> bool {
        !earlier.was_ahead_of_host && (self.was_ahead_of_host || self.size() > earlier.size())
    }

    /// The time of the instrument after which the leap is beyond doubt in any case.
    pub(super) fn doubted_until(&self) -> Timestamp {
        self.landing.plus(if self.was_ahead_of_host { DOUBTED_AHEAD_FOR } else { DOUBTED_FOR })
    }

    /// Whether nothing can take the leap back any more, now that the instrument has `reached` a time.
    pub(super) fn is_beyond_doubt(&self, reached: Timestamp, host: Option<Timestamp>) -> bool {
        let is_vouched_for = |host: Timestamp| {
            agree(reached, host)
                || self.was_ahead_of_host && host.since(self.landing) > LONGEST_FEED_DELAY
        };
        reached >= self.doubted_until() || host.is_some_and(is_vouched_for)
    }

    pub(super) fn has_skipped(&self, time: Timestamp) -> bool {
        time > self.origin && self.landing.since(time) > TOLERANCE
    }

    /// Whether a tick of `time` may have been overtaken by the last ticks before the leap, and so says nothing about it.
    pub(super) fn starts_just_after(&self, time: Timestamp) -> bool {
        (0..=TOLERANCE).contains(&self.origin.since(time))
    }

    /// Whether `tick`, the first in a row from the time that was skipped, is the return of right stamps.
    pub(super) fn is_undone_by(
        &self,
        tick: Tick,
        monitor: &Monitor,
        host: Option<Timestamp>,
    ) -> bool {
        let is_live = host.is_some_and(|host| host.since(tick.time) <= LONGEST_FEED_DELAY);
        if self.was_ahead_of_host && is_live {
            return true;
        }
        if self.is_of_clock {
            // There is no price to lose.
            return true;
        }
        let stretch = monitor.newest_tick().since(self.landing);
        let has_time_passed = tick.time.since(self.origin) >= stretch / 2;
        let is_too_long_for_backfill = self.size() > LONGEST_BACKFILL && stretch <= SHORT_STRETCH;
        let goes_on_from_latest = has_time_passed && !self.is_at_old_price(tick, monitor);
        stretch <= DOUBTED_FOR && (goes_on_from_latest || is_too_long_for_backfill)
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

    fn size(&self) -> Nanos {
        self.landing.since(self.origin)
    }

    /// What taking the leap back sets aside, when the instrument has `reached` a time with so many `ticks` since.
    pub(super) fn set_aside(
        &self,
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

    /// Gives `event` a new id if one of that time may have been taken back. No bar is longer than `bar`.
    pub fn mark_event(&self, event: &mut Event, bar: Nanos) {
        let Some(time) = event.time().map(|time| time.instant()) else { return };
        let was_open_at_origin = (0..=bar).contains(&time.since(self.origin));
        if was_open_at_origin || (self.landing..=self.reached.plus(bar)).contains(&time) {
            event.mark_retold(self.reached);
        }
    }

    /// Gives `day` a new id if the wrong stamps have closed that day before.
    pub fn mark_day(&self, day: &mut ClosedDay) {
        let [open, close] = day.hours();
        let had_prices = (open..=close).contains(&self.origin) || close >= self.landing;
        if had_prices && close < self.reached {
            day.retold_after = Some(self.reached);
        }
    }
}
