//! The ways in which ordinary files are misread, on the made-up files of `tests/cases/files`.
//!
//! The expected values were computed from the rows. `variants` has each kind in other layouts.

mod variants;

use serde_json::Value;

use crate::support::*;

fn path(name: &str) -> String {
    fixture(&format!("tests/cases/files/{name}"))
}

/// `arguments` start with the file's name.
fn try_replay(arguments: &str) -> Ran {
    let (name, flags) = arguments.split_at(arguments.find(' ').unwrap_or(arguments.len()));
    Desk::new().run_on(&format!("replay {{}} --json{flags}"), &path(name))
}

#[track_caller]
fn replay(arguments: &str) -> Ran {
    try_replay(arguments).ok()
}

fn of_days(ran: &Ran, key: &str) -> Vec<f64> {
    ran.events("day").iter().map(|day| number(&day[key])).collect()
}

/// Each jump's bar, as `MM-DD HH:MM` on its market's clock.
fn jump_times(ran: &Ran) -> Vec<String> {
    let time = |jump: &Value| jump["time"].as_str().unwrap()[5..16].replace('T', " ");
    ran.events("jump").iter().map(time).collect()
}

#[track_caller]
fn assert_jump(ran: &Ran, time: &str, log_return: f64) {
    assert_eq!(jump_times(ran), [time]);
    assert!((number(&ran.events("jump")[0]["return"]) - log_return).abs() < 1e-6);
}

fn dropped(ran: &Ran) -> Vec<(String, u64)> {
    let all = ran.summary()["dropped"].as_object().unwrap().clone().into_iter();
    all.map(|(reason, rows)| (reason, rows.as_u64().unwrap())).filter(|it| it.1 > 0).collect()
}

#[track_caller]
fn assert_all_kept(ran: &Ran, rows: u64) {
    assert_eq!((&ran.summary()["ticks"], dropped(ran)), (&rows.into(), vec![]));
}

const SHANGHAI: &str = "--session 09:30-11:30,13:00-15:00 --tz Asia/Shanghai";
const MUMBAI: &str = "--session 09:15-15:30 --tz Asia/Kolkata";

#[test]
fn lobsters_times_are_seconds_however_busy_the_first_minute() {
    let ran = replay("00-lobster --clean none");
    assert_eq!(ran.summary()["ticks"], 408);
    assert_eq!(ran.summary()["first_time"], "2019-05-14T09:30:00.074406211-04:00");
    assert_eq!([of_days(&ran, "open"), of_days(&ran, "close")], [[84.22], [84.27]]);
    let book = replay("00-lobster/QWLX_2019-05-14_34200000_36000000_orderbook_1.csv");
    assert_eq!(book.summary()["rows"], 1100);
    assert_close(&book.events("day")[0]["close"], 84.28, 1e-12);
}

#[test]
fn bars_that_are_stamped_at_their_end_are_not_a_bar_late() {
    let ran = replay("02-end-stamped-1min.csv --calendar nyse");
    assert_jump(&ran, "04-16 14:00", 0.011166);
    assert_all_kept(&ran, 390);
    assert_eq!(of_days(&ran, "close"), [75.41]);
    assert!(ran.stderr.contains("stamped at their end"));
    for market in [SHANGHAI, "--calendar shanghai"] {
        let ran = replay(&format!("02-end-stamped-lunch-break.csv {market}"));
        assert_jump(&ran, "04-17 10:45", 0.030860);
        assert_all_kept(&ran, 96);
        assert_eq!(of_days(&ran, "close"), [30.84, 31.94]);
    }
    assert_jump(&replay("02-end-stamped-lunch-break.csv"), "04-17 10:45", 0.030860);
    let ran = replay(&format!("02-stamped-at-second-59.csv {MUMBAI}"));
    assert_jump(&ran, "04-16 12:36", -0.012231);
    assert_all_kept(&ran, 375);
    assert_eq!(of_days(&ran, "close"), [925.57]);
}

#[test]
fn a_short_last_bar_ends_with_trading() {
    let ran = replay("03-hourly-short-last-bar.csv --calendar nyse");
    assert_all_kept(&ran, 35);
    assert_eq!(of_days(&ran, "close"), [209.01, 207.99, 207.06, 207.92, 198.94]);
    let (desk, file) = (Desk::new(), path("03-hourly-short-last-bar.csv"));
    desk.run_on("replay {} --calendar nyse --out out", &file).ok();
    assert_close(&table(desk.path("out/bars.csv"))[34]["return"], -0.047847, 1e-4);
    let ran = replay(&format!("03-half-hourly-mumbai.csv {MUMBAI}"));
    assert_all_kept(&ran, 39);
    assert_eq!(of_days(&ran, "close"), [1485.27, 1485.79, 1494.72]);
}

#[test]
fn a_flat_price_that_trades_is_no_outage() {
    for (arguments, rows, time, size) in [
        ("04-pegged-coin.csv", 360, "02-06 04:01", -0.020105),
        ("04-locked-price.csv --calendar nyse", 390, "02-06 12:01", -0.040987),
    ] {
        let ran = replay(arguments);
        assert_all_kept(&ran, rows);
        assert_jump(&ran, time, size);
        assert!(ran.events("gap").is_empty());
    }
}

