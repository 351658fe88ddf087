//! What the live page asks for each second: feeds, and one screen of instruments.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::{Instrument, LiveView};

const MOST_SHOWN: usize = 200;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct OverviewQuery {
    search: String,
    sort: SortKey,
    descending: bool,
    /// The chosen instrument; the first, if there is none of this name.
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
}

#[derive(Serialize)]
pub struct Overview {
    problems: Vec<String>,
    feeds: Vec<Health>,
    matching: usize,
    instruments: Vec<Instrument>,
    chosen: Option<Instrument>,
}

#[derive(Serialize)]
struct Health {
    name: String,
    is_up: bool,
    is_open: bool,
    ticks: u64,
    lag_seconds: f64,
    reconnects: u64,
}

impl SortKey {
    fn figure(self, instrument: &Instrument) -> Option<f64> {
        match self {
            Self::Symbol => None,
            Self::Price => instrument.price,
            Self::Volatility => instrument.volatility,
            Self::Move => Some(instrument.r#move?.abs() / instrument.bound?),
        }
    }
}

impl Overview {
    pub fn of(view: &LiveView, query: &OverviewQuery) -> Self {
        let (mut instruments, search) = (view.instruments(), query.search.trim().to_lowercase());
        let chosen = instruments
            .iter()
            .find(|it| it.symbol.as_str() == query.symbol)
            .or(instruments.first())
            .cloned();
        instruments
            .retain(|instrument| instrument.symbol.as_str().to_lowercase().contains(&search));
        let directed = |order: Ordering| if query.descending { order.reverse() } else { order };
        instruments.sort_by(|a, b| match [a, b].map(|instrument| query.sort.figure(instrument)) {
            [Some(one), Some(other)] => directed(one.total_cmp(&other)),
            [None, None] => directed(a.symbol.cmp(&b.symbol)),
            [one, _] => {
                if one.is_some() {
                    Ordering::Less
                } else {
                    Ordering::Greater
                }
            }
        });
        let matching = instruments.len();
        instruments.truncate(MOST_SHOWN);
        let feeds = view.feeds().into_iter().map(|(name, feed)| Health {
            name,
            is_up: feed.up.get() == 1,
            is_open: feed.session_open.get() == 1,
            ticks: feed.ticks.get(),
            lag_seconds: feed.lag.get(),
            reconnects: feed.reconnects.get(),
        });
        Self { problems: view.problems(), feeds: feeds.collect(), matching, instruments, chosen }
    }
}
