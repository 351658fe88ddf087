//! A venue on loopback that speaks Massive's protocol, and sends on a schedule that no reader can slow.

use std::fmt::Write;
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use tokio_tungstenite::tungstenite::protocol::Role;
use tokio_tungstenite::tungstenite::{self, Message, WebSocket};

use super::Outcome;

/// 2024-01-02T23:58:55Z.
const START_MILLISECONDS: u128 = 1_704_239_935_000;
const TICKS_A_FRAME: u32 = 100;

#[derive(Clone, Copy)]
pub struct Load {
    pub symbols: usize,
    /// `None` for as many as are taken.
    pub ticks_a_second: Option<u32>,
    pub duration: Duration,
}

pub struct Sent {
    pub seconds: f64,
    /// For every tenth frame, from when it was due until the reader had answered the ping behind it.
    pub waits: Vec<Duration>,
}

pub struct Venue(TcpListener);

impl Venue {
    pub fn listen() -> Outcome<Self> {
        Ok(Self(TcpListener::bind("127.0.0.1:0")?))
    }

    /// The flags that follow it.
    pub fn flags(&self) -> String {
        let port = self.0.local_addr().map_or(0, |address| address.port());
        format!("--feed massive --url ws://127.0.0.1:{port} --symbols * --calendar 24x7")
    }

    /// The connection stays open afterwards, and answers pings.
    pub fn send(&self, load: Load) -> Outcome<Sent> {
        let stream = self.0.accept()?.0;
        stream.set_nodelay(true)?;
        let mut socket = tungstenite::accept(stream.try_clone()?)?;
        socket.read()?;
        socket.send(Message::text(r#"[{"ev":"status","status":"auth_success"}]"#))?;
        socket.read()?;

        let start = Instant::now();
        let waits = pongs(stream, start);
        let (mut random, mut cents) = (ChaCha8Rng::seed_from_u64(1), vec![10_000i32; load.symbols]);
        for frame in 0u32.. {
            let due = load.ticks_a_second.map_or(start.elapsed(), |rate| {
                Duration::from_secs(TICKS_A_FRAME.into()) * frame / rate
            });
            if due > load.duration {
                break;
            }
            let mut text = String::with_capacity(100 * TICKS_A_FRAME as usize);
            for number in frame * TICKS_A_FRAME..(frame + 1) * TICKS_A_FRAME {
                let symbol = random.random_range(0..load.symbols);
                cents[symbol] += random.random_range(-1..=1);
                let (price, time) = (cents[symbol], START_MILLISECONDS + due.as_millis());
                let mark = if text.is_empty() { '[' } else { ',' };
                write!(
                    text,
                    r#"{mark}{{"ev":"T","sym":"S{symbol}","x":11,"p":{}.{:02},"s":100,"t":{time},"q":{number}}}"#,
                    price / 100,
                    price % 100
                )?;
            }
            std::thread::sleep(due.saturating_sub(start.elapsed()));
            socket.send(Message::text(text + "]"))?;
            if frame % 10 == 0 {
                socket.send(Message::Ping(due.as_nanos().to_le_bytes().to_vec().into()))?;
            }
        }
        socket.send(Message::Ping(Vec::new().into()))?;
        let waits = waits.iter().map_while(|wait| wait).collect();
        Ok(Sent { seconds: start.elapsed().as_secs_f64(), waits })
    }
}

/// How late each pong is; `None` for the last, which is empty.
fn pongs(stream: TcpStream, start: Instant) -> std::sync::mpsc::Receiver<Option<Duration>> {
    let (sender, waits) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let mut socket = WebSocket::from_raw_socket(stream, Role::Server, None);
        while let Ok(message) = socket.read() {
            if let Message::Pong(due) = message {
                let due = due
                    .first_chunk()
                    .map(|due| Duration::from_nanos_u128(u128::from_le_bytes(*due)));
                _ = sender.send(due.map(|due| start.elapsed().saturating_sub(due)));
            }
        }
    });
    waits
}
