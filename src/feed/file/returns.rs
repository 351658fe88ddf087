//! Ready returns: a table with a column `return`, and perhaps `symbol`, and `day` or `time`.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::bytes::{BytesRead, lines};
use super::convert::Content;
use super::input::Input;
use super::table::{Clock, Decimal, Fault, Fields, Names, Problem, TimeFormat, parse_date};
use super::{Frame, ReadError};
use crate::market::{BarLength, DAY, Nanos, SECOND, Symbol, Timestamp};

const RETURN: &str = "return returns logreturn ret";
/// These are the ways in which pandas, polars and R write a missing value.
const MISSING: [&[u8]; 4] = [b"", b"nan", b"na", b"null"];
/// Python adds this column with each time's date in its own zone, since Arrow's times come in UTC.
const LOCAL_DATE: &str = "localdate";
const MOST_LINES_ABOVE: u64 = 50;

/// One instrument's returns, day by day in the order of the file.
#[derive(Debug)]
pub struct ReturnSeries {
    pub symbol: Option<Symbol>,
    /// Each with its label, unless the file is one day.
    pub days: Vec<(Option<String>, Vec<f64>)>,
}

#[derive(Debug)]
pub struct Returns {
    pub series: Vec<ReturnSeries>,
    /// The most common step of the `time` column, if there is one.
    pub bar: Option<BarLength>,
    /// Whether the days come from the times' dates, although the market's own days seem to end at another hour.
    pub has_days_cut_at_midnight: bool,
}

struct Columns {
    names: Vec<String>,
    log_return: usize,
    symbol: Option<usize>,
    day: Option<usize>,
    /// Whether the user has named the days, which are otherwise the dates of the times.
    has_own_days: bool,
    time: Option<usize>,
}

/// How far one symbol's rows have got.
#[derive(Default)]
struct Progress {
    /// Its place in the series.
    index: usize,
    last_time: Option<Timestamp>,
    seen: HashSet<Option<String>>,
}

struct Reader {
    columns: Columns,
    fields: Fields,
    /// A return has no thousands, so between semicolons either mark is the decimal one.
    has_decimal_commas: bool,
    drops_first: bool,
    clock: Clock,
    series: Vec<ReturnSeries>,
    symbols: HashMap<Vec<u8>, Progress>,
    steps: BTreeMap<Nanos, usize>,
    /// The steps from the last row of one day to the first of the next.
    steps_between_days: Vec<Nanos>,
}

/// Reads the whole file. Any unreadable row is an error, as leaving it out would join its neighbours.
/// Only a return that has no earlier price may be missing: at the start of a day, or after a hole in the times.
/// With `drops_first`, each day's first row counts as such a one, whatever it holds.
pub fn read(path: &Path, drops_first: bool) -> Result<Returns, ReadError> {
    read_input(Input::only(path)?, drops_first)
}

pub fn read_frame(frame: Frame, drops_first: bool) -> Result<Returns, ReadError> {
    read_input(Input::of_frame(frame), drops_first)
}

fn read_input(mut input: Input, drops_first: bool) -> Result<Returns, ReadError> {
    let (name, mut reader, mut number) = (input.name.clone(), None, 0);
    // A frame's header is not among its rows.
    let above = u64::from(input.frame().is_some());
    for piece in Content::open(&mut input, &BytesRead::default(), None)?.pieces {
        for line in lines(&piece.map_err(|error| error.after(&name, number))?.text()) {
            number += 1;
            let place = || format!("{name}:{}", number - above);
            match &mut reader {
                None if number > MOST_LINES_ABOVE => {
                    return Err(ReadError::NoReturns { place: name });
                }
                None => {
                    reader = Reader::after_header(line, drops_first)
                        .map_err(|cause| ReadError::Layout { place: place(), cause })?
                }
                Some(reader) => reader
                    .read(line)
                    .map_err(|fault| ReadError::BadReturn { place: place(), fault })?,
            }
        }
    }
    match reader {
        None if number == 0 => Err(ReadError::Empty { place: name }),
        None => Err(ReadError::NoReturns { place: name }),
        Some(reader) => reader.finish(name),
    }
}

impl Reader {
    fn after_header(
        line: &[u8],
        drops_first: bool,
    ) -> Result<Option<Self>, super::table::LayoutError> {
        let (names, delimiter) = Names::of_line(line);
        let Some(log_return) = names.find(RETURN)? else { return Ok(None) };
        let symbol = names.find("symbol")?;
        let time = names.find("time timestamp dt")?;
        let own_day = names.find("day date")?;
        let day = own_day.or(names.find(LOCAL_DATE)?);
        Ok(Some(Self {
            fields: Fields::new(delimiter),
            has_decimal_commas: delimiter == b';',
            columns: Columns {
                names: names.written,
                log_return,
                symbol,
                day,
                has_own_days: own_day.is_some(),
                time,
            },
            // Only the steps between times matter, so neither the zone nor a missing date does.
            clock: Clock::new(
                TimeFormat::default(),
                TimeZone::UTC,
                day.map(|_| jiff::civil::date(2000, 1, 1)),
            ),
            drops_first,
            series: Vec::new(),
            symbols: HashMap::new(),
            steps: BTreeMap::new(),
            steps_between_days: Vec::new(),
        }))
    }

