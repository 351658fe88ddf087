//! Sinks that people read, against loopback servers that refuse what the services document as refused.

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use aws_lc_rs::hmac;
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use super::receiver::{Receiver, Request};
use super::rig::*;
use crate::support::*;

const HOSTILE: &str = "@everyone <@1> *a*_b_ [c](http://d) `e`";
const TOKEN: &str = "123:hunter2";

/// A server that gives 400 for what `is_valid` denies, and counts requests that come sooner than `pause`.
fn service(pause: Duration, is_valid: fn(&Request) -> bool) -> (Receiver, Arc<Mutex<usize>>) {
    let (last, too_soon) = (Mutex::new(None::<Instant>), Arc::new(Mutex::new(0)));
    let counted = Arc::clone(&too_soon);
    let receiver = Receiver::new(move |_, request| {
        if last
            .lock()
            .unwrap()
            .replace(request.arrived)
            .is_some_and(|it| request.arrived - it < pause)
        {
            *counted.lock().unwrap() += 1;
            return "429 Slow";
        }
        if is_valid(request) { "202 Accepted" } else { "400 Bad" }
    });
    (receiver, too_soon)
}

fn has_at_most(text: &Value, characters: usize) -> bool {
    text.as_str().is_some_and(|text| (1..=characters).contains(&text.encode_utf16().count()))
}

fn notify(desk: &Desk, config: &str, ticks: &str) -> Ran {
    desk.write("jw.toml", format!("public_url = 'https://jumps.example.com/a'\n{config}"))
        .write("t.csv", ticks);
    let mut command =
        desk.command("replay t.csv --calendar nyse --config jw.toml --notify --json", &[]);
    Ran::of(command.env("TOKEN", TOKEN).env("TELEGRAM_BOT_TOKEN", TOKEN))
}

/// Each of `symbols` at this `level` of the second.
fn ticks(symbols: &[String], seconds: u64, level: impl Fn(u64) -> f64) -> String {
    let rows = (0..seconds).step_by(2).flat_map(|second| {
        let (time, price) = (instant(second as f64), wiggle(level(second), second));
        symbols.iter().map(move |symbol| format!("{time},{symbol},{price}\n"))
    });
    ["time,symbol,price\n".to_owned()].into_iter().chain(rows).collect()
}

#[test]
fn a_flood_reaches_each_chat_whole_within_its_limits_and_symbols_stay_text() {
    let telegram = service(Duration::from_secs(3), |it| {
        it.head.starts_with(&format!("POST /bot{TOKEN}/sendMessage "))
            && it.body["chat_id"] == "-1001234567890"
            && it.body["parse_mode"].is_null()
            && has_at_most(&it.body["text"], 4096)
    });
    let discord = service(Duration::from_secs(2), |it| {
        it.head.starts_with("POST /?wait=true ")
            && it.body["allowed_mentions"]["parse"] == Value::Array(Vec::new())
            && has_at_most(&it.body["content"], 2000)
    });
    let teams = service(Duration::from_secs(12), |it| {
        it.body["attachments"][0]["content"]["type"] == "AdaptiveCard"
            && it.text.len() <= 28_000
            && !it.text.contains("\"TextBlock\"")
            && !it.head.contains("authorization")
    });
    let symbols = Vec::from_iter((10..34).map(|number| format!("{HOSTILE} S{number}")));
    let config = [
        telegram.0.sink("telegram", "events = ['move']\nchat_id = -1001234567890"),
        discord.0.sink("discord", "events = ['move']"),
        teams.0.sink("teams", "events = ['move']"),
        "[[moves]]\npercent = 3\nwithin = '5m'".to_owned(),
    ];
    let fall = |second| if second < 100 { 100.0 } else { 96.0 };
    notify(&Desk::new(), &config.concat(), &ticks(&symbols, 120, fall)).ok();
    for (receiver, too_soon) in [&telegram, &discord, &teams] {
        let (requests, all) = (receiver.bodies().len(), Value::from(receiver.bodies()).to_string());
        assert!((2..12).contains(&requests) && *too_soon.lock().unwrap() == 0, "{requests}");
        assert!(
            (10..34).all(|number| all.matches(&format!(" S{number} -4.0% in ")).count() == 1),
            "{all}"
        );
        assert_eq!(all.matches("https://jumps.example.com/a/#symbol=%40everyone%20").count(), 24);
    }
    assert!(telegram.0.bodies()[0]["text"].as_str().unwrap().contains(HOSTILE));
    let escaped = r"@everyone \<@1\> \*a\*\_b\_ \[c\](http:\/\/d) \`e\`";
    assert!(discord.0.bodies()[0]["content"].as_str().unwrap().contains(escaped));
}

