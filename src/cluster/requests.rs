//! What people ask of a cluster: its ledger, mutes, a digest, and another try at alerts.
//!
//! A request is a message among the events, so the role of the alerts acts on it in its place, and after a
//! take-over in the same place again.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use async_nats::jetstream::Context;
use async_nats::jetstream::stream::Stream;
use serde::{Deserialize, Serialize};
use tokio::runtime::Runtime;

use super::checkpoint_log;
use super::outbox::{HELD, OUTBOX, OutboxRecord, Queues, read_records};
use super::progress::Progress;
use crate::alert::{LatestPrices, LedgerEntry, Mute, Mutes, Notice, RESOLVE, Retry};
use crate::event::Event;
use crate::feed::bus::{Broker, BusError, existing, failed};
use crate::market::{LocalTime, Timestamp};
use crate::store::LedgerFilter;

pub const SUBJECT: &str = "jw.marks.requests";

/// A request is stored as JSON, so released forms must stay readable.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    Mute(MuteRequest),
    /// Queues a notice for `sink`, perhaps in the place of the notice of a number.
    Queue {
        sink: Arc<str>,
        json: String,
        replaces: Option<i64>,
    },
    /// Gives the sink `to` the memory of what the sink `from` was sent.
    Inherit {
        from: String,
        to: String,
    },
}

/// Holds back the alerts of some symbols `until` a time, or without one lifts their mute.
#[derive(Serialize, Deserialize)]
pub struct MuteRequest {
    symbols: String,
    until: Option<Timestamp>,
    /// When the mute starts or is lifted. An older version gives none, and means at once.
    #[serde(default)]
    from: Option<Timestamp>,
    #[serde(default)]
    reason: Option<String>,
}

impl MuteRequest {
    pub fn apply_to(self, mutes: &mut Mutes) {
        let from = self.from.unwrap_or(Timestamp::MIN);
        match (self.until, self.symbols.parse()) {
            (Some(until), Ok(symbols)) => {
                mutes.add(Mute { symbols, from, until, reason: self.reason }, Timestamp::wall());
            }
            _ => mutes.lift(&self.symbols, from),
        }
    }
}

/// A connection to a cluster's broker, for a command that a person runs.
pub struct ClusterRequests {
    runtime: Runtime,
    context: Context,
    events: Stream,
    state: Stream,
}

impl ClusterRequests {
    pub fn connect(broker: &Broker) -> Result<Self, BusError> {
        let runtime = Runtime::new().map_err(failed("start a thread"))?;
        let context = runtime.block_on(broker.connect())?;
        let stream = |name| {
            runtime.block_on(existing(&context, name))?.ok_or(BusError::NoCluster(broker.clone()))
        };
        let events = stream("JW_EVENTS")?;
        let state = stream("JW_STATE")?;
        Ok(Self { runtime, context, events, state })
    }

    /// The mutes, with those that no worker has read yet.
    pub fn mutes(&self) -> Result<Mutes, BusError> {
        self.runtime.block_on(async {
            let mut progress =
                Progress::of_checkpoints(&checkpoint_log::look_at(&self.state, "alerts").await?)?;
            let position = progress.position;
            let take = |request, _, _| {
                if let Request::Mute(request) = request {
                    request.apply_to(&mut progress.mutes);
                }
            };
            read_records(&self.events, SUBJECT, position, take).await?;
            Ok(progress.mutes)
        })
    }

    /// Every status that the stream still has, and from this `time` on the other events that a digest takes, oldest first.
    pub fn digest_events(&self, time: Timestamp) -> Result<Vec<Event>, BusError> {
        let mut events = Vec::new();
        let take = |event: Event, _, _| {
            let is_of_move =
                event.episode().is_some() || matches!(event, Event::Gap(_) | Event::Action(_));
            let is_recent = event.time().is_some_and(|own| own.instant() >= time);
            if is_of_move && is_recent || matches!(event, Event::Status(_)) {
                events.push(event);
            }
        };
        self.runtime.block_on(read_records(&self.events, "jw.events.>", 0, take))?;
        // A `nats` sink puts its alerts on the same stream.
        let mut ids = HashSet::new();
        events.retain(|event| ids.insert(event.id().to_owned()));
        events.sort_by_key(|event| event.time().map(LocalTime::instant));
        Ok(events)
    }

    /// The prices as of the last checkpoint of the role of the alerts.
    pub fn latest_prices(&self) -> Result<LatestPrices, BusError> {
        let checkpoints = self.runtime.block_on(checkpoint_log::look_at(&self.state, "alerts"))?;
        Ok(Progress::of_checkpoints(&checkpoints)?.prices)
    }

