//! Parquet files.

use std::io;
use std::sync::Arc;

use arrow_schema::{DataType, FieldRef, Schema};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::{Compression, Type};
use parquet::file::metadata::ColumnChunkMetaData;

use super::{SendPiece, Shape, parquet_depth, rows_a_batch};
use crate::feed::file::convert::{Converter, Job};

pub const CONVERTER: Converter =
    Converter::of_columns("Parquet", |head, _| head.starts_with(b"PAR1"), read);

/// Text that is stored once for many rows is then held once, too.
fn with_views(field: &FieldRef) -> FieldRef {
    let kind = match field.data_type() {
        DataType::Utf8 | DataType::LargeUtf8 => DataType::Utf8View,
        DataType::Binary | DataType::LargeBinary => DataType::BinaryView,
        DataType::Struct(inner) => DataType::Struct(inner.iter().map(with_views).collect()),
        DataType::List(item) => DataType::List(with_views(item)),
        DataType::LargeList(item) => DataType::LargeList(with_views(item)),
        _ => return Arc::clone(field),
    };
    Arc::new(field.as_ref().clone().with_data_type(kind))
}

/// Whether its cells are too large to be anything that is read.
fn is_outsized(chunk: &ColumnChunkMetaData) -> bool {
    chunk.uncompressed_size() > chunk.num_values().saturating_mul(256).max(16 << 20)
}

fn read(mut job: Job, send: &mut SendPiece<'_>) -> io::Result<()> {
    let (file, wanted) = (job.seekable()?, job.wanted.as_deref());
    parquet_depth::check(&file)?;
    let found = ArrowReaderMetadata::load(&file, ArrowReaderOptions::new())?;
    let (metadata, leaves) = (found.metadata(), found.parquet_schema());
    let mut schema: Vec<FieldRef> = found.schema().fields().iter().map(with_views).collect();
    let shape = Shape::of(found.schema());
    let mut fields = shape.fields(wanted);
    for (leaf, chunk) in metadata.row_groups().iter().flat_map(|it| it.columns().iter().enumerate())
    {
        let root = leaves.get_column_root_idx(leaf);
        if matches!(chunk.compression(), Compression::BROTLI(_) | Compression::LZO) {
            let remedy = "its codec is not read; save it with snappy, zstd, gzip or lz4";
            return Err(io::Error::new(io::ErrorKind::Unsupported, remedy));
        } else if wanted.is_none() && is_outsized(chunk) {
            fields.retain(|field| *field != root);
        } else if let (Type::INT96, DataType::Timestamp(unit, None)) =
            (chunk.column_type(), schema[root].data_type())
        {
            // Spark's and Hive's times are instants.
            let instant = DataType::Timestamp(*unit, Some("UTC".into()));
            schema[root] = Arc::new(schema[root].as_ref().clone().with_data_type(instant));
        }
    }
    let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(schema)));
    let (bytes, rows) = (file.metadata()?.len(), metadata.file_metadata().num_rows().max(1));
    let batches = ParquetRecordBatchReaderBuilder::new_with_metadata(
        file,
        ArrowReaderMetadata::try_new(Arc::clone(metadata), options)?,
    )
    .with_projection(ProjectionMask::roots(leaves, fields.iter().copied()))
    .with_batch_size(rows_a_batch(fields.len(), wanted))
    .build()?;
    send(shape.header())?;
    for records in batches {
        let records = records.map_err(io::Error::other)?;
        job.progress.add((bytes as f64 * records.num_rows() as f64 / rows as f64) as u64);
        send(shape.batch(&fields, &records))?;
    }
    Ok(())
}
