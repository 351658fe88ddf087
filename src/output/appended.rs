//! The files that a daemon appends to, and making them agree with the state after it was killed.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

/// While a file cannot be written, lines beyond this size are given up.
const MOST_PENDING: usize = 32 << 20;
/// Within `--out`.
const UNSAVED: &str = "unsaved";

/// It only ever holds whole lines. It is opened for each flush, so it may be rotated or deleted.
pub struct Appended {
    pub path: PathBuf,
    header: String,
    pending: Vec<u8>,
    /// As of the last flush.
    pub length: u64,
}

/// How long the files of a folder are. It is stored, so its fields stay as they are.
#[derive(Serialize, Deserialize)]
pub struct Ends {
    pub folder: String,
    pub lengths: BTreeMap<String, u64>,
}

impl Appended {
    pub fn open(path: PathBuf, header: String) -> io::Result<Self> {
        let mut file = Self { path, header, pending: Vec::new(), length: 0 };
        file.append().map(|()| file)
    }

    fn append(&mut self) -> io::Result<()> {
        self.path.parent().map(fs::create_dir_all).transpose()?;
        let mut file = File::options().create(true).append(true).open(&self.path)?;
        self.length = file.metadata()?.len();
        let header = if self.length == 0 { self.header.as_bytes() } else { &[] };
        let written = file.write_all(header).and_then(|()| file.write_all(&self.pending));
        written.inspect_err(|_| _ = file.set_len(self.length))?;
        self.length += (header.len() + std::mem::take(&mut self.pending).len()) as u64;
        Ok(())
    }
}

impl Write for Appended {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.pending.write(bytes)
    }

    /// After a failure the lines wait for the next.
    fn flush(&mut self) -> io::Result<()> {
        let appended = if self.pending.is_empty() { Ok(()) } else { self.append() };
        if self.pending.len() > MOST_PENDING {
            self.pending = Vec::new();
        }
        appended
    }
}

impl Ends {
    pub fn name_of(folder: &Path) -> String {
        folder.canonicalize().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// Moves what the files of `folder` have beyond these ends to another folder, and gives that if there was any.
    pub fn move_rest(&self, folder: &Path) -> io::Result<Option<PathBuf>> {
        let (unsaved, mut has_moved) = (folder.join(UNSAVED), false);
        for path in
            super::Folder::files(folder).iter().filter(|_| self.folder == Self::name_of(folder))
        {
            let name = path.file_name().unwrap_or_default();
            let (Some(&length), Ok(mut file)) = (
                self.lengths.get(&*name.to_string_lossy()),
                File::options().read(true).write(true).open(path),
            ) else {
                continue;
            };
            if file.metadata()?.len() > length && seek_to_line(&mut file, length)? {
                fs::create_dir_all(&unsaved)?;
                let mut rest =
                    File::options().create(true).append(true).open(unsaved.join(name))?;
                io::copy(&mut file, &mut rest)?;
                if !seek_to_line(&mut file.try_clone()?, file.metadata()?.len())? {
                    rest.write_all(b"\n")?;
                }
                file.set_len(length)?;
                has_moved = true;
            }
        }
        Ok(has_moved.then_some(unsaved))
    }
}

/// Says whether a line starts `at` this byte.
fn seek_to_line(file: &mut File, at: u64) -> io::Result<bool> {
    let mut before = [b'\n'];
    if at > 0 {
        file.seek(SeekFrom::Start(at - 1))?;
        file.read_exact(&mut before)?;
    }
    Ok(before == *b"\n")
}
