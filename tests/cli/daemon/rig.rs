use std::fs::File;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::{self, Message, WebSocket};

use crate::support::*;

/// Polls until `probe` gives something. The limit is only there to end a test that has failed.
#[track_caller]
pub fn eventually<T>(mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "it never happened");
        thread::sleep(Duration::from_millis(20));
    }
}

/// Serves each connection on a thread of its own, with its number from 0. Gives `host:port`.
pub fn tcp_server(serve: impl Fn(usize, TcpStream) + Send + Sync + 'static) -> String {
    tcp_server_at("127.0.0.1", serve)
}

/// The same at another of this machine's addresses.
pub fn tcp_server_at(
    host: &str,
    serve: impl Fn(usize, TcpStream) + Send + Sync + 'static,
) -> String {
    let listener = TcpListener::bind((host, 0)).unwrap();
    let (address, serve) = (listener.local_addr().unwrap().to_string(), Arc::new(serve));
    thread::spawn(move || {
        for (number, stream) in listener.incoming().flatten().enumerate() {
            let serve = Arc::clone(&serve);
            thread::spawn(move || serve(number, stream));
        }
    });
    address
}

/// Gives the URL of a WebSocket server.
pub fn venue(serve: impl Fn(usize, Peer<TcpStream>) + Send + Sync + 'static) -> String {
    format!("ws://{}", tcp_server(move |number, stream| serve(number, Peer::accept(stream))))
}

/// A server that answers the first request with `frames`, and then only pings.
pub fn playing(frames: Vec<String>) -> String {
    venue(move |_, mut peer| {
        peer.request();
        peer.send_all(&frames);
        peer.idle();
    })
}

pub struct Peer<S>(WebSocket<S>);

impl<S: Read + Write> Peer<S> {
    pub fn accept(stream: S) -> Self {
        Self(tungstenite::accept(stream).ok().unwrap())
    }

    /// The client's next message, or `Null` once it has gone.
    pub fn request(&mut self) -> Value {
        loop {
            match self.0.read() {
                Ok(Message::Text(text)) => {
                    return serde_json::from_str(&text).unwrap_or(text.as_str().into());
                }
                Ok(_) => {}
                Err(_) => return Value::Null,
            }
        }
    }

    pub fn send(&mut self, frame: impl ToString) {
        _ = self.0.send(Message::text(frame.to_string()));
    }

    pub fn send_all(&mut self, frames: &[String]) {
        frames.iter().for_each(|frame| self.send(frame));
    }

    pub fn idle(&mut self) {
        while !self.request().is_null() {}
    }

    /// Closes after what was sent has been read, which dropping the socket does not promise.
    pub fn close(&mut self) {
        _ = self.0.close(None);
        self.idle();
    }
}

/// An instant on the simulated day, 10 July 2024, from 15:00 UTC on.
pub fn instant(seconds: f64) -> Timestamp {
    Timestamp::from_millisecond(1_720_623_600_000 + (seconds * 1000.0).round() as i64).unwrap()
}

/// A price that wiggles by about a basis point from one second to the next.
pub fn wiggle(level: f64, second: u64) -> f64 {
    level * (1.0 + 1e-4 * ((second * second) as f64).sin())
}

pub fn coinbase_trade(symbol: &str, id: u64, seconds: f64, price: f64) -> String {
    json!({"type": "match", "trade_id": id, "product_id": symbol, "price": price.to_string(), "time": instant(seconds)}).to_string()
}

/// A trade of `A-USD` in each of these seconds, with the second as its id.
pub fn coinbase_trades(seconds: std::ops::Range<u64>, level: f64) -> Vec<String> {
    seconds
        .map(|second| coinbase_trade("A-USD", second, second as f64, wiggle(level, second)))
        .collect()
}

/// A line for each of these `symbols` and seconds.
pub fn rows(symbols: &[&str], seconds: std::ops::Range<u64>, level: f64) -> String {
    let row =
        |second, symbol| format!("{},{symbol},{}\n", instant(second as f64), wiggle(level, second));
    seconds.flat_map(|second| symbols.iter().map(move |symbol| row(second, symbol))).collect()
}

