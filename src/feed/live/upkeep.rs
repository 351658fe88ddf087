//! Watches one connection for the troubles that do not end it, and posts them on its feed.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::{info, warn};

use super::Feed;
use super::history::Fetched;
use super::session::Session;
use super::silence::{Silence, usual_longest_pause};
use super::troubles::Trouble;
use crate::{lock, timer};

/// A connection is unsteady once it has been lost so often within this time, and until it has held for half of that.
const UNSTEADY_LOSSES: usize = 5;
const UNSTEADY_WITHIN: Duration = Duration::from_secs(300);
/// A connection that stays silent is made anew no more often than this, since venues limit how often one may connect.
const LEAST_BETWEEN_RENEWALS: Duration = Duration::from_secs(30);

pub struct Upkeep {
    feed: Arc<Feed>,
    /// The connection's number, under which its troubles are posted.
    number: u32,
    silence: Silence,
    /// When it last looked for ticks, and how many there had been.
    checked: (Instant, u64),
    /// When the connection was last made anew for the present silence.
    renewed_at: Option<Instant>,
    /// When it was last lost, oldest first.
    losses: VecDeque<Instant>,
}

impl Upkeep {
    pub fn new(feed: Arc<Feed>, number: u32) -> Self {
        Self {
            silence: Silence::new(feed.spec.stale_after),
            feed,
            number,
            checked: (timer::now(), 0),
            renewed_at: None,
            losses: VecDeque::new(),
        }
    }

    /// Learns from a symbol's bars how long it goes without a trade.
    pub fn on_fetched(&mut self, fetched: &Fetched) {
        if let Some(pause) = usual_longest_pause(&fetched.bars, &fetched.calendar) {
            self.silence.expect(pause);
        }
    }

    /// Notes that a connection which was working has been lost, for the cause in these `words`.
    pub fn on_loss(&mut self, words: &str) {
        self.losses.retain(|loss| timer::since(*loss) <= UNSTEADY_WITHIN);
        self.losses.push_back(timer::now());
        if self.losses.len() >= UNSTEADY_LOSSES {
            let seconds = timer::since(self.losses[0]).as_secs();
            let reason = format!(
                "its connection was lost {} times in {seconds} s, and ticks are missed each time ({words})",
                self.losses.len()
            );
            self.post(Trouble::Unsteady, Some(reason));
        }
    }

    /// Call it about once a second.
    pub fn check(&mut self, session: &Session) {
        self.check_silence(session);
        self.check_history(session);
        if self.losses.back().is_some_and(|last| timer::since(*last) > UNSTEADY_WITHIN / 2) {
            self.post(Trouble::Unsteady, None);
        }
    }

    pub fn check_history(&mut self, session: &Session) {
        self.post(Trouble::WarmingUp, session.warming_up());
        self.post(Trouble::Cold, session.cold());
    }

    /// Whether the connection is silent, and is now to be made anew: a venue can forget a subscription and still answer pings.
    pub fn is_due_for_renewal(&mut self, session: &Session) -> bool {
        let Some(limit) = self.silence.exceeded() else {
            self.renewed_at = None;
            return false;
        };
        let interval = limit.max(LEAST_BETWEEN_RENEWALS);
        let is_due = self.renewed_at.is_none_or(|last| timer::since(last) >= interval)
            && session.is_market_open();
        if is_due {
            self.renewed_at = Some(timer::now());
        }
        is_due
    }

    fn check_silence(&mut self, session: &Session) {
        let now = timer::now();
        let (before, ticks) = std::mem::replace(&mut self.checked, (now, session.ticks));
        let has_ticked = session.ticks > ticks;
        if has_ticked {
            *lock(&self.feed.last_tick) = Some(Instant::now());
        }
        self.silence.pass(now - before, has_ticked, session.is_market_open());
        let length = |limit: Duration| jiff::SignedDuration::try_from(limit).unwrap_or_default();
        let reason = self
            .silence
            .exceeded()
            .map(|limit| format!("no tick for over {:#} in an open market", length(limit)));
        self.post(Trouble::Silent, reason);
    }

    /// Posts the `reason` of a trouble or its end, and logs a change.
    fn post(&self, trouble: Trouble, reason: Option<String>) {
        if !self.feed.troubles.set(trouble, self.number, reason.clone()) {
            return;
        }
        let feed = &self.feed.spec.name;
        match (trouble, reason) {
            (Trouble::WarmingUp, _) => {}
            (_, Some(reason)) => warn!(feed, "{reason}"),
            (Trouble::Silent, None) => info!(feed, "ticks are coming again"),
            (Trouble::Unsteady, None) => info!(feed, "the connection holds again"),
            (Trouble::Cold, None) => info!(feed, "no symbol is cold any more"),
        }
    }
}

impl Drop for Upkeep {
    fn drop(&mut self) {
        self.feed.troubles.clear(self.number);
    }
}
