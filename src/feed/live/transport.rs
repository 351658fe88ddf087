//! The ways in which frames arrive: a WebSocket, lines on TCP or standard input, or the demo.

use std::fmt;
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use secrecy::{ExposeSecret, SecretString};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::http::{Response, StatusCode, Uri, header};
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Bytes, Error, Message};
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream};

use super::FeedSpec;
use super::demo::Demo;
use super::venue::Gateway;
use crate::feed::bus::Broker;
use crate::metrics::Fault;
use crate::proxy;

const LARGEST_FRAME: usize = 4 << 20;

/// A firewall that bans an address for a while answers 403.
const SECONDS_AFTER_A_BAN: u64 = 30;

const KEEPALIVE: Duration = Duration::from_secs(5);

/// Where a feed comes from. It prints without the path and query, which may hold a key.
#[derive(Clone, Debug)]
pub enum Address {
    WebSocket { url: SecretString, origin: String },
    Tcp(String),
    Stdin,
    Demo,
    Broker(Broker),
}

impl Address {
    /// Reads a URL, giving one without a path the venue's `usual_path`.
    pub fn from_url(url: &str, usual_path: &str) -> Option<Self> {
        let uri: Uri = url.parse().ok()?;
        let (scheme, host) = (uri.scheme_str()?, uri.host().filter(|host| !host.is_empty())?);
        let place = uri.port().map_or(host.to_owned(), |port| format!("{host}:{port}"));
        let is_bare = uri.path() == "/" && uri.query().is_none();
        let url = if is_bare {
            format!("{}{usual_path}", url.trim_end_matches('/'))
        } else {
            url.to_owned()
        };
        match scheme {
            "ws" | "wss" => {
                Some(Self::WebSocket { url: url.into(), origin: format!("{scheme}://{place}") })
            }
            "tcp" => uri.port().map(|_| Self::Tcp(place)),
            _ => None,
        }
    }

    /// The last part of its path, which at some venues names the market.
    pub(super) fn market(&self) -> &str {
        let Self::WebSocket { url, .. } = self else { return "" };
        let path = url.expose_secret().split('?').next().unwrap_or_default();
        path.trim_end_matches('/').rsplit('/').next().unwrap_or_default()
    }

    /// Whether `other` is the same in its path and query too.
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::WebSocket { url, .. }, Self::WebSocket { url: other, .. }) => {
                url.expose_secret() == other.expose_secret()
            }
            _ => self.to_string() == other.to_string(),
        }
    }

    /// The host of a WebSocket, without its port.
    pub fn host(&self) -> Option<&str> {
        let Self::WebSocket { origin, .. } = self else { return None };
        origin.split(['/', ':']).nth(3)
    }

    /// Whether it is one of the streams that Alpaca and Massive keep a quarter of an hour behind the market.
    pub fn is_delayed(&self) -> bool {
        matches!(self.market(), "delayed_sip" | "overnight")
            || self.host().is_some_and(|host| host.starts_with("delayed."))
    }

    /// Whether there is a server to connect to a second time.
    pub(super) fn can_be_renewed(&self) -> bool {
        matches!(self, Self::WebSocket { .. } | Self::Tcp(_))
    }

    /// Whether the sender can be made to wait. A venue drops a reader that is slow.
    pub(super) fn can_wait(&self) -> bool {
        !matches!(self, Self::WebSocket { .. })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::WebSocket { origin, .. } => f.write_str(origin),
            Self::Tcp(place) => write!(f, "tcp://{place}"),
            Self::Stdin => f.write_str("standard input"),
            Self::Demo => f.write_str("the simulator"),
            Self::Broker(broker) => broker.fmt(f),
        }
    }
}

/// Why a connection is over.
#[derive(Debug, PartialEq)]
pub enum End {
    /// Worth another try, after `wait` at the least.
    Lost { fault: Fault, words: String, wait: Duration },
    /// No try can help until the settings change.
    Fatal(String),
    /// There is nothing more to read, or nothing more is wanted.
    Finished,
}

