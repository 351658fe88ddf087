//! Judges days by those in the state. A replay has helpers, who do that while earlier days are being committed.

use std::collections::VecDeque;
use std::sync::Mutex;

use crossbeam::channel::{self, Receiver};
use rayon::ScopeFifo;
use rustc_hash::FxHashSet;

use super::state_writer::{DueDay, JudgedDay, StateWriter};
use crate::market::Symbol;
use crate::store::{StateReader, StoreError};
use crate::universe::Report;

/// Some reports, and the day that follows them.
pub(super) type Part = (Vec<Report>, Option<JudgedDay>);

type Judged = Result<Option<JudgedDay>, StoreError>;

/// Days of different instruments, each with the reports before it.
pub(super) struct Judging<'a, 'scope> {
    writer: &'scope StateWriter<'scope>,
    /// Other threads, and the connection by which they read while a commit has the store.
    helpers: Option<(&'a ScopeFifo<'scope>, &'scope Mutex<StateReader>)>,
    days: VecDeque<(Vec<Report>, Symbol, Receiver<Judged>)>,
    symbols: FxHashSet<Symbol>,
}

impl<'a, 'scope> Judging<'a, 'scope> {
    pub fn new(
        writer: &'scope StateWriter<'scope>,
        helpers: Option<(&'a ScopeFifo<'scope>, &'scope Mutex<StateReader>)>,
    ) -> Self {
        Self { writer, helpers, days: VecDeque::new(), symbols: FxHashSet::default() }
    }

    pub fn len(&self) -> usize {
        self.days.len()
    }

    pub fn has(&self, symbol: &Symbol) -> bool {
        self.symbols.contains(symbol)
    }

    pub fn push(&mut self, before: Vec<Report>, day: DueDay) {
        let (writer, symbol) = (self.writer, day.symbol().clone());
        let (sender, judged) = channel::bounded(1);
        // One instrument's days come one at a time, and gain nothing from another thread.
        match self.helpers.filter(|_| !self.days.is_empty()) {
            Some((scope, reader)) => {
                scope.spawn_fifo(move |_| _ = sender.send(writer.judge(day, Some(reader))))
            }
            None => _ = sender.send(writer.judge(day, None)),
        }
        self.symbols.insert(symbol.clone());
        self.days.push_back((before, symbol, judged));
    }

    /// Waits for up to `count` of the oldest.
    pub fn take(&mut self, count: usize) -> Result<Vec<Part>, StoreError> {
        let part = |(before, symbol, judged): (_, _, Receiver<Judged>)| {
            self.symbols.remove(&symbol);
            Ok((before, judged.recv().expect("a panic ends the process")?))
        };
        self.days.drain(..count.min(self.days.len())).map(part).collect()
    }
}
