//! Reads dates and times as tables write them.

use jiff::SignedDuration;
use jiff::civil::Date;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::{Format, Problem};
use crate::market::{DAY, HOUR, MINUTE, Nanos, SECOND, Timestamp, YEARS};

/// Turns the time fields of one file's rows into instants.
pub struct Clock {
    format: Format,
    /// Of times without an offset.
    zone: TimeZone,
    /// For rows without a date.
    given_day: Option<Day>,
    /// Zones are consulted once per date, so the last one read is kept with its text.
    last_day: Option<(Vec<u8>, Day)>,
    previous: Timestamp,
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
    pub fn new(format: Format, zone: TimeZone, date: Option<Date>) -> Self {
        let given_day = date.map(|date| Day::new(date, &zone));
        Self { format, zone, given_day, last_day: None, previous: Timestamp::MIN }
    }

    #[inline]
    pub fn read(&mut self, date: Option<&[u8]>, time: &[u8]) -> Result<Timestamp, Problem> {
        let Some(colon) = time.iter().position(|&byte| byte == b':') else {
            return self.read_number(date, time);
        };
        let hour_digits =
            time[..colon].iter().rev().take(2).take_while(|byte| byte.is_ascii_digit()).count();
        let (own_date, clock) = time.split_at(colon - hour_digits);
        let (of_day, offset) = parse_clock(clock).ok_or(Problem::Time)?;
        let day = match own_date {
            [] => self.day(date)?,
            // Beside a date column, pandas writes "0 days" before the time and Stata "01jan1960".
            b"0 days " | b"01jan1960 " if date.is_some() => self.day(date)?,
            [own_date @ .., b'T' | b't' | b' '] => self.day(Some(own_date.trim_ascii()))?,
            _ => return Err(Problem::Time),
        };
        self.instant(day, of_day, offset)
    }

    /// Daily TAQ's `HHMMSSnnnnnnnnn`, SAS's seconds after midnight, or an epoch.
    #[inline]
    fn read_number(&mut self, date: Option<&[u8]>, time: &[u8]) -> Result<Timestamp, Problem> {
        let (whole, digits, rest) = integer(time).ok_or(Problem::Time)?;
        let (fraction, rest) = fraction(rest);
        let of_day = match (self.format, digits) {
            _ if !rest.is_empty() => return Err(Problem::Time),
            // Tools that take it for a number drop the leading zero.
            (Format::DailyTaq, 14 | 15) => {
                let clock = whole / SECOND;
                time_of_day(clock / 10_000, clock / 100 % 100, clock % 100).ok_or(Problem::Time)?
                    + whole % SECOND
            }
            (Format::DailyTaq, _) => return Err(Problem::Time),
            (Format::Wrds, ..=5) if whole < DAY / SECOND => whole * SECOND + fraction,
            (_, 10 | 13 | 16 | 19) => {
                let unit = 10i64.pow(19 - digits as u32);
                let nanos = whole.checked_mul(unit).ok_or(Problem::Time)?;
                return Ok(Timestamp::from_nanos(nanos).plus(fraction / (SECOND / unit)));
            }
            _ => return Err(Problem::Time),
        };
        let day = self.day(date)?;
        self.instant(day, of_day, None)
    }

    #[inline]
    fn day(&mut self, text: Option<&[u8]>) -> Result<Day, Problem> {
        let Some(text) = text else { return self.given_day.ok_or(Problem::NoDate) };
        match &self.last_day {
            Some((known, day)) if known == text => Ok(*day),
            _ => {
                Ok(self.last_day.insert((text.to_vec(), Day::new(parse_date(text)?, &self.zone))).1)
            }
        }
    }

    #[inline]
    fn instant(
        &mut self,
        day: Day,
        of_day: Nanos,
        offset: Option<Nanos>,
    ) -> Result<Timestamp, Problem> {
        self.previous = match offset.or(day.steady_offset) {
            Some(offset) => day.utc_midnight.plus(of_day - offset),
            None => self.on_day_of_change(day, of_day)?,
        };
        Ok(self.previous)
    }

    #[cold]
    fn on_day_of_change(&self, day: Day, of_day: Nanos) -> Result<Timestamp, Problem> {
        let clock = day
            .date
            .at(0, 0, 0, 0)
            .checked_add(SignedDuration::from_nanos(of_day))
            .or(Err(Problem::Date))?;
        let at = |offset| day.utc_midnight.plus(of_day - nanos(offset));
        match self.zone.to_ambiguous_timestamp(clock).offset() {
            AmbiguousOffset::Unambiguous { offset } => Ok(at(offset)),
            AmbiguousOffset::Gap { .. } => Err(Problem::SkippedTime),
            // The hour comes twice: it is the second time once the rows have stepped back.
            AmbiguousOffset::Fold { before, after } => {
                Ok(if self.previous.since(at(before)) > MINUTE { at(after) } else { at(before) })
            }
        }
    }
}

