//! The stored days of one instrument.

use std::collections::VecDeque;
use std::sync::OnceLock;

use super::scan::Scan;
use crate::detect::{Series, Undecided};

const LEAST_BARS: usize = 12;
pub(crate) const LEAST_DAYS: usize = 20;
pub(crate) const WINDOW_DAYS: usize = 250;

/// The returns of an instrument's latest usable days. The tests use up to 250, from 20 on.
#[derive(Clone, Debug)]
pub struct History {
    bars_a_day: usize,
    capacity: usize,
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
        Self::keeping(bars_a_day, 600)
    }

    fn keeping(bars_a_day: usize, capacity: usize) -> Self {
        Self { bars_a_day, capacity, days: VecDeque::new(), skipped: 0, scan: OnceLock::new() }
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

    /// The days that the tests use.
    pub fn days(&self) -> usize {
        self.days.len().min(WINDOW_DAYS)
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
            *self = Self { skipped, ..Self::keeping(bars, self.capacity) };
        }
    }

    pub(crate) fn skip(&mut self) {
        self.skipped += 1;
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
        } else if self.days.len() < need {
            Err(Undecided::TooFewDays { have: self.days.len(), need })
        } else {
            Ok(())
        }
    }

    pub(super) fn scan(&self) -> Result<&Scan, Undecided> {
        let scan = || {
            self.require(LEAST_DAYS)?;
            Ok(Scan::new(&self.latest(self.days()).collect::<Vec<_>>()))
        };
        self.scan.get_or_init(scan).as_ref().map_err(|reason| *reason)
    }
}
