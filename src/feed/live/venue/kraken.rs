//! Kraken spot, version 2: <https://docs.kraken.com/exchange>.

use serde::Deserialize;
use serde_json::json;

use super::wire::{self, Raw};
use super::{Control, Kind, Listener, Market, Said, TickId, Venue, quote, trade};
use crate::feed::live::Price;

pub const KIND: Kind = Kind {
    usual_url: Some("wss://ws.kraken.com"),
    path: "/v2",
    example: Some("BTC/USD"),
    has_heartbeats: true,
    ..Kind::plain("kraken", |spec| Box::new(Kraken(spec.price)))
};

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
    fn requests(&self, is_on: bool, symbols: &[String]) -> Vec<String> {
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
    Said::Control(Control::Refused { symbol: symbol.to_owned(), words, fails_request: false })
}
