//! What a sink's memory keeps for its next digest: a note for each instrument and direction, and for each fault.

use serde::{Deserialize, Serialize};

use super::NOTES;
use crate::alert::memory::{Memory, Sent};
use crate::alert::rules::Held;
use crate::event::{DigestFault, DigestMove, Event, Gap, GapCause, Health, Status, direction_name};
use crate::market::{LocalTime, MINUTE, Nanos, Symbol, Timestamp};

/// A restart or a lost connection that is over sooner than this has hidden nothing from a shock.
const SHORTEST_OUTAGE: Nanos = 2 * MINUTE;
const OUTAGES: &str = "digest/outage/";

/// It is stored as JSON, so its variants stay as they are.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Note {
    Move(Box<DigestMove>),
    Fault(DigestFault),
}

fn move_topic(symbol: &Symbol, is_rise: bool) -> String {
    format!("{NOTES}{}/{symbol}", direction_name(is_rise))
}

fn write(memory: &mut Memory, topic: String, time: LocalTime, note: Note) {
    let sent = Sent::new(time.instant(), 0.0, "");
    memory.note(topic, Sent { note: Some(Box::new(note)), until: Some(Timestamp::MAX), ..sent });
}

fn noted_move<'a>(memory: &'a Memory, topic: &str) -> Option<&'a DigestMove> {
    match memory.sent.get(topic)?.note.as_deref()? {
        Note::Move(noted) => Some(noted),
        Note::Fault(_) => None,
    }
}

fn noted_fault(sent: &Sent) -> Option<&DigestFault> {
    match sent.note.as_deref()? {
        Note::Fault(noted) => Some(noted),
        Note::Move(_) => None,
    }
}

/// Notes `event` with its `fate`, if it is a move and says more than the note of its instrument and direction.
pub fn note_move(memory: &mut Memory, event: &Event, fate: &Result<(), Held>) {
    let Some((topic, mut new)) = describe(event) else { return };
    if let Err(held) = fate {
        if held.rule == "symbols" {
            return;
        }
        // A sink that takes no moves at all has held none back in particular.
        if held.rule != "events" && !held.was_told_otherwise() {
            new.held_by = Some(held.rule.to_owned());
            new.reason = Some(held.reason.clone());
        }
    }
    let Some(known) = noted_move(memory, &topic) else {
        return write(memory, topic, new.time, Note::Move(Box::new(new)));
    };
    let is_worth_a_page = |it: &DigestMove| {
        it.held_by.as_deref().is_none_or(|rule| ["hours", "mute"].contains(&rule))
    };
    let says_more = match new.members.zip(known.members) {
        Some((members, known_members)) => members >= known_members,
        None => new.log_return.abs() >= known.log_return.abs(),
    };
    let once_in_days = new.once_in_days.into_iter().chain(known.once_in_days).reduce(f64::max);
    let kept = if says_more || is_worth_a_page(&new) && !is_worth_a_page(known) {
        new
    } else {
        known.clone()
    };
    write(memory, topic, kept.time, Note::Move(Box::new(DigestMove { once_in_days, ..kept })));
}

/// The topic and the note of `event`, if it is a move.
fn describe(event: &Event) -> Option<(String, DigestMove)> {
    let log_return = event.whole_return()?;
    let time = event.known_at()?;
    let mut noted = DigestMove {
        id: event.id().to_owned(),
        symbol: event.symbol().cloned(),
        members: None,
        group: event.group().map(str::to_owned),
        from: time,
        time,
        log_return,
        price_before: None,
        price_now: None,
        return_now: None,
        once_in_days: None,
        rule: None,
        possible_split: None,
        pnl: event.pnl().to_vec(),
        held_by: None,
        reason: None,
    };
    let topic = match event {
        Event::Shock(it) => {
            noted.from = it.whole_move().from;
            noted.price_before = Some(it.whole_move().price_before);
            noted.once_in_days = Some(it.once_in_days);
            noted.possible_split.clone_from(&it.possible_split);
            move_topic(&it.symbol, it.is_rise())
        }
        Event::Move(it) => {
            noted.from = it.from;
            noted.price_before = Some(it.price_before);
            noted.rule = Some(it.rule.clone());
            noted.possible_split.clone_from(&it.possible_split);
            move_topic(&it.symbol, log_return > 0.0)
        }
        Event::MarketShock(it) => {
            noted.from = it.from;
            noted.members = Some(it.symbols.len());
            noted.once_in_days = Some(it.once_in_days);
            format!("{NOTES}market/{}/{}", it.is_rise(), it.group.as_deref().unwrap_or_default())
        }
        _ => return None,
    };
    // What may be a split must neither take the place of a real move, nor be adjusted away like an earlier one.
    let split = noted.possible_split.as_ref().and(noted.symbol.as_ref());
    Some((split.map_or(topic, |symbol| format!("{NOTES}split/{symbol}")), noted))
}

