//! The open day: its standard, its highest figures so far, and what it leaves when it closes.

use jiff::civil::Date;

use super::bar::{Point, Starts, WindowMove};
use super::calm::CalmRange;
use super::past::{Past, Standard, Threshold};
use super::stored::{Learnt, ShockDay};
use crate::detect::shock::{LEAST_MOVE, SessionRules, Window, WindowDay};
use crate::estimate::most;
use crate::event::{LargestMove, Shock};
use crate::market::{BarLength, MINUTE, Timestamp};
use crate::monitor::day_prices::Print;

/// A shock comes before its bar's end only if it is this many times rarer than the least that is reported.
pub(super) const EARLY: f64 = 3.0;

/// On an instrument's first session the scale changes with each bar. A calm range outlasts a fall to this share of it.
const SCALE_MARGIN: f64 = 0.9;

#[derive(Clone, Debug)]
pub(super) struct OpenDay {
    pub date: Date,
    pub standard: Standard,
    /// What each window's move takes to be reported at a point, and before its bar's end.
    pub at_point: [Threshold; 3],
    pub early: [Threshold; 3],
    /// The time of its first point, if a night has emptied the shorter windows before that.
    pub night_ended: Timestamp,
    /// The trading time at which its first bar started.
    started: Timestamp,
    /// The highest and the lowest of its own points and the close before them.
    own_extremes: Option<[Point; 2]>,
    pub calm: CalmRange,
    learnt_before: Learnt,
    starts_anew: bool,
    activity: Activity,
    /// The scale of its latest bar.
    pub scale: Option<f64>,
    windows: [WindowFigures; 3],
    /// The log return of its points, with the gaps before them.
    pub change: f64,
    largest: Option<LargestOfDay>,
    shocks: u32,
    rarest: Option<Box<Shock>>,
    /// The moves to the latest point, for the test against the method's vectors.
    #[cfg(test)]
    pub latest_moves: [Option<WindowMove>; 3],
}

/// How much a day's price has changed.
#[derive(Clone, Copy, Debug, Default)]
struct Activity {
    bars: u32,
    changes: u32,
    /// The sum of the bars' unsigned log returns.
    distance: f64,
}

#[derive(Clone, Copy, Debug, Default)]
struct WindowFigures {
    peak: f64,
    size: f64,
    largest: f64,
    /// The largest move that `study shocks` asks about.
    studied: Option<LargestMove>,
}

/// The largest move of a day, with the scale that it is rated by.
#[derive(Clone, Copy, Debug)]
struct LargestOfDay {
    found: WindowMove,
    scale: Option<f64>,
    ended: Timestamp,
}

/// How a day has gone so far.
#[derive(Clone, Copy, Debug)]
pub(crate) struct DayMoves {
    pub date: Date,
    /// The log return since the close before it, or since its first price. A roll is no part of it.
    pub change: f64,
    /// The log return of its rarest shock, or without one of its largest move.
    pub largest: Option<f64>,
    pub once_in_days: Option<f64>,
    pub days_seen: usize,
}

/// What a closed day had.
#[derive(Clone, Debug, Default)]
pub(in crate::monitor) struct DayShocks {
    pub count: u32,
    pub rarest: Option<Box<Shock>>,
    pub largest_move: Option<f64>,
    pub once_in_days: Option<f64>,
    pub largest_by_window: [Option<LargestMove>; 3],
    pub record: Option<ShockDay>,
}

fn prices([high, low]: [Point; 2]) -> [f64; 2] {
    [high.print.price, low.print.price]
}

impl Activity {
    /// Whether the price never changed, or as good as never for an instrument whose bars are usually
    /// of the size `usual`. Weeks of such days would shrink the scale until noise paged.
    fn is_frozen(self, usual: Option<f64>) -> bool {
        let is_all_but_frozen = |usual: f64| {
            100 * u64::from(self.changes) < u64::from(self.bars)
                && self.distance < 0.1 * usual * f64::from(self.bars)
        };
        self.changes == 0 || usual.is_some_and(is_all_but_frozen)
    }
}

