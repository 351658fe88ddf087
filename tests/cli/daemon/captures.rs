//! Captured traffic of each venue, against a separate reading of the same frames.

use serde_json::Value;

use super::rig::*;
use crate::support::*;

type Ticks = Vec<(String, i64, f64)>;

fn tick(symbol: &Value, time: &Value, price: &Value) -> (String, i64, f64) {
    let nanos = match time.as_str() {
        Some(text) => text.parse::<jiff::Timestamp>().unwrap().as_nanosecond() as i64,
        None => time.as_i64().unwrap() * 1_000_000,
    };
    (
        symbol.as_str().unwrap().to_owned(),
        nanos,
        price.as_str().map_or_else(|| number(price), |text| text.parse().unwrap()),
    )
}

fn capture(name: &str) -> (Vec<String>, Vec<Value>) {
    let frames = lines_of(real_data(&format!("feeds/{name}.jsonl")));
    let parsed = frames.iter().map(|frame| serde_json::from_str(frame).unwrap()).collect();
    (frames, parsed)
}

/// Plays `frames` to a daemon, and gives the ticks that it recorded once it has seen `count`.
fn decoded(feed: &str, frames: Vec<String>, expected: &Ticks) -> Ticks {
    let desk = Desk::new();
    let symbols =
        expected.iter().map(|tick| tick.0.as_str()).collect::<std::collections::BTreeSet<_>>();
    let arguments = format!(
        "run --feed {feed} --url {} --symbols {} --record rec",
        playing(frames),
        Vec::from_iter(symbols).join(",")
    );
    let keys = [("APCA_API_KEY_ID", "k"), ("APCA_API_SECRET_KEY", "s"), ("MASSIVE_API_KEY", "k")];
    let daemon = Daemon::start_with(
        &desk,
        &arguments,
        std::process::Command::new(env!("CARGO_BIN_EXE_jumpwatch")),
        &keys,
    );
    daemon.reaches("tick_latency_seconds_count", "", expected.len() as f64);
    assert_eq!(
        [
            daemon.metric("ticks_dropped_total", "unreadable"),
            daemon.metric("feed_missed_trades_total", "")
        ],
        [Some(0.0); 2]
    );
    daemon.stop();
    recorded_ticks(desk.path("rec"))
}

#[test]
#[ignore = "needs real market data"]
fn every_coinbase_trade_is_decoded() {
    for (name, count) in [("coinbase-2026", 435), ("coinbase-2021", 97)] {
        let (frames, parsed) = capture(name);
        let expected: Ticks = parsed
            .iter()
            .filter(|m| m["type"] == "match")
            .map(|m| tick(&m["product_id"], &m["time"], &m["price"]))
            .collect();
        assert_eq!(expected.len(), count);
        assert_eq!(decoded("coinbase", frames, &expected), expected);
    }
}

#[test]
#[ignore = "needs real market data"]
fn every_binance_trade_and_quote_is_decoded() {
    for (name, count) in [("binance-trade-2026", 1163), ("binance-aggtrade-bookticker-2021", 28)] {
        let (frames, parsed) = capture(name);
        let trades =
            parsed.iter().map(|m| &m["data"]).filter(|m| m["e"] == "trade" || m["e"] == "aggTrade");
        let expected: Ticks = trades.map(|m| tick(&m["s"], &m["T"], &m["p"])).collect();
        assert_eq!(expected.len(), count);
        assert_eq!(decoded("binance", frames, &expected), expected);
    }
    let (frames, parsed) = capture("binance-aggtrade-bookticker-2021");
    let quotes = parsed
        .iter()
        .filter(|m| m["stream"].as_str().unwrap().ends_with("bookTicker"))
        .map(|m| &m["data"]);
    let expected: Ticks = quotes.map(|m| tick(&m["s"], &0.into(), &m["b"])).collect();
    let timeless = decoded("binance --price mid", frames, &expected)
        .into_iter()
        .map(|(symbol, _, bid)| (symbol, 0, bid));
    assert_eq!((timeless.collect::<Ticks>(), 412), (expected.clone(), expected.len()));
}

#[test]
#[ignore = "needs real market data"]
fn every_kraken_trade_is_decoded() {
    let (frames, parsed) = capture("kraken-v2-2026");
    let trades = parsed
        .iter()
        .filter(|m| m["channel"] == "trade")
        .flat_map(|m| m["data"].as_array().unwrap());
    let expected: Ticks =
        trades.map(|m| tick(&m["symbol"], &m["timestamp"], &m["price"])).collect();
    assert_eq!(expected.len(), 17);
    assert_eq!(decoded("kraken", frames, &expected), expected);
}

#[test]
#[ignore = "needs real market data"]
fn the_documented_trades_of_the_stock_feeds_are_decoded() {
    for (feed, [kind, trade, symbol], count) in
        [("alpaca", ["T", "t", "S"], 3), ("massive", ["ev", "T", "sym"], 2)]
    {
        let (mut frames, parsed) = capture(&format!("{feed}-examples"));
        let trades =
            parsed.iter().flat_map(|frame| frame.as_array().unwrap()).filter(|m| m[kind] == trade);
        let expected: Ticks = trades.map(|m| tick(&m[symbol], &m["t"], &m["p"])).collect();
        assert_eq!(expected.len(), count);
        // The examples are years apart, and so long a leap counts only once a later trade bears it out.
        frames.retain(|frame| !frame.contains("error"));
        let borne_out = feed == "massive";
        frames.extend(borne_out.then(|| {
            r#"[{"ev":"T","sym":"NVDA","p":225.6,"t":1786649956460,"q":9059425}]"#.to_owned()
        }));
        let all = [
            expected,
            Vec::from_iter(
                borne_out.then(|| ("NVDA".to_owned(), 1_786_649_956_460_000_000, 225.6)),
            ),
        ]
        .concat();
        assert_eq!(decoded(feed, frames, &all), all);
    }
}
