//! Where bytes come from: a file, a pipe, or a member of a zip archive. A frame stands in their place.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use zip::ZipArchive;

use super::bytes::{BytesRead, Reader};
use super::columns::frame::Frame;
use super::{ReadError, names, pipe};
use crate::lock;

struct Counted(Reader, BytesRead);

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| self.1.add(count as u64))
    }
}

pub struct Input {
    /// As the user gave it.
    pub path: PathBuf,
    /// With the member's name after the archive's. It may tell a date or a symbol.
    pub full_path: PathBuf,
    /// For messages.
    pub name: String,
    /// `None` for a pipe.
    pub bytes: Option<u64>,
    store: Store,
}

enum Store {
    File,
    /// It can be read only once.
    Pipe(Option<Reader>),
    Member(ZipArchive<SharedFile>, usize),
    Frame(Frame),
}

impl Input {
    /// The file at `path`, or standard input for `-`; of a zip archive, each file in it.
    pub fn all_in(path: &Path) -> Result<Vec<Self>, ReadError> {
        let name = names::display(path);
        let cannot_open = |cause| ReadError::Open { place: name.clone(), cause };
        let is_stdin = path == Path::new("-");
        let bytes =
            path.metadata().ok().filter(|file| file.is_file() && !is_stdin).map(|file| file.len());
        let mut raw: Reader = if is_stdin {
            Box::new(io::stdin())
        } else {
            Box::new(File::open(path).map_err(cannot_open)?)
        };
        let mut magic = Vec::new();
        raw.by_ref().take(4).read_to_end(&mut magic).map_err(cannot_open)?;
        let is_zip = magic == b"PK\x03\x04";
        let raw = Box::new(Cursor::new(magic).chain(raw));
        if is_zip {
            let file = if bytes.is_some() { File::open(path) } else { spool(raw) };
            return Self::members(path, &name, file.map_err(cannot_open)?);
        }
        let pipe = Self::of_pipe(path, raw);
        Ok(vec![if bytes.is_some() { Self { bytes, store: Store::File, ..pipe } } else { pipe }])
    }

    /// The one file at `path`.
    pub fn only(path: &Path) -> Result<Self, ReadError> {
        let [only] = Self::all_in(path)?.try_into().map_err(|_| ReadError::Encoding {
            place: names::display(path),
            kind: "a zip archive of several files",
            remedy: "unpack it",
        })?;
        Ok(only)
    }

    pub fn of_pipe(path: &Path, reader: Reader) -> Self {
        let (name, store) = (names::display(path), Store::Pipe(Some(reader)));
        Self { path: path.into(), full_path: path.into(), name, bytes: None, store }
    }

    pub fn of_frame(frame: Frame) -> Self {
        let (path, full_path) = Default::default();
        Self {
            path,
            full_path,
            name: "the frame".to_owned(),
            bytes: Some(frame.bytes()),
            store: Store::Frame(frame),
        }
    }

    pub fn frame(&self) -> Option<&Frame> {
        if let Store::Frame(frame) = &self.store { Some(frame) } else { None }
    }

    fn members(path: &Path, name: &str, file: File) -> Result<Vec<Self>, ReadError> {
        let damaged = |cause: zip::result::ZipError| ReadError::Archive {
            place: name.into(),
            cause: cause.into(),
        };
        let archive = ZipArchive::new(SharedFile { file: Arc::new(Mutex::new(file)), at: 0 })
            .map_err(damaged)?;
        let mut members = Vec::new();
        for index in 0..archive.len() {
            let entry = archive.by_index_data(index).map_err(damaged)?;
            let own = entry.name().map_err(damaged)?.into_owned();
            if ["[Content_Types].xml", "mimetype"].contains(&own.as_str()) {
                return Err(ReadError::Encoding {
                    place: name.into(),
                    kind: "a workbook",
                    remedy: "save it as CSV",
                });
            } else if !entry.is_dir()
                && !own
                    .split('/')
                    .any(|part| part == "__MACOSX" || part.starts_with('.') && part.len() > 2)
            {
                members.push(Self {
                    path: path.into(),
                    full_path: path.join(own.trim_start_matches('/')),
                    name: format!("{name}/{}", own.escape_debug()),
                    bytes: Some(entry.size()),
                    store: Store::Member(archive.clone(), index),
                });
            }
        }
        Ok(members)
    }

    /// The file itself, if its bytes are not packed in another.
    pub fn own_file(&self) -> Option<&Path> {
        matches!(self.store, Store::File).then_some(&self.path)
    }

    /// The bytes from the start; of a pipe, only the first time.
    pub fn open(&mut self, progress: &BytesRead) -> io::Result<Reader> {
        let raw: Reader = match &mut self.store {
            Store::File => Box::new(File::open(&self.path)?),
            Store::Pipe(pipe) => pipe.take().unwrap_or(Box::new(io::empty())),
            Store::Frame(_) => Box::new(io::empty()),
            Store::Member(archive, index) => {
                let (mut archive, index) = (archive.clone(), *index);
                pipe::written_by(move |out| io::copy(&mut archive.by_index(index)?, out).map(drop))?
            }
        };
        Ok(Box::new(Counted(raw, progress.clone())))
    }
}

/// A temporary copy, for formats that are read from their end.
pub fn spool(mut reader: Reader) -> io::Result<File> {
    let mut file = tempfile::tempfile()?;
    io::copy(&mut reader, &mut file)?;
    Ok(file)
}

/// An archive's file, with a position for each reader.
#[derive(Clone)]
struct SharedFile {
    file: Arc<Mutex<File>>,
    at: u64,
}

impl Read for SharedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = lock(&self.file);
        file.seek(SeekFrom::Start(self.at))?;
        file.read(buffer).inspect(|&count| self.at += count as u64)
    }
}

impl Seek for SharedFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let mut file = lock(&self.file);
        file.seek(SeekFrom::Start(self.at))?;
        file.seek(to).inspect(|&at| self.at = at)
    }
}
