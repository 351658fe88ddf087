//! The one queue that all feeds send to.

use std::thread;
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, Sender, TrySendError};

use crate::universe::Input;

/// Seconds of the busiest feeds, whose frames come in batches.
const QUEUE_BATCHES: usize = 16 * 1024;

/// A feed that can wait lets the queue get this short first, for up to so many milliseconds: its batches are large.
const SHORT_QUEUE: usize = 16;
const MOST_MILLISECONDS: usize = 500;

pub struct Batch {
    pub inputs: Vec<Input>,
    /// When its first frame arrived.
    pub received: Instant,
}

#[derive(Clone)]
pub struct Intake(Sender<Batch>);

impl Intake {
    pub(super) fn new() -> (Self, Receiver<Batch>) {
        Self::holding(QUEUE_BATCHES)
    }

    pub(super) fn holding(batches: usize) -> (Self, Receiver<Batch>) {
        let (sender, receiver) = channel::bounded(batches);
        (Self(sender), receiver)
    }

    /// Gives the batch back if the queue is full, unless the feed is one that `can_wait`.
    pub(super) fn send(&self, batch: Batch, can_wait: bool) -> Result<(), Batch> {
        let is_long = || self.0.len() > SHORT_QUEUE;
        if can_wait && is_long() {
            let pauses = (0..MOST_MILLISECONDS).take_while(|_| is_long());
            tokio::task::block_in_place(|| {
                pauses.for_each(|_| thread::sleep(Duration::from_millis(1)))
            });
        }
        match self.0.try_send(batch) {
            Err(TrySendError::Full(batch)) if can_wait => {
                drop(tokio::task::block_in_place(|| self.0.send(batch)))
            }
            Err(TrySendError::Full(batch)) => return Err(batch),
            // With nobody left to receive, the daemon is stopping.
            Ok(()) | Err(TrySendError::Disconnected(_)) => {}
        }
        Ok(())
    }
}
