//! Reads dates as tables write them.

use jiff::ToSpan;
use jiff::civil::{Date, date};
use jiff::fmt::strtime;

use super::Problem;
use super::number::ungrouped;
use crate::market::YEARS;
use crate::settings::{Setting, ValueError};

/// What a date's text leaves open.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum DateForm {
    /// Only what can mean one day.
    #[default]
    Plain,
    DayFirst,
    MonthFirst,
    /// A count of days after this one.
    Serial(Date),
    Pattern(String),
}

impl DateForm {
    pub const SPREADSHEET: Self = Self::Serial(date(1899, 12, 30));
    pub const SAS: Self = Self::Serial(date(1960, 1, 1));

    pub fn read(&self, text: &[u8]) -> Result<Date, Problem> {
        let plain = ungrouped(text);
        let text = plain.as_ref().map_or(text, String::as_bytes);
        let text = without_midnight(str::from_utf8(text).or(Err(Problem::Date))?);
        let date = match self {
            Self::Pattern(pattern) => {
                Some(Date::strptime(pattern, text).or(Err(Problem::Pattern))?)
            }
            Self::Serial(zero) if text.len() <= 5 => text
                .parse::<u16>()
                .ok()
                .and_then(|days| zero.checked_add(i32::from(days).days()).ok()),
            _ => self.read_parts(text)?,
        };
        date.filter(|date| YEARS.contains(&date.year())).ok_or(Problem::Date)
    }

    /// The order that `text` must have been written in, if only one will do.
    pub fn shown_by(text: &[u8]) -> Option<Self> {
        match [Self::DayFirst, Self::MonthFirst].map(|form| form.read(text).is_ok()) {
            [true, false] => Some(Self::DayFirst),
            [false, true] => Some(Self::MonthFirst),
            _ => None,
        }
    }

    fn read_parts(&self, text: &str) -> Result<Option<Date>, Problem> {
        let mut parts = parts(text);
        if parts.len() == 4 && strtime::parse("%a", parts[0]).is_ok() {
            parts.remove(0);
        }
        let is_compact = match parts[..] {
            [digits] if digits.len() == 8 => true,
            [first, _, last] if first.len() == 4 || matches!(last.len(), 2 | 4) => false,
            _ => return Ok(None),
        };
        let joined = parts.join(" ");
        let read = |pattern: &str| {
            Date::strptime(pattern, &joined).ok().filter(|date| YEARS.contains(&date.year()))
        };
        // A blank of a pattern also matches none, so eight digits are read as well.
        let before_year =
            |start: &str| read(&format!("{start} %Y")).or_else(|| read(&format!("{start} %y")));
        if let Some(date) = read("%Y %m %d").or_else(|| read("%Y %b %d")) {
            return Ok(Some(date));
        }
        let [day_first, month_first] = ["%d %m", "%m %d"].map(before_year);
        match (before_year("%d %b").or_else(|| before_year("%b %d")), self) {
            (Some(named), _) => Ok(Some(named)),
            (_, Self::DayFirst) => Ok(day_first),
            (_, Self::MonthFirst) => Ok(month_first),
            _ if is_compact => Ok(None),
            // Nobody writes the month first between dots.
            _ if text.contains('.') || day_first == month_first => Ok(day_first),
            _ => Err(Problem::AmbiguousDate),
        }
    }
}

/// Reads the spellings of a date that can mean only one day.
pub fn parse_date(text: &[u8]) -> Result<Date, Problem> {
    DateForm::Plain.read(text)
}

#[derive(Debug, thiserror::Error)]
#[error("{0:?} {1}")]
struct DateError(String, Problem);

impl Setting for Date {
    fn read(text: &str) -> Result<Self, ValueError> {
        let refusal = |problem| ValueError::Refused(DateError(text.to_owned(), problem).into());
        parse_date(text.trim().as_bytes()).map_err(refusal)
    }
}

/// A date column that has been through pandas or a spreadsheet gains a midnight or a ".0".
fn without_midnight(text: &str) -> &str {
    let ends = [" 00:00:00", "T00:00:00", " 00:00:00.000", " 0:00:00", " 00:00", " 0:00", ".0"];
    ends.iter().find_map(|end| text.strip_suffix(end)).unwrap_or(text)
}

/// The runs of digits, and the first three letters of each word; or nothing if anything but a date's marks parts them.
fn parts(text: &str) -> Vec<&str> {
    if !text.chars().all(|c| c.is_ascii_alphanumeric() || "-/., 年月日".contains(c)) {
        return Vec::new();
    }
    let runs = text.as_bytes().chunk_by(|a, b| {
        a.is_ascii_digit() && b.is_ascii_digit()
            || a.is_ascii_alphabetic() && b.is_ascii_alphabetic()
    });
    let runs = runs.filter(|run| run[0].is_ascii_alphanumeric());
    let runs = runs.map(|run| run.get(..3).filter(|_| run[0].is_ascii_alphabetic()).unwrap_or(run));
    runs.flat_map(str::from_utf8).take(5).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_gives_the_same_day() {
        let plain = [
            "2018-01-02",
            "20180102.0",
            "2018/1/2",
            "2018.01.02",
            "02.01.2018",
            "2.1.18",
            "02JAN2018",
            "2-Jan-18",
            "Jan 2, 2018",
            "June 2 2018",
            "2018 JANUARY 02",
            "Tuesday, January 2, 2018",
            "2018年1月2日",
            "2018-01-02 00:00:00",
        ];
        let told = [
            (DateForm::MonthFirst, "1/2/18 0:00"),
            (DateForm::DayFirst, "02-01-2018"),
            (DateForm::DayFirst, "02012018"),
            (DateForm::SAS, "21186"),
            (DateForm::SPREADSHEET, "43102"),
            (DateForm::Pattern("%y%m%d".into()), "180102"),
        ];
        for (form, text) in plain.map(|text| (DateForm::Plain, text)).into_iter().chain(told) {
            let month = if text.starts_with("June") { 6 } else { 1 };
            assert_eq!(form.read(text.as_bytes()), Ok(date(2018, month, 2)), "{text}");
        }
    }

    #[test]
    fn only_a_day_past_the_twelfth_shows_the_order() {
        assert_eq!(parse_date(b"03/04/2024"), Err(Problem::AmbiguousDate));
        assert_eq!(parse_date(b"04/04/2024"), Ok(date(2024, 4, 4)));
        let shown =
            ["03/04/2024", "13/04/2024", "4-13-24"].map(|d| DateForm::shown_by(d.as_bytes()));
        assert_eq!(shown, [None, Some(DateForm::DayFirst), Some(DateForm::MonthFirst)]);
    }
}
