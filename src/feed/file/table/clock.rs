//! Turns the time fields of a table's rows into instants.

use jiff::SignedDuration;
use jiff::civil::{Date, Time};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::time::{Place, Written, count, packed};
use super::{DateForm, Problem, TimeForm, TimeFormat};
use crate::market::{DAY, MILLISECOND, MINUTE, Nanos, SECOND, Timestamp, YEARS};

/// What kdb, pandas, Stata, Python, R and spreadsheets put before a time that has no date.
const DUMMY_DATES: [&[u8]; 8] = [
    b"0",
    b"0 days",
    b"01jan1960",
    b"1900-01-01",
    b"1970-01-01",
    b"1899-12-30",
    b"1899-12-31",
    b"1/0/1900",
];

pub struct Clock {
    format: TimeFormat,
    /// Of times without an offset.
    zone: TimeZone,
    /// For rows without a date.
    given_day: Option<Day>,
    /// Zones are consulted once per date, so the last one read is kept with its text.
    last_day: Option<(Vec<u8>, Day)>,
    pub order: RowOrder,
    /// Whether the offset of the last time holds for all of its date.
    pub has_steady_offset: bool,
}

/// What tells apart the two passes of the hour that daylight saving repeats.
#[derive(Clone, Copy, Debug, Default)]
pub struct RowOrder {
    pub previous: Option<Timestamp>,
    pub is_newest_first: bool,
    /// Set when a time was in that hour.
    pub was_needed: bool,
}

#[derive(Clone, Copy)]
struct Day {
    date: Date,
    utc_midnight: Timestamp,
    /// The zone's offset, unless the clocks change on this day.
    steady_offset: Option<Nanos>,
}

fn nanos(offset: Offset) -> Nanos {
    Nanos::from(offset.seconds()) * SECOND
}

impl Day {
    fn new(date: Date, zone: &TimeZone) -> Self {
        let [first, last] = [date.at(0, 0, 0, 0), date.at(23, 59, 59, 0)]
            .map(|t| zone.to_ambiguous_timestamp(t).offset());
        let steady_offset = match first {
            AmbiguousOffset::Unambiguous { offset } if first == last => Some(nanos(offset)),
            _ => None,
        };
        let days = date.duration_since(jiff::civil::date(1970, 1, 1)).as_hours() / 24;
        Self { date, utc_midnight: Timestamp::from_nanos(days.saturating_mul(DAY)), steady_offset }
    }
}

impl Clock {
    pub fn new(format: TimeFormat, zone: TimeZone, date: Option<Date>) -> Self {
        let given_day = date.map(|date| Day::new(date, &zone));
        Self {
            format,
            zone,
            given_day,
            last_day: None,
            order: RowOrder::default(),
            has_steady_offset: true,
        }
    }

    /// For times that leave nothing open but their zone.
    pub fn plain(zone: TimeZone) -> Self {
        Self::new(TimeFormat::default(), zone, None)
    }

    #[inline]
    pub fn read(&mut self, date: Option<&[u8]>, time: &[u8]) -> Result<Timestamp, Problem> {
        let instant = match (&self.format.time, count(time)) {
            (TimeForm::Pattern(_), _) => self.read_pattern(date, time),
            (TimeForm::Spreadsheet, _) => self.read_serial(date, time),
            (&TimeForm::Packed(digits), Some((whole, part))) => {
                let of_day = packed(whole, digits).ok_or(Problem::Time)?;
                let day = self.day(date)?;
                self.instant(day, of_day + part * i64::from(digits == 6), Place::Unsaid)
            }
            (&TimeForm::Count(unit), Some(count)) => match scaled(count, unit)? {
                of_day @ ..=DAY => {
                    let day = self.day(date)?;
                    self.instant(day, of_day, Place::Unsaid)
                }
                epoch => Ok(Timestamp::from_nanos(epoch)),
            },
            (_, Some(count)) => match epoch_unit(count.0) {
                Some(unit) => scaled(count, unit).map(Timestamp::from_nanos),
                None => self.read_text(date, time),
            },
            (_, None) => self.read_text(date, time),
        }?;
        self.order.previous = Some(instant);
        Ok(instant)
    }

    /// Reads what a clock showed, given as nanoseconds since 1970 on that clock.
    #[inline]
    pub fn read_wall(&mut self, nanos: Nanos) -> Result<Timestamp, Problem> {
        let (midnight, of_day) =
            (Timestamp::from_nanos(nanos).plus(-nanos.rem_euclid(DAY)), nanos.rem_euclid(DAY));
        let day = match &self.last_day {
            Some((_, day)) if day.utc_midnight == midnight => *day,
            _ => {
                let date = midnight.in_zone(&TimeZone::UTC).civil().date();
                let date =
                    Some(date).filter(|it| YEARS.contains(&it.year())).ok_or(Problem::Date)?;
                self.last_day.insert((date.to_string().into(), Day::new(date, &self.zone))).1
            }
        };
        self.instant(day, of_day, Place::Unsaid).inspect(|time| self.order.previous = Some(*time))
    }

