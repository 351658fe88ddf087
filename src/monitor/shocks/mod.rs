//! Scores each bar's three moves against the instrument's past, and reports the rare ones.
//!
//! [`Shocks`] is told when a bar opens and closes. Each close is a point, and so is the first price after
//! a gap. `bar` measures the windows' moves to a point, `report` decides whether one is an event, and
//! `day` keeps the day's highest figures. A closed day becomes a [`ShockDay`], which is stored and joins
//! the `past` that sets the next day's standard. `calm` spares most closes all of this, and `rate_again` takes
//! stored days through it once more. `docs/shocks.md` gives the method.

mod bar;
mod calm;
mod day;
mod episodes;
mod gap;
mod older;
mod past;
mod rate_again;
mod report;
mod standing;
mod stored;
mod stored_path;
mod stored_prices;

use std::collections::VecDeque;
use std::sync::Arc;

use jiff::civil::Date;

pub(crate) use day::DayMoves;
pub(super) use day::DayShocks;
pub(super) use gap::Resumption;
pub(crate) use older::{OlderCarried, OlderDay};
pub(crate) use past::Thresholds;
pub(crate) use rate_again::{DayRater, rate_days, thresholds_after};
pub(crate) use standing::StandingMove;
pub(crate) use stored::ShockDay;
pub(crate) use stored_prices::StoredPrices;

use super::day_prices::Print;
use super::reporter::Reporter;
use super::settings::Plan;
use super::{Output, log_return};
use crate::detect::shock::{SessionRules, Window};
use crate::market::{HOUR, MINUTE, Nanos, Period, Session, Timestamp};
use bar::{OpenBar, Point, Starts};
use day::OpenDay;
use past::Past;
use report::Occasion;
use stored::{Carried, LastBar, Learnt};

pub(super) const UNBOUNDED: (f64, f64) = (0.0, f64::INFINITY);

/// The most highs and lows that are kept, which holds an instrument's shocks under 16 KiB.
/// Two years of bitcoin, silver and the Canadian dollar never need more than 200.
const MOST_POINTS: usize = 260;

/// A smaller log return says nothing of the price step, since stored closes are rounded by almost as much.
const FINEST_STEP: f64 = 2e-7;

/// `study shocks` leaves out the five-minute moves that end so soon after an opening.
const OPENING: Nanos = 20 * MINUTE;

#[derive(Clone, Debug)]
pub(super) struct Shocks {
    /// The prices between which the open bar cannot give an early shock.
    pub bounds: (f64, f64),
    /// Whether a tick can be a shock before its bar's end. Without the bad-print filter no tick is confirmed, so none can.
    reports_early: bool,
    bar: Option<OpenBar>,
    day: Option<Box<OpenDay>>,
    /// The log return that the open bar had before gaps within it, and the bars that this covers.
    earlier_pieces: Option<(f64, u32)>,
    learnt: Learnt,
    carried: Carried,
    past: Past,
    /// How the last day ended.
    closed: Option<DayMoves>,
    /// The move of a day's window at that day's last price.
    closed_on: Option<StandingMove>,
    /// The ends of the detector's last bars that jumped down, and up.
    last_jumps: [Timestamp; 2],
    /// While a journal is restored: the stored days that it has not reached yet.
    stored: VecDeque<ShockDay>,
    plan: Arc<Plan>,
}

/// Why a bar closes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Closing {
    /// Its end has passed. `is_tested` says that the detector's bar has closed too.
    AtEnd { is_tested: bool },
    /// A gap has ended within it.
    AtGap,
}

impl Shocks {
    pub fn new(plan: Arc<Plan>) -> Self {
        Self {
            bounds: UNBOUNDED,
            reports_early: plan.filters_prints,
            bar: None,
            day: None,
            earlier_pieces: None,
            learnt: Learnt::default(),
            carried: Carried::default(),
            past: Past::default(),
            closed: None,
            closed_on: None,
            last_jumps: [Timestamp::MIN; 2],
            stored: VecDeque::new(),
            plan,
        }
    }

    /// Takes the stored `days`, before the first price. Those that a journal goes through again stand as stored.
    pub fn expect(&mut self, days: &[ShockDay]) {
        self.stored = days.iter().cloned().collect();
    }

    /// Forgets the stored days from `date` on, whose prices are about to change.
    pub fn forget_stored_from(&mut self, date: Date) {
        self.stored.retain(|day| day.date < date);
    }

    /// Scores only points, until it [goes on](Self::go_on_from) from another monitor.
    pub fn pause_early_reports(&mut self) {
        self.reports_early = false;
        self.bounds = UNBOUNDED;
    }

    /// Takes the place of the `live` shocks of the same prices, and remembers what those have reported.
    pub fn go_on_from(&mut self, live: &Self) {
        self.carried.episodes.add_those_of(&live.carried.episodes);
        self.reports_early = live.reports_early;
        if let (Some(_), Some(day)) = (&self.bar, &self.day)
            && self.reports_early
            && day.scale.is_some()
        {
            self.bounds = day.calm.bounds(day.scale);
        }
    }

