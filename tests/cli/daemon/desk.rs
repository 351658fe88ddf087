//! A running daemon that knows its desk: positions that change, mutes that end, hours, and the digest.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::receiver::Receiver;
use super::rig::*;
use crate::support::*;

const RUN: &str = "run --feed stdin --calendar nyse --state s.db --config jw.toml";

/// A and B fall by 4% at second 3000. B has taken that back by second 3100, and both fall by 10% at second 9000.
pub fn trades(seconds: Range<u64>) -> String {
    let level = |symbol, second| match (symbol, second) {
        (_, ..3000) | ("B", 3100..9000) => 100.0,
        (_, ..9000) => 96.0,
        ("A", _) => 86.4,
        _ => 90.0,
    };
    let row = |second: u64, symbol| {
        format!("{},{symbol},{}\n", instant(second as f64), wiggle(level(symbol, second), second))
    };
    seconds.step_by(2).flat_map(|second| ["A", "B"].map(|symbol| row(second, symbol))).collect()
}

/// The time of day in UTC so many seconds from now.
pub fn clock_in(seconds: i64) -> String {
    (Timestamp::now() + SignedDuration::from_secs(seconds)).strftime("%T").to_string()
}

/// The events of this `kind` that `receiver` has got.
pub fn got(receiver: &Receiver, kind: &str) -> Vec<Value> {
    receiver.bodies().into_iter().filter(|body| body["type"] == kind).collect()
}

#[test]
fn positions_are_read_again_and_a_file_that_breaks_is_a_fault_that_loses_none() {
    let desk = Desk::new();
    let receiver = Receiver::healthy();
    let sink = receiver.sink("webhook", "min_days = 20\ndirection = 'against'");
    desk.write("jw.toml", format!("positions = 'book.csv'\n{sink}"));
    let mut daemon = Daemon::start(desk.write("book.csv", "symbol,quantity\nA,100\nB,-100\n"), RUN);
    daemon.write(&trades(0..3080));
    let first = eventually(|| got(&receiver, "shock").pop());
    assert_eq!(first["symbol"], "A");
    assert_close(&first["pnl"][0]["amount"], -400.0, 0.01);

    desk.write("book.csv", "symbol,quantity,multiplier\nB,3,50\n");
    daemon.logs("read 1 position again");
    desk.write("book.csv", "symbol,quantity\nB,lots\n");
    daemon.skips_to_statuses(1);
    let status = eventually(|| got(&receiver, "status").pop());
    assert_eq!([&status["subject"], &status["state"]], ["positions", "down"]);
    assert!(status["reason"].as_str().unwrap().contains("book.csv: line 2: quantity \"lots\""));

    daemon.write(&trades(3080..9100));
    let second = eventually(|| got(&receiver, "shock").get(1).cloned());
    assert_eq!(second["symbol"], "B");
    assert_close(&second["pnl"][0]["amount"], -1500.0, 0.01);
    desk.write("book.csv", "symbol,quantity\n");
    eventually(|| got(&receiver, "status").pop().filter(|it| it["state"] == "up"));
    assert!(daemon.events("shock").iter().all(|shock| shock.get("pnl").is_none()));
}

#[test]
fn a_daemon_that_starts_with_broken_positions_takes_every_move_until_they_are_mended() {
    let desk = Desk::new();
    let receiver = Receiver::healthy();
    let sink = receiver.sink("webhook", "min_days = 20\ndirection = 'against'");
    desk.write("jw.toml", format!("positions = 'book.csv'\n{sink}"));
    desk.write("book.csv", "symbol,quantity\nB,lots\n");
    desk.run("check --config jw.toml").ends(2, "book.csv: line 2");
    let mut daemon = Daemon::start(&desk, RUN);
    daemon.logs("every move counts as against the desk");
    daemon.skips_to_statuses(1);
    daemon.write(&trades(0..3080));
    eventually(|| (got(&receiver, "shock").len() == 2).then_some(()));

    desk.write("book.csv", "symbol,quantity\nA,-1\nB,1\n");
    daemon.logs("read 2 positions again");
    daemon.skips_to_statuses(2);
    daemon.write(&trades(3080..9100));
    daemon.ended().ok();
    let later = got(&receiver, "shock").split_off(2);
    assert!(!later.is_empty() && later.iter().all(|it| it["symbol"] == "B"), "{later:?}");
}

