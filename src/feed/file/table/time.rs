//! Takes the text of a time apart. Which instant it is, the [`Clock`](super::Clock) says.

use super::DateForm;
use super::number::ungrouped;
use crate::market::{HOUR, MILLISECOND, MINUTE, Nanos, SECOND};
use crate::settings::{Setting, ValueError};

/// What a time's text leaves open.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum TimeForm {
    /// A clock, perhaps after a date; or an epoch, whose length shows its unit.
    #[default]
    Plain,
    /// `HHMM` or `HHMMSS` and a fraction as one number of this many digits, leading zeros or not.
    Packed(usize),
    /// A count of this unit: after midnight if it is under a day, else after the epoch.
    Count(Nanos),
    /// Days and their fraction, as spreadsheets hold them.
    Spreadsheet,
    Pattern(String),
}

/// How a table writes its times; the value of `--time-format`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TimeFormat {
    pub date: DateForm,
    pub time: TimeForm,
}

impl Setting for TimeFormat {
    fn read(text: &str) -> Result<Self, ValueError> {
        let of_date = |date| Self { date, time: TimeForm::Plain };
        let of_time = |time| Self { date: DateForm::Plain, time };
        let has_clock = ["%H", "%I", "%T", "%R", "%s", "%k", "%l", "%-H", "%-I"]
            .iter()
            .any(|field| text.contains(field));
        Ok(match text.trim().to_lowercase().as_str() {
            "dmy" => of_date(DateForm::DayFirst),
            "mdy" => of_date(DateForm::MonthFirst),
            "sas" => Self { date: DateForm::SAS, time: TimeForm::Plain },
            "excel" => Self { date: DateForm::SPREADSHEET, time: TimeForm::Spreadsheet },
            "s" => of_time(TimeForm::Count(SECOND)),
            "ms" => of_time(TimeForm::Count(MILLISECOND)),
            "us" => of_time(TimeForm::Count(1000)),
            "ns" => of_time(TimeForm::Count(1)),
            packed @ ("hhmm" | "hhmmss" | "hhmmssfff" | "hhmmssffffff" | "hhmmssfffffffff") => {
                of_time(TimeForm::Packed(packed.len()))
            }
            // Whether seconds have a fraction varies from row to row.
            _ if has_clock && text.contains("%f") | text.contains("%.") => {
                of_time(TimeForm::Pattern(text.replace("%S.%f", "%S%.f")))
            }
            _ if has_clock => of_time(TimeForm::Pattern(text.replace("%S", "%S%.f"))),
            _ if text.contains('%') => of_date(DateForm::Pattern(text.to_owned())),
            _ => {
                return Err(ValueError::unexpected(
                    text,
                    "one of dmy, mdy, s, ms, us, ns, hhmm, hhmmss, hhmmssfff, excel, sas, \
                     or a pattern such as \"%d/%m/%Y %H:%M:%S\"",
                ));
            }
        })
    }
}

/// Where on earth a clock was read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place<'a> {
    Unsaid,
    Offset(Nanos),
    Zone(&'a [u8]),
}

/// A time of day, with the text of its date if it has one.
#[derive(Debug, PartialEq, Eq)]
pub struct Written<'a> {
    pub date: &'a [u8],
    pub of_day: Nanos,
    pub place: Place<'a>,
}

impl<'a> Written<'a> {
    #[inline]
    pub fn parse(text: &'a [u8]) -> Option<Self> {
        let Some(mut colon) = text.iter().position(|&byte| byte == b':') else {
            return Self::compact(text);
        };
        // SAS puts a colon after the date too: 02JAN2018:09:30:00.
        if matches!(colon, 7 | 9) && text[2].is_ascii_alphabetic() && text[5].is_ascii_digit() {
            colon += 1 + text[colon + 1..].iter().position(|&byte| byte == b':')?;
        }
        let hour_digits =
            text[..colon].iter().rev().take(2).take_while(|byte| byte.is_ascii_digit()).count();
        let (before, clock) = text.split_at(colon - hour_digits);
        let date = match before {
            [] => before,
            [date @ .., b'T' | b't' | b' ' | b'D' | b'_' | b'-' | b':'] => {
                date.trim_ascii().strip_suffix(b",").unwrap_or(date.trim_ascii())
            }
            _ => return Self::compact(text),
        };
        let (of_day, place) = clock_time(clock)?;
        Some(Self { date, of_day, place })
    }

