//! Arrow's own files, which are also called Feather, and its streams.

use std::io::{self, BufReader, Seek};

use arrow_array::RecordBatchReader;
use arrow_ipc::reader::{FileReader, StreamReader};

use super::{SendPiece, Shape, rows_a_batch};
use crate::feed::file::convert::{Converter, Job};

pub const FILE: Converter =
    Converter::of_columns("Feather", |head, _| head.starts_with(b"ARROW1"), read_file);
pub const STREAM: Converter =
    Converter::of_columns("Arrow stream", |head, _| head.starts_with(&[0xff; 4]), read_stream);

fn read_file(mut job: Job, send: &mut SendPiece<'_>) -> io::Result<()> {
    let mut file = job.seekable()?;
    let shape = Shape::of(&FileReader::try_new(&file, None).map_err(io::Error::other)?.schema());
    let fields = shape.fields(job.wanted.as_deref());
    file.rewind()?;
    let batches =
        FileReader::try_new_buffered(&file, Some(fields.clone())).map_err(io::Error::other)?;
    send_all(&shape, (&fields, job.wanted.as_deref()), batches, send)?;
    job.progress.add(file.metadata()?.len());
    Ok(())
}

fn read_stream(job: Job, send: &mut SendPiece<'_>) -> io::Result<()> {
    let batches =
        StreamReader::try_new(BufReader::new(job.reader), None).map_err(io::Error::other)?;
    let shape = Shape::of(&batches.schema());
    send_all(&shape, (&shape.fields(None), job.wanted.as_deref()), batches, send)
}

/// A writer may put all rows in one batch, so each is sent in slices.
pub(super) fn send_all(
    shape: &Shape,
    (fields, wanted): (&[usize], Option<&[usize]>),
    batches: impl RecordBatchReader,
    send: &mut SendPiece<'_>,
) -> io::Result<()> {
    let most = rows_a_batch(wanted.unwrap_or(fields).len(), wanted);
    send(shape.header())?;
    for records in batches {
        let records = records.map_err(io::Error::other)?;
        for first in (0..records.num_rows()).step_by(most) {
            send(shape.batch(fields, &records.slice(first, most.min(records.num_rows() - first))))?;
        }
    }
    Ok(())
}
