//! The shocks of one instrument that a sink has sent, and whether the next one is news beside them.

use serde::{Deserialize, Serialize};

use super::rules::{Held, hold_if};
use super::words;
use crate::event::{Extent, Mover, Shock, Steps, Told};
use crate::market::{HOUR, Nanos, Symbol, Timestamp};

/// A move against a rarer one is only its rebound for so long.
const REBOUND: Nanos = HOUR;
/// With this many shocks sent within a session's time, a price is flapping, and all of them overlap the next.
const FLAPPING: usize = 3;

/// Oldest first. It is stored as JSON, so its fields stay as they are.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SentShocks(Vec<SentShock>);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct SentShock {
    told: Told,
    came_at: Timestamp,
    /// The log return of its window's move.
    log_return: f64,
    /// The price at the start of its whole move.
    start_price: f64,
    /// When that move began. Only what an older version has sent lacks it.
    #[serde(default)]
    from: Option<Timestamp>,
    /// Until when it counts towards a market shock, and towards flapping.
    open_until: Timestamp,
    day_until: Timestamp,
}

impl SentShocks {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The sent shocks that came at `time` or before.
    pub fn up_to(&self, time: Timestamp) -> Self {
        Self(self.0.iter().filter(|sent| sent.came_at <= time).copied().collect())
    }

    /// Holds `shock` back if it says too little more than those that were sent, or is only a rebound.
    pub fn check(&self, shock: &Shock) -> Result<(), Held> {
        let extent = Extent::of(shock);
        // Sent shocks that are later than `shock` had wrong stamps, and must hide nothing. `shock` itself may be
        // among the sent ones, as a member of a market shock.
        let own = Told::of(shock);
        let earlier =
            || self.0.iter().filter(|sent| sent.told.time <= extent.time && sent.told != own);
        let now = shock.known_at().instant();
        let is_recent = |sent: &&SentShock| now <= sent.day_until;
        let is_flapping = earlier().filter(is_recent).count() >= FLAPPING;
        let overlapping = earlier().filter(|sent| {
            sent.told.overlaps(extent)
                || (is_flapping && is_recent(sent) && sent.told.is_rise() == extent.is_rise)
        });
        if let Some(hurdle) = Steps::OF_SINKS.hurdle(overlapping.map(|sent| &sent.told)) {
            let whole = shock.whole_move().log_return;
            hold_if(!hurdle.is_cleared_by(whole, shock.once_in_days), "episode", || {
                format!(
                    "it is {} in all and {}; after what was sent, it takes {} or {}",
                    words::percent(whole),
                    words::once_in(shock.once_in_days),
                    words::percent(hurdle.whole.copysign(whole)),
                    words::once_in(hurdle.once_in_days),
                )
            })?;
        }
        self.check_is_more_than_was_seen_live(shock)?;
        hold_if(earlier().any(|sent| sent.has_as_rebound(shock)), "rebound", || {
            "it only takes back some of a rarer move that was sent within the hour".to_owned()
        })
    }

    /// A late shock within a move that was sent only says when that move happened. It is always rarer than
    /// the same move over a whole outage, so only its size can make it news.
    fn check_is_more_than_was_seen_live(&self, shock: &Shock) -> Result<(), Held> {
        let own = Told::of(shock);
        let holds_it = |sent: &&SentShock| {
            sent.told.is_rise() == own.is_rise()
                && sent.told != own
                && sent.from.is_some_and(|from| (from..=sent.told.time).contains(&own.time))
        };
        let around = self.0.iter().filter(holds_it).map(|sent| &sent.told);
        let Some(hurdle) = Steps::OF_SINKS.hurdle(around).filter(|_| shock.late) else {
            return Ok(());
        };
        hold_if(own.whole.abs() < hurdle.whole, "episode", || {
            "it is a part of the move that was sent when the outage ended".to_owned()
        })
    }

    pub fn add(&mut self, shock: &Shock) {
        let told = Told::of(shock);
        // A market shock stands for its members again each time that it is sent.
        self.0.retain(|sent| sent.told != told && sent.matters_until() >= told.time);
        self.0.push(SentShock {
            told,
            came_at: shock.known_at().instant(),
            log_return: shock.log_return,
            start_price: shock.whole_move().price_before,
            from: Some(shock.whole_move().from.instant()),
            open_until: shock.closes_at(),
            day_until: shock.day_until.unwrap_or(shock.time).instant(),
        });
    }

    /// The time after which none of them can hold a shock back.
    pub fn matters_until(&self) -> Option<Timestamp> {
        self.0.iter().map(SentShock::matters_until).max()
    }

    /// The latest of them that is in the direction of `shock` and was still open when that came, if it came after `since`.
    pub fn open_beside(&self, shock: &Shock, symbol: &Symbol, since: Timestamp) -> Option<Mover> {
        let now = shock.known_at().instant();
        let is_open =
            |sent: &&SentShock| sent.told.is_rise() == shock.is_rise() && now < sent.open_until;
        self.0.iter().rfind(is_open).filter(|sent| sent.came_at > since).map(|sent| Mover {
            symbol: symbol.clone(),
            log_return: sent.log_return,
            whole_return: Some(sent.told.whole),
            once_in_days: sent.told.once_in_days,
        })
    }
}

impl SentShock {
    /// Until when a sent shock can hold back another. The time is longer than its day by `REBOUND`, because the
    /// bar of either shock may end a little after that shock was reported.
    fn matters_until(&self) -> Timestamp {
        self.day_until.max(self.told.time).plus(REBOUND)
    }

    fn has_as_rebound(&self, shock: &Shock) -> bool {
        let is_beyond_start = if shock.is_rise() {
            shock.price_after > self.start_price
        } else {
            shock.price_after < self.start_price
        };
        self.told.is_rise() != shock.is_rise()
            && self.told.once_in_days > shock.once_in_days
            && shock.time.instant().since(self.told.time) <= REBOUND
            && !is_beyond_start
    }
}
