//! Cuts accepted prices into steps, bars and days, and keeps gaps out of them.
//!
//! Bars without a tick are closed only when a later price shows that they are no gap. So a day's
//! bars run from its first price to its last, and a clock changes when events come, never which.

use std::sync::Arc;

use jiff::civil::Date;

use super::actions::{PendingActions, PriceStep};
use super::below_zero::BelowZero;
use super::classifier::{BarClassifier, Kind};
use super::day::{ClosedDay, Tally};
use super::day_prices::{DayPrices, Print};
use super::journal::{Entry, Journal};
use super::moves::{Crossing, Moves};
use super::pauses::Pauses;
use super::reporter::{BarSoFar, Reporter};
use super::rolling::Rolling;
use super::settings::Plan;
use super::shocks::{Closing, Resumption, Shocks, UNBOUNDED};
use super::tick_time::TickSampler;
use super::{Bar, Output, log_return};
use crate::estimate::{least, most};
use crate::event::{GapCause, RollingVariance};
use crate::market::{Period, Session, Symbol, Timestamp};

#[derive(Clone, Debug)]
pub(super) struct Bars {
    /// Up to this time a price changes only `last` and `ticks`, unless it is outside `bounds`.
    quiet_until: Timestamp,
    /// The prices between which there can be neither a warning nor an early shock.
    bounds: (f64, f64),
    /// Meaningless while `ticks` is zero.
    last: Print,
    ticks: u64,
    /// Set while the move to the next price is no return.
    gap: Option<GapCause>,
    /// The prices between which the open bar cannot be a jump.
    warning_bounds: (f64, f64),
    /// That of the bar whose close comes next.
    open: Option<Print>,
    /// Whether what is open was reported at the end of a file, and has had no price since.
    is_told: bool,
    step: Option<Step>,
    bar: Option<OpenBar>,
    /// Boxed, as each step takes it out and puts it back.
    day: Option<Box<OpenDay>>,
    classifier: BarClassifier,
    rolling: Rolling,
    tick_sampler: Option<Box<TickSampler>>,
    below_zero: BelowZero,
    reporter: Reporter,
    moves: Option<Box<Moves>>,
    pub actions: PendingActions,
    pub pauses: Pauses,
    pub shocks: Shocks,
    pub journal: Journal,
    plan: Arc<Plan>,
}

#[derive(Clone, Debug)]
struct Step {
    end: Timestamp,
    /// The price that the return is taken from. A gap moves it along.
    from: f64,
}

#[derive(Clone, Debug)]
struct OpenBar {
    date: Date,
    end: Timestamp,
    /// Whether the bar's first price came at its very end, and after a gap.
    starts_at_close: bool,
    /// As for a step.
    from: f64,
    price_before: f64,
    warned_at: Option<Timestamp>,
}

#[derive(Clone, Debug)]
struct OpenDay {
    session: Session,
    /// That of the last price.
    period: Period,
    /// The numbers of the latest step and bar that were opened, skipped or filled.
    step: u32,
    bar: u32,
    ticks_before: u64,
    prices: DayPrices,
    tally: Tally,
}

impl Bars {
    pub fn new(symbol: Symbol, plan: Arc<Plan>) -> Self {
        Self {
            quiet_until: Timestamp::MIN,
            bounds: UNBOUNDED,
            last: Print { time: Timestamp::MIN, price: 0.0 },
            ticks: 0,
            gap: None,
            warning_bounds: UNBOUNDED,
            open: None,
            is_told: false,
            step: None,
            bar: None,
            day: None,
            classifier: BarClassifier::new(&plan),
            rolling: Rolling::new(&plan, plan.session_bars),
            tick_sampler: plan
                .settings
                .tick_sampling
                .map(|changes| Box::new(TickSampler::new(changes))),
            below_zero: BelowZero::default(),
            actions: PendingActions::new(plan.settings.actions.of(&symbol)),
            moves: Moves::new(&symbol, &plan),
            reporter: Reporter::new(symbol, Arc::clone(&plan)),
            pauses: Pauses::new(),
            shocks: Shocks::new(Arc::clone(&plan)),
            journal: Journal::default(),
            plan,
        }
    }

