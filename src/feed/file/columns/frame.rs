//! A table that is in memory already.

use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchIterator};
use arrow_schema::SchemaRef;

use super::feather::send_all;
use super::{SendPiece, Shape};
use crate::feed::file::convert::Converter;

/// It has no bytes to be known by.
pub static CONVERTER: Converter = Converter::of_columns("in memory", |_, _| false, |_, _| Ok(()));

#[derive(Clone, Debug)]
pub struct Frame {
    pub schema: SchemaRef,
    pub batches: Arc<[RecordBatch]>,
}

impl Frame {
    pub fn bytes(&self) -> u64 {
        self.batches.iter().map(|batch| batch.get_array_memory_size() as u64).sum()
    }

    pub fn send(&self, wanted: Option<&[usize]>, send: &mut SendPiece<'_>) -> std::io::Result<()> {
        let shape = Shape::of(&self.schema);
        let batches = RecordBatchIterator::new(
            self.batches.iter().cloned().map(Ok),
            Arc::clone(&self.schema),
        );
        send_all(&shape, (&shape.fields(None), wanted), batches, send)
    }
}
