//! Turns how the feeds, sinks and outputs are doing into `status` events, one for each change that lasts.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{HealthBoard, SinkOutcome, Written};
use crate::event::{Health, Status, Subject};
use crate::feed::live::Feed;
use crate::market::Timestamp;
use crate::metrics::FeedMetrics;
use crate::timer;

/// Venues end connections as a matter of course, and a receiver may fail once.
const GRACE: Duration = Duration::from_secs(10);

pub struct Changes {
    /// What was last said of each, and since when it has been otherwise.
    said: HashMap<(Subject, String), (Health, Option<Instant>)>,
    started: Instant,
}

impl Changes {
    /// What an earlier run has reported as down is reported again only when it works.
    pub fn after(said: Vec<Status>) -> Self {
        let said = said.into_iter().map(|it| ((it.subject, it.name), (it.state, None))).collect();
        Self { said, started: timer::now() }
    }

    pub fn of_feeds(&mut self, feeds: &[Arc<Feed>]) -> Vec<Status> {
        let mut found =
            self.of_removed(Subject::Feed, |name| feeds.iter().any(|it| it.spec.name == name));
        found.extend(feeds.iter().filter_map(|feed| self.of_feed(feed)));
        found
    }

    pub fn of_sinks(&mut self, sinks: &[SinkOutcome]) -> Vec<Status> {
        let mut found =
            self.of_removed(Subject::Sink, |name| sinks.iter().any(|it| *it.0 == *name));
        found.extend(sinks.iter().cloned().filter_map(|sink| self.of_sink(sink)));
        found
    }

    pub fn of_outputs(&mut self, board: &HealthBoard) -> Vec<Status> {
        // At first nothing has been written, and so nothing has failed.
        let has_tried = timer::since(self.started) > GRACE / 2;
        let of_output = |part: Written| {
            let health = match board.write_problem(part) {
                Some(problem) => (Health::Down, problem),
                None => (Health::Up, "it is being written".to_owned()),
            };
            self.observe((Subject::Output, part.name()), health, false, timer::now())
        };
        Written::ALL.into_iter().filter(|_| has_tried).filter_map(of_output).collect()
    }

    /// Of the file of positions, by how its last `reading` went if the config has such a file.
    pub fn of_positions(&mut self, reading: Option<Result<(), String>>) -> Vec<Status> {
        let health = match reading {
            None => return self.of_removed(Subject::Positions, |_| false),
            Some(Ok(())) => (Health::Up, "the file is sound".to_owned()),
            Some(Err(problem)) => (Health::Down, problem),
        };
        Vec::from_iter(self.observe((Subject::Positions, "file"), health, false, timer::now()))
    }

    /// Of the ticks that a worker reads, given why it is `dropping` them if it is.
    pub fn of_worker(
        &mut self,
        name: &str,
        dropping: Option<String>,
        feed: &FeedMetrics,
    ) -> Option<Status> {
        let health = match dropping {
            Some(reason) => (Health::Dropping, reason),
            None if feed.has_used_ticks() => (Health::Up, "its ticks are used".to_owned()),
            None => return None,
        };
        self.observe((Subject::Feed, name), health, false, timer::now())
    }

    /// Of the publishers of each of these `feeds`, as far as it is known how they are doing.
    pub fn of_publishers(
        &mut self,
        feeds: BTreeMap<&str, Option<(Health, String)>>,
    ) -> Vec<Status> {
        let mut found = self.of_removed(Subject::Publisher, |name| feeds.contains_key(name));
        for (name, health) in feeds {
            // A publisher has had its time to come back already.
            let change =
                |health| self.observe((Subject::Publisher, name), health, true, timer::now());
            found.extend(health.and_then(change));
        }
        found
    }

    fn of_removed(&mut self, subject: Subject, is_there: impl Fn(&str) -> bool) -> Vec<Status> {
        let removed = self.said.extract_if(|it, _| it.0 == subject && !is_there(&it.1));
        let end = |((_, name), (was, _)): ((Subject, String), (Health, _))| {
            let is_retired = subject == Subject::Publisher;
            let reason = if is_retired {
                "it has been retired"
            } else {
                "it has been removed from the config"
            };
            let reason = reason.to_owned();
            (was != Health::Up).then(|| change((subject, &name), was, Health::Up, reason))
        };
        removed.filter_map(end).collect()
    }

    fn of_feed(&mut self, feed: &Feed) -> Option<Status> {
        let ((state, reason), name) = (feed.health(), &feed.spec.name);
        let is_news = match (state, self.said.get(&(Subject::Feed, name.clone())).map(|it| it.0)) {
            // Venues are mended while their market is shut.
            (Health::Down, _) => feed.is_in_session() || feed.has_failed(),
            // A restart ends none of these.
            (Health::Up, Some(Health::Cold)) => feed.has_ticked() && feed.warming_up().is_none(),
            (Health::Up, Some(Health::Silent)) => feed.has_ticked(),
            (Health::Up, Some(Health::Dropping)) => feed.metrics.has_used_ticks(),
            _ => true,
        };
        is_news.then(|| {
            self.observe((Subject::Feed, name), (state, reason), feed.has_failed(), timer::now())
        })?
    }

    fn of_sink(&mut self, (name, outcome): SinkOutcome) -> Option<Status> {
        let health = match outcome? {
            Ok(()) => (Health::Up, "it has taken an alert".to_owned()),
            Err(words) => (Health::Down, words),
        };
        self.observe((Subject::Sink, &name), health, false, timer::now())
    }

    fn observe(
        &mut self,
        (subject, name): (Subject, &str),
        (state, reason): (Health, String),
        is_final: bool,
        now: Instant,
    ) -> Option<Status> {
        let (said, since) =
            self.said.entry((subject, name.to_owned())).or_insert((Health::Up, None));
        // A feed that has just come back is silent until its first tick.
        let may_pass = !is_final && state != Health::Up && [state, *said].contains(&Health::Down);
        if state != *said && may_pass && now - *since.get_or_insert(now) < GRACE {
            return None;
        }
        *since = None;
        let was = std::mem::replace(said, state);
        (was != state).then(|| change((subject, name), was, state, reason))
    }
}

fn change((subject, name): (Subject, &str), was: Health, state: Health, reason: String) -> Status {
    let mut status = Status::new(subject, name, state, reason, Timestamp::wall());
    status.was = (was != Health::Up).then_some(was);
    status
}

#[cfg(test)]
mod tests {
    use super::Health::{Down, Silent, Up};
    use super::*;

    #[test]
    fn a_short_outage_is_no_news_and_a_long_one_is_said_once() {
        let (mut changes, start) = (Changes::after(Vec::new()), timer::now());
        let seen = [
            (0, Down),
            (9, Down),
            (10, Up),
            (11, Down),
            (21, Down),
            (40, Down),
            (41, Silent),
            (42, Up),
            (43, Silent),
        ];
        let said = seen.into_iter().filter(|&(second, state)| {
            let now = start + Duration::from_secs(second);
            changes.observe((Subject::Feed, "f"), (state, String::new()), false, now).is_some()
        });
        assert_eq!(said.collect::<Vec<_>>(), [(21, Down), (42, Up), (43, Silent)]);
    }
}
