//! Which settings an instrument gets.

use std::sync::Arc;
use std::time::Duration;

use crate::detect::Alpha;
use crate::event::Detector;
use crate::market::{BarLength, Calendar, CalendarChoice};
use crate::monitor::{Cleaning, MoveRule, Plan, Settings, SettingsError};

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
    pub reports_bars: bool,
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
            reports_bars: self.reports_bars,
        }
    }

    /// For prices on this `calendar` that are `spacing` apart, or ticks.
    pub fn plan(
        &self,
        calendar: Calendar,
        spacing: Option<BarLength>,
    ) -> Result<Arc<Plan>, SettingsError> {
        let usual = Settings::new(calendar);
        Plan::new(&Settings {
            bar: self.bar.unwrap_or_else(|| usual.bar.in_whole(spacing)),
            window: self.window.unwrap_or(usual.window),
            alpha: self.alpha.unwrap_or(usual.alpha),
            detector: self.detector.unwrap_or(usual.detector),
            cleaning: self.cleaning.unwrap_or(usual.cleaning),
            silence: self.silence.unwrap_or(usual.silence),
            reports_bars: self.reports_bars,
            shock_days: self.shock_days.unwrap_or(usual.shock_days),
            moves: self.moves.clone(),
            spacing,
            ..usual
        })
    }

    /// The same where the source knows no calendar.
    pub fn plan_on_own_calendar(
        &self,
        spacing: Option<BarLength>,
    ) -> Result<Arc<Plan>, SettingsError> {
        self.plan(self.calendar.resolve(Calendar::always_open()), spacing)
    }
}
