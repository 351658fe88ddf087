//! Turns other formats into delimited text or typed columns, so that one reader finds the layout of them all.
//!
//! To add one, write its file and list it in [`CONVERTERS`].

mod dukascopy;
mod fixed_taq;
mod json;
mod lobster_book;

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use jiff::civil::Date;

use super::ReadError;
use super::bytes::{BlockError, Blocks, BytesRead, Reader};
use super::columns::{Batch, dbn, feather, frame, parquet};
use super::input::{Input, spool};
use super::parallel::read_ahead;
use super::pipe::{self, Emit, Out};
use super::table::Fault;
use super::unpack::Unpacked;
use crate::market::Symbol;

pub use lobster_book::messages_of;

static CONVERTERS: [Converter; 8] = [
    parquet::CONVERTER,
    feather::FILE,
    feather::STREAM,
    dbn::CONVERTER,
    dukascopy::CONVERTER,
    fixed_taq::CONVERTER,
    lobster_book::CONVERTER,
    json::CONVERTER,
];

pub struct Converter {
    pub title: &'static str,
    /// The vendor, where the header that it writes would not show it.
    pub format: Option<&'static str>,
    /// These three see the first bytes and the path.
    pub knows: fn(&[u8], &Path) -> bool,
    pub date: fn(&[u8], &Path) -> Option<Date>,
    pub symbol: fn(&Path) -> Option<Symbol>,
    /// Whether the header is a line more than the input has, which line numbers must not count.
    pub adds_header: bool,
    pub output: Output,
}

pub enum Output {
    Text(fn(Job, &mut Out) -> io::Result<()>),
    Columns(fn(Job, &mut Emit<'_, Piece>) -> io::Result<()>),
}

impl Converter {
    const fn new(
        title: &'static str,
        knows: fn(&[u8], &Path) -> bool,
        write: fn(Job, &mut Out) -> io::Result<()>,
    ) -> Self {
        Self::with_output(title, knows, Output::Text(write))
    }

    pub const fn of_columns(
        title: &'static str,
        knows: fn(&[u8], &Path) -> bool,
        read: fn(Job, &mut Emit<'_, Piece>) -> io::Result<()>,
    ) -> Self {
        Self::with_output(title, knows, Output::Columns(read))
    }

    const fn with_output(
        title: &'static str,
        knows: fn(&[u8], &Path) -> bool,
        output: Output,
    ) -> Self {
        Self {
            title,
            format: None,
            knows,
            date: |_, _| None,
            symbol: |_| None,
            adds_header: true,
            output,
        }
    }
}

pub struct Job {
    pub reader: Reader,
    pub path: PathBuf,
    /// A file with just the bytes of `reader`.
    pub file: Option<PathBuf>,
    /// For what is read from `file`.
    pub progress: BytesRead,
    /// The typed columns that are needed, once that is known.
    pub wanted: Option<Vec<usize>>,
}

impl Job {
    /// For formats that are read from their end.
    pub fn seekable(&mut self) -> io::Result<File> {
        if let Some(path) = &self.file {
            return File::open(path);
        }
        // Its bytes are counted as they are copied.
        self.progress = BytesRead::default();
        spool(std::mem::replace(&mut self.reader, Box::new(io::empty())))
    }
}

/// Some rows of an input.
pub enum Piece {
    /// Whole lines of delimited text.
    Lines(Vec<u8>),
    Columns(Batch),
}

impl Piece {
    pub fn text(&self) -> Cow<'_, [u8]> {
        match self {
            Self::Lines(text) => text.into(),
            Self::Columns(batch) => batch.print().into(),
        }
    }
}

pub type Pieces = Box<dyn Iterator<Item = Result<Piece, BlockError>> + Send>;

/// An input as a table.
pub struct Content {
    pub pieces: Pieces,
    /// What made the pieces, with the first bytes that it was given.
    pub converter: Option<(&'static Converter, Vec<u8>)>,
}

impl Content {
    /// With the `wanted` columns it is read to its end, which may be worth another thread.
    pub fn open(
        input: &mut Input,
        progress: &BytesRead,
        wanted: Option<Vec<usize>>,
    ) -> Result<Self, ReadError> {
        if let Some(frame) = input.frame().cloned() {
            let pieces = pipe::sent_by(move |send| frame.send(wanted.as_deref(), send))
                .map_err(ReadError::Thread)?;
            let pieces = Box::new(pieces.map(|it| it.map_err(BlockError::Io)));
            return Ok(Self { pieces, converter: Some((&frame::CONVERTER, Vec::new())) });
        }
        let Unpacked { reader, head, is_compressed } = Unpacked::open(input, progress)?;
        let (path, lines) =
            (input.full_path.clone(), |text| Blocks::new(text).map(|it| it.map(Piece::Lines)));
        let Some(converter) = CONVERTERS.iter().find(|it| (it.knows)(&head, &path)) else {
            let pieces: Pieces = match wanted.filter(|_| is_compressed) {
                Some(_) => Box::new(read_ahead(lines(reader))?),
                None => Box::new(lines(reader)),
            };
            return Ok(Self { pieces, converter: None });
        };
        let file = input.own_file().filter(|_| !is_compressed).map(Into::into);
        let job = Job { reader, path, file, progress: progress.clone(), wanted };
        let pieces: io::Result<Pieces> = match converter.output {
            Output::Text(write) => {
                pipe::written_by(move |out| write(job, out)).map(|it| Box::new(lines(it)) as _)
            }
            Output::Columns(read) => pipe::sent_by(move |send| read(job, send))
                .map(|pieces| Box::new(pieces.map(|it| it.map_err(BlockError::Io))) as _),
        };
        Ok(Self { pieces: pieces.map_err(ReadError::Thread)?, converter: Some((converter, head)) })
    }
}

/// Appends a field of a comma-separated line. A row is one line, so line breaks become blanks.
fn push_field(line: &mut Vec<u8>, text: &[u8]) {
    if !text.iter().any(|byte| b",\"\n\r".contains(byte)) {
        return line.extend_from_slice(text);
    }
    line.push(b'"');
    for &byte in text {
        match byte {
            b'"' => line.extend_from_slice(b"\"\""),
            b'\n' | b'\r' => line.push(b' '),
            _ => line.push(byte),
        }
    }
    line.push(b'"');
}

/// Writes a line that the reader counts as an unreadable row, for this reason.
fn write_fault(out: &mut Out, reason: impl std::fmt::Display) -> io::Result<()> {
    writeln!(out, "{}{reason}", char::from(Fault::MARK))
}

pub fn push_line<'a>(text: &mut Vec<u8>, fields: impl Iterator<Item = &'a [u8]>) {
    for (index, field) in fields.enumerate() {
        text.extend((index > 0).then_some(b','));
        push_field(text, field);
    }
    text.push(b'\n');
}

fn write_line<'a>(out: &mut Out, fields: impl Iterator<Item = &'a [u8]>) -> io::Result<()> {
    let mut line = Vec::with_capacity(256);
    push_line(&mut line, fields);
    out.write_all(&line)
}
