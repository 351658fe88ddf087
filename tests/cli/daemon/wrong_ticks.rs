//! Wrong stamps, prose and passing symbols cost only themselves, and lasting drops are news.

use std::thread;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use super::receiver::Receiver;
use super::rig::*;
use crate::support::*;

const RUN: &str = "run --feed stdin --state s.db";
const DAY: u64 = 86_400;

/// They jump at second 3000.
fn with_a_jump(symbols: &[&str], from: u64) -> String {
    rows(symbols, from..3000, 100.0) + &rows(symbols, 3000..3100, 101.0)
}

fn jumps_of_a(ran: &Ran) -> Vec<String> {
    ids(&ran.events("jump")).into_iter().filter(|id| id.contains("/A/")).map(Into::into).collect()
}

const JUMP: &str = "jump/A/2024-07-10T15:50:00Z/60";

#[test]
fn stamps_ahead_of_a_feed_that_keeps_the_hosts_time_cost_no_other_tick_even_after_a_restart() {
    let desk = Desk::new();
    let row = |ahead, symbol| {
        format!("{},{symbol},100\n", Timestamp::now() + SignedDuration::from_secs(ahead))
    };
    for wild in [2, 0] {
        let mut daemon = Daemon::start(&desk, RUN);
        daemon.gets_ready();
        for number in 0..20 {
            (0..wild).filter(|_| number == 5).for_each(|_| daemon.write(&row(100, "B")));
            daemon.write(&row(0, "A"));
            thread::sleep(Duration::from_millis(50));
        }
        daemon.reaches("ticks_total", "", 20.0);
        assert_eq!(daemon.metric("ticks_dropped_total", ""), Some(f64::from(wild)));
        daemon.stop();
    }
}

#[test]
fn no_number_of_stamps_of_one_symbol_hides_anothers_jump() {
    for (ahead, count) in [(20 * DAY, 2), (20 * DAY, 200), (400, 1), (400, 200)] {
        let (desk, start) = (Desk::new(), 1000 + ahead);
        let mut daemon = Daemon::start(&desk, RUN);
        daemon.write(
            &(rows(&["A", "B"], 0..1000, 100.0) + &rows(&["B"], start..start + count, 100.0)),
        );
        // On a delayed feed, a stamp that nothing contradicts is believed.
        for _ in 0..if count == 1 { 4 } else { 0 } {
            thread::sleep(Duration::from_millis(500));
            daemon.write("\n");
        }
        daemon.write(&with_a_jump(&["A"], 1000));
        let ran = daemon.ended().ok();
        assert_eq!(jumps_of_a(&ran), [JUMP], "{ahead} {count}");
        assert!(ran.events("gap").iter().all(|gap| gap["symbol"] == "B"));
    }
}

#[test]
fn a_clock_that_was_wrong_for_all_goes_back_with_a_gap_in_the_same_run_or_the_next() {
    let wrong =
        rows(&["A", "B"], 0..1000, 100.0) + &rows(&["A", "B"], 20 * DAY..20 * DAY + 20, 100.0);
    let right = with_a_jump(&["A", "B"], 1000);
    for parts in [vec![wrong.clone() + &right], vec![wrong.clone(), right.clone()]] {
        let desk = Desk::new();
        let runs = parts.iter().map(|part| piped(&desk, &format!("{RUN} --record rec"), part).ok());
        let last = runs
            .collect::<Vec<_>>()
            .pop()
            .unwrap()
            .ends(0, "20 prices and the events of that time are set aside");
        assert_eq!(jumps_of_a(&last), [JUMP]);
        assert!(
            last.events("gap")
                .iter()
                .any(|gap| gap["cause"] == "outage" || gap["cause"] == "restart")
        );
        assert_eq!(jumps_of_a(&desk.run("replay rec --json").ok()), [JUMP]);
        let next = piped(&desk, RUN, &rows(&["A"], 3200..3300, 101.0)).ok();
        assert!(next.events("gap")[0]["from"].as_str().unwrap().starts_with("2024-07-10T15:51:3"));
    }
}

