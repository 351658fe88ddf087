//! Turns how the feeds and sinks are doing into `status` events, one for each change that lasts.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::engine::alerts::SinkOutcome;
use crate::event::{Health, Status, Subject};
use crate::feed::live::Feed;
use crate::market::Timestamp;

/// Venues end connections as a matter of course, and a receiver may fail once.
const GRACE: Duration = Duration::from_secs(10);

/// What was last said of each, and since when it has been otherwise.
pub struct Changes(HashMap<(Subject, String), (Health, Option<Instant>)>);

impl Changes {
    /// What an earlier run has reported as down is reported again only when it works.
    pub fn after(said: Vec<Status>) -> Self {
        Self(said.into_iter().map(|it| ((it.subject, it.name), (it.state, None))).collect())
    }

    /// What has changed. The `sinks` are `None` while they cannot be asked.
    pub fn find(&mut self, feeds: &[Arc<Feed>], sinks: Option<Vec<SinkOutcome>>) -> Vec<Status> {
        let is_gone = |(subject, name): &(Subject, String), _: &mut _| match subject {
            Subject::Feed => feeds.iter().all(|feed| feed.spec.name != *name),
            Subject::Sink => sinks.as_ref().is_some_and(|all| all.iter().all(|it| *it.0 != **name)),
        };
        let end = |((subject, name), _): ((_, String), _)| {
            Status::new(
                subject,
                &name,
                Health::Up,
                "it has been removed from the config".to_owned(),
                Timestamp::wall(),
            )
        };
        let mut found: Vec<_> =
            self.0.extract_if(is_gone).filter(|it| it.1.0 != Health::Up).map(end).collect();
        found.extend(feeds.iter().filter_map(|feed| self.of_feed(feed)));
        found.extend(sinks.into_iter().flatten().filter_map(|sink| self.of_sink(sink)));
        found
    }

    fn of_feed(&mut self, feed: &Feed) -> Option<Status> {
        let ((state, reason), name) = (feed.health(), &feed.spec.name);
        let said = self.0.get(&(Subject::Feed, name.clone())).map(|it| it.0);
        let is_news = match state {
            // Venues are mended while their market is shut.
            Health::Down => feed.is_in_session() || feed.has_failed(),
            // A restart does not end a silence.
            Health::Up => said != Some(Health::Silent) || feed.has_ticked(),
            Health::Silent => true,
        };
        is_news.then(|| {
            self.observe((Subject::Feed, name), (state, reason), feed.has_failed(), Instant::now())
        })?
    }

    fn of_sink(&mut self, (name, outcome): SinkOutcome) -> Option<Status> {
        let health = match outcome? {
            Ok(()) => (Health::Up, "it has taken an alert".to_owned()),
            Err(words) => (Health::Down, words),
        };
        self.observe((Subject::Sink, &name), health, false, Instant::now())
    }

    fn observe(
        &mut self,
        (subject, name): (Subject, &str),
        (state, reason): (Health, String),
        is_final: bool,
        now: Instant,
    ) -> Option<Status> {
        let (said, since) = self.0.entry((subject, name.to_owned())).or_insert((Health::Up, None));
        // A feed that has just come back is silent until its first tick.
        let may_pass = !is_final && state != Health::Up && [state, *said].contains(&Health::Down);
        if state != *said && may_pass && now - *since.get_or_insert(now) < GRACE {
            return None;
        }
        *since = None;
        (std::mem::replace(said, state) != state)
            .then(|| Status::new(subject, name, state, reason, Timestamp::wall()))
    }
}

#[cfg(test)]
mod tests {
    use super::Health::{Down, Silent, Up};
    use super::*;

    #[test]
    fn a_short_outage_is_no_news_and_a_long_one_is_said_once() {
        let (mut changes, start) = (Changes::after(Vec::new()), Instant::now());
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
