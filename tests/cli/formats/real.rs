//! Real files, against the rows, times and prices that their sources give.

use super::*;

/// The file and its flags; its rows; the first symbol, time and price; the last time.
const FILES: [(&str, u32, &str, &str); 27] = [
    (
        "files/small_EQY_US_ALL_TRADE_20180730",
        100,
        "2018-07-30T09:19:40.731349-04:00  A  65.75",
        "2018-07-30T09:33:10.597161-04:00",
    ),
    (
        "files/small_SPLITS_US_ALL_BBO_Z_20180730 --session 04:00-20:00",
        100,
        "2018-07-30T04:00:00.048494774-04:00  Z  30 / 0",
        "2018-07-30T08:20:26.435680774-04:00",
    ),
    (
        "files/taqquote20140206-scrambled.zip",
        9994,
        "2014-02-06T09:31:09.362-05:00  AOCHDQ  24.1762 / 27.4168",
        "",
    ),
    (
        "files/AMZN_2012-06-21_34200000_57600000_message_1.csv.gz",
        57_515,
        "2012-06-21T09:30:00.017459617-04:00  AMZN  223.82",
        "2012-06-21T15:59:59",
    ),
    (
        "files/AMZN_2012-06-21_34200000_57600000_orderbook_1.csv.gz",
        57_515,
        "2012-06-21T09:30:00.017459617-04:00  AMZN  223.18 / 223.95",
        "2012-06-21T15:59:59",
    ),
    (
        "files/ADABTC-1m-2021-11-27.csv",
        10,
        "2021-11-27T00:01:00+00:00  ADABTC  0.00002854",
        "2021-11-27T00:09:00+00:00",
    ),
    (
        "files/tardis-bitmex-trades.csv",
        10,
        "2020-03-01T00:00:03.145+00:00  XBTUSD  8531.5",
        "2020-03-01T00:00:03.276+00:00",
    ),
    (
        "files/tardis-huobi-quotes.csv",
        10,
        "2020-05-01T00:00:01.099+00:00  BTC-USD  8629.2 / 8629.3",
        "2020-05-01T00:00:01.814+00:00",
    ),
    (
        "files/databento-trades.dbn.zst",
        120,
        "2024-07-01T18:58:01.218218853-05:00  ESU4  5528.75",
        "2024-07-01T19:01:52.813445903-05:00",
    ),
    (
        "files/databento-trades-pretty.csv",
        120,
        "2024-07-01T18:58:01.218218853-05:00  ESU4  5528.75",
        "2024-07-01T19:01:52.813445903-05:00",
    ),
    (
        "files/databento-trades-raw.csv",
        120,
        "2024-07-01T18:58:01.218218853-05:00  118  5528.75",
        "2024-07-01T19:01:52.813445903-05:00",
    ),
    (
        "files/histdata-eurusd-ticks.csv",
        9500,
        "2020-01-01T17:00:00.065-05:00  EURUSD  1.1212 / 1.12172",
        "2020-01-01T23:00:52.125-05:00",
    ),
    (
        "files/bars-6EH4-1min.csv.gz --bar-stamp end --symbol 6EH4",
        29_996,
        "2024-01-01T23:01:00+00:00  6EH4  1.1078",
        "2024-01-31T23:59:00+00:00",
    ),
    (
        "files/GBPJPY",
        2054,
        "2012-12-02T19:00:01.883-05:00  GBPJPY  132.141 / 132.158",
        "2012-12-02T19:59:57.581-05:00",
    ),
    (
        "files/wrds-trades-xxx.csv.gz",
        77_263,
        "2018-01-02T05:01:21.479-05:00  XXX  157.8",
        "2018-01-03T19:55:37.79-05:00",
    ),
    (
        "files/EQY_US_ALL_TRADE_20180102.gz",
        39_470,
        "2018-01-02T05:01:21.479-05:00  XXX  157.8",
        "2018-01-02T19:58:30.17-05:00",
    ),
    (
        "files/wrds-quotes-xxx.csv.gz",
        66_695,
        "2018-01-02T04:04:13.125-05:00  XXX  156.57 / 158.85",
        "2018-01-02T20:00:00.05-05:00",
    ),
    (
        "files/BTCUSDT-trades-2026-07-07.csv",
        748,
        "2026-07-07T22:59:17.897+00:00  BTCUSDT  63551.02",
        "2026-07-07T23:00:02.434+00:00",
    ),
    ("taq/trades-raw.csv.gz", 77_263, "2018-01-02T05:01:21.479-05:00  XXX  157.8", "2018-01-03"),
    (
        "taq/quotes-raw.csv.gz",
        131_401,
        "2018-01-02T04:04:13.125-05:00  XXX  156.57 / 158.85",
        "2018-01-03",
    ),
    (
        "taq/one-minute.csv --session 09:30-16:00 --tz America/New_York",
        2 * 8602,
        "2001-08-04T09:30:00-04:00  STOCK  96.05",
        "2001-09-03T16:00:00-04:00",
    ),
    (
        "history/anon-5min-2007-2015.csv.gz --calendar nyse",
        175_110,
        "2007-01-03T09:35:00-05:00  ANON  59.801",
        "2015-12-31",
    ),
    (
        "history/spy-5min-2018-2020.csv.gz --calendar nyse",
        58_020,
        "2018-01-02T09:35:00-05:00  SPY  267.47",
        "2020-12-31",
    ),
    (
        "history/etfs-5min-iex-2024-2025.csv.gz --calendar nyse",
        124_865,
        "2024-01-02T08:05:00-05:00  SOXL  29.8",
        "2025-12-31",
    ),
    (
        "history/crypto-5min-2024.csv.gz",
        2 * 71_769,
        "2024-01-01T00:05:00+00:00  BTCUSDT  42397.23",
        "2024-09-06T04:40:00+00:00",
    ),
    (
        "history/btc-perp-1min-2022-01.csv.gz",
        45_031,
        "2021-12-31T23:01:00+00:00  BTC-PERP  46377",
        "2022-02-01T05:30:00+00:00",
    ),
    (
        "history/ibm-bac-trades-2013-10.csv.gz --calendar nyse",
        688_628,
        "2013-10-07T09:30:00.019-04:00  BAC  13.91",
        "2013-10-11",
    ),
];

