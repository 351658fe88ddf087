//! The first point after a gap: its score, and what the gap does to the windows and to what was learnt.

use super::Shocks;
use super::bar::{Point, Starts};
use super::calm::CalmRange;
use super::report::Occasion;
use super::stored::{LastBar, Learnt};
use crate::detect::shock::{self, LONGEST_BRIDGED_GAP, LONGEST_SCORED_GAP, Window};
use crate::event::GapCause;
use crate::market::{Nanos, Period, Timestamp};
use crate::monitor::day_prices::Print;
use crate::monitor::reporter::Reporter;
use crate::monitor::{Output, log_return};

/// The first price after a gap, or the first of all.
#[derive(Clone, Copy, Debug)]
pub(in crate::monitor) struct Resumption {
    pub first: Print,
    /// `None` where no journal has the price before the gap, so that only a stored day knows of it.
    pub cause: Option<GapCause>,
    /// What the earlier prices are multiplied by, for a declared split or dividend.
    pub adjustment: Option<f64>,
}

/// The bar that a [`Resumption`] opens.
#[derive(Clone, Copy, Debug)]
pub(super) struct FirstBar {
    /// Where its first price stands in trading time: at its start, or at its end if that price is its close.
    pub first_point: Timestamp,
    pub end: Timestamp,
    /// When its first price became known. For a bar of a file, that is its end.
    pub arrival: Timestamp,
    /// Whether the calendar was shut for some of the gap.
    pub follows_closure: bool,
}

impl Shocks {
    /// How long the calendar has been shut from the last bar to the `start` of one in `period`.
    pub(super) fn shut_until(&self, period: &Period, start: Timestamp) -> Nanos {
        match self.carried.last {
            Some(last) if last.end < period.start => {
                let open = self.plan.settings.calendar.trading_time_between(last.end, start);
                start.since(last.end) - open
            }
            _ => 0,
        }
    }

    /// Scores the move across the gap, and makes the first price a point.
    /// Gives the end of the first bar after the latest opening.
    pub(super) fn resume(
        &mut self,
        Resumption { first, cause, adjustment }: Resumption,
        bar: FirstBar,
        reporter: &Reporter,
        out: &mut Vec<Output>,
    ) -> Timestamp {
        let mut point =
            Point { print: first, trading_time: bar.first_point.plus(-self.carried.shut), tag: () };
        let mut opened = bar.end;
        if let Some(factor) = adjustment {
            self.take_out(factor);
            if let Some(last) = &mut self.carried.last {
                last.close.price *= factor;
            }
        }
        if let Some((last, &latest)) = self.carried.last.zip(self.carried.points.latest()) {
            let cause = cause.unwrap_or_else(|| self.cause_since(&last, first.time));
            // An outage may hide a break, after which trading opens all the same.
            let goes_on = matches!(cause, GapCause::Outage | GapCause::Restart | GapCause::Roll);
            if goes_on && !bar.follows_closure {
                opened = last.opened;
            }
            point.trading_time = point.trading_time.max(latest.trading_time);
            let before = Point { print: last.close, ..latest };
            let gap = Gap {
                before,
                after: point,
                cause,
                last_date: last.date,
                opened,
                is_adjusted: adjustment.is_some(),
            };
            self.cross(&gap, bar, reporter, out);
        }
        self.push_point(point);
        opened
    }

    /// The cause of a gap between a stored day and a monitor's first price, which comes at `time`.
    fn cause_since(&self, last: &LastBar, time: Timestamp) -> GapCause {
        let is_same_day = self.day.as_ref().is_some_and(|day| day.date == last.date);
        match self.plan.silence {
            Some(silence) if time.since(last.close.time) >= silence => GapCause::Silence,
            None if !is_same_day => GapCause::Night,
            _ => GapCause::Restart,
        }
    }

    fn cross(&mut self, gap: &Gap, bar: FirstBar, reporter: &Reporter, out: &mut Vec<Output>) {
        let Some(day) = &mut self.day else { return };
        day.calm = CalmRange::EMPTY;
        let session = day.standard.session;
        let is_night = gap.cause == GapCause::Night
            || (day.date != gap.last_date && !self.plan.settings.calendar.is_continuous());
        let empties = is_night && session.has_nights();
        if empties {
            day.night_ended = gap.after.print.time;
        }
        let [before, after] = [gap.before, gap.after].map(|point| point.print);
        let length = gap.after.trading_time.since(gap.before.trading_time);
        if gap.cause == GapCause::Roll {
            self.take_out(after.price / before.price);
        } else if length <= LONGEST_SCORED_GAP * session.length {
            day.change += log_return(before.price, after.price);
            // A split takes effect while nothing trades. A crash within a short halt or outage is never one.
            let is_long = |silence| after.time.since(before.time) >= silence;
            let may_be_split =
                !gap.is_adjusted && (is_night || self.plan.silence.is_some_and(is_long));
            let split =
                if may_be_split { shock::possible_split(before.price, after.price) } else { None };
            self.score_gap(gap, bar, empties, split, reporter, out);
        }
        if length > LONGEST_BRIDGED_GAP * session.length {
            self.start_anew();
        }
    }

    /// `empties` says that only the window of a day sees the gap.
    fn score_gap(
        &mut self,
        gap: &Gap,
        bar: FirstBar,
        empties: bool,
        split: Option<String>,
        reporter: &Reporter,
        out: &mut Vec<Output>,
    ) {
        let Some(day) = &mut self.day else { return };
        day.scale = day.standard.scale(&self.learnt);
        let age = bar.end.since(gap.opened);
        let bar_length = self.plan.shocks.bar.nanos();
        let opening = self.plan.shocks.opening(((age + bar_length - 1) / bar_length) as usize);
        let is_seen_by = |window| window == Window::Day || !empties;
        let starts = Starts::of_gap(gap.before, gap.after.trading_time, opening, is_seen_by);
        let after = gap.after.print;
        let moves = starts.moves_to(after.price, &day.standard);
        let occasion = Occasion {
            end: bar.end,
            price: after.price,
            tick_time: (bar.arrival < bar.end).then_some(bar.arrival),
            is_early: false,
            is_tested: true,
            across: Some(gap.cause),
        };
        if let Some(ratio) = split {
            self.report_split(&moves, &occasion, ratio, reporter, out);
            self.take_out(after.price / gap.before.print.price);
        } else {
            self.report(&moves, &occasion, reporter, out);
            if let Some(day) = &mut self.day {
                day.note_moves(&starts, &moves, after, age < super::OPENING);
            }
        }
    }

    /// Takes a move of this `ratio` out of the windows, by shifting the points before it.
    fn take_out(&mut self, ratio: f64) {
        self.carried.points.rescale(ratio);
        self.carried.adjusted_until = self.carried.points.latest().map(|point| point.print.time);
        if let Some(day) = &mut self.day {
            day.rescale(ratio);
        }
    }

    /// Forgets all but the peaks, since the symbol may now stand for another instrument.
    fn start_anew(&mut self) {
        self.learnt = Learnt::default();
        self.carried.points.clear();
        self.past.start_anew();
        if let Some(day) = &mut self.day {
            day.start_anew(&self.past, self.plan.settings.shock_days);
        }
    }
}

/// A gap between two points.
struct Gap {
    before: Point,
    after: Point,
    cause: GapCause,
    /// The trading date of the point before it.
    last_date: jiff::civil::Date,
    /// The end of the first bar after the latest opening, which may be this gap's.
    opened: Timestamp,
    /// Whether a declared split or dividend has been taken out of it.
    is_adjusted: bool,
}
