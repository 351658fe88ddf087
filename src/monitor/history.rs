//! What an instrument's earlier days leave for judging the next.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::ShockDay;
use crate::detect::assessment::{Grid, Past, SIGNATURE_BARS};
use crate::detect::{Parameters, Series, long_span};
use crate::market::{BarLength, Calendar};

/// What one instrument's earlier days leave for judging the next: up to 250 days of five-minute
/// returns, and the windows of the daily LM test.
#[derive(Clone, Debug, Default)]
pub struct History {
    /// Until the first day to be judged says how many bars a day has.
    stored: StoredPast,
    past: Option<Past>,
}

/// A [`History`] as it is stored, or what some days add to one. Days are oldest first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct StoredPast {
    /// The five-minute returns of the latest days that the long-span tests use.
    pub usable: Vec<Vec<f64>>,
    pub skipped: usize,
    /// The returns of each of the latest days, on each grid of the classic tests.
    pub recent: Vec<Vec<(BarLength, Vec<f64>)>>,
    /// For the monitor, and not for judging.
    pub shocks: Vec<ShockDay>,
}

impl History {
    pub(crate) fn of(stored: StoredPast) -> Self {
        Self { stored, past: None }
    }

    pub(super) fn past(
        &mut self,
        calendar: &Calendar,
        date: Date,
        parameters: &Parameters,
    ) -> &mut Past {
        let bars = calendar.regular_bars_on(date, BarLength::FIVE_MINUTES);
        let past = self.past.get_or_insert_with(|| {
            let StoredPast { usable, skipped, recent, .. } = std::mem::take(&mut self.stored);
            let mut past = Past::new(BarLength::FIVE_MINUTES, long_span::History::new(bars));
            for day in usable {
                past.history.push(&Series::from_bars(day, Vec::new(), 0));
            }
            (0..skipped).for_each(|_| past.history.skip());
            recent.into_iter().flatten().for_each(|(bar, returns)| past.tail(bar).extend(returns));
            past
        });
        past.history.set_bars_a_day(bars);
        past.history.set_window(parameters.long_span_days);
        past
    }
}

impl StoredPast {
    pub const USABLE_DAYS: usize = long_span::WINDOW_DAYS;
    /// They fill LM's window on the longest bars of the signature, half days among them or not.
    pub const RECENT_DAYS: usize = 10;

    /// `usable` has the day's returns as the long-span history took them, if it did.
    pub(super) fn of_day(
        grids: &[Grid],
        usable: Option<Vec<f64>>,
        shocks: Option<ShockDay>,
    ) -> Self {
        let returns = |grid: &Grid| grid.series.returns().to_vec();
        let kept = grids
            .iter()
            .filter(|grid| grid.ticks.is_none())
            .filter(|grid| grid.reports_classic_tests || SIGNATURE_BARS.contains(&grid.bar));
        Self {
            skipped: usize::from(usable.is_none()),
            usable: usable.into_iter().collect(),
            shocks: shocks.into_iter().collect(),
            recent: vec![kept.map(|grid| (grid.bar, returns(grid))).collect()],
        }
    }

    pub fn append(&mut self, later: Self) {
        fn keep_latest<T>(days: &mut Vec<T>, later: Vec<T>, most: usize) {
            days.extend(later);
            days.drain(..days.len().saturating_sub(most));
        }
        keep_latest(&mut self.usable, later.usable, Self::USABLE_DAYS);
        keep_latest(&mut self.recent, later.recent, Self::RECENT_DAYS);
        ShockDay::merge(&mut self.shocks, later.shocks);
        self.skipped += later.skipped;
    }
}
