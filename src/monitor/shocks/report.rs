//! Decides whether a price's moves are an event, at a point or early on a tick, and writes that event.

use super::bar::{Starts, WindowMove};
use super::calm::{MARGIN, ratio_short_of};
use super::day::EARLY;
use super::past::WindowStandard;
use super::{Shocks, UNBOUNDED};
use crate::detect::shock::{LEAST_MOVE, LEAST_STEPS, Window};
use crate::estimate::{least, most};
use crate::event::{Event, Extent, GapCause, Shock, Steps, WholeMove};
use crate::market::Timestamp;
use crate::monitor::Output;
use crate::monitor::day_prices::Print;
use crate::monitor::reporter::Reporter;

/// The price that is being judged, and when.
pub(super) struct Occasion {
    /// The end of its bar.
    pub end: Timestamp,
    pub price: f64,
    /// The time of its tick, if that is known before the bar's end.
    pub tick_time: Option<Timestamp>,
    /// Whether it is a tick within a bar, and so no point.
    pub is_early: bool,
    /// Whether the detector has tested all bars of its moves.
    pub is_tested: bool,
    pub across: Option<GapCause>,
}

/// The rarest of a price's moves.
struct Rated {
    found: WindowMove,
    /// The largest move in the same direction.
    whole: WindowMove,
    standard: WindowStandard,
    scale: f64,
    once_in_days: f64,
}

impl Shocks {
    /// Reports the open bar if the `last` tick makes it rare enough already, and says whether it did.
    pub fn consider_early(
        &mut self,
        last: Print,
        reporter: &Reporter,
        out: &mut Vec<Output>,
    ) -> bool {
        let (Some(bar), Some(day)) = (&self.bar, &self.day) else { return false };
        let has_exact_bounds = bar.has_exact_bounds;
        let starts = Starts::of_close(&self.carried, &day.standard, bar, day.night_ended);
        let moves = starts.moves_to(last.price, &day.standard);
        let occasion = Occasion {
            end: bar.end,
            price: last.price,
            tick_time: Some(last.time),
            is_early: true,
            is_tested: false,
            across: None,
        };
        let is_reported = self.report(&moves, &occasion, reporter, out);
        if is_reported || !has_exact_bounds {
            self.set_exact_bounds(&starts);
        }
        is_reported
    }

    /// Widens the bounds of the open bar, from its calm range to all the prices at which no tick can be an early shock.
    fn set_exact_bounds(&mut self, starts: &Starts) {
        self.bounds = UNBOUNDED;
        let (Some(bar), Some(day)) = (&mut self.bar, &self.day) else { return };
        bar.has_exact_bounds = true;
        let Some(scale) = day.scale else { return };
        let all_points = || starts.high_and_low.iter().flatten();
        let highest = all_points().map(|[high, _]| high.print.price).fold(0.0, most);
        let lowest = all_points().map(|[_, low]| low.print.price).fold(f64::INFINITY, least);
        for (window, points) in day.standard.windows.iter().zip(&starts.high_and_low) {
            let (Some(window), Some([high, low])) = (window, points) else { continue };
            let early = day.early[window.rules.window as usize].size(scale);
            for (is_rise, start, farthest) in [(false, high, highest), (true, low, lowest)] {
                let allowance = starts.allowance(window.rules.window, window.rules.length, start);
                let reached = |size: f64| {
                    price_short_of(start.print.price, most(size * allowance, LEAST_MOVE), is_rise)
                };
                let [nearer, farther] = if is_rise { [least, most] } else { [most, least] };
                let mut bound = reached(early);
                let extent = Extent { is_rise, from: start.print.time, time: bar.end };
                if let Some(hurdle) = self.carried.episodes.hurdle(extent, Steps::OF_SINKS) {
                    let rarer =
                        reached(self.past.threshold(window, hurdle.once_in_days).size(scale));
                    let larger = price_short_of(farthest, hurdle.whole, is_rise);
                    bound = farther(bound, nearer(rarer, larger));
                }
                let side = if is_rise { &mut self.bounds.1 } else { &mut self.bounds.0 };
                *side = nearer(*side, bound);
            }
        }
    }

    /// Reports the rarest of `moves` if it is news, and says whether it did.
    #[inline]
    pub(super) fn report(
        &mut self,
        moves: &[Option<WindowMove>; 3],
        occasion: &Occasion,
        reporter: &Reporter,
        out: &mut Vec<Output>,
    ) -> bool {
        let Some(day) = &self.day else { return false };
        let Some(scale) = day.scale else { return false };
        let thresholds = if occasion.is_early { &day.early } else { &day.at_point };
        let may_be_rare = |found: &WindowMove| {
            found.size >= MARGIN * thresholds[found.window as usize].size(scale)
        };
        moves.iter().flatten().any(may_be_rare)
            && self.report_if_news(moves, occasion, reporter, out)
    }

