//! The highest and lowest prices of a window that slides over trading time.
//!
//! Plain rules and shocks both measure a move from one of these. Only the prices that can still become
//! an extreme are kept, so a push takes amortised constant time. The same prices also give the extremes
//! of every shorter window that ends now.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::day_prices::Print;
use crate::market::Timestamp;

/// A price in a window, with whatever else the window's owner has to know of it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Extreme<Tag> {
    pub print: Print,
    /// The clock's time less all the time for which the market has been shut.
    pub trading_time: Timestamp,
    pub tag: Tag,
}

/// Shocks store this with each closed day, so its fields stay as they are.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Extremes<Tag> {
    /// The prices that are above all later ones, oldest first. The last is the latest price.
    highs: VecDeque<Extreme<Tag>>,
    /// The prices that are below all later ones, in the same way.
    lows: VecDeque<Extreme<Tag>>,
}

impl<Tag: Copy> Extremes<Tag> {
    /// Adds the latest price. It takes the place of any earlier price that equals it.
    #[inline]
    pub fn push(&mut self, next: Extreme<Tag>) {
        while self.highs.pop_back_if(|high| high.print.price <= next.print.price).is_some() {}
        while self.lows.pop_back_if(|low| low.print.price >= next.print.price).is_some() {}
        for side in [&mut self.highs, &mut self.lows] {
            // Doubling would leave a whole market's windows half empty.
            if side.len() == side.capacity() {
                side.reserve_exact(4 + side.len() / 8);
            }
            side.push_back(next);
        }
    }

    /// Forgets the prices from before this trading time.
    #[inline]
    pub fn forget_before(&mut self, start: Timestamp) {
        for side in [&mut self.highs, &mut self.lows] {
            while side.pop_front_if(|oldest| oldest.trading_time < start).is_some() {}
        }
    }

    pub fn clear(&mut self) {
        self.highs.clear();
        self.lows.clear();
    }

    pub fn latest(&self) -> Option<&Extreme<Tag>> {
        self.highs.back()
    }

    /// The highest and the lowest of all prices.
    #[inline]
    pub fn high_and_low(&self) -> Option<[&Extreme<Tag>; 2]> {
        Some([self.highs.front()?, self.lows.front()?])
    }

    /// The highest and the lowest price of a shorter window, which always holds the latest price.
    /// `is_too_old` has to hold for the prices up to some time, and for none after it.
    #[inline]
    pub fn high_and_low_without(
        &self,
        is_too_old: impl Fn(&Extreme<Tag>) -> bool,
    ) -> Option<[&Extreme<Tag>; 2]> {
        let [high, low] = [&self.highs, &self.lows]
            .map(|side| side.get(side.partition_point(&is_too_old)).or(side.back()));
        Some([high?, low?])
    }

    /// The highs and the lows, each newest first.
    pub fn sides(&self) -> [impl Iterator<Item = &Extreme<Tag>>; 2] {
        [self.highs.iter().rev(), self.lows.iter().rev()]
    }

    /// Makes the latest price count as if it had come at this later trading time.
    pub fn postpone_latest(&mut self, trading_time: Timestamp) {
        for latest in [self.highs.back_mut(), self.lows.back_mut()].into_iter().flatten() {
            latest.trading_time = trading_time;
        }
    }

    /// Multiplies all prices by `factor`, which takes a move of that size out of the window.
    pub fn rescale(&mut self, factor: f64) {
        for extreme in self.highs.iter_mut().chain(&mut self.lows) {
            extreme.print.price *= factor;
        }
    }

    /// Gives back the room that an earlier trend has left.
    pub fn shrink_to_fit(&mut self) {
        self.highs.shrink_to_fit();
        self.lows.shrink_to_fit();
    }

    #[cfg(test)]
    pub fn heap_bytes(&self) -> usize {
        (self.highs.capacity() + self.lows.capacity()) * size_of::<Extreme<Tag>>()
    }
}
