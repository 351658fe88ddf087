//! Each venue's minute bars on loopback, with the paths, pages and limits that the venue documents.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use serde_json::{Value, json};

use super::rig::*;

/// Minutes are counted from 1970.
pub fn this_minute() -> i64 {
    Timestamp::now().as_second() / 60
}

pub fn start_of(minute: i64) -> Timestamp {
    Timestamp::from_second(60 * minute).unwrap()
}

/// The price at the start of a minute. Every three days it steps by 1% for a while, and from `crash` on it is 9% lower.
pub fn price_at(minute: i64, crash: i64) -> f64 {
    let level = if minute / 700 % 6 == 0 { 101.0 } else { 100.0 };
    let price = wiggle(level, minute as u64) * if minute > crash { 0.91 } else { 1.0 };
    (price * 1e4).round() / 1e4
}

pub fn has_trades(minute: i64) -> bool {
    minute % 97 != 0
}

pub struct BarServer {
    pub url: String,
    asked: Arc<Mutex<Vec<(Instant, String)>>>,
}

type Answer = (u16, String);

impl BarServer {
    /// `fault` may answer in its place, given the request's number and first line.
    pub fn new(
        kind: &'static str,
        crash: i64,
        fault: impl Fn(usize, &str) -> Option<Answer> + Send + Sync + 'static,
    ) -> Self {
        let asked = Arc::new(Mutex::new(Vec::<(Instant, String)>::new()));
        let log = Arc::clone(&asked);
        let address = tcp_server(move |number, mut stream| {
            let (mut reader, mut head) = (BufReader::new(&stream), String::new());
            while reader.read_line(&mut head).unwrap_or(0) > 2 {}
            let length =
                head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
            let body = std::io::read_to_string(reader.take(length.unwrap_or(0))).unwrap();
            let line = head.lines().next().unwrap_or_default();
            let is_over_limit = {
                let mut log = log.lock().unwrap();
                log.push((Instant::now(), line.to_owned()));
                let recent =
                    log.iter().filter(|it| it.0.elapsed() < Duration::from_secs(2)).count();
                recent
                    > match kind {
                        "coinbase" => 25,
                        "okx" => 20,
                        _ => 80,
                    }
            };
            let banned = is_over_limit.then(|| (400, "over the limit".to_owned()));
            let (status, text) = fault(number, line)
                .or(banned)
                .unwrap_or_else(|| (200, page(kind, &head, &body, crash).to_string()));
            _ = write!(
                stream,
                "HTTP/1.1 {status} X\r\nretry-after: 1\r\nconnection: close\r\n\r\n{text}"
            );
        });
        Self { url: format!("http://{address}"), asked }
    }

    pub fn healthy(kind: &'static str, crash: i64) -> Self {
        Self::new(kind, crash, |_, _| None)
    }

    pub fn requests(&self) -> Vec<String> {
        self.asked.lock().unwrap().iter().map(|it| it.1.clone()).collect()
    }
}

