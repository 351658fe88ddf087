//! A feed or a sink that stops working is news.

use std::io::{Read, Write};
use std::sync::atomic::Ordering;
use std::sync::{Mutex, mpsc};

use serde_json::json;

use super::receiver::Receiver;
use super::rig::*;
use crate::support::*;

#[test]
fn a_connection_that_only_answers_pings_is_silent_until_it_ticks() {
    let (resume, wait) = mpsc::channel::<()>();
    let wait = Mutex::new(wait);
    let url = venue(move |_, mut peer| {
        peer.request();
        peer.send_all(&coinbase_trades(0..3, 100.0));
        _ = wait.lock().unwrap().recv();
        for frame in coinbase_trades(3..600, 100.0) {
            peer.send(frame);
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
    });
    let (desk, pager, jumps_only) = (Desk::new(), Receiver::healthy(), Receiver::healthy());
    let config = feed("coinbase", "A-USD", &url, "stale_after = '2s'\ntimeout = '1m'")
        + &pager.sink("pagerduty", "token_env = 'MASSIVE_API_KEY'\nsymbols = ['B*']")
        + &jumps_only.sink("webhook", "");
    let daemon = configured(&desk, &config, "--record rec");
    assert_eq!(daemon.first("status")["reason"], "no tick for over 2s in an open market");
    eventually(|| daemon.get("/readyz").1.starts_with("silent: coinbase").then_some(()));
    daemon.reaches("feed_silent", "", 1.0);
    assert!(daemon.metric("feed_last_tick_age_seconds", "coinbase").unwrap() > 1.5);

    drop(resume);
    daemon.gets_ready();
    let pages = pager.takes(2);
    eventually(|| (daemon.states().len() > 1).then_some(()));
    assert_eq!(daemon.states(), ["feed coinbase silent", "feed coinbase up"]);
    let said = pages.iter().map(|it| json!([it.body["event_action"], it.body["dedup_key"]]));
    assert!(said.eq(["trigger", "resolve"].map(|action| json!([action, "status/feed/coinbase"]))));
    daemon.stop();
    assert!(
        jumps_only.bodies().is_empty() && desk.run("replay rec --json").events("status").is_empty()
    );
    assert_eq!(desk.run("history --state s.db --type status").ok().lines().len(), 2);
}

#[test]
fn a_market_that_is_shut_by_the_feeds_own_clock_is_not_silent() {
    let (desk, url) = (Desk::new(), playing(coinbase_trades(0..3, 100.0)));
    let config = [("open", "nyse"), ("shut", "tokyo")].map(|(name, calendar)| {
        feed(
            "coinbase",
            "A-USD",
            &url,
            &format!(
                "name = '{name}'\nprefix = '{name}'\ncalendar = '{calendar}'\nstale_after = '2s'"
            ),
        )
    });
    let daemon = configured(&desk, &config.concat(), "");
    eventually(|| daemon.metric("feed_last_tick_age_seconds", "shut").filter(|age| *age > 6.0));
    assert_eq!(daemon.states(), ["feed open silent"]);
}

#[test]
fn a_403_ends_a_feed_only_before_it_has_worked_and_a_restart_says_that_it_works_again() {
    let address = tcp_server(|number, mut stream| {
        if number % 2 == 0 {
            assert!(stream.read(&mut [0; 4096]).unwrap() > 0);
            return write!(
                stream,
                "HTTP/1.1 403 Forbidden\r\nRetry-After: 1\r\nContent-Length: 0\r\n\r\n"
            )
            .unwrap();
        }
        let mut peer = Peer::accept(stream);
        peer.request();
        peer.send_all(&coinbase_trades(10 * number as u64..10 * number as u64 + 3, 100.0));
        std::thread::sleep(std::time::Duration::from_secs(1));
        if number == 1 { peer.close() } else { peer.idle() }
    });
    let (desk, pager) = (Desk::new(), Receiver::healthy());
    let config = feed("coinbase", "A-USD", &format!("ws://{address}"), "")
        + &pager.sink("webhook", "min_days = 20");
    configured(&desk, &config, "").ended().ends(1, "403");
    assert!(
        pager.takes(1)[0].body["state"] == "down"
            && pager.bodies()[0]["reason"].to_string().contains("403")
    );
    let daemon = configured(&desk, &config, "");
    daemon.reaches("ticks_total", "", 6.0);
    assert_eq!(
        (daemon.states(), daemon.log().contains("HTTP 403")),
        (vec!["feed coinbase up".to_owned()], true)
    );
}

#[test]
fn a_sink_that_keeps_failing_is_reported_to_the_others() {
    let (desk, (broken, is_up), other) = (Desk::new(), Receiver::switched(), Receiver::healthy());
    let trades = [coinbase_trades(0..1830, 100.0), coinbase_trades(1830..1900, 102.0)].concat();
    let config = feed("coinbase", "A-USD", &playing(trades), "timeout = '1m'")
        + &broken.sink("webhook", "name = 'risk'\nevents = ['jump', 'status']")
        + &other.sink("slack", "events = ['status']");
    let daemon = configured(&desk, &config, "");
    daemon.skips_to_statuses(1);
    assert!(other.takes(1)[0].text.contains("The sink risk is down"));
    is_up.store(true, Ordering::SeqCst);
    assert!(other.takes(2)[1].text.contains("The sink risk works again"));
    assert_eq!(daemon.states(), ["sink risk down", "sink risk up"]);
    assert!(broken.bodies().iter().all(|body| body["type"] == "jump"));
}

#[test]
fn a_restart_does_not_end_a_silence_and_removing_the_feed_does() {
    let (desk, quiet) = (Desk::new(), playing(Vec::new()));
    let config = |more| feed("coinbase", "A-USD", &quiet, more);
    let first = configured(&desk, &config("stale_after = '1s'"), "");
    first.first("status");
    first.stop();
    let second = configured(&desk, &config(""), "");
    eventually(|| second.metric("feed_last_tick_age_seconds", "").filter(|age| *age > 2.0));
    assert!(second.stop().events("status").is_empty());
    let renamed = configured(&desk, &config("name = 'other'"), "");
    assert_eq!(renamed.first("status")["reason"], "it has been removed from the config");
}

#[test]
fn a_silent_connection_is_made_anew() {
    let url = venue(|number, mut peer| {
        peer.request();
        // The first subscription is forgotten after three trades.
        for frame in coinbase_trades(if number == 0 { 0..3 } else { 3..600 }, 100.0) {
            peer.send(frame);
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
        peer.idle();
    });
    let desk = Desk::new();
    let daemon = configured(
        &desk,
        &feed("coinbase", "A-USD", &url, "stale_after = '2s'\ntimeout = '5m'"),
        "",
    );
    eventually(|| (daemon.states() == ["feed coinbase silent", "feed coinbase up"]).then_some(()));
    daemon.reaches("feed_reconnects_total", "", 1.0);
}

#[test]
fn a_feed_that_keeps_reconnecting_is_unsteady_until_it_holds() {
    let url = venue(|number, mut peer| {
        peer.request();
        let first = 10 * number as u64;
        peer.send_all(&coinbase_trades(first..first + 3, 100.0));
        if number < 6 { peer.close() } else { peer.idle() }
    });
    let (desk, pager) = (Desk::new(), Receiver::healthy());
    let config = feed("coinbase", "A-USD", &url, "timeout = '5m'\nstale_after = '0s'")
        + &pager.sink("slack", "");
    let daemon = configured(&desk, &config, "");
    assert!(
        pager.takes(1)[0].text.contains("The feed coinbase is unsteady: its connection was lost")
    );
    daemon.reaches("feed_unsteady", "", 1.0);
    daemon.reaches("ticks_total", "", 21.0);
    daemon.skips_to_statuses(2);
    assert_eq!(daemon.states(), ["feed coinbase unsteady", "feed coinbase up"]);
}

#[test]
fn symbols_that_stop_are_one_incident_which_outlasts_a_restart() {
    let (desk, pager) = (Desk::new(), Receiver::healthy());
    let config = "[[feeds]]\nkind = 'stdin'\nsymbols = 'A,B,C,D'\n".to_owned()
        + &pager.sink("pagerduty", "token_env = 'MASSIVE_API_KEY'");
    // A few minutes at a time, as the feed's clock moves only between two reads.
    let play = |daemon: &mut Daemon, symbols: &[&str], seconds: std::ops::Range<u64>| {
        for start in seconds.step_by(100) {
            let ticks = daemon.metric("ticks_total", "").unwrap_or(0.0);
            daemon.write(&rows(symbols, start..start + 100, 100.0));
            daemon.reaches("ticks_total", "", ticks + 100.0 * symbols.len() as f64);
        }
    };
    let mut daemon = configured(&desk, &config, "");
    daemon.write(&rows(&["A", "B", "C", "D"], 0..1200, 100.0));
    daemon.reaches("ticks_total", "", 4800.0);
    play(&mut daemon, &["A", "D"], 1200..1800);
    let page = &pager.takes(1)[0].body;
    assert!(
        page["payload"]["summary"].as_str().unwrap().starts_with("2 symbols are silent"),
        "{page}"
    );
    daemon.reaches("silent_symbols", "", 2.0);
    daemon.stop();

    let mut daemon = configured(&desk, &config, "");
    play(&mut daemon, &["A", "D"], 1800..2400);
    daemon.reaches("silent_symbols", "", 2.0);
    play(&mut daemon, &["A", "B", "D"], 2400..2600);
    play(&mut daemon, &["A", "B", "C", "D"], 2600..2800);
    let pages = pager.takes(2);
    assert_eq!(daemon.stop().events("status").len(), 2);
    assert!(
        pages[1].body["event_action"] == "resolve"
            && pages[1].body["dedup_key"] == page["dedup_key"]
    );
}
