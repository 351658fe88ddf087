//! Shocks in files: what they are, and what people see of them.

use std::fmt::Write;

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::support::*;

fn instant(time: &Value) -> Timestamp {
    time.as_str().unwrap().parse().unwrap()
}

fn history(name: &str) -> String {
    real_data(&format!("history/{name}.csv.gz"))
}

/// Minute bars of `symbols` from 8 July 2024 on, at their prices times `factor` of the day and the minute's end.
fn sessions(symbols: &[&str], days: u32, factor: impl Fn(usize, u32, u32) -> f64) -> String {
    let mut text = "time,symbol,open,close\n".to_owned();
    for (day, minute) in (0..days).flat_map(|day| (0..390).map(move |minute| (day, minute))) {
        for (number, symbol) in symbols.iter().enumerate() {
            let [open, close] = [minute, minute + 1].map(|end| {
                let step = f64::from(390 * day + end);
                100.0 * factor(number, day, end) * (1.0 + 2e-4 * (step * step).sin())
            });
            let (date, clock) = (8 + day, 570 + minute);
            let time = format!("2024-07-{date:02} {:02}:{:02}:00", clock / 60, clock % 60);
            writeln!(text, "{time},{symbol},{open:.4},{close:.4}").unwrap();
        }
    }
    text
}

#[test]
fn the_first_bar_of_a_day_moves_from_its_open() {
    let desk = Desk::new();
    let replay = |name: &str| {
        let file = fixture(&format!("tests/cases/files/01-first-bar-{name}.csv"));
        let ran = desk.run_on("replay {} --calendar nyse --json --out out", &file).ok();
        (ran, table(desk.path("out/bars.csv")))
    };
    let (ran, bars) = replay("5min");
    let day = &ran.events("day")[0];
    assert_eq!((&day["open"], &bars[0]["time"].as_str().unwrap()[11..16]), (&50.0.into(), "09:35"));
    assert_close(&bars[0]["return"], 0.029_365, 1e-4);
    assert_close(&measures(day, 300)["rv"], 9.063e-4, 1e-4);

    let (ran, bars) = replay("second-day");
    let gap = &ran.events("gap")[0];
    assert_eq!([&gap["price_before"], &gap["price_after"]], [119.22, 119.46]);
    assert_close(&gap["return"], 0.002_011, 1e-3);
    let first = bars.iter().find(|bar| bar["time"].as_str().unwrap().contains("03-13T09:31"));
    assert_close(&first.unwrap()["return"], -0.025_176, 1e-4);
    assert_close(&measures(&ran.events("day")[1], 60)["rv"], 6.925e-4, 1e-4);
}

#[test]
fn a_lower_open_leads_the_terminal_in_plain_words_and_is_in_the_tables() {
    let desk = Desk::new();
    let fall = |symbol, day, _| if day == 2 { [0.875, 0.97, 0.96, 1.0][symbol] } else { 1.0 };
    let text = sessions(&["A", "B", "C", "D"], 3, fall);
    let shown = desk.write("bars.csv", text).run("replay bars.csv --calendar nyse --out out").ok();
    let lines: Vec<&str> = shown.stdout.lines().collect();
    assert_eq!(lines[0], "Shocks");
    assert!(lines[1].starts_with("2024-07-10 09:31:00  A        -12.5% overnight, "), "{lines:?}");
    assert!(lines[1].ends_with("; rarer than once a year, going by only 2 days"), "{lines:?}");
    assert!(
        lines[4].contains("3 of 4 instruments fell at once, by a median -4.0% overnight, rarer than once a year, going by only 2 days: A -12.5%, C -4.0%, B -3.0%"), "{lines:?}"
    );
    let day = lines.iter().find(|line| line.starts_with("2024-07-10  A")).unwrap();
    assert!(day.contains("-12.5%, rarer than once a year") && day.contains("no jump"), "{day}");

    let [shocks, market, days] =
        ["shocks", "market", "days"].map(|name| table(desk.path(&format!("out/{name}.csv"))));
    assert_eq!(
        json!([shocks.len(), shocks[0]["symbol"], shocks[0]["across"]]),
        json!([3, "A", "night"])
    );
    assert_close(&shocks[0]["return"], 0.875f64.ln(), 1e-3);
    assert_eq!(json!([market.len(), market[0]["type"]]), json!([1, "market_shock"]));
    assert_eq!(days.iter().map(|day| number(&day["shocks"])).sum::<f64>(), 3.0);
}

