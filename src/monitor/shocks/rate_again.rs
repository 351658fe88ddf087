//! Rates closed days again from whatever is stored of their prices.
//!
//! That warms a state from before shocks had three windows, and mends the days after a replaced one.
//! A day goes through the same [`Shocks`] as live prices do.

use std::sync::Arc;

use super::stored::{Carried, ShockDay};
use super::stored_prices::{Source, StoredPrices};
use super::{Shocks, Thresholds};
use crate::event::{Day, Event, Shock};
use crate::market::{BarLength, Calendar, Symbol};
use crate::monitor::reporter::Reporter;
use crate::monitor::{Output, Plan, Settings};

/// Takes one instrument's closed days in order.
pub(crate) struct DayRater {
    symbol: Symbol,
    /// Only the calendar, the corporate actions and the least rarity of a shock are of use.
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
        releases: if is_same_move { own.releases.clone() } else { Vec::new() },
        late: own.late,
        ..found
    }
}
