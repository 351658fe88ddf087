//! A day's prices on its finest grid, from which every coarser grid is built.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::price_list::PriceList;
use super::{log_return, unless_rounding};
use crate::detect::Series;
use crate::estimate::logs_of_ratios;
use crate::market::{BarLength, Nanos, Period, Timestamp};

/// An accepted price.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Print {
    pub time: Timestamp,
    pub price: f64,
}

/// The last price of each slot that had a tick. Slots are the bars of the finest grid.
#[derive(Clone, Debug)]
pub(super) struct DayPrices {
    slot: BarLength,
    stretches: Vec<Stretch>,
}

/// The last price of each `bar` of a day, from which that day is charted once its journal is gone.
#[derive(Debug, PartialEq)]
pub(crate) struct Closes {
    pub bar: BarLength,
    /// By the bar's number: 0 without a tick, and negative for the first after a gap.
    pub prices: Vec<f32>,
}

/// A part of the day without a gap.
#[derive(Clone, Debug)]
struct Stretch {
    first: Print,
    /// Whether the first price came at the very end of its slot, as the close of a bar without an open does.
    starts_at_close: bool,
    last_time: Timestamp,
    first_slot: u32,
    last_slot: u32,
    /// A bit for each slot from the first on, set for those that have a price.
    has_price: Vec<u64>,
    prices: PriceList,
    unpacked: OnceLock<Unpacked>,
}

/// What all grids of a closed day are built from.
#[derive(Clone, Debug)]
struct Unpacked {
    prices: Vec<f64>,
    /// The prices up to and including each slot from the first on.
    counts: Vec<u32>,
}

impl Stretch {
    fn unpacked(&self) -> &Unpacked {
        self.unpacked.get_or_init(|| {
            let mut count = 0;
            let up_to = |place: usize| {
                count += self
                    .has_price
                    .get(place / 64)
                    .map_or(0, |bits| (bits >> (place % 64)) as u32 & 1);
                count
            };
            let counts = (0..(self.last_slot - self.first_slot) as usize + 1).map(up_to).collect();
            Unpacked { prices: self.prices.to_vec(), counts }
        })
    }

    /// Whether the first price is the close of its bar, which then has no return: nobody saw where it began.
    fn lacks_first_return(&self, slots_a_bar: u32) -> bool {
        self.starts_at_close
            && self.first_slot.is_multiple_of(slots_a_bar)
            && self.unpacked().prices.first().is_none_or(|close| *close == self.first.price)
    }

    /// The slot of each price.
    fn slots(&self) -> Vec<u32> {
        let mut slots = Vec::with_capacity(self.unpacked().prices.len());
        for (mut bits, first) in self.has_price.iter().copied().zip((self.first_slot..).step_by(64))
        {
            while bits != 0 {
                slots.push(first + bits.trailing_zeros());
                bits &= bits - 1;
            }
        }
        slots
    }
}

impl DayPrices {
    pub fn new(slot: BarLength) -> Self {
        Self { slot, stretches: Vec::new() }
    }

    pub fn slot_end(&self, period: &Period, time: Timestamp) -> Timestamp {
        period.bar_end(period.bar_at(time, self.slot.nanos()), self.slot.nanos())
    }

    /// Starts the day, or goes on after a gap, from the `first` price and in the slot of `time`.
    pub fn resume(&mut self, period: &Period, first: Print, time: Timestamp) {
        let slot = period.bar_at(time, self.slot.nanos());
        let (has_price, prices) = Default::default();
        self.stretches.push(Stretch {
            first,
            starts_at_close: first.time == self.slot_end(period, time),
            last_time: first.time,
            first_slot: slot,
            last_slot: slot,
            has_price,
            prices,
            unpacked: OnceLock::new(),
        });
    }

    /// Makes `print` the last price of its slot.
    pub fn record(&mut self, period: &Period, print: Print) {
        self.extend_to(period, print.time);
        let Some(stretch) = self.stretches.last_mut() else { return };
        let place = (stretch.last_slot - stretch.first_slot) as usize;
        let (word, bit) = (place / 64, 1 << (place % 64));
        stretch.has_price.resize(word + 1, 0);
        if stretch.has_price[word] & bit != 0 {
            stretch.prices.replace_last(print.price);
        } else {
            stretch.has_price[word] |= bit;
            stretch.prices.push(print.price);
        }
    }

    /// Says that the last price stood until `time`.
    pub fn extend_to(&mut self, period: &Period, time: Timestamp) {
        if let Some(stretch) = self.stretches.last_mut() {
            (stretch.last_time, stretch.last_slot) = (time, period.bar_at(time, self.slot.nanos()));
        }
    }

    pub fn open(&self) -> Option<f64> {
        Some(self.stretches.first()?.first.price)
    }

