//! The move that each window has at the last price, whether or not it has been reported.

use super::Shocks;
use super::bar::Starts;
use crate::detect::shock::Window;

/// One window's move to the last price.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StandingMove {
    pub log_return: f64,
    /// `None` before the instrument has a scale, and 0 for a move that is too small to be a shock.
    pub once_in_days: Option<f64>,
}

impl Shocks {
    /// Each window's move to the last `price`. Between two sessions, only that of the day still stands.
    pub fn standing_moves(&self, price: f64) -> [Option<StandingMove>; 3] {
        let Some(day) = &self.day else {
            return Window::ALL.map(|window| self.closed_on.filter(|_| window == Window::Day));
        };
        let (trading_time, opening) = match (&self.bar, self.carried.last) {
            (Some(bar), _) => (bar.trading_time, bar.opening),
            (None, Some(last)) => {
                let age = last.end.since(last.opened) / self.plan.shocks.bar.nanos();
                (last.end.plus(-self.carried.shut), self.plan.shocks.opening(age as usize))
            }
            (None, None) => return [None; 3],
        };
        let starts =
            Starts::at(&self.carried, &day.standard, (trading_time, opening), day.night_ended);
        starts.moves_to(price, &day.standard).map(|found| {
            let found = found?;
            let standard = day.standard.windows[found.window as usize]?;
            let rarity = |scale| match self.is_large(&found, price) {
                true => self.past.once_in_days(&standard, found.size, scale),
                false => 0.0,
            };
            Some(StandingMove { log_return: found.log_return, once_in_days: day.scale.map(rarity) })
        })
    }
}
