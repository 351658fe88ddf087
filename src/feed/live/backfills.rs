//! Fetches the bars that a connection's symbols lack, beside their live ticks.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::task::JoinSet;

use super::history::{Fetched, History, Lack, Wanted};
use super::{Feed, Price};
use crate::figures::{self, counted};
use crate::market::{Calendar, Nanos, SECOND, Symbol, Timestamp};
use crate::monitor::Backfill;
use crate::timer;
use crate::universe::InstrumentId;

/// A shorter outage holds no whole minute, even with the time that subscribing takes.
const SHORTEST_OUTAGE: Nanos = 45 * SECOND;
/// A status names so many of the symbols that are cold.
const MOST_NAMED: usize = 5;

pub struct Backfills {
    feed: Arc<Feed>,
    history: Arc<History>,
    symbols: BTreeMap<InstrumentId, Fetchable>,
    fetches: JoinSet<(InstrumentId, Symbol, Fetched)>,
}

/// A symbol that has history.
struct Fetchable {
    /// As the venue spells it.
    name: String,
    symbol: Symbol,
    calendar: Calendar,
    lack: Lack,
    joined_at: Timestamp,
    /// The time of its last stored price when it joined.
    stored_until: Option<Timestamp>,
}

impl Backfills {
    /// `None` for a feed without history.
    pub fn of(feed: &Arc<Feed>) -> Option<Self> {
        Some(Self {
            feed: Arc::clone(feed),
            history: feed.history.clone()?,
            symbols: BTreeMap::new(),
            fetches: JoinSet::new(),
        })
    }

    /// Works out what a symbol lacks as it joins.
    pub fn add(&mut self, id: InstrumentId, name: &str, symbol: &Symbol, calendar: &Calendar) {
        let stored = self.feed.stored.extent(symbol);
        let joined_at = self.history.now();
        let lack = Lack::at_start(stored.as_ref(), calendar, &self.history.spec, joined_at);
        let fetchable = Fetchable {
            name: name.to_owned(),
            symbol: symbol.clone(),
            calendar: calendar.clone(),
            lack,
            joined_at,
            stored_until: stored.map(|stored| stored.last_price),
        };
        self.symbols.insert(id, fetchable);
    }

    pub fn remove(&mut self, id: InstrumentId) {
        self.symbols.remove(&id);
    }

    pub fn is_awaited(&self, id: InstrumentId) -> bool {
        self.symbols.get(&id).is_some_and(|it| !it.lack.is_empty())
    }

    /// Whether some of the bars that `id` lacks are from before its last stored price.
    pub fn reaches_into_stored(&self, id: InstrumentId) -> bool {
        let reaches =
            |it: &Fetchable| it.stored_until.is_some_and(|last| it.lack.reaches_before(last));
        self.symbols.get(&id).is_some_and(reaches)
    }

    /// Notes that ticks have been missed `since` a time, and gives the instruments whose bars are now awaited.
    pub fn on_outage(&mut self, since: Timestamp) -> Vec<InstrumentId> {
        if self.history.now().since(since) < SHORTEST_OUTAGE {
            return Vec::new();
        }
        for fetchable in self.symbols.values_mut() {
            fetchable.lack.on_outage(since);
        }
        self.symbols.keys().copied().collect()
    }

    /// Starts the requests that are due. The live ticks must have been asked for, so that no minute is left between the two.
    pub fn start_due(&mut self) {
        let now = timer::now();
        let mut due = Vec::new();
        for (id, Fetchable { name, symbol, calendar, lack, joined_at, .. }) in &mut self.symbols {
            if let Some(span) = lack.take_due(now) {
                let wanted = Wanted {
                    name: name.clone(),
                    symbol: symbol.clone(),
                    calendar: calendar.clone(),
                    span,
                    joined_at: *joined_at,
                };
                // All are counted before the first is fetched, since each gets a share of the rate limit.
                due.push((*id, wanted, self.history.count_in()));
            }
        }
        for (id, wanted, counted_in) in due {
            let feed = Arc::clone(&self.feed);
            let history = Arc::clone(&self.history);
            self.fetches.spawn(async move {
                let symbol = wanted.symbol.clone();
                let fetched = history.fetch(&feed.spec, wanted).await;
                drop(counted_in);
                (id, symbol, fetched)
            });
        }
    }

    /// The next request to end, of a symbol that is still followed. It is safe to cancel, and never ends while nothing is being fetched.
    pub async fn next_fetched(&mut self) -> (InstrumentId, Fetched) {
        while let Some(joined) = self.fetches.join_next().await {
            let (id, symbol, fetched) =
                joined.unwrap_or_else(|cause| std::panic::resume_unwind(cause.into_panic()));
            if self.symbols.get(&id).is_some_and(|it| it.symbol == symbol) {
                return (id, fetched);
            }
        }
        std::future::pending().await
    }

    /// What the instrument is to be told of a request that has ended, if anything.
    pub fn on_fetched(&mut self, id: InstrumentId, fetched: Fetched) -> Option<Backfill> {
        let lack = &mut self.symbols.get_mut(&id)?.lack;
        lack.on_fetched(&fetched, timer::now());
        let has_more = !lack.is_empty();
        // Bars are of trades, which are up to half a spread from the middle.
        let is_other_kind = self.feed.spec.price == Price::Mid;
        (!fetched.bars.is_empty() || !has_more).then_some(Backfill {
            bars: fetched.bars,
            is_other_kind,
            has_more,
        })
    }

    /// Says how many symbols wait for their first bars, while no request for them has failed.
    pub fn warming_up(&self) -> Option<String> {
        let is_warming = |it: &&Fetchable| it.lack.is_cold() && it.lack.failure().is_none();
        let count = self.symbols.values().filter(is_warming).count();
        (count > 0).then(|| counted(count as u64, "symbol"))
    }

    /// Says which symbols are cold because their history fails. One that `has_ticked` not at all is not worth a page:
    /// its market is shut, or the venue does not know it.
    pub fn cold(&self, has_ticked: impl Fn(&str) -> bool) -> Option<String> {
        let trouble = self.history.lasting_trouble();
        let mut names = Vec::new();
        let mut cause = None;
        for it in self.symbols.values().filter(|it| it.lack.is_cold() && has_ticked(&it.name)) {
            if let Some(words) = it.lack.failure().or(trouble.as_deref()) {
                names.push(it.symbol.to_string());
                cause = Some(words);
            }
        }
        Some(format!(
            "no history could be fetched for {}, so a shock there may go unseen; it is tried again ({})",
            figures::first_of(&names, MOST_NAMED),
            self.feed.spec.scrubbed(cause?)
        ))
    }
}
