//! Whatever fails, the stream ends up with the events of a replay, once each.

use std::collections::BTreeMap;
use std::net::TcpListener;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use super::*;
use crate::daemon::receiver::Receiver;

/// The promise to users. Leases run out in a third of it.
const TAKE_OVER: Duration = Duration::from_secs(15);

struct Market {
    /// One table in time order, cut in the middle of each day.
    parts: Vec<String>,
    /// Each symbol's events in order, and the co-jumps under no symbol.
    expected: BTreeMap<String, Vec<Value>>,
}

fn by_symbol(events: impl Iterator<Item = Value>) -> BTreeMap<String, Vec<Value>> {
    let mut groups = BTreeMap::<String, Vec<Value>>::new();
    events.for_each(|event| {
        groups
            .entry(event["symbol"].as_str().unwrap_or_default().to_owned())
            .or_default()
            .push(event)
    });
    groups
}

/// 200 symbols over three days, which all rise by 2% at 11:00 on the second.
static MARKET: LazyLock<Market> = LazyLock::new(|| {
    let desk = Desk::new();
    let simulated = desk
        .run("simulate --instruments 200 --days 3 --interval 20s --irregular --jump-rate 1")
        .ok()
        .stdout;
    let mut lines = simulated.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let names = lines.next().unwrap();
    let [date, time, symbol, price] = ["DATE", "TIME_M", "SYM_ROOT", "PRICE"]
        .map(|name| names.iter().position(|known| *known == name).unwrap());
    let row = |fields: Vec<&str>| {
        let stamp = format!(
            "{} {:0>8}",
            fields[date].replace('-', ""),
            fields[time].split('.').next().unwrap()
        );
        let rise = if stamp.as_str() > "20240103 11:00:10" { 1.02 } else { 1.0 };
        format!("{stamp},{},{}\n", fields[symbol], rise * fields[price].parse::<f64>().unwrap())
    };
    let mut rows: Vec<String> = lines.map(row).collect();
    rows.sort_by(|a, b| a[..17].cmp(&b[..17]));
    rows.insert(0, "time,symbol,price\n".to_owned());
    let cuts = [0, 1, 3, 5, 6].map(|sixths| rows.len() * sixths / 6);
    let parts: Vec<String> = cuts.windows(2).map(|cut| rows[cut[0]..cut[1]].concat()).collect();
    let replayed =
        desk.write("all.csv", parts.concat()).run("replay all.csv --calendar nyse --json").ok();
    let expected =
        by_symbol(replayed.lines().into_iter().filter(|event| event["type"] != "summary"));
    assert_eq!(expected.len(), 201);
    Market { parts, expected }
});

/// Publishes the market, and calls `fault` with each day's number while the workers are in that day.
fn publish(desk: &Desk, url: &str, mut fault: impl FnMut(usize)) {
    let mut publisher = Daemon::start(desk, &format!("publish - --calendar nyse --to {url}"));
    for (day, part) in MARKET.parts.iter().enumerate() {
        publisher.write(part);
        fault(day);
    }
    publisher.ended().ok();
}

#[track_caller]
fn assert_as_replayed(broker: &Broker, workers: impl IntoIterator<Item = Daemon>) {
    let count = MARKET.expected.values().map(Vec::len).sum();
    eventually(|| (broker.count() >= count).then_some(()));
    // Whatever they would still say twice is said before they end.
    workers.into_iter().for_each(|worker| drop(worker.stop()));
    let found = by_symbol(broker.events().into_iter().map(|(_, event)| event));
    for (symbol, expected) in &MARKET.expected {
        found[symbol]
            .iter()
            .zip(expected)
            .for_each(|(found, expected)| assert_eq!(found, expected));
        assert_eq!(found[symbol].len(), expected.len(), "{symbol}");
    }
    assert_eq!(broker.count(), count);
}

fn cluster(desk: &Desk, url: &str, more: &str) -> [Daemon; 3] {
    LazyLock::force(&MARKET);
    let workers = [0; 3].map(|_| worker(desk, url, more));
    share_all(&workers.each_ref());
    workers
}

/// Waits until `worker` has said something that no checkpoint covers yet, as they are seconds apart.
fn after_first_day(worker: &Daemon) {
    worker.first("day");
}

