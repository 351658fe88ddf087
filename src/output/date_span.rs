//! The trading dates that a replay reports on. The days before them only warm it up.

use std::ops::RangeInclusive;

use jiff::civil::Date;
use rustc_hash::FxHashMap;

use crate::event::Event;
use crate::market::{Symbol, Timestamp};
use crate::store::Hours;
use crate::universe::Report;

pub struct DateSpan {
    dates: RangeInclusive<Date>,
    hours: FxHashMap<Symbol, Hours>,
    /// As in `from 2024-03-20 on`.
    pub words: String,
    /// Whether any price was within it.
    pub is_met: bool,
}

impl DateSpan {
    /// `None` without either end.
    pub fn new(from: Option<Date>, to: Option<Date>) -> Option<Self> {
        let words = match (from, to) {
            (None, None) => return None,
            (Some(from), Some(to)) if from == to => format!("of {from}"),
            (Some(from), Some(to)) => format!("from {from} to {to}"),
            (Some(from), None) => format!("from {from} on"),
            (None, Some(to)) => format!("up to {to}"),
        };
        let dates = from.unwrap_or(Date::MIN)..=to.unwrap_or(Date::MAX);
        Some(Self { dates, hours: FxHashMap::default(), words, is_met: false })
    }

    /// Whether `report` is to be shown. It must see all of them, in order.
    pub fn admits(&mut self, report: &Report) -> bool {
        let is_within = match report {
            Report::Joined(it) => {
                let hours = Hours::of_dates(&self.dates, &it.plan.settings.calendar);
                self.hours.insert(it.symbol.clone(), hours);
                return true;
            }
            Report::Bar(bar) => self.holds(&bar.symbol, bar.time.instant()),
            Report::Event(Event::Day(day)) => self.dates.contains(&day.date),
            // A gap belongs to the trading that follows it.
            Report::Event(Event::Gap(gap)) => self.holds(&gap.symbol, gap.time.instant().plus(1)),
            Report::Event(event) => {
                let place = event.symbols().first().zip(event.time());
                place.is_none_or(|(symbol, time)| self.holds(symbol, time.instant()))
            }
            _ => return true,
        };
        self.is_met |= is_within;
        is_within
    }

    fn holds(&self, symbol: &Symbol, time: Timestamp) -> bool {
        self.hours.get(symbol).is_none_or(|Hours([open, close])| *open < time && time <= *close)
    }
}