/// The leading digits as a number, how many they are, and what follows.
#[inline]
fn integer(text: &[u8]) -> Option<(i64, usize, &[u8])> {
    let (mut value, mut digits) = (0u64, 0);
    while let Some(digit @ b'0'..=b'9') = text.get(digits) {
        value = value.wrapping_mul(10).wrapping_add(u64::from(digit - b'0'));
        digits += 1;
    }
    // Nineteen digits cannot wrap.
    (1..=19).contains(&digits).then_some((i64::try_from(value).ok()?, digits, &text[digits..]))
}

/// A leading fraction of a second, if there is one, and what follows.
#[inline]
fn fraction(text: &[u8]) -> (Nanos, &[u8]) {
    match text
        .split_first()
        .filter(|(mark, _)| matches!(mark, b'.' | b','))
        .and_then(|(_, rest)| integer(rest))
    {
        Some((value, digits @ ..=9, rest)) => (value * 10i64.pow(9 - digits as u32), rest),
        Some((value, digits, rest)) => (value / 10i64.pow(digits as u32 - 9), rest),
        None => (0, text),
    }
}

#[inline]
fn time_of_day(hour: i64, minute: i64, second: i64) -> Option<Nanos> {
    // Second 60 is a leap second.
    (hour < 24 && minute < 60 && second <= 60)
        .then(|| hour * HOUR + minute * MINUTE + second * SECOND)
}

#[inline]
fn two_digits(text: &[u8]) -> Option<(i64, &[u8])> {
    match text {
        [tens @ b'0'..=b'9', ones @ b'0'..=b'9', rest @ ..] => {
            Some((i64::from((tens - b'0') * 10 + ones - b'0'), rest))
        }
        _ => None,
    }
}

/// `H:MM[:SS[.f]]`, then `AM`, `PM` or an offset: the time of day, and the offset if there is one.
#[inline]
fn parse_clock(text: &[u8]) -> Option<(Nanos, Option<Nanos>)> {
    let (hour, _, rest) = integer(text)?;
    let (minute, rest) = two_digits(rest.strip_prefix(b":")?)?;
    let (second, (fraction, rest)) = match rest.strip_prefix(b":") {
        Some(rest) => two_digits(rest).map(|(second, rest)| (second, fraction(rest)))?,
        None => (0, (0, rest)),
    };
    let (hour, offset) = match rest.trim_ascii_start() {
        b"" => (hour, None),
        b"Z" | b"z" | b"UTC" | b"GMT" => (hour, Some(0)),
        b"AM" | b"am" if (1..=12).contains(&hour) => (hour % 12, None),
        b"PM" | b"pm" if (1..=12).contains(&hour) => (hour % 12 + 12, None),
        [b'+', offset @ ..] => (hour, Some(parse_offset(offset)?)),
        [b'-', offset @ ..] => (hour, Some(-parse_offset(offset)?)),
        _ => return None,
    };
    Some((time_of_day(hour, minute, second)? + fraction, offset))
}

/// `HH`, `HHMM` or `HH:MM`.
fn parse_offset(text: &[u8]) -> Option<Nanos> {
    let (hours, rest) = two_digits(text)?;
    let (minutes, rest) = if rest.is_empty() {
        (0, rest)
    } else {
        two_digits(rest.strip_prefix(b":").unwrap_or(rest))?
    };
    time_of_day(hours, minutes, 0).filter(|_| rest.is_empty())
}

/// Reads the spellings of a date that can mean only one day.
pub fn parse_date(text: &[u8]) -> Result<Date, Problem> {
    let text = str::from_utf8(text).or(Err(Problem::Date))?;
    // A date column that has been through pandas or a spreadsheet gains a midnight or a ".0".
    let text = [" 00:00:00", "T00:00:00", ".0"]
        .iter()
        .find_map(|end| text.strip_suffix(end))
        .unwrap_or(text);
    let parse = |format: &str| {
        Date::strptime(format, text).ok().filter(|date| YEARS.contains(&date.year()))
    };
    let is_compact = text.len() == 8 && text.bytes().all(|byte| byte.is_ascii_digit());
    let formats =
        ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d%b%Y", "%d-%b-%Y", "%d %b %Y"];
    match if is_compact { parse("%Y%m%d") } else { formats.into_iter().find_map(parse) } {
        Some(date) => Ok(date),
        None if ["%m/%d/%Y", "%d/%m/%Y", "%m/%d/%y", "%d/%m/%y"]
            .into_iter()
            .any(|f| parse(f).is_some()) =>
        {
            Err(Problem::AmbiguousDate)
        }
        None => Err(Problem::Date),
    }
}
