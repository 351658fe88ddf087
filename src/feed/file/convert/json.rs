//! JSON records, one to a line or in a list. Their keys, also nested ones, become the columns.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};

use rustc_hash::FxHashMap;
use serde_json::value::RawValue;

use super::{Converter, Job, push_field, write_fault};
use crate::feed::file::LONGEST_LINE;
use crate::feed::file::bytes::{BYTE_ORDER_MARK, BlockError};
use crate::feed::file::pipe::Out;

pub const CONVERTER: Converter = Converter::new("JSON", |head, _| opening(head).is_some(), write);

/// The columns are the keys of the records in this many bytes.
const SAMPLED_BYTES: usize = 256 * 1024;
const DEEPEST: usize = 4;

/// Whether the text opens a list of records, or else a record; `None` if it is no JSON.
fn opening(head: &[u8]) -> Option<bool> {
    let head = head.strip_prefix(BYTE_ORDER_MARK).unwrap_or(head);
    let mut marks = head.iter().filter(|byte| !byte.is_ascii_whitespace());
    match (marks.next()?, marks.next()?) {
        (b'[', b'{') => Some(true),
        (b'{', b'"') => {
            Some(!head.trim_ascii_start().split(|&byte| byte == b'\n').next()?.contains(&b':'))
        }
        _ => None,
    }
}

/// The text of each record.
struct Records<R> {
    reader: R,
    /// Whether records are found by their braces, and not by line breaks.
    is_list: bool,
}

impl<R: BufRead> Records<R> {
    fn next(&mut self, record: &mut Vec<u8>) -> io::Result<bool> {
        record.clear();
        if self.is_list {
            self.read_braced(record)?;
        } else {
            self.reader.by_ref().take(LONGEST_LINE as u64 + 1).read_until(b'\n', record)?;
        }
        if record.len() > LONGEST_LINE {
            return Err(BlockError::LineTooLong.into());
        }
        Ok(!record.is_empty())
    }

    fn read_braced(&mut self, record: &mut Vec<u8>) -> io::Result<()> {
        let (mut depth, mut is_in_text, mut is_escaped) = (0, false, false);
        self.reader.skip_until(b'{').map(drop)?;
        for byte in self.reader.by_ref().bytes().take(LONGEST_LINE) {
            let byte = byte?;
            if record.is_empty() {
                record.push(b'{');
            }
            record.push(byte);
            match byte {
                _ if std::mem::take(&mut is_escaped) => {}
                b'\\' => is_escaped = true,
                b'"' => is_in_text = !is_in_text,
                b'{' if !is_in_text => depth += 1,
                b'}' if !is_in_text && depth == 0 => break,
                b'}' if !is_in_text => depth -= 1,
                _ => {}
            }
        }
        Ok(())
    }
}

/// Calls `visit` with the path and the text of each value. Numbers keep every digit.
fn flatten(
    value: &RawValue,
    path: &mut String,
    depth: usize,
    visit: &mut dyn FnMut(&str, &str),
) -> serde_json::Result<()> {
    let (text, length) = (value.get(), path.len());
    let inner: Vec<(String, &RawValue)> = match text.as_bytes() {
        [b'{', ..] if depth < DEEPEST => {
            serde_json::from_str::<BTreeMap<_, _>>(text)?.into_iter().collect()
        }
        // Of an order book, the first level.
        [b'[', rest @ ..] if depth < DEEPEST && rest.trim_ascii().starts_with(b"{") => {
            serde_json::from_str::<Vec<_>>(text)?
                .into_iter()
                .take(1)
                .map(|first| ("0".into(), first))
                .collect()
        }
        other => {
            match other {
                [b'"', ..] => visit(path, &serde_json::from_str::<String>(text)?),
                b"null" => visit(path, ""),
                _ => visit(path, text),
            }
            return Ok(());
        }
    };
    for (key, value) in inner {
        path.extend([if depth == 0 { "" } else { "." }, &key]);
        flatten(value, path, depth + 1, visit)?;
        path.truncate(length);
    }
    Ok(())
}

fn visit_record(record: &[u8], visit: &mut dyn FnMut(&str, &str)) -> serde_json::Result<()> {
    let record = record.strip_prefix(BYTE_ORDER_MARK).unwrap_or(record).trim_ascii();
    flatten(
        serde_json::from_slice(record.strip_suffix(b",").unwrap_or(record))?,
        &mut String::new(),
        0,
        visit,
    )
}

fn write(job: Job, out: &mut Out) -> io::Result<()> {
    let mut reader = BufReader::with_capacity(64 * 1024, job.reader);
    let is_list = opening(reader.fill_buf()?) == Some(true);
    let (mut records, mut record) = (Records { reader, is_list }, Vec::new());

    let (mut sample, mut sampled, mut paths) = (Vec::new(), 0, Vec::<String>::new());
    let mut columns = FxHashMap::<String, usize>::default();
    let mut reading = Ok(true);
    while sampled < SAMPLED_BYTES && {
        reading = records.next(&mut record);
        matches!(reading, Ok(true))
    } {
        // A fault is named when its row is written.
        _ = visit_record(&record, &mut |path, _| {
            columns.entry(path.to_owned()).or_insert_with(|| {
                paths.push(path.to_owned());
                paths.len() - 1
            });
        });
        sampled += record.len();
        sample.push(record.clone());
    }
    let mut line = super::header_of(&paths);
    out.write_all(&line)?;

    let mut cells = vec![String::new(); paths.len()];
    let mut write_row = |record: &[u8]| {
        cells.iter_mut().for_each(String::clear);
        let read = visit_record(record, &mut |path, text| {
            columns.get(path).into_iter().for_each(|&column| text.clone_into(&mut cells[column]))
        });
        match read {
            Err(_) if record.trim_ascii().is_empty() => return writeln!(out),
            Err(cause) if cause.is_eof() && !record.ends_with(b"\n") => {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            Err(cause) => return write_fault(out, format_args!("the record is not JSON: {cause}")),
            Ok(()) if cells.iter().all(String::is_empty) => {
                return write_fault(out, "the record has none of the first records' keys");
            }
            Ok(()) => line.clear(),
        }
        for cell in &cells {
            push_field(&mut line, cell.as_bytes());
            line.push(b',');
        }
        line.pop();
        line.push(b'\n');
        out.write_all(&line)
    };
    sample.iter().try_for_each(|record| write_row(record))?;
    while reading? {
        reading = records.next(&mut record);
        if let Ok(true) = reading {
            write_row(&record)?;
        }
    }
    Ok(())
}
