//! The files of `--out`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tracing::info;

use super::appended::{Appended, Ends};
use super::tables::{
    CsvTable, POOLED, Table, TableFormat, TableWriter, Zone, event_rows, event_tables, pooled_rows,
};
use super::{InstrumentSpans, JsonLines, Writer};
use crate::event::Summary;
use crate::report::{About, Reporter};
use crate::universe::Report;

const REPORT: &str = "report.html";
const EVENTS: &str = "events.jsonl";

pub struct Folder<W: Write = File, T = Box<dyn TableWriter>> {
    events: JsonLines<W>,
    tables: Vec<T>,
    pub zone: Zone,
    /// Only a replay has one.
    report: Option<(Reporter, File)>,
    /// Where a replay's pooled results go if it has any, and in which format.
    pooled: Option<(PathBuf, TableFormat)>,
}

pub type DaemonFolder = Folder<Appended, CsvTable<Appended>>;

impl Folder {
    /// The files that may be written in `folder`.
    pub fn files(folder: &Path) -> Vec<PathBuf> {
        let tables = event_tables(false).into_iter().chain([&POOLED]);
        let names = tables.flat_map(|it| {
            [TableFormat::Csv, TableFormat::Parquet].map(|format| it.file_name(format))
        });
        names.chain([REPORT, EVENTS].map(String::from)).map(|name| folder.join(name)).collect()
    }

    pub fn for_replay(folder: &Path, format: TableFormat, has_rolling: bool) -> io::Result<Self> {
        let files = Self::create(folder, format, &event_tables(has_rolling))?;
        format.remove_table(folder, &POOLED)?;
        let report = (Reporter::new(), File::create(folder.join(REPORT))?);
        Ok(Self { report: Some(report), pooled: Some((folder.to_owned(), format)), ..files })
    }

    /// A state has no bars, whose table is the last.
    pub fn for_stored_events(folder: &Path, format: TableFormat) -> io::Result<Self> {
        let [without_bars @ .., _] = event_tables(false);
        Self::create(folder, format, &without_bars)
    }

    fn create(folder: &Path, format: TableFormat, tables: &[&'static Table]) -> io::Result<Self> {
        fs::create_dir_all(folder)?;
        Ok(Self {
            events: JsonLines::new(File::create(folder.join(EVENTS))?),
            tables: tables
                .iter()
                .map(|table| format.create(folder, table))
                .collect::<Result<_, _>>()?,
            zone: Zone::default(),
            report: None,
            pooled: None,
        })
    }
}

impl DaemonFolder {
    /// So that a restart loses nothing. A table that is there keeps its columns.
    pub fn append_to(folder: &Path, has_rolling: bool) -> io::Result<Self> {
        let table = |(table, wanted): (&Table, &Table)| {
            let path = folder.join(table.file_name(TableFormat::Csv));
            let found = csv::Reader::from_path(&path)
                .and_then(|mut it| it.byte_headers().map(csv::ByteRecord::len));
            let width = found.ok().filter(|width| *width > 0).unwrap_or(wanted.width());
            if width < wanted.width() {
                info!(
                    "{} goes on without the newer columns; move it away to get them",
                    path.display()
                );
            }
            Ok(CsvTable::new(Appended::open(path, table.header(width))?, table, width))
        };
        Ok(Self {
            events: JsonLines::new(Appended::open(folder.join(EVENTS), String::new())?),
            tables: event_tables(true)
                .into_iter()
                .zip(event_tables(has_rolling))
                .map(table)
                .collect::<io::Result<_>>()?,
            zone: Zone::default(),
            report: None,
            pooled: None,
        })
    }

    pub fn ends(&self, folder: String) -> Ends {
        let files = self.tables.iter().map(CsvTable::file).chain([self.events.get_ref()]);
        let end =
            |it: &Appended| Some((it.path.file_name()?.to_string_lossy().into_owned(), it.length));
        Ends { folder, lengths: files.filter_map(end).collect() }
    }
}

impl<W: Write + Send, T: TableWriter> Writer for Folder<W, T> {
    fn write(&mut self, report: &Report) -> io::Result<()> {
        self.report.iter_mut().for_each(|(reporter, _)| reporter.take(report));
        if let Report::Joined(joined) = report {
            self.zone.add(&joined.plan.settings.calendar);
        }
        event_rows(report, &mut |table, row| self.tables[table.index].write(row, &self.zone))?;
        self.events.write(report)
    }

    fn write_pooled(&mut self, pooled: &[InstrumentSpans]) -> io::Result<()> {
        let Some((folder, format)) = &self.pooled else { return Ok(()) };
        format.write_table(folder, &POOLED, |take| pooled_rows(pooled, take))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.tables.iter_mut().map(T::flush).fold(self.events.flush(), Result::and)
    }

    fn finish(&mut self, summary: &Summary, about: &About) -> io::Result<()> {
        self.tables.iter_mut().try_for_each(|table| table.finish(&self.zone))?;
        self.events.flush()?;
        self.report.take().map_or(Ok(()), |(reporter, mut file)| {
            file.write_all(reporter.page(summary, about).as_bytes())
        })
    }
}
