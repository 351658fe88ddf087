//! Publishers and workers on a real broker.

pub mod broker;
mod desk;
mod faults;
mod ledger;

use std::process::Command;

use serde_json::{Value, json};

use super::rig::*;
use crate::support::*;
use broker::Broker;

fn worker(desk: &Desk, url: &str, more: &str) -> Daemon {
    Daemon::start(desk, format!("run --feed nats --url {url} --threads 1 {more}").trim_end())
}

/// Waits until these workers own the 16 partitions, each once, and share them evenly.
#[track_caller]
fn share_all(workers: &[&Daemon]) {
    eventually(|| {
        let owned: Vec<f64> = workers
            .iter()
            .map(|worker| worker.metric("partition_owned", "").unwrap_or(0.0))
            .collect();
        let is_fair = owned.iter().all(|count| (count - 16.0 / workers.len() as f64).abs() < 1.5);
        (owned.iter().sum::<f64>() == 16.0 && is_fair).then_some(())
    });
}

/// A table of `symbols` over these seconds. All rise by 1% at second 3000.
fn ticks(symbols: &[&str], seconds: std::ops::Range<u64>) -> String {
    let row = |second: u64, symbol: &str| {
        format!(
            "{},{symbol},{}\n",
            instant(second as f64),
            wiggle(if second < 3000 { 100.0 } else { 101.0 }, second)
        )
    };
    let rows =
        seconds.step_by(4).flat_map(|second| symbols.iter().map(move |symbol| row(second, symbol)));
    ["time,symbol,price\n".to_owned()].into_iter().chain(rows).collect()
}

fn publish_part(desk: &Desk, broker: &Broker, symbols: &[&str], seconds: std::ops::Range<u64>) {
    let command = format!("publish t.csv --keep-open --calendar nyse --to {}", broker.url());
    desk.write("t.csv", ticks(symbols, seconds)).run(&command).ok();
}

fn first(broker: &Broker, kind: &str) -> (String, Value) {
    eventually(|| broker.events().into_iter().find(|(_, event)| event["type"] == kind))
}

#[test]
#[ignore = "needs nats-server"]
fn a_live_feed_gives_one_alert_for_a_cojump_across_workers() {
    let desk = Desk::new();
    let broker =
        Broker::start(desk.write("jw.toml", "[[sinks]]\nkind = 'file'\npath = 'alerts.jsonl'\n"));
    let workers = [0, 1].map(|_| worker(&desk, &broker.url(), "--config jw.toml"));
    share_all(&workers.each_ref());
    let symbols = ["A", "B", "C", "D", "E", "F", "G", "H", "I", "J", "K", "L"];
    let mut publisher = Daemon::start(
        &desk,
        &format!("publish --feed stdin --calendar nyse --to {}", broker.url()),
    );
    publisher.write(&ticks(&symbols, 0..3200));

    let (subject, cojump) = first(&broker, "cojump");
    assert_eq!(
        (&*subject, &cojump["symbols"], &cojump["active"]),
        ("jw.events.market", &json!(symbols), &json!(12))
    );
    // The CRC-32 of "A" is 0xd3d99e8b, and the market came with the ticks.
    let (subject, jump) = broker
        .events()
        .into_iter()
        .find(|(_, event)| event["type"] == "jump" && event["symbol"] == "A")
        .unwrap();
    assert_eq!((&*subject, &jump["time"]), ("jw.events.11", &json!("2024-07-10T11:50:00-04:00")));
    publisher.reaches("ticks_total", "", 9600.0);
    publisher.ended().ok();
    eventually(|| desk.path("alerts.jsonl").exists().then_some(()));
    let followed =
        workers.each_ref().map(|worker| worker.api("instruments").as_array().unwrap().len());
    assert!(followed[0] > 0 && followed[1] > 0 && followed[0] + followed[1] == 12, "{followed:?}");
    workers.into_iter().for_each(|worker| drop(worker.stop()));
    let alerts: Vec<Value> = lines_of(desk.path("alerts.jsonl"))
        .iter()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert_eq!(alerts, [cojump]);
}

