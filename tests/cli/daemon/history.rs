//! Warming up on a venue's bars, and filling an outage with them.

use std::fmt::Write;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::bar_server::*;
use super::cluster::broker::Broker;
use super::receiver::Receiver;
use super::rig::*;
use crate::support::*;

const NEVER: i64 = i64::MAX;

fn trade(symbol: &str, id: i64, time: Timestamp, price: f64) -> Value {
    json!({"type": "match", "trade_id": id, "product_id": symbol, "price": price.to_string(), "time": time})
}

/// A Coinbase that sends twenty trades of each symbol in the first two seconds, and then only heartbeats.
fn live(symbols: &'static [&str], crash: i64) -> String {
    venue(move |_, mut peer| {
        peer.request();
        for id in 0..1000 {
            for symbol in symbols {
                peer.send(match id {
                    ..20 => trade(symbol, id, Timestamp::now(), price_at(this_minute(), crash)),
                    _ => {
                        json!({"type": "heartbeat", "product_id": symbol, "time": Timestamp::now()})
                    }
                });
            }
            thread::sleep(Duration::from_millis(100));
        }
    })
}

fn history(server: &BarServer, warm_up: &str) -> String {
    format!("history_url = '{}'\nwarm_up = '{warm_up}'", server.url)
}

/// A server that answers with this `status` until the switch is set.
fn switched(kind: &'static str, crash: i64, status: u16) -> (BarServer, Arc<AtomicBool>) {
    let switch = Arc::new(AtomicBool::new(false));
    let answers = Arc::clone(&switch);
    let fault =
        move |_, _: &str| (!answers.load(Ordering::SeqCst)).then(|| (status, String::new()));
    (BarServer::new(kind, crash, fault), switch)
}

fn bar_file(minutes: Range<i64>) -> String {
    let mut text = "time,symbol,open,close\n".to_owned();
    for minute in minutes.filter(|it| has_trades(*it)) {
        let [open, close] = [minute, minute + 1].map(|it| price_at(it, NEVER));
        writeln!(text, "{},A-USD,{open},{close}", start_of(minute)).unwrap();
    }
    text
}

fn records(desk: &Desk, kind: &str) -> Vec<Value> {
    let mut files: Vec<_> =
        std::fs::read_dir(desk.path("rec")).unwrap().map(|it| it.unwrap().path()).collect();
    files.sort();
    let lines = files.into_iter().flat_map(lines_of);
    lines.filter_map(|line| serde_json::from_str::<Value>(&line).ok()?.get(kind).cloned()).collect()
}

/// The minute, the open and the close of each recorded bar.
fn fetched(desk: &Desk) -> Vec<(i64, f64, f64)> {
    let bar = |it: &Value| {
        (it["start"].as_i64().unwrap() / 60_000_000_000, number(&it["open"]), number(&it["close"]))
    };
    records(desk, "bars").iter().flat_map(|bars| bars.as_array().unwrap()).map(bar).collect()
}

#[track_caller]
fn assert_recording_replays_to(desk: &Desk, live: &Ran) {
    // The daily tests also look at days that were stored before the recording began.
    let state = if desk.path("before.db").exists() { " --state before.db" } else { "" };
    let mut replayed = desk.run(&format!("replay rec --json{state}")).ok();
    replayed.summary();
    replayed.stdout.truncate(replayed.stdout.trim_end().rfind('\n').map_or(0, |end| end + 1));
    assert_eq!(replayed.stdout, live.stdout);
}

