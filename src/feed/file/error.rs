//! What can go wrong with a file.

use std::error::Error;
use std::io;

use jiff::civil::Date;

use super::table::{Fault, LayoutError};
use super::{LONGEST_LINE, MOST_SYMBOLS, sort};
use crate::market::Symbol;
use crate::monitor::SettingsError;

/// `place` is a file's name, or `name:line`.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("cannot open {place}: {cause}")]
    Open { place: String, cause: io::Error },
    #[error("{place} is {kind}, which jumpwatch does not read; {remedy}")]
    Encoding { place: String, kind: &'static str, remedy: &'static str },
    #[error("{place} is empty")]
    Empty { place: String },
    #[error("{place} has a header and no rows")]
    NoRows { place: String },
    #[error("{place}: every return{whose} is missing")]
    AllReturnsMissing { place: String, whose: String },
    #[error("{place}: {cause}")]
    Layout { place: String, cause: LayoutError },
    #[error("{place}: {fault}; none of the file's first rows can be read")]
    NothingReadable { place: String, fault: Fault },
    #[error("{place} has times of day but no date; pass --date YYYY-MM-DD")]
    MissingDate { place: String },
    #[error("{place} has no symbol column, and its name gives none; pass --symbol NAME")]
    MissingSymbol { place: String },
    #[error(
        "{place} has bars that are over 4 hours or not whole seconds apart; jumps show only within a day"
    )]
    BarSpacing { place: String },
    #[error(
        "{place} has several bars for one symbol and time; name what tells them apart, as in --columns symbol=NAME+NAME"
    )]
    RivalBars { place: String },
    #[error(
        "{place} has bars of one length for {one} and of another for {other}; choose those of one length with --symbols"
    )]
    BarLengths { place: String, one: Symbol, other: Symbol },
    #[error(
        "{place} has only times of day, which cross midnight and then come again; give its rows dates, or split it at each midnight"
    )]
    Midnight { place: String },
    #[error(
        "{place} starts on {date}, which is unlikely for market data: its times may have been written or read in the wrong unit. \
         Pass --time-format to say how they are written, which also accepts that date"
    )]
    UnlikelyDate { place: String, date: Date },
    #[error(
        "{place} has times without an offset, and {symbol} is in a group of another zone than its first symbol; pass --tz for the whole file"
    )]
    MixedZones { place: String, symbol: Symbol },
    #[error("{place}: {cause}")]
    Unsupported { place: String, cause: io::Error },
    #[error("{place} has no column named return; for prices, use `jumpwatch replay`")]
    NoReturns { place: String },
    #[error("{place}: {fault}; correct the row or remove it")]
    BadReturn { place: String, fault: Fault },
    #[error(
        "{place} is a recording of format {found}, which is newer than this jumpwatch; upgrade it"
    )]
    NewerRecording { place: String, found: u32 },
    #[error("{place}: the recording is damaged: {cause}")]
    BadRecording { place: String, cause: Box<dyn Error + Send + Sync> },
    #[error("{place}: {cause}")]
    Settings { place: String, cause: SettingsError },
    #[error("{place} is a recording and {other} is not; replay them apart")]
    MixedInputs { place: String, other: String },
    #[error("no file with ticks was found in {place}")]
    NoFiles { place: String },
    #[error(
        "{place}: {symbol} is {here} here, but {there} in {other}; a symbol names one series, so replay them apart"
    )]
    MixedSeries { place: String, symbol: Symbol, here: String, other: String, there: String },
    #[error(
        "{place}: over {MOST_SYMBOLS} symbols; check the symbol column, or choose some with --symbols"
    )]
    TooManySymbols { place: String },
    #[error("{place}: the line is over {LONGEST_LINE} bytes long; is this a table?")]
    LineTooLong { place: String },
    #[error(
        "{place}: about 2 million lines or 256 MiB in a row hold no usable row; is this the right file?"
    )]
    NothingUsable { place: String },
    #[error("over {} rows to sort; replay fewer files at a time", sort::MOST_ROWS)]
    TooMuchToSort,
    #[error("{place}: {fault}; drop --strict to skip such rows")]
    Unreadable { place: String, fault: Fault },
    #[error("{place}: the file is cut off in this line: {fault}")]
    CutOff { place: String, fault: Fault },
    #[error("{place}: the file is cut off or damaged after this line: {cause}")]
    Damaged { place: String, cause: io::Error },
    #[error("{place} is cut off or damaged: {cause}")]
    Archive { place: String, cause: io::Error },
    #[error("the reading was stopped")]
    Stopped,
    #[error("cannot start a thread: {0}")]
    Thread(io::Error),
    #[error("cannot sort in the temporary folder: {0}; set TMPDIR to one with room")]
    Sort(io::Error),
}

impl ReadError {
    /// Whether the input was turned down, as opposed to failing while it was read.
    pub fn is_refusal(&self) -> bool {
        !matches!(
            self,
            Self::Unreadable { .. }
                | Self::BadRecording { .. }
                | Self::CutOff { .. }
                | Self::Damaged { .. }
                | Self::Archive { .. }
                | Self::Thread(_)
                | Self::Sort(_)
        )
    }
}
