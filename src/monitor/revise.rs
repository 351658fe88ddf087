//! Brings an instrument's stored days into line after earlier ones were replaced or removed.
//!
//! Their prices are no longer stored. Their returns are, so the tests that look back run again.
//! Their shocks keep their moves, and are rated anew by the usual size and the peaks as they now are.

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::shock_past::DayPeaks;
use super::{History, ShockDay, StoredPast, changes};
use crate::detect::assessment::Grid;
use crate::detect::shock::{Rules, Sizes};
use crate::detect::{Alpha, Parameters, Series};
use crate::event::{Day, Shock};
use crate::market::{BarLength, Calendar, Symbol};

/// A day as the state has it.
pub(crate) struct StoredDay {
    pub date: Date,
    pub is_usable: bool,
    pub grids: Vec<(BarLength, Vec<f64>)>,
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
    /// As they were, and as they now are.
    peaks: [Vec<ShockDay>; 2],
    /// The same for the sizes at the end of the latest changed day.
    sizes: [Sizes; 2],
    latest_sizes: Sizes,
}

fn sizes_of(day: &ShockDay) -> Option<Sizes> {
    Some(day.carried.as_ref()?.sizes)
}

impl<'a> Revision<'a> {
    /// `past` is that of the first changed day.
    pub fn new(
        (symbol, calendar): (&'a Symbol, &'a Calendar),
        alpha: Alpha,
        changed: ChangedDays,
        mut past: StoredPast,
    ) -> Self {
        let earlier = std::mem::take(&mut past.shocks);
        let latest_sizes = earlier.last().and_then(sizes_of).unwrap_or_default();
        let (history, peaks, sizes) =
            (History::of(past), [earlier.clone(), earlier], [latest_sizes; 2]);
        Self {
            symbol,
            calendar,
            alpha,
            changed,
            days_since_change: 0,
            history,
            peaks,
            sizes,
            latest_sizes,
        }
    }

    /// Takes each stored day from the first changed one on, and says whether it has revised it.
    pub fn take(&mut self, day: &mut StoredDay) -> bool {
        let is_replaced = self.changed.contains_key(&day.date);
        while let Some(first) = self.changed.first_entry().filter(|it| *it.key() <= day.date) {
            let old = first.remove();
            self.sizes =
                [old.as_ref().and_then(sizes_of).unwrap_or(self.latest_sizes), self.latest_sizes];
            self.peaks[0].extend(old);
            self.days_since_change = 0;
        }
        self.test_again(day, is_replaced);
        if !is_replaced {
            self.rate_again(day);
        }
        self.latest_sizes = day.record.as_ref().and_then(sizes_of).unwrap_or(self.latest_sizes);
        if is_replaced {
            self.sizes[1] = self.latest_sizes;
        }
        self.peaks[1].extend(day.record.clone().map(|it| ShockDay { carried: None, ..it }));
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
                (Grid::unreported(bar, series, bars), parameters.grids.contains(&bar));
            let window = if is_classic { parameters.lm_window_for(bars) } else { usual.window };
            Grid { reports_classic_tests: is_classic, window, ..usual }
        };
        let grids: Vec<Grid> = std::mem::take(&mut day.grids).into_iter().map(grid).collect();
        let past = self.history.past(self.calendar, day.date);
        let before = changes::decisions(past, self.alpha);
        let again = past.assess(&grids, day.is_usable, "", (self.alpha, &parameters));
        if let (Some(event), Some(session), false) =
            (&mut day.event, self.calendar.session_on(day.date), is_replaced)
        {
            event.assessment.revise(again, self.days_since_change <= StoredPast::RECENT_DAYS);
            let close = session.close().in_zone(self.calendar.zone());
            event.changes =
                changes::between(before, &event.assessment, (self.symbol, day.date), close);
        }
    }

    fn rate_again(&mut self, day: &mut StoredDay) {
        let Some(record) = &mut day.record else { return };
        let rules = Rules::new(record.bar, self.calendar);
        let [old, new] = self.peaks.each_ref().map(|days| {
            let mut peaks = DayPeaks::default();
            for it in &days[days.len().saturating_sub(ShockDay::KEPT)..] {
                peaks.push(it.date, it.peak.map(|peak| rules.peak_from(it.bar, peak)), it.largest);
            }
            peaks
        });
        self.peaks[0].push(ShockDay { carried: None, ..record.clone() });
        let mut factor = 1.0;
        if let Some(carried) = &mut record.carried {
            let rebased = carried.sizes.rebased(&rules, self.sizes);
            factor = carried.sizes.usual().zip(rebased.usual()).map_or(1.0, |(old, new)| old / new);
            carried.sizes = rebased;
        }
        record.peak = record.peak.map(|peak| peak * factor as f32);
        let [old_level, level] = [&old, &new].map(|days| rules.level(days.peaks()));
        let is_same = factor == 1.0 && old_level.score == level.score;
        let rate = |days: f64| {
            if is_same { days } else { level.once_in_days(factor * old_level.score_of(days)) }
        };
        for shock in &mut day.shocks {
            (shock.score, shock.once_in_days, shock.days_seen) =
                (factor * shock.score, rate(shock.once_in_days), level.days);
            let today = shock.largest_since.filter(|date| *date == day.date);
            shock.largest_since = today.or_else(|| new.last_larger_than(shock.log_return.abs()));
        }
        day.event.iter_mut().for_each(|event| event.once_in_days = event.once_in_days.map(rate));
    }
}