#[test]
fn one_bad_bar_is_no_jump() {
    for (arguments, seconds, between_closes, first_bar) in [
        ("05-close-times-ten.csv --calendar nyse", 60, 5.953e-5, 64.02 / 64.0f64),
        (
            "05-one-bar-in-pounds.csv --session 08:00-16:30 --tz Europe/London",
            300,
            7.397e-5,
            912.39 / 912.0,
        ),
    ] {
        let variance = between_closes + first_bar.ln().powi(2);
        let ran = replay(arguments).ends(0, "1 bad bar dropped");
        assert_eq!((dropped(&ran), jump_times(&ran)), (vec![("bad_print".into(), 1)], vec![]));
        assert_close(&measures(&ran.events("day")[0], seconds)["rv"], variance, 2e-4);
    }
}

#[test]
fn the_opening_after_early_trading_is_no_jump() {
    for arguments in [
        "06-extended-hours-1min.csv",
        "06-extended-hours-1min.csv --calendar us-extended",
        "06-extended-hours-5min.csv",
        "06-extended-hours-5min.csv --session 04:00-20:00 --tz America/New_York",
    ] {
        let ran = replay(arguments);
        assert_eq!([&ran.summary()["jumps"], &ran.summary()["bursts"]], [0, 0], "{arguments}");
        assert_eq!(dropped(&ran), []);
        assert!(
            ran.events("gap").iter().all(|gap| gap["cause"] == "night" || gap["sigmas"].is_null())
        );
    }
    replay("06-extended-hours-1min.csv --calendar 24x7").ends(0, "just after 13:30 UTC");
}

#[test]
fn two_series_are_not_merged() {
    for (name, expected) in [
        (
            "07-two-exchanges.csv",
            [("QRX-USD.northex", 907, 61422.3), ("QRX-USD.southex", 126, 61669.1)],
        ),
        ("07-two-contract-months.csv", [("QZ.202408", 973, 81.95), ("QZ.202409", 38, 82.71)]),
    ] {
        let ran = replay(&format!("{name} --clean none"));
        for (day, (symbol, ticks, close)) in ran.events("day").iter().zip(expected) {
            assert_eq!(
                [&day["symbol"], &day["ticks"], &day["close"]],
                [&Value::from(symbol), &ticks.into(), &close.into()]
            );
        }
        assert_eq!(
            [&replay(name).summary()["instruments"], &replay(name).summary()["jumps"]],
            [2, 0]
        );
    }
    let quotes = replay("07-bid-and-ask-rows.csv").ends(0, "quotes");
    assert_eq!(quotes.summary()["jumps"], 0);
    assert_close(&quotes.events("day")[0]["close"], 24.998, 1e-12);
}

#[test]
fn a_band_named_mid_is_not_the_price() {
    let ran = replay("08-band-named-mid.csv");
    assert_jump(&ran, "08-06 04:11", 0.015491);
    assert_all_kept(&ran, 400);
    assert_eq!(of_days(&ran, "close"), [141.73]);
}

#[test]
fn prices_in_thirty_seconds_are_fractions() {
    for (name, before, after, close) in
        [("apostrophe", 110.8125, 111.5f64, 111.53125), ("dash", 110.921875, 111.625, 111.5)]
    {
        let ran = replay(&format!("09-thirty-seconds-{name}.csv --tz America/Chicago"));
        assert_jump(&ran, "09-10 16:31", (after / before).ln());
        assert_eq!(of_days(&ran, "close"), [close]);
    }
}

#[test]
fn two_column_names_do_not_make_a_table_american() {
    let ran = replay("10-dt-symbol-coin.csv --clean none");
    assert_eq!((of_days(&ran, "ticks"), of_days(&ran, "close")[1]), (vec![523.0, 520.0], 2474.10));
    assert!(
        matches!(&jump_times(&replay("10-dt-symbol-coin.csv"))[..], [time] if time.starts_with("10-05 03:0"))
    );
    let ran = replay("10-dt-symbol-europe.csv --tz Europe/Berlin --clean none");
    assert_eq!((of_days(&ran, "ticks"), of_days(&ran, "close")[1]), (vec![537.0, 528.0], 47.40));
}

#[test]
fn implausible_dates_and_scales_are_not_accepted() {
    let ran = replay("11-yyyymmddhh.csv");
    assert_eq!((ran.events("day").len(), of_days(&ran, "close")[0]), (10, 86.85));
    assert_eq!(ran.events("day")[0]["date"], "2021-03-09");
    try_replay("11-epoch-1970.csv").ends(2, "1970-01-19, which is unlikely");
    replay("11-epoch-1970.csv --time-format %F%t%H:%M:%S");
    let ran = replay("11-lean/20210309_wumb_Trade_Tick.csv");
    assert_eq!(ran.summary()["first_time"], "2021-03-09T09:30:11.406-05:00");
    assert_eq!([of_days(&ran, "open"), of_days(&ran, "close")], [[87.97], [87.84]]);
    assert_eq!(ran.events("day")[0]["symbol"], "WUMB");
}

