//! One thread to each sink, which empties that sink's queue in order. A dead sink delays only itself.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};
use std::{io, thread};

use backon::{BackoffBuilder, ExponentialBuilder};
use crossbeam::channel::{self, Receiver, Sender};
use tracing::{error, info, warn};

use super::{Refusal, SinkSpec};
use crate::alert::{self, Notice};
use crate::lock;
use crate::market::{Timestamp, nanos};
use crate::metrics::{Delivery, SinkMetrics};
use crate::store::{Fate, QueueLength, Queued, SharedStore, Store, StoreError};

const BACK_OFF: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_millis(250))
    .with_max_delay(Duration::from_secs(15))
    .without_max_times()
    .with_jitter();

const RELOAD_CHECK: Duration = Duration::from_millis(250);

/// The most that one digest stands for.
const DIGEST_NOTICES: u32 = 100_000;

/// The thread ends, after any delivery in hand, when this is dropped.
pub struct DeliveryWorker {
    shared: Arc<Shared>,
    wake: Sender<()>,
}

struct Shared {
    spec: Mutex<Arc<SinkSpec>>,
    metrics: SinkMetrics,
    /// Whether the last try failed.
    is_failing: AtomicBool,
    /// How the last delivery went, if there was one.
    outcome: Mutex<Option<Result<(), String>>>,
    parked: AtomicUsize,
}

impl Shared {
    fn show(&self, length: QueueLength) {
        self.metrics.backlog.set(length.waiting as i64);
        self.metrics.parked.set(length.parked as i64);
    }
}

impl DeliveryWorker {
    pub fn start(
        spec: Arc<SinkSpec>,
        store: &SharedStore,
        metrics: SinkMetrics,
    ) -> io::Result<Self> {
        let ((wake, wakings), spec) = (channel::bounded(1), Mutex::new(spec));
        let shared = Arc::new(Shared {
            spec,
            metrics,
            is_failing: false.into(),
            outcome: None.into(),
            parked: 0.into(),
        });
        let deliveries =
            Deliveries { shared: Arc::downgrade(&shared), store: Arc::downgrade(store) };
        thread::Builder::new()
            .name("delivery".to_owned())
            .spawn(move || deliveries.run(&wakings))?;
        Ok(Self { shared, wake })
    }

    pub fn name(&self) -> Arc<str> {
        Arc::clone(&lock(&self.shared.spec).name)
    }

    pub fn with_spec(self, spec: Arc<SinkSpec>) -> Self {
        *lock(&self.shared.spec) = spec;
        self
    }

    pub fn last_outcome(&self) -> Option<Result<(), String>> {
        lock(&self.shared.outcome).clone()
    }

    /// Says that the queue may have grown.
    pub fn wake(&self, store: &Store) {
        self.shared.show(store.queue_length(&self.name()));
        _ = self.wake.try_send(());
    }

    /// What it has not delivered, in words, if there is any such.
    pub fn shortfall(&self, store: &Store) -> Option<String> {
        let name = self.name();
        let (left, parked) =
            (store.queue_length(&name).waiting, self.shared.parked.load(Ordering::Relaxed));
        let state =
            if self.shared.is_failing.load(Ordering::Relaxed) { "is failing, and " } else { "" };
        (left + parked > 0).then(|| {
            format!("the sink {name} {state}has {left} alerts undelivered and {parked} refused")
        })
    }
}

/// A sink that is gone has no backlog for a rule to watch.
impl Drop for DeliveryWorker {
    fn drop(&mut self) {
        self.shared.show(QueueLength::default());
    }
}

/// It holds the store only while it uses it, so that a hanging receiver does not keep it open.
struct Deliveries {
    shared: Weak<Shared>,
    store: Weak<Mutex<Store>>,
}

