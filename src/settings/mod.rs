//! What a user can set, in the one form that flags, the config, its groups, recordings, messages of ticks and Python share.
//!
//! [`Preferences`] hold what has been said, by the keys of the config. An instrument's
//! [`Settings`] follow from those of its group, then the shared ones, and then the defaults.
//!
//! ```
//! use jumpwatch::settings::Preferences;
//!
//! let mut futures = Preferences::default();
//! futures.set("calendar", "cme")?;
//! let mut preferences = Preferences::default();
//! preferences.set("calendar", "nyse")?;
//! preferences.set("move", "3%/5m")?;
//! preferences.add_group("futures", "ES*,NQ*", futures)?;
//!
//! let refusal = preferences.set("alpha", "lots").unwrap_err();
//! assert!(refusal.to_string().starts_with("alpha: "));
//! # Ok::<(), jumpwatch::settings::PreferencesError>(())
//! ```

mod groups;
mod keys;
mod values;

use std::num::NonZeroU32;
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub use values::ValueError;

pub(crate) use groups::{Group, GroupName, Groups};
pub(crate) use keys::{SettingKeys, keys_for, keys_of};
pub(crate) use values::{
    Assignments, ExtraTests, List, Setting, changed_parameters, one_of, parsed_settings,
};

use crate::detect::{Alpha, Parameters};
use crate::event::Detector;
use crate::lock;
use crate::market::{BarLength, Calendar, CalendarChoice, CorporateActions, Symbol, SymbolFilter};
use crate::monitor::{Cleaning, MoveRule, Plan, Settings, SettingsError};

const MOST_PLANS: usize = 1000;

/// Why a setting or a group is refused.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PreferencesError {
    /// No setting has this key.
    #[error("{0:?} is not a setting of a monitor")]
    UnknownKey(String),
    /// The value of this key cannot be read.
    #[error("{0}: {1}")]
    Value(String, ValueError),
    /// The name of the group of this number, from 1, is empty or too long.
    #[error("group {0} needs a name of 1 to {longest} bytes", longest = Symbol::LONGEST)]
    GroupName(usize),
    /// Another group has this name.
    #[error("two groups have the name {0:?}")]
    SameGroupName(String),
    /// The settings of the group of this name are out of range or do not go together.
    #[error("the group {0:?}: {1}")]
    GroupSettings(String, SettingsError),
    /// There are too many groups.
    #[error("there are over {} groups", groups::MOST_GROUPS)]
    TooManyGroups,
}

/// What a user has said of the monitors. The default says nothing, so that every default applies.
#[derive(Clone, Debug, Default)]
pub struct Preferences {
    pub(crate) calendar: CalendarChoice,
    /// The time between prices that come at regular times, for a source that cannot say so itself.
    pub(crate) spacing: Option<BarLength>,
    pub(crate) bar: Option<BarLength>,
    pub(crate) window: Option<Duration>,
    pub(crate) alpha: Option<Alpha>,
    pub(crate) detector: Option<Detector>,
    pub(crate) cleaning: Option<Cleaning>,
    pub(crate) silence: Option<Duration>,
    pub(crate) shock_days: Option<f64>,
    pub(crate) moves: Vec<MoveRule>,
    pub(crate) actions: Option<CorporateActions>,
    /// Names and values that have been checked, of which a later one wins.
    pub(crate) parameters: Vec<(String, String)>,
    pub(crate) runs_lm_periodic: bool,
    pub(crate) reports_bars: bool,
    pub(crate) reports_rolling: bool,
    pub(crate) reports_returns: bool,
    pub(crate) tick_sampling: Option<NonZeroU32>,
    /// The group that these are of, and those whose own go before these.
    pub(crate) group: GroupName,
    pub(crate) groups: Groups,
    /// Those made so far, which instruments with the same settings share.
    pub(crate) plans: Arc<Mutex<Vec<Arc<Plan>>>>,
}

impl Preferences {
    /// Adds a group after the others. Its `symbols` are names or patterns, as in `ES*,NQ*`, and
    /// its `own` settings go before these.
    ///
    /// # Errors
    /// If the name is empty or taken, or the symbols or the settings cannot be used.
    pub fn add_group(
        &mut self,
        name: &str,
        symbols: &str,
        own: Self,
    ) -> Result<(), PreferencesError> {
        let symbols = SymbolFilter::read(symbols)
            .map_err(|cause| PreferencesError::Value("symbols".to_owned(), cause))?;
        self.groups.add(name, symbols, own)
    }

    /// Makes these the splits and dividends that are taken out of the moves.
    pub fn set_actions(&mut self, actions: CorporateActions) {
        self.actions = Some(actions);
    }

    /// These, and `fallback` for what they leave open.
    pub(crate) fn or(self, fallback: Self) -> Self {
        Self {
            calendar: self.calendar.or(fallback.calendar),
            spacing: self.spacing.or(fallback.spacing),
            bar: self.bar.or(fallback.bar),
            window: self.window.or(fallback.window),
            alpha: self.alpha.or(fallback.alpha),
            detector: self.detector.or(fallback.detector),
            cleaning: self.cleaning.or(fallback.cleaning),
            silence: self.silence.or(fallback.silence),
            shock_days: self.shock_days.or(fallback.shock_days),
            moves: if self.moves.is_empty() { fallback.moves } else { self.moves },
            actions: self.actions.or(fallback.actions),
            parameters: [fallback.parameters, self.parameters].concat(),
            runs_lm_periodic: self.runs_lm_periodic || fallback.runs_lm_periodic,
            group: self.group.or(fallback.group),
            ..self
        }
    }

    /// Those of the group of `symbol`, and these for what it leaves open.
    pub(crate) fn of(&self, symbol: &Symbol) -> Self {
        let Some(own) = self.groups.of(symbol) else { return self.clone() };
        Self {
            calendar: own.calendar.before(&self.calendar),
            reports_bars: self.reports_bars,
            reports_rolling: self.reports_rolling,
            reports_returns: self.reports_returns,
            tick_sampling: self.tick_sampling,
            plans: Arc::clone(&self.plans),
            ..own.clone().or(self.clone())
        }
    }

    pub(crate) fn parameters(&self) -> Parameters {
        Parameters::of(self.parameters.iter().map(|(name, value)| (&**name, &**value)))
            .expect("they have been checked")
    }

    /// For prices on this `calendar` that are `spacing` apart, or ticks.
    pub(crate) fn plan(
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
            reports_rolling: self.reports_rolling,
            reports_returns: self.reports_returns,
            tick_sampling: self.tick_sampling,
            shock_days: self.shock_days.unwrap_or(usual.shock_days),
            moves: self.moves.clone(),
            actions: self.actions.clone().unwrap_or_default(),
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
    pub(crate) fn plan_on_own_calendar(
        &self,
        spacing: Option<BarLength>,
    ) -> Result<Arc<Plan>, SettingsError> {
        self.plan(self.calendar.resolve(Calendar::always_open()), spacing)
    }
}
