//! Plain rules, such as 3% within five minutes.
//!
//! [`Moves`] is given each accepted price of one instrument, and is told of each gap and each new period.
//! It keeps the trading time and the last close, and has a [`Watch`] decide for each rule.

mod rule;
mod watch;

use jiff::civil::Date;

pub use rule::{MoveDirection, MoveRule};

use super::day_prices::Print;
use super::extremes::Extreme;
use super::journal::Journal;
use super::reporter::Reporter;
use super::settings::Plan;
use super::{Output, log_return};
use crate::detect::shock::{LONGEST_SCORED_GAP, possible_split};
use crate::event::{self, Event, GapCause, RuleMove};
use crate::market::{Nanos, Period, Session, Symbol, Timestamp};
use watch::{Passing, Point, TickNumber, Watch};

#[derive(Clone, Debug)]
pub(super) struct Moves {
    watches: Vec<Watch>,
    /// How long the market has been shut since the first price, which trading time does not count.
    shut: Nanos,
    /// The trading date of the last price, and the end of its period.
    last_period: Option<(Date, Timestamp)>,
    /// The last session's close, and what the open session's would be if it ended now.
    close: Option<Print>,
    close_so_far: Option<Print>,
    /// Whether the prices are those after the regular session, which are no close.
    is_after_hours: bool,
    /// The split that nobody has declared which the next price may be, and that price's ratio to the last.
    possible_split: Option<(String, f64)>,
    /// The time of the latest price that has been adjusted.
    adjusted_until: Option<Timestamp>,
}

/// A gap with the prices on either side of it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Crossing {
    pub cause: GapCause,
    pub before: Print,
    pub after: Print,
}

impl Moves {
    /// `None` if no rule applies.
    pub fn new(symbol: &Symbol, plan: &Plan) -> Option<Box<Self>> {
        // A window shorter than a file's bars would never hold two prices.
        let shortest = plan.settings.spacing.map_or(0, |spacing| spacing.nanos());
        let rules = plan.settings.moves.iter().filter(|rule| rule.applies_to(symbol));
        let watches: Vec<Watch> = rules.map(|rule| Watch::new(rule, shortest)).collect();
        (!watches.is_empty()).then(|| {
            Box::new(Self {
                watches,
                shut: 0,
                last_period: None,
                close: None,
                close_so_far: None,
                is_after_hours: false,
                possible_split: None,
                adjusted_until: None,
            })
        })
    }

    /// Says which `session` and `period` the next price is in, and of any `gap` before it.
    pub fn move_on_to(
        &mut self,
        plan: &Plan,
        session: &Session,
        period: &Period,
        gap: Option<Crossing>,
    ) {
        let date = session.date();
        self.is_after_hours = session.is_after_hours(period);
        let Some((last_date, last_end)) = self.last_period.replace((date, period.end)) else {
            return;
        };
        if date != last_date {
            self.close = self.close_so_far;
            for watch in self.watches.iter_mut().filter(|watch| watch.rule.since_close) {
                watch.forget_reports();
            }
        }
        if let Some(gap) = gap {
            let missed_days = plan.settings.calendar.days_between(last_date, date).count();
            self.cross(gap, missed_days, period.start.since(last_end).max(0));
        }
    }

    /// Multiplies the prices up to the `last` by `factor`, which takes a move of that size out of the rules.
    pub fn rescale(&mut self, factor: f64, last: Timestamp) {
        self.adjusted_until = Some(last);
        for watch in &mut self.watches {
            watch.rescale(factor);
        }
        for close in [&mut self.close, &mut self.close_so_far].into_iter().flatten() {
            close.price *= factor;
        }
    }

    /// Remembers what the `live` rules of the same prices have reported.
    pub fn go_on_from(&mut self, live: &Self) {
        for (watch, live) in self.watches.iter_mut().zip(&live.watches) {
            watch.go_on_from(live);
        }
    }

    pub fn last_reported_at(&self) -> Option<Timestamp> {
        self.watches.iter().filter_map(Watch::last_reported_at).max()
    }

    pub fn is_passed_by(&mut self, print: Print) -> bool {
        let is_passed = |watch: &mut Watch| {
            watch.passing(point_of(print, watch, self.shut), self.close).is_some()
        };
        self.watches.iter_mut().any(is_passed)
    }

    /// Takes accepted tick number `tick`.
    pub fn on_price(
        &mut self,
        print: Print,
        tick: TickNumber,
        reporter: &Reporter,
        out: &mut Vec<Output>,
    ) {
        for watch in &mut self.watches {
            let point = point_of(print, watch, self.shut);
            if let Some(passing) = watch.passing(point, self.close) {
                let is_adjusted = Some(passing.start.time) <= self.adjusted_until;
                let split = self.possible_split.as_ref().map(|(split, _)| split.clone());
                out.push(report(&watch.rule, passing, print, is_adjusted, split, reporter));
                watch.note_report(passing, point);
            }
            watch.push(point, tick);
        }
        if let Some((_, ratio)) = self.possible_split.take() {
            self.pass_possible_split(ratio, print);
        }
        if !self.is_after_hours {
            self.close_so_far = Some(print);
        }
    }

