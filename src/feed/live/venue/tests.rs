use std::sync::Arc;

use proptest::prelude::*;

use super::bare::spec;
use super::*;
use crate::feed::live::{Feed, Price};
use crate::market::at;
use crate::metrics::Metrics;

pub fn feed(name: &str) -> Arc<Feed> {
    Arc::new(Feed::new(
        spec(name, Price::Trade),
        Metrics::new(0).feed(name),
        Default::default(),
        Arc::new(std::collections::HashMap::new()),
        None,
    ))
}

/// What the frames say, a few words to each thing said.
fn said_by(spec: &FeedSpec, frames: &[&str]) -> Vec<String> {
    let (mut venue, mut all) = ((spec.kind.decoder)(spec), Vec::new());
    let mut listener = |said: Said<'_>| {
        all.push(match said {
            Said::Market(Market::Tick { symbol, time, body, .. }) => {
                let time = time.map_or("now".to_owned(), |time| {
                    time.since(at("2024-07-10T15:00:00Z")).to_string()
                });
                match body {
                    TickBody::Trade { price, standing } => {
                        format!("{symbol} {time} {price} {standing:?}")
                    }
                    TickBody::Bar { .. } => unreachable!(),
                    TickBody::Quote { bid, ask, eligible, .. } => {
                        format!("{symbol} {time} {bid}/{ask} {eligible}")
                    }
                }
            }
            Said::Market(Market::OldTrade { id, .. }) => format!("old {id}"),
            Said::Market(Market::Malformed { .. } | Market::NoRow) => return,
            Said::Market(news) => format!("{news:?}"),
            Said::Control(Control::End(End::Fatal(words))) => format!("fatal: {words}"),
            Said::Control(Control::End(End::Lost { wait, .. })) => format!("reconnect {wait:?}"),
            Said::Control(Control::Refused { symbol, .. }) => format!("refused {symbol}"),
            Said::Control(control) => format!("{control:?}"),
            Said::Unreadable(_) => "unreadable".to_owned(),
        });
    };
    frames.iter().for_each(|frame| venue.decode(frame.as_bytes(), &mut listener));
    all
}

fn said(name: &str, price: Price, frames: &[&str]) -> Vec<String> {
    said_by(&spec(name, price), frames)
}

#[test]
fn coinbase_mids_skip_the_first_ticker_and_survive_its_bad_times() {
    let ticker = |time: &str| {
        format!(r#"{{"type":"ticker","product_id":"A","best_bid":"1.5","best_ask":"2"{time}}}"#)
    };
    let frames = [
        r#","time":"2024-07-10T14:00:00Z""#,
        r#","time":"2024-07-10T15:00:00.000001Z""#,
        r#","time":"0001-01-01T00:00:00Z""#,
        "",
    ]
    .map(ticker);
    let frames = frames.each_ref().map(String::as_str);
    assert_eq!(
        said("coinbase", Price::Mid, &frames),
        ["Skipped", "A 1000 1.5/2 true", "A now 1.5/2 true", "A now 1.5/2 true"]
    );
    assert_eq!(said("coinbase", Price::Trade, &frames), ["Skipped"; 4]);
}

#[test]
fn coinbase_errors_and_halts_are_told_apart() {
    let frames = [
        r#"{"type":"error","message":"Failed to subscribe","reason":"FOO-USD is not a valid product"}"#,
        r#"{"type":"error","message":"ErrSlowConsume"}"#,
        r#"{"type":"status","products":[{"id":"A","status":"online"},{"id":"B","status":"online","cancel_only":true}]}"#,
        r#"{"type":"news","price":[1],"time":7}"#,
        r#"{"type":"match","product_id":"A","price":"x","time":"2024-07-10T15:00:00Z"}"#,
    ];
    assert_eq!(
        said("coinbase", Price::Trade, &frames),
        ["refused FOO-USD", "reconnect 0ns", "Halt(Some(\"B\"))", "unreadable"]
    );
}

#[test]
fn binance_is_read_wrapped_or_bare() {
    let frames = [
        r#"{"e":"trade","s":"A","t":1,"p":"0.00000169","T":1720623600001}"#,
        r#"{"stream":"a@aggTrade","data":{"e":"aggTrade","s":"A","a":2,"p":"2","T":1720623600000001}}"#,
        r#"{"u":8,"s":"A","b":"1","B":"9","a":"2","A":"9"}"#,
        r#"{"result":null,"id":1}"#,
        r#"{"stream":"!serverShutdown","data":{"e":"serverShutdown","E":1}}"#,
        r#"{"error":{"code":2,"msg":"Invalid request"},"id":1}"#,
    ];
    let ends = ["reconnect 0ns", "fatal: Binance says: Invalid request (code 2)"];
    assert_eq!(
        said("binance", Price::Trade, &frames),
        [&["A 1000000 0.00000169 Regular", "A 1000 2 Regular", "Skipped"][..], &ends].concat()
    );
    assert_eq!(said("binance", Price::Mid, &frames)[..3], ["Skipped", "Skipped", "A now 1/2 true"]);
}

#[test]
fn a_kraken_snapshot_is_no_new_trade() {
    let frames = [
        r#"{"channel":"trade","type":"snapshot","data":[{"symbol":"A","price":1,"trade_id":4,"timestamp":"2024-07-10T15:00:00Z"}]}"#,
        r#"{"channel":"trade","type":"update","data":[{"symbol":"A\/B","price":1.69e-6,"trade_id":5,"timestamp":"2024-07-10T15:00:00Z"}]}"#,
        r#"{"channel":"status","type":"update","data":[{"system":"maintenance"}]}"#,
        r#"{"channel":"ticker","type":"update","data":[{"symbol":"A","bid":1,"ask":2}]}"#,
    ];
    assert_eq!(
        said("kraken", Price::Trade, &frames),
        ["old 4", "A/B 0 0.00000169 Regular", "Halt(None)", "Skipped"]
    );
    assert_eq!(said("kraken", Price::Mid, &frames[3..]), ["A now 1/2 true"]);
}

#[test]
fn alpaca_filters_on_conditions_and_reads_each_type_by_its_own_fields() {
    let frames = [
        r#"[{"T":"t","S":"A","i":6,"x":"K","p":2,"c":[" ","I"],"t":"2024-07-10T15:00:00.000000001Z"},
        {"T":"t","S":"A","i":7,"x":"D","p":2,"c":["@","I"],"t":"2024-07-10T15:00:00Z"},
        {"T":"b","S":"A","c":2.5},{"T":"l","S":"A","i":"B"},{"T":"t","S":"A"},{"T":"x","S":"A","p":2},
        {"T":"s","S":"A","sc":"H"},{"T":"s","S":"A","sc":"7"},{"T":"error","code":403},{"T":"error","code":407},
        {"T":"q","S":"A","bp":0,"ap":2,"c":["L"],"t":"2024-07-10T15:00:00Z"}]"#,
    ];
    let expected = [
        "A 1 2 Regular",
        "A 0 2 Irregular",
        "unreadable",
        "Skipped",
        "Halt(Some(\"A\"))",
        "reconnect 0ns",
        "Skipped",
    ];
    assert_eq!(said("alpaca", Price::Trade, &frames), expected);
    assert_eq!(said("alpaca", Price::Mid, &frames).last().unwrap(), "A 0 0/2 false");
}

