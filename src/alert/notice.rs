//! An event in words, and as the sinks get it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde_json::{Value, json};

use super::severity::{Severity, p_value, sigmas};
use super::{PublicUrl, digest, schedule, words};
use crate::detect::Decision;
use crate::event::{Day, Event, Health, Status};
use crate::figures::{self, change, counted};
use crate::market::{LocalTime, Symbol, Timestamp};

const SYMBOLS_NAMED: usize = 8;
/// A digest's message has so many lines under each heading, which keeps it within one message of a chat.
const DIGEST_LINES: usize = 5;

/// The `type` of what tells a sink that an episode is over. It is no event.
pub const RESOLVE: &str = "resolve";

/// What a notice tells. A sink that treats the types apart matches on this, so that it cannot overlook a new one.
#[derive(Clone, Debug, Default)]
pub enum Content {
    Event(Event),
    /// An episode is over.
    Resolution,
    /// The alert of `check --send-test`.
    Test,
    /// A row of the outbox that is damaged.
    #[default]
    Unreadable,
}

#[derive(Clone, Debug, Default)]
pub struct Notice {
    pub content: Content,
    pub kind: &'static str,
    pub id: String,
    /// The id of its episode, or else its own.
    pub episode: String,
    pub ends_episode: bool,
    /// Its instrument, or the members of an event of the market.
    pub symbols: Vec<Symbol>,
    pub date: Option<Date>,
    pub time: Option<LocalTime>,
    pub severity: Severity,
    pub line: String,
    /// The further lines of a digest.
    pub details: Vec<String>,
    pub link: Option<String>,
    pub json: String,
    /// The instrument that a link leads to.
    subject: Option<Symbol>,
    /// A summary of many notices names the one with the greatest weight.
    weight: (bool, u64),
}

impl Notice {
    /// `json` is the event's, as it was stored.
    pub fn of(event: &Event, json: String) -> Self {
        let subject = match event {
            Event::MarketShock(whole) => Some(&whole.largest.symbol),
            _ => event.symbols().first(),
        };
        let status = if let Event::Status(status) = event { Some(status) } else { None };
        let size = event.whole_return().unwrap_or(0.0);
        Self {
            content: Content::Event(event.clone()),
            ends_episode: status.is_some_and(|it| it.ends_incident()),
            kind: event.kind(),
            id: event.id().to_owned(),
            episode: status
                .map(|it| it.topic())
                .or(event.episode())
                .unwrap_or(event.id())
                .to_owned(),
            symbols: event.symbols().to_vec(),
            date: event.date(),
            time: event.known_at(),
            severity: Severity::of(event),
            line: line(event),
            details: details(event),
            link: None,
            json,
            subject: subject.cloned(),
            weight: (event.is_of_market(), size.abs().to_bits()),
        }
    }

    /// Of a row of the outbox. A webhook still gets one that cannot be read.
    pub fn of_json(json: String) -> Self {
        if let Ok(event) = serde_json::from_str(&json) {
            return Self::of(&event, json);
        }
        let fields: Value = json.parse().unwrap_or_default();
        if let Some(episode) = fields["episode"].as_str().filter(|_| fields["type"] == RESOLVE) {
            return Self::resolution(episode);
        }
        let id = format!("unreadable/{:08x}", crc32fast::hash(json.as_bytes()));
        Self::without_event("unreadable", id, "A stored alert cannot be read".to_owned(), json)
    }

    pub fn resolution(episode: &str) -> Self {
        let (id, line) = (format!("{RESOLVE}/{episode}"), format!("{episode} is over"));
        let json = json!({"type": RESOLVE, "id": id, "episode": episode}).to_string();
        Self {
            episode: episode.to_owned(),
            ends_episode: true,
            content: Content::Resolution,
            ..Self::without_event(RESOLVE, id, line, json)
        }
    }

