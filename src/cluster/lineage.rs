//! Checkpoints count the messages of two streams, and are wrong for others of the same names.

use async_nats::jetstream::message::PublishMessage;

use super::Site;
use super::chain::Chain;
use crate::feed::bus::{BusError, identity, last_on};

const SUBJECT: &str = "jw.state.streams";

pub const BROKEN: &str = "JW_TICKS or JW_EVENTS has been made anew, so the checkpoints do not fit; stop the workers, and delete JW_STATE and JW_EVENTS";

/// Whether the ticks and events are in the streams that the state began with.
pub async fn is_intact(site: &Site) -> Result<bool, BusError> {
    let (ticks, events, noted) = tokio::try_join!(
        identity(&site.ticks),
        identity(&site.events),
        last_on(&site.state, SUBJECT)
    )?;
    let Some(noted) = noted else {
        let note = PublishMessage::build().payload(format!("{ticks},{events}").into());
        // If another worker was first, it has noted the same.
        _ = Chain::new(&site.context, SUBJECT.to_owned(), 0).append(note).await;
        return Ok(true);
    };
    let mut pairs = noted.payload.split(|byte| *byte == b',').zip([ticks, events]);
    Ok(pairs.all(|(then, now)| now.is_empty() || then == now.as_bytes()))
}