impl OpenDay {
    pub fn new(
        date: Date,
        session: SessionRules,
        past: &Past,
        learnt: &Learnt,
        shock_days: f64,
        started: Timestamp,
        previous_close: Option<Point>,
    ) -> Self {
        let standard = past.standard(session, learnt);
        let thresholds = |days: f64| {
            standard
                .windows
                .map(|it| it.map_or(Threshold::UNREACHABLE, |it| past.threshold(&it, days)))
        };
        Self {
            date,
            standard,
            at_point: thresholds(shock_days),
            early: thresholds(EARLY * shock_days),
            night_ended: Timestamp::MIN,
            started,
            own_extremes: previous_close.map(|close| [close; 2]),
            calm: CalmRange::EMPTY,
            learnt_before: *learnt,
            starts_anew: false,
            activity: Activity::default(),
            scale: standard.scale(learnt),
            windows: Default::default(),
            change: 0.0,
            largest: None,
            shocks: 0,
            rarest: None,
            #[cfg(test)]
            latest_moves: [None; 3],
        }
    }

    /// Goes on with the standard of a `past` that has started anew, and keeps what the day has had.
    pub fn start_anew(&mut self, past: &Past, shock_days: f64) {
        let session = self.standard.session;
        let nothing = Learnt::default();
        let fresh = Self::new(self.date, session, past, &nothing, shock_days, self.started, None);
        self.standard = fresh.standard;
        self.at_point = fresh.at_point;
        self.early = fresh.early;
        self.scale = None;
        self.learnt_before = nothing;
        self.starts_anew = true;
        self.own_extremes = None;
    }

    /// Takes the `moves` to a `point` into the day's highest figures. `is_opening` says that the point
    /// is in the first minutes after an opening.
    pub fn note_moves(
        &mut self,
        starts: &Starts,
        moves: &[Option<WindowMove>; 3],
        point: Print,
        is_opening: bool,
    ) {
        #[cfg(test)]
        self.latest_moves.clone_from(moves);
        for found in moves.iter().flatten() {
            let Some(window) = &self.standard.windows[found.window as usize] else { continue };
            let figures = &mut self.windows[found.window as usize];
            if let Some(scale) = self.scale {
                figures.peak = most(figures.peak, window.score(found.size, scale));
            }
            figures.size = most(figures.size, found.size);
            figures.largest = most(figures.largest, found.log_return.abs());

            // Where little trades, the point before may be hours old, and the move is then none of five minutes.
            let is_studied = found.length <= 2 * window.rules.length
                && !(is_opening && found.window == Window::FiveMinutes);
            let is_larger = |it: LargestMove| found.log_return.abs() > it.log_return.abs();
            if is_studied && figures.studied.is_none_or(is_larger) {
                let (from, log_return) = (found.from.time, found.log_return);
                figures.studied = Some(LargestMove { from, to: point.time, log_return });
            }
        }
        let day_rules = self.standard.session.windows[Window::Day as usize];
        if let Some((extremes, rules)) = self.own_extremes.zip(day_rules) {
            self.note_own_move(&starts.move_from(&extremes, &rules, point.price), point.time);
        }
    }

    /// Works out the calm range from the `starts` of the close that was noted last.
    pub fn renew_calm_range(&mut self, starts: &Starts) {
        let is_settled = self.standard.slow_at_start.is_some();
        let margin = if is_settled { 1.0 } else { SCALE_MARGIN };
        let least_scale = self.scale.map_or(f64::INFINITY, |scale| margin * scale);
        let mut calm = CalmRange::for_scales_from(least_scale);
        for window in self.standard.windows.iter().flatten() {
            let index = window.rules.window as usize;
            let figures = &self.windows[index];
            let mut size = figures.size.min(figures.studied.map_or(0.0, |it| it.log_return.abs()));
            if self.scale.is_some() {
                let of_peak = figures.peak * least_scale * window.rules.root_of_bars;
                size = size.min(of_peak).min(self.at_point[index].size(least_scale));
            }
            let [high, low] = starts.high_and_low[index].map_or([f64::INFINITY, 0.0], prices);
            calm.add_window(high, low, size);
        }
        let [high, low] = self.own_extremes.map_or([f64::INFINITY, 0.0], prices);
        calm.add_window(high, low, self.largest.map_or(0.0, |it| it.found.log_return.abs()));
        self.calm = calm;
    }

    /// Takes the log return of a bar that has closed.
    #[inline]
    pub fn note_bar(&mut self, log_return: f64) {
        self.change += log_return;
        self.activity.bars += 1;
        self.activity.changes += u32::from(log_return.abs() >= super::FINEST_STEP);
        self.activity.distance += log_return.abs();
    }

