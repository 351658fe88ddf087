//! One suite of scenarios. A replay, the daemon, its recording and a cluster must give the same events.

use std::fmt::Write;
use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

use super::cluster::broker::Broker;
use super::rig::*;
use crate::support::*;

/// A session of two hours and ten minutes, of which seconds 3600 to 4200 are a break.
const CONFIG: &str = "calendar = 'nyse'\nsession = '09:30-10:30,10:40-11:40'\n";
const MOVES: &str = "[[moves]]\npercent = 0.9\nwithin = '5m'\n";
/// F, G and H are a market of their own, which stops earlier and has other bars.
const GROUP: &str =
    "[[groups]]\nname = 'second'\nsymbols = ['F', 'G', 'H']\nsession = '09:30-10:30'\nbar = '2m'\n";
const LIVE: &str = "[[feeds]]\nkind = 'stdin'\nlateness = '20s'\n";
/// The ticks after the close take a live clock past it.
const DAY: Range<u64> = 1..7860;

/// What one run gets.
enum Part {
    Bars(String),
    Ticks(String),
}

struct Scenario {
    parts: Vec<Part>,
    /// How many events of each of these types there must be.
    counts: &'static [(&'static str, usize)],
}

fn time(day: u64, second: u64) -> Timestamp {
    let open: Timestamp = "2024-07-08T13:30:00Z".parse().unwrap();
    open + SignedDuration::from_secs((86_400 * day + second) as i64)
}

fn price(symbol: usize, day: u64, second: u64) -> f64 {
    wiggle(100.0, 10_007 * (7 * symbol as u64 + day) + second)
}

/// Trades of A, B and so on, at their prices times `factor` of the symbol's number and the second.
fn ticks(
    symbols: usize,
    day: u64,
    seconds: Range<u64>,
    factor: impl Fn(usize, u64) -> f64,
) -> Part {
    let mut text = "time,symbol,price\n".to_owned();
    for second in seconds.filter(|second| second % 3 == 1) {
        for (symbol, name) in ('A'..).take(symbols).enumerate() {
            let price = factor(symbol, second) * price(symbol, day, second);
            writeln!(text, "{},{name},{price}", time(day, second)).unwrap();
        }
    }
    Part::Ticks(text)
}

fn minute_bars(days: Range<u64>) -> Part {
    let mut text = "time,symbol,open,close\n".to_owned();
    for (day, minute) in days.flat_map(|day| (0..60).chain(70..130).map(move |it| (day, it))) {
        let [open, close] = [0, 60].map(|second| price(0, day, 60 * minute + second));
        writeln!(text, "{},A,{open},{close}", time(day, 60 * minute)).unwrap();
    }
    Part::Bars(text)
}

fn up_from(start: u64, second: u64) -> f64 {
    if second < start { 1.0 } else { 1.01 }
}

fn bad_prints(_: usize, second: u64) -> f64 {
    if second % 540 == 58 && second < 3300 { 1.05 } else { 1.0 }
}

fn jump() -> Scenario {
    let part =
        ticks(2, 0, DAY, |symbol, second| if symbol == 0 { up_from(3030, second) } else { 1.0 });
    Scenario { parts: vec![part], counts: &[("shock", 1), ("jump", 1), ("warning", 1), ("day", 2)] }
}

fn bad_print() -> Scenario {
    Scenario {
        parts: vec![ticks(1, 0, DAY, bad_prints)],
        counts: &[("move", 0), ("shock", 0), ("jump", 0), ("warning", 0), ("day", 1)],
    }
}

fn gap() -> Scenario {
    let part = ticks(1, 0, DAY, |_, second| up_from(3900, second));
    Scenario { parts: vec![part], counts: &[("move", 1), ("jump", 0), ("gap", 1), ("day", 1)] }
}

fn cojump() -> Scenario {
    let part =
        ticks(5, 0, DAY, |symbol, second| if symbol < 4 { up_from(3030, second) } else { 1.0 });
    Scenario { parts: vec![part], counts: &[("jump", 4), ("cojump", 1), ("day", 5)] }
}

fn groups() -> Scenario {
    let part = ticks(8, 0, DAY, |_, second| up_from(3030, second));
    Scenario { parts: vec![part], counts: &[("jump", 8), ("cojump", 2), ("gap", 5), ("day", 8)] }
}

/// For ten minutes the price is below zero.
fn below_zero() -> Scenario {
    let part =
        ticks(1, 0, DAY, |_, second| if (1200..1800).contains(&second) { -0.1 } else { 1.0 });
    Scenario { parts: vec![part], counts: &[("jump", 0), ("day", 1)] }
}

/// The second day opens 4% lower, and one instrument then falls further within a bar.
fn market_shock() -> Scenario {
    let fall = |symbol, second| match (symbol, second) {
        (0, 630..) => 0.9,
        (4, _) => 1.0,
        _ => 0.96,
    };
    let parts = vec![ticks(5, 0, DAY, |_, _| 1.0), ticks(5, 1, DAY, fall)];
    Scenario {
        parts,
        counts: &[("move", 4), ("shock", 5), ("market_shock", 1), ("jump", 1), ("day", 10)],
    }
}

fn restart() -> Scenario {
    let parts = [0, 1].map(|day| {
        ticks(2, day, DAY, |symbol, second| up_from(1230 + 600 * symbol as u64, second))
    });
    Scenario { parts: parts.into(), counts: &[("jump", 4), ("gap", 6), ("day", 4)] }
}

fn bars_then_ticks() -> Scenario {
    let parts = vec![minute_bars(0..5), ticks(1, 7, DAY, bad_prints)];
    Scenario { parts, counts: &[("jump", 0), ("burst", 0), ("warning", 0), ("day", 6)] }
}