    pub fn symbol(&self) -> &Symbol {
        &self.reporter.symbol
    }

    pub fn ticks(&self) -> u64 {
        self.ticks
    }

    /// Counts ticks that a restored price stands for.
    pub fn count_ticks(&mut self, more: u32) {
        self.ticks += u64::from(more);
    }

    pub fn last(&self) -> Option<Print> {
        (self.ticks > 0).then_some(self.last)
    }

    /// The cause of the gap that the next price will end, if it will end one.
    pub fn pending_gap(&self) -> Option<GapCause> {
        self.gap
    }

    /// Makes `cause` that of the pending gap, whatever was pending before.
    pub fn replace_gap(&mut self, cause: GapCause) {
        self.gap = None;
        self.interrupt(cause);
    }

    pub fn moved_at(&self) -> Option<Timestamp> {
        let of_rules = self.moves.as_ref().and_then(|moves| moves.last_reported_at());
        self.shocks.last_reported_at().max(of_rules)
    }

    pub fn has_open_day(&self) -> bool {
        self.day.is_some()
    }

    pub fn day_close(&self) -> Option<Timestamp> {
        self.day.as_ref().map(|day| day.session.close())
    }

    /// The time after which [`close_before`](Self::close_before) next has a bar or a day to close.
    /// A step gives no output, so it can wait for the next price.
    #[inline]
    pub fn next_end(&self) -> Timestamp {
        let bars = [self.bar.as_ref().map(|it| it.end), self.shocks.bar_end()];
        bars.into_iter().flatten().min().or_else(|| self.day_close()).unwrap_or(Timestamp::MAX)
    }

    pub fn note_last_price(&mut self) {
        self.moves.iter().for_each(|moves| moves.note_extremes(&mut self.journal, false));
        self.journal.price(self.last, self.ticks);
    }

    pub fn note_end(&mut self) {
        self.note_last_price();
        self.journal.push(Entry::Ended);
        (self.is_told, self.quiet_until) = (true, Timestamp::MIN);
    }

    /// Whether the calibrated detector can judge, and whether LM can.
    pub fn warmth(&self) -> [bool; 2] {
        [self.classifier.sigma().is_some(), self.classifier.textbook_is_warm()]
    }

    /// The last price, unless a gap has followed it.
    pub fn price(&self) -> Option<f64> {
        (self.ticks > 0 && self.gap.is_none()).then_some(self.last.price)
    }

    /// The open bar's return so far, and the least that could be a jump.
    pub fn open_move(&self) -> Option<(f64, f64)> {
        let log_return = self.bar.as_ref().map_or(0.0, |bar| log_return(bar.from, self.last.price));
        Some((log_return, self.plan.least_sigmas * self.classifier.sigma()?))
            .filter(|_| self.price().is_some())
    }

    pub fn variance(&self) -> RollingVariance {
        self.rolling.variance()
    }

    /// Takes a price within a session, no older than the last or than any time closed before.
    #[inline]
    pub fn on_price(&mut self, time: Timestamp, price: f64, out: &mut Vec<Output>) {
        let print = Print { time, price };
        if time > self.quiet_until {
            self.move_on_to(print, out);
        }
        self.last = print;
        self.ticks += 1;
        if let Some(sampler) = &mut self.tick_sampler {
            sampler.on_price(price);
        }
        if self.moves.is_some() {
            self.check_rules(out);
        }
        if price < self.bounds.0 || price > self.bounds.1 {
            self.on_far_price(out);
        }
    }

    /// Takes the start and the open of the bar whose close is the next price.
    pub fn on_open(&mut self, open: Print) {
        (self.open, self.quiet_until) = (Some(open), Timestamp::MIN);
    }

    pub fn on_price_below_zero(&mut self, session_open: Timestamp, print: Print) {
        if self.below_zero.take(session_open, print.price) {
            self.note_last_price();
            self.journal.push(Entry::Price(print.time, print.price, 0));
        }
    }

