//! Serves the sinks from a state's outbox, on the thread that owns that state.

use std::time::{Duration, Instant};

use crate::sink::{Attempt, Deliveries};
use crate::store::Store;

/// While sinks are being drained, their progress is looked at so often.
const DRAIN_STEP: Duration = Duration::from_millis(10);

/// Takes what an `attempt` has dealt with off its queue.
pub(super) fn on_attempt(attempt: Attempt, deliveries: &mut Deliveries, store: &mut Store) {
    if let Some(dealt) = deliveries.on_attempt(attempt) {
        store.dequeue(&dealt);
    }
}

/// Waits until each queue is empty, or all have been stuck for `patience`, or `limit` is over.
/// Gives a line for each sink that has alerts left, or has parked some.
pub(super) fn drain(
    deliveries: &mut Deliveries,
    store: &mut Store,
    patience: Duration,
    limit: Duration,
) -> Vec<String> {
    let start = Instant::now();
    let mut last_progress = start;
    let mut backlog = deliveries.backlog(store);
    while backlog > 0 && start.elapsed() < limit && last_progress.elapsed() < patience {
        deliveries.dispatch(store);
        if let Ok(attempt) = deliveries.attempts.recv_timeout(DRAIN_STEP) {
            on_attempt(attempt, deliveries, store);
        }
        let before = std::mem::replace(&mut backlog, deliveries.backlog(store));
        if backlog < before {
            last_progress = Instant::now();
        }
    }
    deliveries.shortfalls(store)
}
