//! The stored days of one instrument.

use std::collections::{BTreeMap, VecDeque};
use std::sync::OnceLock;

use super::scan::Scan;
use crate::detect::{Series, Undecided};

const LEAST_BARS: usize = 12;
pub(crate) const LEAST_DAYS: usize = 20;
pub(crate) const WINDOW_DAYS: usize = 250;
/// The published tests use up to this many days, unless their T is set.
pub(crate) const PUBLISHED_DAYS: usize = 600;
/// A day may start late by up to one in this many of its bars, as gold does after its daily pause.
const BARS_PER_LATE_BAR: usize = 20;
/// Fewer days than this may be left out by chance, such as a first partial day and a holiday week.
const LEAST_DAYS_LEFT_OUT: usize = 5;

/// How much of its session a day's returns cover.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Extent {
    /// The returns are all that is known of the day.
    AsGiven,
    /// The returns run to the close without a hole, so any bars that they lack are the first.
    ToTheClose,
    /// The day has a hole that its returns may not show.
    WithHole,
}

/// Whether so many days have been `skipped`, beside those `stored`, that more days will not warm a history up.
pub(crate) fn are_most_days_left_out(stored: usize, skipped: usize) -> bool {
    skipped >= LEAST_DAYS_LEFT_OUT && skipped > stored
}

/// The most common of the `lengths` of some days, or the larger of two that are as common.
pub(crate) fn usual_length(lengths: impl Iterator<Item = usize>) -> usize {
    let mut counts = BTreeMap::<usize, usize>::new();
    for length in lengths {
        *counts.entry(length).or_default() += 1;
    }
    counts.into_iter().max_by_key(|(_, count)| *count).map_or(0, |(length, _)| length)
}

/// The returns of an instrument's latest usable days. The tests use up to 250, from 20 on.
#[derive(Clone, Debug)]
pub struct History {
    bars_a_day: usize,
    capacity: usize,
    /// The project's own tests use at most `window` of the latest days, and need `least_days`.
    window: usize,
    least_days: usize,
    days: VecDeque<Box<[f64]>>,
    skipped: usize,
    scan: OnceLock<Result<Scan, Undecided>>,
}

impl History {
    /// A history of days that have `bars_a_day` returns: 78 for five-minute bars on the NYSE.
    pub fn new(bars_a_day: usize) -> Self {
        Self::keeping(bars_a_day, WINDOW_DAYS)
    }

    /// A history that keeps the 600 days that the [`published`](super::published) tests use.
    pub fn for_published_tests(bars_a_day: usize) -> Self {
        Self::keeping(bars_a_day, PUBLISHED_DAYS)
    }

    /// A history whose tests use all of one span of days, if it has `least_days`.
    pub(crate) fn of_span(bars_a_day: usize, least_days: usize) -> Self {
        Self { window: usize::MAX, least_days, ..Self::keeping(bars_a_day, usize::MAX) }
    }

    pub(crate) fn keeping(bars_a_day: usize, capacity: usize) -> Self {
        Self {
            bars_a_day,
            capacity,
            window: WINDOW_DAYS,
            least_days: LEAST_DAYS,
            days: VecDeque::new(),
            skipped: 0,
            scan: OnceLock::new(),
        }
    }

    /// Whether a day can be stored: it has every bar, and at most half of its returns are zero.
    ///
    /// A partial day is not padded, as its catch-up return would look like a jump.
    pub fn accepts(&self, day: &Series) -> bool {
        day.returns().len() == self.bars_a_day && 2 * day.zeros() <= self.bars_a_day
    }

    /// Adds the next day, or counts it as skipped if it is not [accepted](Self::accepts).
    pub fn push(&mut self, day: &Series) {
        if !self.accepts(day) {
            return self.skip();
        }
        if self.days.len() == self.capacity {
            self.days.pop_front();
        }
        self.days.push_back(day.returns().into());
        self.scan = OnceLock::new();
    }

    /// Adds the next day if its `extent` allows that.
    ///
    /// A few bars before the day's first price count as unchanged. No return catches up with them, so none looks like a jump.
    pub(crate) fn push_with_extent(&mut self, day: &Series, extent: Extent) {
        let late_bars = self.bars_a_day.saturating_sub(day.returns().len());
        match extent {
            Extent::WithHole => self.skip(),
            Extent::ToTheClose
                if (1..=self.bars_a_day / BARS_PER_LATE_BAR).contains(&late_bars) =>
            {
                let padded = [&vec![0.0; late_bars], day.returns()].concat();
                self.push(&Series::from_bars(padded, Vec::new(), 0));
            }
            _ => self.push(day),
        }
    }

    /// The days that the tests use.
    pub fn days(&self) -> usize {
        self.days.len().min(self.window)
    }

    /// The days that were left out so far.
    pub fn skipped_days(&self) -> usize {
        self.skipped
    }

    /// The bars within those days that stand out as jumps, once there are enough days to say.
    pub fn detected_jumps(&self) -> Option<usize> {
        self.scan().ok().map(|scan| scan.jumps.len())
    }

    /// After a market has changed its hours, the days before no longer compare, and count as skipped.
    pub(crate) fn set_bars_a_day(&mut self, bars: usize) {
        if bars != self.bars_a_day {
            let skipped = self.skipped + self.days.len();
            *self = Self { skipped, window: self.window, ..Self::keeping(bars, self.capacity) };
        }
    }

    /// Has the project's own tests use at most so many of the latest `days`.
    pub(crate) fn set_window(&mut self, days: usize) {
        if days != self.window {
            self.window = days;
            self.scan = OnceLock::new();
        }
    }

    pub(crate) fn skip(&mut self) {
        self.skipped += 1;
        if self.days.len() < self.least_days {
            // The reason why there is no scan counts the skipped days.
            self.scan = OnceLock::new();
        }
    }

    pub(super) fn stored(&self) -> usize {
        self.days.len()
    }

    pub(crate) fn latest(&self, days: usize) -> impl Iterator<Item = &[f64]> {
        self.days.range(self.days.len() - days..).map(AsRef::as_ref)
    }

    pub(crate) fn require(&self, need: usize) -> Result<(), Undecided> {
        if self.bars_a_day < LEAST_BARS {
            Err(Undecided::TooFewReturns { have: self.bars_a_day, need: LEAST_BARS })
        } else if self.days.len() >= need {
            Ok(())
        } else if are_most_days_left_out(self.days.len(), self.skipped) {
            Err(Undecided::DaysLeftOut {
                skipped: self.skipped,
                seen: self.skipped + self.days.len(),
            })
        } else {
            Err(Undecided::TooFewDays { have: self.days.len(), need })
        }
    }

    pub(super) fn scan(&self) -> Result<&Scan, Undecided> {
        let scan = || {
            self.require(self.least_days)?;
            Ok(Scan::new(&self.latest(self.days()).collect::<Vec<_>>()))
        };
        self.scan.get_or_init(scan).as_ref().map_err(|reason| *reason)
    }
}
