//! Scores each minute's move against the instrument's past, and reports the rare ones.

use std::collections::VecDeque;
use std::hint::select_unpredictable;
use std::sync::Arc;

use jiff::civil::Date;

use super::day_prices::Print;
use super::reporter::Reporter;
use super::settings::Plan;
use super::shock_past::{Carried, DayPeaks, Episode, LastBar, RunBar, ShockDay};
use super::{Output, log_return};
use crate::detect::shock::{self, LEAST_MOVE, LONGEST_RUN, Level};
use crate::estimate::{least, most};
use crate::event::{self, EPISODE, Event, GapCause, Shock};
use crate::market::{Period, Session, Timestamp};

pub(super) const UNBOUNDED: (f64, f64) = (0.0, f64::INFINITY);

/// How much rarer than the least a shock must be to come before its bar closes.
const EARLY: f64 = 3.0;
/// How much rarer than its episode's last report it must be: at the close, and before that.
const ESCALATION: f64 = 2.0;
const EARLY_ESCALATION: f64 = 10.0;

#[derive(Debug)]
pub(super) struct Shocks {
    /// The prices between which the open bar cannot give an early shock.
    pub bounds: (f64, f64),
    bar: Option<OpenBar>,
    day: Option<OpenDay>,
    carried: Carried,
    days: DayPeaks,
    /// How the last day ended.
    closed: Option<DayMoves>,
    /// The end of the detector's last bar that was a jump.
    last_jump: Timestamp,
    /// While a journal is restored: the stored days that it has not reached yet.
    stored: VecDeque<ShockDay>,
    plan: Arc<Plan>,
}

#[derive(Debug)]
struct OpenBar {
    end: Timestamp,
    opened: Timestamp,
    opening: f64,
    /// Its return is 0 until it closes.
    own: RunBar,
    gap: Option<Move>,
}

#[derive(Debug)]
struct OpenDay {
    date: Date,
    level: Level,
    /// The least scores that can be reported: at a bar's close, and before it.
    least_scores: [f64; 2],
    first_end: Timestamp,
    peak: f64,
    /// The log return of its closed bars, with the gaps before them.
    change: f64,
    largest: Option<Move>,
    shocks: u32,
    rarest: Option<Box<Shock>>,
}

#[derive(Clone, Copy, Debug)]
struct Move {
    from: Print,
    to: f64,
    log_return: f64,
    /// 0 while there is no usual size.
    score: f64,
    across: Option<GapCause>,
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
#[derive(Debug, Default)]
pub(super) struct DayShocks {
    pub count: u32,
    pub rarest: Option<Box<Shock>>,
    pub largest_move: Option<f64>,
    pub once_in_days: Option<f64>,
    pub record: Option<ShockDay>,
}

impl Shocks {
    pub fn new(plan: Arc<Plan>) -> Self {
        let (carried, days, stored) = Default::default();
        Self {
            bounds: UNBOUNDED,
            bar: None,
            day: None,
            carried,
            days,
            closed: None,
            last_jump: Timestamp::MIN,
            stored,
            plan,
        }
    }

    /// Takes the stored `days`, before the first price. Those that a journal goes through again stand as stored.
    pub fn expect(&mut self, days: &[ShockDay]) {
        self.stored = days.iter().cloned().collect();
    }

