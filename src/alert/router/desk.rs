//! What the rules of every sink go by, beside the events and the market.

use crate::alert::positions::Exposure;
use crate::alert::route::Context;
use crate::alert::{LatestPrices, Mutes};
use crate::market::Timestamp;
use crate::universe::Market;

/// What all sinks of a desk share.
#[derive(Default)]
pub struct Desk {
    pub mutes: Mutes,
    pub prices: LatestPrices,
    /// Whether hours, mutes and digests go by the events' own times, and not by the host's.
    pub is_dry_run: bool,
    pub(super) exposure: Exposure,
}

impl Desk {
    pub(super) fn context<'a>(&'a self, market: &'a Market, now: Timestamp) -> Context<'a> {
        let Self { mutes, prices, is_dry_run, exposure } = self;
        Context {
            market,
            mutes,
            positions: &exposure.positions,
            prices,
            now,
            is_dry_run: *is_dry_run,
        }
    }
}
