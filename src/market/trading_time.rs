//! Trading time: the time for which a calendar is open. A night or a break takes none of it.

use jiff::ToSpan;
use jiff::civil::Date;

use super::{BarLength, Calendar, MINUTE, Nanos, Period, Timestamp};

impl Calendar {
    /// The trading time of a full session around `date`.
    pub(crate) fn session_length_on(&self, date: Date) -> Nanos {
        self.regular_bars_on(date, BarLength::ONE_MINUTE) as Nanos * MINUTE
    }

    /// The trading time from `start` to `end`, or 0 if `end` is the earlier.
    pub(crate) fn trading_time_between(&self, start: Timestamp, end: Timestamp) -> Nanos {
        self.trading_between(start, end).map(|(from, to)| to.since(from).max(0)).sum()
    }

    /// The start and the end of each stretch of trading between `start` and `end`.
    pub(crate) fn trading_between(
        &self,
        start: Timestamp,
        end: Timestamp,
    ) -> impl Iterator<Item = (Timestamp, Timestamp)> {
        self.periods_from(start)
            .take_while(move |period| period.start < end)
            .map(move |period| (period.start.max(start), period.end.min(end)))
    }

    /// The instant at which `length` of trading time has passed since `start`.
    pub(crate) fn after_trading_time(&self, start: Timestamp, length: Nanos) -> Timestamp {
        let mut left = length;
        for period in self.periods_from(start) {
            let entered = period.start.max(start);
            let available = period.end.since(entered);
            if available >= left {
                return entered.plus(left);
            }
            left -= available;
        }
        // The calendar's last year has ended.
        start.plus(length)
    }

    /// The periods that end at `time` or later, in order.
    fn periods_from(&self, time: Timestamp) -> impl Iterator<Item = Period> {
        let date = time.in_zone(self.zone()).civil().date();
        date.saturating_sub(1.day())
            .series(1.day())
            .take_while(|date| date.year() <= *super::YEARS.end())
            .filter_map(|date| self.session_on(date))
            .flat_map(|session| session.periods)
            .filter(move |period| period.end >= time)
    }
}

#[cfg(test)]
mod tests {
    use crate::market::{Calendar, HOUR, MINUTE, at};

    #[test]
    fn nights_holidays_and_breaks_take_no_trading_time() {
        // New York closed at 13:00 on 3 July 2024 and was shut on the 4th. Tokyo breaks from 11:30 to 12:30.
        let tokyo = Calendar::named("tokyo").unwrap();
        for (calendar, start, end, length) in [
            (Calendar::nyse(), "2024-07-03T16:00:00Z", "2024-07-05T14:00:00Z", 90 * MINUTE),
            (Calendar::fx(), "2024-07-05T20:00:00Z", "2024-07-07T23:00:00Z", 3 * HOUR),
            (Calendar::always_open(), "2024-07-05T20:00:00Z", "2024-07-07T23:00:00Z", 51 * HOUR),
            (tokyo, "2024-07-05T02:20:00Z", "2024-07-05T03:35:00Z", 15 * MINUTE),
        ] {
            assert_eq!(calendar.trading_time_between(at(start), at(end)), length);
            assert_eq!(calendar.after_trading_time(at(start), length), at(end));
            assert_eq!(calendar.trading_time_between(at(end), at(start)), 0);
        }
    }
}