    pub fn test_alert(now: Timestamp) -> Self {
        let id = format!("test/{now}");
        let json = json!({"type": "test", "id": id, "time": now.to_string()}).to_string();
        let when = when(now.in_zone(&TimeZone::UTC));
        let line = format!("A test alert from jumpwatch at {when}");
        Self { content: Content::Test, ..Self::without_event("test", id, line, json) }
    }

    fn without_event(kind: &'static str, id: String, line: String, json: String) -> Self {
        Self { kind, episode: id.clone(), id, line, json, ..Self::default() }
    }

    pub fn with_link(self, page: Option<&PublicUrl>) -> Self {
        let link = || Some(page?.link(self.subject.as_ref()?, self.date?, self.time));
        Self { link: link(), ..self }
    }

    /// The notice with the times of its line in `zone`, if there is one. Its JSON keeps the market's zone.
    pub fn in_zone(mut self, zone: Option<&TimeZone>) -> Self {
        if let Content::Event(event) = &self.content {
            self.line = line_in(event, zone);
        }
        self
    }

    pub fn is_digest(&self) -> bool {
        matches!(self.content, Content::Event(Event::Digest(_)))
    }

    /// The notice's line, followed by the lines of its details.
    pub fn text(&self) -> String {
        [std::slice::from_ref(&self.line), &self.details].concat().join("\n")
    }

    pub fn status(&self) -> Option<&Status> {
        match &self.content {
            Content::Event(Event::Status(status)) => Some(status),
            _ => None,
        }
    }

    /// Whether it says that something works again, be that all of an incident or a part.
    pub fn is_recovery(&self) -> bool {
        self.ends_episode || self.status().is_some_and(|status| status.state == Health::Up)
    }

    /// Of two notices that wait, the one with more of this goes first. A blind monitor matters more than any one move.
    fn urgency(&self) -> Option<impl Ord + Copy + use<>> {
        let is_blind = self.status().is_some();
        (!self.is_recovery()).then_some((self.severity, is_blind, self.weight))
    }

    /// `None` unless it is of one instrument.
    pub fn symbol(&self) -> Option<&Symbol> {
        self.symbols.first().filter(|_| self.symbols.len() == 1)
    }
}

/// The [`line`] of `event` for a reader in `zone`, or without one in its market's.
pub fn line_in(event: &Event, zone: Option<&TimeZone>) -> String {
    zone.map_or_else(|| line(event), |zone| line(&schedule::in_zone(event, zone)))
}

