//! A cluster's ledger, its mutes and retries, and each sink's own position.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::*;
use crate::daemon::receiver::Receiver;

/// The sink, the fate and the symbol of each entry, once there are so many that `are` of a fate.
#[track_caller]
fn ledger(desk: &Desk, broker: &Broker, (count, fate): (usize, &str)) -> Vec<String> {
    let mut entries = eventually(|| {
        let entries =
            desk.run(&format!("alerts --url {} --type jump --json", broker.url())).ok().lines();
        (entries.iter().filter(|it| it["fate"] == fate).count() == count).then_some(entries)
    });
    entries.sort_by_key(|it| format!("{}{}", it["sink"], it["id"]));
    let words = |it: &Value| {
        [&it["sink"], &it["fate"], &it["symbols"][0]].map(|it| it.as_str().unwrap()).join(" ")
    };
    entries.iter().map(words).collect()
}

fn publish_jumps(desk: &Desk, broker: &Broker) {
    let command = format!("publish t.csv --calendar nyse --to {}", broker.url());
    desk.write("t.csv", ticks(&["A", "B"], 0..3200)).run(&command).ok();
}

#[test]
#[ignore = "needs nats-server"]
fn a_dead_sink_makes_no_other_repeat_when_its_worker_is_killed() {
    let (desk, (dead, is_up), sound) = (Desk::new(), Receiver::switched(), Receiver::healthy());
    desk.write(
        "w.toml",
        dead.sink("webhook", "name = 'dead'") + &sound.sink("webhook", "name = 'sound'"),
    );
    let broker = Broker::start(&desk);
    let first = worker(&desk, &broker.url(), "--config w.toml --partitions 1");
    first.reaches("partition_owned", "", 1.0);
    publish_jumps(&desk, &broker);
    let expected = ["dead waiting A", "dead waiting B", "sound sent A", "sound sent B"];
    assert_eq!(ledger(&desk, &broker, (2, "sent")), expected);
    first.signal("KILL");

    is_up.store(true, Ordering::SeqCst);
    let second = worker(&desk, &broker.url(), "--config w.toml");
    assert_eq!(ledger(&desk, &broker, (4, "sent")).len(), 4);
    second.stop();
    assert!(sound.bodies().len() == 2 && dead.bodies() == sound.bodies());
}

#[test]
#[ignore = "needs nats-server"]
fn a_mute_and_a_parked_alert_outlast_a_hand_over_and_the_alert_can_be_tried_again() {
    let is_mended = Arc::new(AtomicBool::new(false));
    let switch = Arc::clone(&is_mended);
    let pager =
        Receiver::new(move |_, _| if switch.load(Ordering::SeqCst) { "200 OK" } else { "400 Bad" });
    let desk = Desk::new();
    let broker = Broker::start(desk.write("w.toml", pager.sink("webhook", "name = 'pager'")));
    let ask = |command: &str| desk.run(&format!("{command} --url {}", broker.url()));
    ask("mute").ends(1, "no worker has run on");
    let start = || {
        let worker = worker(&desk, &broker.url(), "--config w.toml --partitions 1");
        worker.logs("feeds the sinks");
        worker
    };
    let first = start();
    assert!(ask("mute --symbols B --for 1h").ok().stdout.starts_with("B is muted until"));
    first.stop();

    let second = start();
    publish_jumps(&desk, &broker);
    ledger(&desk, &broker, (1, "held"));
    assert_eq!(ledger(&desk, &broker, (1, "parked")), ["pager parked A", "pager held B"]);
    second.stop();

    let third = start();
    third.reaches("sink_parked", "", 1.0);
    is_mended.store(true, Ordering::SeqCst);
    ask("alerts --retry").ends(0, "1 alert queued again");
    assert_eq!(ledger(&desk, &broker, (1, "sent")), ["pager sent A", "pager held B"]);
    assert_eq!(pager.bodies().len(), 1);
    ask("mute --symbols B --lift").ends(0, "nothing is muted");
    ask("mute --symbols B --lift").ends(2, "there is no mute");
}
