//! One suite of scenarios. A replay, the daemon, its recording, a cluster, the library and Python must give
//! the same events and the same alerts.

mod drivers;

use std::fmt::Write;
use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

use super::rig::*;
use crate::support::*;
use drivers::Results;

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
    /// The type and the symbol of what the sink with a budget must get, where the scenario is about that.
    pages: Option<&'static [&'static str]>,
    muted: Option<&'static str>,
    /// The status with which a replay of each part ends, and some of its words.
    replay_ends: (i32, &'static str),
}

impl Scenario {
    fn new(parts: Vec<Part>, counts: &'static [(&'static str, usize)]) -> Self {
        Self { parts, counts, pages: None, muted: None, replay_ends: (0, "") }
    }
}

fn time(day: u64, second: u64) -> Timestamp {
    let open: Timestamp = "2024-07-08T13:30:00Z".parse().unwrap();
    open + SignedDuration::from_secs((86_400 * day + second) as i64)
}

fn price(symbol: usize, day: u64, second: u64) -> f64 {
    wiggle(100.0, 10_007 * (7 * symbol as u64 + day) + second)
}

/// Rows of trades of A, B and so on, at their prices times `factor` of the symbol's number and the second.
fn rows_of(
    symbols: usize,
    day: u64,
    seconds: Range<u64>,
    factor: impl Fn(usize, u64) -> f64,
) -> String {
    let mut text = String::new();
    for second in seconds.filter(|second| second % 3 == 1) {
        for (symbol, name) in ('A'..).take(symbols).enumerate() {
            let price = factor(symbol, second) * price(symbol, day, second);
            writeln!(text, "{},{name},{price}", time(day, second)).unwrap();
        }
    }
    text
}

fn joined(rows: &[String]) -> Part {
    Part::Ticks("time,symbol,price\n".to_owned() + &rows.concat())
}

fn ticks(
    symbols: usize,
    day: u64,
    seconds: Range<u64>,
    factor: impl Fn(usize, u64) -> f64,
) -> Part {
    joined(&[rows_of(symbols, day, seconds, factor)])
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
    Scenario::new(vec![part], &[("shock", 1), ("jump", 1), ("warning", 1), ("day", 2)])
}

fn bad_print() -> Scenario {
    Scenario::new(
        vec![ticks(1, 0, DAY, bad_prints)],
        &[("move", 0), ("shock", 0), ("jump", 0), ("warning", 0), ("day", 1)],
    )
}

fn gap() -> Scenario {
    let part = ticks(1, 0, DAY, |_, second| up_from(3900, second));
    Scenario::new(vec![part], &[("move", 1), ("jump", 0), ("gap", 1), ("day", 1)])
}

fn cojump() -> Scenario {
    let part =
        ticks(5, 0, DAY, |symbol, second| if symbol < 4 { up_from(3030, second) } else { 1.0 });
    Scenario::new(vec![part], &[("jump", 4), ("cojump", 1), ("day", 5)])
}

fn groups() -> Scenario {
    let part = ticks(8, 0, DAY, |_, second| up_from(3030, second));
    Scenario::new(vec![part], &[("jump", 8), ("cojump", 2), ("gap", 5), ("day", 8)])
}

/// For ten minutes the price is below zero.
fn below_zero() -> Scenario {
    let part =
        ticks(1, 0, DAY, |_, second| if (1200..1800).contains(&second) { -0.1 } else { 1.0 });
    Scenario::new(vec![part], &[("jump", 0), ("day", 1)])
}

/// The second day opens 4% lower, and one instrument then falls further within a bar, which its rule tells too.
fn market_shock() -> Scenario {
    let fall = |symbol, second| match (symbol, second) {
        (0, 630..) => 0.9,
        (4, _) => 1.0,
        _ => 0.96,
    };
    let parts = vec![ticks(5, 0, DAY, |_, _| 1.0), ticks(5, 1, DAY, fall)];
    Scenario::new(
        parts,
        &[("move", 5), ("shock", 5), ("market_shock", 1), ("jump", 1), ("day", 10)],
    )
}

fn restart() -> Scenario {
    let parts = [0, 1].map(|day| {
        ticks(2, day, DAY, |symbol, second| up_from(1230 + 600 * symbol as u64, second))
    });
    Scenario::new(parts.into(), &[("jump", 4), ("gap", 6), ("day", 4)])
}

fn bars_then_ticks() -> Scenario {
    let parts = vec![minute_bars(0..5), ticks(1, 7, DAY, bad_prints)];
    Scenario::new(parts, &[("jump", 0), ("burst", 0), ("warning", 0), ("day", 6)])
}

