//! Bybit, version 5: <https://bybit-exchange.github.io/docs/v5/intro>.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::json;

use super::wire::{self, Raw};
use super::{Control, Kind, Listener, Said, Venue};
use crate::feed::conditions::regular_unless;
use crate::feed::live::history::{Ask, BarApi, Page, Refusal};
use crate::market::{Nanos, TickBody};

/// Spot takes no more, and one unknown symbol fails them all.
const TOPICS_A_REQUEST: usize = 10;
const TOPIC: &str = "publicTrade.";

pub const KIND: Kind = Kind {
    usual_url: Some("wss://stream.bybit.com"),
    path: "/v5/public/linear",
    example: Some("BTCUSDT"),
    has_quotes: false,
    // A connection takes 21,000 characters of topics.
    symbols_a_connection: 500,
    keep_alive: Some(r#"{"op":"ping"}"#),
    history: Some(BarApi {
        usual_url: "https://api.bybit.com",
        other_hosts: &[],
        bars_a_page: 1000,
        reach: Nanos::MAX,
        // 600 in five seconds, and a ban of ten minutes beyond that.
        pause: |_| 25,
        ask: Ask::Http {
            request: |query| {
                let [first, last] = query.millis().map(|time| time.to_string());
                let category =
                    Some(query.spec.address.market()).filter(|it| ["spot", "inverse"].contains(it));
                let parameters = [
                    ("category", category.unwrap_or("linear")),
                    ("symbol", query.symbol),
                    ("interval", "1"),
                    ("start", &first),
                    ("end", &last),
                    ("limit", "1000"),
                ];
                query.get(&["v5", "market", "kline"], &parameters)
            },
            read: |answer, _| match (
                answer["retCode"].as_i64(),
                format!("Bybit says: {}", answer["retMsg"]),
            ) {
                (Some(0), _) => Page::of(&answer["result"]["list"], [0, 1, 4, 5]),
                (Some(10_006), words) => Err(Refusal::Busy(words, None)),
                // A timeout and an error of the server.
                (Some(10_000 | 10_016), words) => Err(Refusal::ForNow(words)),
                (_, words) => Err(Refusal::ForGood(words)),
            },
        },
    }),
    ..Kind::plain("bybit", |_| Box::<Bybit>::default())
};

#[derive(Default)]
struct Bybit {
    last_id: u64,
    /// The symbols of each subscription, by its id.
    unanswered: BTreeMap<u64, Vec<String>>,
}

/// `{"topic":"publicTrade.BTCUSDT","type":"snapshot","data":[{"T":1783465157897,"s":"BTCUSDT","p":"63541.5","i":"5d1c","BT":false}]}`.
/// Its trades are new ones, though it is called a snapshot.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Frame<'a> {
    topic: Raw<'a>,
    data: Raw<'a>,
    op: Raw<'a>,
    req_id: Raw<'a>,
    success: Raw<'a>,
    ret_msg: Raw<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Trade<'a> {
    #[serde(rename = "T")]
    time: Raw<'a>,
    s: Raw<'a>,
    p: Raw<'a>,
    i: Raw<'a>,
    #[serde(rename = "BT")]
    is_block: Raw<'a>,
}

impl Venue for Bybit {
    fn requests(&mut self, is_on: bool, symbols: &[String]) -> Vec<String> {
        let request = |symbols: &[String]| {
            self.last_id += 1;
            self.unanswered.extend(is_on.then(|| (self.last_id, symbols.to_vec())));
            let topics: Vec<String> =
                symbols.iter().map(|symbol| format!("{TOPIC}{symbol}")).collect();
            let op = if is_on { "subscribe" } else { "unsubscribe" };
            json!({"op": op, "req_id": self.last_id.to_string(), "args": topics}).to_string()
        };
        symbols.chunks(TOPICS_A_REQUEST).map(request).collect()
    }

    fn unanswered(&self) -> Option<&str> {
        self.unanswered.values().flatten().next().map(String::as_str)
    }

    fn decode(&mut self, frame: &[u8], out: &mut Listener<'_>) {
        wire::decode(frame, out, |frame: Frame<'_>, out| {
            if frame.topic.text().starts_with(TOPIC) {
                for trade in frame.data.parsed::<Vec<Trade<'_>>>()? {
                    wire::require(read(&trade, out), out);
                }
            } else if frame.op.text() == "subscribe" {
                let asked = frame.req_id.integer().and_then(|id| self.unanswered.remove(&id));
                if frame.success.text() == "false" {
                    self.on_refusal(&frame.ret_msg.text(), asked.unwrap_or_default(), out);
                }
            }
            Some(())
        });
    }
}

impl Bybit {
    fn on_refusal(&mut self, message: &str, asked: Vec<String>, out: &mut Listener<'_>) {
        let is_named = |symbol: &String| wire::names(message, &format!("{TOPIC}{symbol}"));
        let (refused, others): (Vec<_>, Vec<_>) = asked.into_iter().partition(is_named);
        let words = format!("Bybit says: {message}");
        if refused.is_empty() {
            return out(Said::fatal(words));
        }
        refused.iter().for_each(|symbol| out(Said::refused(symbol, words.clone())));
        self.requests(true, &others)
            .into_iter()
            .for_each(|again| out(Said::Control(Control::Send(again))));
    }
}

fn read(trade: &Trade<'_>, out: &mut Listener<'_>) -> Option<()> {
    let symbol = &*trade.s.text();
    let body = TickBody::Trade {
        price: trade.p.number()?,
        standing: regular_unless(trade.is_block.text() == "true"),
    };
    out(Said::tick(symbol, Some(trade.time.epoch()?), body, wire::unique(trade.i, symbol)));
    Some(())
}
