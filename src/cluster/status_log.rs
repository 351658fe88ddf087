//! The `status` events of publishers and workers, which the role of the alerts reads back.

use std::collections::HashMap;
use std::time::Duration;

use async_nats::jetstream::Context;
use async_nats::jetstream::message::PublishMessage;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::task::JoinHandle;
use tracing::warn;

use crate::event::{Event, Status};
use crate::feed::bus::{BusError, Purpose, Reader, Shape, existing, failed, last_on};

pub const SUBJECT: &str = "jw.events.status";
const RETRY: Duration = Duration::from_secs(1);

/// Publishes by a task of its own, so that a broker that is away holds up nothing.
pub struct StatusLog(UnboundedSender<Status>);

impl StatusLog {
    /// With its task, which ends once this is dropped and all is stored.
    pub fn start(context: &Context, shape: Shape) -> (Self, JoinHandle<()>) {
        let (sender, statuses) = mpsc::unbounded_channel();
        (Self(sender), tokio::spawn(publish(context.clone(), shape, statuses)))
    }

    pub fn append(&self, statuses: impl IntoIterator<Item = Status>) {
        statuses.into_iter().for_each(|status| _ = self.0.send(status));
    }
}

async fn publish(context: Context, shape: Shape, mut statuses: UnboundedReceiver<Status>) {
    while let Some(status) = statuses.recv().await {
        let message = PublishMessage::build().message_id(&status.id);
        let message = message.payload(Event::Status(Box::new(status)).json().into());
        let store = async || {
            shape.stream(&context, Purpose::Events).await?;
            let stored = async { context.send_publish(SUBJECT, message.clone()).await?.await };
            stored.await.map_err(failed("publish a status"))
        };
        if let Err(cause) = store().await {
            warn!("{cause}; trying again");
            while store().await.is_err() {
                tokio::time::sleep(RETRY).await;
            }
        }
    }
}

/// The last that the stream holds of each feed, sink and output.
pub async fn latest(context: &Context) -> Result<Vec<Status>, BusError> {
    let Some(events) = existing(context, "JW_EVENTS").await? else { return Ok(Vec::new()) };
    let last = last_on(&events, SUBJECT).await?.map_or(0, |message| message.sequence);
    let (mut reader, mut latest) = (Reader::after(0, &events, SUBJECT), HashMap::new());
    while let Some(delivered) = reader.next_until(last).await? {
        if let Ok(status) = serde_json::from_slice::<Status>(&delivered.message.payload) {
            latest.insert(status.topic().to_owned(), status);
        }
    }
    Ok(latest.into_values().collect())
}
