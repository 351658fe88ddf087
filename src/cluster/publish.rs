//! Sends a source's inputs to the broker, in the place of a local engine.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{panic, thread};

use crossbeam::channel::Receiver;
use tokio::runtime::Runtime;
use tokio::sync::Notify;

use crate::engine::EngineError;
use crate::engine::daemon::{Ending, supervise};
use crate::feed::bus::{Broker, BusError, Publisher, Shape, failed};
use crate::feed::file::FileFeed;
use crate::feed::live::{Batch, FeedList, Feeds};
use crate::metrics::Metrics;
use crate::universe::{ById, Input, Preferences};
use crate::web::LiveView;

/// Within the two minutes for which the broker knows a second try by its id.
const FILE_PATIENCE: Duration = Duration::from_secs(90);
/// Live ticks are gathered for this long, since the broker's cost is by the message.
const GATHERING: Duration = Duration::from_millis(10);
/// At the end, a broker that does not take the last ticks is waited for this long.
const LAST_WAIT: Duration = Duration::from_secs(20);

pub struct Connection {
    runtime: Runtime,
    publisher: Publisher,
}

impl Connection {
    pub fn open(broker: &Broker, shape: Shape, is_live: bool) -> Result<Self, BusError> {
        let runtime = Runtime::new().map_err(failed("start a thread"))?;
        let context = runtime.block_on(broker.connect())?;
        let (_, partitions) = runtime.block_on(shape.ticks(&context))?;
        let patience = if is_live { Duration::MAX } else { FILE_PATIENCE };
        Ok(Self {
            publisher: Publisher::start(runtime.handle(), &context, partitions, patience),
            runtime,
        })
    }

    /// Tells `on_rows` of each batch's ticks. The outer error is the broker's, and the inner the files'.
    pub fn publish_files(
        mut self,
        feed: &mut FileFeed,
        closes_days: bool,
        mut on_rows: impl FnMut(usize),
    ) -> Result<Result<(), EngineError>, BusError> {
        let is_pipe = feed.bytes().is_none();
        let read = feed.read_inputs(&Preferences::default(), &mut |inputs, _| {
            let sent = inputs.into_iter().try_for_each(|input| {
                if let Input::Rows(rows) = &input {
                    on_rows(rows.len());
                }
                self.publisher.take(input)
            });
            // A pipe may go quiet, so nothing of it is kept back.
            let sent = sent.and_then(|()| if is_pipe { self.publisher.flush() } else { Ok(()) });
            if sent.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        // The days of a file that broke off stay open, for the rest of it.
        if read.is_ok() && closes_days {
            _ = self.publisher.end_files();
        }
        self.publisher.finish().map(|()| read.map_err(Into::into))
    }

    /// Runs until a signal, or until no feed is left. The errors are as for files.
    pub fn publish_live(
        self,
        wanted: FeedList,
        view: &Arc<LiveView>,
    ) -> Result<Result<(), EngineError>, BusError> {
        let (Self { runtime, publisher }, (feeds, queue)) =
            (self, Feeds::new(Preferences::default(), None));
        let shared = view.clone();
        let forwarding = thread::spawn(move || forward(&queue, publisher, &shared.metrics));
        let ending = runtime.block_on(supervise(feeds, wanted, view, &Notify::new(), |_, _| ()));
        // Input that has ended by itself is published whole, however long that takes.
        let (is_stopped, ended) = (matches!(ending, Ok(Ending::Stopped)), Instant::now());
        while !(forwarding.is_finished() || is_stopped && ended.elapsed() > LAST_WAIT) {
            thread::sleep(GATHERING);
        }
        let stored = match forwarding.is_finished() {
            true => forwarding.join().unwrap_or_else(|cause| panic::resume_unwind(cause)),
            false => Err(BusError::Untaken),
        };
        // A read of standard input cannot be cancelled.
        runtime.shutdown_background();
        stored.map(|()| ending.map(drop))
    }
}

fn forward(
    queue: &Receiver<Batch>,
    mut publisher: Publisher,
    metrics: &Metrics,
) -> Result<(), BusError> {
    let mut counters = ById::default();
    _ = queue.iter().try_for_each(|first| {
        let deadline = Instant::now() + GATHERING;
        let more = std::iter::from_fn(|| queue.recv_deadline(deadline).ok());
        for batch in [first].into_iter().chain(more) {
            for input in batch.inputs {
                match &input {
                    Input::Join(id, it) => *counters.slot(*id) = Some(metrics.feed(&it.feed).ticks),
                    Input::Tick(id, _) => counters.get(*id).into_iter().for_each(|it| it.inc()),
                    _ => {}
                }
                publisher.take(input)?;
            }
            if Instant::now() >= deadline {
                break;
            }
        }
        publisher.flush()
    });
    publisher.finish()
}
