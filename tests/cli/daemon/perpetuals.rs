//! The venues of perpetual futures, on servers that hold a client to their documented rules.

use std::collections::HashSet;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::rig::*;
use crate::support::*;

const TIME: i64 = 1_720_623_600_000;

fn symbols(count: usize, suffix: &str) -> String {
    Vec::from_iter((0..count).map(|number| format!("S{number:03}{suffix}"))).join(",")
}

fn list(value: &Value) -> Vec<Value> {
    value.as_array().cloned().unwrap_or_default()
}

#[test]
fn binance_is_ready_only_when_each_small_request_is_answered() {
    let (asked, requests) = mpsc::channel();
    let (answer, may_answer) = mpsc::channel::<()>();
    let may_answer = std::sync::Mutex::new(may_answer);
    let url = venue(move |_, mut peer| {
        let (mut streams, mut ids) = (HashSet::new(), Vec::new());
        while streams.len() < 600 {
            let request = peer.request();
            streams.extend(list(&request["params"]));
            ids.push(request["id"].clone());
            asked.send((Instant::now(), request)).unwrap();
        }
        let trade = json!({"e": "aggTrade", "s": "S000USDT", "a": 7, "p": "63540.10", "T": TIME});
        ids[1..].iter().for_each(|id| peer.send(json!({"result": null, "id": id})));
        peer.send(json!({"stream": "s000usdt@aggTrade", "data": trade}));
        _ = may_answer.lock().unwrap().recv();
        peer.send(json!({"result": null, "id": ids[0]}));
        peer.idle();
    });
    let desk = Desk::new();
    let daemon = configured(&desk, &feed("binance-futures", &symbols(600, "USDT"), &url, ""), "");
    daemon.reaches("ticks_total", "", 1.0);
    assert_eq!((daemon.get("/readyz").0, daemon.metric("feed_up", "")), (503, Some(0.0)));
    drop(answer);
    daemon.gets_ready();
    let requests: Vec<(Instant, Value)> = requests.try_iter().collect();
    assert!(requests.iter().all(|it| it.1.to_string().len() <= 4000));
    assert_eq!(requests[0].1["params"][0], "s000usdt@aggTrade");
    assert_eq!(requests.iter().map(|it| &it.1["id"]).collect::<HashSet<_>>().len(), requests.len());
    assert!(requests.len() >= 3 && requests[2].0 - requests[0].0 >= Duration::from_millis(400));
}

#[test]
fn binances_futures_have_a_path_for_trades_and_one_for_quotes() {
    for (price, path, frame) in [
        (
            "trade",
            "/market/stream",
            json!({"e": "trade", "s": "A", "t": 1, "p": "1", "T": TIME, "X": "INSURANCE_FUND"}),
        ),
        (
            "mid",
            "/public/stream",
            json!({"e": "bookTicker", "s": "A", "u": 9, "b": "10", "a": "10.01", "T": TIME}),
        ),
    ] {
        let address = tcp_server(move |_, stream| {
            let mut start = [0; 19];
            while stream.peek(&mut start).unwrap() < start.len() {}
            assert_eq!(start, format!("GET {path} ").as_bytes());
            let mut peer = Peer::accept(stream);
            let id = peer.request()["id"].take();
            peer.send_all(&[json!({"result": null, "id": id}).to_string(), frame.to_string()]);
            peer.idle();
        });
        let (desk, more) = (Desk::new(), format!("price = '{price}'"));
        let daemon = configured(
            &desk,
            &feed("binance-futures", "A", &format!("ws://{address}"), &more),
            "--record rec",
        );
        match price {
            "mid" => daemon.reaches("ticks_total", "", 1.0),
            _ => daemon.reaches("ticks_dropped_total", "condition", 1.0),
        }
        daemon.stop();
        assert_eq!(recorded_ticks(desk.path("rec"))[0].1, TIME * 1_000_000);
    }
}

#[test]
fn bybit_is_asked_again_without_an_unknown_symbol_and_gets_its_pings() {
    let url = venue(|_, mut peer| {
        let mut topics = Vec::new();
        while let request @ Value::Object(_) = peer.request() {
            let asked = list(&request["args"]);
            assert!(asked.len() <= 10 && asked.iter().all(|topic| !topics.contains(topic)));
            if request["op"] == "ping" {
                assert_eq!(topics.len(), 25);
                let trade = |id: &str, is_block| json!({"T": TIME, "s": "S001USDT", "p": "9.5", "i": id, "BT": is_block});
                let data =
                    [trade("a", false), trade("b", true), trade("a", false), trade("c", false)];
                peer.send(json!({"success": true, "ret_msg": "pong", "op": "ping"}));
                peer.send(
                    json!({"topic": "publicTrade.S001USDT", "type": "snapshot", "data": data}),
                );
                return peer.idle();
            }
            let is_known = !asked.contains(&"publicTrade.S001USD".into());
            let message =
                if is_known { "" } else { "error:handler not found,topic:publicTrade.S001USD" };
            topics.extend(asked.into_iter().filter(|_| is_known));
            peer.send(json!({"success": is_known, "ret_msg": message, "req_id": request["req_id"], "op": "subscribe"}));
        }
    });
    let desk = Desk::new();
    let daemon = configured(
        &desk,
        &feed("bybit", &format!("s001usd,{}", symbols(25, "USDT")), &url, ""),
        "",
    );
    daemon.gets_ready();
    daemon.reaches("ticks_total", "", 2.0);
    for reason in ["condition", "duplicate"] {
        daemon.reaches("ticks_dropped_total", reason, 1.0);
    }
    daemon.reaches("feed_faults_total", "", 1.0);
    configured(&Desk::new(), &feed("bybit", "A", &url, "price = 'mid'"), "")
        .ended()
        .ends(2, "gives only trades");
}

