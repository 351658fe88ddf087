//! What a desk can say of itself, in a replay: its corporate actions, its hours, its positions and its digest.

use std::f64::consts::LN_2;

use jiff::ToSpan;
use jiff::civil::date;
use serde_json::{Value, json};

use crate::support::*;

/// Minute bars of these `symbols` on the weekdays of these `days` of July 2024, from the 8th on. `level` takes
/// the symbol, the day and the minute of the session.
pub fn bars(
    symbols: &[&str],
    days: std::ops::RangeInclusive<i8>,
    level: impl Fn(&str, i8, i64) -> f64,
) -> String {
    let mut text = "time,symbol,open,close\n".to_owned();
    for day in days.filter(|day| (day - 8) % 7 < 5) {
        for minute in 0..390 {
            let time = date(2024, 7, day).at(9, 30, 0, 0) + minute.minutes();
            let noise =
                |step: i64| 1.0 + 2e-4 * ((step + 390 * i64::from(day)).pow(2) as f64).sin();
            for symbol in symbols {
                let [open, close] =
                    [0, 1].map(|it| level(symbol, day, minute) * noise(minute + it));
                text += &format!("{time}-04:00,{symbol},{open:.4},{close:.4}\n");
            }
        }
    }
    text
}

/// A splits 10:1 before the 11th, and falls by 6% at 10:30 on that day.
pub fn split_then_fall(_: &str, day: i8, minute: i64) -> f64 {
    match (day, minute) {
        (..11, _) => 1000.0,
        (11, ..60) => 100.0,
        _ => 94.0,
    }
}

const SPLIT: &str = "date,symbol,split,dividend\n2024-07-11,A,10:1,\n";

/// The type and the whole percentage of each move of over 1%.
fn large_moves(ran: &Ran) -> Vec<String> {
    let percent = |event: &Value| (100.0 * number(&event["return"]).exp_m1()).round();
    let moves = ["gap", "shock", "move"].into_iter().flat_map(|kind| ran.events(kind));
    let large = moves.filter(|event| percent(event).abs() > 1.0);
    large.map(|event| format!("{} {}", event["type"].as_str().unwrap(), percent(&event))).collect()
}

#[test]
fn a_declared_split_is_no_move_and_a_fall_on_its_morning_is_one() {
    let desk = Desk::new();
    desk.write("t.csv", bars(&["A"], 8..=11, split_then_fall)).write("actions.csv", SPLIT);
    let replay = "replay t.csv --calendar nyse --json --move 5%/close --move 5%/7d";
    let undeclared = desk.run(replay).ok();
    assert!(large_moves(&undeclared).contains(&"shock -90".to_owned()));

    let declared = desk.run(&format!("{replay} --actions actions.csv")).ok();
    assert_eq!(large_moves(&declared), ["shock -6", "move -6", "move -6"]);
    let [action] = &declared.events("action")[..] else { panic!("{}", declared.stdout) };
    assert_eq!(
        json!([action["symbol"], action["time"], action["split"], action["dividend"]]),
        json!(["A", "2024-07-11T09:30:00-04:00", 10.0, null])
    );
}

#[test]
fn an_action_applies_across_two_replays_and_a_fall_in_its_own_night_is_seen() {
    let level = |_: &str, day, _| if day < 11 { 1000.0 } else { 88.0 };
    let desk = Desk::new();
    desk.write("actions.csv", "date,symbol,split,dividend\n2024-07-11,A,10,2\n");
    let replay =
        "replay t.csv --calendar nyse --json --move 5%/24h --actions actions.csv --state s.db";
    desk.write("t.csv", bars(&["A"], 8..=10, level)).run(replay).ok();
    // A tenth of 1000, less 2, is 98. From there to 88 is 10%.
    let ran = desk.write("t.csv", bars(&["A"], 11..=11, level)).run(replay).ok();
    assert_eq!(large_moves(&ran), ["gap -10", "shock -10", "move -10"]);
    assert_eq!(ran.events("shock")[0]["adjusted"], true);
}

#[test]
fn a_split_is_not_taken_out_of_prices_that_are_adjusted_for_it() {
    let desk = Desk::new();
    desk.write("t.csv", bars(&["A"], 8..=11, |_, _, _| 100.0)).write("actions.csv", SPLIT);
    let ran =
        desk.run("replay t.csv --calendar nyse --json --move 5%/close --actions actions.csv").ok();
    assert!(large_moves(&ran).is_empty() && ran.events("action").is_empty());
}

