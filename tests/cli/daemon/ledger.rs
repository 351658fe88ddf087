//! What became of each alert, and what people can change beside a running daemon.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::Value;

use super::receiver::Receiver;
use super::rig::*;
use crate::support::*;

const RUN: &str = "run --feed stdin --calendar nyse --state s.db --config jw.toml";

/// A and B fall by 2% at second 3000, and by 1% at second 6000.
fn trades(seconds: Range<u64>) -> String {
    let level = |second| [100.0, 98.0, 97.0][(second / 3000) as usize];
    let row = |second: u64, symbol| {
        format!("{},{symbol},{}\n", instant(second as f64), wiggle(level(second), second))
    };
    seconds.step_by(2).flat_map(|second| ["A", "B"].map(|symbol| row(second, symbol))).collect()
}

/// The symbol, the fate and any rule of each entry.
fn fates(desk: &Desk, flags: &str) -> Vec<String> {
    let entries = desk.run(&format!("alerts --state s.db --json {flags}")).ok().lines();
    let words = |entry: &Value| {
        [&entry["symbols"][0], &entry["fate"], &entry["rule"]]
            .iter()
            .filter_map(|it| it.as_str())
            .collect::<Vec<_>>()
            .join(" ")
    };
    let mut all: Vec<String> = entries.iter().map(words).collect();
    all.sort();
    all
}

#[track_caller]
fn come_to(desk: &Desk, flags: &str, expected: &[&str]) {
    eventually(|| (fates(desk, flags) == expected).then_some(()));
}

#[test]
fn the_ledger_names_the_rule_and_a_cooldown_outlasts_a_kill() {
    let (desk, receiver) = (Desk::new(), Receiver::healthy());
    let sinks = [
        receiver.sink("webhook", "name = 'jumps'\ncooldown = '2h'\nsymbols = ['A']"),
        receiver.sink("webhook", "name = 'rare'\nmin_days = 1e9"),
    ];
    let mut first = Daemon::start(desk.write("jw.toml", sinks.concat()), RUN);
    first.logs("to page on shocks, set pages_per_day");
    first.write(&trades(0..3200));
    come_to(&desk, "--sink jumps --type jump", &["A sent", "B held symbols"]);
    first.signal("KILL");
    first.ended();
    let mut second = Daemon::start(&desk, RUN);
    second.write(&trades(3210..6200));
    second.ended().ok();
    assert_eq!(fates(&desk, "--sink jumps --type jump --symbols A"), ["A held cooldown", "A sent"]);
    assert_eq!(fates(&desk, "--sink jumps --type shock --symbols A"), ["A held events"; 2]);
    assert_eq!(
        fates(&desk, "--sink rare --type shock --from 2024-07-10T16:00:00Z"),
        ["A held min_days", "B held min_days"]
    );
    let text = desk.run("alerts --state s.db --sink rare --type shock").ok().stdout;
    assert!(
        text.contains("rare  held back by min_days (once in ") && text.contains("A -2.0% in "),
        "{text}"
    );
    assert_eq!(receiver.bodies().len(), 1);

    let aged = rusqlite::Connection::open(desk.path("s.db")).unwrap();
    aged.execute("UPDATE ledger SET decided = 0 WHERE json LIKE '%\"sink\":\"rare\"%'", [])
        .unwrap();
    let _third = Daemon::start(&desk, &format!("{RUN} --retention 30d"));
    come_to(&desk, "--sink rare", &[]);
    assert_eq!(fates(&desk, "--fate sent"), ["A sent"]);
}

#[test]
fn a_mute_holds_in_a_running_daemon_until_it_is_lifted_or_ends() {
    let (desk, receiver) = (Desk::new(), Receiver::healthy());
    let config = format!(
        "{}\n[[moves]]\npercent = 0.9\nwithin = '1m'",
        receiver.sink("webhook", "events = ['move']")
    );
    let mut daemon = Daemon::start(desk.write("jw.toml", config), RUN);
    daemon.write(&trades(0..100));
    daemon.reaches("moves_total", "0.9%/1m", 0.0);
    let promised = || std::thread::sleep(std::time::Duration::from_secs(3));
    assert!(
        desk.run("mute --state s.db --symbols A,Z* --for 2h")
            .ok()
            .stdout
            .starts_with("A is muted until 20")
    );
    desk.run("mute --state s.db --symbols B --for 1s").ok();
    promised();
    daemon.write(&trades(100..3200));
    come_to(&desk, "--type move", &["A held mute", "B sent"]);

    desk.run("mute --state s.db --symbols B --lift").ends(2, "there is no mute of \"B\"");
    desk.run("mute --state s.db --symbols A --lift").ok();
    assert!(desk.run("mute --state s.db").ok().stdout.starts_with("Z* is muted"));
    // The muted move still stands.
    come_to(&desk, "--type move --symbols A", &["A held mute", "A sent"]);
    daemon.write(&trades(3200..6200));
    come_to(&desk, "--type move --symbols A", &["A held mute", "A sent", "A sent"]);
    daemon.reaches("moves_total", "", 4.0);
    desk.run("mute --state missing.db --symbols A --for 1h").ends(2, "missing.db cannot be opened");
    assert!(!desk.path("missing.db").exists());
}