#[test]
fn a_new_daemon_is_as_warm_as_a_replay_of_the_bars_and_pages_nobody() {
    let (desk, server, pager) =
        (Desk::new(), BarServer::healthy("coinbase", NEVER), Receiver::healthy());
    let config = feed("coinbase", "A-USD", &live(&["A-USD"], NEVER), &history(&server, "23d"))
        + &pager.sink("webhook", "events = ['shock', 'jump', 'change', 'day']");
    let daemon = configured(&desk, &config, "--record rec");
    daemon.logs("fetching history: 111 requests to go for 1 symbol");
    eventually(|| daemon.get("/readyz").1.contains("fetching history").then_some(()));
    daemon.gets_ready();
    eventually(|| (number(&daemon.api("instruments")[0]["history_days"]) >= 21.0).then_some(()));
    let counted = ["shocks_total", "jumps_total"].map(|name| daemon.metric(name, "").unwrap());
    let ran = daemon.stop();
    assert_eq!(records(&desk, "trade").len(), 20);
    assert_recording_replays_to(&desk, &ran);

    let bars = fetched(&desk);
    let (first, end) = (bars[0].0, bars[bars.len() - 1].0 + 1);
    assert!((23 * 1440 - 3..=23 * 1440).contains(&(end - first)));
    let is_live = |event: &Value| {
        event["time"]
            .as_str()
            .is_none_or(|time| time.parse::<Timestamp>().unwrap() >= start_of(end))
    };
    assert!(ran.lines().iter().chain(&pager.bodies()).all(is_live) && ran.events("day").len() < 2);
    assert!(counted.iter().all(|count| *count <= 2.0));

    let replayed = desk.write("bars.csv", bar_file(first..end)).run("replay bars.csv --json").ok();
    let stored = desk.run("history --state s.db").ok();
    let figures = |ran: &Ran| -> Vec<Value> {
        let shocks = ran.events("shock").into_iter().filter(|it| !is_live(it));
        let days = ran.events("day").into_iter().take(23);
        let of_day = |day: Value| {
            json!([
                day["coverage"],
                day["once_in_days"],
                day["history"],
                test_of(&day, "tricity", 300)
            ])
        };
        shocks
            .map(|it| json!([it["id"], it["score"], it["once_in_days"]]))
            .chain(days.map(of_day))
            .collect()
    };
    assert!(!replayed.events("shock").is_empty());
    assert_eq!(figures(&stored), figures(&replayed));

    let before = server.requests().len();
    configured(&desk, &config, "").reaches("ticks_total", "", 20.0);
    assert!(server.requests().len() - before <= 1);
}

#[test]
fn every_venues_history_is_read_whole_within_its_limits() {
    let venues = [
        ("coinbase", "A-USD", 2000),
        ("binance", "AUSDT", 2000),
        ("binance-futures", "AUSDT", 2000),
        ("kraken", "BTC/USD", 719),
        ("bybit", "AUSDT", 2000),
        ("okx", "A-USDT", 2000),
        ("hyperliquid", "kA", 2000),
        ("alpaca", "A", 2000),
        ("massive", "A", 2000),
    ];
    for (kind, symbol, minutes) in venues {
        let busy = match kind {
            "kraken" => (200, json!({"error": ["EGeneral:Too many requests"]})),
            "bybit" => (200, json!({"retCode": 10006})),
            "okx" => (200, json!({"code": "50011"})),
            _ => (429, Value::Null),
        };
        let passing_error = match kind {
            "kraken" => (200, json!({"error": ["EService:Unavailable"]})),
            "bybit" => (200, json!({"retCode": 10016})),
            "okx" => (200, json!({"code": "50013"})),
            _ => (502, Value::Null),
        };
        let server = BarServer::new(kind, NEVER, move |number, _| {
            [&busy, &passing_error].get(number).map(|(status, body)| (*status, body.to_string()))
        });
        let url = playing(vec![json!([{"ev": "status", "status": "auth_success", "T": "success", "msg": "authenticated"}]).to_string()]);
        let (desk, more) = (Desk::new(), history(&server, "2000m") + "\ncalendar = '24x7'");
        let daemon = configured(
            &desk,
            &feed(kind, symbol, &format!("{url}/v5/public/spot"), &more),
            "--record rec",
        );
        daemon.logs("minute bars from");
        eventually(|| daemon.metric("ticks_total", "").filter(|ticks| *ticks > 0.0));
        let log = daemon.stop().stderr;
        assert!(!log.contains("hush") && !log.contains("could"), "{log}");

        let bars = fetched(&desk);
        let (first, last) = (bars[0].0, bars[bars.len() - 1].0);
        let bar = |it| (it, price_at(it, NEVER), price_at(it + 1, NEVER));
        assert!(
            bars == (first..=last).filter(|it| has_trades(*it)).map(bar).collect::<Vec<_>>(),
            "{kind}"
        );
        assert!(
            (minutes - 3..minutes).contains(&(last - first))
                && (1..=3).contains(&(this_minute() - last)),
            "{kind}"
        );
    }
}

