//! Events as one JSON object per line.

use std::io::{self, BufWriter, Write};

use super::Writer;
use crate::universe::Report;

pub struct JsonLines<W: Write>(BufWriter<W>);

impl<W: Write> JsonLines<W> {
    pub fn new(writer: W) -> Self {
        Self(BufWriter::with_capacity(64 * 1024, writer))
    }

    pub fn get_ref(&self) -> &W {
        self.0.get_ref()
    }
}

impl<W: Write + Send> Writer for JsonLines<W> {
    fn write(&mut self, report: &Report) -> io::Result<()> {
        let Report::Event(event) = report else { return Ok(()) };
        serde_json::to_writer(&mut self.0, event)?;
        self.0.write_all(b"\n")
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
