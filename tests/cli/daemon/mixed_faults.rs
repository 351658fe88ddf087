//! Kills, stalls, wild stamps and junk, in a seeded mix under a live feed.

use std::collections::{BTreeSet, HashSet};
use std::thread;
use std::time::Duration;

use rand::prelude::*;
use serde_json::Value;

use super::receiver::Receiver;
use super::rig::*;
use crate::support::*;

const SYMBOLS: [&str; 4] = ["A", "B", "C", "D"];
/// In each part of so many seconds, one symbol jumps half-way through.
const PART: u64 = 2400;
const PARTS: u64 = 24;
const JUNK: [&str; 6] = [
    "No price at this time",
    ",,,",
    "{\"price\":",
    "\u{0}\u{1}\u{feff}",
    "2024-13-45,A,1",
    "Market close time",
];

fn part(number: u64) -> Vec<String> {
    let row = |second: u64, index: usize| {
        let jumps = ((second + PART / 2) / PART + 3 - index as u64) / 4;
        let price = wiggle(100.0 * 1.01f64.powi(jumps as i32), second + index as u64);
        format!("{},{},{price}\n", instant(second as f64), SYMBOLS[index])
    };
    let seconds = (number * PART..(number + 1) * PART).step_by(4);
    seconds.flat_map(|second| (0..SYMBOLS.len()).map(move |index| row(second, index))).collect()
}

fn jump_time(part: u64) -> String {
    instant((part * PART + PART / 2) as f64).to_string()
}

fn spoil(lines: &mut Vec<String>, second: u64, random: &mut StdRng) {
    for junk in JUNK.sample(random, 3) {
        lines.insert(random.random_range(0..lines.len()), format!("{junk}\n"));
    }
    let ahead = second + PART + [600, 86_400, 20 * 86_400].choose(random).unwrap();
    let wild =
        rows(&[SYMBOLS.choose(random).unwrap()], ahead..ahead + random.random_range(1..10), 100.0);
    lines.insert(random.random_range(20..lines.len() - 20), wild);
}

fn jump_ids(events: impl IntoIterator<Item = Value>) -> BTreeSet<String> {
    events.into_iter().filter(|it| it["type"] == "jump").map(|it| it["id"].to_string()).collect()
}

fn survives(seed: u64) {
    let (desk, pager, mut random) = (Desk::new(), Receiver::healthy(), StdRng::seed_from_u64(seed));
    let config =
        "[[feeds]]\nkind = 'stdin'\n".to_owned() + &pager.sink("webhook", "events = ['jump']");
    let start = || configured(&desk, &config, "--out out --record rec");
    let (mut daemon, mut clean, mut killed) =
        (start(), "time,symbol,price\n".to_owned(), Vec::new());
    for number in 0..PARTS {
        let mut lines = part(number);
        clean += &lines.concat();
        spoil(&mut lines, number * PART, &mut random);
        // A pipe holds less than a part, so by the end of the write most of it has been read.
        daemon.write(&lines.concat());
        let pause = Duration::from_millis(random.random_range(0..40));
        match random.random_range(0..6) {
            0 | 1 => {
                thread::sleep(pause);
                daemon.signal("KILL");
                daemon.ended();
                killed.push(number);
                daemon = start();
                continue;
            }
            2 => {
                daemon.signal("STOP");
                thread::sleep(80 * pause);
                daemon.signal("CONT");
            }
            _ => {}
        }
        let time = jump_time(number);
        eventually(|| {
            ids(&daemon.events("jump")).iter().any(|id| id.contains(&time)).then_some(())
        });
    }
    daemon.ended().ok();
    assert!(!killed.is_empty());

    let stored = desk.run("history --state s.db").ok();
    let jumps = jump_ids(stored.lines());
    assert_eq!(jump_ids(pager.bodies()), jumps);
    assert_eq!(jump_ids(desk.run("replay rec --json").ok().lines()), jumps);
    let mut written = lines_of(desk.path("out/events.jsonl"));
    written.sort_unstable();
    assert_eq!(written, stored.sorted());
    let bars = table(desk.path("out/bars.csv"));
    let distinct: HashSet<String> =
        bars.iter().map(|bar| format!("{}{}", bar["symbol"], bar["time"])).collect();
    assert_eq!(distinct.len(), bars.len());

    // Only ticks that were on their way at a kill are lost, so only those parts' jumps may be.
    let replayed =
        jump_ids(desk.write("clean.csv", clean).run("replay clean.csv --json").ok().lines());
    assert!(replayed.len() as u64 == PARTS && jumps.is_subset(&replayed));
    for lost in replayed.difference(&jumps) {
        assert!(
            killed.iter().any(|number| lost.contains(&jump_time(*number))),
            "{lost} {killed:?}"
        );
    }
}

#[test]
fn what_is_delivered_stored_written_and_recorded_agrees_with_a_replay() {
    let more = std::env::var("JUMPWATCH_TEST_SEEDS").map_or(0, |count| count.parse().unwrap());
    (1..=more.max(2)).for_each(survives);
}