#[test]
fn a_crash_while_the_daemon_was_stopped_is_paged_at_once_and_dated_when_its_bars_come() {
    let (desk, now, pager) = (Desk::new(), this_minute(), Receiver::healthy());
    let crash = (now - 21..).find(|it| has_trades(*it)).unwrap();
    desk.write("bars.csv", bar_file(now - 3000..now - 30)).run("replay bars.csv --state s.db").ok();
    desk.run("replay bars.csv --state before.db").ok();
    let (server, answers) = switched("coinbase", crash, 429);
    let config = feed("coinbase", "A-USD", &live(&["A-USD"], crash), &history(&server, "2d"))
        + &pager.sink("slack", "min_days = 200");
    let daemon = configured(&desk, &config, "--record rec");
    assert!(pager.takes(1)[0].text.contains("over the restart"));
    daemon.gets_ready();
    answers.store(true, Ordering::SeqCst);
    daemon.first("jump");
    let ran = daemon.stop();
    for kind in ["shock", "jump"] {
        let found = ran.events(kind).into_iter().rfind(|it| number(&it["return"]) < -0.09).unwrap();
        assert_eq!(
            (found["time"].as_str().unwrap().parse().ok(), &found["late"]),
            (Some(start_of(crash + 1)), &true.into())
        );
    }
    assert!(pager.bodies().len() == 1 && (now - 31..=now - 29).contains(&fetched(&desk)[0].0));
    assert_recording_replays_to(&desk, &ran);
}

#[test]
fn an_outage_that_was_not_filled_before_a_stop_is_filled_after_it() {
    let (desk, now) = (Desk::new(), this_minute());
    let crash = (now - 21..).find(|it| has_trades(*it)).unwrap();
    desk.write("bars.csv", bar_file(now - 3000..now - 30)).run("replay bars.csv --state s.db").ok();
    let (server, answers) = switched("coinbase", crash, 502);
    let config = feed("coinbase", "A-USD", &live(&["A-USD"], crash), &history(&server, "2d"));
    let first = configured(&desk, &config, "");
    first.first("shock");
    first.stop();
    answers.store(true, Ordering::SeqCst);
    let second = configured(&desk, &config, "");
    assert_eq!(
        second.first("jump")["time"].as_str().unwrap().parse().ok(),
        Some(start_of(crash + 1))
    );
    second.stop();

    // The state has the bars in their place, so nothing is left to ask for.
    let asked = server.requests().len();
    let third = configured(&desk, &config, "--record rec");
    eventually(|| third.metric("ticks_total", "").filter(|ticks| *ticks >= 20.0));
    assert!(third.stop().events("jump").is_empty() && server.requests().len() - asked <= 1);
    assert!(fetched(&desk).len() <= 1);
}

/// A Coinbase whose price falls by 9% after its tenth trade.
fn falling() -> String {
    venue(move |_, mut peer| {
        peer.request();
        for id in 0..1000 {
            let price = price_at(this_minute(), NEVER) * if id < 10 { 1.0 } else { 0.91 };
            peer.send(trade("A-USD", id, Timestamp::now(), price));
            thread::sleep(Duration::from_millis(100));
        }
    })
}

