//! Kraken spot, version 2: <https://docs.kraken.com/exchange>.

use reqwest::RequestBuilder;
use serde::Deserialize;
use serde_json::{Value, json};

use super::wire::{self, Raw};
use super::{Kind, Listener, Market, Said, TickId, Venue, quote, trade};
use crate::feed::live::Price;
use crate::feed::live::history::{Ask, BarApi, Page, Query, Refusal};
use crate::market::MINUTE;

pub const KIND: Kind = Kind {
    usual_url: Some("wss://ws.kraken.com"),
    path: "/v2",
    example: Some("BTC/USD"),
    // A tokenised stock is written as in AAPLx/USD.
    keeps_case: |name| !name.replace("x/", "/").contains(char::is_lowercase),
    has_heartbeats: true,
    history: Some(BarApi {
        usual_url: "https://api.kraken.com",
        other_hosts: &[],
        bars_a_page: 720,
        // It has 720 bars, of which one is the running minute.
        reach: 719 * MINUTE,
        pause: |_| 1100,
        ask: Ask::Http { request: ohlc, read: read_ohlc },
    }),
    ..Kind::plain("kraken", |spec| Box::new(Kraken(spec.price)))
};

fn ohlc(query: &Query<'_>) -> RequestBuilder {
    let old_code = |code| match code {
        "BTC" => "XBT",
        "DOGE" => "XDG",
        other => other,
    };
    let pair: String = query.symbol.split('/').map(old_code).collect();
    let since = (query.millis()[0] / 1000 - 60).to_string();
    let mut parameters = vec![("pair", &*pair), ("interval", "1"), ("since", &since)];
    parameters.extend(query.symbol.contains("x/").then_some(("asset_class", "tokenized_asset")));
    query.get(&["0", "public", "OHLC"], &parameters)
}

/// The bars are under Kraken's own name for the pair.
fn read_ohlc(answer: &Value, _: &Query<'_>) -> Result<Page, Refusal> {
    match answer["error"][0].as_str().map(|error| format!("Kraken says: {error}")) {
        Some(words) if words.contains("Too many requests") => Err(Refusal::Busy(words, None)),
        Some(words) if ["EService:", "Internal error"].iter().any(|it| words.contains(it)) => {
            Err(Refusal::ForNow(words))
        }
        Some(words) => Err(Refusal::ForGood(words)),
        None => {
            let mut values = answer["result"].as_object().into_iter().flat_map(|it| it.values());
            Page::of(values.find(|it| it.is_array()).unwrap_or(&Value::Null), [0, 1, 4, 6])
        }
    }
}

struct Kraken(Price);

/// `{"channel":"trade","type":"update","data":[{"symbol":"ETH/USD","price":1774.14,"trade_id":7,"timestamp":"…"}]}`
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Frame<'a> {
    channel: Raw<'a>,
    r#type: Raw<'a>,
    data: Raw<'a>,
    method: Raw<'a>,
    error: Raw<'a>,
    symbol: Raw<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Item<'a> {
    symbol: Raw<'a>,
    price: Raw<'a>,
    trade_id: Raw<'a>,
    timestamp: Raw<'a>,
    bid: Raw<'a>,
    ask: Raw<'a>,
    system: Raw<'a>,
}

impl Venue for Kraken {
    fn requests(&mut self, is_on: bool, symbols: &[String]) -> Vec<String> {
        let mut params = match self.0 {
            Price::Trade => json!({"channel": "trade", "symbol": symbols}),
            Price::Mid => json!({"channel": "ticker", "symbol": symbols, "event_trigger": "bbo"}),
        };
        if is_on {
            params["snapshot"] = false.into();
        }
        vec![
            json!({"method": if is_on { "subscribe" } else { "unsubscribe" }, "params": params})
                .to_string(),
        ]
    }

    fn decode(&mut self, frame: &[u8], out: &mut Listener<'_>) {
        wire::decode(frame, out, |frame: Frame<'_>, out| {
            let channel = frame.channel.text();
            if matches!(&*channel, "trade" | "ticker" | "status") {
                for item in frame.data.parsed::<Vec<Item<'_>>>()? {
                    wire::require(
                        self.read(&channel, frame.r#type.text() == "snapshot", &item, out),
                        out,
                    );
                }
            } else if frame.method.text() == "subscribe" && !frame.error.is_missing() {
                out(refusal(&frame.error.text(), &frame.symbol.text()));
            }
            Some(())
        });
    }
}

impl Kraken {
    fn read(
        &self,
        channel: &str,
        is_snapshot: bool,
        item: &Item<'_>,
        out: &mut Listener<'_>,
    ) -> Option<()> {
        let (symbol, time, id) =
            (&*item.symbol.text(), item.timestamp.rfc3339(), item.trade_id.integer());
        out(match (channel, self.0, is_snapshot) {
            ("trade", Price::Trade, true) => {
                Said::Market(Market::OldTrade { symbol, id: id?, time: time? })
            }
            ("trade", Price::Trade, false) => Said::tick(
                symbol,
                Some(time?),
                trade(item.price.number()?),
                id.map_or(TickId::None, TickId::Counted),
            ),
            ("ticker", Price::Mid, false) => Said::tick(
                symbol,
                time,
                quote(item.bid.number()?, item.ask.number()?),
                TickId::None,
            ),
            ("status", ..) if item.system.text() == "online" => return Some(()),
            ("status", ..) => Said::Market(Market::Halt(None)),
            _ => Said::Market(Market::Skipped),
        });
        Some(())
    }
}

fn refusal(error: &str, symbol: &str) -> Said<'static> {
    let mut words = format!("Kraken says: {error}");
    if symbol.is_empty() {
        return Said::fatal(words);
    }
    // Version 1 and the REST API use these codes.
    let modern = symbol.replace("XBT", "BTC").replace("XDG", "DOGE");
    words += &if modern == symbol {
        format!(" ({symbol})")
    } else {
        format!(" (write {modern} for {symbol})")
    };
    Said::refused(symbol, words)
}
