//! Where each price stands, which a digest and the end of a mute have to know.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::{Deserialize, Serialize};

use crate::event::Event;
use crate::market::{DAY, Nanos, Symbol, Timestamp};

/// The price of an instrument that has stopped is kept for so long, which covers a digest of a week.
const KEPT: Nanos = 8 * DAY;

/// A cluster stores it as JSON, so its fields stay as they are.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct LatestPrices {
    latest: BTreeMap<Symbol, (Timestamp, f64)>,
    /// A dry run reads a file to its end before it routes anything. So it says beforehand at which
    /// times it will ask for a price, and each is kept once the prices have passed that time.
    #[serde(skip)]
    wanted_at: HashMap<Symbol, BTreeSet<Timestamp>>,
    #[serde(skip)]
    kept: HashMap<(Symbol, Timestamp), f64>,
    /// The times of the first and the last price.
    #[serde(skip)]
    span: Option<(Timestamp, Timestamp)>,
}

impl LatestPrices {
    /// Notes a `price` of `symbol`, unless a later one is known.
    pub fn note(&mut self, symbol: &Symbol, time: Timestamp, price: f64) {
        let (first, last) = self.span.unwrap_or((time, time));
        self.span = Some((first.min(time), last.max(time)));
        let Some(known) = self.latest.get_mut(symbol) else {
            self.latest.insert(symbol.clone(), (time, price));
            return;
        };
        if time < known.0 {
            return;
        }
        if let Some(wanted) = self.wanted_at.get_mut(symbol) {
            for passed in wanted.extract_if(..time, |_| true) {
                self.kept.insert((symbol.clone(), passed), known.1);
            }
        }
        *known = (time, price);
    }

    /// Notes the price that `event` has reached, if it is a move. Wrong stamps leave no price behind.
    pub fn note_event(&mut self, event: &Event) {
        match event {
            Event::Shock(it) => self.note(&it.symbol, it.known_at().instant(), it.price_after),
            Event::Move(it) => self.note(&it.symbol, it.time.instant(), it.price_after),
            Event::Gap(it) => self.note(&it.symbol, it.time.instant(), it.price_after),
            Event::Status(it) if it.set_aside.is_some() => {
                self.latest.retain(|symbol, _| symbol.as_str() != it.name);
            }
            _ => {}
        }
    }

    /// Says that the price of `symbol` will be asked for as of this later `time`.
    pub(super) fn keep_at(&mut self, symbol: &Symbol, time: Timestamp) {
        self.wanted_at.entry(symbol.clone()).or_default().insert(time);
    }

    /// The price that was [kept](Self::keep_at) for this `time`, or else the latest.
    pub(super) fn at(&self, symbol: &Symbol, time: Timestamp) -> Option<f64> {
        let kept = self.kept.get(&(symbol.clone(), time)).copied();
        kept.or_else(|| self.latest.get(symbol).map(|(_, price)| *price))
    }

    /// The symbols that have had a price at `time` or later.
    pub(super) fn symbols_since(&self, time: Timestamp) -> impl Iterator<Item = &Symbol> {
        self.latest.iter().filter(move |(_, (last, _))| *last >= time).map(|(symbol, _)| symbol)
    }

    pub(super) fn span(&self) -> Option<(Timestamp, Timestamp)> {
        self.span
    }

    pub fn forget_old(&mut self) {
        let newest = self.latest.values().map(|(time, _)| *time).max().unwrap_or(Timestamp::MIN);
        self.latest.retain(|_, (time, _)| newest.since(*time) <= KEPT);
    }
}
