//! Tells a bad print from a jump by what comes next.
//!
//! A tick far from the last price is held. If the next ticks stay with it, the move is real and
//! all are passed on; if one goes back, the held ticks are dropped.

use super::{DropReason, Dropped};
use crate::estimate::{least, most};
use crate::market::{MILLISECOND, Nanos, SECOND, Timestamp};

/// Held ticks that are believed however quickly they came.
const MOST_HELD: usize = 16;

/// The most by which a held tick delays the close of its bar.
pub(crate) const LONGEST_DELAY: Nanos = 5 * SECOND;

#[derive(Clone, Debug)]
pub(crate) struct PrintFilter {
    pub last: Option<f64>,
    /// The typical price change, in price units.
    pub scale: f64,
    pub gain: f64,
    pub held: Vec<(Timestamp, f64)>,
}

impl Default for PrintFilter {
    fn default() -> Self {
        Self { last: None, scale: 0.0, gain: 0.5, held: Vec::new() }
    }
}

impl PrintFilter {
    /// Calls `pass` with each tick that this one lets through, oldest first.
    #[inline]
    pub fn on_tick(
        &mut self,
        time: Timestamp,
        price: f64,
        dropped: &mut Dropped,
        mut pass: impl FnMut(Timestamp, f64),
    ) {
        if self.held.is_empty() {
            if self.last.is_none() {
                self.scale = 0.0004 * price;
            }
        } else if !self.settle_held(time, price, dropped, &mut pass) {
            self.held.push((time, price));
            return;
        }
        if self.last.is_some_and(|last| (price - last).abs() <= self.band(last)) {
            self.accept(price);
            pass(time, price);
        } else {
            self.held.push((time, price));
        }
    }

    pub fn held(&self) -> usize {
        self.held.len()
    }

    /// No tick that is accepted after `now` is stamped before this time.
    pub fn horizon(&self, now: Timestamp) -> Timestamp {
        self.held.first().map_or(now, |&(oldest, _)| oldest.max(now.plus(-LONGEST_DELAY)))
    }

    /// Forgets the price level, for when trading stops.
    pub fn reset(&mut self, dropped: &mut Dropped) {
        dropped.add(DropReason::Unconfirmed, self.held.len());
        *self = Self::default();
    }

    /// Drops or accepts the held ticks, unless it is too soon to say.
    #[cold]
    fn settle_held(
        &mut self,
        time: Timestamp,
        price: f64,
        dropped: &mut Dropped,
        pass: &mut impl FnMut(Timestamp, f64),
    ) -> bool {
        let count = self.held.len();
        let (age, suspect) = (time.since(self.held[0].0), self.held[count - 1].1);
        let agrees = match self.last {
            Some(last) => (price - suspect).abs() < (price - last).abs(),
            None => (price - suspect).abs() <= self.band(suspect),
        };
        if !agrees {
            dropped.add(DropReason::BadPrint, count);
            self.widen(price, suspect);
        } else if (count >= 3 && age >= 50 * MILLISECOND) || age > SECOND || count == MOST_HELD {
            for index in 0..count {
                let (held_time, held_price) = self.held[index];
                self.accept(held_price);
                pass(held_time.max(time.plus(-LONGEST_DELAY)), held_price);
            }
        } else {
            return false;
        }
        self.held.clear();
        true
    }

    /// Two far ticks that disagree mean that the band is too narrow, and must not block forever.
    fn widen(&mut self, price: f64, suspect: f64) {
        match self.last {
            None => {
                self.scale = self.scale / suspect * price;
                self.learn(self.band(price), 1.0);
            }
            Some(last) if (price - last).abs() > self.band(last) => {
                self.learn(self.band(last), 1.0)
            }
            Some(_) => {}
        }
    }

    #[inline]
    fn band(&self, price: f64) -> f64 {
        least(most(5.0 * self.scale, 0.0005 * price), 0.2 * price)
    }

    /// The `weight` is 1, or 0 to learn nothing.
    #[inline]
    fn learn(&mut self, change: f64, weight: f64) {
        self.scale += weight * self.gain * (change - self.scale);
        self.gain = most((1.0 - 0.25 * weight) * self.gain, 1.0 / 16.0);
    }

    #[inline]
    fn accept(&mut self, price: f64) {
        let Some(last) = self.last.replace(price) else { return };
        // Whether a price repeats is a coin toss, so the processor is not asked to guess it.
        let change = (price - last).abs();
        self.learn(least(change, self.band(last)), f64::from(change != 0.0));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    fn time(seconds: f64) -> Timestamp {
        Timestamp::from_nanos((seconds * 1e9).round() as i64)
    }

    #[test]
    fn a_worked_session_gives_the_reference_decisions() {
        let (mut filter, mut dropped) = (PrintFilter::default(), Dropped::default());
        let mut step = |ticks: &[(f64, f64)], accepted: &[(f64, f64)], bad: u64, scale: f64| {
            let mut passed = Vec::new();
            for &(t, p) in ticks {
                filter.on_tick(time(t), p, &mut dropped, |t, p| passed.push((t, p)));
            }
            assert_eq!(passed, accepted.iter().map(|&(t, p)| (time(t), p)).collect::<Vec<_>>());
            assert_eq!(dropped.count(DropReason::BadPrint), bad);
            assert_close(filter.scale, scale, 1e-8);
        };
        step(&[(0.0, 10.0), (0.001, 10.0), (0.2, 100.0)], &[], 2, 0.12);
        let opening = [(0.2, 100.0), (0.3, 100.02), (0.4, 100.01), (0.5, 100.03)];
        step(&opening[1..], &opening, 2, 0.0532269287);
        let spike = [(2.0, 101.0), (2.001, 101.0), (2.002, 101.0), (2.5, 100.02)];
        step(&spike, &spike[3..], 5, 0.0463882935);
        let jump =
            [(10.0, 102.0), (10.01, 102.01), (10.02, 102.0), (10.03, 102.02), (10.06, 102.01)];
        step(&jump, &jump, 5, 0.0542289726);
        step(&[(20.0, 105.0), (70.0, 105.02)], &[(65.0, 105.0), (70.0, 105.02)], 5, 0.0647995773);
        step(&[(80.0, 99.0)], &[], 5, 0.0647995773);

        assert_eq!(filter.horizon(time(83.0)), time(80.0));
        assert_eq!(filter.horizon(time(90.0)), time(85.0));
        filter.reset(&mut dropped);
        assert_eq!(dropped.count(DropReason::Unconfirmed), 1);
    }
}
