//! The verdict on a closed session.

use std::num::NonZeroU32;
use std::sync::Arc;

use jiff::civil::Date;

use super::changes;
use super::classifier::{BURST_SIGMAS, Kind, OPENING};
use super::day_prices::{Closes, DayPrices};
use super::history::{History, StoredPast};
use super::settings::Plan;
use super::shocks::{DayShocks, ShockDay};
use crate::detect::assessment::{AJ_STANDARDIZED, DayReturns, Grid, Past, SIGNATURE_BARS};
use crate::detect::long_span::Extent;
use crate::detect::{Decision, Outcome, Series, Undecided, daily};
use crate::estimate::finite;
use crate::event::{self, Day, TestResult, TimeOfDayFactor, Verdict, Window};
use crate::market::{BarLength, MINUTE, Nanos, Session, Symbol, Timestamp};

/// MedRV gets one of this many shares of alpha. In simulation the whole of it overspends the budget.
const MEDRV_SHARES: u32 = 5;

pub(crate) const LEAST_COVERAGE: f64 = 0.9;

/// A day with a hole this long stays out of the history: the return after it looks like a jump.
const HOLE: Nanos = 30 * MINUTE;

/// One instrument's finished session, ready to be judged.
#[derive(Debug)]
pub struct ClosedDay {
    pub(super) symbol: Symbol,
    pub(super) session: Session,
    pub(super) ticks: u64,
    pub(super) prices: DayPrices,
    /// The returns of the finest grid, if that is in tick time.
    pub(super) in_tick_time: Option<Series>,
    pub(super) tally: Tally,
    pub(super) shocks: DayShocks,
    pub(super) low_below_zero: Option<f64>,
    /// Whether an earlier run has reported it with the same prices.
    pub(crate) is_told: bool,
    /// Whether it is of a venue's history, and is stored without being reported.
    pub(crate) is_past: bool,
    /// The origin of the leap in doubt at the time when the day closed, if there was one.
    pub(crate) doubted_after: Option<Timestamp>,
    /// The time that wrong stamps had reached, if they have closed this day before.
    pub(crate) retold_after: Option<Timestamp>,
    pub(super) plan: Arc<Plan>,
}

/// The findings of a day's bars.
#[derive(Clone, Debug, Default)]
pub(super) struct Tally {
    jumps: u32,
    bursts: u32,
    flags: u32,
    squared_jumps: f64,
}

impl Tally {
    pub fn count(&mut self, kind: Kind, log_return: f64) {
        match kind {
            Kind::Jump => {
                self.jumps += 1;
                self.squared_jumps += log_return * log_return;
            }
            Kind::Burst => self.bursts += 1,
            Kind::Flag => self.flags += 1,
        }
    }
}

impl ClosedDay {
    /// The instrument.
    pub fn symbol(&self) -> &Symbol {
        &self.symbol
    }

    /// The trading date.
    pub fn date(&self) -> Date {
        self.session.date()
    }

    /// What the day leaves for the shocks of later ones.
    pub(crate) fn shock_day(&self) -> Option<&ShockDay> {
        self.shocks.record.as_ref()
    }

    pub(crate) fn ticks(&self) -> u64 {
        self.ticks
    }

    pub(crate) fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    /// The session's open and close.
    pub(crate) fn hours(&self) -> [Timestamp; 2] {
        [self.session.open(), self.session.close()]
    }

    /// Runs every daily and long-span test, and adds the day to `history`.
    ///
    /// Judge each of an instrument's days once, in order, with that instrument's own history.
    pub fn judge(&self, history: &mut History) -> Day {
        self.judge_and_record(history).0
    }

    /// Also gives what the day adds to a stored past.
    pub(crate) fn judge_and_record(&self, history: &mut History) -> (Day, StoredPast) {
        let settings = &self.plan.settings;
        let past = history.past(&settings.calendar, self.date(), &settings.parameters);
        let grids = self.grids();
        let skipped_before = past.history.skipped_days();
        let mut day = self.assess(past, &grids);
        let is_usable = past.history.skipped_days() == skipped_before;
        let usable = past.history.latest(usize::from(is_usable)).next().map(Vec::from);
        day.returns =
            settings.reports_returns.then(|| Box::new(DayReturns::new(&grids, usable.clone())));
        (day, StoredPast::of_day(&grids, usable, self.shocks.record.clone()))
    }

    pub(crate) fn closes(&self) -> Option<Closes> {
        self.prices.closes(self.plan.shocks.bar)
    }

    /// The latest days whose prices are still needed.
    pub(crate) fn days_kept(&self) -> usize {
        self.plan.days_kept()
    }