#[test]
fn a_dividend_in_a_bar_files_own_column_is_no_shock_and_counts_once_beside_a_table() {
    let desk = Desk::new();
    let file = fixture("tests/cases/09-dividend.csv");
    desk.write("actions.csv", "date,symbol,dividend\n2024-07-25,X,1.15\n");
    for flags in ["", " --sort", " --actions actions.csv"] {
        let ran = desk
            .run_on(&format!("replay {{}} --calendar nyse --json --symbol X{flags}"), &file)
            .ok();
        assert!(large_moves(&ran).is_empty(), "{}", ran.stdout);
        let [action] = &ran.events("action")[..] else { panic!("{}", ran.stdout) };
        assert_close(&action["price_adjusted"], 33.27 - 1.15, 1e-12);
    }
}

#[test]
fn a_rule_and_a_shock_of_one_fall_are_one_incident_and_an_undeclared_split_is_one_too() {
    let desk = Desk::new();
    desk.write(
        "jw.toml",
        "[[sinks]]\nkind = 'pagerduty'\nurl = 'http://127.0.0.1:1'\nmin_days = 1000",
    );
    desk.write("t.csv", bars(&["A"], 8..=11, split_then_fall));
    let ran = desk
        .run("replay t.csv --calendar nyse --json --move 5%/5m --config jw.toml --dry-run")
        .ok();
    let alerts = ran.events("alert");
    let kinds = Vec::from_iter(alerts.iter().map(|it| it["event"]["type"].as_str().unwrap()));
    let episodes = Vec::from_iter(alerts.iter().map(|it| &it["event"]["episode"]));
    assert_eq!(kinds.iter().filter(|kind| **kind == "move").count(), 2, "{kinds:?}");
    assert!(episodes[0] == episodes[1] && episodes[2] == episodes[3] && episodes[0] != episodes[2]);
}

/// On the 15th, A falls by 4% at 10:00 and takes back most of that at 12:50, B halves at 15:00, and C rises by 9% at 11:00.
fn a_bad_monday(symbol: &str, day: i8, minute: i64) -> f64 {
    match (symbol, i64::from(day) * 390 + minute - 15 * 390) {
        ("A", 30..200) => 96.0,
        ("A", 200..) => 98.5,
        ("B", 330..) => 50.0,
        ("C", 90..) => 109.0,
        _ => 100.0,
    }
}

const LONDON: &str = "positions = 'book.csv'\n[[sinks]]\nkind = 'slack'\nurl = 'http://127.0.0.1:1'\nmin_days = 5000\n\
    direction = 'against'\nhours = '07:00-18:00'\ndays = 'mon-fri'\ntz = 'Europe/London'\ndigest = '07:30'\n";

fn london_desk() -> Desk {
    let desk = Desk::new();
    desk.write("jw.toml", LONDON).write("t.csv", bars(&["A", "B", "C"], 8..=17, a_bad_monday));
    desk.write(
        "book.csv",
        "symbol,quantity,currency\nA,1000,USD\nB,10,USD\nC,5,USD\nNOSUCH,1,USD\n",
    );
    desk
}

const DRY_RUN: &str = "replay t.csv --calendar nyse --config jw.toml --dry-run";

