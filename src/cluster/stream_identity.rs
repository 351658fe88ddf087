//! Checkpoints count the messages of two streams, and are wrong for others of the same names.

use async_nats::jetstream::message::PublishMessage;

use super::WorkerContext;
use super::fenced::FencedSubject;
use crate::feed::bus::{BusError, identity, last_on};

const SUBJECT: &str = "jw.state.streams";

/// Whether the ticks and events are in the streams that the state began with.
pub async fn is_intact(worker: &WorkerContext) -> Result<bool, BusError> {
    let (ticks, events, noted) = tokio::try_join!(
        identity(&worker.ticks),
        identity(&worker.events),
        last_on(&worker.state, SUBJECT)
    )?;
    let Some(noted) = noted else {
        let note = PublishMessage::build().payload(format!("{ticks},{events}").into());
        // If another worker was first, it has noted the same.
        _ = FencedSubject::new(&worker.jetstream, SUBJECT.to_owned(), 0).append(note).await;
        return Ok(true);
    };
    let mut pairs = noted.payload.split(|byte| *byte == b',').zip([ticks, events]);
    Ok(pairs.all(|(then, now)| now.is_empty() || then == now.as_bytes()))
}
