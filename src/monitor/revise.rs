//! Brings an instrument's stored days into line after earlier ones were replaced or removed.
//!
//! The tests that look back run again on the stored returns. The days' shocks are found again from their
//! stored closes, and from the ticks that their stored shocks have.

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::shocks::DayRater;
use super::{History, Settings, ShockDay, StoredPast, StoredPrices, changes};
use crate::detect::assessment::Grid;
use crate::detect::long_span::Extent;
use crate::detect::{Alpha, Parameters, Series};
use crate::event::{Day, Shock};
use crate::market::{BarLength, Calendar, Symbol};

/// A day as the state has it.
pub(crate) struct StoredDay {
    pub date: Date,
    pub is_usable: bool,
    pub prices: StoredPrices,
    /// These may have been removed for their age.
    pub event: Option<Day>,
    pub shocks: Vec<Shock>,
    pub record: Option<ShockDay>,
}

/// Each replaced or removed day, with what it had left for later shocks.
pub(crate) type ChangedDays = BTreeMap<Date, Option<ShockDay>>;

pub(crate) struct Revision<'a> {
    symbol: &'a Symbol,
    calendar: &'a Calendar,
    alpha: Alpha,
    /// Those that have not been passed yet.
    changed: ChangedDays,
    days_since_change: usize,
    history: History,
    rater: DayRater,
    /// Whether a changed day has left something else for shocks than it had.
    must_rate_again: bool,
}

impl<'a> Revision<'a> {
    /// `past` is that of the first changed day.
    pub fn new(
        (symbol, calendar): (&'a Symbol, &'a Calendar),
        (alpha, shock_days): (Alpha, f64),
        changed: ChangedDays,
        mut past: StoredPast,
    ) -> Self {
        let settings = Settings { shock_days, ..Settings::new(calendar.clone()) };
        let rater = DayRater::new(symbol, settings, std::mem::take(&mut past.shocks));
        Self {
            symbol,
            calendar,
            alpha,
            changed,
            days_since_change: 0,
            history: History::of(past),
            rater,
            must_rate_again: false,
        }
    }

    /// Takes each stored day from the first changed one on, and says whether it has revised it.
    pub fn take(&mut self, day: &mut StoredDay) -> bool {
        let is_replaced = self.changed.contains_key(&day.date);
        while let Some(first) = self.changed.first_entry().filter(|it| *it.key() <= day.date) {
            let (date, old) = first.remove_entry();
            self.must_rate_again |= date != day.date || old != day.record;
            self.days_since_change = 0;
        }
        match &mut day.record {
            Some(record) if self.must_rate_again && !is_replaced => {
                self.rater.revise(&day.prices, record, day.event.as_mut(), &mut day.shocks);
            }
            Some(record) => self.rater.keep(record.clone()),
            None => {}
        }
        self.test_again(day, is_replaced);
        self.days_since_change += 1;
        !is_replaced
    }

    fn test_again(&mut self, day: &mut StoredDay, is_replaced: bool) {
        let changed = day.event.iter().flat_map(|it| &it.assessment.parameters);
        let parameters =
            Parameters::of(changed.map(|(name, value)| (&**name, &**value))).unwrap_or_default();
        let grid = |(bar, returns): (BarLength, Vec<f64>)| {
            let (series, bars) = (
                Series::from_bars(returns, Vec::new(), 0),
                self.calendar.regular_bars_on(day.date, bar),
            );
            let (usual, is_classic) =
                (Grid::unreported(bar, series, bars, &parameters), parameters.grids.contains(&bar));
            let window = if is_classic { parameters.lm_window_for(bars) } else { usual.window };
            Grid { reports_classic_tests: is_classic, window, ..usual }
        };
        let grids: Vec<Grid> =
            std::mem::take(&mut day.prices.grids).into_iter().map(grid).collect();
        let past = self.history.past(self.calendar, day.date, &parameters);
        let before = changes::decisions(past, self.alpha);
        let extent = if day.is_usable { Extent::ToTheClose } else { Extent::WithHole };
        let again = past.assess(&grids, extent, "", (self.alpha, &parameters));
        if let (Some(event), Some(session), false) =
            (&mut day.event, self.calendar.session_on(day.date), is_replaced)
        {
            event.assessment.revise(again, self.days_since_change <= StoredPast::RECENT_DAYS);
            let close = session.close().in_zone(self.calendar.zone());
            event.changes =
                changes::between(before, &event.assessment, (self.symbol, day.date), close);
        }
    }
}
