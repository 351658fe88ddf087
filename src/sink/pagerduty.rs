//! PagerDuty's Events API v2: one incident to each `episode`, which later shocks join and its end resolves.

use std::time::Duration;

use serde_json::{Value, json};

use super::{Endpoint, Refusal, SinkKind, Target, chat};
use crate::alert::Notice;

const ALERT_PATH: &str = "/v2/enqueue";
const CHANGE_PATH: &str = "/v2/change/enqueue";

const MOST_KEY_BYTES: usize = 255;
const MOST_SUMMARY_BYTES: usize = 1024;
/// A request holds 512 KB.
const MOST_DETAIL_BYTES: usize = 400_000;

pub const KIND: SinkKind = SinkKind {
    name: "pagerduty",
    // A key takes 120 events a minute.
    pause: Duration::from_millis(520),
    send: |target, notices| notices.iter().try_for_each(|notice| send(target, notice)),
    usual_url: Some("https://events.pagerduty.com"),
    token_variable: Some("PAGERDUTY_ROUTING_KEY"),
    resolves: true,
    ..SinkKind::FOR_PEOPLE
};

/// An episode's id is ASCII, and can be too long only by its symbol.
fn dedup_key(episode: &str) -> String {
    match episode.get(..MOST_KEY_BYTES - 9).filter(|_| episode.len() > MOST_KEY_BYTES) {
        Some(start) => format!("{start}/{:08x}", crc32fast::hash(episode.as_bytes())),
        None => episode.to_owned(),
    }
}

/// A digest goes as a change event, which shows in the service's activity and pages nobody.
fn send_digest(endpoint: &Endpoint, notice: &Notice) -> Result<(), Refusal> {
    let body = json!({
        "routing_key": endpoint.token(),
        "payload": {
            "summary": chat::cut(&notice.line, MOST_SUMMARY_BYTES),
            "source": "jumpwatch",
            "timestamp": notice.time.map(|time| time.to_string()),
            "custom_details": {"digest": notice.details},
        },
    });
    let mut url = endpoint.url_with(ALERT_PATH);
    let base = url.path().strip_suffix(ALERT_PATH).unwrap_or_default();
    url.set_path(&format!("{base}{CHANGE_PATH}"));
    endpoint.post_without_token(url, &[], body.to_string())
}

fn send(target: &Target, notice: &Notice) -> Result<(), Refusal> {
    // An incident of many symbols stands until the last of them trades again.
    if notice.is_recovery() && !notice.ends_episode {
        return Ok(());
    }
    let endpoint = target.endpoint()?;
    if notice.is_digest() {
        return send_digest(endpoint, notice);
    }
    let mut body = json!({
        "routing_key": endpoint.token(),
        "event_action": if notice.ends_episode { "resolve" } else { "trigger" },
        "dedup_key": dedup_key(&notice.episode),
    });
    if !notice.ends_episode {
        body["payload"] = json!({
            "summary": chat::cut(&notice.line, MOST_SUMMARY_BYTES),
            "source": "jumpwatch",
            "severity": notice.severity.name(),
            "class": notice.kind,
        });
        let details =
            (notice.json.len() <= MOST_DETAIL_BYTES).then(|| notice.json.parse::<Value>().ok());
        for (key, value) in [
            ("timestamp", notice.time.map(|time| time.to_string().into())),
            ("component", notice.symbol().map(|symbol| symbol.to_string().into())),
            ("custom_details", details.flatten()),
        ] {
            value.into_iter().for_each(|value| body["payload"][key] = value);
        }
        notice
            .link
            .iter()
            .for_each(|link| body["links"] = json!([{"href": link, "text": "jumpwatch"}]));
    }
    endpoint.post_without_token(endpoint.url_with(ALERT_PATH), &[], body.to_string())
}
