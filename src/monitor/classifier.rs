//! Runs the three intraday tests side by side, and says what each bar is.

use super::settings::Plan;
use crate::detect::Alpha;
use crate::detect::intraday::{Abd, Calibrated, LeeMykland, PeriodicLm, Reading};
use crate::estimate::finite;
use crate::event::{Detector, Flags};
use crate::market::{MINUTE, Nanos, Timestamp};

pub(super) const BURST_SIGMAS: f64 = 10.0;

/// Just after the open LM's window is yesterday afternoon, so a burst needs twice the sigmas.
pub(super) const OPENING: Nanos = 15 * MINUTE;

/// A warning looks at every tick of a bar, so it gets one of this many shares of alpha.
const WARNING_SHARES: u32 = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Jump,
    Burst,
    Flag,
}

#[derive(Clone, Debug)]
pub(super) struct Finding {
    pub kind: Kind,
    /// That of the chosen detector.
    pub reading: Option<Reading>,
    pub textbook_sigmas: Option<f64>,
    pub flags: Flags,
}

#[derive(Clone, Debug)]
pub(super) struct BarClassifier {
    detector: Detector,
    alpha: Alpha,
    /// The least sigmas that can warn; `None` where a bar has no price before its close.
    warning_sigmas: Option<f64>,
    /// Below this many sigmas, no test fires and no bar is a burst.
    quiet_sigmas: f64,
    calibrated: Calibrated,
    abd: Abd,
    lm: LeeMykland,
    /// With `lm_time_of_day` this gives LM's flags, and `lm` only measures bursts.
    periodic_lm: Option<Box<PeriodicLm>>,
    /// In a session of segments: the one that `lm` is of, and the windows of the others.
    segment: Option<i16>,
    other_segments: Vec<(i16, LeeMykland)>,
    /// The bars without a tick just before the open one.
    empty_bars: u32,
    opened_at: Timestamp,
}

fn empty_window(plan: &Plan) -> LeeMykland {
    LeeMykland::new(plan.session_bars, plan.settings.parameters.lm_window_for(plan.session_bars))
}

impl BarClassifier {
    pub fn new(plan: &Plan) -> Self {
        let (settings, bars) = (&plan.settings, plan.session_bars);
        let calibrated = Calibrated::new(settings.bar, plan.steps, bars);
        let (abd, lm) = (Abd::new(bars), empty_window(plan));
        let level = settings.alpha.share(WARNING_SHARES);
        let warning_sigmas =
            (settings.spacing != Some(settings.bar)).then(|| match settings.detector {
                Detector::Calibrated => calibrated.critical_sigmas(level),
                Detector::Abd => abd.critical_sigmas(level),
                Detector::Lm => lm.critical_sigmas(level),
            });
        let (detector, alpha) = (settings.detector, settings.alpha);
        let critical = plan.textbook_thresholds.into_iter().chain([plan.least_sigmas]);
        Self {
            // With a margin for rounding.
            quiet_sigmas: 0.999 * critical.fold(BURST_SIGMAS, f64::min),
            detector,
            alpha,
            warning_sigmas,
            calibrated,
            abd,
            lm,
            periodic_lm: settings
                .parameters
                .lm_time_of_day
                .then(|| Box::new(PeriodicLm::new(empty_window(plan), settings.bar, bars))),
            segment: None,
            other_segments: Vec::new(),
            empty_bars: 0,
            opened_at: Timestamp::MIN,
        }
    }

    /// Starts a day after a gap. Only LM's window reaches back across it.
    pub fn open_session(&mut self, plan: &Plan, opened_at: Timestamp) {
        self.calibrated = Calibrated::new(plan.settings.bar, plan.steps, plan.session_bars);
        self.abd = Abd::new(plan.session_bars);
        (self.empty_bars, self.opened_at) = (0, opened_at);
    }

    /// Volatility differs manyfold between segments, so each starts like a session, with a window of its own.
    pub fn enter_segment(&mut self, plan: &Plan, segment: i16, start: Timestamp) {
        if let Some(left) = self.segment.replace(segment).filter(|left| *left != segment) {
            let known = self.other_segments.iter().position(|(other, _)| *other == segment);
            let own =
                known.map_or_else(|| empty_window(plan), |it| self.other_segments.remove(it).1);
            self.other_segments.push((left, std::mem::replace(&mut self.lm, own)));
            self.open_session(plan, start);
        }
    }

    /// Starts a day that follows the last without a gap.
    pub fn carry_over(&mut self) {
        self.abd.carry_over();
    }

    /// Says that the next bar to close is that of this `number` in the session.
    #[inline]
    pub fn open_bar(&mut self, number: u32) {
        if let Some(periodic) = &mut self.periodic_lm {
            periodic.open_bar(number);
        }
    }

    pub fn close_day(&mut self) {
        if let Some(periodic) = &mut self.periodic_lm {
            periodic.close_day();
        }
    }

    /// The standard deviation by which LM flags the open bar.
    fn lm_sigma(&self) -> Option<f64> {
        self.periodic_lm.as_ref().map_or_else(|| self.lm.sigma(), |periodic| periodic.sigma())
    }

