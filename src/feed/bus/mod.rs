//! NATS JetStream: where the broker is, its streams, and the form of ticks on them.

mod publisher;
mod reader;
pub mod wire;

use std::fmt;
use std::num::NonZeroU16;
use std::time::{Duration, Instant};

use async_nats::jetstream::context::{CreateStreamErrorKind, GetStreamErrorKind};
use async_nats::jetstream::stream::{Config, LastRawMessageErrorKind, Stream};
use async_nats::jetstream::{self, Context, ErrorCode, message::StreamMessage};
use async_nats::{ConnectOptions, ServerAddr};
use percent_encoding::percent_decode_str;
use secrecy::{ExposeSecret, SecretString};

pub use publisher::Publisher;
pub use reader::{Delivered, Reader};

/// A second try with the same id is dropped for this long. The broker keeps each id in memory meanwhile.
const DUPLICATES: Duration = Duration::from_secs(10 * 60);
/// An election takes up to nine seconds, and a server of a new cluster may start late.
const STREAM_PATIENCE: Duration = Duration::from_secs(60);
/// A broker says that subjects overlap also when another process is making the same stream at that moment.
/// Only an overlap that lasts this long is with somebody else's stream.
const OVERLAP_PATIENCE: Duration = Duration::from_secs(5);

/// A lease that is not renewed for this long is free.
pub const LEASE: Duration = Duration::from_secs(5);
/// For each request. Under the lease, so that one lost answer does not cost it.
const TIMEOUT: Duration = Duration::from_secs(3);
const DAY: Duration = Duration::from_secs(86_400);
const USUAL_PARTITIONS: u16 = 16;

/// Starts the description of a stream that jumpwatch made. The rest tells it from others of its name.
const MADE_HERE: &str = "jumpwatch ";

type Cause = Box<dyn std::error::Error + Send + Sync>;

#[derive(Debug, thiserror::Error)]
pub enum BusError {
    #[error("it needs a url such as nats://127.0.0.1:4222 or tls://example.com:4222")]
    Url,
    #[error(
        "cannot connect to {0}: {1}; check the address, and the NATS_* variables for its login and TLS"
    )]
    Connect(Broker, Cause),
    #[error(
        "cannot use the stream {0}: {1}; it needs nats-server -js, and a server for each of --replicas"
    )]
    Stream(&'static str, Cause),
    #[error("the stream JW_TICKS must list each of its subjects, from jw.ticks.0 on")]
    Subjects,
    #[error("the stream JW_TICKS has {found} partitions, not {wanted}; drop --partitions")]
    Partitions { found: u32, wanted: NonZeroU16 },
    #[error(
        "JW_TICKS or JW_EVENTS has been made anew, so the checkpoints do not fit; stop the workers, and delete JW_STATE and JW_EVENTS"
    )]
    Remade,
    #[error("no worker has run on {0} yet; start one with run --feed nats, or check the address")]
    NoCluster(Broker),
    #[error("a message was lost on its way")]
    Lost,
    #[error("the end of {0} did not come")]
    Unfinished(String),
    #[error("the broker did not take the last ticks")]
    Untaken,
    #[error("cannot {doing}: {cause}")]
    Failed { doing: String, cause: Cause },
}

/// For `map_err`.
pub fn failed<E: Into<Cause>>(doing: &str) -> impl Fn(E) -> BusError {
    move |cause| BusError::Failed { doing: doing.to_owned(), cause: cause.into() }
}

/// One or more servers of a cluster. It prints without its password.
#[derive(Clone, Debug)]
pub struct Broker {
    urls: SecretString,
    shown: String,
}

/// What the streams are made with. Those that exist stay as they are.
#[derive(Clone, Copy, Debug, Default)]
pub struct Shape {
    pub partitions: Option<NonZeroU16>,
    pub replicas: Option<NonZeroU16>,
}

#[derive(Clone, Copy)]
pub enum Purpose {
    Ticks,
    Events,
    State,
    Leases,
}

pub fn partition_of(symbol: &str, partitions: u32) -> u32 {
    crc32fast::hash(symbol.as_bytes()) % partitions
}

fn servers(urls: &str) -> Option<Vec<ServerAddr>> {
    let is_known = |url: &&str| url.starts_with("nats://") || url.starts_with("tls://");
    urls.split(',').map(|url| Some(url.trim()).filter(is_known)?.parse().ok()).collect()
}

impl Broker {
    /// From `nats://` or `tls://` URLs, separated by commas.
    pub fn new(urls: &str) -> Result<Self, BusError> {
        let servers = servers(urls).ok_or(BusError::Url)?;
        let shown: Vec<String> = servers
            .iter()
            .map(|server| format!("{}://{}:{}", server.scheme(), server.host(), server.port()))
            .collect();
        Ok(Self { urls: urls.into(), shown: shown.join(",") })
    }

