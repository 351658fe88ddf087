//! A Binance on loopback whose clock and whose faults the drill sets.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::json;

use super::market::*;
use crate::daemon::rig::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stream {
    Works,
    /// It closes its connections, and refuses new ones.
    Drops,
    /// Its connections stay open and say nothing, ever again.
    Hangs,
    /// It keeps its ticks back, and sends them all when it works again.
    Lags,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum History {
    Works,
    /// It answers 429, and asks for a pause of 20 seconds.
    Refuses,
    Fails,
    Hangs,
    /// It lacks the last four minutes.
    Lags,
}

pub struct State {
    /// The market's time in seconds from 1970, and the seconds between two ticks of a symbol.
    pub second: i64,
    pub tick_interval: i64,
    pub stream: Stream,
    pub history: History,
    /// When the first tick was sent after the stream's latest fault, or to its latest client.
    pub resumed_at: Option<Instant>,
    pub pages_served: usize,
    latest_client: usize,
}

#[derive(Clone)]
pub struct Venue {
    pub market: Arc<Market>,
    state: Arc<Mutex<State>>,
}

impl Venue {
    pub fn new(market: Market) -> Self {
        let state = State {
            second: market.low() - 60 * MINUTES_BEFORE_LOW,
            tick_interval: 20,
            stream: Stream::Works,
            history: History::Works,
            resumed_at: None,
            pages_served: 0,
            latest_client: 0,
        };
        Self { market: Arc::new(market), state: Arc::new(Mutex::new(state)) }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// Starts the servers, and gives the config of a feed on them.
    pub fn serve(&self) -> String {
        let [streams, bars] = [self.clone(), self.clone()];
        let url = tcp_server(move |number, stream| streams.stream_to(number, stream));
        let history_url = tcp_server(move |_, stream| bars.answer(stream));
        let symbols = Vec::from_iter((0..SYMBOLS).map(name_of)).join(",");
        let more = format!("history_url = 'http://{history_url}'\nwarm_up = '1d'");
        feed("binance", &symbols, &format!("ws://{url}"), &more)
    }

    fn stream_to(&self, client: usize, stream: TcpStream) {
        if matches!(self.state().stream, Stream::Drops | Stream::Hangs) {
            return;
        }
        let mut peer = Peer::accept(stream);
        let mut subscribed = 0;
        while subscribed < SYMBOLS {
            let request = peer.request();
            let Some(streams) = request["params"].as_array() else { return };
            subscribed += streams.len();
            peer.send(json!({"result": null, "id": request["id"]}));
        }
        let mut sent_up_to = {
            let mut state = self.state();
            state.latest_client = client;
            state.resumed_at = None;
            state.second
        };
        loop {
            thread::sleep(Duration::from_millis(10));
            let mut state = self.state();
            match state.stream {
                _ if state.latest_client != client => return,
                Stream::Drops => return,
                Stream::Hangs => break,
                Stream::Lags => continue,
                Stream::Works if state.second == sent_up_to => continue,
                Stream::Works => _ = state.resumed_at.get_or_insert_with(Instant::now),
            }
            let seconds = std::mem::replace(&mut sent_up_to, state.second) + 1..=state.second;
            let interval = state.tick_interval;
            drop(state);
            for second in seconds {
                for symbol in (0..SYMBOLS).filter(|it| (second + *it as i64) % interval == 0) {
                    let price = self.market.price(symbol, second).to_string();
                    peer.send(
                        json!({"e": "trade", "s": name_of(symbol), "p": price, "T": 1000 * second}),
                    );
                }
            }
        }
        thread::sleep(Duration::from_secs(60));
    }

    fn answer(&self, mut stream: TcpStream) {
        let mut head = String::new();
        let mut reader = BufReader::new(&stream);
        while reader.read_line(&mut head).unwrap_or(0) > 2 {}
        let Some(path) = head.split(' ').nth(1) else { return };
        let url = reqwest::Url::parse(&format!("http://localhost{path}")).unwrap();
        let query: HashMap<String, String> = url.query_pairs().into_owned().collect();
        let history = self.state().history;
        let (status, body) = match history {
            History::Hangs => return thread::sleep(Duration::from_secs(20)),
            History::Refuses => ("429 Too Many Requests\r\nretry-after: 20", String::new()),
            History::Fails => ("502 Bad Gateway", String::new()),
            History::Works => ("200 OK", self.page(&query, 0)),
            History::Lags => ("200 OK", self.page(&query, 4)),
        };
        _ = write!(stream, "HTTP/1.1 {status}\r\nconnection: close\r\n\r\n{body}");
    }

    fn page(&self, query: &HashMap<String, String>, lag: i64) -> String {
        let mut state = self.state();
        state.pages_served += 1;
        let symbol = number_of(&query["symbol"]);
        let [first, last] =
            ["startTime", "endTime"].map(|key| query[key].parse::<i64>().unwrap() / 60_000);
        let bar = |minute: i64| {
            let [open, close] = [minute, minute + 1].map(|it| self.market.price(symbol, 60 * it));
            json!([minute * 60_000, open, 0, 0, close, 1])
        };
        json!(Vec::from_iter((first..=last.min(state.second / 60 - 1 - lag)).map(bar))).to_string()
    }
}
