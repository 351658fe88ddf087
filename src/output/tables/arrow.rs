//! A table as typed columns: in memory, and in a Parquet file.

use std::fs::File;
use std::io;
use std::sync::Arc;

use arrow_array::builder::{
    BooleanBuilder, Date32Builder, Float64Builder, Int64Builder, StringBuilder,
    TimestampNanosecondBuilder,
};
use arrow_array::{ArrayRef, RecordBatch};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use super::{Cell, Kind, Table, TableWriter, TakeRow};
use crate::market::Calendar;

const ROWS_A_BATCH: usize = 64 * 1024;
const ROWS_A_GROUP: usize = 4 * ROWS_A_BATCH;

/// A column of times has one zone: that of the markets so far if they share one, and else UTC.
#[derive(Clone, Debug, Default)]
pub struct Zone(Option<Arc<str>>);

impl Zone {
    pub fn add(&mut self, calendar: &Calendar) {
        let name = calendar.zone().iana_name().unwrap_or("UTC");
        if self.0.as_deref() != Some(name) {
            self.0 = Some(if self.0.is_none() { name } else { "UTC" }.into());
        }
    }
}

pub struct ArrowTable {
    table: &'static Table,
    columns: Vec<Column>,
    rows: usize,
}

enum Column {
    Text(StringBuilder),
    Number(Float64Builder),
    Count(Int64Builder),
    Flag(BooleanBuilder),
    Date(Date32Builder),
    Time(TimestampNanosecondBuilder),
}

impl Column {
    fn new(kind: Kind) -> Self {
        match kind {
            Kind::Text => Self::Text(StringBuilder::new()),
            Kind::Number => Self::Number(Float64Builder::new()),
            Kind::Count => Self::Count(Int64Builder::new()),
            Kind::Flag => Self::Flag(BooleanBuilder::new()),
            Kind::Date => Self::Date(Date32Builder::new()),
            Kind::Time | Kind::UtcTime | Kind::UtcTick => {
                Self::Time(TimestampNanosecondBuilder::new())
            }
        }
    }

    #[inline]
    fn push(&mut self, cell: &Cell<'_>) {
        match (self, cell) {
            (Self::Text(column), Cell::Text(it)) => column.append_value(it),
            (Self::Number(column), Cell::Number(it)) => column.append_value(*it),
            (Self::Count(column), Cell::Count(it)) => column.append_value(*it as i64),
            (Self::Flag(column), Cell::Flag(it)) => column.append_value(*it),
            (Self::Date(column), Cell::Date(it)) => column.append_value(
                (it.duration_since(jiff::civil::date(1970, 1, 1)).as_hours() / 24) as i32,
            ),
            (Self::Time(column), Cell::Time(it)) => column.append_value(it.instant().as_nanos()),
            (Self::Text(column), Cell::Empty) => column.append_null(),
            (Self::Number(column), Cell::Empty) => column.append_null(),
            (Self::Count(column), Cell::Empty) => column.append_null(),
            (Self::Flag(column), Cell::Empty) => column.append_null(),
            (Self::Date(column), Cell::Empty) => column.append_null(),
            (Self::Time(column), Cell::Empty) => column.append_null(),
            _ => unreachable!("{cell:?} is not of its column's type"),
        }
    }

    fn take(&mut self, zone: Arc<str>) -> ArrayRef {
        match self {
            Self::Text(column) => Arc::new(column.finish()),
            Self::Number(column) => Arc::new(column.finish()),
            Self::Count(column) => Arc::new(column.finish()),
            Self::Flag(column) => Arc::new(column.finish()),
            Self::Date(column) => Arc::new(column.finish()),
            Self::Time(column) => Arc::new(column.finish().with_timezone(zone)),
        }
    }
}

impl ArrowTable {
    pub fn new(table: &'static Table) -> Self {
        Self {
            table,
            columns: table.columns().map(|(_, kind)| Column::new(kind)).collect(),
            rows: 0,
        }
    }

    /// The name and all rows of one `table`, which `tabulate` gives.
    pub fn whole(
        table: &'static Table,
        tabulate: impl FnOnce(&mut TakeRow<'_>) -> io::Result<()>,
    ) -> io::Result<(&'static str, RecordBatch)> {
        let mut rows = Self::new(table);
        tabulate(&mut |_, row| {
            rows.push(row);
            Ok(())
        })?;
        Ok((table.name, rows.take(&Zone::default())))
    }

    pub fn name(&self) -> &'static str {
        self.table.name
    }

    pub fn push(&mut self, row: &[Cell<'_>]) {
        debug_assert!(row.len() >= self.columns.len());
        self.columns.iter_mut().zip(row).for_each(|(column, cell)| column.push(cell));
        self.rows += 1;
    }

    /// The rows since they were last taken.
    pub fn take(&mut self, zone: &Zone) -> RecordBatch {
        self.rows = 0;
        let columns = self.table.columns().zip(&mut self.columns).map(|((name, kind), column)| {
            (
                name,
                column.take(zone.0.clone().filter(|_| kind == Kind::Time).unwrap_or("UTC".into())),
                true,
            )
        });
        RecordBatch::try_from_iter_with_nullable(columns).expect("each row has every column")
    }
}

pub struct ParquetTable {
    rows: ArrowTable,
    /// Until the first rows are written, with the zone that all then get.
    file: Option<File>,
    writer: Option<(ArrowWriter<File>, Zone)>,
}

impl ParquetTable {
    pub fn new(file: File, table: &'static Table) -> Self {
        Self { rows: ArrowTable::new(table), file: Some(file), writer: None }
    }

    fn write_rows(&mut self, zone: &Zone) -> io::Result<()> {
        let batch = self.rows.take(self.writer.as_ref().map_or(zone, |it| &it.1));
        if let Some(file) = self.file.take() {
            let properties = WriterProperties::builder()
                .set_compression(Compression::SNAPPY)
                .set_max_row_group_row_count(Some(ROWS_A_GROUP));
            self.writer = Some((
                ArrowWriter::try_new(file, batch.schema(), Some(properties.build()))?,
                zone.clone(),
            ));
        }
        Ok(self.writer.iter_mut().try_for_each(|it| it.0.write(&batch))?)
    }
}

impl TableWriter for ParquetTable {
    fn write(&mut self, row: &[Cell<'_>], zone: &Zone) -> io::Result<()> {
        self.rows.push(row);
        if self.rows.rows < ROWS_A_BATCH { Ok(()) } else { self.write_rows(zone) }
    }

    /// The file can be read only once it is finished.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn finish(&mut self, zone: &Zone) -> io::Result<()> {
        self.write_rows(zone)?;
        Ok(self.writer.take().into_iter().try_for_each(|it| it.0.close().map(drop))?)
    }
}