impl Deliveries {
    fn run(self, wakings: &Receiver<()>) -> Option<()> {
        let mut delays = BACK_OFF.build();
        loop {
            let shared = self.shared.upgrade()?;
            let spec = Arc::clone(&lock(&shared.spec));
            let next = next_delivery(&lock(&*self.store.upgrade()?), &spec);
            let outcome = match next {
                Ok((queued, _)) if queued.is_empty() => {
                    drop(shared);
                    wakings.recv().ok()?;
                    continue;
                }
                Ok((queued, is_stale)) => self.deliver(&spec, queued, is_stale, &shared),
                Err(cause) => Err((format!("the state file {cause}"), Duration::ZERO)),
            };
            let was_failing = shared.is_failing.swap(outcome.is_err(), Ordering::Relaxed);
            let pause = match outcome {
                Ok(()) => {
                    if was_failing {
                        info!(sink = &*spec.name, "the sink answers again");
                    }
                    delays = BACK_OFF.build();
                    spec.pause()
                }
                Err((words, wait)) => {
                    if !was_failing {
                        warn!(
                            sink = &*spec.name,
                            "{words}; its alerts are kept, and it will be tried again"
                        );
                    }
                    *lock(&shared.outcome) = Some(Err(words));
                    shared.metrics.count(Delivery::Retried, 1);
                    wait.max(spec.pause()).max(delays.next().unwrap_or_default())
                }
            };
            drop(shared);
            // A reload may have corrected the address.
            let until = Instant::now() + pause;
            while Instant::now() < until && Arc::ptr_eq(&spec, &lock(&self.shared.upgrade()?.spec))
            {
                thread::sleep(until.saturating_duration_since(Instant::now()).min(RELOAD_CHECK));
            }
        }
    }

    /// Fails with the cause and the least wait, if the notices are to be tried again.
    fn deliver(
        &self,
        spec: &SinkSpec,
        queued: Vec<Queued>,
        is_stale: bool,
        shared: &Shared,
    ) -> Result<(), (String, Duration)> {
        let notice = |it: Queued| {
            (it.sequence, Notice::of_json(it.json).with_link(spec.public_url.as_ref()))
        };
        let (sequences, mut notices): (Vec<i64>, Vec<Notice>) =
            queued.into_iter().map(notice).unzip();
        if !is_stale {
            notices.truncate((spec.kind.fitting)(&notices));
        }
        let span = [sequences[0], sequences[notices.len() - 1]];
        let sent = match spec.kind.send_digest.filter(|_| is_stale) {
            Some(send_digest) => {
                send_digest(&spec.target, &alert::digest(&notices)).map(|()| Delivery::Summarised)
            }
            None => spec.send(&notices).map(|()| Delivery::Delivered),
        };
        let (result, parked) = match sent {
            Ok(result) => (result, None),
            Err(Refusal::ForNow { words, wait }) => return Err((words, wait)),
            Err(Refusal::ForGood(words)) => {
                error!(
                    sink = &*spec.name,
                    event = notices[0].id,
                    "{words}; the alert is parked until jumpwatch alerts --retry"
                );
                shared.parked.fetch_add(notices.len(), Ordering::Relaxed);
                (Delivery::Parked, Some(words))
            }
        };
        *lock(&shared.outcome) = Some(parked.clone().map_or(Ok(()), Err));
        shared.metrics.count(result, notices.len());
        if let Some(store) = self.store.upgrade() {
            let mut store = lock(&store);
            let fate = if is_stale { Fate::Summarised } else { Fate::Sent };
            store.dequeue(&spec.name, (span, &notices), parked.as_deref().map_or(Ok(fate), Err));
            shared.show(store.queue_length(&spec.name));
        }
        Ok(())
    }
}

/// The notices of the next delivery, and whether they are too old to be sent one by one.
fn next_delivery(store: &Store, spec: &SinkSpec) -> Result<(Vec<Queued>, bool), StoreError> {
    let is_stale = |queued: &Queued| Timestamp::wall().since(queued.since) > nanos(spec.max_age);
    let queued = store.queued(&spec.name, spec.kind.batch)?;
    if spec.kind.send_digest.is_none() || !queued.first().is_some_and(is_stale) {
        return Ok((queued, false));
    }
    let mut stale = store.queued(&spec.name, DIGEST_NOTICES)?;
    stale.truncate(stale.partition_point(is_stale));
    Ok((stale, true))
}
