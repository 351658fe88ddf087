//! Parquet, read a batch of rows at a time from each column.

use std::fs::File;
use std::io::{self, Write};

use jiff::tz::Offset;
use parquet::basic::{Compression, ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::Result;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use super::{Converter, Job, write_line};
use crate::feed::file::input::spool;
use crate::feed::file::pipe::Out;
use crate::market::{DAY, MILLISECOND, Nanos, Timestamp};

pub const CONVERTER: Converter =
    Converter::new("Parquet", |head, _| head.starts_with(b"PAR1"), write);

const BATCH_CELLS: usize = 32 * 1024;

/// What a column's whole numbers stand for.
#[derive(Clone, Copy)]
enum Meaning {
    Number,
    Unsigned,
    Decimal(i32),
    Date,
    Clock(Nanos),
    Moment { unit: Nanos, is_utc: bool },
}

impl Meaning {
    fn of(column: &ColumnDescriptor) -> Self {
        let nanos = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => MILLISECOND,
            TimeUnit::MICROS => 1000,
            TimeUnit::NANOS => 1,
        };
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(it)), _) => {
                Self::Moment { unit: nanos(&it.unit), is_utc: it.is_adjusted_to_u_t_c }
            }
            (Some(LogicalType::Time(it)), _) => Self::Clock(nanos(&it.unit)),
            (_, ConvertedType::TIMESTAMP_MILLIS) => {
                Self::Moment { unit: MILLISECOND, is_utc: true }
            }
            (_, ConvertedType::TIMESTAMP_MICROS) => Self::Moment { unit: 1000, is_utc: true },
            (_, ConvertedType::TIME_MILLIS) => Self::Clock(MILLISECOND),
            (_, ConvertedType::TIME_MICROS) => Self::Clock(1000),
            (_, ConvertedType::DATE) => Self::Date,
            (_, ConvertedType::DECIMAL) => Self::Decimal(column.type_scale()),
            (_, ConvertedType::UINT_32) => Self::Unsigned,
            _ => Self::Number,
        }
    }

    fn push(self, text: &mut Vec<u8>, value: i128) {
        let civil = |unit: Nanos| {
            Offset::UTC
                .to_datetime(Timestamp::from_nanos((value as i64).saturating_mul(unit)).into())
        };
        // Writing to memory cannot fail.
        _ = match self {
            Self::Number => text.write_all(itoa::Buffer::new().format(value as i64).as_bytes()),
            Self::Unsigned => write!(text, "{}", value as u32),
            Self::Decimal(scale) => write!(text, "{value}e{}", -i64::from(scale)),
            Self::Date => write!(text, "{}", civil(DAY).date()),
            Self::Clock(unit) => write!(text, "{}", civil(unit).time()),
            Self::Moment { unit, is_utc } => {
                write!(text, "{}{}", civil(unit), if is_utc { "Z" } else { "" })
            }
        };
    }

    fn push_bytes(self, text: &mut Vec<u8>, bytes: &[u8]) {
        match (self, bytes) {
            (Self::Decimal(_), [first, rest @ ..]) => {
                let signed = i128::from(first.cast_signed());
                self.push(
                    text,
                    rest.iter().fold(signed, |value, &byte| value << 8 | i128::from(byte)),
                );
            }
            _ => text.extend_from_slice(bytes),
        }
    }
}

/// One column's text for a batch of rows.
#[derive(Default)]
struct Cells {
    text: Vec<u8>,
    /// Where each row's text starts, and then where the last one ends.
    starts: Vec<usize>,
}

