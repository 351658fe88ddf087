//! A table of scheduled releases: `time` and `name`, and often an impact and a currency.

use std::path::Path;

use jiff::tz::TimeZone;

use super::{Problem, SideTable, SideTableError};
use crate::alert::Release;
use crate::feed::file::table::Clock;

const TIME: &str = "time timestamp datetime date";
const NAME: &str = "name event release title eventname";
/// Calendars write these for a release without a time, as in "All Day", "Day 2" and "Feb Data".
const UNTIMED: &str = "day data tentative tba";

/// Times without an offset need a `zone`.
pub fn read(path: &Path, zone: Option<&TimeZone>) -> Result<Vec<Release>, SideTableError> {
    super::read("releases", path, |text| parse(text, zone))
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
    let table = SideTable::parse(text, &[TIME, NAME], "time and name")?;
    let time_column = table.column(TIME)?.unwrap_or_default();
    let name_column = table.column(NAME)?;
    let date_column = table.names.column("date").filter(|column| *column != time_column);
    let currency_column = table.names.column("currency cur ccy country");
    let impact_column = table.names.column("impact importance");
    // A time that reads the same in two zones has its own offset.
    let zones = zone.map_or([TimeZone::UTC, TimeZone::fixed(jiff::tz::offset(1))], |zone| {
        [zone.clone(), zone.clone()]
    });
    let mut clocks = zones.map(Clock::plain);
    let mut releases = Vec::new();
    for row in table.rows.iter().filter(|row| !is_untimed(row.text(Some(time_column)))) {
        let name = row.text(name_column);
        if name.is_empty() {
            return Err(Problem::Value(row.line, "the release has no name".to_owned()));
        }
        let stamp = row.text(Some(time_column));
        let date = date_column.map(|column| row.text(Some(column)).as_bytes());
        let time = match clocks.each_mut().map(|clock| clock.read(date, stamp.as_bytes())) {
            [Ok(time), Ok(same)] if time == same => time,
            [Err(problem), _] => return Err(table.fault(row, time_column, problem)),
            _ => {
                let words = format!("time {stamp:?} has no offset; add one, or pass --tz");
                return Err(Problem::Value(row.line, words));
            }
        };
        releases.push(Release {
            time,
            name: name.to_owned(),
            currency: row.text(currency_column).to_uppercase(),
            impact: impact_of(row.text(impact_column)),
        });
    }
    Ok(releases)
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
        let refusal = |text| parse(text, None).unwrap_err().to_string();
        assert_eq!(
            refusal("time,name\n2024-03-20T14:00:00Z,\n"),
            "line 2: the release has no name"
        );
        assert!(refusal(text).starts_with("line 2: time \"2024-03-20 14:00\" has no offset"));
        let new_york = TimeZone::get("America/New_York").unwrap();
        assert_eq!(parse(text, Some(&new_york)).unwrap()[0].time, at("2024-03-20T18:00:00Z"));
    }
}
