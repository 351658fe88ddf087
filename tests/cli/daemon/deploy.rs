//! The files of `deploy/`: checked by their own tools, and run on a real Prometheus and Alertmanager.

mod stack;

use std::collections::BTreeSet;

use assert_cmd::Command;
use serde_json::{Value, json};

use super::rig::*;
use crate::support::*;
use stack::{Alertmanager, Prometheus};

fn shipped(name: &str) -> String {
    text_of(fixture(&format!("deploy/{name}")))
}

/// A shipped file with each of these texts, which have to be in it, replaced.
#[track_caller]
fn adapted(name: &str, changes: &[(&str, &str)]) -> String {
    changes.iter().fold(shipped(name), |text, (old, new)| {
        assert!(text.contains(old), "{name} has no {old}");
        text.replace(old, new)
    })
}

#[track_caller]
fn passes(command: &str) {
    let mut words = command.split(' ');
    let program = words.next().unwrap();
    Command::new(program)
        .args(words)
        .env("NATS_PASSWORD", "any")
        .current_dir(fixture("deploy"))
        .assert()
        .success();
}

fn dashboard() -> Value {
    serde_json::from_str(&shipped("grafana/dashboards/jumpwatch.json")).unwrap()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

#[test]
fn every_rule_has_advice_both_test_cases_and_a_place_in_the_manual() {
    let (rules, cases) = (shipped("rules.yml"), shipped("rules_test.yml"));
    let manual = text_of(fixture("docs/operations.md"));
    let alerts: Vec<&str> = rules.split("- alert: ").skip(1).collect();
    assert!(!alerts.is_empty());
    for rule in alerts {
        let name = rule.lines().next().unwrap();
        assert!(rule.contains("summary: ") && rule.contains("action: "), "{name}");
        // The quiet cases are the ones written on one line.
        assert!(cases.contains(&format!("- alertname: {name}\n")), "{name} never fires");
        assert!(cases.contains(&format!("- {{alertname: {name}, ")), "{name} is never quiet");
        assert!(manual.contains(&format!("`{name}`")), "{name} is not in the manual");
    }
}

#[test]
fn the_panels_have_known_types_and_places_of_their_own() {
    let (dashboard, mut ids, mut cells) = (dashboard(), BTreeSet::new(), BTreeSet::new());
    for panel in list(&dashboard["panels"]) {
        let kind = panel["type"].as_str().unwrap();
        assert!(["timeseries", "stat", "bargauge", "table"].contains(&kind), "{kind}");
        assert!(ids.insert(panel["id"].as_u64().unwrap()), "{}", panel["title"]);
        let [x, y, w, h] = ["x", "y", "w", "h"].map(|key| panel["gridPos"][key].as_u64().unwrap());
        let mut covered = (x..x + w).flat_map(|x| (y..y + h).map(move |y| (x, y)));
        assert!(x + w <= 24 && covered.all(|cell| cells.insert(cell)), "{}", panel["title"]);
    }
    for annotation in list(&dashboard["annotations"]["list"]) {
        let panels = list(&annotation["filter"]["ids"]);
        assert!(panels.iter().all(|id| ids.contains(&id.as_u64().unwrap())), "{annotation}");
    }
}

#[test]
#[ignore = "needs promtool"]
fn the_rules_pass_their_cases() {
    passes("promtool check config prometheus.yml cluster/prometheus.yml");
    passes("promtool test rules rules_test.yml");
}

#[test]
#[ignore = "needs amtool"]
fn alerts_are_routed_by_team_and_severity() {
    passes("amtool check-config alertmanager.yml");
    for (receiver, labels) in [
        ("desk", "severity=warning"),
        ("desk", "severity=critical"),
        ("desk", "severity=info alertname=PriceShock"),
        ("study", "severity=critical alertname=PriceJump"),
        ("digest", "severity=info"),
        ("operations", "severity=critical team=operations"),
    ] {
        passes(&format!(
            "amtool config routes test --config.file=alertmanager.yml --verify.receivers={receiver} {labels}"
        ));
    }
}

#[test]
#[ignore = "needs systemd-analyze"]
fn the_unit_is_valid_and_hardened() {
    let desk = Desk::new();
    let binary = ("/usr/local/bin/jumpwatch", env!("CARGO_BIN_EXE_jumpwatch"));
    desk.write("jumpwatch.service", adapted("jumpwatch.service", &[binary]));
    // Without its flag, verify lets a misspelt key pass. The threshold is an exposure of 2.0 in 10.
    for check in ["verify --recursive-errors=no", "security --offline=true --threshold=20"] {
        let unit = desk.path("jumpwatch.service");
        Command::new("systemd-analyze").args(check.split(' ')).arg(unit).assert().success();
    }
}

#[test]
#[ignore = "needs docker-compose"]
fn the_compose_files_are_valid_and_publish_on_loopback_only() {
    for folder in [".", "cluster"] {
        passes(&format!("docker-compose -f {folder}/compose.yml config -q"));
        for line in shipped(&format!("{folder}/compose.yml")).lines().map(str::trim) {
            if let Some(ports) = line.strip_prefix("ports:") {
                assert!(ports.split(',').all(|port| port.contains("\"127.0.0.1:")), "{line}");
            } else if let Some(mount) =
                line.split([' ', '"']).find(|word| word.starts_with('.') && word.ends_with(":ro"))
            {
                let source =
                    fixture(&format!("deploy/{folder}/{}", mount.split(':').next().unwrap()));
                assert!(std::fs::exists(source).unwrap(), "{line}");
            }
        }
    }
}

#[test]
#[ignore = "needs nats-server"]
fn the_brokers_config_is_valid() {
    passes("nats-server -t --config cluster/nats.conf --name nats1");
}

#[test]
#[ignore = "needs prometheus and prometheus-alertmanager"]
fn a_shock_of_the_demo_reaches_alertmanager_both_ways_and_the_dashboard_has_data() {
    let desk = Desk::new();
    let alertmanager = Alertmanager::start(&desk);
    desk.write("demo.toml", adapted("demo.toml", &[("alertmanager:9093", alertmanager.address())]));
    let demo = Daemon::start(&desk, "demo --config demo.toml");
    // The hard case: Prometheus never sees this instrument's counter at zero.
    let shock = demo.first("shock");
    let prometheus = Prometheus::start(&desk, &demo, &alertmanager);

    let symbol = shock["symbol"].as_str().unwrap();
    let [direct, by_rule] = ["jumpwatch", "prometheus"].map(|source| {
        let labels = [("alertname", "PriceShock"), ("symbol", symbol), ("source", source)];
        eventually(|| alertmanager.alert(&labels))
    });
    let direction = if number(&shock["return"]) > 0.0 { "up" } else { "down" };
    assert_eq!(direct["labels"]["event_id"], shock["id"]);
    assert!(direct["generatorURL"].as_str().unwrap().contains(&format!("/#symbol={symbol}&date=")));
    let summary = by_rule["annotations"]["summary"].as_str().unwrap();
    assert!(summary.starts_with(&format!("{symbol} moved {direction} as it does ")), "{summary}");
    assert_eq!(by_rule["status"]["state"], "suppressed", "one shock would page twice");
    let page = eventually(|| alertmanager.pages("desk").into_iter().next());
    assert_eq!(page["commonLabels"]["source"], "jumpwatch");

    // That of an instrument whose counters were seen to rise, so that its annotations have data too.
    let rising = "increase(jumpwatch_jumps_total[1m]) > 0 and on (symbol) increase(jumpwatch_shocks_total[1m]) > 0";
    let series = eventually(|| prometheus.query(rising).into_iter().next());
    let symbol = series["metric"]["symbol"].as_str().unwrap();
    let dashboard = dashboard();
    let targets = list(&dashboard["panels"]).iter().flat_map(|panel| list(&panel["targets"]));
    for target in targets.chain(list(&dashboard["annotations"]["list"])) {
        let query = target["expr"].as_str().unwrap().replace("$symbol", symbol);
        let query = query.replace("$__rate_interval", "2m").replace("$__range", "30m");
        assert!(
            prometheus.query(&query).iter().any(|series| series["value"][1] != "NaN"),
            "{query}"
        );
    }
    let choices = dashboard["templating"]["list"][1]["query"].as_str().unwrap();
    let arguments = choices.strip_prefix("label_values(").unwrap().trim_end_matches(')');
    let (metric, label) = arguments.split_once(", ").unwrap();
    assert!(prometheus.query(metric).iter().any(|series| series["metric"][label] == symbol));
}

#[test]
#[ignore = "needs prometheus and prometheus-alertmanager"]
fn two_hundred_shocks_in_one_bar_make_one_page_through_prometheus() {
    let trades = |seconds: std::ops::Range<u64>, level: f64| -> String {
        let of_all = |second: u64| {
            let (time, price) = (instant(second as f64), wiggle(level, second));
            (0..200).map(move |number| format!("{time},S{number},{price}\n"))
        };
        seconds.step_by(6).flat_map(of_all).collect()
    };
    let desk = Desk::new();
    let alertmanager = Alertmanager::start(&desk);
    let mut daemon = Daemon::start(&desk, "run --feed stdin");
    let prometheus = Prometheus::start(&desk, &daemon, &alertmanager);
    daemon.write(&trades(0..2430, 100.0));
    eventually(|| (prometheus.query("jumpwatch_price").len() == 200).then_some(()));
    daemon.write(&trades(2430..2550, 102.0));
    daemon.reaches("jumps_total", "", 200.0);

    // Long enough for the members' own alerts to have been sent, had they fired.
    eventually(|| {
        (prometheus.query("jumpwatch:jumps:recent offset 25s").len() == 200).then_some(())
    });
    for (receiver, name) in [("desk", "MarketShock"), ("study", "MarketWideJump")] {
        let pages: Vec<Value> = (alertmanager.pages(receiver).iter())
            .map(|page| json!([page["groupLabels"]["alertname"], list(&page["alerts"]).len()]))
            .collect();
        assert_eq!(pages, [json!([name, 1])]);
    }
}

#[test]
#[ignore = "needs prometheus and prometheus-alertmanager"]
fn a_rule_names_a_move_and_pages_for_a_muted_one_only_when_its_mute_ends() {
    let desk = Desk::new();
    let alertmanager = Alertmanager::start(&desk);
    let mut daemon = Daemon::start(&desk, "run --feed stdin --state s.db");
    let prometheus = Prometheus::start(&desk, &daemon, &alertmanager);
    daemon.write(&rows(&["A", "B"], 0..2430, 100.0));
    daemon.reaches("ticks_total", "", 4860.0);
    desk.run("mute --state s.db --symbols B --for 1h").ok();
    eventually(|| prometheus.query("jumpwatch:muted == 1").pop());
    daemon.write(&rows(&["A", "B"], 2430..2550, 93.0));

    let paged = || {
        let pages = alertmanager.pages("desk");
        let alerts = pages.iter().flat_map(|page| list(&page["alerts"]));
        BTreeSet::from_iter(
            alerts.map(|it| it["annotations"]["summary"].as_str().unwrap().to_owned()),
        )
    };
    let first = eventually(|| Some(paged()).filter(|it| !it.is_empty()));
    // A first day's rarity is capped below the critical one.
    let start = "A moved down as it does once in 249 days, and stands at -7.0";
    assert!(first.len() == 1 && first.iter().all(|it| it.starts_with(start)), "{first:?}");
    assert!(prometheus.query(r#"ALERTS{symbol="B"}"#).is_empty());
    desk.run("mute --state s.db --symbols B --lift").ok();
    eventually(|| paged().into_iter().find(|it| it.starts_with("B moved down")));
}

#[test]
#[ignore = "needs prometheus-alertmanager"]
fn an_info_alert_that_follows_a_digest_lasts_until_the_next() {
    let desk = Desk::new();
    let alertmanager = Alertmanager::start(&desk);
    let sink = format!(
        "[[sinks]]\nkind = 'alertmanager'\nurl = 'http://{}'\nevents = ['day']",
        alertmanager.address()
    );
    let send = |symbol| {
        let command = format!("replay {{}} --config jw.toml --notify --symbols {symbol}");
        desk.write("jw.toml", &sink).run_on(&command, SAMPLE).ok();
    };
    send("SIM1");
    eventually(|| alertmanager.pages("digest").pop());
    let config = shipped("alertmanager.yml");
    let route = config.split_once("receiver: digest").unwrap().1;
    let interval =
        route.lines().find_map(|line| line.trim().strip_prefix("group_interval: ")).unwrap();
    let next_digest = jiff::Timestamp::now() + interval.parse::<jiff::SignedDuration>().unwrap();
    send("SIM2");
    let second = alertmanager.alert(&[("symbol", "SIM2")]).unwrap();
    assert!(second["endsAt"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap() > next_digest);
    assert_eq!(second["receivers"][0]["name"], "digest");
}

#[test]
#[ignore = "needs Alertmanager"]
fn a_feed_that_is_down_is_an_alert_for_operations_that_lasts_until_it_works_again() {
    let desk = Desk::new();
    let alertmanager = Alertmanager::start(&desk);
    let is_up = std::sync::Arc::new(std::sync::atomic::AtomicBool::new(false));
    let switch = is_up.clone();
    let address = tcp_server(move |_, stream| {
        if is_up.load(std::sync::atomic::Ordering::SeqCst) {
            let mut peer = Peer::accept(stream);
            peer.send_all(&coinbase_trades(0..3, 100.0));
            peer.idle();
        }
    });
    let config = feed("coinbase", "A-USD", &format!("ws://{address}"), "timeout = '5m'")
        + &format!(
            "[[sinks]]\nkind = 'alertmanager'\nmin_days = 20\nurl = 'http://{}'",
            alertmanager.address()
        );
    let daemon = configured(&desk, &config, "");
    daemon.skips_to_statuses(1);
    let alert =
        eventually(|| alertmanager.alert(&[("alertname", "FeedDown"), ("feed", "coinbase")]));
    assert_eq!(alert["receivers"][0]["name"], "operations");
    let ends: jiff::Timestamp = alert["endsAt"].as_str().unwrap().parse().unwrap();
    assert!(ends.duration_since(jiff::Timestamp::now()).as_hours() > 24);

    // An Alertmanager that is started again has forgotten it, so it is told again each minute.
    eventually(|| {
        daemon.skip_a_second();
        let again = alertmanager.alert(&[("alertname", "FeedDown")])?;
        (again["updatedAt"] != alert["updatedAt"]).then_some(())
    });
    switch.store(true, std::sync::atomic::Ordering::SeqCst);
    eventually(|| alertmanager.alert(&[]).is_none().then_some(()));
}