    #[inline]
    fn read_text(&mut self, date: Option<&[u8]>, time: &[u8]) -> Result<Timestamp, Problem> {
        let Some(Written { date: own, of_day, place }) = Written::parse(time) else {
            // R and spreadsheets write midnight as the date alone.
            let day = self.day(Some(time)).map_err(|problem| match problem {
                Problem::Date => Problem::Time,
                problem => problem,
            })?;
            return self.instant(day, 0, Place::Unsaid);
        };
        let has_own = !own.is_empty() && !DUMMY_DATES.contains(&own);
        let day = self.day(if has_own { Some(own) } else { date })?;
        self.instant(day, of_day, place)
    }

    fn read_pattern(&mut self, date: Option<&[u8]>, time: &[u8]) -> Result<Timestamp, Problem> {
        let TimeForm::Pattern(pattern) = &self.format.time else { return Err(Problem::Pattern) };
        let with_date = || BrokenDownTime::parse(pattern, [date?, time].join(&b' ')).ok();
        let parsed =
            BrokenDownTime::parse(pattern, time).ok().or_else(with_date).ok_or(Problem::Pattern)?;
        if let Ok(instant) = parsed.to_timestamp() {
            return Ok(instant.into());
        }
        let of_day = parsed.to_time().or(Err(Problem::Pattern))?.duration_since(Time::midnight());
        let day = match parsed.to_date() {
            Ok(date) if YEARS.contains(&date.year()) => Day::new(date, &self.zone),
            _ if parsed.year().is_some() || parsed.day().is_some() => return Err(Problem::Date),
            _ => self.day(date)?,
        };
        self.instant(day, of_day.as_nanos() as Nanos, Place::Unsaid)
    }

    fn read_serial(&mut self, date: Option<&[u8]>, time: &[u8]) -> Result<Timestamp, Problem> {
        let days = super::Decimal::Comma.read(time).filter(|_| time.contains(&b','));
        let days: f64 = days.or(fast_float2::parse(time).ok()).ok_or(Problem::Time)?;
        if !(0.0..1e5).contains(&days) {
            return Err(Problem::Time);
        }
        let own = DateForm::SPREADSHEET.read(days.floor().to_string().as_bytes());
        let day = if days < 1.0 { self.day(date)? } else { Day::new(own?, &self.zone) };
        // Fifteen digits of a day hold no more than milliseconds.
        let of_day = (days.fract() * (DAY / MILLISECOND) as f64).round() as Nanos * MILLISECOND;
        self.instant(day, of_day, Place::Unsaid)
    }

    #[inline]
    fn day(&mut self, text: Option<&[u8]>) -> Result<Day, Problem> {
        let Some(text) = text else { return self.given_day.ok_or(Problem::NoDate) };
        match &self.last_day {
            Some((known, day)) if known == text => Ok(*day),
            _ => {
                let day = Day::new(self.format.date.read(text)?, &self.zone);
                Ok(self.last_day.insert((text.to_vec(), day)).1)
            }
        }
    }

    #[inline]
    fn instant(&mut self, day: Day, of_day: Nanos, place: Place<'_>) -> Result<Timestamp, Problem> {
        self.has_steady_offset =
            matches!((place, day.steady_offset), (Place::Offset(_), _) | (Place::Unsaid, Some(_)));
        match (place, day.steady_offset) {
            (Place::Offset(offset), _) | (Place::Unsaid, Some(offset)) => {
                Ok(day.utc_midnight.plus(of_day - offset))
            }
            (Place::Unsaid, None) => self.order.in_zone(&self.zone, day, of_day),
            (Place::Zone(name), _) => {
                let zone = str::from_utf8(name).ok().and_then(|name| TimeZone::get(name).ok());
                self.order.in_zone(&zone.ok_or(Problem::Time)?, day, of_day)
            }
        }
    }
}

impl RowOrder {
    #[cold]
    fn in_zone(&mut self, zone: &TimeZone, day: Day, of_day: Nanos) -> Result<Timestamp, Problem> {
        let clock = day.date.at(0, 0, 0, 0).checked_add(SignedDuration::from_nanos(of_day));
        let at = |offset| day.utc_midnight.plus(of_day - nanos(offset));
        match zone.to_ambiguous_timestamp(clock.or(Err(Problem::Date))?).offset() {
            AmbiguousOffset::Unambiguous { offset } => Ok(at(offset)),
            AmbiguousOffset::Gap { .. } => Err(Problem::SkippedTime),
            // The hour comes twice: it is the other pass once the rows have turned back.
            AmbiguousOffset::Fold { before, after } => {
                self.was_needed = true;
                let is_second = match self.previous {
                    None => self.is_newest_first,
                    Some(previous) if self.is_newest_first => at(after).since(previous) <= MINUTE,
                    Some(previous) => previous.since(at(before)) > MINUTE,
                };
                Ok(at(if is_second { after } else { before }))
            }
        }
    }
}

/// The unit in which a count since 1970 lies in the years 1990 to 2200.
#[inline]
pub fn epoch_unit(count: i64) -> Option<Nanos> {
    const SECONDS: std::ops::Range<i64> = 631_152_000..7_289_654_400;
    [1, 1000, MILLISECOND, SECOND].into_iter().find(|unit| {
        (SECONDS.start * (SECOND / unit)..SECONDS.end * (SECOND / unit)).contains(&count)
    })
}

#[inline]
fn scaled((whole, billionths): (i64, i64), unit: Nanos) -> Result<Nanos, Problem> {
    let part = billionths * unit / SECOND;
    whole.checked_mul(unit).and_then(|nanos| nanos.checked_add(part)).ok_or(Problem::Time)
}