#[test]
fn parked_alerts_are_sent_again_and_a_renamed_sink_takes_over_its_queue() {
    let (desk, accepts) = (Desk::new(), Arc::new(AtomicBool::new(false)));
    let switch = Arc::clone(&accepts);
    let receiver =
        Receiver::new(move |_, _| if accepts.load(Ordering::SeqCst) { "200 OK" } else { "403 No" });
    let down = Receiver::new(|_, _| "503 Down");
    let config = [
        receiver.sink("webhook", "min_days = 5"),
        down.sink("webhook", "name = 'old'\nmin_days = 5"),
    ];
    let mut daemon = Daemon::start(desk.write("jw.toml", config.concat()), RUN);
    daemon.write(&trades(0..3200));
    daemon.reaches("sink_parked", "webhook", 2.0);
    assert_eq!(fates(&desk, "--type shock"), ["A parked", "A waiting", "B parked", "B waiting"]);
    assert!(
        desk.run("alerts --state s.db --fate parked")
            .stdout
            .contains("parked (HTTP 403 Forbidden)")
    );

    switch.store(true, Ordering::SeqCst);
    desk.run("alerts --state s.db --retry").ends(0, "2 alerts queued again");
    come_to(&desk, "--sink webhook --type shock", &["A sent", "B sent"]);
    eventually(|| (daemon.metric("sink_parked", "") == Some(0.0)).then_some(()));

    desk.write("jw.toml", receiver.sink("webhook", "name = 'new'\nmin_days = 5"));
    daemon.signal("HUP");
    daemon.logs("2 alerts wait for a sink that the config lacks");
    desk.run("alerts --state s.db --retry --sink old --move-to new")
        .ends(0, "2 alerts queued again");
    come_to(&desk, "--sink new --type shock", &["A sent", "B sent"]);
    assert_eq!(receiver.bodies().len(), 4);
}

#[test]
fn an_incident_is_resolved_after_a_late_retry_and_under_a_new_name() {
    let (desk, accepts) = (Desk::new(), Arc::new(AtomicBool::new(false)));
    let switch = Arc::clone(&accepts);
    let receiver =
        Receiver::new(move |_, _| if accepts.load(Ordering::SeqCst) { "202 OK" } else { "400 No" });
    let sink = |name| {
        receiver.sink("pagerduty", &format!("name = '{name}'\nsymbols = ['A']\ntoken_env = 'HOME'"))
    };
    let mut daemon = Daemon::start(desk.write("jw.toml", sink("old")), RUN);
    daemon.write(&trades(0..5900));
    daemon.reaches("sink_parked", "", 2.0);
    switch.store(true, Ordering::SeqCst);
    desk.run("alerts --state s.db --retry --symbols A").ends(0, "1 alert queued");
    receiver.takes(2);

    daemon.write(&trades(5900..6200));
    come_to(&desk, "--type shock --fate sent", &["A sent"; 2]);
    desk.write("jw.toml", sink("new"));
    daemon.signal("HUP");
    daemon.logs("reloaded");
    desk.run("alerts --state s.db --retry --sink old --move-to new --type shock").ok();
    daemon.write(&trades(6200..8500));
    let steps =
        Vec::from_iter(receiver.takes(4).into_iter().map(|it| it.body["event_action"].clone()));
    assert_eq!(steps, ["trigger", "resolve", "trigger", "resolve"]);
}

#[test]
fn a_state_of_format_four_keeps_its_ledger_its_mutes_and_its_cooldowns() {
    let desk = Desk::new();
    std::fs::copy(fixture("tests/formats/state-4.db"), desk.path("s.db")).unwrap();
    assert_eq!(fates(&desk, "--type jump"), ["A sent", "B held symbols"]);
    assert!(desk.run("mute --state s.db").ok().stdout.starts_with("Z is muted until 2199"));
    let sink = "[[sinks]]\nkind = 'file'\npath = 'a.jsonl'\ncooldown = '2h'\nsymbols = ['A']";
    let mut daemon = Daemon::start(desk.write("jw.toml", sink), RUN);
    daemon.write(&trades(3210..6200));
    daemon.ended().ok();
    assert_eq!(fates(&desk, "--type jump --symbols A"), ["A held cooldown", "A sent"]);
}