    pub fn mute(&self, mute: Mute) -> Result<(), BusError> {
        self.send(&Request::Mute(MuteRequest {
            symbols: mute.pattern(),
            until: Some(mute.until),
            from: Some(mute.from),
            reason: mute.reason,
        }))
    }

    pub fn lift(&self, pattern: &str) -> Result<(), BusError> {
        let from = Some(Timestamp::wall());
        let request = MuteRequest { symbols: pattern.to_owned(), until: None, from, reason: None };
        self.send(&Request::Mute(request))
    }

    /// The entries that `filter` admits: what is settled, oldest first, and then what waits or is parked.
    pub fn ledger(&self, filter: &LedgerFilter) -> Result<Vec<LedgerEntry>, BusError> {
        let mut settled = BTreeMap::<u64, Vec<LedgerEntry>>::new();
        let mut keep = |sequence, mut entries: Vec<LedgerEntry>| {
            entries.retain(|entry| filter.admits(entry));
            settled.insert(sequence, entries);
        };
        let queues = self.read_outbox(&mut keep)?;
        self.runtime.block_on(read_records(&self.events, HELD, 0, |held, sequence, _| {
            keep(sequence, held)
        }))?;
        let notices = queues.notices().into_iter();
        let open = notices.map(|(sink, queued, words)| {
            LedgerEntry::of_queued(sink, queued.clone(), words.cloned())
        });
        Ok(settled
            .into_values()
            .flatten()
            .chain(open.filter(|entry| filter.admits(entry)))
            .collect())
    }

    /// Has the parked alerts that `filter` admits put at the end of their queue, and says how many.
    /// With another sink to `move_to`, those that wait go too, and so does what the sink was last sent.
    pub fn retry(&self, filter: &LedgerFilter, move_to: Option<&str>) -> Result<usize, BusError> {
        let mut retry = Retry::default();
        let queues = self.read_outbox(|_, sent| {
            for entry in sent.into_iter().filter(|entry| entry.kind == RESOLVE) {
                retry.note_resolution(entry.sink, entry.id);
            }
        })?;
        let mut chosen = Vec::new();
        for (sink, queued, words) in queues.notices() {
            let entry = LedgerEntry::of_queued(sink, queued.clone(), words.cloned());
            if entry.is_to_retry(move_to) && filter.admits(&entry) {
                chosen.push((sink, queued));
            }
            if entry.kind == RESOLVE {
                retry.note_resolution(entry.sink, entry.id);
            }
        }
        let queue = |sink: &str, json, replaces| {
            self.send(&Request::Queue { sink: move_to.unwrap_or(sink).into(), json, replaces })
        };
        for (sink, queued) in &chosen {
            queue(sink, queued.json.clone(), Some(queued.sequence))?;
            retry.note_requeued((*sink).to_owned(), &Notice::of_json(queued.json.clone()));
        }
        for (sink, json) in retry.owed_resolutions() {
            queue(&sink, json, None)?;
        }
        if let Some((from, to)) = filter.sink.clone().zip(move_to) {
            self.send(&Request::Inherit { from, to: to.to_owned() })?;
        }
        Ok(chosen.len())
    }

    /// Hands `take_sent` the entries of each record that says that notices were sent, and gives what is left in the queues.
    fn read_outbox(
        &self,
        mut take_sent: impl FnMut(u64, Vec<LedgerEntry>),
    ) -> Result<Queues, BusError> {
        let mut queues = Queues::default();
        let take = |record: OutboxRecord, sequence, time| {
            let sent_as = match &record {
                OutboxRecord::Dealt { sink, outcome: Ok(fate), .. } => Some((sink.clone(), *fate)),
                _ => None,
            };
            let notices =
                queues.apply(record, sequence, time).into_iter().map(|it| Notice::of_json(it.json));
            if let Some((sink, fate)) = sent_as {
                take_sent(
                    sequence,
                    notices.map(|notice| LedgerEntry::new(&sink, &notice, fate, time)).collect(),
                );
            }
        };
        self.runtime.block_on(read_records(&self.events, OUTBOX, 0, take))?;
        Ok(queues)
    }

    fn send(&self, request: &Request) -> Result<(), BusError> {
        let json = serde_json::to_vec(request).expect("its keys are text");
        let stored = async { self.context.publish(SUBJECT, json.into()).await?.await };
        self.runtime.block_on(stored).map(drop).map_err(failed("pass the request on"))
    }
}
