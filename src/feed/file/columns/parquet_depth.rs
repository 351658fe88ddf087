//! Refuses a Parquet file whose schema is nested too deeply.
//!
//! The `parquet` crate builds a schema by recursion and has no limit, so such a file would overflow
//! the stack. The footer holds the schema as a flat list in Thrift's compact protocol, of which this
//! module reads only how many children each element has.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};

/// No table of prices comes near this depth, and the smallest stack holds it.
const DEEPEST: usize = 64;

/// The numbers of `FileMetaData.schema` and `SchemaElement.num_children` in `parquet.thrift`.
const SCHEMA_FIELD: i64 = 2;
const CHILDREN_FIELD: i64 = 5;

/// The types of the compact protocol.
const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I32: u8 = 5;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const STRUCT: u8 = 12;

/// A footer that cannot be read is left to the `parquet` crate, which has the better words for it.
pub(super) fn check(file: &File) -> io::Result<()> {
    if Footer::of(file).and_then(|mut footer| footer.is_too_deep()).unwrap_or(false) {
        let words = format!("its schema is nested over {DEEPEST} deep; save a flat table");
        return Err(io::Error::new(io::ErrorKind::Unsupported, words));
    }
    Ok(())
}

struct Footer<'a>(BufReader<&'a File>);

impl<'a> Footer<'a> {
    /// A file ends with its footer, the footer's length and four magic bytes.
    fn of(mut file: &'a File) -> io::Result<Self> {
        let mut length = [0; 4];
        file.seek(SeekFrom::End(-8))?;
        file.read_exact(&mut length)?;
        file.seek(SeekFrom::End(-8 - i64::from(u32::from_le_bytes(length))))?;
        Ok(Self(BufReader::new(file)))
    }

    fn is_too_deep(&mut self) -> io::Result<bool> {
        let mut field = 0;
        while let Some(kind) = self.next_field(&mut field)? {
            if field == SCHEMA_FIELD {
                return self.is_schema_too_deep();
            }
            self.skip(kind, 0)?;
        }
        Ok(false)
    }

    fn is_schema_too_deep(&mut self) -> io::Result<bool> {
        // For each open group, this holds the number of its children that are still to come.
        let mut open_groups: Vec<i64> = Vec::new();
        let (elements, _) = self.list_header()?;
        for _ in 0..elements {
            while open_groups.pop_if(|left| *left <= 0).is_some() {}
            if let Some(left) = open_groups.last_mut() {
                *left -= 1;
            }
            open_groups.push(self.children_of_next_element()?);
            if open_groups.len() > DEEPEST {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn children_of_next_element(&mut self) -> io::Result<i64> {
        let mut children = 0;
        let mut field = 0;
        while let Some(kind) = self.next_field(&mut field)? {
            if field == CHILDREN_FIELD {
                children = self.signed()?;
            } else {
                self.skip(kind, 0)?;
            }
        }
        Ok(children)
    }

    /// Moves `field` on to the number of a struct's next field, and gives its type; or `None` at the struct's end.
    fn next_field(&mut self, field: &mut i64) -> io::Result<Option<u8>> {
        let header = self.byte()?;
        if header == 0 {
            return Ok(None);
        }
        let step = i64::from(header >> 4);
        *field = if step == 0 { self.signed()? } else { field.saturating_add(step) };
        Ok(Some(header & 0x0f))
    }

    /// The length of a list, and the type of its items.
    fn list_header(&mut self) -> io::Result<(u64, u8)> {
        let header = self.byte()?;
        let length = if header >> 4 == 0x0f { self.unsigned()? } else { u64::from(header >> 4) };
        Ok((length, header & 0x0f))
    }

    fn skip(&mut self, kind: u8, depth: usize) -> io::Result<()> {
        match kind {
            _ if depth > DEEPEST => Err(io::ErrorKind::InvalidData.into()),
            TRUE | FALSE => Ok(()),
            BYTE => self.byte().map(drop),
            I16 | I32 | I64 => self.unsigned().map(drop),
            DOUBLE => self.0.read_exact(&mut [0; 8]),
            BINARY => {
                let length = self.unsigned()?;
                self.0.seek_relative(length.min(u32::MAX.into()) as i64)
            }
            LIST => {
                let (length, item) = self.list_header()?;
                // A boolean has a byte of its own only in a list.
                let item = if matches!(item, TRUE | FALSE) { BYTE } else { item };
                (0..length).try_for_each(|_| self.skip(item, depth + 1))
            }
            STRUCT => {
                while let Some(inner) = self.next_field(&mut 0)? {
                    self.skip(inner, depth + 1)?;
                }
                Ok(())
            }
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    }

    fn byte(&mut self) -> io::Result<u8> {
        let mut byte = [0];
        self.0.read_exact(&mut byte)?;
        Ok(byte[0])
    }

    fn unsigned(&mut self) -> io::Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(io::ErrorKind::InvalidData.into())
    }

    fn signed(&mut self) -> io::Result<i64> {
        let zigzag = self.unsigned()?;
        Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }
}
