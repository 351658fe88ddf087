//! Rows that cross midnight under one date: a file with only times of day, or with trade dates.

use jiff::ToSpan;
use jiff::civil::{Date, Time};
use jiff::tz::TimeZone;

use super::chunk::Chunk;
use super::survey::JITTER;
use crate::market::{HOUR, MINUTE, Nanos, Timestamp, is_weekday};

/// No evening session starts earlier, and the clock falls back at least so far after one.
const EARLIEST_EVENING: Nanos = 15 * HOUR;
const LEAST_FALL: Nanos = 8 * HOUR;
/// In Asia, the hours before this belong to the evening's session.
const END_OF_NIGHT: Nanos = 6 * HOUR;

/// How rows from a time of day on come before the others of their written date.
#[derive(Clone, Copy, Debug)]
pub struct Evenings {
    from: Nanos,
    date: EveningDate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EveningDate {
    /// The evening has the written date, and the other rows the next.
    AsWritten,
    /// Monday's is on Sunday, as in Chicago.
    DayBefore,
    /// Monday's is on Friday, as in Shanghai.
    WeekdayBefore,
}

/// Follows each symbol's clock through the first rows of a file.
#[derive(Default)]
pub struct Scan {
    /// By the decoder's number: the written date, the first and the latest time of day, and whether it has fallen.
    runs: Vec<Option<(Date, Nanos, Nanos, bool)>>,
    /// The earliest time of an evening, and the latest of the other rows.
    evening: Option<Nanos>,
    day_end: Nanos,
    is_unordered: bool,
    dates: Vec<Date>,
    starts_in_evening: bool,
}

fn written(time: Timestamp, zone: &TimeZone) -> (Date, Nanos) {
    let civil = time.in_zone(zone).civil();
    (civil.date(), civil.time().duration_since(Time::midnight()).as_nanos() as Nanos)
}

impl Scan {
    /// Takes the next symbols' numbers and times, in the order of trading.
    pub fn take(&mut self, rows: impl Iterator<Item = (u32, Timestamp)>, zone: &TimeZone) {
        for (symbol, time) in rows {
            let ((date, now), symbol) = (written(time, zone), symbol as usize);
            self.starts_in_evening |= self.dates.is_empty() && now >= EARLIEST_EVENING;
            if self.dates.len() < 3 && !self.dates.contains(&date) {
                self.dates.push(date);
            }
            self.runs.resize(self.runs.len().max(symbol + 1), None);
            self.runs[symbol].take_if(|run| run.0 != date);
            let (_, first, latest, has_fallen) =
                self.runs[symbol].get_or_insert((date, now, now, false));
            if *latest - now >= LEAST_FALL {
                self.evening = Some(self.evening.unwrap_or(*first).min(*first));
                // After a second fall, rows of two days have one time.
                self.day_end = self.day_end.max(if *has_fallen { *latest } else { 0 });
                *has_fallen = true;
            } else if *latest - now > JITTER {
                self.is_unordered = true;
            }
            *latest = now;
            if *has_fallen
                || *first < EARLIEST_EVENING && self.evening.is_some_and(|evening| *first < evening)
            {
                self.day_end = self.day_end.max(now);
            }
        }
    }

    /// Whether later rows may yet show a fall, or where the day after it ends.
    pub fn needs_more(&self, has_trade_dates: bool) -> bool {
        let dates = if has_trade_dates {
            2
        } else {
            usize::from(self.starts_in_evening || self.evening.is_some())
        };
        !self.is_unordered && self.dates.len() <= dates
    }

    /// `Err` where the clock falls back, but no time of day tells the dates apart.
    pub fn finish(self, date: EveningDate) -> Result<Option<Evenings>, UnknownDates> {
        let Some(start) = self.evening.filter(|_| !self.is_unordered) else { return Ok(None) };
        let (has_dates, end) = (date != EveningDate::AsWritten, self.day_end);
        match end < start {
            // Bars that are stamped at their end, with the day's last at 00:00.
            true if has_dates && end == 0 && start < EARLIEST_EVENING => {
                Ok(Some(Evenings { from: 1, date: EveningDate::AsWritten }))
            }
            true if has_dates && start < EARLIEST_EVENING => Ok(None),
            true => Ok(Some(Evenings {
                from: end.midpoint(start).max(start - HOUR).max(end + 1),
                date,
            })),
            false if has_dates => Ok(None),
            false => Err(UnknownDates),
        }
    }
}

pub struct UnknownDates;

impl Evenings {
    /// Whether only 00:00 is of the next day, as where bars are stamped at their end.
    pub fn is_end_of_date(self) -> bool {
        self.from == 1
    }

    pub fn redate(self, chunk: &mut Chunk, zone: &TimeZone) {
        chunk.rows.iter_mut().for_each(|row| row.tick.time = self.true_time(row.tick.time, zone));
        let times = chunk.rows.iter().map(|row| row.tick.time);
        chunk.span = times.clone().min().zip(times.max());
    }

    fn true_time(self, time: Timestamp, zone: &TimeZone) -> Timestamp {
        let (date, of_day) = written(time, zone);
        let weekday_before = || (1..=3).find(|days| is_weekday(date - days.days())).unwrap_or(1);
        let days = match (self.date, of_day >= self.from) {
            (EveningDate::AsWritten, false) => 1,
            (EveningDate::DayBefore, true) => -1,
            (EveningDate::WeekdayBefore, true) => -weekday_before(),
            (EveningDate::WeekdayBefore, false) if of_day < END_OF_NIGHT => 1 - weekday_before(),
            _ => return time,
        };
        zone.to_timestamp(time.in_zone(zone).civil().saturating_add(days.days()))
            .map_or(time, Into::into)
    }
}

impl std::fmt::Display for Evenings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let from = format!("{:02}:{:02}", self.from / HOUR, self.from % HOUR / MINUTE);
        match self.date {
            EveningDate::AsWritten if self.is_end_of_date() => {
                write!(f, "00:00 is the end of its date")
            }
            EveningDate::AsWritten => {
                write!(f, "it crosses midnight, so rows before {from} are of the next day")
            }
            EveningDate::DayBefore => {
                write!(f, "its dates are trade dates, so rows from {from} on are of the day before")
            }
            EveningDate::WeekdayBefore => write!(
                f,
                "its dates are trade dates, so rows from {from} on are of the weekday before"
            ),
        }
    }
}