/// Runs the daemon until it has read `text`.
pub fn piped(desk: &Desk, arguments: &str, text: &str) -> Ran {
    let mut daemon = Daemon::start(desk, arguments);
    daemon.write(text);
    daemon.ended()
}

/// The daemon as a shell starts it after `setup`, such as a `ulimit`.
pub fn after_shell(setup: &str) -> Command {
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", &format!("{setup}; exec \"$0\" \"$@\""), env!("CARGO_BIN_EXE_jumpwatch")]);
    shell
}

pub fn ids(events: &[Value]) -> Vec<&str> {
    events.iter().map(|event| event["id"].as_str().unwrap()).collect()
}

pub fn lines_of(path: impl AsRef<std::path::Path>) -> Vec<String> {
    text_of(path).lines().map(String::from).collect()
}

pub struct Daemon {
    child: Child,
    stdout: PathBuf,
    stderr: PathBuf,
    /// The daemon's timers are ahead by as many seconds as this file has bytes.
    clock: PathBuf,
}

impl Daemon {
    pub fn start(desk: &Desk, arguments: &str) -> Self {
        Self::start_with(desk, arguments, Command::new(env!("CARGO_BIN_EXE_jumpwatch")), &[])
    }

    pub fn start_with(
        desk: &Desk,
        arguments: &str,
        mut command: Command,
        variables: &[(&str, &str)],
    ) -> Self {
        static RUNS: AtomicUsize = AtomicUsize::new(0);
        let run = RUNS.fetch_add(1, Ordering::Relaxed);
        let [stdout, stderr, clock] =
            ["out", "err", "clock"].map(|name| desk.path(&format!("run-{run}.{name}")));
        command
            .args(arguments.split(' '))
            .arg("--json")
            .args(["--listen", "127.0.0.1:0"].iter().filter(|_| !arguments.contains("--listen")))
            .current_dir(desk.path(""));
        command
            .env_clear()
            .env("HOME", desk.path("home"))
            .env("JUMPWATCH_TEST_CLOCK", &clock)
            .envs(variables.iter().copied())
            .stdin(Stdio::piped());
        let child = command
            .stdout(File::create(&stdout).unwrap())
            .stderr(File::create(&stderr).unwrap())
            .spawn()
            .unwrap();
        Self { child, stdout, stderr, clock }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Advances the daemon's timers by a second.
    pub fn skip_a_second(&self) {
        File::options()
            .create(true)
            .append(true)
            .open(&self.clock)
            .unwrap()
            .write_all(b".")
            .unwrap();
    }

    /// Advances the daemon's timers until it has given so many `status` events.
    #[track_caller]
    pub fn skips_to_statuses(&self, count: usize) {
        eventually(|| {
            self.skip_a_second();
            (self.events("status").len() >= count).then_some(())
        });
    }

    pub fn log(&self) -> String {
        text_of(&self.stderr)
    }

    #[track_caller]
    pub fn logs(&self, words: &str) {
        eventually(|| self.log().contains(words).then_some(()));
    }

    pub fn events(&self, kind: &str) -> Vec<Value> {
        let events = text_of(&self.stdout)
            .lines()
            .filter_map(|line| serde_json::from_str::<Value>(line).ok())
            .collect::<Vec<_>>();
        events.into_iter().filter(|event| event["type"] == kind).collect()
    }

    #[track_caller]
    pub fn first(&self, kind: &str) -> Value {
        eventually(|| self.events(kind).into_iter().next())
    }

    /// As `host:port`.
    pub fn address(&self) -> String {
        eventually(|| {
            let log = self.log();
            let rest = log.split_once("listening on http://")?.1;
            Some(rest[..rest.find([' ', '"', '\n'])?].to_owned())
        })
    }

    pub fn get(&self, path: &str) -> (u16, String) {
        let (mut stream, mut response) =
            (TcpStream::connect(self.address()).unwrap(), String::new());
        write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut response).unwrap();
        (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.to_owned())
    }

    pub fn api(&self, path: &str) -> Value {
        serde_json::from_str(&self.get(&format!("/api/{path}")).1).unwrap()
    }

