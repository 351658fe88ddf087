//! How an instrument is to be watched.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use super::MoveRule;
use crate::clean::Cleaning;
use crate::detect::intraday::{Abd, Calibrated, FACTOR_DAYS, LeeMykland};
use crate::detect::{Alpha, Parameters, shock};
use crate::event::Detector;
use crate::market::{BarLength, Calendar, CorporateActions, DAY, MINUTE, Nanos, Symbol, nanos};

/// The least rarity of a shock, unless another is set.
pub(crate) const USUAL_SHOCK_DAYS: f64 = 5.0;

/// The settings of a [`Monitor`](super::Monitor). Start from [`Settings::new`] and change fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// When the instrument trades.
    pub calendar: Calendar,
    /// The bar of the intraday detector. One minute by default.
    pub bar: BarLength,
    /// The rolling window of the volatility estimators, at most a day; it never holds fewer than
    /// five bars. 30 minutes by default.
    pub window: Duration,
    /// The false-alarm budget per day, and the level of the daily tests.
    pub alpha: Alpha,
    /// What triggers a jump.
    pub detector: Detector,
    /// Which filters run.
    pub cleaning: Cleaning,
    /// For prices that come at regular times, such as bar closes: the time between two. No grid
    /// is then finer, and the bad-print filter does not run. `None`, for ticks, by default.
    pub spacing: Option<BarLength>,
    /// On a market that does not close, the silence that is a gap: a minute to a day, and never
    /// under three times the `spacing`. 30 minutes by default.
    pub silence: Duration,
    /// The least rarity of a shock, as once in so many days: 1 or more. 5 by default.
    pub shock_days: f64,
    /// Plain rules, of which there are none by default.
    pub moves: Vec<MoveRule>,
    /// Splits and dividends, which are taken out of shocks, plain rules and gaps. There are none by default.
    pub actions: CorporateActions,
    /// Whether the monitor also puts out every [`Bar`](super::Bar). Off by default.
    pub reports_bars: bool,
    /// Whether each of those bars has the rolling estimates. Off by default.
    pub reports_rolling: bool,
    /// Those of the tests.
    pub parameters: Parameters,
    /// Whether each day also gets the test `lm_periodic`, which sorts all of its history. Off by default.
    pub runs_lm_periodic: bool,
    /// For a replay in tick time, the price changes in each return of the finest grid.
    pub(crate) tick_sampling: Option<NonZeroU32>,
    /// Whether each day's event carries its returns, for the studies of many days.
    pub(crate) reports_returns: bool,
    /// The named group within which its co-jumps and market shocks are counted.
    pub(crate) group: Option<Arc<str>>,
}

/// Settings that do not go together, or are out of range.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SettingsError {
    /// The detector's bar cannot be built from the prices.
    #[error(
        "a bar of {bar} cannot be made from prices that are {spacing} apart; choose a multiple of {spacing}"
    )]
    BarOffSpacing {
        /// The bar asked for.
        bar: BarLength,
        /// The time between prices.
        spacing: BarLength,
    },
    /// The rolling window is empty or too long.
    #[error("the window must be over 0s and at most 24h")]
    Window,
    /// The silence is too short or too long.
    #[error("the silence must be from 1m to 24h")]
    Silence,
    /// The least rarity of a shock is too low, or is no number.
    #[error("the shock days must be from 1 to 1,000,000")]
    ShockDays,
    /// A plain rule is out of range, or has the name of another.
    #[error(
        "a move rule needs a name of its own, a percent from 0.001 to 1,000, and a window from 1s to 7d"
    )]
    MoveRule,
}

impl Settings {
    /// The default settings on `calendar`.
    pub fn new(calendar: Calendar) -> Self {
        Self {
            calendar,
            bar: BarLength::ONE_MINUTE,
            window: Duration::from_secs(30 * 60),
            alpha: Alpha::default(),
            detector: Detector::default(),
            cleaning: Cleaning::default(),
            spacing: None,
            silence: Duration::from_secs(30 * 60),
            shock_days: USUAL_SHOCK_DAYS,
            moves: Vec::new(),
            actions: CorporateActions::default(),
            reports_bars: false,
            reports_rolling: false,
            parameters: Parameters::default(),
            runs_lm_periodic: false,
            tick_sampling: None,
            reports_returns: false,
            group: None,
        }
    }

    /// Whether the `other` settings would watch `symbol` in the same way. Other symbols' actions play no part.
    pub(crate) fn is_same_for(&self, other: &Self, symbol: &Symbol) -> bool {
        self.actions.of(symbol) == other.actions.of(symbol)
            && *self == Self { actions: self.actions.clone(), ..other.clone() }
    }

