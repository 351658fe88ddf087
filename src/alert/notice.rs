//! An event as the alert rules and the sinks see it. It is read from the event's JSON, which is
//! also what the outbox holds.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::event::{Event, LARGE_GAP_SIGMAS};
use crate::figures::{self, counted};
use crate::market::{BarLength, LocalTime, Timestamp};

/// From this many sigmas on, one instrument's move is critical.
const CRITICAL_SIGMAS: f64 = 20.0;
const SYMBOLS_NAMED: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    #[default]
    Info,
    Warning,
    Critical,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Info => "info",
            Self::Warning => "warning",
            Self::Critical => "critical",
        }
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Notice {
    #[serde(skip)]
    pub json: String,
    #[serde(rename = "type")]
    pub kind: String,
    pub id: String,
    pub symbol: String,
    pub(super) time: Option<LocalTime>,
    pub(super) bar_seconds: Option<u32>,
    #[serde(rename = "return")]
    pub(super) log_return: Option<f64>,
    sigmas: Option<f64>,
    textbook_sigmas: Option<f64>,
    pub(super) p_value: Option<f64>,
    pub(super) release: Option<String>,
    price_before: Option<f64>,
    price_after: Option<f64>,
    cause: String,
    date: String,
    pub(super) verdict: String,
    reason: String,
    pub(super) tests: Vec<TestDecision>,
    pub(super) test: String,
    from: String,
    to: String,
    symbols: Vec<String>,
    active: u64,
    /// Of a co-jump that has just formed.
    #[serde(skip)]
    pub(super) members: Vec<Notice>,
}

#[derive(Clone, Debug, Deserialize)]
pub(super) struct TestDecision {
    pub test: String,
    pub decision: String,
}

/// A bar's end and its length in seconds.
pub(super) type BarKey = (Timestamp, u32);

/// Keeps a name on its line.
fn one_line(text: &str) -> String {
    text.chars()
        .flat_map(|c| {
            if c.is_control() || matches!(c, '\u{2028}' | '\u{2029}') {
                c.escape_default().collect()
            } else {
                vec![c]
            }
        })
        .collect()
}

impl Notice {
    pub fn of(event: &Event) -> Self {
        Self::from_json(event.json())
    }

    /// What cannot be read stays empty, so that a webhook still gets the JSON.
    pub fn from_json(json: String) -> Self {
        let fields = serde_json::from_str(&json).unwrap_or_default();
        Self { json, ..fields }
    }

    pub fn test_alert() -> Self {
        let now = Timestamp::wall();
        Self::from_json(serde_json::json!({"type": "test", "id": format!("test/{now}"), "time": now.to_string()}).to_string())
    }

    pub(super) fn with_members(self, members: Vec<Self>) -> Self {
        Self { members, ..self }
    }

    /// The date of a `day`.
    pub fn closed_date(&self) -> Option<jiff::civil::Date> {
        self.date.parse().ok().filter(|_| self.kind == "day")
    }

    pub(super) fn is_move(&self) -> bool {
        matches!(self.kind.as_str(), "jump" | "burst")
    }

    /// That of a jump, a burst or a co-jump.
    pub(super) fn bar_key(&self) -> Option<BarKey> {
        Some((self.time?.instant(), self.bar_seconds?))
            .filter(|_| self.is_move() || self.kind == "cojump")
    }

    /// A burst is large by the textbook's measure, and not by the detector's.
    pub(super) fn size_in_sigmas(&self) -> Option<f64> {
        if self.kind == "burst" { self.textbook_sigmas } else { self.sigmas }
    }

    /// Whether it is more than routine: not a night or a small gap, and not a test warming up.
    pub(super) fn is_news(&self) -> bool {
        match self.kind.as_str() {
            "gap" => {
                !["night", "roll"].contains(&self.cause.as_str())
                    && self.sigmas.is_some_and(|sigmas| sigmas >= LARGE_GAP_SIGMAS)
            }
            "change" => self.from == "reject" || self.to == "reject",
            _ => true,
        }
    }

