//! Events appended to a file as JSON lines. It is opened for each delivery, so it can be rotated.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use super::{Refusal, SinkKind, Target};
use crate::alert::Notice;

pub const KIND: SinkKind = SinkKind { name: "file", batch: 256, send, ..SinkKind::PLAIN };

fn send(target: &Target, notices: &[Notice]) -> Result<(), Refusal> {
    let Target::File(path) = target else {
        return Err(Refusal::ForGood("it has no path".to_owned()));
    };
    let lines: String = notices.iter().flat_map(|notice| [&notice.json, "\n"]).collect();
    append(path, &lines).map_err(|cause| Refusal::ForNow {
        words: format!("{}: {cause}", path.display()),
        wait: Duration::ZERO,
    })
}

fn append(path: &Path, lines: &str) -> io::Result<()> {
    let mut file = File::options().create(true).append(true).open(path)?;
    let length = file.metadata()?.len();
    // Half a line, left by a full disk, would spoil the next one too.
    file.write_all(lines.as_bytes()).inspect_err(|_| drop(file.set_len(length)))
}
