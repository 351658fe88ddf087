//! A reload applies all of a config, or none of it.

use super::rig::*;
use crate::support::*;

fn config(symbols: &str, more: &str) -> String {
    format!("[[feeds]]\nkind = 'stdin'\nsymbols = '{symbols}'\n{more}\n")
}

fn stocks(symbols: &str) -> String {
    format!("[[groups]]\nname = 'stocks'\nsymbols = '{symbols}'\ncalendar = 'nyse'\n")
}

/// Has the daemon read `config`, and gives the line of its log that says what came of that.
fn reload(desk: &Desk, daemon: &Daemon, config: String) -> String {
    let answers = || {
        Vec::from_iter(daemon.log().lines().filter(|it| it.contains("reloaded")).map(String::from))
    };
    let known = answers().len();
    desk.write("live.toml", config);
    daemon.signal("HUP");
    eventually(|| answers().into_iter().nth(known))
}

fn symbols(daemon: &Daemon) -> Vec<String> {
    let all = daemon.api("instruments");
    all.as_array().unwrap().iter().map(|it| it["symbol"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn a_symbol_that_is_added_to_a_feed_and_a_group_gets_that_groups_calendar() {
    let desk = Desk::new();
    let mut daemon = configured(&desk, &config("A,COIN", &stocks("A")), "");
    daemon.gets_ready();
    let both = config("A,B", &stocks("A,B"));
    assert!(reload(&desk, &daemon, both.clone()).contains("reloaded the config"));
    eventually(|| (symbols(&daemon) == ["A", "B"]).then_some(()));
    daemon.write(&rows(&["A", "B"], 0..100, 100.0));
    daemon.ended().ok();
    let listed = desk.run("check --state s.db").ok().stdout;
    assert!(listed.lines().any(|line| line.starts_with("B ") && line.contains("nyse")), "{listed}");
    configured(&desk, &both, "").ended().ok();
}

#[test]
fn a_new_plain_rule_applies_to_the_symbols_that_run_and_to_their_past_prices() {
    let desk = Desk::new();
    let mut daemon = configured(&desk, &config("A", ""), "--record rec");
    daemon.write(&rows(&["A"], 0..600, 100.0));
    daemon.reaches("ticks_total", "", 600.0);
    let rule = "[[moves]]\nname = 'fast'\npercent = 3\nwithin = '5m'";
    reload(&desk, &daemon, config("A", rule));
    eventually(|| daemon.metric("moves_total", "fast"));
    daemon.write(&rows(&["A"], 600..700, 96.0));
    let ran = daemon.ended().ok();
    let moves = ran.events("move");
    assert_close(&moves[0]["return"], 0.96f64.ln(), 0.01);
    assert_eq!(desk.run("replay rec --json").ok().events("move"), moves);
}

#[test]
fn what_needs_a_restart_is_named_and_nothing_changes() {
    let desk = Desk::new();
    let daemon = configured(&desk, &config("A", ""), "");
    daemon.gets_ready();
    eventually(|| desk.run("check --state s.db").stdout.contains("24x7").then_some(()));
    let answer =
        reload(&desk, &daemon, "retention = '9d'\n".to_owned() + &config("A,B", "lateness = '5s'"));
    let words =
        "nothing was reloaded: a restart is needed to change retention, lateness of the feed stdin";
    assert!(answer.contains(words), "{answer}");
    let answer = reload(&desk, &daemon, config("A,B", &stocks("A")));
    assert!(
        answer.contains("nothing was reloaded") && answer.contains("has A on the calendar 24x7"),
        "{answer}"
    );
    assert_eq!(symbols(&daemon), ["A"]);
}

#[test]
fn a_symbol_on_another_calendar_is_reported_and_the_others_are_watched() {
    let desk = Desk::new();
    piped(&desk, "run --feed stdin --state s.db", &rows(&["A", "B"], 0..100, 100.0)).ok();
    let mut daemon = configured(&desk, &config("A,B", &stocks("B")), "");
    daemon.logs("has B on the calendar 24x7 00:00-24:00 UTC, not nyse");
    daemon.write(&rows(&["A"], 100..400, 100.0));
    daemon.reaches("ticks_total", "", 300.0);
    let mut second = 400;
    let status = eventually(|| {
        daemon.write(&rows(&["A", "B"], second..second + 1, 100.0));
        second += 1;
        daemon.events("status").pop()
    });
    assert!(
        status["state"] == "dropping" && status["reason"].to_string().contains('B'),
        "{status}"
    );
    assert_eq!(symbols(&daemon), ["A"]);
}
