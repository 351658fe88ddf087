//! Databento's gateway, played with its own encoder.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use dbn::encode::DbnEncoder;
use dbn::{
    ErrorCode, ErrorMsg, RecordHeader, SType, StatusMsg, SymbolMappingMsg, SystemMsg, TradeMsg,
    rtype,
};

use super::bar_server::{price_at, start_of, this_minute};
use super::rig::*;
use crate::support::*;

/// The digest of the challenge and the key, as in Databento's own example of a login.
const LOGIN: &str = "auth=c9349910dd5c81f8c3467a6cf8b5a8045748b67bb63f8413501fc4542a44940b-TEST1|dataset=GLBX.MDP3|";

fn nanos(second: u64) -> u64 {
    instant(second as f64).as_nanosecond() as u64
}

/// Gives the subscriptions, if `verdict` lets the client in.
fn greet(stream: &mut TcpStream, verdict: &str) -> Vec<String> {
    let mut lines = BufReader::new(stream.try_clone().unwrap()).lines().map_while(Result::ok);
    stream.write_all(b"lsg_version=0.0.0\ncram=abc123\n").unwrap();
    assert!(lines.next().unwrap().starts_with(LOGIN));
    writeln!(stream, "{verdict}").unwrap();
    let subscriptions = lines.take_while(|line| line != "start_session").collect();
    let metadata =
        dbn::Metadata::builder().dataset("GLBX.MDP3").schema(None).start(0).stype_in(None);
    _ = DbnEncoder::new(stream, &metadata.stype_out(SType::InstrumentId).build());
    subscriptions
}

fn mapping(number: u32, symbol: &str) -> Vec<u8> {
    let record =
        SymbolMappingMsg::new(number, 0, SType::Continuous, symbol, SType::RawSymbol, "ESU4", 0, 0);
    record.unwrap().as_ref().to_vec()
}

fn trades(number: u32, seconds: std::ops::Range<u64>, level: f64) -> Vec<u8> {
    let trade = |second| {
        let hd = RecordHeader::new::<TradeMsg>(rtype::MBP_0, 1, number, nanos(second));
        TradeMsg { hd, price: (wiggle(level, second) * 1e9) as i64, ..Default::default() }
            .as_ref()
            .to_vec()
    };
    seconds.flat_map(trade).collect()
}

fn error(code: ErrorCode, text: &str) -> Vec<u8> {
    ErrorMsg::new(0, Some(code), text, true).as_ref().to_vec()
}

#[test]
fn a_roll_a_halt_and_skipped_records_are_gaps() {
    let address = tcp_server(|number, mut stream| {
        let asked = greet(&mut stream, "success=1|session_id=7");
        assert!(
            asked[0].starts_with("schema=trades|stype_in=continuous|symbols=ES.v.0|"),
            "{asked:?}"
        );
        assert!(
            asked[2].starts_with("schema=trades|stype_in=raw_symbol|symbols=ESU4"),
            "{asked:?}"
        );
        let hd = RecordHeader::new::<StatusMsg>(rtype::STATUS, 1, 8, nanos(400));
        let parts = match number {
            0 => vec![
                error(ErrorCode::SymbolResolutionFailed, "Failed to resolve symbol 2/2: NOPE"),
                [mapping(7, "ES.v.0"), mapping(7, "ESU4"), trades(7, 0..200, 5500.0)].concat(),
            ],
            _ => vec![
                [mapping(8, "ES.v.0"), mapping(7, "ESU4"), trades(8, 210..400, 5600.0)].concat(),
                StatusMsg { hd, action: 8, ..Default::default() }.as_ref().to_vec(),
                trades(8, 410..500, 5600.0),
                error(ErrorCode::SkippedRecordsAfterSlowReading, "skipped"),
                trades(8, 510..600, 5600.0),
                SystemMsg::heartbeat(nanos(600)).as_ref().to_vec(),
            ],
        };
        // No write ends with a record.
        parts.concat().chunks(1001).for_each(|part| stream.write_all(part).unwrap());
        if number > 0 {
            _ = stream.read(&mut [0]);
        }
    });
    let desk = Desk::new();
    let daemon = configured(
        &desk,
        &feed("databento", "ES.v.0,esu4,NOPE", &format!("tcp://{address}"), ""),
        "",
    );
    daemon.reaches("ticks_total", "", 770.0);
    let ran = daemon.stop().ends(0, "Failed to resolve symbol 2/2: NOPE");
    let gaps = ran.events("gap");
    assert_eq!(
        gaps.iter().map(|gap| &gap["cause"]).collect::<Vec<_>>(),
        ["roll", "halt", "outage"]
    );
    assert_eq!(gaps[0]["time"], "2024-07-10T10:03:30-05:00");
    assert!(
        ran.events("jump").is_empty()
            && ran.events("shock").is_empty()
            && !ran.stderr.contains("TEST1")
    );
}

