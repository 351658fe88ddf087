//! The cluster's outbox and ledger, which are two subjects of the stream of events.
//!
//! An alert is put on [`OUTBOX`] before its sink is tried, and a second record says when the sink has dealt
//! with it. So each sink has a position of its own, and a successor repeats at most the request that was in hand.
//! What rules have held back is on [`HELD`]. All records are JSON, and released forms must stay readable.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::sync::Arc;

use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::Stream;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::WorkerContext;
use super::fenced::FencedSubject;
use crate::alert::{
    Dealt, Decision, Fate, LedgerEntry, Notice, Outbox, QueueLength, Queued, Routed,
};
use crate::feed::bus::{BusError, Reader, last_on};
use crate::market::Timestamp;

pub const OUTBOX: &str = "jw.marks.outbox";
pub const HELD: &str = "jw.marks.held";

/// A message of [`HELD`] is sent at about this size, which is far below a broker's limit.
const FULL_BYTES: usize = 128 * 1024;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OutboxRecord {
    /// A notice joins the queue of `sink`, and has the number of this message. It may take the place of an earlier one.
    Queued { sink: Arc<str>, id: String, json: String, replaces: Option<i64> },
    /// The notices up to the number `last` have been sent with this fate, or refused with these words.
    /// Where some have been passed over, `only` has the numbers of the others.
    Dealt {
        sink: Arc<str>,
        last: i64,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        only: Option<Vec<i64>>,
        outcome: Result<Fate, String>,
    },
}

/// Every sink's queue, as the records so far leave it.
#[derive(Default)]
pub struct Queues(BTreeMap<Arc<str>, SinkQueue>);

#[derive(Default)]
struct SinkQueue {
    waiting: VecDeque<Queued>,
    /// The notices that the sink has refused for good, with its words.
    parked: Vec<(Queued, String)>,
}

/// The outbox of the worker that has the role of the alerts.
pub struct ClusterOutbox {
    pub queues: Queues,
    outbox: FencedSubject,
    held: FencedSubject,
    /// The sink and the id of what an earlier owner has decided since the checkpoint, and is not to be decided twice.
    decided: HashSet<(Arc<str>, String)>,
}

/// Hands `take` each record on `subject` after message number `position`, with its number and the broker's time.
/// Gives the number of the subject's last message.
pub async fn read_records<T: DeserializeOwned>(
    events: &Stream,
    subject: &str,
    position: u64,
    mut take: impl FnMut(T, u64, Timestamp),
) -> Result<u64, BusError> {
    let last = last_on(events, subject).await?.map_or(0, |message| message.sequence);
    let mut reader = Reader::after(position, events, subject);
    while let Some(delivered) = reader.next_until(last).await? {
        if let Ok(record) = serde_json::from_slice(&delivered.message.payload) {
            take(record, delivered.sequence, delivered.published);
        }
    }
    Ok(last)
}

fn message_of(record: &impl Serialize) -> PublishMessage {
    PublishMessage::build().payload(serde_json::to_vec(record).expect("its keys are text").into())
}

impl SinkQueue {
    fn count_up_to(&self, last: i64) -> usize {
        self.waiting.partition_point(|queued| queued.sequence <= last)
    }

    fn take_waiting(&mut self, sequence: i64) -> Option<Queued> {
        let place = self.waiting.binary_search_by_key(&sequence, |it| it.sequence).ok()?;
        self.waiting.remove(place)
    }
}

