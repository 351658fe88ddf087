//! An episode of shocks goes on through whatever interrupts the process.

use std::ops::Range;

use serde_json::{Value, json};

use super::cluster::broker::Broker;
use super::rig::*;
use crate::support::*;

const RUN: &str = "run --feed stdin --calendar nyse --state s.db";

/// A, B and C fall by 1%, by 0.2% ten minutes later, and then A by 6%. The second fall is no news.
fn trades(seconds: Range<u64>) -> String {
    let level = |symbol, second| match (symbol, second) {
        (_, ..3010) => 100.0,
        (_, ..3610) => 99.0,
        ('A', 4210..) => 93.0,
        _ => 98.8,
    };
    let row = |second: u64, symbol: char| {
        format!("{},{symbol},{}\n", instant(second as f64), wiggle(level(symbol, second), second))
    };
    seconds.flat_map(|second| ['A', 'B', 'C'].map(|symbol| row(second, symbol))).collect()
}

/// The ids of shocks and market shocks, each with that of its episode.
fn episodes(events: impl IntoIterator<Item = Value>) -> Vec<[String; 2]> {
    let ids = |event: Value| {
        Some([event["id"].as_str()?.to_owned(), event["episode"].as_str()?.to_owned()])
    };
    let mut all: Vec<_> = events.into_iter().filter_map(ids).collect();
    all.sort();
    all
}

fn expected() -> Vec<[String; 2]> {
    let first = |symbol| format!("shock/{symbol}/2024-07-10T15:51:00Z/0");
    let market = "market_shock/2024-07-10T15:50:10Z".to_owned();
    let again = "shock/A/2024-07-10T16:11:00Z/0".to_owned();
    let alone = |id: String| [id.clone(), id];
    vec![
        alone(market),
        alone(first('A')),
        [again, first('A')],
        alone(first('B')),
        alone(first('C')),
    ]
}

