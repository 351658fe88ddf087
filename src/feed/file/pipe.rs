//! Lets code that writes, on a thread of its own, be read from.

use std::io::{self, BufWriter, Cursor, Read, Write};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;
use std::thread;

use crossbeam::channel::{self, Receiver, Sender};

use super::bytes::Reader;

const THREAD: &str = "unpack";
const PIECE_BYTES: usize = 128 * 1024;

pub type Out = BufWriter<Pieces>;

pub struct Pieces(Sender<io::Result<Vec<u8>>>);

impl Write for Pieces {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.send(Ok(bytes.to_vec())).or(Err(io::ErrorKind::BrokenPipe))?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Pipe {
    pieces: Receiver<io::Result<Vec<u8>>>,
    current: Cursor<Vec<u8>>,
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.position() == self.current.get_ref().len() as u64 {
            let Ok(piece) = self.pieces.recv() else { return Ok(0) };
            self.current = Cursor::new(piece?);
        }
        self.current.read(buffer)
    }
}

/// What `write` writes, and then its error. It is stopped when the reader is dropped.
pub fn written_by(
    write: impl FnOnce(&mut Out) -> io::Result<()> + Send + 'static,
) -> io::Result<Reader> {
    // The decoders of binary formats can panic on a damaged file, which is then just damaged.
    static QUIET: Once = Once::new();
    QUIET.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if cfg!(fuzzing) || thread::current().name() != Some(THREAD) {
                usual(panic);
            }
        }));
    });
    let (sender, pieces) = channel::bounded(8);
    thread::Builder::new().name(THREAD.into()).spawn(move || {
        let mut out = BufWriter::with_capacity(PIECE_BYTES, Pieces(sender.clone()));
        let written = panic::catch_unwind(AssertUnwindSafe(|| write(&mut out)))
            .unwrap_or_else(|_| Err(io::Error::other("its contents contradict themselves")));
        if let Err(error) = out.flush().and(written) {
            _ = sender.send(Err(error));
        }
    })?;
    Ok(Box::new(Pipe { pieces, current: Cursor::default() }))
}
