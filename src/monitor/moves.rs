//! Plain rules, such as 3% within five minutes, on the highest and lowest prices of a window.

use std::time::Duration;

use jiff::civil::Date;

use super::day_prices::Print;
use super::extremes::{Extreme, Extremes};
use super::journal::Journal;
use super::reporter::Reporter;
use super::settings::Plan;
use super::{Output, log_return};
use crate::detect::shock::LONGEST_SCORED_GAP;
use crate::event::{self, EPISODE, Event, GapCause, RuleMove};
use crate::market::{Nanos, Period, Symbol, Timestamp, nanos};

/// Lets a price of exactly the rule's distance pass, whatever the rounding.
const ROUNDING: f64 = 1e-12;

/// Asks for a [`RuleMove`] when a price is `percent` from the highest or lowest `within` a time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MoveRule {
    /// No other rule may have it.
    pub name: String,
    /// A simple return, from 0.001 to 1,000.
    pub percent: f64,
    /// Trading time, from a second to 24 hours.
    pub within: Duration,
    pub(crate) symbols: Option<crate::market::SymbolFilter>,
}

impl MoveRule {
    /// A rule for every instrument.
    pub fn new(name: impl Into<String>, percent: f64, within: Duration) -> Self {
        Self { name: name.into(), percent, within, symbols: None }
    }

    pub(crate) fn applies_to(&self, symbol: &Symbol) -> bool {
        self.symbols.as_ref().is_none_or(|wanted| wanted.matches(symbol.as_str()))
    }
}

#[derive(Clone, Debug)]
pub(super) struct Moves {
    windows: Vec<Window>,
    /// How long the market has been shut since the first price, which no window counts.
    shut: Nanos,
    /// The trading date of the last price, and the end of its period.
    last_period: Option<(Date, Timestamp)>,
}

#[derive(Clone, Debug)]
struct Window {
    name: String,
    share: f64,
    length: Nanos,
    extremes: Extremes<TickNumber>,
    silent_until: Timestamp,
}

/// A price's number among the accepted ticks, or 0 for a bar's open.
type TickNumber = u64;

impl Moves {
    /// `None` if no rule applies.
    pub fn new(symbol: &Symbol, plan: &Plan) -> Option<Box<Self>> {
        // A window shorter than a file's bars would never hold two prices.
        let least = plan.settings.spacing.map_or(0, |spacing| spacing.nanos());
        let window = |rule: &MoveRule| Window {
            name: rule.name.clone(),
            share: rule.percent / 100.0 - ROUNDING,
            length: nanos(rule.within).max(least),
            extremes: Extremes::default(),
            silent_until: Timestamp::MIN,
        };
        let rules = plan.settings.moves.iter().filter(|rule| rule.applies_to(symbol));
        let windows: Vec<Window> = rules.map(window).collect();
        (!windows.is_empty()).then(|| Box::new(Self { windows, shut: 0, last_period: None }))
    }

    /// Says which `date` and `period` the next price is in, and of a `gap` before it the cause and both ends.
    pub fn move_on_to(
        &mut self,
        plan: &Plan,
        (date, period): (Date, &Period),
        gap: Option<(GapCause, Timestamp, Timestamp)>,
    ) {
        let before = self.last_period.replace((date, period.end));
        let (Some((cause, from, to)), Some((last_date, last_end))) = (gap, before) else { return };
        // Another contract is nothing to compare with, and after months the symbol may be another company's.
        let missed = plan.settings.calendar.days_between(last_date, date).count();
        if cause == GapCause::Roll || missed as Nanos > LONGEST_SCORED_GAP {
            return self.windows.iter_mut().for_each(|window| window.extremes.clear());
        }
        if missed > 0 {
            // A day without prices outlasts any window, which then holds only the last close.
            self.windows.iter_mut().for_each(|window| window.extremes.keep_only_latest());
        }
        self.shut += match cause {
            GapCause::Halt => to.since(from),
            GapCause::Night | GapCause::Break => period.start.since(last_end).max(0),
            _ => return,
        };
        // The close counts, however late the first trade is.
        let resumed = to.plus(-self.shut);
        for window in &mut self.windows {
            window.extremes.postpone_latest(resumed);
        }
    }

    /// Keeps each rule silent for as long as it is in the `live` rules of the same prices.
    pub fn go_on_from(&mut self, live: &Self) {
        for (window, live) in self.windows.iter_mut().zip(&live.windows) {
            window.silent_until = window.silent_until.max(live.silent_until);
        }
    }

    pub fn is_passed_by(&mut self, print: Print) -> bool {
        let trading_time = print.time.plus(-self.shut);
        self.windows.iter_mut().any(|window| window.passed_from(print, trading_time).is_some())
    }

    /// Takes accepted tick number `tick`.
    pub fn on_price(
        &mut self,
        print: Print,
        tick: u64,
        reporter: &Reporter,
        out: &mut Vec<Output>,
    ) {
        let trading_time = print.time.plus(-self.shut);
        for window in &mut self.windows {
            if let Some(from) = window.passed_from(print, trading_time) {
                out.push(window.report(from, print, reporter));
            }
            window.extremes.push(Extreme { print, trading_time, tag: tick });
        }
    }

    /// Notes the extremes that the journal lacks, so that a restored window is the same.
    pub fn note_extremes(&self, journal: &mut Journal, with_last_price: bool) {
        let Some(noted) = journal.noted_ticks() else { return };
        let sides = self.windows.iter().flat_map(|window| window.extremes.sides());
        let mut new: Vec<&Extreme<TickNumber>> = sides
            .flat_map(|side| {
                side.skip(usize::from(!with_last_price)).take_while(|extreme| extreme.tag > noted)
            })
            .collect();
        new.sort_unstable_by_key(|extreme| extreme.tag);
        new.into_iter().for_each(|extreme| journal.price(extreme.print, extreme.tag));
    }
}

impl Window {
    /// The extreme from which `next` is far enough; of two, the further.
    fn passed_from(&mut self, next: Print, trading_time: Timestamp) -> Option<Print> {
        self.extremes.forget_before(trading_time.plus(-self.length));
        let [high, low] = self.extremes.high_and_low()?.map(|extreme| extreme.print);
        let price = next.price;
        let (fall, rise) = (1.0 - price / high.price, price / low.price - 1.0);
        (fall.max(rise) >= self.share && next.time > self.silent_until).then_some(if fall > rise {
            high
        } else {
            low
        })
    }

    /// The window starts anew, so that one move is not reported again when the episode is over.
    #[cold]
    fn report(&mut self, from: Print, to: Print, reporter: &Reporter) -> Output {
        self.extremes.clear();
        self.silent_until = to.time.plus(EPISODE);
        let when = format_args!("{}/{}", to.time, event::in_id(&self.name));
        Output::Event(Event::Move(Box::new(RuleMove {
            id: event::id("move", &reporter.symbol, when),
            rule: self.name.clone(),
            symbol: reporter.symbol.clone(),
            from: reporter.local(from.time),
            time: reporter.local(to.time),
            log_return: log_return(from.price, to.price),
            price_before: from.price,
            price_after: to.price,
            release: None,
            releases: Vec::new(),
            late: false,
        })))
    }
}

#[cfg(test)]
mod tests;
