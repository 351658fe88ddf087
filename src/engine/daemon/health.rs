//! Turns how the feeds and sinks are doing into `status` events, one for each change that lasts.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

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

    pub fn of_feed(&mut self, feed: &Feed) -> Option<Status> {
        let (state, reason) = feed.health();
        // Venues are mended while their market is shut.
        let is_expected = state == Health::Down && !feed.is_in_session() && !feed.has_failed();
        let state = Some(state).filter(|_| !is_expected)?;
        self.observe(
            (Subject::Feed, &feed.spec.name),
            (state, reason),
            feed.has_failed(),
            Instant::now(),
        )
    }

    pub fn of_sink(&mut self, (name, trouble): (Arc<str>, Option<String>)) -> Option<Status> {
        let health = trouble.map_or((Health::Up, "no delivery is failing".to_owned()), |words| {
            (Health::Down, words)
        });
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
