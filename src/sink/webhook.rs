//! One event to a POST, with its id as the idempotency key.

use std::time::Duration;

use super::{Refusal, SinkKind, Target};
use crate::alert::Notice;

pub const KIND: SinkKind =
    SinkKind { name: "webhook", batch: 1, pause: Duration::ZERO, send, send_digest: None };

fn send(target: &Target, notices: &[Notice]) -> Result<(), Refusal> {
    notices.iter().try_for_each(|notice| {
        let headers = [
            ("Idempotency-Key", notice.id.as_str()),
            ("Jumpwatch-Severity", notice.severity.name()),
        ];
        target.endpoint()?.post("", &headers, notice.json.clone())
    })
}