    /// `20200101 170000065`, `20200102 093000 1230000`, `20180102T093000Z`, `201801020930`.
    fn compact(text: &'a [u8]) -> Option<Self> {
        let (date, clock) = match text.iter().position(|byte| b" T_".contains(byte)) {
            Some(end) => (&text[..end], text[end + 1..].trim_ascii_start()),
            None if text.starts_with(b"19") || text.starts_with(b"20") => {
                text.split_at_checked(8)?
            }
            None => return None,
        };
        let (whole, digits @ (4 | 6 | 9 | 12 | 15), rest) = integer(clock)? else { return None };
        let (part, rest) = match rest {
            [b' ', b'0'..=b'9', ..] => decimals(&rest[1..])?,
            _ => fraction(rest),
        };
        Some(Self { date, of_day: packed(whole, digits)? + part, place: place(rest)? })
    }
}

/// The leading digits as a number, how many they are, and what follows.
#[inline]
pub fn integer(text: &[u8]) -> Option<(i64, usize, &[u8])> {
    let (mut value, mut digits) = (0u64, 0);
    while let Some(digit @ b'0'..=b'9') = text.get(digits) {
        value = value.wrapping_mul(10).wrapping_add(u64::from(digit - b'0'));
        digits += 1;
    }
    // Nineteen digits cannot wrap.
    (1..=19).contains(&digits).then_some((i64::try_from(value).ok()?, digits, &text[digits..]))
}

/// The leading digits as billionths, and what follows.
#[inline]
fn decimals(text: &[u8]) -> Option<(i64, &[u8])> {
    Some(match integer(text)? {
        (value, digits @ ..=9, rest) => (value * 10i64.pow(9 - digits as u32), rest),
        (value, digits, rest) => (value / 10i64.pow(digits as u32 - 9), rest),
    })
}

/// A leading fraction in billionths, if there is one, and what follows.
#[inline]
fn fraction(text: &[u8]) -> (i64, &[u8]) {
    match text {
        [b'.' | b',' | b':', rest @ ..] => decimals(rest).unwrap_or((0, text)),
        _ => (0, text),
    }
}

/// The whole part of a number and its billionths, exactly: a float would lose an epoch's last digits.
#[inline]
pub fn count(text: &[u8]) -> Option<(i64, i64)> {
    let (whole, _, rest) = integer(text).filter(|(.., rest)| !rest.starts_with(b":"))?;
    match fraction(rest) {
        (part, []) => Some((whole, part)),
        (_, [b'-' | b'/' | b':', ..]) => None,
        (_, [b'e' | b'E', exponent @ ..]) => scientific(text, exponent),
        _ => grouped(text),
    }
}

#[cold]
fn grouped(text: &[u8]) -> Option<(i64, i64)> {
    count(ungrouped(text)?.as_bytes())
}

#[cold]
fn scientific(text: &[u8], exponent: &[u8]) -> Option<(i64, i64)> {
    let shift = str::from_utf8(exponent).ok()?.parse::<usize>().ok().filter(|&shift| shift < 19)?;
    let [first, rest @ ..] = &text[..text.len() - exponent.len() - 1] else { return None };
    let decimals = if let [b'.' | b',', decimals @ ..] = rest {
        decimals
    } else {
        rest.is_empty().then_some(rest)?
    };
    let mut digits = [&[*first], decimals].concat();
    digits.resize(digits.len().max(shift + 2), b'0');
    digits.insert(shift + 1, b'.');
    count(&digits)
}

/// The time of day of a number that, with its leading zeros, has `digits` digits.
#[inline]
pub fn packed(number: i64, digits: usize) -> Option<Nanos> {
    let Some(decimals) = (digits as u32).checked_sub(6) else {
        return time_of_day(number / 100, number % 100, 0);
    };
    let unit = 10i64.pow(9u32.checked_sub(decimals)?);
    let (clock, part) = (number / 10i64.pow(decimals), number % 10i64.pow(decimals));
    Some(time_of_day(clock / 10_000, clock / 100 % 100, clock % 100)? + part * unit)
}

