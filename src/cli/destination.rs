//! Where a command writes a file of its own making.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;

/// A file, a gzipped file or standard output, whose last bytes are checked as it closes.
pub enum Destination {
    Plain(BufWriter<Box<dyn Write>>),
    Gzip(Box<BufWriter<GzEncoder<File>>>),
}

impl Destination {
    pub fn create(path: &Path) -> io::Result<Self> {
        Ok(if path == Path::new("-") {
            Self::Plain(BufWriter::new(Box::new(io::stdout())))
        } else if path.extension().is_some_and(|extension| extension == "gz") {
            Self::Gzip(Box::new(BufWriter::new(GzEncoder::new(
                File::create(path)?,
                Compression::default(),
            ))))
        } else {
            Self::Plain(BufWriter::new(Box::new(File::create(path)?)))
        })
    }

    pub fn close(self) -> io::Result<()> {
        match self {
            Self::Plain(mut out) => out.flush(),
            Self::Gzip(out) => out.into_inner()?.finish().map(drop),
        }
    }

    fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::Plain(out) => out,
            Self::Gzip(out) => out,
        }
    }
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer().flush()
    }
}
