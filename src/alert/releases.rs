//! Scheduled releases, which explain the jumps that fall on them.

use std::path::{Path, PathBuf};

use jiff::tz::TimeZone;

use crate::event::Event;
use crate::feed::file::bytes::lines;
use crate::feed::file::table::{Clock, Fields, Names};
use crate::market::{BarLength, MINUTE, Nanos, Timestamp};

const TIME: &str = "time timestamp datetime";

/// How long a release takes to be priced in.
const REACTION: Nanos = MINUTE;

/// Oldest first.
#[derive(Clone, Debug, Default)]
pub struct Releases(Vec<(Timestamp, String)>);

#[derive(Debug, thiserror::Error)]
#[error("the releases {}: {cause}", path.display())]
pub struct ReleasesError {
    path: PathBuf,
    cause: String,
}

impl Releases {
    /// Reads a table of `time` and `name`. Times without an offset need a `zone`.
    pub fn read(path: &Path, zone: Option<&TimeZone>) -> Result<Self, ReleasesError> {
        let text = crate::feed::file::text::read(path).map_err(|cause| cause.to_string());
        text.and_then(|text| Self::parse(text.as_bytes(), zone))
            .map_err(|cause| ReleasesError { path: path.to_owned(), cause })
    }

    fn parse(text: &[u8], zone: Option<&TimeZone>) -> Result<Self, String> {
        let mut rows = lines(text)
            .zip(1..)
            .filter(|(line, _)| !line.iter().all(|byte| b" \t\r\n,;".contains(byte)));
        let has_time = |(names, _): &(Names, u8)| names.has(TIME);
        let (names, delimiter) =
            rows.by_ref().map(|(line, _)| Names::of_line(line)).find(has_time).unwrap_or_default();
        let column = |aliases| {
            names.find(aliases).ok().flatten().ok_or("a header must name the columns time and name")
        };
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
                .map_err(|fault| format!("line {number}: {fault}"))?;
            let text = |column| String::from_utf8_lossy(fields.get(line, column)).into_owned();
            match clocks.each_mut().map(|clock| clock.read(None, fields.get(line, time))) {
                _ if text(name).is_empty() => {
                    Err(format!("line {number}: the release has no name"))
                }
                [Ok(time), Ok(same)] if time == same => Ok((time, text(name))),
                [Err(problem), _] => Err(format!("line {number}: time {:?} {problem}", text(time))),
                _ => Err(format!(
                    "line {number}: time {:?} has no offset; add one, or pass --tz",
                    text(time)
                )),
            }
        };
        let mut releases = rows.map(release).collect::<Result<Vec<_>, _>>()?;
        releases.sort();
        Ok(Self(releases))
    }

    /// Names the release that a move falls on.
    pub fn label(&self, event: &mut Event) {
        if let Event::Jump(bar) | Event::Burst(bar) | Event::Flag(bar) = event {
            bar.release = self.in_bar(bar.time.instant(), bar.bar).map(str::to_owned);
        }
    }

    /// The latest release whose first minute reaches into the bar. A bar includes its end, where
    /// data stamped in whole seconds has the first reaction.
    fn in_bar(&self, end: Timestamp, bar: BarLength) -> Option<&str> {
        let (time, name) = self.0[..self.0.partition_point(|(time, _)| *time <= end)].last()?;
        (end.since(*time) < bar.nanos() + REACTION).then_some(name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::at;

    #[test]
    fn a_release_labels_the_bars_of_its_first_minute() {
        let releases = Releases::parse(
            b"Releases of 2024\r\nName,Time\r\n\"FOMC, March\",2024-03-20T14:00:00-04:00\r\n,\r\n",
            None,
        )
        .unwrap();
        let label = |end| releases.in_bar(at(end), BarLength::ONE_MINUTE);
        assert_eq!(
            [
                "2024-03-20T17:59:00Z",
                "2024-03-20T18:00:00Z",
                "2024-03-20T18:01:00Z",
                "2024-03-20T18:02:00Z"
            ]
            .map(label),
            [None, Some("FOMC, March"), Some("FOMC, March"), None]
        );
    }

    #[test]
    fn a_time_without_an_offset_needs_a_zone() {
        let text = b"time,name\n2024-03-20 14:00,FOMC\n";
        assert!(
            Releases::parse(b"time,name\n2024-03-20T14:00:00Z,\n", None)
                .unwrap_err()
                .contains("no name")
        );
        assert!(Releases::parse(text, None).unwrap_err().contains("line 2"));
        assert_eq!(
            Releases::parse(text, Some(&TimeZone::get("America/New_York").unwrap())).unwrap().0[0]
                .0,
            at("2024-03-20T18:00:00Z")
        );
    }
}
