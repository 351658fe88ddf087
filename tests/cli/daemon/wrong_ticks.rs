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
