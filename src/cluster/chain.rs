//! Appends to a subject only while nobody else has. That is all the fencing there is.

use async_nats::jetstream::Context;
use async_nats::jetstream::message::PublishMessage;

use crate::feed::bus::{BusError, failed};

pub struct Chain {
    context: Context,
    pub subject: String,
    /// The stream's number of the subject's last message, or 0.
    pub last: u64,
}

impl Chain {
    pub fn new(context: &Context, subject: String, last: u64) -> Self {
        Self { context: context.clone(), subject, last }
    }

    /// After an error the message may be stored or not, so the chain has to be read again.
    pub async fn append(&mut self, message: PublishMessage) -> Result<(), BusError> {
        let message = message.expected_last_subject_sequence(self.last);
        let stored =
            async { self.context.send_publish(self.subject.clone(), message).await?.await };
        self.last = stored.await.map_err(failed(&format!("append to {}", self.subject)))?.sequence;
        Ok(())
    }
}
