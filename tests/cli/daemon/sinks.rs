//! Alerts on their way to receivers on loopback.

use std::process::Command;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::{Value, json};

use super::receiver::Receiver;
use super::rig::*;
use crate::support::*;

const RUN: &str = "run --feed stdin --calendar nyse --state s.db --config jw.toml";

/// JSON ticks of all `symbols`, whose prices rise by 1% after every 50 minutes, `jumps` times.
fn market(symbols: &[impl AsRef<str>], jumps: u64) -> String {
    let tick = |second: u64, symbol: &str| {
        let price = wiggle(100.0 * 1.01_f64.powi((second / 3000) as i32), second);
        format!("{}\n", json!({"time": instant(second as f64), "symbol": symbol, "price": price}))
    };
    (0..3000 * jumps + 200)
        .step_by(4)
        .flat_map(|second| symbols.iter().map(move |symbol| tick(second, symbol.as_ref())))
        .collect()
}

fn as_table(ticks: &str) -> String {
    let row = |line| {
        let tick: Value = serde_json::from_str(line).unwrap();
        format!("{},{},{}\n", tick["time"], tick["symbol"], tick["price"])
    };
    ["time,symbol,price\n".to_owned()].into_iter().chain(ticks.lines().map(row)).collect()
}

fn fed(desk: &Desk, config: &str, ticks: &str) -> Daemon {
    let mut daemon = Daemon::start(desk.write("jw.toml", config), RUN);
    daemon.write(ticks);
    daemon
}

#[test]
fn a_dead_receiver_delays_no_other_and_gets_everything_in_order_after_a_kill() {
    let (desk, healthy, (dead, switch)) = (Desk::new(), Receiver::healthy(), Receiver::switched());
    let hanging = Receiver::new(|_, _| {
        std::thread::sleep(Duration::from_secs(600));
        "500 Late"
    });
    let config = [
        hanging.sink("slack", "timeout = '10m'"),
        dead.sink("webhook", "name = 'dead'"),
        healthy.sink("webhook", ""),
    ]
    .concat();
    let daemon = fed(&desk, &config, &market(&["A", "B"], 3));
    healthy.takes(6);
    daemon.reaches("jumps_total", "", 6.0);
    daemon.reaches("sink_backlog", "dead", 6.0);
    daemon.reaches("sink_deliveries_total", "delivered", 6.0);
    eventually(|| (daemon.metric("sink_backlog", "webhook") == Some(0.0)).then_some(()));
    let jumps = eventually(|| Some(daemon.events("jump")).filter(|jumps| jumps.len() == 6));
    daemon.signal("KILL");
    daemon.ended();

    switch.store(true, Ordering::SeqCst);
    let daemon = Daemon::start(&desk, RUN);
    for (request, jump) in dead.takes(6).iter().zip(&jumps) {
        assert!(
            request
                .head
                .contains(&format!("idempotency-key: {}\r\n", jump["id"].as_str().unwrap()))
        );
    }
    daemon.stop();
    assert_eq!((dead.bodies(), healthy.bodies()), (jumps.clone(), jumps));
}

#[test]
fn two_hundred_jumps_in_a_bar_are_one_notification_live_and_in_replay() {
    let (desk, grouped, single) = (Desk::new(), Receiver::healthy(), Receiver::healthy());
    let ticks = market(&(0..200).map(|number| format!("S{number:03}")).collect::<Vec<_>>(), 1);
    desk.write("releases.csv", "time,name\n2024-07-10T11:50:00-04:00,=CPI\n");
    let config = [
        "releases = 'releases.csv'\n",
        &grouped.sink("webhook", ""),
        &single.sink("slack", "events = ['jump']\nsymbols = ['S007']"),
    ]
    .concat();
    let daemon = fed(&desk, &config, &ticks);
    let cojump = grouped.takes(1).remove(0).body;
    daemon.reaches("cojumps_total", "", 1.0);
    let live = daemon.ended().ok();
    assert_eq!(
        (live.events("jump").len(), live.events("cojump"), grouped.bodies()),
        (200, vec![cojump.clone()], vec![cojump.clone()])
    );
    assert_eq!(
        (cojump["symbols"].as_array().unwrap().len(), &cojump["active"], &cojump["release"]),
        (200, &200.into(), &"=CPI".into())
    );
    let text = single.bodies()[0]["text"].to_string();
    assert!(
        text.contains("S007 jumped +")
            && text.contains("2024-07-10 11:50:00")
            && text.contains("sigmas")
            && !text.contains("S008"),
        "{text}"
    );

    desk.write("ticks.csv", as_table(&ticks));
    let replay = "replay ticks.csv --calendar nyse --config jw.toml --json";
    assert_eq!(desk.run(&format!("{replay} --out out")).ok().summary()["cojumps"], 1);
    assert_eq!(
        (grouped.bodies().len(), &table(desk.path("out/jumps.csv"))[0]["release"]),
        (1, &"'=CPI".into())
    );
    for pace in ["", " --speed 5000"] {
        assert_eq!(
            desk.run(&format!("{replay} --notify{pace}")).ok().events("cojump"),
            std::slice::from_ref(&cojump)
        );
    }
    assert_eq!(grouped.bodies(), vec![cojump; 3]);
}

