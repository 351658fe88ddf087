//! Any feed of JSON messages, by the paths to their fields.

use std::collections::BTreeMap;

use jiff::tz::TimeZone;
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;

use super::{Kind, Listener, Market, Said, TickId, Venue, quote, trade, wire};
use crate::feed::file::table::Clock;
use crate::feed::live::{FeedSpec, Price};

pub const KIND: Kind = Kind::plain("json", |spec| Box::new(Json::new(spec)));

/// Where a message has what. Paths are keys or list indices, joined by dots.
#[derive(Clone, Debug)]
pub struct Mapping {
    /// To the list of ticks, or to the one tick; empty for the message itself.
    pub items: String,
    /// These are looked for in each tick, and then in the message.
    pub symbol: String,
    pub time: String,
    pub price: String,
    pub bid: String,
    pub ask: String,
    pub id: Option<String>,
    /// Paths with the values that a tick has there.
    pub only: BTreeMap<String, String>,
    /// Messages to send, where `{symbols}` is their JSON list; one with `{symbol}` goes once for each.
    pub subscribe: Vec<SecretString>,
    /// Of times without an offset.
    pub zone: TimeZone,
}

impl Default for Mapping {
    fn default() -> Self {
        let [items, symbol, time, price, bid, ask] =
            ["", "symbol", "time", "price", "bid", "ask"].map(String::from);
        Self {
            items,
            symbol,
            time,
            price,
            bid,
            ask,
            id: None,
            only: BTreeMap::new(),
            subscribe: Vec::new(),
            zone: TimeZone::UTC,
        }
    }
}

pub struct Json {
    mapping: Mapping,
    price: Price,
    clock: Clock,
}

fn at<'a>(value: &'a Value, path: &str) -> Option<&'a Value> {
    let step = |value: &'a Value, key: &str| {
        value.get(key).or_else(|| value.get(key.parse::<usize>().ok()?))
    };
    path.split('.')
        .filter(|key| !key.is_empty())
        .try_fold(value, step)
        .filter(|value| !value.is_null())
}

impl Json {
    pub fn new(spec: &FeedSpec) -> Self {
        Self {
            mapping: spec.mapping.clone(),
            price: spec.price,
            clock: Clock::plain(spec.mapping.zone.clone()),
        }
    }

    fn read(&mut self, item: &Value, message: &Value, out: &mut Listener<'_>) -> Option<()> {
        let mapping = &self.mapping;
        let text = |path: &str| {
            let value = at(item, path).or_else(|| at(message, path))?;
            Some(value.as_str().map_or_else(|| value.to_string(), str::to_owned))
        };
        let number = |path| text(path)?.parse().ok();
        let first_price = if self.price == Price::Trade { &mapping.price } else { &mapping.bid };
        if text(first_price).is_none()
            || mapping.only.iter().any(|(path, wanted)| text(path).as_ref() != Some(wanted))
        {
            out(Said::Market(Market::Skipped));
            return Some(());
        }
        let body = if self.price == Price::Trade {
            trade(number(&mapping.price)?)
        } else {
            quote(number(&mapping.bid)?, number(&mapping.ask)?)
        };
        let symbol = text(&mapping.symbol)?;
        let time = if mapping.time.is_empty() {
            None
        } else {
            Some(self.clock.read(None, text(&mapping.time)?.as_bytes()).ok()?)
        };
        let id = mapping
            .id
            .as_deref()
            .and_then(text)
            .map_or(TickId::None, |id| wire::hashed((id, &symbol)));
        out(Said::tick(&symbol, time, body, id));
        Some(())
    }
}

impl Venue for Json {
    fn requests(&mut self, is_on: bool, symbols: &[String]) -> Vec<String> {
        let filled = |template: &str| {
            let template = template.replace("{symbols}", &Value::from(symbols).to_string());
            if !template.contains("{symbol}") {
                return vec![template];
            }
            let quoted = symbols.iter().map(|symbol| Value::from(symbol.as_str()).to_string());
            quoted
                .map(|quoted| template.replace("{symbol}", &quoted[1..quoted.len() - 1]))
                .collect()
        };
        self.mapping
            .subscribe
            .iter()
            .filter(|_| is_on)
            .flat_map(|template| filled(template.expose_secret()))
            .collect()
    }

    fn decode(&mut self, frame: &[u8], out: &mut Listener<'_>) {
        // Some venues put several messages in a frame, one to a line.
        for message in serde_json::Deserializer::from_slice(frame).into_iter::<Value>() {
            let message = match message {
                Ok(message) => message,
                Err(cause) => return out(Said::Unreadable(cause.to_string())),
            };
            let items = match at(&message, &self.mapping.items) {
                Some(Value::Array(items))
                    if items.iter().all(|item| item.is_object() || item.is_array()) =>
                {
                    items.as_slice()
                }
                item => item.map(std::slice::from_ref).unwrap_or_default(),
            };
            for item in items {
                let read = self.read(item, &message, out);
                let name = |it| at(it, &self.mapping.symbol)?.as_str();
                if read.is_none()
                    && let Some(symbol) = name(item).or_else(|| name(&message))
                {
                    out(Said::Market(Market::Malformed { symbol, is_tick: true }));
                }
                wire::require(read, out);
            }
        }
    }
}
