//! How much an event matters.

use serde::{Deserialize, Serialize};

use crate::detect::Decision;
use crate::event::{Event, Subject};

/// From this many sigmas on, one instrument's move is critical.
const CRITICAL_SIGMAS: f64 = 20.0;

/// How much an event matters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Severity {
    /// Routine.
    #[default]
    Info,
    /// Worth a look.
    Warning,
    /// Worth waking someone.
    Critical,
}

impl Severity {
    /// The severity of `event`.
    pub fn of(event: &Event) -> Self {
        match event {
            Event::Shock(shock) => Self::of_rarity(shock.once_in_days, shock.is_doubtful()),
            Event::MarketShock(whole) => Self::of_rarity(whole.once_in_days, whole.is_doubtful()),
            Event::Status(status) if status.subject == Subject::Symbol => Self::Warning,
            // Whoever is told that something is down is also told when it works again.
            Event::Cojump(_) | Event::Status(_) => Self::Critical,
            Event::Move(_) => Self::Warning,
            // Before ABD can run, a burst's sigmas are those of yesterday afternoon, which any opening exceeds.
            Event::Burst(it) if it.flags.abd.is_none() => Self::Warning,
            Event::Jump(_) | Event::Burst(_) | Event::Gap(_) if is_news(event) => {
                if sigmas(event) >= Some(CRITICAL_SIGMAS) { Self::Critical } else { Self::Warning }
            }
            _ => Self::Info,
        }
    }

    /// A rarity that `is_doubtful` is never critical.
    pub(crate) fn of_rarity(once_in_days: f64, is_doubtful: bool) -> Self {
        match once_in_days {
            ..20.0 => Self::Info,
            250.0.. if !is_doubtful => Self::Critical,
            _ => Self::Warning,
        }
    }

    /// The severity's name in the config and in alerts.
    pub fn name(self) -> &'static str {
        match self {
            Self::Info => "info",
            Self::Warning => "warning",
            Self::Critical => "critical",
        }
    }
}

/// Whether it is more than routine: not a night or a small gap, and not a test warming up.
pub(super) fn is_news(event: &Event) -> bool {
    match event {
        Event::Gap(gap) => gap.is_large(),
        Event::Change(change) => [change.from, change.to].contains(&Decision::Reject),
        _ => true,
    }
}

/// A burst is large by the textbook's measure, and not by the detector's.
pub(super) fn sigmas(event: &Event) -> Option<f64> {
    match event {
        Event::Burst(it) => it.textbook_sigmas,
        Event::Jump(it) | Event::Flag(it) => it.sigmas,
        Event::Warning(it) => it.sigmas,
        Event::Gap(it) => it.sigmas,
        _ => None,
    }
}

/// Not a burst's, which is that of a detector that did not fire.
pub(super) fn p_value(event: &Event) -> Option<f64> {
    match event {
        Event::Jump(it) | Event::Flag(it) => it.p_value,
        Event::Warning(it) => Some(it.p_value),
        _ => None,
    }
}
