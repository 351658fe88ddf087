//! The spans of the calendar over which days are pooled.

use jiff::civil::Date;

/// How long a span is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SpanLength {
    /// Each day is a span, whose tests have a pool's limits on zeros and noise.
    Day,
    /// A month of the calendar.
    Month,
    /// A quarter of the calendar year.
    Quarter,
    /// January to June, or July to December.
    HalfYear,
    /// A calendar year.
    Year,
    /// All days together.
    All,
}

impl SpanLength {
    pub(crate) const ALL: [Self; 6] =
        [Self::Day, Self::Month, Self::Quarter, Self::HalfYear, Self::Year, Self::All];

    /// The word that `--pool` takes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Day => "day",
            Self::Month => "month",
            Self::Quarter => "quarter",
            Self::HalfYear => "half",
            Self::Year => "year",
            Self::All => "all",
        }
    }

    /// The name of the span that `date` is in.
    pub(super) fn name_of_span(self, date: Option<Date>) -> String {
        let Some(date) = date else { return Self::All.name().to_owned() };
        let year = date.year();
        match self {
            Self::Day => date.to_string(),
            Self::Month => format!("{year}-{:02}", date.month()),
            Self::Quarter => format!("{year}-Q{}", (date.month() + 2) / 3),
            Self::HalfYear => format!("{year}-H{}", (date.month() + 5) / 6),
            Self::Year => year.to_string(),
            Self::All => self.name().to_owned(),
        }
    }
}