    fn assess(&self, past: &mut Past, grids: &[Grid]) -> Day {
        let settings = &self.plan.settings;
        let id = event::id("day", &self.symbol, self.date());
        let before = changes::decisions(past, settings.alpha);
        let periodic = settings.runs_lm_periodic.then(|| self.test_periodic(past));
        let mut assessment =
            past.assess(grids, self.extent(grids), &id, (settings.alpha, &settings.parameters));
        assessment.tests.push(self.test_standardized_aj(grids));
        if let Some((result, factors)) = periodic {
            assessment.tests.push(result);
            assessment.factors = factors;
        }
        let (verdict, reason) = self.verdict();

        let close = self.session.close().in_zone(settings.calendar.zone());
        let series = |bar| grids.iter().find(|grid| grid.bar == bar).map(|grid| &grid.series);
        let jump_share = match verdict {
            Verdict::Jump if self.tally.jumps > 0 => series(settings.bar)
                .and_then(|bars| finite(self.tally.squared_jumps / bars.realized_variance()))
                .map(|share| share.min(1.0)),
            Verdict::Jump => series(BarLength::FIVE_MINUTES).and_then(Series::largest_return_share),
            Verdict::NoJump => Some(0.0),
            Verdict::Undecided => None,
        };
        let mut day = Day {
            id,
            symbol: self.symbol.clone(),
            date: self.date(),
            ticks: self.ticks,
            open: self.prices.open().expect("a price opened the day"),
            close: self.prices.close().expect("a price opened the day"),
            coverage: self.coverage(),
            verdict,
            reason,
            jumps: self.tally.jumps,
            bursts: self.tally.bursts,
            flags: self.tally.flags,
            jump_share,
            shocks: self.shocks.count,
            largest_move: self.shocks.largest_move,
            once_in_days: self.shocks.once_in_days,
            largest_by_window: self.shocks.largest_by_window,
            changes: changes::between(before, &assessment, (&self.symbol, self.date()), close),
            assessment,
            returns: None,
        };
        if let Some(reached) = self.retold_after {
            event::mark_retold(&mut day.id, reached);
            for change in &mut day.changes {
                event::mark_retold(&mut change.id, reached);
            }
        }
        day
    }

    /// How much of the session the returns of the long-span tests cover.
    fn extent(&self, grids: &[Grid]) -> Extent {
        if self.prices.longest_silence() >= HOLE {
            return Extent::WithHole;
        }
        let bar = BarLength::FIVE_MINUTES;
        let returns = grids.iter().find(|grid| grid.bar == bar).map(|grid| grid.series.returns());
        let regular_bars = self.plan.settings.calendar.regular_bars_on(self.date(), bar);
        match returns.zip(self.prices.bars_missed_at_start(bar)) {
            Some((returns, missed)) if missed + returns.len() == regular_bars => Extent::ToTheClose,
            _ => Extent::AsGiven,
        }
    }

    /// The test runs on one-minute bars alone, as its false alarms were measured on no others.
    fn test_standardized_aj(&self, grids: &[Grid]) -> TestResult {
        let bar = BarLength::ONE_MINUTE;
        let outcome = match grids.iter().find(|grid| grid.bar == bar) {
            Some(grid) => daily::aj_standardized_in(&grid.series, bar, self.session.length()),
            None => Undecided::NoGrid.into(),
        };
        TestResult::new(AJ_STANDARDIZED, bar, outcome, self.plan.settings.alpha)
    }

    fn test_periodic(&self, past: &Past) -> (TestResult, Vec<TimeOfDayFactor>) {
        let (settings, bars) =
            (&self.plan.settings, self.session.bars(BarLength::FIVE_MINUTES.nanos()));
        let seen = self.prices.seen_returns(BarLength::FIVE_MINUTES);
        let returns = seen
            .map(|seen| Vec::from_iter(bars.iter().map(|(number, _)| seen.get(number).copied())));
        let (result, factors) = past.test_periodic(returns.as_deref(), settings.alpha);
        let factor = |(&factor, (_, end)): (&f64, &(u32, Timestamp))| TimeOfDayFactor {
            end: Some(end.in_zone(settings.calendar.zone()).civil().time()),
            factor,
        };
        (
            result,
            factors.iter().zip(&bars).filter(|_| factors.len() == bars.len()).map(factor).collect(),
        )
    }

    /// The grids that the prices allow, finest first.
    fn grids(&self) -> Vec<Grid> {
        let settings = &self.plan.settings;
        let coarse_spacing = settings.spacing.filter(|&spacing| spacing != BarLength::ONE_SECOND);
        let own = [coarse_spacing.unwrap_or(BarLength::FIVE_SECONDS), settings.bar];
        let parameters = &settings.parameters;
        let fine = parameters.fine_grid.unwrap_or(own[0].min(own[1]));
        let mut bars = [own.as_slice(), &SIGNATURE_BARS, &parameters.grids, &[fine]].concat();
        bars.sort_unstable();
        bars.dedup();
        let grid = |bar: BarLength| {
            let (is_classic, session_bars) = (
                parameters.grids.contains(&bar),
                settings.calendar.regular_bars_on(self.date(), bar),
            );
            let usual = Grid::unreported(bar, self.prices.series(bar)?, session_bars, parameters);
            Some(Grid {
                reports_measures: is_classic
                    || own.contains(&bar)
                    || [fine, BarLength::FIVE_MINUTES].contains(&bar),
                reports_classic_tests: is_classic,
                is_fine: bar == fine,
                window: if is_classic {
                    parameters.lm_window_for(session_bars)
                } else {
                    usual.window
                },
                ..usual
            })
        };
        let mut grids: Vec<Grid> = bars.into_iter().filter_map(grid).collect();
        if let Some(series) = &self.in_tick_time {
            for grid in grids.iter_mut().filter(|grid| grid.is_fine) {
                grid.is_fine = false;
                grid.reports_measures =
                    grid.reports_classic_tests || grid.bar == BarLength::FIVE_MINUTES;
            }
            // The grid in tick time comes last, so that a search by the length of a bar finds the clock's own grid.
            grids.push(Grid {
                ticks: settings.tick_sampling.map(NonZeroU32::get),
                reports_measures: true,
                is_fine: true,
                ..Grid::unreported(fine, series.clone(), 0, parameters)
            });
        }
        grids
    }

