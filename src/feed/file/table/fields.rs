//! Splits one line into fields.
//!
//! A row is always one line. So a stray quote costs one row, where a CSV reader would silently
//! join every later line to it, and line numbers in messages are exact.

use csv_core::{ReadFieldResult, Reader, ReaderBuilder, Terminator};

use super::Fault;

/// The fields of the line that was split last.
pub struct Fields {
    delimiter: u8,
    /// One past each field's delimiter, after a leading 0.
    starts: Vec<usize>,
    /// Whether the fields are in `unquoted`, and not in the line.
    is_quoted: bool,
    unquoted: Vec<u8>,
    /// Made for the first quoted line, as its tables take long to build.
    csv: Option<Box<Reader>>,
}

impl Fields {
    pub fn new(delimiter: u8) -> Self {
        Self { delimiter, starts: vec![0], is_quoted: false, unquoted: Vec::new(), csv: None }
    }

    #[inline]
    pub fn split(&mut self, line: &[u8]) {
        self.starts.truncate(1);
        if self.delimiter == b' ' {
            return self.split_at_blanks(line);
        }
        self.is_quoted = memchr::memchr(b'"', line).is_some();
        if self.is_quoted {
            return self.split_quoted(line);
        }
        self.starts.extend(memchr::memchr_iter(self.delimiter, line).map(|at| at + 1));
        self.starts.push(line.len() + 1);
    }

    /// Columns that are lined up have any number of blanks between them.
    fn split_at_blanks(&mut self, line: &[u8]) {
        let (mut squeezed, mut is_in_quotes) = (Vec::with_capacity(line.len()), false);
        for &byte in line.trim_ascii() {
            is_in_quotes ^= byte == b'"';
            match byte {
                b' ' | b'\t' if !is_in_quotes && squeezed.last() == Some(&b' ') => {}
                b'\t' => squeezed.push(b' '),
                _ => squeezed.push(byte),
            }
        }
        self.is_quoted = true;
        self.split_quoted(&squeezed);
    }

    fn split_quoted(&mut self, mut line: &[u8]) {
        let csv = self.csv.get_or_insert_with(|| {
            Box::new(
                ReaderBuilder::new()
                    .delimiter(self.delimiter)
                    .terminator(Terminator::Any(b'\n'))
                    .build(),
            )
        });
        csv.reset();
        // Unquoting never lengthens a field; the slack is for the last one's delimiter.
        self.unquoted.resize(line.len() + 2, 0);
        let mut end = 0;
        loop {
            let (result, read, written) = csv.read_field(line, &mut self.unquoted[end..]);
            (line, end) = (&line[read..], end + written);
            match result {
                ReadFieldResult::InputEmpty => {}
                ReadFieldResult::Field { .. } => {
                    end += 1;
                    self.starts.push(end);
                }
                ReadFieldResult::End | ReadFieldResult::OutputFull => return,
            }
        }
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// A field of `line` without the white space around it, or nothing if there is no such field.
    #[inline]
    pub fn get<'a>(&'a self, line: &'a [u8], index: usize) -> &'a [u8] {
        let text = if self.is_quoted { &self.unquoted } else { line };
        match self.starts.get(index..index + 2) {
            Some(&[start, next]) => bare(&text[start..next - 1]),
            _ => &[],
        }
    }

    /// Empty fields at the end are allowed; others too many or too few shift the columns.
    #[inline]
    pub fn check_count(&self, line: &[u8], expected: usize) -> Result<(), Fault> {
        let found = self.len();
        let fits =
            found >= expected && (expected..found).all(|extra| self.get(line, extra).is_empty());
        if fits { Ok(()) } else { Err(Fault::FieldCount { found, expected }) }
    }

    pub fn texts(&self, line: &[u8]) -> Vec<String> {
        (0..self.len())
            .map(|index| String::from_utf8_lossy(self.get(line, index)).into_owned())
            .collect()
    }

    /// The one of the usual delimiters that `line` has most of.
    pub fn likely_delimiter(line: &[u8]) -> u8 {
        let count = |delimiter: &u8| memchr::memchr_iter(*delimiter, line).count();
        [b'\t', b';', b'|', b','].into_iter().max_by_key(count).unwrap_or(b',')
    }
}

/// Without white space, and without the quotes that a blank or a spreadsheet's `=` has hidden.
#[inline]
fn bare(field: &[u8]) -> &[u8] {
    match field.trim_ascii() {
        [b'=', b'"', inner @ .., b'"'] | [b'"', inner @ .., b'"'] => inner.trim_ascii(),
        [0xc2, 0xa0, rest @ ..] | [rest @ .., 0xc2, 0xa0] => rest,
        // Fixed-width exports pad with zero bytes.
        field @ [.., 0] => {
            &field[..field.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]
        }
        field => field,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(512))]

        #[test]
        fn a_line_splits_as_the_csv_crate_splits_it(text in r#"[ab, "]{1,24}"#, end in "\n|\r\n|") {
            let line = text.clone() + &end;
            let mut fields = Fields::new(b',');
            fields.split(line.as_bytes());
            let mut csv = csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes());
            let record = csv.records().next().unwrap().unwrap();
            prop_assert_eq!(fields.texts(line.as_bytes()), record.iter().map(|field| String::from_utf8_lossy(bare(field.as_bytes()))).collect::<Vec<_>>());
        }
    }
}
