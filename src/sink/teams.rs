//! A workflow of Microsoft Teams that posts an Adaptive Card.

use std::time::Duration;

use serde_json::{Value, json};

use super::{Refusal, SinkKind, Target, chat};
use crate::alert::Notice;

/// A message holds about 28 KB, with the card around its blocks.
const MOST_BYTES: usize = 24_000;

pub const KIND: SinkKind = SinkKind {
    name: "teams",
    batch: 20,
    // The bot posts 25 messages in five minutes, and drops the rest without telling the sender.
    pause: Duration::from_millis(12_100),
    fitting: |notices| {
        chat::fitting(notices, |it| Value::from(blocks_of(it)).to_string(), MOST_BYTES)
    },
    send: |target, notices| post(target, notices.iter().flat_map(blocks_of).collect()),
    send_summary: Some(|target, summary| post(target, vec![block(summary, None)])),
    ..SinkKind::FOR_PEOPLE
};

/// Unlike a `TextBlock`, a `TextRun` is not read as Markdown.
fn block(text: &str, link: Option<&str>) -> Value {
    let link = link.map(|url| {
        json!({"type": "TextRun", "text": " Open", "selectAction": {"type": "Action.OpenUrl", "url": url}})
    });
    let runs = Vec::from_iter([json!({"type": "TextRun", "text": text})].into_iter().chain(link));
    json!({"type": "RichTextBlock", "inlines": runs})
}

/// A card breaks its lines only between blocks.
fn blocks_of(notice: &Notice) -> Vec<Value> {
    chat::words(notice).lines().map(|line| block(line, notice.link.as_deref())).collect()
}

fn post(target: &Target, blocks: Vec<Value>) -> Result<(), Refusal> {
    let card = json!({
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": blocks,
    });
    let attachment = json!({"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": null, "content": card});
    target.endpoint()?.post(
        "",
        &[],
        json!({"type": "message", "attachments": [attachment]}).to_string(),
    )
}
