//! Typed columns, as Arrow holds them. Only their first rows are printed, to find the layout.
//! The rest become ticks directly, and columns that the layout does not use are not read.

pub mod dbn;
pub mod feather;
pub mod frame;
pub mod parquet;
mod parquet_depth;
mod rows;
mod values;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType, Field, Schema};

pub use rows::Rows;
pub use values::Texts;

use super::convert::{Piece, push_line};
use super::pipe::Emit;

/// The cells of a batch. A sample's are printed, and so are fewer.
const BATCH_CELLS: usize = 24 * 1024;
const SAMPLE_CELLS: usize = 8 * 1024;

/// Takes the header's line, and then each batch.
type SendPiece<'a> = Emit<'a, Piece>;

/// Some rows, with `None` for each column that was not read.
pub struct Batch {
    pub rows: usize,
    columns: Vec<Option<ArrayRef>>,
}

impl Batch {
    /// As comma-separated lines.
    pub fn print(&self) -> Vec<u8> {
        let cells: Vec<_> =
            self.columns.iter().map(|it| it.as_ref().map(values::Texts::of)).collect();
        let mut text = Vec::new();
        for row in 0..self.rows {
            let start = text.len();
            push_line(
                &mut text,
                cells.iter().map(|it| it.as_ref().map_or(&[][..], |it| it.get(row))),
            );
            // A missing value is not to pass for a blank line.
            if text.len() == start + 1 {
                text.splice(start..start, *b"\"\"");
            }
        }
        text
    }
}

/// A schema as a table's columns, of which a struct gives one for each of its fields.
struct Shape {
    names: Vec<String>,
    /// For each of the schema's fields, the number of its first column.
    starts: Vec<usize>,
}

impl Shape {
    fn of(schema: &Schema) -> Self {
        fn add(field: &Field, name: String, names: &mut Vec<String>) {
            match field.data_type() {
                DataType::Struct(inner) => {
                    inner.iter().for_each(|it| add(it, format!("{name}_{}", it.name()), names))
                }
                _ => names.push(name),
            }
        }
        let (mut names, mut starts) = (Vec::new(), Vec::new());
        for field in schema.fields() {
            starts.push(names.len());
            add(field, field.name().clone(), &mut names);
        }
        Self { names, starts }
    }

    fn header(&self) -> Piece {
        let mut line = Vec::new();
        push_line(&mut line, self.names.iter().map(String::as_bytes));
        Piece::Lines(line)
    }

    /// The fields that hold the `wanted` columns, in order; without those, all.
    fn fields(&self, wanted: Option<&[usize]>) -> Vec<usize> {
        let field =
            |column: &usize| self.starts.partition_point(|start| start <= column).checked_sub(1);
        let fields =
            wanted.map(|it| it.iter().filter_map(field).collect::<std::collections::BTreeSet<_>>());
        fields.map_or_else(|| (0..self.starts.len()).collect(), Vec::from_iter)
    }

    /// Of the `records`, which have just these `fields`.
    fn batch(&self, fields: &[usize], records: &RecordBatch) -> Piece {
        fn leaves(array: &ArrayRef) -> Vec<ArrayRef> {
            let inner =
                array.as_struct_opt().map(|it| it.columns().iter().flat_map(leaves).collect());
            inner.unwrap_or_else(|| vec![array.clone()])
        }
        let mut columns = vec![None; self.names.len()];
        for (field, array) in fields.iter().zip(records.columns()) {
            let places = columns[self.starts[*field]..].iter_mut();
            places.zip(leaves(array)).for_each(|(place, leaf)| *place = Some(leaf));
        }
        Piece::Columns(Batch { rows: records.num_rows(), columns })
    }
}

fn rows_a_batch(fields: usize, wanted: Option<&[usize]>) -> usize {
    (if wanted.is_some() { BATCH_CELLS } else { SAMPLE_CELLS } / fields.max(1)).max(16)
}
