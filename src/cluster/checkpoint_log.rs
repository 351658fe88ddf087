//! A role's checkpoints on `jw.state.<role>`: a base, and what has been added to it.

use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::Stream;

use super::WorkerContext;
use super::fenced::FencedSubject;
use crate::feed::bus::{BusError, Reader, failed, last_on};

const PART_BYTES: usize = 256 * 1024;
/// As in `base 2/5` or `more 1/1`. A checkpoint counts only once its last part is there.
const PART: &str = "Jumpwatch-Part";
/// Below this, a new base saves too little.
const LEAST_TO_FOLD: usize = 1 << 20;

pub struct CheckpointLog {
    stream: Stream,
    subject: FencedSubject,
    base_bytes: usize,
    added_bytes: usize,
}

impl CheckpointLog {
    /// Reads the checkpoints, and then appends a claim, after which no earlier owner can.
    pub async fn claim(
        worker: &WorkerContext,
        role: &str,
    ) -> Result<(Self, Vec<Vec<u8>>), BusError> {
        let subject = subject_of(role);
        let last = last_on(&worker.state, &subject).await?.map_or(0, |message| message.sequence);
        let mut log = Self {
            stream: worker.state.clone(),
            subject: FencedSubject::new(&worker.jetstream, subject, last),
            base_bytes: 0,
            added_bytes: 0,
        };
        let checkpoints = log.read().await?;
        log.subject
            .append(PublishMessage::build().header(PART, "claim").payload(worker.id.clone().into()))
            .await?;
        log.base_bytes = checkpoints.first().map_or(0, Vec::len);
        log.added_bytes = checkpoints.iter().skip(1).map(Vec::len).sum();
        Ok((log, checkpoints))
    }

    /// The latest base and what follows it.
    pub async fn read(&self) -> Result<Vec<Vec<u8>>, BusError> {
        read(&self.stream, &self.subject.name, self.subject.last).await
    }

    pub async fn add(&mut self, checkpoint: Vec<u8>) -> Result<(), BusError> {
        self.added_bytes += checkpoint.len();
        self.write("more", checkpoint).await.map(drop)
    }

    /// Whether the additions have outgrown the base, so that folding them costs no more than they did.
    pub fn is_worth_folding(&self) -> bool {
        self.added_bytes > self.base_bytes.max(LEAST_TO_FOLD)
    }

    /// Makes `checkpoint` the base, and removes what came before it.
    pub async fn replace(&mut self, checkpoint: Vec<u8>) -> Result<(), BusError> {
        (self.base_bytes, self.added_bytes) = (checkpoint.len(), 0);
        let first = self.write("base", checkpoint).await?;
        self.stream
            .purge()
            .filter(&self.subject.name)
            .sequence(first)
            .await
            .map(drop)
            .map_err(failed("remove old checkpoints"))
    }

    /// Gives the number of its first message.
    async fn write(&mut self, kind: &str, checkpoint: Vec<u8>) -> Result<u64, BusError> {
        let (parts, mut first) = (checkpoint.chunks(PART_BYTES), u64::MAX);
        for (bytes, part) in parts.clone().zip(1..) {
            let message =
                PublishMessage::build().header(PART, format!("{kind} {part}/{}", parts.len()));
            self.subject.append(message.payload(bytes.to_vec().into())).await?;
            first = first.min(self.subject.last);
        }
        Ok(first)
    }
}

/// The checkpoints of a `role`, for one who does not own it.
pub async fn look_at(state: &Stream, role: &str) -> Result<Vec<Vec<u8>>, BusError> {
    let subject = subject_of(role);
    read(state, &subject, last_on(state, &subject).await?.map_or(0, |it| it.sequence)).await
}

fn subject_of(role: &str) -> String {
    format!("jw.state.{role}")
}

async fn read(stream: &Stream, subject: &str, last: u64) -> Result<Vec<Vec<u8>>, BusError> {
    let mut reader = Reader::after(0, stream, subject);
    let (mut checkpoints, mut bytes) = (Vec::new(), None::<Vec<u8>>);
    while let Some(delivered) = reader.next_until(last).await? {
        let header = delivered
            .message
            .headers
            .as_ref()
            .and_then(|headers| headers.get(PART))
            .map_or("", |value| value.as_str());
        let [kind, part, parts] = header.split([' ', '/']).collect::<Vec<_>>()[..] else {
            continue;
        };
        if part == "1" {
            bytes = Some(Vec::new());
        }
        bytes.iter_mut().for_each(|bytes| bytes.extend_from_slice(&delivered.message.payload));
        if let Some(whole) = bytes.take_if(|_| part == parts) {
            if kind == "base" {
                checkpoints.clear();
            }
            checkpoints.push(whole);
        }
    }
    Ok(checkpoints)
}
