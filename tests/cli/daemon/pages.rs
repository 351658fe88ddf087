//! The report and the live page.

mod browser;

use std::io::Write;
use std::net::TcpStream;

use serde_json::Value;

use super::rig::*;
use crate::support::*;
use browser::{Browser, free_port};

const MARKUP: &str = "</script><img src=http://127.0.0.1:9/x onerror=alert(1)><b>A";

/// Two instruments' trades in these seconds. The one of markup is 2% higher from second 400 on.
fn trades(seconds: std::ops::Range<u64>) -> String {
    let row = |second| {
        let (time, level) = (instant(second as f64), if second < 400 { 100.0 } else { 102.0 });
        format!("{time},{MARKUP},{}\n{time},CALM,{}\n", wiggle(level, second), wiggle(7.0, second))
    };
    seconds.map(row).collect()
}

fn first_price(browser: &Browser) -> Option<f64> {
    browser.evaluate("document.getElementById('chart').data?.[0].y[0]").as_f64().map(f64::round)
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_live_page_follows_the_daemon_and_outlasts_it() {
    let (desk, arguments) =
        (Desk::new(), format!("run --feed stdin --listen 127.0.0.1:{}", free_port()));
    let mut daemon = Daemon::start(&desk, &arguments);
    daemon.write(&trades(0..390));
    let origin = format!("http://{}/", daemon.address());
    let browser = Browser::open(&origin);
    browser.shows("#feeds", "connected");
    browser.shows("#instruments", MARKUP);
    browser.evaluate("window.isFirstLoad = true");
    assert!(!browser.text("#events").contains("jump"));

    daemon.write(&trades(390..500));
    browser.shows("#events", "● jump");
    browser.shows("#chart .legendtext", "Jump");
    assert_eq!((browser.text("#title"), first_price(&browser)), (MARKUP.to_owned(), Some(100.0)));
    browser.click("#instruments th:nth-child(2) button");
    browser.click("#instruments th:nth-child(2) button");
    browser.shows("#instruments tbody tr:first-child", "CALM");
    browser.type_into("#search", "cal");
    eventually(|| (browser.text("#instruments td.symbol") == "CALM").then_some(()));
    browser.click("#instruments td button");
    eventually(|| first_price(&browser).filter(|price| *price == 7.0));
    assert_eq!(browser.evaluate("document.images.length"), 0);
    browser.has_kept_to(&origin);

    daemon.stop();
    browser.shows("#banner", "does not answer");
    let _daemon = Daemon::start(&desk, &arguments);
    browser.shows("#status", "live");
    assert_eq!(browser.evaluate("window.isFirstLoad"), true);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_report_charts_each_jump_in_the_markets_time() {
    let desk = Desk::new();
    let text = text_of(SAMPLE).replace("SIM2", MARKUP);
    let is_halted = |row: &&str| row.starts_with("2024-03-20,14:1") && row.contains("SIM1");
    let text: String =
        text.lines().filter(|row| !is_halted(row)).map(|row| format!("{row}\n")).collect();
    let reopening = text
        .lines()
        .find(|row| row.starts_with("2024-03-20,14:2") && row.contains("SIM1"))
        .unwrap();
    desk.write("in.csv", text.replace(reopening, &reopening.replace("SIM1,,", "SIM1,,5")))
        .run("replay in.csv --out out")
        .ends(0, "report.html");
    let page = format!("file://{}", desk.path("out/report.html").display());
    let browser = Browser::open(&page);

    assert_eq!(browser.text("#day-title"), format!("{MARKUP} on 2024-03-20"));
    assert!(browser.text("#jumps tbody tr:first-child").contains("2024-03-20 11:46\t▼ −1.70%"));
    browser.click("#jumps tbody tr:nth-child(2)");
    browser.shows("#day-title", "SIM1 on 2024-03-20");
    browser.shows("#zooms h3", "12:56:00 jump ▲ +1.14%");
    browser.shows("#tests", "finds a jump");
    browser.shows("#notes", "WRDS TAQ");
    let ticks = browser.text("#chart .xtick text");
    assert!(
        ticks.contains("10:00") && ticks.contains("15:00") && !ticks.contains("23:00"),
        "{ticks}"
    );
    let before_break =
        "(line => line.x[line.x.indexOf(null) - 1])(document.getElementById('chart').data[0])";
    assert_eq!(browser.evaluate(before_break), "2024-03-20 14:10:00");
    browser.click("#calendar button:not(.jump)");
    browser.shows("#verdict", "no jump");
    assert_eq!(browser.evaluate("document.images.length"), 0);
    browser.has_kept_to(&page);
}

fn data_in(page: &str) -> Value {
    serde_json::from_str(
        page.split_once("id=\"data\">").unwrap().1.split_once("</script>").unwrap().0,
    )
    .unwrap()
}

#[test]
fn the_report_carries_no_price_through_an_hour_without_ticks() {
    let desk = Desk::new();
    let rows = text_of(SAMPLE);
    let rows =
        rows.lines().filter(|row| !row.contains("SIM2") && !row.starts_with("2024-03-20,14:"));
    desk.write("in.csv", rows.collect::<Vec<_>>().join("\n")).run("replay in.csv --out out").ok();
    let data = data_in(&text_of(desk.path("out/report.html")));
    let bars = &data["charts"][0]["bars"];
    let minutes: Vec<i64> = bars["times"]
        .as_array()
        .unwrap()
        .iter()
        .map(|time| time.as_i64().unwrap() / 60 % 1440)
        .collect();
    let breaks: Vec<_> = minutes
        .windows(2)
        .filter(|pair| 60 * (pair[1] - pair[0]) > bars["reach"].as_i64().unwrap())
        .collect();
    assert_eq!(breaks, [[14 * 60 + 5, 15 * 60 + 1]]);
}

#[test]
fn the_report_of_a_large_market_stays_small_and_has_its_largest_jump() {
    let desk = Desk::new();
    desk.run("simulate --instruments 700 --interval 1m --ticks in.csv").ok();
    let moves = desk.run("replay in.csv --json --out out").ok().events("jump");
    let largest = moves
        .iter()
        .max_by(|a, b| number(&a["return"]).abs().total_cmp(&number(&b["return"]).abs()))
        .unwrap();
    let page = text_of(desk.path("out/report.html"));
    let data = data_in(&page);
    let charts = data["charts"].as_array().unwrap();
    assert!(
        page.len() < 12_000_000 && (300..700).contains(&charts.len()),
        "{} charts",
        charts.len()
    );
    assert!(charts[..5].iter().any(|chart| chart["events"].as_array().unwrap().contains(largest)));
}

#[test]
fn browsers_that_stop_reading_hold_up_nothing() {
    let desk = Desk::new();
    let mut daemon = Daemon::start(&desk, "run --feed stdin");
    let stall = |route: &str| {
        let mut browser = TcpStream::connect(daemon.address()).unwrap();
        browser
            .write_all(format!("GET /{route} HTTP/1.1\r\nHost: here\r\n\r\n").repeat(20).as_bytes())
            .unwrap();
        browser
    };
    let _stalled = ["plotly.js", "api/overview", "api/events"]
        .repeat(10)
        .into_iter()
        .map(stall)
        .collect::<Vec<_>>();
    daemon.write(&trades(0..500));
    assert_eq!(daemon.first("jump")["symbol"], MARKUP);
    daemon.reaches("ticks_total", "", 1000.0);
    assert_eq!(daemon.api("overview?search=calm")["matching"], 1);
}
