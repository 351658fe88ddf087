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

use super::input::{BytesRead, Reader};
use super::pipe::Out;
use super::table::Fault;
use crate::market::Symbol;

pub use lobster_book::messages_of;

pub static CONVERTERS: [Converter; 6] = [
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
