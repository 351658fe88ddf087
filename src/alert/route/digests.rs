//! When a sink's digest is due.

use super::{Context, Route};
use crate::alert::digest::{self, NOTES, Request};
use crate::alert::memory::Sent;
use crate::alert::rules::Held;
use crate::event::{self, Event};
use crate::market::{DAY, Timestamp};

/// The topic that has the time of the last digest, from which the next one counts.
const LAST_DIGEST: &str = "last-digest";
/// A sink's digest has at most so many entries in each list, which keeps it within any receiver's limit.
const MOST_LISTED: usize = 100;

impl Route {
    /// Notes an `event` with its `fate` for the next digest, if it is a move.
    pub fn note_move_for_digest(&mut self, event: &Event, fate: &Result<(), Held>) {
        let is_followed = || event.symbols().iter().any(|symbol| self.rules.follows(symbol));
        if self.rules.digest.is_some() && is_followed() {
            digest::note_move(&mut self.memory, event, fate);
        }
    }

    /// Notes an `event` for the next digest, if it is about a fault. That holds for a sink that takes no `status` too.
    pub fn note_fault_for_digest(&mut self, event: &Event) {
        if self.rules.digest.is_some() && self.rules.concerns(event) {
            digest::note_fault(&mut self.memory, event);
        }
    }

    /// Makes `start` the time from which the first digest counts, unless there has been one.
    pub fn start_digests(&mut self, start: Timestamp, context: Context<'_>) {
        let last = self.memory.sent.get(LAST_DIGEST).map(|sent| sent.time);
        if self.rules.digest.is_none() {
            if last.is_some() {
                self.memory.forget(|topic, _| topic == LAST_DIGEST || topic.starts_with(NOTES));
            }
        } else if last.is_none_or(|last| !context.is_dry_run && last.since(start) > DAY) {
            // A clock that has been set back must not silence the digests until it has caught up.
            self.note_last_digest(start);
        }
    }

    /// The digest that is due by the time `up_to`, if one is. After a long stop, one digest stands for all that were missed.
    pub fn due_digest(&mut self, up_to: Timestamp, context: Context<'_>) -> Option<Event> {
        let from = self.memory.sent.get(LAST_DIGEST)?.time;
        let due = self.rules.next_digest_after(from).filter(|due| *due <= up_to)?;
        let time = if context.is_dry_run { due } else { up_to };
        self.note_last_digest(time);
        let request = Request {
            id: format!("digest/{}/{due}", event::in_id(&self.sink)),
            from,
            time,
            rules: &self.rules,
            prices: context.prices,
            positions: context.positions,
            mutes: context.mutes,
            is_dry_run: context.is_dry_run,
            most_listed: MOST_LISTED,
        };
        Some(Event::Digest(Box::new(request.compile(&mut self.memory))))
    }

    fn note_last_digest(&mut self, time: Timestamp) {
        let sent = Sent { until: Some(Timestamp::MAX), ..Sent::new(time, 0.0, "") };
        self.memory.note(LAST_DIGEST.to_owned(), sent);
    }
}
