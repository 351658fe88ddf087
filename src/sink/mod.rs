//! Delivery from the outbox. To add a sink, write its file and list it in [`SINK_KINDS`].

// A new type of event must not fall into a sink's last arm unnoticed.
#![deny(clippy::wildcard_enum_match_arm)]

mod alertmanager;
mod answer;
mod chat;
mod deliveries;
mod discord;
mod file;
mod http;
mod nats;
mod pagerduty;
mod positions_file;
mod signature;
mod slack;
mod teams;
mod telegram;
mod webhook;
mod worker;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

pub use deliveries::Deliveries;
pub use http::Endpoint;
pub use nats::Subject;
pub use positions_file::PositionsFile;
pub use signature::SigningKeys;
pub use worker::Attempt;

use crate::alert::{AlertStage, Notice, PublicUrl, Releases, Rules};
use crate::settings::Groups;

pub static SINK_KINDS: [SinkKind; 9] = [
    webhook::KIND,
    alertmanager::KIND,
    slack::KIND,
    file::KIND,
    nats::KIND,
    pagerduty::KIND,
    telegram::KIND,
    discord::KIND,
    teams::KIND,
];

#[derive(Debug)]
pub struct SinkKind {
    pub name: &'static str,
    /// The notices that one delivery can hold.
    batch: u32,
    /// The least time from one delivery to the next.
    pause: Duration,
    /// How many of a batch fit in one delivery.
    fitting: fn(&[Notice]) -> usize,
    send: fn(&Target, &[Notice]) -> Result<(), Refusal>,
    /// For sinks that people read: sends one line in place of notices that are too old.
    send_summary: Option<SendSummary>,
    pub usual_url: Option<&'static str>,
    /// Where its token is, if it needs one and is told no other place.
    pub token_variable: Option<&'static str>,
    /// Its budget unless it is given one.
    pub pages_per_day: Option<f64>,
    /// Whether it is told when an alert is over.
    pub resolves: bool,
    /// Whether it keeps a fault open until it is told otherwise, but only in memory, so that it needs reminding.
    forgets: bool,
}

impl SinkKind {
    const PLAIN: Self = Self {
        name: "",
        batch: 1,
        pause: Duration::ZERO,
        fitting: <[Notice]>::len,
        send: |_, _| Ok(()),
        send_summary: None,
        usual_url: None,
        token_variable: None,
        pages_per_day: None,
        resolves: false,
        forgets: false,
    };
    const FOR_PEOPLE: Self = Self { pages_per_day: Some(2.0), ..Self::PLAIN };

    /// Such a sink can fall minutes behind, so it gets the most urgent alerts first.
    fn is_rate_limited(&self) -> bool {
        !self.pause.is_zero()
    }
}

type SendSummary = fn(&Target, &str) -> Result<(), Refusal>;

#[derive(Debug)]
pub enum Target {
    Http(Box<Endpoint>),
    File(PathBuf),
    Nats(Box<Subject>),
}

/// A sink's checked settings.
#[derive(Debug)]
pub struct SinkSpec {
    pub name: Arc<str>,
    pub kind: &'static SinkKind,
    pub target: Target,
    pub rules: Rules,
    pub max_age: Duration,
    pub public_url: Option<PublicUrl>,
}

/// The sinks of the settings, with what the alert stage needs beside their rules.
#[derive(Clone, Debug, Default)]
pub struct Alerting {
    pub releases: Releases,
    pub sinks: Vec<Arc<SinkSpec>>,
    pub groups: Groups,
    pub positions: Option<Arc<PositionsFile>>,
}

/// Why a delivery failed, in words without secrets.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    /// Worth another try, after `wait` at the least.
    #[error("{words}")]
    ForNow { words: String, wait: Duration },
    #[error("{0}")]
    ForGood(String),
}

impl Alerting {
    /// A stage with these rules that has seen no event.
    pub fn stage(&self) -> AlertStage {
        let mut stage = AlertStage::default();
        self.apply_to(&mut stage);
        stage
    }

    /// Makes these the groups, the releases, the positions and the rules of `stage`.
    pub fn apply_to(&self, stage: &mut AlertStage) {
        stage.market.groups = self.groups.clone();
        stage.releases = self.releases.clone();
        stage
            .router
            .set_rules(self.sinks.iter().map(|sink| (sink.name.clone(), sink.rules.clone())));
        self.update_positions(stage);
    }

    /// Gives `stage` the positions as their file now has them.
    pub fn update_positions(&self, stage: &mut AlertStage) {
        let positions = self.positions.as_ref().map(|file| file.positions());
        stage.router.set_positions(positions.unwrap_or_default());
    }
}

impl SinkSpec {
    pub fn send(&self, notices: &[Notice]) -> Result<(), Refusal> {
        (self.kind.send)(&self.target, notices)
    }

    /// The least time until the next request.
    fn pause(&self) -> Duration {
        self.kind.pause.max(self.target.endpoint().map(Endpoint::rest).unwrap_or_default())
    }
}

impl Target {
    fn endpoint(&self) -> Result<&Endpoint, Refusal> {
        match self {
            Self::Http(endpoint) => Ok(endpoint),
            Self::File(_) | Self::Nats(_) => Err(Refusal::ForGood("it has no url".to_owned())),
        }
    }
}
