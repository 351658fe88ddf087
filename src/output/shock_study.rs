//! Measures on a user's own prices what the method of shocks promises.

use std::collections::{HashMap, VecDeque};

use serde::Serialize;

use crate::event::Event;
use crate::market::{MINUTE, Nanos, Symbol, Timestamp};
use crate::monitor::Bar;
use crate::universe::Report;

pub const RARITIES: [f64; 3] = [5.0, 20.0, 250.0];
const STRETCH_DAYS: u32 = 20;
/// A move is of five minutes, and of at least two bars.
const MOVE: Nanos = 5 * MINUTE;
/// No move that ends so soon after a gap is looked for.
const OPENING: Nanos = 15 * MINUTE;
/// A shock finds a move from so long before its end, until so many bars after.
const FOUND_BEFORE: Nanos = 40 * MINUTE;
const FOUND_BARS_AFTER: i64 = 2;

#[derive(Default)]
pub struct ShockStudy {
    instruments: HashMap<Symbol, Instrument>,
    counts: Counts,
}

#[derive(Default, Serialize)]
pub struct Counts {
    pub instrument_days: u64,
    /// By [`RARITIES`].
    pub days_with_a_shock: [u64; 3],
    /// Of 20 days each, and those whose largest move had a shock.
    pub stretches: u64,
    pub found: u64,
}

#[derive(Default)]
struct Instrument {
    /// The returns of the latest bars since a gap.
    returns: VecDeque<f64>,
    opening_end: Option<Timestamp>,
    rarest_today: f64,
    /// Of the current stretch: its days, its shocks, and its largest move with the times that find it.
    days: u32,
    shocks: Vec<Timestamp>,
    largest: Option<(f64, [Timestamp; 2])>,
}

impl ShockStudy {
    pub fn take(&mut self, report: &Report) {
        let Some(symbol) = report.symbol() else { return };
        let own = self.instruments.entry(symbol.clone()).or_default();
        match report {
            Report::Bar(bar) => own.on_bar(bar),
            Report::Event(Event::Gap(gap)) => {
                own.opening_end = Some(gap.time.instant().plus(OPENING));
                own.returns.clear();
            }
            Report::Event(Event::Shock(shock)) => {
                own.rarest_today = own.rarest_today.max(shock.once_in_days);
                own.shocks.push(shock.time.instant());
            }
            Report::Event(Event::Day(_)) => own.on_day(&mut self.counts),
            _ => {}
        }
    }

    /// A last stretch counts if it is half as long as the others.
    pub fn finish(mut self) -> Counts {
        let unfinished = self.instruments.values_mut().filter(|it| 2 * it.days >= STRETCH_DAYS);
        unfinished.for_each(|it| it.close_stretch(&mut self.counts));
        self.counts
    }
}

impl Instrument {
    fn on_bar(&mut self, bar: &Bar) {
        let (length, end) = (bar.context.length.nanos(), bar.time.instant());
        self.returns.push_back(bar.log_return);
        if self.returns.len() > (MOVE / length).max(2) as usize {
            self.returns.pop_front();
        }
        let size = self.returns.iter().sum::<f64>().abs();
        let is_opening = end <= *self.opening_end.get_or_insert(end.plus(OPENING - length));
        if !is_opening && self.largest.is_none_or(|(largest, _)| size > largest) {
            self.largest =
                Some((size, [end.plus(-FOUND_BEFORE), end.plus(FOUND_BARS_AFTER * length)]));
        }
    }

    fn on_day(&mut self, counts: &mut Counts) {
        let rarest = std::mem::take(&mut self.rarest_today);
        counts.instrument_days += 1;
        for (count, days) in counts.days_with_a_shock.iter_mut().zip(RARITIES) {
            *count += u64::from(rarest >= days);
        }
        self.days = (self.days + 1) % STRETCH_DAYS;
        if self.days == 0 {
            self.close_stretch(counts);
        }
    }

    fn close_stretch(&mut self, counts: &mut Counts) {
        if let Some((_, [first, last])) = self.largest.take() {
            counts.stretches += 1;
            counts.found += u64::from(self.shocks.iter().any(|time| (first..=last).contains(time)));
            self.shocks.drain(..self.shocks.len().saturating_sub(1));
        }
    }
}
