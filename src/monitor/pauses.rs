//! How long an instrument usually goes without a tick, and without a change of price.
//!
//! It learns from the prices that a journal holds, so a restart and a venue's history teach it too.
//! `docs/feeds.md` gives the rule, and how often it is wrong on real prices.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::day_prices::Print;
use crate::event::{GapCause, Health};
use crate::market::{Calendar, DAY, HOUR, MINUTE, Nanos, SECOND, Timestamp};

/// No shorter pause is a fault, however busy the instrument.
const LEAST_LIMIT: Nanos = 5 * MINUTE;
/// A pause is a fault from so many times the longest of today and the day before.
const MARGIN: Nanos = 6;
/// So many pauses have to have been seen, since the longest of a few says little.
const LEAST_PAUSES: u32 = 100;
/// A pause that begins this near to the time of yesterday's longest may be the market's own, such as a daily break.
const SAME_TIME_OF_DAY: Nanos = 90 * MINUTE;
/// An instrument whose ticks are no further apart than this shows that its feed works. It is over a minute, for minute bars.
pub(crate) const STEADY: Nanos = 70 * SECOND;

/// An instrument that has gone without a tick or a change for longer than its `limit` of trading time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Overdue {
    /// [`Health::Silent`] or [`Health::Frozen`].
    pub state: Health,
    pub since: Timestamp,
    pub limit: Nanos,
    /// The start and the end of each stretch since then in which its market was open.
    pub trading: Vec<(Timestamp, Timestamp)>,
}

#[derive(Clone, Debug)]
pub(super) struct Pauses {
    of_ticks: Longest,
    of_changes: Longest,
    /// The first price of the latest run of equal ones, if there has been any.
    changed: Option<Print>,
    /// Whether that run spans a time in which nothing could be seen.
    is_change_unseen: bool,
    /// Since when the ticks have been [`STEADY`].
    pub steady_since: Timestamp,
    /// Whether a halt has been announced since the last price. The pending gap may have another cause, such as the night.
    pub is_halted: bool,
}

/// The longest pauses of one kind on the latest day that had one, and on the day before it.
#[derive(Clone, Debug, Default)]
struct Longest {
    date: Option<Date>,
    latest: OfDay,
    before: OfDay,
}

#[derive(Clone, Copy, Debug, Default)]
struct OfDay {
    pauses: u32,
    /// The longest, where a fault counts as no longer than the limit that it broke.
    usual: Nanos,
    /// The longest of all, and when it began.
    longest: Nanos,
    longest_from: Option<Timestamp>,
}

impl Longest {
    #[inline]
    fn learn(&mut self, from: Timestamp, to: Timestamp, date: Date, calendar: &Calendar) {
        if self.date != Some(date) {
            self.date = Some(date);
            self.before = std::mem::take(&mut self.latest);
        }
        self.latest.pauses += 1;
        if to.since(from) > self.latest.usual {
            self.learn_long(from, calendar.trading_time_between(from, to));
        }
    }

    #[cold]
    fn learn_long(&mut self, from: Timestamp, pause: Nanos) {
        let usual = self.usual_limit().map_or(pause, |limit| pause.min(limit));
        self.latest.usual = self.latest.usual.max(usual);
        if pause > self.latest.longest {
            self.latest.longest = pause;
            self.latest.longest_from = Some(from);
        }
    }

    fn usual_limit(&self) -> Option<Nanos> {
        let is_known = self.latest.pauses + self.before.pauses >= LEAST_PAUSES;
        is_known.then(|| (MARGIN * self.latest.usual.max(self.before.usual)).max(LEAST_LIMIT))
    }

    /// How long a pause may be that begins at the time `from`.
    fn limit(&self, from: Timestamp) -> Option<Nanos> {
        let recurs = |day: &&OfDay| {
            day.longest_from.is_some_and(|earlier| {
                let shifted = from.since(earlier) + SAME_TIME_OF_DAY;
                shifted >= DAY && shifted % DAY <= 2 * SAME_TIME_OF_DAY
            })
        };
        let of_breaks = [&self.latest, &self.before].into_iter().filter(recurs);
        Some(of_breaks.map(|day| 2 * day.longest).fold(self.usual_limit()?, Nanos::max))
    }
}

impl Pauses {
    pub fn new() -> Self {
        Self {
            of_ticks: Longest::default(),
            of_changes: Longest::default(),
            changed: None,
            is_change_unseen: false,
            steady_since: Timestamp::MIN,
            is_halted: false,
        }
    }

    /// Takes the `last` price of one slot of the finest grid, and the time of the `next` price with any `gap` before that.
    #[inline]
    pub fn on_slot(
        &mut self,
        last: Print,
        next: Timestamp,
        gap: Option<GapCause>,
        date: Date,
        calendar: &Calendar,
    ) {
        let changed = *self.changed.get_or_insert(last);
        if changed.price != last.price {
            if !std::mem::take(&mut self.is_change_unseen) {
                self.of_changes.learn(changed.time, last.time, date, calendar);
            }
            self.changed = Some(last);
        }
        let was_halted = std::mem::take(&mut self.is_halted);
        if was_halted || matches!(gap, Some(GapCause::Outage | GapCause::Restart)) {
            self.is_change_unseen = true;
        } else {
            self.of_ticks.learn(last.time, next, date, calendar);
        }
        if next.since(last.time) > STEADY {
            self.steady_since = next;
        }
    }

    /// What is overdue at `now`, if the instrument's `last` price is its latest.
    pub fn overdue(&self, last: Print, now: Timestamp, calendar: &Calendar) -> Option<Overdue> {
        let if_over = |state, since: Timestamp, until: Timestamp, limit| {
            let is_over =
                until.since(since) > limit && calendar.trading_time_between(since, until) > limit;
            let trading = || calendar.trading_between(since, until).collect();
            is_over.then(|| Overdue { state, since, limit, trading: trading() })
        };
        if now.since(last.time) > LEAST_LIMIT
            && let Some(limit) = self.of_ticks.limit(last.time)
            && let Some(silence) = if_over(Health::Silent, last.time, now, limit)
        {
            return Some(silence);
        }
        let since = self.changed.filter(|changed| changed.price == last.price)?.time;
        // After two days at one price, a journal has no change left to learn from.
        let without_changes = || self.of_ticks.usual_limit().map(|limit| limit.max(12 * HOUR));
        let limit = self.of_changes.limit(since).or_else(without_changes)?;
        if_over(Health::Frozen, since, last.time, limit)
    }
}
