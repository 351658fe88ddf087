//! Why a row cannot be read.

use crate::market::Symbol;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("the row has {found} field{} and the header has {expected}", if *found == 1 { "" } else { "s" })]
    FieldCount { found: usize, expected: usize },
    #[error("{} {found:?} {problem}", column.escape_debug())]
    Field { column: Box<str>, found: Box<str>, problem: Problem },
    /// In the words of the converter that could not make a row of it.
    #[error("{0}")]
    Record(Box<str>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Problem {
    #[error("is not a number such as 1234.5")]
    Number,
    #[error("is not text of 1 to {} bytes", Symbol::LONGEST)]
    Symbol,
    #[error(
        "is not a time such as 2024-03-20T14:01:00.5-04:00, 14:01:00.5 or an epoch; see --time-format"
    )]
    Time,
    #[error("does not match --time-format")]
    Pattern,
    #[error("is not a date from 1970 to 2200 such as 2024-03-20")]
    Date,
    #[error("could be day first or month first; pass --time-format dmy or mdy")]
    AmbiguousDate,
    #[error("is out of order: each day's rows go together, oldest first")]
    OutOfOrder,
    #[error("has no date")]
    NoDate,
    #[error("is skipped by daylight saving in this zone; check --tz")]
    SkippedTime,
}

impl Problem {
    pub(super) fn is_of_date(self) -> bool {
        matches!(self, Self::Date | Self::AmbiguousDate)
    }
}

impl Fault {
    /// Starts a converter's line that holds a complaint in place of a row.
    pub const MARK: u8 = 0x15;

    pub fn field(column: &str, found: &[u8], problem: Problem) -> Self {
        let shown = String::from_utf8_lossy(&found[..found.len().min(60)]);
        Self::Field { column: column.into(), found: shown.into(), problem }
    }
}