#[test]
fn a_refusal_is_parked_and_retry_after_is_obeyed() {
    let asked = Arc::new(Mutex::new(None));
    let first = Arc::clone(&asked);
    let receiver = Receiver::new(move |number, request| match number {
        0 => "400 Bad",
        1 => {
            *first.lock().unwrap() = Some(request.arrived);
            "429 Slow\r\nretry-after: 2"
        }
        _ => "200 OK",
    });
    let desk = Desk::new();
    let daemon = fed(&desk, &receiver.sink("webhook", ""), &market(&["A"], 2));
    assert!(
        receiver.takes(1)[0].arrived - asked.lock().unwrap().unwrap() >= Duration::from_secs(2)
    );
    for result in ["parked", "retried", "delivered"] {
        daemon.reaches("sink_deliveries_total", result, 1.0);
    }
    assert_eq!(receiver.bodies(), daemon.stop().events("jump")[1..]);
}

#[test]
fn after_an_outage_people_get_one_summary() {
    let (desk, (slack, slack_switch), (manager, manager_switch)) =
        (Desk::new(), Receiver::switched(), Receiver::switched());
    let config =
        [slack.sink("slack", "max_age = '1s'"), manager.sink("alertmanager", "max_age = '1s'")]
            .concat();
    fed(&desk, &config, &market(&["A"], 3)).ended().ends(0, "has 3 alerts undelivered");
    [slack_switch, manager_switch].iter().for_each(|switch| switch.store(true, Ordering::SeqCst));
    let daemon = Daemon::start(&desk, RUN);
    daemon.reaches("sink_deliveries_total", "summarised", 6.0);
    for bodies in [slack.bodies(), manager.bodies()] {
        assert!(
            bodies.len() == 1
                && bodies[0].to_string().contains("3 alerts could not be delivered in time"),
            "{bodies:?}"
        );
    }
}

