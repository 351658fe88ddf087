//! JSON records, one to a line or in a list. Their keys, also nested ones, become the columns.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};

use rustc_hash::FxHashMap;
use serde_json::value::RawValue;

use super::{Converter, Job, write_fault, write_line};
use crate::feed::file::bytes::BlockError;
use crate::feed::file::pipe::Out;
use crate::feed::file::{LONGEST_LINE, text};

pub const CONVERTER: Converter = Converter::new("JSON", |head, _| opening(head).is_some(), write);

/// The columns are the keys of the records in this many bytes.
const SAMPLED_BYTES: usize = 256 * 1024;
const DEEPEST: usize = 4;

/// Of a list under one of these keys only the first item counts: the best level of a book.
const LEVELS: [&str; 5] = ["levels", "bids", "asks", "b", "a"];

/// How records are parted.
#[derive(Clone, Copy, PartialEq)]
enum Parting {
    Lines,
    /// By the bracket that opens each, and the one that closes it.
    Brackets([u8; 2]),
}

/// `None` if the text is no JSON.
fn opening(head: &[u8]) -> Option<Parting> {
    let mut marks = head.iter().filter(|byte| !byte.is_ascii_whitespace());
    let first_line = head.trim_ascii_start().split(|&byte| byte == b'\n').next()?;
    match (marks.next()?, marks.next()?) {
        (b'{', b'"') if first_line.contains(&b':') => Some(Parting::Lines),
        (b'[', b'{') | (b'{', b'"') => Some(Parting::Brackets(*b"{}")),
        (b'[', b'[') => Some(Parting::Brackets(*b"[]")),
        _ => None,
    }
}

/// The text of each record.
struct Records<R> {
    reader: R,
    parting: Parting,
}

impl<R: BufRead> Records<R> {
    fn next(&mut self, record: &mut Vec<u8>) -> io::Result<bool> {
        record.clear();
        if let Parting::Brackets(brackets) = self.parting {
            self.read_bracketed(brackets, record)?;
        } else {
            self.reader.by_ref().take(LONGEST_LINE as u64 + 1).read_until(b'\n', record)?;
        }
        if record.len() > LONGEST_LINE {
            return Err(BlockError::LineTooLong.into());
        }
        Ok(!record.is_empty())
    }

    fn read_bracketed(&mut self, [open, close]: [u8; 2], record: &mut Vec<u8>) -> io::Result<()> {
        let (mut depth, mut is_in_text, mut is_escaped) = (0, false, false);
        self.reader.skip_until(open).map(drop)?;
        for byte in self.reader.by_ref().bytes().take(LONGEST_LINE) {
            let byte = byte?;
            if record.is_empty() {
                record.push(open);
            }
            record.push(byte);
            match byte {
                _ if std::mem::take(&mut is_escaped) => {}
                b'\\' => is_escaped = true,
                b'"' => is_in_text = !is_in_text,
                _ if is_in_text => {}
                _ if byte == open => depth += 1,
                _ if byte == close && depth == 0 => break,
                _ if byte == close => depth -= 1,
                _ => {}
            }
        }
        Ok(())
    }
}

/// The path and the text of each value. Numbers keep every digit.
type Values = Vec<(String, String)>;

/// One record: what all its rows share, and the rest of each row if it holds a list of them.
#[derive(Default)]
struct Flat {
    shared: Values,
    items: Vec<Values>,
    /// Whether those are lists, as the candles in a venue's answer are. What is around them is then left out.
    has_unnamed_rows: bool,
}

impl Flat {
    fn of(record: &[u8]) -> serde_json::Result<Self> {
        let record = text::line(record);
        let mut flat = Self::default();
        flat.add(serde_json::from_str(record.trim().trim_end_matches(','))?, String::new(), 0)?;
        Ok(flat)
    }

    fn add(&mut self, value: &RawValue, path: String, depth: usize) -> serde_json::Result<()> {
        let text = value.get();
        let inner = |key: &str| if depth == 0 { key.to_owned() } else { format!("{path}.{key}") };
        let is_book = LEVELS.contains(&path.rsplit('.').next().unwrap_or_default());
        match text.as_bytes() {
            // pandas describes its columns beside them.
            [b'{', ..] if path == "schema" => {}
            [b'{', ..] if depth < DEEPEST => {
                let fields: BTreeMap<String, &RawValue> = serde_json::from_str(text)?;
                fields
                    .into_iter()
                    .try_for_each(|(key, value)| self.add(value, inner(&key), depth + 1))?;
            }
            [b'[', rest @ ..] if depth > 0 && rest.trim_ascii().starts_with(b"[") && !is_book => {
                for item in serde_json::from_str::<Vec<&RawValue>>(text)? {
                    let mut row = Self::default();
                    row.add(item, String::new(), 0)?;
                    self.items.push(row.shared);
                }
                self.has_unnamed_rows = true;
            }
            [b'[', rest @ ..]
                if depth == 0 || depth < DEEPEST && rest.trim_ascii().starts_with(b"{") =>
            {
                let items = serde_json::from_str::<Vec<&RawValue>>(text)?.into_iter().enumerate();
                for (index, item) in items.take(if is_book { 1 } else { usize::MAX }) {
                    if is_book || depth == 0 && !item.get().starts_with('{') {
                        self.add(item, inner(&index.to_string()), depth + 1)?;
                    } else {
                        let mut row = Self::default();
                        row.add(item, path.clone(), depth)?;
                        self.items.extend(row.into_rows());
                    }
                }
            }
            [b'"', ..] => self.shared.push((path, serde_json::from_str(text)?)),
            b"null" => self.shared.push((path, String::new())),
            _ => self.shared.push((path, text.to_owned())),
        }
        Ok(())
    }