#[test]
fn a_mute_that_ends_after_a_kill_gives_the_move_that_stands_and_not_the_one_that_is_gone() {
    let desk = Desk::new();
    let receiver = Receiver::healthy();
    desk.write("jw.toml", receiver.sink("webhook", "min_days = 20\ndirection = 'down'"));
    let mut first = Daemon::start(&desk, RUN);
    first.write(&trades(0..100));
    first.reaches("ticks_total", "", 100.0);
    desk.run("mute --state s.db --symbols A,B --for 1h --reason earnings").ok();
    let later = "mute --state s.db --symbols A --for 1h --from 2099-01-01T09:00-05:00";
    let listed = desk.run(later).ok().stdout;
    assert!(
        listed.starts_with("A is muted from 2099-01-01T14:00:00Z until 2099-01-01T15:00:00Z\n")
    );
    assert_eq!(listed.matches(": earnings\n").count(), 2);
    first.reaches("muted", "", 2.0);
    first.write(&trades(100..3400));
    eventually(|| {
        let ledger = desk.run("alerts --state s.db --type shock").ok().stdout;
        (ledger.matches(": earnings)").count() == 2).then_some(())
    });
    // The prices that a restart knows are those of the last commit.
    eventually(|| {
        let digest = desk.run("digest --state s.db --json").ok().lines().remove(0);
        let is_back = |it: &Value| it["symbol"] == "B" && number(&it["return_now"]).abs() < 0.01;
        digest["muted"].as_array().unwrap().iter().any(is_back).then_some(())
    });
    first.signal("KILL");
    first.ended();

    let mut second = Daemon::start(&desk, RUN);
    desk.run("mute --state s.db --symbols A,Z,B --lift").ends(2, "\"Z\", so nothing was lifted");
    assert_eq!(desk.run("mute --state s.db").ok().stdout.lines().count(), 3);
    second.write(&trades(3400..3420));
    second.reaches("muted", "", 2.0);
    assert!(got(&receiver, "shock").is_empty());
    desk.run("mute --state s.db --symbols A,B --lift").ends(0, "nothing is muted");
    let page = eventually(|| got(&receiver, "shock").pop());
    assert_close(&page["after_mute"]["return"], 0.96f64.ln(), 0.02);
    second.ended().ok();
    assert_eq!(
        Vec::from_iter(got(&receiver, "shock").iter().map(|it| it["symbol"].clone())),
        ["A"]
    );
}

#[test]
fn a_digest_outlasts_a_kill_comes_without_a_tick_and_pages_nobody() {
    let desk = Desk::new();
    let [chat, pager] = [(); 2].map(|()| Receiver::healthy());
    let config = |digest: &str| {
        let asleep = format!("hours = '{}-{}'", &clock_in(7200)[..5], &clock_in(10_800)[..5]);
        let keys = format!("tz = 'UTC'\ndirection = 'down'\n{asleep}\ndigest = '{digest}'");
        chat.sink("slack", &keys) + &pager.sink("pagerduty", &format!("{keys}\ntoken_env = 'HOME'"))
    };
    let mut first = Daemon::start(desk.write("jw.toml", config(&clock_in(3600))), RUN);
    first.write(&trades(0..3400));
    // The command refuses a sink of which the ledger has no entry yet, as it would a misspelt one.
    eventually(|| {
        desk.run("alerts --state s.db --sink slack").stdout.contains("hours").then_some(())
    });
    let command = eventually(|| {
        let text = desk
            .run("digest --state s.db --since 16h --sink slack --tz America/New_York")
            .ok()
            .stdout;
        Some(text).filter(|text| text.matches("(hours)").count() == 2)
    });
    assert!(
        command
            .contains("• A -4.0% at 11:50 on 10 July, rarer than once a year; now -4.0% (hours)"),
        "{command}"
    );
    first.signal("KILL");
    first.ended();

    // The time of the digest passes while the daemon is down.
    desk.write("jw.toml", config(&clock_in(1)));
    let mut second = Daemon::start(&desk, RUN);
    second.write(&trades(3400..3404));
    let text = chat.takes(1)[0].body["text"].as_str().unwrap().to_owned();
    assert!(text.starts_with("[info] Digest from ") && text.contains("\nHeld back:\n"), "{text}");
    assert!(
        text.contains("• A -4.0% at 15:50 on 10 July, rarer than once a year; now -4.0% (hours)"),
        "{text}"
    );
    let change = pager.takes(1).remove(0);
    assert!(
        change.head.starts_with("POST /v2/change/enqueue ")
            && change.body.get("event_action").is_none()
    );
    second.ended().ok();
    assert_eq!([chat.bodies().len(), pager.bodies().len()], [1, 1]);
    desk.run("digest --state s.db --sink slak").ends(2, "no alert of a sink \"slak\"");
}

