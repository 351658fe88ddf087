//! Writes by a thread of its own, so that a pipe which nobody reads holds up nothing else.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Sender};

use crate::lock;

/// A write that takes longer is a problem.
const STUCK: Duration = Duration::from_secs(5);
/// At the end, a reader that takes nothing for this long is not waited for.
const PATIENCE: Duration = Duration::from_secs(4);

pub struct Queued<T> {
    queue: Sender<T>,
    progress: Arc<Progress>,
}

#[derive(Default)]
struct Progress {
    unwritten: AtomicUsize,
    /// When the write in hand began.
    busy_since: Mutex<Option<Instant>>,
    failure: Mutex<Option<String>>,
}

impl<T: Send + 'static> Queued<T> {
    /// `write` gives the words of any failure.
    pub fn start(room: usize, mut write: impl FnMut(T) -> Option<String> + Send + 'static) -> Self {
        let ((queue, items), progress) = (channel::bounded(room), Arc::<Progress>::default());
        let shared = Arc::clone(&progress);
        thread::spawn(move || {
            for item in items {
                *lock(&shared.busy_since) = Some(Instant::now());
                let failure = write(item);
                (*lock(&shared.failure), *lock(&shared.busy_since)) = (failure, None);
                shared.unwritten.fetch_sub(1, Ordering::AcqRel);
            }
        });
        Self { queue, progress }
    }

    /// Waits for room up to `patience` since the reader last took something. Says whether there was any.
    pub fn send(&self, item: T, patience: Duration) -> bool {
        self.progress.unwritten.fetch_add(1, Ordering::AcqRel);
        let is_sent =
            self.queue.send_timeout(item, patience.saturating_sub(self.busy_for())).is_ok();
        self.progress.unwritten.fetch_sub((!is_sent).into(), Ordering::AcqRel);
        is_sent
    }

    /// What is wrong with writing to `place`.
    pub fn problem(&self, place: &str) -> Option<String> {
        let stuck = (self.busy_for() > STUCK).then(|| format!("{place} is not being read"));
        stuck.or_else(|| lock(&self.progress.failure).clone())
    }

    /// Waits for as long as the reader keeps reading, and says whether all is written.
    pub fn flush(&self) -> bool {
        while self.progress.unwritten.load(Ordering::Acquire) > 0 {
            if self.busy_for() > PATIENCE {
                return false;
            }
            thread::sleep(Duration::from_millis(2));
        }
        true
    }

    fn busy_for(&self) -> Duration {
        lock(&self.progress.busy_since).map_or(Duration::ZERO, |since| since.elapsed())
    }
}
