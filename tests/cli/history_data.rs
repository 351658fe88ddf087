//! Years of real bars, with events whose times are known.

use std::collections::HashSet;

use serde_json::Value;

use crate::support::*;

fn replay(name: &str, flags: &str) -> Vec<Value> {
    Desk::new()
        .run_on(
            &format!("replay {{}} --json{flags}"),
            &real_data(&format!("history/{name}.csv.gz")),
        )
        .ok()
        .lines()
}

fn of_types<'a>(events: &'a [Value], types: &'a [&str]) -> impl Iterator<Item = &'a Value> {
    events.iter().filter(|event| types.iter().any(|kind| event["type"] == *kind))
}

fn time(event: &Value) -> &str {
    event["time"].as_str().unwrap()
}

#[test]
#[ignore = "needs real market data"]
fn spy_pages_on_few_days_and_on_its_clearest_events() {
    let events = replay("spy-1min-2019-2023-complete-days", " --calendar nyse");
    let days_with = |types| {
        of_types(&events, types).map(|event| &time(event)[..10]).collect::<HashSet<_>>().len()
            as f64
    };
    assert_eq!(of_types(&events, &["day"]).count(), 655);
    assert!(days_with(&["jump", "burst"]) <= 0.16 * 655.0);
    assert!(days_with(&["jump", "burst", "flag"]) > 0.6 * 655.0);
    for bar in ["2020-03-03T10:01", "2021-06-16T14:01", "2022-11-02T14:01", "2023-03-22T14:01"] {
        assert!(of_types(&events, &["jump"]).any(|jump| time(jump).starts_with(bar)), "{bar}");
    }
}

#[test]
#[ignore = "needs real market data"]
fn the_flash_crash_pages_and_tricity_decides() {
    let events = replay("anon-5min-2007-2015", " --calendar nyse");
    assert!(
        of_types(&events, &["jump", "burst"])
            .any(|event| time(event).starts_with("2010-05-06T14:45"))
    );
    let tricity = of_types(&events, &["day"]).map(|day| &test_of(day, "tricity", 300)["decision"]);
    assert_eq!(tricity.filter(|decision| *decision != "undecided").count(), 2245 - 19);
}

#[test]
#[ignore = "needs real market data"]
fn every_bar_file_is_read_whole() {
    for (name, rows, instruments) in [
        ("spy-5min-2018-2020", 58_020, 1),
        ("spy-1min-2019-2023-days-with-gaps", 120_118, 1),
        ("etfs-5min-iex-2024-2025", 124_865, 4),
        ("crypto-5min-2024", 2 * 71_769, 2),
        ("btc-perp-1min-2022-01", 45_031, 1),
    ] {
        let summary = replay(name, "").pop().unwrap();
        assert_eq!(
            [&summary["rows"], &summary["ticks"], &summary["instruments"]],
            [rows, rows, instruments],
            "{name}"
        );
    }
}

#[test]
#[ignore = "needs real market data"]
fn a_day_of_78_closes_has_77_returns_and_clustering_reads_as_a_z() {
    let events = replay("anon-5min-2007-2015", " --calendar nyse");
    let day = of_types(&events, &["day"]).find(|day| day["date"] == "2014-10-03").unwrap();
    assert_eq!(measures(day, 300)["n"], 77);
    assert_close(&measures(day, 300)["medrv"], 1.2068e-4, 1e-4);
    let clustering =
        of_types(&events, &["day"]).map(|day| &test_of(day, "clustering", 300)["statistic"]);
    let statistics: Vec<f64> = clustering.filter_map(Value::as_f64).collect();
    assert!(statistics.len() > 1000 && statistics.iter().all(|z| *z > -2.6));
}

#[test]
#[ignore = "needs real market data"]
fn stocks_openings_give_neither_verdicts_nor_most_of_lms_flags() {
    let events = replay("us-stocks-1min-2025-01-02", " --calendar nyse --set lm_time_of_day=true");
    let is_by_medrv = |day: &&Value| day["reason"].as_str().unwrap().starts_with("MedRV");
    // Of the 3,861 days, MedRV's share of alpha allows 8.
    assert!(of_types(&events, &["day"]).filter(is_by_medrv).count() <= 8);
    let flags: Vec<&Value> = of_types(&events, &["jump", "burst", "flag"])
        .filter(|it| it["flags"]["lm"] == true)
        .collect();
    let early = flags.iter().filter(|flag| &time(flag)[11..16] <= "10:00").count();
    // The first half hour is a thirteenth of the day.
    assert!(flags.len() > 500 && early * 13 < 2 * flags.len(), "{early} of {}", flags.len());
}

#[test]
#[ignore = "needs real market data"]
fn the_activity_tests_decide_on_every_month_of_spys_minutes() {
    let events = replay("spy-1min-2019-2023-complete-days", " --calendar nyse --pool month");
    let decisions = of_types(&events, &["pooled"])
        .map(|span| &test_of(span, "finite_activity", 60)["decision"]);
    assert_eq!(decisions.filter(|decision| *decision != "undecided").count(), 60);
}
