//! What a connection does beside reading: it fetches history, and watches for silence.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;
use tracing::{info, warn};

use super::Feed;
use super::session::Session;
use super::silence::Silence;
use crate::lock;
use crate::market::{Calendar, DAY, MINUTE, PeriodFinder};
use crate::monitor::FetchedBar;
use crate::universe::InstrumentId;

/// An instrument's bars, and the longest pause that they show.
pub type Fetched = (InstrumentId, Vec<FetchedBar>, Option<Duration>);

pub struct Upkeep {
    feed: Arc<Feed>,
    fetches: JoinSet<Fetched>,
    silence: Silence,
    is_silent: bool,
    /// When it last looked for ticks, and how many there had been.
    checked: (Instant, u64),
}

impl Upkeep {
    pub fn new(feed: Arc<Feed>) -> Self {
        let silence = Silence::new(feed.spec.stale_after);
        Self {
            feed,
            fetches: JoinSet::new(),
            silence,
            is_silent: false,
            checked: (Instant::now(), 0),
        }
    }

    pub fn start_fetches(&mut self, session: &mut Session) {
        for (id, wanted) in session.take_wanted_history() {
            let feed = Arc::clone(&self.feed);
            self.fetches.spawn(async move {
                let calendar = feed.spec.calendar_of(&wanted.symbol, &feed.preferences.groups);
                let Some(history) = &feed.history else { return (id, Vec::new(), None) };
                let bars = history.fetch(&feed.spec, wanted).await;
                let pause = longest_pause(&bars, &calendar);
                (id, bars, pause)
            });
        }
    }

    /// Safe to cancel. It never ends while nothing is being fetched.
    pub async fn next_fetched(&mut self) -> Fetched {
        let Some(joined) = self.fetches.join_next().await else {
            return std::future::pending().await;
        };
        joined.unwrap_or_else(|cause| std::panic::resume_unwind(cause.into_panic()))
    }

    pub fn hand_on(&mut self, (id, bars, pause): Fetched, session: &mut Session) {
        pause.into_iter().for_each(|pause| self.silence.expect(pause));
        session.on_history(id, bars);
        session.flush(self.feed.spec.address.can_wait());
    }

    /// Call it about once a second.
    pub fn check_silence(&mut self, session: &Session) {
        let (before, ticks) = std::mem::replace(&mut self.checked, (Instant::now(), session.ticks));
        if session.ticks > ticks {
            *lock(&self.feed.last_tick) = Some(self.checked.0);
        }
        self.silence.pass(self.checked.0 - before, session.ticks > ticks, session.is_market_open());
        let length = |limit: Duration| jiff::SignedDuration::try_from(limit).unwrap_or_default();
        let reason = self
            .silence
            .exceeded()
            .map(|limit| format!("no tick for over {:#} in an open market", length(limit)));
        if std::mem::replace(&mut self.is_silent, reason.is_some()) != self.is_silent {
            match &reason {
                Some(reason) => warn!(feed = self.feed.spec.name, "{reason}"),
                None => info!(feed = self.feed.spec.name, "ticks are coming again"),
            }
            self.feed.on_silence(reason);
        }
    }
}

impl Drop for Upkeep {
    fn drop(&mut self) {
        if self.is_silent {
            self.feed.on_silence(None);
        }
    }
}

/// Within the hours of trading of the last week. Under a day of bars shows none.
fn longest_pause(bars: &[FetchedBar], calendar: &Calendar) -> Option<Duration> {
    let last = bars.last()?.start;
    let week = &bars[bars.partition_point(|bar| last.since(bar.start) > 7 * DAY)..];
    let mut periods = PeriodFinder::default();
    let pause = |pair: &[FetchedBar]| {
        let period = periods.find(calendar, pair[1].start.plus(1))?;
        Some(pair[1].start.since(period.start.max(pair[0].start.plus(MINUTE))))
    };
    let longest =
        week.windows(2).filter_map(pause).max().filter(|_| last.since(week[0].start) >= DAY)?;
    Some(Duration::from_nanos(longest.max(0) as u64))
}
