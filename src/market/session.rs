//! One day's trading, and how it is cut into bars.

use jiff::civil::Date;

use super::{Nanos, Timestamp};

/// One trading day of a [`Calendar`](super::Calendar).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Session {
    pub(super) date: Date,
    /// Ascending and never empty.
    pub(super) periods: Vec<Period>,
}

/// A part of a session without a break. Both of its ends belong to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Period {
    /// The session's open, at which every grid of bars is anchored.
    pub open: Timestamp,
    pub start: Timestamp,
    pub end: Timestamp,
    /// When trading next stops: `end`, unless the market runs on into the next day.
    pub stop: Timestamp,
    /// In a session of segments, the minute at which this one starts, by which other days know it.
    pub segment: Option<i16>,
}

impl Session {
    /// The trading date. A session that runs through midnight has the date of its close.
    pub fn date(&self) -> Date {
        self.date
    }

    /// The first instant of the session.
    pub fn open(&self) -> Timestamp {
        self.periods[0].open
    }

    /// The last instant of the session.
    pub fn close(&self) -> Timestamp {
        self.periods[self.periods.len() - 1].end
    }

    /// Trading time, without breaks.
    pub(crate) fn length(&self) -> Nanos {
        self.periods.iter().map(|period| period.end.since(period.start)).sum()
    }

    /// The number and the end of each bar of `width`. One that a break runs through has its later end.
    pub(crate) fn bars(&self, width: Nanos) -> Vec<(u32, Timestamp)> {
        let bars = self.periods.iter().flat_map(|it| {
            (it.bar_at(it.start, width)..=it.bar_at(it.end, width))
                .map(|bar| (bar, it.bar_end(bar, width)))
        });
        bars.collect::<std::collections::BTreeMap<_, _>>().into_iter().collect()
    }

    /// Whether `period` is the segment of extended trading that follows the regular session.
    pub(crate) fn is_after_hours(&self, period: &Period) -> bool {
        let length = |it: &Period| it.end.since(it.start);
        period.segment.is_some()
            && period.end == self.close()
            && self.periods.iter().any(|other| length(other) > length(period))
    }

    pub(crate) fn period_at(&self, time: Timestamp) -> Option<Period> {
        self.periods.iter().find(|period| (period.start..=period.end).contains(&time)).copied()
    }
}

impl Period {
    /// The number, from 1, of the bar of `width` that holds `time`.
    ///
    /// Bars cover (start, end], but a tick at the period's start is in the bar that follows.
    pub fn bar_at(&self, time: Timestamp, width: Nanos) -> u32 {
        let elapsed = time.max(self.start.plus(1)).since(self.open);
        ((elapsed - 1) / width + 1) as u32
    }

    /// The end of bar number `bar`. The period's end cuts its last bar short.
    pub fn bar_end(&self, bar: u32, width: Nanos) -> Timestamp {
        self.open.plus(i64::from(bar) * width).min(self.end)
    }
}

#[cfg(test)]
mod tests {
    use crate::market::{Calendar, MINUTE, at};

    #[test]
    fn bars_hold_their_end_and_the_first_holds_the_open() {
        let open = at("2024-07-10T13:30:00Z");
        let period = Calendar::nyse().session_at(open).unwrap().period_at(open).unwrap();
        let bars =
            [0, 1, MINUTE, MINUTE + 1, 390 * MINUTE].map(|t| period.bar_at(open.plus(t), MINUTE));
        assert_eq!(bars, [1, 1, 1, 2, 390]);
        assert_eq!(period.bar_end(7, 60 * MINUTE), at("2024-07-10T20:00:00Z"));
    }
}
