//! Which settings an instrument gets.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::{GroupName, Groups};
use crate::detect::{Alpha, Parameters};
use crate::event::Detector;
use crate::lock;
use crate::market::{BarLength, Calendar, CalendarChoice, Symbol};
use crate::monitor::{Cleaning, MoveRule, Plan, Settings, SettingsError};

const MOST_PLANS: usize = 1000;

/// What a user has said of the monitors; `None` where the default applies.
#[derive(Clone, Debug, Default)]
pub struct Preferences {
    pub calendar: CalendarChoice,
    pub bar: Option<BarLength>,
    pub window: Option<Duration>,
    pub alpha: Option<Alpha>,
    pub detector: Option<Detector>,
    pub cleaning: Option<Cleaning>,
    pub silence: Option<Duration>,
    pub shock_days: Option<f64>,
    pub moves: Vec<MoveRule>,
    /// Names and values that have been checked, of which a later one wins.
    pub parameters: Vec<(String, String)>,
    pub runs_lm_periodic: bool,
    pub reports_bars: bool,
    /// The group that these are of, and those whose own go before these.
    pub group: GroupName,
    pub groups: Groups,
    /// Those made so far, which instruments with the same settings share.
    pub plans: Arc<Mutex<Vec<Arc<Plan>>>>,
}

impl Preferences {
    /// These, and `fallback` for what they leave open.
    pub fn or(self, fallback: Self) -> Self {
        Self {
            calendar: self.calendar.or(fallback.calendar),
            bar: self.bar.or(fallback.bar),
            window: self.window.or(fallback.window),
            alpha: self.alpha.or(fallback.alpha),
            detector: self.detector.or(fallback.detector),
            cleaning: self.cleaning.or(fallback.cleaning),
            silence: self.silence.or(fallback.silence),
            shock_days: self.shock_days.or(fallback.shock_days),
            moves: if self.moves.is_empty() { fallback.moves } else { self.moves },
            parameters: [fallback.parameters, self.parameters].concat(),
            runs_lm_periodic: self.runs_lm_periodic || fallback.runs_lm_periodic,
            group: self.group.or(fallback.group),
            ..self
        }
    }

    /// Those of the group of `symbol`, and these for what it leaves open.
    pub fn of(&self, symbol: &Symbol) -> Self {
        let Some(own) = self.groups.of(symbol) else { return self.clone() };
        Self {
            calendar: own.calendar.before(&self.calendar),
            reports_bars: self.reports_bars,
            plans: Arc::clone(&self.plans),
            ..own.clone().or(self.clone())
        }
    }

    pub fn parameters(&self) -> Parameters {
        Parameters::of(self.parameters.iter().map(|(name, value)| (&**name, &**value)))
            .expect("they have been checked")
    }

    /// For prices on this `calendar` that are `spacing` apart, or ticks.
    pub fn plan(
        &self,
        calendar: Calendar,
        spacing: Option<BarLength>,
    ) -> Result<Arc<Plan>, SettingsError> {
        let usual = Settings::new(calendar);
        let settings = Settings {
            bar: self.bar.unwrap_or_else(|| usual.bar.in_whole(spacing)),
            window: self.window.unwrap_or(usual.window),
            alpha: self.alpha.unwrap_or(usual.alpha),
            detector: self.detector.unwrap_or(usual.detector),
            cleaning: self.cleaning.unwrap_or(usual.cleaning),
            silence: self.silence.unwrap_or(usual.silence),
            reports_bars: self.reports_bars,
            shock_days: self.shock_days.unwrap_or(usual.shock_days),
            moves: self.moves.clone(),
            parameters: self.parameters(),
            runs_lm_periodic: self.runs_lm_periodic,
            group: self.group.clone(),
            spacing,
            ..usual
        };
        let mut plans = lock(&self.plans);
        if let Some(known) = plans.iter().rfind(|plan| plan.settings == settings) {
            return Ok(Arc::clone(known));
        }
        let plan = Plan::new(&settings)?;
        // Anyone who can publish to a cluster chooses a market, so only so many are kept.
        if plans.len() < MOST_PLANS {
            plans.push(Arc::clone(&plan));
        }
        Ok(plan)
    }

    /// The same where the source knows no calendar.
    pub fn plan_on_own_calendar(
        &self,
        spacing: Option<BarLength>,
    ) -> Result<Arc<Plan>, SettingsError> {
        self.plan(self.calendar.resolve(Calendar::always_open()), spacing)
    }
}