    pub fn interrupt(&mut self, cause: GapCause) {
        self.pauses.is_halted |= cause == GapCause::Halt;
        // A night says more than an outage within it, and a roll that the move is none.
        let rank = |cause| [GapCause::Night, GapCause::Roll].iter().position(|it| *it == cause);
        if self.gap.is_none_or(|known| rank(cause) > rank(known)) {
            self.gap = Some(cause);
            self.note_last_price();
            self.journal.push(Entry::Gap(cause));
        }
        self.quiet_until = Timestamp::MIN;
    }

    /// Takes the place of the `live` bars of the same prices. The last price may be a shock that those could not see.
    pub fn go_on_from(&mut self, live: &Self, out: &mut Vec<Output>) {
        self.shocks.go_on_from(&live.shocks);
        self.pauses.is_halted = live.pauses.is_halted;
        // Bars do not show that the feed was working.
        self.pauses.steady_since = live.pauses.steady_since.max(self.pauses.steady_since);
        if let (Some(moves), Some(live)) = (&mut self.moves, &live.moves) {
            moves.go_on_from(live);
        }
        // A warning is retracted only if it was given.
        if let (Some(bar), Some(live_bar)) = (&mut self.bar, &live.bar) {
            bar.warned_at = live_bar.warned_at;
            self.warning_bounds = live.warning_bounds;
        }
        let (low, high) = self.shocks.bounds;
        if self.price().is_some_and(|price| price < low || price > high) {
            self.shocks.consider_early(self.last, &self.reporter, out);
        }
        self.join_bounds();
    }

    /// Closes the step, the bar and the day, as far as they ended before `now`.
    pub fn close_before(&mut self, now: Timestamp, out: &mut Vec<Output>) {
        let known = out.len();
        if let Some(step) = self.step.take_if(|step| step.end < now) {
            let step_return = log_return(step.from, self.last.price);
            self.classifier.push_step(step_return);
            self.rolling.push_step(step_return);
        }
        if let Some(bar) = self.bar.take_if(|bar| bar.end < now) {
            self.close_bar(&bar, out);
        }
        if self.shocks.has_bar_before(now) {
            let closing = Closing::AtEnd { is_tested: self.bar.is_none() };
            self.shocks.close_bar(self.last, closing, &self.reporter, out);
        }
        if let Some(day) = self.day.take_if(|day| day.session.close() < now) {
            self.close_day(*day, out);
        }
        if self.is_told {
            out.extract_if(known.., |output| matches!(output, Output::Event(_))).for_each(drop);
        }
    }

