//! What waits for one count of the market's shocks, and is routed together.

use std::collections::HashMap;

use crate::event::Event;
use crate::market::Symbol;
use crate::universe::{Market, MarketEvent};

#[derive(Default)]
pub(super) struct Counted {
    /// The instruments whose earlier prices are to be multiplied by a factor, as for a split.
    pub adjustments: Vec<(Symbol, f64)>,
    /// At most one for each group and direction.
    pub market_shocks: Vec<MarketEvent>,
    pub shocks: Vec<Event>,
    /// The moves of plain rules. They go last, to join the incident of a shock of the same move.
    pub moves: Vec<Event>,
}

impl Counted {
    pub fn add(&mut self, event: &Event) {
        let own_kind = if let Event::Move(_) = event { &mut self.moves } else { &mut self.shocks };
        own_kind.push(event.clone());
    }

    pub fn is_open(&self, market: &Market) -> bool {
        self.shocks.first().or(self.moves.first()).is_some_and(|event| market.is_open(event))
    }

    pub fn is_empty(&self) -> bool {
        self.adjustments.is_empty()
            && self.market_shocks.is_empty()
            && self.shocks.is_empty()
            && self.moves.is_empty()
    }
}

/// Puts the instruments with the rarest shocks first, whatever order they came in. One instrument's shocks
/// keep their own order, since the later is weighed against the earlier.
pub(super) fn sort_rarest_first(shocks: &mut [Event]) {
    let mut rarest = HashMap::<Symbol, f64>::new();
    for event in shocks.iter() {
        if let Event::Shock(shock) = event {
            let days = rarest.entry(shock.symbol.clone()).or_default();
            *days = days.max(shock.once_in_days);
        }
    }
    let rarity = |event: &Event| event.symbol().map_or(0.0, |symbol| rarest[symbol]);
    shocks
        .sort_by(|a, b| rarity(b).total_cmp(&rarity(a)).then_with(|| a.symbol().cmp(&b.symbol())));
}
