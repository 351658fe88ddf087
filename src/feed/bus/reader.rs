//! Reads a subject in order, each message once, through any fault of the broker.

use std::time::Duration;

use async_nats::jetstream::Message;
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, pull};
use async_nats::jetstream::stream::Stream;
use futures_util::StreamExt;

use super::{BusError, failed};

/// Many partitions share a connection, and the server drops one that it has to buffer 64 MB for.
const AHEAD: usize = 8;
const HEARTBEAT: Duration = Duration::from_secs(2);

pub struct Reader {
    stream: Stream,
    filter: String,
    /// The stream's number of the last message that was given.
    position: u64,
    /// With the count of messages that it has delivered.
    consumer: Option<(pull::Stream, u64)>,
}

pub struct Delivered {
    pub sequence: u64,
    /// The messages that wait behind it.
    pub pending: u64,
    pub message: Message,
}

impl Reader {
    pub fn after(position: u64, stream: &Stream, filter: &str) -> Self {
        Self { stream: stream.clone(), filter: filter.to_owned(), position, consumer: None }
    }

    /// The next message, or `None` if none comes within `patience`. After an error it can go on.
    pub async fn next(&mut self, patience: Duration) -> Result<Option<Delivered>, BusError> {
        let (mut messages, count) = match self.consumer.take() {
            Some(consumer) => consumer,
            None => (self.subscribe().await?, 0),
        };
        let Ok(next) = tokio::time::timeout(patience, messages.next()).await else {
            self.consumer = Some((messages, count));
            return Ok(None);
        };
        let message =
            next.ok_or("it has ended").map_err(failed("read on"))?.map_err(failed("read on"))?;
        let info = message.info().map_err(failed("read on"))?;
        let (sequence, pending) = (info.stream_sequence, info.pending);
        // Nothing is acknowledged, so only the count shows a message that was lost on its way.
        if info.consumer_sequence != count + 1 || sequence <= self.position {
            return Err(BusError(format!("a message of {} was lost on its way", self.filter)));
        }
        (self.position, self.consumer) = (sequence, Some((messages, count + 1)));
        Ok(Some(Delivered { sequence, pending, message }))
    }

    /// The next message up to number `last`, which is known to be there.
    pub async fn next_until(&mut self, last: u64) -> Result<Option<Delivered>, BusError> {
        if self.position >= last {
            return Ok(None);
        }
        let next = self.next(5 * HEARTBEAT).await?;
        next.map(Some).ok_or_else(|| BusError(format!("the end of {} did not come", self.filter)))
    }

    async fn subscribe(&self) -> Result<pull::Stream, BusError> {
        let config = pull::Config {
            filter_subject: self.filter.clone(),
            deliver_policy: DeliverPolicy::ByStartSequence { start_sequence: self.position + 1 },
            ack_policy: AckPolicy::None,
            inactive_threshold: Duration::from_secs(30),
            num_replicas: 1,
            ..pull::Config::default()
        };
        let consumer = self.stream.create_consumer(config).await.map_err(failed("subscribe"))?;
        let pulls = consumer
            .stream()
            .max_messages_per_batch(AHEAD)
            .heartbeat(HEARTBEAT)
            .expires(5 * HEARTBEAT);
        pulls.messages().await.map_err(failed("subscribe"))
    }
}
