//! Delivery from the outbox. To add a sink, write its file and list it in [`SINK_KINDS`].

mod alertmanager;
mod file;
mod http;
mod nats;
mod slack;
mod webhook;
mod worker;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

pub use http::Endpoint;
pub use nats::Subject;
pub use worker::DeliveryWorker;

use crate::alert::{Notice, Rules};

pub static SINK_KINDS: [SinkKind; 5] =
    [webhook::KIND, alertmanager::KIND, slack::KIND, file::KIND, nats::KIND];

#[derive(Debug)]
pub struct SinkKind {
    pub name: &'static str,
    /// The notices that one delivery can hold.
    batch: u32,
    /// The least time from one delivery to the next.
    pause: Duration,
    send: fn(&Target, &[Notice]) -> Result<(), Refusal>,
    /// For sinks that people read: sends one line in place of notices that are too old.
    send_digest: Option<SendDigest>,
}

type SendDigest = fn(&Target, &str) -> Result<(), Refusal>;

#[derive(Debug)]
pub enum Target {
    Http(Endpoint),
    File(PathBuf),
    Nats(Box<Subject>),
}

/// A sink's checked settings.
#[derive(Debug)]
pub struct SinkSpec {
    pub name: Arc<str>,
    pub kind: &'static SinkKind,
    pub target: Target,
    pub rules: Rules,
    pub max_age: Duration,
}

/// Why a delivery failed, in words without secrets.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    /// Worth another try, after `wait` at the least.
    #[error("{words}")]
    ForNow { words: String, wait: Duration },
    #[error("{0}")]
    ForGood(String),
}

impl SinkSpec {
    pub fn send(&self, notices: &[Notice]) -> Result<(), Refusal> {
        (self.kind.send)(&self.target, notices)
    }
}

impl Target {
    fn endpoint(&self) -> Result<&Endpoint, Refusal> {
        match self {
            Self::Http(endpoint) => Ok(endpoint),
            Self::File(_) | Self::Nats(_) => Err(Refusal::ForGood("it has no url".to_owned())),
        }
    }
}
