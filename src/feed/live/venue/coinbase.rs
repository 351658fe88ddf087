//! Coinbase Exchange: <https://docs.cdp.coinbase.com/exchange/websocket-feed>.

use serde::Deserialize;
use serde_json::json;

use super::wire::{self, Raw};
use super::{Control, Kind, Listener, Market, Said, TickId, Venue, quote, trade};
use crate::feed::live::Price;
use crate::feed::live::history::{Ask, BarApi, Page};
use crate::market::Nanos;

pub const KIND: Kind = Kind {
    usual_url: Some("wss://ws-feed.exchange.coinbase.com"),
    example: Some("BTC-USD"),
    has_heartbeats: true,
    history: Some(BarApi {
        usual_url: "https://api.exchange.coinbase.com",
        other_hosts: &[],
        bars_a_page: 300,
        reach: Nanos::MAX,
        // Ten a second.
        pause: |_| 120,
        ask: Ask::Http {
            request: |query| {
                let [first, last] = [query.first, query.last].map(|time| time.to_string());
                query.get(
                    &["products", query.symbol, "candles"],
                    &[("granularity", "60"), ("start", &first), ("end", &last)],
                )
            },
            // The low and the high come before the open.
            read: |answer, _| Page::of(answer, [0, 3, 4, 5]),
        },
    }),
    ..Kind::plain("coinbase", |spec| {
        Box::new(Coinbase { price: spec.price, quoted: Default::default() })
    })
};

struct Coinbase {
    price: Price,
    /// Products whose first `ticker`, which repeats an old trade, has come.
    quoted: rustc_hash::FxHashSet<String>,
}

/// `{"type":"match","trade_id":7,"price":"63514.6","product_id":"BTC-USD","time":"2026-07-07T22:58:17.164892Z"}`
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Frame<'a> {
    r#type: Raw<'a>,
    product_id: Raw<'a>,
    trade_id: Raw<'a>,
    last_trade_id: Raw<'a>,
    time: Raw<'a>,
    price: Raw<'a>,
    best_bid: Raw<'a>,
    best_ask: Raw<'a>,
    message: Raw<'a>,
    reason: Raw<'a>,
    products: Raw<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Product {
    id: String,
    status: String,
    cancel_only: bool,
    post_only: bool,
}

impl Venue for Coinbase {
    fn requests(&mut self, is_on: bool, symbols: &[String]) -> Vec<String> {
        let ticks = if self.price == Price::Trade { "matches" } else { "ticker" };
        // The status channel is of all products, so it stays.
        let channels =
            if is_on { json!([ticks, "heartbeat", "status"]) } else { json!([ticks, "heartbeat"]) };
        vec![json!({"type": if is_on { "subscribe" } else { "unsubscribe" }, "product_ids": symbols, "channels": channels}).to_string()]
    }

    fn decode(&mut self, frame: &[u8], out: &mut Listener<'_>) {
        wire::decode(frame, out, |frame, out| self.read(&frame, out));
    }
}

impl Coinbase {
    fn read(&mut self, frame: &Frame<'_>, out: &mut Listener<'_>) -> Option<()> {
        let symbol = &*frame.product_id.text();
        let (time, id) = (frame.time.rfc3339(), frame.trade_id.integer());
        let said = match (&*frame.r#type.text(), self.price) {
            ("match", Price::Trade) => Said::tick(
                symbol,
                Some(time?),
                trade(frame.price.number()?),
                id.map_or(TickId::None, TickId::Counted),
            ),
            ("last_match", Price::Trade) => {
                Said::Market(Market::OldTrade { symbol, id: id?, time: time? })
            }
            ("ticker", Price::Mid) if self.quoted.contains(symbol) => {
                // Its time has been seen missing, and as the year 1.
                let time = time.filter(|time| time.as_nanos() > 0);
                Said::tick(
                    symbol,
                    time,
                    quote(frame.best_bid.number()?, frame.best_ask.number()?),
                    wire::unique(frame.trade_id, symbol),
                )
            }
            ("ticker", Price::Mid) => {
                self.quoted.insert(symbol.to_owned());
                Said::Market(Market::Skipped)
            }
            ("match" | "last_match" | "ticker", _) => Said::Market(Market::Skipped),
            ("heartbeat", price) => {
                let latest_id = frame.last_trade_id.integer().filter(|_| price == Price::Trade);
                Said::Market(Market::Heartbeat { symbol, latest_id, time: time? })
            }
            ("status", _) => {
                let products = frame.products.items::<Product>();
                let halted = products.iter().filter(|product| {
                    product.status != "online" || product.cancel_only || product.post_only
                });
                halted.for_each(|product| out(Said::Market(Market::Halt(Some(&product.id)))));
                return Some(());
            }
            ("error", _) => error(&frame.message.text(), &frame.reason.text()),
            _ => return Some(()),
        };
        out(said);
        Some(())
    }
}

fn error(message: &str, reason: &str) -> Said<'static> {
    let words = format!("Coinbase says: {message} {reason}").trim_end().to_owned();
    match reason
        .strip_suffix(" is not a valid product")
        .or_else(|| reason.strip_suffix(" is delisted"))
    {
        Some(symbol) => Said::Control(Control::Refused {
            symbol: symbol.to_owned(),
            words,
            fails_request: true,
        }),
        None if message == "Failed to subscribe" => Said::fatal(words),
        None => Said::reconnect(words, 0),
    }
}
