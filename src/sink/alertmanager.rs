//! Alertmanager's API v2. Each event is an alert that resolves by itself.

use serde_json::{Value, json};

use super::{Refusal, SinkKind, Target};
use crate::alert::{Notice, Severity};
use crate::market::{MINUTE, Nanos, Symbol, Timestamp};

pub const KIND: SinkKind = SinkKind {
    name: "alertmanager",
    batch: 64,
    send,
    send_digest: Some(send_digest),
    ..SinkKind::PLAIN
};

/// An alert that starts and ends within its route's `group_wait` or `group_interval` is never sent.
/// The shipped route of `info` alerts has an interval of 30 minutes.
fn active_for(severity: Severity) -> Nanos {
    if severity == Severity::Info { 35 * MINUTE } else { 5 * MINUTE }
}

/// The same as those of the shipped Prometheus rules, where there is one.
fn alert_name(kind: &str) -> &'static str {
    match kind {
        "shock" => "PriceShock",
        "market_shock" => "MarketShock",
        "move" => "PriceMove",
        "jump" => "PriceJump",
        "burst" => "VolatilityBurst",
        "cojump" => "MarketWideJump",
        "gap" => "PriceGap",
        "day" => "DailyVerdict",
        "change" => "DecisionChange",
        "flag" => "TextbookFlag",
        "warning" => "JumpWarning",
        "retraction" => "JumpRetraction",
        _ => "JumpwatchTest",
    }
}

/// The labels are an alert's identity, so the id keeps two jumps apart and makes a repeat harmless.
/// Its times are the host's: one that ended in the past would never show.
fn alert(name: &str, id: &str, symbol: &str, severity: Severity, summary: &str) -> Value {
    let now = Timestamp::wall();
    json!({
        "labels": {"alertname": name, "event_id": id, "symbol": symbol, "severity": severity.name(), "source": "jumpwatch"},
        "annotations": {"summary": summary},
        "startsAt": now.to_string(),
        "endsAt": now.plus(active_for(severity)).to_string(),
    })
}

fn send(target: &Target, notices: &[Notice]) -> Result<(), Refusal> {
    let alerts = notices.iter().map(|notice| {
        let symbol = notice.symbol().map_or("", Symbol::as_str);
        let mut alert =
            alert(alert_name(notice.kind), &notice.id, symbol, notice.severity, &notice.line);
        notice.link.iter().for_each(|link| alert["generatorURL"] = link.as_str().into());
        alert
    });
    post(target, &alerts.collect())
}

fn send_digest(target: &Target, digest: &str) -> Result<(), Refusal> {
    let id = format!("digest/{:08x}", crc32fast::hash(digest.as_bytes()));
    post(target, &json!([alert("MissedAlerts", &id, "", Severity::Warning, digest)]))
}

fn post(target: &Target, alerts: &Value) -> Result<(), Refusal> {
    target.endpoint()?.post("/api/v2/alerts", &[], alerts.to_string())
}
