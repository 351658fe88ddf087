//! A table of scheduled releases: `time` and `name`.

use std::io;
use std::path::{Path, PathBuf};

use jiff::tz::TimeZone;

use super::bytes::lines;
use super::table::{Clock, Fault, Fields, Names};
use super::text;
use crate::market::Timestamp;

const TIME: &str = "time timestamp datetime";

#[derive(Debug, thiserror::Error)]
#[error("the releases {}: {problem}", path.display())]
pub struct ReleasesError {
    path: PathBuf,
    problem: Problem,
}

#[derive(Debug, thiserror::Error)]
enum Problem {
    #[error(transparent)]
    Read(#[from] io::Error),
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
pub fn read(
    path: &Path,
    zone: Option<&TimeZone>,
) -> Result<Vec<(Timestamp, String)>, ReleasesError> {
    let parsed = text::read(path).map_err(Problem::from).and_then(|text| parse(&text, zone));
    parsed.map_err(|problem| ReleasesError { path: path.to_owned(), problem })
}

fn parse(text: &str, zone: Option<&TimeZone>) -> Result<Vec<(Timestamp, String)>, Problem> {
    let mut rows = lines(text.as_bytes())
        .zip(1..)
        .filter(|(line, _)| !line.iter().all(|byte| b" \t\r\n,;".contains(byte)));
    let has_time = |(names, _): &(Names, u8)| names.has(TIME);
    let (names, delimiter) =
        rows.by_ref().map(|(line, _)| Names::of_line(line)).find(has_time).unwrap_or_default();
    let column = |aliases| names.find(aliases).ok().flatten().ok_or(Problem::NoHeader);
    let (time, name) = (column(TIME)?, column("name event release")?);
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
        match clocks.each_mut().map(|clock| clock.read(None, fields.get(line, time))) {
            _ if text(name).is_empty() => Err(Problem::NoName(number)),
            [Ok(time), Ok(same)] if time == same => Ok((time, text(name))),
            [Err(problem), _] => {
                Err(Problem::Row(number, Fault::field("time", fields.get(line, time), problem)))
            }
            _ => Err(Problem::NoOffset(number, text(time))),
        }
    };
    rows.map(release).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::at;

    #[test]
    fn titles_quotes_and_empty_rows_are_read_past() {
        let text =
            "Releases of 2024\r\nName,Time\r\n\"FOMC, March\",2024-03-20T14:00:00-04:00\r\n,\r\n";
        assert_eq!(
            parse(text, None).unwrap(),
            [(at("2024-03-20T18:00:00Z"), "FOMC, March".into())]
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
        assert_eq!(parse(text, Some(&new_york)).unwrap()[0].0, at("2024-03-20T18:00:00Z"));
    }
}
