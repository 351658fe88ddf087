//! Publishes a partition's events, each once, whoever owned it before.

use std::collections::HashSet;

use async_nats::HeaderMap;
use async_nats::jetstream::message::PublishMessage;
use serde::Deserialize;

use super::WorkerContext;
use super::fenced::FencedSubject;
use crate::event::Event;
use crate::feed::bus::{BusError, Reader, last_on};

/// An event's message of ticks, and its number among that message's events, as in `812.3`.
const POSITION: &str = "Jumpwatch-Position";

pub struct EventLog {
    subject: FencedSubject,
    /// That of the last event on the subject.
    last: (u64, usize),
    /// The events of that message which an earlier owner has published. It may have been of a
    /// version with fewer kinds of event, so their count is not enough.
    said: HashSet<String>,
}

/// Any event, of which only the id is read.
#[derive(Deserialize)]
pub struct Identified {
    pub id: String,
}

fn id_in(json: &[u8]) -> Option<String> {
    serde_json::from_slice::<Identified>(json).ok().map(|event| event.id)
}

fn position_in(headers: &HeaderMap) -> Option<(u64, usize)> {
    let (message, number) = headers.get(POSITION)?.as_str().split_once('.')?;
    message.parse().ok().zip(number.parse().ok())
}

impl EventLog {
    /// For an owner that goes on after message number `saved`.
    pub async fn open(
        worker: &WorkerContext,
        partition: u32,
        saved: u64,
    ) -> Result<Self, BusError> {
        let subject = format!("jw.events.{partition}");
        let newest = last_on(&worker.events, &subject).await?;
        let end = newest.as_ref().map_or(0, |message| message.sequence);
        let last = newest.and_then(|message| position_in(&message.headers)).unwrap_or_default();
        // A subject cannot be read backwards, so this starts earlier and earlier.
        let (mut said, mut reach, mut start) = (Vec::new(), last.1 as u64, end);
        while last.0 > saved && said.len() < last.1 && start > 0 {
            (start, reach, said) = (end.saturating_sub(reach), 8 * reach, Vec::new());
            let mut reader = Reader::after(start, &worker.events, &subject);
            while let Some(delivered) = reader.next_until(end).await? {
                let position = delivered.message.headers.as_ref().and_then(position_in);
                if position.is_some_and(|(message, _)| message == last.0) {
                    said.extend(id_in(&delivered.message.payload));
                }
            }
        }
        let subject = FencedSubject::new(&worker.jetstream, subject, end);
        Ok(Self { subject, last, said: said.into_iter().collect() })
    }

    /// Publishes an event of message number `message`, and says whether it was new.
    pub async fn append(&mut self, message: u64, event: &Event) -> Result<bool, BusError> {
        if message > self.last.0 {
            (self.last, self.said) = ((message, 0), HashSet::new());
        } else if message < self.last.0 || self.said.contains(event.id()) {
            return Ok(false);
        }
        self.last.1 += 1;
        let header = PublishMessage::build().header(POSITION, format!("{message}.{}", self.last.1));
        self.subject.append(header.payload(event.json().into())).await.map(|()| true)
    }
}