#[test]
fn a_fall_with_wrong_stamps_is_set_aside_with_its_market_shock_and_its_incident_is_resolved() {
    let (desk, pager) = (Desk::new(), Receiver::healthy());
    let packed =
        std::fs::File::open(fixture("tests/cases/wrong-stamps/all-a-day-ahead-then-back.csv.gz"));
    let text = std::io::read_to_string(flate2::read::GzDecoder::new(packed.unwrap())).unwrap();
    let (wrong, right) = text.split_at(text.find("2024-07-10T09:09:10Z").unwrap());
    let config = "[[feeds]]\nkind = 'stdin'\n".to_owned()
        + &pager.sink("pagerduty", "token_env = 'MASSIVE_API_KEY'");
    let mut daemon = configured(&desk, &config, "--record rec");
    daemon.write(wrong);
    let wrong_incident = eventually(|| {
        let bodies = pager.bodies().into_iter();
        bodies
            .map(|it| it["dedup_key"].clone())
            .find(|key| key.to_string().contains("market_shock"))
    });
    daemon.write(right);
    daemon.reaches("ticks_dropped_total", "wild_time", 750.0);
    assert!(!daemon.get("/api/events").1.contains("/2024-07-11T"));
    assert_eq!(daemon.metric("ticks_dropped_total", "late"), Some(0.0));
    let ran = daemon.ended().ok();

    let stored = desk.run("history --state s.db").ok();
    assert!(
        ids(&stored.lines()).iter().all(|id| !id.contains("2024-07-11") && !id.starts_with("day/"))
    );
    assert!(ran.events("status").len() == 5 && stored.events("status") == ran.events("status"));
    assert_eq!(ran.events("status")[0]["set_aside"]["ticks"], 150);
    desk.run("replay rec --state again.db").ok();
    assert_eq!(desk.run("history --state again.db").ok().sorted(), stored.sorted());
    let database = rusqlite::Connection::open(desk.path("s.db")).unwrap();
    let count = |what: &str| {
        let select = format!("SELECT count(*) FROM set_aside WHERE {what}");
        database.query_row(&select, [], |row| row.get::<_, u32>(0)).unwrap()
    };
    assert_eq!(count("json ->> 'type' = 'day'"), 5);
    assert!(count("kind = 'prices'") >= 5 && count("json ->> 'type' = 'market_shock'") > 0);

    let pages = pager.bodies();
    let is_end = |it: &&serde_json::Value| it["event_action"] == "resolve";
    assert!(pages.iter().filter(is_end).any(|it| it["dedup_key"] == wrong_incident));
    assert_eq!(pages.iter().filter(|it| it.to_string().contains("had wrong stamps")).count(), 1);
}

#[test]
fn a_state_of_format_nine_and_a_recording_of_format_six_keep_their_leap_in_doubt() {
    // The state has 60 right ticks and then 30 that are a day ahead. The recording is of the run after that.
    let desk = Desk::new();
    std::fs::copy(fixture("tests/formats/state-9.db"), desk.path("s.db")).unwrap();
    let live = piped(&desk, RUN, &rows(&["A"], 90..120, 100.0)).ok();
    assert_eq!(live.events("status")[0]["set_aside"]["ticks"], 30);
    let recorded =
        desk.run_on("replay {} --json", &fixture("tests/formats/recording-6.jsonl")).ok();
    assert_eq!(recorded.events("status"), live.events("status"));
}

/// A trade of A in each of these seconds, counted from `start`.
fn rows_from(start: Timestamp, seconds: impl Iterator<Item = i64>, level: f64) -> String {
    let row = |second: i64| {
        format!(
            "{},A,{}\n",
            start + SignedDuration::from_secs(second),
            wiggle(level, second.unsigned_abs())
        )
    };
    seconds.map(row).collect()
}

#[test]
fn a_host_that_is_eight_days_behind_its_state_removes_nothing() {
    let (desk, now, day) = (Desk::new(), Timestamp::now(), DAY as i64);
    let past = rows_from(now, (-4 * day..8 * day).step_by(300), 100.0);
    desk.write("past.csv", format!("time,symbol,price\n{past}"))
        .run("replay past.csv --state s.db")
        .ok();
    let stored = || desk.run("history --state s.db --type day").ok().stdout;
    let before = stored();
    let ran = piped(&desk, RUN, &rows_from(now, -600..0, 100.0)).ok();
    assert!(before.lines().count() >= 12 && stored() == before && ran.events("status").is_empty());
}

#[test]
fn a_backfill_after_live_ticks_removes_nothing_and_its_fall_is_paged_once() {
    for start in [instant(0.0), Timestamp::now()] {
        let (desk, pager) = (Desk::new(), Receiver::healthy());
        let config =
            "[[feeds]]\nkind = 'stdin'\n".to_owned() + &pager.sink("webhook", "min_days = 5");
        let mut daemon = configured(&desk, &config, "");
        daemon.write(&(rows_from(start, -9000..-2420, 100.0) + &rows_from(start, -200..0, 94.0)));
        let shock = pager.takes(1)[0].body.clone();
        daemon
            .write(&(rows_from(start, -2420..-1200, 100.0) + &rows_from(start, -1200..-200, 94.0)));
        daemon.write(&rows_from(start, 0..20, 94.0));
        assert!(daemon.ended().ok().events("status").is_empty());
        assert_eq!(desk.run("history --state s.db --type shock").ok().lines(), pager.bodies());
        assert_eq!(pager.bodies(), [shock]);
    }
}

