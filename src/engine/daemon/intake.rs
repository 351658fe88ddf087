//! Takes the feeds' queue to the dispatcher, with the host's time and with each joining instrument's past.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::channel::RecvTimeoutError;
use tracing::error;

use crate::engine::dispatch::Dispatcher;
use crate::feed::live::Batch;
use crate::health::Written;
use crate::market::{Nanos, SECOND, Symbol, Timestamp};
use crate::metrics::FeedDrop;
use crate::queue::Receiver;
use crate::universe::{ById, Input, InstrumentId};
use crate::web::LiveView;

/// Batches that are waiting are sent on as one, up to about so many inputs.
const INPUTS_A_BATCH: usize = 4096;
/// Changes that are due wait this long for a batch. Just after one, they are least likely to hold up another.
const CHANGES_PATIENCE: Duration = Duration::from_millis(2);
/// The state is brought up to date when so many symbols have left, so that their names need not be kept.
const MOST_LEFT: usize = 10_000;
/// The host's time is passed on in steps of this size, since each is a line of a recording.
const HOST_TIME_STEP: Nanos = SECOND;

pub struct Intake<'a> {
    dispatcher: Dispatcher,
    view: &'a LiveView,
    /// The symbol and the feed of each instrument that the state has refused.
    refused: ById<(Symbol, Arc<str>)>,
    /// The symbols that have left since the state's readers were last brought up to date.
    left: HashSet<Symbol>,
    /// The host's time as it was last passed on.
    host_time: Timestamp,
}

impl<'a> Intake<'a> {
    pub fn new(dispatcher: Dispatcher, view: &'a LiveView) -> Self {
        Self {
            dispatcher,
            view,
            refused: ById::default(),
            left: HashSet::new(),
            host_time: Timestamp::MIN,
        }
    }

    /// Runs until every feed has let go of the queue, and then stops the shards.
    pub fn run(mut self, queue: Receiver<Batch>) {
        let (mut was_busy, mut is_busy) = (false, false);
        loop {
            let deadline = self.dispatcher.changes_due + CHANGES_PATIENCE;
            let first = match queue.recv_deadline(deadline) {
                Ok(batch) => Some(batch),
                Err(RecvTimeoutError::Timeout) => None,
                Err(RecvTimeoutError::Disconnected) => break,
            };
            let (received, mut count) = (first.as_ref().map(|batch| batch.received), 0);
            if first.is_some() {
                self.pass_on_host_time();
            }
            for batch in first.into_iter().chain(std::iter::from_fn(|| queue.try_recv())) {
                count += batch.inputs.len();
                batch.inputs.into_iter().for_each(|input| self.take(input));
                if count >= INPUTS_A_BATCH {
                    break;
                }
            }
            let mut sent = if count > 0 { self.dispatcher.flush(received) } else { Ok(()) };
            is_busy |= count > 1;
            if Instant::now() >= self.dispatcher.changes_due {
                if self.dispatcher.ask_for_changes(was_busy) {
                    was_busy = std::mem::take(&mut is_busy);
                    let problem = self.dispatcher.recorder.as_ref().and_then(|it| it.problem());
                    self.view.health.report_problem(Written::Recording, problem);
                }
                sent = self.dispatcher.flush(None);
            }
            if sent.is_err() {
                break;
            }
        }
        self.dispatcher.finish(false);
    }

    fn pass_on_host_time(&mut self) {
        let now = Timestamp::wall();
        if now.distance_to(self.host_time) >= HOST_TIME_STEP {
            self.host_time = now;
            _ = self.dispatcher.push(Input::HostTime(now));
        }
    }

    #[inline]
    fn take(&mut self, input: Input) {
        match &input {
            Input::Tick(id, _) => {
                if let Some((symbol, feed)) = self.refused.get(*id) {
                    self.view.metrics.feed(feed).dropped_of(symbol.as_str(), FeedDrop::LeftOut);
                }
            }
            // A refused instrument has only moved to another connection.
            Input::Join(id, _) if self.refused.get(*id).is_some() => return,
            Input::Join(id, joining) => {
                let (id, feed) = (*id, joining.feed.clone());
                if self.left.contains(&joining.symbol) {
                    self.wait_for_state();
                }
                if let Err((symbol, cause)) = self.dispatcher.push(input) {
                    error!(%symbol, "the symbol is left out: the state file {cause}");
                    *self.refused.slot(id) = Some((symbol, feed));
                }
                return;
            }
            Input::Leave(id) => self.on_leave(*id),
            _ => {}
        }
        _ = self.dispatcher.push(input);
    }

    fn on_leave(&mut self, id: InstrumentId) {
        *self.refused.slot(id) = None;
        self.dispatcher.ask_for_changes_of(id);
        self.left.extend(self.dispatcher.symbol_of(id).cloned());
        if self.left.len() >= MOST_LEFT {
            self.wait_for_state();
        }
    }

    fn wait_for_state(&mut self) {
        self.dispatcher.wait_for_state();
        self.left.clear();
    }
}
