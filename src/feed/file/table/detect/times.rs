//! Finds a table's time columns, and how they are written.

use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use super::sample::{Kind, Sample};
use super::{Finder, LayoutError};
use crate::feed::file::table::names::Meaning;
use crate::feed::file::table::time::{Written, count, packed};
use crate::feed::file::table::{DateForm, Names, Problem, TimeForm, TimeFormat, parse_date};
use crate::market::{DAY, HOUR, MILLISECOND, Nanos, SECOND};

const TIME: Meaning = Meaning {
    names: "dt timestamp datetime datetimeutc timem time ts tsevent siptimestamp transacttime \
            transactiontime tradetime exchangetime opentime windowstart unix epoch t date msofday \
            zeit uhrzeit zeitstempel heure hora 时间 время",
    words: "time timestamp datetime ts date dates epoch unix stamp datum fecha hora tm 체결시간",
    unless: "zone delta offset expiry expiration maturity settlement delivery nano",
};
const DATE: Meaning = Meaning {
    names: "date tradedate day actionday datum fecha data 日期 дата",
    words: "date day",
    unless: "expiry expiration maturity settlement delivery",
};
const FIELDS_OF_TIME: [(&str, &str); 6] = [
    ("year", "%Y"),
    ("month", "%m"),
    ("day", "%d"),
    ("hour", "%H"),
    ("minute min", "%M"),
    ("second sec", "%S%.f"),
];

const HOURLY: &str = "%Y%m%d%H";
const BY_MINUTE: &str = "%y%m%d%H%M";

/// Spreadsheets show this many digits of a number at most, and save no more than they show.
const ROUNDED_DIGITS: usize = 9;

pub struct Times {
    pub time: Vec<usize>,
    pub date: Option<usize>,
    pub subsecond: Option<(usize, Nanos)>,
    pub format: TimeFormat,
    pub zone: Option<TimeZone>,
    pub is_named: bool,
}

pub fn is_named_in(names: &Names) -> bool {
    names.candidates(&TIME).next().is_some()
}

/// The text of the date in a date or a moment.
fn date_in(text: &str) -> &[u8] {
    Written::parse(text.as_bytes()).map_or(text.as_bytes(), |written| written.date)
}

/// The first date that could be day first or month first.
fn ambiguous_date<'a>(sample: &Sample<'a>, column: usize) -> Option<&'a [u8]> {
    sample.values(column).map(date_in).find(|date| parse_date(date) == Err(Problem::AmbiguousDate))
}