    fn lm_reading(&self, log_return: f64) -> Option<Reading> {
        self.lm.judge_by(self.lm_sigma()?, log_return)
    }

    pub fn push_step(&mut self, log_return: f64) {
        self.calibrated.push_step(Some(log_return));
    }

    pub fn skip_steps(&mut self, steps: u32) {
        self.calibrated.skip_steps(steps);
    }

    /// Closes a bar without a tick: no observation to the detector, a zero to the textbook tests.
    pub fn skip_bar(&mut self) {
        self.calibrated.close_unread();
        self.learn(0.0, self.empty_bars + 1);
    }

    /// Closes a bar that has only a close, and so teaches the tests nothing.
    pub fn close_bar_without_return(&mut self) {
        self.calibrated.close_unread();
    }

    fn learn(&mut self, log_return: f64, empty_bars: u32) {
        self.abd.push(log_return);
        self.lm.push(log_return);
        if let Some(periodic) = &mut self.periodic_lm {
            periodic.push(log_return);
        }
        self.empty_bars = empty_bars;
    }

    pub fn close_bar(&mut self, end: Timestamp, log_return: f64) -> Option<Finding> {
        let per_bar = log_return / self.stretch();
        let is_quiet = |sigma: Option<f64>| {
            sigma.is_none_or(|sigma| per_bar.abs() < self.quiet_sigmas * sigma)
        };
        if self.calibrated.sigmas() < self.quiet_sigmas
            && is_quiet(self.abd.sigma())
            && is_quiet(self.lm.sigma())
            && self.periodic_lm.as_ref().is_none_or(|periodic| is_quiet(periodic.sigma()))
        {
            self.calibrated.close_unread();
            self.learn(log_return, 0);
            return None;
        }
        let (calibrated, abd, lm) =
            (Some(self.calibrated.close_bar()), self.abd.judge(per_bar), self.lm_reading(per_bar));
        let textbook_sigmas = if self.lm.is_warm() { self.lm.judge(per_bar) } else { abd }
            .and_then(|reading| reading.sigmas);
        self.learn(log_return, 0);

        let fires =
            |reading: Option<Reading>| reading.map(|reading| reading.p_value < self.alpha.get());
        let flags = Flags { calibrated: fires(calibrated), abd: fires(abd), lm: fires(lm) };
        let reading = match self.detector {
            Detector::Calibrated => calibrated,
            Detector::Abd => abd,
            Detector::Lm => lm,
        };
        let burst_sigmas =
            if end.since(self.opened_at) <= OPENING { 2.0 * BURST_SIGMAS } else { BURST_SIGMAS };
        let kind = if fires(reading) == Some(true) {
            Kind::Jump
        } else if textbook_sigmas.is_some_and(|sigmas| sigmas >= burst_sigmas) {
            Kind::Burst
        } else if flags.abd == Some(true) || flags.lm == Some(true) {
            Kind::Flag
        } else {
            return None;
        };
        Some(Finding { kind, reading, textbook_sigmas, flags })
    }

    /// The size of log return below which the open bar cannot warn, or `None` if it never can.
    pub fn quiet_move(&self) -> Option<f64> {
        let sigma = match self.detector {
            // Before the first closed bar has moved, any move can warn by its steps.
            Detector::Calibrated => self.calibrated.sigma().unwrap_or(0.0),
            Detector::Abd => self.abd.sigma()? * self.stretch(),
            Detector::Lm => self.lm_sigma()? * self.stretch(),
        };
        Some(self.warning_sigmas? * sigma)
    }

    /// The open bar's reading if it closed on these returns, where that calls for a warning.
    pub fn warning(&self, step_return: f64, bar_return: f64) -> Option<Reading> {
        let reading = match self.detector {
            Detector::Calibrated => self.calibrated.peek(step_return),
            Detector::Abd => self.abd.judge(bar_return / self.stretch())?,
            Detector::Lm => self.lm_reading(bar_return / self.stretch())?,
        };
        (reading.p_value < self.alpha.share(WARNING_SHARES).get()).then_some(reading)
    }

    /// The calibrated standard deviation of the open bar's return.
    pub fn sigma(&self) -> Option<f64> {
        self.calibrated.sigma()
    }

    /// The size of the open bar in the standard deviations of LM and of ABD, if it closed on this return.
    pub fn textbook_sigmas(&self, log_return: f64) -> [Option<f64>; 2] {
        [self.lm_sigma(), self.abd.sigma()]
            .map(|sigma| finite((log_return / self.stretch()).abs() / sigma?))
    }

    pub fn textbook_is_warm(&self) -> bool {
        self.lm.is_warm()
    }

    pub fn sigma_over(&self, bars: f64) -> Option<f64> {
        self.calibrated.sigma_over(bars)
    }

    /// The root of the bars that the open bar's return covers.
    fn stretch(&self) -> f64 {
        f64::from(self.empty_bars + 1).sqrt()
    }
}
