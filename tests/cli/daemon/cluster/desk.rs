//! A cluster that knows its desk.

use serde_json::json;

use super::broker::Broker;
use super::{first, share_all, worker};
use crate::daemon::desk::{clock_in, got, trades};
use crate::daemon::receiver::Receiver;
use crate::daemon::rig::*;
use crate::desk::{bars, split_then_fall};
use crate::support::*;

#[test]
#[ignore = "needs nats-server"]
fn a_mute_positions_and_the_digest_outlast_a_hand_over() {
    let desk = Desk::new();
    let broker = Broker::start(&desk);
    let url = broker.url();
    let receiver = Receiver::healthy();
    let config = |digest: String| {
        let keys = format!("min_days = 20\ndirection = 'against'\ntz = 'UTC'\ndigest = '{digest}'");
        format!("positions = 'book.csv'\n{}", receiver.sink("webhook", &keys))
    };
    desk.write("book.csv", "symbol,quantity\nA,100\nB,100\n")
        .write("jw.toml", config(clock_in(3600)));
    let workers = [0, 1].map(|_| worker(&desk, &url, "--config jw.toml"));
    share_all(&workers.each_ref());
    desk.run(&format!("mute --url {url} --symbols A,B --for 1h --reason earnings")).ok();
    let mut publisher =
        Daemon::start(&desk, &format!("publish --feed stdin --calendar nyse --to {url}"));
    publisher.write(&trades(0..3400));
    // Each symbol's own worker shows its mute, whichever has the role of the alerts.
    eventually(|| {
        let muted: f64 = workers.iter().filter_map(|it| it.metric("muted", "")).sum();
        (muted == 2.0).then_some(())
    });
    eventually(|| {
        let digest = desk.run(&format!("digest --url {url} --json")).ok().lines().remove(0);
        let now =
            |it: &serde_json::Value| it["return_now"].as_f64().map(|now| (100.0 * now).round());
        let mut standing =
            Vec::from_iter(digest["muted"].as_array().unwrap().iter().filter_map(now));
        standing.sort_by(f64::total_cmp);
        (standing == [-4.0, 0.0]).then_some(())
    });
    workers.into_iter().for_each(|worker| drop(worker.stop()));

    let _successor = worker(desk.write("jw.toml", config(clock_in(1))), &url, "--config jw.toml");
    let digest = eventually(|| got(&receiver, "digest").pop());
    assert_eq!(
        json!([digest["totals"]["muted"], digest["mutes"][0]["reason"]]),
        json!([2, "earnings"])
    );
    desk.run(&format!("mute --url {url} --symbols A,B --lift")).ok();
    let page = eventually(|| got(&receiver, "shock").pop());
    assert_eq!(page["symbol"], "A");
    assert_close(&page["pnl"][0]["amount"], -400.0, 0.01);
    assert_close(&page["after_mute"]["return"], 0.96f64.ln(), 0.02);
}

#[test]
#[ignore = "needs nats-server"]
fn workers_apply_their_table_of_actions_and_those_that_a_published_file_states() {
    let desk = Desk::new();
    let broker = Broker::start(&desk);
    desk.write("actions.csv", "date,symbol,split\n2024-07-11,A,10\n");
    desk.write("t.csv", bars(&["A"], 8..=11, split_then_fall));
    let running = worker(&desk, &broker.url(), "--actions actions.csv");
    let publish = format!("publish {{}} --calendar nyse --to {}", broker.url());
    desk.run_on(&publish, "t.csv").ok();
    assert_eq!(first(&broker, "action").1["split"], 10.0);
    desk.run_on(&format!("{publish} --symbol X"), &fixture("tests/cases/09-dividend.csv")).ok();
    eventually(|| running.events("action").into_iter().find(|it| it["dividend"] == 1.15));
    eventually(|| running.events("day").into_iter().find(|it| it["date"] == "2024-07-29"));
    let large = running.events("shock").into_iter().filter(|it| number(&it["return"]) < -0.02);
    assert_eq!(
        Vec::from_iter(large.map(|it| (100.0 * number(&it["return"]).exp_m1()).round())),
        [-6.0]
    );
}