    /// # Errors
    /// If [`Monitor::new`](super::Monitor::new) would refuse these settings.
    pub fn check(&self) -> Result<(), SettingsError> {
        Plan::new(self).map(drop)
    }
}

/// Checked settings, with what follows from them.
#[derive(Debug)]
pub(crate) struct Plan {
    pub settings: Settings,
    /// The detector's steps in a bar.
    pub steps: u32,
    /// The finest grid of the day's prices, of which every other is a multiple.
    pub resolution: BarLength,
    /// The detector's bars in a full session.
    pub session_bars: usize,
    pub window_bars: usize,
    /// The size, in its sigmas, from which a bar can be a jump to the calibrated detector.
    pub least_sigmas: f64,
    /// The same for LM and ABD.
    pub textbook_thresholds: [f64; 2],
    /// `None` where silence is never a gap.
    pub silence: Option<Nanos>,
    pub filters_prints: bool,
    /// Its bar is a minute, or as near to that as the prices allow.
    pub shocks: shock::BarRules,
}

impl Plan {
    pub fn new(settings: &Settings) -> Result<Arc<Self>, SettingsError> {
        let within = |duration: Duration, least: Nanos| {
            Some(nanos(duration)).filter(|nanos| (least..=DAY).contains(nanos))
        };
        let window = within(settings.window, 1).ok_or(SettingsError::Window)?;
        let silence = within(settings.silence, MINUTE).ok_or(SettingsError::Silence)?;
        if !(1.0..=1e6).contains(&settings.shock_days) {
            return Err(SettingsError::ShockDays);
        }
        for (index, rule) in settings.moves.iter().enumerate() {
            let is_named = !rule.name.is_empty()
                && settings.moves[..index].iter().all(|it| it.name != rule.name);
            if !is_named || !rule.is_in_range() {
                return Err(SettingsError::MoveRule);
            }
        }
        let bar = settings.bar;
        let grids = || settings.parameters.chosen_grids().chain([bar]);
        let (steps, resolution) = match settings.spacing {
            Some(spacing) => {
                if let Some(bar) = grids().find(|it| it.in_units_of(spacing).is_none()) {
                    return Err(SettingsError::BarOffSpacing { bar, spacing });
                }
                let prices = bar.seconds() / spacing.seconds();
                ((2..=5).rfind(|&steps| prices.is_multiple_of(steps)).unwrap_or(1), spacing)
            }
            None if grids().all(|it| it.in_units_of(BarLength::FIVE_SECONDS).is_some()) => {
                (5, BarLength::FIVE_SECONDS)
            }
            None => (5, BarLength::ONE_SECOND),
        };
        let (session_bars, alpha) = (settings.calendar.regular_bars(bar), settings.alpha);
        Ok(Arc::new(Self {
            steps,
            resolution,
            session_bars,
            least_sigmas: Calibrated::new(bar, steps, session_bars).critical_sigmas(alpha),
            textbook_thresholds: [
                LeeMykland::new(session_bars, 3).critical_sigmas(alpha),
                Abd::new(session_bars).critical_sigmas(alpha),
            ],
            window_bars: ((window / bar.nanos()) as usize).max(5),
            silence: settings.calendar.is_continuous().then(|| silence.max(3 * resolution.nanos())),
            filters_prints: settings.cleaning == Cleaning::Standard && settings.spacing.is_none(),
            shocks: shock::BarRules::new(BarLength::ONE_MINUTE.in_whole(settings.spacing)),
            settings: settings.clone(),
        }))
    }

    /// The latest days whose journal makes a monitor as warm as it was: LM's window, any rule's, and the open day.
    pub fn days_to_restore(&self) -> usize {
        let session_length = self.session_bars as Nanos * self.settings.bar.nanos();
        let a_day = self.settings.calendar.bars_of_a_segment(self.settings.bar);
        let days = self.settings.moves.iter().map(|rule| rule.sessions_needed(session_length));
        let parameters = &self.settings.parameters;
        let of_factors = if parameters.lm_time_of_day { FACTOR_DAYS } else { 0 };
        let of_lm = parameters.lm_window_for(self.session_bars).div_ceil(a_day) + of_factors;
        days.fold(of_lm, usize::max) + 1
    }

    /// With a day to spare, replaying the latest day again starts from the same state.
    pub fn days_kept(&self) -> usize {
        self.days_to_restore() + 1
    }

    /// The volatility a year of a `variance` per session.
    pub fn annualised(&self, variance: f64) -> f64 {
        (variance * self.settings.calendar.sessions_a_year()).sqrt()
    }

    pub fn step_length(&self) -> Nanos {
        self.settings.bar.nanos() / Nanos::from(self.steps)
    }
}
