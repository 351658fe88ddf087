//! The incidents of a sink that is told when an alert is over.
//!
//! An episode opens one incident, whose key is the episode's id. Someone who has acknowledged it is not
//! paged again under that key, so each rise in a shock's severity opens another. All are resolved together.

use super::{Context, Route};
use crate::alert::Severity;
use crate::alert::memory::Sent;
use crate::event::{EPISODE, Event};
use crate::market::{LocalTime, MINUTE, Nanos, Timestamp};

/// The topic of an incident is this and its key.
pub(super) const INCIDENT: &str = "incident/";

/// A feed that has stopped must not leave an incident open, so the host's clock ends it after this long.
const LONGEST_BY_HOST: Nanos = EPISODE + 5 * MINUTE;

fn topic_of(key: &str) -> String {
    format!("{INCIDENT}{key}")
}

/// The key that `episode` gets when it rises to this `severity`.
fn risen_key(episode: &str, severity: Severity) -> String {
    format!("{episode}/{}", severity.name())
}

/// Whether an incident is over at the `market`'s time or the `host`'s.
pub(super) fn is_over(incident: &Sent, market: Option<Timestamp>, host: Timestamp) -> bool {
    market.is_some_and(|now| now.since(incident.time) > EPISODE)
        || host.since(incident.wall) > LONGEST_BY_HOST
}

impl Route {
    /// The keys of the open incidents of `episode`, the most severe last.
    fn open_keys(&self, episode: &str) -> Vec<String> {
        let risen = [Severity::Warning, Severity::Critical].map(|it| risen_key(episode, it));
        let keys = [episode.to_owned()].into_iter().chain(risen);
        keys.filter(|key| self.memory.sent.contains_key(&topic_of(key))).collect()
    }

    pub(super) fn has_incident(&self, episode: &str) -> bool {
        !self.open_keys(episode).is_empty()
    }

    /// Opens an incident for an `event` that is being sent, unless one of its severity is open.
    pub(super) fn open_incident(&mut self, event: &Event, context: Context<'_>) {
        // A fault lasts until a status says otherwise.
        let is_fault = matches!(event, Event::Status(status) if status.is_of_lasting_fault());
        if !self.rules.resolves || is_fault {
            return;
        }
        let episode = self.incident_episode(event);
        let severity = Severity::of(event);
        let highest = self.open_keys(episode).pop().map(|key| &self.memory.sent[&topic_of(&key)]);
        let (key, earlier) = match highest {
            None => (episode.to_owned(), Sent::new(Timestamp::MIN, 0.0, episode)),
            Some(open) if open.severity < Some(severity) && !matches!(event, Event::Move(_)) => {
                (risen_key(episode, severity), open.clone())
            }
            Some(_) => return,
        };
        self.memory.note(topic_of(&key), Sent { severity: Some(severity), ..earlier });
        self.prolong_incidents(event, context);
    }

    /// The incidents of an episode go on with each of its events, sent or not.
    /// A late or a muted event counts from now, since nobody could have seen it before.
    pub(super) fn prolong_incidents(&mut self, event: &Event, context: Context<'_>) {
        if !self.rules.resolves {
            return;
        }
        let own_time = event.time().map(LocalTime::instant);
        let time = match own_time {
            Some(_) if !event.is_late() && event.after_mute().is_none() => own_time,
            _ => own_time.max(context.market.latest_horizon()),
        };
        for key in self.open_keys(self.incident_episode(event)) {
            let mut incident = self.memory.sent[&topic_of(&key)].clone();
            incident.time = incident.time.max(time.unwrap_or(Timestamp::MIN));
            incident.wall = context.now;
            incident.is_late = event.is_late();
            self.memory.note(topic_of(&key), incident);
        }
    }

    /// A copy of an `event` that has been sent, with its incident's key as its `episode`, if that is another.
    pub fn under_incident_key(&self, event: &Event) -> Option<Event> {
        let episode = event.episode().filter(|_| self.rules.resolves)?;
        let key =
            self.open_keys(self.incident_episode(event)).pop().filter(|key| key != episode)?;
        let mut own = event.clone();
        own.set_episode(key);
        Some(own)
    }

    /// Lets the incidents for which `applies` holds count from the `market`'s time and from the `host`'s.
    pub fn restart_incidents(
        &mut self,
        applies: impl Fn(&Sent) -> bool,
        market: Option<Timestamp>,
        host: Option<Timestamp>,
    ) {
        let incidents = self.memory.sent.iter().filter(|(topic, _)| topic.starts_with(INCIDENT));
        let mut restarted = Vec::new();
        for (topic, incident) in incidents.filter(|(_, incident)| applies(incident)) {
            let time = incident.time.max(market.unwrap_or(Timestamp::MIN));
            let wall = host.unwrap_or(incident.wall);
            restarted.push((topic.clone(), Sent { time, wall, ..incident.clone() }));
        }
        for (topic, incident) in restarted {
            self.memory.note(topic, incident);
        }
    }
}