    /// Notes the extremes that the journal lacks, so that a restored window is the same.
    pub fn note_extremes(&self, journal: &mut Journal, with_last_price: bool) {
        let Some(noted) = journal.noted_ticks() else { return };
        let sides = self.watches.iter().flat_map(|watch| watch.extremes.sides());
        let mut new: Vec<&Extreme<TickNumber>> = sides
            .flat_map(|side| {
                side.skip(usize::from(!with_last_price)).take_while(|extreme| extreme.tag > noted)
            })
            .collect();
        new.sort_unstable_by_key(|extreme| extreme.tag);
        for extreme in new {
            journal.price(extreme.print, extreme.tag);
        }
    }

    /// Crosses a gap in which so many trading days had no price, and the market was `closed` for so long.
    fn cross(
        &mut self,
        Crossing { cause, before, after }: Crossing,
        missed_days: usize,
        closed: Nanos,
    ) {
        // After months the symbol may be another company's.
        if missed_days as Nanos > LONGEST_SCORED_GAP {
            self.close = None;
            return self.start_anew();
        }
        // Another contract is nothing to compare with, but the day's move so far goes on in it.
        if cause == GapCause::Roll {
            self.rescale(after.price / before.price, before.time);
            return self.watches.iter_mut().for_each(|watch| watch.extremes.clear());
        }
        if matches!(cause, GapCause::Night | GapCause::Silence) {
            let split = possible_split(before.price, after.price);
            self.possible_split = split.map(|split| (split, after.price / before.price));
        }
        let length = after.time.since(before.time);
        let shut = match cause {
            GapCause::Halt => Some(length),
            GapCause::Night | GapCause::Break => Some(closed),
            _ => None,
        };
        self.shut += shut.unwrap_or(0);
        for watch in &mut self.watches {
            let goes_by_clock = watch.rule.goes_by_clock();
            if missed_days > 0 && !goes_by_clock {
                // A day without prices outlasts such a window, which then holds only the last close.
                watch.extremes.keep_only_latest();
            }
            // The close counts, however late the first trade is.
            if shut.is_some() && (!goes_by_clock || length >= watch.length) {
                let resumed = point_of(after, watch, self.shut);
                watch.extremes.postpone_latest(resumed.window_time);
            }
        }
    }

    fn start_anew(&mut self) {
        for watch in &mut self.watches {
            watch.extremes.clear();
            watch.forget_reports();
        }
    }

    /// A move that may be a split has been reported, and must not hide a real move after the `first` price.
    #[cold]
    fn pass_possible_split(&mut self, ratio: f64, first: Print) {
        for watch in &mut self.watches {
            watch.extremes.keep_only_latest();
            watch.forget_reports();
        }
        if let Some(close) = &mut self.close {
            close.price *= ratio;
        }
        self.adjusted_until = Some(first.time.plus(-1));
    }
}

/// The `print` as the window of `watch` sees it, when the market has been `shut` for so long.
#[inline]
fn point_of(print: Print, watch: &Watch, shut: Nanos) -> Point {
    let uncounted = if watch.rule.goes_by_clock() { 0 } else { shut };
    Point { print, window_time: print.time.plus(-uncounted) }
}

#[cold]
fn report(
    rule: &MoveRule,
    passing: Passing,
    end: Print,
    is_adjusted: bool,
    possible_split: Option<String>,
    reporter: &Reporter,
) -> Output {
    let id_at = |time: Timestamp| {
        event::id("move", &reporter.symbol, format_args!("{time}/{}", event::in_id(&rule.name)))
    };
    let mut id = id_at(end.time);
    let episode = passing.first_reported.map_or_else(|| id.clone(), id_at);
    if passing.first_reported.is_some() {
        // A sweep of the book can pass several steps at one time.
        id += &format!("/{}", end.price);
    }
    Output::Event(Event::Move(Box::new(RuleMove {
        id,
        rule: rule.name.clone(),
        symbol: reporter.symbol.clone(),
        from: reporter.local(passing.start.time),
        time: reporter.local(end.time),
        log_return: log_return(passing.start.price, end.price),
        price_before: passing.start.price,
        price_after: end.price,
        episode: Some(episode),
        escalates: passing.first_reported.is_some(),
        adjusted: is_adjusted,
        possible_split,
        release: None,
        releases: Vec::new(),
        late: false,
        pnl: Vec::new(),
        after_mute: None,
    })))
}

#[cfg(test)]
mod tests;
