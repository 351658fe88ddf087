//! When a market trades.

use std::collections::BTreeSet;
use std::fmt;

use jiff::civil::{Date, Weekday};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, ToSpan};

use super::{BarLength, DAY, Hours, Period, Session, Timestamp, YEARS, nyse};

/// The trading days and hours of a market.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Calendar {
    days: TradingDays,
    hours: Hours,
    zone: TimeZone,
    closures: BTreeSet<Date>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum TradingDays {
    All,
    Weekdays,
    Nyse,
}

fn new_york() -> TimeZone {
    TimeZone::get("America/New_York").expect("the zone database is bundled")
}

/// The instant `minute` minutes after midnight on the clocks of `zone`.
fn instant(zone: &TimeZone, date: Date, minute: i32) -> Option<Timestamp> {
    let clock = date.at(0, 0, 0, 0).checked_add(SignedDuration::from_mins(minute.into())).ok()?;
    zone.to_timestamp(clock).ok().map(Timestamp::from)
}

impl Calendar {
    fn new(days: TradingDays, hours: Hours, zone: TimeZone) -> Self {
        Self { days, hours, zone, closures: BTreeSet::new() }
    }

    /// 09:30 to 16:00 in New York, with the exchange's holidays and 13:00 closes.
    pub fn nyse() -> Self {
        Self::new(TradingDays::Nyse, Hours::unbroken(9 * 60 + 30, 16 * 60), new_york())
    }

    /// Sunday 17:00 to Friday 17:00 in New York, in days that end at 17:00.
    pub fn fx() -> Self {
        Self::new(TradingDays::Weekdays, Hours::unbroken(-7 * 60, 17 * 60), new_york())
    }

    /// `24x7`: never closed, in days that end at midnight UTC.
    pub fn always_open() -> Self {
        Self::new(TradingDays::All, Hours::unbroken(0, 24 * 60), TimeZone::UTC)
    }

    /// The same trading days with other hours, on the clocks of `zone`.
    #[must_use]
    pub fn with_hours(self, hours: Hours, zone: TimeZone) -> Self {
        Self { hours, zone, ..self }
    }

    /// The same calendar, also closed on `dates`.
    #[must_use]
    pub fn with_closures(mut self, dates: impl IntoIterator<Item = Date>) -> Self {
        self.closures.extend(dates);
        self
    }

    /// The zone of the hours, in which events give their times.
    pub fn zone(&self) -> &TimeZone {
        &self.zone
    }

    /// The session of `date`, or `None` if the market is shut or the year is outside 1970 to 2200.
    pub fn session_on(&self, date: Date) -> Option<Session> {
        if !YEARS.contains(&date.year()) || !self.trades_on(date) {
            return None;
        }
        let at = |minute| instant(&self.zone, date, minute);
        let hours = self.hours.periods();
        let open = at(hours.first()?.0)?;
        let close = self.close_on(date, at(hours.last()?.1)?)?;
        let mut periods = Vec::with_capacity(hours.len());
        for &(start, end) in hours {
            let (start, end) = (at(start)?, at(end)?.min(close));
            let stop = if self.is_continuous() { self.end_of_run(date)? } else { end };
            if start < end {
                periods.push(Period { open, start, end, stop });
            }
        }
        (!periods.is_empty()).then_some(Session { date, periods })
    }

    /// The session that is trading at `time`. Where two touch, the instant belongs to the first.
    pub fn session_at(&self, time: Timestamp) -> Option<Session> {
        self.sessions_around(time).find(|session| session.period_at(time).is_some())
    }

    /// Whether a trading day lies strictly between these two.
    pub(crate) fn trades_between(&self, first: Date, last: Date) -> bool {
        first.series(1.day()).skip(1).take_while(|day| *day < last).any(|day| self.trades_on(day))
    }

    /// The values of `--calendar`, `--session` and `--tz` that give this calendar.
    ///
    /// Stored state is tied to these words, so they stay as they are.
    pub(crate) fn names(&self) -> [String; 3] {
        let days = match self.days {
            TradingDays::All => "24x7",
            TradingDays::Weekdays => "fx",
            TradingDays::Nyse => "nyse",
        };
        [days.to_owned(), self.hours.to_string(), self.zone.iana_name().unwrap_or("UTC").to_owned()]
    }

