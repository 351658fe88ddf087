//! Appends to a subject only while nobody else has. That is all the fencing there is.

use async_nats::jetstream::Context;
use async_nats::jetstream::message::PublishMessage;

use crate::feed::bus::{BusError, failed};

pub struct FencedSubject {
    context: Context,
    pub name: String,
    /// The stream's number of the subject's last message, or 0.
    pub last: u64,
}

impl FencedSubject {
    pub fn new(context: &Context, name: String, last: u64) -> Self {
        Self { context: context.clone(), name, last }
    }

    /// After an error the message may be stored or not, so the subject has to be read again.
    pub async fn append(&mut self, message: PublishMessage) -> Result<(), BusError> {
        let message = message.expected_last_subject_sequence(self.last);
        let stored = async { self.context.send_publish(self.name.clone(), message).await?.await };
        self.last = stored.await.map_err(failed(&format!("append to {}", self.name)))?.sequence;
        Ok(())
    }
}