impl End {
    pub fn lost(fault: Fault, words: impl ToString) -> Self {
        Self::Lost { fault, words: words.to_string(), wait: Duration::ZERO }
    }
}

pub enum Incoming {
    Frame(Bytes),
    /// A ping or a pong: a sign of life and no more.
    Control,
    Record(Box<dbn::RecordEnum>),
}

pub enum Transport {
    WebSocket(Box<WebSocketStream<MaybeTlsStream<TcpStream>>>),
    Lines(Lines),
    Demo(Box<Demo>),
    Databento(Box<Gateway>),
}

pub struct Lines {
    reader: Box<dyn AsyncRead + Send + Unpin>,
    /// `None` for standard input, whose end is final.
    writer: Option<Box<dyn AsyncWrite + Send + Unpin>>,
    partial: Vec<u8>,
}

impl Transport {
    /// A refusal is final only until the feed `has_worked`.
    pub async fn connect(spec: &FeedSpec, has_worked: bool) -> Result<Self, End> {
        Ok(match &spec.address {
            Address::Tcp(place) if spec.kind.name == "databento" => {
                Self::Databento(Box::new(Gateway::connect(place, spec).await?))
            }
            Address::WebSocket { url, .. } => {
                let limits = WebSocketConfig::default()
                    // The library zeroes this much before every read.
                    .read_buffer_size(32 * 1024)
                    .max_message_size(Some(LARGEST_FRAME))
                    .max_frame_size(Some(LARGEST_FRAME));
                let url = url.expose_secret();
                let stream =
                    proxy::connect(url).await.map_err(|cause| End::lost(Fault::Connect, cause))?;
                match tokio_tungstenite::client_async_tls_with_config(
                    url,
                    stream,
                    Some(limits),
                    None,
                )
                .await
                {
                    Ok((socket, _)) => Self::WebSocket(Box::new(socket)),
                    Err(Error::Http(response)) => return Err(refusal(&response, has_worked)),
                    Err(error) => return Err(socket_end(error, Fault::Connect)),
                }
            }
            Address::Tcp(place) => {
                let stream = TcpStream::connect(place)
                    .await
                    .map_err(|cause| End::lost(Fault::Connect, cause))?;
                // A line feed may be quiet for hours, so only the socket can tell that its peer is gone.
                let probes = TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE);
                SockRef::from(&stream)
                    .set_tcp_keepalive(&probes)
                    .map_err(|cause| End::lost(Fault::Connect, cause))?;
                let (reader, writer) = stream.into_split();
                Self::Lines(Lines {
                    reader: Box::new(reader),
                    writer: Some(Box::new(writer)),
                    partial: Vec::new(),
                })
            }
            Address::Stdin => Self::Lines(Lines {
                reader: Box::new(tokio::io::stdin()),
                writer: None,
                partial: Vec::new(),
            }),
            Address::Demo => Self::Demo(Box::new(Demo::new())),
            Address::Broker(_) => {
                return Err(End::Fatal("only a worker reads a broker".to_owned()));
            }
        })
    }

    /// Safe to cancel. A frame of lines holds all the whole ones that have come.
    pub async fn next(&mut self) -> Result<Incoming, End> {
        match self {
            Self::WebSocket(socket) => match socket
                .next()
                .await
                .transpose()
                .map_err(|error| socket_end(error, Fault::Disconnect))?
            {
                Some(Message::Text(text)) => Ok(Incoming::Frame(text.into())),
                Some(Message::Binary(bytes)) => Ok(Incoming::Frame(bytes)),
                Some(Message::Close(Some(frame))) => {
                    Err(End::lost(Fault::Disconnect, format_args!("closed by the server: {frame}")))
                }
                Some(Message::Close(None)) | None => {
                    Err(End::lost(Fault::Disconnect, "closed by the server"))
                }
                Some(_) => Ok(Incoming::Control),
            },
            Self::Lines(lines) => lines.next().await.map(Incoming::Frame),
            Self::Databento(gateway) => gateway.next().await.map(Incoming::Record),
            Self::Demo(demo) => Ok(Incoming::Frame(demo.next().await.into())),
        }
    }

    pub async fn send(&mut self, text: String) -> Result<(), End> {
        match self {
            Self::WebSocket(socket) => socket
                .send(Message::text(text))
                .await
                .map_err(|error| socket_end(error, Fault::Disconnect)),
            Self::Lines(Lines { writer: Some(writer), .. }) => writer
                .write_all((text + "\n").as_bytes())
                .await
                .map_err(|cause| End::lost(Fault::Disconnect, cause)),
            Self::Databento(gateway) => gateway.subscribe(&text).await,
            Self::Lines(_) | Self::Demo(_) => Ok(()),
        }
    }

    pub async fn ping(&mut self) -> Result<(), End> {
        let Self::WebSocket(socket) = self else { return Ok(()) };
        socket
            .send(Message::Ping(Bytes::new()))
            .await
            .map_err(|error| socket_end(error, Fault::Disconnect))
    }
}

