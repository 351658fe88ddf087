//! Takes off what is wrapped around a table: compression, and UTF-16.

use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

use super::bytes::{Blocks, BytesRead, Reader};
use super::input::Input;
use super::{ReadError, text};

const PEEKED_BYTES: u64 = 1024;
const MOST_LAYERS: usize = 4;

/// What people save by mistake: a mark and where it stands, its name, and what to do.
const FOREIGN: [(usize, &[u8], &str, &str); 10] = [
    (0, b"PK\x03\x04", "a zip archive within another packing", "unpack the outer one"),
    (0, b"\xfd7zXZ\0", "compressed with xz", "pipe it in: xz -dc FILE | jumpwatch replay -"),
    (4, b"1AY&SY", "compressed with bzip2", "pipe it in: bzip2 -dc FILE | jumpwatch replay -"),
    (0, b"7z\xbc\xaf", "a 7z archive", "unpack it"),
    (257, b"ustar", "a tar archive", "unpack it"),
    (0, b"\xd0\xcf\x11\xe0", "a workbook", "save it as CSV"),
    (0, b"FEA1", "a Feather file of version 1", "save it again, as version 2 or as Parquet"),
    (0, b"\x89HDF", "an HDF5 file", "save it as Parquet or CSV"),
    (12, b"\xc2\xea\x81\x60", "a SAS data set", "export it as CSV"),
    (0, b"\xff\xfe\0\0", "UTF-32 text", "save it as UTF-8"),
];

/// An input's own bytes, or its text as UTF-8.
pub struct Unpacked {
    pub reader: Reader,
    /// How it starts.
    pub head: Vec<u8>,
    pub is_compressed: bool,
}

/// Gives an error that came while peeking in its proper place.
struct Failed(Option<io::Error>);

impl Read for Failed {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0.take().map_or(Ok(0), Err)
    }
}

fn peek(mut reader: Reader) -> (Vec<u8>, Reader) {
    let mut head = Vec::new();
    let rest = match reader.by_ref().take(PEEKED_BYTES).read_to_end(&mut head) {
        Ok(_) => reader,
        Err(error) => Box::new(Failed(Some(error))),
    };
    (head.clone(), Box::new(Cursor::new(head).chain(rest)))
}

impl Unpacked {
    pub fn open(input: &mut Input, progress: &BytesRead) -> Result<Self, ReadError> {
        let place = input.name.clone();
        let cannot_open = |cause| ReadError::Open { place: place.clone(), cause };
        let (mut head, mut reader) = peek(input.open(progress).map_err(cannot_open)?);
        let mut layers = 0;
        loop {
            let is_there =
                |at: usize, mark| head.get(at..).is_some_and(|rest| rest.starts_with(mark));
            if let Some(&(.., kind, remedy)) =
                FOREIGN.iter().find(|(at, mark, ..)| is_there(*at, mark))
            {
                return Err(ReadError::Encoding { place, kind, remedy });
            }
            let buffered = |reader| BufReader::with_capacity(64 * 1024, reader);
            let inner: Reader = match head[..] {
                _ if layers == MOST_LAYERS => break,
                [0x1f, 0x8b, ..] => Box::new(MultiGzDecoder::new(buffered(reader))),
                // Parallel compressors start with a frame to skip.
                [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                    Box::new(zstd::Decoder::with_buffer(buffered(reader)).map_err(cannot_open)?)
                }
                _ => break,
            };
            layers += 1;
            (head, reader) = peek(inner);
        }
        (head, reader) = peek(text::unicode(reader, &head));
        Ok(Self { reader, head, is_compressed: layers > 0 })
    }
}

/// The lines that the one file at `path` has, whatever their format.
pub fn blocks_of(path: &Path, progress: &BytesRead) -> Result<Blocks, ReadError> {
    Ok(Blocks::new(Unpacked::open(&mut Input::only(path)?, progress)?.reader))
}
