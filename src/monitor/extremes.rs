//! The highest and lowest prices of a window that slides over trading time.
//!
//! Plain rules and shocks both measure a move from one of these. Only the prices that can still become
//! an extreme are kept, so a push takes amortised constant time. The same prices also give the extremes
//! of every shorter window that ends now.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::day_prices::Print;
use crate::market::Timestamp;

/// A limited window gives back its room once it has this much more than it would grow to.
const SPARE_ROOM: usize = 24;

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

    pub fn keep_only_latest(&mut self) {
        self.keep_only_latest_high();
        self.keep_only_latest_low();
    }

    /// Makes the latest price the highest, so that no fall is measured from before it.
    pub fn keep_only_latest_high(&mut self) {
        self.highs.drain(..self.highs.len().saturating_sub(1));
    }

    /// Makes the latest price the lowest, so that no rise is measured from before it.
    pub fn keep_only_latest_low(&mut self) {
        self.lows.drain(..self.lows.len().saturating_sub(1));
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
        let high = self.highs.get(self.highs.partition_point(&is_too_old)).or(self.highs.back());
        let low = self.lows.get(self.lows.partition_point(&is_too_old)).or(self.lows.back());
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

    /// Keeps at most `most` prices, in little more room than they need.
    ///
    /// Only a steep and even trend has more. Then the price whose neighbours are closest together goes, of
    /// those from before `exact_from`, so a move from there is found smaller by at most their difference.
    #[inline]
    pub fn limit_to(&mut self, most: usize, exact_from: Timestamp) {
        if self.highs.len() + self.lows.len() > most {
            let longer =
                if self.highs.len() > self.lows.len() { &mut self.highs } else { &mut self.lows };
            let hole = |index: usize| {
                (longer[index - 1].print.price - longer[index + 1].print.price).abs()
            };
            let old =
                longer.partition_point(|it| it.trading_time < exact_from).min(longer.len() - 1);
            // The first is the extreme of the whole window, and stays.
            if let Some(closest) = (1..old).min_by(|a, b| hole(*a).total_cmp(&hole(*b))) {
                longer.remove(closest);
            }
        }
        for side in [&mut self.highs, &mut self.lows] {
            if side.capacity() > side.len() + side.len() / 8 + SPARE_ROOM {
                side.shrink_to(side.len() + SPARE_ROOM / 2);
            }
        }
    }

    #[cfg(test)]
    pub fn heap_bytes(&self) -> usize {
        (self.highs.capacity() + self.lows.capacity()) * size_of::<Extreme<Tag>>()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn extreme(time: usize, price: f64) -> Extreme<()> {
        let time = Timestamp::from_nanos(time as i64);
        Extreme { print: Print { time, price }, trading_time: time, tag: () }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]

        #[test]
        fn a_shorter_window_has_its_latest_high_and_low(
            prices in prop::collection::vec(1..9u8, 1..60),
            start in 0..70usize,
        ) {
            let all = Vec::from_iter(prices.iter().enumerate().map(|(time, price)| extreme(time, (*price).into())));
            let mut extremes = Extremes::default();
            all.iter().for_each(|it| extremes.push(*it));
            let window = &all[start.min(all.len() - 1)..];
            let by_price = |a: &&Extreme<()>, b: &&Extreme<()>| a.print.price.total_cmp(&b.print.price);
            let expected = [window.iter().max_by(by_price).unwrap(), window.iter().rev().min_by(by_price).unwrap()];
            let found = extremes.high_and_low_without(|it| it.trading_time.as_nanos() < start as i64);
            prop_assert_eq!(found, Some(expected));
        }
    }

    #[test]
    fn a_limited_window_of_an_even_fall_is_exact_at_both_ends_and_close_between() {
        let mut extremes = Extremes::default();
        for time in 0..1440 {
            extremes.push(extreme(time, 2000.0 - time as f64));
            extremes.limit_to(256, Timestamp::from_nanos(time as i64 - 60));
        }
        let high_from = |start: i64| {
            extremes.high_and_low_without(|it| it.trading_time.as_nanos() < start).unwrap()[0]
                .print
                .price
        };
        assert_eq!([high_from(0), high_from(1380)], [2000.0, 620.0]);
        assert!((0..1440).all(|start| 2000.0 - start as f64 - high_from(start) <= 20.0));
        assert!(extremes.highs.len() <= 256);
    }
}
