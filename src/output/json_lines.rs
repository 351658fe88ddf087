//! Events as one JSON object per line.

use std::io::{self, BufWriter, Write};

use super::{InstrumentSpans, Writer, write_pooled};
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

    fn write_pooled(&mut self, pooled: &[InstrumentSpans]) -> io::Result<()> {
        write_pooled(&mut self.0, pooled, true)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