    /// Takes a point from which later moves can start.
    #[inline]
    pub fn add_point(&mut self, point: Point) {
        self.calm.add_point(point.print.price);
        let [high, low] = self.own_extremes.get_or_insert([point; 2]);
        if point.print.price >= high.print.price {
            *high = point;
        }
        if point.print.price <= low.print.price {
            *low = point;
        }
    }

    /// Multiplies its points so far by `factor`, as is done to those of the windows.
    pub fn rescale(&mut self, factor: f64) {
        for point in self.own_extremes.iter_mut().flatten() {
            point.print.price *= factor;
        }
    }

    /// Takes a move that belongs to this day. Of equal moves the first stays.
    #[inline]
    pub fn note_own_move(&mut self, found: &WindowMove, ended: Timestamp) {
        if self.largest.is_none_or(|it| found.log_return.abs() > it.found.log_return.abs()) {
            self.largest = Some(LargestOfDay { found: *found, scale: self.scale, ended });
        }
    }

    pub fn note_shock(&mut self, shock: &Shock) {
        self.shocks += 1;
        if self.rarest.as_ref().is_none_or(|rarest| shock.once_in_days > rarest.once_in_days) {
            self.rarest = Some(Box::new(shock.clone()));
        }
    }

    /// Whether the window of `found` has had a larger move today.
    pub fn has_had_more_than(&self, found: &WindowMove) -> bool {
        self.windows[found.window as usize].largest > found.log_return.abs()
    }

    /// The day up to now, when its open bar has the log return `of_open_bar`.
    pub fn so_far(&self, past: &Past, of_open_bar: f64) -> DayMoves {
        let largest = self.largest.map(|largest| largest.found.log_return);
        let is_rated = largest.is_some_and(|largest| largest.abs() >= LEAST_MOVE);
        let levels = self.standard.windows.iter().flatten().map(|window| window.level);
        let mut moves = DayMoves {
            date: self.date,
            change: self.change + of_open_bar,
            largest,
            once_in_days: if is_rated { self.rarity_of_largest(past) } else { None },
            days_seen: levels.map(|level| level.days).max().unwrap_or(0),
        };
        if let Some(shock) = &self.rarest {
            moves.largest = Some(shock.log_return);
            moves.once_in_days = Some(shock.once_in_days);
        }
        moves
    }

    /// The rarity of the largest move, or that of the day's rarest shock if this is a part of it and is rarer.
    fn rarity_of_largest(&self, past: &Past) -> Option<f64> {
        let LargestOfDay { found, scale, ended } = self.largest.filter(|it| it.found.size > 0.0)?;
        let window = self.standard.windows[found.window as usize]?;
        let is_part = |shock: &&Shock| {
            shock.is_rise() == (found.log_return > 0.0)
                && (found.from.time..=ended).contains(&shock.from.instant())
        };
        let of_shock = self.rarest.as_deref().filter(is_part).map_or(0.0, |it| it.once_in_days);
        Some(past.once_in_days(&window, found.size, scale?).max(of_shock))
    }

    /// Closes the day at the trading time `ended`. Its record has nothing carried yet.
    pub fn close(
        self,
        past: &Past,
        learnt: &Learnt,
        bar: BarLength,
        ended: Timestamp,
    ) -> DayShocks {
        let span_minutes = u16::try_from(ended.since(self.started) / MINUTE).unwrap_or(u16::MAX);
        let teaches = !self.activity.is_frozen(self.standard.slow_at_start);
        let counts = teaches && past.would_count(span_minutes, &self.standard.session);
        let narrow = |figure: f64| figure.min(f32::MAX.into()) as f32;
        let record = ShockDay {
            date: self.date,
            bar,
            span_minutes: if teaches { span_minutes } else { 0 },
            starts_anew: self.starts_anew,
            slow_at_start: if teaches { self.standard.slow_at_start } else { None },
            windows: self.windows.map(|figures| WindowDay {
                peak: if counts { narrow(figures.peak) } else { 0.0 },
                size: narrow(figures.size),
                largest: narrow(figures.largest),
            }),
            learnt: if teaches { *learnt } else { self.learnt_before },
            carried: None,
        };
        DayShocks {
            count: self.shocks,
            largest_move: self.largest.map(|largest| largest.found.log_return),
            once_in_days: self.rarity_of_largest(past),
            largest_by_window: self.windows.map(|figures| figures.studied),
            rarest: self.rarest,
            record: Some(record),
        }
    }
}