#[inline]
pub fn time_of_day(hour: i64, minute: i64, second: i64) -> Option<Nanos> {
    // Second 60 is a leap second, and a day's last bar may end at 24:00.
    (hour < 24 && minute < 60 && second <= 60 || (hour, minute, second) == (24, 0, 0))
        .then(|| hour * HOUR + minute * MINUTE + second * SECOND)
}

#[inline]
fn two_digits(text: &[u8]) -> Option<(i64, &[u8])> {
    match text {
        [tens @ b'0'..=b'9', ones @ b'0'..=b'9', rest @ ..] => {
            Some((i64::from((tens - b'0') * 10 + (ones - b'0')), rest))
        }
        _ => None,
    }
}

/// `H:MM[:SS[.f]]`, then perhaps `AM` or `PM`, then perhaps a place.
#[inline]
fn clock_time(text: &[u8]) -> Option<(Nanos, Place<'_>)> {
    let (hour, _, rest) = integer(text)?;
    let (minute, rest) = two_digits(rest.strip_prefix(b":")?)?;
    let (second, (part, rest)) = match rest.strip_prefix(b":") {
        Some(rest) => two_digits(rest).map(|(second, rest)| (second, fraction(rest)))?,
        None => (0, (0, rest)),
    };
    let (hour, rest) = match rest.trim_ascii_start() {
        [half @ (b'A' | b'a' | b'P' | b'p'), b'M' | b'm', rest @ ..]
            if (1..=12).contains(&hour) && matches!(rest, [] | [b' ', ..]) =>
        {
            (hour % 12 + 12 * i64::from(half.eq_ignore_ascii_case(&b'p')), rest)
        }
        rest => (hour, rest),
    };
    Some((time_of_day(hour, minute, second)? + part, place(rest)?))
}

/// Abbreviations that several zones share, such as CST and IST, are left out.
#[inline]
fn place(text: &[u8]) -> Option<Place<'_>> {
    let hours = match text.trim_ascii_start() {
        b"" => return Some(Place::Unsaid),
        b"Z" | b"z" | b"UTC" | b"GMT" | b"WET" => 0,
        [b'G', b'M', b'T', offset @ ..]
        | [b'U', b'T', b'C', offset @ ..]
        | offset @ [b'+' | b'-', ..] => {
            return parse_offset(offset).map(Place::Offset);
        }
        b"ET" => return Some(Place::Zone(b"America/New_York")),
        zone @ [b'A'..=b'Z', ..] if zone.contains(&b'/') => return Some(Place::Zone(zone)),
        b"PST" => -8,
        b"PDT" | b"MST" => -7,
        b"MDT" => -6,
        b"EST" | b"CDT" => -5,
        b"EDT" => -4,
        b"CET" | b"BST" | b"WEST" => 1,
        b"CEST" | b"EET" => 2,
        b"EEST" | b"MSK" => 3,
        b"HKT" | b"SGT" => 8,
        b"JST" | b"KST" => 9,
        _ => return None,
    };
    Some(Place::Offset(hours * HOUR))
}

/// `±H`, `±HH`, `±HHMM` or `±HH:MM`; a zone's name after it adds nothing.
fn parse_offset(text: &[u8]) -> Option<Nanos> {
    let (&sign @ (b'+' | b'-'), text) = text.split_first()? else { return None };
    let ((hours, minutes), rest) = match integer(text)? {
        (hours, 1 | 2, [b':', rest @ ..]) => {
            two_digits(rest).map(|(minutes, rest)| ((hours, minutes), rest))?
        }
        (hours, 1 | 2, rest) => ((hours, 0), rest),
        (both, 4, rest) => ((both / 100, both % 100), rest),
        _ => return None,
    };
    let offset =
        time_of_day(hours, minutes, 0).filter(|_| matches!(rest, [] | [b' ' | b'[', ..]))?;
    Some(if sign == b'-' { -offset } else { offset })
}
