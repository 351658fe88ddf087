//! What is sent because a time has come, and not because of an event: digests, and what a mute or the hours had held back.

use super::{Routed, Router};
use crate::event::Event;
use crate::market::{Nanos, SECOND, Timestamp};
use crate::universe::{Market, bar_of};

/// A digest that is due at a start waits this long, for the instruments to join with their prices.
const DIGEST_GRACE: Nanos = 10 * SECOND;

impl Router {
    /// Routes what has become due by the host's time `now`. A dry run does so as its events' times pass.
    pub fn route_due(&mut self, market: &Market, now: Timestamp) -> Vec<Routed> {
        if !self.desk.is_dry_run && now > Timestamp::MIN {
            self.keep_appointments(now, market, now);
        }
        std::mem::take(&mut self.routed)
    }

    /// Notes what `event` says of its instrument's price, and when a dry run will ask for that again.
    pub(super) fn note_prices(&mut self, event: &Event) {
        self.desk.prices.note_event(event);
        let Some((symbol, time)) = event.symbol().zip(event.known_at()) else { return };
        if let Some(factor) = event.adjustment().filter(|_| !self.routes.is_empty()) {
            let counted = self.shocks.entry(time.instant()).or_default();
            counted.adjustments.push((symbol.clone(), factor));
        }
        if self.desk.is_dry_run && event.episode().is_some() {
            let end_of_mute = self.desk.mutes.end_of(symbol, time.instant());
            let counted_at = bar_of(event).map_or(time.instant(), |(counted_at, _)| counted_at);
            let digests =
                self.routes.iter().filter_map(|it| it.rules.next_digest_after(counted_at));
            for later in digests.chain(end_of_mute) {
                self.desk.prices.keep_at(symbol, later);
            }
        }
    }

    /// Sends the digests that are due by the time `up_to`, and what the end of a mute or the start of a sink's hours has made due.
    pub(super) fn keep_appointments(&mut self, up_to: Timestamp, market: &Market, now: Timestamp) {
        let context = self.desk.context(market, now);
        let started_at = *self.started_at.get_or_insert(up_to);
        let first_price = self.desk.prices.span().map(|(first, _)| first);
        for route in &mut self.routes {
            for (event, fate) in route.release_deferred(up_to, context) {
                self.routed.push(Routed::to_one(route, event, fate, &self.desk.exposure));
            }
            route.start_digests(
                first_price.filter(|_| context.is_dry_run).unwrap_or(up_to),
                context,
            );
            if !context.is_dry_run && up_to.distance_to(started_at) < DIGEST_GRACE {
                continue;
            }
            while let Some(digest) = route.due_digest(up_to, context) {
                self.routed.push(Routed::to_one(route, digest, Ok(()), &self.desk.exposure));
            }
        }
    }
}
