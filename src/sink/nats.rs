//! Events on a JetStream subject, with each one's id for the broker to drop a second try by.

use std::sync::Mutex;
use std::time::Duration;

use async_nats::jetstream::Context;
use async_nats::jetstream::message::PublishMessage;
use tokio::runtime::{Builder, Runtime};

use super::{Refusal, SinkKind, Target};
use crate::alert::Notice;
use crate::feed::bus::{Broker, BusError, Purpose, Shape, failed};
use crate::lock;

pub const KIND: SinkKind = SinkKind { name: "nats", batch: 64, send, ..SinkKind::PLAIN };

/// In the stream that workers also write to, which is made if need be.
const USUAL_SUBJECT: &str = "jw.events.direct";

#[derive(Debug)]
pub struct Subject {
    broker: Broker,
    name: String,
    shape: Shape,
    connection: Mutex<Option<Connection>>,
}

#[derive(Debug)]
struct Connection {
    context: Context,
    runtime: Option<Runtime>,
}

impl Subject {
    /// `None` unless `name` is a plain subject that the cluster has no other use for.
    pub fn new(broker: Broker, name: Option<&str>, shape: Shape) -> Option<Self> {
        let name = name.unwrap_or(USUAL_SUBJECT);
        let is_token = |token: &str| {
            !token.is_empty() && !token.contains(|c: char| c.is_whitespace() || "*>".contains(c))
        };
        let is_free = !name.starts_with("jw.") || name == USUAL_SUBJECT;
        (is_free && name.split('.').all(is_token)).then(|| Self {
            broker,
            name: name.to_owned(),
            shape,
            connection: Mutex::default(),
        })
    }

    fn publish(&self, notices: &[Notice]) -> Result<(), BusError> {
        let mut slot = lock(&self.connection);
        let connection = slot.take().map_or_else(|| self.connect(), Ok)?;
        let publish_all = async {
            for notice in notices {
                let message = PublishMessage::build()
                    .message_id(&notice.id)
                    .payload(notice.json.clone().into());
                connection.context.send_publish(self.name.clone(), message).await?.await?;
            }
            Ok::<_, async_nats::jetstream::context::PublishError>(())
        };
        connection
            .runtime
            .iter()
            .zip([publish_all])
            .try_for_each(|(runtime, all)| runtime.block_on(all))
            .map_err(failed(&format!("publish to {}", self.name)))?;
        *slot = Some(connection);
        Ok(())
    }

    fn connect(&self) -> Result<Connection, BusError> {
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .map_err(failed("start a thread"))?;
        let context = runtime.block_on(self.broker.connect())?;
        if self.name == USUAL_SUBJECT {
            runtime.block_on(self.shape.stream(&context, Purpose::Events))?;
        }
        Ok(Connection { context, runtime: Some(runtime) })
    }
}

/// A reload drops a sink within the daemon's own runtime, where waiting for another is not allowed.
impl Drop for Connection {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

fn send(target: &Target, notices: &[Notice]) -> Result<(), Refusal> {
    let Target::Nats(subject) = target else {
        return Err(Refusal::ForGood("it has no broker".to_owned()));
    };
    subject
        .publish(notices)
        .map_err(|cause| Refusal::ForNow { words: cause.to_string(), wait: Duration::ZERO })
}
