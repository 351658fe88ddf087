//! One plain rule on one instrument: where a move starts, and when it is news.

use super::rule::{MoveDirection, MoveRule};
use crate::event::EPISODE;
use crate::market::{MINUTE, Nanos, Timestamp, nanos};
use crate::monitor::day_prices::Print;
use crate::monitor::extremes::{Extreme, Extremes};

/// Lets a price of exactly the rule's distance pass, whatever the rounding.
const ROUNDING: f64 = 1e-12;
/// A move is reported again when it is this many times as large.
const GROWTH: f64 = 1.5;

/// A price's number among the accepted ticks, or 0 for a bar's open.
pub(super) type TickNumber = u64;

#[derive(Clone, Debug)]
pub(super) struct Watch {
    pub rule: MoveRule,
    /// The length of the rule's window, which is never shorter than a file's bars.
    pub length: Nanos,
    /// The prices of the window since the last report. A rule that measures from the close has none.
    pub extremes: Extremes<TickNumber>,
    /// The latest report of a fall, and the latest of a rise.
    reported: [Option<Reported>; 2],
    /// The direction of the latest report, while a move against it may be only its rebound.
    rebounding_from: Option<MoveDirection>,
}

/// A price, and its time as the rule's window counts it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    pub print: Print,
    pub window_time: Timestamp,
}

/// A move that is to be reported.
#[derive(Clone, Copy, Debug)]
pub(super) struct Passing {
    pub direction: MoveDirection,
    pub start: Print,
    /// The time of its episode's first report, if this is a later one.
    pub first_reported: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug)]
struct Reported {
    start: Print,
    end: Point,
    first_reported: Timestamp,
}

impl Reported {
    /// The end of the half hour after the report. It is a whole minute, so that a journal has the last price before it.
    fn recent_until(&self) -> Timestamp {
        self.end.print.time.plus(EPISODE).rounded_up(MINUTE)
    }

    /// A fall of over two thirds cannot grow by half, so a price that halves is news too.
    fn is_outgrown_by(&self, price: f64, direction: MoveDirection) -> bool {
        let reported = direction.distance(self.start.price, self.end.print.price);
        direction.distance(self.start.price, price) >= GROWTH * reported - ROUNDING
            || direction == MoveDirection::Down && price <= self.end.print.price / 2.0
    }

    fn is_half_taken_back_at(&self, price: f64, direction: MoveDirection) -> bool {
        let reported = direction.distance(self.start.price, self.end.print.price);
        direction.distance(self.start.price, price) <= reported / 2.0
    }
}

impl Watch {
    pub fn new(rule: &MoveRule, shortest: Nanos) -> Self {
        Self {
            length: nanos(rule.within).max(shortest),
            rule: rule.clone(),
            extremes: Extremes::default(),
            reported: [None; 2],
            rebounding_from: None,
        }
    }

    /// The move to `next` that is news, if there is one. `close` is the last session's.
    #[inline]
    pub fn passing(&mut self, next: Point, close: Option<Print>) -> Option<Passing> {
        self.extremes.forget_before(next.window_time.plus(-self.length));
        self.end_rebound_before(next.print.time);
        let [fall, rise] = MoveDirection::BOTH.map(|it| self.passing_in(it, next, close));
        let distance = |it: &Passing| it.direction.distance(it.start.price, next.print.price);
        fall.into_iter().chain(rise).max_by(|a, b| distance(a).total_cmp(&distance(b)))
    }

    /// Notes that the move to `end` has been reported. The window starts anew, so that it is not found again.
    pub fn note_report(&mut self, passing: Passing, end: Point) {
        let first_reported = passing.first_reported.unwrap_or(end.print.time);
        self.reported[passing.direction as usize] =
            Some(Reported { start: passing.start, end, first_reported });
        self.rebounding_from = Some(passing.direction);
        self.extremes.clear();
    }

    #[inline]
    pub fn push(&mut self, next: Point, tick: TickNumber) {
        if !self.rule.since_close {
            let Point { print, window_time } = next;
            self.extremes.push(Extreme { print, trading_time: window_time, tag: tick });
        }
    }

    pub fn forget_reports(&mut self) {
        self.reported = [None; 2];
        self.rebounding_from = None;
    }

    /// Multiplies all prices so far by `factor`, which takes a move of that size out of the rule.
    pub fn rescale(&mut self, factor: f64) {
        self.extremes.rescale(factor);
        for reported in self.reported.iter_mut().flatten() {
            reported.start.price *= factor;
            reported.end.print.price *= factor;
        }
    }

    /// Takes over what the `live` watch of the same prices has reported later than this one.
    pub fn go_on_from(&mut self, live: &Self) {
        if live.last_reported_at() > self.last_reported_at() {
            self.rebounding_from = live.rebounding_from;
        }
        let time = |reported: &Option<Reported>| reported.map(|it| it.end.print.time);
        for (own, live) in self.reported.iter_mut().zip(&live.reported) {
            if time(live) > time(own) {
                *own = *live;
            }
        }
    }

    pub fn last_reported_at(&self) -> Option<Timestamp> {
        self.reported.iter().flatten().map(|reported| reported.end.print.time).max()
    }

    #[inline]
    fn passing_in(
        &self,
        direction: MoveDirection,
        next: Point,
        close: Option<Print>,
    ) -> Option<Passing> {
        if self.rule.direction.is_some_and(|wanted| wanted != direction) {
            return None;
        }
        let price = next.print.price;
        let open = self.reported[direction as usize].as_ref().filter(|it| self.is_open(it, next));
        if let Some(open) = open
            && open.is_outgrown_by(price, direction)
        {
            let first_reported = Some(open.first_reported);
            return Some(Passing { direction, start: open.start, first_reported });
        }
        let start = match self.rule.since_close {
            true => close?,
            false => self.extremes.high_and_low()?[direction as usize].print,
        };
        if direction.distance(start.price, price) < self.rule.percent / 100.0 - ROUNDING {
            return None;
        }
        let is_another_move = |open: &Reported| {
            !self.rule.since_close
                && next.print.time > open.recent_until()
                && open.is_half_taken_back_at(start.price, direction)
        };
        let is_news = open.is_none_or(is_another_move) && !self.is_rebound(direction, price);
        is_news.then_some(Passing { direction, start, first_reported: None })
    }

    /// Whether a move to `next` in the direction of the `reported` one may still be a part of it.
    #[inline]
    fn is_open(&self, reported: &Reported, next: Point) -> bool {
        self.rule.since_close
            || next.window_time.since(reported.end.window_time) <= self.length
            || next.print.time <= reported.recent_until()
    }

    /// Whether a move in this `direction` to `price` only takes back what has just been reported.
    fn is_rebound(&self, direction: MoveDirection, price: f64) -> bool {
        let other = self.rebounding_from.filter(|other| *other != direction);
        let reported = other.and_then(|other| self.reported[other as usize]);
        reported.is_some_and(|it| direction.distance(it.start.price, price) <= 0.0)
    }

    /// Once a report is no longer recent, the window forgets the rebound so far, or it would be news after all.
    #[inline]
    fn end_rebound_before(&mut self, time: Timestamp) {
        let Some(direction) = self.rebounding_from else { return };
        if self.reported[direction as usize].is_none_or(|it| time > it.recent_until()) {
            self.rebounding_from = None;
            match direction {
                MoveDirection::Down => self.extremes.keep_only_latest_low(),
                MoveDirection::Up => self.extremes.keep_only_latest_high(),
            }
        }
    }
}
