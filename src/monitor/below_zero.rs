//! Prices below zero have no log return. A day that had them says so.

use crate::market::Timestamp;

/// A single one is more likely a vendor's mark for a missing price.
const LEAST: u32 = 2;

/// The open of each session that has had some and has not closed, with their count and the lowest.
#[derive(Clone, Debug, Default)]
pub(super) struct BelowZero(Vec<(Timestamp, u32, f64)>);

impl BelowZero {
    /// Says whether this `price` changes what its day will say.
    pub fn take(&mut self, session_open: Timestamp, price: f64) -> bool {
        if self.0.last().is_none_or(|(open, ..)| *open != session_open) {
            // The first may be of the open day. A later one without a price above zero never closes.
            self.0.truncate(1);
            self.0.push((session_open, 0, 0.0));
        }
        self.0.last_mut().is_some_and(|(_, count, low)| {
            let is_news = *count < LEAST || price < *low;
            (*count, *low) = (count.saturating_add(1), low.min(price));
            is_news
        })
    }

    /// The day's lowest price, if it went below zero.
    pub fn close_day(&mut self, session_open: Timestamp) -> Option<f64> {
        let over: Vec<_> = self.0.extract_if(.., |(open, ..)| *open <= session_open).collect();
        over.iter().find(|it| it.0 == session_open && it.1 >= LEAST).map(|(.., low)| *low)
    }
}
