//! LOBSTER's order book files, whose rows have their times in the message file of the same name.

use std::io::{self, BufRead, Write};
use std::path::{Path, PathBuf};

use super::{Converter, Job};
use crate::feed::file::bytes::{Blocks, BytesRead, lines};
use crate::feed::file::input::Input;
use crate::feed::file::pipe::Out;
use crate::feed::file::unpack::Unpacked;

pub const CONVERTER: Converter = Converter {
    format: Some("lobster"),
    ..Converter::new(
        "order book",
        |head, path| {
            messages_of(path).is_some()
                && head.iter().all(|byte| b"0123456789,-\r\n".contains(byte))
        },
        write,
    )
};

/// The message file that goes with an order book file.
pub fn messages_of(book: &Path) -> Option<PathBuf> {
    let (before, after) = book.file_name()?.to_str()?.split_once("_orderbook_")?;
    Some(book.with_file_name(format!("{before}_message_{after}")))
}

fn each_line(blocks: Blocks) -> impl Iterator<Item = io::Result<String>> {
    blocks.flat_map(|block| match block {
        Ok(block) => lines(&block).flat_map(BufRead::lines).collect(),
        Err(error) => vec![Err(error.into())],
    })
}

fn write(job: Job, out: &mut Out) -> io::Result<()> {
    let path = messages_of(&job.path).unwrap_or_default();
    let missing =
        || io::Error::other(format!("its times are in {}, which cannot be read", path.display()));
    // Both may be in one zip archive.
    let inputs =
        path.ancestors().find(|file| file.is_file()).and_then(|file| Input::all_in(file).ok());
    let mut input =
        inputs.into_iter().flatten().find(|input| input.full_path == path).ok_or_else(missing)?;
    let messages = Unpacked::open(&mut input, &BytesRead::default()).map_err(|_| missing())?;
    let mut messages = each_line(Blocks::new(messages.reader));
    writeln!(out, "time,ask,bid")?;
    for book in each_line(Blocks::new(job.reader)) {
        let message = messages
            .next()
            .ok_or_else(|| io::Error::other("it has more rows than its message file"))??;
        let book = book?;
        let side = |index| {
            book.split(',')
                .nth(index)
                .map_or("?", |price| if price.ends_with("9999999999") { "0" } else { price })
        };
        writeln!(out, "{},{},{}", message.split(',').next().unwrap_or_default(), side(0), side(2))?;
    }
    Ok(())
}
