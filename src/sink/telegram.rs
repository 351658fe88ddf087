//! A Telegram bot. Its text has no markup, so nothing needs escaping.

use std::time::Duration;

use serde_json::json;

use super::{Refusal, SinkKind, Target, chat};

const MOST_BYTES: usize = 4096;

pub const KIND: SinkKind = SinkKind {
    name: "telegram",
    batch: 15,
    // A group takes 20 messages a minute.
    pause: Duration::from_millis(3100),
    fitting: |notices| chat::fitting(notices, chat::line, MOST_BYTES),
    send: |target, notices| post(target, &chat::joined(notices, chat::line)),
    send_summary: Some(post),
    usual_url: Some("https://api.telegram.org"),
    token_variable: Some("TELEGRAM_BOT_TOKEN"),
    ..SinkKind::FOR_PEOPLE
};

fn post(target: &Target, text: &str) -> Result<(), Refusal> {
    let endpoint = target.endpoint()?;
    let body = json!({
        "chat_id": endpoint.chat,
        "text": chat::cut(text, MOST_BYTES),
        "link_preview_options": {"is_disabled": true},
    });
    let path = if endpoint.url().path().ends_with("/sendMessage") {
        String::new()
    } else {
        format!("/bot{}/sendMessage", endpoint.token().unwrap_or_default())
    };
    endpoint.post_without_token(endpoint.url_with(&path), &[], body.to_string())
}