#[test]
fn okx_goes_on_after_a_refusal_and_a_notice_and_its_merged_fills_are_no_loss() {
    let url = venue(|number, mut peer| {
        loop {
            let request = peer.request();
            let trades = |ids: [i64; 2]| {
                let item = |id: i64| json!({"instId": "A-USDT", "tradeId": id.to_string(), "px": "9.5", "ts": (TIME + id).to_string(), "count": "3"});
                json!({"arg": {"channel": "trades", "instId": "A-USDT"}, "data": ids.map(item)})
            };
            if request == "ping" {
                peer.send_all(&["pong".to_owned(), trades([9, 12]).to_string()]);
                return peer.idle();
            } else if list(&request["args"]).iter().any(|it| it["instId"] == "A-USD") {
                let message = "Wrong URL or channel:trades,instId:A-USD doesn't exist.";
                peer.send(json!({"event": "error", "code": "60018", "msg": message}));
            } else if request.is_null() {
                return;
            } else {
                assert_eq!(request["args"], json!([{"channel": "trades", "instId": "A-USDT"}]));
                peer.send(
                    json!({"id": request["id"], "event": "subscribe", "arg": request["args"][0]}),
                );
                if number == 0 {
                    peer.send_all(&[
                        trades([3, 6]).to_string(),
                        json!({"event": "notice", "code": "64008"}).to_string(),
                    ]);
                }
            }
        }
    });
    let desk = Desk::new();
    let daemon = configured(&desk, &feed("okx", "a-usdt,A-USD", &url, ""), "");
    daemon.reaches("ticks_total", "", 4.0);
    let counts = [
        ("feed_missed_trades_total", ""),
        ("ticks_dropped_total", "unreadable"),
        ("feed_reconnects_total", ""),
    ];
    assert_eq!(counts.map(|(name, label)| daemon.metric(name, label).unwrap()), [0.0, 0.0, 1.0]);
    daemon.gets_ready();
}

#[test]
fn hyperliquids_old_trades_are_skipped_and_a_coin_that_it_hangs_up_on_is_left_out() {
    let url = venue(|_, mut peer| {
        peer.send("Websocket connection established.");
        while let request @ Value::Object(_) = peer.request() {
            let coin = &request["subscription"]["coin"];
            let trades = |coin: &Value, tid| json!({"channel": "trades", "data": [{"coin": coin, "px": "9.5", "time": TIME, "tid": tid}]});
            match coin.as_str() {
                None => peer.send_all(&[json!({"channel": "pong"}), trades(&"kPEPE".into(), 2)].map(|it| it.to_string())),
                Some("GONE") => return peer.close(),
                Some("FOO") => peer.send(json!({"channel": "error", "data": format!("Invalid subscription {}", request["subscription"])})),
                Some(name) => {
                    assert!(["kPEPE", "BTC"].contains(&name));
                    peer.send(json!({"channel": "subscriptionResponse", "data": request}));
                    peer.send(trades(coin, 1));
                }
            }
        }
    });
    let desk = Desk::new();
    let daemon = configured(&desk, &feed("hyperliquid", "kPEPE,FOO,GONE,btc", &url, ""), "");
    daemon.logs("hangs up when it is asked for GONE");
    daemon.gets_ready();
    daemon.reaches("ticks_total", "", 1.0);
    daemon.reaches("feed_faults_total", "refused_symbol", 2.0);
    assert_eq!(
        ["skipped", "unreadable"].map(|it| daemon.metric("ticks_dropped_total", it).unwrap()),
        [5.0, 0.0]
    );
}

#[test]
fn a_hyperliquid_that_hangs_up_on_everything_costs_no_coin() {
    let url = venue(|_, mut peer| {
        peer.request();
        peer.close();
    });
    let desk = Desk::new();
    let daemon = configured(&desk, &feed("hyperliquid", "BTC,ETH", &url, ""), "");
    daemon.reaches("feed_faults_total", "disconnect", 3.0);
    assert_eq!(daemon.metric("feed_faults_total", "refused_symbol"), Some(0.0));
}

#[test]
fn more_coins_than_hyperliquid_allows_are_refused() {
    let coins = Vec::from_iter((0..1001).map(|number| format!("C{number}")));
    let config = feed("hyperliquid", &coins.join(","), "ws://127.0.0.1:1", "");
    Desk::new().write("c.toml", config).run("check c.toml").ends(2, "1000");
}
