//! Spaces the requests to one venue, in the order in which they were made.

use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use crate::lock;

#[derive(Debug, Default)]
pub struct Pace {
    /// The symbols of all its feeds that share it just now.
    pub sharing: AtomicUsize,
    queue: tokio::sync::Mutex<()>,
    next: Mutex<Option<Instant>>,
}

impl Pace {
    /// Waits for a turn that is followed by `pause`. Gives up at once if that would be after `deadline`.
    pub async fn turn(&self, pause: Duration, deadline: Instant) -> Option<()> {
        let _first = self.queue.lock().await;
        let next = || *lock(&self.next);
        while let Some(next) = next().filter(|next| *next > Instant::now()) {
            sleep_until(Some(next).filter(|next| *next <= deadline)?).await;
        }
        self.rest(pause);
        Some(())
    }

    /// No request is made for so long.
    pub fn rest(&self, length: Duration) {
        let mut next = lock(&self.next);
        *next = (*next).max(Some(Instant::now() + length));
    }
}