/// Notes `event` if it is news of a fault or of its end, or shows that prices were missed.
pub fn note_fault(memory: &mut Memory, event: &Event) {
    match event {
        Event::Status(status) => note_status(memory, status),
        Event::Gap(gap) if matches!(gap.cause, GapCause::Outage | GapCause::Restart) => {
            note_outage(memory, gap);
        }
        _ => {}
    }
}

fn note_status(memory: &mut Memory, status: &Status) {
    if status.set_aside.is_some() {
        let is_taken_back = |noted: &DigestMove| {
            noted.symbol.as_ref().is_some_and(|symbol| symbol.as_str() == status.name)
                && status
                    .set_aside
                    .is_some_and(|it| noted.time.instant() >= it.events_from.instant())
        };
        memory.forget(
            |_, sent| matches!(sent.note.as_deref(), Some(Note::Move(it)) if is_taken_back(it)),
        );
    }
    let topic = format!("{NOTES}fault/{}", status.topic());
    let first =
        DigestFault { message: status.headline(), from: status.time, until: None, times: 1 };
    let known = memory.sent.get(&topic).and_then(noted_fault).cloned();
    let mut fault = match known {
        None => first,
        Some(known) if status.state == Health::Up => known,
        Some(known) => {
            let times = known.times + usize::from(known.until.is_some());
            DigestFault { from: known.from, times, ..first }
        }
    };
    fault.until = (status.ends_incident() || !status.is_of_lasting_fault()).then_some(status.time);
    write(memory, topic, fault.from, Note::Fault(fault));
}

/// Each instrument has its own gap, from its own last price to its next. The outage is what they have in common.
fn note_outage(memory: &mut Memory, gap: &Gap) {
    let overlaps = |noted: &&DigestFault| {
        noted.from.instant() < gap.time.instant()
            && noted.until.is_some_and(|until| until.instant() > gap.from.instant())
    };
    let known = memory
        .under(OUTAGES)
        .find_map(|(topic, sent)| Some((topic, noted_fault(sent).filter(overlaps)?)));
    let (topic, from, until) = match known {
        None => (format!("{OUTAGES}{}", gap.from.instant()), gap.from, gap.time),
        Some((topic, known)) => {
            let from = std::cmp::max_by_key(known.from, gap.from, |it| it.instant());
            let until =
                std::cmp::min_by_key(known.until.unwrap_or(gap.time), gap.time, |it| it.instant());
            (topic.clone(), from, until)
        }
    };
    let message = format!("Live prices were missed over the {}", gap.cause.name());
    write(
        memory,
        topic,
        until,
        Note::Fault(DigestFault { message, from, until: Some(until), times: 1 }),
    );
}

/// Multiplies the prices that the noted moves of `symbol` started from by `factor`.
pub fn adjust(memory: &mut Memory, symbol: &Symbol, factor: f64) {
    for topic in [false, true].map(|is_rise| move_topic(symbol, is_rise)) {
        if let Some(mut noted) = noted_move(memory, &topic).cloned() {
            noted.price_before = noted.price_before.map(|price| price * factor);
            write(memory, topic, noted.time, Note::Move(Box::new(noted)));
        }
    }
}

pub fn forget_ended_faults(memory: &mut Memory) {
    memory.forget(|_, sent| noted_fault(sent).is_some_and(|fault| fault.until.is_some()));
}

/// The notes up to a time. They are forgotten, but for the faults that still last.
pub(super) fn take(memory: &mut Memory, up_to: Timestamp) -> Vec<Note> {
    let due = memory.under(NOTES).filter(|(_, sent)| sent.time <= up_to);
    let due =
        Vec::from_iter(due.filter_map(|(topic, sent)| Some((topic.clone(), sent.note.clone()?))));
    let mut notes = Vec::new();
    for (topic, note) in due {
        let length = match &*note {
            Note::Fault(fault) => fault.until.map(|it| it.instant().since(fault.from.instant())),
            Note::Move(_) => Some(0),
        };
        if length.is_some() {
            memory.remove(&topic);
        }
        if !topic.starts_with(OUTAGES) || length >= Some(SHORTEST_OUTAGE) {
            notes.push(*note);
        }
    }
    notes
}
