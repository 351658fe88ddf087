//! Takes a stored day's prices through the scorer of shocks alone, without a monitor around it.

use super::{Closing, Resumption, Shocks};
use crate::event::{GapCause, Shock};
use crate::market::{Period, Session, Timestamp};
use crate::monitor::actions::{PendingActions, PriceStep};
use crate::monitor::day_prices::Print;
use crate::monitor::reporter::Reporter;
use crate::monitor::{Entry, Output, PRICES};

impl Shocks {
    /// Takes the journal of one day, and leaves that day open with its last bar closed. The day's `stored`
    /// shocks have prices that a journal of closes lacks: early ticks, and first prices after gaps.
    pub(super) fn go_through(
        &mut self,
        session: &Session,
        entries: &[Entry],
        stored: &[Shock],
        reporter: &Reporter,
    ) -> Vec<Output> {
        let at_end = Closing::AtEnd { is_tested: true };
        let mut events = Vec::new();
        let mut last = self.carried.last.map(|last| last.close);
        let mut actions = PendingActions::new(self.plan.settings.actions.of(&reporter.symbol));
        let mut gap = None;
        let mut open = None;
        for &entry in entries {
            let next = match entry {
                Entry::Price(time, price, _) if PRICES.contains(&price) => Print { time, price },
                Entry::Open(time, price) if PRICES.contains(&price) => {
                    open = Some(Print { time, price });
                    continue;
                }
                Entry::Gap(cause) => {
                    gap = Some(cause);
                    continue;
                }
                _ => continue,
            };
            let is_in_order = last.is_none_or(|last| last.time <= next.time);
            let Some(period) = session.period_at(next.time).filter(|_| is_in_order) else {
                continue;
            };
            let cause = last.and_then(|last| self.implied_gap(last.time, next.time, &period));
            let cause = gap.take().filter(|it| *it == GapCause::Roll || cause.is_none()).or(cause);
            let length = self.plan.shocks.bar.nanos();
            let end = period.bar_end(period.bar_at(next.time, length), length);
            let of_bar = || stored.iter().filter(|shock| shock.time.instant() == end);
            let after_gap = of_bar().find(|shock| shock.across.is_some());
            let after_gap = after_gap.map(|shock| Print { price: shock.price_after, ..next });
            let first = open.take().or(after_gap).unwrap_or(next);
            let may_have_action = !actions.is_empty() && (cause.is_some() || self.day.is_none());
            let adjustment = last.filter(|_| may_have_action).and_then(|before| {
                let step = PriceStep { before, after: first, is_gap: cause.is_some() };
                actions.apply(step, &self.plan.settings.calendar, reporter, &mut events)
            });
            let cause = cause.or(adjustment.map(|_| GapCause::Night));
            let is_resumed = last.is_none() || cause.is_some();
            if let Some(last) = last {
                if self.has_bar_before(next.time) {
                    self.close_bar(last, at_end, reporter, &mut events);
                } else if is_resumed {
                    self.close_bar(last, Closing::AtGap, reporter, &mut events);
                }
            }
            if !self.has_bar() {
                let resumed = is_resumed.then_some(Resumption { first, cause, adjustment });
                self.open_bar((session, &period), next.time, resumed, reporter, &mut events);
            }
            for shock in of_bar().filter(|shock| shock.across.is_none()) {
                let Some(time) = shock.tick_time.map(|time| time.instant()) else { continue };
                if time <= next.time && last.is_none_or(|last| last.time < time) {
                    self.consider_early(
                        Print { time, price: shock.price_after },
                        reporter,
                        &mut events,
                    );
                }
            }
            last = Some(next);
        }
        if let Some(last) = last {
            self.close_bar(last, at_end, reporter, &mut events);
        }
        events
    }

    /// The gap that the calendar or a silence puts between a price at `last` and one at `next`, in `period`.
    fn implied_gap(&self, last: Timestamp, next: Timestamp, period: &Period) -> Option<GapCause> {
        let calendar = &self.plan.settings.calendar;
        let is_new_segment = last == period.start && period.start > period.open;
        let is_new_period = self.day.is_none() || last < period.start || is_new_segment;
        match self.plan.silence {
            None if self.day.is_none() => Some(GapCause::Night),
            None if is_new_period => Some(GapCause::Break),
            None => None,
            Some(_)
                if is_new_period
                    && calendar.trading_time_between(last, next) < next.since(last) =>
            {
                Some(GapCause::Night)
            }
            Some(silence) => (next.since(last) >= silence).then_some(GapCause::Silence),
        }
    }
}