    pub fn on_jump(&mut self, bar_end: Timestamp, log_return: f64) {
        self.last_jumps[usize::from(log_return > 0.0)] = bar_end;
    }

    pub fn last_reported_at(&self) -> Option<Timestamp> {
        self.carried.episodes.latest_bar_end()
    }

    pub fn has_bar(&self) -> bool {
        self.bar.is_some()
    }

    pub fn bar_end(&self) -> Option<Timestamp> {
        self.bar.as_ref().map(|bar| bar.end)
    }

    pub fn has_bar_before(&self, now: Timestamp) -> bool {
        self.bar.as_ref().is_some_and(|bar| bar.end < now)
    }

    /// Opens the bar of a price at `time`. After a gap, and for the first price of all, it is `resumed`.
    pub fn open_bar(
        &mut self,
        (session, period): (&Session, &Period),
        time: Timestamp,
        resumed: Option<Resumption>,
        reporter: &Reporter,
        out: &mut Vec<Output>,
    ) {
        let length = self.plan.shocks.bar.nanos();
        let number = period.bar_at(time, length);
        let end = period.bar_end(number, length);
        let start = period.bar_end(number - 1, length).max(period.start);
        if self.day.is_none() {
            self.adopt_stored_before(session.date());
        }
        let shut = if resumed.is_some() { self.shut_until(period, start) } else { 0 };
        self.carried.shut += shut;
        if self.day.is_none() {
            self.open_day(session.date(), start);
        }
        let bars_since = |earlier: Timestamp| (end.since(earlier).max(0) + length - 1) / length;
        // A file of closes alone has no price at the bar's start, so the close is the first point after a gap.
        let is_scored =
            self.plan.settings.spacing.is_some() && resumed.is_some_and(|it| it.first.time == end);
        let (from_price, wait, opened) = match (resumed, self.carried.last) {
            (Some(resumed), _) => {
                let first_point = if is_scored { end } else { start };
                let bar =
                    gap::FirstBar { first_point, end, arrival: time, follows_closure: shut > 0 };
                (resumed.first.price, 1, self.resume(resumed, bar, reporter, out))
            }
            (None, Some(last)) => (last.close.price, bars_since(last.end), last.opened),
            (None, None) => return,
        };
        let Some(day) = &mut self.day else { return };
        day.scale = day.standard.scale(&self.learnt);
        let opening = self.plan.shocks.opening(bars_since(opened) as usize);
        let trading_time = end.plus(-self.carried.shut);
        let wait = wait.clamp(1, u32::MAX.into()) as u32;
        self.bar = Some(OpenBar {
            end,
            opened,
            opening,
            from_price,
            wait,
            trading_time,
            is_scored,
            has_exact_bounds: false,
        });
        if self.reports_early && day.scale.is_some() {
            self.bounds = day.calm.bounds(day.scale);
        }
    }

    /// Closes any open bar on the `last` price.
    pub fn close_bar(
        &mut self,
        last: Print,
        closing: Closing,
        reporter: &Reporter,
        out: &mut Vec<Output>,
    ) {
        let (Some(bar), Some(day)) = (self.bar.take(), &self.day) else { return };
        let OpenBar { end, opened, opening, from_price, wait, trading_time, .. } = bar;
        self.bounds = UNBOUNDED;
        let is_cut_short = closing == Closing::AtGap && last.time < end;
        let close = Print { time: if is_cut_short { last.time } else { end }, ..last };
        let (low, high) = day.calm.bounds(day.scale);
        if !bar.is_scored && (last.price <= low || last.price >= high) {
            self.score_close(&bar, close, closing, reporter, out);
        }

        let Some(day) = &mut self.day else { return };
        let own = log_return(from_price, last.price);
        day.note_bar(own);
        if own.abs() >= FINEST_STEP {
            let change = (last.price - from_price).abs();
            self.learnt.price_step =
                Some(self.learnt.price_step.map_or(change, |it| it.min(change)));
        }
        // The pieces of a minute teach as one bar, or a socket that keeps dropping would shrink the scale.
        let (earlier, wait) = self.earlier_pieces.take().unwrap_or((0.0, wait));
        // Bars before the first change of price would make the scale far too small.
        let has_ever_changed =
            self.learnt.price_step.is_some() || self.learnt.means.slow().is_some();
        if closing == Closing::AtGap {
            self.earlier_pieces = Some((earlier + own, wait));
        } else if has_ever_changed {
            self.learnt.means.learn(&day.standard.session, earlier + own, wait, opening.of_bar);
        }
        self.carried.last = Some(LastBar { date: day.date, end, close: last, opened });
        self.push_point(Point { print: close, trading_time, tag: () });
    }