#[test]
fn rows_that_cross_midnight_get_their_own_dates() {
    let ran = replay("12-clock-only-2024-11-12.csv --symbol QZ --clean none");
    assert_eq!((of_days(&ran, "ticks"), of_days(&ran, "close")[1]), (vec![510.0, 502.0], 309.29));
    assert!(ran.events("gap").is_empty());
    let ran = replay("12-trade-date-evening-open.csv --session 18:00-17:00 --tz America/New_York");
    assert_eq!(ran.summary()["first_time"], "2024-11-12T18:00:00-05:00");
    assert_eq!(
        [of_days(&ran, "ticks"), of_days(&ran, "close")],
        [[276.0, 276.0], [5227.95, 5274.13]]
    );
    let ran = replay("12-trading-day-night-session.csv --tz Asia/Shanghai");
    assert_eq!(
        [&ran.summary()["first_time"], &ran.summary()["last_time"]],
        ["2024-11-15T13:00:50.5+00:00", "2024-11-18T03:29:48+00:00"]
    );
    assert_eq!(of_days(&ran, "close").last(), Some(&7444.0));
}

#[test]
fn prices_below_zero_are_named_and_a_limit_move_is_seen() {
    for (name, count, line) in
        [("13-future-goes-negative.csv", 127, 174), ("13-power-below-zero.csv", 32, 143)]
    {
        let ran = replay(name).ends(
            0,
            &format!("{count} prices at or below zero, the first at {}:{line} ", path(name)),
        );
        let day = ran.events("day").pop().unwrap();
        assert!(day["reason"].as_str().unwrap().contains("at or below zero"));
        assert_ne!(day["verdict"], "no_jump");
    }
    replay("13-power-below-zero.csv").ends(0, "the lowest -10.25");
    let ran = replay(&format!("13-limit-up-no-offer.csv {SHANGHAI}"));
    assert_jump(&ran, "05-14 11:01", 0.095220);
    assert_eq!(of_days(&ran, "close"), [22.24]);
}

#[test]
fn a_venues_answer_and_a_feather_file_are_read() {
    for name in ["14-kraken-candles.json", "14-bybit-candles.json", "14-candles.feather"] {
        let ran = replay(&format!("{name} --symbol QRXUSD"));
        assert_jump(&ran, "03-19 10:51", 0.014784);
        assert_all_kept(&ran, 120);
        assert_eq!([of_days(&ran, "open"), of_days(&ran, "close")], [[57.0], [57.80]]);
    }
}

#[test]
fn of_a_bar_that_grows_the_last_row_counts() {
    let ran = replay("15-growing-candles.csv");
    assert_jump(&ran, "01-08 12:31", 0.012498);
    assert_eq!(
        (dropped(&ran), of_days(&ran, "close")),
        (vec![("duplicate".into(), 480)], vec![2228.71])
    );
}

#[test]
fn ids_give_the_order_within_an_instant() {
    let ran = replay("16-ids-against-row-order.csv");
    assert_eq!([of_days(&ran, "open"), of_days(&ran, "close")], [[500.06], [500.18]]);
    assert_close(&measures(&ran.events("day")[0], 60)["rv"], 1.406e-5, 4e-4);
}

#[test]
fn a_roll_that_another_column_shows_is_a_gap() {
    let ran = replay("17-roll-in-a-column.csv");
    let gaps = ran.events("gap");
    assert_eq!((gaps.len(), &ran.summary()["jumps"]), (1, &0.into()));
    assert_eq!(
        [&gaps[0]["cause"], &gaps[0]["price_before"], &gaps[0]["price_after"]],
        [&Value::from("roll"), &5098.61.into(), &5160.16.into()]
    );
}

#[test]
fn trades_that_are_marked_as_off_the_market_set_no_price() {
    let ran = replay("18-insurance-fund-trades.jsonl");
    assert_eq!((dropped(&ran), jump_times(&ran)), (vec![("condition".into(), 4)], vec![]));
    assert_eq!([of_days(&ran, "ticks"), of_days(&ran, "close")], [[457.0], [3.2018]]);
}

#[test]
fn a_short_outage_that_was_filled_in_is_a_gap() {
    let ran = replay("19-short-outage-filled.csv");
    assert_eq!((dropped(&ran), jump_times(&ran)), (vec![("skipped".into(), 8)], vec![]));
    assert_eq!(
        ran.events("gap").iter().map(|gap| number(&gap["price_before"])).collect::<Vec<_>>(),
        [163.98]
    );
    assert_eq!(ran.events("day")[0]["verdict"], "no_jump");
}

#[test]
#[ignore = "needs real data"]
fn a_real_file_of_many_stocks_shows_its_extended_hours() {
    let path = real_data("history/us-stocks-1min-2025-01-02.csv.gz");
    let replay = |flags| {
        Desk::new().run_on(&format!("replay {{}} --json --symbols AAPL,NVDA{flags}"), &path).ok()
    };
    assert!(replay("").stdout == replay(" --calendar us-extended").stdout);
}
