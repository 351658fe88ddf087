//! The demo, the routes, signals and configs.

use std::sync::mpsc;

use serde_json::{Value, json};

use super::rig::*;
use crate::support::*;

#[test]
fn the_demo_is_warm_and_has_a_jump_a_shock_and_a_market_shock() {
    let desk = Desk::new();
    let demo = Daemon::start(&desk, "demo --log-format json");
    let jump = demo.first("jump");
    assert_eq!((&jump["symbol"], &jump["flags"]["lm"]), (&"DEMO1".into(), &true.into()));
    assert_eq!(
        (demo.get("/readyz").0, demo.get("/nothing").0, demo.get("/api/bars?symbol=NONE").0),
        (200, 404, 404)
    );
    assert!(demo.api("events?type=jump&symbol=DEMO1").as_array().unwrap().contains(&jump));
    assert!(
        demo.api("bars?symbol=DEMO1")
            .as_array()
            .unwrap()
            .iter()
            .any(|bar| bar["time"] == jump["time"] && bar["return"] == jump["return"])
    );
    for (name, label) in [
        ("day_p_value", "tricity"),
        ("price", "DEMO4"),
        ("bar_sigmas", "DEMO2"),
        ("feed_lag_seconds", "demo"),
        ("queue_depth", ""),
    ] {
        assert!(demo.metric(name, label).is_some(), "{name}");
    }
    // SV1F has about 1% a day, on 365 days.
    assert!(
        (0.05..0.6).contains(
            &demo.metric("volatility", "estimator=\"bipower\",symbol=\"DEMO4\"").unwrap()
        )
    );
    assert_eq!(demo.first("shock")["symbol"], "DEMO1");
    // DEMO1 has risen, so it is no member of the fall.
    assert_eq!(demo.first("market_shock")["symbols"], json!(["DEMO2", "DEMO3", "DEMO4"]));
    let verdicts = demo.api("instruments");
    assert!(
        verdicts.as_array().unwrap().iter().all(|it| it["verdict"] != "undecided"),
        "{verdicts}"
    );
    let log = demo.stop().stderr;
    assert!(
        log.lines()
            .skip(1)
            .all(|line| serde_json::from_str::<Value>(line)
                .is_ok_and(|line| line["level"] == "INFO")),
        "{log}"
    );
    assert!(!desk.path("home").exists());
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics() {
    let desk = Desk::new();
    let demo = Daemon::start(&desk, "demo");
    demo.first("jump");
    let mut odd = Daemon::start(&desk, "run --feed stdin");
    odd.write(
        &(0..5)
            .map(|second| {
                json!({"time": instant(second.into()), "symbol": "a\"b\\\n}", "price": 1})
                    .to_string()
                    + "\n"
            })
            .collect::<String>(),
    );
    odd.reaches("price", "", 1.0);
    for daemon in [demo, odd] {
        // The linter would have any name with "days" count seconds, but a rarity is a number of sessions.
        let metrics = daemon.get("/metrics").1.replace("_move_rarity_days", "_move_rarity");
        assert_cmd::Command::new("promtool")
            .args(["check", "metrics"])
            .write_stdin(metrics)
            .assert()
            .success();
    }
}

#[test]
fn a_hangup_changes_the_symbols_on_the_same_connection() {
    let (asked, requests) = mpsc::channel();
    let url = venue(move |number, mut peer| {
        asked.send((number, peer.request())).unwrap();
        peer.send_all(&coinbase_trades(0..600, 100.0));
        (0..2).for_each(|_| asked.send((number, peer.request())).unwrap());
        peer.send_all(&coinbase_trades(600..700, 101.0));
        peer.send_all(&[
            coinbase_trade("B-USD", 1, 699.0, 1.0),
            coinbase_trade("C-USD", 1, 699.0, 1.0),
        ]);
        peer.idle();
    });
    let desk = Desk::new();
    let config = |symbols: &str| {
        format!("[[feeds]]\nkind = 'coinbase'\nurl = '{url}'\nsymbols = [{symbols}]\n")
    };
    desk.write("jw.toml", config("'A-USD', 'B-USD'"));
    let daemon = Daemon::start(&desk, "run --config jw.toml");
    daemon.reaches("ticks_total", "", 600.0);

    desk.write("jw.toml", "symbol_list = 1");
    daemon.signal("HUP");
    daemon.logs("nothing was reloaded");
    desk.write("jw.toml", config("'A-USD', 'C-USD'"));
    daemon.signal("HUP");
    daemon.reaches("ticks_total", "", 701.0);
    daemon.reaches("ticks_dropped_total", "skipped", 1.0);
    let requests: Vec<String> = requests
        .try_iter()
        .map(|(number, request)| format!("{number} {} {}", request["type"], request["product_ids"]))
        .collect();
    assert_eq!(
        requests,
        [
            r#"0 "subscribe" ["A-USD","B-USD"]"#,
            r#"0 "unsubscribe" ["B-USD"]"#,
            r#"0 "subscribe" ["C-USD"]"#
        ]
    );
    let ran = daemon.stop();
    assert_eq!(
        [ran.events("jump").len(), ran.events("gap").len(), ran.events("day").len()],
        [1, 0, 0]
    );
}

#[test]
fn a_feed_that_is_down_fails_readiness_and_the_others_go_on() {
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let desk = Desk::new();
    desk.write("jw.toml", format!("out = 'out'\n[[feeds]]\nkind = 'stdin'\n[[feeds]]\nkind = 'kraken'\nsymbols = ['A/B']\nurl = 'ws://{closed}'"));
    for run in 1..=2 {
        let mut daemon = Daemon::start(&desk, "run --config jw.toml");
        daemon.write(
            &(0..130)
                .map(|second| format!("{},A,1\n", instant(f64::from(1000 * run + second))))
                .collect::<String>(),
        );
        daemon.reaches("ticks_total", "stdin", 130.0);
        eventually(|| {
            (daemon.get("/readyz") == (503, "not connected: kraken\n".to_owned())).then_some(())
        });
        assert_eq!(
            [daemon.metric("feed_up", "kraken"), daemon.metric("session_open", "kraken")],
            [Some(0.0), Some(1.0)]
        );
        daemon.stop();
    }
    // Each run adds its bars: two, and then the one that the first left open and two more.
    assert_eq!(table(desk.path("out/bars.csv")).len(), 5);
}

#[test]
fn every_shipped_config_is_valid_and_every_kind_has_one() {
    let desk = Desk::new();
    let mut shipped = String::new();
    for entry in std::fs::read_dir(fixture("config")).unwrap() {
        let path = entry.unwrap().path();
        // A config with tables of its own has a folder, and is checked with its walk-through.
        if path.is_dir() {
            continue;
        }
        assert!(
            desk.run_on("check --config {}", path.to_str().unwrap())
                .ok()
                .stdout
                .contains("is valid\n  feed ")
        );
        shipped += &text_of(path);
    }
    for kind in ["coinbase", "binance", "kraken", "alpaca", "massive", "json", "tcp"] {
        assert!(shipped.contains(&format!("\nkind = \"{kind}\"")), "{kind}");
    }
}

#[test]
fn a_reload_keeps_the_unnamed_feed_that_stays_and_revives_one_that_failed() {
    let desk = Desk::new();
    let refuses_typos = venue(|_, mut peer| {
        if peer.request().to_string().contains("TYPO-USD") {
            peer.send(json!({"type": "error", "message": "Failed to subscribe", "reason": "TYPO-USD is not a valid product"}));
        }
        peer.idle();
    });
    let ticks = venue(|_, mut peer| {
        let symbol = if peer.request().to_string().contains("A-USD") { "A-USD" } else { "B-USD" };
        for second in 0..1200 {
            peer.send(coinbase_trade(symbol, second, second as f64, wiggle(100.0, second)));
            std::thread::sleep(std::time::Duration::from_millis(50));
        }
    });
    let feed = |url: &str, symbol: &str, name: &str| {
        format!("[[feeds]]\nkind = 'coinbase'\nurl = '{url}'\nsymbols = ['{symbol}']\n{name}\n")
    };
    let (stays, third) =
        (feed(&ticks, "B-USD", ""), |symbol| feed(&refuses_typos, symbol, "name = 'third'"));
    desk.write("jw.toml", [feed(&ticks, "A-USD", ""), stays.clone(), third("TYPO-USD")].concat());
    let daemon = Daemon::start(&desk, "run --config jw.toml");
    daemon.logs("the feed third stopped");

    desk.write("jw.toml", stays + &third("C-USD"));
    daemon.signal("HUP");
    daemon.logs("reloaded");
    eventually(|| (daemon.get("/readyz").0 == 200).then_some(()));
    let before = daemon.metric("ticks_total", "coinbase-2").unwrap();
    eventually(|| daemon.metric("ticks_total", "coinbase-2").filter(|now| *now > before + 30.0));
    assert!(!daemon.log().contains("left out"));
}

#[test]
fn a_wrong_feed_is_refused_with_its_number_and_cause() {
    let desk = Desk::new();
    for (second, message) in [
        ("kind = 'kraken'\nsymbol = 'A'", "unknown field `symbol`"),
        ("kind = 'nasdaq'", "is not one of coinbase"),
        ("kind = 'kraken'", "feed 2: kraken needs symbols, such as BTC/USD"),
        ("kind = 'kraken'\nsymbols = ['B*']", "takes no patterns"),
        ("kind = 'coinbase'\nsymbols = ['a']\nprice = 'mid'", "\"A\" is also in feed 1"),
        ("kind = 'json'\nurl = 'http://127.0.0.1:1'", "needs a url such as wss://"),
        ("kind = 'stdin'\nname = 'coinbase'", "another feed has the name"),
        (
            "kind = 'binance'\nsymbols = ['B']\nsubscribe = ['x']",
            "are for json, tcp and stdin feeds",
        ),
    ] {
        desk.write(
            "jw.toml",
            format!("[[feeds]]\nkind = 'coinbase'\nsymbols = ['A']\n[[feeds]]\n{second}"),
        )
        .run("check jw.toml")
        .ends(2, message);
    }
    desk.run("run").ends(2, "no feed is given");
}

#[test]
fn check_says_how_a_file_would_be_read() {
    let shown = Desk::new().run_on("check {}", SAMPLE).ok().stdout;
    assert!(shown.contains("WRDS TAQ") && shown.contains("time \"TIME_M\""), "{shown}");
    let first_row =
        text_of(SAMPLE).lines().nth(1).unwrap().split(',').map(String::from).collect::<Vec<_>>();
    assert!(
        shown.contains(&format!("line 2: 2024-03-18T{}", &first_row[1][..8]))
            && shown.contains(&format!("SIM1  {}", first_row[7]))
    );
}