    /// Measures the moves to the `close` of `bar`, reports the rarest if it is news, and notes them all.
    #[inline(never)]
    fn score_close(
        &mut self,
        bar: &OpenBar,
        close: Print,
        closing: Closing,
        reporter: &Reporter,
        out: &mut Vec<Output>,
    ) {
        let Some(day) = &self.day else { return };
        let starts = Starts::of_close(&self.carried, &day.standard, bar, day.night_ended);
        let moves = starts.moves_to(close.price, &day.standard);
        let occasion = Occasion {
            end: bar.end,
            price: close.price,
            tick_time: (close.time < bar.end).then_some(close.time),
            is_early: false,
            is_tested: closing == Closing::AtEnd { is_tested: true },
            across: None,
        };
        self.report(&moves, &occasion, reporter, out);
        if let Some(day) = &mut self.day {
            day.note_moves(&starts, &moves, close, bar.end.since(bar.opened) < OPENING);
            day.renew_calm_range(&starts);
        }
    }

    /// How the open day has gone up to this `price`, or else how the last day went.
    pub fn day_moves(&self, price: f64) -> Option<DayMoves> {
        let Some(day) = &self.day else { return self.closed };
        let of_open_bar = self.bar.as_ref().map_or(0.0, |bar| log_return(bar.from_price, price));
        Some(day.so_far(&self.past, of_open_bar))
    }

    /// The thresholds of the open day, or else those that the next day will have.
    pub fn thresholds(&self) -> Thresholds {
        let price = self.carried.last.map(|last| last.close.price);
        match (&self.day, self.carried.last) {
            (Some(day), _) => self.past.thresholds(&day.standard, &self.learnt, price),
            (None, Some(last)) => {
                let standard = self.past.standard(self.session_rules(last.date), &self.learnt);
                self.past.thresholds(&standard, &self.learnt, price)
            }
            (None, None) => Thresholds::default(),
        }
    }

    pub fn close_day(&mut self) -> DayShocks {
        self.closed = self.carried.last.and_then(|last| self.day_moves(last.close.price));
        let standing = self.carried.last.map(|last| self.standing_moves(last.close.price));
        self.closed_on = standing.and_then(|moves| moves[Window::Day as usize]);
        let (Some(day), Some(last)) = (self.day.take(), self.carried.last) else {
            return DayShocks::default();
        };
        let date = day.date;
        let ended = last.end.plus(-self.carried.shut);
        let mut closed = day.close(&self.past, &self.learnt, self.plan.shocks.bar, ended);
        if let Some(points) = self.carried.points.high_and_low() {
            let oldest = points[0].print.time.min(points[1].print.time);
            self.carried.episodes.forget_past(oldest, last.end);
        }

        // A stored day is void if its prices have gone on since it was stored.
        let stored = self.stored.pop_front_if(|stored| stored.date == date);
        match stored.filter(|stored| stored.close().is_none_or(|close| close == last.close)) {
            Some(stored) => {
                self.adopt(&stored);
                closed.record = Some(stored);
            }
            None => {
                if let Some(own) = &mut closed.record {
                    self.adopt(own);
                    own.carried = Some(Box::new(self.carried.clone()));
                }
            }
        }
        closed
    }

    fn session_rules(&self, date: Date) -> SessionRules {
        SessionRules::new(self.plan.shocks.bar, &self.plan.settings.calendar, date)
    }

    fn adopt_stored_before(&mut self, date: Date) {
        while let Some(earlier) = self.stored.pop_front_if(|stored| stored.date < date) {
            self.adopt(&earlier);
        }
        self.stored.shrink_to_fit();
    }

    /// Opens the day whose first bar begins at `start`.
    fn open_day(&mut self, date: Date, start: Timestamp) {
        let previous_close = self.carried.points.latest().copied();
        self.day = Some(Box::new(OpenDay::new(
            date,
            self.session_rules(date),
            &self.past,
            &self.learnt,
            self.plan.settings.shock_days,
            start.plus(-self.carried.shut),
            previous_close,
        )));
    }

    /// Goes on from the end of `day`, which may have been on other bars.
    fn adopt(&mut self, day: &ShockDay) {
        let bar = self.plan.shocks.bar;
        self.past.push(day, bar);
        self.learnt = day.learnt;
        if day.bar != bar {
            let ratio = f64::from(bar.seconds()) / f64::from(day.bar.seconds());
            self.learnt.means = day.learnt.means.for_longer_bars(ratio);
        }
        if let Some(carried) = &day.carried {
            self.carried.clone_from(carried);
        }
    }

    /// Adds the latest point, and forgets those that no window holds any more.
    #[inline]
    fn push_point(&mut self, point: Point) {
        let Some(day) = &mut self.day else { return };
        day.add_point(point);
        let longest = day.standard.session.longest_window();
        self.carried.points.forget_before(point.trading_time.plus(-longest));
        self.carried.points.push(point);
        self.carried.points.limit_to(MOST_POINTS, point.trading_time.plus(-HOUR));
    }
}

#[cfg(test)]
mod tests;
