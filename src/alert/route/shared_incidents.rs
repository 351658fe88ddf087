//! Which episodes are one move to a pager, and so share an incident.
//!
//! A shock and a plain rule each have an episode of their own. The one that is sent second joins the
//! incident of the first, and keeps that key for as long as it goes on.

use super::{Context, FLOOD, Route};
use crate::alert::memory::Sent;
use crate::event::{Event, direction_name};
use crate::market::Timestamp;

/// Plain rules open so many incidents within [`FLOOD`]. Further moves of the same market join the last.
const MOST_IN_FLOOD: usize = 2;

fn direction_of(event: &Event) -> &'static str {
    direction_name(event.log_return() > Some(0.0))
}

/// The topic that has the episode whose incident `episode` has joined.
fn joined_topic(episode: &str) -> String {
    format!("joined/{episode}")
}

/// The topic that has the episode of the incident which the last `kind` of move like `event` went to.
fn latest_topic(kind: &str, event: &Event) -> Option<String> {
    Some(format!("latest-{kind}/{}/{}", direction_of(event), event.symbol()?))
}

impl Route {
    /// The episode whose incidents `event` belongs to: its own, or one that it has joined.
    pub(super) fn incident_episode<'a>(&'a self, event: &'a Event) -> &'a str {
        let own = event.episode().unwrap_or(event.id());
        self.memory.sent.get(&joined_topic(own)).map_or(own, |joined| &joined.episode)
    }

    /// Has a shock or a rule's move that is being sent join an open incident of the same move, if there is one.
    pub(super) fn share_incident(&mut self, event: &Event, context: Context<'_>) {
        let (Some(own), Some(time)) = (event.symbol().and(event.episode()), event.known_at())
        else {
            return;
        };
        if !self.rules.resolves {
            return;
        }
        let time = time.instant().max(context.market.latest_horizon().unwrap_or(Timestamp::MIN));
        let mut episode = self.incident_episode(event).to_owned();
        if !self.has_incident(&episode) {
            let shared = self
                .incident_of_same_move(event)
                .or_else(|| self.incident_of_flood(event, time, context));
            episode = shared.unwrap_or_else(|| own.to_owned());
        }
        if episode != own || self.memory.sent.contains_key(&joined_topic(own)) {
            self.memory.note(joined_topic(own), Sent::new(time, 0.0, &episode));
        }
        self.note_incident_of_move(event, &episode, time);
    }

    /// Notes that the move of `event` is in the incident of `episode`, which may be that of a market shock.
    pub(super) fn note_incident_of_move(&mut self, event: &Event, episode: &str, time: Timestamp) {
        let can_share = self.rules.resolves && self.rules.takes_type("move");
        if let Some(topic) = latest_topic(event.kind(), event).filter(|_| can_share) {
            self.memory.note(topic, Sent::new(time, 0.0, episode));
        }
    }

    /// Two episodes of shocks are two moves, so a shock joins only a rule. A rule joins either.
    fn incident_of_same_move(&self, event: &Event) -> Option<String> {
        let kinds: &[&str] =
            if event.as_shock().is_some() { &["move"] } else { &["shock", "move"] };
        let latest =
            kinds.iter().filter_map(|kind| self.memory.sent.get(&latest_topic(kind, event)?));
        latest.map(|sent| &sent.episode).find(|episode| self.has_incident(episode)).cloned()
    }

    /// Counts a rule's move that would open an incident at `time`, and gives another episode if that is one too many.
    /// Without this, a crash that makes no market shock would open an incident for each instrument.
    fn incident_of_flood(
        &mut self,
        event: &Event,
        time: Timestamp,
        context: Context<'_>,
    ) -> Option<String> {
        let Event::Move(_) = event else { return None };
        let group = context.market.group_of(event).unwrap_or_default();
        let topic = format!("flood/{}/{group}", direction_of(event));
        let is_recent = |sent: &&Sent| time.distance_to(sent.time) <= FLOOD;
        let recent = self.memory.sent.get(&topic).filter(is_recent);
        let count = recent.map_or(0, |sent| sent.count) + 1;
        let shared = recent.filter(|_| count > MOST_IN_FLOOD).map(|sent| sent.episode.clone());
        let episode = shared.as_deref().or(event.episode())?;
        self.memory.note(topic, Sent { count, ..Sent::new(time, 0.0, episode) });
        shared
    }
}
