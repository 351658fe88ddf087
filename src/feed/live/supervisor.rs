//! Starts the feeds, spreads their symbols over connections, and changes them while they run.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use tokio::sync::watch;
use tokio::task::JoinSet;

use super::connection::Connection;
use super::history::{History, Pace};
use super::session::Session;
use super::{Batch, Feed, FeedSpec, Intake, Registry, Stored};
use crate::lock;
use crate::market::Symbol;
use crate::metrics::Metrics;
use crate::queue::Receiver;
use crate::settings::Preferences;

/// The symbols of one connection.
type Share = watch::Sender<Vec<String>>;

/// Feeds, each with its symbols.
pub type FeedList = Vec<(FeedSpec, Vec<String>)>;

#[derive(Debug, thiserror::Error)]
#[error("the feed {feed} stopped: {words}")]
pub struct FeedError {
    pub(super) feed: String,
    pub(super) words: String,
}

pub struct Feeds {
    preferences: Preferences,
    registry: Registry,
    intake: Intake,
    running: Vec<(Arc<Feed>, Vec<Share>)>,
    connections: JoinSet<Result<(), FeedError>>,
    clocks: u32,
    stored: Arc<dyn Stored>,
    /// By kind, as a venue limits an address and not a feed.
    paces: HashMap<&'static str, Arc<Pace>>,
}

impl Feeds {
    /// With the queue that all of them send to. The `preferences` have been checked.
    pub fn new(preferences: Preferences, stored: Arc<dyn Stored>) -> (Self, Receiver<Batch>) {
        let ((intake, queue), registry) = (Intake::new(), Registry::default());
        let (running, connections, paces) = Default::default();
        (
            Self { preferences, registry, intake, running, connections, clocks: 0, stored, paces },
            queue,
        )
    }

    pub fn list(&self) -> Vec<Arc<Feed>> {
        self.running.iter().map(|(feed, _)| Arc::clone(feed)).collect()
    }

    /// What [`follow`](Self::follow) could not change of the feeds that run, in words.
    pub fn changes_needing_restart(&self, wanted: &FeedList) -> Vec<String> {
        let mut changes = Vec::new();
        let places = self.places_of(wanted);
        for ((spec, symbols), place) in wanted.iter().zip(&places) {
            if let Some((running, _)) = place.map(|place| &self.running[place]) {
                let keys = running.spec.keys_that_differ(spec);
                changes.extend(keys.map(|key| format!("{key} of the feed {}", running.spec.name)));
            }
            // Two connections would have to agree on which of them lets go first.
            let own = place.map(|place| &self.running[place].0);
            let is_elsewhere = |symbol: &Symbol| {
                self.registry
                    .owner_of(symbol)
                    .is_some_and(|it| own.is_none_or(|own| !Arc::ptr_eq(own, &it)))
            };
            let moved = spec.named(symbols).into_iter().find(is_elsewhere);
            changes.extend(
                moved.map(|symbol| format!("the move of {symbol} to the feed {}", spec.name)),
            );
        }
        changes
    }

    /// For each `wanted` feed, the place of the running one that it is, if any.
    fn places_of(&self, wanted: &FeedList) -> Vec<Option<usize>> {
        let mut free: Vec<usize> = (0..self.running.len()).rev().collect();
        let mut take = |is_it: &dyn Fn(&FeedSpec) -> bool, symbols: &[String]| {
            let shares_a_symbol = |place: &usize| {
                let mut shares = self.running[*place].1.iter();
                shares.any(|share| share.borrow().iter().any(|symbol| symbols.contains(symbol)))
            };
            let candidates =
                free.iter().copied().filter(|place| is_it(&self.running[*place].0.spec));
            let taken = candidates.max_by_key(shares_a_symbol)?;
            free.retain(|place| *place != taken);
            Some(taken)
        };
        // An unnamed feed's name follows its place in the config, so its source says more.
        let source =
            |spec: &FeedSpec| (spec.kind.name, spec.address.to_string(), spec.prefix.clone());
        let by_source: Vec<_> = wanted
            .iter()
            .map(|(spec, symbols)| take(&|old| source(old) == source(spec), symbols))
            .collect();
        let or_by_name = |((spec, symbols), place): (&(FeedSpec, Vec<String>), Option<usize>)| {
            place.or_else(|| take(&|old| old.name == spec.name, symbols))
        };
        wanted.iter().zip(by_source).map(or_by_name).collect()
    }

    /// Makes these the settings of the instruments, from the next [`follow`](Self::follow) on.
    pub fn set_preferences(&mut self, preferences: Preferences) {
        self.preferences = preferences;
    }