#[test]
fn a_crash_over_minutes_is_a_shock_and_its_day_says_that_it_was_continuous() {
    let slide = |_, day, end: u32| match (day, end) {
        (1, 200..) => 1.0 - 2.2e-4 * f64::from(end.min(208) - 200).powi(2),
        _ => 1.0,
    };
    let desk = Desk::new();
    desk.write("bars.csv", sessions(&["A"], 2, slide));
    let ran = desk.run("replay bars.csv --calendar nyse --json --alpha 1e-9").ok();
    let (shocks, day) = (ran.events("shock"), &ran.events("day")[1]);
    assert!(shocks.len() > 1 && shocks.iter().all(|it| it["episode"] == shocks[0]["id"]));
    assert_eq!([&day["shocks"], &ran.summary()["shocks"]], [shocks.len(); 2]);
    assert!(number(&day["largest_move"]) < -0.01 && number(&day["once_in_days"]) > 250.0);
    assert!(day["reason"].as_str().unwrap().contains("fast but continuous"), "{}", day["reason"]);

    let fewer = desk.run("replay bars.csv --calendar nyse --json --shock-days 200").ok();
    assert!((1..shocks.len()).contains(&fewer.events("shock").len()));
    desk.run("replay bars.csv --shock-days 0").ends(2, "shock days must be from 1");
}

#[test]
fn the_study_counts_the_days_of_the_reference_shocks() {
    let expected: Value =
        serde_json::from_str(&text_of(fixture("tests/vectors/shocks/stock-5min.json"))).unwrap();
    let days_from = |least: f64| {
        let shocks = expected["shocks"].as_array().unwrap().iter();
        let rare = shocks.filter(|shock| number(&shock["once_in_days"]) >= least);
        let mut dates: Vec<&str> = rare.map(|it| &it["time"].as_str().unwrap()[..10]).collect();
        dates.dedup();
        dates.len()
    };
    let (desk, file) = (Desk::new(), fixture("tests/vectors/shocks/stock-5min.csv"));
    let counts = &desk.run_on("study shocks {} --calendar nyse --json", &file).ok().lines()[0];
    assert_eq!(counts["counts"]["days_with_a_shock"], json!([5.0, 20.0, 250.0].map(days_from)));
    assert!(desk.run_on("study shocks {}", &file).ok().stdout.contains("(promised: 20%)"));
    desk.run("study shocks missing.csv").ends(2, "missing.csv");
}

#[test]
#[ignore = "needs real market data"]
fn real_files_have_the_rarest_shocks_of_the_reference_and_about_as_many() {
    let files: Value =
        serde_json::from_str(&text_of(fixture("tests/vectors/shocks/real.json"))).unwrap();
    for (name, expected) in files.as_object().unwrap() {
        let command =
            format!("replay {{}} --json --calendar {}", expected["calendar"].as_str().unwrap());
        let shocks = Desk::new().run_on(&command, &history(name)).ok().events("shock");
        assert_close(&shocks.len().into(), number(&expected["shocks"]), 0.02);
        for rare in expected["rarest"].as_array().unwrap() {
            let is_it = |it: &&Value| {
                let is_same_move = (number(&it["return"]) - number(&rare["return"])).abs() < 1e-4;
                it["symbol"] == rare["symbol"]
                    && instant(&it["time"]) == instant(&rare["time"])
                    && is_same_move
            };
            let found = shocks.iter().find(is_it).unwrap_or_else(|| panic!("no {rare}"));
            assert_eq!(found["window"], rare["window"]);
            // DRN trades in a third of its bars, and the reference has none of the rules for such days.
            let tolerance = if rare["symbol"] == "DRN" { 0.4 } else { 0.1 };
            assert_close(&found["once_in_days"], number(&rare["once_in_days"]), tolerance);
        }
    }
}

#[test]
#[ignore = "needs real market data"]
fn real_stocks_have_market_shocks_that_name_the_largest_mover_and_end_with_the_rarest() {
    let (desk, file) = (Desk::new(), history("us-stocks-1min-2025-01-02"));
    let whole = desk.run_on("replay {} --calendar nyse --json", &file).ok().events("market_shock");
    let mut dates = Vec::from_iter(whole.iter().map(|it| &it["time"].as_str().unwrap()[..10]));
    dates.dedup();
    // The method's own sketch of the counts had one on nine days.
    assert!((7..=11).contains(&dates.len()), "{dates:?}");
    assert!(whole.iter().any(|it| it["time"] == "2025-01-27T09:31:00-05:00"));

    let text = desk.run_on("replay {} --calendar nyse", &file).ok().stdout;
    let rarest: Vec<&str> = text.split_once("The rarest shocks\n").unwrap().1.lines().collect();
    assert!(text.lines().count() < 70 && rarest.len() == 10, "{text}");
    assert!(rarest[0].starts_with("2025-02-11 10:40:00  FIS      -18.0% in "), "{text}");
}