#[test]
fn a_daemon_without_history_says_so_obeys_its_plain_rules_and_finds_the_shock_later() {
    let (desk, pager) = (Desk::new(), Receiver::healthy());
    let (server, answers) = switched("coinbase", NEVER, 451);
    let config = feed("coinbase", "A-USD", &falling(), &history(&server, "3d"))
        + &pager.sink("slack", "min_days = 200");
    let daemon = configured(&desk, &config, "--move 3%/5m --record rec");
    daemon.first("move");
    daemon.first("status");
    eventually(|| {
        daemon
            .get("/readyz")
            .1
            .starts_with("cold: coinbase: no history could be fetched for A-USD")
            .then_some(())
    });
    assert!(daemon.events("shock").is_empty());
    answers.store(true, Ordering::SeqCst);
    daemon.skips_to_statuses(2);
    assert_eq!(daemon.states(), ["feed coinbase cold", "feed coinbase up"]);
    assert!(number(&daemon.first("shock")["return"]) < -0.09);
    eventually(|| {
        pager
            .bodies()
            .iter()
            .any(|it| it.to_string().contains("rarer than once a year"))
            .then_some(())
    });
    let ran = daemon.stop();
    assert_eq!(ran.events("move").len(), 1);
    assert_eq!(desk.run("replay rec --json").ok().events("shock"), ran.events("shock"));
}

#[test]
fn the_days_before_the_first_stored_one_are_fetched() {
    // The state has the seconds of a cold run, or five days of which most have only their figures left.
    for stored_minutes in [0, 5 * 1440] {
        let (desk, now) = (Desk::new(), this_minute());
        let (server, answers) = switched("coinbase", NEVER, 502);
        let config = feed("coinbase", "A-USD", &live(&["A-USD"], NEVER), &history(&server, "8d"));
        if stored_minutes == 0 {
            let cold = configured(&desk, &config, "");
            cold.reaches("ticks_total", "", 20.0);
            cold.stop();
        } else {
            desk.write("bars.csv", bar_file(now - stored_minutes..now - 5))
                .run("replay bars.csv --state s.db")
                .ok();
        }
        answers.store(true, Ordering::SeqCst);
        let daemon = configured(&desk, &config, "");
        let days_seen = |daemon: &Daemon| daemon.api("instruments")[0]["days_seen"].as_u64();
        eventually(|| days_seen(&daemon).filter(|days| *days >= 6));
        let ran = daemon.stop();
        assert!(ran.events("shock").iter().all(|shock| number(&shock["return"]).abs() < 0.02));
        let days = desk.run("history --state s.db --type day").ok().lines();
        assert!(days.len() >= 8, "{}", days.len());

        let asked = server.requests().len();
        let again = configured(&desk, &config, "");
        eventually(|| again.metric("ticks_total", "").filter(|ticks| *ticks >= 20.0));
        assert!(days_seen(&again) >= Some(6) && server.requests().len() - asked <= 1);
    }
}

#[test]
fn a_delayed_stream_gets_no_bar_that_its_ticks_have_not_reached() {
    let server = BarServer::new("alpaca", NEVER, |_, _| Some((200, "{}".to_owned())));
    let url = playing(vec![json!([{"T": "success", "msg": "authenticated"}]).to_string()]);
    let more = history(&server, "1h") + "\ncalendar = '24x7'";
    let desk = Desk::new();
    let _daemon =
        configured(&desk, &feed("alpaca", "A", &format!("{url}/v2/delayed_sip"), &more), "");
    let request = eventually(|| server.requests().pop()).replace("%3A", ":");
    let end: Timestamp = request.split_once("&end=").unwrap().1[..20].parse().unwrap();
    assert!(
        request.contains("feed=sip") && (16..=17).contains(&(this_minute() - end.as_second() / 60))
    );
}