    pub fn on_jump(&mut self, bar_end: Timestamp) {
        self.last_jump = bar_end;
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

    /// Opens the bar of a price at `time`. After a gap, `resumed` has the first price and the cause.
    pub fn open_bar(
        &mut self,
        session: &Session,
        period: &Period,
        time: Timestamp,
        resumed: Option<(Print, Option<GapCause>)>,
    ) {
        let (date, length) = (session.date(), self.plan.shocks.bar.nanos());
        let end = period.bar_end(period.bar_at(time, length), length);
        if self.day.is_none() {
            self.open_day(date, end);
        }
        let (rules, usual) = (&self.plan.shocks, self.carried.sizes.usual());
        let bars_since = |earlier: Timestamp| (end.since(earlier).max(0) + length - 1) / length;
        let (from, wait, opened, gap) = match (self.carried.last, resumed) {
            (Some(last), None) => {
                (Print { time: last.end, ..last.close }, bars_since(last.end), last.opened, None)
            }
            (Some(last), Some((first, cause))) => {
                let cause = cause.unwrap_or_else(|| self.cause_since(&last, date, first.time));
                let goes_on =
                    matches!(cause, GapCause::Outage | GapCause::Restart | GapCause::Roll);
                let is_data = cause != GapCause::Roll
                    && !self.plan.settings.calendar.trades_between(last.date, date);
                let log_return = log_return(last.close.price, first.price);
                let bars = time.since(last.close.time) as f64 / length as f64;
                // The move into a segment is the first of its opening.
                let is_opening = cause == GapCause::Break && period.segment.is_some();
                let stretch =
                    rules.gap_stretch(bars).max(if is_opening { rules.opening(0) } else { 0.0 });
                let score = usual.map_or(0.0, |usual| log_return.abs() / (usual * stretch));
                let gap = Move {
                    from: last.close,
                    to: first.price,
                    log_return,
                    score,
                    across: Some(cause),
                };
                (first, 1, if goes_on { last.opened } else { end }, is_data.then_some(gap))
            }
            (None, Some((first, _))) => (first, 1, end, None),
            (None, None) => return,
        };
        if resumed.is_some() {
            self.carried.run.clear();
        }
        let (opening, wait) =
            (rules.opening(bars_since(opened) as usize), wait.clamp(1, u32::MAX.into()) as u32);
        let own = RunBar { from, log_return: 0.0, wait, scale: usual.map(|usual| usual * opening) };
        self.bar = Some(OpenBar { end, opened, opening, own, gap });
        self.set_bounds();
    }

    /// Reports the open bar if the `last` tick makes it rare enough already, and says whether it did.
    pub fn consider_early(
        &mut self,
        last: Print,
        reporter: &Reporter,
        out: &mut Vec<Output>,
    ) -> bool {
        let Some(bar) = &self.bar else { return false };
        let (_, so_far) = self.move_to(bar, last.price);
        let is_reported = self.report(bar.end, so_far, Some(last.time), false, reporter, out);
        self.set_bounds();
        is_reported
    }

    /// Closes any open bar on the `last` price. `is_tested` says that the detector's bar has closed too.
    pub fn close_bar(
        &mut self,
        last: Print,
        is_tested: bool,
        reporter: &Reporter,
        out: &mut Vec<Output>,
    ) {
        let Some(bar) = self.bar.take() else { return };
        let (log_return, closed) = self.move_to(&bar, last.price);
        self.report(bar.end, closed, None, is_tested, reporter, out);
        let (Some(day), Carried { sizes, run, .. }) = (&mut self.day, &mut self.carried) else {
            return;
        };
        day.change += log_return + bar.gap.map_or(0.0, |gap| gap.log_return);
        day.peak = most(day.peak, closed.score);
        if day.largest.is_none_or(|largest| closed.log_return.abs() > largest.log_return.abs()) {
            day.largest = Some(closed);
        }
        sizes.learn(
            &self.plan.shocks,
            log_return,
            bar.own.wait,
            bar.opening,
            bar.own.scale.is_some(),
        );
        if run.len() + 1 >= LONGEST_RUN as usize {
            run.remove(0);
        }
        run.push(RunBar { log_return, ..bar.own });
        self.carried.last =
            Some(LastBar { date: day.date, end: bar.end, close: last, opened: bar.opened });
        self.bounds = UNBOUNDED;
    }

    /// Of the open day up to this `price`, or of the last day.
    pub fn day_moves(&self, price: f64) -> Option<DayMoves> {
        let Some(day) = &self.day else { return self.closed };
        let open = self.bar.as_ref().map_or(0.0, |bar| {
            log_return(bar.own.from.price, price) + bar.gap.map_or(0.0, |gap| gap.log_return)
        });
        let (largest, once_in_days) = match &day.rarest {
            Some(shock) => (Some(shock.log_return), Some(shock.once_in_days)),
            None => {
                let scored =
                    day.largest.filter(|it| it.score > 0.0 && it.log_return.abs() >= LEAST_MOVE);
                (
                    day.largest.map(|it| it.log_return),
                    scored.map(|it| day.level.once_in_days(it.score)),
                )
            }
        };
        let (date, days_seen) = (day.date, day.level.days);
        Some(DayMoves { date, change: day.change + open, largest, once_in_days, days_seen })
    }

    pub fn close_day(&mut self) -> DayShocks {
        self.closed = self.carried.last.and_then(|last| self.day_moves(last.close.price));
        let (Some(day), Some(last)) = (self.day.take(), self.carried.last) else {
            return DayShocks::default();
        };
        let rules = &self.plan.shocks;
        let bars = last.end.since(day.first_end) / rules.bar.nanos() + 1;
        let counts = 2 * bars >= rules.session_bars as i64 && day.peak > 0.0;
        let own = || ShockDay {
            date: day.date,
            bar: rules.bar,
            peak: counts.then_some(day.peak.min(f32::MAX.into()) as f32),
            largest: day.largest.map_or(0.0, |largest| largest.log_return.abs() as f32),
            carried: Some(Box::new(self.carried.clone())),
        };
        // A stored day is void if it has gone on since.
        let is_whole = |it: &ShockDay| {
            it.carried.iter().flat_map(|it| it.last).all(|it| it.close == last.close)
        };
        let record =
            self.stored.pop_front_if(|it| it.date == day.date).filter(is_whole).unwrap_or_else(own);
        self.adopt(&record);
        let scored = day.largest.filter(|largest| largest.score > 0.0);
        DayShocks {
            count: day.shocks,
            rarest: day.rarest,
            largest_move: day.largest.map(|largest| largest.log_return),
            once_in_days: scored.map(|largest| day.level.once_in_days(largest.score)),
            record: Some(record),
        }
    }

    fn open_day(&mut self, date: Date, first_end: Timestamp) {
        while let Some(earlier) = self.stored.pop_front_if(|stored| stored.date < date) {
            self.adopt(&earlier);
        }
        self.stored.shrink_to_fit();
        let (level, days) =
            (self.plan.shocks.level(self.days.peaks()), self.plan.settings.shock_days);
        // With a margin for rounding.
        let least_scores = [days, EARLY * days].map(|days| 0.999 * level.score_of(days));
        self.day = Some(OpenDay {
            date,
            level,
            least_scores,
            first_end,
            peak: 0.0,
            change: 0.0,
            largest: None,
            shocks: 0,
            rarest: None,
        });
    }

    /// Goes on from the end of `day`, which may have been on other bars.
    fn adopt(&mut self, day: &ShockDay) {
        let rules = &self.plan.shocks;
        self.days.push(day.date, day.peak.map(|peak| rules.peak_from(day.bar, peak)), day.largest);
        if let Some(carried) = &day.carried {
            self.carried.clone_from(carried);
            if day.bar != rules.bar {
                let ratio = f64::from(rules.bar.seconds()) / f64::from(day.bar.seconds());
                (self.carried.sizes, self.carried.run) =
                    (carried.sizes.for_longer_bars(ratio), Vec::new());
            }
        }
    }

    /// Of a gap between a stored day and the first price of a monitor that has no journal before it.
    fn cause_since(&self, last: &LastBar, date: Date, time: Timestamp) -> GapCause {
        match self.plan.silence {
            Some(silence) if time.since(last.close.time) >= silence => GapCause::Silence,
            None if date != last.date => GapCause::Night,
            _ => GapCause::Restart,
        }
    }

    /// Each run that can end with `bar`: its first bar, its return before `bar`, and its usual size.
    #[inline]
    fn runs<'a>(&'a self, bar: &'a OpenBar) -> impl Iterator<Item = (&'a RunBar, f64, f64)> {
        let (mut sum, mut wait) = (0.0, 0u32);
        [&bar.own].into_iter().chain(self.carried.run.iter().rev()).map_while(move |first| {
            let is_alone = wait == 0;
            (sum, wait) = (sum + first.log_return, wait.saturating_add(first.wait));
            let scale = first.scale.filter(|_| is_alone || wait <= LONGEST_RUN)?;
            Some((first, sum, scale * self.plan.shocks.stretch(wait)))
        })
    }