#[test]
fn a_desk_is_paged_in_its_hours_and_its_zone_for_what_costs_it_and_reads_the_rest_in_the_morning() {
    let desk = london_desk();
    let ran =
        desk.run(&format!("{DRY_RUN} --json --from 2024-07-15")).ends(0, "1 message in 3 days");
    let alerts = Vec::from_iter(ran.events("alert").into_iter().map(|it| it["event"].clone()));
    let [monday, page, tuesday, wednesday] = &alerts[..] else { panic!("{}", ran.stdout) };
    assert_eq!((&page["symbol"], &page["pnl"][0]["currency"]), (&"A".into(), &"USD".into()));
    assert_close(&page["pnl"][0]["amount"], -4000.0, 0.02);

    // No digest comes at the weekend, so Monday's covers that.
    assert_eq!(
        [&monday["from"], &monday["time"]],
        ["2024-07-12T07:30:00+01:00", "2024-07-15T07:30:00+01:00"]
    );
    assert_eq!(wednesday["moves"], json!([]));
    let held = tuesday["held"].as_array().unwrap();
    assert_eq!(json!([held[0]["symbol"], held[0]["held_by"]]), json!(["B", "hours"]));
    assert_close(&held[0]["return_now"], -LN_2, 0.01);
    assert!(held.iter().any(|it| it["symbol"] == "C" && it["held_by"] == "direction"));
    let of_page =
        tuesday["moves"].as_array().unwrap().iter().find(|it| it["id"] == page["id"]).unwrap();
    assert_close(&of_page["return_now"], 0.985f64.ln(), 0.05);
    assert_eq!(tuesday["faults"][0]["message"], "No feed has given a price for 1 position: NOSUCH");

    let text = desk.run(DRY_RUN).ok().stdout;
    assert!(text.contains(" USD; at 2024-07-15 15:01:00 +01:00"), "{text}");
    assert!(
        text.contains(
            "• B -50.0% at 20:01 on 15 July, rarer than once a year; now -50.0%, which cost 50"
        ),
        "{text}"
    );
    assert!(text.contains("\nThe input has no price for 1 position: NOSUCH\n"), "{text}");
    let missed = text.split_once("moves that no sink got\n").unwrap().1;
    assert!(
        missed.starts_with("  B -50.0% ")
            && missed.lines().next().unwrap().ends_with("(slack: hours)"),
        "{missed}"
    );
}

#[test]
fn a_dry_run_obeys_a_mute_of_its_time_and_sends_a_move_only_if_it_stands_at_the_end() {
    let desk = london_desk();
    desk.write("old.csv", bars(&["Z"], 8..=8, a_bad_monday))
        .run("replay old.csv --calendar nyse --state s.db")
        .ok();
    let pages = |length: &str| {
        let mute = format!(
            "mute --state s.db --symbols A --from 2024-07-15T09:00[America/New_York] --for {length} --reason earnings"
        );
        desk.run(&mute).ends(0, "only a dry run of that time obeys it");
        let alerts = desk.run(&format!("{DRY_RUN} --json --state s.db")).ok().events("alert");
        Vec::from_iter(
            alerts.iter().map(|it| it["event"].clone()).filter(|it| it["type"] == "shock"),
        )
    };
    let [page] = &pages("2h")[..] else { panic!("not one page") };
    assert_eq!(page["after_mute"]["time"], "2024-07-15T11:00:00-04:00");
    assert_close(&page["after_mute"]["return"], 0.96f64.ln(), 0.02);
    // At 12:55 less than half is left.
    assert_eq!(pages("235m"), [Value::Null; 0]);
}

#[test]
fn a_wrong_key_or_table_of_a_desk_is_named() {
    let desk = london_desk();
    for (old, new, message) in [
        ("tz = 'Europe/London'", "", "sink 1: its hours, days or digest need a zone"),
        ("positions = 'book.csv'", "", "needs a file of positions"),
        (
            "book.csv",
            "t.csv",
            "the positions t.csv: a header must name the columns symbol and quantity",
        ),
        ("'07:30'", "'7.30'", "line 10, digest: \"7.30\" is not a time of day"),
        ("mon-fri", "weekdays", "is not days of the week"),
        ("against", "short", "is not one of down, up, against"),
        ("positions", "actions", "the actions book.csv: a header must name"),
    ] {
        desk.write("jw.toml", LONDON.replace(old, new)).run(DRY_RUN).ends(2, message);
    }
    for (old, new) in
        [("'07:30'", "07:30:00"), ("'mon-fri'", "['Monday', 'tue–Fri']"), ("07:00-", "7:00 – ")]
    {
        desk.write("jw.toml", LONDON.replace(old, new)).run("check jw.toml").ok();
    }
}

#[test]
fn a_dry_run_gives_the_thresholds_of_its_last_date_however_long_the_input_goes_on() {
    let desk = Desk::new();
    desk.write("t.csv", bars(&["A", "B", "C"], 8..=31, a_bad_monday));
    desk.write("jw.toml", "[[sinks]]\nkind = 'file'\npath = 'x'\npages_per_day = 0.1");
    // 1.4 × 3 / 0.1 days.
    let text = desk.run(&format!("{DRY_RUN} --to 2024-07-15")).ok().stdout;
    assert!(text.contains("threshold at the end: once in 42 days for 3 instruments\n"), "{text}");
}
