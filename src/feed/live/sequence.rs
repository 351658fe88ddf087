//! Finds doubled and missing trades by the venues' ids. Equal content is never a duplicate.

use crate::market::{Nanos, SECOND, Timestamp};

/// Feeds lose ticks just when prices jump, so a shorter loss is counted and is no gap.
pub const SHORTEST_GAP: Nanos = 5 * SECOND;

/// How a venue identifies a tick.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TickId {
    None,
    /// It rises by exactly one with each trade of the symbol.
    Counted(u64),
    /// A hash of what makes it unique.
    Unique(u64),
}

/// Trades that never came.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Loss {
    pub trades: u64,
    pub is_gap: bool,
}

/// One symbol's counted ids.
#[derive(Debug, Default)]
pub struct Counter {
    /// The last trade that came, and its time.
    last: Option<(u64, Timestamp)>,
    /// The highest id that came or was counted as lost, and when nothing was missing beyond it.
    accounted: Option<(u64, Timestamp)>,
}

impl Counter {
    /// An old id with a new time is no repeat: the venue has started counting again.
    pub fn is_repeat(&self, id: u64, time: Timestamp) -> bool {
        self.last.is_some_and(|(last, at)| id <= last && time.since(at) <= SHORTEST_GAP)
    }

    pub fn on_trade(&mut self, id: u64, time: Timestamp) -> Loss {
        let loss = self.on_latest(id.saturating_sub(1), time);
        (self.last, self.accounted) = (Some((id, time)), Some((id, time)));
        loss
    }

    /// The venue says that at `time` its latest trade was `id`.
    pub fn on_latest(&mut self, id: u64, time: Timestamp) -> Loss {
        let (known, since) = self.accounted.unwrap_or((id, time));
        self.accounted = Some((known.max(id), since.max(time)));
        let trades = id.saturating_sub(known);
        Loss { trades, is_gap: trades > 0 && time.since(since) >= SHORTEST_GAP }
    }

    /// A trade from before the subscription: its id counts as seen, and its price is not used.
    pub fn on_old_trade(&mut self, id: u64, time: Timestamp) -> Loss {
        self.last = self.last.max(Some((id, time)));
        self.on_latest(id, time)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(seconds: i64) -> Timestamp {
        Timestamp::from_nanos(seconds * SECOND)
    }

    #[test]
    fn a_loss_is_a_gap_from_five_seconds_on_and_is_counted_once() {
        let mut counter = Counter::default();
        assert_eq!(counter.on_trade(10, time(0)), Loss::default());
        assert_eq!(counter.on_trade(13, time(4)), Loss { trades: 2, is_gap: false });
        assert_eq!(counter.on_latest(13, time(60)), Loss::default());
        assert_eq!(counter.on_latest(14, time(61)), Loss { trades: 1, is_gap: false });
        assert_eq!(counter.on_trade(15, time(70)), Loss::default());
        assert_eq!(counter.on_trade(17, time(75)), Loss { trades: 1, is_gap: true });
    }

    #[test]
    fn one_wild_id_does_not_silence_the_symbol() {
        let mut counter = Counter::default();
        counter.on_trade(u64::MAX, time(0));
        assert!(counter.is_repeat(11, time(1)) && !counter.is_repeat(12, time(6)));
        counter.on_trade(12, time(6));
        assert!(!counter.is_repeat(13, time(6)));
    }
}