#[test]
fn ticks_that_are_sent_again_remove_nothing() {
    let (desk, text) = (Desk::new(), with_a_jump(&["A", "B"], 0));
    let stored = [0, 1].map(|_| {
        assert!(!piped(&desk, RUN, &text).ok().stderr.contains("set aside"));
        desk.run("history --state s.db --type jump").ok().stdout
    });
    assert!(stored[0].contains(JUMP) && stored[0] == stored[1]);
}

#[test]
fn prose_costs_its_own_line_and_a_new_header_still_counts() {
    let desk = Desk::new();
    let mut daemon = Daemon::start(&desk, RUN);
    for (index, prose) in (0..).zip([
        "No price at this time",
        "Market close time",
        "price,time",
        "time, price, volume",
    ]) {
        daemon.write(&format!("{}{prose}\n", rows(&["A"], 10 * index..10 * index + 10, 100.0)));
    }
    daemon.write(&rows(&["A"], 40..50, 100.0));
    daemon.write(&format!("symbol,price,time\nMarket close time\nA,100.01,{}\n", instant(50.0)));
    daemon.reaches("ticks_total", "", 51.0);
    daemon.reaches("ticks_dropped_total", "unreadable", 4.0);
}

#[test]
fn symbols_that_have_stopped_leave_and_one_that_comes_back_goes_on_from_its_past() {
    let desk = Desk::new();
    let mut daemon = Daemon::start(&desk, &format!("{RUN} --record rec --symbols NAMED,*"));
    daemon.write(&rows(&["A", "B", "NAMED", "OPTION"], 0..100, 100.0));
    let followed = |daemon: &Daemon, count| {
        eventually(|| (daemon.api("instruments").as_array().unwrap().len() == count).then_some(()))
    };
    followed(&daemon, 4);
    (1..=12).for_each(|day| daemon.write(&rows(&["A", "B"], day * DAY..day * DAY + 20, 100.0)));
    followed(&daemon, 3);
    assert_eq!(daemon.metric("price", "OPTION"), None);
    daemon.write(&rows(&["A", "B", "NEW", "OPTION"], 12 * DAY + 20..12 * DAY + 100, 105.0));
    followed(&daemon, 5);
    let live = daemon.ended().ok();
    let gap = live.events("gap").into_iter().find(|gap| gap["symbol"] == "OPTION").unwrap();
    assert_eq!(gap["from"], "2024-07-10T15:01:39+00:00");
    assert_eq!(desk.run("replay rec --json").ok().events("gap"), live.events("gap"));
}

#[test]
fn lasting_drops_of_a_feed_or_of_one_symbol_are_said_in_every_way_until_they_end() {
    let drops = |bad: &'static str, reason: &'static str| {
        move || {
            let (desk, pager) = (Desk::new(), Receiver::healthy());
            let config =
                "[[feeds]]\nkind = 'stdin'\n".to_owned() + &pager.sink("slack", "min_days = 20");
            let (mut daemon, mut second) = (configured(&desk, &config, ""), 0);
            let mut feeds_until = |daemon: &mut Daemon, row: &str, count| {
                eventually(|| {
                    second += 1;
                    // A period of five seconds then has several of the monitors' counts.
                    if second % 10 == 0 {
                        daemon.skip_a_second();
                    }
                    let time = instant(f64::from(second) / 50.0);
                    daemon.write(&row.replace("TIME", &time.to_string()));
                    (daemon.states().len() == count).then_some(())
                })
            };
            feeds_until(&mut daemon, bad, 1);
            eventually(|| {
                daemon
                    .get("/readyz")
                    .1
                    .starts_with(&format!("dropping: stdin: {reason}"))
                    .then_some(())
            });
            assert!(
                daemon.log().contains(reason)
                    && daemon.metric("feed_dropping", "stdin") == Some(1.0)
            );
            assert!(pager.takes(1)[0].text.contains("The feed stdin is losing ticks"));

            feeds_until(&mut daemon, "TIME,A,100\nTIME,B,100\n", 2);
            daemon.gets_ready();
            assert_eq!(daemon.states(), ["feed stdin dropping", "feed stdin up"]);
            assert_eq!(daemon.metric("feed_dropping", "stdin"), Some(0.0));
        }
    };
    thread::scope(|scope| {
        scope.spawn(drops("TIME,A,100\nTIME,A,100\nTIME,B,1O0\n", "most ticks of B are dropped"));
        scope.spawn(drops("TIME;A;100\n", "most of its ticks are dropped"));
        scope.spawn(drops("TIME,A,100\nTIME,A,100\nTIME,B,0\n", "most ticks of B are dropped"));
    });
}
