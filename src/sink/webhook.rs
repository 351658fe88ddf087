//! One event to a POST, with its id as the idempotency key.

use super::{Refusal, SinkKind, Target};
use crate::alert::Notice;

pub const KIND: SinkKind = SinkKind {
    name: "webhook",
    send: |target, notices| notices.iter().try_for_each(|notice| send(target, notice)),
    ..SinkKind::PLAIN
};

fn send(target: &Target, notice: &Notice) -> Result<(), Refusal> {
    let (endpoint, now) = (target.endpoint()?, jiff::Timestamp::now().as_second());
    let mut headers = vec![
        ("Idempotency-Key", notice.id.clone()),
        ("Jumpwatch-Severity", notice.severity.name().to_owned()),
    ];
    headers.extend(notice.link.clone().map(|link| ("Jumpwatch-Link", link)));
    headers
        .extend(endpoint.keys.iter().flat_map(|keys| keys.headers(&notice.id, now, &notice.json)));
    endpoint.post("", &headers, notice.json.clone())
}
