//! Each venue's handshake, and the faults that users of other tools have met there.

use std::io::{Read, Write};
use std::process::Command;
use std::sync::{Arc, mpsc};
use std::time::Instant;

use serde_json::json;

use super::rig::*;
use crate::support::*;

const KEYS: [(&str, &str); 3] = [
    ("APCA_API_KEY_ID", "key-1234"),
    ("APCA_API_SECRET_KEY", "hush-5678"),
    ("POLYGON_API_KEY", "hush-9012"),
];

fn with_keys(desk: &Desk, arguments: &str) -> Daemon {
    Daemon::start_with(desk, arguments, Command::new(env!("CARGO_BIN_EXE_jumpwatch")), &KEYS)
}

fn case(name: &str) -> Vec<String> {
    lines_of(fixture(&format!("tests/cases/{name}.jsonl")))
}

#[test]
fn massive_prints_that_set_no_price_are_dropped_and_counted() {
    for (name, price) in [("massive-contingent", 80.21), ("massive-late-report", 33.5)] {
        let url = venue(move |_, mut peer| {
            assert_eq!(peer.request(), json!({"action": "auth", "params": "hush-9012"}));
            peer.send(json!([{"ev": "status", "status": "auth_success"}]));
            assert_eq!(peer.request(), json!({"action": "subscribe", "params": "T.XYZ"}));
            peer.send_all(&case(name));
            peer.idle();
        });
        let desk = Desk::new();
        let daemon =
            with_keys(&desk, &format!("run --feed polygon --symbols XYZ --url {url} --record rec"));
        daemon.reaches("ticks_total", "massive", 2.0);
        daemon.reaches("ticks_dropped_total", "condition", 1.0);
        daemon.stop();
        assert_eq!(recorded_ticks(desk.path("rec"))[2].2, price);
    }
}

#[test]
fn coinbases_last_match_is_no_tick_and_shows_missed_trades() {
    let desk = Desk::new();
    let daemon = Daemon::start(
        &desk,
        &format!(
            "run --feed coinbase --symbols aaa-usd --url {}",
            playing(case("coinbase-resubscribe"))
        ),
    );
    daemon.reaches("ticks_total", "", 3.0);
    daemon.reaches("feed_missed_trades_total", "", 4.0);
}

#[test]
fn coinbase_is_asked_again_without_a_product_that_it_refuses() {
    let url = venue(|_, mut peer| {
        while peer.request()["product_ids"]
            .as_array()
            .is_some_and(|products| products.contains(&"FOO-USD".into()))
        {
            peer.send(json!({"type": "error", "message": "Failed to subscribe", "reason": "FOO-USD is not a valid product"}));
        }
        peer.send_all(&coinbase_trades(0..3, 100.0));
        peer.idle();
    });
    let desk = Desk::new();
    let daemon =
        Daemon::start(&desk, &format!("run --feed coinbase --symbols FOO-USD,A-USD --url {url}"));
    daemon.reaches("ticks_total", "", 3.0);
    assert!(daemon.stop().stderr.contains("FOO-USD is not a valid product"));
    Daemon::start(&desk, &format!("run --feed coinbase --symbols FOO-USD --url {url}"))
        .ended()
        .ends(1, "FOO-USD is not a valid product");
}

#[test]
fn kraken_goes_on_without_a_refused_symbol_and_suggests_its_name() {
    let desk = Desk::new();
    let url = playing(case("kraken-refusal-and-batch"));
    let daemon =
        Daemon::start(&desk, &format!("run --feed kraken --symbols XBT/USD,ETH/USD --url {url}"));
    daemon.reaches("ticks_total", "", 3.0);
    daemon.logs("Currency pair not supported XBT/USD (write BTC/USD for XBT/USD)");
}

#[test]
fn alpaca_is_tried_at_growing_intervals_while_its_slot_is_taken() {
    let (tries, times) = mpsc::channel();
    let url = venue(move |number, mut peer| {
        tries.send(Instant::now()).unwrap();
        peer.send(json!([{"T": "success", "msg": "connected"}]));
        assert_eq!(
            peer.request(),
            json!({"action": "auth", "key": "key-1234", "secret": "hush-5678"})
        );
        if number < 3 {
            peer.send(json!([{"T": "error", "code": 406, "msg": "connection limit exceeded"}]));
        } else {
            peer.send(json!([{"T": "success", "msg": "authenticated"}]));
            assert_eq!(
                peer.request(),
                json!({"action": "subscribe", "trades": ["*"], "statuses": ["*"]})
            );
            let trade = |symbol| json!({"T": "t", "S": symbol, "i": 1, "x": "K", "p": 9.5, "c": ["@"], "t": instant(0.0)});
            peer.send(json!([trade("AA"), trade("AA"), trade("BB")]));
        }
        peer.idle();
    });
    let desk = Desk::new();
    let daemon = with_keys(&desk, &format!("run --feed alpaca --symbols A* --url {url}"));
    daemon.reaches("ticks_total", "", 1.0);
    assert_eq!(
        ["duplicate", "skipped"].map(|reason| daemon.metric("ticks_dropped_total", reason)),
        [Some(1.0); 2]
    );
    let times: Vec<Instant> = times.try_iter().collect();
    let waits = times.windows(2).map(|pair| (pair[1] - pair[0]).as_secs_f64());
    assert!(times.len() == 4 && waits.zip([0.3, 0.75, 1.875]).all(|(wait, least)| wait >= least));
}

