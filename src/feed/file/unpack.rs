//! Takes off what is wrapped around a table: compression, UTF-16, or a format that is not delimited text.

use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;

use super::bytes::Blocks;
use super::convert::{CONVERTERS, Converter, Job};
use super::input::{BytesRead, Input, Reader};
use super::{ReadError, pipe};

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
    (0, b"ARROW1", "an Arrow or Feather file", "save it as Parquet or CSV"),
    (0, b"\x89HDF", "an HDF5 file", "save it as Parquet or CSV"),
    (12, b"\xc2\xea\x81\x60", "a SAS data set", "export it as CSV"),
    (0, b"\xff\xfe\0\0", "UTF-32 text", "save it as UTF-8"),
];

/// An input as lines of delimited text.
pub struct Text {
    pub blocks: Blocks,
    /// What made the lines, with the first bytes that it was given.
    pub converter: Option<(&'static Converter, Vec<u8>)>,
    /// Whether getting at the bytes is work enough for a thread.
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

fn utf16_of(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [0xff, 0xfe, ..] | [1..=127, 0, 1..=127, 0, 1..=127, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=127, 0, 1..=127, 0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    }
}

impl Text {
    pub fn open(input: &mut Input, progress: &BytesRead) -> Result<Self, ReadError> {
        Self::with(&CONVERTERS, input, progress)
    }

    /// Of the one file at `path`.
    pub fn of_path(path: &Path, progress: &BytesRead) -> Result<Self, ReadError> {
        Self::open(&mut only_input(path)?, progress)
    }

    /// The lines that the one file at `path` has, whatever their format.
    pub fn unconverted(path: &Path, progress: &BytesRead) -> Result<Self, ReadError> {
        Self::with(&[], &mut only_input(path)?, progress)
    }

    fn with(
        converters: &'static [Converter],
        input: &mut Input,
        progress: &BytesRead,
    ) -> Result<Self, ReadError> {
        let place = input.name.clone();
        let cannot_open = |cause| ReadError::Open { place: place.clone(), cause };
        let (mut head, mut reader) = peek(input.open(progress).map_err(cannot_open)?);
        let (mut layers, mut is_compressed) = (0, false);
        loop {
            let is_there =
                |at: usize, mark| head.get(at..).is_some_and(|rest| rest.starts_with(mark));
            if let Some(&(.., kind, remedy)) =
                FOREIGN.iter().find(|(at, mark, ..)| is_there(*at, mark))
            {
                return Err(ReadError::Encoding { place, kind, remedy });
            }
            let buffered = |reader| BufReader::with_capacity(64 * 1024, reader);
            let inner: Reader = match (&head[..], utf16_of(&head)) {
                _ if layers == MOST_LAYERS => break,
                ([0x1f, 0x8b, ..], _) => Box::new(MultiGzDecoder::new(buffered(reader))),
                // Parallel compressors start with a frame to skip.
                ([0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..], _) => {
                    Box::new(zstd::Decoder::with_buffer(buffered(reader)).map_err(cannot_open)?)
                }
                (_, Some(encoding)) => {
                    Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(reader))
                }
                _ => break,
            };
            (layers, is_compressed) = (layers + 1, true);
            (head, reader) = peek(inner);
        }
        let converter =
            converters.iter().find(|converter| (converter.knows)(&head, &input.full_path));
        if let Some(converter) = converter {
            let file = input.own_file().filter(|_| layers == 0).map(Into::into);
            let job =
                Job { reader, path: input.full_path.clone(), file, progress: progress.clone() };
            reader = pipe::written_by(|out| (converter.write)(job, out)).map_err(cannot_open)?;
        }
        Ok(Self {
            blocks: Blocks::new(reader),
            is_compressed: is_compressed && converter.is_none(),
            converter: converter.map(|converter| (converter, head)),
        })
    }
}

fn only_input(path: &Path) -> Result<Input, ReadError> {
    let [only] = Input::all_in(path)?.try_into().map_err(|_| ReadError::Encoding {
        place: super::names::display(path),
        kind: "a zip archive of several files",
        remedy: "unpack it",
    })?;
    Ok(only)
}
