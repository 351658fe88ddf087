//! What one sink is told, and forgets, when a symbol goes back from wrong stamps.

use super::Route;
use super::budget::SHOCKS;
use super::incidents::INCIDENT;
use crate::alert::memory::Sent;
use crate::alert::rules::{Held, hold_if};
use crate::event::{self, Status};
use crate::market::{HOUR, Nanos};

/// The topic of the last rewind that was sent.
const REWIND: &str = "rewind";
/// A feed's symbols go back one by one, as each next trades. Those within this time are taken for one fault.
const ONE_FAULT: Nanos = HOUR;

impl Route {
    /// Holds back the rewinds of further symbols, since wrong stamps mostly hit a whole feed at once.
    pub(super) fn check_rewind(&self, status: &Status) -> Result<(), Held> {
        let is_near = |sent: &Sent| status.time.instant().since(sent.time).abs() <= ONE_FAULT;
        hold_if(self.memory.sent.get(REWIND).is_some_and(is_near), "outage", || {
            "wrong stamps were reported within an hour of these".to_owned()
        })
    }

    pub(super) fn remember_rewind(&mut self, status: &Status) {
        self.memory.note(REWIND.to_owned(), Sent::new(status.time.instant(), 0.0, ""));
    }

    /// Forgets what was sent at the times that `status` takes back, of its symbol and of the `market_episodes`.
    /// Gives the keys of the incidents among that.
    pub fn take_back(&mut self, status: &Status, market_episodes: &[String]) -> Vec<String> {
        let Some(set_aside) = status.set_aside else { return Vec::new() };
        self.take_back_deferred(status);
        let first_wrong = set_aside.events_from.instant();
        let last_wrong = set_aside.to.instant().plus(HOUR);
        let shocks_topic = format!("{SHOCKS}{}", status.name);
        if let Some(sent) = self.memory.sent.get(&shocks_topic).filter(|it| it.time >= first_wrong)
        {
            let shocks = sent.shocks.up_to(first_wrong.plus(-1));
            let until = shocks.matters_until();
            let earlier = Sent { until, shocks, ..Sent::new(set_aside.after.instant(), 0.0, "") };
            self.memory.note(shocks_topic, earlier);
        }
        let in_id = event::in_id(&status.name).to_string();
        let is_own = |topic: &str| match topic.split_once('/') {
            Some(("cooldown", rest)) => {
                rest.split_once('/').is_some_and(|(_, name)| name == status.name)
            }
            // An incident is named by an id, which has the type and then the symbol.
            Some(("incident", id)) => id.split('/').nth(1) == Some(&in_id),
            _ => false,
        };
        let is_of = |topic: &str, episode: &str| {
            let rest = topic.split_once(episode).map(|(_, rest)| rest);
            matches!(rest, Some("" | "/warning" | "/critical"))
        };
        let is_of_market = |topic: &str| {
            topic.starts_with("latest-market/") && !market_episodes.is_empty()
                || market_episodes.iter().any(|episode| is_of(topic, episode))
        };
        let forgotten = self.memory.forget(|topic, sent| {
            (first_wrong..=last_wrong).contains(&sent.time)
                && (is_own(topic) || is_of_market(topic))
        });
        forgotten
            .iter()
            .filter_map(|topic| topic.strip_prefix(INCIDENT))
            .map(str::to_owned)
            .collect()
    }
}