#[test]
fn a_wrong_key_is_fatal_in_the_venues_words_and_is_not_shown() {
    let url = venue(|number, mut peer| {
        let secret = peer.request()["secret"].take();
        peer.send(json!([{"T": "error", "code": 402 + 1000 * number, "msg": format!("auth failed for {secret}")}]));
        peer.idle();
    });
    let desk = Desk::new();
    let arguments = format!("run --feed alpaca --symbols AA --url {url}/?token=hush-0");
    let ran = with_keys(&desk, &arguments)
        .ended()
        .ends(1, "Alpaca says: auth failed for \"[secret]\" (error 402)");
    assert!(!ran.stderr.contains("hush"));
    Daemon::start(&desk, &arguments)
        .ended()
        .ends(2, "needs APCA_API_KEY_ID and APCA_API_SECRET_KEY");
}

#[test]
fn a_busy_server_is_tried_again_and_a_blocked_region_is_fatal() {
    let address = tcp_server(|number, mut stream| {
        assert!(stream.read(&mut [0; 4096]).unwrap() > 0);
        let status = if number == 0 {
            "429 Too Many Requests\r\nRetry-After: 1"
        } else {
            "451 Unavailable For Legal Reasons"
        };
        write!(stream, "HTTP/1.1 {status}\r\nContent-Length: 0\r\n\r\n").unwrap();
    });
    let desk = Desk::new();
    let ran =
        Daemon::start(&desk, &format!("run --feed binance --symbols BTCUSDT --url ws://{address}"))
            .ended();
    ran.ends(1, "HTTP 429 Too Many Requests; trying again in 1.0s")
        .ends(1, "this region is blocked; pass --url");
}

#[test]
fn many_binance_symbols_are_split_over_connections() {
    let (asked, requests) = mpsc::channel();
    let url = venue(move |number, mut peer| {
        while let Some(streams) = peer.request()["params"].as_array() {
            streams.iter().for_each(|stream| {
                asked.send((stream.as_str().unwrap().to_owned(), number)).unwrap()
            });
        }
    });
    let symbols: Vec<String> = (0..1100).map(|number| format!("C{number}USDT")).collect();
    let desk = Desk::new();
    let daemon = Daemon::start(
        &desk,
        &format!("run --feed binance --symbols {} --url {url}", symbols.join(",")),
    );
    let streams: std::collections::HashMap<String, usize> = requests.iter().take(1100).collect();
    assert!(streams.len() == 1100 && streams.contains_key("c1099usdt@trade"));
    assert!(
        [0, 1].iter().all(|connection| streams
            .values()
            .filter(|number| *number == connection)
            .count()
            <= 1024)
    );
    eventually(|| (daemon.api("instruments").as_array().unwrap().len() == 1100).then_some(()));
    let series = daemon
        .get("/metrics")
        .1
        .lines()
        .filter(|line| line.starts_with("jumpwatch_jumps_total{direction=\"up\""))
        .count();
    assert_eq!(series, 500 + 1);
}

#[test]
fn tls_works_with_a_trusted_certificate_and_only_then() {
    let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let key = rustls::pki_types::PrivateKeyDer::Pkcs8(identity.signing_key.serialize_der().into());
    let config = rustls::ServerConfig::builder_with_provider(Arc::new(
        rustls::crypto::aws_lc_rs::default_provider(),
    ))
    .with_safe_default_protocol_versions()
    .unwrap()
    .with_no_client_auth()
    .with_single_cert(vec![identity.cert.der().clone()], key);
    let config = Arc::new(config.unwrap());
    let address = tcp_server(move |_, mut stream| {
        let mut tls = rustls::ServerConnection::new(Arc::clone(&config)).unwrap();
        if tls.complete_io(&mut stream).is_ok() {
            let mut peer = Peer::accept(rustls::StreamOwned::new(tls, stream));
            peer.request();
            peer.send_all(&coinbase_trades(0..3, 100.0));
            peer.idle();
        }
    });
    let desk = Desk::new();
    desk.write("ours.pem", identity.cert.pem()).write(
        "other.pem",
        rcgen::generate_simple_self_signed(["other".to_owned()]).unwrap().cert.pem(),
    );
    let trusting = |file| {
        let arguments =
            format!("run --feed coinbase --symbols A-USD --url wss://{address} --state {file}.db");
        Daemon::start_with(
            &desk,
            &arguments,
            Command::new(env!("CARGO_BIN_EXE_jumpwatch")),
            &[("SSL_CERT_FILE", file)],
        )
    };
    trusting("ours.pem").reaches("ticks_total", "", 3.0);
    trusting("other.pem").logs("invalid peer certificate");
}

