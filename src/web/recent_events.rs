//! The latest events in memory, for a page without a state and for the time when the state cannot be written.

use std::collections::{HashMap, VecDeque};

use jiff::civil::Date;

use crate::event::{Event, Status};
use crate::market::{Symbol, Timestamp};
use crate::store::{EventSearch, FoundEvents, Place};

/// Of each type, so that no flood of one type takes the place of another.
const MOST_KEPT: usize = 2000;
/// Beside a state, these many are enough of the long `day` events.
const MOST_DAYS_BESIDE_STATE: usize = 100;

#[derive(Default)]
pub struct RecentEvents {
    by_kind: HashMap<&'static str, VecDeque<Kept>>,
    /// Since the start, so that a page can tell when to ask again.
    pub count: u64,
}

/// An event as text, which takes a tenth of the memory of its tree.
struct Kept {
    place: Place,
    date: Date,
    /// Its own, or its members.
    symbols: Vec<Symbol>,
    json: String,
}

impl RecentEvents {
    pub fn push(&mut self, event: &Event, (date, time): (Date, Timestamp), has_state: bool) {
        let most = if has_state && matches!(event, Event::Day(_)) {
            MOST_DAYS_BESIDE_STATE
        } else {
            MOST_KEPT
        };
        let kept = self.by_kind.entry(event.kind()).or_default();
        kept.drain(..(kept.len() + 1).saturating_sub(most));
        let (place, symbols) = ((time, event.id().to_owned()), event.symbols().to_vec());
        kept.push_back(Kept { place, date, symbols, json: event.json() });
        self.count += 1;
    }

    /// Drops the events of `symbol` from `after` a time that `status` takes back.
    pub fn take_back(&mut self, status: &Status, symbol: &Symbol, after: Timestamp) {
        let is_taken_back = |kept: &Kept| {
            kept.place.0 >= after
                && kept.symbols.contains(symbol)
                && serde_json::from_str(&kept.json).is_ok_and(|event| status.takes_back(&event))
        };
        for kept in self.by_kind.values_mut() {
            kept.retain(|kept| !is_taken_back(kept));
        }
    }

    pub fn find(&self, search: &EventSearch) -> FoundEvents {
        let (mut found, matches) = (FoundEvents::new(), search.matcher());
        let all = search
            .kinds
            .iter()
            .filter_map(|kind| self.by_kind.get(kind))
            .flat_map(|it| it.iter().rev());
        for kept in all.filter(|it| matches(&it.place, it.date, &it.symbols)) {
            search.offer(&mut found, &kept.place, &kept.json);
        }
        found
    }

    /// The time and the JSON of one event.
    pub fn event(&self, id: &str) -> Option<(Timestamp, String)> {
        let kept = self.by_kind.values().flatten().find(|it| it.place.1 == id)?;
        Some((kept.place.0, kept.json.clone()))
    }
}
