//! Two days of a real NYSE stock, against the figures of the R package `highfrequency`.

use jiff::ToSpan;
use jiff::civil::Date;
use jumpwatch::market::Calendar;
use serde_json::Value;

use crate::support::*;

fn r_figures(series: &str) -> Value {
    serde_json::from_str::<Value>(&text_of(real_data("taq/highfrequency-values.json"))).unwrap()["series"][series].take()
}

fn replay(desk: &Desk, name: &str, flags: &str) -> Ran {
    desk.run_on(&format!("replay {{}} --json{flags}"), &real_data(name)).ok()
}

/// The raw trades with `edit` applied to each row's fields, and without the columns named.
fn edited_trades(
    without: &[&str],
    mut edit: impl FnMut(&mut Vec<String>) -> Option<Vec<String>>,
) -> String {
    let text = text_of(real_data("taq/trades-raw.csv.gz"));
    let mut rows = text.lines().map(|line| line.split(',').map(String::from).collect::<Vec<_>>());
    let header = rows.next().unwrap();
    let rows = rows.flat_map(|mut row| edit(&mut row).into_iter().chain([row]));
    let line = |row: Vec<String>| {
        let kept = row.iter().zip(&header).filter(|(_, name)| !without.contains(&name.as_str()));
        kept.map(|(field, _)| field.as_str()).collect::<Vec<_>>().join(",") + "\n"
    };
    [header.clone()].into_iter().chain(rows).map(line).collect()
}

fn scaled(price: &str, factor: f64) -> String {
    format!("{:.4}", price.parse::<f64>().unwrap() * factor)
}

fn assert_agrees_with_r(desk: &Desk, ran: &Ran, symbol: &str, series: &str, minutes: u32) {
    let (figures, bars) = (r_figures(series), table(desk.path("out/bars.csv")));
    let days: Vec<Value> =
        ran.events("day").into_iter().filter(|day| day["symbol"] == symbol).collect();
    assert_eq!(days.len(), figures.as_object().unwrap().len());
    for day in days {
        let date = day["date"].as_str().unwrap();
        let expected = &figures[date][format!("{minutes}min")];
        let closes = bars.iter().filter(|bar| {
            bar["symbol"] == symbol && bar["time"].as_str().unwrap().starts_with(date)
        });
        let prices: Vec<&Value> =
            [&day["open"]].into_iter().chain(closes.map(|bar| &bar["price"])).collect();
        assert_eq!(expected["n"], prices.len() - 1);
        // Only the series that R had to put on a grid list it.
        assert_eq!(expected["grid"].is_array(), series == "trades-clean");
        let grid = expected["grid"].as_array().into_iter().flatten();
        prices
            .iter()
            .zip(grid)
            .for_each(|(price, expected)| assert_close(price, number(expected), 1e-9));

        let (ours, n) = (measures(&day, 60 * minutes), number(&expected["n"]));
        for (key, theirs, factor) in [
            ("rv", "rv", 1.0),
            ("bv", "bv", n / (n - 1.0)),
            ("minrv", "minrv", 1.0),
            ("medrv", "medrv", 1.0),
            ("tripower_quarticity", "tq", 1.0),
            ("minrq", "minrq", 1.0),
            ("medrq", "medrq", 1.0),
        ] {
            assert_close(&ours[key], factor * number(&expected["agreed"][theirs]), 1e-9);
        }
        assert_close(
            &test_of(&day, "medrv", 60 * minutes)["statistic"],
            number(&expected["agreed"]["med_ratio_z"]),
            1e-7,
        );
    }
}

#[test]
#[ignore = "needs real market data"]
fn bars_and_estimators_agree_with_the_r_package() {
    let desk = Desk::new();
    for minutes in [1, 5] {
        let flags = format!(" --clean none --bar {minutes}m --out out");
        assert_agrees_with_r(
            &desk,
            &replay(&desk, "taq/trades-clean.csv", &flags),
            "XXX",
            "trades-clean",
            minutes,
        );
        let wide = replay(&desk, "taq/one-minute.csv", &format!("{flags} --session 09:30-16:00"));
        for symbol in ["STOCK", "MARKET"] {
            assert_agrees_with_r(&desk, &wide, symbol, &format!("one-minute-{symbol}"), minutes);
        }
    }
}

#[test]
#[ignore = "needs real market data"]
fn raw_trades_and_quotes_clean_up_to_the_variance_of_the_r_package() {
    for (name, series) in [("trades-raw", "trades-raw-last"), ("quotes-raw", "quotes-mid")] {
        let ran = replay(&Desk::new(), &format!("taq/{name}.csv.gz"), "");
        assert_eq!(
            [ran.events("day").len(), ran.events("gap").len(), ran.events("jump").len()],
            [2, 1, 0]
        );
        for day in ran.events("day") {
            let expected =
                &r_figures(series)[day["date"].as_str().unwrap()]["5min"]["agreed"]["rv"];
            assert_close(&measures(&day, 300)["rv"], number(expected), 0.15);
        }
    }
}