    /// The return of `bar` if it closed at `price`, and the move that would give its score.
    #[inline]
    fn move_to(&self, bar: &OpenBar, price: f64) -> (f64, Move) {
        let own = log_return(bar.own.from.price, price);
        let (mut winner, mut score) = ((&bar.own, own.to_bits()), 0.0);
        for (first, before, usual) in self.runs(bar) {
            // Which run wins is a coin toss, so it is found without a branch, which a float would get.
            let next = (before + own).abs() / usual;
            winner = select_unpredictable(next > score, (first, (before + own).to_bits()), winner);
            score = most(score, next);
        }
        let (from, log_return) = (winner.0.from, f64::from_bits(winner.1));
        let best = Move { from, to: price, log_return, score, across: None };
        let is_larger =
            |gap: &Move| (gap.score, gap.log_return.abs()) > (best.score, best.log_return.abs());
        (own, bar.gap.filter(is_larger).unwrap_or(best))
    }

    fn episode_at(&self, end: Timestamp) -> Option<Episode> {
        self.carried.episode.filter(|episode| end.since(episode.latest.0) <= EPISODE)
    }

    /// Only a tick that others have confirmed can be reported early.
    fn set_bounds(&mut self) {
        let (Some(bar), Some(day), true) = (&self.bar, &self.day, self.plan.filters_prints) else {
            return;
        };
        let in_episode = self
            .episode_at(bar.end)
            .map(|it| 0.999 * day.level.score_of(EARLY_ESCALATION * it.days));
        let score = in_episode.unwrap_or(day.least_scores[1]);
        let (mut down, mut up) = (f64::INFINITY, f64::INFINITY);
        for (_, before, usual) in self.runs(bar) {
            let reach = most(score * usual, 0.999 * LEAST_MOVE);
            (down, up) = (least(down, reach + before), least(up, reach - before));
        }
        let (from, is_due) = (bar.own.from.price, bar.gap.is_some_and(|gap| gap.score >= score));
        // Both bounds lie just inside exp(-down) and exp(up), and cost no exponential.
        self.bounds = if is_due || down <= -1.0 {
            (f64::INFINITY, 0.0)
        } else {
            (from / (1.0 + down), from * (1.0 + up))
        };
    }