    /// An item's own values come first, so that its time wins over that of the message.
    fn into_rows(self) -> Vec<Values> {
        if self.items.is_empty() {
            return vec![self.shared];
        } else if self.has_unnamed_rows && !self.shared.iter().any(|(path, _)| path == "columns") {
            return self.items;
        }
        let shared = self.shared.iter().filter(|(_, text)| text.len() <= 200).take(50);
        self.items
            .into_iter()
            .map(|own| own.into_iter().chain(shared.clone().cloned()).collect())
            .collect()
    }
}

/// pandas writes a table as one record, by column, by row number or split, unless it is told otherwise.
fn is_whole_table(paths: &[String]) -> bool {
    let has = |key: &str| paths.iter().any(|path| path == key);
    let is_numbered = |path: &&String| {
        path.split('.').any(|key| key.parse::<u64>().is_ok_and(|number| number > 0))
    };
    has("columns") && has("0") || paths.iter().filter(is_numbered).count() > 2
}

fn write(job: Job, out: &mut Out) -> io::Result<()> {
    let mut reader = BufReader::with_capacity(64 * 1024, job.reader);
    let parting = opening(reader.fill_buf()?).unwrap_or(Parting::Lines);
    if parting == Parting::Brackets(*b"[]") {
        reader.skip_until(b'[')?;
    }
    let mut records = Records { reader, parting };
    let mut records = std::iter::from_fn(|| {
        let mut record = Vec::new();
        records.next(&mut record).map(|is_there| is_there.then_some(record)).transpose()
    });

    let (mut sample, mut sampled, mut paths) = (Vec::new(), 0, Vec::<String>::new());
    let mut columns = FxHashMap::<String, usize>::default();
    while sampled < SAMPLED_BYTES
        && let Some(record) = records.next()
    {
        // A fault is named when its row is written.
        for (path, _) in
            record.iter().flat_map(|record| Flat::of(record)).flat_map(Flat::into_rows).flatten()
        {
            columns.entry(path).or_insert_with_key(|path| {
                paths.push(path.clone());
                paths.len() - 1
            });
        }
        sampled += record.as_ref().map_or(SAMPLED_BYTES, Vec::len);
        sample.push(record);
    }
    let has_keys = paths.iter().any(|path| path.parse::<usize>().is_err());
    if has_keys && sample.len() == 1 && is_whole_table(&paths) {
        let remedy =
            "the JSON is not a record for each row; in pandas, write it with orient=\"records\"";
        return Err(io::Error::new(io::ErrorKind::Unsupported, remedy));
    }
    write_line(out, names_of(&paths).filter(|_| has_keys).map(str::as_bytes))?;

    for record in sample.into_iter().chain(records) {
        let record = record?;
        match Flat::of(&record) {
            Err(_) if record.trim_ascii().is_empty() => writeln!(out)?,
            Err(cause) if cause.is_eof() && !record.ends_with(b"\n") => {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            Err(cause) => write_fault(out, format_args!("the record is not JSON: {cause}"))?,
            Ok(flat) => flat.into_rows().iter().try_for_each(|values| {
                let mut cells = vec![&b""[..]; paths.len()];
                values.iter().for_each(|(path, text)| {
                    columns
                        .get(path)
                        .into_iter()
                        .for_each(|&column| cells[column] = text.as_bytes())
                });
                if cells.iter().all(|cell| cell.is_empty()) {
                    return write_fault(out, "the record has none of the first records' keys");
                }
                write_line(out, cells.into_iter())
            })?,
        }
    }
    Ok(())
}

/// A value is named by its last key, if no other has that.
fn names_of(paths: &[String]) -> impl Iterator<Item = &str> {
    fn last_key(path: &str) -> &str {
        path.rsplit('.').next().unwrap_or(path)
    }
    let mut uses = FxHashMap::<&str, usize>::default();
    paths.iter().for_each(|path| *uses.entry(last_key(path)).or_default() += 1);
    // `SPY.Close` is one key.
    paths.iter().map(move |path| {
        if path.starts_with(char::is_lowercase) && uses[last_key(path)] == 1 {
            last_key(path)
        } else {
            path
        }
    })
}
