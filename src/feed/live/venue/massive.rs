//! US stocks from Massive, formerly Polygon.io: <https://massive.com/docs/websocket/stocks>.

use reqwest::RequestBuilder;
use secrecy::{ExposeSecret, SecretString};
use serde_json::json;

use super::flat::message;
use super::wire;
use super::{Control, Kind, Listener, Market, Said, Venue, all_if_any_pattern};
use crate::feed::conditions::{
    Codes, MASSIVE_OFF_EXCHANGE, SaleConditions, is_eligible_massive_quote, is_late_report,
};
use crate::feed::live::Price;
use crate::feed::live::history::{Ask, BarApi, Page, Query};
use crate::market::{Calendar, Nanos, Standing, TickBody};

pub const KIND: Kind = Kind {
    usual_url: Some("wss://socket.massive.com"),
    path: "/stocks",
    calendar: Calendar::nyse,
    key_variables: &[&["MASSIVE_API_KEY", "POLYGON_API_KEY"]],
    requested: all_if_any_pattern,
    history: Some(BarApi {
        usual_url: "https://api.massive.com",
        other_hosts: &[
            ("delayed.massive.com", "https://api.massive.com"),
            ("socket.polygon.io", "https://api.polygon.io"),
            ("delayed.polygon.io", "https://api.polygon.io"),
        ],
        bars_a_page: 50_000,
        reach: Nanos::MAX,
        // Paid plans have no stated limit, and the free one's shows as a 429.
        pause: |_| 50,
        ask: Ask::Http {
            request: aggregates,
            read: |answer, _| {
                let rows = answer.get("results").map(|rows| Page::of(rows, ["t", "o", "c", "v"]));
                // Its `next_url` could take the key to another host, so the rest is asked for by its time.
                let last = answer["results"].as_array().and_then(|rows| rows.last()?["t"].as_i64());
                let more = last
                    .filter(|_| answer["next_url"].is_string())
                    .map(|last| last.saturating_add(60_000).to_string());
                Ok(Page { more, ..rows.transpose()?.unwrap_or_default() })
            },
        },
    }),
    ..Kind::plain("massive", |spec| {
        Box::new(Massive {
            price: spec.price,
            key: spec.secrets.first().cloned(),
            conditions: SaleConditions::new(),
            is_subscribed: false,
        })
    })
};

const VOLATILITY_PAUSE: u64 = 43;

fn aggregates(query: &Query<'_>) -> RequestBuilder {
    let [first, last] = query.millis().map(|time| time.to_string());
    let path = [
        "v2",
        "aggs",
        "ticker",
        query.symbol,
        "range",
        "1",
        "minute",
        query.more.as_ref().unwrap_or(&first),
        &last,
    ];
    let key = query.spec.secrets.first().map_or("", ExposeSecret::expose_secret);
    query.get(&path, &[("adjusted", "false"), ("sort", "asc"), ("limit", "50000")]).bearer_auth(key)
}

struct Massive {
    is_subscribed: bool,
    price: Price,
    key: Option<SecretString>,
    conditions: SaleConditions,
}

message! {
    /// One of a list: `{"ev":"T","sym":"NVDA","x":4,"p":225.63,"c":[37],"t":1786649956459,"pt":1786649956458,"q":7}`
    Message {
        ev: "ev", sym: "sym", x: "x", p: "p", c: "c", t: "t", pt: "pt", q: "q", bp: "bp", ap: "ap",
        status: "status", message: "message",
    }
}

impl Venue for Massive {
    fn login(&self) -> Option<String> {
        Some(
            json!({"action": "auth", "params": self.key.as_ref().map(ExposeSecret::expose_secret)})
                .to_string(),
        )
    }

    fn requests(&mut self, is_on: bool, symbols: &[String]) -> Vec<String> {
        let channel = if self.price == Price::Trade { "T" } else { "Q" };
        let params: Vec<String> =
            symbols.iter().map(|symbol| format!("{channel}.{symbol}")).collect();
        vec![json!({"action": if is_on { "subscribe" } else { "unsubscribe" }, "params": params.join(",")}).to_string()]
    }

    fn decode(&mut self, frame: &[u8], out: &mut Listener<'_>) {
        wire::decode_each(frame, out, |message, out| self.read(message, out));
    }
}

impl Massive {
    fn read(&mut self, message: &Message<'_>, out: &mut Listener<'_>) -> Option<()> {
        let (symbol, time) = (&*message.sym.text(), message.t.epoch());
        self.is_subscribed |= time.is_some();
        // The sequence number starts again each day.
        let tick = |body| {
            Some(Said::tick(symbol, Some(time?), body, wire::unique(message.q, (symbol, time))))
        };
        out(match (&*message.ev.text(), self.price) {
            ("T", Price::Trade) => {
                let codes =
                    message.c.items::<u32>().into_iter().map(Codes::of_massive).collect::<Codes>();
                let standing = match message.pt.epoch() {
                    Some(traded) if is_late_report(traded, time?) => Standing::Irregular,
                    _ => self.conditions.standing(
                        codes,
                        message.x.integer() == Some(MASSIVE_OFF_EXCHANGE),
                        time?,
                    ),
                };
                tick(TickBody::Trade { price: message.p.number()?, standing })?
            }
            ("Q", _) if message.c.integer() == Some(VOLATILITY_PAUSE) => {
                Said::Market(Market::Halt(Some(symbol)))
            }
            ("Q", Price::Mid) => {
                let [bid, ask] = [message.bp, message.ap].map(|side| side.number().unwrap_or(0.0));
                let eligible = message.c.integer().is_none_or(is_eligible_massive_quote);
                tick(TickBody::Quote { bid, ask, venue: 0, eligible })?
            }
            ("T" | "Q", _) => Said::Market(Market::Skipped),
            ("status", _) => {
                let words =
                    format!("Massive says: {} ({})", message.message.text(), message.status.text());
                match &*message.status.text() {
                    "auth_success" => Said::Control(Control::Ready),
                    "auth_failed" => Said::fatal(words + "; check the key"),
                    "success" => {
                        self.is_subscribed = true;
                        return Some(());
                    }
                    "error" if self.is_subscribed => {
                        Said::Control(Control::Declined { words, fails_request: false })
                    }
                    "error" => Said::fatal(words),
                    "auth_timeout" => Said::reconnect(words, 0),
                    // Two clients on one key would evict each other as fast as they came back.
                    "max_connections" => Said::reconnect(words, 30),
                    _ => return Some(()),
                }
            }
            _ => return Some(()),
        });
        Some(())
    }
}
