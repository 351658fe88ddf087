//! From a stream of text to blocks of whole lines.

use std::io::{self, Read};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use crossbeam::queue::ArrayQueue;

use super::{LONGEST_LINE, ReadError, text};

const BLOCK_BYTES: usize = 256 * 1024;

static SPARE_BLOCKS: LazyLock<ArrayQueue<Vec<u8>>> = LazyLock::new(|| ArrayQueue::new(16));

pub type Reader = Box<dyn Read + Send>;

/// Bytes taken from the files so far, before any inflating.
#[derive(Clone, Debug, Default)]
pub struct BytesRead(Arc<AtomicU64>);

impl BytesRead {
    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn add(&self, bytes: u64) {
        self.0.fetch_add(bytes, Ordering::Relaxed);
    }
}

#[derive(Debug, thiserror::Error)]
pub enum BlockError {
    #[error(transparent)]
    Io(io::Error),
    #[error("a line is too long")]
    LineTooLong,
    #[error("too many lines hold nothing")]
    NothingUsable,
}

/// Lines in a row that hold nothing usable. A spreadsheet can save a million empty ones after its last.
#[derive(Default)]
pub struct EmptyStretch {
    lines: u64,
    blocks: u32,
}

impl EmptyStretch {
    /// Adds a block with so many `lines` if it holds nothing, and else ends the stretch.
    pub fn take(&mut self, lines: Option<u64>) -> Result<(), BlockError> {
        *self = lines.map_or_else(Self::default, |lines| Self {
            lines: self.lines + lines,
            blocks: self.blocks + 1,
        });
        if self.lines > 2_000_000 || self.blocks > 1024 {
            Err(BlockError::NothingUsable)
        } else {
            Ok(())
        }
    }
}

/// For converters, which read lines of their own.
impl From<BlockError> for io::Error {
    fn from(error: BlockError) -> Self {
        Self::other(error)
    }
}

impl BlockError {
    /// As the error of the file `name`, of which `lines` lines were read.
    pub fn after(self, name: &str, lines: u64) -> ReadError {
        match self {
            Self::Io(cause) => match cause.downcast::<Self>() {
                Ok(inner) => inner.after(name, lines),
                Err(cause) if cause.kind() == io::ErrorKind::Unsupported => {
                    ReadError::Unsupported { place: name.to_owned(), cause }
                }
                Err(cause) if lines == 0 => ReadError::Archive { place: name.to_owned(), cause },
                Err(cause) => ReadError::Damaged { place: format!("{name}:{lines}"), cause },
            },
            Self::LineTooLong => ReadError::LineTooLong { place: format!("{name}:{}", lines + 1) },
            Self::NothingUsable => ReadError::NothingUsable { place: format!("{name}:{lines}") },
        }
    }
}

/// A file's text as UTF-8, in blocks that end with a line break, except perhaps the last.
///
/// When reading fails, the whole lines before the fault come first, and then the error.
pub struct Blocks {
    reader: Option<Reader>,
    partial_line: Vec<u8>,
    failure: Option<BlockError>,
    /// Whether lines end in a carriage return alone, as Excel for the Mac can write them.
    has_bare_returns: Option<bool>,
    without_digits: EmptyStretch,
}

impl Blocks {
    pub fn new(reader: Reader) -> Self {
        Self {
            reader: Some(reader),
            partial_line: Vec::new(),
            failure: None,
            has_bare_returns: None,
            without_digits: EmptyStretch::default(),
        }
    }
}

impl Iterator for Blocks {
    type Item = Result<Vec<u8>, BlockError>;

    fn next(&mut self) -> Option<Self::Item> {
        while let Some(reader) = &mut self.reader {
            let mut block = SPARE_BLOCKS.pop().unwrap_or_default();
            let outcome = fill(&mut block, &std::mem::take(&mut self.partial_line), reader);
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
            let is_empty = !block.iter().any(u8::is_ascii_digit);
            let empty_lines = is_empty.then(|| memchr::memchr_iter(b'\n', &block).count() as u64);
            if let Err(failure) = self.without_digits.take(empty_lines) {
                (self.reader, self.failure) = (None, Some(failure));
                break;
            }
            if !block.is_ascii() {
                block = lines(&block).map(text::line).collect::<String>().into_bytes();
            }
            if !block.is_empty() {
                return Some(Ok(block));
            }
        }
        self.failure.take().map(Err)
    }
}

/// Makes `block` the bytes of `start` and then a block's worth of `reader`'s, which it counts.
fn fill(block: &mut Vec<u8>, start: &[u8], reader: &mut dyn Read) -> io::Result<usize> {
    block.resize(start.len() + BLOCK_BYTES, 0);
    block[..start.len()].copy_from_slice(start);
    let (mut end, mut outcome) = (start.len(), Ok(()));
    while end < block.len() && outcome.is_ok() {
        match reader.read(&mut block[end..]) {
            Ok(0) => break,
            Ok(count) => end += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => outcome = Err(error),
        }
    }
    block.truncate(end);
    outcome.map(|()| end - start.len())
}

/// Hands a block back to be filled again, which saves allocating and zeroing one.
pub fn recycle(block: Vec<u8>) {
    _ = SPARE_BLOCKS.push(block);
}

/// Makes line feeds of carriage returns, if the file's first block has only those.
fn mend_bare_returns(block: &mut [u8], has_bare_returns: &mut Option<bool>) {
    if *has_bare_returns.get_or_insert_with(|| !block.contains(&b'\n') && block.contains(&b'\r')) {
        block.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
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
    use std::io::Cursor;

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