    #[inline(never)]
    fn report_if_news(
        &mut self,
        moves: &[Option<WindowMove>; 3],
        occasion: &Occasion,
        reporter: &Reporter,
        out: &mut Vec<Output>,
    ) -> bool {
        let Some(rated) = self.rarest(moves, occasion) else { return false };
        let is_rise = rated.found.log_return > 0.0;
        let extent = Extent { is_rise, from: rated.found.from.time, time: occasion.end };
        let steps = if occasion.is_early { Steps::OF_SINKS } else { Steps::OF_EVENTS };
        let hurdle = self.carried.episodes.hurdle(extent, steps);
        let is_news =
            hurdle.is_none_or(|it| it.is_cleared_by(rated.whole.log_return, rated.once_in_days));
        if is_news {
            self.emit(&rated, occasion, None, reporter, out);
        }
        is_news
    }

    /// Reports the move across a gap that may be a split of this `ratio`, whatever was reported before.
    pub(super) fn report_split(
        &mut self,
        moves: &[Option<WindowMove>; 3],
        occasion: &Occasion,
        ratio: String,
        reporter: &Reporter,
        out: &mut Vec<Output>,
    ) {
        if let Some(rated) = self.rarest(moves, occasion) {
            self.emit(&rated, occasion, Some(ratio), reporter, out);
        }
    }

    /// Whether a move to `price` has the basis points and the price steps that a shock takes.
    pub(super) fn is_large(&self, found: &WindowMove, price: f64) -> bool {
        let least_change = LEAST_STEPS * self.learnt.price_step.unwrap_or(0.0);
        found.log_return.abs() >= LEAST_MOVE && (price - found.from.price).abs() >= least_change
    }

    /// The rarest of `moves`, if it is large and rare enough to be reported.
    fn rarest(&self, moves: &[Option<WindowMove>; 3], occasion: &Occasion) -> Option<Rated> {
        let day = self.day.as_ref()?;
        let scale = day.scale?;
        let is_large = |found: &&WindowMove| self.is_large(found, occasion.price);
        let rate = |found: &WindowMove| {
            let standard = day.standard.windows[found.window as usize]?;
            let once_in_days = self.past.once_in_days(&standard, found.size, scale);
            Some(Rated { found: *found, whole: *found, standard, scale, once_in_days })
        };
        // Of equals the first stays, which is the shortest window.
        let rated = moves.iter().flatten().filter(is_large).filter_map(rate);
        let mut rarest =
            rated.reduce(|a, b| if b.once_in_days > a.once_in_days { b } else { a })?;
        for other in moves.iter().flatten() {
            let is_same_way = other.log_return * rarest.found.log_return > 0.0;
            if is_same_way && other.log_return.abs() > rarest.whole.log_return.abs() {
                rarest.whole = *other;
            }
        }
        let shock_days = self.plan.settings.shock_days;
        let least_days = if occasion.is_early { EARLY * shock_days } else { shock_days };
        (rarest.once_in_days >= least_days).then_some(rarest)
    }

    #[cold]
    fn emit(
        &mut self,
        rated: &Rated,
        occasion: &Occasion,
        possible_split: Option<String>,
        reporter: &Reporter,
        out: &mut Vec<Output>,
    ) {
        let Some(day) = &mut self.day else { return };
        let Rated { found, whole, standard, .. } = rated;
        let known_at = occasion.tick_time.unwrap_or(occasion.end);
        let after = |length| {
            reporter.local(self.plan.settings.calendar.after_trading_time(known_at, length))
        };
        let day_until = after(day.standard.session.length);
        let is_rise = found.log_return > 0.0;
        let has_jumped =
            occasion.across.is_none() && self.last_jumps[usize::from(is_rise)] > found.from.time;
        let largest_since = if day.has_had_more_than(found) {
            Some(day.date)
        } else {
            self.past.last_date_with(found.window, found.log_return)
        };
        let mut shock = Box::new(Shock {
            id: String::new(),
            symbol: reporter.symbol.clone(),
            time: reporter.local(occasion.end),
            window: Some(found.window),
            from: reporter.local(found.from.time),
            log_return: found.log_return,
            price_before: found.from.price,
            price_after: occasion.price,
            whole: Some(WholeMove {
                window: whole.window,
                from: reporter.local(whole.from.time),
                price_before: whole.from.price,
                log_return: whole.log_return,
            }),
            across: occasion.across,
            score: standard.score(found.size, rated.scale),
            once_in_days: rated.once_in_days,
            days_seen: standard.level.days,
            largest_since,
            episode: String::new(),
            escalates: false,
            tick_time: occasion.tick_time.map(|time| reporter.local(time)),
            open_until: Some(match found.window {
                Window::Day => day_until,
                _ => after(standard.rules.length),
            }),
            day_until: Some(day_until),
            jump: (has_jumped || occasion.is_tested).then_some(has_jumped),
            possible_split,
            adjusted: Some(whole.from.time) <= self.carried.adjusted_until,
            release: None,
            releases: Vec::new(),
            late: false,
            pnl: Vec::new(),
            after_mute: None,
            days_before: 0.0,
        });
        self.carried.episodes.enter(&mut shock);
        day.note_own_move(found, known_at);
        day.note_shock(&shock);
        out.push(Output::Event(Event::Shock(shock)));
    }
}

/// A price that is just short of a move of `log_size` from `start`.
#[inline]
fn price_short_of(start: f64, log_size: f64, is_rise: bool) -> f64 {
    let ratio = ratio_short_of(log_size);
    if is_rise { start * ratio } else { start / ratio }
}