    /// Gives what has been read of the input called `place`, without the days that have no return.
    fn finish(mut self, place: String) -> Result<Returns, ReadError> {
        if self.series.is_empty() {
            return Err(ReadError::NoRows { place });
        }
        for one in &mut self.series {
            one.days.retain(|(_, returns)| !returns.is_empty());
            if one.days.is_empty() {
                let whose =
                    one.symbol.as_ref().map(|symbol| format!(" of {symbol}")).unwrap_or_default();
                return Err(ReadError::AllReturnsMissing { place, whose });
            }
        }
        let usual_step =
            self.steps.into_iter().rev().max_by_key(|(_, count)| *count).map(|(step, _)| step);
        let bar = usual_step
            .and_then(|step| BarLength::from_seconds((step / SECOND).try_into().ok()?).ok());
        let runs_through_midnight =
            usual_step.is_some_and(|step| self.steps_between_days.contains(&step));
        let has_weekends = self.steps_between_days.iter().any(|step| *step > DAY);
        let has_days_cut_at_midnight =
            !self.columns.has_own_days && runs_through_midnight && has_weekends;
        Ok(Returns { series: self.series, bar, has_days_cut_at_midnight })
    }

    fn read(&mut self, line: &[u8]) -> Result<(), Fault> {
        let Self { columns, fields, .. } = self;
        fields.split(line);
        let field = |column: usize| fields.get(line, column);
        let fault =
            |column: usize, problem| Fault::field(&columns.names[column], field(column), problem);
        // A lone pair of quotes is how pandas writes a missing value in a table of one column.
        if (0..fields.len()).all(|column| field(column).is_empty()) && line.trim_ascii() != b"\"\""
        {
            return Ok(());
        }
        fields.check_count(line, columns.names.len())?;
        let text = field(columns.log_return);
        let with_comma = || Decimal::Comma.read(text).filter(|_| self.has_decimal_commas);
        let log_return =
            fast_float2::parse(text).ok().or_else(with_comma).filter(|r: &f64| r.is_finite());
        let unreadable = || fault(columns.log_return, Problem::Number);
        if log_return.is_none() && !MISSING.iter().any(|word| word.eq_ignore_ascii_case(text)) {
            return Err(unreadable());
        }
        let time = columns
            .time
            .map(|column| {
                self.clock.read(None, field(column)).map_err(|problem| fault(column, problem))
            })
            .transpose()?;
        let day = match (columns.day, columns.time.zip(time)) {
            (Some(column), _) => Some(String::from_utf8_lossy(field(column)).into_owned()),
            (None, Some((column, time))) => Some(day_of_bar(field(column), time)),
            (None, None) => None,
        };

        let name = columns.symbol.map_or(&[][..], field);
        if !self.symbols.contains_key(name) {
            let symbol = |column| {
                str::from_utf8(name)
                    .ok()
                    .and_then(|name| name.parse().ok())
                    .ok_or_else(|| fault(column, Problem::Symbol))
            };
            self.series.push(ReturnSeries {
                symbol: columns.symbol.map(symbol).transpose()?,
                days: Vec::new(),
            });
            self.symbols.insert(
                name.to_vec(),
                Progress { index: self.series.len() - 1, ..Progress::default() },
            );
        }
        let Progress { index, last_time, seen } =
            self.symbols.get_mut(name).expect("it was just added");
        let step =
            time.zip(std::mem::replace(last_time, time)).map(|(time, last)| time.since(last));
        let days = &mut self.series[*index].days;
        match days.last_mut() {
            Some((label, returns)) if *label == day => {
                if let (Some(step), Some(column)) = (step, columns.time) {
                    if step <= 0 {
                        return Err(fault(column, Problem::OutOfOrder));
                    }
                    *self.steps.entry(step).or_default() += 1;
                }
                let shortest_step = self.steps.keys().next().copied();
                if log_return.is_none() && !returns.is_empty() && step <= shortest_step {
                    return Err(unreadable());
                }
                returns.extend(log_return);
            }
            _ if !seen.insert(day.clone()) => {
                return Err(fault(columns.day.or(columns.time).unwrap_or(0), Problem::OutOfOrder));
            }
            _ => {
                self.steps_between_days.extend(step);
                let first = if self.drops_first { None } else { log_return };
                days.push((day, first.into_iter().collect()));
            }
        }
        Ok(())
    }
}

/// The date that a day's `label` names, which may also have a time of day.
pub fn date_of_label(label: &str) -> Option<Date> {
    let before_time = label.split([' ', 'T']).next()?;
    [label, before_time].into_iter().find_map(|text| parse_date(text.as_bytes()).ok())
}

/// The date on the clock of the bar's end, where a bar that ends at midnight is the day's last.
fn day_of_bar(text: &[u8], end: Timestamp) -> String {
    let written = text.get(..10).and_then(|date| parse_date(date).ok());
    let date = match written {
        Some(date) if text.get(11..19) == Some(b"00:00:00") => date.yesterday().unwrap_or(date),
        Some(date) => date,
        None => end.plus(-1).in_zone(&TimeZone::UTC).civil().date(),
    };
    date.to_string()
}
