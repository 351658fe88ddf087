//! Publishes live feeds, with their gaps and clocks.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{panic, thread};

use crossbeam::channel::Receiver;
use tokio::runtime::Runtime;
use tracing::{error, info};

use super::preamble;
use crate::cli::failure::Failure;
use crate::cli::output::serve;
use crate::cli::run::ready_feeds;
use crate::config::Options;
use crate::daemon::signals::{Signal, Signals};
use crate::daemon::{FeedList, status};
use crate::event::GapCause;
use crate::feed::bus::wire::Record;
use crate::feed::bus::{Publisher, Stopped};
use crate::feed::live::{Batch, Feed, Feeds, Intake, Registry};
use crate::feed::{Group, Message};
use crate::market::{SECOND, Timestamp};
use crate::metrics::Metrics;
use crate::web::Board;

/// Ticks are gathered for this long, since the broker's cost is by the message.
const GATHERING: Duration = Duration::from_millis(10);
/// At the end, a broker that does not take the last ticks is waited for this long.
const LAST_WAIT: Duration = Duration::from_secs(20);

pub fn publish(
    runtime: &Runtime,
    options: &Options,
    start: impl FnOnce() -> Result<Publisher, Failure>,
) -> Result<(), Failure> {
    let (wanted, publisher) = (ready_feeds(options)?, start()?);
    let served = options.listen.map(|address| serve(address, options)).transpose()?;
    served.iter().for_each(|(_, address)| info!("listening on http://{address}"));
    let board = served.map_or_else(|| Arc::new(Board::new(Metrics::new(0))), |(board, _)| board);
    let ((intake, queue), registry) = (Intake::new(), Registry::default());
    let forwarder = Forwarder {
        publisher,
        registry: registry.clone(),
        feeds: Vec::new(),
        sources: HashMap::new(),
    };
    let forwarding = thread::spawn(move || forwarder.run(&queue));
    let supervised = runtime.block_on(supervise(Feeds::new(registry, intake), wanted, &board));
    let ended = Instant::now();
    while !forwarding.is_finished() {
        // Input that has ended by itself is published whole, however long that takes.
        if matches!(supervised, Ok(Signalled(true))) && ended.elapsed() > LAST_WAIT {
            return Err(Failure::Failed("the broker did not take the last ticks".to_owned()));
        }
        thread::sleep(GATHERING);
    }
    supervised.and(forwarding.join().unwrap_or_else(|cause| panic::resume_unwind(cause)))
}

struct Signalled(bool);

async fn supervise(
    mut feeds: Feeds,
    wanted: FeedList,
    board: &Board,
) -> Result<Signalled, Failure> {
    let mut signals = Signals::listen()
        .map_err(|cause| Failure::Failed(format!("cannot listen for signals: {cause}")))?;
    feeds.follow(wanted, &board.metrics);
    let (mut refreshes, mut failure) = (tokio::time::interval(Duration::from_millis(250)), None);
    let outcome = loop {
        tokio::select! {
            signal = signals.next() => if let Signal::Stop = signal { break Ok(Signalled(true)) },
            end = feeds.next_end() => match end {
                Some(end) => failure = end.err().inspect(|cause| error!("{cause}")).or(failure),
                None => break failure.map_or(Ok(Signalled(false)), |cause| Err(Failure::Failed(cause))),
            },
            _ = refreshes.tick() => status::refresh(&feeds.list(), board),
        }
    };
    feeds.stop().await;
    outcome
}

struct Forwarder {
    publisher: Publisher,
    registry: Registry,
    /// By instrument.
    feeds: Vec<Arc<Feed>>,
    /// Each connection's source, and the last time that it has sent.
    sources: HashMap<Group, (usize, Timestamp)>,
}

impl Forwarder {
    fn run(mut self, queue: &Receiver<Batch>) -> Result<(), Failure> {
        _ = queue.iter().try_for_each(|first| {
            let deadline = Instant::now() + GATHERING;
            let more = std::iter::from_fn(|| queue.recv_deadline(deadline).ok());
            for batch in [first].into_iter().chain(more) {
                batch.messages.into_iter().try_for_each(|message| self.forward(message))?;
                if Instant::now() >= deadline {
                    break;
                }
            }
            self.publisher.flush()
        });
        Ok(self.publisher.finish()?)
    }

    fn forward(&mut self, message: Message) -> Result<(), Stopped> {
        match message {
            Message::Tick(id, tick) => {
                self.feeds[id as usize].metrics.ticks.inc();
                self.publisher.push(id, |place| Record::Tick(place, tick))
            }
            Message::Gap(id, cause) => self.publisher.push(id, |place| Record::Gap(place, cause)),
            Message::Join(id, group) => {
                for (symbol, feed) in self.registry.since(self.publisher.instruments()) {
                    let unjoined =
                        self.publisher.source(preamble(String::new(), &feed.spec.calendar, None));
                    self.publisher.add(symbol, unjoined);
                    self.feeds.push(feed);
                }
                let spec = &self.feeds[id as usize].spec;
                // Two publishers of one venue differ in their symbols, and must not share a clock.
                let name = || format!("{}/{}", spec.name, self.registry.since(id)[0].0.as_str());
                let source = match self.sources.get(&group) {
                    Some(&(source, _)) => source,
                    None => self.publisher.source(preamble(name(), &spec.calendar, None)),
                };
                self.sources.entry(group).or_insert((source, Timestamp::MIN));
                self.publisher.move_to(id, source)?;
                // Whatever was published before this process began is not followed on from.
                self.publisher.push(id, |place| Record::Gap(place, GapCause::Restart))
            }
            Message::Clock(group, now) => {
                if let Some((source, sent)) = self
                    .sources
                    .get_mut(&group)
                    .filter(|(_, sent)| now.as_nanos() / SECOND > sent.as_nanos() / SECOND)
                {
                    *sent = now;
                    self.publisher.broadcast(*source, &Record::Clock(now));
                }
                Ok(())
            }
        }
    }
}
