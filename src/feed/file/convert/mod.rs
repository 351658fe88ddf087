//! Turns other formats into delimited text, so that one reader finds the columns of them all.
//!
//! To add one, write its file and list it in [`CONVERTERS`].

mod dbn;
mod dukascopy;
mod fixed_taq;
mod json;
mod lobster_book;
mod parquet;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use jiff::civil::Date;

use super::ReadError;
use super::bytes::{Blocks, BytesRead, Reader};
use super::input::Input;
use super::pipe::{self, Out};
use super::table::Fault;
use super::unpack::Unpacked;
use crate::market::Symbol;

pub use lobster_book::messages_of;

static CONVERTERS: [Converter; 6] = [
    parquet::CONVERTER,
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
    pub write: fn(Job, &mut Out) -> io::Result<()>,
}

impl Converter {
    const fn new(
        title: &'static str,
        knows: fn(&[u8], &Path) -> bool,
        write: fn(Job, &mut Out) -> io::Result<()>,
    ) -> Self {
        Self {
            title,
            format: None,
            knows,
            date: |_, _| None,
            symbol: |_| None,
            adds_header: true,
            write,
        }
    }
}

pub struct Job {
    pub reader: Reader,
    pub path: PathBuf,
    /// A file with just the bytes of `reader`.
    pub file: Option<PathBuf>,
    pub progress: BytesRead,
}

/// An input as lines of delimited text.
pub struct Text {
    pub blocks: Blocks,
    /// What made the lines, with the first bytes that it was given.
    pub converter: Option<(&'static Converter, Vec<u8>)>,
    /// Whether getting at the bytes is work enough for a thread.
    pub is_compressed: bool,
}

impl Text {
    pub fn open(input: &mut Input, progress: &BytesRead) -> Result<Self, ReadError> {
        let Unpacked { reader, head, is_compressed } = Unpacked::open(input, progress)?;
        let path = input.full_path.clone();
        let Some(converter) = CONVERTERS.iter().find(|it| (it.knows)(&head, &path)) else {
            return Ok(Self { blocks: Blocks::new(reader), converter: None, is_compressed });
        };
        let file = input.own_file().filter(|_| !is_compressed).map(Into::into);
        let job = Job { reader, path, file, progress: progress.clone() };
        let table =
            pipe::written_by(|out| (converter.write)(job, out)).map_err(ReadError::Thread)?;
        Ok(Self {
            blocks: Blocks::new(table),
            converter: Some((converter, head)),
            is_compressed: false,
        })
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

fn write_line<'a>(out: &mut Out, fields: impl Iterator<Item = &'a [u8]>) -> io::Result<()> {
    let mut line = Vec::with_capacity(256);
    for field in fields {
        push_field(&mut line, field);
        line.push(b',');
    }
    line.pop();
    line.push(b'\n');
    out.write_all(&line)
}