    /// Opens the step of `next`, and its bar and day if they are new.
    #[inline(never)]
    fn move_on_to(&mut self, next: Print, out: &mut Vec<Output>) {
        self.note_last_price();
        self.close_before(next.time, out);
        self.is_told = false;
        if self.is_silence_until(next.time) {
            self.gap.get_or_insert(GapCause::Silence);
        }
        let adjustment = if self.actions.is_empty() { None } else { self.apply_actions(next, out) };
        let before = Print { price: self.last.price * adjustment.unwrap_or(1.0), ..self.last };
        let (is_resumed, gap) =
            (self.price().is_none(), self.gap.take().filter(|_| self.ticks > 0));
        let open =
            self.open.take().filter(|_| is_resumed).map(|open| self.within_session(open, next));
        let first = open.unwrap_or(next);
        let from = if is_resumed { first.price } else { self.last.price };
        if is_resumed {
            self.shocks.close_bar(self.last, Closing::AtGap, &self.reporter, out);
            if let Some(sampler) = &mut self.tick_sampler {
                sampler.on_gap();
                sampler.on_price(first.price);
            }
        }
        if let Some(cause) = gap {
            self.leap(Crossing { cause, before, after: first }, out);
        }
        let mut day = match self.day.take() {
            Some(mut day) => {
                day.prices.record(&day.period, self.last);
                day
            }
            None => Box::new(self.open_day(next.time, is_resumed)),
        };
        if next.time > day.period.end {
            day.period =
                day.session.period_at(next.time).expect("accepted prices lie in a session");
        }
        if let Some(segment) = day.period.segment {
            self.classifier.enter_segment(&self.plan, segment, day.period.start);
        }

        if self.ticks > 0 {
            let calendar = &self.plan.settings.calendar;
            self.pauses.on_slot(self.last, next.time, gap, day.session.date(), calendar);
        } else {
            self.pauses.steady_since = next.time;
            self.pauses.is_halted = false;
        }
        if let Some(moves) = &mut self.moves {
            if let Some(factor) = adjustment {
                moves.rescale(factor, before.time);
            }
            let gap = gap.map(|cause| Crossing { cause, before, after: first });
            moves.move_on_to(&self.plan, &day.session, &day.period, gap);
            open.into_iter().for_each(|open| moves.on_price(open, 0, &self.reporter, out));
        }

        let step = day.period.bar_at(next.time, self.plan.step_length());
        let bar = step.div_ceil(self.plan.steps);
        if is_resumed {
            day.prices.resume(&day.period, first, next.time);
            open.into_iter().for_each(|open| self.journal.push(Entry::Open(open.time, open.price)));
            self.journal.price(next, self.ticks + 1);
        } else {
            self.fill(&mut day, step - 1, bar - 1, out);
        }
        (day.step, day.bar) = (step, bar);
        self.classifier.open_bar(bar);
        let step_end = day.period.bar_end(step, self.plan.step_length());
        self.step.get_or_insert(Step { end: step_end, from });
        if self.bar.is_none() || is_resumed {
            let end = day.period.bar_end(bar, self.plan.settings.bar.nanos());
            let bar = self.bar.get_or_insert(OpenBar {
                date: day.session.date(),
                end,
                starts_at_close: is_resumed && first.time == end,
                from,
                price_before: from,
                warned_at: None,
            });
            let reach = self.classifier.quiet_move().filter(|_| bar.warned_at.is_none());
            // Both bounds lie just inside exp(±reach), and cost no exponential.
            self.warning_bounds = reach
                .map_or(UNBOUNDED, |reach| (bar.from / (1.0 + reach), bar.from * (1.0 + reach)));
        }
        if !self.shocks.has_bar() {
            let resumed = is_resumed.then_some(Resumption { first, cause: gap, adjustment });
            let trading = (&day.session, &day.period);
            self.shocks.open_bar(trading, next.time, resumed, &self.reporter, out);
        }
        self.join_bounds();
        self.quiet_until = step_end.min(day.prices.slot_end(&day.period, next.time));
        self.day = Some(day);
    }

    /// Applies the splits and dividends that take effect before `next`, and gives their factor. The move to `next` is then a gap.
    fn apply_actions(&mut self, next: Print, out: &mut Vec<Output>) -> Option<f64> {
        let is_gap = self.gap.is_some();
        let before = self.last().filter(|_| is_gap || self.day.is_none())?;
        let after = self.open.map_or(next, |open| self.within_session(open, next));
        let step = PriceStep { before, after, is_gap };
        let factor = self.actions.apply(step, &self.plan.settings.calendar, &self.reporter, out)?;
        self.gap.get_or_insert(GapCause::Night);
        Some(factor)
    }

    /// The `open` of the bar that has this `close`, no earlier than trading began or the last price came.
    #[cold]
    fn within_session(&self, open: Print, close: Print) -> Print {
        let period = self
            .plan
            .settings
            .calendar
            .session_at(close.time)
            .and_then(|it| it.period_at(close.time));
        let earliest = period.map_or(close.time, |period| period.start).max(self.last.time);
        Print { time: open.time.max(earliest).min(close.time), ..open }
    }

    fn is_silence_until(&self, time: Timestamp) -> bool {
        self.plan.silence.is_some_and(|silence| time.since(self.last.time) >= silence)
    }