#[test]
#[ignore = "needs the test data"]
fn every_real_file_has_its_published_rows_times_and_prices() {
    let desk = Desk::new();
    for (arguments, rows, first, last_time) in FILES {
        let name = arguments.split(' ').next().unwrap();
        let run = |command: &str| {
            desk.run_on(&command.replace("FILE", &arguments.replace(name, "{}")), &real_data(name))
                .ok()
        };
        let shown = run("check FILE").stdout;
        assert!(shown.lines().nth(2).unwrap().contains(first), "{shown}");
        let summary = run("replay FILE --json").summary();
        assert_eq!([&summary["rows"], &summary["dropped"]["unreadable"]], [rows, 0], "{name}");
        assert!(summary["last_time"].as_str().unwrap().starts_with(last_time), "{name}: {summary}");
    }
}

#[test]
#[ignore = "needs the test data"]
fn lobster_has_11419_trades_and_the_payroll_release_is_in_its_bar() {
    let desk = Desk::new();
    let lobster = desk.run_on(
        "replay {} --clean none --json",
        &real_data("files/AMZN_2012-06-21_34200000_57600000_message_1.csv.gz"),
    );
    assert_eq!(
        [&lobster.summary()["ticks"], &lobster.events("day")[0]["close"]],
        [11_419.0, 220.51]
    );
    let euro =
        desk.run_on("replay {} --bar-stamp end --json", &real_data("files/bars-6EH4-1min.csv.gz"));
    assert!(
        euro.events("jump").iter().any(
            |jump| jump["time"] == "2024-01-05T13:31:00+00:00" && jump["price_after"] == 1.0913
        )
    );
}