    /// The verdict and its reason, which need neither the history nor most of the tests.
    pub(crate) fn verdict(&self) -> (Verdict, String) {
        let (verdict, reason) = self.verdict_above_zero();
        let Some(low) = self.low_below_zero else { return (verdict, reason) };
        let unseen = format!("prices at or below zero, down to {low}, could not be tested");
        match verdict {
            Verdict::Jump => (verdict, format!("{reason}; {unseen}")),
            _ => (Verdict::Undecided, unseen),
        }
    }

    fn verdict_above_zero(&self) -> (Verdict, String) {
        let Tally { jumps, bursts, .. } = self.tally;
        let plural = |count| if count == 1 { "" } else { "s" };
        if jumps > 0 {
            return (Verdict::Jump, format!("{jumps} bar{} jumped", plural(jumps)));
        }
        let five_minutes = self.prices.series(BarLength::FIVE_MINUTES);
        let anchor = five_minutes.as_ref().map_or(Undecided::NoGrid.into(), daily::medrv);
        let is_opening_alone = self.rejects(anchor)
            && five_minutes
                .is_some_and(|it| !self.rejection_outlasts_openings(&it, BarLength::FIVE_MINUTES));
        let confirms = |bar: &BarLength| {
            self.prices.series(*bar).is_some_and(|it| {
                self.rejects(daily::medrv(&it)) && self.rejection_outlasts_openings(&it, *bar)
            })
        };
        let mut witnesses = [BarLength::ONE_MINUTE, BarLength::FIFTEEN_MINUTES].into_iter();
        let undecided = |reason| (Verdict::Undecided, reason);
        if self.rejects(anchor)
            && !is_opening_alone
            && let Some(witness) = witnesses.find(confirms)
        {
            (Verdict::Jump, format!("MedRV rejects on 5m and {witness} bars"))
        } else if bursts > 0 {
            undecided(format!("{bursts} burst{} and no jump", plural(bursts)))
        } else if self.coverage() < LEAST_COVERAGE {
            undecided(format!(
                "prices cover only {}% of the session",
                (100.0 * self.coverage()).floor()
            ))
        } else if let Some(reason) = anchor.undecided {
            undecided(format!("at 5m, {reason}"))
        } else if let Some(shock) = &self.shocks.rarest {
            let size = format!("{:+.1}% {}", 100.0 * shock.log_return.exp_m1(), shock.span());
            let is_fast = shock.window == Some(Window::FiveMinutes) && shock.across.is_none();
            let how = if is_fast { " was fast but continuous" } else { ", and no jump in trading" };
            (Verdict::NoJump, format!("{size}{how}"))
        } else if is_opening_alone {
            (
                Verdict::NoJump,
                "no bar jumped, and MedRV rejects only with the bars of an opening".to_owned(),
            )
        } else {
            (Verdict::NoJump, "neither a bar nor MedRV shows a jump".to_owned())
        }
    }

    /// Whether MedRV, which rejects the `series` on the grid of `bar`, still does without the first minutes after each opening.
    ///
    /// Volatility falls so fast in those minutes that MedRV takes their first bar for a jump. They count
    /// only if one minute is as far above the opening's other minutes as a burst is above its window.
    fn rejection_outlasts_openings(&self, series: &Series, bar: BarLength) -> bool {
        let has_opening = !self.plan.settings.calendar.is_continuous();
        let opening_bars = |bar: BarLength| (OPENING / bar.nanos()) as usize;
        let opening_has_jump = || {
            let minutes = self.prices.series(BarLength::ONE_MINUTE);
            let bars = opening_bars(BarLength::ONE_MINUTE);
            minutes
                .is_some_and(|it| it.most_sigmas_in_an_opening(bars, has_opening) >= BURST_SIGMAS)
        };
        let settled = series.without_openings(opening_bars(bar), has_opening);
        self.rejects(daily::medrv(&settled)) || opening_has_jump()
    }

    /// Whether MedRV's `outcome` rejects at its share of alpha.
    fn rejects(&self, outcome: Outcome) -> bool {
        outcome.decision(self.plan.settings.alpha.share(MEDRV_SHARES)) == Decision::Reject
    }

    pub(crate) fn coverage(&self) -> f64 {
        self.prices.covered() as f64 / self.session.length() as f64
    }
}