#[test]
fn an_outage_is_filled_and_its_day_keeps_its_coverage() {
    // The outage runs from noon yesterday, and the crash is in its last hour.
    let (desk, now) = (Desk::new(), this_minute());
    let (midnight, crash) =
        (now - now % 1440 - 1440, (now - 21..).find(|it| has_trades(*it)).unwrap());
    desk.write("bars.csv", bar_file(midnight - 1440..midnight + 715))
        .run("replay bars.csv --state s.db")
        .ok();
    let is_back = Arc::new(AtomicBool::new(false));
    let seen = Arc::clone(&is_back);
    let server = BarServer::new("coinbase", crash, move |_, _| {
        (!seen.load(Ordering::SeqCst)).then(|| (200, "[]".to_owned()))
    });
    let (hang_up, wait) = std::sync::mpsc::channel::<()>();
    let wait = Mutex::new(wait);
    let url = venue(move |number, mut peer| {
        peer.request();
        if number > 0 {
            is_back.store(true, Ordering::SeqCst);
            return peer.idle();
        }
        for second in 0..300 {
            let time = start_of(midnight + 715) + Duration::from_secs(second as u64 + 1);
            peer.send(trade("A-USD", second, time, price_at(midnight + 716 + second / 60, NEVER)));
        }
        _ = wait.lock().unwrap().recv();
        peer.close();
    });
    let daemon = configured(
        &desk,
        &feed("coinbase", "A-USD", &url, &history(&server, "30d")),
        "--record rec",
    );
    daemon.reaches("ticks_total", "", 300.0);
    drop(hang_up);
    eventually(|| {
        daemon
            .events("shock")
            .into_iter()
            .find(|it| number(&it["return"]) < -0.09 && it["late"] == true)
    });
    daemon.stop();
    let days = desk.run("history --state s.db --type day").ok().lines();
    let day = days.iter().find(|day| day["date"] == start_of(midnight).to_string()[..10]).unwrap();
    assert!(number(&day["coverage"]) > 0.995, "{day}");
}

#[test]
fn an_outage_lasts_until_a_login_works() {
    let (desk, server) = (Desk::new(), BarServer::healthy("alpaca", NEVER));
    let url = venue(move |number, mut peer| {
        peer.request();
        // The outage is too short to be fetched when the second connection is made, and long enough at the third.
        if number == 1 {
            thread::sleep(Duration::from_secs(5));
            return peer.close();
        }
        peer.send(json!([{"T": "success", "msg": "authenticated"}]));
        peer.request();
        if number > 1 {
            return peer.idle();
        }
        let time = Timestamp::now() - Duration::from_secs(41);
        peer.send(json!([{"T": "t", "S": "A", "i": 1, "x": "K", "p": 100, "c": ["@"], "t": time}]));
        peer.close();
    });
    let more = history(&server, "1h") + "\ncalendar = '24x7'";
    let daemon = configured(&desk, &feed("alpaca", "A", &url, &more), "--record rec");
    daemon.logs("reading from");
    // The first wait for bars is that of the start.
    eventually(|| (records(&desk, "await_bars").len() == 2).then_some(()));
}

