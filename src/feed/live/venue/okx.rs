//! OKX, version 5: <https://www.okx.com/docs-v5>.

use std::collections::BTreeSet;

use serde::Deserialize;
use serde_json::json;

use super::wire::{self, Raw};
use super::{Control, Kind, Listener, Said, Venue, trade};
use crate::feed::live::history::{Ask, BarApi, Page, Refusal};
use crate::market::Nanos;

/// A request holds 64 KB, and a connection may make 480 an hour.
const SYMBOLS_A_REQUEST: usize = 500;

pub const KIND: Kind = Kind {
    usual_url: Some("wss://ws.okx.com"),
    path: "/ws/v5/public",
    example: Some("BTC-USDT-SWAP"),
    has_quotes: false,
    keep_alive: Some("ping"),
    history: Some(BarApi {
        usual_url: "https://openapi.okx.com",
        other_hosts: &[],
        bars_a_page: 300,
        reach: Nanos::MAX,
        // 20 in two seconds.
        pause: |_| 120,
        ask: Ask::Http {
            request: |query| {
                // Its `after` means older than.
                let older_than = (query.millis()[1] + 60_000).to_string();
                let parameters = [
                    ("instId", query.symbol),
                    ("bar", "1m"),
                    ("after", &older_than),
                    ("limit", "300"),
                ];
                query.get(&["api", "v5", "market", "history-candles"], &parameters)
            },
            read: |answer, _| match (
                answer["code"].as_str(),
                format!("OKX says: {}", answer["msg"]),
            ) {
                (Some("0"), _) => Page::of(&answer["data"], [0, 1, 4, 5]),
                (Some("50011"), words) => Err(Refusal::Busy(words, None)),
                // The service is away, timed out, is busy, or has failed.
                (Some("50001" | "50004" | "50013" | "50026"), words) => Err(Refusal::ForNow(words)),
                (_, words) => Err(Refusal::ForGood(words)),
            },
        },
    }),
    ..Kind::plain("okx", |_| Box::<Okx>::default())
};

#[derive(Default)]
struct Okx {
    last_id: u64,
    unanswered: BTreeSet<String>,
}

/// `{"arg":{"channel":"trades","instId":"BTC-USDT"},"data":[{"instId":"BTC-USDT","tradeId":"903","px":"63539.8","ts":"1783465157897"}]}`
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Frame<'a> {
    event: Raw<'a>,
    arg: Item<'a>,
    data: Raw<'a>,
    code: Raw<'a>,
    msg: Raw<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct Item<'a> {
    channel: Raw<'a>,
    inst_id: Raw<'a>,
    trade_id: Raw<'a>,
    px: Raw<'a>,
    ts: Raw<'a>,
}

impl Venue for Okx {
    fn requests(&mut self, is_on: bool, symbols: &[String]) -> Vec<String> {
        self.unanswered.extend(symbols.iter().filter(|_| is_on).cloned());
        let request = |symbols: &[String]| {
            self.last_id += 1;
            let args: Vec<_> = symbols
                .iter()
                .map(|symbol| json!({"channel": "trades", "instId": symbol}))
                .collect();
            let op = if is_on { "subscribe" } else { "unsubscribe" };
            json!({"id": self.last_id.to_string(), "op": op, "args": args}).to_string()
        };
        symbols.chunks(SYMBOLS_A_REQUEST).map(request).collect()
    }

    fn unanswered(&self) -> Option<&str> {
        self.unanswered.first().map(String::as_str)
    }

    fn decode(&mut self, frame: &[u8], out: &mut Listener<'_>) {
        if frame == b"pong" {
            return;
        }
        wire::decode(frame, out, |frame: Frame<'_>, out| {
            let (message, code) = (frame.msg.text(), frame.code.text());
            let words = || format!("OKX says: {message} (code {code})");
            match (&*frame.event.text(), &*code) {
                ("", _) if frame.arg.channel.text() == "trades" => {
                    for item in frame.data.parsed::<Vec<Item<'_>>>()? {
                        wire::require(read(&item, out), out);
                    }
                }
                ("subscribe", _) => _ = self.unanswered.remove(&*frame.arg.inst_id.text()),
                ("notice", "64008") => out(Said::reconnect(words(), 0)),
                ("error", "60012") => out(Said::fatal(words())),
                ("error", "60018") => {
                    if let Some(symbol) =
                        self.unanswered.iter().find(|it| wire::names(&message, it)).cloned()
                    {
                        self.unanswered.remove(&symbol);
                        out(Said::refused(&symbol, words()));
                        // It is not documented whether the rest of the request stands.
                        let again =
                            self.requests(true, &Vec::from_iter(self.unanswered.iter().cloned()));
                        again
                            .into_iter()
                            .for_each(|request| out(Said::Control(Control::Send(request))));
                    }
                }
                ("error", _) => out(Said::reconnect(words(), 0)),
                _ => {}
            }
            Some(())
        });
    }
}

/// An item merges several fills, so a step in its ids is no loss.
fn read(item: &Item<'_>, out: &mut Listener<'_>) -> Option<()> {
    let symbol = &*item.inst_id.text();
    out(Said::tick(
        symbol,
        Some(item.ts.epoch()?),
        trade(item.px.number()?),
        wire::unique(item.trade_id, symbol),
    ));
    Some(())
}
