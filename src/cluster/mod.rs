//! A worker of a cluster on NATS JetStream: it takes its share of the roles, and runs each as a task.

mod alerts;
mod checkpoint;
mod checkpoint_log;
mod event_log;
mod fenced;
mod leases;
mod outbox;
mod owner;
mod partition;
mod progress;
pub mod publish;
mod publishers;
mod requests;
mod shared_mutes;
mod status_log;
mod stream_identity;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_nats::jetstream::Context;
use async_nats::jetstream::stream::Stream;
use futures_util::future::join_all;
use tokio::runtime::{Builder, Handle};
use tokio::task::JoinHandle;
use tracing::{debug, info, warn};

pub use requests::ClusterRequests;

use crate::engine::daemon::signals::{Signal, Signals};
use crate::event::Subject;
use crate::feed::bus::{Broker, BusError, Delivered, LEASE, Purpose, Reader, Shape, failed};
use crate::health::Changes;
use crate::metrics::{ClusterMetrics, FeedMetrics};
use crate::output::LiveOutput;
use crate::settings::Preferences;
use crate::sink::Alerting;
use leases::{Lease, Role};
use publishers::Publishers;
use status_log::StatusLog;

/// How often leases are renewed and shares looked at.
const BEAT: Duration = Duration::from_secs(1);
/// How long a role waits for a message before it sees to other things.
const POLL: Duration = Duration::from_millis(500);

pub struct Worker {
    /// Of the feed, in metrics.
    pub name: String,
    pub broker: Broker,
    pub shape: Shape,
    pub threads: NonZeroUsize,
    pub preferences: Preferences,
    pub alerting: Alerting,
    pub output: Arc<LiveOutput>,
}

/// What every role of this worker shares.
struct WorkerContext {
    name: String,
    /// Unique to this process.
    id: String,
    jetstream: Context,
    ticks: Stream,
    events: Stream,
    state: Stream,
    leases: Stream,
    partitions: u32,
    preferences: Preferences,
    alerting: Alerting,
    output: Arc<LiveOutput>,
    feed: FeedMetrics,
    metrics: ClusterMetrics,
    statuses: StatusLog,
    /// What this worker has last seen of them, for the role of the alerts to take and report.
    publishers: Mutex<Option<Publishers>>,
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
    worker: Arc<WorkerContext>,
    work: Handle,
    held: BTreeMap<Role, Held>,
    last_failure: Option<(Instant, String)>,
    changes: Changes,
}

