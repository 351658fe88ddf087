//! Results as tidy tables. Each is declared once, for CSV, Parquet and Python's frames.

mod arrow;
mod csv;
mod of_analysis;
mod of_events;
mod of_studies;

use std::borrow::Cow;
use std::io;

use jiff::civil::Date;

pub use self::arrow::{ArrowTable, ParquetTable, Zone};
pub use self::csv::CsvTable;
pub use of_analysis::{ANALYSIS_TABLES, analysis_rows, factor_rows};
pub use of_events::{event_rows, event_tables};
pub use of_studies::{FIGURES, POOLED, figure_rows, pooled_rows};

use crate::market::{BarLength, LocalTime, Symbol};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TableFormat {
    #[default]
    Csv,
    Parquet,
}

/// New columns go last, as a daemon goes on with the columns of a file that it finds.
#[derive(Debug)]
pub struct Table {
    pub name: &'static str,
    /// Its place among the tables of its kind.
    pub index: usize,
    /// Groups of names, parted by blanks, that have one type.
    groups: &'static [(Kind, &'static str)],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Text,
    Number,
    Count,
    Flag,
    Date,
    /// In the market's zone.
    Time,
    /// In UTC: the end of a bar, and a time that can have a fraction of a second.
    UtcTime,
    UtcTick,
}

#[derive(Clone, Debug)]
pub enum Cell<'a> {
    Empty,
    /// It may be a user's.
    Text(Cow<'a, str>),
    Number(f64),
    Count(u64),
    Flag(bool),
    Date(Date),
    Time(LocalTime),
}

/// Takes a row, with a cell for each column of its table. Cells beyond those columns are left out.
pub type TakeRow<'a> = dyn FnMut(&Table, &[Cell<'_>]) -> io::Result<()> + 'a;

/// A table on its way to a file.
pub trait TableWriter: Send {
    fn write(&mut self, row: &[Cell<'_>], zone: &Zone) -> io::Result<()>;

    fn flush(&mut self) -> io::Result<()>;

    fn finish(&mut self, _: &Zone) -> io::Result<()> {
        self.flush()
    }
}

impl TableFormat {
    pub fn extension(self) -> &'static str {
        match self {
            Self::Csv => "csv",
            Self::Parquet => "parquet",
        }
    }

    /// Removes what an earlier run wrote of a `table` that this run may not write, so that it does not pass for this run's.
    pub fn remove_table(self, folder: &std::path::Path, table: &Table) -> io::Result<()> {
        match std::fs::remove_file(folder.join(table.file_name(self))) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(cause),
            _ => Ok(()),
        }
    }

    /// Writes the whole of one `table`, whose rows `tabulate` gives.
    pub fn write_table(
        self,
        folder: &std::path::Path,
        table: &'static Table,
        tabulate: impl FnOnce(&mut TakeRow<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut file = self.create(folder, table)?;
        tabulate(&mut |_, row| file.write(row, &Zone::default()))?;
        file.finish(&Zone::default())
    }

    pub fn create(
        self,
        folder: &std::path::Path,
        table: &'static Table,
    ) -> io::Result<Box<dyn TableWriter>> {
        let mut file = std::fs::File::create(folder.join(table.file_name(self)))?;
        Ok(match self {
            Self::Csv => {
                io::Write::write_all(&mut file, table.header(usize::MAX).as_bytes())?;
                Box::new(CsvTable::new(file, table, usize::MAX))
            }
            Self::Parquet => Box::new(ParquetTable::new(file, table)),
        })
    }
}

impl Table {
    fn columns(&self) -> impl Iterator<Item = (&'static str, Kind)> {
        self.groups.iter().flat_map(|(kind, names)| names.split(' ').map(|name| (name, *kind)))
    }

    /// The number of its columns.
    pub fn width(&self) -> usize {
        self.columns().count()
    }

    /// The line with the names of the first `width` columns.
    pub fn header(&self, width: usize) -> String {
        Vec::from_iter(self.columns().take(width).map(|(name, _)| name)).join(",") + "\n"
    }

    pub fn file_name(&self, format: TableFormat) -> String {
        format!("{}.{}", self.name, format.extension())
    }
}

/// The cells of these values.
macro_rules! row {
    ($($value:expr),* $(,)?) => { [$($crate::output::tables::Cell::from($value)),*] };
}
use row;

macro_rules! cells_from {
    ($($type:ty => |$it:ident| $cell:expr;)*) => {$(
        impl<'a> From<$type> for Cell<'a> {
            #[inline]
            fn from($it: $type) -> Self {
                $cell
            }
        }
    )*};
}

cells_from! {
    &'a str => |it| Self::Text(it.into());
    String => |it| Self::Text(it.into());
    &'a Symbol => |it| Self::Text(it.as_str().into());
    f64 => |it| Self::Number(it);
    u64 => |it| Self::Count(it);
    u32 => |it| Self::Count(it.into());
    usize => |it| Self::Count(it as u64);
    BarLength => |it| Self::Count(it.seconds().into());
    bool => |it| Self::Flag(it);
    Date => |it| Self::Date(it);
    LocalTime => |it| Self::Time(it);
}

impl<T: Into<Self>> From<Option<T>> for Cell<'_> {
    #[inline]
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Empty, Into::into)
    }
}

impl<T: TableWriter + ?Sized> TableWriter for Box<T> {
    fn write(&mut self, row: &[Cell<'_>], zone: &Zone) -> io::Result<()> {
        (**self).write(row, zone)
    }

    fn flush(&mut self) -> io::Result<()> {
        (**self).flush()
    }

    fn finish(&mut self, zone: &Zone) -> io::Result<()> {
        (**self).finish(zone)
    }
}
