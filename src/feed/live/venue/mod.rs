//! The venues: requests out, frames in. To add one, write its file and list it in [`KINDS`].

mod alpaca;
#[cfg(any(test, fuzzing))]
pub mod bare;
mod binance;
mod coinbase;
mod json;
mod kraken;
mod lines;
mod massive;
mod wire;

pub use json::Mapping;

use super::sequence::TickId;
use super::transport::End;
use super::{FeedSpec, is_pattern};
use crate::market::{Calendar, Standing, TickBody, Timestamp};

pub static KINDS: [Kind; 10] = [
    coinbase::KIND,
    binance::KIND,
    kraken::KIND,
    alpaca::KIND,
    massive::KIND,
    json::KIND,
    lines::STDIN,
    lines::TCP,
    lines::DEMO,
    lines::NATS,
];

/// What there is to know about a venue before connecting.
#[derive(Debug)]
pub struct Kind {
    pub name: &'static str,
    /// The scheme and host of its usual URL, and the path, which a URL without one also gets.
    pub usual_url: Option<&'static str>,
    pub path: &'static str,
    pub calendar: fn() -> Calendar,
    /// For each of its keys, the variables that may hold it.
    pub key_variables: &'static [&'static [&'static str]],
    /// How it spells a symbol, for messages; `None` where all of its symbols can be asked for.
    pub example: Option<&'static str>,
    pub(super) symbols_a_connection: usize,
    /// Whether it sends a frame at least every few seconds, however quiet the market.
    pub(super) has_heartbeats: bool,
    /// What to ask the venue for, given the wanted names and patterns.
    pub(super) requested: fn(Vec<String>) -> Vec<String>,
    pub(super) decoder: fn(&FeedSpec) -> Box<dyn Venue>,
}

impl Kind {
    /// A kind that has no URL, keys or limits of its own.
    const fn plain(name: &'static str, decoder: fn(&FeedSpec) -> Box<dyn Venue>) -> Self {
        Self {
            name,
            usual_url: None,
            path: "/",
            calendar: Calendar::always_open,
            key_variables: &[],
            example: None,
            symbols_a_connection: usize::MAX,
            has_heartbeats: false,
            requested: |symbols| symbols,
            decoder,
        }
    }
}

/// For venues that know `*` and no other pattern.
fn all_if_any_pattern(symbols: Vec<String>) -> Vec<String> {
    if symbols.iter().any(|symbol| is_pattern(symbol)) { vec!["*".to_owned()] } else { symbols }
}

/// One connection's side of a protocol.
pub(super) trait Venue: Send {
    /// The first message, after whose answer [`Control::Ready`] is said.
    fn login(&self) -> Option<String> {
        None
    }

    /// The messages that turn the ticks of `symbols` on or off.
    fn requests(&self, is_on: bool, symbols: &[String]) -> Vec<String>;

    /// Unknown messages and fields say nothing.
    fn decode(&mut self, frame: &[u8], out: &mut Listener<'_>);
}

pub(super) type Listener<'a> = dyn FnMut(Said<'_>) + 'a;

#[derive(Debug, PartialEq)]
pub(super) enum Said<'a> {
    Market(Market<'a>),
    Control(Control),
    Unreadable(String),
}

/// News of the market.
#[derive(Debug, PartialEq)]
pub(super) enum Market<'a> {
    /// Without a `time`, it is stamped on receipt.
    Tick {
        symbol: &'a str,
        time: Option<Timestamp>,
        body: TickBody,
        id: TickId,
    },
    Heartbeat {
        symbol: &'a str,
        latest_id: Option<u64>,
        time: Timestamp,
    },
    /// From a snapshot, and so not a new trade.
    OldTrade {
        symbol: &'a str,
        id: u64,
        time: Timestamp,
    },
    /// Trading stops or resumes, in one symbol or in all.
    Halt(Option<&'a str>),
    /// A trade where quotes are followed, the reverse, or a note on an earlier trade.
    Skipped,
}

/// News of the connection.
#[derive(Debug, PartialEq)]
pub(super) enum Control {
    Ready,
    /// If it `fails_request`, the other symbols have to be asked for again.
    Refused {
        symbol: String,
        words: String,
        fails_request: bool,
    },
    End(End),
}

impl<'a> Said<'a> {
    fn tick(symbol: &'a str, time: Option<Timestamp>, body: TickBody, id: TickId) -> Self {
        Self::Market(Market::Tick { symbol, time, body, id })
    }

    fn fatal(words: String) -> Self {
        Self::Control(Control::End(End::Fatal(words)))
    }

    /// The venue is about to close the connection, or wants it closed for `seconds`.
    fn reconnect(words: String, seconds: u64) -> Self {
        let wait = std::time::Duration::from_secs(seconds);
        Self::Control(Control::End(End::Lost {
            fault: crate::metrics::Fault::Disconnect,
            words,
            wait,
        }))
    }
}

fn trade(price: f64) -> TickBody {
    TickBody::Trade { price, standing: Standing::Regular }
}

fn quote(bid: f64, ask: f64) -> TickBody {
    TickBody::Quote { bid, ask, venue: 0, eligible: true }
}

#[cfg(test)]
pub(super) mod tests;
