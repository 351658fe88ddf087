//! One observation of a price.

use super::Timestamp;

/// A trade or a quote of one instrument, as reported and not yet cleaned.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tick {
    pub(crate) time: Timestamp,
    pub(crate) body: TickBody,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TickBody {
    Trade { price: f64, standing: Standing },
    Quote { bid: f64, ask: f64, venue: u32, eligible: bool },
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

impl Tick {
    /// A regular trade, or the close of a bar that ends at `time`.
    pub fn trade(time: Timestamp, price: f64) -> Self {
        Self { time, body: TickBody::Trade { price, standing: Standing::Regular } }
    }

    /// The best bid and ask, with 0 for an empty side. The monitor follows their middle.
    pub fn quote(time: Timestamp, bid: f64, ask: f64) -> Self {
        Self { time, body: TickBody::Quote { bid, ask, venue: 0, eligible: true } }
    }

    /// The exchange's time of the tick.
    pub fn time(&self) -> Timestamp {
        self.time
    }

    /// A trade's price, or the middle of a quote that has both sides.
    pub fn price(&self) -> Option<f64> {
        match self.body {
            TickBody::Trade { price, .. } => Some(price),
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