fn page(kind: &str, head: &str, body: &str, crash: i64) -> Value {
    let url = reqwest::Url::parse(&format!("http://localhost{}", head.split(' ').nth(1).unwrap()))
        .unwrap();
    let query: HashMap<String, String> = url.query_pairs().into_owned().collect();
    let has = |pairs: &[(&str, &str)]| {
        pairs.iter().for_each(|(key, value)| assert_eq!(query[*key], *value))
    };
    let minute = |key: &str| match query[key].parse::<i64>() {
        Ok(millis) => millis / 60_000,
        Err(_) => query[key].parse::<Timestamp>().unwrap().as_second() / 60,
    };
    // The running minute is there too. Where `repeats` is set, so is one without trades.
    let rows = |first: i64,
                last: i64,
                repeats: bool,
                row: &dyn Fn(i64, f64, f64, i64) -> Value|
     -> Vec<Value> {
        let minutes = (first..=last.min(this_minute())).filter(|it| repeats || has_trades(*it));
        minutes
            .map(|it| row(it, price_at(it, crash), price_at(it + 1, crash), has_trades(it).into()))
            .collect()
    };
    let texts = |it: i64, open: f64, close: f64, volume: i64| {
        json!([
            (it * 60_000).to_string(),
            open.to_string(),
            "999",
            "1",
            close.to_string(),
            volume.to_string(),
            "7"
        ])
    };
    let newest_first =
        |rows: Vec<Value>, most: usize| rows.into_iter().rev().take(most).collect::<Vec<_>>();
    let record = |time: Value, open, close, volume| json!({"t": time, "o": open, "h": 999, "l": 1, "c": close, "v": volume});
    match (kind, url.path()) {
        ("coinbase", path) if path.starts_with("/products/") && path.ends_with("/candles") => {
            has(&[("granularity", "60")]);
            assert!(minute("end") - minute("start") < 300 && head.contains("user-agent"));
            let row = |it, open, close, volume| json!([it * 60, 1, 999, open, close, volume]);
            newest_first(rows(minute("start") - 2, minute("end"), false, &row), 302).into()
        }
        ("binance", "/api/v3/klines") | ("binance-futures", "/fapi/v1/klines") => {
            has(&[("symbol", "AUSDT"), ("interval", "1m"), ("limit", "1000")]);
            rows(
                minute("startTime"),
                minute("endTime").min(minute("startTime") + 999),
                true,
                &texts,
            )
            .into()
        }
        ("kraken", "/0/public/OHLC") => {
            has(&[("pair", "XBTUSD"), ("interval", "1")]);
            let row = |it, open: f64, close: f64, volume: i64| {
                json!([
                    it * 60,
                    open.to_string(),
                    "999",
                    "1",
                    close.to_string(),
                    "50",
                    volume.to_string(),
                    3
                ])
            };
            json!({"error": [], "result": {"XXBTZUSD": rows(this_minute() - 719, i64::MAX, true, &row), "last": 1}})
        }
        ("bybit", "/v5/market/kline") => {
            has(&[("category", "spot"), ("symbol", "AUSDT"), ("interval", "1")]);
            let list = newest_first(rows(minute("start"), minute("end"), true, &texts), 1000);
            json!({"retCode": 0, "retMsg": "OK", "result": {"list": list}})
        }
        ("okx", "/api/v5/market/history-candles") => {
            has(&[("instId", "A-USDT"), ("bar", "1m"), ("limit", "300")]);
            json!({"code": "0", "data": newest_first(rows(minute("after") - 300, minute("after") - 1, true, &texts), 300)})
        }
        ("hyperliquid", "/info") => {
            let asked = &serde_json::from_str::<Value>(body).unwrap()["req"];
            assert!(head.starts_with("POST") && asked["coin"] == "kA" && asked["interval"] == "1m");
            let [first, last] =
                ["startTime", "endTime"].map(|key| asked[key].as_i64().unwrap() / 60_000);
            rows(first, last, true, &|it, open, close, volume| {
                record((it * 60_000).into(), open, close, volume)
            })
            .into()
        }
        ("alpaca", "/v2/stocks/bars") => {
            has(&[("symbols", "A"), ("timeframe", "1Min"), ("feed", "iex")]);
            assert!(
                head.contains("apca-api-key-id: key-1234")
                    && head.contains("apca-api-secret-key: hush-5678")
            );
            // A page may be short, and still have a next.
            let first =
                query.get("page_token").map_or(minute("start"), |token| token.parse().unwrap());
            let (last, next) = (minute("end").min(first + 499), (first + 500).to_string());
            let bars = rows(first, last, false, &|it, open, close, volume| {
                record(json!(start_of(it)), open, close, volume)
            });
            json!({"bars": {"A": bars}, "next_page_token": (last < minute("end")).then_some(next)})
        }
        ("massive", path) if path.starts_with("/v2/aggs/ticker/A/range/1/minute/") => {
            has(&[("adjusted", "false"), ("sort", "asc")]);
            assert!(head.contains("authorization: Bearer hush-9012"));
            let span: Vec<i64> =
                path.split('/').skip(8).map(|it| it.parse::<i64>().unwrap() / 60_000).collect();
            let last = span[1].min(span[0] + 499);
            let bars = rows(span[0], last, false, &|it, open, close, volume| {
                record((it * 60_000).into(), open, close, volume)
            });
            json!({"results": bars, "next_url": (last < span[1]).then_some("http://127.0.0.1:9/next")})
        }
        other => panic!("{other:?}"),
    }
}
