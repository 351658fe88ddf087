//! A queue that knows the size of what it holds, for items of which some are thousands of times larger than others.

use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, RecvTimeoutError};

use crate::lock;

pub struct Sender<T> {
    items: channel::Sender<(T, usize)>,
    load: Arc<Load>,
}

pub struct Receiver<T> {
    items: channel::Receiver<(T, usize)>,
    load: Arc<Load>,
}

/// Nobody takes the items any more.
#[derive(Debug)]
pub struct Closed;

#[derive(Default)]
struct Load {
    state: Mutex<State>,
    has_fallen: Condvar,
}

#[derive(Default)]
struct State {
    size: usize,
    is_closed: bool,
    /// Whether a sender waits. Waking nobody would still cost a system call.
    is_watched: bool,
}

pub fn queue<T>() -> (Sender<T>, Receiver<T>) {
    let ((sender, receiver), load) = (channel::unbounded(), Arc::<Load>::default());
    (Sender { items: sender, load: Arc::clone(&load) }, Receiver { items: receiver, load })
}

impl Load {
    fn change(&self, change: impl FnOnce(&mut State)) {
        let mut state = lock(&self.state);
        change(&mut state);
        if std::mem::take(&mut state.is_watched) {
            self.has_fallen.notify_all();
        }
    }
}

impl<T> Sender<T> {
    /// It never waits: the sender chooses its own bound.
    pub fn send(&self, item: T, size: usize) -> Result<(), Closed> {
        lock(&self.load.state).size += size;
        self.items.send((item, size)).or(Err(Closed))
    }

    pub fn size(&self) -> usize {
        lock(&self.load.state).size
    }

    /// Waits until it holds at most this `size`, or is closed.
    pub fn wait_for(&self, size: usize) {
        self.wait_briefly_for(size, Duration::MAX);
    }

    /// The same, for no longer than `patience`.
    pub fn wait_briefly_for(&self, size: usize, patience: Duration) {
        let is_over = |state: &mut State| {
            let is_over = state.size > size && !state.is_closed;
            state.is_watched |= is_over;
            is_over
        };
        drop(self.load.has_fallen.wait_timeout_while(lock(&self.load.state), patience, is_over));
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        Self { items: self.items.clone(), load: Arc::clone(&self.load) }
    }
}

impl<T> Receiver<T> {
    /// `None` once it is empty and every sender has gone.
    pub fn recv(&self) -> Option<T> {
        self.items.recv().ok().map(|it| self.take_off(it))
    }

    pub fn try_recv(&self) -> Option<T> {
        self.items.try_recv().ok().map(|it| self.take_off(it))
    }

    pub fn recv_deadline(&self, deadline: Instant) -> Result<T, RecvTimeoutError> {
        self.items.recv_deadline(deadline).map(|it| self.take_off(it))
    }

    /// Does `work` on each item until that fails. An item counts until its work is done.
    pub fn serve<E>(self, mut work: impl FnMut(T) -> Result<(), E>) -> Result<(), E> {
        self.items.iter().try_for_each(|(item, size)| self.take_off((work(item), size)))
    }

    fn take_off<U>(&self, (item, size): (U, usize)) -> U {
        self.load.change(|state| state.size -= size);
        item
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        self.load.change(|state| state.is_closed = true);
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    #[test]
    fn a_sender_that_waits_is_never_further_ahead_than_its_bound() {
        let ((sender, receiver), done) = (queue(), &Mutex::new(0));
        thread::scope(|scope| {
            scope.spawn(move || {
                receiver.serve(|size: usize| {
                    thread::yield_now();
                    *lock(done) += size;
                    Ok::<_, Closed>(())
                })
            });
            let mut sent = 0;
            for size in (0..2000).map(|number| number * 7 % 40) {
                sender.send(size, size).unwrap();
                sent += size;
                sender.wait_for(50);
                assert!(sent - *lock(done) <= 50);
            }
            drop(sender);
        });
        assert_eq!(*lock(done), 39_000);
    }

    #[test]
    fn a_wait_ends_with_its_patience_or_with_the_receiver() {
        let (sender, receiver) = queue();
        sender.send((), 9).unwrap();
        sender.wait_briefly_for(8, Duration::from_millis(1));
        assert_eq!(sender.size(), 9);
        thread::spawn(move || drop(receiver));
        sender.wait_for(8);
        assert_eq!(sender.size(), 9);
    }
}
