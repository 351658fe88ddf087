//! A worker of a cluster on NATS JetStream: it takes its share of the roles, and runs each as a task.

mod alerts;
mod chain;
mod leases;
mod lineage;
mod log;
mod owner;
mod partition;
mod saved;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_nats::jetstream::Context;
use async_nats::jetstream::stream::Stream;
use futures_util::future::join_all;
use tokio::runtime::{Builder, Handle};
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tracing::{debug, info, warn};

use crate::alert::Releases;
use crate::config::Options;
use crate::daemon::signals::{Signal, Signals};
use crate::feed::bus::{Broker, BusError, Delivered, LEASE, Purpose, Reader, failed};
use crate::lock;
use crate::metrics::{ClusterMetrics, FeedMetrics};
use crate::pipeline::Report;
use crate::web::Board;
use leases::{Lease, Role};

/// How often leases are renewed and shares looked at.
const BEAT: Duration = Duration::from_secs(1);
/// How long a role waits for a message before it sees to other things.
const POLL: Duration = Duration::from_millis(500);

/// Shows what is new, and says whether anybody still reads it.
pub type Publish = Box<dyn Fn(Vec<Report>) -> std::ops::ControlFlow<()> + Send + Sync>;

pub struct Worker {
    pub name: String,
    pub broker: Broker,
    pub options: Options,
    pub releases: Releases,
    pub board: Arc<Board>,
    pub publish: Publish,
}

/// What every role of this worker shares.
struct Site {
    /// Of the feed, in metrics.
    name: String,
    /// Unique to this process.
    worker: String,
    context: Context,
    ticks: Stream,
    events: Stream,
    state: Stream,
    leases: Stream,
    partitions: u32,
    options: Options,
    releases: Releases,
    board: Arc<Board>,
    feed: FeedMetrics,
    metrics: ClusterMetrics,
    publish: Publish,
    output_closed: Notify,
    last_failure: Mutex<Option<(Instant, String)>>,
}

/// Asks a role to save its place and end.
#[derive(Clone, Default)]
struct StopRequest(Arc<AtomicBool>);

struct Held {
    lease: Lease,
    stop: StopRequest,
    task: JoinHandle<Result<(), BusError>>,
}

struct Supervisor {
    site: Arc<Site>,
    work: Handle,
    held: BTreeMap<Role, Held>,
}

/// The next message, if one comes soon. A fault only costs a pause, as the reader goes on from its place.
async fn poll(reader: &mut Reader, role: Role) -> Option<Delivered> {
    match reader.next(POLL).await {
        Ok(delivered) => delivered,
        Err(cause) => {
            debug!(%role, "{cause}");
            tokio::time::sleep(POLL).await;
            None
        }
    }
}

