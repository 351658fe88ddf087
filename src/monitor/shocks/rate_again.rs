//! Rates closed days again from whatever is stored of their prices.
//!
//! That warms a state from before shocks had three windows, and mends the days after a replaced one.
//! A day goes through the same [`Shocks`] as live prices do.

use std::sync::Arc;

use super::stored::{Carried, ShockDay};
use super::stored_prices::{Source, StoredPrices};
use super::{Closing, Resumption, Shocks, Thresholds};
use crate::event::{Day, Event, GapCause, Shock};
use crate::market::{BarLength, Calendar, Period, Session, Symbol, Timestamp};
use crate::monitor::day_prices::Print;
use crate::monitor::reporter::Reporter;
use crate::monitor::{Entry, Output, PRICES, Plan, Settings};

/// Takes one instrument's closed days in order.
pub(crate) struct DayRater {
    symbol: Symbol,
    /// Only the calendar and the least rarity of a shock are of use.
    settings: Settings,
    /// What the days so far have left, oldest first.
    days: Vec<ShockDay>,
    /// A scorer that has gone through those days. There is none until a day says what bars it has.
    scorer: Option<(Shocks, Reporter)>,
}

/// The records of an instrument's `days`, which have none. A day whose prices are of no use is left out.
pub(crate) fn rate_days(
    symbol: &Symbol,
    calendar: &Calendar,
    mut days: Vec<StoredPrices>,
) -> Vec<ShockDay> {
    StoredPrices::supply_missing_prices(&mut days);
    let mut rater = DayRater::new(symbol, Settings::new(calendar.clone()), Vec::new());
    days.iter().filter_map(|prices| rater.rate(prices)).collect()
}

/// The thresholds of the day that follows the stored `days`.
pub(crate) fn thresholds_after(days: &[ShockDay], calendar: &Calendar) -> Thresholds {
    let settings = Settings::new(calendar.clone());
    let scorer = days.last().and_then(|last| scorer_after(days, &settings, last.bar));
    scorer.map(|shocks| shocks.thresholds()).unwrap_or_default()
}

fn scorer_after(days: &[ShockDay], settings: &Settings, bar: BarLength) -> Option<Shocks> {
    let settings = Settings { bar, spacing: Some(bar), ..settings.clone() };
    let mut shocks = Shocks::new(Plan::new(&settings).ok()?);
    days.iter().for_each(|day| shocks.adopt(day));
    Some(shocks)
}

impl DayRater {
    /// Goes on from the `earlier` days.
    pub fn new(symbol: &Symbol, settings: Settings, earlier: Vec<ShockDay>) -> Self {
        Self { symbol: symbol.clone(), settings, days: earlier, scorer: None }
    }

    /// Takes a day whose record stands as it is.
    pub fn keep(&mut self, day: ShockDay) {
        if let Some((shocks, _)) = &mut self.scorer {
            shocks.adopt(&day);
        }
        self.remember(day);
    }

    /// Gives the record of a day that has none. `None` if its prices are of no use.
    fn rate(&mut self, prices: &StoredPrices) -> Option<ShockDay> {
        let (source, _) = self.go_through(prices, &[])?;
        let (shocks, _) = self.scorer.as_mut()?;
        let mut record = shocks.close_day().record?;
        prices.complete(&mut record, source);
        if source == Source::Returns {
            // The scorer has adopted the record as it was before, so the next day gets a new one.
            self.scorer = None;
        }
        self.remember(record.clone());
        Some(record)
    }

