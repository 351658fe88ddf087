//! An instrument's closed days, and the standard that they set for the next one.

use std::collections::VecDeque;

use jiff::civil::Date;
use serde::Serialize;

use super::stored::{Learnt, ShockDay};
use crate::detect::shock::{
    DailyScales, LEAST_MOVE, LEAST_STEPS, Level, SessionRules, Window, WindowPast, WindowRules,
    shortest_window,
};
use crate::market::{BarLength, HOUR, MINUTE, Nanos};

/// A day counts only if its bars span this long, or the whole of a shorter session.
const LEAST_SPAN: Nanos = 2 * HOUR;
/// A day's span must also be half of the longest among this many days before it.
const SPAN_DAYS: usize = 20;
/// The rarity whose moves are shown to users as an instrument's thresholds.
const THRESHOLD_DAYS: f64 = 20.0;

#[derive(Clone, Debug, Default)]
pub(super) struct Past {
    scales: DailyScales,
    windows: [WindowPast; 3],
    /// The spans of the latest days in minutes, oldest first.
    spans: VecDeque<u16>,
}

/// What one day's moves are rated by.
#[derive(Clone, Copy, Debug)]
pub(super) struct Standard {
    pub session: SessionRules,
    /// The settled slow mean at the day's start, and the one scale that it gives the day.
    pub slow_at_start: Option<f64>,
    scale: Option<f64>,
    pub windows: [Option<WindowStandard>; 3],
}

#[derive(Clone, Copy, Debug)]
pub(super) struct WindowStandard {
    pub rules: WindowRules,
    pub level: Level,
}

/// What a move takes to have some rarity in one window: a score, or else a size that is a record.
#[derive(Clone, Copy, Debug)]
pub(super) struct Threshold {
    /// The size that has that score on a scale of 1.
    per_scale: f64,
    record: f64,
}

/// For each window, the rise in percent that would be once in 20 days. A fall of as many percent is rarer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Thresholds {
    #[serde(rename = "5m")]
    pub five_minutes: Option<f64>,
    #[serde(rename = "1h")]
    pub hour: Option<f64>,
    pub day: Option<f64>,
}

impl Past {
    /// Adds `day`, for an instrument whose bars are now of the length `bar`.
    pub fn push(&mut self, day: &ShockDay, bar: BarLength) {
        if day.starts_anew {
            self.start_anew();
        }
        let root_of_ratio = |now: Nanos, then: Nanos| (now as f64 / then as f64).sqrt();
        let of_bars = root_of_ratio(bar.nanos(), day.bar.nanos());
        self.scales.push(day.slow_at_start.map(|slow| slow * of_bars));
        let mut windows = day.windows;
        // Only the shortest window's length depends on the bars.
        windows[0].size *= root_of_ratio(shortest_window(bar), shortest_window(day.bar)) as f32;
        for (past, figures) in self.windows.iter_mut().zip(windows) {
            past.push(day.date, figures);
        }
        if self.spans.len() == SPAN_DAYS {
            self.spans.pop_front();
        }
        self.spans.push_back(day.span_minutes);
    }

    /// Forgets all that has a unit.
    pub fn start_anew(&mut self) {
        self.scales = DailyScales::default();
        self.windows.iter_mut().for_each(WindowPast::forget_sizes);
    }

    /// Whether a next day whose bars span so many minutes counts.
    pub fn would_count(&self, span_minutes: u16, session: &SessionRules) -> bool {
        let longest = self.spans.iter().copied().max().unwrap_or(0);
        Nanos::from(span_minutes) * MINUTE >= LEAST_SPAN.min(session.length)
            && span_minutes >= longest.div_ceil(2)
    }

    pub fn standard(&self, session: SessionRules, learnt: &Learnt) -> Standard {
        let slow_at_start = learnt.means.settled(&session);
        let standard_of = |rules: WindowRules| WindowStandard {
            rules,
            level: self.windows[rules.window as usize].level(&rules),
        };
        Standard {
            session,
            slow_at_start,
            scale: slow_at_start.map(|slow| self.scales.capped(slow)),
            windows: session.windows.map(|rules| rules.map(standard_of)),
        }
    }

    /// The rarity of a move of this `size`.
    pub fn once_in_days(&self, window: &WindowStandard, size: f64, scale: f64) -> f64 {
        let by_score = window.level.once_in_days(window.score(size, scale));
        by_score.max(self.windows[window.rules.window as usize].rarity_as_record(size))
    }

    pub fn threshold(&self, window: &WindowStandard, once_in_days: f64) -> Threshold {
        let record = self.windows[window.rules.window as usize].size_of_record(once_in_days);
        Threshold {
            per_scale: window.level.score_of(once_in_days) * window.rules.root_of_bars,
            record: record.unwrap_or(f64::INFINITY),
        }
    }

    /// The thresholds of an instrument that stands at `price`, if that is known.
    pub fn thresholds(
        &self,
        standard: &Standard,
        learnt: &Learnt,
        price: Option<f64>,
    ) -> Thresholds {
        let of_steps = price.zip(learnt.price_step).map(|(price, step)| LEAST_STEPS * step / price);
        let percent = |window: Option<WindowStandard>| {
            let size = self.threshold(&window?, THRESHOLD_DAYS).size(standard.scale(learnt)?);
            Some(100.0 * size.max(LEAST_MOVE).exp_m1().max(of_steps.unwrap_or(0.0)))
        };
        let [five_minutes, hour, day] = standard.windows.map(percent);
        Thresholds { five_minutes, hour, day }
    }

    /// The last date on which `window` had a move as large as `log_return`.
    pub fn last_date_with(&self, window: Window, log_return: f64) -> Option<Date> {
        self.windows[window as usize].last_date_with(log_return.abs())
    }

    #[cfg(test)]
    pub fn heap_bytes(&self) -> usize {
        let windows: usize = self.windows.iter().map(WindowPast::heap_bytes).sum();
        self.scales.heap_bytes() + windows + self.spans.capacity() * size_of::<u16>()
    }
}

impl Standard {
    /// The scale of the next bar. On an instrument's first session it changes with what is `learnt`.
    #[inline]
    pub fn scale(&self, learnt: &Learnt) -> Option<f64> {
        self.scale.or(learnt.means.slow())
    }
}

impl WindowStandard {
    pub fn score(&self, size: f64, scale: f64) -> f64 {
        size / (scale * self.rules.root_of_bars)
    }
}

impl Threshold {
    /// The threshold of a window that is left out.
    pub const UNREACHABLE: Self = Self { per_scale: f64::INFINITY, record: f64::INFINITY };

    /// The size from which a move has the rarity.
    #[inline]
    pub fn size(self, scale: f64) -> f64 {
        crate::estimate::least(self.per_scale * scale, self.record)
    }
}