fn desk() -> Desk {
    let desk = Desk::new();
    desk.write("files.toml", format!("{CONFIG}{MOVES}{GROUP}"))
        .write("live.toml", format!("{CONFIG}{MOVES}{GROUP}{LIVE}"));
    desk.write("worker.toml", format!("{MOVES}{GROUP}"));
    desk
}

fn replay_into(desk: &Desk, state: &str, text: &str) -> Vec<Value> {
    let command = format!("replay part.csv --config files.toml --state {state} --json");
    desk.write("part.csv", text).run(&command).ok().lines()
}

fn replayed(scenario: &Scenario) -> Vec<Value> {
    let desk = desk();
    let replay = |(Part::Bars(text) | Part::Ticks(text)): &Part| replay_into(&desk, "s.db", text);
    let events = in_order(scenario.parts.iter().flat_map(replay).collect());
    for (kind, count) in scenario.counts {
        assert_eq!(events.iter().filter(|event| event["type"] == *kind).count(), *count, "{kind}");
    }
    events
}

fn fed(desk: &Desk, arguments: &str, text: &str) -> Ran {
    let mut process = Daemon::start(desk, arguments);
    process.write(text);
    process.ended().ok()
}

/// The daemon's events, and its recording's. Bars get into a state by a replay.
fn live_and_recorded(scenario: &Scenario) -> [Vec<Value>; 2] {
    let (desk, mut live, mut recorded) = (desk(), Vec::new(), Vec::new());
    for part in &scenario.parts {
        match part {
            Part::Bars(text) => {
                live.extend(replay_into(&desk, "live.db", text));
                recorded.extend(replay_into(&desk, "recorded.db", text));
            }
            Part::Ticks(text) => {
                let run = "run --config live.toml --state live.db --record rec --threads 2";
                live.extend(fed(&desk, run, text).lines());
            }
        }
    }
    recorded.extend(desk.run("replay rec --state recorded.db --json --threads 3").ok().lines());
    [live, recorded]
}

/// Each part has a worker of its own, which hands over wherever it has got to.
fn clustered(scenario: &Scenario, expected: usize) -> Vec<Value> {
    let desk = desk();
    let broker = Broker::start(&desk);
    let (url, mut worker) = (broker.url(), None::<Daemon>);
    for part in &scenario.parts {
        worker.take().map(Daemon::stop);
        let next = worker.insert(Daemon::start(
            &desk,
            &format!("run --feed nats --url {url} --partitions 2 --config worker.toml"),
        ));
        next.reaches("partition_owned", "", 2.0);
        match part {
            Part::Bars(text) => desk
                .write("part.csv", text)
                .run(&format!("publish part.csv --config files.toml --to {url}"))
                .ok(),
            Part::Ticks(text) => {
                fed(&desk, &format!("publish --config live.toml --to {url}"), text)
            }
        };
    }
    eventually(|| (broker.count() >= expected).then_some(()));
    worker.map(Daemon::stop);
    broker.events().into_iter().map(|(_, event)| event).collect()
}

fn in_order(mut events: Vec<Value>) -> Vec<Value> {
    events.retain(|event| event["type"] != "summary");
    events.sort_by_key(|event| event["id"].to_string());
    events
}

/// A restored monitor's figures can differ in their last digits.
fn is_same(one: &Value, other: &Value) -> bool {
    match (one, other) {
        (Value::Number(_), Value::Number(_)) => {
            (number(one) - number(other)).abs() <= 1e-9 * number(one).abs()
        }
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| is_same(a, b))
        }
        (Value::Object(a), Value::Object(b)) => {
            a.keys().eq(b.keys()) && a.iter().all(|(key, a)| is_same(a, &b[key]))
        }
        _ => one == other,
    }
}

#[track_caller]
fn assert_same(actual: Vec<Value>, expected: &[Value]) {
    let actual = in_order(actual);
    let ids =
        |events: &[Value]| events.iter().map(|event| event["id"].to_string()).collect::<Vec<_>>();
    assert_eq!(ids(&actual), ids(expected));
    for (actual, expected) in actual.iter().zip(expected) {
        assert!(is_same(actual, expected), "{actual}\nis not\n{expected}");
    }
}

macro_rules! suite {
    ($($scenario:ident),*) => {$(
        mod $scenario {
            use super::*;

            #[test]
            fn the_daemon_and_its_recording_give_the_events_of_a_replay() {
                let expected = replayed(&$scenario());
                live_and_recorded(&$scenario()).into_iter().for_each(|events| assert_same(events, &expected));
            }

            #[test]
            #[ignore = "needs nats-server"]
            fn a_cluster_gives_the_events_of_a_replay() {
                let expected = replayed(&$scenario());
                assert_same(clustered(&$scenario(), expected.len()), &expected);
            }
        }
    )*};
}

suite!(jump, bad_print, gap, cojump, groups, below_zero, market_shock, restart, bars_then_ticks);

/// A replay goes on from an earlier file without a gap, so it has no part in this.
#[test]
#[ignore = "needs nats-server"]
fn a_restart_in_mid_session_is_the_same_gap_everywhere() {
    let parts =
        [1..2400, 2700..DAY.end].map(|seconds| ticks(2, 0, seconds, |_, at| up_from(2500, at)));
    let scenario = Scenario { parts: parts.into(), counts: &[] };
    let [live, recorded] = live_and_recorded(&scenario).map(in_order);
    assert_eq!(live.iter().filter(|event| event["cause"] == "restart").count(), 2);
    assert_same(recorded, &live);
    assert_same(clustered(&scenario, live.len()), &live);
}