#[track_caller]
fn take_over(workers: &[&Daemon]) {
    let start = Instant::now();
    share_all(workers);
    eprintln!("taken over in {:?}", start.elapsed());
    assert!(start.elapsed() < TAKE_OVER);
}

#[test]
#[ignore = "needs nats-server"]
fn three_workers_give_the_events_of_a_replay() {
    let desk = Desk::new();
    let broker = Broker::start(&desk);
    let workers = cluster(&desk, &broker.url(), "");
    publish(&desk, &broker.url(), |_| {});
    assert_as_replayed(&broker, workers);
}

#[test]
#[ignore = "needs nats-server"]
fn a_killed_worker_is_taken_over_and_a_new_one_gets_its_share() {
    let desk = Desk::new();
    let broker = Broker::start(&desk);
    let [killed, second, third] = cluster(&desk, &broker.url(), "");
    let mut added = None;
    publish(&desk, &broker.url(), |day| match day {
        1 => {
            after_first_day(&killed);
            killed.signal("KILL");
            take_over(&[&second, &third]);
        }
        2 => share_all(&[added.insert(worker(&desk, &broker.url(), "")), &second, &third]),
        _ => {}
    });
    assert_as_replayed(&broker, [second, third].into_iter().chain(added));
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_paused_past_its_lease_overwrites_nothing() {
    let desk = Desk::new();
    let broker = Broker::start(&desk);
    let workers = cluster(&desk, &broker.url(), "");
    let [paused, second, third] = &workers;
    publish(&desk, &broker.url(), |day| match day {
        1 => {
            after_first_day(paused);
            paused.signal("STOP");
            take_over(&[second, third]);
        }
        // It wakes with ticks in its socket whose events its successors have given.
        2 => {
            paused.signal("CONT");
            eventually(|| {
                paused.metric("cluster_role_failures_total", "").filter(|lost| *lost >= 5.0)
            });
            share_all(&[paused, second, third]);
        }
        _ => {}
    });
    assert_as_replayed(&broker, workers);
}

#[test]
#[ignore = "needs nats-server"]
fn a_broker_that_is_killed_and_started_again_loses_nothing() {
    let desk = Desk::new();
    let mut broker = Broker::start(&desk);
    let url = broker.url();
    let workers = cluster(&desk, &url, "");
    publish(&desk, &url, |day| {
        if day == 1 {
            after_first_day(&workers[0]);
            broker.kill();
            eventually(|| (workers[0].get("/readyz").0 == 503).then_some(()));
            broker.start_again();
            take_over(&workers.each_ref());
        }
    });
    assert_as_replayed(&broker, workers);
}

#[test]
#[ignore = "needs nats-server"]
fn three_brokers_survive_the_loss_of_one() {
    let desk = Desk::new();
    let ports = [0; 3]
        .map(|_| TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|free| free.local_addr().unwrap());
    let routes = ports.map(|address| format!("nats://{address}"));
    let mut brokers = [0, 1, 2].map(|index| {
        let arguments = format!(
            "-n n{index} --cluster_name jw --cluster {} --routes {}",
            routes[index],
            routes.join(",")
        );
        Broker::start_with(&desk, &format!("n{index}"), &arguments)
    });
    let url = brokers.each_ref().map(Broker::url).join(",");
    let workers = cluster(&desk, &url, "--replicas 3");
    publish(&desk, &url, |day| {
        if day == 1 {
            after_first_day(&workers[0]);
            brokers[0].kill();
        }
    });
    assert_as_replayed(&brokers[1], workers);
}

#[test]
#[ignore = "needs nats-server"]
fn wrong_stamps_cost_a_cluster_no_jump() {
    let (desk, far) = (Desk::new(), 20 * 86_400);
    let broker = Broker::start(&desk);
    let worker = worker(&desk, &broker.url(), "");
    let mut publisher =
        Daemon::start(&desk, &format!("publish --feed stdin --to {}", broker.url()));
    publisher.write(&(rows(&["A", "B"], 0..500, 100.0) + &rows(&["B"], far..far + 2, 100.0)));
    publisher
        .write(&(rows(&["A", "B"], 500..1000, 100.0) + &rows(&["A", "B"], far..far + 20, 100.0)));
    let mut second = 1000;
    eventually(|| {
        publisher.write(&rows(&["A", "B"], second..second + 5, 100.0));
        second += 5;
        (worker.events("status").len() == 2).then_some(())
    });
    publisher.write(
        &(rows(&["A", "B"], second..30_000, 100.0) + &rows(&["A", "B"], 30_000..30_100, 101.0)),
    );
    worker.reaches("jumps_total", "", 2.0);
}

#[test]
#[ignore = "needs nats-server"]
fn a_publishers_silent_feed_reaches_the_sinks_of_the_workers() {
    let (desk, pager) = (Desk::new(), Receiver::healthy());
    desk.write("w.toml", pager.sink("slack", "min_days = 20"));
    desk.write("p.toml", feed("coinbase", "A-USD", &playing(Vec::new()), "stale_after = '1s'"));
    let broker = Broker::start(&desk);
    let worker = worker(&desk, &broker.url(), "--config w.toml");
    share_all(&[&worker]);
    let _publisher =
        Daemon::start(&desk, &format!("publish --config p.toml --to {}", broker.url()));
    assert!(pager.takes(1)[0].text.contains("The feed coinbase is silent"));
    assert_eq!(first(&broker, "status"), ("jw.events.status".to_owned(), worker.first("status")));
}

#[test]
#[ignore = "needs nats-server"]
fn a_publisher_that_dies_is_missed_until_it_is_back_and_one_whose_input_ends_is_not() {
    let (desk, pager) = (Desk::new(), Receiver::healthy());
    desk.write("w.toml", pager.sink("slack", ""));
    let broker = Broker::start(&desk);
    let worker = worker(&desk, &broker.url(), "--config w.toml");
    let publish = || Daemon::start(&desk, &format!("publish --feed stdin --to {}", broker.url()));
    let publisher = publish();
    worker.reaches("publisher_up", "stdin", 1.0);
    publisher.signal("KILL");
    worker.skips_to_statuses(1);
    assert!(pager.takes(1)[0].text.contains("The publisher of stdin is down: it has died"));
    assert!(worker.get("/readyz").1.starts_with("no publisher: stdin"));
    assert_eq!(worker.metric("publisher_up", ""), Some(0.0));

    let publisher = publish();
    assert!(pager.takes(2)[1].text.contains("The publisher of stdin works again"));
    publisher.ended().ok();
    eventually(|| worker.metric("publisher_up", "").is_none().then_some(()));
    assert_eq!(worker.states(), ["publisher stdin down", "publisher stdin up"]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_publisher_takes_the_place_only_of_one_that_had_some_of_its_symbols() {
    let desk = Desk::new();
    let broker = Broker::start(&desk);
    let worker = worker(&desk, &broker.url(), "");
    let publish = |symbols: &str| {
        let arguments = format!("publish --feed stdin --symbols {symbols} --to {}", broker.url());
        let publisher = Daemon::start(&desk, &arguments);
        publisher.logs("reading from");
        publisher
    };
    publish("A,B").signal("KILL");
    // The publisher of X and Y keeps its standard input open until it exits, since the workers
    // do not report a publisher whose input has ended.
    let mut stopped = publish("X,Y");
    stopped.signal("TERM");
    stopped.wait_for_exit();
    let _successor = publish("B,C");
    worker.skips_to_statuses(1);
    let reason = || worker.get("/readyz").1;
    eventually(|| reason().contains("it was stopped, so its symbols, such as X, Y,").then_some(()));
    let _other = publish("Y");
    worker.gets_ready();
}

#[test]
#[ignore = "needs nats-server"]
fn symbols_that_stop_in_several_partitions_are_one_message() {
    let (desk, pager) = (Desk::new(), Receiver::healthy());
    desk.write("w.toml", pager.sink("slack", ""));
    let broker = Broker::start(&desk);
    let worker = worker(&desk, &broker.url(), "--config w.toml");
    share_all(&[&worker]);
    let mut publisher =
        Daemon::start(&desk, &format!("publish --feed stdin --to {}", broker.url()));
    publisher.write(&rows(&["A", "B", "C", "D", "E"], 0..1200, 100.0));
    let mut second = 1200;
    let status = eventually(|| {
        publisher.write(&rows(&["A"], second..second + 10, 100.0));
        second += 10;
        worker.events("status").pop()
    });
    assert_eq!(status["symbols"], json!(["B", "C", "D", "E"]));
    assert!(pager.takes(1)[0].text.contains("4 symbols are silent"));
}
