//! The variance of the last half hour or so, by each estimator.

use super::settings::Plan;
use crate::estimate::{
    Bipower, DeferredVariance, Estimator, Horizon, RealizedVariance, ThresholdVariation,
};
use crate::event::RollingVariance;

#[derive(Clone, Debug)]
pub(super) struct Rolling {
    realized: RealizedVariance,
    bipower: Bipower,
    threshold: ThresholdVariation,
    preaveraged: DeferredVariance,
    bars: Filling,
    steps: Filling,
}

/// How full a window is.
#[derive(Clone, Copy, Debug)]
struct Filling {
    seen: usize,
    window: usize,
    session: usize,
}

impl Filling {
    fn to_session(self, variance: Option<f64>) -> Option<f64> {
        Some(variance? * self.session as f64 / self.seen.min(self.window) as f64)
    }
}

impl Rolling {
    pub fn new(plan: &Plan, session_bars: usize) -> Self {
        let filling = |per_bar| Filling {
            seen: 0,
            window: plan.window_bars * per_bar,
            session: session_bars * per_bar,
        };
        let (bars, steps) = (filling(1), filling(plan.steps as usize));
        let horizon = Horizon::latest(bars.window);
        Self {
            realized: RealizedVariance::new(horizon),
            bipower: Bipower::new(horizon),
            threshold: ThresholdVariation::new(horizon, plan.settings.bar),
            preaveraged: DeferredVariance::new(steps.window, steps.window.isqrt()),
            bars,
            steps,
        }
    }

    pub fn push_step(&mut self, log_return: f64) {
        self.preaveraged.push(log_return);
        self.steps.seen += 1;
    }

    pub fn skip_steps(&mut self, steps: u32) {
        // More zeros than fill the window change nothing.
        (0..self.steps.window.min(steps as usize)).for_each(|_| self.push_step(0.0));
    }

    pub fn push_bar(&mut self, log_return: f64) {
        self.realized.push(log_return);
        self.bipower.push(log_return);
        self.threshold.push(log_return);
        self.bars.seen += 1;
    }

    pub fn on_gap(&mut self) {
        self.bipower.on_gap();
        self.threshold.on_gap();
        self.preaveraged.on_gap();
    }

    pub fn local(&self) -> Option<f64> {
        self.threshold.local().value().map(|variance| variance * self.bars.session as f64)
    }

    pub fn variance(&self) -> RollingVariance {
        RollingVariance {
            realized: self.bars.to_session(self.realized.value()),
            bipower: self.bars.to_session(self.bipower.value()),
            threshold: self.bars.to_session(self.threshold.value()),
            preaveraged: self.steps.to_session(self.preaveraged.value()),
            local: self.local(),
        }
    }
}
