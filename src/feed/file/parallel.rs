//! Works on the items of one stream with several threads, and keeps their order.

use std::sync::{Arc, Mutex};
use std::{io, panic, thread};

use crossbeam::channel;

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
) -> io::Result<impl Iterator<Item = (usize, R)>> {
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
            Some(thread::Builder::new().name(format!("decode-{index}")).spawn(run)?),
        ));
    }
    Ok(claims.into_iter().filter_map(move |index: usize| {
        let (results, thread) = &mut started[index];
        let result = results.recv().ok();
        if result.is_none()
            && let Err(cause) = thread.take()?.join()
        {
            panic::resume_unwind(cause);
        }
        Some((index, result?))
    }))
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
}