    /// Revises the `record` of a day after an earlier one has changed, with the day's `event` and its `shocks`.
    pub fn revise(
        &mut self,
        prices: &StoredPrices,
        record: &mut ShockDay,
        event: Option<&mut Day>,
        shocks: &mut Vec<Shock>,
    ) {
        let rated = self.go_through(prices, shocks);
        let (Some((source, found)), Some((scorer, _))) = (rated, &mut self.scorer) else {
            return self.keep(record.clone());
        };
        let closed = scorer.close_day();
        let Some(mut revised) = closed.record else { return };
        // Returns have no times for shocks, and events from before there were windows stay as they are.
        let has_times = source != Source::Returns;
        if let Some(event) =
            event.filter(|_| has_times && shocks.iter().all(|it| it.window.is_some()))
        {
            *shocks = found.into_iter().map(|shock| as_stored(shock, shocks)).collect();
            event.shocks = closed.count;
            event.largest_move = closed.largest_move;
            event.once_in_days = closed.once_in_days;
        }
        if !has_times {
            revised.learnt = record.learnt;
            self.scorer = None;
        }
        // The stored step and points are exact, and are of this day's own prices.
        revised.learnt.price_step = record.learnt.price_step;
        if let (Some(stored), Some(carried)) = (record.carried.take(), &mut revised.carried) {
            let episodes = std::mem::take(&mut carried.episodes);
            **carried = Carried { episodes, ..*stored };
        }
        *record = revised;
        self.remember(record.clone());
    }

    fn remember(&mut self, day: ShockDay) {
        self.days.push(day);
        ShockDay::trim(&mut self.days);
    }

    /// Gives the day's prices to the scorer, whose day is then open, with the ticks that made its `stored` shocks.
    /// Says which prices it has taken, and gives the shocks that they make.
    fn go_through(
        &mut self,
        prices: &StoredPrices,
        stored: &[Shock],
    ) -> Option<(Source, Vec<Shock>)> {
        let session = self.settings.calendar.session_on(prices.date)?;
        let (source, bar, entries) = prices.path(&session)?;
        if self.scorer.as_ref().is_none_or(|(shocks, _)| shocks.plan.shocks.bar != bar) {
            let shocks = scorer_after(&self.days, &self.settings, bar)?;
            let reporter = Reporter::new(self.symbol.clone(), Arc::clone(&shocks.plan));
            self.scorer = Some((shocks, reporter));
        }
        let (shocks, reporter) = self.scorer.as_mut()?;
        let found = shocks.go_through(&session, &entries, stored, reporter).into_iter();
        let found = found.filter_map(|output| match output {
            Output::Event(Event::Shock(shock)) => Some(*shock),
            _ => None,
        });
        shocks.day.is_some().then(|| (source, found.collect()))
    }
}

/// A shock that was `found` again, with what only its `stored` self knows, if it has one.
fn as_stored(mut found: Shock, stored: &[Shock]) -> Shock {
    // A stored close is rounded to about seven digits, and gets its shortest form back by way of its text.
    let shortest = |price: f64| {
        let is_stored_close = f64::from(price as f32) == price;
        if is_stored_close { (price as f32).to_string().parse().unwrap_or(price) } else { price }
    };
    found.price_before = shortest(found.price_before);
    found.price_after = shortest(found.price_after);
    if let Some(whole) = &mut found.whole {
        whole.price_before = shortest(whole.price_before);
    }
    found.jump = None;
    let Some(own) = stored.iter().find(|it| it.id == found.id && it.is_rise() == found.is_rise())
    else {
        return found;
    };
    let is_same_move = own.window == found.window && own.across == found.across;
    Shock {
        tick_time: own.tick_time,
        jump: own.jump.filter(|jump| is_same_move || *jump),
        release: own.release.clone().filter(|_| is_same_move),
        late: own.late,
        ..found
    }
}

impl Shocks {
    /// Takes the journal of one day, and leaves that day open with its last bar closed. The day's `stored`
    /// shocks have prices that a journal of closes lacks: early ticks, and first prices after gaps.
    fn go_through(
        &mut self,
        session: &Session,
        entries: &[Entry],
        stored: &[Shock],
        reporter: &Reporter,
    ) -> Vec<Output> {
        let at_end = Closing::AtEnd { is_tested: true };
        let mut events = Vec::new();
        let mut last = self.carried.last.map(|last| last.close);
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
            let is_resumed = last.is_none() || cause.is_some();
            if let Some(last) = last {
                if self.has_bar_before(next.time) {
                    self.close_bar(last, at_end, reporter, &mut events);
                } else if is_resumed {
                    self.close_bar(last, Closing::AtGap, reporter, &mut events);
                }
            }
            if !self.has_bar() {
                let resumed = is_resumed.then_some(Resumption { first, cause });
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
