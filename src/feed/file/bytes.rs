//! From a file, plain or gzipped, to blocks of whole lines.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use flate2::bufread::MultiGzDecoder;

use super::{LONGEST_LINE, ReadError};

pub const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

const BLOCK_BYTES: usize = 256 * 1024;

/// The first bytes of what people save by mistake, with its name and what to do.
const FOREIGN: [(&[u8], &str, &str); 7] = [
    (b"PK\x03\x04", "a zip archive or a workbook", "unpack it, or save it as CSV"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd", "pipe it in: zstd -dc FILE | jumpwatch replay -"),
    (b"\xfd7zXZ\0", "compressed with xz", "pipe it in: xz -dc FILE | jumpwatch replay -"),
    (b"BZh9", "compressed with bzip2", "pipe it in: bzip2 -dc FILE | jumpwatch replay -"),
    (b"PAR1", "a Parquet file", "save it as CSV"),
    (b"\xff\xfe", "UTF-16 text", "save it as UTF-8"),
    (b"\xfe\xff", "UTF-16 text", "save it as UTF-8"),
];

/// Bytes taken from the files so far, before any inflating.
#[derive(Clone, Debug, Default)]
pub struct BytesRead(Arc<AtomicU64>);

impl BytesRead {
    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

struct Counted<R>(R, BytesRead);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.0.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

#[derive(Debug)]
pub enum BlockError {
    Io(io::Error),
    LineTooLong,
}

impl BlockError {
    /// As the error of the file `name`, of which `lines` lines were read.
    pub fn after(self, name: &str, lines: u64) -> ReadError {
        match self {
            Self::Io(cause) => ReadError::Damaged { place: format!("{name}:{lines}"), cause },
            Self::LineTooLong => ReadError::LineTooLong { place: format!("{name}:{}", lines + 1) },
        }
    }
}

/// A file's text in blocks that end with a line break, except perhaps the last.
///
/// When reading fails, the whole lines before the fault come first, and then the error.
pub struct Blocks {
    reader: Option<Box<dyn Read + Send>>,
    partial_line: Vec<u8>,
    failure: Option<BlockError>,
    /// Whether lines end in a carriage return alone, as Excel for the Mac can write them.
    has_bare_returns: Option<bool>,
}

impl Blocks {
    /// Opens `path`, or standard input for `-`.
    pub fn open(path: &Path, name: &str, progress: BytesRead) -> Result<Self, ReadError> {
        let cannot_open = |cause| ReadError::Open { place: name.to_owned(), cause };
        let raw: Box<dyn Read + Send> = if path == Path::new("-") {
            Box::new(io::stdin())
        } else {
            Box::new(File::open(path).map_err(cannot_open)?)
        };
        let mut raw = Counted(raw, progress);
        let mut magic = Vec::new();
        raw.by_ref().take(6).read_to_end(&mut magic).map_err(cannot_open)?;
        if let Some(&(_, kind, remedy)) =
            FOREIGN.iter().find(|(start, ..)| magic.starts_with(start))
        {
            return Err(ReadError::Encoding { place: name.to_owned(), kind, remedy });
        }
        let is_gzip = magic.starts_with(b"\x1f\x8b");
        let raw = Cursor::new(magic).chain(raw);
        Ok(Self::new(if is_gzip {
            Box::new(MultiGzDecoder::new(BufReader::with_capacity(64 * 1024, raw)))
        } else {
            Box::new(raw)
        }))
    }

    fn new(reader: Box<dyn Read + Send>) -> Self {
        Self {
            reader: Some(reader),
            partial_line: Vec::new(),
            failure: None,
            has_bare_returns: None,
        }
    }
}

impl Iterator for Blocks {
    type Item = Result<Vec<u8>, BlockError>;

    fn next(&mut self) -> Option<Self::Item> {
        while let Some(reader) = &mut self.reader {
            let mut block = std::mem::take(&mut self.partial_line);
            block.reserve(BLOCK_BYTES);
            let outcome = reader.take(BLOCK_BYTES as u64).read_to_end(&mut block);
            mend_bare_returns(&mut block, &mut self.has_bare_returns);
            let whole = memchr::memrchr(b'\n', &block).map_or(0, |last| last + 1);
            // Only the line carried over can be longer than a block.
            if memchr::memchr(b'\n', &block).unwrap_or(block.len()) > LONGEST_LINE {
                (self.reader, self.failure) = (None, Some(BlockError::LineTooLong));
                break;
            }
            match outcome {
                Ok(BLOCK_BYTES) => self.partial_line = block.split_off(whole),
                Ok(_) => self.reader = None,
                Err(error) => {
                    (self.reader, self.failure) = (None, Some(BlockError::Io(error)));
                    block.truncate(whole);
                }
            }
            if !block.is_empty() {
                return Some(Ok(block));
            }
        }
        self.failure.take().map(Err)
    }
}

/// Makes line feeds of carriage returns, if the file's first block has only those.
pub fn mend_bare_returns(block: &mut [u8], has_bare_returns: &mut Option<bool>) {
    if *has_bare_returns.get_or_insert_with(|| !block.contains(&b'\n') && block.contains(&b'\r')) {
        block.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
}

/// Runs `blocks` on a thread of its own, as inflating costs more than parsing.
pub fn read_ahead<T: Send + 'static>(
    blocks: impl Iterator<Item = T> + Send + 'static,
) -> impl Iterator<Item = T> {
    let (sender, receiver) = crossbeam::channel::bounded(4);
    std::thread::spawn(move || {
        blocks.into_iter().try_for_each(|block| sender.send(block).map_err(drop))
    });
    receiver.into_iter()
}

/// The lines of a block, each with its line break if it has one.
pub fn lines(block: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = block;
    std::iter::from_fn(move || {
        let end = memchr::memchr(b'\n', rest).map_or(rest.len(), |at| at + 1);
        rest.split_off(..end).filter(|line| !line.is_empty())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_end_at_line_breaks_and_lose_nothing() {
        let text = [b"a,b\n".repeat(100_000), b"x".repeat(600_000), b"\nlast".to_vec()].concat();
        let blocks: Vec<_> =
            Blocks::new(Box::new(Cursor::new(text.clone()))).map(Result::unwrap).collect();
        assert!(blocks[..blocks.len() - 1].iter().all(|block| block.ends_with(b"\n")));
        assert_eq!(blocks.concat(), text);
    }

    #[test]
    fn an_endless_line_is_refused_at_the_limit() {
        let mut blocks = Blocks::new(Box::new(Cursor::new("a\n").chain(io::repeat(b'x'))));
        assert_eq!(blocks.next().unwrap().unwrap(), b"a\n");
        assert!(matches!(blocks.next(), Some(Err(BlockError::LineTooLong))));
        assert!(blocks.next().is_none());
    }
}