#[test]
fn no_tick_waits_for_history_and_no_symbols_bars_wait_for_anothers() {
    let server = BarServer::new("coinbase", NEVER, |_, line| {
        if line.contains("SLOW") {
            thread::sleep(Duration::from_secs(14));
        }
        line.contains("NEW").then(|| (404, "NotFound".to_owned()))
    });
    let (desk, url) = (Desk::new(), live(&["SLOW-USD", "NEW-USD", "A-USD"], NEVER));
    let config = |symbols| feed("coinbase", symbols, &url, &history(&server, "3h"));
    let daemon = configured(&desk, &config("SLOW-USD,NEW-USD,A-USD"), "");
    let ticks = |symbol: &str| {
        let all = daemon.api("instruments");
        all.as_array()
            .unwrap()
            .iter()
            .find(|it| it["symbol"] == symbol)
            .map_or(0.0, |it| number(&it["ticks"]))
    };
    daemon.logs("so it starts cold: HTTP 404 Not Found NotFound");
    eventually(|| (ticks("NEW-USD") == 20.0 && ticks("A-USD") > 190.0).then_some(()));
    assert_eq!(ticks("SLOW-USD"), 20.0);

    desk.write("live.toml", config("SLOW-USD,NEW-USD,A-USD,B-USD"));
    daemon.signal("HUP");
    eventually(|| (ticks("B-USD") > 170.0 && ticks("SLOW-USD") > 190.0).then_some(()));
    let asked = |symbol| server.requests().iter().filter(|it| it.contains(symbol)).count();
    assert_eq!(asked("SLOW-USD"), 1);
}

#[test]
fn a_feed_on_another_host_than_the_venues_has_history_only_with_a_history_url() {
    let desk = Desk::new();
    // `check` connects to nothing.
    for url in ["wss://stream.binance.com:443/ws", "wss://stream.binance.us:9443"] {
        let ran = desk.write("c.toml", feed("binance", "A", url, "")).run("check c.toml").ok();
        assert!(ran.stdout.contains("30.0 days of history"), "{}", ran.stdout);
    }
    let check = |kind, more| {
        desk.write("c.toml", feed(kind, "A", "ws://127.0.0.1:9", more)).run("check c.toml")
    };
    assert!(!check("coinbase", "warm_up = '2d'").ok().stdout.contains("history"));
    assert!(
        !check("coinbase", "history_url = 'http://127.0.0.1:9'\nwarm_up = '0s'")
            .ok()
            .stdout
            .contains("history")
    );
    assert!(
        check("kraken", "history_url = ' HTTP://127.0.0.1:9/ '")
            .ok()
            .stdout
            .contains("up to 0.5 days of history")
    );
    check("coinbase", "history_url = 'ws://127.0.0.1:9'").ends(2, "history_url must be like");
    check("coinbase", "warm_up = '400d'").ends(2, "at most 366d");
    check("json", "warm_up = '1d'").ends(2, "json has no history");
}

#[test]
fn a_recording_of_format_three_keeps_its_fetched_bars() {
    let ran =
        Desk::new().run_on("replay {} --json", &fixture("tests/formats/recording-3.jsonl")).ok();
    let jumps = ran.events("jump");
    assert_eq!(
        (jumps.len(), &jumps[0]["late"], &ran.summary()["rows"]),
        (1, &true.into(), &60.into())
    );
    assert_close(&jumps[0]["return"], 0.91f64.ln(), 0.01);
}

#[test]
fn a_recording_of_format_seven_keeps_the_bars_that_came_after_its_ticks() {
    // An hour was stored. The price fell by 9% in the half hour for which the daemon was stopped.
    let ran =
        Desk::new().run_on("replay {} --json", &fixture("tests/formats/recording-7.jsonl")).ok();
    let jumps = ran.events("jump");
    assert_eq!((jumps.len(), &jumps[0]["late"]), (1, &true.into()));
    assert_close(&jumps[0]["return"], 0.91f64.ln(), 0.01);
}

