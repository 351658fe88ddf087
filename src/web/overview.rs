//! What the live page asks for each second: how the daemon is doing, and one screen of instruments.

use std::cmp::Ordering;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Instrument, LiveView};
use crate::feed::REPLAY;
use crate::lock;
use crate::market::Timestamp;
use crate::view::Rarity;

const MOST_SHOWN: usize = 200;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct OverviewQuery {
    search: String,
    sort: SortKey,
    descending: bool,
    /// The chosen instrument; without one, the first.
    symbol: String,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
enum SortKey {
    #[default]
    Symbol,
    Price,
    Volatility,
    Move,
    Change,
    Largest,
    Rarity,
    Days,
}

#[derive(Serialize)]
pub struct Overview {
    /// The host's time, or in a replay that of the newest price.
    now: jiff::Timestamp,
    is_replay: bool,
    problems: Vec<String>,
    feeds: Vec<FeedHealth>,
    sinks: Vec<SinkHealth>,
    /// It grows with each event.
    events: u64,
    total: usize,
    matching: usize,
    instruments: Vec<Row>,
    chosen: Option<Row>,
}

#[derive(Serialize)]
struct Row {
    #[serde(flatten)]
    instrument: Instrument,
    rarity: Option<Rarity>,
    muted_until: Option<jiff::Timestamp>,
}

#[derive(Serialize)]
struct FeedHealth {
    name: String,
    is_up: bool,
    is_open: bool,
    ticks: u64,
    lag_seconds: f64,
    quiet_seconds: f64,
    reconnects: u64,
}

#[derive(Serialize)]
struct SinkHealth {
    name: Arc<str>,
    has_been_tried: bool,
    problem: Option<String>,
}

impl SortKey {
    fn figure(self, instrument: &Instrument) -> Option<f64> {
        match self {
            Self::Symbol => None,
            Self::Price => instrument.price,
            Self::Volatility => instrument.volatility,
            Self::Move => Some(instrument.r#move?.abs() / instrument.bound?),
            Self::Change => instrument.change,
            Self::Largest => instrument.largest_move.map(f64::abs),
            Self::Rarity => instrument.once_in_days,
            Self::Days => Some(instrument.days_seen as f64),
        }
    }
}

impl OverviewQuery {
    /// An instrument without the figure comes last either way.
    fn order(&self, a: &Instrument, b: &Instrument) -> Ordering {
        let directed = |order: Ordering| if self.descending { order.reverse() } else { order };
        match (self.sort, [a, b].map(|instrument| self.sort.figure(instrument))) {
            (SortKey::Symbol, _) => directed(a.symbol.cmp(&b.symbol)),
            (_, [Some(one), Some(other)]) => directed(one.total_cmp(&other)),
            (_, [one, other]) => one.is_none().cmp(&other.is_none()),
        }
        .then_with(|| a.symbol.cmp(&b.symbol))
    }
}

fn newest_price(instruments: &[Instrument]) -> Option<Timestamp> {
    instruments.iter().filter_map(|it| Some(it.time?.instant())).max()
}

impl LiveView {
    pub(super) fn newest_price(self: &Arc<Self>) -> Option<Timestamp> {
        newest_price(&self.instruments()).max(newest_price(&self.waiting()))
    }

    pub(super) fn overview(self: &Arc<Self>, query: &OverviewQuery) -> Overview {
        let (mut instruments, search) =
            (self.instruments(), query.search.trim().to_ascii_lowercase());
        instruments.extend(self.waiting());
        let feeds = self.health.feeds();
        let mutes = self.health.mutes();
        let is_replay = feeds.iter().any(|(name, _)| name == REPLAY);
        let now = newest_price(&instruments).filter(|_| is_replay).unwrap_or_else(Timestamp::wall);
        let row = |instrument: Instrument| Row {
            rarity: instrument.once_in_days.map(|days| Rarity::new(days, None)),
            muted_until: mutes.end_of(&instrument.symbol, Timestamp::wall()).map(Into::into),
            instrument,
        };
        let is_chosen =
            |it: &&Instrument| query.symbol.is_empty() || it.symbol.as_str() == query.symbol;
        let (total, chosen) =
            (instruments.len(), instruments.iter().find(is_chosen).cloned().map(row));
        instruments.retain(|it| it.symbol.as_str().to_ascii_lowercase().contains(&search));
        instruments.sort_by(|a, b| query.order(a, b));
        let feeds = feeds.into_iter().map(|(name, feed)| FeedHealth {
            name,
            is_up: feed.up.get() == 1,
            is_open: feed.session_open.get() == 1,
            ticks: feed.ticks.get(),
            lag_seconds: feed.lag.get(),
            quiet_seconds: feed.last_tick_age.get(),
            reconnects: feed.reconnects.get(),
        });
        let sinks = self.health.sinks().into_iter().map(|(name, outcome)| SinkHealth {
            name,
            has_been_tried: outcome.is_some(),
            problem: outcome.and_then(Result::err),
        });
        Overview {
            now: now.into(),
            is_replay,
            problems: self.health.problems(),
            feeds: feeds.collect(),
            sinks: sinks.collect(),
            events: lock(&self.events).count,
            total,
            matching: instruments.len(),
            instruments: instruments.into_iter().take(MOST_SHOWN).map(row).collect(),
            chosen,
        }
    }
}