impl Cells {
    /// The items of a list are joined by commas.
    fn fill<T: DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        present: i16,
        rows: usize,
        push: impl Fn(&mut Vec<u8>, &T::T),
    ) -> Result<()> {
        let (mut defined, mut repeated, mut values) = (Vec::new(), Vec::new(), Vec::new());
        let (_, _, levels) =
            reader.read_records(rows, Some(&mut defined), Some(&mut repeated), &mut values)?;
        let mut values = values.iter();
        self.text.clear();
        self.starts.clear();
        for level in 0..levels {
            if repeated.get(level).is_some_and(|&depth| depth > 0) {
                self.text.push(b',');
            } else {
                self.starts.push(self.text.len());
            }
            if defined.get(level).is_none_or(|&depth| depth == present) {
                values.next().into_iter().for_each(|value| push(&mut self.text, value));
            }
        }
        self.starts.push(self.text.len());
        Ok(())
    }

    fn read(
        &mut self,
        reader: &mut ColumnReader,
        column: &ColumnDescriptor,
        rows: usize,
    ) -> Result<()> {
        use ColumnReader::*;
        let (meaning, present) = (Meaning::of(column), column.max_def_level());
        let instant = Meaning::Moment { unit: 1, is_utc: true };
        match reader {
            BoolColumnReader(it) => {
                self.fill(it, present, rows, |text, value| text.extend(value.to_string().bytes()))
            }
            Int32ColumnReader(it) => {
                self.fill(it, present, rows, |text, &value| meaning.push(text, value.into()))
            }
            Int64ColumnReader(it) => {
                self.fill(it, present, rows, |text, &value| meaning.push(text, value.into()))
            }
            Int96ColumnReader(it) => self
                .fill(it, present, rows, |text, value| instant.push(text, value.to_nanos().into())),
            FloatColumnReader(it) => self.fill(it, present, rows, |text, &value| {
                text.extend(ryu::Buffer::new().format(value).bytes())
            }),
            DoubleColumnReader(it) => self.fill(it, present, rows, |text, &value| {
                text.extend(ryu::Buffer::new().format(value).bytes())
            }),
            ByteArrayColumnReader(it) => {
                self.fill(it, present, rows, |text, value| meaning.push_bytes(text, value.data()))
            }
            FixedLenByteArrayColumnReader(it) => {
                self.fill(it, present, rows, |text, value| meaning.push_bytes(text, value.data()))
            }
        }
    }
}

fn write(job: Job, out: &mut Out) -> io::Result<()> {
    let progress = job.file.is_some().then_some(job.progress);
    let file = job.file.map_or_else(|| spool(job.reader), File::open)?;
    let file = SerializedFileReader::new(file)?;
    let mut chunks = file.metadata().row_groups().iter().flat_map(|group| group.columns());
    if chunks.any(|chunk| matches!(chunk.compression(), Compression::BROTLI(_) | Compression::LZO))
    {
        return Err(io::Error::new(
            io::ErrorKind::Unsupported,
            "its codec is not read; save it with snappy, zstd, gzip or lz4",
        ));
    }
    let columns = file.metadata().file_metadata().schema_descr().columns();
    let name = |parts: &[String], is_list| if is_list { parts[0].clone() } else { parts.join("_") };
    let names: Vec<String> = columns
        .iter()
        .map(|column| name(column.path().parts(), column.max_rep_level() > 0))
        .collect();
    write_line(out, names.iter().map(String::as_bytes))?;

    let batch = (BATCH_CELLS / columns.len().max(1)).max(16);
    let mut cells: Vec<Cells> = columns.iter().map(|_| Cells::default()).collect();
    for group in 0..file.num_row_groups() {
        let group = file.get_row_group(group)?;
        let mut readers = (0..columns.len())
            .map(|column| group.get_column_reader(column))
            .collect::<Result<Vec<_>>>()?;
        let mut left = usize::try_from(group.metadata().num_rows()).unwrap_or(0);
        while left > 0 && !columns.is_empty() {
            let rows = left.min(batch);
            for ((cells, reader), column) in cells.iter_mut().zip(&mut readers).zip(columns) {
                cells.read(reader, column, rows)?;
                if cells.starts.len() != rows + 1 {
                    return Err(io::Error::other(format!(
                        "the column {:?} ends early",
                        column.name()
                    )));
                }
            }
            (0..rows).try_for_each(|row| {
                write_line(
                    out,
                    cells.iter().map(|cells| &cells.text[cells.starts[row]..cells.starts[row + 1]]),
                )
            })?;
            left -= rows;
        }
        progress
            .iter()
            .for_each(|progress| progress.add(group.metadata().compressed_size().unsigned_abs()));
    }
    Ok(())
}
