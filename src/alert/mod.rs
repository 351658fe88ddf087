//! Which events go where: co-jump grouping, routes and cooldowns. None of it thins the event log.

mod cojump;
mod notice;
mod releases;
mod route;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::civil::Date;

pub use cojump::Horizon;
pub use notice::{Notice, Severity, digest};
pub use releases::{Releases, ReleasesError};
pub use route::{Route, Rules};

use crate::event::Event;
use cojump::Grouper;

/// Holds notices back until their bar has closed everywhere, and then routes them in order.
#[derive(Default)]
pub struct Engine {
    releases: Releases,
    grouper: Grouper,
    routes: Vec<Route>,
    waiting: VecDeque<Notice>,
}

/// Which bars to stop waiting for.
#[derive(Clone, Copy, Debug)]
pub enum Settle {
    /// Those that this advance of a clock completes.
    At(Horizon),
    /// Those that have waited this long, as a clock that stalls must hold up no alert.
    After(Duration),
    All,
    /// None of them; only notices that wait for no bar are routed.
    Nothing,
}

#[derive(Default)]
pub struct Settled {
    pub cojumps: Vec<Event>,
    /// The notices that wait no longer, each with the sinks that get it.
    pub routed: Vec<(Notice, Vec<Arc<str>>)>,
}

impl Engine {
    /// Replaces the rules. A sink that stays keeps its cooldowns.
    pub fn set_rules(
        &mut self,
        releases: Releases,
        sinks: impl Iterator<Item = (Arc<str>, Rules)>,
    ) {
        let mut before = std::mem::take(&mut self.routes);
        let route = |(sink, rules)| match before.iter().position(|route| route.sink == sink) {
            Some(index) => before.swap_remove(index).with_rules(rules),
            None => Route::new(sink, rules),
        };
        (self.routes, self.releases) = (sinks.map(route).collect(), releases);
    }

    pub fn label(&self, event: &mut Event) {
        self.releases.label(event);
    }

    /// Where events come as notices: says that so many more `instruments` have closed this date.
    pub fn count_days(&mut self, date: Date, instruments: usize) {
        self.grouper.count_days(date, instruments);
    }

    /// Whether no notice is held back.
    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty() && self.grouper.is_idle()
    }

    /// Takes the next event, and gives its notice if that now waits for a sink.
    pub fn take(&mut self, event: &Event) -> Option<&Notice> {
        if let Event::Day(day) = event {
            self.count_days(day.date, 1);
        }
        let matters = matches!(event, Event::Jump(_) | Event::Burst(_))
            || self.routes.iter().any(|route| route.takes_type(event.kind()));
        matters.then(|| Notice::of(event)).and_then(|notice| self.take_notice(notice))
    }

    /// As [`take`](Self::take), also for a notice that was waiting when the daemon was killed.
    pub fn take_notice(&mut self, notice: Notice) -> Option<&Notice> {
        self.grouper.take(&notice, Instant::now());
        self.routes
            .iter()
            .any(|route| route.may_want(&notice))
            .then(|| &*self.waiting.push_back_mut(notice))
    }

    /// Says that the notices so far are from before a restart, when there were so many `instruments`.
    pub fn on_resume(&mut self, instruments: usize) {
        self.grouper.on_resume(instruments);
    }

    pub fn settle(&mut self, which: Settle) -> Settled {
        let mut settled = Settled::default();
        for (cojump, members) in self.grouper.settle(which, Instant::now()) {
            let notice = Notice::of(&cojump).with_members(members);
            let first_member =
                self.waiting.iter().position(|waiting| waiting.bar_key() == notice.bar_key());
            self.waiting.insert(first_member.unwrap_or(self.waiting.len()), notice);
            settled.cojumps.push(cojump);
        }
        while let Some(notice) = self.waiting.pop_front_if(|notice| !self.grouper.is_open(notice)) {
            let sinks = self
                .routes
                .iter_mut()
                .filter_map(|route| route.admit(&notice).then(|| Arc::clone(&route.sink)))
                .collect();
            settled.routed.push((notice, sinks));
        }
        settled
    }
}

#[cfg(test)]
mod tests;
