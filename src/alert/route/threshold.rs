//! The rarity from which a sink with a budget sends a shock. `docs/alerts.md` gives the rules.

use super::{Context, Route};
use crate::alert::headcount::{Headcount, headcount_of};
use crate::alert::memory::Sent;
use crate::alert::{Direction, Positions};
use crate::event::{FAR_RARER, Shock};
use crate::market::{LocalTime, Symbol, Timestamp};
use crate::settings::GroupName;
use crate::universe::{Active, Market};

/// The pages that an instrument gets for each day with a shock, since some moves are sent again as they grow.
const PAGES_A_SHOCK_DAY: f64 = 1.4;

/// The topic of the shocks that were sent within a session's time.
const PAGES: &str = "pages";
/// However small the budget, so many shocks within a session's time are no crisis yet.
const LEAST_UNDAMPED: f64 = 3.0;
/// So many doublings reach the most by which a threshold is raised.
const MOST_DOUBLINGS: usize = 4;

/// The least rarity that is sent, and the rule that sets it.
#[derive(Clone, Copy, Debug)]
pub struct Threshold {
    pub days: f64,
    pub rule: &'static str,
}

/// What a budget comes to for one group.
#[derive(Clone, Debug)]
pub struct GroupBudget {
    pub group: GroupName,
    pub instruments: usize,
    pub threshold: Threshold,
}

impl Route {
    /// The threshold of the instruments of `group` at `time`, before any crisis raises it.
    pub(super) fn threshold(
        &self,
        group: &GroupName,
        time: LocalTime,
        context: Context<'_>,
    ) -> Threshold {
        let mut headcount = self.headcount(time, context.market);
        let instruments = *headcount.entry(group.clone()).or_insert_with(|| {
            self.limited(group, context.market.active_at(time).of(group)).max(1)
        });
        self.threshold_of(instruments, headcount.len())
    }

    /// What the budget comes to for each group at `time`.
    pub fn group_budgets(&self, time: LocalTime, market: &Market) -> Vec<GroupBudget> {
        let headcount = self.headcount(time, market);
        let budget = |(group, &instruments): (&GroupName, &usize)| GroupBudget {
            group: group.clone(),
            instruments,
            threshold: self.threshold_of(instruments, headcount.len()),
        };
        headcount.iter().filter(|_| self.rules.pages_per_day.is_some()).map(budget).collect()
    }

    /// The factor by which the shocks that were sent lately raise the threshold for `shock`.
    pub(super) fn damping(&self, shock: &Shock) -> f64 {
        let Some(undamped) = self.undamped_pages() else { return 1.0 };
        let further =
            self.recent_pages(shock.known_at().instant()).count().saturating_sub(undamped);
        f64::from(1 << further.min(MOST_DOUBLINGS)).min(FAR_RARER)
    }

    /// Notes that `shock` was a page of its own, which counts for a session's time.
    pub(super) fn count_page(&mut self, shock: &Shock) {
        let Some(undamped) = self.undamped_pages() else { return };
        let now = shock.known_at().instant();
        let earlier = self.memory.sent.get(PAGES).into_iter().flat_map(|sent| &sent.pages);
        let mut pages: Vec<_> = earlier.filter(|(_, until)| *until >= now).copied().collect();
        pages.push((now, shock.day_until.unwrap_or(shock.time).instant()));
        pages.drain(..pages.len().saturating_sub(undamped.saturating_add(MOST_DOUBLINGS)));
        let until = pages.iter().map(|(_, until)| *until).max();
        self.memory.note(PAGES.to_owned(), Sent { pages, until, ..Sent::new(now, 0.0, "") });
    }

    pub(super) fn higher_of_min_days_and(&self, of_budget: f64) -> Threshold {
        match self.rules.min_days {
            Some(days) if days >= of_budget => Threshold { days, rule: "min_days" },
            _ => Threshold { days: of_budget, rule: "pages_per_day" },
        }
    }