    /// Reports the move across a gap, and takes it out of a step or bar that is still open.
    fn leap(&mut self, Crossing { cause, before, after: next }: Crossing, out: &mut Vec<Output>) {
        let bars = next.time.since(self.last.time) as f64 / self.plan.settings.bar.nanos() as f64;
        // One segment's volatility is no measure for the move into the next.
        let leaves_segment = cause == GapCause::Break
            && self.day.as_ref().is_some_and(|day| day.period.segment.is_some());
        let sigma = self.classifier.sigma_over(bars).filter(|_| !leaves_segment);
        out.push(self.reporter.gap(cause, before, next, sigma));
        let open = self
            .step
            .iter_mut()
            .map(|step| &mut step.from)
            .chain(self.bar.iter_mut().map(|bar| &mut bar.from));
        open.for_each(|from| *from = *from / self.last.price * next.price);
        self.rolling.on_gap();
    }

    fn open_day(&mut self, time: Timestamp, is_resumed: bool) -> OpenDay {
        let calendar = &self.plan.settings.calendar;
        let session = calendar.session_at(time).expect("accepted prices lie in a session");
        let period = session.period_at(time).expect("the session was found by this time");
        self.journal.date = Some(session.date());
        let mut prices = DayPrices::new(self.plan.resolution);
        if is_resumed {
            self.classifier.open_session(
                &self.plan,
                if calendar.is_continuous() { time } else { session.open() },
            );
            let bars = calendar.regular_bars_on(session.date(), self.plan.settings.bar);
            self.rolling = Rolling::new(&self.plan, bars);
        } else {
            self.classifier.carry_over();
            prices.resume(
                &period,
                Print { time: session.open(), price: self.last.price },
                session.open(),
            );
        }
        OpenDay {
            session,
            period,
            step: 0,
            bar: 0,
            ticks_before: self.ticks,
            prices,
            tally: Tally::default(),
        }
    }

    /// Closes the steps and bars without a tick, up to and including those of these numbers.
    fn fill(&mut self, day: &mut OpenDay, step: u32, bar: u32, out: &mut Vec<Output>) {
        let steps = step.saturating_sub(day.step);
        self.classifier.skip_steps(steps);
        let mut rolled_to = day.step;
        for empty in day.bar + 1..=bar {
            self.classifier.open_bar(empty);
            let report = self.plan.settings.reports_bars.then(|| {
                let end = day.period.bar_end(empty, self.plan.settings.bar.nanos());
                let before = [self.classifier.sigma(), self.rolling.local()];
                self.reporter.bar(
                    (day.session.date(), end),
                    self.last.price,
                    None,
                    before,
                    [None; 2],
                )
            });
            self.classifier.skip_bar();
            self.rolling.push_bar(0.0);
            if self.plan.settings.reports_rolling {
                // A reported estimate may hold only the steps up to its own bar.
                let last_step = (empty * self.plan.steps).min(step).max(rolled_to);
                self.rolling.skip_steps(last_step - rolled_to);
                rolled_to = last_step;
            }
            out.extend(report.map(|bar| self.with_variance(bar)));
        }
        self.rolling.skip_steps(step.saturating_sub(rolled_to));
    }

    /// Puts out a `bar` that the rolling estimators have just taken.
    fn with_variance(&self, bar: Bar) -> Output {
        let variance =
            self.plan.settings.reports_rolling.then(|| Box::new(self.rolling.variance()));
        Output::Bar(Bar { variance, ..bar })
    }

    fn join_bounds(&mut self) {
        let ((low, high), (other_low, other_high)) = (self.warning_bounds, self.shocks.bounds);
        self.bounds = (most(low, other_low), least(high, other_high));
    }

    #[cold]
    fn on_far_price(&mut self, out: &mut Vec<Output>) {
        let is_beyond = |(low, high): (f64, f64)| self.last.price < low || self.last.price > high;
        let [may_warn, may_shock] = [self.warning_bounds, self.shocks.bounds].map(is_beyond);
        if may_warn {
            self.consider_warning(out);
        }
        if may_shock && self.shocks.consider_early(self.last, &self.reporter, out) {
            self.note_last_price();
        }
        self.join_bounds();
    }