#[test]
fn a_hostile_symbol_stays_text_in_every_sink() {
    const SYMBOL: &str = "\"<!channel>\n*a*&{{.}}'\\";
    let (desk, [webhook, slack, manager]) = (Desk::new(), [(); 3].map(|()| Receiver::healthy()));
    let config = [
        &webhook.sink("webhook", ""),
        &slack.sink("slack", "events = ['jump']"),
        &manager.sink("alertmanager", ""),
        "[[sinks]]\nkind = 'file'\npath = 'alerts.jsonl'",
    ]
    .concat();
    let jumps = fed(&desk, &config, &market(&[SYMBOL], 1)).ended().ok().events("jump");
    assert_eq!((&jumps[0]["symbol"], &webhook.bodies()), (&SYMBOL.into(), &jumps));
    assert_eq!(
        lines_of(desk.path("alerts.jsonl"))
            .iter()
            .map(|line| line.parse().unwrap())
            .collect::<Vec<Value>>(),
        jumps
    );
    assert_eq!(manager.bodies()[0][0]["labels"]["symbol"], SYMBOL);
    let message = &slack.bodies()[0];
    assert!(
        message["text"].as_str().unwrap().contains(r#""&lt;!channel&gt;\n*a*&amp;{{.}}'\ jumped"#)
            && message["mrkdwn"] == false,
        "{message}"
    );
}

#[test]
fn no_secret_is_shown_or_stored() {
    let (desk, refusing, failing) =
        (Desk::new(), Receiver::new(|_, _| "403 No"), Receiver::new(|_, _| "500 Oops"));
    let sinks = [
        "[[sinks]]\nkind = 'slack'\nurl_env = 'HOOK'\n".to_owned(),
        failing.sink("webhook", "token_env = 'TOKEN'"),
        "[[sinks]]\nkind = 'alertmanager'\nurl = 'http://me:${TOKEN}@127.0.0.1:1/hunter2'\n"
            .to_owned(),
    ];
    let hook = format!("{}/hunter2", refusing.url);
    let variables = [("HOOK", hook.as_str()), ("TOKEN", "hunter2"), ("JUMPWATCH_LOG", "trace")];
    Daemon::start(desk.write("jw.toml", sinks.concat()), RUN)
        .ended()
        .ends(2, "needs HOOK in the environment");

    let mut daemon = Daemon::start_with(
        &desk,
        &format!("{RUN} --record rec"),
        Command::new(env!("CARGO_BIN_EXE_jumpwatch")),
        &variables,
    );
    daemon.write(&market(&["A"], 1));
    ["HTTP 403", "HTTP 500", "refused"].iter().for_each(|words| daemon.logs(words));
    let mut shown = ["/metrics", "/readyz", "/api/events", "/api/instruments"]
        .map(|path| daemon.get(path).1)
        .concat();
    let checked = Ran::of(desk.command("check jw.toml --send-test", &[]).envs(variables))
        .ends(1, "the sink slack did not take the test alert: HTTP 403");
    for ran in [daemon.stop(), checked] {
        shown += &(ran.stdout + &ran.stderr);
    }
    for file in std::fs::read_dir(desk.path("rec"))
        .unwrap()
        .map(|file| file.unwrap().path())
        .chain([desk.path("s.db")])
    {
        shown += &String::from_utf8_lossy(&std::fs::read(file).unwrap());
    }
    assert!(!shown.contains("hunter2"));
}

#[test]
fn a_test_alert_goes_through_each_sink_and_a_reload_adds_one() {
    let (desk, first, second) = (Desk::new(), Receiver::healthy(), Receiver::healthy());
    let mut daemon = fed(&desk, &first.sink("webhook", ""), "");
    desk.run("check jw.toml --send-test").ends(0, "the sink webhook took a test alert");
    assert_eq!(first.bodies()[0]["type"], "test");

    daemon.logs("reading from");
    desk.write("jw.toml", second.sink("webhook", "name = 'new'"));
    daemon.signal("HUP");
    daemon.logs("reloaded");
    daemon.write(&market(&["A"], 1));
    let jumps = daemon.ended().ok().events("jump");
    assert_eq!((first.bodies().len(), second.bodies()), (1, jumps));
}

#[test]
fn a_wrong_sink_is_named() {
    let desk = Desk::new();
    for (sink, message) in [
        ("kind = 'pager'", "webhook"),
        ("kind = 'file'\npath = 'a'\nname = ''", "its name is empty"),
        ("kind = 'webhook'", "needs a url"),
        ("kind = 'telegram'", "needs a chat_id"),
        ("kind = 'file'\npath = 'a'\npages_per_day = 0", "pages_per_day is out of range"),
        ("kind = 'file'\npath = 'a'\nheaders = { a = 'b' }", "a file sink has no headers"),
        (
            "kind = 'teams'\nurl = 'http://127.0.0.1:1'\nheaders = { a = \"b\\nc: d\" }",
            "its header \"a\"",
        ),
        ("kind = 'webhook'\nurl = 'ftp://127.0.0.1'", "http://"),
        ("kind = 'file'\npath = 'a'\nevents = ['jumps']", "\"jumps\""),
        ("kind = 'file'\npath = 'a'\ntests = ['ajj']", "aj_threshold"),
        ("kind = 'file'\npath = 'a'\nmax_p_value = 5", "max_p_value"),
        ("kind = 'file'\npath = 'a'\n[[sinks]]\nkind = 'file'\npath = 'b'", "give each a name"),
    ] {
        desk.write("jw.toml", format!("[[sinks]]\n{sink}")).run("check jw.toml").ends(2, message);
    }
    desk.run_on("replay {} --notify", SAMPLE).ends(2, "needs a config with [[sinks]]");
}

#[test]
fn a_config_is_checked_as_one_whatever_the_case_of_its_extension() {
    let ran = Desk::new().write("JW.TOML", "alpha = 0.05").run("check JW.TOML").ok();
    assert!(ran.stdout.contains("JW.TOML is valid"));
}

#[test]
fn the_outbox_of_a_state_of_format_two_is_delivered() {
    let (desk, receiver) = (Desk::new(), Receiver::healthy());
    std::fs::copy(fixture("tests/formats/state-2.db"), desk.path("s.db")).unwrap();
    let _daemon = fed(&desk, &receiver.sink("webhook", ""), "");
    let jump = receiver.takes(1).remove(0).body;
    assert_eq!(jump["id"], "jump/A/2024-07-10T15:50:00Z/60");
    assert_eq!(desk.run("history --state s.db --type jump").lines(), [jump]);
}

#[test]
fn a_corrected_address_does_not_wait_out_the_old_ones_retry_after() {
    let (desk, new) = (Desk::new(), Receiver::healthy());
    let old = Receiver::new(|_, _| "503 Later\r\nretry-after: 3600");
    let daemon = fed(&desk, &old.sink("webhook", ""), &market(&["A"], 1));
    daemon.logs("HTTP 503");
    desk.write("jw.toml", new.sink("webhook", ""));
    daemon.signal("HUP");
    assert_eq!(new.takes(1)[0].body, daemon.first("jump"));
}