impl Finder<'_> {
    pub fn times(&self) -> Result<Times, LayoutError> {
        let (sample, names) = (self.sample, &self.sample.names);
        let mut format = self.hints.time_format.clone().unwrap_or_default();
        let (mut time, is_named) = match self.chosen("time")?.filter(|columns| !columns.is_empty())
        {
            Some(columns) => (columns, true),
            None => match self.time_in_fields() {
                Some((columns, pattern)) if format.time == TimeForm::Plain => {
                    format.time = TimeForm::Pattern(pattern);
                    (columns, true)
                }
                _ => self.time_column()?,
            },
        };
        let is_whole = time.len() > 2 || matches!(sample.kind(time[0]), Kind::Epoch);
        let date = match self.chosen("date")? {
            Some(columns) => columns.first().copied(),
            None => self.date_column(time[0], &format).filter(|_| !is_whole),
        };
        if let ([column], TimeForm::Plain) = (&time[..], &format.time) {
            format.time = self.time_form(*column, date)?;
        }
        if format.date == DateForm::Plain {
            format.date = self.date_form([date.unwrap_or(time[0]), time[0]]);
        }
        if let (&[clock], None, None) = (&time[..], date, self.hints.date)
            && sample.kind(clock) == Kind::Clock
            && self.hints.columns.of("time").is_none()
        {
            time[0] = sample.of_kind(Kind::Moment).next().unwrap_or(clock);
        }
        let is_half_of_day = |column: &usize| {
            sample.values(*column).all(|text| ["AM", "PM"].contains(&text.to_uppercase().as_str()))
        };
        time.extend(
            sample
                .of_kind(Kind::Text)
                .find(|column| *column == time[time.len() - 1] + 1 && is_half_of_day(column)),
        );
        let subsecond =
            [("timemnano", 1), ("updatemillisec millisecond milliseconds millis", MILLISECOND)]
                .into_iter()
                .find_map(|(name, unit)| Some((names.column(name)?, unit)))
                .filter(|&(column, _)| {
                    column != time[0] && sample.values(column).all(|text| text.len() <= 5)
                });
        let zone = names.has_word(time[0], "utc gmt").then_some(TimeZone::UTC);
        Ok(Times { time, date, subsecond, format, zone, is_named })
    }

    fn time_in_fields(&self) -> Option<(Vec<usize>, String)> {
        let found = FIELDS_OF_TIME
            .iter()
            .map_while(|(name, field)| Some((self.sample.names.column(name)?, *field)));
        let (columns, fields): (Vec<usize>, Vec<&str>) = found.unzip();
        let has_better = self.sample.of_kind(Kind::Moment).next().is_some();
        (columns.len() >= 5 && !has_better).then(|| (columns, fields.join(" ")))
    }

    fn time_column(&self) -> Result<(Vec<usize>, bool), LayoutError> {
        let sample = self.sample;
        let mut named: Vec<usize> = sample.names.candidates(&TIME).collect();
        // Binance's `t` is a bar's start or a trade's id, and `T` its end or its time.
        let is_start = |&column: &usize| {
            sample.label(column) == "t"
                && sample.kind(column) == Kind::Epoch
                && sample.first(column).len() > 10
        };
        if named.iter().any(is_start) {
            named.retain(|&column| sample.label(column) != "T");
        }
        let is_midnight =
            |text: &str| Written::parse(text.as_bytes()).is_none_or(|time| time.of_day == 0);
        let has_clock = |&column: &usize| match sample.kind(column) {
            Kind::Moment => !sample.values(column).all(is_midnight),
            Kind::Number => {
                !sample.names.has_word(column, "date")
                    && sample.values(column).all(|text| count(text.as_bytes()).is_some())
            }
            kind => matches!(kind, Kind::Clock | Kind::Epoch),
        };
        let unnamed = || {
            let clocks =
                [Kind::Moment, Kind::Clock].into_iter().flat_map(|kind| sample.of_kind(kind));
            // Trade ids can be as large as seconds since 1970, but never repeat or skip so far.
            let mut epochs: Vec<usize> = sample.of_kind(Kind::Epoch).collect();
            epochs.sort_by_key(|&column| {
                sample.first(column).len() == 10 && sample.is_counter(column)
            });
            let after_date = sample.of_kind(Kind::Date).map(|date| date + 1).chain([0]);
            let counts = after_date.filter(|&column| {
                let is_whole_and_rising =
                    sample.values(column).map(|text| text.parse::<u64>().ok()).take(20).is_sorted()
                        && !sample.first(column).contains(['.', ',']);
                let has_one_date = column > 0
                    && sample.rows.len() > 2
                    && sample
                        .cells(column - 1)
                        .take(3)
                        .all(|date| date == sample.first(column - 1));
                sample.kind(column) == Kind::Number
                    && (sample.names.written.is_empty() || has_one_date && is_whole_and_rising)
            });
            clocks.chain(epochs).chain(counts).find(has_clock)
        };
        let found = named.iter().copied().find(has_clock).map(|column| (column, true));
        // A column that is only named so is still taken, for its fault to be named.
        let found =
            found.or_else(|| Some((unnamed()?, false))).or_else(|| Some((*named.first()?, true)));
        let (column, is_named) = found
            .or_else(|| {
                Some((
                    sample.of_kind(Kind::Moment).chain(sample.of_kind(Kind::Date)).next()?,
                    false,
                ))
            })
            .ok_or(LayoutError::NoTime(String::new()))?;
        self.refuse_twins(column)?;
        Ok((vec![column], is_named))
    }

    fn date_column(&self, time: usize, format: &TimeFormat) -> Option<usize> {
        let sample = self.sample;
        let is_told = format.date != DateForm::Plain || matches!(format.time, TimeForm::Pattern(_));
        let is_dated = |column: usize| {
            matches!(sample.kind(column), Kind::Date | Kind::Moment)
                || is_told
                || self.serial_form(column).is_some()
        };
        let named = || sample.names.candidates(&DATE).filter(|&column| column != time);
        let unnamed = || {
            sample
                .of_kind(Kind::Date)
                .find(|&column| column != time && !sample.names.has_word(column, DATE.unless))
        };
        (named().find(|&column| is_dated(column)).or_else(unnamed))
            .or_else(|| sample.names.exact("date tradedate").find(|&column| column != time))
    }

    /// Spreadsheets count from 1900 and SAS from 1960, so 33000 is 1990 or 2050.
    fn serial_form(&self, column: usize) -> Option<DateForm> {
        match count(self.sample.first(column).as_bytes())? {
            (33_000..60_000, 0) => Some(DateForm::SPREADSHEET),
            (10_000..33_000, 0) if self.format.name == "wrds" => Some(DateForm::SAS),
            _ => None,
        }
    }

    fn date_form(&self, columns: [usize; 2]) -> DateForm {
        let sample = self.sample;
        let by_given_date = |text| {
            let readings = [DateForm::DayFirst, DateForm::MonthFirst];
            readings.into_iter().find(|form| form.read(text).ok() == self.hints.date)
        };
        let order = |column| {
            let first = ambiguous_date(sample, column)?;
            sample
                .values(column)
                .map(date_in)
                .find_map(DateForm::shown_by)
                .or_else(|| by_given_date(first))
        };
        let serial = self.serial_form(columns[0]).filter(|_| columns[0] != columns[1]);
        serial.or_else(|| columns.into_iter().find_map(order)).unwrap_or_default()
    }

    fn time_form(&self, column: usize, date: Option<usize>) -> Result<TimeForm, LayoutError> {
        let sample = self.sample;
        let (name, value) = (sample.label(column), sample.first(column).to_owned());
        let counts: Vec<(i64, i64)> =
            sample.values(column).filter_map(|text| count(text.as_bytes())).collect();
        let precision = |text: &str| Some(text.split_once(['e', 'E'])?.0.len());
        let is_clipped = |text: &str| {
            text.len() == 7 && text.as_bytes()[2] == b':' && text.as_bytes()[5] == b'.'
        };
        let is_rounded = counts.len() > 1
            && sample
                .values(column)
                .all(|text| precision(text).is_some_and(|digits| digits <= ROUNDED_DIGITS));
        if is_rounded || is_clipped(&value) {
            return Err(LayoutError::Rounded { name, value });
        }
        let has_only_dates = sample.values(column).all(|text| Kind::of(text) == Kind::Date);
        if has_only_dates && !value.is_empty() && self.format.name != "taq" {
            return Err(LayoutError::Daily { name, value });
        }
        let Some(&(largest, _)) = counts.iter().max() else { return Ok(TimeForm::Plain) };
        let widest = sample
            .values(column)
            .map(|text| text.bytes().take_while(u8::is_ascii_digit).count())
            .max();
        let digits = widest.unwrap_or(0).max(largest.to_string().len());
        if self.format.name == "taq" {
            return Ok(TimeForm::Packed(digits.next_multiple_of(3).clamp(6, 15)));
        } else if let Some(unit) = self.format.time_unit.filter(|unit| largest <= DAY / unit) {
            return Ok(TimeForm::Count(unit));
        }
        // As epochs these would be in the 2030s.
        let is_hour = |text: &str| {
            text.len() == 10
                && DateTime::strptime(HOURLY, text)
                    .is_ok_and(|it| (1990..2100).contains(&it.year()))
        };
        if sample.values(column).all(is_hour) {
            return Ok(TimeForm::Pattern(HOURLY.to_owned()));
        }
        // Epochs would soon have a minute past the 59th.
        let is_minute =
            |text: &str| text.len() == 10 && DateTime::strptime(BY_MINUTE, text).is_ok();
        if sample.values(column).all(is_minute) && counts.chunk_by(|a, b| a == b).count() > 60 {
            return Ok(TimeForm::Pattern(BY_MINUTE.to_owned()));
        }
        let has_day = date.is_some() || self.hints.date.is_some();
        match sample.kind(column) {
            Kind::Moment | Kind::Clock | Kind::Text => Ok(TimeForm::Plain),
            Kind::Epoch if date.is_none() => Ok(TimeForm::Plain),
            _ if largest == 0 && counts.iter().any(|count| count.1 > 0) && has_day => {
                Ok(TimeForm::Spreadsheet)
            }
            _ => self
                .numeric_clock(column, &counts, digits)
                .ok_or(LayoutError::Numeric { name, value }),
        }
    }

    /// Tells `HHMMSS` from a count after midnight: only the count has 61 to 99 where minutes and
    /// seconds would be.
    fn numeric_clock(
        &self,
        column: usize,
        counts: &[(i64, i64)],
        digits: usize,
    ) -> Option<TimeForm> {
        let mut wholes: Vec<i64> = counts.iter().map(|count| count.0).collect();
        wholes.sort_unstable();
        wholes.dedup();
        let largest = *wholes.last()?;
        let width = if digits <= 4 { 4 } else { digits.next_multiple_of(3) };
        let is_clock = |&whole: &i64| {
            packed(whole, width).is_some()
                && (width == 4 || whole / 10i64.pow(width as u32 - 6) % 100 < 60)
        };
        let is_packed = width <= 15 && wholes.iter().all(is_clock);
        let unit = [SECOND, MILLISECOND, 1000, 1].into_iter().find(|unit| largest <= DAY / unit);
        let is_padded =
            self.sample.values(column).any(|text| text.starts_with('0') && text.len() >= width);
        let is_counted =
            unit.is_some_and(|unit| largest * unit >= HOUR || unit == SECOND) && !is_padded;
        let steps = |whole: &i64| whole / 10i64.pow((width as u32).saturating_sub(6));
        // Within one minute a count and a clock look alike.
        let is_proven = is_packed
            && wholes.chunk_by(|a, b| steps(a) == steps(b)).count() >= 30
            && steps(&wholes[0]) / 100 != steps(&largest) / 100;
        let is_seconds =
            self.format.name == "wrds" && unit == Some(SECOND) && !is_padded && !is_proven;
        match (is_packed, is_counted) {
            _ if is_seconds => Some(TimeForm::Count(SECOND)),
            (true, true) if !is_proven => None,
            (true, _) => Some(TimeForm::Packed(width)),
            (false, true) => unit.map(TimeForm::Count),
            (false, false) => None,
        }
    }
}

/// The order of day and month that a date in `cell` proves.
pub fn order_shown_by(cell: &[u8]) -> Option<DateForm> {
    DateForm::shown_by(date_in(str::from_utf8(cell).ok()?))
}

pub fn leaves_order_open(cell: &[u8]) -> bool {
    let date = date_in(str::from_utf8(cell).unwrap_or_default());
    let parts: Vec<&[u8]> = date.split(|byte| b"/-".contains(byte)).collect();
    parts.len() == 3 && parts[..2].iter().all(|part| part.len() <= 2)
}