    #[inline(never)]
    fn check_rules(&mut self, out: &mut Vec<Output>) {
        let Some(moves) = &mut self.moves else { return };
        if moves.is_passed_by(self.last) {
            // A report empties its window, whose extremes a restart needs to find it again.
            moves.note_extremes(&mut self.journal, true);
            self.journal.price(self.last, self.ticks);
        }
        moves.on_price(self.last, self.ticks, &self.reporter, out);
    }

    fn consider_warning(&mut self, out: &mut Vec<Output>) {
        let (Some(step), Some(bar)) = (&self.step, &mut self.bar) else { return };
        let so_far = bar.so_far(self.last.price);
        if let Some(reading) =
            self.classifier.warning(log_return(step.from, self.last.price), so_far.log_return)
        {
            bar.warned_at = Some(self.last.time);
            self.warning_bounds = UNBOUNDED;
            out.push(self.reporter.warning(so_far, self.last.time, reading));
            self.note_last_price();
        }
    }

    fn close_bar(&mut self, bar: &OpenBar, out: &mut Vec<Output>) {
        let closed = bar.so_far(self.last.price);
        let has_return = !bar.starts_at_close || closed.log_return != 0.0;
        let report = self.plan.settings.reports_bars.then(|| {
            let mut report = self.reporter.bar(
                (bar.date, bar.end),
                self.last.price,
                Some(closed.log_return),
                [self.classifier.sigma(), self.rolling.local()],
                if has_return {
                    self.classifier.textbook_sigmas(closed.log_return)
                } else {
                    [None; 2]
                },
            );
            report.context.has_return = has_return;
            report
        });
        let finding = if has_return {
            self.rolling.push_bar(closed.log_return);
            self.classifier.close_bar(bar.end, closed.log_return)
        } else {
            self.classifier.close_bar_without_return();
            None
        };
        out.extend(report.map(|bar| self.with_variance(bar)));
        let is_confirmed = finding.as_ref().is_some_and(|finding| finding.kind != Kind::Flag);
        if let Some(warned_at) = bar.warned_at.filter(|_| !is_confirmed) {
            out.push(self.reporter.retraction(closed, warned_at));
        }
        if let (Some(finding), Some(day)) = (finding, &mut self.day) {
            if finding.kind == Kind::Jump {
                self.shocks.on_jump(bar.end, closed.log_return);
            }
            day.tally.count(finding.kind, closed.log_return);
            out.push(self.reporter.finding(closed, &finding, self.rolling.variance()));
        }
    }

    fn close_day(&mut self, mut day: OpenDay, out: &mut Vec<Output>) {
        day.prices.record(&day.period, self.last);
        let close = day.session.close();
        if !self.plan.settings.calendar.is_continuous() {
            self.interrupt(GapCause::Night);
        } else if self.gap.is_none() && !self.is_silence_until(close) {
            let step = day.period.bar_at(close, self.plan.step_length());
            self.fill(&mut day, step, step.div_ceil(self.plan.steps), out);
            day.prices.extend_to(&day.period, close);
        }
        self.classifier.close_day();
        out.push(Output::Day(Box::new(ClosedDay {
            in_tick_time: self.tick_sampler.as_mut().map(|sampler| sampler.close_day()),
            symbol: self.reporter.symbol.clone(),
            shocks: self.shocks.close_day(),
            low_below_zero: self.below_zero.close_day(day.session.open()),
            session: day.session,
            ticks: self.ticks - day.ticks_before,
            prices: day.prices,
            tally: day.tally,
            is_told: self.is_told,
            is_past: false,
            doubted_after: None,
            retold_after: None,
            plan: Arc::clone(&self.plan),
        })));
    }
}

impl OpenBar {
    fn so_far(&self, price: f64) -> BarSoFar {
        BarSoFar {
            end: self.end,
            log_return: log_return(self.from, price),
            price_before: self.price_before,
            price,
        }
    }
}
