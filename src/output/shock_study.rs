//! Measures on a user's own prices what the method of shocks promises.
//!
//! It counts the days that have a shock of each rarity. It also plays two sinks, and asks whether they
//! were told of the largest move of each window in each stretch of 60 days.

use std::collections::HashMap;

use serde::Serialize;

use crate::alert::SentShocks;
use crate::event::{Day, Event, LargestMove, Shock};
use crate::market::{MINUTE, Nanos, Symbol, Timestamp};
use crate::universe::Report;

pub const RARITIES: [f64; 3] = [5.0, 20.0, 250.0];
/// The `min_days` of the two sinks.
const THRESHOLDS: [f64; 2] = [5.0, 20.0];

/// An instrument's first days are in no stretch, since it is still learning.
const LEARNING_DAYS: u32 = 10;
const STRETCH_DAYS: u32 = 60;
/// The last stretch of a series counts from this many days.
const LEAST_STRETCH_DAYS: u32 = 26;
/// A page tells of a move if its whole move is at least this share of it.
const LEAST_SHARE: f64 = 0.6;
/// A page may come before a move starts, if that is at most so long before the move's end.
const TOLD_BEFORE: Nanos = 40 * MINUTE;
/// A page may come at most this many bars after a move's end.
const TOLD_BARS_AFTER: i64 = 2;

#[derive(Default)]
pub struct ShockStudy {
    instruments: HashMap<Symbol, StudiedInstrument>,
    counts: Counts,
}

#[derive(Default, Serialize)]
pub struct Counts {
    pub instrument_days: u64,
    /// By [`RARITIES`].
    pub days_with_a_shock: [u64; 3],
    /// By window: the stretches that have a move in it.
    pub stretches: [u64; 3],
    /// By window: the stretches whose largest move was told to a sink of 5 days, and to one of 20.
    pub told_at_5_days: [u64; 3],
    pub told_at_20_days: [u64; 3],
}

#[derive(Default)]
struct StudiedInstrument {
    /// The length of the bars that are scored.
    bar: Nanos,
    days: u32,
    rarest_today: f64,
    /// By [`THRESHOLDS`].
    sinks: [PlayedSink; 2],
    /// The largest move of each window, in each stretch so far.
    stretches: Vec<[Option<LargestMove>; 3]>,
}

#[derive(Default)]
struct PlayedSink {
    sent: SentShocks,
    /// The time and the whole move of each page.
    pages: Vec<(Timestamp, f64)>,
}

impl ShockStudy {
    pub fn take(&mut self, report: &Report) {
        let Some(symbol) = report.symbol() else { return };
        let own = self.instruments.entry(symbol.clone()).or_default();
        match report {
            Report::Joined(joined) => own.bar = joined.plan.shocks.bar.nanos(),
            Report::Event(Event::Shock(shock)) => own.on_shock(shock),
            Report::Event(Event::Day(day)) => own.on_day(day, &mut self.counts),
            _ => {}
        }
    }

    pub fn finish(mut self) -> Counts {
        for instrument in self.instruments.values() {
            instrument.count_stretches(&mut self.counts);
        }
        self.counts
    }
}

impl StudiedInstrument {
    fn on_shock(&mut self, shock: &Shock) {
        self.rarest_today = self.rarest_today.max(shock.once_in_days);
        for (sink, least) in self.sinks.iter_mut().zip(THRESHOLDS) {
            let is_split = shock.possible_split.is_some();
            if shock.once_in_days >= least && !is_split && sink.sent.check(shock).is_ok() {
                sink.sent.add(shock);
                sink.pages.push((shock.time.instant(), shock.whole_move().log_return));
            }
        }
    }

    fn on_day(&mut self, day: &Day, counts: &mut Counts) {
        let rarest = std::mem::take(&mut self.rarest_today);
        counts.instrument_days += 1;
        for (count, days) in counts.days_with_a_shock.iter_mut().zip(RARITIES) {
            *count += u64::from(rarest >= days);
        }
        self.days += 1;
        let Some(number) = self.days.checked_sub(LEARNING_DAYS + 1) else { return };
        let stretch = (number / STRETCH_DAYS) as usize;
        self.stretches.resize(stretch + 1, [None; 3]);
        let size = |found: &Option<LargestMove>| found.map_or(0.0, |it| it.log_return.abs());
        for (largest, today) in self.stretches[stretch].iter_mut().zip(day.largest_by_window) {
            if size(&today) > size(largest) {
                *largest = today;
            }
        }
    }

    fn count_stretches(&self, counts: &mut Counts) {
        let days = self.days.saturating_sub(LEARNING_DAYS);
        let counting = (days + STRETCH_DAYS - LEAST_STRETCH_DAYS) / STRETCH_DAYS;
        for stretch in self.stretches.iter().take(counting as usize) {
            for (window, largest) in stretch.iter().enumerate() {
                let Some(largest) = largest else { continue };
                let [at_5, at_20] =
                    self.sinks.each_ref().map(|sink| sink.was_told(largest, self.bar));
                counts.stretches[window] += 1;
                counts.told_at_5_days[window] += u64::from(at_5);
                counts.told_at_20_days[window] += u64::from(at_20);
            }
        }
    }
}

impl PlayedSink {
    fn was_told(&self, largest: &LargestMove, bar: Nanos) -> bool {
        let first = largest.from.plus(1).min(largest.to.plus(-TOLD_BEFORE));
        let in_time = first..=largest.to.plus(TOLD_BARS_AFTER * bar);
        let tells = |(time, whole): &(Timestamp, f64)| {
            in_time.contains(time) && whole / largest.log_return >= LEAST_SHARE
        };
        self.pages.iter().any(tells)
    }
}
