//! Works on the items of one stream with several threads, and keeps their order.

use std::sync::{Arc, Mutex};
use std::{panic, thread};

use crossbeam::channel;

use super::ReadError;
use crate::lock;

/// Results that each thread may be ahead.
const AHEAD: usize = 4;

/// Each item's result, with the index of the worker that made it.
///
/// A worker takes its own next item, so that the bytes it has read are still in its cache. The
/// threads are not waited for when the results are dropped, as one may be waiting for a pipe.
pub fn map_in_order<T: 'static, R: Send + 'static>(
    items: impl Iterator<Item = T> + Send + 'static,
    workers: impl Iterator<Item = impl FnMut(T) -> R + Send + 'static>,
) -> Result<impl Iterator<Item = (usize, R)>, ReadError> {
    let (claim, claims) = channel::unbounded();
    let items = Arc::new(Mutex::new(items.fuse()));
    let mut started = Vec::new();
    for (index, mut work) in workers.enumerate() {
        let (items, claim, (sender, results)) =
            (Arc::clone(&items), claim.clone(), channel::bounded(AHEAD));
        let next = move || lock(&items).next().filter(|_| claim.send(index).is_ok());
        let run = move || {
            std::iter::from_fn(next).try_for_each(|item| sender.send(work(item)).map_err(drop))
        };
        started.push((
            results,
            Some(
                thread::Builder::new()
                    .name(format!("decode-{index}"))
                    .spawn(run)
                    .map_err(ReadError::Thread)?,
            ),
        ));
    }
    Ok(std::iter::from_fn(move || {
        let claimed = claims.recv().ok();
        let result = claimed.and_then(|index: usize| Some((index, started[index].0.recv().ok()?)));
        // A thread that has panicked must not pass for the end of the items.
        let ended = claimed.map_or(0..started.len(), |index| index..index + 1);
        if result.is_none() {
            for thread in started[ended].iter_mut().filter_map(|(_, thread)| thread.take()) {
                _ = thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
            }
        }
        result
    }))
}

/// Makes the `items` on a thread of their own, as inflating costs more than parsing.
pub fn read_ahead<T: Send + 'static>(
    items: impl Iterator<Item = T> + Send + 'static,
) -> Result<impl Iterator<Item = T>, ReadError> {
    Ok(map_in_order(items, [|item| item].into_iter())?.map(|(_, item)| item))
}

#[cfg(test)]
mod tests {
    #[test]
    fn results_come_in_the_order_of_the_items() {
        let slow_at_times = |_| {
            |item: u64| {
                std::thread::sleep(std::time::Duration::from_micros(item % 7 * 30));
                item * 2
            }
        };
        let results = super::map_in_order(0..500, (0..4).map(slow_at_times)).unwrap();
        assert!(results.map(|(_, result)| result).eq((0..1000).step_by(2)));
    }

    #[test]
    #[should_panic = "the reader broke"]
    fn a_panic_while_reading_is_not_the_end_of_the_items() {
        let items = (0..9).inspect(|item| assert!(*item < 5, "the reader broke"));
        super::read_ahead(items).unwrap().for_each(drop);
    }
}
