//! Which events go to which sink, and in what words. None of it thins the event log.

mod notice;
mod releases;
mod route;
mod severity;
pub mod words;

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

pub use notice::{Notice, digest, line};
pub use releases::Releases;
pub use route::Rules;
pub use severity::Severity;

use crate::event::Event;
use crate::universe::{BarKey, Market, MarketEvent, bar_of};
use route::Route;

/// Holds events back until their bar has closed everywhere, and then routes them in order.
#[derive(Default)]
pub struct Router {
    routes: Vec<Route>,
    waiting: VecDeque<Event>,
    /// Each goes before the first of its members that waits.
    of_market: HashMap<BarKey, MarketEvent>,
}

/// An event that waits no longer, with the sinks that get it.
pub type Routed = (Event, Vec<Arc<str>>);

impl Router {
    /// Replaces the rules. A sink that stays keeps its cooldowns.
    pub fn set_rules(&mut self, sinks: impl Iterator<Item = (Arc<str>, Rules)>) {
        let mut before = std::mem::take(&mut self.routes);
        let route = |(sink, rules)| match before.iter().position(|route| route.sink == sink) {
            Some(index) => before.swap_remove(index).with_rules(rules),
            None => Route::new(sink, rules),
        };
        self.routes = sinks.map(route).collect();
    }

    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Takes the next event, and says whether it now waits for a sink.
    pub fn take(&mut self, event: &Event) -> bool {
        let is_wanted = self.routes.iter().any(|route| route.may_want(event));
        self.waiting.extend(is_wanted.then(|| event.clone()));
        is_wanted
    }

    /// Takes what the `market` has just `found`, and routes all that waits for none of its bars.
    pub fn route(&mut self, found: Vec<MarketEvent>, market: &Market) -> Vec<Routed> {
        let mut routed = Vec::new();
        self.of_market.extend(found.into_iter().filter_map(|it| Some((bar_of(&it.event)?, it))));
        while let Some(event) = self.waiting.pop_front_if(|event| !market.is_open(event)) {
            if let Some(whole) = bar_of(&event).and_then(|bar| self.of_market.remove(&bar)) {
                routed.push(self.admit(whole.event, &whole.members));
            }
            routed.push(self.admit(event, &[]));
        }
        // With no member waiting, no sink wants those that are left.
        if self.waiting.is_empty() {
            self.of_market.clear();
        }
        routed
    }

    fn admit(&mut self, event: Event, members: &[Event]) -> Routed {
        let sinks = self
            .routes
            .iter_mut()
            .filter_map(|route| route.admit(&event, members).then(|| route.sink.clone()));
        let sinks = sinks.collect();
        (event, sinks)
    }
}

#[cfg(test)]
mod tests;
