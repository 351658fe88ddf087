//! A feed that misbehaves: the daemon goes on, and the metrics show each fault.

use std::time::Duration;

use serde_json::json;

use super::rig::*;
use crate::support::*;

fn watching(desk: &Desk, url: &str) -> Daemon {
    desk.write("jw.toml", format!("[[feeds]]\nkind = 'coinbase'\nsymbols = ['A-USD', 'B-USD']\nurl = '{url}'\ntimeout = '3s'\n"));
    Daemon::start(desk, "run --config jw.toml")
}

/// Sends heartbeats from this second on, as the venue does on a quiet market.
fn beat(peer: &mut Peer<std::net::TcpStream>, from: u64) {
    for second in from..from + 100 {
        peer.send(
            json!({"type": "heartbeat", "product_id": "A-USD", "time": instant(second as f64)}),
        );
        std::thread::sleep(Duration::from_millis(200));
    }
}

#[test]
fn a_move_while_the_feed_was_lost_is_a_gap_however_it_was_lost() {
    let url = venue(|number, mut peer| {
        peer.request();
        let from = 1200 * number as u64;
        peer.send_all(&coinbase_trades(from..from + 600, 100.0 + 3.0 * number as f64));
        match number {
            0 => peer.close(),
            1 => std::thread::sleep(Duration::from_secs(30)),
            2 => {
                peer.send("x".repeat(5 << 20));
                peer.idle();
            }
            _ => beat(&mut peer, from + 600),
        }
    });
    let desk = Desk::new();
    let daemon = watching(&desk, &url);
    daemon.reaches("ticks_total", "", 2400.0);
    assert_eq!(
        ["disconnect", "silence", "oversized_frame"]
            .map(|fault| daemon.metric("feed_faults_total", fault)),
        [Some(1.0); 3]
    );
    assert_eq!(
        ["feed_reconnects_total", "large_gaps_total", "feed_up"]
            .map(|name| daemon.metric(name, "")),
        [3.0, 3.0, 1.0].map(Some)
    );
    let ran = daemon.stop();
    assert!(
        ran.events("jump").is_empty()
            && ran.events("burst").is_empty()
            && ran.events("warning").is_empty()
    );
    assert_eq!(
        ran.events("gap").iter().map(|gap| &gap["cause"]).collect::<Vec<_>>(),
        ["outage"; 3]
    );
    assert_close(&ran.events("gap")[0]["return"], 1.03f64.ln(), 0.01);
}

#[test]
fn garbage_duplicates_and_bad_stamps_are_counted_and_harm_nothing() {
    let url = venue(|_, mut peer| {
        peer.request();
        peer.send_all(&coinbase_trades(0..600, 100.0));
        peer.send_all(&["{\"type\":\"mat".to_owned(), "\u{0}".to_owned(), "[".repeat(100_000)]);
        peer.send_all(&coinbase_trades(590..600, 100.0));
        peer.send(coinbase_trade("B-USD", 1, 365.0 * 86_400.0, 5.0));
        peer.send_all(&coinbase_trades(600..610, 100.0));
        peer.send(coinbase_trade("B-USD", 2, 30.0, 5.0));
        peer.send(coinbase_trade("B-USD", 3, 609.0, -5.0));
        peer.send_all(
            &[coinbase_trades(610..630, 100.0), coinbase_trades(630..640, 101.0)].concat(),
        );
        beat(&mut peer, 640);
    });
    let desk = Desk::new();
    let daemon = watching(&desk, &url);
    // No trade comes after the bar's end, so only the clock can close it.
    assert_eq!(daemon.first("jump")["time"], "2024-07-10T15:11:00+00:00");
    daemon.reaches("ticks_total", "", 640.0);
    for (reason, count) in [
        ("unreadable", 3.0),
        ("duplicate", 10.0),
        ("wild_time", 1.0),
        ("late", 1.0),
        ("bad_price", 1.0),
    ] {
        daemon.reaches("ticks_dropped_total", reason, count);
    }
    assert_eq!(daemon.metric("jumps_total", "direction=\"up\",symbol=\"A-USD\""), Some(1.0));
    assert_eq!(daemon.metric("jumps_total", "B-USD"), Some(0.0));
    assert_eq!(
        (daemon.metric("feed_reconnects_total", ""), daemon.events("gap").len()),
        (Some(0.0), 0)
    );
}

#[test]
fn pongs_alone_close_a_quiet_bar_and_its_day() {
    // The last five minutes before midnight, with a move just before it.
    let trade = |second: u64| {
        let price = wiggle(if second < 32_390 { 100.0 } else { 101.0 }, second).to_string();
        json!({"e": "trade", "s": "AUSDT", "t": second, "p": price, "T": instant(second as f64).as_millisecond()}).to_string()
    };
    let desk = Desk::new();
    let daemon = Daemon::start(
        &desk,
        &format!(
            "run --feed binance --symbols AUSDT --url {}",
            playing((32_100..32_400).map(trade).collect())
        ),
    );
    let day = daemon.first("day");
    assert_eq!(
        (&day["date"], &day["jumps"], &day["ticks"]),
        (&"2024-07-10".into(), &1.into(), &300.into())
    );
    assert_eq!(daemon.metric("day_verdict", "verdict=\"jump\""), Some(1.0));
    assert_eq!(daemon.metric("day_p_value", "tricity"), None);
}

#[test]
fn missing_trades_are_a_gap_only_if_they_span_five_seconds() {
    let frames = [
        coinbase_trades(0..600, 100.0),
        coinbase_trades(603..900, 101.0),
        coinbase_trades(930..1000, 103.0),
    ]
    .concat();
    let desk = Desk::new();
    let daemon = Daemon::start(
        &desk,
        &format!("run --feed coinbase --symbols A-USD --url {}", playing(frames)),
    );
    daemon.reaches("ticks_total", "", 967.0);
    assert_eq!(daemon.metric("feed_missed_trades_total", ""), Some(33.0));
    let ran = daemon.stop();
    let times = |kind| {
        ran.events(kind)
            .iter()
            .map(|event| event["time"].as_str().unwrap()[11..19].to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!([times("jump"), times("gap")], [["15:11:00"], ["15:15:30"]]);
}

#[test]
fn a_reopening_after_a_halt_is_a_gap() {
    let halt =
        json!({"type": "status", "products": [{"id": "A-USD", "status": "offline"}]}).to_string();
    let after =
        (0..100).map(|n| coinbase_trade("A-USD", 600 + n, 900.0 + n as f64, wiggle(105.0, n)));
    let frames = coinbase_trades(0..600, 100.0).into_iter().chain([halt]).chain(after).collect();
    let desk = Desk::new();
    let daemon = Daemon::start(
        &desk,
        &format!("run --feed coinbase --symbols A-USD --url {}", playing(frames)),
    );
    daemon.reaches("ticks_total", "", 700.0);
    let ran = daemon.stop();
    assert_eq!((&ran.events("gap")[0]["cause"], ran.events("jump").len()), (&"halt".into(), 0));
}