impl Queues {
    /// Takes the record of message number `sequence` and this `time`. Gives the notices that it says were sent.
    pub fn apply(&mut self, record: OutboxRecord, sequence: u64, time: Timestamp) -> Vec<Queued> {
        match record {
            OutboxRecord::Queued { sink, json, replaces, .. } => {
                if let Some(earlier) = replaces {
                    self.remove(|queued| queued.sequence == earlier);
                }
                let queued = Queued { sequence: sequence as i64, since: time, json };
                self.0.entry(sink).or_default().waiting.push_back(queued);
                Vec::new()
            }
            OutboxRecord::Dealt { sink, last, only, outcome } => {
                let queue = self.0.entry(sink).or_default();
                let dealt: Vec<Queued> = match only {
                    Some(only) => only.iter().filter_map(|it| queue.take_waiting(*it)).collect(),
                    None => {
                        let count = queue.count_up_to(last);
                        queue.waiting.drain(..count).collect()
                    }
                };
                let Err(words) = outcome else { return dealt };
                queue.parked.extend(dealt.into_iter().map(|queued| (queued, words.clone())));
                Vec::new()
            }
        }
    }

    /// Each notice with its sink, and with the sink's words if it is parked. The oldest come first.
    pub fn notices(&self) -> Vec<(&str, &Queued, Option<&String>)> {
        let mut all = Vec::new();
        for (sink, queue) in &self.0 {
            all.extend(queue.waiting.iter().map(|queued| (&**sink, queued, None)));
            all.extend(queue.parked.iter().map(|(queued, words)| (&**sink, queued, Some(words))));
        }
        all.sort_by_key(|(_, queued, _)| queued.sequence);
        all
    }

    /// Each sink's position, if it has a notice left: the number of the last message before that notice.
    pub fn positions(&self) -> BTreeMap<Arc<str>, u64> {
        let position = |queue: &SinkQueue| {
            let parked = queue.parked.iter().map(|(queued, _)| queued);
            let oldest = parked.chain(queue.waiting.front()).map(|it| it.sequence).min()?;
            Some(oldest as u64 - 1)
        };
        self.0.iter().filter_map(|(sink, queue)| Some((sink.clone(), position(queue)?))).collect()
    }

    /// Forgets the parked notices from before `time`, which the stream no longer has for `alerts --retry` to find.
    pub fn forget_parked_before(&mut self, time: Timestamp) {
        for queue in self.0.values_mut() {
            queue.parked.retain(|(queued, _)| queued.since >= time);
        }
    }

    fn has(&self, sequence: i64) -> bool {
        let has_own = |queue: &SinkQueue| {
            queue
                .parked
                .iter()
                .map(|(queued, _)| queued)
                .chain(&queue.waiting)
                .any(|it| it.sequence == sequence)
        };
        self.0.values().any(has_own)
    }

    fn remove(&mut self, goes: impl Fn(&Queued) -> bool) {
        for queue in self.0.values_mut() {
            queue.waiting.retain(|queued| !goes(queued));
            queue.parked.retain(|(queued, _)| !goes(queued));
        }
    }
}

impl Outbox for Queues {
    fn queued(&self, sink: &str, most: u32) -> Result<Vec<Queued>, String> {
        let waiting = self.0.get(sink).into_iter().flat_map(|queue| &queue.waiting);
        Ok(waiting.take(most as usize).cloned().collect())
    }

    fn queue_length(&self, sink: &str) -> QueueLength {
        let length = |queue: &SinkQueue| QueueLength {
            waiting: queue.waiting.len(),
            parked: queue.parked.len(),
        };
        self.0.get(sink).map(length).unwrap_or_default()
    }
}

impl ClusterOutbox {
    /// Goes on from a checkpoint that covers the events up to `position`, and has these `sink_positions`.
    pub async fn open(
        worker: &WorkerContext,
        position: u64,
        sink_positions: &BTreeMap<Arc<str>, u64>,
    ) -> Result<Self, BusError> {
        let mut queues = Queues::default();
        let mut decided = HashSet::new();
        let start = sink_positions.values().copied().fold(position, u64::min);
        let take_queued = |record: OutboxRecord, sequence, time| {
            if let OutboxRecord::Queued { sink, id, replaces: None, .. } = &record
                && sequence > position
            {
                decided.insert((sink.clone(), id.clone()));
            }
            queues.apply(record, sequence, time);
        };
        let last_queued = read_records(&worker.events, OUTBOX, start, take_queued).await?;
        let take_held = |entries: Vec<LedgerEntry>, _, _| {
            decided.extend(entries.into_iter().map(|entry| (entry.sink.into(), entry.id)));
        };
        let last_held = read_records(&worker.events, HELD, position, take_held).await?;
        Ok(Self {
            queues,
            outbox: FencedSubject::new(&worker.jetstream, OUTBOX.to_owned(), last_queued),
            held: FencedSubject::new(&worker.jetstream, HELD.to_owned(), last_held),
            decided,
        })
    }

