//! Alertmanager's API v2. A move is an alert that resolves by itself, and a fault is one that lasts until it is over.

use serde_json::{Value, json};

use super::{Refusal, SinkKind, Target};
use crate::alert::{Content, Notice, Severity};
use crate::event::{Event, Health, Status, Subject};
use crate::market::{DAY, MINUTE, Nanos, Symbol, Timestamp};

pub const KIND: SinkKind = SinkKind {
    name: "alertmanager",
    batch: 64,
    send,
    send_summary: Some(send_summary),
    forgets: true,
    ..SinkKind::PLAIN
};

/// A fault's alert has to outlast a daemon that is stopped, since only the daemon can say that it is over.
const FAULT_ACTIVE_FOR: Nanos = 365 * DAY;

/// News of wrong stamps has to outlast the `group_interval` of the shipped route for operations.
const OPERATIONS_ACTIVE_FOR: Nanos = 10 * MINUTE;

/// An alert that starts and ends within its route's `group_wait` or `group_interval` is never sent.
/// The shipped route of `info` alerts has an interval of 30 minutes.
fn active_for(severity: Severity) -> Nanos {
    if severity == Severity::Info { 35 * MINUTE } else { 5 * MINUTE }
}

/// The names are those of the shipped Prometheus rules, where there is one.
fn alerts_of(notice: &Notice) -> Vec<Value> {
    let name = match &notice.content {
        Content::Event(Event::Status(status)) => return alerts_of_status(status, notice),
        Content::Event(Event::Shock(_)) => "PriceShock",
        Content::Event(Event::MarketShock(_)) => "MarketShock",
        Content::Event(Event::Move(_)) => "PriceMove",
        Content::Event(Event::Jump(_)) => "PriceJump",
        Content::Event(Event::Burst(_)) => "VolatilityBurst",
        Content::Event(Event::Cojump(_)) => "MarketWideJump",
        Content::Event(Event::Gap(_)) => "PriceGap",
        Content::Event(Event::Action(_)) => "CorporateAction",
        Content::Event(Event::Digest(_)) => "Digest",
        Content::Event(Event::Day(_)) => "DailyVerdict",
        Content::Event(Event::Change(_)) => "DecisionChange",
        Content::Event(Event::Flag(_)) => "TextbookFlag",
        Content::Event(Event::Warning(_)) => "JumpWarning",
        Content::Event(Event::Retraction(_)) => "JumpRetraction",
        Content::Event(Event::Summary(_)) => "ReplayEnded",
        Content::Test => "JumpwatchTest",
        Content::Unreadable => "UnreadableAlert",
        // Only a queue that was moved from a pager has these, and a move's alert ends by itself.
        Content::Resolution => return Vec::new(),
    };
    let symbol = notice.symbol().map_or("", Symbol::as_str);
    let mut alert = alert(name, &notice.id, notice.severity, &notice.line);
    alert["labels"]["symbol"] = symbol.into();
    if !notice.details.is_empty() {
        alert["annotations"]["description"] = notice.details.join("\n").into();
    }
    if let Some(link) = &notice.link {
        alert["generatorURL"] = link.as_str().into();
    }
    vec![alert]
}

/// Ends the alert of the fault that was, and starts that of the fault that is.
fn alerts_of_status(status: &Status, notice: &Notice) -> Vec<Value> {
    let of_fault = |state: Health, length: Nanos| {
        let name = name_of_fault(status.subject, state)?;
        let mut alert = alert(name, &notice.episode, notice.severity, &notice.line);
        alert["labels"]["team"] = "operations".into();
        if status.subject != Subject::Symbol {
            alert["labels"][status.subject.name()] = status.name.as_str().into();
        }
        alert["endsAt"] = Timestamp::wall().plus(length).to_string().into();
        Some(alert)
    };
    let was = status.was.filter(|_| status.remaining.is_empty());
    let ended = was.and_then(|state| of_fault(state, 0));
    let length =
        if status.is_of_lasting_fault() { FAULT_ACTIVE_FOR } else { OPERATIONS_ACTIVE_FOR };
    ended.into_iter().chain(of_fault(status.state, length)).collect()
}

fn name_of_fault(subject: Subject, state: Health) -> Option<&'static str> {
    Some(match (state, subject) {
        (Health::Up, _) => return None,
        (Health::Down, Subject::Feed | Subject::Symbol) => "FeedDown",
        (Health::Down, Subject::Sink) => "SinkDown",
        (Health::Down, Subject::Output) => "WriteFailing",
        (Health::Down, Subject::Publisher) => "PublisherDown",
        (Health::Down, Subject::Positions) => "PositionsStale",
        (Health::Silent, Subject::Symbol) => "SymbolsSilent",
        (Health::Silent, _) => "FeedSilent",
        (Health::Frozen, _) => "SymbolsFrozen",
        (Health::Dropping, _) => "TicksDropped",
        (Health::Unsteady, _) => "FeedUnsteady",
        (Health::Cold, _) => "FeedCold",
        (Health::Rewound, _) => "WrongStamps",
    })
}

/// The labels are an alert's identity, so the id keeps two jumps apart and makes a repeat harmless.
/// Its times are the host's: one that ended in the past would never show.
fn alert(name: &str, id: &str, severity: Severity, summary: &str) -> Value {
    let now = Timestamp::wall();
    json!({
        "labels": {"alertname": name, "event_id": id, "symbol": "", "severity": severity.name(), "source": "jumpwatch"},
        "annotations": {"summary": summary},
        "startsAt": now.to_string(),
        "endsAt": now.plus(active_for(severity)).to_string(),
    })
}

fn send(target: &Target, notices: &[Notice]) -> Result<(), Refusal> {
    let alerts: Vec<Value> = notices.iter().flat_map(alerts_of).collect();
    if alerts.is_empty() { Ok(()) } else { post(target, &alerts.into()) }
}

fn send_summary(target: &Target, summary: &str) -> Result<(), Refusal> {
    let id = format!("summary/{:08x}", crc32fast::hash(summary.as_bytes()));
    post(target, &json!([alert("MissedAlerts", &id, Severity::Warning, summary)]))
}

fn post(target: &Target, alerts: &Value) -> Result<(), Refusal> {
    target.endpoint()?.post("/api/v2/alerts", &[], alerts.to_string())
}