#[test]
fn pagerduty_has_an_incident_for_each_severity_that_an_episode_rises_to_and_all_resolve() {
    let (receiver, too_soon) = service(Duration::from_millis(500), |it| {
        let payload = &it.body["payload"];
        let is_trigger = has_at_most(&payload["summary"], 1024)
            && payload["source"].is_string()
            && ["critical", "error", "warning", "info"]
                .iter()
                .any(|known| payload["severity"] == *known);
        it.head.starts_with("POST /v2/enqueue ")
            && it.body["routing_key"] == TOKEN
            && has_at_most(&it.body["dedup_key"], 255)
            && (is_trigger || it.body["event_action"] == "resolve")
    });
    let level = |second| match second {
        ..3010 => 100.0,
        3010..3610 => 99.87,
        3610..7210 => 97.0,
        _ => 92.0,
    };
    // Its id is over 255 characters.
    let (symbol, desk) = ("€".repeat(42), Desk::new());
    let (config, ticks) =
        (receiver.sink("pagerduty", "token_env = 'TOKEN'"), ticks(&[symbol], 7400, level));
    let mut daemon = Daemon::start_with(
        desk.write("live.toml", &config),
        "run --feed stdin --calendar nyse --config live.toml --state s.db",
        Command::new(env!("CARGO_BIN_EXE_jumpwatch")),
        &[("TOKEN", TOKEN)],
    );
    let (early, late) = ticks.split_at(ticks.find(&instant(7000.0).to_string()).unwrap());
    daemon.write(early);
    receiver.takes(4);
    daemon.write(late);
    receiver.takes(5);
    daemon.stop();
    std::thread::sleep(Duration::from_millis(500));
    notify(&desk, &config, &ticks).ok();

    let (mut live, story) = (receiver.bodies(), |bodies: &[Value]| {
        let mut by_key = BTreeMap::<String, Vec<String>>::new();
        for body in bodies {
            let step = body["payload"]["severity"].as_str().unwrap_or("resolve");
            by_key.entry(body["dedup_key"].to_string()).or_default().push(step.to_owned());
        }
        let mut stories = Vec::from_iter(by_key.into_values().map(|steps| steps.join(" ")));
        stories.sort();
        stories
    });
    let replayed = live.split_off(5);
    // The instrument has no earlier day, so no rarity is critical.
    assert_eq!(story(&live), ["info resolve", "warning", "warning resolve"]);
    assert_eq!(story(&replayed), ["info resolve", "warning resolve", "warning resolve"]);
    let mildest = replayed.iter().find(|it| it["payload"]["severity"] == "info").unwrap();
    let link = mildest["links"][0]["href"].as_str().unwrap();
    let marked: i64 = link.split_once("&date=2024-07-10&at=").unwrap().1.parse().unwrap();
    // The bar of the first fall.
    assert!(
        (instant(3010.0).as_second()..=instant(3060.0).as_second()).contains(&marked),
        "{link}"
    );
    assert_eq!(*too_soon.lock().unwrap(), 0);
}

#[test]
fn a_webhook_has_its_own_headers_and_a_signature_by_each_secret() {
    let (desk, receiver, keys) = (Desk::new(), Receiver::healthy(), [[1; 24], [2; 24]]);
    let sink =
        receiver.sink("webhook", "secret_env = 'SECRET'\nheaders = { X-Desk = 'rates ${TOKEN}' }");
    let secrets = keys.map(|key| format!("whsec_{}", BASE64_STANDARD.encode(key))).join(" ");
    let check = |secret: &str| {
        let mut command = desk.write("jw.toml", &sink).command("check jw.toml --send-test", &[]);
        Ran::of(command.env("SECRET", secret).env("TOKEN", TOKEN))
    };
    check("hunter2").ends(2, "secret_env is not whsec_");
    check(&secrets).ok();
    let request = receiver.takes(1).remove(0);
    let header = |name| request.head.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    let [id, time] = ["webhook-id: ", "webhook-timestamp: "].map(header);
    assert!(!id.contains('.') && header("x-desk: ") == format!("rates {TOKEN}"));
    let signatures = keys.map(|key| {
        let signed = format!("{id}.{time}.{}", request.text);
        let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), signed.as_bytes());
        format!("v1,{}", BASE64_STANDARD.encode(tag))
    });
    assert_eq!(header("webhook-signature: "), signatures.join(" "));
}

#[test]
fn a_services_own_words_are_shown_and_a_deleted_webhook_is_left_alone() {
    let moved = Receiver::new(
        |_, _| "400 Bad\r\n\r\n{\"description\":\"Bad Request: group chat was upgraded\",\"parameters\":{\"migrate_to_chat_id\":-1007}}",
    );
    let calls = Arc::new(Mutex::new(0));
    let counted = Arc::clone(&calls);
    let gone = Receiver::new(move |_, _| {
        *counted.lock().unwrap() += 1;
        "404 Not Found"
    });
    let config = [
        moved.sink("telegram", "chat_id = '@desk'"),
        gone.sink("discord", "events = ['move']"),
        "[[moves]]\npercent = 3\nwithin = '5m'".to_owned(),
    ];
    let symbols = Vec::from_iter((0..16).map(|number| format!("S{number}")));
    let fall = |second| if second < 100 { 100.0 } else { 96.0 };
    let ran = notify(&Desk::new(), &config.concat(), &ticks(&symbols, 120, fall));
    let ran =
        ran.ends(1, "group chat was upgraded; set chat_id to -1007").ends(1, "the webhook is gone");
    assert!(*calls.lock().unwrap() == 1 && !ran.stderr.contains("hunter2"));
}