#[test]
fn massive_maps_its_condition_ids() {
    let frames = [
        r#"[{"ev":"T","sym":"A","x":12,"p":2,"c":[14,37,41],"t":1720623600000},{"ev":"T","sym":"A","p":2,"c":[18],"t":1720623600000},
        {"ev":"T","sym":"A","p":2,"c":[12],"t":1720623600000},{"ev":"Q","sym":"A","c":43,"i":[604]},{"ev":"LULD","T":"A"},
        {"ev":"Q","sym":"A","bp":1,"ap":2,"t":1720623600000},{"ev":"status","status":"max_connections"}]"#,
    ];
    let expected = [
        "A 0 2 Regular",
        "A 0 2 Reopening",
        "A 0 2 Irregular",
        "Halt(Some(\"A\"))",
        "Skipped",
        "reconnect 30s",
    ];
    assert_eq!(said("massive", Price::Trade, &frames), expected);
    assert_eq!(said("massive", Price::Mid, &frames)[4], "A 0 1/2 true");
}

#[test]
fn a_mapping_finds_fields_in_the_tick_and_then_in_the_message() {
    let mut spec = spec("json", Price::Trade);
    let [items, symbol, time, price] = ["data", "arg.pair", "1", "0"].map(String::from);
    let only = [("arg.channel".to_owned(), "trades".to_owned())].into();
    let subscribe = vec![r#"{"all":{symbols}}"#.into(), r#"{"one":"t.{symbol}"}"#.into()];
    spec.mapping = Mapping { items, symbol, time, price, only, subscribe, ..spec.mapping };
    let frame = |channel| {
        format!(
            r#"{{"arg":{{"pair":"A","channel":"{channel}"}},"data":[["2.5",1720623600.5],[3,"?"]]}}"#
        )
    };
    assert_eq!(
        said_by(&spec, &[&frame("trades"), &frame("book"), "{}"]),
        ["A 500000000 2.5 Regular", "unreadable", "Skipped", "Skipped"]
    );
    let requests = (spec.kind.decoder)(&spec).requests(true, &["A".into(), "\"".into()]);
    assert_eq!(requests, [r#"{"all":["A","\""]}"#, r#"{"one":"t.A"}"#, r#"{"one":"t.\""}"#]);
}

#[test]
fn lines_are_csv_under_any_header_or_json() {
    let frames = [
        "2024-07-10T15:00:00Z,A,1\n\nnonsense\n{\"time\":1720623600000,\"symbol\":\"B\",\"price\":2}\nPrice;Ticker;Time\n3,5;C;1720623600\n",
    ];
    assert_eq!(
        said("stdin", Price::Trade, &frames),
        ["A 0 1 Regular", "unreadable", "B 0 2 Regular", "C 0 3.5 Regular"]
    );
}

proptest! {
    #![proptest_config(crate::testing::seeded(256))]

    #[test]
    fn a_frame_that_is_cut_short_is_unreadable_and_nothing_else(
        (name, frame) in prop::sample::select(vec![
            ("coinbase", include_str!("../../../../tests/cases/coinbase-resubscribe.jsonl")),
            ("kraken", include_str!("../../../../tests/cases/kraken-refusal-and-batch.jsonl")),
            ("massive", include_str!("../../../../tests/cases/massive-contingent.jsonl")),
        ]),
        cut: prop::sample::Index,
    ) {
        let frame = frame.lines().last().unwrap();
        prop_assert_eq!(said(name, Price::Trade, &[&frame[..cut.index(frame.len())]]), ["unreadable"]);
    }
}
