//! Whoever keeps the ledger and the mutes, for `alerts`, `digest` and `mute`: a state file, or a cluster's broker.

use std::ops::ControlFlow;
use std::path::PathBuf;

use crate::alert::{LatestPrices, LedgerEntry, Mute, Mutes};
use crate::cluster::ClusterRequests;
use crate::event::Event;
use crate::feed::bus::Broker;
use crate::job::Failure;
use crate::market::Timestamp;
use crate::store::{
    LedgerFilter, Requests, read_digest_events, read_latest_prices, read_ledger, read_mutes,
};

#[derive(clap::Args)]
pub struct KeeperChoice {
    /// The state file, which a daemon may be writing
    #[arg(
        long,
        value_name = "FILE",
        env = "JUMPWATCH_STATE",
        hide_env = true,
        required_unless_present = "url"
    )]
    state: Option<PathBuf>,
    /// Instead of a state, the broker of a cluster
    #[arg(long, value_name = "URL")]
    url: Option<String>,
}

pub enum Keeper {
    State(PathBuf),
    Cluster(Box<ClusterRequests>),
}

impl KeeperChoice {
    pub fn open(&self) -> Result<Keeper, Failure> {
        let Some(url) = &self.url else {
            return Ok(Keeper::State(self.state.clone().unwrap_or_default()));
        };
        let broker =
            Broker::new(url).map_err(|cause| Failure::Refused(format!("--url: {cause}")))?;
        Ok(Keeper::Cluster(Box::new(ClusterRequests::connect(&broker)?)))
    }
}

impl Keeper {
    /// Hands `take` each entry that `filter` admits, until that breaks.
    pub fn read_ledger(
        &self,
        filter: &LedgerFilter,
        take: impl FnMut(&LedgerEntry) -> ControlFlow<()>,
    ) -> Result<(), Failure> {
        match self {
            Self::State(path) => read_ledger(path, filter, take).map_err(Failure::of_store(path)),
            Self::Cluster(cluster) => {
                _ = cluster.ledger(filter)?.iter().try_for_each(take);
                Ok(())
            }
        }
    }

    /// Queues alerts again, and says how many.
    pub fn retry(&self, filter: &LedgerFilter, move_to: Option<&str>) -> Result<usize, Failure> {
        match self {
            Self::State(path) => Requests::open(path)
                .and_then(|mut it| it.retry(filter, move_to))
                .map_err(Failure::of_store(path)),
            Self::Cluster(cluster) => Ok(cluster.retry(filter, move_to)?),
        }
    }

    /// Every status, and from this `time` on the other events that a digest takes, oldest first.
    pub fn digest_events(&self, time: Timestamp) -> Result<Vec<Event>, Failure> {
        match self {
            Self::State(path) => read_digest_events(path, time).map_err(Failure::of_store(path)),
            Self::Cluster(cluster) => Ok(cluster.digest_events(time)?),
        }
    }

    pub fn latest_prices(&self) -> Result<LatestPrices, Failure> {
        match self {
            Self::State(path) => read_latest_prices(path).map_err(Failure::of_store(path)),
            Self::Cluster(cluster) => Ok(cluster.latest_prices()?),
        }
    }

    pub fn mutes(&self) -> Result<Mutes, Failure> {
        match self {
            Self::State(path) => read_mutes(path).map_err(Failure::of_store(path)),
            Self::Cluster(cluster) => Ok(cluster.mutes()?),
        }
    }

    /// Gives the symbols that a state knows. A cluster has them in too many places to ask.
    pub fn mute(&self, new: Vec<Mute>) -> Result<Option<Vec<String>>, Failure> {
        match self {
            Self::State(path) => {
                let now = Timestamp::wall();
                let mute = |mut requests: Requests| {
                    requests
                        .change_mutes(|mutes| new.into_iter().for_each(|it| mutes.add(it, now)))?;
                    requests.symbols().map(Some)
                };
                Requests::open(path).and_then(mute).map_err(Failure::of_store(path))
            }
            Self::Cluster(cluster) => {
                new.into_iter().try_for_each(|mute| cluster.mute(mute))?;
                Ok(None)
            }
        }
    }

    pub fn lift(&self, patterns: &[String]) -> Result<(), Failure> {
        match self {
            Self::State(path) => {
                let now = Timestamp::wall();
                let lift = |mutes: &mut Mutes| patterns.iter().for_each(|it| mutes.lift(it, now));
                let lifted = Requests::open(path).and_then(|mut it| it.change_mutes(lift));
                lifted.map_err(Failure::of_store(path))
            }
            Self::Cluster(cluster) => Ok(patterns.iter().try_for_each(|it| cluster.lift(it))?),
        }
    }
}
