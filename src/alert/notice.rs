//! An event in words, and as the sinks get it.

use std::collections::{BTreeMap, BTreeSet};

use super::severity::{Severity, p_value, sigmas};
use super::words;
use crate::detect::Decision;
use crate::event::{Day, Event};
use crate::figures::{self, change, counted};
use crate::market::{LocalTime, Symbol, Timestamp};

const SYMBOLS_NAMED: usize = 8;

#[derive(Clone, Debug)]
pub struct Notice {
    pub kind: &'static str,
    pub id: String,
    /// Empty unless it is of one instrument.
    pub symbol: String,
    pub severity: Severity,
    pub line: String,
    pub json: String,
    /// Of many, a digest names the one that has the most of this.
    weight: (bool, u64),
}

impl Notice {
    /// `json` is the event's, as it was stored.
    pub fn of(event: &Event, json: String) -> Self {
        Self {
            kind: event.kind(),
            id: event.id().to_owned(),
            symbol: event.symbol().map_or("", Symbol::as_str).to_owned(),
            severity: Severity::of(event),
            line: line(event),
            json,
            weight: (event.is_of_market(), event.log_return().unwrap_or(0.0).abs().to_bits()),
        }
    }

    pub fn test_alert(now: Timestamp) -> Self {
        let id = format!("test/{now}");
        let json = serde_json::json!({"type": "test", "id": id, "time": now.to_string()});
        let when = when(now.in_zone(&jiff::tz::TimeZone::UTC));
        Self::without_event(
            "test",
            id,
            format!("A test alert from jumpwatch at {when}"),
            json.to_string(),
        )
    }

    /// For stored text that is no event, which a webhook still gets.
    pub fn unreadable(json: String) -> Self {
        let id = format!("unreadable/{:08x}", crc32fast::hash(json.as_bytes()));
        Self::without_event("unreadable", id, "A stored alert cannot be read".to_owned(), json)
    }

    fn without_event(kind: &'static str, id: String, line: String, json: String) -> Self {
        Self {
            kind,
            id,
            symbol: String::new(),
            severity: Severity::Info,
            line,
            json,
            weight: (false, 0),
        }
    }
}

/// What moved, how far, when, and how unusual that is, in one line.
pub fn line(event: &Event) -> String {
    let symbol = event.symbol().map_or("", Symbol::as_str);
    let when = event.time().map(when).unwrap_or_default();
    let moved = |before: f64, after: f64| {
        let size = change(event.log_return().unwrap_or(0.0));
        format!("{size} ({} to {})", figures::price(before), figures::price(after))
    };
    let (what, release) = match event {
        Event::Shock(it) => {
            let when = self::when(it.known_at());
            (format!("{symbol} {}; at {when}", words::shock(it)), &it.release)
        }
        Event::MarketShock(it) => {
            (format!("Market shock: {}; at {when}", words::market_shock(it)), &it.release)
        }
        Event::Jump(it) | Event::Burst(it) | Event::Flag(it) => {
            let (verb, remark) = match event {
                Event::Jump(_) => ("jumped", ""),
                Event::Burst(_) => ("moved", ", in rising volatility"),
                _ => ("moved", ", which only a textbook test flags"),
            };
            let moved = moved(it.price_before, it.price_after);
            (format!("{symbol} {verb} {moved} in the {} to {when}{remark}", it.bar), &it.release)
        }
        Event::Warning(it) => {
            let moved = moved(it.price_before, it.price_after);
            (format!("{symbol} is moving {moved} in the {} that ends at {when}", it.bar), &None)
        }
        Event::Retraction(it) => {
            let size = change(it.log_return);
            (format!("{symbol} closed the {} to {when} at {size}, which is no jump", it.bar), &None)
        }
        Event::Gap(it) => {
            let (moved, cause) = (moved(it.price_before, it.price_after), it.cause.name());
            (format!("{symbol} moved {moved} over the {cause} that ended at {when}"), &None)
        }
        Event::Cojump(it) => {
            let names: Vec<&str> = it.symbols.iter().map(Symbol::as_str).collect();
            let (count, active, bar, size) =
                (names.len(), it.active, it.bar, change(it.log_return));
            let names = figures::first_of(&names, SYMBOLS_NAMED);
            let what = format!("{count} of {active} instruments jumped in the {bar} to {when}");
            (format!("{what}, by a median {size}: {names}"), &it.release)
        }
        Event::Day(it) => {
            let verdict = it.verdict.name().replace('_', " ");
            (format!("{symbol} on {}: {verdict} ({}){}", it.date, it.reason, rejections(it)), &None)
        }
        Event::Change(it) => {
            let (from, to) = (it.from.name(), it.to.name());
            (format!("{symbol} on {when}: {} went from {from} to {to}", it.test), &None)
        }
        Event::Summary(_) => ("A replay has ended".to_owned(), &None),
    };
    let p_value = if let Event::Change(change) = event { change.p_value } else { p_value(event) };
    let parts = [
        Some(what),
        sigmas(event).map(|sigmas| format!("{sigmas:.1} sigmas")),
        p_value.map(|p| format!("p {}", figures::p_value(p))),
        release.as_ref().map(|release| format!("on the release {release}")),
    ];
    one_line(&parts.into_iter().flatten().collect::<Vec<_>>().join("; "))
}

/// Keeps a name on its line.
fn one_line(text: &str) -> String {
    let breaks = |c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}');
    text.chars()
        .map(|c| if breaks(c) { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

fn when(time: LocalTime) -> String {
    format!("{} {}", figures::time(time), time.offset_text())
}

fn rejections(day: &Day) -> String {
    let rejecting = day.assessment.tests.iter().filter(|test| test.decision == Decision::Reject);
    let names = Vec::from_iter(rejecting.map(|test| test.test).collect::<BTreeSet<_>>());
    if names.is_empty() { String::new() } else { format!("; rejected by {}", names.join(", ")) }
}

/// One line for many notices that are too old to send one by one.
pub fn digest(notices: &[Notice]) -> String {
    let mut counts = BTreeMap::<&str, u64>::new();
    notices.iter().for_each(|notice| *counts.entry(notice.kind).or_default() += 1);
    let counts: Vec<String> =
        counts.into_iter().map(|(kind, count)| counted(count, kind)).collect();
    let largest = notices.iter().max_by_key(|notice| notice.weight).map_or("", |it| &it.line);
    format!(
        "{} could not be delivered in time ({}). The largest: {largest}",
        counted(notices.len() as u64, "alert"),
        counts.join(", ")
    )
}