impl StopRequest {
    fn make(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    fn is_made(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

impl Site {
    fn show(&self, news: Vec<Report>) {
        news.iter().for_each(|report| self.board.take(report));
        if !news.is_empty() && (self.publish)(news).is_break() {
            self.output_closed.notify_one();
        }
    }
}

impl Worker {
    /// Runs until a signal, and then hands its roles over.
    pub fn run(self) -> Result<(), BusError> {
        // The roles get threads of their own, so that no amount of work delays a renewal.
        let runtime = |threads| {
            Builder::new_multi_thread()
                .worker_threads(threads)
                .enable_all()
                .build()
                .map_err(failed("start a thread"))
        };
        let (work, control) = (runtime(self.options.shards().get())?, runtime(1)?);
        control.block_on(async {
            let mut signals = Signals::listen().map_err(failed("listen for signals"))?;
            let site = Arc::new(self.join().await?);
            let mut supervisor = Supervisor { site: Arc::clone(&site), work: work.handle().clone(), held: BTreeMap::new() };
            loop {
                supervisor.beat().await;
                tokio::select! {
                    () = tokio::time::sleep(BEAT) => {}
                    () = site.output_closed.notified() => break,
                    signal = signals.next() => match signal {
                        Signal::Stop => break,
                        Signal::Reload => warn!("a worker reads its settings only at its start; restart it"),
                    },
                }
            }
            supervisor.leave().await;
            Ok(())
        })
    }

    async fn join(self) -> Result<Site, BusError> {
        let Self { name, broker, options, releases, board, publish } = self;
        let (context, shape) = (broker.connect().await?, options.shape());
        let (ticks, partitions) = shape.ticks(&context).await?;
        let events = shape.stream(&context, Purpose::Events).await?;
        let state = shape.stream(&context, Purpose::State).await?;
        let leases = shape.stream(&context, Purpose::Leases).await?;
        let (worker, feed, metrics) = (
            format!("{:016x}", rand::random::<u64>()),
            board.metrics.feed(&name),
            board.metrics.cluster(),
        );
        // A worker that cannot reach its broker is down at any hour.
        feed.session_open.set(1);
        board.set_feeds(vec![(name.clone(), feed.clone())]);
        info!(worker, partitions, "joined the cluster at {broker}");
        Ok(Site {
            name,
            worker,
            context,
            ticks,
            events,
            state,
            leases,
            partitions,
            options,
            releases,
            board,
            feed,
            metrics,
            publish,
            output_closed: Notify::new(),
            last_failure: Mutex::default(),
        })
    }
}

impl Supervisor {
    async fn beat(&mut self) {
        self.renew().await;
        let outcome = self.balance().await;
        let site = &self.site;
        let failure = lock(&site.last_failure).clone().filter(|(when, _)| when.elapsed() < LEASE);
        site.board.set_problem("roles", failure.map(|(_, words)| words));
        site.feed.up.set(outcome.is_ok().into());
        match (site.board.set_problem("feeds", outcome.clone().err().map(|cause| cause.0)), outcome)
        {
            (true, Err(cause)) => warn!("{cause}; trying again"),
            (true, Ok(())) => info!("the broker answers"),
            (false, _) => {}
        }
    }

    /// Keeps the roles that are running and whose lease holds.
    async fn renew(&mut self) {
        let site = &*self.site;
        let kept = std::mem::take(&mut self.held).into_iter().map(async |(role, mut held)| {
            if held.task.is_finished() {
                match held.task.await.map_err(failed("go on")).flatten() {
                    Ok(()) => info!(%role, "handed over"),
                    Err(cause) => {
                        site.metrics.role_failures.inc();
                        warn!(%role, "{cause}; it starts again from its checkpoint");
                        *lock(&site.last_failure) =
                            Some((Instant::now(), format!("role {role}: {cause}")));
                    }
                }
                held.lease.give_up(site).await;
            } else if let Err(cause) = held.lease.renew(site).await {
                held.task.abort();
                site.metrics.role_failures.inc();
                warn!(%role, "the lease is lost: {cause}");
                // Its instruments must be off the board before they can come back.
                _ = held.task.await;
            } else {
                return Some((role, held));
            }
            None
        });
        self.held = join_all(kept).await.into_iter().flatten().collect();
    }

    /// Takes free roles up to this worker's share, and asks those beyond it to end.
    async fn balance(&mut self) -> Result<(), BusError> {
        let (census, is_intact) =
            tokio::join!(leases::census(&self.site), lineage::is_intact(&self.site));
        if !is_intact? {
            self.held.values().for_each(|held| held.stop.make());
            return Err(BusError(lineage::BROKEN.to_owned()));
        }
        let census = census?;
        let mut unowned = census.free.len();
        self.held
            .values()
            .filter(|held| !held.stop.is_made())
            .skip(census.share)
            .for_each(|held| held.stop.make());
        for role in census.free {
            if self.held.len() < census.share
                && !self.held.contains_key(&role)
                && let Ok(lease) = Lease::take(&self.site, role).await
            {
                unowned -= 1;
                self.held.insert(role, self.start(role, lease));
            }
        }
        self.site.metrics.workers.set(census.workers as i64);
        self.site.metrics.unowned.set(unowned as i64);
        Ok(())
    }

    fn start(&self, role: Role, lease: Lease) -> Held {
        let (site, stop) = (Arc::clone(&self.site), StopRequest::default());
        let request = stop.clone();
        let task = self.work.spawn(async move {
            match role {
                Role::Partition(number) => owner::own(&site, number, request).await,
                Role::Alerts => alerts::own(&site, request).await,
            }
        });
        Held { lease, stop, task }
    }

    async fn leave(mut self) {
        self.site.board.set_problem("daemon", Some("stopping".to_owned()));
        self.held.values().for_each(|held| held.stop.make());
        let start = Instant::now();
        while !self.held.is_empty() && start.elapsed() < 2 * LEASE {
            tokio::time::sleep(BEAT / 5).await;
            self.renew().await;
        }
        leases::leave(&self.site).await;
    }
}
