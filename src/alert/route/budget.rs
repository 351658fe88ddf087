//! How a sink with a budget chooses among the shocks of single instruments. `docs/alerts.md` gives the rules.

use super::threshold::Threshold;
use super::{Context, FLOOD, Route};
use crate::alert::memory::Sent;
use crate::alert::rules::{Held, hold_if};
use crate::alert::words::once_in;
use crate::event::{EPISODE, Event, Shock};
use crate::market::Symbol;
use crate::universe::Market;

/// The topic of an instrument's sent shocks is this and its symbol.
pub(super) const SHOCKS: &str = "shocks/";

fn shocks_topic(symbol: &Symbol) -> String {
    format!("{SHOCKS}{symbol}")
}

pub(super) fn hold_if_commoner(days: f64, least: f64, rule: &'static str) -> Result<(), Held> {
    hold_if(days < least, rule, || format!("{}, and it takes {}", once_in(days), once_in(least)))
}

impl Route {
    /// Whether this shock would be one page too many in a short time, which a market shock may yet stand for.
    pub fn is_flooded_by(&self, event: &Event, context: Context<'_>) -> bool {
        let Event::Shock(shock) = event else { return false };
        // Late shocks come one instrument after the other, in no order of time.
        let near = if shock.late { EPISODE } else { FLOOD };
        let is_near = |sent| shock.known_at().instant().since(sent).abs() <= near;
        let is_too_many = match self.sent_market_shock(shock, context.market) {
            Some((whole, _)) => shock.late || self.has_enough_stragglers(whole, shock),
            None => self.last_shocks[0].is_some_and(is_near),
        };
        is_too_many
            && shock.possible_split.is_none()
            && self.rules.has_budget()
            && self.rules.takes_type("market_shock")
            && self.check(event, &[], context).is_ok()
    }

    pub(super) fn check_shock(&self, shock: &Shock, context: Context<'_>) -> Result<(), Held> {
        let market = context.market;
        let group = market.group_of_symbol(&shock.symbol);
        let Threshold { days: least, rule } = self.threshold(&group, shock.time, context);
        hold_if_commoner(shock.once_in_days, least, rule)?;
        // A possible split is told once, whatever else has been sent.
        if shock.possible_split.is_some() {
            return Ok(());
        }
        self.check_is_news(shock)?;
        self.check_beside_market(shock, least, market)?;
        let damped = least * self.damping(shock);
        hold_if(shock.once_in_days < damped, "pages_per_day", || {
            let [own, damped] = [shock.once_in_days, damped].map(once_in);
            format!("{own}, and after so many pages it takes {damped}")
        })
    }

    /// Weighs `shock` against the other shocks of its instrument that were sent.
    pub(super) fn check_is_news(&self, shock: &Shock) -> Result<(), Held> {
        let sent = self.memory.sent.get(&shocks_topic(&shock.symbol));
        sent.map_or(Ok(()), |sent| sent.shocks.check(shock))
    }

    /// Notes a shock that was sent on its own. A possible split is not noted, so that it hides nothing.
    pub(super) fn remember_shock(&mut self, shock: &Shock, market: &Market) {
        if shock.possible_split.is_some() {
            return;
        }
        let earlier = self.memory.sent.get(&shocks_topic(&shock.symbol));
        if earlier.is_none_or(|sent| sent.episode != shock.episode) {
            self.last_shocks = [self.last_shocks[1], Some(shock.known_at().instant())];
        }
        self.remember_for_instrument(shock);
        self.count_page(shock);
        // A shock that is sent alone counts as a straggler with a rarity of zero, because one
        // instrument's rare move must not raise the threshold for the other instruments.
        self.remember_stragglers(shock, 1, 0.0, market);
    }

    pub(super) fn remember_for_instrument(&mut self, shock: &Shock) {
        let topic = shocks_topic(&shock.symbol);
        let mut shocks =
            self.memory.sent.get(&topic).map(|it| it.shocks.clone()).unwrap_or_default();
        shocks.add(shock);
        let sent = Sent::new(shock.time.instant(), shock.once_in_days, &shock.episode);
        self.memory.note(topic, Sent { until: shocks.matters_until(), shocks, ..sent });
    }
}
