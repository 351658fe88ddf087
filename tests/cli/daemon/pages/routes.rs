use std::io::Write;
use std::net::TcpStream;

use serde_json::Value;

use super::*;
use crate::support::*;

const RUN: &str = "run --feed stdin --state s.db";

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

#[test]
fn events_are_filtered_and_paged_from_the_state_as_history_lists_them() {
    let desk = Desk::new();
    piped(&desk, RUN, &market(&symbols(12), 0..6000, 5, falls)).ok();
    let daemon = Daemon::start(&desk, RUN);
    let stored = |flags: &str| {
        let mut events = desk.run(format!("history --state s.db {flags}").trim()).ok().lines();
        events.sort_by_key(|it| {
            (it["time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap(), it["id"].to_string())
        });
        events
    };
    for (query, flags) in [
        ("type=jump", "--type jump"),
        ("symbol=S001", "--symbols S001"),
        ("search=s00&type=shock,cojump", "--symbols S00* --type shock,cojump"),
        ("from=2024-07-10T16:30:00Z&to=2024-07-10", "--from 2024-07-10T16:30:00Z"),
    ] {
        let found = daemon.api(&format!("events?{query}&limit=2000"));
        assert!(!list(&found).is_empty() && list(&found) == stored(flags), "{query}");
    }
    assert!(
        ids(list(&daemon.api("events?symbol=S001")))
            .iter()
            .any(|id| id.starts_with("market_shock/"))
    );
    assert!(list(&daemon.api("events?symbol=S011&type=market_shock,cojump")).is_empty());

    let mut paged = list(&daemon.api("events?limit=7")).to_vec();
    while let [.., _] = list(&daemon.api(&format!("events?limit=1&before={}", ids(&paged)[0]))) {
        paged.splice(
            ..0,
            list(&daemon.api(&format!("events?limit=7&before={}", ids(&paged)[0]))).to_vec(),
        );
    }
    assert_eq!(paged, stored(""));
    assert_eq!(
        ["before=x", "from=noon"].map(|it| daemon.get(&format!("/api/events?{it}")).0),
        [404, 400]
    );
}

#[test]
fn any_stored_day_is_charted_and_the_days_change_counts_from_the_close_before_it() {
    let (desk, names) = (Desk::new(), symbols(1));
    let level = |number, second| falls(number, second) * (1.0 + (second / DAY) as f64 / 100.0);
    let rows = format!("time,symbol,price\n{}", market(&names, 0..7 * DAY + 7200, 20, level));
    desk.write("in.csv", rows).run("replay in.csv --state s.db").ok();
    let daemon = Daemon::start(&desk, RUN);
    // The first has only its closes left, and the second its journal.
    for (date, day, bars) in [("2024-07-10", 0, 540), ("2024-07-16", 6, 1440)] {
        let answer = daemon.api(&format!("day?symbol=S000&date={date}"));
        let chart = &answer["day"]["bars"];
        let at = list(&chart["times"])
            .iter()
            .position(|it| *it == instant((day * DAY + 3660) as f64).as_second());
        assert_close(
            &chart["prices"][at.unwrap()],
            wiggle(level(0, day * DAY + 3660), day * DAY + 3660),
            1e-6,
        );
        assert!(
            (bars..=bars + 1).contains(&list(&chart["times"]).len())
                && list(&answer["dates"]).len() == 8
        );
        assert_eq!(chart["bound"] == 0.0, day == 0);
    }
    let shown = eventually(|| list(&daemon.api("overview")["instruments"]).first().cloned());
    let [close, last] =
        [6 * DAY + 9 * 3600, 7 * DAY + 7180].map(|second| wiggle(level(0, second), second));
    assert_close(&shown["change"], (last / close).ln(), 1e-9);
    assert_eq!(daemon.api("day?symbol=NONE")["is_known"], false);
}

#[test]
fn among_thousands_of_instruments_each_still_has_its_last_500_bars() {
    let desk = Desk::new();
    let mut daemon = Daemon::start(&desk, RUN);
    daemon.write(&market(&symbols(2000), 0..1, 1, falls));
    daemon.write(&market(&symbols(1), 10..36_010, 10, falls));
    eventually(|| daemon.metric("ticks_total", "").filter(|ticks| *ticks > 5000.0));
    let last = instant(35_940.0).to_string().replace('Z', "+00:00");
    let bars = eventually(|| {
        Some(daemon.api("bars?symbol=S000")).filter(|it| it[499]["time"].as_str() >= Some(&last))
    });
    let minutes = list(&bars).iter().map(|it| {
        it["time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second() / 60
    });
    assert!(Vec::from_iter(minutes).windows(2).all(|pair| pair[1] == pair[0] + 1));
}

#[test]
fn states_of_formats_six_and_seven_open_whole() {
    ["tests/formats/state-6.db", "tests/formats/state-7.db"]
        .into_iter()
        .for_each(assert_opens_whole);
}

fn assert_opens_whole(state: &str) {
    let desk = Desk::new();
    std::fs::copy(fixture(state), desk.path("s.db")).unwrap();
    desk.run("check --state s.db").ok();
    let mut daemon = Daemon::start(&desk, RUN);
    let day = daemon.api("day?symbol=A&date=2024-07-10")["day"].take();
    assert_eq!(
        (&day["bars"]["prices"][0], &day["moves"][0]["type"]),
        (&100.0.into(), &"shock".into())
    );
    daemon.write(&rows(&["A"], 6 * DAY + 7200..6 * DAY + 7210, 101.0));
    assert_eq!(daemon.first("gap")["from"], "2024-07-16T15:59:50+00:00");
}

#[test]
fn browsers_that_stop_reading_hold_up_nothing() {
    let desk = Desk::new();
    let mut daemon = Daemon::start(&desk, "run --feed stdin");
    let stall = |route: &str| {
        let mut browser = TcpStream::connect(daemon.address()).unwrap();
        browser
            .write_all(format!("GET /{route} HTTP/1.1\r\nHost: here\r\n\r\n").repeat(20).as_bytes())
            .unwrap();
        browser
    };
    let _stalled = ["plotly.js", "api/overview", "api/events"]
        .repeat(10)
        .into_iter()
        .map(stall)
        .collect::<Vec<_>>();
    daemon.write(&trades(0..500));
    assert_eq!(daemon.first("jump")["symbol"], MARKUP);
    daemon.reaches("ticks_total", "", 1000.0);
    assert_eq!(daemon.api("overview?search=calm")["matching"], 1);
}