/// The faults below come after so many seconds of eight symbols. A replay would sort a file whose first rows have one.
const FAULT: u64 = 5400;

/// A jumps well after each fault, which must not hide that.
fn late_jump(symbol: usize, second: u64) -> f64 {
    if symbol == 0 { up_from(7230, second) } else { 1.0 }
}

fn one_wrong_stamp() -> Scenario {
    let wrong = rows_of(1, 1, FAULT..FAULT + 3, late_jump);
    let rows =
        [rows_of(8, 0, 1..FAULT, late_jump), wrong, rows_of(8, 0, FAULT..DAY.end, late_jump)];
    Scenario {
        replay_ends: (
            0,
            "1 row stamped far ahead of the rows that follow dropped as wild_time, the first at part.csv:14402",
        ),
        ..Scenario::new(vec![joined(&rows)], &[("jump", 1), ("day", 8), ("status", 0)])
    }
}

/// For 150 seconds all stamps are a day ahead, and prices fall by 6% there and back. A to E are trading.
fn all_stamps_wrong_then_right() -> Scenario {
    let dip = |_, second| if (FAULT + 45..FAULT + 135).contains(&second) { 0.94 } else { 1.0 };
    let rows = [
        rows_of(8, 0, 1..FAULT, late_jump),
        rows_of(8, 1, FAULT..FAULT + 150, dip),
        rows_of(8, 0, FAULT + 150..DAY.end, late_jump),
    ];
    Scenario {
        replay_ends: (1, "250 rows had wrong stamps, first those of A"),
        pages: Some(&["move A", "shock A", "status"]),
        ..Scenario::new(
            vec![joined(&rows)],
            &[("jump", 1), ("cojump", 0), ("day", 8), ("status", 5)],
        )
    }
}

/// Five minutes come again, up to the middle of a bar in which A has jumped.
fn repeated_ticks() -> Scenario {
    let jumps = |symbol, second| if symbol == 0 { up_from(FAULT + 20, second) } else { 1.0 };
    let rows = [rows_of(8, 0, 1..FAULT + 40, jumps), rows_of(8, 0, FAULT - 260..DAY.end, jumps)];
    Scenario {
        replay_ends: (1, "500 of 21,760 rows came after their bar had closed"),
        ..Scenario::new(
            vec![joined(&rows)],
            &[("jump", 1), ("retraction", 0), ("day", 8), ("status", 0)],
        )
    }
}

/// A relay misses 25 minutes, in which A falls by 6%. It sends 200 seconds of live ticks, and then what it has missed.
fn backfill_after_live_ticks() -> Scenario {
    let falls = |symbol, second| if symbol == 0 && second > FAULT + 600 { 0.94 } else { 1.0 };
    let stretches =
        [1..FAULT, FAULT + 1500..FAULT + 1700, FAULT..FAULT + 1500, FAULT + 1700..DAY.end];
    Scenario {
        replay_ends: (1, "came after their bar had closed"),
        pages: Some(&["shock A"]),
        ..Scenario::new(
            vec![joined(&stretches.map(|seconds| rows_of(8, 0, seconds, falls)))],
            &[("shock", 1), ("day", 8), ("status", 0)],
        )
    }
}

/// A and B have a shock each, ten minutes apart, and B is muted.
fn budget_with_a_mute() -> Scenario {
    let part = ticks(2, 0, DAY, |symbol, second| up_from(2430 + 600 * symbol as u64, second));
    Scenario {
        muted: Some("B"),
        pages: Some(&["move A", "shock A"]),
        ..Scenario::new(vec![part], &[("shock", 2), ("move", 2), ("day", 2)])
    }
}

fn instant_of(time: &Value) -> Option<Timestamp> {
    time.as_str()?.parse().ok()
}

/// The results that no status has taken back, in the order of their ids. Whether the market's events and the
/// alerts of wrong stamps come before they are taken back depends on the driver's clock.
fn standing(results: &Results) -> Results {
    let rewinds: Vec<&Value> =
        results.events.iter().filter(|it| it["state"] == "rewound").collect();
    let is_taken_back = |event: &Value| {
        let is_retold = event["id"].as_str().unwrap().contains("/again/");
        let by = |status: &&Value| {
            let set_aside = &status["set_aside"];
            let is_own = event["symbol"] == status["name"];
            let is_wrong_time = instant_of(&event["time"]) >= instant_of(&set_aside["from"]);
            let is_wrong_day =
                is_own && event["type"] == "day" && event["date"] == set_aside["first_date"];
            is_wrong_day || is_wrong_time && (is_own || event["symbols"].is_array())
        };
        !is_retold && rewinds.iter().any(by)
    };
    let stands = |event: &Value| event["type"] != "summary" && !is_taken_back(event);
    let mut events: Vec<Value> = results.events.iter().filter(|it| stands(it)).cloned().collect();
    events.sort_by_key(|event| event["id"].to_string());
    let mut alerts: Vec<_> = results.alerts.iter().filter(|(_, it)| stands(it)).cloned().collect();
    alerts.sort_by_key(|(sink, event)| (sink.clone(), event["id"].to_string()));
    Results { events, alerts }
}

