//! Starts the feeds, spreads their symbols over connections, and changes them while they run.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::sync::watch;
use tokio::task::JoinSet;

use super::connection::Connection;
use super::session::Session;
use super::{Feed, FeedSpec, Intake, Registry};
use crate::feed::Group;
use crate::metrics::Metrics;

/// The symbols of one connection.
type Share = watch::Sender<Vec<String>>;

pub struct Feeds {
    registry: Registry,
    intake: Intake,
    running: Vec<(Arc<Feed>, Vec<Share>)>,
    connections: JoinSet<Result<(), String>>,
    groups: Group,
}

impl Feeds {
    pub fn new(registry: Registry, intake: Intake) -> Self {
        Self { registry, intake, running: Vec::new(), connections: JoinSet::new(), groups: 0 }
    }

    pub fn list(&self) -> Vec<Arc<Feed>> {
        self.running.iter().map(|(feed, _)| Arc::clone(feed)).collect()
    }

    /// Makes these the feeds and their symbols. A feed that runs already keeps its other settings,
    /// and a symbol that stays keeps its connection.
    pub fn follow(&mut self, wanted: Vec<(FeedSpec, Vec<String>)>, metrics: &Metrics) {
        let mut before = std::mem::take(&mut self.running);
        // An unnamed feed's name follows its place in the config, so its source says more.
        let mut take = |is_it: &dyn Fn(&FeedSpec) -> bool, symbols: &[String]| {
            let shares_a_symbol = |shares: &[Share]| {
                shares
                    .iter()
                    .any(|share| share.borrow().iter().any(|symbol| symbols.contains(symbol)))
            };
            let candidates = (0..before.len()).rev().filter(|&index| is_it(&before[index].0.spec));
            candidates
                .max_by_key(|&index| shares_a_symbol(&before[index].1))
                .map(|index| before.remove(index))
        };
        let source =
            |spec: &FeedSpec| (spec.kind.name, spec.address.to_string(), spec.prefix.clone());
        let by_source: Vec<_> = wanted
            .iter()
            .map(|(spec, symbols)| take(&|old| source(old) == source(spec), symbols))
            .collect();
        for ((spec, symbols), running) in wanted.into_iter().zip(by_source) {
            let (feed, mut shares) = running
                .or_else(|| take(&|old| old.name == spec.name, &symbols))
                .unwrap_or_else(|| {
                    let [down, failed] = [0, 0].map(AtomicUsize::new);
                    (
                        Arc::new(Feed { metrics: metrics.feed(&spec.name), spec, down, failed }),
                        Vec::new(),
                    )
                });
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
        for (removed, shares) in before {
            shares.iter().for_each(|share| drop(share.send_replace(Vec::new())));
            // So that no rule takes it for a feed that is down in its session.
            removed.metrics.session_open.set(0);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.connections.is_empty()
    }

    /// How the next connection to end did so, or `None` when there is none left.
    pub async fn next_end(&mut self) -> Option<Result<(), String>> {
        Some(self.connections.join_next().await?.unwrap_or_else(|cause| Err(cause.to_string())))
    }

    /// Ends every connection. What they had read is in the queue.
    pub async fn stop(mut self) {
        self.connections.shutdown().await;
    }

    fn connect(&mut self, feed: &Arc<Feed>, symbols: Vec<String>) -> Share {
        let (share, symbols) = watch::channel(symbols);
        let session =
            Session::new(Arc::clone(feed), self.groups, self.registry.clone(), self.intake.clone());
        self.groups += 1;
        self.connections.spawn(Connection::new(Arc::clone(feed), session, symbols).run());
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
