//! Alpaca's stream of US stocks: <https://docs.alpaca.markets>, "Real-time Stock Data".

use reqwest::RequestBuilder;
use secrecy::{ExposeSecret, SecretString};
use serde_json::json;

use super::flat::message;
use super::wire::{self, Raw};
use super::{Control, Kind, Listener, Market, Said, TickId, Venue, all_if_any_pattern};
use crate::feed::conditions::{Codes, SaleConditions, is_eligible_quote};
use crate::feed::live::Price;
use crate::feed::live::history::{Ask, BarApi, Page, Query};
use crate::market::{Calendar, Nanos, TickBody};

pub const KIND: Kind = Kind {
    usual_url: Some("wss://stream.data.alpaca.markets"),
    path: "/v2/iex",
    calendar: Calendar::nyse,
    key_variables: &[
        &["APCA_API_KEY_ID", "ALPACA_API_KEY"],
        &["APCA_API_SECRET_KEY", "ALPACA_SECRET_KEY"],
    ],
    requested: all_if_any_pattern,
    history: Some(BarApi {
        usual_url: "https://data.alpaca.markets",
        other_hosts: &[],
        // A page has up to 10,000 bars, and stocks trade in a fifth to a half of all minutes.
        bars_a_page: 20_000,
        reach: Nanos::MAX,
        // 200 a minute on the free plan.
        pause: |_| 330,
        ask: Ask::Http {
            request: bars,
            read: |answer, query| {
                let rows = answer["bars"]
                    .get(query.symbol)
                    .map(|rows| Page::of(rows, ["t", "o", "c", "v"]));
                let more = answer["next_page_token"].as_str().map(str::to_owned);
                Ok(Page { more, ..rows.transpose()?.unwrap_or_default() })
            },
        },
    }),
    ..Kind::plain("alpaca", |spec| {
        Box::new(Alpaca {
            price: spec.price,
            keys: spec.secrets.clone(),
            conditions: SaleConditions::new(),
            is_subscribed: false,
        })
    })
};

/// A frame of over 32 KiB closes the socket, and each symbol is listed twice.
const SYMBOLS_A_REQUEST: usize = 1000;

/// Of the same exchanges as the stream.
fn bars(query: &Query<'_>) -> RequestBuilder {
    let [first, last] = [query.first, query.last].map(|time| time.to_string());
    let feed = match query.spec.address.market() {
        "sip" | "delayed_sip" => "sip",
        // The overnight stream is Blue Ocean's, with its trades delayed.
        "boats" | "overnight" => "boats",
        _ => "iex",
    };
    let mut parameters = vec![
        ("symbols", query.symbol),
        ("timeframe", "1Min"),
        ("start", &first),
        ("end", &last),
        ("feed", feed),
        ("limit", "10000"),
    ];
    parameters.extend(query.more.as_deref().map(|token| ("page_token", token)));
    let keys = ["APCA-API-KEY-ID", "APCA-API-SECRET-KEY"].into_iter().zip(&query.spec.secrets);
    keys.fold(query.get(&["v2", "stocks", "bars"], &parameters), |request, (name, key)| {
        request.header(name, key.expose_secret())
    })
}

struct Alpaca {
    is_subscribed: bool,
    price: Price,
    keys: Vec<SecretString>,
    conditions: SaleConditions,
}

message! {
    /// One of a list: `{"T":"t","S":"AAPL","i":628,"x":"K","p":162.92,"c":["@","F"],"t":"2023-04-06T11:54:26.8Z"}`
    Message {
        kind: "T", symbol: "S", t: "t", i: "i", x: "x", p: "p", c: "c", bp: "bp", ap: "ap", sc: "sc",
        code: "code", msg: "msg", trades: "trades", quotes: "quotes",
    }
}

impl Venue for Alpaca {
    fn login(&self) -> Option<String> {
        let key = |index: usize| self.keys.get(index).map(ExposeSecret::expose_secret);
        Some(json!({"action": "auth", "key": key(0), "secret": key(1)}).to_string())
    }

    fn requests(&mut self, is_on: bool, symbols: &[String]) -> Vec<String> {
        let ticks = if self.price == Price::Trade { "trades" } else { "quotes" };
        let action = if is_on { "subscribe" } else { "unsubscribe" };
        let request =
            |symbols| json!({"action": action, ticks: symbols, "statuses": symbols}).to_string();
        symbols.chunks(SYMBOLS_A_REQUEST).map(request).collect()
    }

    fn decode(&mut self, frame: &[u8], out: &mut Listener<'_>) {
        wire::decode_each(frame, out, |message, out| self.read(message, out));
    }
}

impl Alpaca {
    fn read(&mut self, message: &Message<'_>, out: &mut Listener<'_>) -> Option<()> {
        let symbol = &*message.symbol.text();
        let codes = || message.c.items::<&str>().into_iter().map(str::as_bytes);
        out(match (&*message.kind.text(), self.price) {
            ("t", Price::Trade) => {
                let (time, venue) = (message.t.rfc3339()?, message.x.text());
                let standing = self.conditions.standing(
                    codes().map(Codes::of).collect::<Codes>(),
                    venue == "D",
                    time,
                );
                // Ids are per exchange and day, and in no order.
                let id = wire::unique(message.i, (symbol, venue, time));
                Said::tick(
                    symbol,
                    Some(time),
                    TickBody::Trade { price: message.p.number()?, standing },
                    id,
                )
            }
            ("q", Price::Mid) => {
                let eligible = codes().all(|code| is_eligible_quote(code.trim_ascii()));
                let body = TickBody::Quote {
                    bid: message.bp.number()?,
                    ask: message.ap.number()?,
                    venue: 0,
                    eligible,
                };
                Said::tick(symbol, Some(message.t.rfc3339()?), body, TickId::None)
            }
            // Cancels and corrections refer to earlier trades.
            ("t" | "q" | "x" | "c", _) => Said::Market(Market::Skipped),
            ("s", _) if matches!(&*message.sc.text(), "2" | "H" | "P" | "3" | "T") => {
                Said::Market(Market::Halt(Some(symbol)))
            }
            ("success", _) if message.msg.text() == "authenticated" => {
                Said::Control(Control::Ready)
            }
            ("subscription", _) => {
                self.is_subscribed = [message.trades, message.quotes]
                    .iter()
                    .any(|it| !it.items::<Raw<'_>>().is_empty());
                return Some(());
            }
            ("error", _) => {
                let words =
                    format!("Alpaca says: {} (error {})", message.msg.text(), message.code.text());
                match message.code.integer() {
                    Some(403) => return Some(()),
                    Some(402) => Said::fatal(words + "; check the key and the secret"),
                    Some(405 | 409 | 410) if self.is_subscribed => {
                        Said::Control(Control::Declined { words, fails_request: true })
                    }
                    Some(400 | 401 | 405 | 408..=411) => Said::fatal(words),
                    // Among them 406: a dead connection can hold the account's one slot for a while.
                    _ => Said::reconnect(words, 0),
                }
            }
            _ => return Some(()),
        });
        Some(())
    }
}