    /// Says whether `found` was rare enough. It comes early if it has a `tick_time`.
    #[inline]
    fn report(
        &mut self,
        end: Timestamp,
        found: Move,
        tick_time: Option<Timestamp>,
        is_tested: bool,
        reporter: &Reporter,
        out: &mut Vec<Output>,
    ) -> bool {
        let may_be_rare = self.day.as_ref().is_some_and(|day| found.score >= day.least_scores[0]);
        let shock =
            may_be_rare.then(|| self.shock(end, found, tick_time, is_tested, reporter)).flatten();
        shock.map(|shock| out.push(Output::Event(Event::Shock(shock)))).is_some()
    }

    #[cold]
    fn shock(
        &mut self,
        end: Timestamp,
        found: Move,
        tick_time: Option<Timestamp>,
        is_tested: bool,
        reporter: &Reporter,
    ) -> Option<Box<Shock>> {
        let (before, size) = (self.episode_at(end), found.log_return.abs());
        let day = self.day.as_mut()?;
        let days = day.level.once_in_days(found.score);
        let least_days = match (before, tick_time) {
            (None, None) => self.plan.settings.shock_days,
            (None, Some(_)) => EARLY * self.plan.settings.shock_days,
            (Some(episode), None) => ESCALATION * episode.days,
            (Some(episode), Some(_)) => EARLY_ESCALATION * episode.days,
        };
        if days < least_days || size < LEAST_MOVE {
            return None;
        }
        let latest = (end, before.filter(|it| it.latest.0 == end).map_or(0, |it| it.latest.1 + 1));
        let first = before.map_or(latest, |episode| episode.first);
        self.carried.episode = Some(Episode { first, latest, days });
        let id =
            |(end, number)| event::id("shock", &reporter.symbol, format_args!("{end}/{number}"));
        let today = day.largest.filter(|it| it.log_return.abs() > size).map(|_| day.date);
        let has_jumped = found.across.is_none() && self.last_jump > found.from.time;
        let is_split = found.across == Some(GapCause::Night);
        let shock = Box::new(Shock {
            id: id(latest),
            symbol: reporter.symbol.clone(),
            time: reporter.local(end),
            from: reporter.local(found.from.time),
            log_return: found.log_return,
            price_before: found.from.price,
            price_after: found.to,
            across: found.across,
            score: found.score,
            once_in_days: days,
            days_seen: day.level.days,
            largest_since: today.or_else(|| self.days.last_larger_than(size)),
            episode: id(first),
            escalates: before.is_some(),
            tick_time: tick_time.map(|time| reporter.local(time)),
            jump: (has_jumped || is_tested || found.across.is_some()).then_some(has_jumped),
            possible_split: is_split
                .then(|| shock::possible_split(found.from.price, found.to))
                .flatten(),
            release: None,
            late: false,
            days_before: before.map_or(0.0, |episode| episode.days),
        });
        day.shocks += 1;
        if day.rarest.as_ref().is_none_or(|rarest| days > rarest.once_in_days) {
            day.rarest = Some(shock.clone());
        }
        Some(shock)
    }
}

#[cfg(test)]
mod tests;
