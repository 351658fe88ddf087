//! Heartbeats, by which the workers know that a live feed's publisher is still there.
//!
//! A publisher says in a `status` when its feed fails, but nobody else would notice that it has died.
//! Its ticks are no sign, since a market that is shut has none. The heartbeats are JSON, on the stream
//! of the state, and released forms must stay readable.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::jetstream::Context;
use async_nats::jetstream::stream::Stream;
use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};
use tracing::{debug, info, warn};

use super::{BEAT, WorkerContext};
use crate::event::Health;
use crate::feed::bus::{BusError, Purpose, Shape, failed, last_on};
use crate::feed::live::FeedList;
use crate::{lock, timer};

const SUBJECTS: &str = "jw.state.publishers";
const BEAT_INTERVAL: Duration = Duration::from_secs(2);
/// A publisher is down once it has not been heard for this long, which leaves time for a restart.
const LONGEST_PAUSE: Duration = Duration::from_secs(20);
/// One that was stopped on purpose and has not come back within this time has been retired.
const RETIRED_AFTER: Duration = Duration::from_secs(3600);
/// A heartbeat has at most so many symbols, since it is sent so often.
const MOST_SYMBOLS: usize = 32;
/// A status names so many of those.
const MOST_NAMED: usize = 3;

#[derive(Clone, Serialize, Deserialize)]
struct Heartbeat {
    feed: String,
    /// The first of its symbols in their order, which tell it from another publisher of a feed with the same name.
    symbols: Vec<String>,
    /// Whether a signal has stopped the publisher.
    is_stopped: bool,
}

/// A publisher's side: the heartbeat of each of its feeds, with all of that feed's symbols.
pub struct Heart {
    context: Context,
    state: Stream,
    feeds: Vec<(Heartbeat, Vec<String>)>,
}

/// A worker's side: the latest heartbeat on each subject.
#[derive(Clone, Default)]
pub struct Publishers(BTreeMap<String, Heard>);

#[derive(Clone)]
struct Heard {
    heartbeat: Heartbeat,
    /// Its number in the stream, and when this worker first saw that.
    sequence: u64,
    at: Instant,
    /// Whether the worker has seen an earlier one, and so knows that this one is fresh.
    has_beaten: bool,
}

/// Shows the publishers in a worker's `/readyz` and metrics. It runs beside the renewal of the leases, which a slow answer here must not delay.
pub(super) async fn watch(worker: Arc<WorkerContext>) {
    let mut publishers = Publishers::default();
    loop {
        tokio::time::sleep(BEAT).await;
        if let Err(cause) = publishers.refresh(&worker.state).await {
            debug!("{cause}");
            continue;
        }
        let mut problems = Vec::new();
        let health = publishers.health();
        let mut states = Vec::new();
        for (feed, health) in &health {
            let reason = health.as_ref().filter(|(state, _)| *state == Health::Down);
            problems.extend(reason.map(|(_, reason)| format!("no publisher: {feed}: {reason}")));
            states.push((*feed, reason.is_none()));
        }
        worker.metrics.set_publishers(&states);
        let problem = (!problems.is_empty()).then(|| problems.join("\n"));
        if worker.output.view.health.set_problem("publishers", problem.clone()) {
            match problem {
                Some(problem) => warn!("{problem}"),
                None => info!("no publisher is missed any more"),
            }
        }
        *lock(&worker.publishers) = Some(publishers.clone());
    }
}

impl Heartbeat {
    fn subject(&self) -> String {
        let name = format!("{}/{}", self.feed, self.symbols.join(","));
        format!("{SUBJECTS}.{:08x}", crc32fast::hash(name.as_bytes()))
    }
}

/// The latest heartbeat on each subject, with that subject and its number.
async fn read_all(state: &Stream) -> Result<Vec<(String, Heartbeat, u64)>, BusError> {
    let listed = async {
        let subjects = state.info_with_subjects(format!("{SUBJECTS}.*")).await?;
        subjects.map_ok(|(subject, _)| subject).try_collect().await
    };
    let subjects: Vec<String> = listed.await.map_err(failed("list the publishers"))?;
    let mut all = Vec::new();
    for subject in subjects {
        if let Some(message) = last_on(state, &subject).await?
            && let Ok(heartbeat) = serde_json::from_slice(&message.payload)
        {
            all.push((subject, heartbeat, message.sequence));
        }
    }
    Ok(all)
}

async fn remove(state: &Stream, subject: String) -> Result<(), BusError> {
    state.purge().filter(subject).await.map(drop).map_err(failed("remove a heartbeat"))
}