#[test]
fn an_episode_is_counted_once_at_each_rarity() {
    let desk = Desk::new();
    let mut daemon = Daemon::start(&desk, RUN);
    daemon.write(&trades(0..4400));
    daemon.reaches("ticks_total", "", 3.0 * 4400.0);
    eventually(|| (daemon.events("shock").len() == 4).then_some(()));
    // A rarity without an earlier day never counts as one of 250 days, for which the shipped rule is critical.
    assert_eq!(daemon.metric("shocks_total", r#"days="250""#), Some(0.0));
    for days in ["5", "20"] {
        daemon.reaches("shocks_total", &format!(r#"days="{days}",direction="down""#), 3.0);
    }
    daemon.reaches("market_shocks_total", "", 1.0);
    daemon.reaches("rare_market_shocks_total", r#"days="20""#, 1.0);
    assert_eq!(daemon.metric("shocks_total", "up"), Some(0.0));
    assert_eq!(episodes(daemon.stop().lines()), expected());
}

#[test]
fn a_kill_in_mid_episode_repeats_nothing_and_forgets_nothing() {
    // Within the bar of an early shock, and after it.
    for last in [3030, 3200] {
        let desk = Desk::new();
        let mut first = Daemon::start(&desk, RUN);
        first.write(&trades(0..last));
        first.first("market_shock");
        first.signal("KILL");
        let before = first.ended().lines();
        let mut second = Daemon::start(&desk, RUN);
        second.write(&trades(last + 5..4400));
        let after = second.ended().ok().lines();
        assert_eq!(episodes([before, after].concat()), expected(), "{last}");
        assert_eq!(episodes(desk.run("history --state s.db").ok().lines()), expected());
    }
}

#[test]
fn the_recordings_of_a_quick_restart_count_each_instrument_once() {
    let desk = Desk::new();
    let mut live = Vec::new();
    // The fall is counted within ten seconds of the first run's last time.
    for seconds in [0..3008, 3009..3100] {
        let mut daemon = Daemon::start(&desk, &format!("{RUN} --record rec"));
        daemon.write(&trades(seconds));
        live.extend(daemon.ended().ok().events("market_shock"));
    }
    assert_eq!(live[0]["active"], 3);
    assert_eq!(desk.run("replay rec --json").ok().events("market_shock"), live);
}

#[test]
#[ignore = "needs nats-server"]
fn a_take_over_in_mid_episode_repeats_nothing_and_forgets_nothing() {
    let desk = Desk::new();
    let broker = Broker::start(&desk);
    let worker =
        || Daemon::start(&desk, &format!("run --feed nats --url {} --partitions 2", broker.url()));
    let on_stream = || episodes(broker.events().into_iter().map(|(_, event)| event));
    let first = worker();
    first.reaches("partition_owned", "", 2.0);
    let command = format!("publish --feed stdin --calendar nyse --to {}", broker.url());
    let mut publisher = Daemon::start(&desk, &command);
    publisher.write(&trades(0..3030));
    eventually(|| (on_stream().len() == 4).then_some(()));
    first.signal("KILL");
    publisher.write(&trades(3030..4400));
    let second = worker();
    eventually(|| (on_stream().len() >= 5).then_some(()));
    publisher.ended().ok();
    second.stop();
    assert_eq!(on_stream(), expected());
}

#[test]
fn a_replay_warms_up_the_shocks_of_a_run() {
    let desk = Desk::new();
    let close = &desk.run_on("replay {} --state s.db --json", SAMPLE).ok().events("day")[4];
    let open = 0.9 * number(&close["close"]);
    let mut daemon = Daemon::start(&desk, RUN);
    let row = |second| {
        format!("2024-03-21 09:30:0{second},{},{open}\n", close["symbol"].as_str().unwrap())
    };
    daemon.write(&(1..6).map(row).collect::<String>());
    let shock = &daemon.ended().ok().events("shock")[0];
    assert_eq!(
        json!([shock["across"], shock["days_seen"], shock["tick_time"]]),
        json!(["night", 3, "2024-03-21T09:30:01-04:00"])
    );
    assert_close(&shock["return"], 0.9f64.ln(), 1e-9);
}

/// The day after the three of the fixtures opens a tenth lower.
fn assert_warm_shock(ran: &Ran, days_seen: u32) {
    let shock = &ran.events("shock")[0];
    assert_eq!(
        json!([shock["days_seen"], shock["price_before"], shock["price_after"]]),
        json!([days_seen, 100.0, 90.0])
    );
}

#[test]
fn a_state_of_format_three_and_a_recording_of_format_two_keep_their_shocks_past() {
    let desk = Desk::new();
    // The recording has the prices of two of its three days.
    let recording = fixture("tests/formats/recording-2.jsonl");
    assert_warm_shock(&desk.run_on("replay {} --json", &recording).ok(), 2);
    std::fs::copy(fixture("tests/formats/state-3.db"), desk.path("s.db")).unwrap();
    assert_eq!(desk.run("history --state s.db --type day").ok().lines().len(), 3);
    desk.write("A.csv", "time,open,close\n2024-07-11 09:30,90,90.1\n2024-07-11 09:35,90.1,90\n");
    assert_warm_shock(&desk.run("replay A.csv --calendar nyse --state s.db --json").ok(), 3);
}

#[test]
fn a_state_of_format_eight_and_a_recording_of_format_five_keep_their_shocks_past() {
    let desk = Desk::new();
    let recording = fixture("tests/formats/recording-5.jsonl");
    assert_warm_shock(&desk.run_on("replay {} --json", &recording).ok(), 3);
    std::fs::copy(fixture("tests/formats/state-8.db"), desk.path("s.db")).unwrap();
    desk.write("A.csv", "time,open,close\n2024-07-11 09:30,90,90.1\n2024-07-11 09:35,90.1,90\n");
    assert_warm_shock(&desk.run("replay A.csv --calendar nyse --state s.db --json").ok(), 3);
}

#[test]
fn converting_a_released_state_changes_no_event_and_none_of_its_thresholds() {
    for format in 1..=8 {
        let desk = Desk::new();
        std::fs::copy(fixture(&format!("tests/formats/state-{format}.db")), desk.path("s.db"))
            .unwrap();
        let shown =
            || ["history", "check"].map(|it| desk.run(&format!("{it} --state s.db")).ok().stdout);
        let before = shown();
        desk.run("mute --state s.db --symbols A --for 1s").ok();
        assert_eq!(shown(), before, "{format}");
        assert_eq!(before[1].contains('%'), ![2, 4].contains(&format), "{}", before[1]);
    }
}

#[test]
fn a_state_from_before_shocks_is_warm_by_its_stored_day() {
    let desk = Desk::new();
    std::fs::copy(fixture("tests/formats/state-1.db"), desk.path("s.db")).unwrap();
    let mut daemon = Daemon::start(&desk, RUN);
    daemon.write(&trades(0..4400).replace("2024-07-10", "2024-07-11"));
    let shocks = daemon.ended().ok().events("shock");
    let rarest = shocks.iter().rfind(|shock| shock["symbol"] == "A").unwrap();
    assert!(number(&rarest["days_seen"]) >= 1.0 && number(&rarest["return"]) < -0.05, "{rarest}");
}

#[test]
fn the_api_and_check_give_the_same_three_thresholds() {
    let desk = Desk::new();
    let close = &desk.run_on("replay {} --state s.db --json", SAMPLE).ok().events("day")[4];
    let shown = desk.run("check --state s.db").ok().stdout;
    let symbol = close["symbol"].as_str().unwrap();
    let row = shown.lines().find(|line| line.starts_with(symbol)).unwrap();
    let checked = Vec::from_iter(row.split_whitespace().filter_map(|it| it.strip_suffix('%')));

    let mut daemon = Daemon::start(&desk, RUN);
    let tick = |second| format!("2024-03-21 09:30:0{second},{symbol},{}\n", close["close"]);
    daemon.write(&(1..6).map(tick).collect::<String>());
    let thresholds = eventually(|| {
        let all = daemon.api("instruments");
        let own = all
            .as_array()?
            .iter()
            .find(|it| it["symbol"] == symbol && it["date"] == "2024-03-21")?;
        Some(["5m", "1h", "day"].map(|window| number(&own["thresholds"][window])))
    });
    assert!(checked.len() == 3 && thresholds.is_sorted(), "{shown}");
    for (checked, percent) in checked.into_iter().zip(thresholds) {
        assert!((checked.parse::<f64>().unwrap() - percent).abs() <= 0.05, "{percent} in {row}");
    }
}