    /// Once made, the connection comes back by itself.
    pub async fn connect(&self) -> Result<Context, BusError> {
        let servers = servers(self.urls.expose_secret()).unwrap_or_default();
        let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let in_url =
            |part: fn(&ServerAddr) -> Option<&str>| servers.iter().find_map(part).map(decoded);
        let mut options = ConnectOptions::new()
            .name("jumpwatch")
            .ping_interval(LEASE)
            .connection_timeout(TIMEOUT)
            .reconnect_delay_callback(|tries| Duration::from_millis(100 * tries.min(10) as u64));
        let password = in_url(ServerAddr::password).or(variable("NATS_PASSWORD"));
        options = match in_url(ServerAddr::username).or(variable("NATS_USER")).zip(password) {
            Some((user, password)) => options.user_and_password(user, password),
            None => in_url(ServerAddr::username)
                .or(variable("NATS_TOKEN"))
                .into_iter()
                .fold(options, ConnectOptions::token),
        };
        options = variable("NATS_NKEY").into_iter().fold(options, ConnectOptions::nkey);
        if let Some(path) = variable("NATS_CREDS") {
            options = options
                .credentials_file(path)
                .await
                .map_err(failed("read the file of NATS_CREDS"))?;
        }
        if let Some(path) = variable("NATS_CA") {
            options = options.add_root_certificates(path.into()).require_tls(true);
        }
        if let Some((certificate, key)) = variable("NATS_CERT").zip(variable("NATS_KEY")) {
            options = options.add_client_certificate(certificate.into(), key.into());
        }
        let client = options.connect(servers).await;
        let client = client.map_err(|cause| BusError::Connect(self.clone(), cause.into()))?;
        let mut context = jetstream::new(client);
        context.set_timeout(TIMEOUT);
        Ok(context)
    }
}

impl fmt::Display for Broker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown)
    }
}

impl Shape {
    /// The stream for `purpose`, which is made if it is not there.
    pub async fn stream(self, context: &Context, purpose: Purpose) -> Result<Stream, BusError> {
        let partitions = 0..self.partitions.map_or(USUAL_PARTITIONS, NonZeroU16::get);
        let all =
            |prefixes: &[&str]| prefixes.iter().map(|prefix| format!("jw.{prefix}.>")).collect();
        let (name, subjects, max_age) = match purpose {
            // The subjects are listed one by one, and so say how many partitions there are.
            Purpose::Ticks => (
                "JW_TICKS",
                partitions.map(|partition| format!("jw.ticks.{partition}")).collect(),
                DAY,
            ),
            Purpose::Events => ("JW_EVENTS", all(&["events", "marks"]), 7 * DAY),
            Purpose::State => ("JW_STATE", all(&["state"]), Duration::ZERO),
            Purpose::Leases => ("JW_LEASES", all(&["leases"]), LEASE),
        };
        let config = Config {
            name: name.to_owned(),
            description: Some(format!("{MADE_HERE}{:016x}", rand::random::<u64>())),
            subjects,
            max_age,
            duplicate_window: if max_age.is_zero() { DUPLICATES } else { DUPLICATES.min(max_age) },
            max_messages_per_subject: if matches!(purpose, Purpose::Leases) { 1 } else { -1 },
            num_replicas: self.replicas.map_or(1, |replicas| replicas.get().into()),
            ..Config::default()
        };
        // A new cluster has no leader for some seconds, and another process may be making the stream too.
        let start = Instant::now();
        loop {
            let cause = match context.get_or_create_stream(config.clone()).await {
                Ok(stream) => return Ok(stream),
                Err(cause) => cause,
            };
            let is_hopeless = match cause.kind() {
                CreateStreamErrorKind::JetStream(error) => {
                    let codes = [
                        ErrorCode::JETSTREAM_NOT_ENABLED,
                        ErrorCode::JETSTREAM_NOT_ENABLED_FOR_ACCOUNT,
                        ErrorCode::STREAM_REPLICAS_NOT_SUPPORTED,
                    ];
                    let is_overlap = error.error_code() == ErrorCode::STREAM_SUBJECT_OVERLAP;
                    codes.contains(&error.error_code())
                        || is_overlap && start.elapsed() > OVERLAP_PATIENCE
                }
                // Nobody answers where JetStream is off.
                _ => !context.client().server_info().jetstream,
            };
            if is_hopeless || start.elapsed() > STREAM_PATIENCE {
                return Err(BusError::Stream(name, cause.into()));
            }
            tracing::warn!("waiting for the stream {name}: {cause}");
            tokio::time::sleep(Duration::from_secs(2)).await;
        }
    }

    /// The stream of ticks, and how many partitions it has.
    pub async fn ticks(self, context: &Context) -> Result<(Stream, u32), BusError> {
        let stream = self.stream(context, Purpose::Ticks).await?;
        let subjects = &stream.cached_info().config.subjects;
        let count = subjects.len() as u32;
        if !(0..count).all(|partition| subjects.contains(&format!("jw.ticks.{partition}"))) {
            return Err(BusError::Subjects);
        }
        match self.partitions.filter(|wanted| u32::from(wanted.get()) != count) {
            Some(wanted) => Err(BusError::Partitions { found: count, wanted }),
            None => Ok((stream, count)),
        }
    }
}

/// The stream of this name, unless no worker has made it yet.
pub async fn existing(context: &Context, name: &'static str) -> Result<Option<Stream>, BusError> {
    match context.get_stream(name).await {
        Ok(stream) => Ok(Some(stream)),
        Err(cause) => match cause.kind() {
            GetStreamErrorKind::JetStream(it) if it.error_code() == ErrorCode::STREAM_NOT_FOUND => {
                Ok(None)
            }
            _ => Err(BusError::Stream(name, cause.into())),
        },
    }
}

/// The latest message on `subject`.
pub async fn last_on(stream: &Stream, subject: &str) -> Result<Option<StreamMessage>, BusError> {
    match stream.get_last_raw_message_by_subject(subject).await {
        Err(cause) if cause.kind() == LastRawMessageErrorKind::NoMessageFound => Ok(None),
        message => message.map(Some).map_err(failed(&format!("read the end of {subject}"))),
    }
}

/// Changes when jumpwatch makes the stream anew. It is empty for a stream that the user made.
pub async fn identity(stream: &Stream) -> Result<String, BusError> {
    let doing = format!("ask about {}", stream.cached_info().config.name);
    let description =
        stream.get_info().await.map_err(failed(&doing))?.config.description.unwrap_or_default();
    Ok(description.strip_prefix(MADE_HERE).unwrap_or_default().to_owned())
}
