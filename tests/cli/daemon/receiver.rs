//! A receiver of alerts on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde_json::Value;

use super::rig::*;

#[derive(Clone)]
pub struct Request {
    pub head: String,
    pub text: String,
    pub body: Value,
    pub arrived: Instant,
}

/// An HTTP server that keeps what it answered with success.
pub struct Receiver {
    pub url: String,
    taken: Arc<Mutex<Vec<Request>>>,
}

impl Receiver {
    /// `answer` gives the status, and any headers and body. By default that quotes the request, as careless servers do.
    pub fn new(answer: impl Fn(usize, &Request) -> &'static str + Send + Sync + 'static) -> Self {
        Self::at("127.0.0.1", answer)
    }

    /// The same at another of this machine's addresses.
    pub fn at(
        host: &str,
        answer: impl Fn(usize, &Request) -> &'static str + Send + Sync + 'static,
    ) -> Self {
        let taken = Arc::new(Mutex::new(Vec::new()));
        let kept = Arc::clone(&taken);
        let address = tcp_server_at(host, move |number, mut stream| {
            let (mut reader, mut head) = (BufReader::new(&stream), String::new());
            while reader.read_line(&mut head).unwrap_or(0) > 2 {}
            let Some(length) = head.lines().find_map(|line| line.strip_prefix("content-length: "))
            else {
                return;
            };
            let text = std::io::read_to_string(reader.take(length.parse().unwrap())).unwrap();
            let request = Request {
                head,
                body: text.parse().unwrap_or_default(),
                text,
                arrived: Instant::now(),
            };
            let status = answer(number, &request);
            if status.starts_with("20") {
                kept.lock().unwrap().push(request.clone());
            }
            let (status, body) = status.split_once("\r\n\r\n").unwrap_or((status, &request.head));
            _ = write!(stream, "HTTP/1.1 {status}\r\nconnection: close\r\n\r\n{body}");
        });
        Self { url: format!("http://{address}"), taken }
    }

    pub fn healthy() -> Self {
        Self::new(|_, _| "200 OK")
    }

    /// Fails until the switch is set.
    pub fn switched() -> (Self, Arc<AtomicBool>) {
        let switch = Arc::new(AtomicBool::new(false));
        let is_up = Arc::clone(&switch);
        (
            Self::new(move |_, _| if is_up.load(Ordering::SeqCst) { "200 OK" } else { "503 Down" }),
            switch,
        )
    }

    pub fn sink(&self, kind: &str, more: &str) -> String {
        format!("[[sinks]]\nkind = '{kind}'\nurl = '{}'\n{more}\n", self.url)
    }

    #[track_caller]
    pub fn takes(&self, count: usize) -> Vec<Request> {
        eventually(|| Some(self.taken.lock().unwrap().clone()).filter(|taken| taken.len() >= count))
    }

    pub fn bodies(&self) -> Vec<Value> {
        self.takes(0).into_iter().map(|request| request.body).collect()
    }
}
