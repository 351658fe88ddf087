//! A Slack incoming webhook, which takes a message a second. Alerts that wait share one.

use std::time::Duration;

use serde_json::json;

use super::{Refusal, SinkKind, Target, chat};

pub const KIND: SinkKind = SinkKind {
    name: "slack",
    batch: 15,
    pause: Duration::from_secs(1),
    send: |target, notices| post(target, &chat::joined(notices, chat::line)),
    send_summary: Some(post),
    ..SinkKind::FOR_PEOPLE
};

/// With these three escaped and formatting off, no symbol can mention or link anything.
fn post(target: &Target, text: &str) -> Result<(), Refusal> {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    target.endpoint()?.post(
        "",
        &[],
        json!({"text": text, "mrkdwn": false, "unfurl_links": false}).to_string(),
    )
}
