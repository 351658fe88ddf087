//! The venues: requests out, frames in. To add one, write its file and list it in [`KINDS`].

mod alpaca;
#[cfg(any(test, fuzzing))]
pub mod bare;
mod binance;
mod bybit;
mod coinbase;
mod databento;
mod flat;
mod hyperliquid;
mod json;
mod kraken;
mod lines;
mod massive;
mod okx;
mod wire;

pub(super) use databento::Gateway;
pub use json::Mapping;

use std::time::Duration;

use super::history::BarApi;
use super::sequence::TickId;
use super::transport::End;
use super::{FeedSpec, is_pattern};
use crate::market::{Calendar, Standing, TickBody, Timestamp};

pub static KINDS: [Kind; 15] = [
    coinbase::KIND,
    binance::KIND,
    binance::FUTURES,
    kraken::KIND,
    bybit::KIND,
    okx::KIND,
    hyperliquid::KIND,
    databento::KIND,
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
    /// The path for quotes, where that is another.
    pub quote_path: Option<&'static str>,
    pub has_quotes: bool,
    pub calendar: fn() -> Calendar,
    pub history: Option<BarApi>,
    /// For each of its keys, the variables that may hold it.
    pub key_variables: &'static [&'static [&'static str]],
    /// How it spells a symbol, for messages; `None` where all of its symbols can be asked for.
    pub example: Option<&'static str>,
    /// Whether the venue has a name as it was written. It has any other in upper case.
    pub keeps_case: fn(&str) -> bool,
    /// For all of one address's connections.
    pub most_symbols: usize,
    pub(super) symbols_a_connection: usize,
    pub(super) between_requests: Duration,
    /// The text that it wants now and then, in place of a WebSocket's ping.
    pub(super) keep_alive: Option<&'static str>,
    pub(super) hangs_up_on_unknown: bool,
    /// Whether it sends a frame at least every few seconds, however quiet the market.
    pub(super) has_heartbeats: bool,
    /// What to ask the venue for, given the wanted names and patterns.
    pub(super) requested: fn(Vec<String>) -> Vec<String>,
    pub(super) decoder: fn(&FeedSpec) -> Box<dyn Venue>,
}

impl Kind {
    /// Whether it has a protocol of its own, and has to be asked for symbols.
    pub fn is_venue(&self) -> bool {
        self.usual_url.is_some() || self.example.is_some()
    }

    /// A kind that has no URL, keys or limits of its own.
    const fn plain(name: &'static str, decoder: fn(&FeedSpec) -> Box<dyn Venue>) -> Self {
        Self {
            name,
            usual_url: None,
            path: "/",
            calendar: Calendar::always_open,
            key_variables: &[],
            quote_path: None,
            has_quotes: true,
            history: None,
            example: None,
            keeps_case: |_| false,
            between_requests: Duration::ZERO,
            keep_alive: None,
            hangs_up_on_unknown: false,
            most_symbols: usize::MAX,
            symbols_a_connection: usize::MAX,
            has_heartbeats: false,
            requested: |symbols| symbols,
            decoder,
        }
    }
}

fn has_both_cases(name: &str) -> bool {
    name.contains(char::is_uppercase) && name.contains(char::is_lowercase)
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
    fn requests(&mut self, is_on: bool, symbols: &[String]) -> Vec<String>;

    /// Unknown messages and fields say nothing.
    fn decode(&mut self, frame: &[u8], out: &mut Listener<'_>);

    /// The same for a venue whose own client has decoded its frames.
    fn read_record(&mut self, _: &dbn::RecordEnum, _: &mut Listener<'_>) {}

    /// The first symbol whose subscription the venue has yet to answer.
    fn unanswered(&self) -> Option<&str> {
        None
    }

    /// It is asked once a second.
    fn needs_renewing(&mut self, _is_market_open: bool) -> bool {
        false
    }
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
    /// The venue's number for what a continuous symbol stands for.
    Contract {
        symbol: &'a str,
        number: u32,
    },
    /// The venue has left out some ticks.
    Lost,
    /// Trading stops or resumes, in one symbol or in all.
    Halt(Option<&'a str>),
    /// A trade where quotes are followed, the reverse, or a note on an earlier trade.
    Skipped,
    /// Goes with an unreadable row that names `symbol`. Unless it `is_tick` for certain, the name may be any word.
    Malformed {
        symbol: &'a str,
        is_tick: bool,
    },
    /// Goes with an unreadable line that cannot have been meant as a row, such as a heartbeat in words.
    NoRow,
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
    /// It names no symbol, and earlier subscriptions stand. If it `fails_request`, none of the latest does.
    Declined {
        words: String,
        fails_request: bool,
    },
    Send(String),
    End(End),
}

impl<'a> Said<'a> {
    fn tick(symbol: &'a str, time: Option<Timestamp>, body: TickBody, id: TickId) -> Self {
        Self::Market(Market::Tick { symbol, time, body, id })
    }

    fn refused(symbol: &str, words: String) -> Self {
        Self::Control(Control::Refused { symbol: symbol.to_owned(), words, fails_request: false })
    }

    fn fatal(words: String) -> Self {
        Self::Control(Control::End(End::Fatal(words)))
    }

    /// The venue is about to close the connection, or wants it closed for `seconds`.
    fn reconnect(words: String, seconds: u64) -> Self {
        let wait = Duration::from_secs(seconds);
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