#[test]
fn an_outage_during_a_fetch_and_one_after_a_silence_are_filled_too() {
    for is_during_fetch in [true, false] {
        let (desk, now) = (Desk::new(), this_minute());
        // All of it is within yesterday, as a clock would close the day.
        let start = now - now % 1440 - 300;
        let crash = (start + 10..).find(|it| has_trades(*it)).unwrap();
        let is_back = Arc::new(AtomicBool::new(false));
        let seen = Arc::clone(&is_back);
        let server = BarServer::new("coinbase", crash, move |number, _| {
            let is_first = !seen.load(Ordering::SeqCst);
            thread::sleep(Duration::from_secs(if is_during_fetch && number == 0 { 5 } else { 0 }));
            is_first.then(|| (200, "[]".to_owned()))
        });
        desk.write("bars.csv", bar_file(start - 100..start))
            .run("replay bars.csv --state s.db")
            .ok();
        let url = venue(move |number, mut peer| {
            peer.request();
            if number > 0 {
                is_back.store(true, Ordering::SeqCst);
                return peer.idle();
            }
            for second in 1..300 {
                let time = start_of(start) + Duration::from_secs(second);
                peer.send(trade(
                    "A-USD",
                    second as i64,
                    time,
                    wiggle(price_at(start + 5, NEVER), second),
                ));
            }
            for minute in (start + 5..start + 30).filter(|_| !is_during_fetch) {
                peer.send(
                    json!({"type": "heartbeat", "product_id": "A-USD", "time": start_of(minute)}),
                );
            }
            thread::sleep(Duration::from_secs(2));
            peer.close();
        });
        let daemon =
            configured(&desk, &feed("coinbase", "A-USD", &url, &history(&server, "30d")), "");
        let stored = || desk.run("history --state s.db --type jump").lines();
        eventually(|| stored().into_iter().find(|it| number(&it["return"]) < -0.09));
        daemon.stop();
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_publisher_fetches_what_the_workers_lack_and_a_crash_in_it_is_reported() {
    let (desk, now) = (Desk::new(), this_minute());
    let (broker, crash) = (Broker::start(&desk), (now - 21..).find(|it| has_trades(*it)).unwrap());
    let (work, to) =
        (format!("run --feed nats --url {}", broker.url()), format!("--to {}", broker.url()));
    let before = Daemon::start(&desk, &work);
    desk.write("bars.csv", bar_file(now - 3000..now - 300))
        .run(&format!("publish bars.csv --keep-open {to}"))
        .ok();
    eventually(|| before.metric("ticks_total", "").filter(|ticks| *ticks > 2600.0));
    before.stop();

    let server = BarServer::healthy("coinbase", crash);
    desk.write(
        "p.toml",
        feed("coinbase", "A-USD", &live(&["A-USD"], crash), &history(&server, "2d")),
    );
    let (worker, _publisher) = (
        Daemon::start(&desk, &work),
        Daemon::start(&desk, &format!("publish --config p.toml {to}")),
    );
    let found =
        eventually(|| worker.events("jump").into_iter().find(|it| number(&it["return"]) < -0.09));
    assert_eq!(
        (found["time"].as_str().unwrap().parse().ok(), &found["late"]),
        (Some(start_of(crash + 1)), &true.into())
    );
    assert!(server.requests().len() <= 2);
}

#[test]
#[ignore = "needs nats-server"]
fn a_cold_cluster_finds_the_shock_when_the_bars_come_and_a_successor_is_as_warm() {
    let desk = Desk::new();
    let broker = Broker::start(&desk);
    let (server, answers) = switched("coinbase", NEVER, 502);
    desk.write("p.toml", feed("coinbase", "A-USD", &falling(), &history(&server, "6d")));
    let work = format!("run --feed nats --url {}", broker.url());
    let worker = Daemon::start(&desk, &work);
    let _publisher =
        Daemon::start(&desk, &format!("publish --config p.toml --to {}", broker.url()));
    eventually(|| worker.metric("ticks_total", "").filter(|ticks| *ticks > 20.0));
    answers.store(true, Ordering::SeqCst);
    assert!(number(&worker.first("shock")["return"]) < -0.09);
    let thresholds = |worker: &Daemon| {
        let instrument = &worker.api("instruments")[0];
        (instrument["days_seen"].as_u64() >= Some(5)).then(|| instrument["thresholds"].clone())
    };
    let before = eventually(|| thresholds(&worker));
    worker.stop();
    let successor = Daemon::start(&desk, &work);
    assert_eq!(eventually(|| thresholds(&successor)), before);
}