#[test]
#[ignore = "needs real market data"]
fn the_study_gives_the_methods_table() {
    // The days with a shock of 5, 20 and 250 days, and the moves that were told at 5 and at 20, in percent.
    for (name, calendar, days, told) in [
        ("anon-5min-2007-2015", "nyse", [21.0, 5.1, 0.3], [84, 86, 92, 65, 65, 49]),
        ("spy-5min-2018-2020", "nyse", [19.0, 7.4, 1.2], [92, 77, 77, 54, 46, 46]),
        ("etfs-5min-iex-2024-2025", "nyse", [20.0, 4.7, 0.3], [84, 97, 100, 72, 75, 66]),
        ("us-stocks-1min-2025-01-02", "nyse", [27.0, 5.5, 0.7], [82, 88, 96, 44, 62, 75]),
        ("usdcad-silver-1min-2024-2025", "fx", [19.0, 4.2, 0.6], [94, 100, 89, 67, 56, 50]),
        ("btc-1min-2024-2025", "24x7", [19.0, 5.2, 0.4], [92, 100, 83, 83, 75, 67]),
        ("crypto-5min-2024", "24x7", [16.0, 4.8, 1.0], [100, 100, 75, 100, 88, 62]),
    ] {
        let command = format!("study shocks {{}} --calendar {calendar}");
        let text = Desk::new().run_on(&command, &history(name)).ok().stdout;
        let cells = text.lines().nth(2).unwrap().split([' ', ',']);
        let shares =
            Vec::from_iter(cells.filter_map(|it| it.strip_suffix('%')?.parse::<f64>().ok()));
        let margins = [1.0, 0.3, 0.15].into_iter().chain([3.0; 6]);
        let expected = days.into_iter().chain(told.map(f64::from)).zip(margins);
        let is_close =
            shares.iter().zip(expected).all(|(it, (share, margin))| (it - share).abs() <= margin);
        assert!(is_close && shares.len() == 9, "{text}");
    }
}

#[test]
#[ignore = "needs real market data"]
fn a_stock_learns_on_extended_hours_and_its_fall_reaches_a_sink() {
    let desk = Desk::new();
    desk.write("jw.toml", "[[sinks]]\nkind = 'slack'\nurl = 'http://127.0.0.1:1'\nmin_days = 20");
    let command =
        "replay {} --calendar us-extended --symbols NVDA --config jw.toml --dry-run --json";
    let alerts = desk.run_on(command, &history("us-stocks-1min-2025-01-02")).ok().lines();
    let is_the_fall = |event: &&Value| {
        event["time"].as_str().unwrap().starts_with("2025-01-27")
            && number(&event["whole"]["return"]) < -0.1
    };
    let fall = alerts.iter().map(|it| &it["event"]).find(is_the_fall).unwrap();
    assert!(number(&fall["days_seen"]) >= 14.0, "{fall}");
}

#[test]
fn a_sink_of_twenty_days_gets_the_shocks_that_the_reference_sends() {
    let desk = Desk::new();
    desk.write("jw.toml", "[[sinks]]\nkind = 'file'\npath = 'sent.jsonl'\nmin_days = 20");
    for name in ["stock-5min", "coin-1min"] {
        let reference: Value =
            serde_json::from_str(&text_of(fixture(&format!("tests/vectors/shocks/{name}.json"))))
                .unwrap();
        let calendar = reference["calendar"].as_str().unwrap();
        let command =
            format!("replay {{}} --calendar {calendar} --config jw.toml --dry-run --json");
        let alerts = desk
            .run_on(&command, &fixture(&format!("tests/vectors/shocks/{name}.csv")))
            .ok()
            .lines();
        let summary = |shock: &Value| (instant(&shock["time"]), shock["window"].clone());
        let shocks = reference["shocks"].as_array().unwrap().iter();
        let expected =
            Vec::from_iter(shocks.filter(|it| it["sent_at_20_days"] == true).map(summary));
        assert_eq!(Vec::from_iter(alerts.iter().map(|it| summary(&it["event"]))), expected);
    }
}

#[test]
fn a_slack_sink_without_a_budget_gets_shocks_and_no_jumps() {
    let desk = Desk::new();
    desk.write("jw.toml", "[[sinks]]\nkind = 'slack'\nurl = 'http://127.0.0.1:1'");
    let alerts = desk.run_on("replay {} --config jw.toml --dry-run --json", SAMPLE).ok().lines();
    assert_eq!(Vec::from_iter(alerts.iter().map(|it| &it["event"]["type"])), ["shock"; 2]);
}

#[test]
fn a_bar_that_ends_at_the_opening_is_outside_the_session() {
    let text = "time,open,close\n2024-07-08 09:29,90,91\n2024-07-08 09:30,100,101\n2024-07-08 09:31,101,102\n";
    let desk = Desk::new();
    let ran = desk.write("A.csv", text).run("replay A.csv --calendar nyse --json").ok();
    assert_eq!(ran.events("day")[0]["open"], 100.0);
    assert_eq!(ran.summary()["dropped"]["outside_session"], 1);
}
