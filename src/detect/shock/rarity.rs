//! From a score to days, by what one window has had on earlier days.

use std::collections::VecDeque;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::scale::push_day;
use super::{KEPT_DAYS, PAST_DAYS, WindowRules};

/// The prior level weighs as much as this many days.
const PRIOR_DAYS: f64 = 4.0;
/// The rarity of a score at the level. It is not ten days, because three windows share one promise.
const DAYS_AT_LEVEL: f64 = 6.0;
/// A size above that of at least this many days in a row is a record, which is never called ordinary.
const RECORD_DAYS: usize = 100;

/// The highest figures of one window on one day. They are stored, so the fields stay as they are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct WindowDay {
    /// The highest score, or 0 on a day that does not count.
    pub peak: f32,
    /// The highest size, which is a move's log return without what an opening or a long gap explains.
    pub size: f32,
    /// The highest unsigned log return.
    pub largest: f32,
}

/// What one window has had on the kept days.
#[derive(Clone, Debug, Default)]
pub struct WindowPast {
    /// Oldest first, with 0 for a day that does not count.
    peaks: VecDeque<f32>,
    /// The number that the next day gets.
    next_day: u32,
    /// The first day whose sizes are of the instrument as it is now.
    first_sized_day: u32,
    /// The sizes are of days that count, and the largest moves of all days.
    sizes: Records,
    largest: Records,
}

/// The days whose figure no later day has reached, oldest first. Their figures therefore fall.
#[derive(Clone, Debug, Default)]
struct Records(Vec<Record>);

#[derive(Clone, Copy, Debug)]
struct Record {
    day: u32,
    date: Date,
    figure: f32,
}

/// The score that one day in ten reaches in a window.
#[derive(Clone, Copy, Debug)]
pub struct Level {
    pub score: f64,
    /// The days that the level rests on.
    pub days: usize,
    tail: f64,
}

impl Records {
    fn push(&mut self, next: Record) {
        self.0.retain(|it| it.figure > next.figure && ((next.day - it.day) as usize) < KEPT_DAYS);
        self.0.push(next);
    }

    fn latest_from(&self, figure: f32) -> Option<&Record> {
        self.0.iter().rfind(|record| record.figure >= figure)
    }
}

impl WindowPast {
    pub fn push(&mut self, date: Date, figures: WindowDay) {
        let day = self.next_day;
        self.next_day += 1;
        push_day(&mut self.peaks, figures.peak);
        let size = if figures.peak > 0.0 { figures.size } else { 0.0 };
        self.sizes.push(Record { day, date, figure: size });
        self.largest.push(Record { day, date, figure: figures.largest });
    }

    /// Forgets the sizes, which say nothing of an instrument that starts anew. The peaks stay, as they have no unit.
    pub fn forget_sizes(&mut self) {
        self.first_sized_day = self.next_day;
        self.sizes.0.clear();
        self.largest.0.clear();
    }

    pub fn level(&self, rules: &WindowRules) -> Level {
        let counting = self.peaks.iter().rev().copied().filter(|peak| *peak > 0.0);
        let mut peaks: Vec<f32> = counting.take(PAST_DAYS).collect();
        let days = peaks.len();
        let rank = ((days + 1) / 7).max(1);
        let tail = rules.window.tail();
        let mut seen = 0.0;
        if days > 0 {
            let (_, &mut peak, _) = peaks.select_nth_unstable_by(rank - 1, |a, b| b.total_cmp(a));
            // While the highest peak sets the level, one early crash must not blind the window.
            let highest = if rank == 1 { 3.0 * rules.prior } else { f64::INFINITY };
            seen = f64::from(peak).min(highest).ln()
                + tail * (10.0 * rank as f64 / (days + 1) as f64).ln();
        }
        let weight = days as f64;
        let mean = (weight * seen + PRIOR_DAYS * rules.prior.ln()) / (weight + PRIOR_DAYS);
        Level { score: mean.exp().max(rules.prior / 3.0), days, tail }
    }

    /// The least rarity that `size` has for being a record, or 0 if it is none.
    pub fn rarity_as_record(&self, size: f64) -> f64 {
        let record = self.sizes.latest_from(size as f32);
        let first_smaller = record.map_or(self.first_sized_day, |record| record.day + 1);
        let days = self.counting_days().take_while(|day| *day >= first_smaller).count();
        if days >= RECORD_DAYS { days as f64 / 2.0 } else { 0.0 }
    }

    /// The size above which a move has this rarity for being a record, if the past is long enough for that.
    pub fn size_of_record(&self, once_in_days: f64) -> Option<f64> {
        let days = RECORD_DAYS.max((2.0 * once_in_days).ceil() as usize);
        let first =
            self.counting_days().nth(days - 1).filter(|day| *day >= self.first_sized_day)?;
        self.sizes.0.iter().find(|record| record.day >= first).map(|record| record.figure.into())
    }

    /// The last date with a move of at least this unsigned log return.
    pub fn last_date_with(&self, largest: f64) -> Option<Date> {
        self.largest.latest_from(largest as f32).map(|record| record.date)
    }

    /// The numbers of the days that a level rests on, latest first.
    fn counting_days(&self) -> impl Iterator<Item = u32> {
        let numbered = (0..self.next_day).rev().zip(self.peaks.iter().rev());
        numbered.filter(|(_, peak)| **peak > 0.0).map(|(day, _)| day).take(PAST_DAYS)
    }

    #[cfg(test)]
    pub fn heap_bytes(&self) -> usize {
        let records = self.sizes.0.capacity() + self.largest.0.capacity();
        self.peaks.capacity() * size_of::<f32>() + records * size_of::<Record>()
    }
}

impl Level {
    pub fn once_in_days(self, score: f64) -> f64 {
        (DAYS_AT_LEVEL * (score / self.score).powf(1.0 / self.tail)).min(f32::MAX.into())
    }

    /// The score that comes once in so many `days`.
    pub fn score_of(self, days: f64) -> f64 {
        self.score * (days / DAYS_AT_LEVEL).powf(self.tail)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]

        #[test]
        fn a_record_is_as_rare_as_half_the_counting_days_that_were_smaller(
            days in prop::collection::vec((0.0..1.0f32, prop::bool::weighted(0.9)), 0..400),
            size in 0.97..1.01f32,
        ) {
            let mut past = WindowPast::default();
            for &(size, counts) in &days {
                past.push(Date::ZERO, WindowDay { peak: f32::from(counts), size, largest: size });
            }
            let counting = days.iter().rev().take(270).filter(|day| day.1).take(250);
            let smaller = counting.take_while(|day| day.0 < size).count();
            let expected = if smaller >= 100 { smaller as f64 / 2.0 } else { 0.0 };
            prop_assert_eq!(past.rarity_as_record(size.into()), expected);
            for rarity in [20.0, 80.0] {
                let is_above = past.size_of_record(rarity).is_some_and(|it| f64::from(size) > it);
                prop_assert_eq!(is_above, expected >= rarity);
            }
        }
    }
}
