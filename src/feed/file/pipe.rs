//! Lets code that writes or sends, on a thread of its own, be read from.

use std::io::{self, BufWriter, Cursor, Read, Write};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;
use std::thread;

use crossbeam::channel::{self, IntoIter};

use super::bytes::Reader;

const THREAD: &str = "unpack";
const BLOCK_BYTES: usize = 128 * 1024;

pub type Emit<'a, T> = dyn FnMut(T) -> io::Result<()> + 'a;

pub type Out<'a, 'b> = BufWriter<Sending<'a, 'b>>;

pub struct Sending<'a, 'b>(&'a mut Emit<'b, Vec<u8>>);

impl Write for Sending<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0(bytes.to_vec()).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Pipe {
    blocks: IntoIter<io::Result<Vec<u8>>>,
    current: Cursor<Vec<u8>>,
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.position() == self.current.get_ref().len() as u64 {
            let Some(block) = self.blocks.next() else { return Ok(0) };
            self.current = Cursor::new(block?);
        }
        self.current.read(buffer)
    }
}

/// What `write` writes, and then its error. It is stopped when the reader is dropped.
pub fn written_by(
    write: impl FnOnce(&mut Out) -> io::Result<()> + Send + 'static,
) -> io::Result<Reader> {
    let blocks = sent_by(|send| {
        let mut out = BufWriter::with_capacity(BLOCK_BYTES, Sending(send));
        let written = write(&mut out);
        out.flush().and(written)
    })?;
    Ok(Box::new(Pipe { blocks, current: Cursor::default() }))
}

/// What `produce` sends, and then its error. It is stopped when the items are dropped.
pub fn sent_by<T: Send + 'static>(
    produce: impl FnOnce(&mut Emit<'_, T>) -> io::Result<()> + Send + 'static,
) -> io::Result<IntoIter<io::Result<T>>> {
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
    let (sender, items) = channel::bounded(8);
    thread::Builder::new().name(THREAD.into()).spawn(move || {
        let mut send = |item| sender.send(Ok(item)).or(Err(io::ErrorKind::BrokenPipe.into()));
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| produce(&mut send)))
            .unwrap_or_else(|_| Err(io::Error::other("its contents contradict themselves")));
        if let Err(error) = outcome {
            _ = sender.send(Err(error));
        }
    })?;
    Ok(items.into_iter())
}