/// The standing results of a replay, which have to be what the scenario says.
fn expected(scenario: &Scenario) -> Results {
    let results = standing(&drivers::replay(scenario));
    for (kind, count) in scenario.counts {
        assert_eq!(
            results.events.iter().filter(|event| event["type"] == *kind).count(),
            *count,
            "{kind}"
        );
    }
    if let Some(pages) = scenario.pages {
        let words = |event: &Value| {
            ["type", "symbol"]
                .iter()
                .filter_map(|key| event[key].as_str())
                .collect::<Vec<_>>()
                .join(" ")
        };
        let paged = results.alerts.iter().filter(|(sink, _)| sink == "pager");
        assert_eq!(paged.map(|(_, event)| words(event)).collect::<Vec<_>>(), pages);
    }
    results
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
fn assert_same(actual: &Results, expected: &Results) {
    let actual = standing(actual);
    assert_eq!(ids(&actual.events), ids(&expected.events));
    for (actual, expected) in actual.events.iter().zip(&expected.events) {
        assert!(is_same(actual, expected), "{actual}\nis not\n{expected}");
    }
    // A sink is told of the first symbol that has gone back, and a cluster's partitions come in any order.
    let alerts = |results: &Results| {
        let name = |event: &Value| {
            event[if event["type"] == "status" { "state" } else { "id" }].to_string()
        };
        results
            .alerts
            .iter()
            .map(|(sink, event)| format!("{sink} {}", name(event)))
            .collect::<Vec<_>>()
    };
    assert_eq!(alerts(&actual), alerts(expected));
}

fn clustered(scenario: &Scenario, expected: &Results) -> Results {
    drivers::cluster(scenario, |results| {
        let so_far = standing(results);
        let found = ids(&so_far.events);
        ids(&expected.events).iter().all(|id| found.contains(id))
            && so_far.alerts.len() >= expected.alerts.len()
    })
}

macro_rules! suite {
    ($($scenario:ident $(, #[$python:meta])?;)*) => {$(
        mod $scenario {
            use super::*;

            #[test]
            fn the_daemon_and_its_recording_agree_with_a_replay() {
                let expected = expected(&$scenario());
                for results in drivers::daemon_and_recording(&$scenario()) {
                    assert_same(&results, &expected);
                }
            }

            #[test]
            fn the_library_agrees_with_a_replay() {
                assert_same(&drivers::library(&$scenario()), &expected(&$scenario()));
            }

            $(#[$python])?
            #[test]
            #[ignore = "needs the Python package"]
            fn python_agrees_with_a_replay() {
                assert_same(&drivers::python(&$scenario()), &expected(&$scenario()));
            }

            #[test]
            #[ignore = "needs nats-server"]
            fn a_cluster_agrees_with_a_replay() {
                let expected = expected(&$scenario());
                assert_same(&clustered(&$scenario(), &expected), &expected);
            }
        }
    )*};
}

suite! {
    jump;
    bad_print;
    gap;
    cojump;
    groups;
    below_zero;
    market_shock;
    restart;
    // Python's `Monitor` takes no bar with its open.
    bars_then_ticks, #[cfg(false)];
    one_wrong_stamp;
    all_stamps_wrong_then_right;
    repeated_ticks;
    backfill_after_live_ticks;
    budget_with_a_mute;
}

/// A replay goes on from an earlier file without a gap, so it has no part in this.
#[test]
#[ignore = "needs nats-server and the Python package"]
fn a_restart_in_mid_session_is_the_same_gap_everywhere() {
    let parts =
        [1..2400, 2700..DAY.end].map(|seconds| ticks(2, 0, seconds, |_, at| up_from(2500, at)));
    let scenario = Scenario::new(parts.into(), &[]);
    let [live, recorded] = drivers::daemon_and_recording(&scenario);
    let live = standing(&live);
    assert_eq!(live.events.iter().filter(|event| event["cause"] == "restart").count(), 2);
    for results in [
        recorded,
        drivers::library(&scenario),
        drivers::python(&scenario),
        clustered(&scenario, &live),
    ] {
        assert_same(&results, &live);
    }
}
