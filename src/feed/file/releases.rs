//! A table of scheduled releases: `time` and `name`, and often an impact and a currency.

use std::path::{Path, PathBuf};

use jiff::tz::TimeZone;

use super::bytes::{BytesRead, lines};
use super::table::{Clock, Fault, Fields, Names};
use super::{ReadError, unpack};
use crate::alert::Release;

const TIME: &str = "time timestamp datetime date";
/// Calendars write these for a release without a time, as in "All Day", "Day 2" and "Feb Data".
const UNTIMED: &str = "day data tentative tba";
/// A calendar of many years is far smaller, and an archive can inflate without end.
const MOST_BYTES: usize = 256 << 20;

#[derive(Debug, thiserror::Error)]
#[error("the releases {}: {problem}", path.display())]
pub struct ReleasesError {
    path: PathBuf,
    problem: Box<Problem>,
}

#[derive(Debug, thiserror::Error)]
enum Problem {
    #[error(transparent)]
    Read(#[from] ReadError),
    #[error("they are over 256 MiB of text")]
    TooLarge,
    #[error("a header must name the columns time and name")]
    NoHeader,
    #[error("line {0}: {1}")]
    Row(u64, Fault),
    #[error("line {0}: the release has no name")]
    NoName(u64),
    #[error("line {0}: time {1:?} has no offset; add one, or pass --tz")]
    NoOffset(u64, String),
}

/// Times without an offset need a `zone`.
pub fn read(path: &Path, zone: Option<&TimeZone>) -> Result<Vec<Release>, ReleasesError> {
    let parsed = text_of(path).and_then(|text| parse(&text, zone));
    parsed.map_err(|problem| ReleasesError { path: path.to_owned(), problem: problem.into() })
}

fn text_of(path: &Path) -> Result<String, Problem> {
    let mut text = String::new();
    for block in unpack::blocks_of(path, &BytesRead::default())? {
        let block = block.map_err(|cause| cause.after("the file", text.lines().count() as u64))?;
        text += &String::from_utf8_lossy(&block);
        if text.len() > MOST_BYTES {
            return Err(Problem::TooLarge);
        }
    }
    Ok(text)
}

fn is_untimed(cell: &str) -> bool {
    cell.split(' ').any(|word| UNTIMED.split(' ').any(|known| known.eq_ignore_ascii_case(word)))
}

/// As a word within the cell, a colour, a number or so many stars.
fn impact_of(cell: &str) -> u8 {
    let cell = cell.to_lowercase();
    let words = [(3, "high"), (3, "red"), (2, "med"), (2, "moderate"), (2, "orange"), (1, "low")];
    let by_word = words.into_iter().find(|(_, word)| cell.contains(word)).map(|(impact, _)| impact);
    by_word.or_else(|| cell.parse().ok()).unwrap_or(cell.matches(['*', '★']).count().min(3) as u8)
}

fn parse(text: &str, zone: Option<&TimeZone>) -> Result<Vec<Release>, Problem> {
    let mut rows = lines(text.as_bytes())
        .zip(1..)
        .filter(|(line, _)| !line.iter().all(|byte| b" \t\r\n,;".contains(byte)));
    let has_time = |(names, _): &(Names, u8)| names.has(TIME);
    let (names, delimiter) =
        rows.by_ref().map(|(line, _)| Names::of_line(line)).find(has_time).unwrap_or_default();
    let column = |aliases| names.find(aliases).ok().flatten().ok_or(Problem::NoHeader);
    let (time, name) = (column(TIME)?, column("name event release title eventname")?);
    let [date, currency, impact] = ["date", "currency cur ccy country", "impact importance"]
        .map(|aliases| names.column(aliases));
    // A time that reads the same in two zones has its own offset.
    let zones = zone.map_or([TimeZone::UTC, TimeZone::fixed(jiff::tz::offset(1))], |zone| {
        [zone.clone(), zone.clone()]
    });
    let (mut clocks, mut fields) = (zones.map(Clock::plain), Fields::new(delimiter));
    let release = |(line, number): (&[u8], u64)| {
        fields.split(line);
        fields
            .check_count(line, names.written.len())
            .map_err(|fault| Problem::Row(number, fault))?;
        let text = |column| String::from_utf8_lossy(fields.get(line, column)).into_owned();
        let release = |time| Release {
            time,
            name: text(name),
            currency: currency.map(text).unwrap_or_default().to_uppercase(),
            impact: impact.map_or(0, |column| impact_of(&text(column))),
        };
        let (date, stamp) =
            (date.filter(|it| *it != time).map(|it| fields.get(line, it)), fields.get(line, time));
        match clocks.each_mut().map(|clock| clock.read(date, stamp)) {
            _ if is_untimed(&text(time)) => Ok(None),
            _ if text(name).is_empty() => Err(Problem::NoName(number)),
            [Ok(time), Ok(same)] if time == same => Ok(Some(release(time))),
            [Err(problem), _] => {
                Err(Problem::Row(number, Fault::field("time", fields.get(line, time), problem)))
            }
            _ => Err(Problem::NoOffset(number, text(time))),
        }
    };
    rows.map(release).filter_map(Result::transpose).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::at;

    #[test]
    fn titles_quotes_and_empty_rows_are_read_past() {
        let text =
            "Releases of 2024\r\nName,Time\r\n\"FOMC, March\",2024-03-20T14:00:00-04:00\r\n,\r\n";
        let (time, name) = (at("2024-03-20T18:00:00Z"), "FOMC, March".into());
        assert_eq!(
            parse(text, None).unwrap(),
            [Release { time, name, currency: String::new(), impact: 0 }]
        );
    }

    #[test]
    fn a_calendars_export_has_impacts_currencies_and_rows_without_a_time() {
        let text = "Date,Time,Currency,Impact,Event\n2024-03-20,All Day,JPY,Non-Economic,Holiday\n2024-03-20,Day 1,ALL,Low,G20\n\
            2024-03-20,2:00pm,usd,High Impact Expected,FOMC\n2024-03-20,14:30,CAD,**,Speech\n";
        let read = parse(text, Some(&TimeZone::UTC)).unwrap();
        assert_eq!(
            Vec::from_iter(read.iter().map(|it| (it.time, it.currency.as_str(), it.impact))),
            [(at("2024-03-20T14:00:00Z"), "USD", 3), (at("2024-03-20T14:30:00Z"), "CAD", 2)]
        );
    }

    #[test]
    fn a_release_needs_a_name_and_an_offset_or_a_zone() {
        let text = "time,name\n2024-03-20 14:00,FOMC\n";
        assert!(matches!(
            parse("time,name\n2024-03-20T14:00:00Z,\n", None),
            Err(Problem::NoName(2))
        ));
        assert!(matches!(parse(text, None), Err(Problem::NoOffset(2, _))));
        let new_york = TimeZone::get("America/New_York").unwrap();
        assert_eq!(parse(text, Some(&new_york)).unwrap()[0].time, at("2024-03-20T18:00:00Z"));
    }
}