    pub fn close(&self) -> Option<f64> {
        self.stretches.last()?.prices.last()
    }

    /// The time between the first and last price, outside gaps.
    pub fn covered(&self) -> Nanos {
        self.stretches.iter().map(|stretch| stretch.last_time.since(stretch.first.time)).sum()
    }

    /// The longest time between two prices that is no gap.
    pub fn longest_silence(&self) -> Nanos {
        let waits = self
            .stretches
            .iter()
            .filter_map(|stretch| stretch.slots().windows(2).map(|pair| pair[1] - pair[0]).max());
        Nanos::from(waits.max().unwrap_or(0)) * self.slot.nanos()
    }

    pub fn closes(&self, bar: BarLength) -> Option<Closes> {
        let (slots_a_bar, mut prices) = (bar.in_units_of(self.slot)?, Vec::new());
        for stretch in &self.stretches {
            let first = stretch.first_slot.div_ceil(slots_a_bar);
            for (slot, &price) in stretch.slots().into_iter().zip(&stretch.unpacked().prices) {
                let number = slot.div_ceil(slots_a_bar);
                prices.resize(number as usize + 1, 0.0);
                prices[number as usize] = if number == first { -price } else { price } as f32;
            }
        }
        Some(Closes { bar, prices })
    }

    /// By their numbers, the returns of the bars that had a tick and do not follow one without.
    pub fn seen_returns(&self, bar: BarLength) -> Option<BTreeMap<u32, f64>> {
        let (slots_a_bar, mut returns) = (bar.in_units_of(self.slot)?, BTreeMap::new());
        for stretch in &self.stretches {
            let numbers = stretch.slots().into_iter().map(|slot| slot.div_ceil(slots_a_bar));
            let closes: BTreeMap<u32, f64> =
                numbers.zip(stretch.unpacked().prices.iter().copied()).collect();
            let mut before = (stretch.first_slot.div_ceil(slots_a_bar) - 1, stretch.first.price);
            before.0 += u32::from(stretch.lacks_first_return(slots_a_bar));
            for (number, close) in closes {
                let (previous, from) = std::mem::replace(&mut before, (number, close));
                if number == previous + 1 {
                    *returns.entry(number).or_default() += log_return(from, close);
                }
            }
        }
        Some(returns)
    }

    /// The bars of the session that had ended before the first one with a return.
    pub fn bars_missed_at_start(&self, bar: BarLength) -> Option<usize> {
        let slots_a_bar = bar.in_units_of(self.slot)?;
        let first = self.stretches.first()?;
        let before_first_price = first.first_slot.div_ceil(slots_a_bar) - 1;
        Some(before_first_price as usize + usize::from(first.lacks_first_return(slots_a_bar)))
    }

    /// The returns on the grid of `bar`, if the slots make up such bars.
    ///
    /// A bar without a tick has a zero return. One wholly inside a gap is left out, and so is one whose
    /// close is the first price after a gap.
    pub fn series(&self, bar: BarLength) -> Option<Series> {
        let slots_a_bar = bar.in_units_of(self.slot)?;
        let (mut returns, mut after_gaps) = (Vec::new(), Vec::new());
        let (mut empty_bars, mut latest_bar) = (0, 0);
        for stretch in &self.stretches {
            let [first_bar, last_bar] =
                [stretch.first_slot, stretch.last_slot].map(|slot| slot.div_ceil(slots_a_bar));
            let bars = (last_bar + 1 - first_bar) as usize;
            let (Unpacked { prices, counts }, mut seen) = (stretch.unpacked(), 0);
            let first_end = (first_bar * slots_a_bar - stretch.first_slot) as usize;
            let close = |bar: usize| {
                let count = counts[(first_end + bar * slots_a_bar as usize).min(counts.len() - 1)];
                empty_bars += usize::from(std::mem::replace(&mut seen, count) == count);
                prices.get((count as usize).wrapping_sub(1)).copied().unwrap_or(stretch.first.price)
            };
            let mut closes = Vec::with_capacity(bars + 1);
            closes.push(stretch.first.price);
            closes.extend((0..bars).map(close));
            let mut own = logs_of_ratios(&closes);
            own.iter_mut().for_each(|change| *change = unless_rounding(*change));
            if first_bar == latest_bar
                && let Some(earlier) = returns.pop()
            {
                // A gap within one bar: the bar has what happened on both sides of it.
                own[0] += earlier;
            } else {
                own.drain(..usize::from(stretch.lacks_first_return(slots_a_bar)));
                if own.is_empty() {
                    continue;
                }
                after_gaps.extend((!returns.is_empty()).then_some(returns.len()));
            }
            returns.append(&mut own);
            latest_bar = last_bar;
        }
        Some(Series::from_bars(returns, after_gaps, empty_bars))
    }
}