    pub(crate) fn closures(&self) -> impl Iterator<Item = Date> {
        self.closures.iter().copied()
    }

    /// For annualising a variance.
    pub(crate) fn sessions_a_year(&self) -> f64 {
        if self.days == TradingDays::All && self.is_continuous() { 365.0 } else { 252.0 }
    }

    /// Whether a day's end is only a date line, with no pause in trading.
    pub(crate) fn is_continuous(&self) -> bool {
        self.hours.is_round_the_clock() && self.days != TradingDays::Nyse
    }

    /// The bars that a full session has.
    pub(crate) fn regular_bars(&self, bar: BarLength) -> usize {
        let hours = self.hours.periods();
        let elapsed = |minute: i32| 60 * (minute - hours[0].0) as u32;
        let (mut bars, mut counted_to) = (0, 0);
        for &(start, end) in hours {
            let last = elapsed(end).div_ceil(bar.seconds());
            bars += last - (elapsed(start) / bar.seconds()).max(counted_to);
            counted_to = last;
        }
        bars as usize
    }

    fn sessions_around(&self, time: Timestamp) -> impl Iterator<Item = Session> {
        let today = time.in_zone(&self.zone).civil().date();
        (-1..=1).filter_map(move |days| self.session_on(today + days.days()))
    }

    fn trades_on(&self, date: Date) -> bool {
        let is_weekday = !matches!(date.weekday(), Weekday::Saturday | Weekday::Sunday);
        let is_open = match self.days {
            TradingDays::All => true,
            TradingDays::Weekdays => is_weekday,
            TradingDays::Nyse => is_weekday && !nyse::is_holiday(date),
        };
        is_open && !self.closures.contains(&date)
    }

    /// On an NYSE half day, regular trading ends at 13:00 and late trading at 17:00.
    fn close_on(&self, date: Date, usual: Timestamp) -> Option<Timestamp> {
        if self.days != TradingDays::Nyse || !nyse::closes_early(date) {
            return Some(usual);
        }
        let at_hour = |hour: i32| instant(&new_york(), date, 60 * hour);
        Some(usual.min(at_hour(if usual > at_hour(16)? { 17 } else { 13 })?))
    }

    /// The close of the last of the consecutive trading days from `date` on.
    fn end_of_run(&self, date: Date) -> Option<Timestamp> {
        let shut = match self.days {
            TradingDays::All => self.closures.range(date..).next().copied(),
            _ => date.series(1.day()).find(|&day| !self.trades_on(day)),
        };
        match shut {
            Some(shut) => instant(&self.zone, shut - 1.day(), self.hours.periods().last()?.1),
            None => Some(Timestamp::MAX),
        }
    }
}

impl fmt::Display for Calendar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let days = match self.days {
            TradingDays::All => "every day",
            TradingDays::Weekdays => "on weekdays",
            TradingDays::Nyse => "on NYSE trading days",
        };
        write!(f, "{} {} {days}", self.hours, self.zone.iana_name().unwrap_or("UTC"))
    }
}

/// Finds the period of each tick, asking the calendar only when the answer can have changed.
#[derive(Clone, Debug)]
pub(crate) struct PeriodFinder {
    /// `answer` holds from `from` to `to`, both included.
    from: Timestamp,
    to: Timestamp,
    answer: Option<Period>,
}

impl Default for PeriodFinder {
    fn default() -> Self {
        Self { from: Timestamp::MAX, to: Timestamp::MIN, answer: None }
    }
}

impl PeriodFinder {
    #[inline]
    pub fn find(&mut self, calendar: &Calendar, time: Timestamp) -> Option<&Period> {
        if time < self.from || time > self.to {
            *self = Self::around(calendar, time);
        }
        self.answer.as_ref()
    }

    #[cold]
    fn around(calendar: &Calendar, time: Timestamp) -> Self {
        // Sessions further off than the three dates that are asked cannot come this close.
        let (mut from, mut to) = (time.plus(-DAY / 2), time.plus(DAY / 2));
        for period in calendar.sessions_around(time).flat_map(|session| session.periods) {
            if period.end < time {
                from = from.max(period.end.plus(1));
            } else if period.start <= time {
                return Self { from: from.max(period.start), to: period.end, answer: Some(period) };
            } else {
                to = to.min(period.start.plus(-1));
            }
        }
        Self { from, to, answer: None }
    }
}

#[cfg(test)]
mod tests;
