//! Trying a policy before trusting it.

use serde_json::Value;

use crate::support::*;

fn sent_to(ran: &Ran, sink: &str) -> Vec<Value> {
    let own = ran.events("alert").into_iter().filter(|alert| alert["sink"] == sink);
    own.map(|alert| alert["event"].clone()).collect()
}

#[test]
fn a_dry_run_shows_what_a_replay_then_sends_and_touches_nothing() {
    let desk = Desk::new();
    desk.write(
        "jw.toml",
        "state = 's.db'\n[[sinks]]\nkind = 'file'\npath = 'sent.jsonl'\nmin_days = 20\n\
         [[moves]]\nname = 'fast'\npercent = 1\nwithin = '1m'\nsymbols = ['SIM1']\n",
    );
    let dry = desk
        .run_on("replay {} --config jw.toml --dry-run --json", SAMPLE)
        .ends(0, "file: 3 messages in 3 days");
    assert!(!desk.path("sent.jsonl").exists() && !desk.path("s.db").exists());
    desk.run_on("replay {} --config jw.toml --notify", SAMPLE).ok();
    let mut sent = Vec::from_iter(
        text_of(desk.path("sent.jsonl")).lines().map(|it| it.parse::<Value>().unwrap()),
    );
    let mut shown = sent_to(&dry, "file");
    [&mut sent, &mut shown]
        .into_iter()
        .for_each(|it| it.sort_by_key(|event| event["id"].to_string()));
    assert_eq!((&shown, &shown[0]["rule"]), (&sent, &"fast".into()));

    // It needs no secret, and only reads the state.
    let stored = std::fs::read(desk.path("s.db")).unwrap();
    desk.write(
        "pd.toml",
        "[[sinks]]\nkind = 'pagerduty'\nurl = 'http://127.0.0.1:1'\nmin_bps = 150",
    );
    let text = desk.run_on("replay {} --config pd.toml --state s.db --dry-run", SAMPLE).ok().stdout;
    assert!(
        text.starts_with("The sink pagerduty would get\n  [critical] SIM2 -1.8% in 4 min"),
        "{text}"
    );
    let totals = "1 message in 3 days, 0.3 a day; the worst day is 2024-03-20, with 1\n  \
        threshold at the end: once in 5 days for 2 instruments\n  held back: 2 by events, 1 by min_bps\n\n\
        The moves that no sink got\n  SIM1 ";
    assert!(text.contains(totals) && text.ends_with("(pagerduty: min_bps)\n"), "{text}");
    assert!(std::fs::read(desk.path("s.db")).unwrap() == stored);
}

#[test]
fn a_wrong_rule_is_named() {
    let desk = Desk::new();
    for (flags, message) in [
        ("--move 3", "a rule such as 3%/5m"),
        ("--move 0%/5m", "a percent from 0.001"),
        ("--move NaN%/5m", "a percent from 0.001"),
        ("--move 3%/8d", "a window from 1s to 7d"),
        ("--move 3%/5m --move 3%/5m", "a name of its own"),
        ("--dry-run", "needs a config with [[sinks]]"),
        ("--public-url ftp://a", "https://jumps.example.com"),
    ] {
        desk.run_on(&format!("replay {{}} {flags}"), SAMPLE).ends(2, message);
    }
}

#[test]
#[ignore = "needs real market data"]
fn two_pages_a_day_hold_on_real_stocks_and_a_bad_morning_is_one_message() {
    let desk = Desk::new();
    desk.write("jw.toml", "[[sinks]]\nkind = 'discord'\nurl = 'http://127.0.0.1:1'");
    let file = real_data("history/us-stocks-1min-2025-01-02.csv.gz");
    let ran =
        desk.run_on("replay {} --calendar nyse --config jw.toml --dry-run --json", &file).ok();
    let sent = sent_to(&ran, "discord");
    assert!((1.5..=3.0).contains(&(sent.len() as f64 / 39.0)), "{}", sent.len());
    let morning = Vec::from_iter(
        sent.iter().filter(|it| it["time"].as_str().unwrap().starts_with("2025-01-27T09:3")),
    );
    assert!(morning.len() == 1 && morning[0]["type"] == "market_shock", "{morning:?}");
    assert!(
        morning[0]["rarest"].as_array().unwrap().iter().any(|it| it["symbol"] == "NVDA"),
        "{morning:?}"
    );
}

#[test]
#[ignore = "needs real market data"]
fn a_packed_calendar_labels_a_shock_with_a_release_of_its_currency() {
    let desk = Desk::new();
    let [prices, releases] = ["usdcad-silver-1min-2024-2025", "releases-high-2024-2026"]
        .map(|it| real_data(&format!("history/{it}.csv.gz")));
    let mut command =
        desk.command("replay {} --calendar fx --releases {} --json", &[&prices, &releases]);
    let shocks = Ran::of(&mut command).ok().events("shock");
    let labels = shocks
        .iter()
        .filter(|it| it["symbol"] == "XAGUSD" && it["time"].as_str().unwrap().contains("T08:3"))
        .filter_map(|it| it["release"].as_str());
    let at_payrolls = Vec::from_iter(
        labels.filter(|name| name.contains("Employment") || name.contains("Earnings")),
    );
    // Canada's figures and the hourly earnings come in the same minute, and are often listed first.
    assert!(!at_payrolls.is_empty());
    assert!(
        at_payrolls.iter().all(|name| *name == "Non-Farm Employment Change"),
        "{at_payrolls:?}"
    );
    let on_payrolls = shocks.iter().filter(|it| it["release"] == "Non-Farm Employment Change");
    for all in on_payrolls.map(|it| it["releases"].as_array().unwrap()) {
        assert!(all.contains(&"Average Hourly Earnings m/m".into()), "{all:?}");
    }
}