#[test]
fn a_wrong_key_is_final_and_a_hang_up_or_a_full_gateway_is_not() {
    let address = tcp_server(|number, mut stream| match number {
        0 => {}
        1 => _ = greet(&mut stream, "success=0|error=User has reached their open connection limit"),
        _ => _ = greet(&mut stream, "success=0|error=Authentication failed."),
    });
    let (desk, url) = (Desk::new(), format!("tcp://{address}"));
    let run =
        |symbols, more| configured(&desk, &feed("databento", symbols, &url, more), "").ended();
    assert_eq!(
        run("ESU4", "")
            .ends(1, "Databento says: Authentication failed.")
            .stderr
            .matches("trying again")
            .count(),
        2
    );
    run("ES.FUT", "").ends(2, "many contracts and spreads");
    run("ESU4", "dataset = 'a/b'").ends(2, "named as in GLBX.MDP3");
    desk.write("c.toml", feed("databento", "AAPL", &url, "dataset = 'equs.mini'"));
    assert!(desk.run("check c.toml").ok().stdout.contains("America/New_York"));
}

#[test]
fn the_gateways_replay_fills_what_a_restart_has_missed() {
    let (desk, now) = (Desk::new(), this_minute());
    let address = tcp_server(move |_, mut stream| {
        let asked = greet(&mut stream, "success=1|session_id=7").remove(0);
        if asked.starts_with("schema=ohlcv-1m|stype_in=continuous|symbols=ES.v.0|")
            && asked.contains("|start=0")
        {
            for minute in now - 1400..now {
                let hd = RecordHeader::new::<dbn::OhlcvMsg>(
                    rtype::OHLCV_1M,
                    1,
                    7,
                    minute as u64 * 60_000_000_000,
                );
                let [open, close] =
                    [minute, minute + 1].map(|it| (1e9 * price_at(it, now - 30)) as i64);
                stream
                    .write_all(
                        dbn::OhlcvMsg { hd, open, high: 0, low: 0, close, volume: 1 }.as_ref(),
                    )
                    .unwrap();
            }
            stream
                .write_all(
                    SystemMsg::new(0, Some(dbn::SystemCode::ReplayCompleted), "done")
                        .unwrap()
                        .as_ref(),
                )
                .unwrap();
        }
        _ = stream.read(&mut [0]);
    });
    let rows = (now - 600..now - 100)
        .map(|it| format!("{},ES.v.0,{}\n", start_of(it), price_at(it + 1, now)));
    desk.write("bars.csv", format!("time,symbol,close\n{}", rows.collect::<String>()))
        .run("replay bars.csv --state s.db")
        .ok();
    let (url, more) =
        (format!("tcp://{address}"), format!("calendar = '24x7'\nhistory_url = 'tcp://{address}'"));
    let daemon = configured(&desk, &feed("databento", "ES.v.0", &url, &more), "");
    daemon.logs("fetched 100 minute bars");
    let crash =
        eventually(|| daemon.events("jump").into_iter().find(|it| number(&it["return"]) < -0.09));
    assert_eq!(
        (crash["time"].as_str().unwrap().parse().ok(), &crash["late"]),
        (Some(start_of(now - 29)), &true.into())
    );
}

#[test]
fn a_roll_while_the_daemon_was_stopped_is_a_gap_and_no_shock() {
    let address = tcp_server(|number, mut stream| {
        greet(&mut stream, "success=1|session_id=7");
        let (contract, from) = ([7, 7, 8][number], 300 * number as u64);
        let level = 100.0 * f64::from(contract);
        stream
            .write_all(
                &[mapping(contract, "ES.v.0"), trades(contract, from..from + 200, level)].concat(),
            )
            .unwrap();
        _ = stream.read(&mut [0]);
    });
    let (desk, config) =
        (Desk::new(), feed("databento", "ES.v.0", &format!("tcp://{address}"), ""));
    let runs = [0; 3].map(|_| {
        let daemon = configured(&desk, &config, "");
        daemon.reaches("ticks_total", "", 200.0);
        daemon.stop()
    });
    assert_eq!([1, 2].map(|run| runs[run].events("gap")[0]["cause"].clone()), ["restart", "roll"]);
    assert!(runs[2].events("shock").is_empty());
}
