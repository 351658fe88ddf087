//! Minute bars from a venue's history, for a monitor that otherwise takes ticks.

use serde::{Deserialize, Serialize};

use super::{DropReason, Monitor, Output, PRICES, Print};
use crate::event::Event;
use crate::market::{MINUTE, Timestamp};

/// It is recorded, so its fields stay as they are.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FetchedBar {
    pub start: Timestamp,
    pub open: f64,
    pub close: f64,
    /// Whether its events are still reported, as late. Otherwise they are only stored.
    pub is_news: bool,
}

impl FetchedBar {
    pub fn end(&self) -> Timestamp {
        self.start.plus(MINUTE)
    }
}

impl Monitor {
    /// Passes over a bar of which it has seen a part. All that comes of any other comes at once.
    pub(crate) fn on_fetched(&mut self, bar: FetchedBar, out: &mut Vec<Output>) {
        let (FetchedBar { start, open, close, .. }, known) = (bar, out.len());
        let Some(&period) = self.periods.find(&self.plan.settings.calendar, start.plus(1)) else {
            return self.dropped.add(DropReason::OutsideSession, 1);
        };
        let end = start.plus(MINUTE).min(period.end);
        // A clock closes only bars that have a tick, and days, so the minutes of a silence can still be filled.
        let length = self.plan.settings.bar.nanos();
        let has_tick = self.newest_tick > period.start
            && period.bar_at(self.newest_tick.min(end), length) == period.bar_at(end, length);
        let closes =
            if has_tick { period.bar_end(period.bar_at(end, length), length) } else { period.end };
        if start < self.newest_tick || closes < self.now {
            return self.dropped.add(DropReason::Duplicate, 1);
        } else if !PRICES.contains(&open) || !PRICES.contains(&close) {
            return self.dropped.add(DropReason::BadPrice, 1);
        }
        // No tick will confirm a close, and the next tick is not to be judged by an older price.
        self.filter.reset(&mut self.dropped);
        self.enter(end, period.stop, out);
        self.bars.on_open(Print { time: start, price: open });
        self.bars.on_price(end, close, out);
        self.advance_to(end.plus(1), out);
        let is_of_open_bar =
            |it: &mut Output| matches!(it, Output::Event(Event::Warning(_) | Event::Retraction(_)));
        out.extract_if(known.., is_of_open_bar).for_each(drop);
    }
}