    pub fn severity(&self) -> Severity {
        match self.kind.as_str() {
            "cojump" => Severity::Critical,
            "gap" if !self.is_news() => Severity::Info,
            "jump" | "burst" | "gap"
                if self.size_in_sigmas().is_some_and(|sigmas| sigmas >= CRITICAL_SIGMAS) =>
            {
                Severity::Critical
            }
            "jump" | "burst" | "gap" => Severity::Warning,
            _ => Severity::Info,
        }
    }

    /// What moved, how far, when, and how unusual that is, in one line.
    pub fn line(&self) -> String {
        let (symbol, change) =
            (&self.symbol, self.log_return.map(figures::change).unwrap_or_default());
        let bar = self
            .bar_seconds
            .and_then(|seconds| BarLength::from_seconds(seconds).ok())
            .map(|bar| bar.to_string())
            .unwrap_or_default();
        let prices = self.price_before.zip(self.price_after).map(|(before, after)| {
            format!(" ({} to {})", figures::price(before), figures::price(after))
        });
        let (prices, when) = (prices.unwrap_or_default(), self.when());
        let what = match self.kind.as_str() {
            "jump" => format!("{symbol} jumped {change}{prices} in the {bar} to {when}"),
            "burst" => format!(
                "{symbol} moved {change}{prices} in the {bar} to {when}, in rising volatility"
            ),
            "flag" => format!(
                "{symbol} moved {change}{prices} in the {bar} to {when}, which only a textbook test flags"
            ),
            "warning" => {
                format!("{symbol} is moving {change}{prices} in the {bar} that ends at {when}")
            }
            "retraction" => {
                format!("{symbol} closed the {bar} to {when} at {change}, which is no jump")
            }
            "gap" => format!(
                "{symbol} moved {change}{prices} over the {} that ended at {when}",
                self.cause
            ),
            "cojump" => format!(
                "{} of {} instruments jumped in the {bar} to {when}, by a median {change}: {}",
                self.symbols.len(),
                self.active,
                figures::first_of(&self.symbols, SYMBOLS_NAMED)
            ),
            "day" => format!(
                "{symbol} on {when}: {} ({}){}",
                self.verdict.replace('_', " "),
                self.reason,
                self.rejections()
            ),
            "change" => {
                format!("{symbol} on {when}: {} went from {} to {}", self.test, self.from, self.to)
            }
            other => format!("A {other} alert from jumpwatch at {when}"),
        };
        let details = [
            self.size_in_sigmas().map(|sigmas| format!("{sigmas:.1} sigmas")),
            self.p_value
                .filter(|_| self.kind != "burst")
                .map(|p| format!("p {}", figures::p_value(p))),
            self.release.as_ref().map(|release| format!("on the release {release}")),
        ];
        one_line(
            &[what].into_iter().chain(details.into_iter().flatten()).collect::<Vec<_>>().join("; "),
        )
    }

    fn when(&self) -> String {
        self.time.map_or_else(
            || self.date.clone(),
            |time| format!("{} {}", figures::time(time), time.offset_text()),
        )
    }

    fn rejections(&self) -> String {
        let names: std::collections::BTreeSet<&str> = self
            .tests
            .iter()
            .filter(|test| test.decision == "reject")
            .map(|test| test.test.as_str())
            .collect();
        if names.is_empty() {
            String::new()
        } else {
            format!("; rejected by {}", Vec::from_iter(names).join(", "))
        }
    }
}

/// One line for many notices that are too old to send one by one.
pub fn digest(notices: &[Notice]) -> String {
    let mut counts = BTreeMap::<&str, u64>::new();
    notices.iter().for_each(|notice| *counts.entry(&notice.kind).or_default() += 1);
    let counts: Vec<String> =
        counts.into_iter().map(|(kind, count)| counted(count, kind)).collect();
    let weight = |notice: &&Notice| {
        (notice.kind == "cojump", notice.log_return.unwrap_or(0.0).abs().to_bits())
    };
    let largest = notices.iter().max_by_key(weight).map(Notice::line).unwrap_or_default();
    format!(
        "{} could not be delivered in time ({}). The largest: {largest}",
        counted(notices.len() as u64, "alert"),
        counts.join(", ")
    )
}