    /// Counts anew the instruments that the sink watches: of those that have `joined`, and of those that it knows by name.
    pub fn recount<'a>(
        &mut self,
        joined: impl Iterator<Item = (&'a Symbol, &'a GroupName)>,
        positions: &Positions,
        market: &Market,
    ) {
        self.watched = Active::default();
        for (_, group) in joined.filter(|(symbol, _)| self.rules.watches(symbol, positions)) {
            self.watched.add(group);
        }
        let names = match self.rules.direction {
            Some(Direction::Against) if !positions.is_unknown() => {
                Some(positions.symbols().cloned().collect())
            }
            _ => self.rules.symbols.as_ref().and_then(|wanted| wanted.names()),
        };
        self.named = names.map(|names: Vec<Symbol>| {
            let mut named = Active::default();
            for symbol in names.iter().filter(|symbol| self.rules.follows(symbol)) {
                named.add(&market.group_of_symbol(symbol));
            }
            named
        });
    }

    /// For a group of so many `instruments`, among so many `groups` that share the budget equally.
    fn threshold_of(&self, instruments: usize, groups: usize) -> Threshold {
        let share_of_moves = if self.rules.direction.is_some() { 0.5 } else { 1.0 };
        let pages_of_all = PAGES_A_SHOCK_DAY * share_of_moves * instruments as f64;
        let share = self.rules.pages_per_day.map(|pages| pages / groups as f64);
        let threshold =
            self.higher_of_min_days_and(share.map_or(0.0, |share| pages_of_all / share));
        Threshold { days: threshold.days.max(self.rules.shock_days), ..threshold }
    }

    /// The sink's instruments at `time`. A group is counted by its last sessions, and until it has closed one, by those that trade.
    fn headcount(&self, time: LocalTime, market: &Market) -> Headcount {
        let mut headcount = self.trading_at(time, market);
        headcount.extend(self.memory.closed.busiest_before(time.date_before()));
        for (group, count) in &mut headcount {
            *count = self.limited(group, *count);
        }
        headcount.retain(|_, count| *count > 0);
        headcount
    }

    fn trading_at(&self, time: LocalTime, market: &Market) -> Headcount {
        let closed = &self.memory.closed;
        // A file has been read whole before its shocks are routed, so its later instruments have joined too.
        if market.horizon().is_none() && !closed.is_empty() {
            let today = closed.on(time.date_before());
            let tomorrow = time.date_before().tomorrow().map(|date| closed.on(date));
            return if today.is_empty() { tomorrow.unwrap_or_default() } else { today };
        }
        match &self.named {
            _ if self.watched.all > 0 => headcount_of(&self.watched),
            // The role of the alerts in a cluster sees no instrument join, and knows only how many trade in each group.
            _ if !closed.is_empty() => Headcount::new(),
            Some(named) => headcount_of(named),
            None if self.rules.symbols.is_none() => headcount_of(&market.active_at(time)),
            None => Headcount::new(),
        }
    }

    /// A `count` of the instruments of `group`, but no more than the sink can be watching now.
    fn limited(&self, group: &GroupName, count: usize) -> usize {
        let is_against = self.rules.direction == Some(Direction::Against);
        let known = if is_against && self.watched.all > 0 {
            Some(&self.watched)
        } else {
            self.named.as_ref()
        };
        known.map_or(count, |known| count.min(known.of(group)))
    }

    /// How many shocks the sink sends within a session's time before each further one doubles its threshold.
    fn undamped_pages(&self) -> Option<usize> {
        self.rules.pages_per_day.map(|pages| (2.0 * pages).max(LEAST_UNDAMPED).ceil() as usize)
    }

    /// Pages that are later than `now` had wrong stamps, and raise nothing.
    fn recent_pages(&self, now: Timestamp) -> impl Iterator<Item = &(Timestamp, Timestamp)> {
        let pages = self.memory.sent.get(PAGES).into_iter().flat_map(|sent| &sent.pages);
        pages.filter(move |(sent_at, until)| (*sent_at..=*until).contains(&now))
    }
}
