//! Lee and Mykland's test of each bar, on returns that are divided by the usual volatility of their time of day.

use std::collections::VecDeque;

use super::LeeMykland;
use crate::detect::periodicity::Factors;
use crate::market::BarLength;

/// The factors come from this many of the latest days.
pub(crate) const FACTOR_DAYS: usize = 40;
/// A day whose bars span less than this share of a session, such as a half day, has another shape.
const LEAST_SHARE_OF_BARS: f64 = 0.75;

/// LM with the factors of Boudt, Croux and Laurent (2011), which it learns from the days before.
///
/// Bars within five minutes share a factor. On one-minute bars there are factors after about five days.
#[derive(Clone, Debug)]
pub(crate) struct PeriodicLm {
    test: LeeMykland,
    session_bars: usize,
    bars_a_factor: usize,
    /// The returns of the latest days and of the open one, by the bar's place in the session.
    days: VecDeque<Vec<f64>>,
    today: Vec<f64>,
    bars_today: usize,
    factors: Vec<f64>,
    /// The place of the open bar in the session, from 0.
    place: usize,
}

impl PeriodicLm {
    /// `test` has seen no return yet.
    pub fn new(test: LeeMykland, bar: BarLength, session_bars: usize) -> Self {
        Self {
            test,
            session_bars,
            bars_a_factor: (BarLength::FIVE_MINUTES.seconds() / bar.seconds()).max(1) as usize,
            days: VecDeque::new(),
            today: Vec::new(),
            bars_today: 0,
            factors: Vec::new(),
            place: 0,
        }
    }

    /// Says that the next return is of the bar of this `number`, counted from 1.
    pub fn open_bar(&mut self, number: u32) {
        self.place = number as usize - 1;
    }

    /// The standard deviation of the open bar, once there are factors and a window of returns under them.
    pub fn sigma(&self) -> Option<f64> {
        Some(self.test.sigma()? * self.factor()?)
    }

    /// Adds the open bar's return.
    pub fn push(&mut self, log_return: f64) {
        if let Some(factor) = self.factor() {
            self.test.push(log_return / factor);
        }
        self.today.resize(self.today.len().max(self.place + 1), 0.0);
        self.today[self.place] = log_return;
        self.bars_today += 1;
    }

    /// Learns the next day's factors.
    pub fn close_day(&mut self) {
        let today = std::mem::take(&mut self.today);
        let bars = std::mem::take(&mut self.bars_today);
        if self.days.len() == FACTOR_DAYS {
            self.days.pop_front();
        }
        let is_usual = bars as f64 >= LEAST_SHARE_OF_BARS * self.session_bars as f64;
        self.days.push_back(if is_usual { today } else { Vec::new() });

        // The bars that share a factor are dealt out to as many series, each of which counts as a day.
        let count = self.days.iter().map(Vec::len).max().unwrap_or(0).div_ceil(self.bars_a_factor);
        let every_nth = |day: &[f64], first: usize| -> Vec<f64> {
            (0..count)
                .map(|index| day.get(first + index * self.bars_a_factor).copied().unwrap_or(0.0))
                .collect()
        };
        let series: Vec<Vec<f64>> = self
            .days
            .iter()
            .flat_map(|day| (0..self.bars_a_factor).map(|first| every_nth(day, first)))
            .collect();
        self.factors =
            Factors::of(series.iter().map(Vec::as_slice)).map_or(Vec::new(), Factors::where_known);
    }

    fn factor(&self) -> Option<f64> {
        self.factors.get(self.place / self.bars_a_factor).copied().filter(|factor| *factor > 0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::normal_returns;

    #[test]
    fn a_volatile_opening_is_not_flagged_and_a_jump_at_noon_is() {
        let sigma = |bar: usize| 1e-3 * (1.0 + 4.0 * (-(bar as f64) / 20.0).exp());
        let mut lm = PeriodicLm::new(LeeMykland::new(390, 314), BarLength::ONE_MINUTE, 390);
        let mut flagged = Vec::new();
        for day in 0..40 {
            for (bar, draw) in normal_returns(day, 390, 1.0).into_iter().enumerate() {
                let log_return = if (day, bar) == (30, 150) { 0.008 } else { draw * sigma(bar) };
                lm.open_bar(bar as u32 + 1);
                assert_eq!(lm.sigma().is_some(), day > 4 || day == 4 && bar >= 313);
                if day >= 20 && log_return.abs() > 5.0 * lm.sigma().unwrap() {
                    flagged.push((day, bar));
                }
                lm.push(log_return);
            }
            lm.close_day();
        }
        assert_eq!(flagged, [(30, 150)]);
    }
}