    /// Makes these the feeds and their symbols. A feed that runs already keeps its own settings,
    /// and a symbol that stays keeps its connection.
    pub fn follow(&mut self, wanted: FeedList, metrics: &Metrics) {
        let places = self.places_of(&wanted);
        let mut before: Vec<_> = self.running.drain(..).map(Some).collect();
        for ((spec, symbols), place) in wanted.into_iter().zip(places) {
            let (feed, mut shares) = place
                .and_then(|place| before[place].take())
                .unwrap_or_else(|| (self.start(spec, metrics), Vec::new()));
            *lock(&feed.preferences) = self.preferences.clone();
            shares.retain(|share| !share.is_closed());
            let mut lists: Vec<Vec<String>> =
                shares.iter().map(|share| share.borrow().clone()).collect();
            spread(&mut lists, symbols, feed.spec.kind.symbols_a_connection);
            for (index, list) in lists.into_iter().enumerate() {
                match shares.get(index) {
                    Some(share) => drop(share.send_replace(list)),
                    None => shares.push(self.connect(&feed, list)),
                }
            }
            (0..feed.failed.swap(0, Ordering::Relaxed)).for_each(|_| feed.on_connection(true));
            self.running.push((feed, shares));
        }
        for (removed, shares) in before.into_iter().flatten() {
            shares.iter().for_each(|share| drop(share.send_replace(Vec::new())));
            // So that no rule takes it for a feed that is down in its session.
            removed.metrics.session_open.set(0);
            for fault in [&removed.metrics.silent, &removed.metrics.unsteady, &removed.metrics.cold]
            {
                fault.set(0);
            }
            removed.metrics.forget_drops();
        }
    }

    /// Whether one of the feeds has `symbol`.
    pub fn has(&self, symbol: &Symbol) -> bool {
        self.registry.owner_of(symbol).is_some()
    }

    pub fn is_empty(&self) -> bool {
        self.connections.is_empty()
    }

    /// How the next connection to end did so, or `None` when there is none left.
    pub async fn next_end(&mut self) -> Option<Result<(), FeedError>> {
        let joined = self.connections.join_next().await?;
        Some(joined.unwrap_or_else(|cause| std::panic::resume_unwind(cause.into_panic())))
    }

    /// Ends every connection. What they had read is in the queue.
    pub async fn stop(mut self) {
        self.connections.shutdown().await;
    }

    fn start(&mut self, spec: FeedSpec, metrics: &Metrics) -> Arc<Feed> {
        if spec.history.is_none() && spec.kind.history.is_some() {
            tracing::warn!(
                feed = spec.name,
                "it fetches no history, so new symbols start cold and outages stay gaps; see warm_up and history_url"
            );
        }
        let history = spec.history.clone().map(|history| {
            let pace = Arc::clone(self.paces.entry(spec.kind.name).or_default());
            Arc::new(History::new(history, pace))
        });
        let (metrics, stored) = (metrics.feed(&spec.name), Arc::clone(&self.stored));
        Arc::new(Feed::new(spec, metrics, self.preferences.clone(), stored, history))
    }

    fn connect(&mut self, feed: &Arc<Feed>, symbols: Vec<String>) -> Share {
        let (share, symbols) = watch::channel(symbols);
        let (clock, registry) = (self.clocks.to_string().into(), self.registry.clone());
        let session = Session::new(Arc::clone(feed), clock, registry, self.intake.clone());
        let connection = Connection::new(Arc::clone(feed), self.clocks, session, symbols);
        self.clocks += 1;
        self.connections.spawn(connection.run());
        share
    }
}

/// Leaves in `lists` the symbols that are still wanted, and adds the rest where there is room.
fn spread(lists: &mut Vec<Vec<String>>, symbols: Vec<String>, most: usize) {
    let mut unplaced: HashSet<String> = symbols.iter().cloned().collect();
    lists.iter_mut().for_each(|list| list.retain(|symbol| unplaced.remove(symbol)));
    for symbol in symbols.into_iter().filter(|symbol| unplaced.remove(symbol)) {
        match lists.iter_mut().find(|list| list.len() < most) {
            Some(list) => list.push(symbol),
            None => lists.push(vec![symbol]),
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_symbol_that_stays_keeps_its_connection() {
        let names = |list: &str| list.chars().map(String::from).collect::<Vec<_>>();
        let mut lists = vec![names("AB"), names("C")];
        super::spread(&mut lists, names("FEDCBB"), 2);
        assert_eq!(lists, [names("BF"), names("CE"), names("D")]);
    }
}
