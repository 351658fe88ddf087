//! The open bar, and the three moves that a price in it would complete.

use super::past::Standard;
use super::stored::Carried;
use crate::detect::shock::{Opening, Window, WindowRules};
use crate::market::{Nanos, Timestamp};
use crate::monitor::day_prices::Print;
use crate::monitor::extremes::Extreme;
use crate::monitor::log_return;

/// A bar's close, or the first price after a gap.
pub(super) type Point = Extreme<()>;

#[derive(Clone, Copy, Debug)]
pub(super) struct OpenBar {
    pub end: Timestamp,
    /// The end of the first bar after the latest opening.
    pub opened: Timestamp,
    pub opening: Opening,
    /// The price that the bar's return is taken from, and the bars that this return covers.
    pub from_price: f64,
    pub wait: u32,
    /// The trading time of its end.
    pub trading_time: Timestamp,
    /// Whether its only price has been scored already, as the first after a gap.
    pub is_scored: bool,
    /// Whether the bounds of an early shock have been worked out for it.
    pub has_exact_bounds: bool,
}

/// The points from which each window's move to one later point can start.
#[derive(Clone, Copy, Debug)]
pub(super) struct Starts {
    /// The highest and the lowest point of each window, or `None` for a window that is empty or left out.
    pub high_and_low: [Option<[Point; 2]>; 3],
    /// The trading time of the later point.
    pub trading_time: Timestamp,
    /// The opening factor of the shortest window.
    pub opening: f64,
}

/// One window's move to a price.
#[derive(Clone, Copy, Debug)]
pub(super) struct WindowMove {
    pub window: Window,
    pub from: Print,
    pub log_return: f64,
    /// The unsigned log return, less what an opening or a long gap explains.
    pub size: f64,
    /// The trading time that it took.
    pub length: Nanos,
}

impl Starts {
    /// For the close of `bar`. Points from before `night_ended` are only in the window of a day.
    pub fn of_close(
        carried: &Carried,
        standard: &Standard,
        bar: &OpenBar,
        night_ended: Timestamp,
    ) -> Self {
        Self::at(carried, standard, (bar.trading_time, bar.opening), night_ended)
    }

    /// The same for a point of this trading time and these opening factors.
    pub fn at(
        carried: &Carried,
        standard: &Standard,
        (trading_time, opening): (Timestamp, Opening),
        night_ended: Timestamp,
    ) -> Self {
        let mut high_and_low = [None; 3];
        for rules in standard.session.windows.iter().flatten() {
            let start = trading_time.plus(-rules.length);
            let earliest = if rules.window == Window::Day { Timestamp::MIN } else { night_ended };
            let is_too_old =
                |point: &Point| (point.trading_time < start) | (point.print.time < earliest);
            let found = carried.points.high_and_low_without(is_too_old);
            high_and_low[rules.window as usize] = found.map(|[high, low]| [*high, *low]);
        }
        Self { high_and_low, trading_time, opening: opening.of_five_minutes }
    }

    /// For the first point after a gap, which is compared only with the point `before` it.
    pub fn of_gap(
        before: Point,
        trading_time: Timestamp,
        opening: Opening,
        is_seen_by: impl Fn(Window) -> bool,
    ) -> Self {
        Self {
            high_and_low: Window::ALL.map(|window| is_seen_by(window).then_some([before; 2])),
            trading_time,
            opening: opening.of_five_minutes,
        }
    }

    /// Each window's move to `price`.
    pub fn moves_to(&self, price: f64, standard: &Standard) -> [Option<WindowMove>; 3] {
        let mut moves = [None; 3];
        for rules in standard.session.windows.iter().flatten() {
            let points = &self.high_and_low[rules.window as usize];
            moves[rules.window as usize] =
                points.as_ref().map(|it| self.move_from(it, rules, price));
        }
        moves
    }

    /// The move to `price` from the high or the low, whichever is farther.
    #[inline]
    pub fn move_from(
        &self,
        high_and_low: &[Point; 2],
        rules: &WindowRules,
        price: f64,
    ) -> WindowMove {
        // The rise is at least as large as the fall if the price is at or above their geometric mean.
        let is_rise = price * price >= high_and_low[0].print.price * high_and_low[1].print.price;
        let start = &high_and_low[usize::from(is_rise)];
        let log_return = log_return(start.print.price, price);
        let size = log_return.abs() / self.allowance(rules.window, rules.length, start);
        let length = self.trading_time.since(start.trading_time);
        WindowMove { window: rules.window, from: start.print, log_return, size, length }
    }

    /// How many times larger than usual a move from `start` is expected to be: just after an opening,
    /// or because it took longer than its window's `length`.
    #[inline]
    pub fn allowance(&self, window: Window, length: Nanos, start: &Point) -> f64 {
        let opening = if window == Window::FiveMinutes { self.opening } else { 1.0 };
        let taken = self.trading_time.since(start.trading_time);
        if taken > length { opening * (taken as f64 / length as f64).sqrt() } else { opening }
    }
}
