//! Hyperliquid: <https://hyperliquid.gitbook.io/hyperliquid-docs>.

use std::collections::HashSet;

use reqwest::header::CONTENT_TYPE;
use serde::Deserialize;
use serde_json::{Value, json};

use super::wire::{self, Raw};
use super::{Kind, Listener, Market, Said, Venue, has_both_cases, trade};
use crate::feed::live::history::{Ask, BarApi, Page};
use crate::market::MINUTE;

pub const KIND: Kind = Kind {
    usual_url: Some("wss://api.hyperliquid.xyz"),
    path: "/ws",
    example: Some("BTC"),
    keeps_case: has_both_cases,
    has_quotes: false,
    keep_alive: Some(r#"{"method":"ping"}"#),
    hangs_up_on_unknown: true,
    most_symbols: 1000,
    history: Some(BarApi {
        usual_url: "https://api.hyperliquid.xyz",
        other_hosts: &[],
        bars_a_page: 5000,
        // It has 5,000 bars, of which one is the running minute.
        reach: 4999 * MINUTE,
        // A weight of 20, and 1 for 60 bars, of 1,200 a minute.
        pause: |bars| 55 * (21 + bars / 60),
        ask: Ask::Http {
            request: |query| {
                let [first, last] = query.millis();
                let wanted = json!({"coin": query.symbol, "interval": "1m", "startTime": first, "endTime": last});
                let request = query
                    .client
                    .post(query.url(&["info"], &[]))
                    .header(CONTENT_TYPE, "application/json");
                request.body(json!({"type": "candleSnapshot", "req": wanted}).to_string())
            },
            read: |answer, _| Page::of(answer, ["t", "o", "c", "v"]),
        },
    }),
    ..Kind::plain("hyperliquid", |_| Box::<Hyperliquid>::default())
};

#[derive(Default)]
struct Hyperliquid {
    /// In the order in which they were asked for.
    unanswered: Vec<String>,
    /// Coins whose first frame, which holds old trades, is still to come.
    new: HashSet<String>,
}

/// `{"channel":"trades","data":[{"coin":"BTC","px":"63544.0","time":1783465157897,"tid":731200450098112}]}`
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Frame<'a> {
    channel: Raw<'a>,
    data: Raw<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Trade<'a> {
    coin: Raw<'a>,
    px: Raw<'a>,
    time: Raw<'a>,
    tid: Raw<'a>,
}

impl Venue for Hyperliquid {
    fn requests(&mut self, is_on: bool, symbols: &[String]) -> Vec<String> {
        if is_on {
            self.unanswered.extend_from_slice(symbols);
            self.new.extend(symbols.iter().cloned());
        }
        let method = if is_on { "subscribe" } else { "unsubscribe" };
        symbols
            .iter()
            .map(|coin| {
                json!({"method": method, "subscription": {"type": "trades", "coin": coin}})
                    .to_string()
            })
            .collect()
    }

    fn unanswered(&self) -> Option<&str> {
        self.unanswered.first().map(String::as_str)
    }

    fn decode(&mut self, frame: &[u8], out: &mut Listener<'_>) {
        if frame == b"Websocket connection established." {
            return;
        }
        wire::decode(frame, out, |frame: Frame<'_>, out| {
            match &*frame.channel.text() {
                "trades" => self.on_trades(&frame.data.parsed::<Vec<Trade<'_>>>()?, out),
                "subscriptionResponse" => {
                    let answer: Value = frame.data.parsed()?;
                    self.unanswered.retain(|coin| answer["subscription"]["coin"] != **coin);
                }
                "error" => {
                    // The sentence has the request in it.
                    let message = frame.data.text();
                    for coin in self
                        .unanswered
                        .extract_if(.., |coin| message.contains(&json!(coin).to_string()))
                    {
                        if !message.starts_with("Already") {
                            out(Said::refused(&coin, format!("Hyperliquid says: {message}")));
                        }
                    }
                }
                _ => {}
            }
            Some(())
        });
    }
}

impl Hyperliquid {
    fn on_trades(&mut self, trades: &[Trade<'_>], out: &mut Listener<'_>) {
        let are_old = trades.first().is_some_and(|first| self.new.remove(&*first.coin.text()));
        for item in trades {
            let (coin, time) = (&*item.coin.text(), item.time.epoch());
            let tick = || {
                Some(Said::tick(
                    coin,
                    Some(time?),
                    trade(item.px.number()?),
                    wire::unique(item.tid, (coin, time)),
                ))
            };
            let said = if are_old { Some(Said::Market(Market::Skipped)) } else { tick() };
            wire::require(said.map(&mut *out), out);
        }
    }
}
