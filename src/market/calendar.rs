//! When a market trades.

use std::collections::BTreeSet;
use std::fmt;

use jiff::civil::{Date, Weekday};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, ToSpan};

use super::calendars::{EXCHANGES, Exchange, Table};
use super::{BarLength, DAY, Hours, Period, Session, Timestamp, YEARS, nyse};

/// The trading days and hours of a market.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Calendar {
    days: TradingDays,
    /// `None` for those of an exchange's table.
    hours: Option<Hours>,
    zone: TimeZone,
    closures: BTreeSet<Date>,
    /// The hours, cut where a stock market opens and closes within them.
    segments: Option<Hours>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum TradingDays {
    All,
    Weekdays,
    Nyse,
    Of(&'static Exchange),
}

pub(crate) fn is_weekday(date: Date) -> bool {
    !matches!(date.weekday(), Weekday::Saturday | Weekday::Sunday)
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
        Self { days, hours: Some(hours), zone, closures: BTreeSet::new(), segments: None }
    }

    fn of(exchange: &'static Exchange) -> Self {
        let (days, zone) = (TradingDays::Of(exchange), exchange.table().zone.clone());
        Self { days, hours: None, zone, closures: BTreeSet::new(), segments: None }
    }

    /// The calendar that `--calendar` knows by this name, such as `nyse`, `cme` or `tokyo`.
    pub fn named(name: &str) -> Option<Self> {
        match name.trim().to_lowercase().replace(['_', ' '], "-").as_str() {
            "nyse" => Some(Self::nyse()),
            "fx" => Some(Self::fx()),
            "24x7" => Some(Self::always_open()),
            name => EXCHANGES.iter().find(|exchange| exchange.name == name).map(Self::of),
        }
    }

    pub(crate) fn known_names() -> impl Iterator<Item = &'static str> {
        ["nyse", "fx", "24x7"].into_iter().chain(EXCHANGES.iter().map(|exchange| exchange.name))
    }

    /// Those of stock markets, with their regular hours only.
    pub(crate) fn of_stocks() -> impl Iterator<Item = Self> {
        let is_of_stocks = |it: &&Exchange| !it.name.starts_with("cme") && it.name != "us-extended";
        [Self::nyse()].into_iter().chain(EXCHANGES.iter().filter(is_of_stocks).map(Self::of))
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
    ///
    /// Hours that extend the session of that zone's stock market are cut into segments where it opens and closes.
    #[must_use]
    pub fn with_hours(self, hours: Hours, zone: TimeZone) -> Self {
        let own = Self::of_stocks().find(|market| market.zone.iana_name() == zone.iana_name());
        let segments = own.and_then(|market| hours.around(market.usual_hours(Date::MAX)));
        Self { hours: Some(hours), zone, segments, ..self }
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
        let listed = self.table().filter(|_| self.hours.is_none()).and_then(|it| it.hours_on(date));
        let hours = listed.unwrap_or_else(|| self.usual_hours(date));
        let (open, close) = (at(hours.open())?, self.close_on(date, at(hours.close())?)?);
        let mut periods = Vec::with_capacity(hours.periods().len());
        for &(start, end) in hours.periods() {
            let segment = hours.has_segments().then_some(start as i16);
            let (start, end) = (at(start)?, at(end)?.min(close));
            let stop = if self.is_continuous() { self.end_of_run(date)? } else { end };
            if start < end {
                periods.push(Period { open, start, end, stop, segment });
            }
        }
        (!periods.is_empty()).then_some(Session { date, periods })
    }

    /// The session that is trading at `time`. Where two touch, the instant belongs to the first.
    pub fn session_at(&self, time: Timestamp) -> Option<Session> {
        self.sessions_around(time).find(|session| session.period_at(time).is_some())
    }

    /// The trading days strictly between these two.
    pub(crate) fn days_between(&self, first: Date, last: Date) -> impl Iterator<Item = Date> {
        let days = first.series(1.day()).skip(1).take_while(move |day| *day < last);
        days.filter(|day| self.trades_on(*day))
    }

    pub(crate) fn trades_between(&self, first: Date, last: Date) -> bool {
        self.days_between(first, last).next().is_some()
    }

    /// Says so in words, if the holidays around `date` are not known.
    pub(crate) fn caveat_on(&self, date: Date) -> Option<String> {
        let years = &self.table().filter(|table| !table.years.contains(&date.year()))?.years;
        Some(format!(
            "the calendar {} has the holidays of {} to {}, so every weekday of {} is taken to be open; --closures adds holidays",
            self.name(),
            years.start(),
            years.end(),
            date.year()
        ))
    }

    fn name(&self) -> &'static str {
        match self.days {
            TradingDays::All => "24x7",
            TradingDays::Weekdays => "fx",
            TradingDays::Nyse => "nyse",
            TradingDays::Of(exchange) => exchange.name,
        }
    }

    /// The values of `--calendar`, `--session` and `--tz` that give this calendar. An exchange's own
    /// hours are left empty, as they change with its table.
    pub(crate) fn names(&self) -> [String; 3] {
        let hours = self.hours.as_ref().map(Hours::to_string).unwrap_or_default();
        [self.name().to_owned(), hours, self.zone.iana_name().unwrap_or("UTC").to_owned()]
    }

    /// A stored symbol is tied to these words, so they stay as they are.
    pub(crate) fn stored_name(&self) -> String {
        if self.hours.is_some() { self.names().join(" ") } else { self.name().to_owned() }
    }

    pub(crate) fn from_stored_name(text: &str) -> Option<Self> {
        match text.split(' ').collect::<Vec<_>>()[..] {
            [name] => Self::named(name),
            [name, hours, zone] => {
                Some(Self::named(name)?.with_hours(hours.parse().ok()?, TimeZone::get(zone).ok()?))
            }
            _ => None,
        }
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
        matches!(self.days, TradingDays::All | TradingDays::Weekdays)
            && self.hours.as_ref().is_some_and(Hours::is_round_the_clock)
    }

    pub(crate) fn has_segments(&self) -> bool {
        self.usual_hours(Date::MAX).has_segments()
    }

    pub(crate) fn trades_every_day(&self) -> bool {
        self.days == TradingDays::All
    }

    /// The bars of a full session. Where the hours have changed, the longest count.
    pub(crate) fn regular_bars(&self, bar: BarLength) -> usize {
        let eras = self.table().into_iter().flat_map(|table| &table.usual).map(|(from, _)| *from);
        eras.chain([Date::MAX]).map(|date| self.regular_bars_on(date, bar)).max().unwrap_or(0)
    }

    /// The bars that a full session had around `date`.
    pub(crate) fn regular_bars_on(&self, date: Date, bar: BarLength) -> usize {
        self.usual_hours(date).bars(bar)
    }

    /// The bars of a full session, or of its shortest segment.
    pub(crate) fn bars_of_a_segment(&self, bar: BarLength) -> usize {
        let hours = self.usual_hours(Date::MAX);
        let periods = hours.periods().iter().filter(|_| hours.has_segments());
        let bars = periods.map(|&(start, end)| Hours::unbroken(start, end).bars(bar));
        bars.min().unwrap_or_else(|| self.regular_bars(bar))
    }

    fn table(&self) -> Option<&'static Table> {
        if let TradingDays::Of(exchange) = self.days { Some(exchange.table()) } else { None }
    }

    fn usual_hours(&self, date: Date) -> &Hours {
        let own = self.segments.as_ref().or(self.hours.as_ref());
        own.or_else(|| Some(self.table()?.usual_hours(date))).expect("only a table leaves them out")
    }

    fn sessions_around(&self, time: Timestamp) -> impl Iterator<Item = Session> {
        let today = time.in_zone(&self.zone).civil().date();
        (-1..=1).filter_map(move |days| self.session_on(today + days.days()))
    }

    fn trades_on(&self, date: Date) -> bool {
        let is_open = match self.days {
            TradingDays::All => true,
            TradingDays::Weekdays => is_weekday(date),
            TradingDays::Nyse => is_weekday(date) && !nyse::is_holiday(date),
            TradingDays::Of(exchange) => exchange.table().hours_on(date).is_some(),
        };
        is_open && !self.closures.contains(&date)
    }

    /// An early close also ends other hours. On an NYSE half day, late trading goes on until 17:00.
    fn close_on(&self, date: Date, usual: Timestamp) -> Option<Timestamp> {
        if let Some(table) = self.table()
            && let Some(close) = table.hours_on(date).map(Hours::close)
            && close < table.usual_hours(date).close()
        {
            return Some(usual.min(instant(&table.zone, date, close)?));
        } else if self.days != TradingDays::Nyse || !nyse::closes_early(date) {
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
            Some(shut) => instant(&self.zone, shut - 1.day(), self.usual_hours(date).close()),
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
            TradingDays::Of(exchange) => &format!("on the trading days of {}", exchange.name),
        };
        write!(
            f,
            "{} {} {days}",
            self.usual_hours(Date::MAX),
            self.zone.iana_name().unwrap_or("UTC")
        )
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