impl Heart {
    /// Takes the place of any earlier publisher of these `feeds` that had some of the same symbols.
    pub async fn start(
        context: &Context,
        shape: Shape,
        feeds: &FeedList,
    ) -> Result<Self, BusError> {
        let state = shape.stream(context, Purpose::State).await?;
        let mut heart = Self { context: context.clone(), state, feeds: Vec::new() };
        for (spec, symbols) in feeds {
            let mut first = symbols.clone();
            first.sort();
            first.truncate(MOST_SYMBOLS);
            let heartbeat =
                Heartbeat { feed: spec.name.clone(), symbols: first, is_stopped: false };
            heart.feeds.push((heartbeat, symbols.clone()));
        }
        let earlier = read_all(&heart.state).await?;
        heart.beat(false).await?;
        for (subject, earlier, _) in earlier {
            let succeeds = |(own, symbols): &(Heartbeat, Vec<String>)| {
                own.feed == earlier.feed && earlier.symbols.iter().any(|it| symbols.contains(it))
            };
            let is_own = heart.feeds.iter().any(|(own, _)| own.subject() == subject);
            if !is_own && heart.feeds.iter().any(succeeds) {
                remove(&heart.state, subject).await?;
            }
        }
        Ok(heart)
    }

    /// Beats until it is dropped. A broker that is away is reported where the ticks are published.
    pub async fn keep_beating(&self) -> std::convert::Infallible {
        loop {
            tokio::time::sleep(BEAT_INTERVAL).await;
            if let Err(cause) = self.beat(false).await {
                debug!("{cause}");
            }
        }
    }

    /// Says that a signal has stopped the publisher. It is still missed, unless it is back soon.
    pub async fn stop(&self) -> Result<(), BusError> {
        self.beat(true).await
    }

    /// Says that the input is over, so that nobody misses the publisher.
    pub async fn retire(&self) -> Result<(), BusError> {
        for (heartbeat, _) in &self.feeds {
            remove(&self.state, heartbeat.subject()).await?;
        }
        Ok(())
    }

    async fn beat(&self, is_stopped: bool) -> Result<(), BusError> {
        for (heartbeat, _) in &self.feeds {
            let json = serde_json::to_vec(&Heartbeat { is_stopped, ..heartbeat.clone() });
            let json = json.expect("its keys are text").into();
            let stored = async { self.context.publish(heartbeat.subject(), json).await?.await };
            stored.await.map_err(failed("publish a heartbeat"))?;
            let earlier = self.state.purge().filter(heartbeat.subject()).keep(1);
            earlier.await.map_err(failed("remove the earlier heartbeats"))?;
        }
        Ok(())
    }
}

impl Publishers {
    /// Reads the heartbeats again. Pauses are timed by this worker, so that no two clocks have to agree.
    pub async fn refresh(&mut self, state: &Stream) -> Result<(), BusError> {
        let read = read_all(state).await;
        if read.is_err() {
            // Without the broker nothing can be heard, and no publisher is to blame for that.
            self.0.values_mut().for_each(|heard| heard.at = timer::now());
        }
        let mut all = BTreeMap::new();
        for (subject, heartbeat, sequence) in read? {
            let heard = match self.0.get(&subject) {
                Some(known) if known.sequence == sequence => known.clone(),
                known => {
                    Heard { heartbeat, sequence, at: timer::now(), has_beaten: known.is_some() }
                }
            };
            if heard.heartbeat.is_stopped && timer::since(heard.at) > RETIRED_AFTER {
                remove(state, subject).await?;
            } else {
                all.insert(subject, heard);
            }
        }
        self.0 = all;
        Ok(())
    }

    /// How the publishers of each feed are doing and why, or `None` for a feed of which that is not known yet.
    pub fn health(&self) -> BTreeMap<&str, Option<(Health, String)>> {
        let mut feeds = BTreeMap::new();
        for (subject, Heard { heartbeat, at, has_beaten, .. }) in &self.0 {
            let health = feeds.entry(heartbeat.feed.as_str()).or_insert(None);
            if timer::since(*at) > LONGEST_PAUSE {
                let how = if heartbeat.is_stopped {
                    "was stopped"
                } else {
                    "has died or lost the broker"
                };
                let named = heartbeat.symbols[..heartbeat.symbols.len().min(MOST_NAMED)].join(", ");
                let reason = format!(
                    "it {how}, so its symbols, such as {named}, are not watched; if it is gone for good, purge the subject {subject}"
                );
                *health = Some((Health::Down, reason));
            } else if *has_beaten && health.is_none() {
                *health = Some((Health::Up, "it reports to the broker".to_owned()));
            }
        }
        feeds
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_released_heartbeat_is_read_and_keeps_its_subject() {
        let stored = include_str!("../../tests/formats/heartbeat-1.json");
        let heartbeat: Heartbeat = serde_json::from_str(stored).unwrap();
        assert_eq!(heartbeat.symbols, ["BTCUSDT", "ETHUSDT"]);
        assert!(!heartbeat.is_stopped);
        // The checksum is zlib's, of "binance/BTCUSDT,ETHUSDT".
        assert_eq!(heartbeat.subject(), "jw.state.publishers.eebed6f3");
    }
}