    /// The sum of the series of `jumpwatch_<name>` whose labels have `label` in them, if there are any.
    pub fn metric(&self, name: &str, label: &str) -> Option<f64> {
        let text = self.get("/metrics").1;
        let series = text
            .lines()
            .filter_map(|line| line.strip_prefix(&format!("jumpwatch_{name}"))?.rsplit_once(' '));
        let wanted = series.filter(|(labels, _)| {
            (labels.is_empty() || labels.starts_with('{')) && labels.contains(label)
        });
        wanted.map(|(_, value)| value.parse::<f64>().unwrap()).reduce(|a, b| a + b)
    }

    #[track_caller]
    pub fn reaches(&self, name: &str, label: &str, value: f64) {
        assert_eq!(
            eventually(|| self.metric(name, label).filter(|now| *now >= value)),
            value,
            "{name} {label}"
        );
    }

    pub fn write(&mut self, text: &str) {
        self.child.stdin.as_mut().unwrap().write_all(text.as_bytes()).unwrap();
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -{name} {}", self.id())])
                .status()
                .unwrap()
                .success()
        );
    }

    pub fn stop(self) -> Ran {
        self.signal("TERM");
        self.ended().ok()
    }

    /// Returns the exit status, which is -1 after a kill.
    pub fn wait_for_exit(&mut self) -> i32 {
        eventually(|| self.child.try_wait().unwrap()).code().unwrap_or(-1)
    }

    /// Closes standard input and waits for the end.
    pub fn ended(mut self) -> Ran {
        drop(self.child.stdin.take());
        let status = self.wait_for_exit();
        assert!(!self.log().contains("panicked"));
        Ran { status, stdout: text_of(&self.stdout), stderr: self.log() }
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}

/// The symbol, the time in nanoseconds and the first price of each tick in the recordings of `folder`.
pub fn recorded_ticks(folder: PathBuf) -> Vec<(String, i64, f64)> {
    let file = std::fs::read_dir(folder).unwrap().next().unwrap().unwrap().path();
    let records: Vec<Value> =
        lines_of(file).iter().map(|line| serde_json::from_str(line).unwrap()).collect();
    let symbols: Vec<&str> =
        records.iter().filter_map(|record| record["instrument"]["symbol"].as_str()).collect();
    let tick = |tick: &Value| {
        (
            symbols[tick[0].as_u64().unwrap() as usize].to_owned(),
            tick[1].as_i64().unwrap(),
            number(&tick[2]),
        )
    };
    records
        .iter()
        .filter_map(|record| record.get("trade").or(record.get("quote")))
        .map(tick)
        .collect()
}

/// A daemon with a config, and a key for each venue.
pub fn configured(desk: &Desk, config: &str, flags: &str) -> Daemon {
    let keys = [
        ("APCA_API_KEY_ID", "key-1234"),
        ("APCA_API_SECRET_KEY", "hush-5678"),
        ("MASSIVE_API_KEY", "hush-9012"),
        ("DATABENTO_API_KEY", "db-xxxxxxxxxxxxxxxxxxxxxxxxTEST1"),
        // Nothing listens there, and loopback must not go through it.
        ("ALL_PROXY", "http://127.0.0.1:9"),
    ];
    let arguments = format!("run --config live.toml --state s.db {flags}");
    let command = Command::new(env!("CARGO_BIN_EXE_jumpwatch"));
    Daemon::start_with(desk.write("live.toml", config), arguments.trim(), command, &keys)
}

/// A table of `[[feeds]]`, with `symbols` parted by commas.
pub fn feed(kind: &str, symbols: &str, url: &str, more: &str) -> String {
    format!("[[feeds]]\nkind = '{kind}'\nsymbols = '{symbols}'\nurl = '{url}'\n{more}\n")
}

impl Daemon {
    /// The subject, name and state of each `status`.
    pub fn states(&self) -> Vec<String> {
        let words = |it: &Value| {
            ["subject", "name", "state"].map(|key| it[key].as_str().unwrap()).join(" ")
        };
        self.events("status").iter().map(words).collect()
    }

    #[track_caller]
    pub fn gets_ready(&self) {
        eventually(|| (self.get("/readyz").0 == 200).then_some(()));
    }
}