#[test]
#[ignore = "needs real market data"]
fn the_filters_drop_what_an_independent_count_found() {
    let desk = Desk::new();
    let summary = replay(&desk, "taq/trades-raw.csv.gz", "").summary();
    assert_eq!(
        [
            &summary["rows"],
            &summary["dropped"]["outside_session"],
            &summary["dropped"]["bad_print"]
        ],
        [77_263, 451, 3]
    );
    assert_eq!(summary["ticks"], 66_225 - 3);
    let quotes = replay(&desk, "taq/quotes-raw.csv.gz", "").events("day");
    assert_close(&measures(&quotes[0], 300)["rv"], 1.1427e-4, 1e-4);
    assert_close(&measures(&quotes[1], 300)["rv"], 5.7911e-5, 1e-4);
}

#[test]
#[ignore = "needs real market data"]
fn every_taq_layout_gives_the_same_days() {
    let desk = Desk::new();
    let days = |name| replay(&desk, name, "").events("day");
    let (trades, quotes) = (days("taq/trades-raw.csv.gz"), days("taq/quotes-raw.csv.gz"));
    assert!(days("files/wrds-trades-xxx.csv.gz") == trades);
    assert!(days("files/EQY_US_ALL_TRADE_20180102.gz") == trades[..1]);
    assert!(days("files/wrds-quotes-xxx.csv.gz") == quotes[..1]);
    let excerpt = replay(&desk, "files/small_EQY_US_ALL_TRADE_20180730", "").summary();
    assert_eq!(
        (&excerpt["rows"], &excerpt["first_time"]),
        (&100.into(), &"2018-07-30T09:19:40.731349-04:00".into())
    );
    let early = replay(&desk, "files/small_SPLITS_US_ALL_BBO_Z_20180730", " --session 04:00-20:00")
        .summary();
    assert_eq!((&early["rows"], &early["dropped"]["unreadable"]), (&100.into(), &0.into()));
}

#[test]
#[ignore = "needs real market data"]
fn a_lasting_move_warns_and_jumps_in_its_own_bar() {
    let desk = Desk::new();
    for (from, bar, factor) in [
        ("02 10:15:20", "02T10:16", 1.02),
        ("02 12:41:30", "02T12:42", 0.98),
        ("03 15:02:10", "03T15:03", 1.02),
    ] {
        let moved = edited_trades(&[], |row| {
            if row[0][8..] >= *from {
                row[5] = scaled(&row[5], factor);
            }
            None
        });
        let ran = desk.write("moved.csv", moved).run("replay moved.csv --json").ok();
        let in_bar = ran
            .lines()
            .into_iter()
            .filter(|event| event["time"] == format!("2018-01-{bar}:00-05:00"));
        assert_eq!(
            in_bar.map(|event| event["type"].clone()).collect::<Vec<_>>(),
            ["warning", "shock", "jump"]
        );
        assert_eq!(ran.summary()["jumps"], 1);
    }
}

#[test]
#[ignore = "needs real market data"]
fn bad_prints_raise_nothing_even_without_conditions() {
    let desk = Desk::new();
    for without in [&[][..], &["COND", "EX"]] {
        let mut is_due = true;
        let misprinted = edited_trades(without, |row| {
            (row[0].as_str() > "2018-01-02 13:00:00.000" && std::mem::take(&mut is_due)).then(
                || {
                    ["2018-01-02 12:59:59.999", "N", "XXX", "", "100", &scaled(&row[5], 1.05), "0"]
                        .map(String::from)
                        .to_vec()
                },
            )
        });
        desk.write("in.csv", misprinted);
        // On one-second bars the real bad print, at 11:36:25.560 on the second day, ends its bar.
        for (bar, ends) in
            [("1m", ["02T13:00:00", "03T11:37:00"]), ("1s", ["02T13:00:00", "03T11:36:26"])]
        {
            let ran = desk.run(&format!("replay in.csv --json --bar {bar}")).ok();
            assert!(
                ends.iter().all(|end| !ran.stdout.contains(&format!("\"time\":\"2018-01-{end}"))),
                "{bar}"
            );
            assert!(bar == "1s" || ran.summary()["jumps"] == 0);
        }
        assert!(
            desk.run("replay in.csv --json --clean none").events("jump")[0]["time"]
                == "2018-01-02T13:00:00-05:00"
        );
    }
}

#[test]
#[ignore = "needs real market data"]
fn the_nyse_calendar_is_right_for_thirty_years() {
    let listed = table(real_data("files/nyse-calendar-2001-2030.csv"));
    let calendar = Calendar::nyse();
    let weekdays =
        Date::constant(2001, 1, 1).series(1.day()).take_while(|date| date.year() <= 2030);
    let unusual =
        weekdays.filter(|date| date.weekday().to_monday_one_offset() <= 5).filter_map(|date| {
            let close = calendar.session_on(date).map(|session| {
                session.close().in_zone(calendar.zone()).civil().strftime("%R").to_string()
            });
            let close = close.unwrap_or("closed".into());
            (close != "16:00").then(|| serde_json::json!({"date": date, "close": close}))
        });
    assert_eq!(unusual.collect::<Vec<_>>(), listed);
}
