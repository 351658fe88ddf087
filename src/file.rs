//! Reads a file of ticks or bars, in any format that `jumpwatch replay` knows.
//!
//! ```
//! use std::ops::ControlFlow;
//!
//! use jumpwatch::event::Event;
//! use jumpwatch::file::{FileOptions, TickFile};
//! use jumpwatch::monitor::Output;
//! use jumpwatch::universe::Universe;
//!
//! let file = TickFile::open("tests/data/sample-taq.csv.gz", &FileOptions::default())?;
//! println!("{}", file.assumptions().join("\n"));
//! let (mut universe, mut outputs) = (Universe::new(), Vec::new());
//! file.read(|row| {
//!     universe.add(row.symbol, row.settings).expect("a file's own settings are sound");
//!     if let Some(cause) = row.gap {
//!         universe.on_gap(row.symbol, cause, &mut outputs);
//!     }
//!     universe.on_tick(row.symbol, row.tick, &mut outputs);
//!     ControlFlow::Continue(())
//! })?;
//! universe.finish(&mut outputs);
//! let jumps = outputs.iter().filter(|output| matches!(output, Output::Event(Event::Jump(_))));
//! assert_eq!(jumps.count(), 2);
//! # Ok::<(), jumpwatch::file::FileError>(())
//! ```

use std::ops::ControlFlow;
use std::path::Path;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use crate::event::GapCause;
use crate::feed::file::table::Hints;
use crate::feed::file::{FileFeed, ReadError, ReadOptions};
use crate::market::{Calendar, CalendarChoice, Symbol, Tick};
use crate::monitor::{Dropped, Settings};
use crate::settings::{Preferences, Setting, ValueError};
use crate::universe::Row;

/// What a file does not say itself. Each is as the flag of its name; `None` goes by the content.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FileOptions {
    /// When its market trades.
    pub calendar: Option<Calendar>,
    /// The zone of times without an offset.
    pub tz: Option<TimeZone>,
    /// The symbol of a file that has none.
    pub symbol: Option<Symbol>,
    /// The date of a file that has only times of day.
    pub date: Option<Date>,
    /// Which column is what, as in `time=Stamp,price=3`.
    pub columns: Option<String>,
    /// How its times are written, as in `dmy` or `%d/%m/%Y %H:%M`.
    pub time_format: Option<String>,
}

/// Why a file cannot be read. It names the place, and what to do.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct FileError(Box<Cause>);

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error(transparent)]
    Option(#[from] ValueError),
    #[error(transparent)]
    Read(#[from] ReadError),
}

fn failed(cause: impl Into<Cause>) -> FileError {
    FileError(Box::new(cause.into()))
}

/// A file, or a folder or zip archive of them, whose first rows have been understood.
pub struct TickFile(FileFeed);

/// One tick of a file.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct FileRow<'a> {
    /// Its instrument.
    pub symbol: &'a Symbol,
    /// The default settings for the file's calendar and spacing.
    pub settings: &'a Settings,
    /// Set if the move to this price is no return.
    pub gap: Option<GapCause>,
    /// The tick, not yet cleaned.
    pub tick: Tick,
}

impl TickFile {
    /// # Errors
    /// If it is missing, empty or of no known kind, or if it leaves a doubt that the `options` do not settle.
    pub fn open(path: impl AsRef<Path>, options: &FileOptions) -> Result<Self, FileError> {
        let FileOptions { calendar, tz: zone, symbol, date, columns, time_format } =
            options.clone();
        let hints = Hints {
            columns: Setting::read(&columns.unwrap_or_default()).map_err(failed)?,
            time_format: time_format.as_deref().map(Setting::read).transpose().map_err(failed)?,
            date,
            ..Hints::default()
        };
        let calendar = CalendarChoice { calendar, zone, ..CalendarChoice::default() };
        let options =
            ReadOptions { calendar, hints, symbol, cleans_bars: true, ..ReadOptions::default() };
        FileFeed::open(&[path.as_ref().to_owned()], &options).map(Self).map_err(failed)
    }

    /// How each file will be read, in words. Look here when a result surprises you.
    pub fn assumptions(&self) -> Vec<String> {
        let sources =
            self.0.sources().iter().map(|source| format!("{}: {source}", source.input.name));
        sources.chain(self.0.tally.notes.clone()).collect()
    }

    /// Hands `take` each row, until that breaks. Gives the counts of the rows that were no ticks.
    ///
    /// # Errors
    /// If the file is cut off or damaged. `take` has then had all the rows before the fault.
    pub fn read(
        mut self,
        mut take: impl FnMut(FileRow<'_>) -> ControlFlow<()>,
    ) -> Result<Dropped, FileError> {
        let (preferences, mut plans, mut planned) = (Preferences::default(), Vec::new(), Ok(()));
        let each_row = |feed: &FileFeed, rows: Vec<Row>| {
            planned = feed.instruments()[plans.len()..].iter().try_for_each(|new| {
                feed.plan(&new.symbol, &feed.sources()[new.source], &preferences)
                    .map(|it| plans.push(it))
            });
            if planned.is_err() {
                return ControlFlow::Break(());
            }
            rows.into_iter().try_for_each(|Row { instrument, tick, gap, .. }| {
                let (symbol, plan) =
                    (&feed.instruments()[instrument as usize].symbol, &plans[instrument as usize]);
                take(FileRow { symbol, settings: &plan.settings, gap, tick })
            })
        };
        self.0.read(each_row).and(planned).map_err(failed)?;
        Ok(self.0.tally.dropped)
    }
}