/// The next message, if one comes within `patience`. A fault only costs a pause, as the reader goes on from its place.
async fn poll(reader: &mut Reader, role: Role, patience: Duration) -> Option<Delivered> {
    match reader.next(patience).await {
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
        let (work, control) = (runtime(self.threads.get())?, runtime(1)?);
        control.block_on(async {
            let mut signals = Signals::listen().map_err(failed("listen for signals"))?;
            let worker = Arc::new(self.join().await?);
            let (output, work) = (Arc::clone(&worker.output), work.handle().clone());
            let mut said = status_log::latest(&worker.jetstream).await.unwrap_or_default();
            // An output's status does not name its worker, so this one cannot say that it works again.
            said.retain(|it| it.subject == Subject::Feed && it.name == worker.name);
            let changes = Changes::after(said);
            tokio::spawn(publishers::watch(Arc::clone(&worker)));
            tokio::spawn(shared_mutes::watch(Arc::clone(&worker)));
            let mut supervisor = Supervisor { worker, work, held: BTreeMap::new(), last_failure: None, changes };
            loop {
                supervisor.beat().await;
                tokio::select! {
                    () = tokio::time::sleep(BEAT) => {}
                    () = output.closed.notified() => break,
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

    async fn join(self) -> Result<WorkerContext, BusError> {
        let Self { name, broker, shape, preferences, alerting, output, .. } = self;
        let (jetstream, view) = (broker.connect().await?, &output.view);
        let (ticks, partitions) = shape.ticks(&jetstream).await?;
        let events = shape.stream(&jetstream, Purpose::Events).await?;
        let state = shape.stream(&jetstream, Purpose::State).await?;
        let leases = shape.stream(&jetstream, Purpose::Leases).await?;
        let (feed, metrics) = (view.metrics.feed(&name), view.metrics.cluster());
        // A worker that cannot reach its broker is down at any hour.
        feed.session_open.set(1);
        view.health.set_feeds(vec![(name.clone(), feed.clone())]);
        let id = format!("{:016x}", rand::random::<u64>());
        info!(worker = id, partitions, "joined the cluster at {broker}");
        Ok(WorkerContext {
            statuses: StatusLog::start(&jetstream, shape).0,
            name,
            id,
            jetstream,
            ticks,
            events,
            state,
            leases,
            partitions,
            preferences,
            alerting,
            output,
            feed,
            metrics,
            publishers: Mutex::default(),
        })
    }
}

impl Supervisor {
    async fn beat(&mut self) {
        self.renew().await;
        let outcome = self.balance().await;
        self.check_health();
        let worker = &self.worker;
        let failure = self.last_failure.clone().filter(|(when, _)| when.elapsed() < LEASE);
        worker.output.view.health.set_problem("roles", failure.map(|(_, words)| words));
        worker.feed.up.set(outcome.is_ok().into());
        match (
            worker
                .output
                .view
                .health
                .set_problem("feeds", outcome.as_ref().err().map(|it| it.to_string())),
            outcome,
        ) {
            (true, Err(cause)) => warn!("{cause}; trying again"),
            (true, Ok(())) => info!("the broker answers"),
            (false, _) => {}
        }
    }

    fn check_health(&mut self) {
        let WorkerContext { name, feed, output, statuses, .. } = &*self.worker;
        output.check();
        // Only a publisher knows whether its market is open.
        let dropping = feed.check_drops(name, false);
        output.view.health.set_problem(
            "drops",
            dropping.as_ref().map(|reason| format!("dropping: {name}: {reason}")),
        );
        statuses.append(self.changes.of_worker(name, dropping, feed));
        statuses.append(self.changes.of_outputs(&output.view.health));
    }

    /// Keeps the roles that are running and whose lease holds.
    async fn renew(&mut self) {
        let (worker, failure) = (&*self.worker, Cell::from_mut(&mut self.last_failure));
        let kept = std::mem::take(&mut self.held).into_iter().map(async |(role, mut held)| {
            if held.task.is_finished() {
                match held.task.await.map_err(failed("go on")).flatten() {
                    Ok(()) => info!(%role, "handed over"),
                    Err(cause) => {
                        worker.metrics.role_failures.inc();
                        warn!(%role, "{cause}; it starts again from its checkpoint");
                        failure.set(Some((Instant::now(), format!("role {role}: {cause}"))));
                    }
                }
                held.lease.give_up(worker).await;
            } else if let Err(cause) = held.lease.renew(worker).await {
                held.task.abort();
                worker.metrics.role_failures.inc();
                warn!(%role, "the lease is lost: {cause}");
                // Its instruments must be out of the view before they can come back.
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
            tokio::join!(leases::census(&self.worker), stream_identity::is_intact(&self.worker));
        if !is_intact? {
            self.held.values().for_each(|held| held.stop.make());
            return Err(BusError::Remade);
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
                && let Ok(lease) = Lease::take(&self.worker, role).await
            {
                unowned -= 1;
                self.held.insert(role, self.start(role, lease));
            }
        }
        self.worker.metrics.workers.set(census.workers as i64);
        self.worker.metrics.unowned.set(unowned as i64);
        Ok(())
    }

    fn start(&self, role: Role, lease: Lease) -> Held {
        let (worker, stop) = (Arc::clone(&self.worker), StopRequest::default());
        let request = stop.clone();
        let task = self.work.spawn(async move {
            match role {
                Role::Partition(number) => owner::own(&worker, number, request).await,
                Role::Alerts => alerts::own(&worker, request).await,
            }
        });
        Held { lease, stop, task }
    }

    async fn leave(mut self) {
        self.worker.output.view.health.set_problem("daemon", Some("stopping".to_owned()));
        self.held.values().for_each(|held| held.stop.make());
        let start = Instant::now();
        while !self.held.is_empty() && start.elapsed() < 2 * LEASE {
            tokio::time::sleep(BEAT / 5).await;
            self.renew().await;
        }
        leases::leave(&self.worker).await;
    }
}
