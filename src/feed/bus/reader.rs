//! Reads a subject in order, each message once, through any fault of the broker.

use std::time::Duration;

use async_nats::jetstream::Message;
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer, pull};
use async_nats::jetstream::stream::Stream;
use futures_util::StreamExt;
use futures_util::future::select_ok;
use tokio::time::{Instant, sleep, timeout_at};

use super::{BusError, failed};
use crate::market::Timestamp;

/// Many partitions share a connection, and the server drops one that it has to buffer 64 MB for.
const BATCH: u64 = 12;
const BATCH_WAIT: Duration = Duration::from_secs(2);
/// The tries overlap, each so long after the one before. A consumer that nobody reads expires.
const SUBSCRIBE_TRIES: u32 = 4;
const SUBSCRIBE_STEP: Duration = Duration::from_millis(500);

pub struct Reader {
    stream: Stream,
    filter: String,
    /// The stream's number of the last message that was given.
    position: u64,
    pull: Option<Pull>,
}

/// Asks for one batch at a time. The library's endless stream miscounts when an answer overtakes
/// its own note of the request, and then stalls for seconds.
struct Pull {
    consumer: PullConsumer,
    batch: pull::Batch,
    /// The messages that have come, and how many that will be once the batch is whole.
    count: u64,
    asked: u64,
}

pub struct Delivered {
    pub sequence: u64,
    /// The messages that wait behind it.
    pub pending: u64,
    /// By the broker's clock, and so the same for whoever reads it.
    pub published: Timestamp,
    pub message: Message,
}

impl Reader {
    pub fn after(position: u64, stream: &Stream, filter: &str) -> Self {
        Self { stream: stream.clone(), filter: filter.to_owned(), position, pull: None }
    }

    /// The next message, or `None` if none comes within `patience`. After an error it can go on.
    pub async fn next(&mut self, patience: Duration) -> Result<Option<Delivered>, BusError> {
        let mut pull = match self.pull.take() {
            Some(pull) => pull,
            None => self.subscribe().await?,
        };
        let deadline = Instant::now() + patience;
        let message = loop {
            match timeout_at(deadline, pull.batch.next()).await {
                Ok(Some(message)) => break message.map_err(failed("read on"))?,
                Ok(None) => pull.ask_again().await?,
                Err(_) => {
                    self.pull = Some(pull);
                    return Ok(None);
                }
            }
        };
        pull.count += 1;
        let info = message.info().map_err(failed("read on"))?;
        let (sequence, pending) = (info.stream_sequence, info.pending);
        let published = Timestamp::from_nanos(info.published.unix_timestamp_nanos() as i64);
        // Nothing is acknowledged, so only the count shows a message that was lost on its way.
        if info.consumer_sequence != pull.count || sequence <= self.position {
            return Err(BusError::Lost);
        }
        (self.position, self.pull) = (sequence, Some(pull));
        Ok(Some(Delivered { sequence, pending, published, message }))
    }

    /// The next message up to number `last`, which is known to be there.
    pub async fn next_until(&mut self, last: u64) -> Result<Option<Delivered>, BusError> {
        if self.position >= last {
            return Ok(None);
        }
        let next = self.next(5 * BATCH_WAIT).await?;
        next.map(Some).ok_or_else(|| BusError::Unfinished(self.filter.clone()))
    }

    async fn subscribe(&self) -> Result<Pull, BusError> {
        let config = pull::Config {
            filter_subject: self.filter.clone(),
            deliver_policy: DeliverPolicy::ByStartSequence { start_sequence: self.position + 1 },
            ack_policy: AckPolicy::None,
            inactive_threshold: Duration::from_secs(30),
            num_replicas: 1,
            ..pull::Config::default()
        };
        // A cluster may place a consumer on a server that has just died, and then never answers.
        let tries = (0..SUBSCRIBE_TRIES).map(|number| {
            let create = self.stream.create_consumer(config.clone());
            Box::pin(async move {
                sleep(number * SUBSCRIBE_STEP).await;
                create.await
            })
        });
        let (consumer, _) = select_ok(tries).await.map_err(failed("subscribe"))?;
        Ok(Pull { batch: ask(&consumer).await?, consumer, count: 0, asked: BATCH })
    }
}

impl Pull {
    async fn ask_again(&mut self) -> Result<(), BusError> {
        // No later message may come to show that the last one is missing.
        if self.count < self.asked {
            let info = self.consumer.info().await.map_err(failed("read on"))?;
            if info.delivered.consumer_sequence != self.count {
                return Err(BusError::Lost);
            }
        }
        (self.batch, self.asked) = (ask(&self.consumer).await?, self.count + BATCH);
        Ok(())
    }
}

async fn ask(consumer: &PullConsumer) -> Result<pull::Batch, BusError> {
    let request = consumer.batch().max_messages(BATCH as usize).expires(BATCH_WAIT);
    request.messages().await.map_err(failed("read on"))
}
