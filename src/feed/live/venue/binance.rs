//! Binance, spot and USD-M futures: `web-socket-streams.md` and `rest-api.md` of
//! <https://github.com/binance/binance-spot-api-docs>, and <https://developers.binance.com/docs/derivatives>.

use std::collections::BTreeMap;
use std::time::Duration;

use reqwest::RequestBuilder;
use serde::Deserialize;
use serde_json::{Value, json};

use super::wire::{self, Raw};
use super::{Kind, Listener, Market, Said, TickId, Venue, quote};
use crate::feed::conditions::{is_off_market, regular_unless};
use crate::feed::live::Price;
use crate::feed::live::history::{Ask, BarApi, Page, Query, Refusal};
use crate::market::{Nanos, TickBody};

/// A request of over 4,088 bytes is said to get no answer.
const BYTES_OF_STREAMS: usize = 3900;

pub const KIND: Kind = Kind {
    usual_url: Some("wss://stream.binance.com:9443"),
    path: "/stream",
    example: Some("BTCUSDT"),
    symbols_a_connection: 600,
    // A client may send five messages a second, and pings and pongs count.
    between_requests: Duration::from_millis(350),
    history: Some(SPOT_BARS),
    ..Kind::plain("binance", |spec| Binance::boxed(spec.price, "trade"))
};

/// Its `aggTrade` leaves out the trades of the insurance fund. A stream on the wrong path stays silent.
pub const FUTURES: Kind = Kind {
    name: "binance-futures",
    usual_url: Some("wss://fstream.binance.com"),
    path: "/market/stream",
    quote_path: Some("/public/stream"),
    history: Some(BarApi {
        usual_url: "https://fapi.binance.com",
        other_hosts: &[],
        // A weight of 5, of 2,400 a minute.
        pause: |_| 160,
        ask: Ask::Http { request: |query| klines(query, &["fapi", "v1", "klines"]), read },
        ..SPOT_BARS
    }),
    decoder: |spec| Binance::boxed(spec.price, "aggTrade"),
    ..KIND
};

const SPOT_BARS: BarApi = BarApi {
    usual_url: "https://api.binance.com",
    other_hosts: &[
        ("stream.binance.us", "https://api.binance.us"),
        ("data-stream.binance.vision", "https://data-api.binance.vision"),
    ],
    bars_a_page: 1000,
    reach: Nanos::MAX,
    // A weight of 2, of 6,000 a minute.
    pause: |_| 40,
    ask: Ask::Http { request: |query| klines(query, &["api", "v3", "klines"]), read },
};

fn read(answer: &Value, _: &Query<'_>) -> Result<Page, Refusal> {
    Page::of(answer, [0, 1, 4, 5])
}

fn klines(query: &Query<'_>, path: &[&str]) -> RequestBuilder {
    let [first, last] = query.millis().map(|time| time.to_string());
    query.get(
        path,
        &[
            ("symbol", query.symbol),
            ("interval", "1m"),
            ("startTime", &first),
            ("endTime", &last),
            ("limit", "1000"),
        ],
    )
}

struct Binance {
    price: Price,
    stream: &'static str,
    last_id: u64,
    /// The first symbol of each request, by its id.
    unanswered: BTreeMap<u64, String>,
}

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
    id: Raw<'a>,
    /// On a future's `trade`, the kind of order.
    #[serde(rename = "X")]
    order: Raw<'a>,
}

impl Venue for Binance {
    fn requests(&mut self, is_on: bool, symbols: &[String]) -> Vec<String> {
        let stream = |symbol: &String| format!("{}@{}", symbol.to_lowercase(), self.stream);
        let longest = symbols
            .iter()
            .map(|symbol| json!(stream(symbol)).to_string().len() + 1)
            .max()
            .unwrap_or(1);
        let request = |symbols: &[String]| {
            self.last_id += 1;
            self.unanswered.insert(self.last_id, symbols[0].clone());
            let streams: Vec<String> = symbols.iter().map(stream).collect();
            json!({"method": if is_on { "SUBSCRIBE" } else { "UNSUBSCRIBE" }, "params": streams, "id": self.last_id}).to_string()
        };
        symbols.chunks(BYTES_OF_STREAMS / longest).map(request).collect()
    }

    fn unanswered(&self) -> Option<&str> {
        self.unanswered.values().next().map(String::as_str)
    }

    fn decode(&mut self, frame: &[u8], out: &mut Listener<'_>) {
        wire::decode(frame, out, |outer: Frame<'_>, out| {
            if let Some(id) = outer.id.integer() {
                self.unanswered.remove(&id);
            }
            self.read(&outer.data.parsed().or_else(|| outer.error.parsed()).unwrap_or(outer), out)
        });
    }
}

impl Binance {
    fn boxed(price: Price, trades: &'static str) -> Box<dyn Venue> {
        let stream = if price == Price::Trade { trades } else { "bookTicker" };
        Box::new(Self { price, stream, last_id: 0, unanswered: BTreeMap::new() })
    }

    fn read(&self, frame: &Frame<'_>, out: &mut Listener<'_>) -> Option<()> {
        let symbol = &*frame.s.text();
        out(match (&*frame.e.text(), self.price) {
            (kind @ ("trade" | "aggTrade"), Price::Trade) => {
                let id = if kind == "trade" { frame.t } else { frame.a }.integer();
                Said::tick(
                    symbol,
                    Some(frame.time.epoch()?),
                    TickBody::Trade {
                        price: frame.p.number()?,
                        standing: regular_unless(is_off_market(frame.order.text().as_bytes())),
                    },
                    id.map_or(TickId::None, TickId::Counted),
                )
            }
            // A spot quote has neither a type nor a time.
            ("" | "bookTicker", Price::Mid) if !frame.u.is_missing() => Said::tick(
                symbol,
                frame.time.epoch(),
                quote(frame.b.number()?, frame.a.number()?),
                wire::unique(frame.u, symbol),
            ),
            ("" | "bookTicker", Price::Trade) if !frame.u.is_missing() => {
                Said::Market(Market::Skipped)
            }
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