impl Lines {
    async fn next(&mut self) -> Result<Bytes, End> {
        loop {
            self.partial.reserve(64 * 1024);
            let known = self.partial.len();
            let read = self.reader.read_buf(&mut self.partial).await;
            match (read, memchr::memrchr(b'\n', &self.partial[known..])) {
                (Ok(1..), Some(last)) => {
                    let rest = self.partial.split_off(known + last + 1);
                    return Ok(std::mem::replace(&mut self.partial, rest).into());
                }
                (Ok(1..), None) if self.partial.len() <= LARGEST_FRAME => {}
                // What is left of the line will be unreadable, and counted as that.
                (Ok(1..), None) => self.partial = b"\"".to_vec(),
                // A socket's last line without its end may have been cut short.
                (Ok(_), _) if self.writer.is_some() => {
                    return Err(End::lost(Fault::Disconnect, "closed by the server"));
                }
                (Ok(_), _) if self.partial.is_empty() => return Err(End::Finished),
                (Ok(_), _) => return Ok(std::mem::take(&mut self.partial).into()),
                (Err(cause), _) if self.writer.is_some() => {
                    return Err(End::lost(Fault::Disconnect, cause));
                }
                (Err(cause), _) => return Err(End::Fatal(cause.to_string())),
            }
        }
    }
}

fn socket_end(error: Error, usual: Fault) -> End {
    match error {
        Error::Capacity(_) => {
            End::lost(Fault::OversizedFrame, format_args!("a frame was over {LARGEST_FRAME} bytes"))
        }
        // Its text would show the whole URL.
        Error::Url(_) => End::lost(usual, "the URL cannot be reached"),
        error => End::lost(usual, error),
    }
}

fn refusal(response: &Response<Option<Vec<u8>>>, has_worked: bool) -> End {
    let status = response.status();
    let body = String::from_utf8_lossy(response.body().as_deref().unwrap_or_default());
    let words = format!("the server answered HTTP {status} {}", body.trim()).trim_end().to_owned();
    let is_busy = status.is_server_error() || matches!(status.as_u16(), 408 | 418 | 429);
    if status == StatusCode::UNAVAILABLE_FOR_LEGAL_REASONS && !has_worked {
        End::Fatal(format!(
            "this region is blocked; pass --url for another of the venue's sites, such as wss://stream.binance.us:9443 for Binance ({words})"
        ))
    } else if is_busy || has_worked {
        let seconds = response
            .headers()
            .get(header::RETRY_AFTER)
            .and_then(|value| value.to_str().ok()?.parse().ok());
        End::Lost {
            fault: Fault::Connect,
            words,
            wait: Duration::from_secs(
                seconds.unwrap_or(if is_busy { 0 } else { SECONDS_AFTER_A_BAN }).min(86_400),
            ),
        }
    } else {
        End::Fatal(format!("check --url and the keys: {words}"))
    }
}
