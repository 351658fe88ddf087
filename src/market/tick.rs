//! One observation of a price.

use super::Timestamp;

/// A trade, a quote or a bar of one instrument, as reported and not yet cleaned.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tick {
    pub(crate) time: Timestamp,
    pub(crate) body: TickBody,
}

/// Checkpoints store a body by the order of the variants and their fields.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum TickBody {
    Trade { price: f64, standing: Standing },
    Quote { bid: f64, ask: f64, venue: u32, eligible: bool },
    Bar { open: f64, close: f64 },
}

/// What the venue says about a trade.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Standing {
    Regular,
    /// The auction that ends a halt.
    Reopening,
    /// Cancelled, in error, or the record that says so.
    Corrected,
    /// Its sale condition says that it was not at the market price of its time.
    Irregular,
}

/// One venue's best prices. An empty side is 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Quote {
    pub venue: u32,
    pub bid: f64,
    pub ask: f64,
}

impl Quote {
    /// The only side of a market that opens at its limit, which is at least 4% from the `last` price.
    pub fn limit_from(self, last: f64) -> Option<f64> {
        match (self.bid, self.ask) {
            (bid, 0.0) => Some(bid).filter(|bid| *bid >= 1.04 * last),
            (0.0, ask) => Some(ask).filter(|ask| *ask <= 0.96 * last),
            _ => None,
        }
    }
}

impl TickBody {
    /// A bar as the trade that closed it.
    pub fn without_open(self) -> Self {
        match self {
            Self::Bar { close, .. } => Self::Trade { price: close, standing: Standing::Regular },
            other => other,
        }
    }
}

impl Tick {
    /// A regular trade, or the close of a bar that ends at `time`.
    pub fn trade(time: Timestamp, price: f64) -> Self {
        Self { time, body: TickBody::Trade { price, standing: Standing::Regular } }
    }

    /// A bar that ends at `time`, and is as long as the [`spacing`](crate::monitor::Settings::spacing).
    /// After a gap its return is taken from its `open`, and otherwise from the close before it.
    pub fn bar(time: Timestamp, open: f64, close: f64) -> Self {
        Self { time, body: TickBody::Bar { open, close } }
    }

    /// The best bid and ask, with 0 for an empty side. The monitor follows their middle.
    pub fn quote(time: Timestamp, bid: f64, ask: f64) -> Self {
        Self { time, body: TickBody::Quote { bid, ask, venue: 0, eligible: true } }
    }

    /// A trade's price, a bar's close, or the lower side of a quote that has one.
    pub(crate) fn lowest_price(&self) -> Option<f64> {
        match self.body {
            TickBody::Quote { bid, ask, .. } => Some(bid.min(ask)).filter(|side| *side != 0.0),
            _ => self.price(),
        }
    }

    /// The exchange's time of the tick.
    pub fn time(&self) -> Timestamp {
        self.time
    }

    /// A trade's price, a bar's close, or the middle of a quote that has both sides.
    pub fn price(&self) -> Option<f64> {
        match self.body {
            TickBody::Trade { price, .. } | TickBody::Bar { close: price, .. } => Some(price),
            TickBody::Quote { bid, ask, .. } => (bid > 0.0 && ask > 0.0).then(|| bid.midpoint(ask)),
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn two_ticks_fit_a_cache_line() {
        assert_eq!(size_of::<super::Tick>(), 32);
    }
}