/// What moved, how far, when, and how unusual that is, in one line.
pub fn line(event: &Event) -> String {
    let symbol = event.symbol().map_or("", Symbol::as_str);
    let when = event.known_at().map(when).unwrap_or_default();
    let moved = |before: f64, after: f64| {
        let size = change(event.log_return().unwrap_or(0.0));
        format!("{size} ({} to {})", figures::price(before), figures::price(after))
    };
    let pnl = words::pnl(event.pnl()).map(|pnl| format!("; {pnl}")).unwrap_or_default();
    let what = match event {
        Event::Shock(it) => format!("{symbol} {}{pnl}; at {when}", words::shock(it)),
        Event::MarketShock(it) => {
            format!("Market shock: {}{pnl}; at {when}", words::market_shock(it))
        }
        Event::Move(it) => format!("{symbol} {}{pnl}; at {when}", words::rule_move(it)),
        Event::Jump(it) | Event::Burst(it) | Event::Flag(it) => {
            let (verb, remark) = match event {
                Event::Jump(_) => ("jumped", ""),
                Event::Burst(_) => ("moved", ", in rising volatility"),
                _ => ("moved", ", which only a textbook test flags"),
            };
            let moved = moved(it.price_before, it.price_after);
            format!("{symbol} {verb} {moved} in the {} to {when}{remark}", it.bar)
        }
        Event::Warning(it) => {
            let moved = moved(it.price_before, it.price_after);
            format!("{symbol} is moving {moved} in the {} that ends at {when}", it.bar)
        }
        Event::Retraction(it) => {
            let size = change(it.log_return);
            format!("{symbol} closed the {} to {when} at {size}, which is no jump", it.bar)
        }
        Event::Gap(it) => {
            let moved = moved(it.price_before, it.price_after);
            format!("{symbol} moved {moved} over the {} that ended at {when}", it.cause.name())
        }
        Event::Cojump(it) => {
            let names: Vec<&str> = it.symbols.iter().map(Symbol::as_str).collect();
            format!(
                "{} of {} {} jumped in the {} to {when}, by a median {}: {}",
                names.len(),
                it.active,
                words::instruments(&it.group),
                it.bar,
                change(it.log_return),
                figures::first_of(&names, SYMBOLS_NAMED)
            )
        }
        Event::Day(it) => {
            let verdict = it.verdict.name().replace('_', " ");
            format!("{symbol} on {}: {verdict} ({}){}", it.date, it.reason, rejections(it))
        }
        Event::Change(it) => {
            format!(
                "{symbol} on {when}: {} went from {} to {}",
                it.test,
                it.from.name(),
                it.to.name()
            )
        }
        Event::Status(it) => format!("{}; at {when}", it.headline()),
        Event::Action(it) => format!("{symbol} {}; at {when}", words::action(it)),
        Event::Digest(it) => digest::headline(it),
        Event::Summary(_) => "A replay has ended".to_owned(),
    };
    let p_value = if let Event::Change(change) = event { change.p_value } else { p_value(event) };
    let parts = [
        Some(what),
        sigmas(event).map(|sigmas| format!("{sigmas:.1} sigmas")),
        p_value.map(|p| format!("p {}", figures::p_value(p))),
        event.releases().map(|(named, all)| words::releases(named, all)),
        event
            .as_rewind()
            .map(|_| "any other symbols of this hour are only in the ledger".to_owned()),
        event.after_mute().map(|it| {
            format!("its mute has ended, and it still stands at {}", words::percent(it.log_return))
        }),
        event.is_late().then(|| "found late, after an outage".to_owned()),
    ];
    words::one_line(&parts.into_iter().flatten().collect::<Vec<_>>().join("; "))
}

/// The lines that follow the [`line`] of `event`. Only a digest has any.
pub fn details(event: &Event) -> Vec<String> {
    match event {
        Event::Digest(it) => digest::details(it, DIGEST_LINES),
        _ => Vec::new(),
    }
}

fn when(time: LocalTime) -> String {
    format!("{} {}", figures::time(time), time.offset_text())
}

fn rejections(day: &Day) -> String {
    let rejecting = day.assessment.tests.iter().filter(|test| test.decision == Decision::Reject);
    let names = Vec::from_iter(rejecting.map(|test| test.test).collect::<BTreeSet<_>>());
    if names.is_empty() { String::new() } else { format!("; rejected by {}", names.join(", ")) }
}

/// The places of `notices` in the order in which a sink that is behind sends them: the most urgent first.
/// The notices of one episode keep their order, so that none is resolved before it is sent. Only a plain rule's
/// move may be passed, since hundreds of them can share the incident of a market shock.
pub fn most_urgent_first(notices: &[Notice]) -> Vec<usize> {
    let mut of_later_ones = HashMap::new();
    let mut ranked = Vec::with_capacity(notices.len());
    for (place, notice) in notices.iter().enumerate().rev() {
        let urgency = of_later_ones.entry(&notice.episode).or_insert(None);
        *urgency = notice.urgency().max(*urgency);
        let is_move = matches!(notice.content, Content::Event(Event::Move(_)));
        ranked.push((Reverse(if is_move { notice.urgency() } else { *urgency }), place));
    }
    ranked.sort_unstable();
    ranked.into_iter().map(|(_, place)| place).collect()
}

/// One line for many notices that are too old to send one by one.
pub fn summary(notices: &[Notice]) -> String {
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
