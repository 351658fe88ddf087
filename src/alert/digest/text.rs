//! A digest in words. Its faults come first, so that a chat which cuts a long message cuts none of them.

use crate::alert::words::{self, one_line, percent};
use crate::event::{Digest, DigestFault, DigestMove, DigestMute};
use crate::figures::{count, counted};
use crate::market::LocalTime;

/// As in `Digest from 07:30 on 9 July to 07:30 on 10 July: 12 moves, 3 held back, no faults; 105 instruments traded`.
pub fn headline(digest: &Digest) -> String {
    let totals = digest.totals;
    let number = |total: usize, noun: &str| match total {
        0 => format!("no {noun}s"),
        _ => counted(total as u64, noun),
    };
    let some =
        |total: usize, what: &str| (total > 0).then(|| format!("{} {what}", count(total as u64)));
    let parts = [
        Some(number(totals.moves, "move")),
        some(totals.held, "held back"),
        some(totals.muted, "muted"),
        Some(number(totals.faults, "fault")),
    ];
    let parts = Vec::from_iter(parts.into_iter().flatten()).join(", ");
    let traded =
        digest.instruments.map(|total| format!("; {} traded", number(total, "instrument")));
    let [from, to] = [digest.from, digest.time].map(|it| it.civil().strftime("%H:%M on %-d %B"));
    format!(
        "Digest from {from} to {to} ({}): {parts}{}",
        digest.time.offset_text(),
        traded.unwrap_or_default()
    )
}

/// The lines under the headline, with at `most` so many for each heading.
pub fn details(digest: &Digest, most: usize) -> Vec<String> {
    let totals = digest.totals;
    let now = digest.time;
    let not_held = digest.moves.iter().filter(|it| it.held_by.is_none());
    let moved = totals.moves.saturating_sub(totals.held + totals.muted);
    let of_move = |noted: &DigestMove| move_line(noted, now);
    [
        section("Faults", totals.faults, digest.faults.iter().map(|it| fault_line(it, now)), most),
        section("Moved", moved, not_held.map(of_move), most),
        section("Held back", totals.held, digest.held.iter().map(of_move), most),
        section("Muted", totals.muted, digest.muted.iter().map(of_move), most),
        section(
            "Mutes",
            digest.mutes.len(),
            digest.mutes.iter().map(|it| mute_line(it, now)),
            most,
        ),
    ]
    .concat()
}

/// Each line starts with a bullet, so that no symbol stands where a chat would read it as markup.
fn section(
    heading: &str,
    total: usize,
    lines: impl Iterator<Item = String>,
    most: usize,
) -> Vec<String> {
    let lines = Vec::from_iter(lines.take(most).map(|line| format!("• {}", one_line(&line))));
    let heading = match lines.len() {
        0 => return lines,
        shown if shown < total => {
            format!("{heading} (the first {shown} of {}):", count(total as u64))
        }
        _ => format!("{heading}:"),
    };
    [vec![heading], lines].concat()
}

fn move_line(noted: &DigestMove, now: LocalTime) -> String {
    let subject = match (&noted.symbol, noted.members) {
        (Some(symbol), _) => symbol.to_string(),
        (None, members) => {
            format!("{} {}, by a median", members.unwrap_or(0), words::instruments(&noted.group))
        }
    };
    let mut line =
        format!("{subject} {} at {}", percent(noted.log_return), words::clock(noted.time, now));
    match (&noted.possible_split, noted.once_in_days, &noted.rule) {
        (Some(ratio), ..) => line += &format!(", possibly a {ratio} split"),
        (_, Some(days), _) => line += &format!(", {}", words::rarity(days)),
        (_, _, Some(rule)) => line += &format!(", the rule {rule}"),
        _ => {}
    }
    line.extend(noted.return_now.map(|log_return| format!("; now {}", percent(log_return))));
    line.extend(words::pnl(&noted.pnl).map(|pnl| format!(", which {pnl}")));
    line.extend(noted.held_by.as_ref().filter(|it| *it != "mute").map(|rule| format!(" ({rule})")));
    line
}

fn fault_line(fault: &DigestFault, now: LocalTime) -> String {
    let from = words::clock(fault.from, now);
    let times = if fault.times > 1 { format!("{} times ", fault.times) } else { String::new() };
    let when = match fault.until {
        None if fault.times > 1 => format!("Now, and {times}since {from}"),
        None => format!("Still, since {from}"),
        Some(until) if until == fault.from => format!("At {from}"),
        Some(until) => format!("Over, {times}from {from} to {}", words::clock(until, now)),
    };
    format!("{when}: {}", fault.message)
}

fn mute_line(mute: &DigestMute, now: LocalTime) -> String {
    let start =
        mute.from.map(|from| format!(" from {}", words::clock(from, now))).unwrap_or_default();
    let reason = mute.reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
    format!("{}{start} until {}{reason}", mute.symbols, words::clock(mute.until, now))
}
