//! Binance spot: `web-socket-streams.md` of <https://github.com/binance/binance-spot-api-docs>.

use serde::Deserialize;
use serde_json::json;

use super::wire::{self, Raw};
use super::{Kind, Listener, Market, Said, TickId, Venue, quote, trade};
use crate::feed::live::Price;

/// A client may send five messages a second, so a connection takes three requests' worth.
const STREAMS_A_REQUEST: usize = 200;

pub const KIND: Kind = Kind {
    usual_url: Some("wss://stream.binance.com:9443"),
    path: "/stream",
    example: Some("BTCUSDT"),
    symbols_a_connection: 3 * STREAMS_A_REQUEST,
    ..Kind::plain("binance", |spec| Box::new(Binance(spec.price)))
};

struct Binance(Price);

/// `{"stream":"btcusdt@trade","data":{"e":"trade","s":"BTCUSDT","t":7,"p":"63551.02","T":1783465157897}}`,
/// or its `data` alone.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Frame<'a> {
    data: Raw<'a>,
    error: Raw<'a>,
    e: Raw<'a>,
    s: Raw<'a>,
    t: Raw<'a>,
    p: Raw<'a>,
    #[serde(rename = "T")]
    time: Raw<'a>,
    /// A quote's ask, or an aggregate trade's id.
    a: Raw<'a>,
    b: Raw<'a>,
    u: Raw<'a>,
    code: Raw<'a>,
    msg: Raw<'a>,
}

impl Venue for Binance {
    fn requests(&self, is_on: bool, symbols: &[String]) -> Vec<String> {
        let stream = |symbol: &String| {
            format!(
                "{}@{}",
                symbol.to_lowercase(),
                if self.0 == Price::Trade { "trade" } else { "bookTicker" }
            )
        };
        let request = |(symbols, id): (&[String], u32)| {
            let streams: Vec<String> = symbols.iter().map(stream).collect();
            json!({"method": if is_on { "SUBSCRIBE" } else { "UNSUBSCRIBE" }, "params": streams, "id": id}).to_string()
        };
        symbols.chunks(STREAMS_A_REQUEST).zip(1..).map(request).collect()
    }

    fn decode(&mut self, frame: &[u8], out: &mut Listener<'_>) {
        wire::decode(frame, out, |outer: Frame<'_>, out| {
            self.read(&outer.data.parsed().or_else(|| outer.error.parsed()).unwrap_or(outer), out)
        });
    }
}

impl Binance {
    fn read(&self, frame: &Frame<'_>, out: &mut Listener<'_>) -> Option<()> {
        let symbol = &*frame.s.text();
        out(match (&*frame.e.text(), self.0) {
            (kind @ ("trade" | "aggTrade"), Price::Trade) => {
                let id = if kind == "trade" { frame.t } else { frame.a }.integer();
                Said::tick(
                    symbol,
                    Some(frame.time.epoch()?),
                    trade(frame.p.number()?),
                    id.map_or(TickId::None, TickId::Counted),
                )
            }
            // A quote has neither a type nor a time.
            ("", Price::Mid) if !frame.u.is_missing() => Said::tick(
                symbol,
                None,
                quote(frame.b.number()?, frame.a.number()?),
                wire::unique(frame.u, symbol),
            ),
            ("", Price::Trade) if !frame.u.is_missing() => Said::Market(Market::Skipped),
            ("trade" | "aggTrade", Price::Mid) => Said::Market(Market::Skipped),
            ("serverShutdown", _) => {
                Said::reconnect("Binance says that the server shuts down".to_owned(), 0)
            }
            ("", _) if !frame.code.is_missing() => Said::fatal(format!(
                "Binance says: {} (code {})",
                frame.msg.text(),
                frame.code.text()
            )),
            _ => return Some(()),
        });
        Some(())
    }
}
