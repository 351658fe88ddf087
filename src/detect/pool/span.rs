//! The spans of the calendar over which days are pooled.

use jiff::civil::Date;

/// How long a span is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SpanLength {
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
    pub(crate) const ALL: [Self; 5] =
        [Self::Month, Self::Quarter, Self::HalfYear, Self::Year, Self::All];

    /// The word that `--pool` takes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Month => "month",
            Self::Quarter => "quarter",
            Self::HalfYear => "half",
            Self::Year => "year",
            Self::All => "all",
        }
    }

    /// The name of the span that `date` is in.
    pub(super) fn name_of_span(self, date: Option<Date>) -> String {
        match (self, date.map(|date| (date.year(), date.month()))) {
            (Self::Month, Some((year, month))) => format!("{year}-{month:02}"),
            (Self::Quarter, Some((year, month))) => format!("{year}-Q{}", (month + 2) / 3),
            (Self::HalfYear, Some((year, month))) => format!("{year}-H{}", (month + 5) / 6),
            (Self::Year, Some((year, _))) => year.to_string(),
            (Self::All, _) | (_, None) => Self::All.name().to_owned(),
        }
    }
}