/// A broker gives this answer to one of two workers that make the same stream at once.
#[test]
#[ignore = "needs nats-server"]
fn a_worker_outlasts_subjects_that_overlap_for_a_moment_and_names_an_overlap_that_lasts() {
    let desk = Desk::new();
    let broker = Broker::start(&desk);
    broker.create("OTHER", "jw.ticks.0");
    let refused = worker(&desk, &broker.url(), "").ended();
    assert!(
        refused.status == 1 && refused.stderr.contains("error: cannot use the stream JW_TICKS")
    );

    let patient = worker(&desk, &broker.url(), "");
    patient.logs("waiting for the stream JW_TICKS");
    broker.delete("OTHER");
    share_all(&[&patient]);
}

#[test]
#[ignore = "needs nats-server and real data"]
fn two_years_of_real_bars_give_the_events_of_their_replay() {
    let (desk, file) = (Desk::new(), real_data("history/etfs-5min-iex-2024-2025.csv.gz"));
    let broker = Broker::start(&desk);
    let worker = worker(&desk, &broker.url(), "");
    desk.run_on(&format!("publish {{}} --calendar nyse --to {}", broker.url()), &file).ok();
    let replayed = desk.run_on("replay {} --calendar nyse --json", &file).ok();
    // It comes last, once the role of the alerts has read thousands of events.
    eventually(|| worker.metric("cojumps_total", "").filter(|count| *count > 0.0));
    let mut expected = replayed.sorted();
    expected.retain(|line| !line.starts_with(r#"{"type":"summary""#));
    assert!(worker.stop().sorted() == expected);
}

#[test]
#[ignore = "needs nats-server"]
fn a_move_while_the_publisher_was_down_is_a_gap() {
    let desk = Desk::new();
    let broker = Broker::start(&desk);
    for seconds in [0..2900, 3100..3300] {
        let mut publisher = Daemon::start(
            &desk,
            &format!("publish --feed stdin --calendar nyse --to {}", broker.url()),
        );
        publisher.write(&ticks(&["A"], seconds));
        publisher.ended().ok();
    }
    let _worker = worker(&desk, &broker.url(), "--calendar 24x7");
    let gap = first(&broker, "gap").1;
    assert_eq!(gap["cause"], "restart");
    assert!(gap["time"].as_str().unwrap().ends_with("-04:00"), "the ticks' market counts");
    assert!(broker.events().iter().all(|(_, event)| event["type"] != "jump"));
}

#[test]
#[ignore = "needs nats-server"]
fn a_move_over_ticks_that_expired_unread_is_a_gap() {
    let desk = Desk::new();
    let broker = Broker::start(&desk);
    let publish = |seconds| publish_part(&desk, &broker, &["A"], seconds);
    publish(0..2800);
    let before = worker(&desk, &broker.url(), "");
    before.reaches("ticks_total", "", 700.0);
    before.stop();
    publish(2800..3100);
    broker.purge("JW_TICKS");
    publish(3100..3300);
    let after = worker(&desk, &broker.url(), "");
    after.logs("may have expired unread");
    assert_eq!(first(&broker, "gap").1["cause"], "outage");
    assert!(broker.events().iter().all(|(_, event)| event["type"] != "jump"));
}

#[test]
#[ignore = "needs nats-server"]
fn ticks_that_expire_after_they_were_read_make_no_gap() {
    let desk = Desk::new();
    let broker = Broker::start(&desk);
    publish_part(&desk, &broker, &["A", "B", "C"], 0..2996);
    let before = worker(&desk, &broker.url(), "");
    before.reaches("ticks_total", "", 3.0 * 749.0);
    before.stop();
    broker.purge("JW_TICKS");
    publish_part(&desk, &broker, &["A", "B", "C"], 2996..3300);
    let _after = worker(&desk, &broker.url(), "");
    eventually(|| {
        (broker.events().iter().filter(|(_, event)| event["type"] == "jump").count() == 3)
            .then_some(())
    });
}

#[test]
#[ignore = "needs nats-server"]
fn a_file_that_is_published_twice_counts_each_tick_once() {
    let desk = Desk::new();
    let broker = Broker::start(&desk);
    let _worker = worker(&desk, &broker.url(), "");
    (0..2).for_each(|_| publish_part(&desk, &broker, &["A"], 0..400));
    let last = format!("publish t.csv --calendar nyse --to {}", broker.url());
    desk.write("t.csv", ticks(&["A"], 400..500)).run(&last).ok();
    assert_eq!(first(&broker, "day").1["ticks"], 125);
}

#[test]
#[ignore = "needs nats-server"]
fn a_stream_that_is_made_anew_stops_the_work_and_says_so() {
    let desk = Desk::new();
    let broker = Broker::start(&desk);
    publish_part(&desk, &broker, &["A"], 0..400);
    let worker = worker(&desk, &broker.url(), "");
    worker.reaches("ticks_total", "", 100.0);
    broker.delete("JW_TICKS");
    publish_part(&desk, &broker, &["A"], 400..800);
    eventually(|| worker.get("/readyz").1.contains("made anew").then_some(()));
    eventually(|| worker.metric("partition_owned", "").is_none().then_some(()));
}

#[test]
#[ignore = "needs nats-server"]
fn a_publisher_that_has_stopped_holds_up_no_alert_for_good() {
    let desk = Desk::new();
    let broker =
        Broker::start(desk.write("jw.toml", "[[sinks]]\nkind = 'file'\npath = 'alerts.jsonl'\n"));
    let worker = worker(&desk, &broker.url(), "--config jw.toml");
    let publisher = || {
        Daemon::start(&desk, &format!("publish --feed stdin --calendar nyse --to {}", broker.url()))
    };
    let (mut stopped, mut running) = (publisher(), publisher());
    // Its clock stops just before the end of the bar in which the other's symbol jumps.
    stopped.write(&ticks(&["X"], 0..3000));
    stopped.ended().ok();
    worker.reaches("ticks_total", "", 750.0);
    running.write(&ticks(&["A"], 0..3100));
    let mut second = 3100;
    eventually(|| {
        running.write(&format!("{},A,{}\n", instant(second as f64), wiggle(101.0, second)));
        second += 1;
        desk.path("alerts.jsonl").exists().then_some(())
    });
}

#[test]
#[ignore = "needs nats-server"]
fn a_firms_own_message_is_read_after_one_that_is_not_of_ticks() {
    let desk = Desk::new();
    let broker = Broker::start(&desk);
    let worker = worker(&desk, &broker.url(), "--partitions 1");
    worker.reaches("partition_owned", "", 1.0);
    broker.publish("jw.ticks.0", b"{\"price\": 1}".to_vec());
    // By the manual: no preamble's keys, a symbol, five trades and a wild one, and the day's close.
    let mut message = b"JWT\x01\x02\0\0\0{}\x0a\x03XYZ".to_vec();
    for second in [0, 1, 2, 100 * 365 * 86_400, 3, 4i64] {
        message.extend([0, 0, 0]);
        message.extend((1_000_000_000 * (1_720_623_600 + second)).to_le_bytes());
        message.extend(100.25f64.to_le_bytes());
    }
    message.extend([8, 0, 0]);
    broker.publish("jw.ticks.0", message);
    let day = first(&broker, "day").1;
    assert_eq!(
        json!([day["symbol"], day["date"], day["ticks"], day["close"]]),
        json!(["XYZ", "2024-07-10", 5, 100.25])
    );
    worker.logs("message 1: it is not a message of ticks");
    worker.reaches("ticks_dropped_total", "unreadable", 1.0);
    worker.reaches("ticks_dropped_total", "wild_time", 1.0);
    desk.run_on(&format!("publish {{}} --partitions 4 --to {}", broker.url()), SAMPLE)
        .ends(1, "has 1 partitions, not 4");
}

#[test]
#[ignore = "needs nats-server"]
fn the_nats_sink_sends_each_event_once_however_often_it_is_tried() {
    let desk = Desk::new();
    let broker = Broker::start(&desk);
    desk.write(
        "jw.toml",
        format!("[[sinks]]\nkind = 'nats'\nurl = '{}'\nevents = ['jump', 'day']\n", broker.url()),
    );
    let runs =
        [0, 1].map(|_| desk.run_on("replay {} --json --notify --config jw.toml", SAMPLE).ok());
    let expected = runs[0]
        .lines()
        .into_iter()
        .filter(|event| event["type"] == "jump" || event["type"] == "day");
    let expected: Vec<_> = expected.map(|event| ("jw.events.direct".to_owned(), event)).collect();
    assert!(expected.len() > 2);
    assert_eq!(broker.events(), expected);
}

#[test]
#[ignore = "needs nats-server"]
fn a_broker_is_reached_by_tls_and_a_password_that_is_never_shown() {
    let desk = Desk::new();
    let certified = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    desk.write("cert.pem", certified.cert.pem())
        .write("key.pem", certified.signing_key.serialize_pem());
    let broker = Broker::start_with(
        &desk,
        "broker",
        "--tls --tlscert ../cert.pem --tlskey ../key.pem --user desk --pass p@ss-w0rd",
    );
    let publish = |login: &str, authority: &str| {
        let mut command = desk.command(
            &format!("publish {{}} --to tls://{login}127.0.0.1:{}", broker.port),
            &[SAMPLE],
        );
        let ran = Ran::of(command.env("NATS_CA", authority));
        assert!(!ran.stderr.contains("w0rd"), "{}", ran.stderr);
        ran
    };
    publish("desk:p%40ss-w0rd@", "").ends(1, "cannot connect to tls://127.0.0.1");
    publish("desk:other-w0rd@", "cert.pem").ends(1, "authorization");
    publish("desk:p%40ss-w0rd@", "cert.pem").ends(0, "published");

    let variables =
        [("NATS_CA", "cert.pem"), ("NATS_USER", "desk"), ("NATS_PASSWORD", "p@ss-w0rd")];
    let arguments = format!("run --feed nats --url tls://127.0.0.1:{}", broker.port);
    let worker = Daemon::start_with(
        &desk,
        &arguments,
        Command::new(env!("CARGO_BIN_EXE_jumpwatch")),
        &variables,
    );
    worker.first("day");
    assert!(!worker.stop().stderr.contains("w0rd"));
}

#[test]
fn what_a_worker_cannot_honour_is_refused() {
    let (desk, run) = (Desk::new(), "run --feed nats --url nats://127.0.0.1:1");
    desk.run("run --feed nats").ends(2, "needs a url such as nats://");
    desk.run(&format!("{run} --symbols A")).ends(2, "publish chooses the symbols");
    desk.run(&format!("{run} --state s.db")).ends(2, "keeps its state and ticks in the broker");
    desk.run(&format!("{run} --listen 127.0.0.1:0"))
        .ends(1, "cannot connect to nats://127.0.0.1:1");
    desk.run_on("publish {} --record r --to nats://127.0.0.1:1", SAMPLE)
        .ends(2, "only to the broker");
    desk.run_on("publish {} --bar 5m --to nats://127.0.0.1:1", SAMPLE)
        .ends(1, "give it to the workers");
    desk.run_on("publish {} --to http://127.0.0.1:1", SAMPLE)
        .ends(2, "needs a url such as nats://");
    desk.write(
        "jw.toml",
        "[[feeds]]\nkind = 'stdin'\n[[feeds]]\nkind = 'nats'\nurl = 'nats://127.0.0.1:1'\n",
    );
    desk.run("check jw.toml").ends(2, "a nats feed runs alone");
    assert!(
        desk.run_on("check {}", &fixture("config/nats.toml"))
            .ok()
            .stdout
            .contains("a worker of the cluster")
    );
}
