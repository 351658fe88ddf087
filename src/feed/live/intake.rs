//! The one queue that all feeds send to.

use std::time::{Duration, Instant};

use crate::queue::{Receiver, Sender, queue};
use crate::universe::Input;

/// Seconds of the busiest feeds, in inputs.
const ROOM: usize = 2_000_000;
/// A batch takes the room of so many inputs beside its own.
const BATCH_ROOM: usize = 4;

/// A feed that can wait lets the queue get this short first, unless other feeds keep it long.
const SHORT: usize = 20_000;
const PATIENCE: Duration = Duration::from_millis(500);

pub struct Batch {
    pub inputs: Vec<Input>,
    /// When its first frame arrived.
    pub received: Instant,
}

#[derive(Clone)]
pub struct Intake {
    batches: Sender<Batch>,
    room: usize,
}

impl Intake {
    pub(super) fn new() -> (Self, Receiver<Batch>) {
        Self::holding(ROOM)
    }

    pub(super) fn holding(room: usize) -> (Self, Receiver<Batch>) {
        let (batches, receiver) = queue();
        (Self { batches, room }, receiver)
    }

    /// Gives the batch back if the queue is full, unless the feed is one that `can_wait`.
    pub(super) fn send(&self, batch: Batch, can_wait: bool) -> Result<(), Batch> {
        let waiting = self.batches.size();
        if can_wait && waiting > SHORT {
            tokio::task::block_in_place(|| {
                self.batches.wait_briefly_for(SHORT, PATIENCE);
                self.batches.wait_for(self.room);
            });
        } else if !can_wait && waiting > self.room {
            return Err(batch);
        }
        let size = batch.inputs.len() + BATCH_ROOM;
        // With nobody left to receive, the daemon is stopping.
        _ = self.batches.send(batch, size);
        Ok(())
    }
}
