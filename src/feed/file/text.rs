//! Makes UTF-8 of a file's text. Whatever reads on from here can rely on that.

use std::borrow::Cow;
use std::io;
use std::path::Path;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::bytes::{Blocks, Reader};

/// Turns UTF-16 into UTF-8, and passes all else on. `head` is how `reader` starts.
pub fn unicode(reader: Reader, head: &[u8]) -> Reader {
    // Database exports leave out the byte-order mark.
    let unmarked = match head {
        [1..=127, 0, 1..=127, 0, 1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, 0, 1..=127, 0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    };
    let mut decoder = DecodeReaderBytesBuilder::new();
    Box::new(decoder.encoding(unmarked).utf8_passthru(true).strip_bom(true).build(reader))
}

/// It goes by the line, as joined files have a mark each, and Windows-1252 may first show in the last row.
pub fn line(bytes: &[u8]) -> Cow<'_, str> {
    match UTF_8.decode_with_bom_removal(bytes) {
        (text, false) => text,
        (_, true) => WINDOWS_1252.decode_without_bom_handling(bytes).0,
    }
}

/// The whole of a small file.
pub fn read(path: &Path) -> io::Result<String> {
    let mut text = Vec::new();
    for block in Blocks::new(unicode(Box::new(std::fs::File::open(path)?), &[])) {
        text.extend(block?);
    }
    io::read_to_string(&text[..])
}