#[test]
fn the_json_and_tcp_examples_run_side_by_side() {
    let url = venue(|_, mut peer| {
        assert_eq!(peer.request()["pairs"], json!(["AAA", "BBB"]));
        let frame = json!({"channel": "trades", "pair": "AAA", "data": [{"id": 7, "px": "101.5", "ts": 1_720_623_600_000u64}]});
        peer.send_all(&[frame.to_string(), frame.to_string()]);
        peer.idle();
    });
    let address = tcp_server(|_, mut stream| {
        write!(stream, "2024-07-10 11:00:00,AAA,1\n2024-07-10 11:00:00,CCC,2\n2024-07-10 11:00:01,CCC,2.0\n2024-07-10 11:00:02,CC").unwrap();
        _ = stream.read(&mut [0]);
    });
    let example = |name, url: &str| {
        text_of(fixture(&format!("config/{name}.toml"))).replace("127.0.0.1:9000", url)
    };
    let desk = Desk::new();
    desk.write(
        "both.toml",
        example("json", &url[5..]) + &example("tcp", &address) + "prefix = \"tcp:\"\n",
    );
    let daemon = Daemon::start(&desk, "run --config both.toml");
    daemon.reaches("ticks_total", "in-house", 1.0);
    daemon.reaches("ticks_dropped_total", "duplicate", 1.0);
    daemon.reaches("ticks_total", "tcp", 3.0);
    let instruments = daemon.api("instruments");
    assert_eq!(
        instruments.as_array().unwrap().iter().map(|each| &each["symbol"]).collect::<Vec<_>>(),
        ["AAA", "BBB", "tcp:AAA", "tcp:CCC"]
    );
    assert!(desk.path("home/.local/share/jumpwatch/in-house.db").exists());
}

#[test]
fn alpaca_keeps_its_subscriptions_when_it_refuses_one_more() {
    let (asked, sizes) = mpsc::channel();
    let url = venue(move |number, mut peer| {
        peer.request();
        peer.send(json!([{"T": "success", "msg": "authenticated"}]));
        let mut count = 0;
        while let Some(more) = peer.request()["trades"].as_array().cloned() {
            asked.send((number, more.len())).unwrap();
            count += more.len();
            if count > 2400 {
                peer.send(json!([{"T": "error", "code": 405, "msg": "symbol limit exceeded"}]));
                return peer.close();
            }
            peer.send(json!([{"T": "subscription", "trades": more}]));
        }
    });
    let config = |count: u32| {
        feed("alpaca", &Vec::from_iter((0..count).map(|it| format!("S{it}"))).join(","), &url, "")
    };
    let desk = Desk::new();
    let daemon = configured(&desk, &config(2400), "");
    daemon.gets_ready();
    desk.write("live.toml", config(2401));
    daemon.signal("HUP");
    let sizes: Vec<_> = sizes.iter().take(7).collect();
    assert_eq!(sizes, [(0, 1000), (0, 1000), (0, 400), (0, 1), (1, 1000), (1, 1000), (1, 400)]);
    daemon.reaches("feed_faults_total", "refused_symbol", 1.0);
    daemon.stop();
}

#[test]
fn massive_reads_on_after_an_error_and_drops_quotes_that_are_not_firm() {
    let quote = |id, condition| json!({"ev": "Q", "sym": "A", "bp": 10, "ap": 10.01, "c": condition, "t": 1_720_623_600_000i64, "q": id});
    let status = |status| json!({"ev": "status", "status": status, "message": "words"});
    let frames = [
        status("auth_success"),
        status("success"),
        status("error"),
        quote(1, 1),
        quote(2, 20),
        quote(3, 15),
    ];
    let (desk, url) = (Desk::new(), playing(frames.map(|it| json!([it]).to_string()).into()));
    let daemon = configured(&desk, &feed("massive", "A,B", &url, "price = 'mid'"), "");
    daemon.reaches("ticks_dropped_total", "condition", 2.0);
    daemon.reaches("feed_faults_total", "refused_symbol", 1.0);

    let rows = [1, 20, 15].map(|id| format!("A,10,10.01,{id},1720623600000000000\n")).concat();
    desk.write(
        "quotes.csv",
        format!("ticker,bid_price,ask_price,conditions,sip_timestamp\n{rows}"),
    );
    assert_eq!(desk.run("replay quotes.csv --json").summary()["dropped"]["condition"], 2);
}

#[test]
fn a_tokenised_stock_keeps_its_small_x_at_kraken() {
    let (asked, request) = mpsc::channel();
    let url = venue(move |_, mut peer| asked.send(peer.request()).unwrap_or(()));
    let desk = Desk::new();
    let _daemon = configured(&desk, &feed("kraken", "AAPLx/USD,Eth/usd,avax/usd", &url, ""), "");
    assert_eq!(
        request.recv().unwrap()["params"]["symbol"],
        json!(["AAPLx/USD", "ETH/USD", "AVAX/USD"])
    );
}
