//! A Discord webhook.

use std::time::Duration;

use serde_json::json;

use super::{Refusal, SinkKind, Target, chat};
use crate::alert::Notice;

const MOST_BYTES: usize = 2000;
const SUPPRESS_EMBEDS: u32 = 1 << 2;

pub const KIND: SinkKind = SinkKind {
    name: "discord",
    batch: 15,
    // A channel takes 30 messages a minute.
    pause: Duration::from_millis(2100),
    fitting: |notices| chat::fitting(notices, line, MOST_BYTES),
    send: |target, notices| post(target, &chat::joined(notices, line)),
    send_summary: Some(|target, summary| post(target, &escaped(summary))),
    ..SinkKind::FOR_PEOPLE
};

/// Markdown that works only at the start of a line needs none, as no symbol stands there.
fn escaped(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    for character in text.chars() {
        plain.extend("\\*_~|`[]<>".contains(character).then_some('\\'));
        plain.push(character);
    }
    plain.replace("://", ":\\/\\/")
}

fn line(notice: &Notice) -> String {
    let link = notice.link.as_ref().map(|link| format!(" <{link}>")).unwrap_or_default();
    let words = format!("[{}] {}", notice.severity.name(), escaped(&notice.text()));
    chat::cut(&words, MOST_BYTES - link.len()) + &link
}

fn post(target: &Target, text: &str) -> Result<(), Refusal> {
    let endpoint = target.endpoint()?;
    // Discord blocks an address that goes on calling a deleted webhook.
    if endpoint.was_not_found() {
        return Err(Refusal::ForGood(
            "the webhook is gone; correct its url, and reload".to_owned(),
        ));
    }
    // Without this, a message that is not saved is answered like one that is.
    let mut url = endpoint.url();
    if !url.query_pairs().any(|(key, _)| key == "wait") {
        url.query_pairs_mut().append_pair("wait", "true");
    }
    let body = json!({
        "content": chat::cut(text, MOST_BYTES),
        "allowed_mentions": {"parse": []},
        "flags": SUPPRESS_EMBEDS,
    });
    endpoint.post_without_token(url, &[], body.to_string())
}
