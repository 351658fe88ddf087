//! Sends a source's inputs to the broker, in the place of a local engine.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{panic, thread};

use async_nats::jetstream::Context;
use tokio::runtime::Runtime;
use tokio::sync::Notify;
use tracing::warn;

use super::checkpoint::Checkpoint;
use super::checkpoint_log;
use super::publishers::Heart;
use super::status_log::{self, StatusLog};
use crate::engine::EngineError;
use crate::engine::daemon::{Chore, Ending, supervise};
use crate::event::Subject;
use crate::feed::bus::{Broker, BusError, Publisher, Shape, existing, failed};
use crate::feed::file::FileFeed;
use crate::feed::live::{Batch, FeedList, Feeds};
use crate::health::Changes;
use crate::market::Symbol;
use crate::metrics::Metrics;
use crate::monitor::StoredExtent;
use crate::queue::Receiver;
use crate::settings::Preferences;
use crate::universe::{ById, Input};
use crate::web::LiveView;

/// Within the two minutes for which the broker knows a second try by its id.
const FILE_PATIENCE: Duration = Duration::from_secs(90);
/// Live ticks are gathered for this long, since the broker's cost is by the message.
const GATHERING: Duration = Duration::from_millis(10);
/// At the end, a broker that does not take the last ticks is waited for this long.
const LAST_WAIT: Duration = Duration::from_secs(20);
/// And so long for the news that a feed has failed.
const STATUS_WAIT: Duration = Duration::from_secs(3);

pub struct Connection {
    runtime: Runtime,
    context: Context,
    shape: Shape,
    partitions: u32,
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
            context,
            shape,
            partitions,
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
        let Self { runtime, context, shape, partitions, publisher } = self;
        let has_history = wanted.iter().any(|(spec, _)| spec.history.is_some());
        let known = has_history.then(|| runtime.block_on(stored_extents(&context, partitions)));
        let known = known.and_then(|it| {
            it.inspect_err(|cause| {
                warn!("{cause}; all history is fetched, and none of it is reported")
            })
            .ok()
        });
        let heart = runtime.block_on(Heart::start(&context, shape, &wanted))?;
        let (feeds, queue) =
            Feeds::new(Preferences::default(), Arc::new(known.unwrap_or_default()));
        let shared = view.clone();
        let forwarding = thread::spawn(move || forward(&queue, publisher, &shared.metrics));
        let ending = runtime.block_on(async {
            let mut said = status_log::latest(&context).await.unwrap_or_default();
            said.retain(|it| {
                it.subject == Subject::Feed && wanted.iter().any(|(spec, _)| spec.name == it.name)
            });
            let (mut changes, (log, logging)) =
                (Changes::after(said), StatusLog::start(&context, shape));
            let chores = move |chore, feeds: &mut Feeds| match chore {
                Chore::CheckHealth => log.append(changes.of_feeds(&feeds.list())),
                Chore::Reload => {
                    warn!("a publisher reads its settings only at its start; restart it")
                }
                Chore::EachMinute | Chore::EachHour => {}
            };
            let never = Notify::new();
            let ending = tokio::select! {
                ending = supervise(feeds, wanted, view, &never, chores) => ending,
                impossible = heart.keep_beating() => match impossible {},
            };
            // A feed that has failed has said so in a status of its own.
            let last_word = async {
                match ending {
                    Ok(Ending::Stopped) => heart.stop().await,
                    Ok(Ending::InputOver) | Err(_) => heart.retire().await,
                }
            };
            _ = tokio::time::timeout(STATUS_WAIT, last_word).await;
            _ = tokio::time::timeout(STATUS_WAIT, logging).await;
            ending
        });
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

/// Of each symbol, as of the workers' last checkpoints. They pass over bars that they have seen since.
async fn stored_extents(
    context: &Context,
    partitions: u32,
) -> Result<HashMap<Symbol, StoredExtent>, BusError> {
    let mut extents = HashMap::new();
    let Some(state) = existing(context, "JW_STATE").await? else { return Ok(extents) };
    for partition in 0..partitions {
        let parts = checkpoint_log::look_at(&state, &partition.to_string()).await?;
        let saved =
            Checkpoint::fold(&parts, |_, _| None).map_err(failed("read the checkpoints"))?.universe;
        extents.extend(
            saved.instruments.into_iter().filter_map(|(symbol, it)| Some((symbol, it.extent()?))),
        );
    }
    Ok(extents)
}

fn forward(
    queue: &Receiver<Batch>,
    mut publisher: Publisher,
    metrics: &Metrics,
) -> Result<(), BusError> {
    let mut counters = ById::default();
    _ = std::iter::from_fn(|| queue.recv()).try_for_each(|first| {
        let deadline = Instant::now() + GATHERING;
        let more = std::iter::from_fn(|| queue.recv_deadline(deadline).ok());
        for batch in [first].into_iter().chain(more) {
            for input in batch.inputs {
                match &input {
                    Input::Join(id, it) => *counters.slot(*id) = Some(metrics.feed(&it.feed)),
                    Input::Tick(id, _) => {
                        counters.get(*id).into_iter().for_each(|it| it.ticks.inc())
                    }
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