#[test]
fn the_gauges_have_the_move_that_stands_and_the_age_of_the_last_tick() {
    let desk = Desk::new();
    let mut daemon = Daemon::start(&desk, "run --feed stdin --calendar nyse");
    daemon.write(&trades(0..3600));
    daemon.reaches("ticks_total", "", 3600.0);
    let gauge = |name, symbol, window| {
        daemon.metric(name, &format!("symbol=\"{symbol}\",window=\"{window}\"")).unwrap()
    };
    assert_close(&json!(gauge("move_ratio", "A", "1h")), -0.04, 0.01);
    assert!(
        gauge("move_ratio", "A", "5m").abs() < 0.001 && gauge("move_rarity_days", "A", "5m") == 0.0
    );
    assert!(gauge("move_rarity_days", "A", "1h") > 250.0);
    let age = daemon.metric("last_tick_age_seconds", "\"A\"").unwrap();
    eventually(|| daemon.metric("last_tick_age_seconds", "\"A\"").filter(|now| *now > age + 1.0));
}

#[test]
fn a_released_state_keeps_its_mutes_its_muted_moves_and_the_notes_for_its_digest() {
    let desk = Desk::new();
    std::fs::copy(fixture("tests/formats/state-9.db"), desk.path("old.db")).unwrap();
    let old = rusqlite::Connection::open(desk.path("old.db")).unwrap();
    old.execute("INSERT INTO mutes VALUES ('A*', 4102444800000000000)", []).unwrap();
    drop(old);
    let kept = "A* is muted until 2100-01-01T00:00:00Z\n";
    assert_eq!(desk.run("mute --state old.db").ok().stdout, kept);
    assert!(desk.run("mute --state old.db --symbols B --for 1h").ok().stdout.starts_with(kept));

    std::fs::copy(fixture("tests/formats/state-10.db"), desk.path("s.db")).unwrap();
    let listed = desk.run("mute --state s.db").ok().stdout;
    assert!(
        listed.ends_with(
            "B* is muted from 2099-01-01T00:00:00Z until 2099-01-01T01:00:00Z: a merger\n"
        )
    );
    let receiver = Receiver::healthy();
    let keys = format!("name = 'file'\nmin_days = 20\ntz = 'UTC'\ndigest = '{}'", clock_in(1));
    desk.write("jw.toml", receiver.sink("webhook", &keys));
    desk.run("mute --state s.db --symbols A --for 1s").ok();
    let mut daemon = Daemon::start(&desk, RUN);
    daemon.write(&rows(&["A"], 3300..3304, 96.0));
    assert_close(
        &eventually(|| got(&receiver, "shock").pop())["after_mute"]["return"],
        0.96f64.ln(),
        0.02,
    );
    assert_eq!(eventually(|| got(&receiver, "digest").pop())["moves"][0]["symbol"], "A");
}