    /// Queues what the alert stage has decided to send, and then notes what it has held back.
    pub async fn carry_out(
        &mut self,
        decisions: Vec<Decision>,
        now: Timestamp,
    ) -> Result<(), BusError> {
        let mut held = Vec::new();
        for decision in decisions {
            match decision {
                Decision::Routed(Routed { event, fates, .. }) => {
                    let notice = Notice::of(&event, event.json());
                    for (sink, fate) in fates {
                        match fate {
                            Ok(()) => self.enqueue(sink, &notice).await?,
                            Err(why) if self.is_new(&sink, &notice) => {
                                held.push(LedgerEntry::of_held(&sink, &notice, why, now));
                            }
                            Err(_) => {}
                        }
                    }
                }
                Decision::Resolved { sink, episode } => {
                    self.enqueue(sink, &Notice::resolution(&episode)).await?
                }
                // The checkpoint has the sinks' memories, and is taken only while no event waits.
                Decision::Waiting(_) | Decision::Withdrawn(_) | Decision::Remembered { .. } => {}
            }
        }
        self.note_held(held).await
    }

    /// Queues `notice` for `sink`, unless an earlier owner has decided on it.
    pub async fn enqueue(&mut self, sink: Arc<str>, notice: &Notice) -> Result<(), BusError> {
        if !self.is_new(&sink, notice) {
            return Ok(());
        }
        self.append(OutboxRecord::Queued {
            sink,
            id: notice.id.clone(),
            json: notice.json.clone(),
            replaces: None,
        })
        .await
    }

    /// Queues `notice` for `sink` in the place of the notice numbered `earlier`, unless that has gone meanwhile.
    pub async fn requeue(
        &mut self,
        sink: Arc<str>,
        notice: Notice,
        earlier: i64,
    ) -> Result<(), BusError> {
        if !self.queues.has(earlier) {
            return Ok(());
        }
        self.append(OutboxRecord::Queued {
            sink,
            id: notice.id,
            json: notice.json,
            replaces: Some(earlier),
        })
        .await
    }

    pub async fn dequeue(
        &mut self,
        Dealt { sink, sequences, outcome, .. }: Dealt,
    ) -> Result<(), BusError> {
        let Some(&last) = sequences.last() else { return Ok(()) };
        let up_to_last = self.queues.0.get(&sink).map_or(0, |queue| queue.count_up_to(last));
        let only = (up_to_last != sequences.len()).then_some(sequences);
        self.append(OutboxRecord::Dealt { sink, last, only, outcome }).await
    }

    fn is_new(&mut self, sink: &Arc<str>, notice: &Notice) -> bool {
        self.decided.is_empty() || !self.decided.remove(&(sink.clone(), notice.id.clone()))
    }

    async fn append(&mut self, record: OutboxRecord) -> Result<(), BusError> {
        self.outbox.append(message_of(&record)).await?;
        self.queues.apply(record, self.outbox.last, Timestamp::wall());
        Ok(())
    }

    async fn note_held(&mut self, entries: Vec<LedgerEntry>) -> Result<(), BusError> {
        let mut batch = Vec::new();
        let mut bytes = 0;
        for entry in entries {
            bytes += entry.json().len();
            batch.push(entry);
            if bytes >= FULL_BYTES {
                self.held.append(message_of(&std::mem::take(&mut batch))).await?;
                bytes = 0;
            }
        }
        if batch.is_empty() { Ok(()) } else { self.held.append(message_of(&batch)).await }
    }
}
